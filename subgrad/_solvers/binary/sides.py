"""Joins rows that bound one sum from both sides, as files often state them apart."""

import numpy as np
from scipy import sparse

from subgrad.model.constraints import LinearRows


def joined_sides(rows: LinearRows) -> LinearRows | None:
    """One row for all that are equal or opposite; None if there are no such rows.

    A row enters the bound as the square of its distance from its middle, which is far stronger
    for one narrow range than for two wide ones.
    """
    A = rows.A.sorted_indices()
    lengths = np.diff(A.indptr)
    sign = np.where(np.append(A.data, 1.0)[A.indptr[:-1]] < 0, -1.0, 1.0)
    A = sparse.csr_array((A.data * sign.repeat(lengths) + 0.0, A.indices, A.indptr), A.shape)
    first: dict[bytes, int] = {}
    spans = map(slice, A.indptr[:-1].tolist(), A.indptr[1:].tolist())
    keys = (A.indices[span].tobytes() + A.data[span].tobytes() for span in spans)
    same = np.array([first.setdefault(key, i) for i, key in enumerate(keys)])
    if len(first) == len(same):
        return None
    lower, upper = np.full(len(same), -np.inf), np.full(len(same), np.inf)
    np.maximum.at(lower, same, np.where(sign > 0, rows.lower, -rows.upper))
    np.minimum.at(upper, same, np.where(sign > 0, rows.upper, -rows.lower))
    kept = np.array(list(first.values()))
    # Sides that cross may still be met within the tolerance of each row.
    if (lower[kept] > upper[kept]).any():
        return None
    return LinearRows(A[kept], lower[kept], upper[kept])
