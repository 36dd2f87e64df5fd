"""The single-tree search for any problem: picks the bounder, and deals with unbounded boxes."""

import dataclasses
from collections.abc import Callable

import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._base.errors import Nonconvex
from subgrad._heuristics.local_search import iterated_search
from subgrad._linalg.diophantine import has_integer_solution
from subgrad._run import scale
from subgrad._run.run import Box, Run
from subgrad._solvers.blackbox import solver as blackbox
from subgrad._solvers.tree import convexity, linear, quadratic, rays, smooth, ties
from subgrad._solvers.tree.enclosure import enclose
from subgrad._solvers.tree.relaxed import RelaxedBounder
from subgrad._solvers.tree.starts import multistart, offer_start
from subgrad.model.compiled import Model
from subgrad.model.objectives import MaxAffine
from subgrad.model.problem import Problem

Make = Callable[[Model], RelaxedBounder]
GiveUp = Callable[[Run, str], None]

#: The points of a short local search, for each variable; and a lattice too small to need one.
_OPENING, _FEW = 300, 2**12


def give_up(run: Run, reason: str) -> None:
    """Goes on without planes; ``reason`` is why they prove nothing."""
    if run.problem.lists is None:
        blackbox.solve(run, reason, multistart)
    else:
        run.proof.withdraw()  # The caller goes on by the indices of the values.


def doubt_infeasibility(run: Run) -> None:
    """If no point was found and that rests on an assumption, looks for one without it."""
    problem, proof = run.problem, run.proof
    if not (proof.proved and proof.assumptions and problem.trusted) or run.pool.count:
        return
    bound, assumptions, box = proof.bound, proof.assumptions, (problem.lower, problem.upper)
    proof.withdraw()
    run.once(lambda: iterated_search(run, box, calls=_OPENING * problem.n))
    if run.pool.best < run.pool.wanted:
        give_up(run, "a point is feasible that the planes rule out: a function is not convex")
    else:
        proof.assume(*assumptions)
        proof.raise_bound(bound)


def solve(run: Run, give_up: GiveUp = give_up) -> None:
    problem = run.problem
    run.progress.method = "tree"
    box = run.model.tightened(problem.lower, problem.upper)
    if box is None or _fails_in_whole_numbers(problem, box):
        run.proof.raise_bound(np.inf)
        return
    if problem.objective._curvature == -np.inf:
        give_up(run, "nothing is known of the objective's curvature")
        return
    offer_start(run, box)
    if quadratic.attempt(run, box):
        return
    try:
        shapes = convexity.probe(run, samples=4 if _probes_late(problem) else convexity.SAMPLES)
        try:
            _search(run, shapes, box, "box", give_up)
        except Nonconvex as refuted:
            if str(refuted) != convexity.ROWS:
                raise
            run.proof.withdraw()
            run.proof.set_ties()
            shapes.distrust_rows()
            _search(run, shapes, box, "box, with fewer planes", give_up)
        blackbox.confirm(run)
    except Nonconvex as refuted:
        give_up(
            run, f"{refuted}: it is not convex, not in double precision, or its gradient is wrong"
        )


def _search(run: Run, shapes: convexity.Convexity, box: Box, name: str, give_up: GiveUp) -> None:
    problem = run.problem
    make = _bounders(run, shapes, box)
    if isinstance(make, str):
        if not _is_unbounded(run):
            give_up(run, make)
        return

    def guarded(model: Model) -> RelaxedBounder:
        return make(shapes.guarded(run, model))

    blind = not ((shapes.signs != 0) | shapes.affine).all()
    if blind and problem.python and np.prod(box[1] - box[0] + 1) > _FEW:
        # Planes do not lead toward these rows, so the tree would be slow to find a point.
        run.once(lambda: iterated_search(run, box, calls=_OPENING * problem.n))
    shapes.assume(run)
    curved = not linear.is_polyhedral(problem)
    if isinstance(make, smooth.Newton):
        open_ended = (np.isinf(box[1] - box[0]) & (make.bend == 0)).any()
        if open_ended and make.convex and (make.Q is None or problem.nonlinear):
            sides = run.agree(f"{name}: sides", lambda: enclose(run, make))
            box = sides[0].copy(), sides[1].copy()
    if isinstance(make, smooth.Newton) and make.Q is None and not problem.discrete.all() and curved:
        _search_to_floor(run, shapes, guarded, box, name)
    else:
        run.search(name, guarded, box, lasting=True)
    if run.proof.proved:
        if run.pool.count:
            best = run.pool.table()[0, 1:]
            if problem.objective._trusted and (_probes_late(problem) or not problem.bounded):
                convexity.probe(run, best)
            convexity.inspect(run, shapes, best)
    elif run.proof.bound == -np.inf and _is_unbounded(run):
        return
    elif blind:
        run.proof.unproven_reason = "a constraint is a nonlinear equality, or is not convex"
        run.once(lambda: multistart(run, box))
    elif isinstance(make, smooth.Newton) and not make.convex:
        run.proof.unproven_reason = "the objective is not convex in the continuous variables"
        run.once(lambda: multistart(run, box))


