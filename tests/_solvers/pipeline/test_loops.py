"""Networks with loops and several supplies, and matgas files."""

import json
import math
import pickle
import tomllib
from pathlib import Path

import numpy as np
import pytest

from subgrad import Status
from subgrad._solvers.pipeline.grid import Grid
from subgrad._solvers.pipeline.looped import disagreement
from subgrad.applications import pipeline
from subgrad.applications._gas.description import checked
from subgrad.bench.gas_loops import meshed, scip
from subgrad.bench.pipelines import generated
from subgrad.cli import main

EXAMPLE = Path(__file__).parents[3] / "examples" / "pipeline_loop.toml"
QUICK = {"threads": 1, "time_limit": 30, "gap": 1e-4}


def resistance(pipe, sound=370):
    area = math.pi * pipe["diameter"] ** 2 / 4
    return (
        pipe.get("friction", 0.01) * pipe["length"] / pipe["diameter"] * (sound / area) ** 2 / 1e7
    )


def check(network, plan):
    """Holds a plan to the equations of docs/pipeline.md, written out again."""
    tables, p = checked(network), plan.pressures
    sound, exponent = tables["gas"]["sound_speed"], 1 - 1 / tables["gas"]["heat_ratio"]
    flows = iter(plan.x[2 * len(tables["station"]) + len(p) :])
    left, fuel = {node["name"]: -node["demand"] for node in tables["node"]}, 0.0
    for link in (*tables["pipe"], *tables["station"]):
        q, a, b = next(flows), p[link["from"]], p[link["to"]]
        left[link["from"]] -= q
        left[link["to"]] += q
        key = "total" if "units" in link else "flow"
        assert link[f"{key}_min"] - 1e-5 <= q <= link[f"{key}_max"] + 1e-5
        if "units" not in link:
            assert a * a - b * b == pytest.approx(resistance(link, sound) * q * abs(q), abs=2e-3)
        elif n := plan.units[link["name"]]:
            assert (
                link["flow_min"] - 1e-5 <= q / n <= link["flow_max"] + 1e-5 and n <= link["units"]
            )
            assert link["ratio_min"] - 1e-6 <= b / a <= link["ratio_max"] + 1e-6
            off = 2 * q / n / (link["flow_min"] + link["flow_max"]) - 1
            efficiency = link["efficiency"] * (1 - link["droop"] * off**2)
            power = q * sound**2 * ((b / a) ** exponent - 1) / exponent / efficiency / 1e6
            assert power <= n * link["power_max"] + 1e-4
            fuel += n * link["idle_fuel"] + power / (0.35 * 47)
        else:
            assert a == pytest.approx(b, abs=1e-4)
    for supply, q in zip(tables["supply"], flows, strict=True):
        left[supply["node"]] += q
        assert supply["flow_min"] - 1e-5 <= q <= supply["flow_max"] + 1e-5
        assert not abs(p[supply["node"]] - supply["pressure"]) > 1e-5
    for node in tables["node"]:
        assert node["pressure_min"] - 1e-4 <= p[node["name"]] <= node["pressure_max"] + 1e-4
    assert list(left.values()) == pytest.approx([0] * len(left), abs=1e-5)
    assert plan.fun == pytest.approx(fuel, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("seed", [1, 4, 5, 6, 12])
def test_agrees_with_scip(seed):
    pytest.importorskip("pyscipopt")
    plan = pipeline(network := meshed(6, seed), **QUICK)
    value, bound = scip(network, 1e-4, 20)
    assert plan.success and plan.fun == pytest.approx(value, rel=3e-4, abs=1e-6)
    assert plan.bound <= value + 1e-5 and bound <= plan.fun + 1e-5
    check(network, plan)


@pytest.mark.parametrize("seed", range(3))
def test_a_tree_with_doubled_pipes_agrees_with_the_method_for_trees(seed):
    """Two like pipes side by side resist a quarter as much as one."""
    tree = generated(3, seed, 0.5)
    doubled = [pipe | {"friction": 0.04} for pipe in tree["pipe"]]
    turned = [pipe | {"from": pipe["to"], "to": pipe["from"]} for pipe in doubled]
    wanted, plan = pipeline(tree), pipeline(network := tree | {"pipe": doubled + turned}, **QUICK)
    assert wanted.method == "cells" != plan.method
    assert plan.success and plan.bound - 1e-6 <= wanted.fun <= plan.fun + 1e-5
    check(network, plan)


@pytest.mark.parametrize("seed", [4, 6, 12])
def test_the_search_needs_no_first_plan(monkeypatch, seed):
    wanted = pipeline(network := meshed(6, seed), **QUICK)
    monkeypatch.setattr("subgrad._solvers.pipeline.looped.plans", lambda *_: [])
    plan = pipeline(network, **QUICK)
    assert plan.success and plan.fun == pytest.approx(wanted.fun, rel=2e-4)
    check(network, plan)


def test_threads_and_a_checkpoint(tmp_path):
    network, options = meshed(6, 0), {"gap": 1e-3, "checkpoint": tmp_path / "file"}
    first = pipeline(network, node_limit=5, threads=1, **options)
    plan = pipeline(network, threads=2, **options)
    assert first.status == Status.LIMIT and first.bound <= plan.bound and plan.success
    assert plan.fun == pytest.approx(0.087311, rel=1e-3)  # SCIP's optimum
    with pytest.raises(ValueError, match="another problem"):
        pipeline(meshed(6, 4), **options)


def two_supplies(**second):
    return {
        "supply": [{"node": "west", "pressure": 60}, {"node": "east"} | second],
        "defaults": {"node": {"pressure_min": 30, "pressure_max": 70}},
        "node": [{"name": "west"}, {"name": "town", "demand": 100}, {"name": "east"}],
        "pipe": [
            {"from": "west", "to": "town", "length": 40, "diameter": 0.6},
            {"from": "town", "to": "east", "length": 160, "diameter": 0.6},
        ],
    }


def test_two_supplies_at_one_pressure_share_by_resistance():
    plan = pipeline(two_supplies(pressure=60))
    assert plan.success and plan.fun == 0
    assert plan.x[3:] == pytest.approx([200 / 3, -100 / 3, 200 / 3, 100 / 3])


def test_a_supply_takes_gas_back_only_if_it_may():
    assert pipeline(two_supplies(pressure=35), **QUICK).status == Status.INFEASIBLE
    plan = pipeline(network := two_supplies(pressure=35, flow_min=-50))
    assert plan.success and plan.x[-1] < 0
    check(network, plan)


def test_a_shortfall_in_a_loop_is_named():
    network = two_supplies(flow_min=10, flow_max=10)
    network["node"][1]["pressure_min"] = 59
    plan = pipeline(network)
    assert plan.status == Status.INFEASIBLE and "node 'town' needs 59 bar" in plan.message
    assert plan.units == plan.pressures == plan.ratios == plan.flows == {}


def test_the_simulation_notices_a_wrong_pressure():
    network = tomllib.loads(EXAMPLE.read_text())
    plan, grid = pipeline(network, **QUICK), Grid(checked(network))
    assert disagreement(grid, plan.x) is None
    plan.x[2 * len(grid.machines) + grid.names.index("city")] += 0.01
    assert "at node 'city'" in disagreement(grid, plan.x)


def test_the_command_the_plot_and_pickles(tmp_path, capsys):
    pytest.importorskip("matplotlib")
    plan = pickle.loads(pickle.dumps(pipeline(EXAMPLE, **QUICK)))
    check(tomllib.loads(EXAMPLE.read_text()), plan)
    texts = [text.get_text() for text in plan.plot().axes[0].texts]
    running = [f"{name} ({n})" for name, n in plan.units.items() if n]
    assert running and set(running) < set(texts)
    assert f"city: {plan.pressures['city']:.0f}" in texts
    flags = ["--plot", str(tmp_path / "map.png"), "--gap", "1e-4", "--threads", "1"]
    assert main(["solve", str(EXAMPLE), *flags]) == 0
    assert f"{plan.fun:.4f}" in capsys.readouterr().out
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("spoil", "options", "words"),
    [
        (lambda n: n["node"].append({"name": "isle"}), {}, "'isle' is not connected to a supply"),
        (lambda n: n["pipe"][0].update(to="west"), {}, "ends where it starts"),
        (lambda n: n["supply"][1].update(node="x"), {}, "there is no node 'x'"),
        (lambda n: n["supply"][1].update(flow_max=-1), {}, "supply 2: flow_min is above"),
        (lambda n: n.update(supply=[]), {}, "supply needs the key 'node'"),
        (lambda n: n.update(matgas={"file": "a.m"}), {}, "from a matgas file has the unknown key"),
        (lambda n: None, {"solutions": 2}, "solutions must be 1"),
        (lambda n: None, {"lazy": print}, "lazy does not apply"),
    ],
)
def test_bad_networks_and_options_are_named(spoil, options, words):
    spoil(network := two_supplies())
    with pytest.raises(ValueError, match=words):
        pipeline(network, **options)


