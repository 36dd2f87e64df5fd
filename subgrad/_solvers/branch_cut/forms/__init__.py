"""Writes a problem as linear rows and simple nonlinear terms, and presolves that."""