def _probes_late(problem: Problem) -> bool:
    """Large problems are likely to end at a limit, so their time goes to the search first."""
    return problem.n > convexity.SWEPT and not problem.nonlinear


def _bounders(run: Run, shapes: convexity.Convexity, box: Box) -> Make | str:
    """What makes the bounders, or why there are none."""
    problem = run.problem
    size = problem.n + run.model.rows + run.model.curves
    make: Make | None
    if linear.is_polyhedral(problem):
        ties.set_for_planes(run)
        one_plane = isinstance(problem.objective, MaxAffine) and len(problem.objective.b) == 1
        if not (one_plane and problem.nonlinear and size <= smooth.LARGEST):
            return linear.bounders(run, shapes, box) or "the problem is too large for dense planes"
    elif size > smooth.LARGEST:
        convex = problem.objective._convex(problem.sign)
        make = linear.bounders(run, shapes, box) if convex else None
        return make or "the problem is too large for dense bounds"
    make = smooth.bounders(run, shapes, box)
    if make is None:
        return "the objective is not convex, and no bound is known for it on this domain"
    if make.Q is not None:
        ties.set_for_quadratic(run, make.Q, make.bend)
    return make


def _first_slack(run: Run, bounder: RelaxedBounder, box: Box) -> Floats:
    """The tie tolerance at the optimum of the relaxation, since no incumbent is known yet."""
    run.scout(bounder, box, 1)
    return np.array(scale.search_slack(run, np.clip(bounder.solution(), *box)))


def _search_to_floor(run: Run, shapes: convexity.Convexity, make: Make, box: Box, tag: str) -> None:
    """Searches a mixed problem again while its tie tolerance is too wide at the incumbent."""
    name = f"{tag}: slack"
    slack = run.agree(name, lambda: _first_slack(run, make(run.model), box))
    while True:
        run.proof.set_ties(0, float(slack))
        run.search(tag, make, box, lasting=True)
        # A tolerance that the relative gap outweighs has pruned nothing.
        if not (run.pool.count and scale.is_too_wide(run, 0.0)):
            break
        slack = run.once(lambda: np.array(scale.search_slack(run, run.pool.table()[0, 1:])))
        if not scale.is_too_wide(run, float(slack)):
            break
        run.state[name] = slack
        run.proof.withdraw()
        shapes.assume(run)
    scale.accept_floor(run, run)


def _fails_in_whole_numbers(problem: Problem, box: Box) -> bool:
    """Whether a row of integer variables, or all such equations, have no whole solution.

    Branching could not show that on a wide box.
    """
    rows = problem.rows
    if rows is None or (box[1] - box[0])[problem.integer].max(initial=0) < quadratic.WIDE:
        return False
    whole = abs(rows.A) @ ~problem.integer == 0
    for i in np.flatnonzero(whole & np.isfinite(rows.upper - rows.lower))[:1000]:
        entries = rows.A.data[rows.A.indptr[i] : rows.A.indptr[i + 1]]
        if len(entries) and (entries % 1 == 0).all() and np.abs(entries).max() < 2**53:
            divisor, near = np.gcd.reduce(entries.astype(np.int64)), tolerances.WHOLE_SIDE
            if np.ceil(rows.lower[i] / divisor - near) > rows.upper[i] / divisor + near:
                return True
    equations = whole & (rows.lower == rows.upper)
    if not 0 < equations.sum() * problem.n < 20000:
        return False
    return not has_integer_solution(rows.A[equations].toarray(), rows.lower[equations])


def _is_unbounded(run: Run) -> bool:
    """Settles a problem that has an improving ray: it is unbounded unless it is infeasible."""
    problem = run.problem
    if not run.once(lambda: rays.has_ray(problem, run.check)):
        return False
    nothing = MaxAffine(np.zeros((1, problem.n)), [0.0])
    with run.subproblem(dataclasses.replace(problem, objective=nothing, sense="min")) as child:
        solve(child)
    if child.pool.count:
        run.proof.unbounded = run.proof.offer(child.pool.table()[0, 1:]) < np.inf
    elif child.proof.proved:
        run.proof.raise_bound(np.inf)
    else:
        run.proof.unproven_reason = "the problem is unbounded or infeasible"
    return True
