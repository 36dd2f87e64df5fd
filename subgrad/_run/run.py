"""What a solver is given: a problem, and the parts of the solve that it belongs to."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, Protocol, TypeVar

import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._run.lazy import Lazy
from subgrad._run.limits import Limits
from subgrad._run.progress import REPORT_INTERVAL, Progress
from subgrad._run.proof import Proof
from subgrad._search.lazy import LazyBounder
from subgrad._search.pool import Pool
from subgrad._search.search import Bounder, Worker
from subgrad.model.compiled import Model
from subgrad.model.options import Options
from subgrad.model.problem import Problem
from subgrad.model.reformulation import Reformulation

T = TypeVar("T")
U = TypeVar("U")

Box = tuple[Floats, Floats]
MakeBounder = Callable[[Model], Bounder]
#: What a thread makes of an item; and a function that gives that for many, from all threads.
Task = Callable[[Any, int], Any]
Spread = Callable[[Sequence[Any]], list[Any]]
#: Solves the run's problem, or returns False to decline it.
Solve = Callable[["Run"], bool | None]


class Executor(Protocol):
    """The threads and ranks that share a solve.

    With several ranks ``once``, ``lead``, ``map``, ``gather`` and ``explore`` are collective, and
    raise on all ranks what they raise on one. Called within one another they involve no other rank.
    """

    rank: int
    size: int

    def check(self) -> None:
        """Raises `Halt` if a signal came or another rank has stopped."""

    def once(self, run: "Run", compute: Callable[[], T]) -> T:
        """What ``compute`` returns on rank 0. The points and bound that it finds reach all."""

    def lead(self, run: "Run", compute: Callable[[Spread], T], task: Task, threads: int = 1) -> T:
        """As `once`, but ``compute`` gets a function that maps ``task`` as `map` does.

        Only its items and results travel, so the other ranks need know nothing of the steps.
        """

    def map(self, task: Callable[[T, int], U], items: Sequence[T], threads: int = 1) -> list[U]:
        """``task(item, thread)`` for each item, spread over the ranks and ``threads`` in each."""

    def threads(self, run: "Run") -> int:
        """How many threads this process may use."""

    def gather(self, value: T) -> list[T]:
        """On rank 0 the values of the other ranks, and elsewhere nothing."""

    def explore(
        self, run: "Run", tag: str, make: MakeBounder, box: Box, nodes: Floats | None, serial: bool
    ) -> None:
        """See `Run.search`."""

    def adopt(self, run: "Run") -> None:
        """Gives a new run the state that the checkpoint holds for it."""

    def save(self, run: "Run") -> None:
        """Writes the checkpoint, if there is one and it is due. Iterative solvers call it."""


class Run:
    """A solver offers points to ``proof``, raises its bound, and returns."""

    #: The run that started this one and, unless this is a subproblem, how their forms relate.
    parent: "Run | None" = None
    form: Reformulation | None = None
    #: The tags of its searches whose open nodes outlast new lazy rows.
    lasting: tuple[str, ...] = ()

    def __init__(
        self,
        problem: Problem,
        options: Options,
        executor: Executor,
        limits: Limits,
        dispatch: Solve,
        progress: Progress | None = None,
    ) -> None:
        self.problem, self.options, self.executor, self.limits = problem, options, executor, limits
        #: Picks a solver for a subproblem, and runs it.
        self.dispatch = dispatch
        self.check = limits.check
        self.model = self.new_model()
        self.pool = Pool(problem.discrete, options.solutions, self.default_gap(problem))
        self.proof = Proof(self.model, self.pool)
        self.progress = progress or Progress(
            problem, self.proof, limits, options, prints=executor.rank == 0
        )
        #: Arrays that a checkpoint keeps, and gives back on resuming.
        self.state: dict[str, np.ndarray] = {}
        #: Data that a solver may keep for the next solve of a `Solver`.
        self.cache: dict[str, Any] = {}

    @property
    def lazy(self) -> Lazy | None:
        """The user's ``lazy``, unless this is a subproblem."""
        return self.parent.lazy if self.parent and self.form else self.proof.lazy

    def forms(self) -> list[Reformulation] | None:
        """The forms that lead from the stated problem to this one; None in a subproblem."""
        if self.parent is None:
            return []
        before = self.parent.forms()
        return None if before is None or self.form is None else [*before, self.form]

    def restate(self, problem: Problem) -> None:
        """Puts in the stated problem's place one that has further rows."""
        self.close()
        self.limits.forget_models()
        self.problem, self.state = problem, {}
        self.model = self.new_model()
        self.proof.restate(self.model)

    def despite_refusals(self) -> AbstractContextManager[None]:
        """Meanwhile a point that ``lazy`` refuses is merely infeasible, and nothing is raised."""
        return nullcontext() if self.lazy is None else self.lazy.patiently()

    def default_gap(self, problem: Problem, share: float = 1.0) -> float:
        """The relative gap of the oracle's values for this share of the one that is asked for."""
        gap = self.options.gap
        if gap is None:
            gap = 0.0 if problem.pure or problem.discrete.all() else tolerances.MIXED_GAP
        gap *= share
        if problem.objective._squared:
            gap = 1 - (1 - min(gap, 1.0)) ** 2 if problem.sign > 0 else gap * (2 + gap)
        # A little inside the gap, so that rounding cannot put the reported one above it.
        return gap * (1 - 1e-6)

    def new_model(self) -> Model:
        """A view of the problem for one thread; its evaluations are counted."""
        model = Model(self.problem)
        model.watch(self.check)
        self.limits.models.append(model)
        return model

    def close(self) -> None:
        """Breaks the cycle through the oracles, so that the memory is freed at once."""
        for model in self.limits.models:
            model.watch(None)

    @contextmanager
    def subproblem(
        self, problem: Problem, *, same_function: bool = False, **options: Any
    ) -> Iterator["Run"]:
        """A quiet run on another problem, whose proof says nothing of this one.

        Its nodes count here too, and so do its evaluations if it has the ``same_function``.
        """
        quiet = {"callback": None, "verbose": False, "checkpoint": None, "maxiter": math.inf}
        fresh = {"maxfev": math.inf, "method": "auto", "gap": None, "solutions": 1}
        unasked = {"cutoff": None, "abs_gap": 0.0, "lazy": None}
        changes: dict[str, Any] = quiet | fresh | unasked
        changes |= {"node_limit": self.limits.nodes_left()} | options
        changed = dataclasses.replace(self.options, **changes)
        limits = Limits(changed, self.limits.started, self.executor.check, self.limits)
        child = Run(problem, changed, self.executor, limits, self.dispatch)
        child.parent = self
        self.executor.adopt(child)
        try:
            yield child
        finally:
            child.close()
            if same_function:
                self.limits.add_evaluations(*limits.evaluations())

    def reformulate(
        self, form: Reformulation, solve: Solve, gap: float, solutions: int | None = None
    ) -> bool:
        """Solves the problem through another form of it. False if ``solve`` declines that."""
        options = dataclasses.replace(self.options, solutions=solutions or self.options.solutions)
        child = Run(form.problem, options, self.executor, self.limits, self.dispatch, self.progress)
        child.parent, child.form = self, form
        child.proof.set_ties(gap=gap)
        child.proof.link(self.proof, form)
        declined = False
        try:
            if self.proof.known is not None:
                child.proof.known = self.proof.known.carried(form, child.model)
            self.executor.adopt(child)
            declined = solve(child) is False
        finally:
            if not declined:
                child.proof.conclude()
            child.proof.unlink()
        return not declined

    def record(self, x: Floats | None, value: float) -> None:
        """Adds an iterate to the history, in the stated problem's variables."""
        if self.parent is not None and self.form is not None:
            point = x if x is None else next(iter(self.form.postsolve(x)))
            self.parent.record(point, self.form.original_value(value))
        else:
            self.progress.record(x, value)

    def report(self) -> None:
        """Tells the callback and the log of the stated problem's progress, when that is due."""
        if self.parent is None:
            self.progress.report()
        else:
            self.parent.report()

    def poll(self) -> None:
        """Reports, then raises `Halt` at any limit unless the proof is complete."""
        self.report()
        if not self.proof.proved:
            self.limits.enforce()

    def once(self, compute: Callable[[], T]) -> T:
        """A result that steers the solve. One rank computes it, since processors round unalike."""
        return self.executor.once(self, compute)

    def agree(self, name: str, compute: Callable[[], np.ndarray]) -> np.ndarray:
        """An array that gives nodes their meaning, the same on all ranks and after a resume."""
        if name not in self.state:
            self.state[name] = self.once(compute)
        return self.state[name]

    def search(
        self,
        tag: str,
        make: MakeBounder,
        box: Box,
        locate: Callable[[Floats], Floats] | None = None,
        *,
        serial: bool = False,
        nodes: Floats | None = None,
        lasting: bool = False,
        takes_rows: bool = False,
    ) -> None:
        """Searches ``box`` to the end, or raises `Halt`. Either way the bound is raised.

        ``make`` builds a bounder for each thread, of which a ``serial`` search has one. ``tag``
        names the search in checkpoints; change it only if its nodes change their meaning. Where
        the boxes are not in the problem's own coordinates, ``locate`` finds those of a point.
        Where the search has been begun, rank 0's ``nodes`` are what is left of the box. Under MPI
        the call is collective. `search.pxd` explains ``lasting`` and ``takes_rows``.
        """
        if self.proof.known is not None:
            make = self.proof.known.checked(make, locate)
        if lasting:
            self.lasting += (tag,)
        lazy, forms = self.lazy, self.forms() or []
        if not (lazy and takes_rows and lazy.plain and all(form.carries_rows for form in forms)):
            self.executor.explore(self, tag, make, box, nodes, serial)
            return

        def fed(model: Model) -> Bounder:
            return LazyBounder(make(model), lazy.log, lazy.built)

        with lazy.patiently():
            self.executor.explore(self, tag, fed, box, nodes, serial)

    def scout(self, bounder: Bounder, box: Box, nodes: float, pool: Pool | None = None) -> float:
        """Searches ``box`` on this thread alone, for points or for a side question.

        It ends after ``nodes`` nodes, leaves the proof's bound alone, and returns the least bound
        of what it has not decided.
        """
        worker = Worker(bounder, pool or self.pool, self.check)
        worker.add(bounder.node(*box))
        while worker.count and worker.nodes < nodes:
            self.check()
            worker.run(REPORT_INTERVAL, nodes - worker.nodes)
        return worker.bound()
