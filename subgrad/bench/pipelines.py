"""Gas pipelines beside SCIP: ``python -m subgrad.bench.pipelines`` prints the tables."""

import argparse
import math
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from subgrad._solvers.pipeline.network import Network
from subgrad.applications import pipeline
from subgrad.applications._gas import matgas
from subgrad.applications._gas.description import checked


def generated(stations: int, seed: int, branching: float = 0.0) -> dict[str, Any]:
    """Stations of 8 units in a line. Each starts a branch with the chance ``branching``."""
    rng = np.random.default_rng(seed)
    feeder = [0] + [
        int(rng.integers(1, k + 1)) if rng.random() < branching else k for k in range(1, stations)
    ]
    # Most of the gas goes to the far ends; the rest is taken off along the way.
    demand = rng.uniform(0, 1, stations + 1)
    ends = np.setdiff1d(np.arange(1, stations + 1), feeder)
    demand[ends] += 0.7 * stations * rng.dirichlet(np.full(len(ends), 5.0))
    demand[0] = 0
    demand *= 400 / demand.sum()
    flow = demand.copy()
    for k in range(stations, 0, -1):
        flow[feeder[k - 1]] += flow[k]
    nodes: list[dict[str, Any]] = [{"name": "N0"}]
    pipes, listed = [], []
    for k in range(1, stations + 1):
        nodes += [{"name": f"D{k}"}, {"name": f"N{k}", "demand": float(demand[k])}]
        diameter = 1.2 * (flow[k] / 400) ** 0.4 * rng.uniform(0.97, 1.05)
        length = rng.uniform(40, 100)
        pipes.append({"from": f"D{k}", "to": f"N{k}", "length": length, "diameter": diameter})
        size = flow[k] / rng.uniform(3, 6)
        listed.append(
            {"name": f"S{k}", "from": f"N{feeder[k - 1]}", "to": f"D{k}"}
            | {"flow_min": 0.55 * size, "flow_max": 1.45 * size, "power_max": 0.07 * size}
            | {"efficiency": rng.uniform(0.78, 0.88), "idle_fuel": size * rng.uniform(3e-4, 6e-4)}
        )
    return {
        "supply": {"node": "N0", "pressure": 55.0},
        "defaults": {
            "node": {"pressure_min": 40.0, "pressure_max": 75.0},
            "station": {"units": 8, "ratio_min": 1.05, "ratio_max": 1.6},
        },
        "node": nodes,
        "pipe": pipes,
        "station": listed,
    }


def from_matgas(path: Path, share: float) -> dict[str, Any]:
    """A network in GasModels' format and SI units, with ``share`` of its demands."""
    return matgas.described(path.read_text(), str(path), share)


def scip(
    description: dict[str, Any], relaxed: bool, gap: float, limit: float
) -> tuple[float, float]:
    """SCIP's fuel and bound, in logarithms of pressure and with a binary for each count of units.

    The pipe law is an equality, or ``relaxed`` to the convex inequality that allows a larger drop.
    """
    from pyscipopt import Model, exp, quicksum

    network, model = Network(checked(description)), Model()
    model.hideOutput()
    model.setParams({"limits/time": limit, "limits/gap": gap})
    ranges = np.log(np.column_stack((network.low, network.high)) / network.supply)
    u = [model.addVar(lb=low, ub=high) for low, high in ranges.tolist()]
    model.addCons(u[0] == 0)
    for i, above in enumerate(network.parent):
        if network.head[i] != i:
            drop = float(network.drop[i] - network.drop[above]) / network.supply**2
            share = exp(2 * (u[i] - u[above])) + drop * exp(-2 * u[above])
            model.addCons(share <= 1 if relaxed else share == 1)
    fuel = []
    for station in network.stations:
        chosen, steps = [], []
        for n in np.flatnonzero(station.least <= station.most)[1:]:
            chosen.append(on := model.addVar(vtype="B"))
            steps.append(step := model.addVar(ub=math.log(station.most[n])))
            model.addCons(step >= math.log(station.least[n]) * on)
            model.addCons(step <= math.log(station.most[n]) * on)
            model.addCons(exp(network.exponent * step) - 1 <= (lift := model.addVar()))
            fuel.append(float(station.idle[n]) * on + float(station.rate[n]) * lift)
        model.addCons(quicksum(chosen) <= 1)
        model.addCons(u[station.outlet] - u[station.inlet] == quicksum(steps))
    model.setObjective(quicksum(fuel))
    with tempfile.TemporaryDirectory() as folder:
        # With the ordering that it picks for large models, MUMPS in SCIP's wheel aborts.
        (options := Path(folder, "ipopt.opt")).write_text("mumps_pivot_order 0\n")
        model.setParam("nlpi/ipopt/optfile", str(options))
        model.optimize()
    return model.getObjVal() if model.getNSols() else math.inf, model.getDualbound()


def _line(name: str, network: Any, gap: float, limit: float, clock: Callable[[], float]) -> str:
    start = clock()
    plan = pipeline(network, gap=gap, time_limit=limit)
    ours = clock() - start
    cells = [name, f"{gap:g}", f"{plan.fun:.6g}", f"{ours:.3f}"]
    if plan.status not in (0, 2):
        cells[-1] += f" (gap {plan.gap:.2%})"
    fastest = math.inf
    for relaxed in (False, True):
        start = clock()
        value, bound = scip(network, relaxed, gap, limit)
        seconds = clock() - start
        fastest = min(fastest, seconds)
        if bound > plan.fun * (1 + 1e-4) or (not relaxed and value < plan.bound * (1 - 1e-3)):
            raise SystemExit(f"{name}: SCIP has {value} and the bound {bound}, against {plan.fun}")
        cells.append(f"{seconds:.2f}")
        if value - bound > 2 * gap * value:
            cells[-1] += f" (gap {1 - bound / value:.2%})"
        elif value == math.inf and bound < 1e19:
            cells[-1] += " (no point)"
    return f"| {' | '.join(cells)} | {fastest / ours:.0f} |"


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m subgrad.bench.pipelines", description=__doc__)
    parser.add_argument("--data", type=Path, metavar="DIR", help="holds gas/24-pipe-benchmark.m")
    parser.add_argument("--seeds", type=int, default=3, help="networks of 12 stations (3)")
    parser.add_argument("--time-limit", type=float, default=60.0, metavar="S")
    parser.add_argument("--cpu", action="store_true", help="report processor time")
    args = parser.parse_args(argv)
    cases = []
    for size, seeds, gap in ((12, args.seeds, 1e-6), (196, 1, 1e-3)):
        for shape, branching in (("line", 0.0), ("tree", 0.2)):
            for seed in range(seeds):
                name = f"{shape} of {size}, seed {seed}"
                cases.append((name, generated(size, seed, branching), gap))
    for share in (0.2, 0.22, 1.0) if args.data else ():
        network = from_matgas(args.data / "gas" / "24-pipe-benchmark.m", share)
        cases.append((f"24 pipes, {share:.0%} of the demand", network, 1e-6))
    print("| Network | Gap | Fuel, kg/s | subgrad, s | SCIP, s | SCIP relaxed, s | Speed-up |")
    print("|---|" + "--:|" * 6)
    clock = time.process_time if args.cpu else time.perf_counter
    for name, network, gap in cases:
        print(_line(name, network, gap, args.time_limit, clock), flush=True)


if __name__ == "__main__":
    main()
