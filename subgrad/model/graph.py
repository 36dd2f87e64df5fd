"""The maximum cut of a graph as a binary quadratic."""

from typing import Any

import numpy as np
from scipy import sparse

from subgrad._base import arrays
from subgrad.model.objectives import SMALL_QUADRATIC, Quadratic
from subgrad.model.problem import Problem


def cut_problem(weights: Any) -> Problem:
    """Maximises the sum over edges of w_ij (x_i + x_j - 2 x_i x_j), with x_0 = 0."""
    large = arrays.is_sparse(weights, SMALL_QUADRATIC)
    W: Any = (arrays.sparse_matrix if large else arrays.matrix)(weights, "weights")
    if W.shape[0] != W.shape[1]:
        raise ValueError(f"weights must be square, but has shape {W.shape}")
    if large:
        above, below = sparse.triu(W, 1, "csr"), sparse.tril(W, -1, "csr")
        W, both = above + below, above.nnz and below.nnz
    else:
        np.fill_diagonal(W, 0)
        both = np.triu(W).any() and np.tril(W).any()
    if not both:
        W = W + W.T
    elif (excess := abs(W - W.T) - 1e-12 * abs(W.T)).max() > 0:
        i, j = np.unravel_index(excess.argmax(), W.shape)
        raise ValueError(
            f"weights must be symmetric or triangular, but weights[{i}, {j}] is {W[i, j]} "
            f"and weights[{j}, {i}] is {W[j, i]}"
        )
    n = W.shape[0]
    upper = np.ones(n)
    upper[:1] = 0
    return Problem(Quadratic(-2 * W, W.sum(axis=1)), np.zeros(n), upper, np.ones(n, bool), "max")
