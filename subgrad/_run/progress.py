"""What the user sees of a solve: the history, the log, the callback and the result."""

import math
from time import monotonic
from typing import Any

import numpy as np

from subgrad._base.arrays import Floats
from subgrad._base.errors import Halt
from subgrad._base.text import gap_text
from subgrad._run.limits import ASKED_TO_STOP, IMPATIENT, STOPPED_BY, Limits
from subgrad._run.proof import Proof
from subgrad.model.options import Options
from subgrad.model.problem import Problem
from subgrad.model.result import ASSUMPTIONS, Result, Status, relative_gap

REPORT_INTERVAL = 0.1
#: Seconds between two lines of the log while no better point is found.
QUIET_SECONDS = 1.0
HISTORY_LENGTH = 1000


class Progress:
    """Reads the proof of the stated problem, and reports it in the user's sense and units."""

    method = "tree"
    #: Whether the history lists the iterates of Algorithm 1 in place of the incumbents.
    iterative = False

    _reported = _withdrawals = 0
    _printed = 0.0

    def __init__(
        self, problem: Problem, proof: Proof, limits: Limits, options: Options, *, prints: bool
    ) -> None:
        self._problem, self._proof, self._limits = problem, proof, limits
        self._callback, self._verbose = options.callback, options.verbose and prints
        self._cutoff = options.cutoff
        self._next_report = limits.started + REPORT_INTERVAL
        self.history: list[dict[str, Any]] = []
        #: Remarks that are added to the message.
        self.notes: list[str] = []
        if self._verbose:
            print(
                f"{'time':>9} {'nit':>9} {'nodes':>13} {'incumbent':>17} {'bound':>17} {'gap':>9}"
            )

    def note(self, remark: str) -> None:
        if remark not in self.notes:
            self.notes.append(remark)
            if self._verbose:
                print(remark, flush=True)

    def record(self, x: Floats | None, value: float) -> None:
        """Adds an iterate to the history."""
        problem, pool = self._problem, self._proof.pool
        best = pool.best if pool.best < pool.wanted else math.inf
        self._append(x, problem.to_user(value), problem.to_user(best), self.bound())

    def report(self, *, final: bool = False) -> None:
        """Tells the history, the log and the callback of a new point, an iterate or time passed."""
        pool = self._proof.pool
        news = pool.version if self._cutoff is None or pool.best < pool.wanted else 0
        news += self._limits.nit if self.iterative else 0
        improved = news != self._reported
        if not (improved or final or monotonic() >= self._next_report):
            return
        self._reported, self._next_report = news, monotonic() + REPORT_INTERVAL
        if not self.iterative:
            self._record_incumbent()
        if not self._verbose and self._callback is None:
            return
        result = self.result(final=final)
        if self._verbose and (improved or final or result.time >= self._printed + QUIET_SECONDS):
            self._print(result, final=final)
        if self._callback is not None and (improved or not final):
            try:
                self._callback(result)
            except StopIteration:
                if not final:
                    raise Halt(ASKED_TO_STOP) from None

    def account_for_missing_values(self) -> None:
        """Notes that ``fun`` had no value somewhere, or raises if it had none anywhere."""
        problem, limits = self._problem, self._limits
        seen = getattr(problem.objective, "seen", {})
        if "no value" not in seen:
            return
        value, x = seen["no value"]
        x = x if problem.catalogue is None else problem.catalogue.coding(x)
        found = f"fun returned {'NaN' if math.isnan(value) else value} at x = {x}"
        searched = limits.halted is None or limits.evaluations()[0] >= 100
        if searched and not ("value" in seen or self._proof.pool.count):
            raise ValueError(f"{found}, and had no value at any other point that was tried")
        self.notes.append(f"{found}; such points count as infeasible")

    def bound(self) -> float:
        """The user's bound: on all feasible points, the best one included."""
        problem, proof, pool = self._problem, self._proof, self._proof.pool
        if self._withdrawals != proof.withdrawals:
            self._withdrawals = proof.withdrawals
            # Results that were given out share the old entries.
            void = problem.to_user(-math.inf)
            self.history = [entry | {"bound": void} for entry in self.history]
        best = pool.best
        bound = -math.inf if proof.unbounded else min(proof.unlisted_bound, best)
        if pool.k > 1 and pool.count and not problem.pure:
            # The best point's own continuous problem is closed only to the gap.
            bound = min(bound, best - max(pool.gap * abs(best), pool.slack))
        if problem.objective._squared and problem.sign > 0:
            bound = max(bound, 0.0)
        return problem.to_user(bound)

    def result(self, *, final: bool = True) -> Result:
        problem, limits, proof = self._problem, self._limits, self._proof
        solutions: list[tuple[np.ndarray, float]] = [
            (problem.point_to_user(row[1:]), problem.to_user(float(row[0])))
            for row in self._points()
        ]
        status, message = self._status(final)
        x, fun = solutions[0] if solutions else (None, problem.to_user(math.inf))
        bound = self.bound()
        # Without a bound nothing is claimed, so nothing is assumed.
        assumptions = proof.assumptions if problem.sign * bound > -math.inf else ()
        nfev, njev = limits.evaluations()
        return Result(
            x=None if x is None else x.copy(),
            fun=fun,
            bound=bound,
            gap=relative_gap(fun, bound),
            status=status,
            success=status == Status.OPTIMAL,
            message="; ".join([message, *map(ASSUMPTIONS.__getitem__, assumptions), *self.notes]),
            stopped_by=STOPPED_BY.get(limits.halted or "") if status == Status.LIMIT else None,
            assumptions=assumptions,
            method=self.method,
            nit=limits.nit,
            nfev=nfev,
            njev=njev,
            nodes=limits.nodes,
            time=monotonic() - limits.started,
            solutions=solutions,
            history=list(self.history),
        )

    def _points(self) -> Floats:
        """The rows of the pool that beat the user's cutoff."""
        table = self._proof.pool.table()
        return table if self._cutoff is None else table[table[:, 0] < self._proof.pool.wanted]

    def _status(self, final: bool) -> tuple[Status, str]:
        proof = self._proof
        if not final:
            return Status.LIMIT, "the search is still running"
        if proof.unbounded:
            return Status.UNBOUNDED, "unbounded: the objective improves without end"
        if proof.proved:
            if proof.pool.best < proof.pool.wanted:
                return Status.OPTIMAL, proof.argument
            if self._cutoff is not None:
                reason = f"no feasible point is better than the cutoff, {self._cutoff}"
                return Status.INFEASIBLE, f"infeasible: {reason}"
            return Status.INFEASIBLE, "infeasible: no integer point satisfies the constraints"
        if self._limits.halted == IMPATIENT:
            return Status.UNPROVEN, f"not proved: {IMPATIENT}"
        if self._limits.halted is not None:
            return Status.LIMIT, f"stopped: {self._limits.halted}"
        reason = proof.unproven_reason or "the bound did not close the gap"
        return Status.UNPROVEN, f"not proved: {reason}"

    def _record_incumbent(self) -> None:
        bound, best = self.bound(), self._points()
        fun = self._problem.to_user(float(best[0, 0]) if len(best) else math.inf)
        if self.history and (self.history[-1]["fun"], self.history[-1]["bound"]) == (fun, bound):
            return
        if len(self.history) >= HISTORY_LENGTH:
            del self.history[1:-1:2]
        self._append(best[0, 1:] if len(best) else None, fun, fun, bound)

    def _append(self, x: Floats | None, value: float, fun: float, bound: float) -> None:
        limits = self._limits
        self.history.append(
            {
                "time": monotonic() - limits.started,
                "nit": limits.nit,
                "nodes": limits.nodes,
                "x": None if x is None else self._problem.point_to_user(x),
                "value": value,
                "fun": fun,
                "bound": bound,
            }
        )

    def _print(self, result: Result, *, final: bool) -> None:
        self._printed = result.time
        print(
            f"{result.time:9.3f} {result.nit:9d} {result.nodes:13d} {result.fun:17.10g} "
            f"{result.bound:17.10g} {gap_text(result.gap):>9}",
            flush=True,
        )
        if final:
            print(f"{result.message} (method {result.method})", flush=True)
