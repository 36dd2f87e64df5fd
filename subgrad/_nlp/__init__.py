"""Continuous nonlinear programs: the local solver, and the parts of a Newton step."""
