"""Tests assumed convexity, before and during a search."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Flags, Floats
from subgrad._base.errors import Nonconvex
from subgrad._oracle.watch import WatchedOracle
from subgrad._run.run import Run, Spread
from subgrad.model.compiled import Model

T = TypeVar("T")
#: The values and the gradients at a table of points: the objective's first, then the rows'.
Linearise = Callable[[Floats], tuple[Floats, Floats]]

SAMPLES = 24
#: The most variables for which a sweep of n evaluations is cheap beside a search.
SWEPT = 200
OBJECTIVE = "a value of the objective lies beyond one of its tangent planes"
ROWS = "a value of a constraint lies beyond one of its tangent planes"
_NOTHING = np.zeros(0)


@dataclass
class Convexity:
    """What may be assumed of a problem's functions."""

    #: For each nonlinear row: 1 if it is convex, -1 if concave, else 0; and whether it is affine.
    signs: Floats
    affine: Flags
    #: The rows whose shape is assumed and not proved.
    believed: Flags
    #: For the objective, then each row: a discrepancy this small is put down to rounding.
    floors: Floats

    def distrust_rows(self) -> None:
        self.signs = np.where(self.believed, 0.0, self.signs)
        self.affine = self.affine & ~self.believed
        self.believed = np.zeros_like(self.believed)

    def assume(self, run: Run) -> None:
        """Records what bounds that use these shapes rest on."""
        objective, blocks = run.problem.objective, run.problem.nonlinear
        rows = bool((self.believed & ((self.signs != 0) | self.affine)).any())
        names = {
            "convexity": rows or (objective._trusted and objective._curvature >= 0),
            "curvature": objective._trusted and objective._curvature != 0,
            "finite differences": getattr(objective, "differences", False)
            or (rows and any(block.differences for block in blocks)),
        }
        run.proof.assume(*(name for name, used in names.items() if used))

    def guarded(self, run: Run, model: Model) -> Model:
        """``model``, or a copy that raises `Nonconvex` at a value that refutes an assumption."""
        objective = run.problem.objective
        if not (objective._trusted or self.believed.any()):
            return model
        model = run.new_model()
        if objective._trusted:
            model.objective = WatchedOracle(
                model.objective, np.ones(1), self.floors[:1], objective._curvature, OBJECTIVE
            )
        if model.constraints is not None and self.believed.any():
            signs = np.where(self.believed, np.where(self.affine, np.nan, self.signs), 0.0)
            model.constraints = WatchedOracle(model.constraints, signs, self.floors[1:], 0.0, ROWS)
        return model


def probe(
    run: Run, centre: Floats | None = None, samples: int = SAMPLES, turn: int = 0
) -> Convexity:
    """Compares the value at each of some random points with the tangent planes at the others.

    Raises `Nonconvex` for the objective. A row that fails is left to be checked at points only.
    Each ``turn`` has other points. Under MPI the call is collective.
    """
    problem, blocks = run.problem, run.problem.nonlinear
    if not (blocks or problem.objective._trusted):
        return Convexity(_NOTHING, _NOTHING > 0, _NOTHING > 0, np.zeros(1))

    def joined(name: str, default: bool = False) -> np.ndarray:
        parts = [getattr(c, name) for c in blocks]
        fills = [np.full(len(c.lower), default) for c in blocks]
        filled = [fill if part is None else part for part, fill in zip(parts, fills, strict=True)]
        return np.concatenate([_NOTHING > 0, *filled])

    convex, concave = joined("convex"), joined("concave")
    believed = joined("convex", True) != convex
    floors = np.zeros(1 + len(believed))
    rows = np.flatnonzero(believed)

    def test(linearise: Linearise) -> list[tuple[bool, bool, float]]:
        points = _points(run, problem.start() if centre is None else centre, turn)[:samples]
        if len(rows):
            # A row may be level on most of the box, and hold only toward a corner.
            corners = np.array([problem.lower, problem.upper])
            points[-2:] = np.where(np.isfinite(corners), corners, points[-2:])
        values, slopes = linearise(points)
        objective, model = problem.objective, run.model
        found = [(True, True, 0.0)]
        if objective._trusted:
            noise = model.objective.noise
            found = [_shape(points, values[:, 0], slopes[:, 0], noise, objective._curvature)]
        noise = 0.0 if model.constraints is None else model.constraints.noise
        return found + [_shape(points, values[:, i], slopes[:, i], noise, 0.0) for i in 1 + rows]

    if problem.objective._trusted or len(rows):
        (holds, _, floors[0]), *found = _led(run, test, rows=len(rows) > 0)
        if not holds:
            raise Nonconvex(OBJECTIVE)
        if found:
            convex[rows], concave[rows], floors[1 + rows] = zip(*found, strict=True)
    # The user has called a row convex only on the side that bounds it, and never an equality.
    lower, upper = 1.0 * joined("lower"), 1.0 * joined("upper")
    claimed = ~believed | (lower != upper)
    signs = 1.0 * (convex & claimed & (upper < np.inf)) - (concave & claimed & (lower > -np.inf))
    affine = convex & concave & (~believed | np.isfinite(upper - lower))
    return Convexity(signs, affine, believed, floors)


