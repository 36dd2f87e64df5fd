"""Cases that run on real ranks. `test_mpi` launches this file once, and reads a line for each.

A case gets a sub-communicator of the size that it names. Starting ranks is slow, so all share one
launch.
"""

import itertools
import json
import os
import signal
import sys
import time
import traceback
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from nl_models import Model, quadratic
from reference import assert_best, enumerate_values
from scipy.optimize import LinearConstraint
from solver_kinds import KINDS, HiddenRows, make, sieve, sieved

import subgrad
from subgrad import applications
from subgrad._base.errors import Nonconvex
from subgrad._checkpoint import checkpoint
from subgrad._dispatch.driver import drive
from subgrad._parallel import link, steal
from subgrad._parallel import schedule as schedules
from subgrad._solvers.blackbox.exhaustive import ExhaustiveBounder
from subgrad._solvers.branch_cut import solver as outer
from subgrad._solvers.paper import leader
from subgrad._solvers.paper.minimax import kept_tree
from subgrad._solvers.paper.minimax.master import Master
from subgrad.bench import families, iterations
from subgrad.model.problem import build_problem

RANKS = 7
SCHEDULES = ("steal", "algorithm2", "multiway")
CASES = {}


def case(*sizes, **choices):
    def register(function):
        for size, *values in itertools.product(sizes, *choices.values()):
            name = "-".join(map(str, [function.__name__, size, *values]))
            CASES[name] = size, partial(function, **dict(zip(choices, values, strict=True)))
        return function

    return register


@case(2, 3, schedule=SCHEDULES)
def a_traced_function(comm, folder, schedule):
    Z = np.random.default_rng(0).normal(size=(30, 5))
    for fun in (lambda w: np.logaddexp(0, Z @ w - 2).sum(), lambda w: np.cos(Z @ w).sum()):
        result = subgrad.minimize(
            fun, bounds=[(-2, 2)] * 5, solutions=3, comm=comm, schedule=schedule
        )
        values = sorted(fun(np.array(x)) for x in itertools.product(range(-2, 3), repeat=5))
        assert result.success and "was traced" in result.message and not result.assumptions
        assert [value for _, value in result.solutions] == pytest.approx(values[:3])


@case(3, schedule=SCHEDULES, trace=(None, False))
def lists_counts_and_a_limit_on_calls(comm, folder, schedule, trace):
    A = np.random.default_rng(0).normal(size=(9, 7))
    solve = partial(
        subgrad.minimize,
        lambda x: (np.sum((A @ x - 3) ** 2), 2 * (A @ x - 3) @ A),
        np.zeros(7),
        jac=True,
        values=[-2.2, -1, 0, 0.5, 1.6, 3.3],
        constraints=[subgrad.Cardinality(4), subgrad.AllDifferent([0, 1, 2])],
        trace=trace,
    )
    result = agreed(comm, solve(comm=comm, schedule=schedule, solutions=2, checkpoint=folder / "a"))
    assert_best(result, [value for _, value in solve(solutions=2).solutions], 2)
    stopped = agreed(comm, solve(comm=comm, schedule=schedule, maxfev=40, trace=False))
    assert stopped.status == 1 and 13 <= stopped.nfev <= 40 and stopped.bound <= result.fun


@case(3)
def a_function_with_an_effect_on_one_rank(comm, folder):
    seen, rank = [], comm.rank

    def fun(x):
        if rank == 1:
            seen.append(x)
        return np.sum((x - 2.2) ** 2)

    result = subgrad.minimize(fun, bounds=[(0, 99)] * 3, comm=comm)
    assert result.x.tolist() == [2, 2, 2] and "not traced" in result.message


class Bowl:
    """A convex callable. Call number ``when`` runs ``event`` first."""

    def __init__(self, n, seed=0, pause=0.0, when=None, event=None):
        rng = np.random.default_rng(seed)
        self.n, self.A = n, rng.normal(size=(n + 1, n))
        self.b = self.A @ rng.uniform(0, 1, n)
        self.pause, self.when, self.event, self.calls = pause, when, event, 0

    def value(self, x):
        return float(np.sum((self.A @ x - self.b) ** 2))

    def __call__(self, x):
        self.calls += 1
        if self.calls == self.when:
            self.event()
        if self.pause:
            time.sleep(self.pause)
        return self.value(x), 2 * (self.A @ x - self.b) @ self.A

    def values(self, rows=None):
        return enumerate_values(self.value, np.zeros(self.n), np.ones(self.n), rows)

    def solve(self, **options):
        return subgrad.minimize(self, np.zeros(self.n), jac=True, bounds=(0, 1), **options)

    def visit(self, **options):
        """Evaluates every point, so that a lost or repeated subtree shows in the counts."""
        return self.drive(exhaust, **options)

    def drive(self, method, **options):
        build = partial(build_problem, self, np.zeros(self.n), jac=True, bounds=(0, 1))
        return drive(build, options, method=method)


