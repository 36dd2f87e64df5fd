import copy
import itertools
import json
import math
import pickle
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize

from subgrad._solvers.pipeline.stages import cheapest
from subgrad.applications import pipeline
from subgrad.bench.pipelines import from_matgas, generated
from subgrad.cli import main

EXAMPLE = Path(__file__).parents[3] / "examples" / "pipeline.toml"


class Physics:
    """The equations of docs/pipeline.md, written out again from the description."""

    def __init__(self, network):
        def filled(kind):
            return [network.get("defaults", {}).get(kind, {}) | item for item in network[kind]]

        self.nodes = {node["name"]: node for node in filled("node")}
        self.pipes, self.stations = filled("pipe"), filled("station")
        self.supply = network["supply"]
        gas = {"sound_speed": 370, "heat_ratio": 1.3} | network.get("gas", {})
        self.sound, self.exponent = gas["sound_speed"], 1 - 1 / gas["heat_ratio"]
        self.flows = {name: self.flow(name) for name in self.nodes}

    def flow(self, name):
        onward = [link["to"] for link in self.pipes + self.stations if link["from"] == name]
        return self.nodes[name].get("demand", 0) + sum(map(self.flow, onward))

    def drop(self, pipe):
        q, area = self.flows[pipe["to"]], math.pi * pipe["diameter"] ** 2 / 4
        friction = pipe.get("friction", 0.01) * pipe["length"] * 1e3 / pipe["diameter"]
        return friction * (self.sound / area) ** 2 * q * abs(q) / 1e10

    def squares(self, ratios):
        square = {self.supply["node"]: self.supply["pressure"] ** 2}
        while len(square) < len(self.nodes):
            for pipe in self.pipes:
                if pipe["from"] in square:
                    square[pipe["to"]] = square[pipe["from"]] - self.drop(pipe)
            for station, ratio in zip(self.stations, ratios, strict=True):
                if station["from"] in square:
                    square[station["to"]] = square[station["from"]] * ratio**2
        return square

    def room(self, ratios):
        squares = self.squares(ratios)
        low = [squares[name] / node["pressure_min"] ** 2 - 1 for name, node in self.nodes.items()]
        high = [1 - squares[name] / node["pressure_max"] ** 2 for name, node in self.nodes.items()]
        return np.array(low + high)

    def mode(self, station, units):
        """The megawatts per unit of ratio**exponent - 1, and the ratio's range, or None."""
        if units == 0:
            return 0.0, 1.0, 1.0
        q, low, high = self.flows[station["to"]], station["flow_min"], station["flow_max"]
        if not low <= q / units <= high:
            return None
        off = q / units / ((low + high) / 2) - 1
        efficiency = station.get("efficiency", 0.85) * (1 - 0.5 * off**2)
        megawatts = q * self.sound**2 / self.exponent / efficiency / 1e6
        most = (1 + units * station["power_max"] / megawatts) ** (1 / self.exponent)
        most = min(most, station["ratio_max"])
        return (megawatts, station["ratio_min"], most) if station["ratio_min"] <= most else None

    def fuel(self, units, ratios):
        return sum(
            n * s["idle_fuel"] + self.mode(s, n)[0] * (r**self.exponent - 1) / (0.35 * 47)
            for s, n, r in zip(self.stations, units, ratios, strict=True)
        )

    def best(self, units):
        modes = [self.mode(s, n) for s, n in zip(self.stations, units, strict=True)]
        if None in modes:
            return math.inf
        bounds = np.array(modes)[:, 1:]
        found = optimize.minimize(
            lambda r: self.fuel(units, r), bounds @ (0.8, 0.2), method="SLSQP", bounds=bounds,
            constraints={"type": "ineq", "fun": self.room}, options={"ftol": 1e-11, "maxiter": 25},
        )  # fmt: skip
        return self.fuel(units, found.x) if self.room(found.x).min() > -1e-8 else math.inf

    def enumerate(self):
        counts = itertools.product(*(range(s["units"] + 1) for s in self.stations))
        return sorted(value for value in map(self.best, counts) if value < math.inf)

    def check(self, plan):
        pressure = plan.pressures
        for pipe in self.pipes:
            drop = pressure[pipe["from"]] ** 2 - pressure[pipe["to"]] ** 2
            assert drop == pytest.approx(self.drop(pipe), rel=1e-9, abs=1e-9)
        for name, node in self.nodes.items():
            assert node["pressure_min"] - 1e-7 <= pressure[name] <= node["pressure_max"] + 1e-7
        ratios = [pressure[s["to"]] / pressure[s["from"]] for s in self.stations]
        for station, units, ratio in zip(self.stations, plan.units.values(), ratios, strict=True):
            _, least, most = self.mode(station, units)
            assert least - 1e-9 <= ratio <= most + 1e-9
        assert plan.fun == pytest.approx(self.fuel(plan.units.values(), ratios), abs=1e-12)


