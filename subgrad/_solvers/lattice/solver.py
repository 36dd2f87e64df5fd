"""The route for a convex quadratic or a 2-norm on integers that are free, or nearly so."""

import contextlib
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._linalg.diophantine import has_integer_solution, whole_rows
from subgrad._run.run import Run
from subgrad._solvers.lattice import refine, singular
from subgrad._solvers.lattice.basis import Basis, Degenerate, plain_basis, reduced_basis
from subgrad._solvers.lattice.batch import Decoder
from subgrad._solvers.lattice.enumeration import LatticeBounder
from subgrad._solvers.lattice.equalities import restricted, shortened
from subgrad._solvers.lattice.forms import GramForm, NormForm, QuadraticForm, form_of
from subgrad._solvers.lattice.frame import Frame, shifted_frame
from subgrad._solvers.lattice.preprocessing import Preprocessing
from subgrad._solvers.lattice.small import SmallLattice
from subgrad.model.objectives import Norm, Quadratic
from subgrad.model.problem import Problem

#: Up to this many levels, a proof after LLL takes less time than any preparation.
_SMALL = 20
#: Beyond this many, LLL itself takes long enough to be cut short.
_LARGE = 100
#: The most variables, rows of a norm and nodes that one compiled call takes on.
_AT_ONCE, _AT_ONCE_ROWS, _AT_ONCE_NODES = 24, 10**4, 5 * 10**4
#: The most variables and nodes of such a call within a box.
_IN_BOX, _IN_BOX_NODES = 64, 2 * 10**5
#: With bounds or rows, the tree does better if the expected nodes exceed both _FEW_NODES and
#: _GROWTH times those without, or if over _MISSES infeasible points are closer than the optimum.
_GROWTH, _FEW_NODES, _MISSES = 100, 1e6, 2e4
#: Entries touched in preparing a problem that may yet be declined.
_TRIAL_WORK = 1e7


def attempt(run: Run) -> bool:
    problem = run.problem
    objective = problem.objective
    squared = isinstance(objective, Norm) and objective._squared and problem.sign > 0
    if problem.nonlinear or not (squared or isinstance(objective, Quadratic)):
        return False
    if _at_once(run):
        return True
    if not _suits(problem):
        return False
    method, run.progress.method = run.progress.method, "lattice"
    if not _in_steps(run):
        run.progress.method = method
        return False
    return True


def _in_steps(run: Run) -> bool:
    problem = run.problem
    form, free = form_of(problem), is_free(problem)
    if problem.x0 is not None:
        run.proof.offer(problem.start())
    try:
        lattice = lattice_of(run, math.inf if free else _TRIAL_WORK)
    except Degenerate:
        return False
    if lattice is None:
        run.proof.raise_bound(math.inf)
        return True
    if not (free or _minimum_is_near_box(problem, form, *lattice[:2], run.check)):
        return False
    try:
        return _solve(run, form, *lattice, free=free)
    except Degenerate as error:
        return free and solve_degenerate(run, form, *lattice, reason=str(error))


def _at_once(run: Run) -> bool:
    """Tries a small problem in one compiled call, unless it has a callback, MPI or a checkpoint."""
    options, objective = run.options, run.problem.objective
    rows = len(objective.b) if isinstance(objective, Norm) else 0
    if run.model.n > _IN_BOX or rows > _AT_ONCE_ROWS or not run.model.pure:
        return False
    if not (options.callback is options.comm is options.checkpoint is None) or options.maxiter < 1:
        return False
    if rows and run.pool.k == 1 and _in_box(run):
        return True
    if run.model.n > _AT_ONCE:
        return False
    small = SmallLattice(run.model, rows)
    solved = small.solve(run.pool, int(min(run.limits.nodes_left(), _AT_ONCE_NODES)), run.check)
    run.limits.count(small.nodes, int(solved))
    if solved:
        run.progress.method = "lattice"
        run.proof.raise_bound(math.inf)
    return solved


def _in_box(run: Run) -> bool:
    """Enumerates a norm in its own variables, which keeps their bounds at every level."""
    problem, objective = run.problem, run.problem.objective
    assert isinstance(objective, Norm)
    if problem.rows is not None or not problem.bounded:
        return False
    columns, x, proved = objective.A.T.copy(), np.empty(problem.n), np.zeros(1, bool)
    sizes, budget = np.sqrt((columns**2).sum(axis=1)), min(run.limits.nodes_left(), _IN_BOX_NODES)
    decoder = Decoder(len(objective.b), problem.lower, problem.upper, int(budget))
    decoder.solve(columns[None], sizes, objective.b[None], 0.0, x, proved, 0, math.inf)
    solved = bool(proved[0]) and run.proof.offer(x + 0.0) < math.inf
    run.limits.count(decoder.nodes, int(solved))
    if solved:
        run.progress.method = "lattice"
        run.proof.raise_bound(math.inf)
    return solved