def exhaust(run):
    run.search("box", ExhaustiveBounder, (run.problem.lower, run.problem.upper))


def gathered(comm, value):
    """`allgather`, once all have come: in a blocking call ranks would spin."""
    request = comm.Ibarrier()
    while not request.Test():
        time.sleep(0.002)
    return comm.allgather(value)


def agreed(comm, result):
    assert len(set(gathered(comm, repr(dict(result))))) == 1
    return result


def raises(error):
    raise error


@case(1, 2, 3, 4, 7, schedule=SCHEDULES, method=("tree", "subgradient"))
def optimum(comm, folder, schedule, method):
    for n, k in ((2, 1), (8, 1), (6, 4)) if method == "tree" else ((3, 2),):
        bowl = Bowl(n, seed=comm.size)
        result = bowl.solve(comm=comm, schedule=schedule, method=method, solutions=k)
        assert_best(agreed(comm, result), bowl.values(), k)


@case(4, 7, schedule=("steal", "algorithm2"))
def ranks_do_not_repeat_each_others_calls(comm, folder, schedule):
    alone, bowl = Bowl(16, seed=1).solve(), Bowl(16, seed=1, pause=1e-3)
    result = agreed(comm, bowl.solve(comm=comm, schedule=schedule))
    assert result.success and result.fun == pytest.approx(alone.fun)
    assert result.nfev - result.nodes <= alone.nfev - alone.nodes + 16 + 4 * comm.size


@case(3, stretch=(0.0, 60.0), budget=(2, 3000))
def rank_0_leads_the_iterations(comm, folder, stretch, budget):
    options = {"comm": comm, "method": "subgradient", "checkpoint": folder / "planes"}
    bowl = Bowl(9, seed=2)
    with (
        mock.patch.object(leader, "STRETCH", stretch),
        mock.patch.object(kept_tree, "BEST_FIRST", budget),
    ):
        first = agreed(comm, bowl.solve(maxiter=4, **options))
        second = agreed(comm, bowl.solve(**options))
    assert first.status == 1 and len(first.history) == 4
    assert -np.inf < first.bound <= bowl.values()[0] and second.method == "subgradient"
    assert_best(second, bowl.values())
    assert min(gathered(comm, bowl.calls)) > 2 * second.nit


@case(7, n=(6, 7))
def an_iterate_is_evaluated_along_with_its_faces(comm, folder, n):
    bowl, planes, add = Bowl(n, seed=3), [], Master.add

    def recorded(self, iterate, plane):
        planes.append(plane)
        add(self, iterate, plane)

    with mock.patch.object(Master, "add", recorded):
        result = bowl.solve(comm=comm, method="subgradient")
    assert_best(agreed(comm, result), bowl.values())
    assert result.nit > 3 and bowl.calls <= result.nit + 15 + (comm.rank == 0) * 2**n
    for x in np.array(list(itertools.product((0.0, 1.0), repeat=n))):
        assert all(plane(x) <= bowl.value(x) + 1e-9 for plane in planes)


@case(3)
def planes_are_lifted_on_all_ranks(comm, folder):
    plane = partial(subgrad.supporting_plane, Bowl(9), np.zeros(9), jac=True)
    assert plane(comm=comm).slope == pytest.approx(plane().slope)
    mixed = partial(subgrad.minimize, **iterations.MIXED[0][2](6, 0))
    result = agreed(comm, mixed(comm=comm, method="subgradient"))
    assert result.success and result.fun == pytest.approx(mixed().fun, rel=2e-6)


@case(3, rank=(0, 1, 2))
def errands_come_back_in_order_or_raise(comm, folder, rank):
    def task(k, thread):
        if k < 0 and comm.rank == rank:
            raise KeyError("errand")
        return k, comm.rank, np.ones(9000)

    def method(run):
        found = run.executor.lead(run, lambda spread: spread(range(8)), task)
        assert [entry[:2] for entry in found] == [(k, (k + 1) % 3) for k in range(8)]
        with pytest.raises(KeyError, match="errand"):
            run.executor.lead(run, lambda spread: spread([-1] * 3), task)
        if comm.rank != 2:
            run.executor.lead(run, lambda spread: spread(range(3)), task)

    assert agreed(comm, Bowl(2).drive(method, comm=comm)).status != 0


