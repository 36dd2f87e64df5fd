"""Times sparse regression on synthetic data with far more features than samples.

Each call solves one problem, so that the peak memory of the process is that problem's.
"""

import argparse
import resource
import sys
from collections.abc import Sequence
from time import perf_counter, process_time

import numpy as np

import subgrad
from subgrad._base.arrays import Floats
from subgrad.applications import best_subset
from subgrad.model.result import Result

SAMPLES, NONZEROS, CORRELATION, SIGNAL_TO_NOISE = 1000, 10, 0.1, 5


def synthetic(p: int, seed: int) -> tuple[Floats, Floats]:
    """Normal features that are all equally correlated, and a noisy sum of ten of them.

    Every column, and y, is centred and of unit length. X is built in place.
    """
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((SAMPLES, p))
    X += (CORRELATION / (1 - CORRELATION)) ** 0.5 * rng.standard_normal((SAMPLES, 1))
    signal = X[:, :: p // NONZEROS][:, :NONZEROS].sum(axis=1)
    y = signal + (signal.var() / SIGNAL_TO_NOISE) ** 0.5 * rng.standard_normal(SAMPLES)
    X -= X.mean(axis=0)
    X /= np.sqrt(np.einsum("ij,ij->j", X, X))
    y -= y.mean()
    return X, y / np.linalg.norm(y)


def solve(model: str, X: Floats, y: Floats, ridge: float, limit: float) -> Result:
    """For the logistic model the labels are the signs of y, and are multiplied into X."""
    if model == "best_subset":
        return best_subset(X, y, NONZEROS, ridge=ridge, gap=0.01, threads=1, time_limit=limit)
    if model == "logistic":
        X *= np.sign(y)[:, None]
    functions = {
        "squares": lambda w: np.sum((y - X @ w) ** 2) + ridge * w @ w,
        "logistic": lambda w: np.logaddexp(0, -X @ w).sum() + ridge * w @ w,
    }
    return subgrad.minimize(
        functions[model],
        np.zeros(X.shape[1]),
        integrality=0,
        constraints=subgrad.Cardinality(NONZEROS),
        gap=0.01,
        threads=1,
        time_limit=limit,
    )


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m subgrad.bench.wide", description=__doc__)
    parser.add_argument("model", choices=["best_subset", "squares", "logistic"])
    parser.add_argument("ridge", type=float)
    parser.add_argument("--features", type=int, default=100_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--limit", type=float, default=60, help="seconds")
    args = parser.parse_args(argv)
    if args.features < NONZEROS or not args.ridge > 0:
        parser.error(f"it needs a positive ridge and at least {NONZEROS} features")
    X, y = synthetic(args.features, args.seed)
    wall, cpu = perf_counter(), process_time()
    result = solve(args.model, X, y, args.ridge, args.limit)
    wall, cpu = perf_counter() - wall, process_time() - cpu
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak *= 1 if sys.platform == "darwin" else 1024
    planted = np.count_nonzero(result.x[:: args.features // NONZEROS][:NONZEROS])
    print(
        f"{args.model}, ridge {args.ridge:g}, seed {args.seed}: {result.status.name}, "
        f"value {result.fun:.6g}, gap {1 - result.bound / result.fun:.1%}, {result.nodes} nodes, "
        f"{planted} planted features, {wall:.1f} s ({cpu:.1f} s of CPU), "
        f"{peak / X.nbytes:.2f} times the data's memory"
    )


if __name__ == "__main__":
    main()
