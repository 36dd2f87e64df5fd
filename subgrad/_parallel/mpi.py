"""A team of MPI ranks. Only `world` can initialise MPI; importing this module does not.

Every rank runs the same method, and the ranks meet in rounds (see `Round`). A rank that stops, at
a limit or by an exception, goes to the round that ends the solve. The others find that out in
their next round at the latest, and follow.
"""

import math
import operator
import signal
import socket
import threading
from collections.abc import Callable, Sequence
from time import monotonic
from typing import TYPE_CHECKING, Any, TypeVar

from subgrad._base.arrays import Floats
from subgrad._base.errors import Halt
from subgrad._checkpoint import identity
from subgrad._parallel import cores
from subgrad._parallel.executor import Executor
from subgrad._parallel.failures import Failure, least
from subgrad._parallel.link import LEAVING, LEFT, Link
from subgrad._parallel.schedule import points_of
from subgrad._parallel.search import Search, caught
from subgrad._parallel.steal import Stealing
from subgrad._parallel.workers import Make, ThreadWorkers
from subgrad._search.search import refill
from subgrad._solvers.paper.algorithm_2 import Multiway
from subgrad.model.result import Result

if TYPE_CHECKING:
    from subgrad._run.run import Run

T = TypeVar("T")
U = TypeVar("U")

#: Seconds between two looks for an alarm while a rank computes.
LISTEN_INTERVAL = 0.02

_SAME_OPTIONS = ("method", "lifting", "gap", "solutions", "schedule", "seed")
_VERDICT = ("bound", "method", "nodes", "nit", "history", "doubt", "proof", "unbounded", "notes")


def world() -> Any:
    """``MPI.COMM_WORLD``, which initialises MPI."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:  # the latter: mpi4py without an MPI library
        raise ImportError(
            "MPI is not installed: pip install 'subgrad[mpi]', or mpi4py alone where there is an "
            f"MPI library already ({str(error).splitlines()[0]})"
        ) from error
    return MPI.COMM_WORLD


def executor_for(comm: Any) -> Executor:
    """The team of the option ``comm``. What is no communicator is left to the option's check."""
    if not hasattr(comm, "Get_rank"):
        return Executor()
    if not comm:
        raise ValueError("comm is MPI.COMM_NULL: this rank is not part of the communicator")
    if comm.Is_inter():
        raise ValueError("comm is an intercommunicator; Merge() makes one group of it")
    return MpiExecutor(comm) if comm.Get_size() > 1 else Executor()


