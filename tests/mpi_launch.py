"""Starts real MPI ranks for the tests."""

import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import pytest

from subgrad.bench.speedup.launch import mpiexec

needs_mpi = pytest.mark.skipif(importlib.util.find_spec("mpi4py") is None, reason="needs mpi4py")


def start(ranks, *words):
    """``python *words`` on each rank, with the tests on its path."""
    path = os.pathsep.join([str(Path(__file__).parent), *sys.path])
    return subprocess.Popen(
        [mpiexec(), "-n", str(ranks), sys.executable, *map(str, words)],
        env=os.environ | {"PYTHONPATH": path},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(process, seconds=600):
    """The output. Ranks that hang are ended, and what they printed until then is returned."""
    try:
        return process.communicate(timeout=seconds)
    except subprocess.TimeoutExpired:
        process.kill()
        return process.communicate()
