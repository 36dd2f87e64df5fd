"""The expression graph: its tape, intervals and curvature."""
