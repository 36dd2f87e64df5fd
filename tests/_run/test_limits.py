"""Limits and signals end a solve at once, and spoil nothing."""

import json
import signal
import time

import numpy as np
import pytest
from mpi_cases import Bowl

import subgrad
from subgrad.bench import families
from subgrad.cli import command

HARD = families.GENERATORS["closest-l1"](24, 0)


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(("name", "word"), [("node_limit", "node"), ("maxiter", "iteration")])
@pytest.mark.parametrize("limit", [0.5, 100 / 3])
def test_a_limit_need_not_be_whole(name, word, limit, threads):
    result = HARD.solve(time_limit=30, threads=threads, **{name: limit})
    assert f"the {word} limit" in result.message


@pytest.mark.parametrize(
    ("number", "word"), [(signal.SIGINT, "interr"), (signal.SIGTERM, "SIGTERM")]
)
@pytest.mark.parametrize("saved", ["outer", "inner"])
def test_a_signal_in_a_nested_solve_stops_both_and_spoils_no_value(tmp_path, number, word, saved):
    calls, files = [], {saved: tmp_path / "file"}

    def f(x):
        calls.append(x)
        if len(calls) == 6:
            stop = lambda _: signal.raise_signal(number)  # noqa: E731
            return HARD.solve(threads=1, callback=stop, checkpoint=files.get("inner")).fun - 1e6, x
        return x @ x, 2 * x

    options = {"jac": True, "bounds": (-3, 3), "checkpoint": files.get("outer")}
    first = subgrad.minimize(f, [1, 2], **options)
    assert word in first.message and len(calls) == 6 and first.fun >= 0
    assert subgrad.minimize(f, [1, 2], **options).fun == 0
    assert Bowl(3).solve().success


def test_the_commands_time_limit_covers_reading(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(command, "read", lambda *_, **__: time.sleep(30))
    assert command.main(["solve", str(tmp_path / "a.nl"), "--json", "--time-limit", "0"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed.keys() == subgrad.closest_vector(np.eye(1), [0]).keys()
    assert printed["status"] == 1 and "while the file was read" in printed["message"]