@case(2, 3, 7, schedule=SCHEDULES)
def every_point_is_visited_once(comm, folder, schedule):
    bowl = Bowl(7, pause=5e-4)
    result = bowl.visit(comm=comm, schedule=schedule, solutions=128)
    assert_best(agreed(comm, result), bowl.values(), 128)
    calls = gathered(comm, bowl.calls)
    assert result.nfev == sum(calls) == 128 + comm.size
    assert sum(count > 1 for count in calls) > 1


@case(3, schedule=SCHEDULES, family=("qubo", "closest-l2", "closest-linf", "portfolio"))
def compiled_bounders(comm, folder, schedule, family):
    n = {"qubo": 60, "closest-l2": 28, "closest-linf": 14, "portfolio": 8}[family]
    instance = families.GENERATORS[family](n, 1)
    result = instance.solve(comm=comm, schedule=schedule, solutions=2, threads=2)
    alone = instance.solve(solutions=2, threads=1)
    assert_best(agreed(comm, result), [value for _, value in alone.solutions], 2)


@case(3, schedule=SCHEDULES)
def applications_and_outer_approximation(comm, folder, schedule):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(30, 14)), rng.normal(size=30)
    for solve in (
        partial(applications.best_subset, X, y, 4),
        partial(applications.sparse_portfolio, y[:14], X.T @ X, 3),
        partial(applications.pipeline, Path(__file__).parents[1] / "examples/pipeline.toml"),
        lambda **options: drive(
            partial(build_problem, subgrad.Norm(X[:, :5], 9 * y), bounds=(-3, 3)),
            options,
            method=outer.solve,
        ),
    ):
        result = agreed(comm, solve(comm=comm, schedule=schedule, solutions=2))
        alone = [value for _, value in solve(solutions=2).solutions]
        assert result.success
        assert [value for _, value in result.solutions] == pytest.approx(alone, rel=2e-6)


@case(3, schedule=SCHEDULES)
def a_global_search(comm, folder, schedule):
    def waves(x):
        return np.sin(3 * x[0] + x[1]) * x[2] + np.cos(2 * x[0] * x[1]) + 0.1 * x[0] * x[2]

    bounds = [(-3, 3), (-2, 2), (1, 4)]
    result = subgrad.minimize(
        waves, bounds=bounds, integrality=[0, 0, 1], comm=comm, schedule=schedule
    )
    grid = np.meshgrid(np.linspace(-3, 3, 601), np.linspace(-2, 2, 401), range(1, 5), sparse=True)
    least = waves(grid).min()
    assert agreed(comm, result).success and result.method == "spatial"
    assert least - 1e-2 < result.bound <= result.fun < least + 1e-5


@case(2)
def a_pipeline_with_a_loop(comm, folder):
    path = Path(__file__).parents[1] / "examples/pipeline_loop.toml"
    result = agreed(comm, applications.pipeline(path, comm=comm, gap=1e-4))
    assert result.success
    assert result.fun == pytest.approx(applications.pipeline(path, gap=1e-4).fun, rel=2e-4)


@case(4, schedule=SCHEDULES)
def ties_and_empty_sets(comm, folder, schedule):
    options = {"comm": comm, "schedule": schedule}
    flat = partial(build_problem, lambda x: time.sleep(2e-4) or 1.0, np.zeros(6), bounds=(0, 1))
    assert_best(agreed(comm, drive(flat, options | {"solutions": 3}, method=exhaust)), [1] * 3, 3)
    odd = LinearConstraint(2 * np.ones(7), 7, 7)
    assert_best(agreed(comm, Bowl(7).solve(constraints=odd, **options)), [])


@case(3, schedule=SCHEDULES, limit=("time_limit", "node_limit", "maxiter"))
def limits(comm, folder, schedule, limit):
    bowl = Bowl(12, pause=1e-3)
    best = subgrad.closest_vector(bowl.A, bowl.b, bounds=(0, 1)).fun ** 2
    for size in (0, 1, 40):
        # Time runs out at a different moment on each rank.
        value = size * 1e-3 * (1 + comm.rank) if limit == "time_limit" else size
        result = agreed(comm, bowl.visit(comm=comm, schedule=schedule, **{limit: value}))
        assert result.status == 1 and "limit was reached" in result.message
        assert result.bound <= best <= result.fun + 1e-9
        assert limit == "time_limit" or size <= result.nodes <= size + 2 * comm.size


