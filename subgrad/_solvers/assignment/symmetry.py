"""Finds relabellings of the items, and of the places, that change no assignment's cost."""

import numpy as np

from subgrad._base.arrays import Floats
from subgrad._solvers.assignment.costs import Costs

#: The most steps of the search for relabellings. Any part of their group is of use.
_STEPS = 8000


def symmetries(costs: Costs, pairs: Floats) -> tuple[np.ndarray, np.ndarray]:
    """A row for each permutation of the items, and of the places. ``pairs`` holds all j < i."""
    n = costs.n
    cost = np.zeros((n, n, n, n))
    i, j = np.tril_indices(n, -1)
    cost[i, j], cost[j, i] = pairs, pairs.transpose(0, 2, 1)
    # A cell's own cost stands where an item meets itself.
    own = np.arange(n)
    cost[own[:, None], own[:, None], own, own] = np.where(costs.allowed, costs.singles, np.inf)
    return _automorphisms(_colours(cost)), _automorphisms(_colours(cost.transpose(2, 3, 0, 1)))


def _colours(cost: Floats) -> np.ndarray:
    """Numbers the matrices ``cost[u, v]``, so that equal ones get the same number."""
    numbers: dict[bytes, int] = {}
    return np.array(
        [[numbers.setdefault((M + 0.0).tobytes(), len(numbers)) for M in row] for row in cost]
    )


def _automorphisms(colour: np.ndarray) -> np.ndarray:
    """All swaps of two twins, and permutations that keep the order within each set of twins."""
    n, found = len(colour), []
    looks = np.column_stack([colour.diagonal(), np.sort(colour)])
    alike = (looks[:, None] == looks).all(axis=2)
    twin = np.full(n, -1)
    for u, v in np.argwhere(np.triu(alike, 1)):
        swap = np.arange(n)
        swap[[u, v]] = v, u
        if np.array_equal(colour[swap][:, swap], colour):
            twin[v] = u
            found.append(swap)
    stack: list[tuple[list[int], np.ndarray]] = [([], alike)]
    for _ in range(_STEPS if alike.sum() > n else 0):
        if not stack:
            break
        images, possible = stack.pop()
        if (v := len(images)) == n:
            found.append(np.array(images))
            continue
        for image in np.flatnonzero(possible[v]).tolist():
            if twin[v] < 0 or image > images[twin[v]]:
                fits = possible & (colour[v][:, None] == colour[image])
                fits &= colour[:, v, None] == colour[:, image]
                fits[v + 1 :, image] = False
                if fits[v + 1 :].any(axis=1).all():
                    stack.append(([*images, image], fits))
    return np.array(found, np.int32).reshape(-1, n)
