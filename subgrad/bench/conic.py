"""Times CVXPY with this solver and with its SCIP back end: ``python -m subgrad.bench.conic``.

Each time is that of ``Problem.solve`` on a new problem, with one thread and a gap of 1e-6.
"""

import argparse
import importlib
import warnings
from collections.abc import Callable, Sequence
from time import perf_counter
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

GAP = 1e-6


def _fit(n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    A = rng.normal(size=(2 * n, n))
    return A, A @ rng.uniform(-4, 4, n)


def least_squares(cp: Any, n: int, rng: np.random.Generator) -> Any:
    (A, b), x = _fit(n, rng), cp.Variable(n, integer=True)
    return cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b)))


def bounded_norm(cp: Any, n: int, rng: np.random.Generator) -> Any:
    (A, b), x = _fit(n, rng), cp.Variable(n, integer=True)
    return cp.Problem(cp.Minimize(cp.norm(A @ x - b)), [x >= -3, x <= 3, cp.sum(x) == 0])


def _market(n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Means and covariances in per cent, from three factors and a risk of each asset's own."""
    loadings = rng.normal([3, 0, 0], 1.5, size=(n, 3))
    return rng.uniform(0, 2, n), loadings @ loadings.T + np.diag(rng.uniform(2, 6, n) ** 2)


def sparse_portfolio(cp: Any, n: int, rng: np.random.Generator) -> Any:
    (mean, covariance), w, held = _market(n, rng), cp.Variable(n), cp.Variable(n, boolean=True)
    rows = [cp.sum(w) == 1, mean @ w >= 1.2, 0.02 * held <= w, w <= held, cp.sum(held) <= 6]
    return cp.Problem(cp.Minimize(cp.quad_form(w, covariance)), rows)


def capped_portfolio(cp: Any, n: int, rng: np.random.Generator) -> Any:
    """With a cap on each holding and the return in the objective, no ready model fits."""
    (mean, covariance), w, held = _market(n, rng), cp.Variable(n), cp.Variable(n, boolean=True)
    rows = [cp.sum(w) == 1, 0.02 * held <= w, w <= 0.3 * held, cp.sum(held) <= 6]
    return cp.Problem(cp.Maximize(mean @ w - 0.05 * cp.quad_form(w, covariance)), rows)


def portfolio_of_lots(cp: Any, n: int, rng: np.random.Generator) -> Any:
    (mean, covariance), lots = _market(n, rng), cp.Variable(n, integer=True)
    w = cp.multiply(rng.uniform(0.01, 0.05, n), lots)
    gain = mean @ w - 0.05 * cp.quad_form(w, covariance)
    return cp.Problem(cp.Maximize(gain), [lots >= 0, cp.sum(w) <= 1])


FAMILIES: dict[Callable[..., Any], tuple[int, ...]] = {
    least_squares: (10, 20, 30),
    bounded_norm: (10, 20),
    sparse_portfolio: (20, 50, 100),
    capped_portfolio: (20, 50, 100),
    portfolio_of_lots: (20, 50),
}


def row(family: Callable[..., Any], n: int, seeds: int, limit: float) -> str:
    """Raises if two proofs disagree. A solve without a proof counts with the time that it took."""
    cp = importlib.import_module("cvxpy")
    ours = importlib.import_module("subgrad.interfaces.cvxpy").SUBGRAD
    solvers = (
        {"solver": ours(), "gap": GAP, "time_limit": limit, "threads": 1},
        {"solver": "SCIP", "scip_params": {"limits/gap": GAP, "limits/time": limit}},
    )
    times, proved = np.zeros((2, seeds)), np.zeros((2, seeds), bool)
    for seed in range(seeds):
        values = []
        for k, arguments in enumerate(solvers):
            problem = family(cp, n, np.random.default_rng([seed, n]))
            started = perf_counter()
            try:
                values.append(problem.solve(**arguments))
            except cp.SolverError:
                values.append(None)
            times[k, seed] = perf_counter() - started
            if values[k] is not None:
                # CVXPY calls it inaccurate when SCIP stops at the gap.
                at_gap = k and problem.solver_stats.extra_stats["scip_status"] == "gaplimit"
                proved[k, seed] = problem.status == cp.OPTIMAL or at_gap
        if proved[:, seed].all() and not np.isclose(values[0], values[1], rtol=1e-4):
            raise RuntimeError(f"the solvers disagree: {values}")
    means = np.exp(np.log(times).mean(axis=1))
    cells = [f"{mean:.3g} ({count})" for mean, count in zip(means, proved.sum(axis=1), strict=True)]
    name = family.__name__.replace("_", " ").capitalize()
    return f"| {name} | {n} | {' | '.join(cells)} | {means[1] / means[0]:.3g} |"


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m subgrad.bench.conic", description=__doc__)
    names = [family.__name__ for family in FAMILIES]
    parser.add_argument("--families", nargs="+", choices=names, default=names)
    parser.add_argument("--sizes", type=int, nargs="+", help="in place of each family's own")
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--limit", type=float, default=3.0, help="seconds for each solve")
    options = parser.parse_args(arguments)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=UserWarning):
        row(least_squares, 2, 1, options.limit)  # so that no import is timed
        print("| Model | n | subgrad, s (proved) | SCIP, s (proved) | Ratio |")
        print("|---" + "|--:" * 4 + "|")
        for family, sizes in FAMILIES.items():
            for n in options.sizes or sizes if family.__name__ in options.families else ():
                print(row(family, n, options.seeds, options.limit), flush=True)


if __name__ == "__main__":
    main()
