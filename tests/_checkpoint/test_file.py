"""The checkpoint as a file: where it is, who may write it, and what lies beside it."""

import errno
import os
import stat

import pytest
from mpi_cases import Bowl, raises
from reference import assert_best


@pytest.fixture
def path(tmp_path):
    return tmp_path / "file"


def test_it_stays_where_it_was_named(tmp_path, monkeypatch):
    (other := tmp_path / "other").mkdir()
    (other / "file").write_text("a simulation's own")
    monkeypatch.chdir(tmp_path)
    Bowl(5, 0, 0, 9, lambda: os.chdir(other)).visit(checkpoint="file")
    assert (other / "file").read_text() == "a simulation's own"
    assert Bowl(5).visit(checkpoint=tmp_path / "file").nodes == 0


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_it_keeps_its_permissions_and_its_link(path, mode):
    Bowl(5).visit(checkpoint=path, node_limit=9)
    path.chmod(mode)
    (link := path.with_name("link")).symlink_to(path)
    assert Bowl(5).visit(checkpoint=link).nodes == 63 - 9
    assert link.is_symlink() and stat.S_IMODE(path.stat().st_mode) == mode


def test_a_second_solve_is_refused_while_the_first_runs(path):
    def second():
        with pytest.raises(ValueError, match="in use"):
            Bowl(5).visit(checkpoint=path)
        refused.append(True)

    refused = []
    assert Bowl(5, 0, 0, 9, second).visit(checkpoint=path).success and refused
    assert Bowl(5).visit(checkpoint=path).nodes == 0


def test_a_file_that_another_program_put_there_is_left_alone(path):
    def replace():
        path.with_name("new").write_text("not ours")
        path.with_name("new").replace(path)

    result = Bowl(5, 0, 0, 9, replace).visit(checkpoint=path)
    assert result.success and "another process has replaced it" in result.message
    assert path.read_text() == "not ours" and os.listdir(path.parent) == ["file"]


def test_only_a_finished_one_serves_on_a_read_only_disk(path, monkeypatch):
    Bowl(5).visit(checkpoint=path)
    Bowl(5).visit(checkpoint=path.with_name("half"), node_limit=9)
    monkeypatch.setattr(os, "fsync", lambda _: raises(OSError(errno.EROFS, "Read-only")))
    result = Bowl(5).visit(checkpoint=path)
    assert_best(result, Bowl(5).values())
    assert result.nodes == 0 and "cannot write" not in result.message
    with pytest.raises(OSError, match="cannot write the checkpoint"):
        Bowl(5).visit(checkpoint=path.with_name("half"))


def test_the_next_solve_removes_what_a_killed_one_left(path):
    for name in ("file.0123abcd.tmp", "file.notes.tmp", "file2.0123abcd.tmp"):
        path.with_name(name).write_text("half")
    Bowl(3).visit(checkpoint=path)
    assert sorted(os.listdir(path.parent)) == ["file", "file.notes.tmp", "file2.0123abcd.tmp"]
