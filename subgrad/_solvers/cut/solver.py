"""The route for large, sparse binary quadratics without rows: reduce the graph, then search."""

import dataclasses
import math
from functools import partial

import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Floats, is_sparse
from subgrad._run.run import Run
from subgrad._solvers.cut import methods
from subgrad._solvers.cut.forms import Layout, Subgraph
from subgrad._solvers.cut.graph import SignedGraph, graph_of, step_of
from subgrad._solvers.cut.network import Adjacency, signs_along
from subgrad._solvers.cut.reduction import Reducer
from subgrad.model.objectives import Quadratic

#: Up to this many variables, the dense search is quick enough without any of this.
SMALL = 120
#: Up to this many, it also takes a graph that keeps this share of its vertices.
_MEDIUM, _WORTHWHILE = 500, 0.85
#: Up to this many, it takes a problem whose ties rounding would make too wide here.
_DENSE = 5000


def attempt(run: Run) -> bool:
    problem, objective = run.problem, run.problem.objective
    if not isinstance(objective, Quadratic) or problem.n <= SMALL or not run.model.pure:
        return False
    width = problem.upper - problem.lower
    if problem.rows is not None or problem.nonlinear or width.max() != 1:
        return False
    if not _has_few_edges(objective) or np.abs(problem.lower).max() >= tolerances.LARGEST_INTEGER:
        return False
    layout = Layout(np.flatnonzero(width).astype(np.int32), problem.lower)
    graph = graph_of(run, objective, layout.columns)
    if not (math.isfinite(8 * graph.floor) and graph.weight > 1e-250):
        return False
    step = step_of(problem, objective)
    tie = 8 * graph.error + tolerances.ROUNDING * graph.weight
    widest = max(tolerances.COARSE * float(np.quantile(np.abs(graph.J), 0.1)), 1e-3 * step)
    if tie > widest and problem.n <= _DENSE:
        return False
    run.proof.set_ties(step, min(tie, widest))
    run.proof.offer(problem.lower if problem.x0 is None else np.rint(problem.start()))
    run.proof.raise_bound(graph.floor)
    run.progress.method = "binary"
    if run.pool.k > 1:
        return methods.search(run, graph, layout, may_decline=True)
    return _reduce(run, graph, layout, may_decline=problem.n <= _MEDIUM)


def _has_few_edges(objective: Quadratic) -> bool:
    Q, n = objective._matrix, objective._size
    entries = Q.nnz if is_sparse(Q) else np.count_nonzero(Q)
    return bool(entries <= (0.6 if n <= 1000 else 0.125) * n * n)


def _reduce(run: Run, graph: SignedGraph, layout: Layout, *, may_decline: bool = False) -> bool:
    """Removes the vertices that can go, and solves the core that is left."""
    reducer = Reducer(graph.n, graph.ends, graph.J)
    reducer.run(run.check)
    if not reducer.removed:
        return _split(run, graph, layout, may_decline=may_decline)
    constant = math.fsum([graph.constant, *reducer.constants])
    error = graph.error + reducer.error
    error += abs(math.fsum([-constant, graph.constant, *reducer.constants]))
    rest = SignedGraph(graph.n, reducer.ends, reducer.couplings, constant, error)
    if not rest.J.any():
        reducer.complete(signs := np.ones(graph.n))
        run.proof.offer(layout.point(signs))
        run.proof.raise_bound(rest.floor)
        run.proof.unproven_reason = "rounding hides the differences between the best points"
        return True
    core, vertices = rest.part(np.flatnonzero(rest.J))
    core = dataclasses.replace(core, constant=constant, error=error)
    unchanged = may_decline and core.n > _WORTHWHILE * graph.n and len(core.J) > 12 * core.n
    if unchanged and not Adjacency(core.n, core.ends, core.J).blocks().any():
        return False
    _through(run, Subgraph("core", core, vertices, layout, reducer.complete), _split)
    return True


def _through(run: Run, form: Subgraph, solve: methods.Method) -> None:
    def start(child: Run) -> None:
        child.proof.set_ties(run.pool.step, run.pool.slack + form.shortfall)
        child.proof.raise_bound(max(run.proof.bound, form.graph.floor))
        solve(child, form.graph, Layout.of(form.graph))

    run.reformulate(form, start, run.pool.gap)


def _split(run: Run, graph: SignedGraph, layout: Layout, *, may_decline: bool = False) -> bool:
    """Blocks share at most a vertex, so each can be solved alone. The hard ones stay together."""
    labels = Adjacency(graph.n, graph.ends, graph.J).blocks()
    order = np.argsort(labels, kind="stable")
    blocks = sorted(np.split(order, np.flatnonzero(np.diff(labels[order])) + 1), key=len)
    if len(blocks) == 1:
        return methods.search(run, graph, layout, may_decline=may_decline)
    methods.prepare(run, graph, layout)
    if run.proof.proved:
        return True
    differ = graph.products(layout.signs(run.pool.table()[0, 1:])) < 0
    open_, gains, error = np.ones(len(graph.J), bool), [], graph.error
    try:
        for edges in blocks[:-1]:
            block = graph.part(edges)[0]
            if block.n > SMALL and (run.pool.gap or not methods.is_tractable(block)):
                continue
            problem, shortfall = block.problem()
            with run.subproblem(problem) as child:
                child.proof.offer(np.zeros(problem.n))
                run.dispatch(child)
            if child.proof.proved:
                products = block.products(Layout.of(block).signs(child.pool.table()[0, 1:]))
                differ[edges], open_[edges] = products < 0, False
                gains += (block.J * products).tolist()
                error += shortfall + (child.pool.slack if child.pool.step == 0 else 0)
    finally:
        constant = math.fsum([graph.constant, *gains])
        error += abs(math.fsum([-constant, graph.constant, *gains]))
        rest, vertices = graph.part(np.flatnonzero(open_))
        rest = dataclasses.replace(rest, constant=constant, error=error)
        run.proof.offer(layout.point(signs_along(graph.n, graph.ends, differ)))
        run.proof.raise_bound(rest.floor)
    if open_.all():
        return methods.search(run, graph, layout)
    complete = partial(_join, graph, open_, differ)
    _through(run, Subgraph("blocks", rest, vertices, layout, complete), _reduce)
    return True


def _join(graph: SignedGraph, open_: np.ndarray, differ: np.ndarray, signs: Floats) -> None:
    """Flips whole blocks until they agree on the vertices that they share."""
    signs[:] = signs_along(graph.n, graph.ends, np.where(open_, graph.products(signs) < 0, differ))
