"""Seeded graphs for maximum cuts, as symmetric matrices."""

import numpy as np
from scipy import sparse

from subgrad._base.arrays import Floats


def _graph(n: int, first: np.ndarray, second: np.ndarray, weights: Floats) -> sparse.csr_array:
    """Loops are left out, and the weights of repeated edges add up."""
    half = sparse.csr_array((weights * (first != second), (first, second)), shape=(n, n))
    return sparse.csr_array(half + half.T)


def torus(side: int, dimensions: int, seed: int, *, normal: bool = False) -> sparse.csr_array:
    """A periodic grid whose weights are 1 or -1, or else normal, times 1e5 and rounded."""
    rng, n = np.random.default_rng([seed, side]), side**dimensions
    grid = np.arange(n).reshape((side,) * dimensions)
    second = np.concatenate([np.roll(grid, 1, axis).ravel() for axis in range(dimensions)])
    size = len(second)
    weights = np.rint(rng.normal(0, 1e5, size)) if normal else rng.choice([-1.0, 1.0], size)
    return _graph(n, np.tile(grid.ravel(), dimensions), second, weights)


def regular(n: int, degree: int, seed: int) -> sparse.csr_array:
    """Unit edges between the ends that a random pairing joins, ``degree`` at each vertex."""
    ends = np.random.default_rng([seed, n]).permutation(np.repeat(np.arange(n), degree))
    return _graph(n, ends[::2], ends[1::2], np.ones(len(ends) // 2))


def random_graph(n: int, edges: int, seed: int) -> sparse.csr_array:
    """Unit edges between random pairs."""
    first, second = np.random.default_rng([seed, n]).integers(0, n, (2, edges))
    return _graph(n, first, second, np.ones(edges))
