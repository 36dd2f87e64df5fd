"""Dense convex problems: one tree, bounded by Newton steps or by the dual simplex."""
