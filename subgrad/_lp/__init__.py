"""Linear programs: the dual simplex, dense and sparse, and bounds by weak duality."""
