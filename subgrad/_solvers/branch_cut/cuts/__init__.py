"""Cuts for the integers."""
