"""The executor of MPI ranks. Only `world` initialises MPI; importing this module does not.

Every rank runs the same solver, and the ranks meet in rounds (see `Round`). A rank that stops, at
a limit or by an exception, goes to the round that ends the solve. The others find that out in
their next round at the latest, and follow.
"""

import math
import pickle
import signal
import socket
import threading
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from operator import add, or_
from time import monotonic
from typing import Any, TypeVar

from subgrad._base.arrays import Floats
from subgrad._base.errors import Halt, Refused
from subgrad._checkpoint import identity
from subgrad._checkpoint.checkpoint import Migration
from subgrad._parallel import cores
from subgrad._parallel.errands import Errands
from subgrad._parallel.executor import ThreadExecutor
from subgrad._parallel.failures import Failure, least
from subgrad._parallel.link import LEAVING, LEFT, Link, Serve, fieldwise
from subgrad._parallel.schedule import Points, Schedule, agree_on, points_of, take_in
from subgrad._parallel.search import Search, caught
from subgrad._parallel.workers import ThreadWorkers
from subgrad._run.lazy import Lazy
from subgrad._run.run import Box, MakeBounder, Run, Spread, Task
from subgrad.model.result import Result

T = TypeVar("T")
U = TypeVar("U")

#: Seconds between two polls for a request to stop while a rank computes.
LISTEN_INTERVAL = 0.02

_SAME_OPTIONS = (
    "method", "lifting", "gap", "abs_gap", "cutoff", "solutions", "schedule", "seed", "trace",
    "vectorized",
)  # fmt: skip
#: What all ranks take over from one of them at the end, for each part of the run.
_VERDICT = {
    "proof": ("assumptions", "unproven_reason", "argument", "unbounded"),
    "progress": ("method", "history", "notes"),
    "limits": ("nodes", "nit"),
}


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


def executor_for(
    comm: Any, migration: Migration, schedules: Mapping[str, type[Schedule]]
) -> ThreadExecutor:
    """The executor for the option ``comm``. Anything else is left to the option's check."""
    if not hasattr(comm, "Get_rank"):
        return ThreadExecutor(migration)
    if not comm:
        raise ValueError("comm is MPI.COMM_NULL: this rank is not part of the communicator")
    if comm.Is_inter():
        raise ValueError("comm is an intercommunicator; Merge() makes one group of it")
    if comm.Get_size() == 1:
        return ThreadExecutor(migration)
    return MpiExecutor(comm, migration, schedules)


