"""The tree for a convex quadratic with linear rows and some continuous variables.

All that depends only on the Hessian and the matrix of the rows is computed once, and a `Solver`
keeps it, along with the bounder, while bounds, sides and the linear term change.
"""

from dataclasses import dataclass
from operator import is_

import numpy as np
from scipy import sparse
from scipy.linalg import lapack, qr

from subgrad._base.arrays import Flags, Floats
from subgrad._linalg.diagonal import diagonal_below
from subgrad._run.run import Box, Run
from subgrad._solvers.tree import convexity, smooth, ties
from subgrad._solvers.tree.quadratic_bounder import QuadraticBounder
from subgrad._solvers.tree.relaxed import RelaxedBounder
from subgrad.model.compiled import Model
from subgrad.model.objectives import Quadratic
from subgrad.model.problem import Problem

#: Variables and rows together; one dense matrix has this order.
LARGEST = 2000
#: With a range of this many integers, rows are first tested for a solution in whole numbers.
WIDE = 100
#: The curvature that a variable without any is given, relative to the largest.
_FLAT = 1e-4
#: What is added to the diagonal of a singular Hessian, relative to that.
_RIDGE = 1e-6
#: An equation that is this close to the span of the others is treated as an inequality is.
_DEPENDENT = 1e-4


@dataclass
class Factored:
    """What the bounders of all threads share. `WorkingSet` explains ``S``."""

    S: Floats
    nominal: Floats
    #: The rows that are swept into S, and the variables less their number.
    swept: Flags
    freedom: int
    #: The Hessian in compressed sparse row form, and the size of each row.
    starts: np.ndarray
    columns: np.ndarray
    entries: Floats
    largest: Floats
    #: A diagonal below the Hessian; and the one that the relaxation adds, within this box.
    bend: Floats
    shift: Floats
    lower: Floats
    upper: Floats


@dataclass
class _Kept:
    Q: Floats
    A: sparse.csr_array
    form: Factored
    bounder: QuadraticBounder
    #: The linear term and the bounds from which the tie tolerance was taken.
    measured: tuple[Floats, ...] = ()
    slack: float = 0.0
    wide: bool = False


def applies(problem: Problem) -> bool:
    if not isinstance(problem.objective, Quadratic) or problem.rows is None:
        return False
    size = problem.n + len(problem.rows.lower)
    return not (problem.nonlinear or problem.logical or problem.pure) and size <= LARGEST


def resume(run: Run) -> bool:
    """Solves with what the last solve of a `Solver` has left, if that still fits."""
    kept = run.cache.get("quadratic")
    if kept is None or kept.wide or not _fits(run, kept):
        return False
    _search(run, kept, (run.problem.lower, run.problem.upper))
    return True


def attempt(run: Run, box: Box) -> bool:
    """False unless the objective is convex, and curved along each unbounded variable."""
    problem, kept = run.problem, run.cache.get("quadratic")
    if kept is None or not _fits(run, kept):
        if not applies(problem) or (form := run.once(lambda: _factored(run))) is None:
            return False
        assert isinstance(problem.objective, Quadratic) and problem.rows is not None
        kept = _Kept(problem.objective.Q, problem.rows.A, form, QuadraticBounder(run.model, form))
    _search(run, kept, box)
    return True


def _fits(run: Run, kept: _Kept) -> bool:
    problem = run.problem
    if not applies(problem) or run.executor.size > 1:
        return False
    assert isinstance(problem.objective, Quadratic) and problem.rows is not None
    same = kept.Q is problem.objective.Q and kept.A is problem.rows.A
    return same and kept.bounder.fits(run.model)


