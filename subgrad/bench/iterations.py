"""Prints Algorithm 1's iterations and times as Markdown: ``python -m subgrad.bench.iterations``."""

import argparse
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product
from statistics import median_high

import numpy as np

from subgrad._base.arrays import Floats
from subgrad._dispatch.api import minimize
from subgrad.bench.families import GENERATORS, squares
from subgrad.model.objectives import Norm
from subgrad.model.result import Result

#: The starts that are tried on each family.
STARTS = {"well-conditioned": ("rounded", "zero"), "ill-conditioned": ("rounded",)}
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


def _cell(results: Sequence[Result], *, iterations: bool) -> str:
    """Each seed's iterations, and the median time."""
    median = median_high(result.time if result.success else np.inf for result in results)
    time = f"{median:.2g} s" if median < np.inf else "unfinished"
    counts = ", ".join(f"{'' if result.success else '>'}{result.nit}" for result in results)
    return f"{counts} ({time})" if iterations else time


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
    parser.add_argument("--sizes", type=int, nargs="+", default=[16, 32, 64], metavar="N")
    parser.add_argument("--seeds", type=int, default=3, help="instances of each size")
    parser.add_argument("--time-limit", type=float, default=5.0, help="seconds for each solve")
    options = parser.parse_args(arguments)
    if min(options.seeds, *options.sizes) < 1 or not options.time_limit >= 0:
        parser.error("sizes and seeds must be positive, and the time limit not negative")
    for line in table(options.sizes, options.seeds, options.time_limit):
        print(line, flush=True)


if __name__ == "__main__":
    main()
