"""A network of any shape as formulas, for the global search.

The variables are the squared pressure of each zone, the flows that the demands leave open, a binary
for the direction of each pipe that can reverse, and one for each number of units of a station.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable

import numpy as np

from subgrad._base.arrays import Floats
from subgrad._expr.formulas import Formulas, Row
from subgrad._expr.graph import Form, Graph
from subgrad._expr.operators import Op
from subgrad._expr.tape import Tape
from subgrad._solvers.pipeline.flows import ROUNDED, Loops
from subgrad._solvers.pipeline.grid import Machines, State

#: The unit of a squared pressure, in bar ** 2. It brings those near the size of the other terms.
_UNIT = 100.0
_ONE = Form({}, 1.0)
Parts = Iterable[tuple[float, Form]]


def _sum(parts: Parts) -> Form:
    terms: dict[int, float] = defaultdict(float)
    constant = 0.0
    for factor, form in parts:
        constant += factor * form.constant
        for k, weight in form.terms.items():
            terms[k] += factor * weight
    return Form({k: float(w) for k, w in terms.items() if w}, float(constant))


class Equations:
    def __init__(self, loops: Loops) -> None:
        self.grid = grid = loops.grid
        self._graph, self._rows = Graph(), list[Row]()
        #: Of each variable: its bounds, whether it is binary, and its value in a steady state.
        self._columns: list[tuple[float, float, bool, Callable[[State], float]]] = []
        #: Why no steady state exists, where that shows already.
        self.shortfall: str | None = None
        self._squares = self._pressures(loops)
        self._least, self._most = loops.ranges(self._low * _UNIT, self._high * _UNIT)
        self._flows = self._links(loops)
        stations = [self._station(*pair) for pair in zip(grid.stations, grid.machines, strict=True)]
        lower, upper, integer = (np.array([c[i] for c in self._columns]) for i in range(3))
        fuel = _sum((1.0, fuel) for _, fuel in stations)
        columns = np.arange(len(lower))
        self.model = Formulas(self._graph, fuel, "min", self._rows, lower, upper, integer, columns)
        self._code = self.model.code(
            [*(units for units, _ in stations), *self._squares, *self._flows]
        )

    def encode(self, state: State) -> Floats:
        values = np.array([value(state) for *_, value in self._columns], float)
        return np.clip(values, self.model.lower, self.model.upper)

    def decode(self, x: Floats) -> State:
        free = np.full(len(self._code.first), np.inf)
        ends = np.cumsum([len(self.grid.stations), self.grid.n])
        units, squares, flows = np.split(Tape(self._code, -free, free).values(x), ends)
        return State(np.rint(units), squares * _UNIT, flows)

    def _variable(
        self, low: float, high: float, value: Callable[[State], float], *, binary: bool = False
    ) -> Form:
        self._columns.append((float(low), float(high), binary, value))
        return Form({-len(self._columns): 1.0})

    def _row(self, parts: Parts, lower: float = -math.inf, upper: float = math.inf) -> None:
        self._rows.append(Row(_sum(parts), float(lower), float(upper), len(self._rows)))

    def _power(self, form: Form, exponent: float) -> Form:
        graph = self._graph
        return graph.flatten(graph.unary(Op.POWER, graph.join(form), exponent))

    def _product(self, a: Form, b: Form) -> Form:
        graph = self._graph
        return graph.flatten(graph.binary(Op.TIMES, graph.join(a), graph.join(b)))

    def _switched(self, low: float, high: float, on: Form, value: Callable[[State], float]) -> Form:
        """A variable that is between ``low`` and ``high`` where ``on`` is 1, and else 0."""
        variable = self._variable(min(low, 0), max(high, 0), value)
        if low:
            self._row([(1, variable), (-low, on)], lower=0)
        self._row([(1, variable), (-high, on)], upper=0)
        return variable

    def _pressures(self, loops: Loops) -> list[Form]:
        grid, (heads, drops) = self.grid, loops.zones()
        floors, ceilings = grid.low**2 + drops, grid.high**2 + drops
        self._low, self._high, squares = np.empty(grid.n), np.empty(grid.n), [_ONE] * grid.n
        for head in np.unique(heads).tolist():
            zone = np.flatnonzero(heads == head)
            needy, weak = zone[floors[zone].argmax()], zone[ceilings[zone].argmin()]
            low, high = floors[needy] / _UNIT, ceilings[weak] / _UNIT
            if low > high + ROUNDED * abs(high):
                gets = math.sqrt(max(ceilings[weak] - drops[needy], 0))
                self.shortfall = (
                    f"node {grid.names[needy]!r} needs {grid.low[needy]:.6g} bar, but gets at most "
                    f"{gets:.6g} while node {grid.names[weak]!r} has {grid.high[weak]:.6g}"
                )
            low = min(low, high)
            square = self._variable(low, high, lambda s, i=head: s.squares[i] / _UNIT)  # type: ignore[misc]
            for node in zone:
                squares[node] = Form(square.terms, float(-drops[node] / _UNIT))
            self._low[zone], self._high[zone] = (
                low - drops[zone] / _UNIT,
                high - drops[zone] / _UNIT,
            )
        self._low, self._high = (
            np.maximum(self._low, grid.low**2 / _UNIT),
            self._high.clip(min=1e-12),
        )
        return squares

    def _links(self, loops: Loops) -> list[Form]:
        """The flows, with the law of each pipe and the balance at each node."""
        grid, flows, margin = self.grid, list[Form](), ROUNDED * loops.size
        parallel: dict[frozenset[int], int] = {}
        for link, (a, b) in enumerate(zip(grid.tail.tolist(), grid.head.tolist(), strict=True)):
            least, most = self._least[link], self._most[link]
            if max(least, grid.least[link]) > min(most, grid.most[link]) + margin:
                self.shortfall = (
                    self.shortfall or f"{grid.labels[link]} cannot keep its limits on flow"
                )
            twin = link
            if loops.free[link] and grid.resistance[link]:
                twin = parallel.setdefault(frozenset((a, b)), link)
            if not loops.free[link]:
                flows.append(Form({}, float(loops.base[link])))
            elif twin != link:  # Pipes side by side have one drop, and so a fixed ratio of flows.
                share = math.sqrt(grid.resistance[twin] / grid.resistance[link])
                flows.append(flows[twin].scaled(share if grid.tail[twin] == a else -share))
                self._row([(1, flows[link])], least, most)
            else:
                flows.append(self._variable(min(least, most), most, _flow_of(link)))
                if link in grid.pipes:
                    self._pipe(link, flows[link])
        balances: dict[int, list[tuple[float, Form]]] = defaultdict(list)
        for link in np.flatnonzero(loops.free).tolist():
            change = _sum([(1, flows[link]), (-loops.base[link], _ONE)])
            balances[grid.head[link]].append((1, change))
            balances[grid.tail[link]].append((-1, change))
        for node, parts in balances.items():
            if node < grid.n:
                self._row(parts, 0, 0)
        return flows

    def _pipe(self, link: int, flow: Form) -> None:
        grid, least, most = self.grid, self._least[link], self._most[link]
        parts = [(1.0, self._squares[grid.tail[link]]), (-1.0, self._squares[grid.head[link]])]
        weight = grid.resistance[link] / _UNIT
        if weight and least < 0 < most:
            ahead = self._variable(0, 1, lambda s: s.flows[link] > 0, binary=True)
            behind = _sum([(1, _ONE), (-1, ahead)])
            forth = self._switched(0, most, ahead, lambda s: max(s.flows[link], 0))
            back = self._switched(0, -least, behind, lambda s: max(-s.flows[link], 0))
            self._row([(1, flow), (-1, forth), (1, back)], 0, 0)
            parts += [(-weight, self._power(forth, 2)), (weight, self._power(back, 2))]
        elif weight:
            parts.append((-weight if least >= 0 else weight, self._power(flow, 2)))
        self._row(parts, 0, 0)

    def _station(self, link: int, machines: Machines) -> tuple[Form, Form]:
        """The number of units that run, and the fuel."""
        grid, index = self.grid, link - self.grid.stations.start
        a, b = grid.tail[link], grid.head[link]
        least, most, known = self._least[link], self._most[link], not self._flows[link].terms
        half = grid.exponent / 2
        highest = min(
            machines.most_lift, (self._high[b] / self._low[a]) ** half * (1 + ROUNDED) - 1
        )

        def lift_of(state: State) -> float:
            return (state.squares[b] / state.squares[a]) ** half - 1 if state.units[index] else 0.0

        # For each number of units that can run: its binary, its range of flow, its greatest lift.
        modes = {}
        for n in range(1, machines.count + 1):
            low = max(least, n * machines.least * (1 - ROUNDED))
            high = min(most, n * machines.most * (1 + ROUNDED))
            if low > high or high <= 0:
                continue
            slope = machines.slope(n, low) if known else machines.rate * low
            top = min(highest, n * machines.most_fuel / slope) if slope else highest
            if top >= machines.least_lift:
                on = self._variable(0, 1, _if_running(index, n, lambda _: 1.0), binary=True)
                modes[n] = on, low, high, top
        rise = [(1.0, self._squares[b]), (-1.0, self._squares[a])]
        if not modes:
            self._row(rise, 0, 0)
            return Form({}), Form({})
        running = _sum((1, on) for on, *_ in modes.values())
        units = _sum((n, on) for n, (on, *_) in modes.items())
        self._row([(1, running)], upper=1)
        top = max(top for *_, top in modes.values())
        lift = self._variable(0, top, lift_of)
        gain = _sum([(1, self._power(Form(lift.terms, 1.0), 1 / half)), (-1, _ONE)])
        self._row([*rise, (-1, self._product(self._squares[a], gain))], 0, 0)
        self._row([*rise, (-max(self._high[b] - self._low[a], 0), running)], upper=0)
        if known:
            lifts = {
                n: self._switched(machines.least_lift, top, on, _if_running(index, n, lift_of))
                for n, (on, _, _, top) in modes.items()
            }
            self._row([(-1, lift), *((1, own) for own in lifts.values())], 0, 0)
            burnt = _sum((machines.slope(n, least), own) for n, own in lifts.items())
        else:
            self._row([(1, lift), (-machines.least_lift, running)], lower=0)
            self._row([(1, lift), *((-top, on) for on, _, _, top in modes.values())], upper=0)
            burnt = self._burnt(link, machines, modes, running, lift)
            self._row([(1, burnt), (-machines.most_fuel, units)], upper=0)
        return units, _sum([(machines.idle, units), (1, burnt)])

    def _burnt(
        self,
        link: int,
        machines: Machines,
        modes: dict[int, tuple[Form, float, float, float]],
        running: Form,
        lift: Form,
    ) -> Form:
        """The fuel beyond the idle fuel, of a station whose flow is open."""
        index, flow_of = link - self.grid.stations.start, _flow_of(link)
        shares = {
            n: self._switched(low, high, on, _if_running(index, n, flow_of))
            for n, (on, low, high, _) in modes.items()
        }
        most = max(high for _, _, high, _ in modes.values())
        carried = self._variable(0, most, lambda s: flow_of(s) if s.units[index] else 0.0)
        self._row([(-1, carried), *((1, share) for share in shares.values())], 0, 0)
        bypass = [(1.0, self._flows[link]), (-1.0, carried)]
        self._row([*bypass, (self._least[link], running)], lower=self._least[link])
        self._row([*bypass, (self._most[link], running)], upper=self._most[link])
        work = self._product(carried, lift).scaled(machines.rate)
        if not machines.droop:
            return work

        def off_best(s: State) -> float:
            return flow_of(s) / s.units[index] / machines.best - 1 if s.units[index] else 0.0

        ends = machines.least / machines.best - 1, machines.most / machines.best - 1
        off = self._variable(min(ends[0], 0), max(ends[1], 0), off_best)
        each = ((1 / (n * machines.best), share) for n, share in shares.items())
        self._row([(-1, off), (-1, running), *each], 0, 0)
        efficiency = _sum([(1, _ONE), (-machines.droop, self._power(off, 2))])
        return self._product(work, self._power(efficiency, -1))


def _flow_of(link: int) -> Callable[[State], float]:
    return lambda state: state.flows[link]


def _if_running(index: int, n: int, value: Callable[[State], float]) -> Callable[[State], float]:
    return lambda state: value(state) if state.units[index] == n else 0.0
