"""A solve leaves the program around it as it was."""

import multiprocessing
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import threadpoolctl
from mpi_cases import Bowl

import subgrad
from subgrad._dispatch.driver import drive
from subgrad._parallel import cores
from subgrad.model.problem import build_problem

pytestmark = pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
FORK = multiprocessing.get_context("fork")

SOLVING_DAEMON = """
import threading, time, numpy as np, subgrad
q = subgrad.Quadratic(np.random.default_rng(0).normal(size=(300, 300)))
threading.Thread(target=lambda: subgrad.minimize(q, bounds=(0, 1), threads=2), daemon=True).start()
while threading.active_count() < 3:
    time.sleep(0.01)
time.sleep(0.05)
"""


def blas_threads():
    found = threadpoolctl.threadpool_info()
    return {library["num_threads"] for library in found if library["user_api"] == "blas"}


@pytest.fixture
def two_blas_threads():
    """Set by a thread that then ends, so that none has the say over OpenBLAS."""

    def limit(threads):
        with ThreadPoolExecutor(1) as pool:
            pool.submit(threadpoolctl.threadpool_limits, threads, "blas").result()

    before = max(blas_threads())
    limit(2)
    if blas_threads() != {2}:
        pytest.skip("BLAS has no limit for the whole process")
    yield
    limit(before)


@pytest.mark.parametrize("pause", [0, 0.05])
def test_a_forked_child_can_be_terminated(tmp_path, pause):
    codes = []

    def fork():
        child = FORK.Process(target=time.sleep, args=(20,))
        child.start()
        time.sleep(pause)
        child.terminate()
        child.join()
        codes.append(child.exitcode)

    assert Bowl(3, 0, 0, 5, fork).visit(checkpoint=tmp_path / "file", trace=False).success
    assert codes == [-signal.SIGTERM] and not signal.pthread_sigmask(signal.SIG_BLOCK, [])


def test_a_daemon_thread_does_not_block_the_exit():
    subprocess.run([sys.executable, "-c", SOLVING_DAEMON], check=True, timeout=200)


def test_blas_gets_its_threads_back_from_the_last_of_two_solves(two_blas_threads):
    first, second = cores.blas_limit(1), cores.blas_limit(1)
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        one.submit(first.__enter__).result()
        other.submit(second.__enter__).result()
        one.submit(first.__exit__, None, None, None).result()
        assert blas_threads() == {1}
        child = FORK.Process(target=lambda: sys.exit(max(blas_threads())))
        child.start()
        child.join()
        other.submit(second.__exit__, None, None, None).result()
        assert blas_threads() == {2} == {child.exitcode}
        # The threads that solved are still alive, and do not keep this one from setting a limit.
        with threadpoolctl.threadpool_limits(1, "blas"):
            assert blas_threads() == {1}


@pytest.mark.parametrize(
    ("setting", "expected"), [("1", 1), ("3,2", 3), ("64", 8), ("0", 8), ("many", 8), ("", 8)]
)
def test_the_default_number_of_threads(setting, expected, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", setting)
    monkeypatch.setattr(cores, "usable", lambda: 8)
    found = []
    for options in {}, {"threads": 5}:
        drive(
            lambda: build_problem(subgrad.Norm([[1]], [0])),
            options,
            method=lambda run: found.append(run.executor.threads(run)),
        )
    assert found == [expected, 5]