def _suits(problem: Problem) -> bool:
    width = problem.upper - problem.lower
    if 2 * np.count_nonzero(width == 1) > np.count_nonzero(width):
        return False
    if problem.pure:
        return True
    real = ~problem.integer
    bounded = (np.isfinite(problem.lower) | np.isfinite(problem.upper)) & (width > 0)
    in_rows = problem.rows is not None and real[problem.rows.A.indices].any()
    return not (in_rows or bounded[real].any())


def is_free(problem: Problem) -> bool:
    """Whether all bounds and rows are equations."""
    return not any(
        np.count_nonzero((np.isfinite(b.lower) | np.isfinite(b.upper)) & (b.lower < b.upper))
        for b in (problem, problem.rows)
        if b is not None
    )


def lattice_of(run: Run, work: float) -> tuple[Floats, Floats, int] | None:
    """A point that satisfies the equations, vectors that keep them, and how many are real."""
    problem, rows = run.problem, run.problem.rows
    loose = problem.lower < problem.upper
    point, identity = np.where(loose, 0.0, problem.lower), np.eye(problem.n)
    vectors = identity[loose & problem.integer]
    if rows is not None and (equal := rows.lower == rows.upper).any():
        if equal.sum() * problem.n**2 > work:
            raise Degenerate("the equations take long to eliminate")
        A, b = rows.A[np.flatnonzero(equal)], rows.lower[equal]
        if not has_integer_solution(A, b):
            return None
        whole = [
            row
            for row in whole_rows(A, b)
            if row and abs(row[1] - round(row[1])) <= 2 * tolerances.VALUE * abs(row[1])
        ]
        if len(whole) < len(b):
            raise Degenerate("an equation is no multiple of one in whole numbers")
        if (left := restricted(point, vectors, whole, run.check)) is None:
            return None
        point, vectors = left
    if run.model.pure:
        return point, vectors, 0
    real = identity[loose & ~problem.integer]
    return point, np.vstack([real, vectors]), len(real)


def _minimum_is_near_box(
    problem: Problem, form: GramForm, point: Floats, vectors: Floats, check: Callable[[], None]
) -> bool:
    """Whether the continuous minimum is near the box: a cheap test before the reduction."""
    if len(vectors) <= _SMALL:
        return True
    gram, images = form.gram(vectors, check)
    try:
        x = point - np.linalg.solve(gram, form.slope(point, vectors, images)) @ vectors
    except np.linalg.LinAlgError:
        return False
    return bool(((x < problem.lower - 0.5) | (x > problem.upper + 0.5)).sum() <= 3)


def _basis(run: Run, form: GramForm, point: Floats, vectors: Floats, reals: int) -> Basis:
    """The reduced basis, which a `Solver` keeps while the curvature and the lattice stay."""
    kept = run.cache.get("lattice")
    if kept is not None:
        (matrix, spanned, kind), basis = kept
        same = kind == (type(form), reals) and np.array_equal(spanned, vectors)
        if same and np.array_equal(matrix, form.matrix):
            return basis
    if len(vectors) > _LARGE:
        # A point and a bound for a limit that comes during the reduction.
        with contextlib.suppress(Degenerate):
            Preprocessing(
                run, form, plain_basis(form, vectors, reals, run.check), point
            ).beam_search(8, 1)
    basis = reduced_basis(form, vectors, reals, run.check)
    run.cache["lattice"] = [(form.matrix, vectors, (type(form), reals)), basis]
    return basis


def _solve(
    run: Run, form: GramForm, point: Floats, vectors: Floats, reals: int, *, free: bool
) -> bool:
    if len(vectors) > _SMALL and not run.pool.count:
        run.proof.offer(point)  # for a limit that comes during the reduction
    if not len(vectors):
        settle(run, point, vectors)
        return True
    basis = _basis(run, form, point, vectors, reals)
    if len(basis.null) or len(basis.real_null):
        if not free:
            return False
        tilt = singular.tilt(form, np.vstack([basis.null, basis.real_null]))
        if tilt > tolerances.NULL_SLOPE:
            run.proof.offer(point)
            run.proof.unbounded = True
            return True
        if tilt > tolerances.ROUNDING:
            raise Degenerate("rounding hides whether the objective is unbounded")
    if not len(basis.vectors):
        settle(run, point, basis.null)
        return True

    prepared = Preprocessing(run, form, basis, point)
    size = len(prepared.frame.target)
    if len(basis.null) and run.model.pure:
        prepared.move_to(shortened(prepared.frame.point, basis.null, run.check)[0])
    if size == 0:
        floor = tolerances.MIXED_FLOOR * form.lengths[form.lengths > 0].min() ** 2
        if prepared.frame.value - prepared.frame.base > max(
            floor, run.pool.gap * abs(prepared.frame.value)
        ):
            return False
        settle(run, prepared.frame.point, basis.null)
        return True
    if not free and not run.agree("lattice.suits", lambda: np.array(_has_room(run, prepared))):
        return False
    _set_ties(run, prepared.frame)
    frame = _agreed(run, prepared)
    if frame.base == -math.inf:
        run.proof.unproven_reason = "the reduced basis is too ill-conditioned for double precision"
        return True
    if size > _SMALL:
        frame = shifted_frame(frame) or frame
        run.proof.raise_bound(frame.base)
    _set_ties(run, frame)
    if len(basis.null):
        frame.null_step = basis.null[0]
    # The first rank may know a bound that the others do not, and the search is collective.
    if run.executor.size > 1 or not run.proof.proved:
        infinite = np.full(size, math.inf)
        make = partial(LatticeBounder, frame=frame)
        run.search("lattice", make, (-infinite, infinite), lambda x: _locate(run, frame, x))
    if not (len(basis.null) and run.pool.k > 1):
        refine.in_frame(run, form, prepared.frame)
    return True


