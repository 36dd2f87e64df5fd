"""Oracles: values and derivatives of objectives and constraints, without the GIL."""
