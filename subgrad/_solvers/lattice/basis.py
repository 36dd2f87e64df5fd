"""A reduced basis of the directions in which a problem may move."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._solvers.lattice.beam import nearest_plane
from subgrad._solvers.lattice.forms import GramForm, NormForm, is_whole
from subgrad._solvers.lattice.products import norm_of_magnitudes, product
from subgrad._solvers.lattice.reduction import Reduction

#: A round of reduction or of centring gains five digits or more.
_ROUNDS = 12
#: Relative to the diagonal of a Gram matrix.
_RIDGE = 1e-11


class Degenerate(ArithmeticError):
    """Double precision finds no lattice: the form is not definite, or its integers overflow."""


@dataclass(eq=False)
class Basis:
    """The rows of ``vectors``, of which the first ``reals`` take real coefficients.

    Entries at integer variables are exact. Everything else is computed afresh from the problem's
    data and these vectors, so no error of the reduction reaches a proof.
    """

    vectors: Floats
    reals: int
    images: Floats
    #: Lower triangular; ``factor @ factor.T`` is the Gram matrix.
    factor: Floats
    #: The directions in which the form has no curvature. With ``vectors`` they span the lattice.
    null: Floats
    #: Those that move continuous variables only.
    real_null: Floats
    #: The largest block size of BKZ so far.
    block: int = 0
    _sensitivity: tuple[float, Floats] | None = None

    @cached_property
    def inverse(self) -> Floats:
        return lapack.dtrtri(self.factor.T)[0].T

    @cached_property
    def reach(self) -> Floats:
        """The largest size of each coefficient in a vector of length 1."""
        return np.sqrt(np.einsum("ij,ij->j", self.inverse, self.inverse))

    def sensitivity(self, form: GramForm) -> tuple[float, Floats]:
        """How far cancellation among the vectors can magnify a rounding error, and the most that
        the terms of each variable can sum to in a step of length 1."""
        if self._sensitivity is None:
            condition = norm_of_magnitudes(self.inverse, self.factor)
            if isinstance(form, NormForm):
                condition = max(condition, norm_of_magnitudes(self.inverse, self.images))
            self._sensitivity = condition, self.reach @ np.abs(self.vectors)
        return self._sensitivity

    def target(self, form: GramForm, x: Floats) -> Floats:
        """t such that f(x + y @ vectors) = f(x) - |t|^2 + |y @ factor - t|^2."""
        slope = form.slope(x, self.vectors, self.images)
        return lapack.dtrtrs(self.factor.T, -slope, trans=1)[0]

    def centre(self, form: GramForm, x: Floats) -> tuple[Floats, Floats]:
        """Babai's point, reached from x, and its target."""
        settled = not self.reals
        for _ in range(_ROUNDS):
            target = self.target(form, x)
            step = nearest_plane(self.factor, target, self.reals)
            stays = not np.count_nonzero(step[self.reals :])
            if stays and settled:
                return x, target
            settled = stays or not self.reals
            x = moved(x, step, self.vectors)
        return x, self.target(form, x)


def moved(x: Floats, steps: Floats, vectors: Floats) -> Floats:
    """``x + steps @ vectors``, exact where all are whole."""
    points = product(steps, vectors, start=x)[0]
    if not np.abs(points).max(initial=0) < tolerances.LARGEST_INTEGER:
        raise Degenerate("the optimum lies beyond the integers that a double holds")
    return points


def plain_basis(form: GramForm, vectors: Floats, reals: int, check: Callable[[], None]) -> Basis:
    """The basis of ``vectors``, without reduction."""
    gram, images = form.gram(vectors, check)
    factor, failed = lapack.dpotrf(gram.T)
    if failed:
        raise Degenerate("the objective is singular to working precision")
    return Basis(vectors, reals, images, factor.T, vectors[:0], vectors[:0])


