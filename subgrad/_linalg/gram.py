"""The Gram matrix of a tall matrix, computed so that limits and signals are noticed."""

from collections.abc import Callable

from subgrad._base.arrays import Floats

#: Multiplications between two checks of the limits.
_PRODUCTS = 2**30


def gram_matrix(A: Floats, check: Callable[[], None]) -> Floats:
    """A'A, summed over blocks of rows."""
    rows = max(_PRODUCTS // A.shape[1] ** 2, 64)
    total = A[:rows].T @ A[:rows]
    for first in range(rows, len(A), rows):
        check()
        total += A[first : first + rows].T @ A[first : first + rows]
    return total
