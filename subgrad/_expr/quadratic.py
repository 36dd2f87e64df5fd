"""The quadratic terms of a formula as a matrix, and whether that is semidefinite."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._expr.graph import Form, Graph
from subgrad._expr.operators import Op
from subgrad._linalg.definite import is_semidefinite

#: A larger block is not factorised; it can only pass by diagonal dominance.
_LARGEST_BLOCK = 4000


class QuadraticPart(NamedTuple):
    """A form as ``[z, 1] @ matrix @ [z, 1] + rest``, where z are the nodes ``leaves``."""

    leaves: list[int]
    matrix: sparse.csr_array
    #: The terms that are neither quadratic nor linear.
    rest: dict[int, float]
    #: The magnitudes of the constant, linear and quadratic terms before any of them cancelled.
    sizes: Floats


def _is_variable(k: int) -> bool:
    return k < 0


def factors(
    graph: Graph, k: int, is_leaf: Callable[[int], bool] = _is_variable
) -> tuple[Form, Form] | None:
    """The two factors of a node that is a square or a product of affine functions."""
    if k < 0:
        return None
    op, operands, _, parameter = graph.nodes[k]
    if op != Op.TIMES and (op, parameter) != (Op.POWER, 2):
        return None
    forms = [graph.flatten(operand) for operand in operands]
    if all(is_leaf(leaf) for form in forms for leaf in form.terms):
        return forms[0], forms[-1]
    return None


def expand(
    graph: Graph, form: Form, is_leaf: Callable[[int], bool] = _is_variable
) -> QuadraticPart:
    linear, rest, pairs, weights = {}, {}, [], []
    for k, weight in form.terms.items():
        if is_leaf(k):
            linear[k] = weight
        elif pair := factors(graph, k, is_leaf):
            pairs.append(pair)
            weights.append(weight)
        else:
            rest[k] = weight
    pairs.append((Form(linear, form.constant), Form({}, 1.0)))
    leaves = sorted({k for pair in pairs for side in pair for k in side.terms}, reverse=True)
    index = {k: i for i, k in enumerate(leaves)}
    graph.spend(sum(len(a.terms) * len(b.terms) for a, b in pairs) // 100)

    def stack(sides: list[Form], scales: list[float]) -> sparse.csr_array:
        start = np.cumsum([0, *(len(side.terms) + 1 for side in sides)])
        columns = [i for side in sides for i in (*map(index.get, side.terms), len(leaves))]
        entries = np.array([w for side in sides for w in (*side.terms.values(), side.constant)])
        entries = entries * np.repeat(scales, np.diff(start))
        return sparse.csr_array((entries, columns, start), shape=(len(sides), len(leaves) + 1))

    left = stack([a for a, _ in pairs], [*weights, 1.0])
    right = stack([b for _, b in pairs], [0.5] * len(pairs))
    half = left.T @ right
    (a0, a1), (b0, b1) = _magnitudes(left), _magnitudes(right)
    sizes = 2 * np.array([a0 @ b0, a0 @ b1 + a1 @ b0, a1 @ b1])
    return QuadraticPart(leaves, sparse.csr_array(half + half.T), rest, sizes)


def _magnitudes(sides: sparse.csr_array) -> tuple[Floats, Floats]:
    """Of each row's last entry, which is its constant, and of its others."""
    entries, last = np.abs(sides.data), sides.indptr[1:] - 1
    constants = entries[last]
    entries[last] = 0
    return constants, np.add.reduceat(entries, sides.indptr[:-1])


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
    diagonal: Floats = matrix.diagonal()
    if not np.isfinite(matrix.data).all() or (diagonal < 0).any():
        return False
    dominant = 2 * diagonal >= abs(matrix).sum(axis=1)
    return bool(dominant.all()) or all(
        dominant[block].all()
        or (len(block) <= _LARGEST_BLOCK and is_semidefinite(matrix[block][:, block].toarray()))
        for block in blocks(matrix)
    )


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
