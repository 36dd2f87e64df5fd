"""Picks the bound for a graph that cannot be made smaller, and runs annealing beside its search."""

import math
from collections.abc import Callable

import numpy as np

from subgrad._heuristics.company import Company
from subgrad._run.run import Box, MakeBounder, Run
from subgrad._search.search import Bounder
from subgrad._solvers.binary import solver as binary
from subgrad._solvers.cut import narrow
from subgrad._solvers.cut.bounder import CycleBounder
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
#: Odd cycles are for graphs of up to this mean degree, and this many edges.
_DEGREE, _EDGES = 8, 40_000
#: Seconds: dynamic programming is used at once below the first, and never above the second.
_QUICK, _SLOW = 0.02, 100.0
#: Nanoseconds for the packing of cycles: at most for each edge, and between two reports.
_PACKING, _SLICE = 5000, 1e7


def suits_cycles(graph: SignedGraph) -> bool:
    """Whether odd cycles bound it better than the semidefinite relaxation, for their cost."""
    edges = len(graph.J) - graph.degrees().max()
    return bool(graph.n > _FEWEST and edges <= _DEGREE / 2 * graph.n and len(graph.J) <= _EDGES)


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
    if not suits_cycles(graph):
        annealers.alone()
        return True
    graph = graph.connected()
    make, box = _cycles(graph, layout, annealers)
    make = annealers.beside(make, float(np.clip((len(graph.J) - 1200) / 2500, 0.03, 0.8)))
    run.search("cycles", make, box, lambda x: (1 - graph.products(layout.signs(x))) / 2)
    return True


def _cycles(graph: SignedGraph, layout: Layout, annealers: Company) -> tuple[MakeBounder, Box]:
    """The graph must be connected."""
    adjacency, m = Adjacency(graph.n, graph.ends, graph.J), len(graph.J)
    constant = graph.lowered(math.fsum(graph.J))

    def make(model: Model) -> Bounder:
        return CycleBounder(model, adjacency, *layout, constant, annealers.another())

    return make, (np.zeros(m), np.ones(m))


def _sweep(run: Run, graph: SignedGraph, layout: Layout, sweep: narrow.Sweep) -> None:
    def plain(model: Model) -> Bounder:
        return FrontierBounder(model, sweep, *layout)

    make: MakeBounder = plain
    if sweep.seconds > _QUICK:
        # If annealing finds a best point, the first pass is the only one.
        annealers = prepare(run, graph, layout)
        make = annealers.beside(plain, 0.1)
        if sweep.seconds > 20 * _QUICK and suits_cycles(graph) and not run.proof.proved:
            # Cycles may be far quicker, as on a planar graph. A node takes a tenth of a second.
            cycles, box = _cycles(graph.connected(), layout, annealers)
            nodes = min(math.ceil(2 * sweep.seconds), run.limits.nodes_left())
            run.proof.raise_bound(run.once(lambda: run.scout(cycles(run.model), box, nodes)))
    origin = np.zeros(1)
    run.search("frontier", make, (origin, origin), lambda _: origin, serial=True)
