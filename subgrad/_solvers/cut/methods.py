"""Picks the bound for a graph that cannot be made smaller, and runs annealing beside its search."""

from collections.abc import Callable

import numpy as np

from subgrad._heuristics.company import Company
from subgrad._run.run import Run
from subgrad._search.search import Bounder
from subgrad._solvers.binary import solver as binary
from subgrad._solvers.cut import narrow
from subgrad._solvers.cut.forms import Layout
from subgrad._solvers.cut.frontier import FrontierBounder
from subgrad._solvers.cut.graph import SignedGraph
from subgrad._solvers.cut.network import Adjacency, Packing, signs_along
from subgrad.model.compiled import Model

Method = Callable[[Run, SignedGraph, Layout], object]

#: The most vertices for the semidefinite bound, which holds several dense matrices.
DENSEST = 2000
#: Up to this many, it is quicker than any other method.
_FEWEST = 120
#: Seconds: dynamic programming is used at once below the first, and never above the second.
_QUICK, _SLOW = 0.02, 100.0
#: Nanoseconds for the packing of cycles: at most for each edge, and between two reports.
_PACKING, _SLICE = 5000, 1e7


def suits_cycles(graph: SignedGraph) -> bool:
    return False


def is_tractable(graph: SignedGraph) -> bool:
    """Whether a proof is likely within a minute."""
    return graph.n <= (600 if suits_cycles(graph) else 200)


def prepare(run: Run, graph: SignedGraph, layout: Layout) -> Company:
    """Finds a good point and a first bound."""
    # A spanning tree's signs are the best if no cycle is frustrated.
    run.proof.offer(layout.point(signs_along(graph.n, graph.ends, graph.J > 0)))
    annealers = binary.annealing(run, graph.couplings(*layout))
    run.once(lambda: _pack(run, graph))
    return annealers


def _pack(run: Run, graph: SignedGraph) -> None:
    packing = Packing(Adjacency(graph.n, graph.ends, graph.J))
    work = min(_PACKING * len(graph.J) + _SLICE, 0.1e9 * run.limits.time_left())
    floor = graph.floor
    while work > 0 and not run.proof.proved:
        work = work - _SLICE if packing.run(_SLICE) else 0
        run.proof.raise_bound(floor + packing.gain)
        run.poll()


def search(run: Run, graph: SignedGraph, layout: Layout, *, may_decline: bool = False) -> bool:
    dense = graph.n <= DENSEST and not suits_cycles(graph)
    sweep = None
    if run.pool.k == 1 and graph.n > _FEWEST:
        most = _QUICK * 10 if dense and graph.n <= binary.ANNEALED else _SLOW
        sweep = run.once(lambda: narrow.plan(graph, min(most, run.limits.time_left())))
    if sweep is not None:
        _sweep(run, graph, layout, sweep)
        return True
    if dense and graph.n <= binary.ANNEALED:
        return not may_decline and binary.attempt(run, of_graph=True)
    annealers = prepare(run, graph, layout)
    if run.proof.proved:
        return True
    if dense:
        return binary.attempt(run, of_graph=True, annealers=annealers)
    annealers.alone()
    return True


def _sweep(run: Run, graph: SignedGraph, layout: Layout, sweep: narrow.Sweep) -> None:
    def make(model: Model) -> Bounder:
        return FrontierBounder(model, sweep, *layout)

    # If annealing finds a best point, the first pass is the only one.
    escorted = prepare(run, graph, layout).beside(make, 0.1) if sweep.seconds > _QUICK else make
    origin = np.zeros(1)
    run.search("frontier", escorted, (origin, origin), lambda _: origin, serial=True)
