"""Runs the examples of a solve inside a loop, and checks their answers by other means."""

import itertools

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, linprog
from test_examples import EXAMPLES, run

import subgrad


@pytest.mark.parametrize("name", ["controller", "column_generation", "travelling_salesman"])
def test_it_is_short(name):
    assert len((EXAMPLES / f"{name}.py").read_text().splitlines()) < 60


def test_the_controller_brings_the_mass_to_rest():
    example = run("controller")
    assert np.abs(example.state).max() < 0.15
    assert all(abs(force) < 1e-6 or 0.3 - 1e-6 < abs(force) <= 1 for _, force, _ in example.log)
    for state, _, result in example.log[::20]:
        sides = np.append(example.motion @ state, np.zeros(18))
        fresh = subgrad.minimize(
            lambda x: x @ example.cost.Q @ x / 2 + example.cost.c @ x,
            jac=lambda x: example.cost.Q @ x + example.cost.c,
            bounds=[(-1, 1), (0, 1), (0, 1), (-20, 20), (-3, 3)] * 10,
            integrality=[0, 1, 1, 0, 0] * 10,
            constraints=[
                LinearConstraint(example.dynamics, sides, sides),
                LinearConstraint(example.rules, ub=[0, 0, 1] * 10),
            ],
            trace=False,
        )
        assert result.fun == pytest.approx(fresh.fun, rel=1e-5)


def test_column_generation_reaches_the_bound_of_all_groups():
    example = run("column_generation")
    assert example.master.fun - 1e-6 <= example.chosen.fun < 1.05 * example.master.fun
    small = {}
    exec((EXAMPLES / "column_generation.py").read_text().replace("= 30,", "= 11,"), small)
    groups = np.array(list(itertools.product([0, 1], repeat=11)))
    whole = linprog([*map(small["cost"], groups)], A_ub=-groups.T, b_ub=-np.ones(11))
    assert small["master"].fun == pytest.approx(whole.fun, abs=1e-4)


@pytest.mark.parametrize("method", ["auto", "tree"])
def test_the_tour_is_that_of_dynamic_programming(method):
    example, rng = run("travelling_salesman"), np.random.default_rng(1)
    assert example.result.success and len(example.pairs) == 25
    # Three far clusters, each of which would rather be a tour of its own.
    cities = rng.random((12, 2)) + 3 * np.repeat(np.eye(3, 2), 4, axis=0)
    lengths = np.linalg.norm(cities[:, None] - cities, axis=2)
    paths = {(1 << j, j): lengths[0, j] for j in range(1, 12)}
    for _ in range(10):
        shorter, paths = paths, {}
        for ((seen, i), length), j in itertools.product(shorter.items(), range(1, 12)):
            if not seen >> j & 1:
                key = seen | 1 << j, j
                paths[key] = min(paths.get(key, np.inf), length + lengths[i, j])
    best = min(length + lengths[j, 0] for (_, j), length in paths.items())
    assert example.shortest_tour(cities, method=method)[0].fun == pytest.approx(best)
