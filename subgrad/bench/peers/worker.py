"""Times each solver in a process of its own, which is killed if it runs past its limit."""

import contextlib
import dataclasses
import importlib
import multiprocessing
import os
import resource
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from multiprocessing.connection import Connection

from subgrad._run.known_optimum import known_optimum
from subgrad.bench.peers.case import Case, Outcome, Settings

#: Seconds for imports and the warm-up.
START = 120.0
#: Seconds past the limit before the kill. We get more, so that an overrun of ours is measured.
GRACE, OUR_GRACE = 0.5, 20.0
#: A short solve is repeated for this many seconds, and the median counts.
REPEAT = 0.1
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


class Workers:
    """One process a solver, started on demand. Only one of them runs at any time."""

    def __init__(self) -> None:
        self._running: dict[str, _Worker] = {}

    def measure(self, solver: str, case: Case, settings: Settings) -> Outcome:
        """``solver`` names a module of this package."""
        if solver not in self._running:
            self._running[solver] = _Worker(solver)
        worker = self._running[solver]
        try:
            return worker.ask(case, settings, OUR_GRACE if solver == "ours" else GRACE)
        except TimeoutError:
            self._running.pop(solver).close()
            return Outcome("limit", time=settings.limit, note="killed")
        except (EOFError, ConnectionError):
            self._running.pop(solver).close()
            return Outcome("failed", note=f"the process ended with code {worker.process.exitcode}")

    def close(self) -> None:
        while self._running:
            self._running.popitem()[1].close()


class _Worker:
    def __init__(self, solver: str) -> None:
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload([__name__])
        self.pipe, theirs = context.Pipe()
        self.folder = tempfile.TemporaryDirectory()
        self.process = context.Process(target=_serve, args=(theirs, self.folder.name, solver))
        # Libraries read these as they load, which is in the server that the first start brings up.
        before = os.environ.copy()
        os.environ.update(dict.fromkeys(_THREADS, "1"))
        try:
            self.process.start()
        finally:
            os.environ.clear()
            os.environ.update(before)
        theirs.close()

    def ask(self, case: Case, settings: Settings, grace: float) -> Outcome:
        self.pipe.send((case, settings))
        if not self.pipe.poll(START):
            raise EOFError
        if (failure := self.pipe.recv()) is not None:
            return failure
        if not self.pipe.poll(settings.limit + grace + 2 * REPEAT):
            raise TimeoutError
        return self.pipe.recv()

    def close(self) -> None:
        if self.process.pid is not None:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self.process.pid, signal.SIGKILL)
        self.process.kill()
        self.process.join()
        self.pipe.close()
        self.folder.cleanup()


def _serve(pipe: Connection, folder: str, solver: str) -> None:
    """Answers each job with None once it is prepared, and then with its outcome."""
    # A group of its own, so that a program that it starts is killed with it.
    os.setpgid(0, 0)
    os.chdir(folder)
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    warm = set()
    while True:
        signal.alarm(0)
        case, settings = pipe.recv()
        # The alarm ends a process whose parent was killed.
        signal.alarm(int(START + settings.limit + 2 * OUR_GRACE))
        try:
            prepare = importlib.import_module(f"{__package__}.{solver}").prepare
            if (kind := (case.generator, settings.variant)) not in warm:
                # Loading code is not timed: a small case of the kind, or a short run, comes first.
                small = dataclasses.replace(case, size=10)
                prepare(small, dataclasses.replace(settings, limit=0.2))()
                warm.add(kind)
            run = prepare(case, settings)
            pipe.send(None)
            pipe.send(_timed(run, settings))
        except Exception as error:
            pipe.send(Outcome("failed", note=f"{type(error).__name__}: {error}"))


def _timed(run: Callable[[], Outcome], settings: Settings) -> Outcome:
    if settings.known is not None:
        with known_optimum(settings.known):
            # A check that a limit has cut short has no note, and counts as not run.
            return Outcome(run().status)
    halfway: list[float] = []
    timer = threading.Timer(settings.limit / 2, lambda: halfway.append(_peak_megabytes()))
    timer.start()
    clock = _processor_time if settings.cpu else time.perf_counter
    outcomes: list[Outcome] = []
    stop = time.perf_counter() + REPEAT
    try:
        while time.perf_counter() < stop or not outcomes:
            start = clock()
            outcomes.append(run())
            outcomes[-1].time = clock() - start
    finally:
        timer.cancel()
    median = sorted(outcomes, key=lambda outcome: outcome.time)[len(outcomes) // 2]
    median.memory = _peak_megabytes()
    median.growth = median.memory - halfway[0] if halfway else 0.0
    return median


def _processor_time() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def _peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6
