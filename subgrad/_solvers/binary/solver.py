"""The route for quadratics and 2-norms of variables that have at most two values."""

import dataclasses
import math
from functools import cache, partial

import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Floats, is_sparse
from subgrad._heuristics import polynomials
from subgrad._heuristics.annealing import Annealer, Couplings
from subgrad._heuristics.chains import ChainAnnealer
from subgrad._heuristics.company import Company
from subgrad._linalg.gram import gram_matrix
from subgrad._run.run import MakeBounder, Run
from subgrad._solvers.binary.bounder import BinaryBounder
from subgrad._solvers.binary.cube import Cube
from subgrad._solvers.binary.sides import joined_sides
from subgrad.model.objectives import Norm, Quadratic
from subgrad.model.reformulation import Reformulation

#: Hints name variables in 16 bits.
LARGEST = 2**15 - 2
#: The kernels to use, as an index into `instruction_sets`. The tests run them all.
INSTRUCTIONS = 0
#: The tests lower this, so that problems small enough to enumerate are cut and branched.
SCALE = 1.0
#: Above this many variables, annealing runs beside the search.
ANNEALED = 260
#: Above this many, the search's matrices would take gigabytes and its first bound many minutes.
_SEARCHED = 6000
#: Nanoseconds of annealing before the search, for each variable.
_OPENING = 2e4
#: With rows it runs above this many variables, and up to this many products.
_CHAINED, _PRODUCTS = 64, 5 * 10**6
#: Above this many rows, those that bound one sum are joined.
_FEW_ROWS = 20


def attempt(run: Run, *, of_graph: bool = False, annealers: Company | None = None) -> bool:
    """A problem ``of_graph`` comes with its ties set, and perhaps with its ``annealers``."""
    problem, objective = run.problem, run.problem.objective
    if not (isinstance(objective, Quadratic | Norm) and getattr(objective, "ord", 2) == 2):
        return False
    if problem.nonlinear or not run.model.pure:
        return False
    lower, upper = problem.lower, problem.upper
    if not (upper - lower).max() <= 1:
        return False
    run.proof.offer(lower if problem.x0 is None else np.rint(problem.start()))
    if problem.rows is not None and _is_large_and_sparse(objective):
        _without_search(run)
        return True
    if problem.n > LARGEST:
        return False
    if isinstance(objective, Quadratic):
        hessian = objective.Q
        cube = Cube(run.model, problem.sign, hessian, objective.c, None, INSTRUCTIONS)
    else:
        hessian = gram_matrix(objective.A, run.check)
        hessian *= 2
        cube = Cube(run.model, problem.sign, hessian, objective.b, objective.A, INSTRUCTIONS)
    if not math.isfinite(cube.floor) or (problem.rows is not None and _suits_the_tree(run, cube)):
        return False

    rows = problem.rows
    if rows is not None and len(rows.lower) > _FEW_ROWS and (rows := joined_sides(rows)):
        form = Reformulation("joined sides", dataclasses.replace(problem, rows=rows))
        return run.reformulate(form, attempt, run.pool.gap)

    run.progress.method = "binary"
    if of_graph:
        run.proof.set_ties(max(cube.step, run.pool.step), run.pool.slack)
    else:
        run.proof.set_ties(cube.step, 0.0)
    run.proof.raise_bound(
        max(cube.floor, 0.0) if objective._squared and problem.sign > 0 else cube.floor
    )
    make: MakeBounder = partial(BinaryBounder, cube, run.options.seed % 2**64, SCALE)
    # A norm's bound soon leads to a good point, and often to a proof.
    fewest = ANNEALED if isinstance(objective, Quadratic) else 2000
    if problem.rows is None and problem.n > fewest and cube.coupled:
        annealers = annealers or annealing(run, _couplings(run, hessian))
        if problem.n > _SEARCHED:
            annealers.alone()
            return True
        make = annealers.beside(make, float(np.clip((problem.n - 400) / 900, 0.05, 0.8)))
    elif problem.rows is not None and problem.n > _CHAINED and isinstance(objective, Quadratic):
        make = _chains(run, objective).beside(make, 0.1) if _is_light(hessian) else make
    run.search("binary", make, (lower, upper))
    return True


