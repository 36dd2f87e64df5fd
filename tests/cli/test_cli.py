import json
import os
import pty
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import sample_files as samples
from reference import enumerate_values, lattice
from sample_files import write

import subgrad
from subgrad.cli import main

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
COMMAND = [sys.executable, "-m", "subgrad", "solve"]
BEST_CUT = max(map(samples.cut, lattice([0] * 4, [1] * 4)))


@pytest.fixture
def run(capsys):
    def solve(*words):
        status = main(["solve", *map(str, words)])
        return status, *capsys.readouterr()

    return solve


@pytest.fixture
def graph(tmp_path):
    return write(tmp_path, "g05.0", samples.RUDY)


@pytest.fixture
def hard(tmp_path):
    """A graph that takes far longer than any test."""
    edges = np.argwhere(np.triu(np.random.default_rng(0).random((150, 150)) < 0.5, 1)) + 1
    return write(
        tmp_path, "hard", f"150 {len(edges)}\n" + "".join(f"{i} {j} 1\n" for i, j in edges)
    )


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_text_names_the_format_the_sense_and_the_answer(run, graph):
    status, out, err = run(graph)
    fields = dict(line.split(maxsplit=1) for line in out.splitlines())
    assert (status, err, fields["format"], fields["status"]) == (0, "", "rudy", "OPTIMAL")
    assert fields["sense"].startswith("maximize")
    assert float(fields["objective"]) == samples.cut(fields["x"].split()) == BEST_CUT


def test_json_is_the_result_and_nothing_else(run, graph):
    status, out, err = run(graph, "--json", "--verbose", "--solutions", 3)
    result = strict(out)
    assert list(result) == list(subgrad.max_cut([[0]]))
    assert (status, result["status"], result["fun"]) == (0, 0, BEST_CUT)
    assert [samples.cut(x) for x, _ in result["solutions"]] == [v for _, v in result["solutions"]]
    assert "rudy" in err


def test_infeasible_is_no_error(run, tmp_path):
    path = write(tmp_path, "a.lp", samples.LP.replace("z >= 1", "z >= 9"))
    status, out, _ = run(path, "--json")
    assert status == 0
    assert [strict(out)[key] for key in ("status", "x", "fun")] == [2, None, None]


@pytest.mark.parametrize("limit", ["--time-limit", "--node-limit"])
def test_a_limit_is_no_error(run, hard, limit):
    status, out, _ = run(hard, limit, 0, "--json")
    assert (status, strict(out)["status"]) == (0, 1)


def test_closest_vector_flags(run, tmp_path):
    np.savetxt(tmp_path / "A.csv", samples.A, delimiter=",")
    np.savetxt(tmp_path / "b.csv", samples.B)
    _, out, err = run(
        tmp_path / "A.csv", "--ord", "inf", tmp_path / "b.csv", "--bounds", -3, 3, "--json"
    )
    best = enumerate_values(lambda x: abs(samples.B - samples.A @ x).max(), [-3] * 2, [3] * 2)[0]
    assert strict(out)["fun"] == pytest.approx(best)
    assert "norm(b - Ax, inf)" in err


def test_names_are_printed(run, tmp_path):
    assert re.search(r"x +x=\d y=\d z=0\n", run(write(tmp_path, "a.mps", samples.MPS))[1])


def test_orlib_and_nl(run, data):
    assert strict(run(data / "orlib/bqp50.txt", "--index", 2, "--json")[1])["fun"] == 4626
    assert strict(run(data / "minlplib/nvs03.nl", "--json")[1])["fun"] == 16


def test_a_gas_network_gives_its_table_and_plot(run, tmp_path):
    from subgrad.applications import pipeline

    network = EXAMPLES / "pipeline.toml"
    status, out, _ = run(network, "--plot", tmp_path / "a.png")
    plan = pipeline(network)
    assert status == 0
    assert plan.table() in out
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert strict(run(network, "--json")[1])["fun"] == pytest.approx(plan.fun)


def test_progress_plot(run, graph, tmp_path):
    assert run(graph, "--plot", tmp_path / "a.svg")[0] == 0
    assert "incumbent" in (tmp_path / "a.svg").read_text()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([], "FILE"),
        (["missing.sparse"], "missing.sparse: No such file"),
        (["missing.toml"], "missing.toml: No such file"),
        (["."], "directory"),
        (["short.sparse"], "short.sparse, line 1"),
        (["short.toml"], "short.toml"),
        (["short.toml", "--ord", "1"], "ord does not apply"),
        (["g05.0", "--format", "cplex"], "invalid choice"),
        (["g05.0", "--time-limit", "-1"], "time_limit"),
        (["g05.0", "--time-limit", "nan"], "time_limit"),
        (["g05.0", "--threads", "0"], "threads"),
        (["g05.0", "--index", "1"], "index applies"),
        (["g05.0", "--plot", "a.doc"], "extension"),
        (["g05.0", "--checkpoint", "short.sparse"], "checkpoint"),
    ],
)
def test_bad_input_is_one_line_and_status_2(run, graph, monkeypatch, words, cause):
    monkeypatch.chdir(graph.parent)
    write(graph.parent, "short.sparse", samples.SPARSE[:-7])
    write(graph.parent, "short.toml", "[[pipe")
    status, out, err = run(*words, "--json")
    assert (status, out) == (2, "")
    assert re.search(f"^subgrad: error: .*{cause}.*\n\\Z", err, re.MULTILINE)


def test_mpi_names_what_to_install(run, graph, monkeypatch):
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    status, _, err = run(graph, "--mpi")
    assert status == 2
    assert "subgrad[mpi]" in err


def test_one_rank_prints(graph):
    pytest.importorskip("mpi4py")
    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    command = [launcher, "-n", "2", *COMMAND, graph, "--mpi", "--json"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    assert strict(done.stdout)["fun"] == BEST_CUT
    assert done.stderr.count("format") == 1


def test_the_ampl_protocol_is_reached(capsys):
    assert main(["-v"]) == main(["--version"]) == 0
    assert capsys.readouterr().out == f"subgrad {subgrad.__version__}\n" * 2


def test_a_terminal_shows_progress_until_it_is_interrupted(hard):
    ours, theirs = pty.openpty()
    command = [*COMMAND, hard, "--json", "--threads", "1", "--time-limit", "60"]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs, env=environment) as child:
        os.close(theirs)
        shown = b""
        while not re.search(rb"incumbent \d+  bound \S+  gap \S+  nodes \d", shown):
            shown += os.read(ours, 4096)
        child.send_signal(2)
        result = strict(child.communicate()[0])
    os.close(ours)
    assert (child.returncode, result["status"]) == (0, 1)
    assert "interrupt" in result["message"]
