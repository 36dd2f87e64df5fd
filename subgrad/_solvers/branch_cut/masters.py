"""Outer approximation with HiGHS's own branch and cut as the master.

Its presolve and cuts close gaps that plain branching cannot, but its bounds come without a
certificate. So it is only given well-scaled masters, and is held against every point known.
"""

import contextlib
import math

import highspy
import numpy as np
from highspy import HighsModelStatus as State

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._lp.highs import BackgroundSolve, new_highs, set_options
from subgrad._lp.rows import Rows
from subgrad._solvers.branch_cut.relaxation import LinearRelaxation

#: The widest ratio of coefficients in a row that HiGHS is trusted with.
_RANGE = 1e8
_SEEDS = 9
_HEURISTICS = ("feasibility_jump", "rins", "rens", "root_reduced_cost")
#: The tolerances of HiGHS to be tried, the next when a master brings nothing new.
_FEASIBILITY = (1e-7, 1e-9)


class Refuted(Exception):
    """HiGHS has failed, or one of its bounds has passed a feasible point."""


class Masters:
    def __init__(self, relaxation: LinearRelaxation) -> None:
        self.relaxation, self.run = relaxation, relaxation.run
        self._seen: set[bytes] = set()
        self._nodes, self._news = 0, False

    def solve(self) -> bool:
        """Returns whether it proved the result. If not, the run's bound is a certified one."""
        run, relaxation = self.run, self.relaxation
        least, most = relaxation.linear.extremes()
        if (most > _RANGE * least).any() or run.proof.bound == -math.inf:
            return False
        relaxation.seed(_SEEDS)
        if run.pool.count:
            self._visit(run.pool.table()[0, 1 + relaxation.integers])
        certified, assumed = run.proof.bound, run.proof.assumptions
        for tolerance in _FEASIBILITY:
            stalled = False
            try:
                while not run.proof.proved and self._round(tolerance):
                    run.poll()
                stalled = not run.proof.proved
            except Refuted:
                stalled = True
            finally:
                # A limit may come between a point that refutes HiGHS and the next look at it.
                if stalled or run.proof.bound > self._limit():
                    run.proof.withdraw()
                    run.proof.assume(*assumed)
                    run.proof.raise_bound(certified)
            if run.proof.proved:
                return True
        return False

    def _round(self, tolerance: float) -> bool:
        """Solves a master and cuts off its points. Returns whether that was of any use."""
        run, highs = self.run, self._master(tolerance)
        self._nodes, self._news = 0, False
        self._run(highs)
        if highs.getModelStatus() == State.kInfeasible:
            # Most wrong claims that are known of HiGHS are its presolve's.
            highs.clearSolver()
            set_options(highs, presolve="off", time_limit=max(run.limits.time_left(), 0.0))
            self._run(highs)
        state, info = highs.getModelStatus(), highs.getInfo()
        run.limits.count(max(max(info.mip_node_count, 1) - self._nodes, 0), 1)
        if state == State.kInfeasible:
            bound = math.inf
        elif state in (State.kOptimal, State.kTimeLimit, State.kInterrupt, State.kSolutionLimit):
            bound = self._in_run(info.mip_dual_bound)
        else:
            raise Refuted
        self._raise_bound(bound)
        if state == State.kOptimal and not self._news and bound >= self._tie():
            self._raise_bound(run.pool.cutoff)
        if state not in (State.kOptimal, State.kInfeasible):
            run.poll()
        return self._news or run.proof.proved

    def _limit(self) -> float:
        """The master admits every feasible point, so no bound of it can pass this."""
        pool = self.run.pool
        return pool.best + 10 * tolerances.MIXED_GAP * abs(pool.best) + 1e4 * pool.slack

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
            time_limit=max(run.limits.time_left(), 0.0),
            mip_max_nodes=int(max(1, min(run.limits.nodes_left(), 2**31 - 1))),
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

    def _run(self, highs: highspy.Highs) -> None:
        """Runs HiGHS, and deals with its points and with the limits meanwhile."""
        run, relaxation = self.run, self.relaxation
        with contextlib.closing(BackgroundSolve(highs)) as solve:
            for nodes, z in solve.events():
                run.limits.count(max(nodes - self._nodes, 0))
                self._nodes = max(nodes, self._nodes)
                if z is not None:
                    relaxation.offer(z)
                    relaxation.cut(z, 1e-7)
                    self._visit(z[relaxation.integers].round() + 0.0, z)
                self._raise_bound(self._in_run(solve.bound))
                run.report()
                run.check()

    def _raise_bound(self, bound: float) -> None:
        """Takes a bound of HiGHS, or raises `Refuted` if one of them has passed a known point."""
        proof = self.run.proof
        if not (bound <= self._limit() and proof.bound <= self._limit()):
            raise Refuted
        if bound > proof.bound:
            proof.assume("HiGHS")
            proof.raise_bound(bound)
