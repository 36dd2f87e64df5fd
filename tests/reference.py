"""Independent answers for the tests: plain enumeration, and published optima."""

import csv
import itertools

import numpy as np
import pytest


def lattice(lower, upper):
    """Every integer point of a box, one a row."""
    ranges = [range(int(lo), int(hi) + 1) for lo, hi in zip(lower, upper, strict=True)]
    return np.array(list(itertools.product(*ranges)), dtype=float)


def enumerate_values(fun, lower, upper, rows=None):
    """The sorted values of ``fun`` at the points of a box that satisfy a LinearConstraint."""
    points = lattice(lower, upper)
    if rows is not None:
        activity = points @ np.asarray(rows.A).T
        points = points[((activity >= rows.lb - 1e-9) & (activity <= rows.ub + 1e-9)).all(axis=1)]
    return np.sort([fun(x) for x in points])


def assert_best(result, values, k=1, scale=1.0):
    """``result`` proves the first k of ``values``, or infeasibility if there are none."""
    if len(values) == 0:
        assert result.status == 2, result.message
        return
    assert result.status == 0, result.message
    found = [value for _, value in result.solutions]
    assert found == pytest.approx(list(values[:k]), rel=1e-9, abs=1e-9 * scale)
    assert len({tuple(x) for x, _ in result.solutions}) == len(found)


def published(data, prefix):
    """The rows of optima.csv whose file starts with ``prefix``."""
    with open(data / "optima.csv", newline="") as file:
        return [row for row in csv.DictReader(file) if row["file"].startswith(prefix)]
