"""``method="blackbox"`` against other derivative-free solvers, at equal numbers of calls."""
