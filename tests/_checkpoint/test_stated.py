"""A checkpoint speaks of the stated problem, whatever form or solver wrote it."""

from contextlib import closing

import numpy as np
import pytest
from nl_models import INF, Model, X, affine, quadratic

import subgrad
from subgrad._checkpoint import archive, identity
from subgrad._presolve import presolved
from subgrad.bench import families

DIP = ("-", X[0], ("*", 10, ("exp", ("*", -1e4, ("^", ("-", X[0], 9), 2)))))


def named_model():
    """A dense convex quadratic, maximised in its negative, which the first variable names."""
    rng = np.random.default_rng(0)
    B = np.pad(rng.normal(size=(9, 9)), (1, 0))
    body = quadratic(B @ B.T, -2 * B @ B.T @ rng.uniform(0, 4, 10))
    return Model(X[0], [(-INF, INF)] + [(0, 4)] * 9, [(0, ("+", body, X[0]), 0)], 3, "max")


def test_points_bound_and_assumptions_are_in_the_users_terms(tmp_path):
    result = named_model().solve(tmp_path, checkpoint=tmp_path / "file", node_limit=9)
    with closing(archive.Archive(str(tmp_path / "file"))) as file:
        saved = file.read()[1]["problem"]
    assert saved["points"].tolist() == [[result.fun, *result.x]]
    assert saved["bound"] == result.bound > result.fun and not saved["assumptions"].size


def test_another_presolve_keeps_points_and_bound(tmp_path, monkeypatch):
    model, path = named_model(), tmp_path / "file"
    whole, first = model.solve(tmp_path), model.solve(tmp_path, checkpoint=path, node_limit=2)
    assert not first.success
    monkeypatch.setattr(presolved, "eliminate", lambda model, *_: (model, {}))
    again = model.solve(tmp_path, checkpoint=path, node_limit=1)
    assert again.fun >= first.fun and whole.fun <= again.bound <= first.bound
    assert "searched again" in again.message


def test_another_solver_keeps_points_and_bound(tmp_path):
    solve, path = families.GENERATORS["closest-l1"](14, 0).solve, tmp_path / "file"
    first = solve(checkpoint=path, node_limit=20, threads=1)
    other = solve(checkpoint=path, method="subgradient", maxiter=1)
    assert other.fun <= first.fun and first.bound <= other.bound <= solve().fun


def test_other_eigenvectors_keep_the_open_nodes(tmp_path, monkeypatch):
    model, path, eigh = named_model(), tmp_path / "file", np.linalg.eigh
    whole = model.solve(tmp_path, checkpoint=tmp_path / "whole")
    model.solve(tmp_path, checkpoint=path, node_limit=whole.nodes * 3 // 4)
    monkeypatch.setattr(np.linalg, "eigh", lambda M: (eigh(M)[0], -eigh(M)[1]))
    rest = model.solve(tmp_path, checkpoint=path)
    assert rest.success and rest.fun == pytest.approx(whole.fun, rel=2e-6)
    assert rest.nodes < whole.nodes and "again" not in rest.message


def test_an_assumption_stays_with_its_bound(tmp_path):
    model = Model(affine([1, 1]), [(0, 10), (0, 3)], [(-INF, DIP, 1)], 1, "max")
    path = tmp_path / "file"
    for _ in range(2):
        trusting = model.solve(tmp_path, assume_convex=True, checkpoint=path)
        assert (trusting.status, trusting.assumptions) == (0, ("convexity",))
    strict = model.solve(tmp_path, checkpoint=path, time_limit=1)
    assert strict.bound >= 12 and strict.fun >= trusting.fun and strict.assumptions == ()


def test_algorithm_1_saves_a_shifted_mixed_problem(tmp_path):
    q = subgrad.Quadratic([[0, 3, 0], [3, 0, 1], [0, 1, 2]], [-1, -1, -1])
    options = {"bounds": (0, 1), "integrality": [1, 1, 0], "method": "subgradient"}
    subgrad.minimize(q, checkpoint=tmp_path / "file", maxiter=1, **options)
    result = subgrad.minimize(q, checkpoint=tmp_path / "file", **options)
    assert result.success and result.fun == pytest.approx(-1.25, abs=1e-5)


def test_the_identity_of_a_problem_is_fixed(tmp_path):
    """Files that users have stored carry these digests."""

    def digest(*terms):
        problem = Model(("sum", *terms), [(0, 3)] * 2, [(-INF, DIP, 1)]).read(tmp_path)
        return identity.problem_digest(problem)[:16]

    a, b = ("exp", X[0]), ("*", X[1], ("sin", X[0]))
    assert digest(a, b) == digest(b, a) == "e7e97c3c853a31f6" != digest(a, ("neg", b))
    norm = subgrad.Solver(subgrad.Norm([[1, 2]], [3], 1))._problem
    assert identity.problem_digest(norm)[:16] == "2cb73bef658d869f"
