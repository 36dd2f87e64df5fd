import json
import math

import pytest
from mpi_launch import needs_mpi

from subgrad.bench.__main__ import main
from subgrad.bench.speedup import command, report, scaling


def record(p, value=1.0):
    """A sleeping run that follows the model exactly."""
    lost = 0.3 + 0.05 * math.log2(p) if p > 1 else 0
    messages = {"request": p * (2 + 3 * math.log2(p)), "down": 50 * (p - 1)}
    solve = {
        "task": "tree",
        "way": "steal",
        "size": 9,
        "pause": 0.01,
        "long": False,
        "value": value,
    }
    return solve | {"p": p, "time": 64 / p + lost, "nodes": 1234, "messages": messages}


def test_the_model_recovers_its_coefficients():
    model = scaling.fit(report.compared([record(p) for p in (1, 2, 4, 8, 32)]))
    found = [model[name] for name in ("work", "start", "ramp", "a", "b")]
    assert found == pytest.approx([64, 0.3, 0.05, 2, 3])
    assert model["speedup"] == pytest.approx(64 / record(1000)["time"])


def test_the_table_labels_its_mode():
    runs = report.compared([record(p) for p in (1, 2, 4)])
    text = report.markdown(
        {"version": "0", "machine": "", "runs": runs, "model": scaling.fit(runs)}
    )
    assert "Sleeping objective" in text and "Real computation" not in text
    assert "| 4 | 16.40 | 3.90 | 98% | 1,234 |" in text and "a forecast" in text


def test_a_wrong_optimum_has_no_speedup():
    with pytest.raises(RuntimeError, match="at p = 2"):
        report.compared([record(1), record(2, value=1.1)])


def test_teams_fit_into_the_ranks():
    assert command.side_by_side(command.group_sizes(32)) == [[1, 1, 2, 4, 8, 16], [32]]
    assert command.side_by_side(command.group_sizes(5)) == [[1, 1, 2], [4], [5]]


@needs_mpi
def test_the_command_launches_ranks(tmp_path, capsys):
    words = "--mode sleep --ranks 2 --only plane --stretch 0.01 --json --plot"
    assert main([*words.split(), str(tmp_path / "figure.svg")]) == 0
    serial, parallel = json.loads(capsys.readouterr().out)["runs"]
    assert (serial["p"], parallel["p"], serial["speedup"]) == (1, 2, 1)
    assert parallel["messages"] and not serial["messages"]
    assert "plane, ranks" in (tmp_path / "figure.svg").read_text()
