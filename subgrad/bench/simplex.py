"""Holds the sparse simplex against HiGHS: ``python -m subgrad.bench.simplex FILE ...``.

Each model is solved for a while, and both solve every linear program that comes up.
"""

import argparse
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import geometric_mean
from time import process_time
from unittest import mock

import numpy as np

from subgrad._base.arrays import Flags, Floats
from subgrad._dispatch.api import solve
from subgrad._lp import program
from subgrad._lp.highs import HighsSimplex
from subgrad._lp.rows import Rows
from subgrad._lp.sparse_simplex import Outcome, SparseSimplex
from subgrad._solvers.branch_cut import solver as branch_cut
from subgrad.formats import read


@dataclass
class Tally:
    """The seconds are ours, and then those of HiGHS."""

    size: tuple[int, int] = (0, 0)
    solves: int = 0
    branches: int = 0
    disagreements: int = 0
    failures: int = 0
    first: Floats = field(default_factory=lambda: np.zeros(2))
    again: Floats = field(default_factory=lambda: np.zeros(2))


def _twin(tally: Tally) -> Callable[[Floats, Rows], SparseSimplex]:
    class Twin(SparseSimplex):
        def __init__(self, cost: Floats, rows: Rows) -> None:
            self._peer: HighsSimplex | None = None
            super().__init__(cost, rows)
            self._cost, self._peer = cost, HighsSimplex(cost, rows, lambda: None)
            self._fresh = self._same_rows = True

        def extend(self, rows: Rows) -> None:
            super().extend(rows)
            if self._peer is not None:
                self._peer.extend(rows)
            self._same_rows = False

        def shrink(self, rows: Rows, kept: Flags) -> None:
            assert self._peer is not None
            super().shrink(rows, kept)
            self._peer.shrink(rows, kept)
            self._same_rows = False

        def solve(self, lower: Floats, upper: Floats, cutoff: float, work: float) -> int:
            """Neither stops at a cutoff."""
            assert self._peer is not None
            times = [process_time()]
            outcome = super().solve(lower, upper, math.inf, 1000 * work)
            times.append(process_time())
            other = self._peer.solve(lower, upper)
            times.append(process_time())
            if self._fresh:
                tally.first += np.diff(times)
            elif self._same_rows:
                tally.again += np.diff(times)
                tally.branches += 1
            self._fresh, self._same_rows = False, True
            tally.size = max(tally.size, (len(lower), len(self.multipliers)))
            tally.solves += 1
            if outcome in (Outcome.FAILED, Outcome.UNFINISHED):
                tally.failures += 1
            elif other == outcome == Outcome.SOLVED:
                values = self._cost @ self.point, self._cost @ self._peer.point
                tally.disagreements += not math.isclose(*values, rel_tol=1e-6, abs_tol=1e-6)
            elif other != Outcome.FAILED or self._peer.unbounded:
                tally.disagreements += outcome != (
                    Outcome.UNBOUNDED if self._peer.unbounded else other
                )
            return outcome

    return Twin


def measure(path: Path, seconds: float) -> Tally:
    tally, problem = Tally(), read(path)
    with (
        mock.patch.object(program, "SparseSimplex", _twin(tally)),
        mock.patch.object(branch_cut, "TREE_WORK", math.inf),
    ):
        solve(problem, time_limit=seconds, node_limit=200, threads=1)
    return tally


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m subgrad.bench.simplex", description=__doc__)
    parser.add_argument("files", type=Path, nargs="+", metavar="FILE")
    parser.add_argument("--limit", type=float, default=2.0, help="seconds for each model")
    options = parser.parse_args(arguments)
    print("| Model | Columns | Rows | Solves | Failed | Differ | First solve | After a branch |")
    print("|---" + "|--:" * 7 + "|")
    ratios: list[tuple[float, float]] = []
    for path in options.files:
        tally = measure(path, options.limit)
        if tally.solves:
            first, again = (t[1] / t[0] if t[0] else math.nan for t in (tally.first, tally.again))
            ratios += [(first, again)] * (tally.branches > 0)
            counts = *tally.size, tally.solves, tally.failures, tally.disagreements
            cells = " | ".join(f"{count:,}" for count in counts)
            print(f"| {path.stem} | {cells} | {first:.1f}x | {again:.1f}x |", flush=True)
    if ratios:
        first, again = map(geometric_mean, zip(*ratios, strict=True))
        print(f"| geometric mean of {len(ratios)} | | | | | | {first:.1f}x | {again:.1f}x |")


if __name__ == "__main__":
    main()