def small(seed):
    """Up to four stations, with uneven limits, so that the convex relaxation is often not exact."""
    rng = np.random.default_rng(seed)
    network = generated(1 + seed % 4, seed, 0.4)
    network["defaults"]["station"] |= {"units": 4 + 4 * (seed % 4 < 2)}
    for node in network["node"][1:]:
        if rng.random() < 0.3:
            node["pressure_min"] = rng.uniform(40, 56)
        if rng.random() < 0.3:
            node["pressure_max"] = rng.uniform(56, 70)
    for station in network["station"]:
        station["ratio_min"] = rng.uniform(1, 1.25)
    return network


@pytest.fixture
def example():
    return tomllib.loads(EXAMPLE.read_text())


@pytest.mark.parametrize("seed", range(32))
def test_agrees_with_enumeration(seed):
    network, k = small(seed), 1 + 3 * (seed % 3 == 0)
    physics = Physics(network)
    values, plan = physics.enumerate(), pipeline(network, solutions=k)
    assert plan.status == (0 if values else 2), plan.message
    assert [value for _, value in plan.solutions] == pytest.approx(values[:k], rel=3e-6, abs=1e-8)
    if values:
        assert plan.bound <= values[:k][-1] + 1e-8
        physics.check(plan)


def test_one_stage_agrees_with_all_pairs():
    rng = np.random.default_rng(0)
    for _ in range(100):
        inlet, outlet = (np.sort(rng.uniform(1, 2, 2 * size)).reshape(-1, 2).T for size in (17, 23))
        beyond = np.where(rng.random(23) < 0.3, np.inf, rng.random(23))
        least = rng.uniform(1, 1.3, 3)
        modes = np.column_stack((rng.random(3), rng.random(3), least, least + rng.random(3) / 4))
        low, high = outlet[0] / inlet[1, :, None], outlet[1] / inlet[0, :, None]
        costs = [
            np.where((high >= a) & (low <= b), idle + rate * (low.clip(a) - 1) + beyond, np.inf)
            for idle, rate, a, b in modes
        ]
        found = cheapest(inlet.copy(), outlet.copy(), beyond, modes)[0]
        assert found == pytest.approx(np.min(costs, axis=(0, 2)))


def test_196_stations():
    network = generated(196, 1)
    plan = pipeline(network, gap=1e-3)
    assert plan.success and plan.gap <= 1e-3
    Physics(network).check(plan)


def test_the_24_pipe_tree(data):
    path = data / "gas" / "24-pipe-benchmark.m"
    network = from_matgas(path, 0.22)
    plan = pipeline(network)
    assert plan.success
    Physics(network).check(plan)
    assert "the pipe from '26' to '2' cannot carry" in pipeline(from_matgas(path, 1)).message


def test_the_capacity_of_the_first_of_the_24_pipes(data):
    """By hand, in SI units: (5515808^2 - 3447380^2) / 3.62284e8 is the square of 226.218 kg/s."""
    network = from_matgas(data / "gas" / "24-pipe-benchmark.m", 1)
    assert sum(node["demand"] for node in network["node"]) == pytest.approx(680.6534)
    inlet, outlet = (
        node for name in ("26", "2") for node in network["node"] if node["name"] == name
    )
    alone = {
        "gas": network["gas"],
        "supply": {"node": "26", "pressure": inlet["pressure_max"]},
        "pipe": network["pipe"][:1],
    }
    for flow, carried in ((226.2, True), (226.3, False)):
        assert pipeline(alone | {"node": [inlet, outlet | {"demand": flow}]}).success == carried


