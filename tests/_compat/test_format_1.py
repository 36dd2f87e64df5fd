"""Checkpoints and pickles that the first release wrote."""

import pickle
import shutil

import numpy as np
import pytest
from old_solves import FOLDER, STOPPED, WRONG, far_residual, from_file

import subgrad
from subgrad._base import versioned

#: The value and the bound with which each solve of `STOPPED` ended then.
THEN = {
    "minimax": (302.0, 259.36139221575684),
    "newton": (46.940017036976116, 43.45215361555689),
    "outer": (27.193569214875776, 25.575195312496238),
    "intervals": (-5.081185833105814, -5.909297426825684),
}


@pytest.fixture
def old(tmp_path):
    return lambda name: shutil.copyfile(FOLDER / f"{name}.ckpt", tmp_path / "file")


@pytest.mark.parametrize("name", STOPPED)
def test_points_bound_and_open_nodes_are_kept(old, name):
    solve, (fun, bound), path = STOPPED[name], THEN[name], old(name)
    # A solve that stops before its search has migrated the file, and must have lost nothing.
    assert solve(checkpoint=path, time_limit=0).fun == pytest.approx(fun)
    assert path.read_bytes().startswith(b"subgrad checkpoint 2\n")
    first = solve(checkpoint=path, threads=1, node_limit=1)
    assert first.fun <= fun + 1e-9 and first.bound >= bound - 1e-9
    rest, whole = solve(checkpoint=path, threads=1), solve(threads=1)
    assert rest.success and rest.fun == pytest.approx(whole.fun, rel=2e-6)
    assert "again" not in first.message + rest.message
    # The branch and cut closes this model in fewer nodes than the file has open.
    assert rest.nodes < whole.nodes or name == "outer"


@pytest.mark.parametrize("name", WRONG)
def test_a_wrong_proof_is_not_believed(old, name):
    solve, values = WRONG[name]
    result = solve(checkpoint=old(name))
    assert result.success and [value for _, value in result.solutions] == pytest.approx(values)


def test_a_proof_by_a_coarse_tie_is_not_believed(old):
    assert far_residual(checkpoint=old("far-residual")).x.tolist() == far_residual().x.tolist()


def test_a_proof_by_overflow_or_by_an_unrecorded_assumption_is_not_believed(old):
    assert from_file("softplus.nl", checkpoint=old("softplus")).bound <= -1000
    assert from_file("dip.nl", checkpoint=old("dip"), time_limit=1).bound >= 12


def test_another_problem_is_refused(old):
    path = old("outer")
    with pytest.raises(ValueError, match="another problem"):
        from_file("waves.nl", checkpoint=path)
    assert path.read_bytes() == (FOLDER / "outer.ckpt").read_bytes()


def test_pickled_problems_load_as_the_files_read():
    layout, program, dip = pickle.loads((FOLDER / "problems.pickle").read_bytes())
    assert {type(problem) for problem in (layout, program, dip)} == {subgrad.Problem}
    assert subgrad.solve(layout).fun == pytest.approx(from_file("layout.nl").fun, rel=2e-6)
    assert (program.format, program.names) == ("lp", ("chairs", "desks", "glue"))
    assert subgrad.solve(pickle.loads(pickle.dumps(program))).fun == pytest.approx(26.25)
    assert "convexity" in subgrad.solve(dip).assumptions


def test_a_pickle_of_a_later_format_is_refused(monkeypatch):
    monkeypatch.setattr(versioned, "VERSION", versioned.VERSION + 1)
    stored = pickle.dumps(subgrad.Quadratic(np.eye(2)))
    monkeypatch.undo()
    with pytest.raises(ValueError, match="later subgrad"):
        pickle.loads(stored)
