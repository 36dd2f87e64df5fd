"""Feasible points of a case, best first, found without the solver.

A claim is wrong if one of them refutes it, so the list need not be complete to be sound.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from subgrad._base.arrays import Floats
from subgrad.bench.campaign.cases import Case

#: Free variables are enumerated this far from the origin.
WINDOW = 4
PEER_SECONDS = 20.0


def enumerated(case: Case, count: int) -> Floats:
    """The best ``count`` points with distinct integer parts.

    The last continuous variable is minimised out; another one runs over a grid.
    """
    whole = int(case.integer.sum())
    lower, upper = np.maximum(case.lower, -WINDOW), np.minimum(case.upper, WINDOW)
    steps = np.where(case.integer, 1, 0.25)
    sizes = ((upper - lower) / steps).astype(int) + 1
    if whole < case.n:
        sizes[-1] = 1
    grid = np.indices(sizes.tolist()).reshape(case.n, sizes.prod()).T
    points = np.asarray(grid * steps + lower, float)
    if whole < case.n:
        points[:, -1] = _minimise_last(case, points)
    values = np.where(case.holds(points), case.values(points), np.inf)
    groups = values.reshape(sizes[:whole].prod(), -1)
    leaders = groups.argmin(axis=1) + groups.shape[1] * np.arange(len(groups))
    best = leaders[np.argsort(values[leaders])[:count]]
    return np.asarray(points[best[values[best] < np.inf]])


def _minimise_last(case: Case, points: Floats) -> Floats:
    """For each point, the best last coordinate in its feasible interval, by ever finer grids."""
    fixed = points[:, :-1]
    low = np.full(len(points), max(case.lower[-1], -4 * WINDOW))
    high = np.full(len(points), min(case.upper[-1], 4 * WINDOW))
    for row, *sides in zip(case.rows, case.row_lower, case.row_upper, strict=True):
        if row[-1]:
            ends = np.sort((sides - (fixed @ row[:-1])[:, None]) / row[-1])
            low, high = np.maximum(low, ends[:, 0]), np.minimum(high, ends[:, 1])
    radius = np.sqrt(np.maximum(case.square - ((fixed - case.centre[:-1]) ** 2).sum(axis=1), 0))
    low, high = (
        np.maximum(low, case.centre[-1] - radius),
        np.minimum(high, case.centre[-1] + radius),
    )
    # An empty interval leaves a point that `Case.holds` rejects.
    low = np.minimum(low, case.upper[-1])
    high = np.maximum(high, low)

    trials, each = np.repeat(points[:, None], 9, axis=1), np.arange(len(points))
    for _ in range(12):
        grid = trials[:, :, -1] = low[:, None] + (high - low)[:, None] * (np.arange(9) / 8)
        best = case.values(trials).argmin(axis=1)
        low, high = grid[each, np.maximum(best - 1, 0)], grid[each, np.minimum(best + 1, 8)]
    return np.asarray(grid[each, best])


def from_peer(case: Case) -> Floats | None:
    """The optimum by HiGHS or SCIP, as a table of at most one point. None if it proves nothing."""
    solved, point = (_highs if case.loss in ("l1", "linf", "max") else _scip)(case)
    if not solved:
        return None
    if point is None:
        return np.zeros((0, case.n))
    return np.clip(np.where(case.integer, np.round(point), point), case.lower, case.upper)[None]


def _highs(case: Case) -> tuple[bool, Floats | None]:
    m = len(case.b)
    tops = np.eye(m) if case.loss == "l1" else np.ones((m, 1))
    extra = tops.shape[1]
    rows = [
        LinearConstraint(sparse.csr_array(np.hstack([sign * case.A, tops])), sign * case.b, np.inf)
        for sign in ((1,) if case.loss == "max" else (1, -1))
    ]
    if len(case.rows):
        padded = np.pad(case.rows, ((0, 0), (0, extra)))
        rows.append(LinearConstraint(padded, case.row_lower, case.row_upper))
    free = np.full(extra, np.inf)
    result = milp(
        np.append(np.zeros(case.n), np.ones(extra)),
        integrality=np.append(case.integer, np.zeros(extra)).astype(int),
        bounds=Bounds(np.append(case.lower, -free), np.append(case.upper, free)),
        constraints=rows,
        options={"mip_rel_gap": 0, "time_limit": PEER_SECONDS},
    )
    return result.status in (0, 2), None if result.x is None else result.x[: case.n]


def _scip(case: Case) -> tuple[bool, Floats | None]:
    try:
        from pyscipopt import SCIP_PARAMSETTING, Model, quicksum
    except ImportError:
        return False, None
    model = Model()
    model.hideOutput()
    model.setParams({"limits/time": PEER_SECONDS, "limits/gap": 1e-7, "misc/catchctrlc": False})
    model.setHeuristics(SCIP_PARAMSETTING.OFF)
    model.setSeparating(SCIP_PARAMSETTING.FAST)
    z = np.array([
        model.addVar(vtype="I" if whole else "C", lb=low, ub=high)
        for whole, low, high in zip(case.integer, case.lower, case.upper, strict=True)
    ])  # fmt: skip
    for row, low, high in zip(case.rows, case.row_lower, case.row_upper, strict=True):
        model.addCons(quicksum(row * z) == model.addVar(lb=low, ub=high))
    residuals = [b - quicksum(row * z) for row, b in zip(case.A, case.b.tolist(), strict=True)]
    if case.loss == "saddle":
        terms = [quicksum((1 if i % 2 else -1) * r * r for i, r in enumerate(residuals))]
    else:
        terms = []
        for residual in residuals:
            named = model.addVar(lb=None)
            model.addCons(named == residual)
            terms.append(named * named)
    tops = [model.addVar(lb=None if case.loss == "saddle" else 0) for _ in terms]
    for term, top in zip(terms, tops, strict=True):
        model.addCons(term <= top)
    model.setObjective(quicksum(tops))
    model.optimize()
    point = np.array([model.getVal(v) for v in z]) if model.getNSols() else None
    return model.getStatus() in ("optimal", "gaplimit", "infeasible"), point
