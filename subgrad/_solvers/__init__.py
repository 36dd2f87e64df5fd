"""One folder for each solver. In each, `solver.py` is the way in."""
