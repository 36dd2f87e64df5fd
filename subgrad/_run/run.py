"""The state of one solve: limits, incumbents, bound, progress reports and the result."""

import dataclasses
import math
from collections.abc import Callable
from time import monotonic
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._base.errors import Halt
from subgrad._parallel.executor import Executor
from subgrad._run import debug
from subgrad._run.progress import Log
from subgrad._search.pool import Pool
from subgrad._search.search import Bounder, Worker
from subgrad.model.compiled import Model
from subgrad.model.options import Options
from subgrad.model.problem import Problem
from subgrad.model.result import Result, Status, relative_gap

REPORT_INTERVAL = 0.1
HISTORY_LENGTH = 1000


class Run:
    """One solve. A method offers points, raises the bound and returns; `result` draws the status.

    All values are in the units of the objective's oracle: minimised, and squared for a 2-norm.
    The result is OPTIMAL or INFEASIBLE only if ``bound`` has reached the pool's cutoff.
    """

    def __init__(
        self,
        problem: Problem,
        options: Options,
        team: Executor,
        started: float,
        parent: "Run | None" = None,
    ) -> None:
        self.problem, self.options, self.team, self.parent = problem, options, team, parent
        self.started = started
        self.deadline = started + options.time_limit
        self.models: list[Model] = []
        self.model = self.new_model()
        gap = options.gap
        if gap is None:
            gap = 0.0 if self.model.pure else tolerances.MIXED_GAP
        if problem.objective._squared:
            gap = 1 - (1 - min(gap, 1.0)) ** 2 if problem.sign > 0 else gap * (2 + gap)
        # A little inside the gap, so that rounding cannot put the reported one above it.
        self.pool = Pool(problem.integer, options.solutions, gap * (1 - 1e-6))

        self.method = "tree"
        #: A lower bound on every feasible point that is neither in the pool nor pruned.
        self.bound = -math.inf
        self.nodes = self.nit = 0
        #: Evaluations made outside ``models``: in child runs, or on other ranks.
        self.nfev = self.njev = 0
        self.history: list[dict[str, Any]] = []
        #: Whether the method writes ``history`` itself and counts its own iterations.
        self.iterative = False
        #: Arrays that a checkpoint keeps, and gives back on resuming.
        self.state: dict[str, np.ndarray] = {}
        #: Data that a method may keep for the next solve of a `Solver`.
        self.cache: dict[str, Any] = {}

        #: Why a limit ended the solve; why there is no proof; how the proof ended.
        self.halted: str | None = None
        self.doubt: str | None = None
        self.proof = "optimal: the bound meets the best point"
        self.unbounded = False
        #: Caveats, added to the message.
        self.notes: list[str] = []

        self._log = Log() if options.verbose and team.rank == 0 else None
        self._reported = 0
        self._next_report = started + REPORT_INTERVAL
        if parent is not None:
            team.adopt(self)

    def new_model(self) -> Model:
        """A view of the problem for one thread; its evaluations are counted."""
        model = Model(self.problem)
        model.watch(self.check)
        self.models.append(model)
        return model

    def child(self, problem: Problem, **options: Any) -> "Run":
        """A quiet solve of a subproblem on the same team, within this run's limits.

        Its nodes count here too, and a `Halt` passes through it.
        """
        quiet = {"callback": None, "verbose": False, "checkpoint": None, "maxiter": math.inf}
        fresh = {"method": "auto", "gap": None, "solutions": 1, "node_limit": self.nodes_left()}
        changes: dict[str, Any] = quiet | fresh | options
        changed = dataclasses.replace(self.options, **changes)
        return Run(problem, changed, self.team, self.started, self)

    def close(self) -> None:
        """Breaks the cycle through the oracles, so that the memory is freed at once."""
        for model in self.models:
            model.watch(None)

    def offer(self, x: ArrayLike) -> bool:
        """Checks and evaluates a point, and returns whether the pool kept it."""
        return self.model.is_feasible(x) and self.pool.add(x, self.model.objective.value(x))

    def raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, bound)

    @property
    def proved(self) -> bool:
        return self.bound >= self.pool.cutoff

    def count(self, nodes: int, nit: int = 0) -> None:
        self.nodes += nodes
        if not self.iterative:
            self.nit += nit
        if self.parent is not None:
            self.parent.count(nodes)

    def nodes_left(self) -> float:
        return self.options.node_limit - self.nodes

    def time_left(self) -> float:
        return self.deadline - monotonic()

    def check(self) -> None:
        """Raises `Halt` when time is up or a signal came. Cheap, and safe on any thread."""
        if monotonic() >= self.deadline:
            raise Halt("the time limit was reached")
        self.team.check()

    def progress(self) -> None:
        """Reports to the callback and the log when due, then raises `Halt` at any limit."""
        self.report()
        if self.proved:
            return
        self.check()
        if self.nodes >= self.options.node_limit:
            raise Halt("the node limit was reached")
        if self.nit >= self.options.maxiter:
            raise Halt("the iteration limit was reached")

    def agree(self, name: str, compute: Callable[[], np.ndarray]) -> np.ndarray:
        """An array that gives nodes their meaning, the same on all ranks and after a resume."""
        if name not in self.state:
            self.state[name] = self.team.once(self, compute)
        return self.state[name]

    def search(
        self,
        name: str,
        make: Callable[[Model], Bounder],
        box: tuple[Floats, Floats],
        locate: Callable[[Floats], Floats] | None = None,
    ) -> None:
        """Searches ``box`` to the end, or raises `Halt`. Either way ``bound`` is raised.

        ``make`` builds a bounder for each thread. ``name`` identifies the coordinates of the
        boxes in a checkpoint; where they are not the problem's own, ``locate`` finds those of a
        point. Under MPI the call is collective.
        """
        self.team.explore(self, name, debug.checked(self, make, locate), box)

    def scout(
        self,
        bounder: Bounder,
        box: tuple[Floats, Floats],
        nodes: float,
        pool: Pool | None = None,
    ) -> float:
        """Searches ``box`` on this thread alone, for points or for a side question.

        It ends after ``nodes`` nodes, leaves ``bound`` alone, and returns the least bound of what
        it has not decided.
        """
        worker = Worker(bounder, pool or self.pool, self.check)
        worker.add(bounder.node(*box))
        while worker.count and worker.nodes < nodes:
            self.check()
            worker.run(REPORT_INTERVAL, nodes - worker.nodes)
        return worker.bound()

    def retract(self) -> None:
        """Takes back all bounds, because the assumption behind them has turned out false."""
        self.bound, self.doubt = -math.inf, None
        self.pool.set_tie_tolerance()
        for entry in self.history:
            entry["bound"] = self.problem.to_user(-math.inf)

    def record(self, x: Floats | None, value: float) -> None:
        """Adds an entry to the history."""
        self.history.append(
            {
                "time": monotonic() - self.started,
                "nit": self.nit,
                "nodes": self.nodes,
                "x": None if x is None else self._to_user(x),
                "value": self.problem.to_user(value),
                "fun": self.problem.to_user(self.pool.best),
                "bound": self._user_bound(),
            }
        )

    def report(self, *, final: bool = False) -> None:
        """Tells the history, the log and the callback of a new point, an iterate or time passed."""
        if self.parent is not None:
            self.parent.report()
            return
        news = self.pool.version + (self.nit if self.iterative else 0)
        improved = news != self._reported
        if not (improved or final or monotonic() >= self._next_report):
            return
        self._reported, self._next_report = news, monotonic() + REPORT_INTERVAL
        if not self.iterative:
            self._record_incumbent()
        if self._log is None and self.options.callback is None:
            return
        result = self.result(final=final)
        if self._log is not None:
            self._log.write(result, improved=improved, final=final)
        if self.options.callback is not None and (improved or not final):
            try:
                self.options.callback(result)
            except StopIteration:
                if not final:
                    raise Halt("the callback asked to stop") from None

    def result(self, *, final: bool = True) -> Result:
        to_user = self.problem.to_user
        solutions = [(self._to_user(row[1:]), to_user(float(row[0]))) for row in self.pool.table()]
        status, message = self._status(final)
        x, fun = solutions[0] if solutions else (None, to_user(math.inf))
        bound = self._user_bound()
        return Result(
            x=None if x is None else x.copy(),
            fun=fun,
            bound=bound,
            gap=relative_gap(fun, bound),
            status=status,
            success=status == Status.OPTIMAL,
            message="; ".join([message, *self.notes]),
            method=self.method,
            nit=self.nit,
            nfev=self.nfev + sum(model.objective.nfev for model in self.models),
            njev=self.njev + sum(model.objective.njev for model in self.models),
            nodes=self.nodes,
            time=monotonic() - self.started,
            solutions=solutions,
            history=list(self.history),
        )

    def _status(self, final: bool) -> tuple[Status, str]:
        if not final:
            return Status.LIMIT, "the search is still running"
        if self.unbounded:
            return Status.UNBOUNDED, "unbounded: the objective improves without end"
        if self.proved:
            if self.pool.count:
                return Status.OPTIMAL, self.proof
            return Status.INFEASIBLE, "infeasible: no integer point satisfies the constraints"
        if self.halted is not None:
            return Status.LIMIT, f"stopped: {self.halted}"
        return Status.UNPROVEN, f"not proved: {self.doubt or 'the bound did not close the gap'}"

    def _user_bound(self) -> float:
        best = self.pool.best
        bound = min(self.pool.floor, best)
        if not self.model.pure and self.pool.k > 1 and self.pool.count:
            # The best point's own continuous problem is closed only to the gap.
            bound = min(bound, best - max(self.pool.gap * abs(best), self.pool.slack))
        if self.unbounded:
            bound = -math.inf
        elif not self.proved:
            bound = min(bound, self.bound)
        if self.problem.objective._squared and self.problem.sign > 0:
            bound = max(bound, 0.0)
        return self.problem.to_user(bound)

    def _to_user(self, x: Floats) -> np.ndarray:
        if self.problem.restore is not None:
            return self.problem.restore(x)
        return x.astype(np.int64) if self.model.pure else x + 0.0

    def _record_incumbent(self) -> None:
        best = self.pool.best
        if self.history:
            last = self.history[-1]
            if (last["fun"], last["bound"]) == (self.problem.to_user(best), self._user_bound()):
                return
            if len(self.history) >= HISTORY_LENGTH:
                del self.history[1:-1:2]
        self.record(self.pool.table()[0, 1:] if self.pool.count else None, best)
