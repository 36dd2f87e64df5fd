"""The workers of one search in one process: the calling thread and, in a long search, helpers."""

import math
import threading
from collections.abc import Callable
from concurrent.futures import Future
from time import monotonic

import numpy as np

from subgrad._base.arrays import Floats
from subgrad._base.errors import Halt
from subgrad._parallel.failures import most_severe
from subgrad._run.run import MakeBounder, Run
from subgrad._run.signals import Signals
from subgrad._search.search import Worker

#: Calls a function with its arguments on another thread.
Spawn = Callable[..., Future[None]]

#: Seconds between two checks of the limits; and the same while a thread or rank waits for work.
SLICE = 0.02
SHORT_SLICE = 0.0005
#: A search that ends within this many seconds starts no thread and is sent to no other rank.
HEAD_START = 0.004
#: The most nodes that change hands at once.
LARGEST_TRANSFER = 64


def share(left: float, takers: int) -> float:
    """Each taker's part of a budget. Half is held back for work that is not counted yet."""
    return left if takers == 1 or math.isinf(left) else math.ceil(left / (2 * takers))


def halve(worker: Worker) -> Floats:
    """Takes every second open node, so that both halves hold large subtrees and small ones."""
    table = worker.take()
    table = table[table[:, 0] < worker.pool.cutoff]
    given = np.zeros(len(table), bool)
    given[len(table) % 2 : min(len(table) - 1, 2 * LARGEST_TRANSFER) : 2] = True
    worker.add(table[~given])
    return table[given]


