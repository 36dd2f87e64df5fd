"""Holds the claims about a model from a file against points found in extended precision."""

import itertools

import numpy as np

from subgrad._base.arrays import Floats
from subgrad.bench.campaign.expressions import Formula, FormulaModel, evaluate
from subgrad.bench.campaign.file_cases import FileCase
from subgrad.bench.campaign.judge import EXACT, FEASIBILITY, MIXED, Judge, Wrong
from subgrad.model.result import Result

#: The integers are enumerated this far from the centre.
_WINDOW = 3
#: The continuous variables are refined for this many of the best values of the integers.
_REFINED = 8


class FileJudge(Judge):
    def __init__(self, case: FileCase, solutions: int) -> None:
        self.file, model = case, case.model
        self.sign = 1 if model.sense == "min" else -1
        self.integer = np.arange(len(model.bounds)) >= model.continuous
        self.pure = case.plain.continuous == 0
        points, values = self._search()
        best = np.argsort(values)[: min(solutions, np.isfinite(values).sum())]
        self.values = [float(values[i]) for i in best]
        named = [[self.sign * value] * case.named for value in self.values]
        if case.definition is not None:
            named = [[float(evaluate(case.definition, points[i]))] for i in best]
        self.points = [np.append(t, points[i]) for t, i in zip(named, best, strict=True)]

    def value(self, x: Floats) -> float:
        objective = self.file.model.objective
        value = evaluate(objective, x.astype(np.longdouble))
        # A point on the edge of the domain in double precision may be a last digit outside it.
        return self.sign * float(evaluate(objective, x.astype(float)) if np.isnan(value) else value)

    def tolerance(self, x: Floats) -> float:
        plain, z = self.file.plain, x[self.file.named :].astype(np.longdouble)
        here, axes = evaluate(plain.objective, z), np.vstack([np.eye(len(z)), -np.eye(len(z))])
        # A short step gives the scale of a function that a whole step would overstate.
        whole, short = (abs(evaluate(plain.objective, z + h * axes) - here) for h in (1, 2**-10))
        changes = np.fmin(whole, np.maximum(short * 2**20, 1.0))
        change = float(changes[np.isfinite(changes)].max(initial=0))
        rounding = 1e-12 * _terms(plain.objective, z) + _conditioning(plain, z)
        if self.file.definition is not None:
            rounding += _conditioning(self.file.model, x.astype(np.longdouble))
        return (EXACT if self.pure else MIXED) * change + rounding

    def check(self, result: Result, solutions: int, gap: float | None) -> None:
        if result.get("assumptions"):
            if "convexity" in result.assumptions and "convexity" not in result.message:
                raise Wrong("the message does not say that convexity was assumed")
            if "convexity" in result.assumptions:
                self._check_points(result, solutions)
                return
        # A named objective makes the stated model mixed, which has a gap by default.
        super().check(result, solutions, 1e-6 if gap is None and self.file.named else gap)

    def _is_unbounded(self) -> bool:
        return False

    def _may_be_unbounded(self) -> bool:
        return False

    def _norm_floor(self, x: Floats, value: float) -> float:
        return 0.0

    def _feasible(self, x: Floats) -> bool:
        model, x = self.file.model, x.astype(float)
        low, high = np.transpose(model.bounds)
        if (x[self.integer] % 1).any() or (x < low).any() or (x > high).any():
            return False
        for a, body, b in model.rows:
            # At the edge of a domain, or at a jump, the two precisions may differ.
            values = [evaluate(body, x.astype(kind)) for kind in (float, np.longdouble)]
            room = (FEASIBILITY if model.continuous else 1e-10) + 1e-13 * _terms(body, x)
            # From 1e20 on a side means infinity.
            least, most = -np.inf if a <= -1e20 else a, np.inf if b >= 1e20 else b
            if not any(least - room <= value <= most + room for value in values):
                return False
        return True

    def _search(self) -> tuple[Floats, Floats]:
        """For each value of the integers near the centre, a good point and its value."""
        plain, centre, reals = self.file.plain, self.file.centre, self.file.plain.continuous
        low, high = np.clip(np.transpose(plain.bounds), centre - _WINDOW, centre + _WINDOW)
        ranges = (np.arange(a, b + 1) for a, b in zip(low[reals:], high[reals:], strict=True))
        whole = np.array(list(itertools.product(*ranges)))
        points = np.column_stack([np.tile(centre[:reals], (len(whole), 1)), whole])
        values = self._values(points)
        steps = np.array(list(itertools.product(np.linspace(-1, 1, 7), repeat=reals)))
        steps = np.pad(steps, ((0, 0), (0, len(centre) - reals)))
        for turn in range(26 * bool(reals)):
            trials = np.clip(points[:, None] + _WINDOW * 2.0**-turn * steps, low, high)
            found = self._values(trials)
            points, values = trials[np.arange(len(points)), found.argmin(axis=1)], found.min(axis=1)
            if turn == 2:
                kept = np.argsort(values)[:_REFINED]
                points, values = points[kept], values[kept]
        return points, values

    def _values(self, points: Floats) -> Floats:
        """Inf where a row does not hold exactly, or where rounding decides a value."""
        plain, long = self.file.plain, points.astype(np.longdouble)
        good = np.ones(points.shape[:-1], bool)
        for low, body, high in [*plain.rows, (-1e300, plain.objective, 1e300)]:
            values, short = evaluate(body, long), evaluate(body, points)
            good &= (low <= values) & (values <= high)
            if self.file.family != "overflow":
                good &= (low <= short) & (short <= high) & np.isclose(short, values, 1e-12, 0)
        return np.where(good, self.sign * values, np.inf).astype(float)


def _conditioning(model: FormulaModel, x: np.ndarray) -> float:
    """Next to a pole the last digits of a continuous variable move the objective."""
    nudges = np.eye(len(x))[: model.continuous] * 2.0**-50 * (1 + np.abs(x))
    moved = abs(evaluate(model.objective, x + nudges) - evaluate(model.objective, x))
    return float(moved[np.isfinite(moved)].sum())


def _terms(formula: Formula, x: np.ndarray) -> float:
    """The sum of the magnitudes of what a formula adds up."""
    if isinstance(formula, tuple) and formula[0] in ("sum", "+", "-", "neg"):
        return sum(_terms(term, x) for term in formula[1:])
    if isinstance(formula, tuple) and formula[0] == "*":
        return _terms(formula[1], x) * _terms(formula[2], x)
    return float(np.nan_to_num(abs(evaluate(formula, x.astype(np.longdouble))).astype(float)))