MATGAS = """function mgc = sample
mgc.specific_heat_capacity_ratio = 1.4;  % unitless
mgc.units = 'si';
mgc.sound_speed = 350
% id p_min p_max p_nominal junction_type status pipeline_name
mgc.junction = [
1 3000000 5000000 3000000 0 1 'by the sea'
2 0       7000000 0       0 1 'b'
3 4500000 7000000 0       0 1 'c'
4 0       7000000 0       0 1 'd'
9 0       7000000 0       0 1 'only for the candidate'
];
mgc.pipe = [
1 2 3 0.6 50000 0.01 0 6500000 1
2 3 2 0.4 50000 0.01 0 7000000 1 % beside the first
3 1 3 0.9 1000  0.01 0 7000000 0
];
%column_names% flow_direction
mgc.pipe_data = [0; -1; 0];
mgc.short_pipe = [5 3 4 1];
mgc.compressor = [7 1 2 1.0 2.0 1e100 -600 600 0 7000000 0 7000000 1 10 0];
mgc.receipt = [1 1 0 200 100 1 1];
mgc.delivery = [1 4 0 70 70 0 1; 2 4 0 30 30 0 1];
mgc.ne_pipe = [8 1 9 0.9 1000 0.01 0 7000000 1 5.0];
end
"""


