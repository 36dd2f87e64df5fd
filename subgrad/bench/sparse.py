"""Times `best_subset` beside SCIP on the diabetes data, and `sparse_portfolio` on OR-Library's."""

import argparse
import itertools
import sys
from collections.abc import Sequence
from pathlib import Path
from time import perf_counter

import numpy as np

from subgrad._base.arrays import Floats
from subgrad.applications import best_subset, sparse_portfolio


def diabetes() -> tuple[Floats, Floats]:
    """The ten measurements, nine squares (sex has none) and 45 products, centred and of unit
    length, and the centred response."""
    from sklearn.datasets import load_diabetes

    base, y = load_diabetes(return_X_y=True)
    pairs = list(itertools.combinations_with_replacement(range(10), 2))
    pairs.remove((1, 1))
    X = np.column_stack([base, *(base[:, i] * base[:, j] for i, j in pairs)])
    X -= X.mean(axis=0)
    return X / np.linalg.norm(X, axis=0), y - y.mean()


def read_assets(path: Path) -> tuple[Floats, Floats]:
    """The means and the covariance in one of OR-Library's ``port`` files."""
    numbers = np.array(path.read_text().split(), dtype=float)
    n = int(numbers[0])
    mean, deviation = numbers[1 : 1 + 2 * n].reshape(n, 2).T
    entries = numbers[1 + 2 * n :].reshape(-1, 3)
    i, j = entries[:, :2].T.astype(int) - 1
    correlation = np.zeros((n, n))
    correlation[i, j] = correlation[j, i] = entries[:, 2]
    return mean, correlation * np.outer(deviation, deviation)


def scip_subset(X: Floats, y: Floats, k: int, largest: float, limit: float) -> tuple[float, ...]:
    """SCIP's seconds, value and bound on the big-M model, with ``|w_j| <= largest``."""
    from pyscipopt import Model, quicksum

    n, unit = X.shape[1], float(np.linalg.norm(y))
    model = Model()
    model.hideOutput()
    model.setParams({"limits/time": limit, "limits/gap": 1e-6})
    w = np.array([model.addVar(lb=None) for _ in range(n)])
    chosen = [model.addVar(vtype="B") for _ in range(n)]
    for weight, indicator in zip(w, chosen, strict=True):
        model.addCons(weight <= largest / unit * indicator)
        model.addCons(-weight <= largest / unit * indicator)
    model.addCons(quicksum(chosen) <= k)
    # SCIP does better on one quadratic than on a sum of squares of new variables.
    value = model.addVar()
    model.addCons(quicksum(w * (X.T @ X @ w - 2 * X.T @ y / unit)) + 1 <= value)
    model.setObjective(value)
    started = perf_counter()
    model.optimize()
    seconds = perf_counter() - started
    return seconds, model.getPrimalbound() * unit**2, model.getDualbound() * unit**2


def _subsets(limit: float) -> None:
    X, y = diabetes()
    print("| k | residual sum of squares | status | subgrad, s | SCIP, s | SCIP's gap | ratio |")
    print("|---:|---:|---|---:|---:|---:|---:|")
    for k in range(1, 9):
        result = best_subset(X, y, k, threads=1)
        cells = [str(k), f"{result.fun:,.1f}", result.status.name, f"{result.time:.4f}"]
        if limit:
            # SCIP needs a bound on the weights, and gets a tight one from our answer.
            seconds, value, bound = scip_subset(X, y, k, 2 * np.abs(result.x).max(), limit)
            if value < result.fun * (1 - 1e-4) or bound > result.fun * (1 + 1e-4):
                sys.exit(f"k = {k}: SCIP has {bound} to {value}, but subgrad {result.fun}")
            over = "over " * (seconds >= limit)
            cells += [f"{over}{seconds:.2f}", f"{max(1 - bound / value, 0):.1%}"]
            cells.append(f"{over}{seconds / result.time:.0f}")
        print(f"| {' | '.join(cells)} |", flush=True)


def _portfolios(folder: Path) -> None:
    print("\n| file | assets | k | proved | total, s | slowest, s | most nodes |")
    print("|---|---:|---:|---:|---:|---:|---:|")
    for path in sorted(folder.glob("port[0-9].txt")):
        mean, covariance = read_assets(path)
        calmest = sparse_portfolio(mean, covariance, len(mean)).x
        for k in (5, 10):
            results = [
                sparse_portfolio(mean, covariance, k, target_return=r, min_holding=least, threads=1)
                for r in np.linspace(mean @ calmest, mean.max(), 10)
                for least in (0, 0.01)
            ]
            times = [result.time for result in results]
            print(
                f"| {path.stem} | {len(mean)} | {k} | {sum(r.success for r in results)} of 20 "
                f"| {sum(times):.2f} | {max(times):.3f} | {max(r.nodes for r in results):,} |",
                flush=True,
            )


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m subgrad.bench.sparse", description=__doc__)
    parser.add_argument("--limit", type=float, default=30, help="SCIP's seconds; 0 leaves it out")
    parser.add_argument("--orlib", type=Path, help="the folder of port1.txt to port5.txt")
    args = parser.parse_args(argv)
    if args.orlib and not any(args.orlib.glob("port[0-9].txt")):
        parser.error(f"{args.orlib} holds no file like port1.txt")
    if not args.limit >= 0:
        parser.error("--limit must not be negative")
    _subsets(args.limit)
    if args.orlib:
        _portfolios(args.orlib)


if __name__ == "__main__":
    main()
