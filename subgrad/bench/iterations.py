"""Prints Algorithm 1's iterations and times as Markdown: ``python -m subgrad.bench.iterations``."""

import argparse
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import product
from statistics import median_high
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import LinearConstraint

from subgrad._base.arrays import Floats
from subgrad._dispatch.api import minimize
from subgrad.bench.families import GENERATORS, squares
from subgrad.model.objectives import Norm, Quadratic
from subgrad.model.result import Result

#: The starts that are tried on each family.
STARTS = {"well-conditioned": ("rounded", "zero"), "ill-conditioned": ("rounded",)}
#: Rows of a comparison: a name, n, and what makes the arguments of `minimize` from n and a seed.
Cases = Sequence[tuple[str, int, Callable[[int, int], dict[str, Any]]]]
COLUMNS = ("Gradient planes", "Lifted planes", "Lifted, callable", '`"auto"`')


def _solves(norm: Norm, x0: Floats | None, seconds: float) -> list[Result]:
    """One result for each column. Raises if two proofs disagree."""
    solve = partial(minimize, x0=x0, bounds=[(0, 1)] * norm._size, time_limit=seconds, threads=1)
    paper = partial(solve, method="subgradient")
    results = [
        paper(norm, lifting=False),
        paper(norm),
        paper(partial(squares, norm), jac=True, trace=False),
        solve(norm),
    ]
    optima = [norm(result.x) for result in results if result.success]
    if not np.allclose(optima, optima[:1], rtol=1e-9, atol=0):
        raise RuntimeError(f"the methods disagree: {optima}")
    return results


def _cell(results: Sequence[Result], *, iterations: bool, calls: bool = False) -> str:
    """Each seed's iterations, and the median time or calls."""
    costs = [result.nfev if calls else result.time for result in results]
    median = median_high(np.where([result.success for result in results], costs, np.inf))
    cost = f"{median:,.0f} calls" if calls else f"{median:.2g} s"
    cost = cost if median < np.inf else "unfinished"
    counts = ", ".join(f"{'' if result.success else '>'}{result.nit}" for result in results)
    return f"{counts} ({cost})" if iterations else cost


def _agree(results: list[Result]) -> list[Result]:
    optima = [result.fun for result in results if result.success]
    if not np.allclose(optima, optima[:1], rtol=1e-5, atol=0):
        raise RuntimeError(f"the methods disagree: {optima}")
    return results


def comparison(cases: Cases, seeds: int, seconds: float) -> Iterator[str]:
    """Algorithm 1 without and with lifting, and "auto": in calls of a callable, else in time."""
    yield '| Problem | n | Gradient planes | Lifted planes | `"auto"` |'
    yield "|---" * 5 + "|"
    paper: dict[str, Any] = {"method": "subgradient"}
    ways = [paper | {"lifting": False}, paper, {}]
    for name, n, generate in cases:
        problems = [generate(n, seed) for seed in range(seeds)]
        solve = partial(minimize, time_limit=seconds, threads=1)
        rows = [_agree([solve(**problem, **way) for way in ways]) for problem in problems]
        calls = "jac" in problems[0]
        columns = enumerate(zip(*rows, strict=True))
        cells = [_cell(column, iterations=k < 2, calls=calls) for k, column in columns]
        yield f"| {name} | {n} | {' | '.join(cells)} |"


def _untraced(fun: Any, n: int, bounds: tuple[int, int] = (0, 1)) -> dict[str, Any]:
    return {"fun": fun, "x0": np.zeros(n), "bounds": bounds, "jac": True, "trace": False}


def _least_squares(n: int, seed: int) -> dict[str, Any]:
    return _untraced(partial(squares, GENERATORS["well-conditioned"](n, seed).fun), n)


def _logistic(bounds: tuple[int, int], n: int, seed: int) -> dict[str, Any]:
    return _untraced(GENERATORS["logistic"](n, seed).fun, n, bounds)


def _mixed(n: int, seed: int, *, quadratic: bool) -> dict[str, Any]:
    """The well-conditioned family, with n binaries and n / 2 variables in 0..1."""
    size = n + n // 2
    fun = norm = GENERATORS["well-conditioned"](size, seed).fun
    if not quadratic:
        A, b = norm.A / 10, norm.b / 10

        def fun(x: Floats) -> Any:
            return np.cosh(A @ x - b).sum()

    return {"fun": fun, "x0": np.zeros(size), "bounds": (0, 1), "integrality": np.arange(size) < n}


def _switched(n: int, seed: int) -> dict[str, Any]:
    """Least squares in n variables, each of which costs 1 unless its binary holds it at 0."""
    rng = np.random.default_rng([seed, n])
    A = rng.normal(size=(3 * n, n))
    b = A @ (rng.random(n) * rng.integers(0, 2, n)) + rng.normal(0, 0.3, 3 * n)
    Q, c = block_diag(np.zeros((n, n)), 2 * A.T @ A), np.append(np.ones(n), -2 * b @ A)
    return {
        "fun": Quadratic(Q, c, float(b @ b)),
        "x0": np.zeros(2 * n),
        "bounds": (0, 1),
        "integrality": np.arange(2 * n) < n,
        "constraints": LinearConstraint(np.hstack([-np.eye(n), np.eye(n)]), ub=0),
    }


CALLS: Cases = [
    ("least squares, binary", 32, _least_squares),
    ("logistic, binary", 16, partial(_logistic, (0, 1))),
    ("logistic, -5..5", 8, partial(_logistic, (-5, 5))),
    ("logistic, -5..5", 16, partial(_logistic, (-5, 5))),
]
MIXED: Cases = [
    ("least squares", 16, partial(_mixed, quadratic=True)),
    ("sum of cosh", 16, partial(_mixed, quadratic=False)),
    ("switched variables", 12, _switched),
]


def table(sizes: Sequence[int], seeds: int, seconds: float) -> Iterator[str]:
    yield f"| Family | Start | n | {' | '.join(COLUMNS)} |"
    yield "|---" * (3 + len(COLUMNS)) + "|"
    for family, starts in STARTS.items():
        for start, n in product(starts, sizes):
            x0 = np.zeros(n) if start == "zero" else None
            rows = [_solves(GENERATORS[family](n, seed).fun, x0, seconds) for seed in range(seeds)]
            *paper, auto = zip(*rows, strict=True)
            cells = [_cell(column, iterations=True) for column in paper]
            cells.append(_cell(auto, iterations=False))
            yield f"| {family} | {start} | {n} | {' | '.join(cells)} |"


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m subgrad.bench.iterations", description=__doc__)
    parser.add_argument("--table", choices=("planes", "calls", "mixed"), default="planes")
    parser.add_argument("--sizes", type=int, nargs="+", default=[16, 32, 64], metavar="N")
    parser.add_argument("--seeds", type=int, default=3, help="instances of each size")
    parser.add_argument("--time-limit", type=float, default=5.0, help="seconds for each solve")
    options = parser.parse_args(arguments)
    if min(options.seeds, *options.sizes) < 1 or not options.time_limit >= 0:
        parser.error("sizes and seeds must be positive, and the time limit not negative")
    cases = {"calls": CALLS, "mixed": MIXED}.get(options.table)
    rows = partial(comparison, cases) if cases else partial(table, options.sizes)
    for line in rows(options.seeds, options.time_limit):
        print(line, flush=True)


if __name__ == "__main__":
    main()
