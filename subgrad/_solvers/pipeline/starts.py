"""Good plans for a network of any shape, by local optimisation. No bound rests on them.

The unknowns are few: the flow round each open loop, the logarithm of each station's squared ratio,
and the squared pressure at the first node of each part. The other pressures follow along a tree.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, special

from subgrad._base.arrays import Floats
from subgrad._nlp.local import local_minimum
from subgrad._solvers.pipeline.flows import Loops
from subgrad._solvers.pipeline.grid import State

_TRIES, _ITERATIONS = 4, 150
#: What a plan may miss a scaled constraint by.
_MISS = 1e-9
#: While the units are open, a lift costs this many times more for each kg/s that its flow lacks.
_PENALTY = 10.0


class Evaluated(NamedTuple):
    """At one point. Each row of these is a value followed by its gradient."""

    state: State
    fuel: Floats
    equations: Floats
    inequalities: Floats


def plans(loops: Loops, seed: int, check: Callable[[], None]) -> Iterator[State]:
    """Steady states, each better than the last."""
    search, rng = _PlanSearch(loops, check), np.random.default_rng(seed)
    stations, least = len(loops.grid.stations), np.inf
    if found := search.polished(search.start(np.zeros(stations)), np.zeros(stations)):
        yield found[2]
        return
    for attempt in range(_TRIES if stations else 0):
        rises = rng.uniform(0, 0.5, stations) if attempt else np.full(stations, 0.1)
        for fuel, _, state in search.descent(search.solved(search.start(rises), None)):
            if fuel < least:
                least = fuel
                yield state


class _PlanSearch:
    def __init__(self, loops: Loops, check: Callable[[], None]) -> None:
        self._loops, self._check = loops, check
        self._grid = grid = loops.grid
        self._roots = [node for node, link in loops.tree if link in grid.supplies]
        first = len(loops.chords)
        self._rises = slice(first, first + len(grid.stations))
        self._size = self._rises.stop + len(self._roots)
        self._flow, self._square = loops.size / 10, float(grid.high.max()) ** 2
        self._half = grid.exponent / 2
        self._cost = max((m.rate for m in grid.machines), default=1.0) * self._flow * self._half
        self._flows = np.zeros((len(loops.base), 1 + self._size))
        self._flows[:, 1 : 1 + first] = loops.cycles * self._flow

    def start(self, rises: Floats) -> Floats:
        """With the flows that a law of linear resistance would give."""
        loops = self._loops
        weights = (loops.grid.resistance + 1e-6) ** 0.25
        rounds = np.linalg.lstsq(weights[:, None] * loops.cycles, -weights * loops.base)[0]
        squares = self._grid.high[self._roots] ** 2 / self._square
        return np.concatenate((rounds / self._flow, rises, squares))

    def _beyond(self, link: int, square: Floats, flows: Floats, z: Floats, way: float) -> Floats:
        """The squared pressure at the other end of a link: its head if ``way`` is 1."""
        grid = self._grid
        if link in grid.pipes:
            drop = 2 * way * grid.resistance[link] * abs(flows[link, 0]) * flows[link]
            drop[0] /= 2
            return square - drop
        own = self._rises.start + link - grid.stations.start
        square = square * np.exp(way * z[own])
        square[1 + own] += way * square[0]
        return square

    def _sample(self, z: Floats, units: Floats | None) -> Evaluated:
        """Without ``units``, a station may have any lift and any flow, at a price."""
        self._check()
        grid, loops, flows = self._grid, self._loops, self._flows.copy()
        flows[:, 0] = loops.base + flows[:, 1:] @ z
        squares, root = np.zeros((grid.n, 1 + self._size)), self._rises.stop
        for node, link in loops.tree:
            if link in grid.supplies:
                squares[node, [0, 1 + root]] = z[root] * self._square, self._square
                root += 1
            else:
                above, way = (
                    (grid.tail[link], 1) if grid.head[link] == node else (grid.head[link], -1)
                )
                squares[node] = self._beyond(link, squares[above], flows, z, way)
        one = np.eye(1, 1 + self._size)
        closing = [
            squares[grid.head[link]] - self._beyond(link, squares[grid.tail[link]], flows, z, 1)
            for link in loops.chords[loops.chords < grid.supplies.start]
        ]
        held = grid.low == grid.high
        above, below = (
            squares - grid.low[:, None] ** 2 * one,
            grid.high[:, None] ** 2 * one - squares,
        )
        equations = np.vstack((*closing, above[held])) / self._square

        least, most, fuel, spare = grid.least.copy(), grid.most.copy(), 0 * one[0], []
        for index, (link, m) in enumerate(zip(grid.stations, grid.machines, strict=True)):
            own, flow, n = (
                self._rises.start + index,
                flows[link, 0],
                0 if units is None else units[index],
            )
            if units is None:
                lacking = (m.least - flow) / (width := 0.03 * m.best)
                slope = m.rate * (flow + (1 + _PENALTY) * width * np.logaddexp(0, lacking))
                change = m.rate * (1 - (1 + _PENALTY) * special.expit(lacking))
            elif n:
                least[link], most[link] = max(least[link], n * m.least), min(most[link], n * m.most)
                off = np.clip(flow / n, m.least, m.most) / m.best - 1
                efficiency = 1 - m.droop * off**2
                slope, change = m.rate * flow / efficiency, m.rate / efficiency
                change += slope * 2 * m.droop * off / (n * m.best * efficiency)
            else:
                continue
            lift = np.expm1(self._half * z[own])
            burnt = change * lift * flows[link]
            burnt[0], burnt[1 + own] = slope * lift, slope * self._half * (1 + lift)
            fuel += burnt + n * m.idle * one[0]
            limit = (n or m.count) * m.most_fuel
            if limit < 1e3 * self._cost:
                spare.append((limit * one[0] - burnt) / self._cost)
        floors, ceilings = loops.free & (least > -np.inf), loops.free & (most < np.inf)
        inequalities = np.vstack((
            above[~held] / self._square,
            below[~held] / self._square,
            (flows[floors] - least[floors, None] * one) / self._flow,
            (most[ceilings, None] * one - flows[ceilings]) / self._flow,
            *spare,
        ))  # fmt: skip
        state = State(z[:0] if units is None else units, squares[:, 0], flows[:, 0])
        return Evaluated(state, fuel, equations, inequalities)

    def solved(self, z: Floats, units: Floats | None) -> Floats:
        """A local minimum from z on."""
        grid = self._grid
        lower, upper = np.full(self._size, -np.inf), np.full(self._size, np.inf)
        runs = np.array([m.count for m in grid.machines]) > 0 if units is None else units > 0
        lifts = np.reshape([(m.least_lift, m.most_lift) for m in grid.machines], (-1, 2))
        lower[self._rises], upper[self._rises] = runs * np.log1p(lifts.T) / self._half
        if units is None:
            lower[self._rises] = 0
        for ends, pressures in ((lower, grid.low), (upper, grid.high)):
            ends[self._rises.stop :] = pressures[self._roots] ** 2 / self._square
        z, free = np.clip(z, lower, upper), np.flatnonzero(lower < upper)
        if not len(free):
            return z
        last: list[tuple[bytes, Evaluated]] = []

        def at(y: Floats) -> Evaluated:
            if not last or last[0][0] != y.tobytes():
                z[free] = y
                last[:] = [(y.tobytes(), self._sample(z, units))]
            return last[0][1]

        # Stations side by side can make equations repeat one another, which the solver cannot bear.
        first = at(z[free])
        independent: np.ndarray = np.arange(0)
        if len(first.equations):
            R, order = linalg.qr(first.equations[:, 1 + free].T, mode="r", pivoting=True)
            independent = order[: (np.abs(R.diagonal()) > 1e-10).sum()]

        def constraint(kind: str, rows: Callable[[Evaluated], Floats]) -> list[dict[str, Any]]:
            found = {"fun": lambda y: rows(at(y))[:, 0], "jac": lambda y: rows(at(y))[:, 1 + free]}
            return [{"type": kind, **found}] if len(rows(first)) else []

        constraints = constraint("eq", lambda here: here.equations[independent])
        constraints += constraint("ineq", lambda here: here.inequalities)

        def tangent(y: Floats) -> tuple[float, Floats]:
            fuel = at(y).fuel / self._cost
            return float(fuel[0]), fuel[1 + free]

        box, tolerance = (lower[free], upper[free]), 1e-6 if units is None else 1e-11
        z[free] = local_minimum(
            tangent, z[free], box, constraints, iterations=_ITERATIONS, tolerance=tolerance
        )
        return z

    def polished(self, z: Floats, units: Floats) -> tuple[float, Floats, State] | None:
        """The fuel, the unknowns and the state of a plan with these units, if one is found."""
        state, fuel, equations, inequalities = self._sample(z := self.solved(z, units), units)
        miss = max(np.abs(equations[:, 0]).max(initial=0), -inequalities[:, 0].min(initial=0))
        return (float(fuel[0]), z, state) if miss <= _MISS else None

    def _best_units(self, z: Floats, runs: np.ndarray) -> Floats:
        """For the flows and lifts at z: the numbers that keep the limits best, and burn least."""
        grid, units = self._grid, np.zeros(len(runs))
        flows = self._sample(z, None).state.flows[grid.stations]
        lifts = np.expm1(self._half * z[self._rises])
        for index in np.flatnonzero(runs):
            m, scores = grid.machines[index], []
            for n in range(1, m.count + 1):
                flow = float(np.clip(flows[index], n * m.least, n * m.most))
                burnt = m.slope(n, flow) * lifts[index]
                miss = abs(flow - flows[index]) / m.best + max(
                    1 - n * m.most_fuel / max(burnt, 1e-12), 0
                )
                scores.append((round(miss, 7), burnt + n * m.idle, n))
            units[index] = min(scores, default=(0,))[-1]
        return units

    def descent(self, z: Floats) -> Iterator[tuple[float, Floats, State]]:
        """Rounds a point without units, and then changes one station at a time while that gains."""
        grid = self._grid
        least = np.array([m.least_lift for m in grid.machines])
        lifts, best = np.expm1(self._half * z[self._rises]), None
        for share in (0.3, 0.01, 1.0):
            if best := self.polished(z, self._best_units(z, lifts > share * least + 1e-6)):
                break
        tried = set()
        while best:
            yield best
            (fuel, z, state), best = best, None
            tried.add(state.units.tobytes())
            moves = [self._best_units(z, state.units > 0)]
            running = np.flatnonzero(state.units)
            for index in running[grid.fuels(state)[running].argsort()]:
                for n in (0, state.units[index] - 1, state.units[index] + 1):
                    moves.append(state.units.copy())
                    moves[-1][index] = min(n, grid.machines[index].count)
            for units in moves:
                if units.tobytes() not in tried:
                    tried.add(units.tobytes())
                    if (found := self.polished(z, units)) and found[0] < fuel * (1 - 1e-6):
                        best = found
                        break