def annealing(run: Run, couplings: Couplings) -> Company:
    """Annealers for the run's problem, of which one has made a start."""
    annealers = Company(run, partial(Annealer, couplings))
    run.once(lambda: annealers.open(_OPENING * couplings.n))
    return annealers


def _chains(run: Run, objective: Quadratic) -> Company:
    # A short search never needs the terms.
    terms = cache(lambda: polynomials.of_quadratic(run.problem, objective))
    return Company(run, lambda seed: ChainAnnealer(terms(), seed))


def seek_points(run: Run) -> bool:
    """Anneals binaries under nonconvex quadratic rows. It always leaves the proof to others."""
    problem, model = run.problem, run.problem.formulas
    if model is None or model.graph.traced or not (problem.nonlinear and problem.obstacle):
        return False
    if not (problem.pure and problem.n > _CHAINED and (problem.upper - problem.lower).max() == 1):
        return False

    def anneal() -> None:
        if (terms := polynomials.of_formulas(problem, model.copy(run.check))) is not None:
            Company(run, partial(ChainAnnealer, terms)).open(1e6 * problem.n, 2e4 * problem.n**2)

    run.once(anneal)
    return False


def _is_light(hessian: Floats) -> bool:
    return bool(np.count_nonzero(hessian) <= 2 * _PRODUCTS)


def _is_large_and_sparse(objective: Norm | Quadratic) -> bool:
    if not (isinstance(objective, Quadratic) and is_sparse(objective._matrix, _SEARCHED)):
        return False
    return bool(objective._matrix.nnz > np.count_nonzero(objective._matrix.diagonal()))


def _without_search(run: Run) -> None:
    """Anneals a sparse quadratic under rows. The bound takes each term alone, without the rows."""
    problem, objective = run.problem, run.problem.objective
    assert isinstance(objective, Quadratic)
    run.progress.method = "binary"
    Q, free = problem.sign * objective._matrix, problem.upper - problem.lower
    value, slope = run.model.objective.tangent(problem.lower)
    falls = slope + (Q.minimum(0) @ free + Q.diagonal().clip(min=0)) / 2
    size = abs(value) + np.abs(slope).sum() + abs(Q).sum()
    error = (tolerances.ROUNDING + 2 * problem.n * tolerances.EPS) * size
    run.proof.raise_bound(float(value + free @ falls.clip(max=0) - error))
    _chains(run, objective).alone()


def _couplings(run: Run, hessian: Floats) -> Couplings:
    """At the centre of the box plus s / 2, the slopes couple each sign s to a first that is -1."""
    problem = run.problem
    free = np.flatnonzero(problem.lower < problem.upper).astype(np.int32)
    slope = run.model.objective.tangent((problem.lower + problem.upper) / 2)[1][free]
    scale = 1 / max(hessian.max(), -hessian.min(), np.abs(slope).max())
    J = np.zeros((len(free) + 1, len(free) + 1), np.float32)
    J[0, 1:] = J[1:, 0] = -2 * scale * slope
    for i, j in enumerate(free, 1):
        J[i, 1:] = problem.sign * scale * hessian[j, free]
        J[i, i] = 0
        run.check()
    return Couplings(free, problem.lower, J)


def _suits_the_tree(run: Run, cube: Cube) -> bool:
    """Whether the rows matter more than the products, so that linear bounds do better."""
    problem, rows = run.problem, run.problem.rows
    assert rows is not None
    if not cube.coupled:
        return True
    inequalities = int(np.count_nonzero(rows.lower < rows.upper))
    return inequalities > max(10, problem.n // 2) and problem.objective._convex(problem.sign)
