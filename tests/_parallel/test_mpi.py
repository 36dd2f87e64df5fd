"""Real MPI ranks. The cases that share one launch are in `mpi_cases`."""

import json
import signal
import subprocess
import sys
import time

import pytest
from mpi_cases import CASES, RANKS, Bowl
from mpi_launch import finish, needs_mpi, start
from reference import assert_best

from subgrad._parallel.mpi import world

SLOW_SOLVE = """
import sys
from mpi_cases import Bowl
from subgrad._parallel.mpi import world

def announce():
    open(sys.argv[1] + ".busy", "w").close()

bowl = Bowl(8, pause=0.05, when=4 * world().rank, event=announce)
sys.stdout.write(bowl.visit(comm=world(), checkpoint=sys.argv[1], solutions=256).message + "\\n")
"""


@pytest.fixture(scope="module")
def verdicts(tmp_path_factory):
    out, err = finish(start(RANKS, "-m", "mpi_cases", tmp_path_factory.mktemp("ranks")))
    return dict(json.loads(line) for line in out.splitlines() if line.startswith('["')), err


@needs_mpi
@pytest.mark.parametrize("name", CASES)
def test_on_real_ranks(verdicts, name):
    failures, err = verdicts
    assert name in failures, f"the ranks did not get this far\n{err}"
    assert not failures[name], failures[name]


@needs_mpi
def test_sigterm_to_the_launcher_loses_no_subtree(tmp_path):
    path = tmp_path / "file"
    process = start(2, "-c", SLOW_SOLVE, path)
    while process.poll() is None and not (tmp_path / "file.busy").exists():
        time.sleep(0.02)
    process.send_signal(signal.SIGTERM)
    out, err = finish(process)
    assert out.count("stopped: SIGTERM was received") == 2, out + err
    result = Bowl(8).visit(checkpoint=path, solutions=256)
    assert_best(result, Bowl(8).values(), 256)
    assert result.nodes < 511


@needs_mpi
def test_the_command_line_prints_one_result(tmp_path):
    graph = tmp_path / "ring.rudy"
    graph.write_text("5 5\n" + "".join(f"{k + 1} {(k + 1) % 5 + 1} 1\n" for k in range(5)))
    out, err = finish(start(2, "-m", "subgrad", "solve", graph, "--mpi", "--json"))
    assert json.loads(out)["fun"] == 4, err


def test_a_solve_does_not_import_mpi():
    code = (
        "import sys, subgrad, subgrad.cli; subgrad.closest_vector([[1.0]], [0.2]); "
        "assert 'mpi4py' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_without_mpi_the_error_names_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    with pytest.raises(ImportError, match=r"pip install 'subgrad\[mpi\]'"):
        world()
