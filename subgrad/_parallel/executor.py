"""The threads that share one solve. `subgrad._parallel.mpi` adds the other processes."""

import contextvars
import signal
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import ExitStack
from functools import partial
from time import monotonic
from typing import Any, TypeVar

from subgrad._base.arrays import Floats
from subgrad._checkpoint import identity
from subgrad._checkpoint.checkpoint import Checkpoint, Migration
from subgrad._checkpoint.frontier import Frontier
from subgrad._parallel import cores
from subgrad._parallel.failures import most_severe
from subgrad._parallel.helpers import Helpers
from subgrad._parallel.search import Search, caught
from subgrad._parallel.workers import HEAD_START, ThreadWorkers
from subgrad._run.lazy import Lazy
from subgrad._run.run import Box, MakeBounder, Run, Spread, Task
from subgrad._run.signals import Signals
from subgrad.model.result import Result

T = TypeVar("T")
U = TypeVar("U")

#: The thread pool starts a thread only when none is idle, so this is no more than a ceiling.
MOST_THREADS = 4096


class ThreadExecutor:
    """The `Executor` of one process.

    Threads, signal handlers and the BLAS limit are set up only when a solve needs them.
    """

    rank = 0
    size = 1

    _checkpoint: Checkpoint | None = None
    _frontier: Frontier | None = None
    _thread_pool: Helpers | None = None
    _in_task = False

    def __init__(self, migration: Migration) -> None:
        self.signals, self._migration = Signals(), migration
        self._cleanup = ExitStack()

    @property
    def settled(self) -> bool:
        """Whether the checkpoint holds the whole answer."""
        return self._checkpoint is not None and self._checkpoint.settled

    def start(self, prepare: Callable[[], Run]) -> Run:
        """Validates the arguments, and resumes from the checkpoint."""
        run = prepare()
        if run.options.checkpoint is not None:
            self._resume(run, run.options.checkpoint, identity.samples(run))
        return run

    def finish(self, run: Run, error: BaseException | None) -> Result:
        """Writes the checkpoint, then raises ``error`` or returns the result."""
        if self._checkpoint:
            self._checkpoint.finish(ended=error is None and run.limits.halted is None)
        if error is not None:
            raise error
        if self.rank == 0:
            run.progress.account_for_missing_values()
        run.progress.report(final=True)
        return run.progress.result()

    def keep_frontier(self, run: Run) -> None:
        """From now on a search leaves its open nodes to that of the next round of lazy rows."""
        self._frontier = Frontier(run, self._checkpoint)

    def end_round(self, run: Run, lazy: Lazy, error: BaseException | None) -> BaseException | None:
        """Gives all ranks the same lazy rows and points. Returns what has ended the round."""
        return error

    def close(self) -> None:
        self._checkpoint = self._frontier = None
        self._cleanup.close()

    def check(self) -> None:
        self.signals.check()

    def once(self, run: Run, compute: Callable[[], T]) -> T:
        return compute()

    def lead(self, run: Run, compute: Callable[[Spread], T], task: Task, threads: int = 1) -> T:
        return compute(lambda items: self.map(task, items, threads))

    def map(self, task: Callable[[T, int], U], items: Sequence[T], threads: int = 1) -> list[U]:
        if self._in_task:
            return [task(item, 0) for item in items]
        try:
            self._in_task = True
            return self.signals.shielded(self._map, task, items, threads)
        finally:
            self._in_task = False

    def threads(self, run: Run) -> int:
        if self._in_task:
            return 1
        if run.options.threads is not None:
            return min(run.options.threads, MOST_THREADS)
        return 1 if run.options.comm is not None or run.problem.python else cores.allowed()

    def spawn(self, function: Callable[..., T], *args: Any) -> Future[T]:
        """Calls ``function`` on another thread, with this thread's NumPy error state."""
        if self._thread_pool is None:
            self.signals.catch(signal.SIGINT, self._cleanup)
            self._cleanup.enter_context(cores.blas_limit(1))
            self._thread_pool = Helpers()
            self._cleanup.callback(self._thread_pool.close)
        return self._thread_pool.submit(contextvars.copy_context().run, function, *args)

    def adopt(self, run: Run) -> None:
        if self._checkpoint and not self._in_task:
            self._checkpoint.adopt(run)

    def save(self, run: Run) -> None:
        if self._checkpoint and not self._in_task:
            self.signals.shielded(self._checkpoint.note_state, run)
            if self._checkpoint.due():
                self.signals.shielded(self._checkpoint.try_write)

    def gather(self, value: T) -> list[T]:
        return []

    def explore(
        self, run: Run, tag: str, make: MakeBounder, box: Box, nodes: Floats | None, serial: bool
    ) -> None:
        if self._in_task:
            Search(run, ThreadWorkers(run, make, Signals(), None), tag, box, nodes, None).solve()
        else:
            self.signals.shielded(self._explore, run, tag, make, box, nodes, serial)

    def _explore(
        self, run: Run, tag: str, make: MakeBounder, box: Box, nodes: Floats | None, serial: bool
    ) -> None:
        workers = ThreadWorkers(run, make, self.signals, None if serial else self.spawn)
        Search(run, workers, tag, box, nodes, self._frontier or self._checkpoint).solve()

    def _resume(self, run: Run, path: str, samples: Floats) -> None:
        checkpoint = Checkpoint(run, path, samples, self._migration)
        self._cleanup.callback(checkpoint.archive.close)
        parts = self._first(checkpoint.read)
        for number in (signal.SIGINT, signal.SIGTERM):
            self.signals.catch(number, self._cleanup)
        checkpoint.resume(parts)
        self._first(checkpoint.begin)
        self._checkpoint = checkpoint

    def _first(self, action: Callable[[], T]) -> T:
        """What ``action`` returns on rank 0."""
        return action()

    def _map(self, task: Callable[[T, int], U], items: Sequence[T], threads: int) -> list[U]:
        results: list[Any] = [None] * len(items)
        waiting = list(reversed(range(len(items))))
        helpers: list[Future[BaseException | None]] = []
        spawn_at = monotonic() + (HEAD_START if self._thread_pool is None else 0)

        def serve(thread: int) -> None:
            try:
                while waiting:
                    if not (thread or helpers) and threads > 1 and monotonic() >= spawn_at:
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

        error = most_severe([caught(partial(serve, 0)), *(helper.result() for helper in helpers)])
        if error is not None:
            raise error
        return results
