"""Speed-up by ranks and threads: the paper's Figure 2, and the same for the tree."""

from subgrad.bench.speedup.command import main

__all__ = ["main"]
