"""Decides whether a symmetric matrix is positive semidefinite, up to rounding in its entries."""

import numpy as np
from scipy.linalg import lapack

from subgrad._base import tolerances
from subgrad._base.arrays import Floats


def is_semidefinite(Q: Floats) -> bool:
    """Tests Q scaled to a unit diagonal, so that the units of a variable do not matter."""
    diagonal = Q.diagonal()
    used = diagonal > 0
    if not used.all():
        if Q[~used].any():
            return False
        Q, diagonal = Q[np.ix_(used, used)], diagonal[used]
    if len(Q) == 0:
        return True
    scale = diagonal**-0.5
    unit = Q * scale * scale[:, None]
    np.fill_diagonal(unit, 1 + 4 * tolerances.EPS * (len(Q) + 4))
    return lapack.dpotrf(unit, overwrite_a=True, clean=False)[1] == 0
