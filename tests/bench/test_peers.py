"""The comparison with peers: that they get the same problem, and that the verdicts are sound."""

import json
import math
import re
import sys

import numpy as np
import pytest
from reference import enumerate_values, lattice

from subgrad.bench.families import GENERATORS
from subgrad.bench.peers import main, report
from subgrad.bench.peers.biqbin import cut_weights
from subgrad.bench.peers.case import Case, Outcome, Settings, box, value_at
from subgrad.bench.peers.record import Record
from subgrad.bench.peers.store import Store
from subgrad.bench.peers.table import FAMILIES, SOLVERS
from subgrad.bench.peers.worker import Workers


@pytest.fixture(scope="module")
def workers():
    running = Workers()
    yield running
    running.close()


@pytest.mark.parametrize("generator", ["logistic", "d-optimal"])
def test_derivatives_of_the_callables(generator):
    instance = GENERATORS[generator](10, 0)
    f, x = instance.fun, instance.x0 + 0.1
    for j, step in enumerate(1e-6 * np.eye(10)):
        (above, slope_above), (below, slope_below) = f(x + step), f(x - step)
        assert f(x)[1][j] == pytest.approx((above - below) / 2e-6, abs=1e-6)
        assert f.hess(x)[j] == pytest.approx((slope_above - slope_below) / 2e-6, abs=1e-6)


def test_a_binary_quadratic_becomes_a_cut_of_the_same_weight():
    f = GENERATORS["qubo"](5, 0).fun
    W = cut_weights(f.Q, f.c)
    for x in lattice([0] * 5, [1] * 5):
        side = np.append(x, 0)
        assert side @ W @ (1 - side) == f(x)


@pytest.mark.parametrize(
    ("generator", "size", "peer"),
    [
        ("least-squares", 6, "scip:squares"),
        ("qubo", 6, "scip"),
        ("portfolio", 3, "scip:squares"),
        ("portfolio", 3, "bonmin:B-BB"),
        ("logistic", 2, "bonmin:B-BB"),
        ("d-optimal", 8, "bonmin:B-BB"),
        ("closest-l1", 6, "highs"),
        ("closest-linf", 6, "highs"),
        ("closest-l2", 3, "fplll:BKZ-20"),
    ],
)
def test_peers_solve_the_same_problem(workers, generator, size, peer):
    solver, _, variant = peer.partition(":")
    pytest.importorskip(SOLVERS[solver][1])
    case = Case("", generator, size, 1)
    instance = case.instance()
    lower, upper = box(instance, size)
    values = enumerate_values(lambda x: value_at(instance, x), lower.clip(-5), upper.clip(max=5))
    outcome = workers.measure(solver, case, Settings(60, variant=variant))
    assert outcome.status == "solved", outcome.note
    assert outcome.value == pytest.approx(np.nanmin(values))


def test_a_peer_that_overruns_is_stopped_and_one_that_fails_is_reported(workers, tmp_path):
    case, program = Case("", "qubo", 5), tmp_path / "peer"
    program.touch(0o755)
    for code, status in (("import time; time.sleep(60)", "limit"), ("print('no')", "failed")):
        program.write_text(f"#!{sys.executable}\n{code}\n")
        limit = 0.2 if status == "limit" else 60
        assert workers.measure("biqbin", case, Settings(limit, biqbin=program)).status == status


def record(ours, peer, published=None, sense="min", family="qubo"):
    return Record(family, "40", repr(ours), sense, published, True, 10, ours, {"scip": peer})


def solved(value, time=1.0):
    return Outcome("solved", value, value, time)


@pytest.mark.parametrize(
    ("case", "wrong"),
    [
        (record(solved(5), solved(5)), False),
        (record(solved(5), Outcome("limit", 4.0)), True),
        (record(solved(5), Outcome("limit", 4.0), sense="max"), False),
        (record(solved(5), Outcome("limit", 6.0), sense="max"), True),
        (record(Outcome("limit", 7.0, 6.0), solved(5)), True),
        (record(Outcome("limit", 7.0, 4.0), solved(5)), False),
        (record(solved(4), solved(5), published=5), True),
        (record(solved(math.inf), solved(5), published=5), True),
        (record(solved(5), solved(math.inf), published=math.inf), True),
        (record(solved(math.inf), solved(math.inf), published=math.inf), False),
    ],
)
def test_contradicted_claims_are_found(case, wrong):
    assert bool(case.faults()) == wrong


def test_a_wrong_peer_takes_no_part():
    case = record(solved(5), solved(6, 0.01))
    assert (case.peer, case.faults(), case.confirmed) == (None, [], False)
    assert "claims the optimum 6" in case.remarks()[0]


@pytest.mark.parametrize(
    ("pairs", "cells"),
    [
        ([(solved(5, 0.1), solved(5)), (solved(5, 0.01), solved(5, 9))], "94.9x | 10x |"),
        ([(solved(5, 1), solved(5, 2))], "| 2x | 2x |"),
        ([(solved(5, 0.1), Outcome("limit", time=10.4))], "≥ 100x | ≥ 100x |"),
        ([(solved(5, 1), solved(5, 12))], "≥ 10x | ≥ 10x |"),
        ([(Outcome("unproven", time=0.1), solved(5, 5))], "≤ 0.5x | ≤ 0.5x |"),
    ],
)  # fmt: skip
def test_timeouts_count_at_the_limit_and_survive_saving(tmp_path, pairs, cells):
    store = Store(tmp_path / "results.json")
    for pair in pairs:
        store.add(record(*pair))
    assert cells in report.markdown(Store(tmp_path / "results.json"), ["qubo"])


def test_the_families_cover_the_published_files(data):
    counts = {name: len(family.cases(5, [], data)) for name, family in FAMILIES.items()}
    assert counts["biqmac-dense"] + counts["biqmac-hard"] == len(list(data.glob("biqmac/*")))
    assert counts["minlplib"] + counts["minlplib-other"] == len(list(data.glob("minlplib/*")))


def test_runs_are_merged_and_checked(tmp_path, capsys):
    common = ["--sizes", "6", "--seeds", "1", "--time-limit", "30", "--output", str(tmp_path)]
    assert main(["closest-l1", *common]) == 0
    assert main(["qubo", "--ours", *common]) == 0
    assert main(["closest-l1", "--check", *common]) == 0
    first, second = json.loads((tmp_path / "results.json").read_text())["records"]
    assert (first["check"], list(first["peers"]), second["peers"]) == ("passed", ["highs"], {})
    assert re.search("l1, binary.*Dense QUBO", (tmp_path / "results.md").read_text(), re.DOTALL)
    assert (tmp_path / "results.png").stat().st_size > 0

    saved = json.loads((tmp_path / "results.json").read_text())
    saved["records"][0]["peers"]["highs"]["value"] -= 1
    (tmp_path / "results.json").write_text(json.dumps(saved))
    assert main(["--report", *common]) == 1
    assert "**Wrong**, closest-l1 6" in capsys.readouterr().out


@pytest.mark.parametrize("words", [["qbo"], ["--seeds", "0"], ["--biqbin", "none"], ["--report"]])
def test_bad_flags(words):
    assert main(words) == 2