@case(3, schedule=SCHEDULES)
def a_limit_between_nested_searches(comm, folder, schedule):
    best = Bowl(9).values()[0]
    for seconds in (0.0, 0.002, 0.01, 0.03):
        limit = seconds if comm.rank == 1 else None
        result = Bowl(9).solve(comm=comm, schedule=schedule, method="subgradient", time_limit=limit)
        assert agreed(comm, result).status in (0, 1)
        assert result.bound - 1e-9 <= best <= result.fun + 1e-9


@case(3, schedule=SCHEDULES, rank=(0, 2))
def an_exception_reaches_every_rank(comm, folder, schedule, rank):
    for when in (1, 5):
        bowl = Bowl(9, 0, 5e-4, when * (comm.rank == rank), partial(raises, KeyError("fifth")))
        with pytest.raises(KeyError, match="fifth"):
            bowl.visit(comm=comm, schedule=schedule)
    bowl = Bowl(9, 0, 0, 5 * (comm.rank == rank), partial(raises, KeyError("fifth")))
    with pytest.raises(KeyError, match="fifth"):
        bowl.solve(comm=comm, schedule=schedule, method="subgradient")


@case(2)
def an_exception_that_cannot_travel(comm, folder):
    class Local(Exception):
        pass

    bowl = Bowl(4, 0, 0, int(comm.rank == 1), partial(raises, Local("stays here")))
    with pytest.raises(Local if comm.rank == 1 else RuntimeError, match="stays here"):
        bowl.solve(comm=comm)


@case(3, schedule=SCHEDULES)
def a_method_may_catch_what_one_rank_raised(comm, folder, schedule):
    bowl = Bowl(7, 0, 5e-4, 4 * (comm.rank == 1), partial(raises, Nonconvex()))

    def twice(run):
        with pytest.raises(Nonconvex):
            exhaust(run)
        exhaust(run)

    assert_best(agreed(comm, bowl.drive(twice, comm=comm, schedule=schedule)), bowl.values())


@case(3, rank=(0, 2))
def bad_arguments_on_one_rank(comm, folder, rank):
    odd = comm.rank == rank
    for error, text, options in [
        (TypeError, "did you mean 'time_limit'", {"timelimit": 1}),
        (ValueError, "different values of solutions", {"solutions": 2}),
        (ValueError, "different values of schedule", {"schedule": "multiway"}),
        (ValueError, "different values of checkpoint", {"checkpoint": folder / "one"}),
        (ValueError, "different problems", {"constraints": LinearConstraint(np.ones(4), 0, 2)}),
    ]:
        with pytest.raises(error, match=text):
            Bowl(4).solve(comm=comm, **(options if odd else {}))
    with pytest.raises(ValueError, match="different functions"):
        Bowl(4, seed=int(odd)).solve(comm=comm)
    with pytest.raises(ValueError, match="different problems"):
        subgrad.closest_vector(np.eye(2), [0.3, 0.2 + odd], comm=comm)
    with pytest.raises(ValueError, match="b must"):
        subgrad.closest_vector(np.eye(2), [0.3] * (2 + odd), comm=comm)


@case(3)
def ranks_that_take_different_steps(comm, folder):
    with pytest.raises(RuntimeError, match="different steps"):
        Bowl(3).drive(lambda run: exhaust(run) if comm.rank else run.once(int), comm=comm)
    result = Bowl(3).drive(lambda run: comm.rank == 1 or exhaust(run), comm=comm)
    assert agreed(comm, result).status == 4


@case(3, schedule=SCHEDULES)
def one_rank_stops_all(comm, folder, schedule):
    stop = partial(raises, StopIteration())
    callback = (lambda result: stop()) if comm.rank == 2 else None
    result = Bowl(14, pause=1e-3).visit(comm=comm, schedule=schedule, callback=callback)
    assert agreed(comm, result).message == "stopped: the callback asked to stop"
    bowl = Bowl(14, 0, 1e-3, 6 * (comm.rank == 1), partial(os.kill, os.getpid(), signal.SIGINT))
    assert agreed(comm, bowl.visit(comm=comm, schedule=schedule)).message == "stopped: interrupted"
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@case(3)
def ranks_whose_eigenvectors_differ(comm, folder):
    rng, eigh = np.random.default_rng(0), np.linalg.eigh
    B = rng.normal(size=(6, 6))
    model = Model(quadratic(B @ B.T, rng.normal(size=6) * 9), [(-4, 4)] * 6, continuous=2)
    (own := folder / f"rank {comm.rank}").mkdir()
    alone = model.solve(own)
    with mock.patch("numpy.linalg.eigh", lambda M: (eigh(M)[0], (-1) ** comm.rank * eigh(M)[1])):
        result = agreed(comm, model.solve(own, comm=comm))
    assert result.success and result.fun == pytest.approx(alone.fun, rel=2e-6)


