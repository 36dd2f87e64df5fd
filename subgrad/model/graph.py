"""The maximum cut of a graph as a binary quadratic."""

from typing import Any

import numpy as np

from subgrad._base import arrays
from subgrad.model.objectives import Quadratic
from subgrad.model.problem import Problem


def cut_problem(weights: Any) -> Problem:
    """Maximises the sum over edges of w_ij (x_i + x_j - 2 x_i x_j), with x_0 = 0."""
    W = arrays.matrix(weights, "weights")
    if W.shape[0] != W.shape[1]:
        raise ValueError(f"weights must be square, but has shape {W.shape}")
    np.fill_diagonal(W, 0)
    if not (np.triu(W).any() and np.tril(W).any()):
        W = W + W.T
    elif not np.allclose(W, W.T, rtol=1e-12, atol=0):
        i, j = np.unravel_index(np.abs(W - W.T).argmax(), W.shape)
        raise ValueError(
            f"weights must be symmetric or triangular, but weights[{i}, {j}] is {W[i, j]} "
            f"and weights[{j}, {i}] is {W[j, i]}"
        )
    n = len(W)
    upper = np.ones(n)
    upper[:1] = 0
    return Problem(Quadratic(-2 * W, W.sum(axis=1)), np.zeros(n), upper, np.ones(n, bool), "max")
