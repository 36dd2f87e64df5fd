"""Searches any formulas of bounded integers."""

import dataclasses
import math
from contextlib import nullcontext
from time import monotonic

import numpy as np

from subgrad._base.errors import Halt
from subgrad._expr import lowering
from subgrad._expr.formulas import Formulas
from subgrad._expr.polynomial import granularity
from subgrad._expr.tape import Tape
from subgrad._heuristics.local_search import iterated_search
from subgrad._presolve.bounds import tightened
from subgrad._presolve.tables import tabulated
from subgrad._run import scale
from subgrad._run.limits import IMPATIENT
from subgrad._run.progress import REPORT_INTERVAL
from subgrad._run.run import Box, MakeBounder, Run
from subgrad._search.search import Bounder, Worker
from subgrad._solvers.blackbox.exhaustive import ExhaustiveBounder
from subgrad._solvers.spatial.bounder import IntervalBounder
from subgrad._solvers.spatial.quadratics import quadratics
from subgrad._solvers.tree.starts import multistart

#: The least number of seconds that a search gets to confirm a proof that rests on assumptions.
CONFIRMATION = 0.25
#: The dearest term that is written out in scalars, for the sake of tables.
_WRITTEN_OUT = 5000
#: A tree of more nodes than this is worth a local search first.
_EASY = 20000
#: The values that can be computed in the time of one node, and a lattice too small to matter.
_POINTS_A_NODE, _TINY = 10, 1000
#: The nodes that an estimate of a tree's size follows on each level.
_FOLLOWED = 4
#: The factor by which such an estimate may be too high.
_OVERESTIMATE = 20
#: The rounding that intervals add to a value, relative to it.
_WIDENING = 2.0**-44


def solve(run: Run, model: Formulas) -> None:
    run.progress.method = "intervals"
    run.proof.set_ties(granularity(model))
    run.search("intervals", _bounders(run, model, model), (run.problem.lower, run.problem.upper))


def _bounders(run: Run, model: Formulas, ranged: Formulas) -> MakeBounder:
    """``ranged`` is the model, or the same at lattice points, in the form that suits intervals."""
    forms = [*(row.form for row in ranged.curved()), ranged.objective.scaled(ranged.sign)]
    code, free = ranged.code(forms), np.full(len(forms), math.inf)
    relaxed = None
    if not lowering.has_arrays(model):
        with model.graph.cut_short() if model.graph.traced else nullcontext():
            relaxed = quadratics(model, run.check)
    return lambda view: IntervalBounder(view, Tape(code, -free, free), run.problem.integer, relaxed)


def has_box(run: Run) -> bool:
    """Whether all variables are integers, within their bounds or those that the rows imply."""
    return run.problem.pure and (run.problem.bounded or bool(np.isfinite(_box(run)).all()))


def _box(run: Run) -> Box:
    problem, model = run.problem, run.problem.formulas
    assert model is not None
    box = problem.lower, problem.upper
    if not problem.bounded:
        box = tightened(lowering.lowered(model.copy(run.check), _WRITTEN_OUT)).box()
    # Where the rows leave no point, any box will do to show that.
    return run.model.tightened(*box) or (problem.start().round(),) * 2


def scalar_form(run: Run) -> Formulas:
    """A traced model within its box, with small arrays written out."""
    assert run.problem.formulas is not None
    lower, upper = _box(run)
    model = dataclasses.replace(run.problem.formulas.copy(run.check), lower=lower, upper=upper)
    written = lowering.lowered(model, _WRITTEN_OUT)
    # The bounder has a place for each row that was nonlinear.
    return written if len(written.curved()) == len(model.curved()) else model


def _traced_bounders(run: Run, model: Formulas) -> MakeBounder:
    ranged = model
    if not lowering.has_arrays(model):
        with model.graph.cut_short():
            ranged = tabulated(model)
    return _bounders(run, model, ranged if len(ranged.curved()) == len(model.curved()) else model)


