"""Models given by formulas: their graph, convexity and reformulations."""