@case(4)
def waiting_ranks_sleep(comm, folder):
    bowl = Bowl(3, 0, 0, int(comm.rank == 0), partial(time.sleep, 2))
    before = time.process_time()
    result = bowl.solve(comm=comm)
    assert time.process_time() - before < 0.2
    assert_best(agreed(comm, result), bowl.values())


@case(1, 3, 7)
def tasks_come_back_in_order(comm, folder):
    def method(run):
        for count in (0, 2, 17):
            found = run.executor.map(lambda k, _: (k, comm.rank, np.ones(9000)), range(count), 2)
            assert [entry[:2] for entry in found] == [(k, k % comm.size) for k in range(count)]
        assert run.agree("own", lambda: np.array([comm.rank + 5.0])) == 5

        def nested(k, thread):
            problem = build_problem(subgrad.Quadratic([[2.0]], [-2.0 * k]), bounds=(0, 9))
            with run.subproblem(problem) as child:
                exhaust(child)
            return child.pool.table()[0, 1]

        assert run.executor.map(nested, range(5)) == list(range(5))

    Bowl(2).drive(method, comm=comm)


@case(2)
def the_users_messages_are_left_alone(comm, folder):
    request = comm.isend("mine", 1 - comm.rank)
    assert Bowl(5).solve(comm=comm).success
    assert comm.recv() == "mine"
    request.wait()
    with pytest.raises(ValueError, match="COMM_NULL"):
        Bowl(2).solve(comm=type(comm)())


@case(4, schedule=SCHEDULES)
def resuming_with_any_number_of_ranks(comm, folder, schedule):
    bowl = Bowl(7, pause=2e-4)
    options = {"schedule": schedule, "checkpoint": folder / "file", "solutions": 128}
    for size in (4, 1, 3, 2):
        part = comm.Split(int(comm.rank < size))
        if comm.rank < size:
            assert bowl.visit(comm=part, node_limit=30, **options).status == 1
        part.Free()
        gathered(comm, None)
    result = bowl.visit(comm=comm, **options)
    assert_best(agreed(comm, result), bowl.values(), 128)
    assert result.nodes <= 255 - 4 * 30
    with pytest.raises(ValueError, match="another problem"):
        Bowl(7, seed=1).visit(comm=comm, **options)