class MpiExecutor(ThreadExecutor):
    def __init__(
        self, comm: Any, migration: Migration, schedules: Mapping[str, type[Schedule]]
    ) -> None:
        super().__init__(migration)
        self._schedules = schedules
        self.rank, self.size = comm.Get_rank(), comm.Get_size()
        self._comm = comm
        self._thread = threading.get_ident()
        self._next_poll = math.inf
        #: How many blocks of lazy rows all ranks have.
        self._shared_rows = 0

    def start(self, prepare: Callable[[], Run]) -> Run:
        self.signals.catch(signal.SIGINT, self._cleanup)
        self.link = Link(self._comm)
        self._cleanup.callback(self.link.close)
        prepared: list[Run] = []

        place = socket.gethostname(), cores.affinity()

        def describe() -> tuple[dict[bytes, int], Counter[Any]]:
            prepared.append(run := prepare())
            terms = {
                "problems": identity.problem_digest(run.problem),
                "x0": identity.digest([run.problem.x0]),
                "lazy": run.options.lazy is None,
                "checkpoint": run.options.checkpoint is None,
            } | {name: getattr(run.options, name) for name in _SAME_OPTIONS}
            return {pickle.dumps((terms, identity.samples(run))): self.rank}, Counter([place])

        # Of the ranks with the very same description only one is kept, and rank 0 comes first.
        kinds, places = self._meet("start", describe, fieldwise(lambda a, b: b | a, add))
        described = sorted((rank, *pickle.loads(text)) for text, rank in kinds.items())
        _, terms, samples = described[0]
        for rank, other, values in described[1:]:
            names = [name for name in terms if terms[name] != other[name]]
            if names or not identity.alike(samples, values):
                name = names[0] if names else "functions"
                what = name if name in ("problems", "functions") else f"values of {name}"
                raise ValueError(f"ranks 0 and {rank} were given different {what}")
        neighbours = places[place]
        self.link.ranks_per_core = neighbours / cores.usable()
        self._cleanup.enter_context(cores.blas_limit(max(cores.usable() // neighbours, 1)))
        [run] = prepared
        if run.options.checkpoint is not None:
            self._resume(run, run.options.checkpoint, samples)
        self._next_poll = 0.0
        return run

    def finish(self, run: Run, error: BaseException | None) -> Result:
        if error is not None or run.limits.halted is not None:
            self.link.alert(run.limits.halted or LEFT)
        self._agree_on_end(run, error or self.link.deferred)
        return self._together("result", lambda: self._result(run))[0]

    def end_round(self, run: Run, lazy: Lazy, error: BaseException | None) -> BaseException | None:
        left = isinstance(error, Halt) and str(error) == LEFT
        if stopped := not (error is None or left or isinstance(error, Refused)):
            self.link.alert(str(error) if isinstance(error, Halt) else LEFT)
        proof, log = run.proof, lazy.log
        own = (
            stopped,
            error is not None,
            {self.rank: log.blocks[self._shared_rows :]},
            points_of(run.pool),
            proof.bound,
            set(proof.assumptions),
        )
        total = self._leave(own, fieldwise(or_, or_, or_, or_, min, or_))
        any_stopped, unfinished, blocks, points, bound, assumptions = total
        # All ranks need the same rows in the same order, and often several have found the same.
        found = {
            identity.rows_digest(rows): rows for _, part in sorted(blocks.items()) for rows in part
        }
        lazy.replace(self._shared_rows, list(found.values()))
        self._shared_rows = lazy.log.count
        agree_on(run.pool, points)
        if unfinished:
            if bound < proof.bound:
                proof.withdraw()
            proof.assume(*assumptions)
            proof.raise_bound(bound)
        if any_stopped:
            return error if stopped else Halt(self.link.alarm or LEFT)
        return Refused() if unfinished else None

    def check(self) -> None:
        link = self.link
        if monotonic() >= self._next_poll and threading.get_ident() == self._thread:
            self._next_poll = monotonic() + LISTEN_INTERVAL
            self.signals.shielded(link.pump)
            if self.signals.reason is not None:
                self.signals.shielded(link.alert, self.signals.reason)
        if link.deferred is not None:
            raise link.deferred
        if link.alarm is not None and self._next_poll < math.inf:
            raise Halt(link.alarm)
        super().check()

    def once(self, run: Run, compute: Callable[[], T]) -> T:
        return self.lead(run, lambda _: compute(), lambda *_: None)

    def lead(self, run: Run, compute: Callable[[Spread], T], task: Task, threads: int = 1) -> T:
        if self._in_task:
            return super().lead(run, compute, task, threads)
        errands = Errands(self.link, self.signals, lambda items: self._map(task, items, threads))

        def first() -> list[tuple[T, Points, float]]:
            if self.rank:
                return []
            value = self.signals.exposed(compute, errands.spread)
            return [(value, points_of(run.pool), run.proof.bound)]

        try:
            self._in_task = True
            [(value, points, bound)] = self._meet("a step of rank 0", first, add, errands.serve)
        finally:
            self._in_task = False
        run.proof.raise_bound(bound)
        own = points_of(run.pool)
        take_in(run.pool, points)
        agree_on(run.pool, points | own)
        return value

    def map(self, task: Callable[[T, int], U], items: Sequence[T], threads: int = 1) -> list[U]:
        local = super().map
        if self._in_task:
            return local(task, items)
        own = [items[k] for k in range(self.rank, len(items), self.size)]
        parts = self._together(f"{len(items)} tasks", lambda: local(task, own, threads))
        return [parts[k % self.size][k // self.size] for k in range(len(items))]

    def gather(self, value: T) -> list[T]:
        if self._in_task:
            return []
        own = [value] if self.rank else []
        values: list[T] = self.signals.shielded(self.link.reduce, "gather", own, add, lambda _: [])
        return values

    def _explore(
        self, run: Run, tag: str, make: MakeBounder, box: Box, nodes: Floats | None, serial: bool
    ) -> None:
        schedule = self._schedules[run.options.schedule]
        spawn = self.spawn if schedule.threaded and not serial else None
        workers = ThreadWorkers(run, make, self.signals, spawn)
        search = Search(run, workers, tag, box, nodes, self._frontier or self._checkpoint)
        # Ranks may exchange nodes only if they agree on the problem, the node layout and the state.
        problem = identity.problem_digest(run.problem) if run.parent else None
        meaning = identity.digest([problem, workers.worker.width, *identity.state(run.state)])
        schedule(search, self.link).solve(f"the search of {tag} {meaning[:16]}")

    def _first(self, action: Callable[[], T]) -> T:
        return self._together("first", lambda: action() if self.rank == 0 else None)[0]

    def _together(self, label: str, action: Callable[[], Any]) -> list[Any]:
        """What ``action`` returns on each rank."""
        values = self._meet(label, lambda: {self.rank: action()}, or_)
        return [values[rank] for rank in range(self.size)]

    def _meet(
        self,
        label: str,
        action: Callable[[], T],
        combine: Callable[[T, T], T],
        serve: Serve | None = None,
    ) -> T:
        """What ``action`` returns on all ranks, combined. If it raises on any, all ranks raise."""

        def meet() -> T:
            values: list[T] = []
            error = caught(lambda: values.append(action()))
            own = values, Failure.of(error, self.rank)
            both = fieldwise(lambda a, b: [combine(*a, *b)] if a and b else [], least)
            values, failures = self.link.reduce(label, own, both, serve=serve)
            if failures:
                raise failures[0].exception(self.rank, error)
            return values[0]

        return self.signals.shielded(meet)

    def _leave(self, own: T, combine: Callable[[T, T], T]) -> T:
        """A round that calls the other ranks away from wherever they are."""
        while True:
            try:
                return self.link.reduce(LEAVING, own, combine)
            except Halt:
                continue  # other ranks were in a different round, and will join the next one

    def _agree_on_end(self, run: Run, error: BaseException | None) -> None:
        """Gives every rank the same points and verdict, and writes the checkpoint."""
        limits, proof, pool = run.limits, run.proof, run.pool
        # Prefer the result of a rank that finished. Among equals, the weakest bound is safe.
        order = limits.halted is not None, proof.bound, self.rank
        verdict = {
            part: {name: getattr(getattr(run, part), name) for name in names}
            for part, names in _VERDICT.items()
        }
        nfev, njev = limits.evaluations()
        own = (
            (order, pickle.dumps(verdict), (pool.step, pool.slack, pool.gap)),
            (limits.halted in (None, LEFT), limits.halted or LEFT),
            points_of(pool),
            nfev,
            njev,
            Failure.of(error, self.rank),
        )
        total = self._leave(own, fieldwise(min, min, or_, add, add, least))
        ((halted, bound, _), chosen, ties), (_, reason), points, *counts, failures = total
        limits.halted = reason if halted else None
        limits.add_evaluations(counts[0] - nfev, counts[1] - njev)
        if bound < proof.bound:
            proof.withdraw()
        run.progress.bound()  # applies the withdrawal to the history that is about to be replaced
        for part, values in pickle.loads(chosen).items():
            vars(getattr(run, part)).update(values)
        proof.set_ties(*ties)
        agree_on(pool, points)
        proof.raise_bound(bound)
        if failures:
            super().finish(run, failures[0].exception(self.rank, error))

    def _result(self, run: Run) -> Result | None:
        result = super().finish(run, None)
        return result if self.rank == 0 else None