def inspect(run: Run, shapes: Convexity, best: Floats) -> None:
    """Raises `Nonconvex` if a function assumed convex has negative curvature near ``best``.

    Scattered points miss one negative eigenvalue among many positive ones. So the gradients at the
    point's n neighbours give a Hessian, and its lowest direction is tried. The call is collective.
    """
    problem, model = run.problem, run.model
    signs = np.append(problem.objective._trusted, shapes.signs * shapes.believed)
    loose = np.flatnonzero(problem.lower < problem.upper)
    if not (signs.any() and 0 < len(loose) <= SWEPT):
        return

    def refuted(linearise: Linearise) -> str | None:
        up, down = np.minimum(problem.upper - best, 1), np.minimum(best - problem.lower, 1)
        steps = np.diag(np.where(up >= down, up, -down))[loose]
        points = best + np.vstack([np.zeros(problem.n), steps])
        values, slopes = linearise(np.clip(points, problem.lower, problem.upper))
        for i in np.flatnonzero(signs):
            oracle = model.constraints if i else model.objective
            assert oracle is not None
            curvature = 0.0 if i else problem.objective._curvature
            x, f, g = known = points, signs[i] * values[:, i], signs[i] * slopes[:, i]
            if (direction := _lowest_direction(steps, g, curvature)) is not None:
                pair = best + np.array([1 + direction, 1 - direction]) / 2 @ steps
                pair = np.clip(pair, problem.lower, problem.upper)
                more, steeper = linearise(pair)
                added = pair, signs[i] * more[:, i], signs[i] * steeper[:, i]
                x, f, g = map(np.concatenate, zip(known, added, strict=True))
            if not _shape(x, f, g, oracle.noise, curvature, shapes.floors[i])[0]:
                return ROWS if i else OBJECTIVE
        return None

    if (reason := _led(run, refuted, rows=bool(signs[1:].any()))) is not None:
        raise Nonconvex(reason)


def _lowest_direction(steps: Floats, slopes: Floats, curvature: float) -> Floats | None:
    """A mix of the steps, each within -1..1, along which the slopes rise less than promised."""
    hessian = (slopes[1:] - slopes[0] - curvature * steps) @ steps.T
    hessian = np.where(np.isfinite(hessian), hessian, 0.0)
    scale = np.sqrt(np.abs(hessian.diagonal()))
    scale[scale == 0] = scale.max() or 1.0
    bends, directions = np.linalg.eigh((hessian + hessian.T) / np.outer(scale, scale))
    lowest = directions[:, 0] / scale
    return lowest / np.abs(lowest).max() if bends[0] < -tolerances.CONVEXITY else None


def _points(run: Run, centre: Floats, turn: int) -> Floats:
    """Lattice points and fractional ones, all over the box and at many distances from centre."""
    problem = run.problem
    rng = np.random.default_rng([run.options.seed + turn, problem.n])
    spread = np.where(np.isfinite(problem.upper - problem.lower), 1e300, 1)
    radius = np.tile([1, 2, 5, 30], SAMPLES // 4)[:, None] * np.ones(problem.n)
    radius[SAMPLES // 4 :] *= spread
    low = np.maximum(problem.lower, centre - radius)
    high = np.minimum(problem.upper, centre + radius)
    points = low + rng.random(low.shape) * (high - low)
    points[::3] = np.where(problem.integer, np.rint(points[::3]), points[::3])
    # Pairs that differ in few variables show what the curvature of the others would hide.
    kept = rng.random((SAMPLES // 4, problem.n)) > 2 / problem.n
    points[3::4] = np.where(kept, points[2::4], points[3::4])
    return np.clip(points, problem.lower, problem.upper)


def _led(run: Run, test: Callable[[Linearise], T], *, rows: bool) -> T:
    """What ``test`` finds on rank 0. All ranks share its evaluations."""
    model, trusted = run.model, run.problem.objective._trusted

    def offer(x: Floats, values: Floats) -> None:
        if trusted and model.pure and model.is_feasible(x):
            run.pool.add(x, values[0])

    def task(x: Floats, _: int) -> tuple[Floats, Floats]:
        run.check()
        values, slopes = model.objective.linearize(x) if trusted else (np.zeros(1), x[None])
        offer(x, values)
        if rows and model.constraints is not None:
            more, steeper = model.constraints.linearize(x)
            return np.append(values, more), np.vstack([slopes, steeper])
        return values, slopes

    def linearise(spread: Spread, points: Floats) -> tuple[Floats, Floats]:
        values, slopes = zip(*spread(list(points)), strict=True)
        for x, found in zip(points, values, strict=True) if run.executor.size > 1 else ():
            offer(x, found)
        return np.array(values), np.array(slopes)

    return run.executor.lead(run, lambda spread: test(partial(linearise, spread)), task)


def _shape(
    points: Floats, values: Floats, slopes: Floats, noise: float, curvature: float, least: float = 0
) -> tuple[bool, bool, float]:
    """Whether the samples fit a convex function, and a concave one; and the floor of rounding."""
    tolerance = tolerances.CONVEXITY_DIFFERENCES if noise else tolerances.CONVEXITY
    finite = np.abs(values[np.isfinite(values)])
    # A quarter of the points lie near the centre, so a far bound does not raise the floor.
    floor = (
        1e-3 * tolerance * float(np.sort(finite)[(len(finite) - 1) // 4]) if len(finite) else 0.0
    )
    # Entry (i, j) is about the plane at point i and the value at point j.
    near = points - points[0]
    along, squares = slopes @ near.T, near @ near.T
    bend = curvature * (0.5 * np.add.outer(squares.diagonal(), squares.diagonal()) - squares)
    excess = np.subtract.outer(values - along.diagonal(), values) + along + bend
    terms = np.abs(slopes) @ np.abs(near).T
    size = np.add.outer(np.abs(values) + terms.diagonal(), np.abs(values)) + terms
    size += 1e-4 * np.abs(slopes * points).sum(axis=1)[:, None] + abs(curvature) * squares.max()
    limit = tolerance * size + max(floor, least)
    return not (excess > limit).any(), not (excess < -limit).any(), floor
