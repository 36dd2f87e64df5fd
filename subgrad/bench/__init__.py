"""Instance families, speed-up runs, and comparisons with other solvers."""
