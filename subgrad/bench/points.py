"""Compares points at equal time: ``python -m subgrad.bench.points [CASE ...]``.

Cuts and QUBOs go to dwave-samplers' annealing and tabu search, and quadratic assignments to
SciPy's `quadratic_assignment` with restarts. All get one thread, and all values are minimised.
"""

import argparse
import importlib
import math
from collections.abc import Callable, Sequence
from time import perf_counter
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import quadratic_assignment
from threadpoolctl import threadpool_limits

from subgrad._base.arrays import Floats
from subgrad._dispatch.api import max_cut, minimize
from subgrad.bench import families, graphs
from subgrad.model.logic import AllDifferent

#: Tabu search holds a dense matrix, and takes longer than the limit to set up a larger one.
_LARGEST_TABU = 3000

#: A value, and the seconds that it took.
Found = tuple[float, float]

GRAPHS: dict[str, Callable[[int, int], sparse.csr_array]] = {
    "torus2": lambda n, seed: graphs.torus(round(n**0.5), 2, seed),
    "torus3": lambda n, seed: graphs.torus(round(n ** (1 / 3)), 3, seed, normal=True),
    "cubic": lambda n, seed: graphs.regular(n, 3, seed),
    "random": lambda n, seed: graphs.random_graph(n, 5 * n, seed),
}
CASES = (
    "torus2:2025", "torus2:19881", "torus3:1000", "torus3:19683", "cubic:4000", "cubic:20000",
    "random:1000", "random:20000", "qubo:1000", "qubo:3000", "uniform:50", "uniform:100",
    "grid:50", "grid:100",
)  # fmt: skip


def _timed(sample: Callable[..., Any], model: Any, **options: Any) -> Found:
    started = perf_counter()
    return sample(model, seed=1, **options).first.energy, perf_counter() - started


def _samplers(model: Any, seconds: float) -> list[Found]:
    """Annealing gets one read of as many sweeps as fit, by trials that are not counted."""
    samplers = importlib.import_module("dwave.samplers")
    anneal = samplers.SimulatedAnnealingSampler().sample
    fixed, trial, spent = min(_timed(anneal, model, num_sweeps=1)[1] for _ in range(2)), 25, 0.0
    while spent < max(min(seconds, 4) / 8, min(fixed, 1) / 2):
        trial *= 4
        spent = _timed(anneal, model, num_sweeps=trial)[1] - fixed
    sweeps = max(int(trial * (seconds - fixed) / spent), 10)
    found = [_timed(anneal, model, num_sweeps=sweeps)]
    if model.num_variables <= _LARGEST_TABU:
        found.append(_timed(samplers.TabuSampler().sample, model, timeout=int(1000 * seconds)))
    return found


def _quadratic(kind: str, n: int, seed: int, seconds: float) -> list[Found]:
    models = importlib.import_module("dimod").BinaryQuadraticModel
    if kind == "qubo":
        fun = families.qubo(n, seed).fun
        result = minimize(fun, bounds=(0, 1), time_limit=seconds, threads=1)
        ours = result.fun
        model = models(fun.Q.diagonal() / 2, np.triu(fun.Q, 1), 0, "BINARY")
    else:
        W = GRAPHS[kind](n, seed)
        result = max_cut(W, time_limit=seconds, threads=1)
        ours, U = -result.fun, sparse.triu(W, format="coo")
        pairs = U.row, U.col, U.data / 2
        model = models.from_numpy_vectors(np.zeros(W.shape[0]), pairs, -U.sum() / 2, "SPIN")
    return [(ours, result.time), *_samplers(model, seconds)]


def assignment(kind: str, n: int, seed: int) -> tuple[Floats, Floats]:
    """Uniform flows and distances; or sparse flows, and the distances of a grid."""
    rng = np.random.default_rng([seed, n])
    F, D = np.triu(rng.integers(0, 100, (2, n, n)), 1)
    if kind == "grid":
        F = np.triu(rng.integers(1, 11, (n, n)) * (rng.random((n, n)) < 0.4), 1)
        cells = np.column_stack(np.divmod(np.arange(n), 10))
        D = np.triu(np.abs(cells[:, None] - cells).sum(axis=2))
    return 1.0 * (F + F.T), 1.0 * (D + D.T)


def _assignment(kind: str, n: int, seed: int, seconds: float) -> list[Found]:
    F, D = assignment(kind, n, seed)

    def cost(x: Floats) -> float:
        p = x.astype(int)
        return (F * D[p][:, p]).sum()

    options: dict[str, Any] = {"time_limit": seconds, "threads": 1}
    result = minimize(cost, bounds=[(0, n - 1)] * n, constraints=AllDifferent(), **options)
    found = [(result.fun, result.time)]
    methods: list[tuple[Any, Any]] = [("faq", {"P0": "randomized"})]
    for method, start in methods + [("2opt", {})] * (n <= 50):
        rng, end, least = np.random.default_rng(seed), perf_counter() + seconds, math.inf
        while perf_counter() < end:
            least = min(least, quadratic_assignment(F, D, method, start | {"rng": rng}).fun)
        found.append((least, perf_counter() - end + seconds))
    return found


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES, help="as KIND:SIZE")
    parser.add_argument("--seconds", type=float, default=2.0)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(argv)
    print("| Case | Ours | Annealing, or FAQ | Tabu, or 2-opt |\n|---|---|---|---|")
    for case in args.cases:
        kind, _, size = case.partition(":")
        if kind not in (*GRAPHS, "qubo", "uniform", "grid") or not size.isdigit():
            parser.error(f"{case!r} is not a case such as {', '.join(CASES)}")
        compare = _assignment if kind in ("uniform", "grid") else _quadratic
        with threadpool_limits(1):
            found = compare(kind, int(size), args.seed, args.seconds)
        cells = [*(f"{value:,.0f} ({took:.1f} s)" for value, took in found), ""][:3]
        print(f"| {case} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
