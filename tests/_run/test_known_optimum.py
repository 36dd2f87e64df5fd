"""The check that holds a known optimum against every node."""

import dataclasses

import numpy as np
import pytest
from nl_models import INF, Model, X, affine

import subgrad
from subgrad._dispatch.driver import drive
from subgrad._expr.graph import Form
from subgrad._presolve import presolved
from subgrad._run.known_optimum import known_optimum
from subgrad._solvers.branch_cut import solver as branch_cut
from subgrad._solvers.branch_cut.forms.extension import packed
from subgrad._solvers.paper.exact_lifting import ExactLifting
from subgrad.bench import families
from subgrad.model.problem import build_problem


@pytest.mark.parametrize(
    "family", ["closest-l1", "closest-linf", "logistic", "d-optimal", "portfolio"]
)
def test_the_optimum_survives_every_node(family):
    instance = families.GENERATORS[family](15, 1)
    first = instance.solve()
    with known_optimum(first.x) as visits:
        assert instance.solve().fun == pytest.approx(first.fun)
    assert visits and max(visits) <= first.fun + 1e-9 * abs(first.fun)


def test_a_lost_optimum_is_noticed():
    hole = np.array([37.0, -21.0])

    def deceptive(x):
        return (-1.0 if (x == hole).all() else x @ x), 2 * x

    with known_optimum(hole), pytest.raises(AssertionError, match=r"value -0\.9999"):
        subgrad.minimize(deceptive, [5, 5], jac=True, bounds=(-100, 100))


def named_bowl():
    body = "sum", *(("cosh", ("-", X[j], 0.7 * j)) for j in range(1, 5))
    rows = [(0, ("-", body, X[0]), 0), (-INF, affine([0, 2, 3, 1, 2]), 10.5)]
    return Model(X[0], [(-INF, INF)] + [(-3, 6)] * 4, rows, 2)


@pytest.mark.parametrize("method", ["auto", "tree"])
def test_the_point_is_followed_through_presolve(tmp_path, method):
    first = named_bowl().solve(tmp_path)
    with known_optimum(first.x) as visits:
        assert named_bowl().solve(tmp_path, method=method).success
    assert visits and max(visits) <= first.fun * (1 + 2e-6)


def test_a_presolve_that_loses_the_point_is_noticed(tmp_path, monkeypatch):
    x = named_bowl().solve(tmp_path).x
    monkeypatch.setattr(
        presolved, "tightened", lambda m: dataclasses.replace(m, upper=0 * m.integer - 1.0)
    )
    with known_optimum(x), pytest.raises(AssertionError, match="presolved form has cut off"):
        named_bowl().solve(tmp_path)


def test_a_plane_above_the_point_is_noticed(monkeypatch):
    instance = families.GENERATORS["least-squares"](10, 1)
    x = instance.solve().x
    with known_optimum(x):
        assert instance.solve(method="subgradient").success
    monkeypatch.setattr(ExactLifting, "_faces", lambda self, _: 50 * self.model.heights)
    with known_optimum(x), pytest.raises(AssertionError, match="a plane or a cut passes"):
        subgrad.minimize(instance.fun, 1 - x, bounds=(0, 1), method="subgradient")


def test_a_cut_that_removes_the_point_is_noticed(monkeypatch):
    instance = families.GENERATORS["closest-l1"](14, 1)
    best = instance.solve()

    def with_a_wrong_cut(run):
        extension, sign = extended(run), 1 - 2 * best.x[0]
        row = Form({0: -sign}, sign * best.x[0] + 0.5), -np.inf, 0.0
        extension.form = dataclasses.replace(extension.form, cuts=packed([row]))
        return extension

    extended = branch_cut.extended
    monkeypatch.setattr(branch_cut, "extended", with_a_wrong_cut)
    with known_optimum(best.x), pytest.raises(AssertionError, match="cuts off the known point"):
        drive(lambda: build_problem(instance.fun, bounds=(0, 1)), {}, method=branch_cut.solve)