def _search(run: Run, kept: _Kept, box: Box) -> None:
    problem, objective = run.problem, run.problem.objective
    assert isinstance(objective, Quadratic)
    # A callback may solve again, and must not find the bounder that is in use.
    run.cache.pop("quadratic", None)
    run.progress.method = "tree"
    data = objective.c, problem.lower, problem.upper
    if not (kept.measured and all(map(is_, kept.measured, data))):
        kept.measured, kept.slack = data, ties.mixed_slack(run, kept.form.largest, objective.c)
        kept.wide = (problem.upper - problem.lower)[problem.integer].max(initial=0) >= WIDE
    run.proof.set_ties(0.0, kept.slack)
    c = objective.c if problem.sign > 0 else -objective.c

    def newton(model: Model) -> RelaxedBounder:
        Q = smooth.free_hessian(problem, problem.upper - problem.lower)
        return smooth.Newton(run, convexity.probe(run), box, kept.form.bend, Q=Q)(model)

    def make(model: Model) -> QuadraticBounder:
        bounder = kept.bounder if model is run.model else QuadraticBounder(model, kept.form)
        bounder.load(model, c, problem.sign * objective.constant, problem.x0, newton)
        return bounder

    try:
        run.search("box", make, box, lasting=True)
    finally:
        kept.bounder.unload()
        run.cache["quadratic"] = kept


def _factored(run: Run) -> Factored | None:
    problem = run.problem
    assert isinstance(problem.objective, Quadratic) and problem.rows is not None
    n, rows, width = problem.n, problem.rows, problem.upper - problem.lower
    H = smooth.free_hessian(problem, width)
    if H is None or not H.any():
        return None
    if (found := diagonal_below(H, width, problem.integer, run.check)) is None:
        return None
    bend, singular = found
    if (bend < 0).any() or (np.isinf(width) & (bend == 0)).any():
        return None
    largest, diagonal = np.abs(H).max(axis=0), H.diagonal()
    # A variable of two values may gain or lose curvature without changing at those values.
    two_valued = problem.integer & (width == 1)
    flat = np.where(diagonal > 0, 0.0, _FLAT * diagonal.max() / np.maximum(width, 1) ** 2)
    shift = np.where(two_valued, flat - 0.99 * bend, 0.0)
    ridge = np.where(width == 0, diagonal.max(), flat)
    if singular and not bend[diagonal > 0].all():
        ridge += _RIDGE * diagonal
    H[np.diag_indices(n)] += np.where(two_valued, -0.99 * bend, 0.0) + ridge
    factor, failed = lapack.dpotrf(H, lower=True)
    if failed:
        return None
    run.check()
    # Row k of G is quantity k, in coordinates in which the Hessian is the identity.
    inverse = lapack.dtrtri(factor, lower=True)[0].T
    G = np.vstack([inverse, rows.A @ inverse])
    nominal = np.vecdot(G, G)
    equations = n + np.flatnonzero((rows.lower == rows.upper) & (nominal[n:] > 0))
    S, swept = _swept(G, nominal, equations)
    run.check()
    if not np.isfinite(S).all():
        return None
    Q = problem.objective.Q
    i, j = np.nonzero(Q)
    return Factored(
        S, nominal, swept[n:], n - int(swept.sum()),
        np.searchsorted(i, np.arange(n + 1)).astype(np.int32), j.astype(np.int32),
        problem.sign * Q[i, j], largest, bend, shift, problem.lower, problem.upper,
    )  # fmt: skip


def _swept(G: Floats, nominal: Floats, equations: np.ndarray) -> tuple[Floats, Flags]:
    """G G' with the independent equations swept out, and which they are."""
    size = len(G)
    S, swept = np.zeros((size, -(-size // 8) * 8)), np.zeros(size, bool)
    if not len(equations):
        S[:, :size] = G @ G.T
        return S, swept
    lengths = np.sqrt(nominal[equations])
    basis, R, order = qr(G[equations].T / lengths, pivoting=True, check_finite=False)
    rank = int(np.count_nonzero(np.abs(R.diagonal()) > _DEPENDENT))
    own, rotated = equations[order[:rank]], G @ basis
    inverse = lapack.dtrtri(R[:rank, :rank] * lengths[order[:rank]])[0]
    S[:, :size] = rotated[:, rank:] @ rotated[:, rank:].T
    S[own, :size] = coupling = inverse @ rotated[:, :rank].T
    S[:, own] = -coupling.T
    S[np.ix_(own, own)] = inverse @ inverse.T
    swept[own] = True
    return S, swept