def _locate(run: Run, frame: Frame, x: Floats) -> Floats:
    """The frame's coordinates of x; NaN where x differs from its lattice by a flat step."""
    whole = run.problem.integer
    vectors, step = frame.vectors[:, whole], (x - frame.point)[whole]
    y = np.rint(np.linalg.lstsq(vectors.T, step)[0])
    return y if np.array_equal(y @ vectors, step) else np.full(len(y), np.nan)


def settle(run: Run, point: Floats, null: Floats) -> None:
    """Ends a solve in which all lattice points have the value of this one."""
    run.proof.offer(point)
    for multiple in range(1, run.pool.k if len(null) else 0):
        run.check()
        run.proof.offer(point + multiple * null[0])
    run.proof.raise_bound(math.inf)


def _set_ties(run: Run, frame: Frame) -> None:
    """Lets values tie that only the allowance for rounding tells apart.

    Where that is much beside a lattice step, `refine.in_frame` breaks the ties afterwards.
    """
    slack = min(2 * frame.error, tolerances.TIE * frame.height)
    if not run.model.pure:
        slack = max(slack, tolerances.MIXED_FLOOR * frame.factor.diagonal().min() ** 2)
    run.proof.set_ties(slack=slack)


def _has_room(run: Run, prepared: Preprocessing) -> bool:
    """Whether enough feasible points lie close enough to the minimum without bounds and rows."""
    pool = run.pool
    if pool.count == pool.k and pool.cutoff <= prepared.frame.value:
        return True
    if pool.k * run.problem.n**2 > _TRIAL_WORK:
        return False
    for width in (32, 512):
        prepared.beam_search(width + 2 * pool.k, width + 2 * pool.k)
        if pool.count == pool.k:
            frame = prepared.frame
            widths = frame.widths(frame.radius(pool.cutoff))
            allowed = max(_GROWTH * prepared.nodes(frame.value), _FEW_NODES)
            if widths.sum() <= allowed and widths[-1] <= _MISSES + 10 * pool.k:
                return True
    return False


def _agreed(run: Run, prepared: Preprocessing) -> Frame:
    """The frame of the search: one for all ranks, and the same after a checkpoint."""

    def table() -> Floats:
        if len(prepared.frame.target) > _SMALL:
            prepared.improve()
            run.cache["lattice"][1] = prepared.basis
        return np.concatenate([prepared.frame.point[None], prepared.basis.vectors])

    agreed, basis = run.agree("lattice", table), prepared.basis
    point, vectors = agreed[0], agreed[1:]
    if point.tobytes() != prepared.frame.point.tobytes() or (
        vectors.tobytes() != basis.vectors.tobytes()
    ):
        prepared.basis = plain_basis(prepared.form, vectors, basis.reals, run.check)
        prepared.move_to(point)
    return prepared.frame


def solve_degenerate(
    run: Run, form: GramForm, point: Floats, vectors: Floats, reals: int, *, reason: str
) -> bool:
    """Shows that the objective is unbounded, or finds a good point without a proof."""
    run.proof.offer(point)
    if isinstance(form, QuadraticForm) and run.once(
        partial(singular.is_unbounded, form, vectors, run.check)
    ):
        run.proof.unbounded = True
        return True
    ridged = singular.with_ridge(form)
    try:
        basis = reduced_basis(ridged, vectors, reals, run.check)
    except Degenerate:
        return False
    with contextlib.suppress(Degenerate):
        run.proof.offer(basis.centre(ridged, point)[0])
    if isinstance(form, NormForm):
        run.proof.raise_bound(0.0)
    run.proof.unproven_reason = reason
    return True
