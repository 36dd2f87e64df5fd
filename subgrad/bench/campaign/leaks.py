"""Repeats a round of solves, some of whose callbacks raise, and watches the process grow."""

import contextlib
import ctypes
import gc
import itertools
import os
import resource
import sys
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from subgrad.applications import best_subset, sparse_portfolio
from subgrad.bench.campaign.trial import Trial

#: Growth that caches and free lists can account for, however many solves there are.
ALLOWED = {"heap bytes": 256 * 1024, "Python blocks": 400, "threads": 0, "open files": 0}
#: Rounds before the first measurement, in which caches fill.
WARM_UP = 3


class Planted(Exception):
    """Raised on purpose by a user's function."""


class _Mallinfo(ctypes.Structure):
    _fields_ = (("counts", ctypes.c_size_t * 10),)


def _heap_bytes() -> int:
    """What malloc has handed out; without glibc, the peak resident size."""
    mallinfo = getattr(ctypes.CDLL(None), "mallinfo2", None)
    if mallinfo is None:
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        return peak if sys.platform == "darwin" else 1024 * peak
    mallinfo.restype = _Mallinfo
    counts = mallinfo().counts
    return int(counts[4] + counts[7])  # hblkhd and uordblks


def _usage() -> dict[str, int]:
    sys._clear_type_cache()  # it holds on to thousands of attribute names
    gc.collect()
    sizes = _heap_bytes(), sys.getallocatedblocks(), threading.active_count()
    return dict(zip(ALLOWED, (*sizes, len(os.listdir("/dev/fd"))), strict=True))


def _failing(function: Callable[..., Any], calls: int) -> Callable[..., Any]:
    count = itertools.count()

    def wrapped(*args: Any) -> Any:
        if next(count) >= calls:
            raise Planted
        return function(*args)

    return wrapped


def _solve(trial: Trial) -> None:
    """Solves a trial; for two seeds in three, the callback or the objective raises on the way."""
    options = trial.options | {"node_limit": 200, "maxiter": 5, "time_limit": 0.1}
    fun = trial.posed.arguments["fun"]
    if trial.seed % 3 and trial.case.form in ("smooth", "nonsmooth"):
        options["fun"] = _failing(fun, trial.budget)
    elif trial.seed % 3 == 1:
        options["callback"] = _failing(lambda result: None, trial.budget % 2)
    with contextlib.suppress(Planted):
        trial.posed.solve(**options)


def solves(seeds: range) -> list[Callable[[], Any]]:
    """One round: the trials of these seeds, and the two searches over subsets."""
    X = np.random.default_rng(0).normal(size=(20, 8))
    return [
        *(partial(_solve, Trial(seed)) for seed in seeds),
        partial(best_subset, X[:, 1:], X[:, 0], 3),
        partial(sparse_portfolio, X[0], X.T @ X, 3),
    ]


def growth(tasks: list[Callable[[], Any]], count: int) -> dict[str, int]:
    """How much the process grows over ``count`` calls of the tasks, taken in turn."""
    for task in tasks * WARM_UP:
        task()
    before = _usage()
    for task in itertools.islice(itertools.cycle(tasks), count):
        task()
    return {name: size - before[name] for name, size in _usage().items()}


def leaked(grown: dict[str, int]) -> list[str]:
    return [name for name, size in grown.items() if size > ALLOWED[name]]
