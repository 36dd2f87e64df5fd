import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
import threadpoolctl
from mpi_cases import Bowl, raises
from reference import assert_best

import subgrad
from subgrad._parallel import cores, executor, workers
from subgrad.bench import families

pytestmark = pytest.mark.usefixtures("untraced")


class Watched(Bowl):
    """Notes the threads that call it, and runs ``on_helper`` on all but the first."""

    def __init__(self, n, on_helper=lambda: None):
        super().__init__(n, pause=3e-4)
        self.threads, self.on_helper = [threading.get_ident()], on_helper

    def __call__(self, x):
        self.threads.append(threading.get_ident())
        if threading.get_ident() != self.threads[0]:
            self.on_helper()
        return super().__call__(x)


def blas_threads():
    found = threadpoolctl.threadpool_info()
    return {library["num_threads"] for library in found if library["user_api"] == "blas"}


@pytest.fixture
def ctrl_c():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield partial(os.kill, os.getpid(), signal.SIGINT)
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


@pytest.mark.parametrize("threads", [2, 3, 16])
def test_every_point_is_visited_once(threads):
    bowl, before = Watched(8), threading.active_count()
    result = bowl.visit(threads=threads, solutions=256)
    assert_best(result, bowl.values(), 256)
    assert (result.nodes, result.nfev) == (511, 256)
    assert 1 < len(set(bowl.threads)) <= threads
    assert threading.active_count() == before


@pytest.mark.parametrize(
    ("family", "n"), [("qubo", 80), ("closest-l2", 34), ("closest-linf", 16), ("portfolio", 12)]
)
def test_threads_find_what_one_finds(family, n, monkeypatch):
    monkeypatch.setattr(workers, "HEAD_START", 1e-4)
    instance = families.GENERATORS[family](n, 2)
    values = [value for _, value in instance.solve(threads=1, solutions=3).solutions]
    assert_best(instance.solve(threads=4, solutions=3), values, 3)


def test_a_python_callable_stays_on_its_thread():
    bowl = Watched(6)
    assert bowl.visit().success
    assert len(set(bowl.threads)) == 1


def test_a_small_solve_starts_nothing(monkeypatch):
    monkeypatch.setattr(workers, "HEAD_START", 60.0)  # however slow this machine is
    for owner, name in [(executor.ThreadExecutor, "spawn"), (signal, "signal"), (cores, "usable")]:
        monkeypatch.setattr(owner, name, None)
    assert families.least_squares(10, 0).solve().success


def test_blas_has_one_thread_meanwhile():
    seen = set()
    with threadpoolctl.threadpool_limits(2, "blas"):
        before = blas_threads()
        Watched(6, lambda: seen or seen.update(blas_threads())).visit(threads=2)
        assert (seen, blas_threads()) == ({1}, before)


def test_an_exception_on_a_helper_reaches_the_caller():
    before = threading.active_count()
    with pytest.raises(KeyError, match="helper"):
        Watched(12, partial(raises, KeyError("helper"))).visit(threads=3)
    assert threading.active_count() == before


@pytest.mark.parametrize("limit", ["node_limit", "maxiter"])
def test_limits_count_all_threads(limit):
    result = Watched(12).visit(threads=4, **{limit: 300})
    assert result.status == 1 and result.nodes == 300


def test_a_stop_leaves_a_valid_bound():
    instance = families.qubo(110, 0)
    best = instance.solve(threads=1).fun
    for options in ({"time_limit": 0.02}, {"node_limit": 1e6}):
        result = instance.solve(threads=3, **options)
        assert result.bound <= best <= result.fun


def test_ctrl_c_returns_the_best_point(ctrl_c):
    result = Bowl(16, 0, 3e-4, 100, ctrl_c).visit(threads=3)
    assert result.message == "stopped: interrupted" and result.x is not None


def test_ctrl_c_cuts_a_slow_call_short(ctrl_c, tmp_path):
    slept = []
    bowl = Bowl(8, 0, 0, 9, lambda: (ctrl_c(), time.sleep(30), slept.append(True)))
    assert bowl.visit(checkpoint=tmp_path / "file").status == 1 and not slept


def test_the_callback_runs_on_the_calling_thread():
    seen = set()
    Watched(8).visit(threads=3, callback=lambda result: seen.add(threading.get_ident()))
    assert seen == {threading.get_ident()}


def test_solves_may_overlap():
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda n: Watched(n).visit(threads=2), [5, 6, 7]))
    for n, result in zip([5, 6, 7], results, strict=True):
        assert_best(result, Bowl(n).values())


def test_tasks_are_spread_and_come_back_in_order():
    def task(k, thread):
        time.sleep(2e-3)
        return 1 / (k - 40), thread, np.geterr()["divide"]

    def method(run):
        values, threads, states = zip(*run.executor.map(task, range(30), 3), strict=True)
        assert values == tuple(1 / (k - 40) for k in range(30))
        assert {0} < set(threads) <= {0, 1, 2} and set(states) == {"ignore"}
        run.executor.map(task, range(60), 3)

    with pytest.raises(ZeroDivisionError):
        Bowl(2).drive(method)


def test_comm_must_be_a_communicator():
    with pytest.raises(TypeError, match="mpi4py communicator"):
        subgrad.closest_vector([[1.0]], [0.2], comm="world")
