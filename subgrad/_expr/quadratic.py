"""The quadratic terms of a formula as a matrix, and whether that is semidefinite."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._expr import monomials
from subgrad._expr.graph import Form, Graph
from subgrad._expr.operators import Op


class QuadraticPart(NamedTuple):
    """A form as ``[z, 1] @ matrix @ [z, 1] + rest``, where z are the nodes ``leaves``."""

    leaves: list[int]
    matrix: sparse.csr_array
    #: The terms that are neither quadratic nor linear.
    rest: dict[int, float]
    #: The magnitudes of the constant, linear and quadratic terms before any of them cancelled.
    sizes: Floats


def factors(graph: Graph, k: int) -> tuple[Form, Form] | None:
    """The two factors of a node that is a square or a product of affine functions."""
    if k < 0:
        return None
    op, operands, _, parameter = graph.nodes[k]
    if op != Op.TIMES and (op, parameter) != (Op.POWER, 2):
        return None
    forms = [graph.flatten(operand) for operand in operands]
    return (forms[0], forms[-1]) if all(form.linear for form in forms) else None


def expand(graph: Graph, form: Form) -> QuadraticPart:
    found = monomials.Monomials(graph, form)
    order = len(leaves := found.leaves()) + 1
    matrix = sparse.csr_array(found.matrix(), shape=(order, order))
    return QuadraticPart(leaves, matrix, found.rest, found.sizes())


def dense(expansion: QuadraticPart, columns: NDArray[np.intp]) -> Floats:
    """[[Q, c], [c', 2 constant]] of x'Qx / 2 + c'x + constant, in the variables ``columns``."""
    n = len(columns)
    at = np.append(np.searchsorted(columns, ~np.array(expansion.leaves, np.intp)), n)
    matrix = np.zeros((n + 1, n + 1))
    matrix[np.ix_(at, at)] = 2 * expansion.matrix.toarray()
    return matrix


def blocks(matrix: sparse.csr_array) -> Iterator[NDArray[np.intp]]:
    """The index sets, of more than one index, on which a symmetric matrix is block diagonal."""
    labels = connected_components(matrix, directed=False)[1]
    order = np.argsort(labels, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
    return (group for group in groups if len(group) > 1)


def semidefinite(matrix: sparse.csr_array) -> bool:
    """Whether a symmetric matrix is positive semidefinite, up to rounding in its entries."""
    matrix = sparse.csr_array(matrix)
    matrix.sum_duplicates()
    return monomials.semidefinite(matrix.data, matrix.indices, matrix.indptr)


def squares(block: Floats) -> list[tuple[float, Floats]]:
    """Pairs (w, a) for which the sum of w (a @ z)**2 is ``z @ block @ z``, or just below it."""
    scale = np.sqrt(np.abs(block).max(axis=1))
    weights, sides = np.linalg.eigh(block / scale / scale[:, None])
    noise = 4 * tolerances.EPS * len(block) * np.abs(weights).max()
    sides = sides.T * scale
    sizes = np.abs(sides).max(axis=1)
    return [
        (float((weight - noise) * size**2), side / size)
        for weight, side, size in zip(weights, sides, sizes, strict=True)
        if abs(weight) > noise
    ]


def fewer_squares(graph: Graph, terms: dict[int, float]) -> tuple[dict[int, float], float]:
    """Convex terms, with many dense squares reduced to one a variable, and a constant, by QR."""
    sides = {
        k: pair[0]
        for k, weight in terms.items()
        if weight > 0 and graph.operand(k, Op.POWER) is not None and (pair := factors(graph, k))
    }
    leaves = sorted({leaf for side in sides.values() for leaf in side.terms})
    n, entries = len(leaves), sum(len(side.terms) for side in sides.values())
    if not 0 < n < len(sides) - 1 or 4 * entries < n * len(sides):
        return terms, 0.0
    table = [[*(s.terms.get(leaf, 0.0) for leaf in leaves), s.constant] for s in sides.values()]
    weighted = np.sqrt([[terms[k]] for k in sides]) * table
    scale = np.abs(weighted[:, :n]).max(axis=0)
    if not (scale.min() > 1e-100 and np.abs(weighted).max() < 1e100):
        return terms, 0.0
    Q, R, order = linalg.qr(weighted[:, :n] / scale, mode="economic", pivoting=True)
    rank = int((np.abs(R.diagonal()) > tolerances.ROUNDING * abs(R[0, 0])).sum())
    constants = Q[:, :rank].T @ weighted[:, n]
    residual = weighted[:, n] - Q[:, :rank] @ constants
    terms = {k: weight for k, weight in terms.items() if k not in sides}
    for slopes, constant in zip((R * scale[order]).tolist(), constants.tolist(), strict=False):
        side = graph.sum(zip((leaves[j] for j in order), slopes, strict=True), constant)
        square = graph.unary(Op.POWER, side, 2.0)
        terms[square] = terms.get(square, 0.0) + 1.0
    return terms, float(residual @ residual)
