"""Outer approximation with HiGHS's own branch and cut as the master.

Its presolve and cuts close gaps that plain branching cannot, but its bounds come without a
certificate. So it is only given well-scaled masters, and is held against every point known.
"""

import math
from typing import Any

import highspy
import numpy as np
from highspy import HighsModelStatus as State

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._lp.highs import new_highs
from subgrad._lp.rows import Rows
from subgrad._solvers.branch_cut.relaxation import LinearRelaxation

Event = highspy.cb.HighsCallbackType

#: The widest ratio of coefficients in a row that HiGHS is trusted with.
_RANGE = 1e8
_SEEDS = 9
_HEURISTICS = ("feasibility_jump", "rins", "rens", "root_reduced_cost")
_CAVEAT = "the bound rests on the branch and cut of HiGHS"
#: The tolerances of HiGHS to be tried, the next when a master brings nothing new.
_FEASIBILITY = (1e-7, 1e-9)


class Masters:
    def __init__(self, relaxation: LinearRelaxation) -> None:
        self.relaxation, self.run = relaxation, relaxation.run
        self._certified = self.run.bound
        self._seen: set[bytes] = set()
        self._error: BaseException | None = None
        #: The best point as the master sees it, with its value in the run.
        self._start: tuple[Floats, float] | None = None
        self._nodes, self._news = 0, False

    def solve(self) -> bool:
        """Returns whether it proved the result. If not, the run's bound is a certified one."""
        run, relaxation = self.run, self.relaxation
        least, most = relaxation.linear.extremes()
        if (most > _RANGE * least).any() or run.bound == -math.inf:
            return False
        relaxation.seed(_SEEDS)
        if run.pool.count:
            self._visit(run.pool.table()[0, 1 + relaxation.integers])
        run.notes.append(_CAVEAT)
        for tolerance in _FEASIBILITY:
            while self._round(tolerance):
                if run.proved:
                    return True
                run.progress()
        run.bound = self._certified
        run.notes.remove(_CAVEAT)
        return False

    def _round(self, tolerance: float) -> bool:
        """Solves a master and cuts off its points. Returns whether that was of any use."""
        run, relaxation = self.run, self.relaxation
        highs = self._master(tolerance)
        self._nodes, self._news = 0, False
        highs.setCallback(self._listen, None)
        highs.startCallback(Event.kCallbackMipInterrupt)
        highs.startCallback(Event.kCallbackMipImprovingSolution)
        highs.run()
        if highs.getModelStatus() == State.kInfeasible and self._error is None:
            # Most wrong claims that are known of HiGHS are its presolve's.
            highs.clearSolver()
            highs.setOptionValue("presolve", "off")
            highs.setOptionValue("time_limit", max(run.time_left(), 0.0))
            highs.run()
        state, info = highs.getModelStatus(), highs.getInfo()
        run.count(max(info.mip_node_count, 1) - self._nodes, 1)
        if state == State.kInfeasible:
            bound = math.inf
        elif state in (State.kOptimal, State.kTimeLimit, State.kInterrupt, State.kSolutionLimit):
            bound = self._in_run(info.mip_dual_bound)
        else:
            bound = math.nan
        # The master admits every feasible point, so no bound of it can pass one.
        best = run.pool.best
        limit = best + 10 * tolerances.MIXED_GAP * (abs(best) + relaxation.grain)
        consistent = bound <= limit and run.bound <= limit
        if not consistent:
            run.bound = self._certified
        elif state == State.kOptimal and not self._news and bound >= self._tie():
            run.raise_bound(run.pool.cutoff)
        else:
            run.raise_bound(bound)
        if self._error is not None:
            raise self._error
        if state not in (State.kOptimal, State.kInfeasible):
            run.progress()
        return consistent and (self._news or run.proved)

    def _tie(self) -> float:
        """Where no gap is allowed, this is as near as the master's own precision gets."""
        return self.run.pool.best - 3 * tolerances.MASTER * abs(self.run.pool.best)

    def _in_run(self, bound: float) -> float:
        if math.isinf(bound):
            return -math.inf
        bound = bound * self.relaxation.worth
        return bound - tolerances.MASTER * abs(bound)

    def _master(self, tolerance: float) -> highspy.Highs:
        run, relaxation, program = self.run, self.relaxation, self.relaxation.program
        highs = new_highs(
            program.cost, relaxation.lower, relaxation.upper, self._rows(),
            time_limit=max(run.time_left(), 0.0),
            mip_max_nodes=int(max(1, min(run.nodes_left(), 2**31 - 1))),
            mip_rel_gap=run.pool.gap / 4, mip_abs_gap=0.0,
            mip_feasibility_tolerance=tolerance,
            random_seed=run.options.seed % 2**31,
            # With a point in hand, these cost several times what the proof does.
            **{f"mip_heuristic_run_{name}": not run.pool.count for name in _HEURISTICS},
        )  # fmt: skip
        j = relaxation.integers.astype(np.int32)
        highs.changeColsIntegrality(len(j), j, np.ones(len(j), np.uint8))
        highs.changeObjectiveOffset(relaxation.constant / relaxation.worth)
        if run.pool.count:
            best = run.pool.table()[0, 1 + j]
            relaxation.solve(*relaxation.box(best, best))
            if program.z is not None:
                everything = np.arange(len(program.z), dtype=np.int32)
                highs.setSolution(len(everything), everything, program.z)
        return highs

    def _rows(self) -> Rows:
        """The program's rows, relaxed so that none has a coefficient that HiGHS might lose."""
        relaxation, rows = self.relaxation, self.relaxation.program.rows
        owner = np.arange(len(rows.lower)).repeat(rows.lengths)
        small = np.abs(rows.entry) * _RANGE < rows.extremes()[1][owner]
        small &= rows.entry != 0
        entry, j = rows.entry[small], rows.column[small]
        least = entry * np.where(entry > 0, relaxation.lower[j], relaxation.upper[j])
        # Only planes have such coefficients, and they have no lower side.
        upper = rows.upper - np.bincount(owner[small], least, len(rows.lower))
        rows = rows._replace(entry=np.where(small, 0.0, rows.entry), upper=upper)
        return rows.select((rows.lower > -np.inf) | (upper < np.inf))

    def _visit(self, integers: Floats, z: Floats | None = None) -> None:
        if (key := integers.tobytes()) not in self._seen:
            self._seen.add(key)
            self._news = True
            self.relaxation.settle(integers, z)
            self.relaxation.program.pin()

    def _listen(self, event: Any, _: str, out: Any, back: Any, __: None) -> None:
        """An exception must not unwind through HiGHS, so it waits until HiGHS has returned."""
        run, relaxation = self.run, self.relaxation
        try:
            if self._error is None and event == Event.kCallbackMipImprovingSolution:
                z = np.array(out.mip_solution)
                relaxation.offer(z)
                relaxation.cut(z, 1e-7)
                self._visit(z[relaxation.integers].round() + 0.0, z)
            elif self._error is None:
                nodes = max(out.mip_node_count, self._nodes)
                run.count(nodes - self._nodes)
                self._nodes = nodes
                run.report()
                run.check()
        except BaseException as error:
            self._error = error
        if event == Event.kCallbackMipInterrupt:
            back.user_interrupt = self._error is not None
