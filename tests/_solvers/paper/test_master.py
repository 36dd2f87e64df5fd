"""The minimax tree that is kept between iterations, against the enumeration of each problem."""

import numpy as np
import pytest
from reference import lattice
from scipy.optimize import LinearConstraint

import subgrad
from subgrad._solvers.paper.minimax import kept_tree
from subgrad._solvers.paper.minimax.master import Master
from subgrad._solvers.paper.minimax.shelf import Shelf
from subgrad.bench import families


@pytest.mark.parametrize(("budget", "memory"), [(3000, 2**27), (3, 2**27), (3000, 600), (3, 600)])
@pytest.mark.parametrize("seed", range(12))
def test_each_iterate_minimises_the_planes(monkeypatch, seed, budget, memory):
    rng = np.random.default_rng(seed)
    n, top = (9, 1) if seed % 2 else (5, 3)
    A = rng.normal(size=(n + 1, n))
    row = LinearConstraint(rng.integers(0, 4, n), ub=n * top if seed % 3 else np.inf)
    points = lattice(np.zeros(n), np.full(n, top))
    points = points[points @ row.A[0] <= row.ub]
    solve, checked = Master.solve, []

    def judged(self):
        x, planes = solve(self), self.state["planes"]
        slopes = planes[:, 1 + n :]
        offsets = planes[:, 0] - (slopes * planes[:, 1 : 1 + n]).sum(axis=1)
        heights = (points @ slopes.T + offsets).max(axis=1)
        least = min(h for h, y in zip(heights, points, strict=True) if tuple(y) not in self.T)
        found = self.run.pool.best if tuple(x) in self.T else (slopes @ x + offsets).max()
        checked.append(found <= least + 1e-6 * (1 + abs(least)))
        return x

    monkeypatch.setattr(Master, "solve", judged)
    monkeypatch.setattr(Master, "_overall", None)
    monkeypatch.setattr(kept_tree, "BEST_FIRST", budget)
    monkeypatch.setattr(kept_tree, "MEMORY", memory)
    result = subgrad.minimize(
        subgrad.Norm(A, A @ rng.uniform(0, top, n)), np.zeros(n), bounds=(0, top), constraints=row,
        method="subgradient", lifting=seed % 4 == 1, threads=2,
    )  # fmt: skip
    assert result.success and len(checked) > 3 and all(checked)


def test_keeping_the_tree_saves_most_nodes(monkeypatch):
    instance = families.ill_conditioned(12, 0)
    kept = instance.solve(method="subgradient", lifting=False)
    monkeypatch.setattr(kept_tree.KeptTree, "fits", lambda self: False)
    afresh = instance.solve(method="subgradient", lifting=False)
    assert kept.fun == afresh.fun and 3 * kept.nodes < afresh.nodes


def test_the_shelf_gives_the_least_bounds_with_the_best_last():
    table = np.random.default_rng(0).normal(size=(200, 5))
    shelf, ranked = Shelf(2, 50), table[table[:, 0].argsort()]
    shelf.add(table)
    assert (shelf.take(np.inf, 7)[::-1] == ranked[:7]).all()
    assert (shelf.take(ranked[90, 0], 200)[::-1] == ranked[7:90]).all()
    shelf.lower(2.0)
    assert ranked[90, 0] - 2 - 1e-12 < shelf.least() <= ranked[90, 0] - 2
