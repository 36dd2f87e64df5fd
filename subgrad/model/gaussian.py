"""Closest vector problems, and complex ones as real ones of twice the size.

The real and the imaginary part of each entry are neighbours, as they are in NumPy's memory.
"""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np
from scipy import sparse

from subgrad._base import arrays
from subgrad._base.arrays import Floats
from subgrad.model.catalogue import parse_values
from subgrad.model.constraints import as_list, bound_arrays
from subgrad.model.objectives import Norm
from subgrad.model.problem import Problem, build_problem


class GaussianNorm(Norm):
    """A norm of real and imaginary parts, whose points the user sees as complex numbers."""

    def _shown(self, x: np.ndarray) -> np.ndarray:
        return x.astype(float).view(complex)


def lattice_problem(
    A: Any, b: Any, ord: Any, bounds: Any, constraints: Any, values: Any, options: Mapping[str, Any]
) -> Problem:
    """Validates the arguments of `closest_vector`."""
    if not (is_complex(A) or is_complex(b)):
        return build_problem(Norm(A, b, ord), bounds=bounds, constraints=constraints, values=values)
    matrix, target = parts(A, "A"), parts(b, "b")
    arrays.matrix(matrix[..., 0], "A")
    arrays.vector(target[..., 0], "b", len(matrix))
    bounds, values = for_both_parts(matrix.shape[1], ord, bounds, constraints, values, options)
    objective = GaussianNorm(real_matrix(matrix), target.ravel())
    return build_problem(objective, bounds=bounds, values=values)


def is_complex(value: Any) -> bool:
    try:
        return np.iscomplexobj(value)
    except (TypeError, ValueError):  # It is no array, which its validation will say.
        return False


def parts(value: Any, name: str) -> Floats:
    """A copy of an array, with a last axis for the real and the imaginary part."""
    if not is_complex(value):
        value = arrays.floats(value, name)
    elif np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries")
    dense = cast(Any, value).toarray() if sparse.issparse(value) else value
    array = np.array(dense, complex, order="C")
    both: Floats = array[..., None].view(float)
    if not np.isfinite(both).all():
        arrays.floats(array.real, name)
        arrays.floats(array.imag, name)
    return both


def real_matrix(both: Floats) -> Floats:
    """The matrix, or the stack of them, that acts on parts as the complex one does."""
    *stack, m, n, _ = both.shape
    blocks = np.empty((*stack, m, 2, n, 2))
    blocks[..., 0, :, 0] = blocks[..., 1, :, 1] = both[..., 0]
    blocks[..., 0, :, 1], blocks[..., 1, :, 0] = -both[..., 1], both[..., 1]
    return blocks.reshape(*stack, 2 * m, 2 * n)


def for_both_parts(
    n: int, ord: Any, bounds: Any, constraints: Any, values: Any, options: Mapping[str, Any]
) -> tuple[Any, Any]:
    """The bounds and the values of the 2n real variables."""
    if arrays.scalar(ord, "ord", infinite=True) != 2:
        raise ValueError(f"with complex data ord must be 2, but is {ord}")
    if as_list(constraints) or options.get("lazy") is not None:
        raise ValueError("complex data take no constraints; state the problem in real numbers")
    lower, upper, each = bound_arrays(bounds)
    if each and len(lower) != 1:
        if len(lower) != n:
            raise ValueError(f"bounds must have {n} pairs, but has {len(lower)}")
        bounds = np.column_stack([lower, upper]).repeat(2, axis=0)
    if values is None:
        return bounds, None
    if is_complex(values):
        points = np.unique(values)
        real, imaginary = np.unique(points.real), np.unique(points.imag)
        if np.ndim(values) != 1 or len(points) != len(real) * len(imaginary):
            raise ValueError("complex values must be one list that forms a grid, as 16-QAM does")
        return bounds, real if np.array_equal(real, imaginary) else [real, imaginary] * n
    if isinstance(values, list | tuple) and {*map(type, values)} <= {int, float}:
        return bounds, values
    lists, each = parse_values(values)
    if each and len(lists) != n:
        raise ValueError(f"values must have {n} entries, but has {len(lists)}")
    return bounds, [own for own in lists for _ in range(2)] if each else lists[0]