def reduced_basis(form: GramForm, vectors: Floats, reals: int, check: Callable[[], None]) -> Basis:
    """LLL-reduces ``vectors``, which need not be independent under the form.

    A Gram matrix that is singular to working precision gets a small ridge. Its short vectors are
    short in truth as well, so the next, recomputed, Gram matrix is better, or shows null vectors.
    """
    null = real_null = vectors[:0]
    if reals:
        kept, real_null = _independent(form, vectors[:reals], check)
        vectors, reals = np.vstack([kept, vectors[reals:]]), len(kept)
    for turn in range(3 * _ROUNDS, -1, -1):
        check()
        gram, images = form.gram(vectors, check)
        flat = _null_vectors(form, vectors, gram, images)
        if flat is not None:
            if flat[:reals].any():
                break
            null = np.vstack([null, vectors[flat]])
            vectors, images, gram = vectors[~flat], images[~flat], gram[np.ix_(~flat, ~flat)]
        if not len(vectors):
            return _separated(form, Basis(vectors, 0, images, gram, null, real_null), check)
        factor, failed = lapack.dpotrf(gram.T)
        basis = None if failed else Basis(vectors, reals, images, factor.T, null, real_null)
        if failed or np.count_nonzero(factor.diagonal() ** 2 < _RIDGE * gram.diagonal()):
            factor, failed = lapack.dpotrf(gram + np.diag(_RIDGE * gram.diagonal()))
        if failed:
            noise = len(gram) * tolerances.NULL_VECTOR * (np.abs(vectors) @ form.lengths) ** 2
            factor, failed = lapack.dpotrf(gram + np.diag(noise))
        if failed or not math.isfinite(factor.trace()):
            break
        reduction = Reduction(factor.T, vectors, reals, check)
        try:
            reduction.lll()
        except OverflowError as error:
            raise Degenerate(str(error)) from None
        if not (reduction.changes and turn):
            if basis is not None:
                return _separated(form, basis, check)
            break
        vectors = reduction.vectors()
    raise Degenerate("the objective is singular to working precision")


def euclidean(size: int) -> GramForm:
    return NormForm(np.eye(size), np.zeros(size))


def _independent(
    form: GramForm, vectors: Floats, check: Callable[[], None]
) -> tuple[Floats, Floats]:
    """Splits the span of real unit vectors into a part with curvature, and null vectors."""
    sizes = vectors @ form.lengths
    sizes[sizes == 0] = 1
    gram = form.gram(vectors, check)[0]
    _, order, rank, _ = lapack.dpstrf(gram / np.outer(sizes, sizes), tol=_RIDGE)
    if rank == len(vectors):
        return vectors, vectors[:0]
    order, rest = order[:rank] - 1, vectors[order[rank:] - 1]
    kept, gram = vectors[order], gram[np.ix_(order, order)]
    for _ in range(3):
        shares = np.linalg.solve(gram, form.gram(np.vstack([kept, rest]), check)[0][:rank, rank:])
        rest = rest - shares.T @ kept
    # The entries of `rest` are themselves rounded, relative to the longest of its terms.
    noise = tolerances.NULL_VECTOR * (np.abs(rest) @ form.lengths)[:, None]
    scale = 1 if isinstance(form, NormForm) else form.lengths
    flat = (np.abs(form.gram(rest, check)[1]) <= noise * scale).all(axis=1)
    return np.vstack([kept, rest[~flat]]), rest[flat]


def _null_vectors(
    form: GramForm, vectors: Floats, gram: Floats, images: Floats
) -> np.ndarray | None:
    flat = gram.diagonal() <= 1e-12 * (np.abs(vectors) @ form.lengths) ** 2
    if not np.count_nonzero(flat):
        return None
    for i in np.flatnonzero(flat):
        exact = form.exact and is_whole(vectors[i])
        flat[i] = (np.abs(images[i]) <= (0 if exact else form.image_noise(vectors[i]))).all()
    return flat if flat.any() else None


def _separated(form: GramForm, basis: Basis, check: Callable[[], None]) -> Basis:
    """Shortens the null vectors, and refuses accidental ones.

    A dense lattice has long vectors that rounding makes null. They are recognised because their
    short combinations are not null, or the rest of the lattice is nearly as short as they are.
    """
    if not len(basis.null):
        return basis
    basis.null = reduced_basis(euclidean(len(form.lengths)), basis.null, 0, check).vectors
    gram, images = form.gram(basis.null, check)
    flat = _null_vectors(form, basis.null, gram, images)
    allowed = tolerances.NULL_GAP ** (2 if isinstance(form, NormForm) else 1)
    shortest = basis.factor.diagonal().min(initial=np.inf)
    if flat is None or not flat.all() or np.abs(gram.diagonal()).max() > (allowed * shortest) ** 2:
        raise Degenerate("the lattice has vectors as short as rounding errors")
    return basis
