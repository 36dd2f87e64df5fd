"""Private: the compiled search, its bounders and their kernels."""
