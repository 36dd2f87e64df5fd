"""Counts the usable cores, and limits BLAS so that its threads do not compete with the search."""

import contextlib
import functools
import math
import os
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_QUOTA = Path("/sys/fs/cgroup/cpu.max")

_lock = threading.Lock()
#: The BLAS limit is global, so among overlapping solves the first sets it and the last restores it.
_holders: set[object] = set()
_lowered: list[tuple[Any, int]] = []


def affinity() -> frozenset[int]:
    """The cores on which this process may run."""
    if hasattr(os, "sched_getaffinity"):
        return frozenset(os.sched_getaffinity(0))
    return frozenset(range(os.cpu_count() or 1))


def usable() -> int:
    """The number of cores that this process may use, within a container's CPU quota."""
    return int(min(len(affinity()), _quota()))


def allowed() -> int:
    """The default number of threads. joblib, for one, sets ``OMP_NUM_THREADS`` in its workers."""
    # A list gives a number for each level of nesting.
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return min(usable(), int(asked)) if asked.isdecimal() and int(asked) else usable()


@functools.cache
def _quota() -> float:
    try:
        allowed, period = _QUOTA.read_text().split()
        return math.ceil(int(allowed) / int(period))
    except (OSError, ValueError):
        return math.inf


@functools.cache
def _libraries() -> list[Any]:
    # Finding the libraries takes milliseconds, which a small solve must not pay.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextlib.contextmanager
def blas_limit(threads: int) -> Iterator[None]:
    """Lowers the threads of each BLAS library to at most ``threads``."""
    holder, own = object(), []
    try:
        with _lock:
            _holders.add(holder)
            for library in _libraries():
                if (before := library.num_threads or 1) <= threads:
                    continue
                _set_for_process(library, threads)
                if library.num_threads == threads:
                    _lowered.append((library, before))
                else:
                    # The limit is this thread's own, or this thread has the say over it.
                    own.append((library, before))
                    library.set_num_threads(threads)
        yield
    finally:
        with _lock:
            for library, before in own:
                library.set_num_threads(before)
            _holders.discard(holder)
            if not _holders:
                _restore()


def _set_for_process(library: Any, threads: int) -> None:
    """The first thread to set OpenBLAS's limit keeps all others from that, as long as it lives."""
    thread = threading.Thread(target=library.set_num_threads, args=(threads,), daemon=True)
    thread.start()
    thread.join()


def _restore() -> None:
    while _lowered:
        library, before = _lowered.pop()
        _set_for_process(library, before)
        if library.num_threads != before:
            library.set_num_threads(before)


def _after_fork() -> None:
    """The solves that hold the limit stay in the parent."""
    global _lock
    _lock = threading.Lock()
    _holders.clear()
    _restore()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
