"""A linear program in HiGHS that gains and loses planes. Its bounds are certified here."""

import math
from collections.abc import Callable

import highspy
import numpy as np
from highspy import HighsModelStatus as State

from subgrad.core.weak_duality import dual_bound
from subgrad.model import tolerances
from subgrad.model.arrays import Flags, Floats
from subgrad.polyhedral.rows import Rows

#: Seconds that HiGHS may run before limits and signals are looked at.
SLICE = 0.25


def new_highs(
    cost: Floats, lower: Floats, upper: Floats, rows: Rows, **options: bool | float | str
) -> highspy.Highs:
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "small_matrix_value": 1e-12, **options}.items():
        highs.setOptionValue(name, value)
    highs.addVars(len(cost), lower, upper)
    highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
    if not add_rows(highs, rows):
        raise OverflowError("a coefficient is beyond the range of HiGHS")
    return highs


def add_rows(highs: highspy.Highs, rows: Rows) -> bool:
    start, column, entry, lower, upper = rows
    status = highs.addRows(len(lower), lower, upper, len(entry), start[:-1], column, entry)
    return status != highspy.HighsStatus.kError


class Program:
    """Minimises ``cost @ z`` over ``rows`` and a box that changes from one solve to the next."""

    def __init__(
        self, cost: Floats, lower: Floats, upper: Floats, rows: Rows, check: Callable[[], None]
    ) -> None:
        self.cost, self.rows, self._check = cost, rows, check
        self._lower, self._upper = lower.copy(), upper.copy()
        self._highs = new_highs(
            cost, lower, upper, rows, presolve="off", solver="simplex",
            primal_feasibility_tolerance=tolerances.SIMPLEX,
            dual_feasibility_tolerance=tolerances.SIMPLEX,
        )  # fmt: skip
        self.solves = 0
        #: A measure of the time spent, the same on any machine: about a microsecond each.
        self.work = 0.0
        #: For each row, the last solve in which it had a multiplier; inf if it is to stay.
        self._used = np.full(len(rows.lower), math.inf)
        #: Of the last solve: the point (None without one), the multipliers and reduced costs.
        self.z: Floats | None = None
        self.multipliers, self.reduced = np.zeros(len(rows.lower)), cost
        #: Without a point: whether the program seems unbounded, and how clearly it is infeasible.
        self.unbounded, self.excess = False, 0.0

    def add(self, rows: Rows) -> int:
        if len(rows.lower) == 0 or not add_rows(self._highs, rows):
            return 0
        self.rows = self.rows.joined(rows)
        self._used = np.concatenate((self._used, np.full(len(rows.lower), self.solves)))
        return len(rows.lower)

    def pin(self) -> None:
        """Keeps for good the planes on which the last bound rests."""
        self._used[: len(self.multipliers)][self.multipliers != 0] = math.inf

    def purge(self, age: int) -> None:
        """Drops planes that have been idle for ``age`` solves, once there are many of them."""
        idle: Flags = self._used < self.solves - age
        if np.count_nonzero(idle) > 10 + len(idle) // 8:
            gone = np.flatnonzero(idle).astype(np.int32)
            self._highs.deleteRows(len(gone), gone)
            self.rows, self._used = self.rows.select(~idle), self._used[~idle]

    def forget_cost(self) -> None:
        self.cost = np.zeros(len(self.cost))
        everything = np.arange(len(self.cost), dtype=np.int32)
        self._highs.changeColsCost(len(self.cost), everything, self.cost)

    def solve(self, lower: Floats, upper: Floats) -> float:
        """A certified bound over the box: inf if it holds no point, -inf if nothing is certain."""
        moved = ((lower != self._lower) | (upper != self._upper)).nonzero()[0].astype(np.int32)
        if len(moved):
            self._highs.changeColsBounds(len(moved), moved, lower[moved], upper[moved])
            self._lower, self._upper = lower.copy(), upper.copy()
        bound = self._certify(self._run())
        if bound == -math.inf and not self.unbounded:
            self._highs.clearSolver()
            bound = self._certify(self._run())
        return bound

    def _run(self) -> State:
        highs, seconds = self._highs, SLICE
        self.solves += 1
        while True:
            self._check()
            # The limit is on all the time that this instance has run.
            highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
            highs.run()
            size = len(self.cost) + len(self._used) + len(self.rows.entry) / 8
            pivots = max(highs.getInfoValue("simplex_iteration_count")[1], 0)
            self.work += 200 + size * (0.5 + pivots / 25)
            if (state := highs.getModelStatus()) != State.kTimeLimit:
                return state
            seconds = min(1.25 * seconds, 3 * SLICE) if pivots else 2 * seconds

    def _certify(self, state: State) -> float:
        self.z = None
        self.unbounded = state in (State.kUnbounded, State.kUnboundedOrInfeasible)
        box = self._lower, self._upper
        if state == State.kInfeasible:
            return self._certify_empty()
        solution = self._highs.getSolution()
        if self.unbounded or not (solution.value_valid and solution.dual_valid):
            return -math.inf
        self.z = z = np.minimum(np.maximum(solution.col_value, box[0]), box[1])
        self._note(np.array(solution.row_dual))
        bound, self.reduced = dual_bound(self.rows, self.multipliers, self.cost, *box, z)
        return bound

    def _certify_empty(self) -> float:
        rows, box, zero = self.rows, (self._lower, self._upper), np.zeros(len(self.cost))
        _, found, ray = self._highs.getDualRay()
        if not found:
            # HiGHS gives no ray for a row without entries.
            least, most = rows.lower > 0, rows.upper < 0
            ray = (least * 1.0 - most) * (abs(rows.matrix(len(zero))).sum(axis=1) == 0)
        self._note(np.array(ray))
        near = np.clip(zero, *box)
        self.excess, self.reduced = dual_bound(rows, self.multipliers, zero, *box, near)
        return math.inf if self.excess > 0 else -math.inf

    def _note(self, multipliers: Floats) -> None:
        self.multipliers = multipliers
        np.maximum(self._used, self.solves, out=self._used, where=multipliers != 0)
