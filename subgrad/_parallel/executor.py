"""The threads that share one solve. `subgrad._parallel.mpi.Ranks` adds the other processes."""

import contextvars
import signal
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from time import monotonic
from typing import TYPE_CHECKING, Any, TypeVar

from subgrad._base.arrays import Floats
from subgrad._base.errors import Halt
from subgrad._checkpoint import identity
from subgrad._checkpoint.checkpoint import Checkpoint
from subgrad._parallel import cores
from subgrad._parallel.failures import gravest
from subgrad._parallel.search import Search, caught
from subgrad._parallel.workers import HEAD_START, Make, ThreadWorkers
from subgrad._run.signals import Signals
from subgrad.model.result import Result

if TYPE_CHECKING:
    from subgrad._run.run import Run

T = TypeVar("T")
U = TypeVar("U")

#: The executor starts a thread only when none is idle, so this is no more than a ceiling.
MOST_THREADS = 4096


class Executor:
    """One process. Threads, signal handlers and the BLAS limit wait until a solve needs them.

    In a larger team ``gather``, ``once``, ``map`` and ``explore`` are collective, and raise on all
    ranks what they raise on one. Within a task of ``map`` or ``once`` they involve nobody else.
    """

    rank = 0
    size = 1

    _checkpoint: Checkpoint | None = None
    _executor: ThreadPoolExecutor | None = None
    _in_task = False

    def __init__(self) -> None:
        self.signals = Signals()
        self._cleanup = ExitStack()

    def start(self, prepare: Callable[[], "Run"]) -> "Run":
        """Validates the arguments, and resumes from the checkpoint."""
        run = prepare()
        if run.options.checkpoint is not None:
            self._resume(run, run.options.checkpoint, identity.samples(run))
        return run

    def finish(self, run: "Run", error: BaseException | None) -> Result:
        """Writes the checkpoint, then raises ``error`` or returns the result."""
        if self._checkpoint:
            self._checkpoint.try_write()
        if error is not None:
            raise error
        run.report(final=True)
        return run.result()

    def close(self) -> None:
        self._checkpoint = None
        self._cleanup.close()

    def check(self) -> None:
        """Raises `Halt` if a signal came or another member has stopped."""
        if self.signals.reason is not None:
            raise Halt(self.signals.reason)

    def gather(self, value: T) -> list[T]:
        """The value of every rank, in order, on every rank."""
        return [value]

    def once(self, run: "Run", compute: Callable[[], T]) -> T:
        """What ``compute`` returns on rank 0. The points and bound that it finds reach all."""
        return compute()

    def map(self, task: Callable[[T, int], U], items: Sequence[T], threads: int = 1) -> list[U]:
        """``task(item, thread)`` for each item, spread over the ranks and ``threads`` in each."""
        if self._in_task:
            return [task(item, 0) for item in items]
        try:
            self._in_task = True
            return self.signals.shielded(self._map, task, items, threads)
        finally:
            self._in_task = False

    def threads(self, run: "Run") -> int:
        """How many threads this process may use."""
        if self._in_task:
            return 1
        if run.options.threads is not None:
            return min(run.options.threads, MOST_THREADS)
        return 1 if run.options.comm is not None or run.problem.python else cores.usable()

    def spawn(self, function: Callable[..., T], *args: Any) -> "Future[T]":
        """Calls ``function`` on another thread, with this thread's NumPy error state."""
        if self._executor is None:
            self.signals.catch(signal.SIGINT, self._cleanup)
            self._cleanup.enter_context(cores.blas_limit(1))
            self._executor = ThreadPoolExecutor(MOST_THREADS, "subgrad")
            self._cleanup.enter_context(self._executor)
        return self._executor.submit(contextvars.copy_context().run, function, *args)

    def adopt(self, run: "Run") -> None:
        """Gives a child run the state that the checkpoint holds for it."""
        if self._checkpoint and not self._in_task:
            self._checkpoint.adopt(run)

    def save(self, run: "Run") -> None:
        """Writes the checkpoint, if there is one and it is due. Iterative methods call it."""
        if self._checkpoint and not self._in_task:
            self.signals.shielded(self._checkpoint.note_state, run)
            if self._checkpoint.due():
                self.signals.shielded(self._checkpoint.try_write)

    def explore(self, run: "Run", name: str, make: Make, box: tuple[Floats, Floats]) -> None:
        """See `Run.search`."""
        if self._in_task:
            Search(run, ThreadWorkers(run, make, Signals(), alone=True), name, box, None).solve()
        else:
            self.signals.shielded(self._explore, run, name, make, box)

    def _explore(self, run: "Run", name: str, make: Make, box: tuple[Floats, Floats]) -> None:
        Search(run, ThreadWorkers(run, make, self.signals), name, box, self._checkpoint).solve()

    def _resume(self, run: "Run", path: str, samples: Floats) -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            self.signals.catch(number, self._cleanup)
        checkpoint = Checkpoint(run, path, samples)
        checkpoint.resume(self._first(checkpoint.read))
        # A path that cannot be written is found out now, and not after hours.
        self._first(checkpoint.write)
        self._checkpoint = checkpoint

    def _first(self, action: Callable[[], T]) -> T:
        """What ``action`` returns on rank 0."""
        return action()

    def _map(self, task: Callable[[T, int], U], items: Sequence[T], threads: int) -> list[U]:
        results: list[Any] = [None] * len(items)
        waiting = list(reversed(range(len(items))))
        helpers: list[Future[BaseException | None]] = []
        hire = monotonic() + (HEAD_START if self._executor is None else 0)

        def serve(thread: int) -> None:
            try:
                while waiting:
                    if not (thread or helpers) and threads > 1 and monotonic() >= hire:
                        for other in range(1, min(threads, len(waiting))):
                            helpers.append(self.spawn(caught, partial(serve, other)))
                    try:
                        k = waiting.pop()
                    except IndexError:
                        return
                    if thread:
                        results[k] = task(items[k], thread)
                    else:
                        results[k] = self.signals.exposed(task, items[k], 0)
            finally:
                waiting.clear()

        error = gravest([caught(partial(serve, 0)), *(helper.result() for helper in helpers)])
        if error is not None:
            raise error
        return results
