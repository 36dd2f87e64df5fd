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
_LARGEST_TABU = 5000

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


def _samplers(model: Any, seconds: float) -> list[float]:
    """Annealing gets one read of as many sweeps as fit, by a trial that is not counted."""
    samplers = importlib.import_module("dwave.samplers")
    annealer, times = samplers.SimulatedAnnealingSampler(), []
    trial = max(
        10, int(2e7 * min(seconds, 1) / (model.num_variables + model.num_interactions / 8)) // 4
    )
    for sweeps in (1, 1 + trial):
        started = perf_counter()
        annealer.sample(model, num_sweeps=sweeps, seed=0)
        times.append(perf_counter() - started)
    sweeps = max(int(trial * (seconds - times[0]) / max(times[1] - times[0], 1e-3)), 10)
    found = [annealer.sample(model, num_sweeps=min(sweeps, 10**7), seed=1).first.energy, math.nan]
    if model.num_variables <= _LARGEST_TABU:
        tabu = samplers.TabuSampler().sample(model, timeout=int(1000 * seconds), seed=1)
        found[1] = tabu.first.energy
    return found


def _quadratic(kind: str, n: int, seed: int, seconds: float) -> list[float]:
    models = importlib.import_module("dimod").BinaryQuadraticModel
    if kind == "qubo":
        fun = families.qubo(n, seed).fun
        ours = minimize(fun, bounds=(0, 1), time_limit=seconds, threads=1).fun
        model = models(fun.Q.diagonal() / 2, np.triu(fun.Q, 1), 0, "BINARY")
    else:
        W = GRAPHS[kind](n, seed)
        ours, U = -max_cut(W, time_limit=seconds, threads=1).fun, sparse.triu(W, format="coo")
        pairs = U.row, U.col, U.data / 2
        model = models.from_numpy_vectors(np.zeros(W.shape[0]), pairs, -U.sum() / 2, "SPIN")
    return [ours, *_samplers(model, seconds)]


def assignment(kind: str, n: int, seed: int) -> tuple[Floats, Floats]:
    """Uniform flows and distances; or sparse flows, and the distances of a grid."""
    rng = np.random.default_rng([seed, n])
    F, D = np.triu(rng.integers(0, 100, (2, n, n)), 1)
    if kind == "grid":
        F = np.triu(rng.integers(1, 11, (n, n)) * (rng.random((n, n)) < 0.4), 1)
        cells = np.column_stack(np.divmod(np.arange(n), 10))
        D = np.triu(np.abs(cells[:, None] - cells).sum(axis=2))
    return 1.0 * (F + F.T), 1.0 * (D + D.T)


def _assignment(kind: str, n: int, seed: int, seconds: float) -> list[float]:
    F, D = assignment(kind, n, seed)

    def cost(x: Floats) -> float:
        p = x.astype(int)
        return (F * D[p][:, p]).sum()

    options: dict[str, Any] = {"time_limit": seconds, "threads": 1}
    found = [minimize(cost, bounds=[(0, n - 1)] * n, constraints=AllDifferent(), **options).fun]
    methods: list[tuple[Any, Any]] = [("faq", {"P0": "randomized"})]
    for method, start in methods + [("2opt", {})] * (n <= 50):
        rng, end, least = np.random.default_rng(seed), perf_counter() + seconds, math.inf
        while perf_counter() < end:
            least = min(least, quadratic_assignment(F, D, method, start | {"rng": rng}).fun)
        found.append(least)
    return [*found, math.nan][:3]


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
        cells = ("" if math.isnan(value) else f"{value:,.0f}" for value in found)
        print(f"| {case} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
