"""Gas networks with loops beside SCIP: ``python -m subgrad.bench.gas_loops --data DIR``."""

import argparse
import math
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from subgrad.applications import pipeline
from subgrad.applications._gas.description import checked

#: The file, the share of its demand, and the highest pressure of a supply.
CASES = (
    ("gaslib-40-E.m", 1.0, None),
    ("gaslib-40-E.m", 1.0, 60.0),
    ("gaslib-40-E.m", 1.0, 50.0),
    ("gaslib-40-E.m", 1.0, 40.0),
    ("gaslib-135-F.m", 1.0, None),
    ("gaslib-135-F.m", 1.0, 75.0),
    ("A1.m", 1.0, None),
    ("A1.m", 0.9, None),
)


def meshed(size: int, seed: int) -> dict[str, Any]:
    """A random tree of ``size`` nodes with a few further links, some stations, and two supplies."""
    rng = np.random.default_rng(seed)
    pairs = [(int(rng.integers(max(k - 3, 0), k)), k) for k in range(1, size)]
    pairs += [tuple(sorted(rng.choice(size, 2, False).tolist())) for _ in range(1 + size // 5)]
    nodes: list[dict[str, Any]] = [{"name": 0}]
    nodes += [{"name": k, "demand": rng.uniform(0, 240 / size)} for k in range(1, size)]
    pipes, stations = [], []
    for number, (a, b) in enumerate(pairs):
        start: int | str = a
        if a == 0 or rng.random() < 0.2:
            nodes.append({"name": (start := f"out {number}")})
            stations.append({"name": f"S{number}", "from": a, "to": start})
        ends = (start, b) if rng.random() < 0.7 else (b, start)
        sizes = {"length": rng.uniform(30, 90), "diameter": rng.uniform(0.55, 0.8)}
        pipes.append({"from": ends[0], "to": ends[1]} | sizes)
    second = {"node": size // 2, "flow_max": rng.uniform(5, 30)}
    units = {"units": 3, "flow_min": 10, "flow_max": 60, "power_max": 3, "idle_fuel": 0.005}
    return {
        "supply": [{"node": 0, "pressure": 48}, second][: 1 + seed % 2],
        "defaults": {
            "node": {"pressure_min": 45, "pressure_max": 75},
            "station": units | {"ratio_min": 1.03, "ratio_max": 1.6},
        },
        "node": nodes,
        "pipe": pipes,
        "station": stations,
    }


def scip(description: dict[str, Any], gap: float, limit: float) -> tuple[float, float]:
    """SCIP's fuel and bound, on the equations of docs/pipeline.md with no reduction."""
    from pyscipopt import Model, quicksum

    tables, model = checked(description), Model()
    model.hideOutput()
    model.setParams({"limits/time": limit, "limits/gap": gap})
    gas = tables["gas"]
    exponent, sound = 1 - 1 / gas["heat_ratio"], gas["sound_speed"]

    def variable(low: float, high: float) -> Any:
        return model.addVar(lb=max(low, -1e4), ub=min(high, 1e4))

    square = {
        node["name"]: variable(node["pressure_min"] ** 2 / 100, node["pressure_max"] ** 2 / 100)
        for node in tables["node"]
    }
    enters: dict[str, list[Any]] = {name: [] for name in square}
    for supply in tables["supply"]:
        enters[supply["node"]].append(variable(supply["flow_min"], supply["flow_max"]))
        if not math.isnan(supply["pressure"]):
            model.addCons(square[supply["node"]] == supply["pressure"] ** 2 / 100)
    fuel = []
    for link in (*tables["pipe"], *tables["station"]):
        key, a, b = "total" if "units" in link else "flow", square[link["from"]], square[link["to"]]
        q = variable(link[f"{key}_min"], link[f"{key}_max"])
        enters[link["from"]].append(-q)
        enters[link["to"]].append(q)
        if "units" not in link:
            area = math.pi * link["diameter"] ** 2 / 4
            friction = link["friction"] * 1e3 * link["length"] / link["diameter"]
            model.addCons(a - b == friction * (sound / area) ** 2 / 1e12 * q * abs(q))
            continue
        count, best = int(link["units"]), link["flow_best"]
        best = (link["flow_min"] + link["flow_max"]) / 2 if math.isnan(best) else best
        on, n = model.addVar(vtype="B"), model.addVar(vtype="I", ub=count)
        each, power = variable(link["flow_min"], link["flow_max"]), variable(0, math.inf)
        least, most = (link[f"ratio_{end}"] ** exponent - 1 for end in ("min", "max"))
        lift, carried = variable(0, most), variable(0, count * link["flow_max"])
        efficiency = link["efficiency"] * (1 - link["droop"] * (each / best - 1) ** 2)
        for row in (
            on <= n, n <= count * on, least * on <= lift, lift <= most * on, carried == n * each,
            b == a * (1 + lift) ** (2 / exponent), power <= n * link["power_max"],
            power * efficiency >= carried * lift * sound**2 / exponent / 1e6,
        ):  # fmt: skip
            model.addCons(row)
        model.addConsIndicator(q - carried <= 0, on)
        model.addConsIndicator(carried - q <= 0, on)
        fuel += [link["idle_fuel"] * n, power / (link["driver_efficiency"] * gas["heating_value"])]
    for node in tables["node"]:
        model.addCons(quicksum(enters[node["name"]]) == node["demand"])
    model.setObjective(quicksum(fuel))
    with tempfile.TemporaryDirectory() as folder:
        # With the ordering that it picks for large models, MUMPS in SCIP's wheel aborts.
        (options := Path(folder, "ipopt.opt")).write_text("mumps_pivot_order 0\n")
        model.setParam("nlpi/ipopt/optfile", str(options))
        model.optimize()
    bound = model.getDualbound()
    return model.getObjVal() if model.getNSols() else math.inf, math.inf if bound > 1e19 else bound


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m subgrad.bench.gas_loops", description=__doc__)
    parser.add_argument("--data", type=Path, metavar="DIR", required=True, help="holds gas/A1.m")
    parser.add_argument("--only", default="", help="a part of the file's name")
    parser.add_argument("--time-limit", type=float, default=60.0, metavar="S")
    args = parser.parse_args(argv)
    print("| Network | Demand | Supply, bar | Fuel, kg/s | Bound | s | SCIP's fuel | Bound | s |")
    print("|---|" + "--:|" * 8)
    for file, demand, pressure in (case for case in CASES if args.only in case[0]):
        settings = {"file": args.data / "gas" / file, "demand": demand}
        network = {"matgas": settings | ({"supply_pressure": pressure} if pressure else {})}
        start = time.process_time()
        plan = pipeline(network, gap=1e-3, time_limit=args.time_limit, threads=1)
        middle = time.process_time()
        value, bound = scip(network, 1e-3, args.time_limit)
        if max(plan.bound, bound) > min(plan.fun, value) * (1 + 1e-3) + 1e-6:
            raise SystemExit(
                f"{file}: SCIP has {value} and {bound}, against {plan.fun, plan.bound}"
            )
        cells = [file[:-2], f"{demand:.0%}", f"{pressure:g}" if pressure else "free"]
        cells += [f"{plan.fun:.5g}", f"{plan.bound:.5g}", f"{middle - start:.2f}"]
        cells += [f"{value:.5g}", f"{bound:.5g}", f"{time.process_time() - middle:.2f}"]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
