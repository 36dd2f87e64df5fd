"""Branch and cut on a sparse linear relaxation, with spatial branching where it is not convex."""
