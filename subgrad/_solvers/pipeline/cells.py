"""The least fuel, by dynamic programming over cells of pressure.

With the flows fixed, all that a part of the tree passes on is one pressure. Its range is cut into
cells, and a station is charged the least that it could burn between two cells. That gives a bound
on the unrelaxed problem. Cells that no better plan can use are dropped, and the rest are split.
"""

import math
from collections.abc import Callable

import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._solvers.pipeline.network import Network
from subgrad._solvers.pipeline.stages import cheapest

_FIRST_CELLS, _MOST_CELLS = 128, 6_000_000
#: Limits on squared pressures and ratios are widened by this much, relatively, for rounding.
_WIDER = 1e-13


class Cells:
    """Zone k is what station k feeds through pipes alone; the last zone is the supply's.

    A cell is a range of the squared pressure at a zone's head. Station k runs from ``fewest[k]``
    to ``most[k]`` units.
    """

    def __init__(
        self, network: Network, fewest: Floats, most: Floats, check: Callable[[], None]
    ) -> None:
        self._network, self._check, stations = network, check, network.stations
        zone = np.full(len(network.names), len(stations))
        zone[network.outlets] = range(len(stations))
        zone = zone[network.head]
        self._feeder = zone[network.inlets].tolist()
        self._drop = network.drop[network.inlets].tolist()
        low, high = np.zeros(len(stations) + 1), np.full(len(stations) + 1, np.inf)
        low[-1] = high[-1] = network.supply**2
        np.maximum.at(low, zone, network.low**2 + network.drop)
        np.minimum.at(high, zone, network.high**2 + network.drop)
        self._limits = list(zip(low.tolist(), high.tolist(), strict=True))
        self._cells = [
            np.array([[a], [max(a, b)]]) if a <= b * (1 + _WIDER) else np.empty((2, 0))
            for a, b in self._limits
        ]
        self._split()

        self._counts, self._modes = [], []
        for station, a, b in zip(stations, fewest, most, strict=True):
            counts = np.flatnonzero(station.least <= station.most)
            self._counts.append(counts := counts[(a <= counts) & (counts <= b)])
            ratios = np.array([station.least * (1 - _WIDER), station.most * (1 + _WIDER)])
            table = np.vstack((station.idle, station.rate, ratios**network.exponent))
            self._modes.append(np.ascontiguousarray(table.T[counts]))
        self._error = 1e3 * tolerances.ROUNDING * sum(s.rate.max() for s in stations)
        #: The first station, from the far ends, that can serve its part at no inlet pressure.
        self.blocked: int | None = None

    def _powers(self, cells: Floats, drop: float = 0.0) -> Floats:
        """(cells - drop) ** (exponent / 2), rounded outward. The fuel is linear in their ratios."""
        wider = cells * [[1 - _WIDER], [1 + _WIDER]]
        return np.maximum(wider - drop, 1e-30) ** (self._network.exponent / 2)

    def bound(self) -> float:
        """A bound on the plans within the cells, worked out from the far ends to the supply."""
        self._beyond = [np.zeros(cells.shape[1]) for cells in self._cells]
        self._stages: dict[int, tuple[Floats, Floats, Floats, np.ndarray]] = {}
        for k in reversed(self._network.order):
            feeder = self._feeder[k]
            inlet = self._powers(self._cells[feeder], self._drop[k])
            outlet = self._powers(self._cells[k])
            cost, choice = cheapest(inlet, outlet, self._beyond[k], self._modes[k])
            self._stages[k] = inlet, outlet, cost, choice
            self._beyond[feeder] += cost
            if self.blocked is None and np.isinf(self._beyond[feeder]).all():
                self.blocked = k
            self._check()
        return max(float(self._beyond[-1].min(initial=math.inf)) - self._error, 0.0)

    def plan(self) -> tuple[Floats, Floats]:
        """The units behind the bound, and outlet pressures that meet all limits if any do."""
        network, count = self._network, len(self._modes)
        units, cell = np.zeros(count, int), [0] * (count + 1)
        for k in network.order:
            mode, cell[k] = self._stages[k][3][cell[self._feeder[k]]].tolist()
            units[k] = self._counts[k][mode]
        ranges = [
            (s.least[n] ** 2, s.most[n] ** 2) for s, n in zip(network.stations, units, strict=True)
        ]
        low, high = map(list, zip(*self._limits, strict=True))
        for k in reversed(network.order):
            feeder = self._feeder[k]
            low[feeder] = max(low[feeder], low[k] / ranges[k][1] + self._drop[k])
            high[feeder] = min(high[feeder], high[k] / ranges[k][0] + self._drop[k])
        heads = [network.supply**2] * (count + 1)
        for k in network.order:
            inlet = max(heads[self._feeder[k]] - self._drop[k], 1e-30)
            a, b = self._cells[k][:, cell[k]].tolist()
            # The best pressure is mostly at a limit, so one that is close by is taken.
            wanted = (
                low[k] if low[k] > 2 * a - b else high[k] if high[k] < 2 * b - a else (a + b) / 2
            )
            heads[k] = min(max(wanted, ranges[k][0] * inlet), ranges[k][1] * inlet)
        return units.astype(float), np.sqrt(heads[:-1])

    def narrow(self, cutoff: float) -> None:
        """Drops the cells through which no plan is below ``cutoff``."""
        through = list(self._beyond)
        for k in self._network.order:
            inlet, outlet, cost, _ = self._stages[k]
            rest = through[self._feeder[k]] - cost
            rest[~(through[self._feeder[k]] < cutoff + self._error)] = math.inf
            # With reciprocal pressures, `cheapest` also solves the stage from outlet to inlet.
            rows, columns = (1 / np.ascontiguousarray(ends[::-1, ::-1]) for ends in (outlet, inlet))
            before = cheapest(rows, columns, rest[::-1].copy(), self._modes[k])[0]
            through[k] = before[::-1] + self._beyond[k]
            self._cells[k] = self._cells[k].compress(through[k] < cutoff + self._error, axis=1)
            self._check()

    def refine(self) -> bool:
        """Splits the cells. Returns False if they are too many or too narrow for that."""
        total = sum(cells.shape[1] for cells in self._cells)
        return 2 * total <= _MOST_CELLS and self._split()

    def _split(self) -> bool:
        changed = False
        for k, (low, high) in enumerate(self._cells):
            if len(low) and high[0] - low[0] > 100 * _WIDER * high[0]:
                parts = max(2, -(-_FIRST_CELLS // len(low)))
                edges = low[:, None] + (high - low)[:, None] * (np.arange(parts + 1) / parts)
                edges[:, -1] = high
                self._cells[k] = np.array([edges[:, :-1].ravel(), edges[:, 1:].ravel()])
                changed = True
        return changed
