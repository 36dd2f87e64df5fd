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
_holders = 0
_restore = contextlib.ExitStack()


def affinity() -> frozenset[int]:
    """The cores on which this process may run."""
    if hasattr(os, "sched_getaffinity"):
        return frozenset(os.sched_getaffinity(0))
    return frozenset(range(os.cpu_count() or 1))


def usable() -> int:
    """The number of cores that this process may use, within a container's CPU quota."""
    return int(min(len(affinity()), _quota()))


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
    global _holders
    with _lock:
        for library in _libraries():
            if (before := library.num_threads or 1) > threads:
                library.set_num_threads(threads)
                _restore.callback(library.set_num_threads, before)
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _restore.close()
