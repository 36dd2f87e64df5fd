"""Quadratics and polynomials of variables that have two values."""
