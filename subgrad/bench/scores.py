"""Times risk scores against SCIP and Bonmin: ``python -m subgrad.bench.scores FILE ...``.

A file is a CSV table with a header, whose first column is the 0-1 outcome.
"""

import argparse
import importlib
import importlib.util
from collections.abc import Callable, Sequence
from pathlib import Path
from time import perf_counter

import numpy as np

from subgrad._base.arrays import Floats
from subgrad._dispatch.api import minimize
from subgrad.model.logic import Cardinality

#: The most points of a feature, and of the intercept; and the most features that have any.
POINTS, INTERCEPT, FEATURES = 5, 50, 5

#: Takes the distinct signed samples, their shares and a time limit. None if it proves nothing.
Solve = Callable[[Floats, Floats, float], float | None]


def _reach(n: int) -> list[int]:
    return [INTERCEPT] + [POINTS] * (n - 1)


def _ours(Z: Floats, shares: Floats, seconds: float) -> float | None:
    result = minimize(
        lambda w: shares @ np.logaddexp(0, -Z @ w),
        bounds=[(-most, most) for most in _reach(Z.shape[1])],
        constraints=Cardinality(FEATURES, slice(1, None)),
        threads=1,
        time_limit=seconds,
    )
    return result.fun if result.success else None


def _scip(Z: Floats, shares: Floats, seconds: float) -> float | None:
    """Each loss t has exp(-t) + exp(-z'w - t) <= 1, which is convex term by term."""
    scip = importlib.import_module("pyscipopt")
    model = scip.Model()
    model.hideOutput()
    model.setParam("limits/time", seconds)
    w = [model.addVar(vtype="I", lb=-most, ub=most) for most in _reach(Z.shape[1])]
    used = [model.addVar(vtype="B") for _ in w[1:]]
    for weight, flag in zip(w[1:], used, strict=True):
        model.addCons(weight <= POINTS * flag)
        model.addCons(weight >= -POINTS * flag)
    model.addCons(scip.quicksum(used) <= FEATURES)
    for z, share in zip(Z.tolist(), shares.tolist(), strict=True):
        t, score = model.addVar(obj=share), scip.quicksum(a * b for a, b in zip(z, w, strict=True))
        model.addCons(scip.exp(-t) + scip.exp(-score - t) <= 1)
    model.optimize()
    return float(model.getObjVal()) if model.getStatus() == "optimal" else None


def _bonmin(Z: Floats, shares: Floats, seconds: float) -> float | None:
    casadi = importlib.import_module("casadi")
    n, reach = Z.shape[1], np.array(_reach(Z.shape[1]))
    w, used = casadi.MX.sym("w", n), casadi.MX.sym("used", n - 1)
    loss = casadi.dot(shares, casadi.log1p(casadi.exp(-casadi.mtimes(Z, w))))
    rows = w[1:] - POINTS * used, -w[1:] - POINTS * used, casadi.sum1(used) - FEATURES
    quiet = {"bb_log_level": 0, "nlp_log_level": 0, "print_level": 0, "nlp_log_at_root": 0}
    options = quiet | {"sb": "yes", "time_limit": seconds}
    solver = casadi.nlpsol(
        "score",
        "bonmin",
        {"x": casadi.vertcat(w, used), "f": loss, "g": casadi.vertcat(*rows)},
        {"discrete": [True] * (2 * n - 1), "print_time": False, "bonmin": options},
    )
    found = solver(lbx=np.append(-reach, [0] * (n - 1)), ubx=np.append(reach, [1] * (n - 1)), ubg=0)
    return float(found["f"]) if solver.stats()["return_status"] == "SUCCESS" else None


def row(path: Path, peers: Sequence[Solve], seconds: float) -> str:
    """All solvers get the distinct samples with their shares. Raises if two proofs disagree."""
    table = np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2)
    signed = np.column_stack([np.ones(len(table)), table[:, 1:]]) * (2 * table[:, :1] - 1)
    Z, counts = np.unique(signed, axis=0, return_counts=True)
    losses, times = [], []
    for solve in (_ours, *peers):
        started = perf_counter()
        losses.append(solve(Z, counts / len(table), seconds))
        times.append(perf_counter() - started)
    proved = [loss for loss in losses if loss is not None]
    if not np.allclose(proved, proved[:1], rtol=1e-4):
        raise RuntimeError(f"the solvers disagree: {losses}")
    cells = [
        f"{'over ' * (loss is None)}{time:.3g}" + f" ({time / times[0]:,.0f}x)" * (k > 0)
        for k, (loss, time) in enumerate(zip(losses, times, strict=True))
    ]
    return f"| {path.stem} | {min(proved, default=np.nan):.6f} | {' | '.join(cells)} |"


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m subgrad.bench.scores", description=__doc__)
    parser.add_argument("files", type=Path, nargs="+", metavar="FILE")
    parser.add_argument("--limit", type=float, default=60.0, help="seconds for each solve")
    options = parser.parse_args(arguments)
    if missing := [path for path in options.files if not path.is_file()]:
        parser.error(f"there is no file {missing[0]}")
    known = {"SCIP": ("pyscipopt", _scip), "Bonmin": ("casadi", _bonmin)}
    peers = {
        name: solve for name, (module, solve) in known.items() if importlib.util.find_spec(module)
    }
    print(f"| File | Loss | {' | '.join(f'{name}, s' for name in ('subgrad', *peers))} |")
    print("|---" + "|--:" * (2 + len(peers)) + "|")
    for path in options.files:
        print(row(path, list(peers.values()), options.limit), flush=True)


if __name__ == "__main__":
    main()
