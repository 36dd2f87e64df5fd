"""The solves whose checkpoints are in format_1/. The first release wrote those files."""

from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import NonlinearConstraint

import subgrad
from subgrad.applications import best_subset

FOLDER = Path(__file__).parent / "format_1"


def whole(seed, *shape):
    return np.random.RandomState(seed).randint(-9, 10, shape).astype(float)


def from_file(name, *, assume_convex=False, **options):
    return subgrad.solve(subgrad.read(FOLDER / name, assume_convex=assume_convex), **options)


A, B = whole(1, 32, 16), whole(2, 32) * 4
FAR = np.array([[2.0**32, 0, 0, 0], [0, -9, -3, 7], [0, 2, -9, -2], [0, 0, 2, 8]])

#: Stopped half way. Each has a point, a bound and open nodes to keep.
STOPPED = {
    "minimax": partial(subgrad.closest_vector, A, B, 1, bounds=(-1, 1)),
    "newton": partial(subgrad.closest_vector, A, B, 3, bounds=(-1, 1)),
    "outer": partial(from_file, "layout.nl"),
    "intervals": partial(from_file, "waves.nl"),
}
#: Finished with a wrong OPTIMAL. The right values are by hand.
WRONG = {
    "steep": (partial(from_file, "steep.nl"), [1 + np.e]),
    "vertex": (partial(from_file, "vertex.nl"), [-1]),
    "far-side": (
        partial(
            subgrad.minimize, subgrad.MaxAffine([[-1, -1]], [0]), bounds=(-9, 9),
            constraints=NonlinearConstraint(lambda x: x @ x, -1e19, 14, lambda x: 2 * x),
        ),
        [-5],
    ),
    "zero-column": (
        partial(best_subset, np.eye(4, 3) * [1, 1, 0], [1, 2, 3, 4], 1, solutions=3),
        [26, 29, 30],
    ),
}  # fmt: skip
far_residual = partial(subgrad.closest_vector, FAR, [2e9, 6, 4, -20])
