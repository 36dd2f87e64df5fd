"""Establishes that a matrix of affine formulas is positive semidefinite over a box."""

import math
from collections.abc import Callable

import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._expr import linear
from subgrad._expr.graph import Graph
from subgrad._expr.shapes import Range

UNKNOWN, SEMIDEFINITE, DEFINITE = 0, 1, 2
#: The most coefficients that are examined.
_LARGEST = 2 * 10**7


def definiteness(graph: Graph, k: int, span: Callable[[int], Range]) -> int:
    """That of node k, a square matrix row by row, wherever its variables are in ``span``."""
    spans = {j: span(j) for j in sorted(graph.reach([k])) if j < 0}
    key = k, *spans.values()
    if key not in graph.findings:
        graph.findings[key] = _definiteness(graph, k, spans)
    return graph.findings[key]


def _definiteness(graph: Graph, k: int, spans: dict[int, Range]) -> int:
    """It is that at one corner, if each step from there adds a semidefinite matrix."""
    n = ~min(spans, default=-1) + 1
    if graph.size(k) * n > _LARGEST or not linear.is_affine(graph, k):
        return UNKNOWN
    A, b = linear.coefficients(graph, k, n)
    order = math.isqrt(len(b))
    slopes = A.T.reshape(n, order, order)
    falls = np.trace(slopes, axis1=1, axis2=2) < 0
    corner = np.zeros(n)
    corner[~np.array(list(spans), np.intp)] = [ends[int(falls[~j])] for j, ends in spans.items()]
    corner[~A.any(axis=0)] = 0
    if not np.isfinite(corner).all():
        return UNKNOWN
    least = (A @ corner + b).reshape(1, order, order)
    if not _all_semidefinite(np.where(falls, -1, 1)[:, None, None] * slopes):
        return UNKNOWN
    if _all_semidefinite(least, -1):
        return DEFINITE
    return SEMIDEFINITE if _all_semidefinite(least) else UNKNOWN


def sign_of_rows(matrix: linear.Matrix) -> int:
    """1 if each row, as a square matrix, has a semidefinite symmetric part; -1 if its negative."""
    if matrix.ndim == 1 or matrix.shape[0] * matrix.shape[1] > _LARGEST:
        return 0
    order = math.isqrt(matrix.shape[1])
    rows = linear.dense(matrix).reshape(-1, order, order)
    rows = rows + rows.transpose(0, 2, 1)
    return 1 if _all_semidefinite(rows) else -1 if _all_semidefinite(-rows) else 0


def _all_semidefinite(stack: Floats, way: int = 1) -> bool:
    """Up to rounding in the entries; with a ``way`` of -1, by more than such rounding."""
    order = stack.shape[1]
    diagonal = np.diagonal(stack, axis1=1, axis2=2)
    if not (diagonal >= 0).all():
        return False
    # Scaled to a unit diagonal. A row with a zero there must be zero, and then stays so.
    scale = np.maximum(diagonal, 1e-200) ** -0.5
    unit = stack * scale[:, :, None] * scale[:, None, :]
    noise = tolerances.ROUNDING * (order + 4)
    if not np.abs(unit - unit.transpose(0, 2, 1)).max() <= noise:
        return False
    try:
        np.linalg.cholesky(unit + way * noise * np.eye(order))
    except np.linalg.LinAlgError:
        return False
    return True
