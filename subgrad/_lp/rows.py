"""Sparse rows as bare arrays, which cost far less to cut and join than SciPy's matrices."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from subgrad._base.arrays import Flags, Floats

Indices = NDArray[np.int32]


class Rows(NamedTuple):
    """``lower <= A z <= upper``, with A in compressed sparse row form."""

    start: Indices
    column: Indices
    entry: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, A: sparse.csr_array, lower: Floats, upper: Floats) -> "Rows":
        return cls(A.indptr.astype(np.int32), A.indices.astype(np.int32), A.data, lower, upper)

    @property
    def lengths(self) -> Indices:
        return self.start[1:] - self.start[:-1]

    def matrix(self, width: int) -> sparse.csr_array:
        return sparse.csr_array((self.entry, self.column, self.start), (len(self.lower), width))

    def select(self, kept: Flags) -> "Rows":
        lengths = self.lengths
        inside = kept.repeat(lengths)
        start = np.zeros(np.count_nonzero(kept) + 1, np.int32)
        lengths[kept].cumsum(out=start[1:])
        return Rows(
            start, self.column[inside], self.entry[inside], self.lower[kept], self.upper[kept]
        )

    def joined(self, other: "Rows") -> "Rows":
        start = np.concatenate((self.start, other.start[1:] + self.start[-1]))
        return Rows(
            start,
            np.concatenate((self.column, other.column)),
            np.concatenate((self.entry, other.entry)),
            np.concatenate((self.lower, other.lower)),
            np.concatenate((self.upper, other.upper)),
        )

    def scaled(self, factor: Floats) -> "Rows":
        entry = self.entry * factor.repeat(self.lengths)
        return Rows(self.start, self.column, entry, self.lower * factor, self.upper * factor)

    def extremes(self) -> tuple[Floats, Floats]:
        """The least and the greatest nonzero magnitude in each row; ones in a row of zeros."""
        size = np.abs(self.entry)
        owner = np.arange(len(self.lower)).repeat(self.lengths)[size > 0]
        least, most = np.full(len(self.lower), np.inf), np.zeros(len(self.lower))
        np.minimum.at(least, owner, size[size > 0])
        np.maximum.at(most, owner, size[size > 0])
        return np.where(most > 0, least, 1.0), np.where(most > 0, most, 1.0)


def power_of_two(size: Floats) -> Floats:
    """The powers of two at or just below ``size``: scaling by them is exact."""
    return np.ldexp(0.5, np.frexp(size)[1])
