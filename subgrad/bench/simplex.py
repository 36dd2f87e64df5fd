"""Holds the sparse simplex against HiGHS: ``python -m subgrad.bench.simplex FILE ...``.

Both solve each model's first relaxation, and then the programs along some random dives.
"""

import argparse
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import geometric_mean
from time import process_time

import highspy
import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._lp.program import LinearProgram
from subgrad._lp.rows import Rows
from subgrad._lp.sparse_simplex import Outcome
from subgrad._presolve.presolved import Presolved
from subgrad._search.pool import Pool
from subgrad._solvers.branch_cut.forms import split
from subgrad._solvers.branch_cut.forms.presolve import presolved
from subgrad._solvers.branch_cut.relaxation import LinearRelaxation
from subgrad._solvers.branch_cut.terms import Role
from subgrad.formats import read
from subgrad.model.compiled import Model

_VALUES = {
    highspy.HighsModelStatus.kInfeasible: math.inf,
    highspy.HighsModelStatus.kUnbounded: -math.inf,
}


@dataclass
class Tally:
    """The seconds are ours, and then those of HiGHS."""

    size: tuple[int, int] = (0, 0)
    solves: int = 0
    disagreements: int = 0
    failures: int = 0
    first: Floats = field(default_factory=lambda: np.zeros(2))
    again: Floats = field(default_factory=lambda: np.zeros(2))


class _Peer:
    def __init__(self, cost: Floats, rows: Rows) -> None:
        self._highs = highs = highspy.Highs()
        self._lower = self._upper = np.zeros(len(cost))
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("presolve", "off")
        for kind in ("primal", "dual"):
            highs.setOptionValue(f"{kind}_feasibility_tolerance", tolerances.SIMPLEX)
        highs.addVars(len(cost), self._lower, self._upper)
        highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
        start, column, entry, lower, upper = rows
        highs.addRows(len(lower), lower, upper, len(entry), start[:-1], column, entry)

    def minimize(self, lower: Floats, upper: Floats) -> float:
        """NaN if HiGHS fails."""
        moved = np.flatnonzero((lower != self._lower) | (upper != self._upper)).astype(np.int32)
        self._highs.changeColsBounds(len(moved), moved, lower[moved], upper[moved])
        self._lower, self._upper = lower.copy(), upper.copy()
        self._highs.run()
        if (state := self._highs.getModelStatus()) == highspy.HighsModelStatus.kOptimal:
            return float(self._highs.getObjectiveValue())
        return _VALUES.get(state, math.nan)


def _relaxation(path: Path) -> LinearRelaxation | None:
    """With its first planes; None if presolve leaves nothing to solve."""
    if (stated := read(path).formulas) is None:
        raise SystemExit(f"{path} is not a model in formulas")
    problem = Presolved(stated).problem
    assert problem.formulas is not None
    model, extension = Model(problem), split.extension_of(problem, problem.formulas.copy())
    form = presolved(extension.scaled(model, problem.start())[0], model, math.inf, lambda: None)
    if form is None or not len(form.cost):
        return None
    relaxation = LinearRelaxation(form, model, Pool(problem.integer))
    relaxation.planes.seed(3)
    return relaxation


def measure(path: Path, seconds: float) -> Tally:
    tally, rng = Tally(), np.random.default_rng(0)
    if (relaxation := _relaxation(path)) is None:
        return tally
    form, rows = relaxation.form, relaxation.program.rows.rows()
    ours, peer = LinearProgram(form.cost, rows), _Peer(form.cost, rows)
    tally.size, box = (ours.n, ours.m), np.array([form.lower, form.upper])
    while tally.solves < 200 and tally.again.sum() < seconds:
        times = [process_time()]
        bound = ours.minimize(*box)
        times.append(process_time())
        value = peer.minimize(*box)
        times.append(process_time())
        (tally.again if tally.solves else tally.first)[:] += np.diff(times)
        tally.solves += 1
        if ours.outcome == Outcome.FAILED:
            tally.failures += 1
        elif not math.isnan(value):
            tally.disagreements += not math.isclose(bound, value, rel_tol=1e-6, abs_tol=1e-6)
        z = ours.point
        fractional = np.flatnonzero(form.has_role(Role.INTEGER) & (np.abs(z - z.round()) > 1e-6))
        if ours.outcome == Outcome.SOLVED and len(fractional):
            j, up = rng.choice(fractional), rng.integers(2)
            box[1 - up, j] = math.floor(z[j]) + up
        elif np.array_equal(box, [form.lower, form.upper]):
            break
        else:
            box = np.array([form.lower, form.upper])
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
            ratios += [(first, again)] * math.isfinite(first + again)
            counts = *tally.size, tally.solves, tally.failures, tally.disagreements
            cells = " | ".join(f"{count:,}" for count in counts)
            print(f"| {path.stem} | {cells} | {first:.1f}x | {again:.1f}x |", flush=True)
    if ratios:
        first, again = map(geometric_mean, zip(*ratios, strict=True))
        print(f"| geometric mean of {len(ratios)} | | | | | | {first:.1f}x | {again:.1f}x |")


if __name__ == "__main__":
    main()
