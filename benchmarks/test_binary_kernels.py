"""The method for binary quadratics: its rate of enumeration, and whole solves."""

import time

import numpy as np
import pytest

import subgrad
from subgrad._solvers.binary import solver as binary
from subgrad._solvers.binary.cube import instruction_sets
from subgrad.bench import families

pytestmark = pytest.mark.benchmark(timer=time.process_time, max_time=0.5)


@pytest.mark.parametrize("name", instruction_sets())
def test_nodes_a_second_at_60_variables(benchmark, monkeypatch, name):
    """The time is that of the whole solve, so the rate of the kernel alone is higher."""
    monkeypatch.setattr(binary, "INSTRUCTIONS", instruction_sets().index(name))
    instances = [families.least_squares(60, seed) for seed in range(5)]
    nodes = benchmark(lambda: sum(each.solve(threads=1).nodes for each in instances))
    if benchmark.stats:
        rate = nodes / benchmark.stats["min"] / 1e6
        benchmark.extra_info["million nodes a second"] = rate
        print(f"\n{name}: {rate:.0f} million nodes a second")


@pytest.mark.parametrize("n", [10, 40, 100])
def test_dense_qubo(benchmark, n):
    assert benchmark(families.qubo(n, 0).solve, threads=1).success


def test_max_cut_of_a_random_graph(benchmark):
    edges = np.triu(np.random.default_rng(0).random((80, 80)) < 0.5, 1)
    assert benchmark(subgrad.max_cut, edges.astype(float), threads=1).success


def test_well_conditioned_least_squares_at_1000_variables(benchmark):
    instance = families.well_conditioned(1000, 0)
    assert benchmark.pedantic(instance.solve, kwargs={"threads": 1}, rounds=2).success
