"""The state of one solve: its limits, its proof, its progress and its reformulations."""