class ThreadWorkers:
    """Only the calling thread uses the public methods, and owns ``worker``.

    Helper threads keep searching between those calls. One lock guards both the transfer of nodes
    and each thread's published counts and bound, so the published bounds cover every open node.
    """

    def __init__(self, run: Run, make: MakeBounder, signals: Signals, spawn: Spawn | None) -> None:
        """Without ``spawn`` there are no helpers."""
        self._run, self._make, self.signals, self._spawn = run, make, signals, spawn
        self.worker = Worker(make(run.model), run.pool, run.check)
        self._workers = [self.worker]
        self._threads: int | None = None if spawn else 1
        self._started = monotonic()
        self._helpers: list[Future[None]] = []
        self._nodes = self._nit = 0

    def work(self, seconds: float, nodes: float, calls: float) -> None:
        """Searches for a slice. The budgets count from the last `tally`."""
        eager = self._run.options.callback is not None
        if self._threads != len(self._workers):
            if monotonic() >= self._started + HEAD_START and self.worker.count > 1:
                self._add_threads()
            if self._threads != len(self._workers):
                seconds = min(seconds, HEAD_START)
        if not self._helpers:
            nodes, calls = nodes - self.worker.nodes, calls - self.worker.nit
            self.signals.exposed(self.worker.run, seconds, nodes, calls, eager)
            return
        with self._lock:
            if self._errors:
                raise self._errors[0]
            self._budget = nodes, calls
            self._publish(0)
        self._turn(0, seconds, eager)

    def tally(self) -> tuple[int, int]:
        """The nodes and the calls of the bounders since the last tally."""
        if not self._helpers:
            self._collect(self.worker)
            counts, self._nodes, self._nit = (self._nodes, self._nit), 0, 0
            return counts
        with self._lock:
            counts, self._nodes, self._nit = (self._nodes, self._nit), 0, 0
            self._budget = self._budget[0] - counts[0], self._budget[1] - counts[1]
            return counts

    def busy(self) -> bool:
        """Whether any node is open."""
        if self.worker.count or not self._helpers:
            return self.worker.count > 0
        with self._lock:
            return bool(self._spare or self._loaded - {0} or self._errors)

    def bound(self) -> float:
        """The least bound of an open or abandoned node."""
        if not self._helpers:
            return self.worker.bound()
        with self._lock:
            spare = (float(table[:, 0].min()) for table in self._spare)
            return min(self.worker.bound(), *self._bounds[1:], *spare)

    def abandoned(self) -> tuple[float, str]:
        """The least bound of a node that could not be decided, and why not."""
        return min((worker.abandoned, worker.reason or "") for worker in self._workers)

    def open_nodes(self) -> Floats:
        """All open nodes, without their hints. Helpers pause meanwhile."""
        width = 1 + 2 * self.worker.size
        if not self._helpers:
            return self.worker.open_nodes()[:, :width]
        with self._lock:
            self._budget = 0, 0
            self._interrupt()
            self._lock.wait_for(lambda: not self._running)
            tables = [*self._spare, *(worker.open_nodes() for worker in self._workers)]
        return np.vstack(tables)[:, :width]

    def stop_helpers(self) -> BaseException | None:
        """Ends the helpers and takes over their nodes. Returns what one of them raised."""
        if not self._helpers:
            return None
        with self._lock:
            self._stopped = True
            self._interrupt()
            self._lock.notify_all()
        for helper in self._helpers:
            helper.result()
        for table in [*self._spare, *(worker.open_nodes() for worker in self._workers[1:])]:
            self.worker.add(table)
        self.worker.abandoned, self.worker.reason = self.abandoned()
        self._helpers, self._workers, self._threads = [], [self.worker], 1
        return most_severe(self._errors)

    def _add_threads(self) -> None:
        """Doubles the threads, as long as all have work."""
        run = self._run
        assert self._spawn is not None
        if self._threads is None:
            self._threads = run.executor.threads(run)
            self._lock = threading.Condition(threading.Lock())
            self._spare: list[Floats] = []
            self._bounds = [math.inf]
            #: The threads that have nodes, and those that wait for some.
            self._loaded: set[int] = set()
            self._idle: set[int] = set()
            #: The threads that are in a slice, with the nodes and calls that they may spend.
            self._running: dict[int, tuple[float, float]] = {}
            self._errors: list[BaseException] = []
            self._budget = 0, 0
            self._stopped = False
        if self._idle:
            return
        for index in range(len(self._workers), min(2 * len(self._workers), self._threads)):
            model = run.new_model()
            model.watch(self._check)
            worker = Worker(self._make(model), run.pool, self._check)
            with self._lock:
                self._workers.append(worker)
                self._bounds.append(math.inf)
                self._idle.add(index)
            self._helpers.append(self._spawn(self._help, index))

    def _check(self) -> None:
        self._run.check()
        if self._stopped:
            raise Halt("the search has ended")

    def _help(self, index: int) -> None:
        try:
            while not self._stopped:
                self._turn(index, SLICE, False)
        except BaseException as error:
            with self._lock:
                if not (self._stopped and isinstance(error, Halt)):
                    self._errors.append(error)
                self._interrupt()
                self._lock.notify_all()

    def _turn(self, index: int, seconds: float, eager: bool) -> None:
        """One slice of one thread, or a wait of at most that long."""
        worker = self._workers[index]
        with self._lock:
            if not worker.count and self._spare:
                worker.add(self._spare.pop())
                self._idle.discard(index)
                self._publish(index)
            if not worker.count and index not in self._idle:
                self._idle.add(index)
                self._interrupt()
            nodes, calls = self._grant(0, self._nodes), self._grant(1, self._nit)
            if not (worker.count and nodes > 0 and calls > 0):
                # The calling thread waits only while another thread can still wake it.
                if not self._stopped and (index or self._running or self._loaded - {0}):
                    self._lock.wait(seconds)
                return
            if len(self._idle) > len(self._spare):
                seconds = min(seconds, SHORT_SLICE)
            self._running[index] = nodes, calls
        try:
            if index:
                worker.run(seconds, nodes, calls)
            else:
                self.signals.exposed(worker.run, seconds, nodes, calls, eager)
        finally:
            with self._lock:
                del self._running[index]
                self._publish(index)

    def _grant(self, kind: int, spent: int) -> float:
        """A thread's share of the nodes (0) or calls (1) that are neither spent nor promised."""
        left = self._budget[kind] - spent
        if left < math.inf:
            left -= sum(grant[kind] for grant in self._running.values())
        return share(left, len(self._workers))

    def _publish(self, index: int) -> None:
        """Between two slices, under the lock: gives nodes to idle threads, and publishes counts."""
        worker = self._workers[index]
        self._collect(worker)
        while len(self._idle - {index}) > len(self._spare) and worker.count > 1:
            if len(half := halve(worker)):
                self._spare.append(half)
        self._bounds[index] = worker.bound()
        (self._loaded.add if worker.count else self._loaded.discard)(index)
        self._lock.notify_all()

    def _collect(self, worker: Worker) -> None:
        self._nodes += worker.nodes
        self._nit += worker.nit
        worker.nodes = worker.nit = 0

    def _interrupt(self) -> None:
        for index in self._running:
            self._workers[index].interrupt()