class MpiExecutor(Executor):
    def __init__(self, comm: Any) -> None:
        super().__init__()
        self.rank, self.size = comm.Get_rank(), comm.Get_size()
        self._comm = comm
        self._thread = threading.get_ident()
        self._next_look = math.inf

    def start(self, prepare: Callable[[], "Run"]) -> "Run":
        self.signals.catch(signal.SIGINT, self._cleanup)
        self.link = Link(self._comm)
        self._cleanup.callback(self.link.close)
        prepared: list[Run] = []

        def describe() -> tuple[dict[str, Any], Floats, Any]:
            prepared.append(run := prepare())
            terms = {name: getattr(run.options, name) for name in _SAME_OPTIONS}
            terms = {
                "problems": identity.problem_digest(run.problem),
                "x0": identity.digest([run.problem.x0]),
                "checkpoint": run.options.checkpoint is None,
            } | terms
            return terms, identity.samples(run), (socket.gethostname(), cores.affinity())

        described = self._together("start", describe)
        terms, samples, _ = described[0]
        for rank, (other, values, _) in enumerate(described):
            names = [name for name in terms if terms[name] != other[name]]
            if names or not identity.alike(samples, values):
                name = names[0] if names else "functions"
                raise ValueError(f"ranks 0 and {rank} were given different {_plural(name)}")
        neighbours = sum(place == described[self.rank][2] for *_, place in described)
        self.link.crowd = neighbours / cores.usable()
        self._cleanup.enter_context(cores.blas_limit(max(cores.usable() // neighbours, 1)))
        [run] = prepared
        if run.options.checkpoint is not None:
            self._resume(run, run.options.checkpoint, samples)
        self._next_look = 0.0
        return run

    def finish(self, run: "Run", error: BaseException | None) -> Result:
        if error is not None or run.halted is not None:
            self.link.alert(run.halted or LEFT)
        self._agree_on_end(run, error or self.link.deferred)
        return self._together("result", lambda: self._result(run))[0]  # type: ignore[return-value]

    def check(self) -> None:
        link = self.link
        if monotonic() >= self._next_look and threading.get_ident() == self._thread:
            self._next_look = monotonic() + LISTEN_INTERVAL
            self.signals.shielded(link.pump)
            if self.signals.reason is not None:
                self.signals.shielded(link.alert, self.signals.reason)
        if link.deferred is not None:
            raise link.deferred
        if link.alarm is not None and self._next_look < math.inf:
            raise Halt(link.alarm)
        super().check()

    def gather(self, value: T) -> list[T]:
        return [value] if self._in_task else self._together("gather", lambda: value)

    def once(self, run: "Run", compute: Callable[[], T]) -> T:
        if self._in_task:
            return compute()
        [(value, points, bound)] = self.map(
            lambda *_: (compute(), points_of(run.pool), run.bound), [None]
        )
        run.raise_bound(bound)
        refill(run.pool, sorted(points | points_of(run.pool)))
        return value

    def map(self, task: Callable[[T, int], U], items: Sequence[T], threads: int = 1) -> list[U]:
        local = super().map
        if self._in_task:
            return local(task, items)
        own = [items[k] for k in range(self.rank, len(items), self.size)]
        parts = self._together(f"{len(items)} tasks", lambda: local(task, own, threads))
        return [parts[k % self.size][k // self.size] for k in range(len(items))]

    def _explore(self, run: "Run", name: str, make: Make, box: tuple[Floats, Floats]) -> None:
        multiway = run.options.schedule == "multiway"
        workers = ThreadWorkers(run, make, self.signals, alone=multiway)
        search = Search(run, workers, name, box, self._checkpoint)
        # Nodes may only travel between ranks that mean the same by them.
        meaning = [
            identity.problem_digest(run.problem) if run.parent else None,
            workers.worker.width,
        ]
        label = f"the search of {name} {identity.digest(meaning + identity.state(run))[:16]}"
        (Multiway if multiway else Stealing)(search, self.link).solve(label)

    def _first(self, action: Callable[[], T]) -> T:
        return self._together("first", action if self.rank == 0 else _nothing)[0]

    def _together(self, label: str, action: Callable[[], T]) -> list[T]:
        """What ``action`` returns on each rank; or else raises on all what it raised on one."""
        return self.signals.shielded(self._meet, label, action)

    def _meet(self, label: str, action: Callable[[], T]) -> list[T]:
        values: dict[int, T] = {}
        error = caught(lambda: values.update({self.rank: action()}))
        own = values, Failure.of(error, self.rank)
        values, failures = self.link.reduce(label, own, _join)
        if failures:
            raise failures[0].exception(self.rank, error)
        return [values[rank] for rank in range(self.size)]

    def _agree_on_end(self, run: "Run", error: BaseException | None) -> None:
        """Gives every rank the same points and verdict, and writes the checkpoint."""
        # A rank that came to the end knows best. Otherwise the weakest bound is the safe one.
        order = run.halted is not None, run.bound, self.rank
        verdict = {name: getattr(run, name) for name in _VERDICT}
        nfev = sum(model.objective.nfev for model in run.models)
        njev = sum(model.objective.njev for model in run.models)
        own = (
            (order, verdict, run.pool.step, run.pool.slack),
            (run.halted in (None, LEFT), run.halted or LEFT),
            points_of(run.pool),
            run.nfev + nfev,
            run.njev + njev,
            Failure.of(error, self.rank),
        )
        while True:
            try:
                total = self.link.reduce(LEAVING, own, _conclude)
                break
            except Halt:
                continue  # the others have only now learned of it
        (order, verdict, step, slack), (_, reason), points, run.nfev, run.njev, failures = total
        vars(run).update(verdict, halted=reason if order[0] else None)
        run.nfev, run.njev = run.nfev - nfev, run.njev - njev
        run.pool.set_tie_tolerance(step, slack)
        refill(run.pool, sorted(points))
        if failures:
            super().finish(run, failures[0].exception(self.rank, error))

    def _result(self, run: "Run") -> Result | None:
        result = super().finish(run, None)
        return result if self.rank == 0 else None


def _nothing() -> Any:
    return None


def _plural(name: str) -> str:
    return name if name in ("problems", "functions") else f"values of {name}"


def _join(first: tuple[Any, Any], second: tuple[Any, Any]) -> tuple[Any, Any]:
    return first[0] | second[0], least(first[1], second[1])


def _conclude(first: tuple[Any, ...], second: tuple[Any, ...]) -> tuple[Any, ...]:
    rules: list[Any] = [min, min, operator.or_, operator.add, operator.add, least]
    return tuple(rule(a, b) for rule, a, b in zip(rules, first, second, strict=True))