def solve_traced(run: Run, model: Formulas, patience: float) -> None:
    """``model`` comes from `scalar_form`. A search far longer than ``patience`` is not begun."""
    make, box, step = _traced_bounders(run, model), model.box(), granularity(model)
    run.progress.method = "intervals"
    run.proof.set_ties(step)

    def prepare() -> np.ndarray:
        """Finds good points, and tells whether intervals prune too little for their cost."""
        bounder, points = make(run.new_model()), np.exp2(run.problem.log_points(*box))
        bound = run.scout(bounder, box, min(8 * run.problem.n, run.limits.nodes_left()))
        if bound < run.pool.cutoff:  # A limit may come before the search.
            run.proof.raise_bound(bound)
        nodes = _estimated_nodes(run, bounder, box, _EASY)
        # Permutations index tables, over which intervals are dear and weak.
        if run.problem.distinct and _TINY < points <= 20 * _POINTS_A_NODE * min(nodes, _EASY):
            return np.array(True)
        few = _TINY < points <= _POINTS_A_NODE * min(nodes, _EASY)
        if few and not run.problem.objective._blurred:
            return np.array(not any(rows.blurred for rows in run.problem.nonlinear))
        if nodes > _EASY:
            multistart(run, box)
            iterated_search(run, box)
            seconds = _OVERESTIMATE * patience
            limited = seconds < math.inf
            if limited and _estimated_nodes(run, bounder, box, math.inf, seconds) == math.inf:
                raise Halt(IMPATIENT)
        return np.array(False)

    def slack() -> float:
        """Without this tolerance, all points of a plateau would have to be visited."""
        if step or not run.pool.count:
            return 0.0
        return min(_WIDENING * abs(run.pool.best), scale.search_slack(run, run.pool.table()[0, 1:]))

    if run.agree("visits every point", prepare):
        run.progress.method = "exhaustive"
        run.search("every point", ExhaustiveBounder, box)
        return
    while True:
        run.proof.set_ties(step, run.once(slack))
        run.search("intervals", make, box)
        if not (run.proof.proved and scale.is_too_wide(run, run.once(slack))):
            return
        run.proof.withdraw()


def refutes(run: Run, seconds: float) -> bool:
    """Looks for a point below a proof that rests on assumptions, and drops them if there is none.

    It gives up after ``seconds``, or at once if the tree is clearly too large for that.
    """
    pool, model = run.pool, scalar_form(run)
    cutoff, box = pool.cutoff, model.box()
    known = np.count_nonzero(pool.table()[:, 0] < cutoff)

    def refuted() -> bool:
        return bool(np.count_nonzero(pool.table()[:, 0] < cutoff) > known)

    def confirms() -> bool:
        bounder, end = _traced_bounders(run, model)(run.new_model()), monotonic() + seconds
        if _estimated_nodes(run, bounder, box, math.inf, _OVERESTIMATE * seconds) == math.inf:
            return False
        worker = Worker(bounder, pool, run.check)
        worker.add(bounder.node(*box))
        while worker.count and monotonic() < end and not refuted():
            run.check()
            worker.run(min(REPORT_INTERVAL, end - monotonic()), math.inf)
        return worker.bound() >= pool.cutoff

    confirmed = False
    try:
        confirmed = run.once(confirms)
    finally:
        if refuted():
            run.proof.withdraw()
    if confirmed and not refuted():
        run.proof.drop_assumptions()
    return refuted()


def _estimated_nodes(
    run: Run, bounder: Bounder, box: Box, most: float, seconds: float = math.inf
) -> float:
    """The size of the tree, from a few random nodes of each level (Knuth's estimate).

    It is inf once it passes ``most`` nodes, or nodes that would take ``seconds``.
    """
    rng, worker = np.random.default_rng(run.options.seed), Worker(bounder, run.pool, run.check)
    level, weight, total, spent = list(bounder.node(*box)), 1.0, 0.0, 0.0
    while level:
        run.check()
        children = []
        for node in level:
            worker.add(node[None])
            start = monotonic()
            worker.run(math.inf, 1)
            spent += weight * (monotonic() - start)
            children += list(worker.take())
        total += weight * len(level)
        if total > most or spent > seconds:
            return math.inf
        weight *= max(len(children) / _FOLLOWED, 1.0)
        level = [children[i] for i in rng.permutation(len(children))[:_FOLLOWED]]
    return total
