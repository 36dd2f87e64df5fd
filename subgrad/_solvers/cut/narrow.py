"""Plans the dynamic programming of `frontier.pyx` for a graph, if that is narrow enough."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from subgrad._base.arrays import Floats
from subgrad._solvers.binary.divisors import step_of_terms
from subgrad._solvers.cut.frontier import WIDEST, Move, order_along
from subgrad._solvers.cut.graph import SignedGraph
from subgrad._solvers.cut.network import Adjacency

#: The most bytes of the table, and of the choices that one pass notes.
_TABLE, CHOICES = 2**27, 2**26
#: Seconds for an entry of the table in one step, with 16 bits and with 64.
_SHORT_ENTRY, _LONG_ENTRY = 0.3e-9, 1.2e-9
#: The most vertices, and edges for each, of a graph that is looked at.
_VERTICES, _EDGES = 20_000, 12


class Sweep(NamedTuple):
    """The steps, as `FrontierBounder` reads them. A sum of whole weights counts in ``unit``."""

    moves: np.ndarray
    bits: np.ndarray
    holders: np.ndarray
    weights: np.ndarray
    constant: float
    unit: float
    short: bool
    room: int
    seconds: float


def plan(graph: SignedGraph, seconds: float) -> Sweep | None:
    """None unless a pass should take less than ``seconds``."""
    if graph.n > _VERTICES or len(graph.J) > _EDGES * graph.n:
        return None
    graph = graph.connected()
    adjacency = Adjacency(graph.n, graph.ends, graph.J)
    links = sparse.coo_array((np.ones(len(graph.J)), tuple(graph.ends.T)), (graph.n, graph.n))
    guide = _guide(sparse.csr_array(links + links.T))
    order, work = order_along(adjacency, guide, 8)
    if work * _SHORT_ENTRY > 0.02:
        tries = 10**5 // graph.n if work < math.inf else 16
        found = (order_along(adjacency, way * guide, tries) for way in (1, -1))
        order, work = min((order, work), *found, key=lambda pair: pair[1])
    if not work * _SHORT_ENTRY < seconds:
        return None

    # The entries of the table differ by at most twice the weight of the frontier's edges.
    unit = step_of_terms(graph.J, False)
    heaviest = np.sort(np.bincount(graph.ends.ravel(), np.abs(graph.J).repeat(2)))
    short = bool(4 * heaviest[-WIDEST - 2 :].sum() < unit * 2**15)
    if not short:
        unit = 2.0 ** (math.frexp(graph.weight)[1] - 60)
    J = np.rint(graph.J / unit)
    moves, bits, holders, weights = _steps(graph, order, J.astype(np.int64))
    work *= _SHORT_ENTRY if short else _LONG_ENTRY
    if work > seconds or 2 ** int(bits.max()) * (2 if short else 8) > _TABLE:
        return None
    constant = graph.lowered(-math.fsum(np.abs(graph.J - unit * J)))
    return Sweep(moves, bits, holders, weights, constant, unit, short, CHOICES, work)


def _guide(links: sparse.csr_array) -> Floats:
    """A position along the graph: the distance from one end, smoothed. A hub is no short cut."""
    degrees = links.sum(axis=1)
    hub = degrees > WIDEST
    inverse = sparse.diags_array(np.where(hub, float(len(hub)), 1.0))
    lengths = sparse.csr_array(inverse @ links @ inverse)
    distance: Floats = np.zeros(1)
    for _ in range(3):
        distance = shortest_path(lengths, indices=int(distance.argmax()))
    weights = 1.0 * ~hub
    for _ in range(40):
        distance = (distance + links @ (weights * distance)) / (1 + links @ weights)
    return distance


def _steps(graph: SignedGraph, order: np.ndarray, J: np.ndarray) -> tuple[np.ndarray, ...]:
    edges: list[dict[int, int]] = [{} for _ in range(graph.n)]
    for (a, b), weight in zip(graph.ends.tolist(), J.tolist(), strict=True):
        edges[a][b] = edges[b][a] = weight
    turn = np.argsort(order).tolist()
    #: The reference, then the vertex of each bit.
    held, rows = [int(order[0])], []

    def note(move: Move, bit: int, bits: int, gone: int = 0, new: int = -1) -> None:
        own = edges[gone] if move == Move.SWAP else {}
        weights = [0 if v == new else own.get(v, 0) for v in held[1:]]
        fixed = sum(weights) + own.get(held[0], 0)
        padding = [0] * (WIDEST - len(weights))
        rows.append(
            [
                move,
                bit,
                gone,
                new,
                bits,
                *held,
                *padding,
                *weights,
                *padding,
                fixed,
                own.get(new, 0),
            ]
        )

    def grow(v: int) -> None:
        held.append(v)
        note(Move.GROW, 0, len(held) - 2)

    for u in order[:-1].tolist():
        fresh = [v for v in edges[u] if v not in held]
        while len(fresh) > 1 or len(held) == 1:
            grow(fresh.pop())
        if u == held[0]:
            k = max(range(1, len(held)), key=lambda k: turn[held[k]])
            held[0], held[k] = held[k], u
            note(Move.TURN, k - 1, len(held) - 1)
        k = held.index(u)
        held[k] = fresh[0] if fresh else -1
        note(Move.SWAP, k - 1, len(held) - 1, u, held[k])
        if not fresh:
            held[k] = held[-1]
            held.pop()
            note(Move.SHRINK, k - 1, len(held))
        for v in edges[u]:
            del edges[v][u]
    *small, weights = np.split(np.array(rows, np.int64), [4, 5, 6 + WIDEST], axis=1)
    return *(np.ascontiguousarray(part, np.int32) for part in small), weights.copy()
