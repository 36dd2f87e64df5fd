"""Step 1.3 of Algorithm 1: the linear integer minimax problem."""