def test_a_matgas_file_means_what_it_says(tmp_path):
    (path := tmp_path / "net.m").write_text(MATGAS)
    plan = pipeline(path, **QUICK)
    pipes = ({"length": 50, "diameter": diameter} for diameter in (0.6, 0.4))
    drop = (100 / sum(resistance(pipe, 350) ** -0.5 for pipe in pipes)) ** 2
    wanted = {"1": 50, "2": math.sqrt(45**2 + drop), "3": 45, "4": 45}
    assert plan.pressures == pytest.approx(wanted, rel=1e-4)
    # A fourth unit would gain 1.9% in efficiency, which is less than its idle fuel.
    assert plan.flows == pytest.approx({"C7": 100}) and plan.units == {"C7": 3}

    settings = {"file": "net.m", "demand": 0.5, "supply_pressure": 40}
    changed = {"matgas": settings, "defaults": {"station": {"flow_max": 60, "units": 1}}}
    (tmp_path / "half.json").write_text(json.dumps(changed))
    plan = pipeline(tmp_path / "half.json", **QUICK)
    assert plan.flows == pytest.approx({"C7": 50}) and plan.units == {"C7": 1}
    assert plan.pressures["1"] == pytest.approx(40, rel=1e-4)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("'si'", "'usc'", "only files with mgc.units = 'si'"),
        ("mgc.ne_pipe", "mgc.valve", "line 24: the table valve is not supported"),
        ("1 2 3 0.6", "1 2 5 0.6", "line 14: the junction '5' does not exist"),
        ("0.6 50000", "0,6 50000", "line 15: this row has 9 cells, but the first has 10"),
        ("0.6 50000", "0.6 5O000", "line 14: '5O000' is not a number"),
        ("[0; -1; 0]", "[0; -1]", "pipe_data has 2 rows"),
        ("1 5.0];", "1 5.0", "line 25: this row has 1 cells"),
        ("mgc.sound_speed = 350", "", "mgc.gas_specific_gravity is missing"),
    ],
)
def test_bad_matgas_files_are_named(tmp_path, old, new, words):
    assert old in MATGAS
    (path := tmp_path / "net.m").write_text(MATGAS.replace(old, new))
    with pytest.raises(ValueError, match=rf"net\.m.*{words}"):
        pipeline(path)


@pytest.fixture
def gas(data):
    if not (folder := data.parent / "more-data" / "gas").is_dir():
        pytest.skip("the gas networks with loops are absent")
    return folder


@pytest.mark.parametrize("name", ["gaslib-40-E.m", "gaslib-135-F.m"])
def test_gaslib_needs_no_fuel_where_its_supplies_may_have_any_pressure(gas, name):
    plan = pipeline(gas / name)
    assert plan.success and plan.fun == 0
    check({"matgas": {"file": gas / name}}, plan)


def test_gaslib_40_with_supplies_of_50_bar(gas):
    network = {"matgas": {"file": gas / "gaslib-40-E.m", "supply_pressure": 50}}
    plan = pipeline(network, **QUICK)
    check(network, plan)
    assert plan.success and np.count_nonzero(list(plan.units.values())) == 3


def test_the_belgian_network_cannot_meet_its_stated_demand(gas):
    plan = pipeline(gas / "A1.m")
    assert plan.status == Status.INFEASIBLE and "node '16' needs 50 bar" in plan.message
    network = {"matgas": {"file": gas / "A1.m", "demand": 0.9}}
    plan = pipeline(network, **QUICK)
    assert plan.success
    check(network, plan)