@case(7, schedule=SCHEDULES)
def every_periodic_checkpoint_is_complete(comm, folder, schedule):
    """The file as a kill would have left it, at each moment, while nodes change hands."""
    bowl, path, seen = Bowl(7, pause=0.02 if schedule == "steal" else 1e-3), folder / "file", []
    write, receive = checkpoint.Checkpoint.write, link.Link.receive
    rng = np.random.default_rng(comm.rank)

    def late(self, topic):
        """Messages overtake each other."""
        return receive(self, topic) if rng.random() < (0.1 if topic[0] == "gift" else 0.7) else []

    def recording(self):
        write(self)
        self._next = 0 if comm.rank == 0 else np.inf
        if comm.rank == 0:
            seen.append(path.read_bytes())

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(checkpoint.Checkpoint, "write", recording)
        patch.setattr(link.Link, "receive", late)
        patch.setattr(steal, "CENSUS_INTERVAL", 0.04)
        bowl.visit(comm=comm, schedule=schedule, checkpoint=path, solutions=128)
    assert comm.rank or len(seen) > 2
    for content in seen[:: 1 + len(seen) // 25]:
        path.write_bytes(content)
        assert len(Bowl(7).visit(checkpoint=path, solutions=128).solutions) == 128


class Rugged:
    """A function without structure, which notes where it was called."""

    def __init__(self, pause=0.0):
        self.pause, self.points = pause, []

    @staticmethod
    def value(x):
        return float(np.sin(1e3 * (np.sqrt(np.arange(2, len(x) + 2)) @ x + 0.3)))

    def __call__(self, x):
        self.points.append(tuple(x.tolist()))
        time.sleep(self.pause)
        return self.value(x)


@case(2, 4, pause=(0.0, 0.001))
def a_black_box_is_visited_once(comm, folder, pause):
    fun, row = Rugged(pause), LinearConstraint([1, 2, -1], -1, 9)
    options = {"bounds": [(0, 5)] * 3, "constraints": row, "solutions": 4}
    result = agreed(comm, subgrad.minimize(fun, method="blackbox", comm=comm, **options))
    values = enumerate_values(fun.value, [0] * 3, [5] * 3, row)
    assert_best(result, values, 4)
    points = list(itertools.chain(*gathered(comm, fun.points)))
    assert len(set(points)) == len(points) == len(values) == result.nfev


@case(3, 4)
def a_dear_black_box_is_shared(comm, folder):
    fun = Rugged(0.002)
    result = subgrad.minimize(fun, bounds=[(0, 30)] * 8, method="blackbox", maxfev=401, comm=comm)
    shares = gathered(comm, fun.points)
    points = list(itertools.chain(*shares))
    assert len(set(points)) == len(points) == agreed(comm, result).nfev == 401
    assert result.fun == min(fun.value(np.array(x)) for x in points)
    assert min(map(len, shares)) > 200 // comm.size


@case(3)
def a_black_box_is_resumed(comm, folder):
    options = {"bounds": [(0, 5)] * 3, "method": "blackbox", "checkpoint": folder / "saved"}
    fun = Rugged(0.001)
    first = agreed(comm, subgrad.minimize(fun, maxfev=120, comm=comm, **options))
    assert first.status == 1 and first.nfev == 120 == sum(gathered(comm, len(fun.points)))
    second = agreed(comm, subgrad.minimize(fun, maxfev=120, comm=comm, **options))
    assert_best(second, enumerate_values(fun.value, [0] * 3, [5] * 3))


@case(3, limit=("time_limit", "maxfev"))
def the_local_search_uses_all_ranks(comm, folder, limit):
    fun, options = Rugged(0.001), {limit: {"time_limit": 1.0, "maxfev": 300}[limit]}
    result = subgrad.minimize(fun, bounds=[(0, 30)] * 8, curvature=-np.inf, comm=comm, **options)
    assert agreed(comm, result).status == 1 and result.method == "local search"
    assert result.nfev <= options.get("maxfev", np.inf) and len(fun.points) > 5


@case(3, schedule=SCHEDULES)
def lazy_rows_on_ranks(comm, folder, schedule):
    for seed, ord in enumerate([1, 2]):
        sought, values = sieved(seed, ord)
        result = sought.solve(lazy=sieve, solutions=3, comm=comm, schedule=schedule, threads=2)
        assert_best(agreed(comm, result), values, 3)


@case(3)
def lazy_rows_and_a_cutoff_for_each_solver(comm, folder):
    for kind in (kind for kind in KINDS if "file" not in kind):
        sought = make(kind, 0)
        lazy = HiddenRows(sought, 0)
        values = sought.ranked(lazy.allowed)
        result = sought.solve(lazy=lazy, cutoff=(values[1] + values[2]) / 2, solutions=3, comm=comm)
        assert_best(agreed(comm, result), values[:2], 2)


@case(3)
def lazy_rows_end_with_a_limit_or_an_error(comm, folder):
    sought, values = sieved(0)
    result = agreed(comm, sought.solve(lazy=sieve, node_limit=60, comm=comm))
    assert result.stopped_by == "node_limit" and result.bound <= values[0]
    assert result.x is None or sieve(result.x) is None
    with pytest.raises(ZeroDivisionError):
        sought.solve(lazy=lambda x: sieve(x) or 1 / 0, comm=comm)


def main(folder, words):
    from mpi4py import MPI

    world = MPI.COMM_WORLD
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # Even a small search is then shared out, and 7 ranks form a tree of several levels.
    schedules.SLICE, link.FAN_OUT = 2e-4, 2
    groups = {size: world.Split(int(world.rank < size)) for size in (1, 2, 3, 4, RANKS)}
    for name, (size, function) in CASES.items():
        if not all(word in name for word in words):
            continue
        failure = ""
        if world.rank < size:
            (folder / name).mkdir(exist_ok=True)
            try:
                function(groups[size], folder / name)
            except BaseException:
                failure = traceback.format_exc()
                print(name, world.rank, failure, file=sys.stderr, flush=True)
        failure = max(gathered(world, failure))
        if world.rank == 0:
            print(json.dumps([name, failure]), flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
