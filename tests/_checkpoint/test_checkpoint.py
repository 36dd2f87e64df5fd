import errno
import hashlib
import io
import os
import signal
import subprocess
import sys
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from mpi_cases import Bowl, exhaust, raises
from reference import assert_best
from scipy.optimize import LinearConstraint

import subgrad
from subgrad._base.errors import Nonconvex
from subgrad._checkpoint import archive
from subgrad.bench import families
from subgrad.model.problem import build_problem

KILLED = """
import os, signal, sys
from mpi_cases import Bowl
from subgrad._checkpoint import checkpoint

checkpoint.SHORTEST_INTERVAL, checkpoint.OVERHEAD = 0, 1
bowl = Bowl(8, 0, 2e-3, 150, lambda: os.kill(os.getpid(), signal.SIGKILL))
bowl.visit(checkpoint=sys.argv[1], solutions=256, threads=2)
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "file"


@pytest.fixture
def saved(path):
    """The contents of a checkpoint in the middle of ``Bowl(6).visit()``."""
    assert Bowl(6).visit(checkpoint=path, node_limit=40).status == 1
    return path.read_bytes()


def read_parts(path):
    with closing(archive.Archive(str(path))) as file:
        return file.read()[1]


def write_parts(path, parts):
    path.unlink()
    with closing(archive.Archive(str(path))) as file:
        file.write(parts)


def assert_refused(path, why, solve=None):
    before = path.read_bytes()
    with pytest.raises(ValueError, match=why):
        (solve or Bowl(6).visit)(checkpoint=path)
    assert path.read_bytes() == before and os.listdir(path.parent) == [path.name]


def assert_resumes(path):
    """All 256 points are found, and not by starting again."""
    result = Bowl(8).visit(checkpoint=path, solutions=256)
    assert_best(result, Bowl(8).values(), 256)
    assert result.nodes < 511


@pytest.mark.parametrize("threads", [1, 3])
def test_legs_add_up_to_one_search(path, threads):
    bowl, legs = Bowl(8, pause=2e-4), []
    while not legs or legs[-1].status == 1:
        legs.append(bowl.visit(checkpoint=path, solutions=256, node_limit=90, threads=threads))
    assert_best(legs[-1], bowl.values(), 256)
    assert len(legs) > 3 and sum(leg.nodes for leg in legs) == 511
    again = bowl.visit(checkpoint=path, solutions=256)
    assert again.success and again.nodes == 0


@pytest.mark.parametrize(
    ("family", "n"),
    [
        ("least-squares", 30),
        ("closest-l2", 26),
        ("closest-l1", 14),
        ("logistic", 8),
        ("portfolio", 9),
    ],
)
def test_each_bounder_resumes(path, family, n):
    instance = families.GENERATORS[family](n, 0)
    whole = instance.solve(solutions=2)
    for _ in range(200):
        result = instance.solve(solutions=2, checkpoint=path, node_limit=whole.nodes // 4 + 1)
        assert result.bound <= whole.fun + 1e-9 * abs(whole.fun)
        if result.status != 1:
            break
    assert_best(result, [value for _, value in whole.solutions], 2)


def test_algorithm_1_resumes_with_its_planes(path):
    solve = partial(Bowl(7).solve, method="subgradient", lifting=False)
    whole = solve()
    assert solve(checkpoint=path, maxiter=whole.nit - 3).status == 1
    rest = solve(checkpoint=path)
    assert_best(rest, Bowl(7).values())
    assert rest.nit < whole.nit / 2


def test_a_nested_search_resumes_with_its_state(path):
    drawn, children = iter(range(9)), []

    def method(run):
        problem = build_problem(subgrad.Norm(np.eye(6), np.full(6, 0.3)), bounds=(0, 1))
        with run.subproblem(problem) as child:
            children.append(child)
            child.agree("basis", lambda: np.array([next(drawn)]))
            exhaust(child)

    Bowl(2).drive(method, checkpoint=path, node_limit=100)
    Bowl(2).drive(method, checkpoint=path)
    assert [child.limits.nodes for child in children] == [100, 27]
    assert children[1].proof.proved and children[1].state["basis"] == 0


def test_a_search_that_pruned_by_a_lower_ceiling_starts_again(path):
    def method(ceiling, run):
        run.pool.cap(ceiling)
        exhaust(run)

    Bowl(6).drive(partial(method, -1.0), checkpoint=path, node_limit=100)
    assert Bowl(6).drive(partial(method, np.inf), checkpoint=path).nodes == 127


def test_void_bounds_are_not_kept(path):
    with pytest.raises(Nonconvex):
        Bowl(6, 0, 0, 30, partial(raises, Nonconvex())).visit(checkpoint=path)
    assert Bowl(6).visit(checkpoint=path).nodes == 127


def test_a_proof_that_was_withdrawn_is_not_kept(path):
    def method(run):
        exhaust(run)
        run.proof.withdraw()

    assert Bowl(6).drive(method, checkpoint=path).status == 4
    assert Bowl(6).visit(checkpoint=path).nodes == 127


def test_a_stop_before_the_search_keeps_its_nodes(path, saved):
    Bowl(6).drive(lambda run: run.check(), checkpoint=path, time_limit=0)
    assert Bowl(6).visit(checkpoint=path).nodes == 127 - 40


def test_an_exception_loses_no_work(path):
    with pytest.raises(KeyError):
        Bowl(8, 0, 0, 99, partial(raises, KeyError())).visit(checkpoint=path, solutions=256)
    assert_resumes(path)


def test_sigterm_loses_no_work(path):
    bowl = Bowl(8, 0, 0, 99, partial(os.kill, os.getpid(), signal.SIGTERM))
    assert "SIGTERM" in bowl.visit(checkpoint=path, solutions=256).message
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
    assert_resumes(path)


def test_a_killed_solve_resumes(path):
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(Path(__file__).parents[1]), *sys.path])}
    assert subprocess.run([sys.executable, "-c", KILLED, path], env=env).returncode == -9
    assert_resumes(path)


def test_another_problem_is_refused(path, saved):
    assert_refused(path, "another problem", Bowl(6, seed=1).visit)
    assert_refused(path, "another problem", Bowl(5).visit)
    row = LinearConstraint(np.ones(6), 0, 3)
    assert_refused(path, "another problem", partial(Bowl(6).solve, constraints=row))
    assert_refused(path, "solutions=1", partial(Bowl(6).visit, solutions=2))
    path.unlink()
    subgrad.closest_vector(np.eye(2), [0.1, 0.2], checkpoint=path)
    nearly = partial(subgrad.closest_vector, np.eye(2), [0.1, np.nextafter(0.2, 1)])
    assert_refused(path, "another problem", nearly)


def test_the_gap_may_grow_but_not_shrink(path, saved):
    assert Bowl(6).visit(checkpoint=path, gap=0.1).nodes == 127 - 40
    assert_refused(path, "larger gap")


def test_any_damage_is_refused(path, saved):
    rng = np.random.default_rng(0)
    for at in [*range(60), *rng.integers(len(saved), size=60)]:
        flipped = saved[:at] + bytes([saved[at] ^ 1 << rng.integers(8)]) + saved[at + 1 :]
        for content in (saved[:at], flipped):
            path.write_bytes(content)
            assert_refused(path, "damaged|format")
    path.write_bytes(saved.replace(b"checkpoint 2", b"checkpoint 3"))
    assert_refused(path, "has format 3")


def test_wrong_contents_under_a_right_checksum(path, saved):
    """Each array in turn is missing or of the wrong kind: that is refused, or costs only time."""
    parts, values = read_parts(path), Bowl(6).values()
    odd = [
        None,
        np.array("x"),
        np.array(np.nan),
        np.zeros((2, 3)),
        np.full((1, 7), np.nan),
        np.arange(3),
    ]
    for key, part in parts.items():
        for name in part:
            for array in odd:
                changed = {k: a for k, a in (part | {name: array}).items() if a is not None}
                write_parts(path, parts | {key: changed})
                try:
                    assert_best(Bowl(6).visit(checkpoint=path), values)
                except ValueError:
                    assert_refused(path, "left as it is")


def test_a_pickle_is_not_loaded(path):
    buffer = io.BytesIO()
    np.savez(buffer, **{"problem/pool": np.array([print], dtype=object)})
    payload = buffer.getvalue()
    path.write_bytes(b"subgrad checkpoint 1\n" + hashlib.sha256(payload).digest() + payload)
    assert_refused(path, "allow_pickle=False")


def test_a_bad_path_fails_before_the_search(tmp_path):
    bowl = Bowl(6)
    with pytest.raises(FileNotFoundError, match="cannot write the checkpoint"):
        bowl.visit(checkpoint=tmp_path / "missing" / "file")
    with pytest.raises(ValueError, match="not a regular file"):
        bowl.visit(checkpoint=tmp_path)
    assert bowl.calls < 10


def test_a_full_disk_keeps_the_old_file_and_the_result(path, saved, monkeypatch):
    full = OSError(errno.ENOSPC, "No space left on device")
    fill = partial(monkeypatch.setattr, os, "fsync", lambda descriptor: raises(full))
    result = Bowl(6, 0, 0, 9, fill).visit(checkpoint=path)
    assert result.success and "cannot write the checkpoint: No space" in result.message
    monkeypatch.undo()
    assert os.listdir(path.parent) == [path.name]
    assert Bowl(6).visit(checkpoint=path).nodes == 127 - 40
