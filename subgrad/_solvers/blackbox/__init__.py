"""Functions of which nothing is known: every point of a small lattice, or a local search."""
