"""HiGHS, for programs that are too large or too delicate for the package's own simplex."""

import math
import queue
import threading
from collections.abc import Callable, Iterator
from typing import Any

import highspy
import numpy as np
from highspy import HighsModelStatus as State

from subgrad._base import tolerances
from subgrad._base.arrays import Flags, Floats
from subgrad._lp.rows import Rows
from subgrad._lp.sparse_simplex import Outcome

Event = highspy.cb.HighsCallbackType

#: Seconds that HiGHS may run before limits and signals are looked at.
SLICE = 0.25
#: HiGHS refuses coefficients from this size on.
LARGEST = 1e15


def new_highs(
    cost: Floats, lower: Floats, upper: Floats, rows: Rows, **options: bool | float | str
) -> highspy.Highs:
    highs = highspy.Highs()
    always: dict[str, Any] = {"output_flag": False, "parallel": "off", "small_matrix_value": 1e-12}
    set_options(highs, **(always | options))
    highs.addVars(len(cost), lower, upper)
    highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
    _add_rows(highs, rows)
    return highs


def set_options(highs: highspy.Highs, **options: Any) -> None:
    for name, value in options.items():
        # HiGHS would silently keep the default of a refused option, such as a gap of 1e-4.
        if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise RuntimeError(f"this version of HiGHS refuses the option {name}={value!r}")


def _add_rows(highs: highspy.Highs, rows: Rows) -> None:
    """Adds rows. One huge number fails the whole call, so such a row is added as a free row."""
    start, column, entry, lower, upper = rows
    held = (rows.extremes()[1] < LARGEST) & (lower < LARGEST) & (upper > -LARGEST)
    lower, upper = np.where(held, lower, -np.inf), np.where(held, upper, np.inf)
    entry = entry * held.repeat(rows.lengths)
    highs.addRows(len(lower), lower, upper, len(entry), start[:-1], column, entry)


class HighsSimplex:
    """Does what `SparseSimplex` does, and tells an unbounded program from a failure."""

    def __init__(self, cost: Floats, rows: Rows, check: Callable[[], None]) -> None:
        self._rows, self._check = rows, check
        self._lower = self._upper = self.point = np.zeros(len(cost))
        self._highs = new_highs(
            cost, self._lower, self._upper, rows, presolve="off", solver="simplex",
            primal_feasibility_tolerance=tolerances.SIMPLEX,
            dual_feasibility_tolerance=tolerances.SIMPLEX,
        )  # fmt: skip
        self.multipliers = np.zeros(len(rows.lower))
        self.work, self.unbounded = 0.0, False

    def extend(self, rows: Rows) -> None:
        _add_rows(self._highs, rows.select(np.arange(len(rows.lower)) >= len(self._rows.lower)))
        self._rows = rows

    def shrink(self, rows: Rows, kept: Flags) -> None:
        gone = np.flatnonzero(~kept).astype(np.int32)
        self._highs.deleteRows(len(gone), gone)
        self._rows = rows

    def solve(self, lower: Floats, upper: Floats) -> int:
        highs: Any = self._highs
        rows = self._rows
        moved = np.flatnonzero((lower != self._lower) | (upper != self._upper)).astype(np.int32)
        highs.changeColsBounds(len(moved), moved, lower[moved], upper[moved])
        self._lower, self._upper = lower.copy(), upper.copy()
        state = self._run()
        self.unbounded = state in (State.kUnbounded, State.kUnboundedOrInfeasible)
        if state == State.kInfeasible:
            _, found, self.multipliers = highs.getDualRay()
            if not found:
                # HiGHS gives no ray for a row without entries.
                blank = abs(rows.matrix(len(lower))).sum(axis=1) == 0
                self.multipliers = ((rows.lower > 0) * 1.0 - (rows.upper < 0)) * blank
            return Outcome.EMPTY
        solution = highs.getSolution()
        if self.unbounded or not (solution.value_valid and solution.dual_valid):
            highs.clearSolver()
            return Outcome.FAILED
        self.point = np.clip(solution.col_value, lower, upper)
        self.multipliers = np.array(solution.row_dual)
        return Outcome.SOLVED

    def _run(self) -> State:
        highs, seconds = self._highs, SLICE
        size = len(self.point) + len(self._rows.lower) + len(self._rows.entry) / 8
        while True:
            self._check()
            # The limit is on all the time that this instance has run.
            set_options(highs, time_limit=highs.getRunTime() + seconds)
            highs.run()
            pivots = max(highs.getInfoValue("simplex_iteration_count")[1], 0)
            self.work += 4e5 + size * (1000 + 50 * pivots)
            if (state := highs.getModelStatus()) != State.kTimeLimit:
                return state
            seconds = SLICE if pivots else 2 * seconds


class BackgroundSolve:
    """HiGHS's branch and cut on a thread of its own, in turns with the calling thread.

    HiGHS may not call back for seconds, and an exception cannot pass through it. So the calling
    thread stays outside, where it hears signals and limits, and can leave HiGHS to stop by itself.
    """

    #: The name of the thread.
    NAME = "subgrad HiGHS"

    def __init__(self, highs: highspy.Highs) -> None:
        self.bound, self._nodes, self._stopping = -math.inf, 0, False
        #: Each point that HiGHS finds, and then None. It waits until a point has been dealt with.
        self._found: queue.SimpleQueue[Floats | None] = queue.SimpleQueue()
        self._resume = threading.Semaphore(0)
        self._thread = threading.Thread(target=self._run, args=(highs,), name=self.NAME)

    def events(self) -> Iterator[tuple[int, Floats | None]]:
        """Starts HiGHS. Yields its nodes with each point, and without one as time passes."""
        self._thread.start()
        while True:
            try:
                point = self._found.get(timeout=SLICE / 5)
            except queue.Empty:
                yield self._nodes, None
                continue
            if point is None:
                return
            yield self._nodes, point
            self._resume.release()

    def close(self) -> None:
        self._stopping = True
        self._resume.release()
        if self._thread.is_alive():
            self._thread.join(SLICE)

    def _run(self, highs: highspy.Highs) -> None:
        try:
            highs.setCallback(self._listen, None)
            highs.startCallback(Event.kCallbackMipInterrupt)
            highs.startCallback(Event.kCallbackMipImprovingSolution)
            highs.run()
        finally:
            self._found.put(None)

    def _listen(self, event: Any, _: str, out: Any, back: Any, __: None) -> None:
        if event == Event.kCallbackMipInterrupt:
            self._nodes, self.bound = out.mip_node_count, out.mip_dual_bound
            back.user_interrupt = self._stopping
        elif not self._stopping:
            self._found.put(np.array(out.mip_solution))
            self._resume.acquire()