def test_a_stop_keeps_a_point_and_a_bound():
    def stop(result):
        if result.x is not None:
            raise StopIteration

    network = generated(30, 0)
    best = pipeline(network).fun
    for options in ({"callback": stop}, {"maxiter": 2}):
        plan = pipeline(network, **options)
        assert plan.status == 1 and 0 < plan.bound <= best <= plan.fun * (1 + 1e-6) < math.inf
    assert pipeline(network, time_limit=0).status == 1


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"city": {"demand": 200}}, "node 'city' needs 48 bar, but gets at most 43.8"),
        ({"works": {"demand": 600}}, "no number of units at station 'Alder'"),
        ({"field": {"pressure_max": 50}}, "node 'field' allows 50 bar, but gets at least 52"),
        (
            {"works": {"pressure_max": 40.5}, "city": {"pressure_min": 56}},
            "no pressure that node 'birch out' can have",
        ),
    ],
)
def test_infeasible_demand_says_where(example, changes, words):
    for node in example["node"]:
        node |= changes.get(node["name"], {})
    plan = pipeline(example)
    assert plan.status == 2 and words in plan.message
    assert plan.units == plan.pressures == plan.ratios == {}
    with pytest.raises(ValueError, match="no plan to show"):
        plan.table()


def test_pipes_alone_and_gas_that_flows_back():
    network = {
        "supply": {"node": 1, "pressure": 60},
        "defaults": {"node": {"pressure_min": 40, "pressure_max": 70}},
        "node": [{"name": 1}, {"name": 2, "demand": -50}],
        "pipe": [{"from": 2, "to": 1, "length": 50, "diameter": 0.6}],
    }
    plan = pipeline(network)
    drop = 0.01 * 5e4 / 0.6 * (370 * 50 / (0.09 * math.pi)) ** 2 / 1e10
    assert plan.success and plan.fun == 0
    assert plan.pressures["2"] == pytest.approx(math.sqrt(3600 + drop))


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda n: n["pipe"][0].update(lenght=1), "did you mean 'length'"),
        (lambda n: n["pipe"][0].pop("diameter"), "pipe 1 needs the key 'diameter'"),
        (lambda n: n["pipe"][0].update(diameter=900), "diameter must be from"),
        (lambda n: n["pipe"][0].update(length="90"), "length must be a number"),
        (lambda n: n["pipe"][0].update(length=math.nan), "length must be from"),
        (lambda n: n["pipe"][0].update(to="nowhere"), "no node 'nowhere'"),
        (lambda n: n["pipe"].pop(), "'works' is not connected"),
        (lambda n: n["node"].append({"name": "city"}), "two nodes have the name"),
        (lambda n: n["station"][0].update(units=9), "units must be from 0 to 8"),
        (lambda n: n["station"][0].update(units=2.5), "whole number"),
        (lambda n: n["station"][0].update(flow_min=99), "flow_min is above flow_max"),
        (lambda n: n["supply"].update(node="city"), "points towards the supply"),
        (lambda n: n.update(version=2), "version must be the number 1"),
        (lambda n: n.update(node={}), "list of tables"),
    ],
)
def test_bad_networks_are_named(example, spoil, words):
    spoil(example)
    with pytest.raises(ValueError, match=words):
        pipeline(example)


def test_files_mappings_and_pickles_agree(example, tmp_path):
    before = copy.deepcopy(example)
    plan = pipeline(example)
    assert example == before
    (path := tmp_path / "network.json").write_text(json.dumps(example), encoding="utf-16")
    for other in (pipeline(path), pipeline(EXAMPLE), pickle.loads(pickle.dumps(plan))):
        assert other.table() == plan.table()
    path.write_text('{"supply": 1, "supply": 2}')
    with pytest.raises(ValueError, match=r"network\.json.*given twice"):
        pipeline(path)


def test_command_line(tmp_path, capsys):
    pytest.importorskip("matplotlib")
    assert main(["solve", str(EXAMPLE), "--plot", str(tmp_path / "pressure.png")]) == 0
    assert pipeline(EXAMPLE).table() in capsys.readouterr().out
    assert (tmp_path / "pressure.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("k", [1, 3])
def test_a_checkpoint_resumes_and_knows_its_network(tmp_path, k):
    options = {"checkpoint": tmp_path / "file", "solutions": k}
    assert pipeline(EXAMPLE, maxiter=1, **options).status == 1
    plan, whole = pipeline(EXAMPLE, **options), pipeline(EXAMPLE, solutions=k)
    assert plan.success and plan.units == whole.units
    assert plan.solutions[-1][1] == pytest.approx(whole.solutions[-1][1], rel=2e-6)
    other = tomllib.loads(EXAMPLE.read_text())
    other["supply"]["pressure"] += 1
    with pytest.raises(ValueError, match="another problem"):
        pipeline(other, **options)
