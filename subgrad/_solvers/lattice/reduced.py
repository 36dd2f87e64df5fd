"""The route for any norm, or a maximum of planes, on free integers: the tree in a reduced basis."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.optimize import nnls

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._run.run import Run
from subgrad._solvers.lattice import solver as lattice
from subgrad._solvers.lattice.basis import Degenerate, moved, reduced_basis
from subgrad._solvers.lattice.equalities import Sides, inequalities, shortened
from subgrad._solvers.lattice.forms import NormForm, is_whole
from subgrad._solvers.lattice.products import product
from subgrad._solvers.tree import solver as tree
from subgrad.model.constraints import LinearRows
from subgrad.model.objectives import MaxAffine, Norm
from subgrad.model.problem import Problem
from subgrad.model.reformulation import Reformulation

#: The most variables, and entries in the constraints, for which a dense basis is worth having.
_LARGEST, _LARGEST_ROWS = 200, 10**6
#: Status codes, which take the place of the basis size in the result of `_coordinates`.
_EMPTY, _DENSE, _UNSUITED = -1, -2, -3


def attempt(run: Run, ceiling: float = math.inf) -> bool:
    """``ceiling`` is the value at which the pool has been capped."""
    problem, objective = run.problem, run.problem.objective
    if not (isinstance(objective, Norm | MaxAffine) and _suits(problem)):
        return False
    sides = inequalities(problem)
    table = run.agree("reduced", lambda: _coordinates(run, objective, sides))
    size = int(table[0, 0])
    if size == _EMPTY:
        run.proof.raise_bound(math.inf)
        return True
    if size == _DENSE and isinstance(objective, Norm) and lattice.is_free(problem):
        form = NormForm(objective.A, objective.b)
        reason = "the lattice is dense to working precision"
        return lattice.solve_degenerate(run, form, table[1], table[2:], 0, reason=reason)
    if size < 0:
        return False
    point, vectors, null = table[1], table[2 : 2 + size], table[2 + size :]
    if problem.x0 is not None:
        run.proof.offer(np.rint(problem.start()))
    if size == 0:
        lattice.settle(run, point, null)
        return True
    reduced = _Reduced(objective, sides, point, vectors, null, run.pool.k)
    finished = False

    def search(child: Run) -> None:
        nonlocal finished
        child.pool.cap(ceiling)
        child.proof.offer(np.zeros(size))
        tree.solve(child)
        finished = child.proof.proved

    run.reformulate(reduced, search, run.pool.gap / 2, 1 if len(null) else run.pool.k)
    if run.proof.proved or run.proof.unbounded or not finished:
        return True
    run.proof.unproven_reason = "rounding in the reduced basis hides which point is best"
    # The given basis has no such rounding, but along a null vector its tree would have no end.
    return len(null) > 0


def _suits(problem: Problem) -> bool:
    if problem.sign < 0 or problem.objective._squared or problem.nonlinear or not problem.pure:
        return False
    rows = 0 if problem.rows is None else len(problem.rows.lower)
    if problem.n > _LARGEST or rows * problem.n > _LARGEST_ROWS:
        return False
    free = np.count_nonzero(np.isinf(problem.lower) & np.isinf(problem.upper))
    return bool(free and 2 * free >= np.count_nonzero(problem.lower < problem.upper))


def _coordinates(run: Run, objective: Norm | MaxAffine, sides: Sides) -> Floats:
    """Rows: the size of the basis; a central point; the basis; the steps that change nothing."""
    A, (C, lower, upper) = objective.A, sides

    def table(size: int, *rows: Floats) -> Floats:
        return np.vstack([np.full(run.problem.n, float(size)), *rows])

    try:
        found = lattice.lattice_of(run, math.inf)
    except Degenerate:
        return table(_UNSUITED)
    if found is None:
        return table(_EMPTY)
    point, vectors, _ = found
    if not len(vectors):
        return table(0, point)
    run.proof.offer(point)  # for a limit that comes during the reduction
    # The inequalities count as residuals, so that a null vector leaves them alone as well.
    exponents = np.frexp(np.abs(A).max(initial=0))[1] - np.frexp(np.abs(C).max(axis=1))[1]
    weights = np.ldexp(1.0, exponents)
    target = objective.b if isinstance(objective, Norm) else objective.b.mean() - objective.b
    target = np.append(target, weights * np.clip(C @ point, lower, upper))
    form = NormForm(np.vstack([A, weights[:, None] * C]), target)
    try:
        basis = reduced_basis(form, vectors, 0, run.check)
        if len(basis.vectors):
            point = basis.centre(form, point)[0]
        if len(basis.null):
            point = shortened(point, basis.null, run.check)[0]
    except Degenerate:
        return table(_DENSE, point, vectors)
    inexact = _times(C, np.vstack([point, basis.vectors]))[1].any()
    if inexact or _times(np.vstack([A, C]) if is_whole(A) else C, basis.null)[0].any():
        return table(_UNSUITED)
    return table(len(basis.vectors), point, basis.vectors, basis.null)


def _times(A: Floats, vectors: Floats) -> tuple[Floats, Floats]:
    """``A @ vectors.T``, as its rounding and the rest."""
    return product(np.ascontiguousarray(A), np.ascontiguousarray(vectors.T))


class _Reduced(Reformulation):
    """The problem in y, where x = point + y @ vectors + any whole combination of ``null``."""

    def __init__(
        self,
        objective: Norm | MaxAffine,
        sides: Sides,
        point: Floats,
        vectors: Floats,
        null: Floats,
        copies: int,
    ) -> None:
        """Each y stands for ``copies`` points, where there are null vectors to move along."""
        self._copies = copies
        self._point, self._vectors, self._null = point, vectors, null
        A, lost = _times(objective.A, vectors)
        sign = -1.0 if isinstance(objective, Norm) else 1.0
        b, rest = product(sign * point, np.ascontiguousarray(objective.A.T), start=objective.b)
        # The products are themselves rounded, in twice the precision.
        twice = 0.0 if is_whole(objective.A) else (len(point) * tolerances.EPS) ** 2
        sizes = twice * np.abs(objective.A) @ np.abs(np.vstack([point, vectors])).T
        changed = Norm(A, b, objective.ord) if isinstance(objective, Norm) else MaxAffine(A, b)
        self._rounding = _Rounding(changed, np.abs(lost), np.abs(rest), sizes)

        C, lower, upper = sides
        offset, rows = _times(C, point[None])[0][:, 0], None
        if len(C):
            rows = LinearRows(
                sparse.csr_array(_times(C, vectors)[0]), lower - offset, upper - offset
            )
        infinite = np.full(len(vectors), math.inf)
        problem = Problem(changed, -infinite, infinite, infinite > 0, rows=rows)
        super().__init__("reduced", problem)

    def presolve(self, x: Floats) -> Floats | None:
        spanning, step = np.vstack([self._vectors, self._null]), x - self._point
        y = np.rint(np.linalg.lstsq(spanning.T, step)[0])
        return y[: len(self._vectors)] if np.array_equal(y @ spanning, step) else None

    def postsolve(self, y: Floats) -> Iterator[Floats]:
        try:
            point = moved(self._point, y, self._vectors)
        except Degenerate:
            yield np.full(len(self._point), math.inf)
            return
        yield point
        for multiple in range(1, self._copies if len(self._null) else 0):
            yield point + multiple * self._null[0]

    def original_bound(self, bound: float, slack: float) -> tuple[float, float]:
        if not math.isfinite(bound):
            return bound, slack
        error = self._rounding.below(bound)
        if error > tolerances.TIE * self._rounding.step + tolerances.VALUE * abs(bound):
            return bound - error, slack
        return bound, slack + 2 * error


class _Rounding:
    """Bounds the error in an objective's value from the rounding errors in its A and b."""

    def __init__(
        self, objective: Norm | MaxAffine, in_A: Floats, in_b: Floats, unseen: Floats
    ) -> None:
        A, self._b = objective.A, objective.b
        self._ord = objective.ord if isinstance(objective, Norm) else math.inf
        #: The least change of the residuals over a step along a basis vector.
        steps = np.array([self._size(column) for column in A.T])
        self.step = float(steps[steps > 0].min(initial=math.inf)) if steps.any() else 0.0
        self._fixed, self._rate = self._size(in_b + unseen[:, 0]), 0.0
        #: For planes: positive weights under which their slopes cancel.
        self._weights: Floats | None = None
        if not in_A.any():
            return
        lengths = np.linalg.norm(A, axis=0)
        unit = A / np.where(lengths > 0, lengths, 1)
        self._rate = math.inf
        if np.linalg.matrix_rank(unit) < len(lengths):
            return
        if isinstance(objective, MaxAffine):
            extra, left = nnls(unit.T, -unit.sum(axis=0), maxiter=100 * len(A))
            if left > tolerances.ROUNDING * len(A) * (1 + extra.max()):
                return
            self._weights = 1 + extra
        # The error for each unit of the 2-norm of Ay, doubled for the rounding in this estimate.
        reach = np.linalg.norm(np.linalg.pinv(unit), axis=1) / lengths
        self._rate = 2 * self._size((in_A + unseen[:, 1:]) @ reach)

    def below(self, level: float) -> float:
        """The largest error at a point whose value is at most ``level``."""
        if self._rate in (0, math.inf):
            return self._fixed + self._rate
        if self._weights is None:
            residual = abs(level) * len(self._b) ** max(0.5 - 1 / self._ord, 0)
            return self._fixed + self._rate * (residual + float(np.linalg.norm(self._b)))
        # The planes' distances below the level are positive, and have a fixed weighted sum.
        room = level - self._b
        return self._fixed + self._rate * float(np.linalg.norm(room) + abs(self._weights @ room))

    def _size(self, vector: Floats) -> float:
        largest = float(np.abs(vector).max(initial=0))
        return largest and largest * float(np.linalg.norm(vector / largest, self._ord))
