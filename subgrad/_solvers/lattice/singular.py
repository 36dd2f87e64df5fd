"""Objectives that lack curvature in some direction: unbounded ones, and dense lattices."""

from collections.abc import Callable

import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._solvers.lattice.forms import GramForm, NormForm, QuadraticForm, is_whole
from subgrad._solvers.lattice.products import product

_PRIME = 2**31 - 1
#: The ridge that makes a singular form definite, relative to its diagonal.
_RIDGE = 1e-12


def tilt(form: GramForm, null: Floats) -> float:
    """The largest slope along a null vector, relative to its terms; 1 if it is surely not zero."""
    if isinstance(form, NormForm):
        return 0.0
    slopes = np.abs(product(null, form.shift)[0])
    if form.exact and is_whole(form.shift) and is_whole(null):
        return float(slopes.any())
    sizes = np.abs(null) @ np.abs(form.shift)
    return float((slopes[sizes > 0] / sizes[sizes > 0]).max(initial=0))


def is_unbounded(form: QuadraticForm, vectors: Floats, check: Callable[[], None]) -> bool:
    """Whether the span of ``vectors`` has negative curvature, or a slope without curvature.

    Lattice points come back arbitrarily close to any ray, so it need not be rational.
    """
    gram = form.gram(vectors, check)[0]
    sizes = np.abs(vectors) @ form.lengths
    sizes[sizes == 0] = 1
    values, directions = np.linalg.eigh(gram / np.outer(sizes, sizes))
    noise = tolerances.NULL_VECTOR * len(gram)
    if values[0] < -1e3 * noise * max(values[-1], 1):
        return True
    flat = values <= noise
    # An eigenvector is known only as well as its eigenvalue stands apart from the others.
    blur = max(tolerances.NULL_GAP, 1e3 * noise / values[~flat].min(initial=1))
    slope = product(vectors, form.shift)[0] / sizes
    if np.linalg.norm(slope @ directions[:, flat]) <= blur * np.linalg.norm(slope):
        return False
    return not (form.exact and is_whole(gram) and _regular(gram, check))


def with_ridge(form: GramForm) -> GramForm:
    if isinstance(form, NormForm):
        A = np.vstack([form.matrix.T, np.diag(_RIDGE**0.75 * form.lengths)])
        return NormForm(A, np.append(-form.shift, np.zeros(len(form.lengths))))
    return QuadraticForm(form.matrix + np.diag(_RIDGE * form.lengths**2), form.shift, 2.0)


def _regular(gram: Floats, check: Callable[[], None]) -> bool:
    """Whether the determinant of an exact matrix shows, modulo a prime, that it is not zero."""
    rest = (16 * gram).astype(np.int64) % _PRIME
    while len(rest):
        check()
        i = int(rest[:, 0].argmax())
        if not rest[i, 0]:
            return False
        pivot = rest[i] * pow(int(rest[i, 0]), -1, _PRIME) % _PRIME
        rest = np.delete(rest - rest[:, :1] * pivot, i, axis=0)[:, 1:] % _PRIME
    return True
