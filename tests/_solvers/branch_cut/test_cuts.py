"""Presolve, cuts and branching against HiGHS, with its optimum held against every row."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import subgrad
from subgrad._dispatch.driver import drive
from subgrad._run.known_optimum import known_optimum
from subgrad._solvers.branch_cut import solver as branch_cut
from subgrad.model.problem import build_problem


def knapsacks(rng):
    n = 30
    A = rng.integers(5, 60, (4, n)) * (rng.random((4, n)) < 0.7)
    return -A.sum(axis=0) - rng.integers(20, size=n), A, -np.inf, A.sum(axis=1) // 2, 1, True


def flows(rng):
    """A network whose arcs have fixed charges."""
    nodes, arcs = 9, 26
    ends = np.array([rng.choice(nodes, 2, replace=False) for _ in range(arcs)])
    balance = np.eye(nodes)[:, ends[:, 0]] - np.eye(nodes)[:, ends[:, 1]]
    capacity = rng.choice([7.5, 12, 40, 1e4], arcs)
    supply = balance @ rng.uniform(0, 4, arcs).round(1)
    A = np.block([[balance, 0 * balance], [np.eye(arcs), -np.diag(capacity)]])
    low, high = np.r_[supply, np.full(arcs, -np.inf)], np.r_[supply, np.zeros(arcs)]
    cost = np.r_[rng.uniform(0, 2, arcs), rng.uniform(3, 15, arcs)]
    return cost, A, low, high, np.repeat([np.inf, 1], arcs), np.arange(2 * arcs) >= arcs


def choices(rng):
    """Each unit takes one mode, which limits its output and sets its least cost by a big M."""
    units, modes = 7, 4
    size, rows, sides = units * (modes + 2), [], []
    for u in range(units):
        first, (output, paid) = (
            u * (modes + 2),
            np.eye(size)[u * (modes + 2) + modes + np.arange(2)],
        )
        picks = np.eye(size)[first : first + modes]
        rows.append(picks.sum(axis=0))
        sides.append((1, 1))
        for pick, most in zip(picks, rng.uniform(0, 20, modes), strict=True):
            rows += [output + 100 * pick, paid - 100 * pick]
            sides += [(-np.inf, most + 100), (most * rng.uniform(0.7, 1.3) - 100, np.inf)]
    kind = np.arange(size) % (modes + 2)
    rows.append(1.0 * (kind == modes))
    sides.append((7.0 * units, np.inf))
    integer = kind < modes
    return 1.0 * (kind > modes), rows, *np.transpose(sides), np.where(integer, 1, 30), integer


def general(rng):
    """General integers and reals in ranges and equations, with rows and columns of any scale."""
    n, m = 18, 12
    integer = rng.random(n) < 0.6
    A = rng.normal(size=(m, n)).round(rng.integers(3)) * (rng.random((m, n)) < 0.3)
    x, across = rng.integers(5, size=n), np.where(integer, 1, 10.0 ** rng.integers(-2, 3, n))
    down, room = 10.0 ** rng.integers(-2, 4, m), rng.choice([0, 1.3, 4, np.inf], (2, m))
    sides = (A @ x + room * [[-1], [1]]) * down
    return rng.normal(size=n) * across, A * np.outer(down, across), *sides, 6 / across, integer


def solved(family, seed, **options):
    cost, A, low, high, upper, integer = family(np.random.default_rng(seed))
    rows = LinearConstraint(sparse.csr_array(np.array(A, float)), low, high)
    integer, box = np.broadcast_to(integer, len(cost)), Bounds(0 * cost, upper)
    peer = milp(cost, constraints=rows, bounds=box, integrality=integer, options={"mip_rel_gap": 0})
    x = np.clip(np.where(integer, peer.x.round(), peer.x), box.lb, box.ub)
    arguments = {"bounds": box, "constraints": rows, "integrality": integer}
    with known_optimum(x):
        result = drive(
            lambda: build_problem(subgrad.MaxAffine([cost], [0]), **arguments),
            {"threads": 1} | options,
            method=branch_cut.solve,
        )
    return result, peer.fun


@pytest.mark.parametrize("family", [knapsacks, flows, choices, general])
@pytest.mark.parametrize("seed", range(8))
def test_it_agrees_with_highs(family, seed):
    result, best = solved(family, seed, threads=1 + seed % 2)
    assert result.success and not result.assumptions
    assert result.fun == pytest.approx(best, rel=1e-5, abs=1e-6)


def test_cuts_close_most_of_the_gap_of_a_choice_of_modes():
    result, best = solved(choices, 0, node_limit=1)
    # The relaxation of the big-M rows is 0.
    assert 0.9 * best <= result.bound <= best + 1e-6
