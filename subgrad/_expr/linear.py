"""Builds the nodes that are linear in arrays, and multiplies them out.

A LINEAR node is ``matrix @ operands + offset``, with its operands laid end to end. The matrix is
dense, sparse, or a vector that stands for a diagonal; the offset may be None. A result of one entry
is always a sum of scalars, each of which is a variable, a nonlinear scalar, or a weighted sum of
the entries of one nonlinear array.
"""

import heapq
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import Any

import numpy as np
from scipy import sparse

from subgrad._base.arrays import Floats
from subgrad._expr.graph import Graph
from subgrad._expr.operators import Op

Matrix = Any
#: A number for all entries of an array, or a vector with one for each.
Numbers = float | Floats

#: A matrix of at most this many entries is held dense, since a sparse one takes long to set up.
SMALL = 2**17


def from_entries(rows: Any, columns: Any, entries: Any, shape: tuple[int, int]) -> Matrix:
    """The matrix with these entries; those in one place add up."""
    if shape[0] * shape[1] <= SMALL:
        weights = np.broadcast_to(entries, np.shape(rows)).ravel()
        places = np.ravel(rows * shape[1] + columns)
        return (
            np.bincount(places, weights, shape[0] * shape[1])
            .reshape(shape)
            .astype(float, copy=False)
        )
    rows, columns, entries = (a.ravel() for a in np.broadcast_arrays(rows, columns, entries))
    return sparse.csr_array((entries.astype(float), (rows, columns)), shape=shape)


def compressed(matrix: Floats) -> tuple[np.ndarray, np.ndarray, Floats]:
    """The row starts, columns and entries of a dense matrix's nonzeros."""
    rows, columns = np.nonzero(matrix)
    return rows.searchsorted(np.arange(len(matrix) + 1)), columns, matrix[rows, columns]


def dense(matrix: Matrix) -> Floats:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def node(graph: Graph, matrix: Matrix, operands: Sequence[int], offset: Any = None) -> int:
    """``matrix @ operands + offset``. The graph keeps the arrays, which must not change."""
    if offset is not None and not offset.any():
        offset = None
    if matrix.shape[0] == 1:
        constant = 0.0 if offset is None else float(offset[0])
        return _weighted(graph, dense(matrix).ravel(), operands, constant)
    if isinstance(matrix, np.ndarray):
        matrix = np.ascontiguousarray(matrix, dtype=float)
    else:
        matrix.eliminate_zeros()
    parameter = graph.store(matrix, offset)
    return graph.node(Op.LINEAR, *operands, parameter=parameter, size=matrix.shape[0])


def stack(graph: Graph, nodes: Sequence[int]) -> int:
    """The nodes laid end to end."""
    if len(nodes) == 1:
        return nodes[0]
    return node(graph, np.ones(sum(map(graph.size, nodes))), nodes)


def constants(graph: Graph, values: Numbers, size: int) -> int:
    if size == 1:
        return graph.constant(float(np.ravel(values)[0]))
    return node(graph, np.full(size, values, float)[:, None], [graph.constant(1.0)])


def scaled(graph: Graph, k: int, scale: Numbers, shift: Numbers = 0.0) -> int:
    """``scale * k + shift``, entry by entry."""
    if graph.size(k) == 1:
        return graph.sum([(k, float(scale))], float(shift))
    k, inner, offset = unscaled(graph, k)
    scale, shift = _uniform(scale * inner), _uniform(scale * offset + shift)
    if isinstance(scale, float) and isinstance(shift, float):
        return graph.sum([(k, scale)], shift)
    size = graph.size(k)
    return node(graph, np.full(size, scale), [k], np.full(size, shift))


def unscaled(graph: Graph, k: int) -> tuple[int, Numbers, Numbers]:
    """A node as ``scale * base + shift``, entry by entry."""
    scale: Numbers = 1.0
    shift: Numbers = 0.0
    while k >= 0 and len((found := graph.nodes[k]).operands) == 1:
        if found.op == Op.SUM:
            factor, offset = found.weights[0], found.parameter
        elif found.op == Op.LINEAR and graph.data_of(k)[0].ndim == 1:
            factor, offset = graph.data_of(k)
        else:
            break
        k, shift = found.operands[0], shift if offset is None else shift + scale * offset
        scale = scale * factor
    return k, scale, shift


def _uniform(numbers: Numbers) -> Numbers:
    if isinstance(numbers, np.ndarray) and numbers.ndim:
        same = numbers[0] == numbers[-1] and (numbers == numbers[0]).all()
        return float(numbers[0]) if same else numbers
    return float(numbers)


def written_out(graph: Graph, k: int) -> tuple[Floats, tuple[int, ...], Floats] | None:
    """The matrix, operands and offset of a small dense map, with its outer scale and shift."""
    base, scale, shift = unscaled(graph, k)
    if base not in graph.sizes or graph.nodes[base].op != Op.LINEAR:
        return None
    matrix, offset = graph.data_of(base)
    if not isinstance(matrix, np.ndarray) or matrix.ndim != 2 or matrix.size > SMALL:
        return None
    offset = scale * (np.zeros(len(matrix)) if offset is None else offset) + shift
    return (
        matrix if base == k else np.reshape(scale, (-1, 1)) * matrix,
        graph.nodes[base].operands,
        offset,
    )


def folded(graph: Graph, k: int) -> int:
    """The same array, as one map if it is a small dense one that has been scaled or shifted."""
    found = written_out(graph, k)
    return k if found is None else node(graph, *found)


def mapped(graph: Graph, matrix: Matrix, k: int, offset: Floats | None = None) -> int:
    """``matrix @ k + offset``, as one map with that of k if this is no dearer to evaluate."""
    if k < 0 or graph.nodes[k].op != Op.LINEAR or matrix.shape[0] == 1 or graph.size(k) == 1:
        return node(graph, matrix, [k], offset)
    inner, shift = graph.data_of(k)
    if inner.ndim == 1 and shift is None and (inner == 1).all():
        return node(graph, matrix, graph.nodes[k].operands, offset)
    if inner.ndim == 1 or matrix.shape[0] * inner.shape[1] > max(matrix.size + inner.size, 2**12):
        return node(graph, matrix, [k], offset)
    if shift is not None:
        offset = matrix @ shift + (0.0 if offset is None else offset)
    return node(graph, matrix @ inner, graph.nodes[k].operands, offset)


def _pieces(graph: Graph, operands: Sequence[int]) -> Iterator[tuple[int, slice]]:
    sizes = [graph.size(k) for k in operands]
    for k, size, end in zip(operands, sizes, accumulate(sizes), strict=True):
        yield k, slice(end - size, end)


def _weighted(graph: Graph, weights: Floats, operands: Sequence[int], constant: float) -> int:
    """``weights @ operands + constant``, with the weights carried through all linear arrays."""
    scalars: list[tuple[int, float]] = []
    waiting: dict[int, Floats] = {}
    queue: list[int] = []

    def spread(weights: Floats, operands: Sequence[int]) -> None:
        if len(weights) == len(operands):
            scalars.extend(zip(operands, weights.tolist(), strict=True))
            return
        for k, piece in _pieces(graph, operands):
            if graph.size(k) == 1:
                scalars.append((k, float(weights[piece.start])))
            elif k in waiting:
                waiting[k] = waiting[k] + weights[piece]
            else:
                waiting[k] = weights[piece]
                heapq.heappush(queue, -k)

    spread(weights, operands)
    # The latest node first, so that each is opened once, with its whole weight.
    while queue:
        k = -heapq.heappop(queue)
        weights, (op, operands, factors, parameter) = waiting.pop(k), graph.nodes[k]
        if op == Op.SUM:
            constant += parameter * float(weights.sum())
            for operand, factor in zip(operands, factors, strict=True):
                spread(factor * weights, [operand])
        elif op == Op.LINEAR:
            matrix, offset = graph.data_of(k)
            constant += 0.0 if offset is None else float(weights @ offset)
            spread(weights * matrix if matrix.ndim == 1 else weights @ matrix, operands)
        elif weights.any():
            # With a fixed sign the sums of w and of -w are one node, and can cancel.
            sign = 1.0 if weights[(weights != 0).argmax()] > 0 else -1.0
            parameter = graph.store(sign * weights[None] + 0.0, None)
            scalars.append((graph.node(Op.LINEAR, k, parameter=parameter, size=1), sign))
    return graph.sum(scalars, constant)


def extremes(graph: Graph, k: int) -> Iterator[tuple[float, float]]:
    """The least and the greatest weight that a linear map gives each operand, 0 included."""
    matrix = graph.data_of(k)[0]
    least, most = matrix, matrix
    if matrix.ndim == 2:
        least, most = dense(matrix.min(axis=0)).ravel(), dense(matrix.max(axis=0)).ravel()
    firsts = [piece.start for _, piece in _pieces(graph, graph.nodes[k].operands)]
    least, most = np.minimum.reduceat(least, firsts), np.maximum.reduceat(most, firsts)
    return zip(least.clip(max=0).tolist(), most.clip(min=0).tolist(), strict=True)


def is_affine(graph: Graph, k: int) -> bool:
    return all(graph.nodes[j].op in (Op.SUM, Op.LINEAR) for j in graph.inner([k]))


def coefficients(graph: Graph, k: int, n: int) -> tuple[Floats, Floats]:
    """The dense A and b of an affine node, which is ``A @ x + b`` in the n variables."""
    known: dict[int, tuple[Floats, Floats]] = {}

    def joined(operands: Sequence[int]) -> tuple[Floats, Floats]:
        if len(operands) == 1 and operands[0] >= 0:
            return known[operands[0]]
        parts = [known.get(j) or (np.eye(1, n, ~j), np.zeros(1)) for j in operands]
        return np.vstack([A for A, _ in parts]), np.concatenate([b for _, b in parts])

    for j in graph.inner([k]):
        op, operands, weights, parameter = graph.nodes[j]
        if op == Op.SUM and graph.size(j) > 1 and weights == (1.0,):
            known[j] = known[operands[0]][0], known[operands[0]][1] + parameter
            continue
        if op == Op.SUM and graph.size(j) > 1:
            A = sum(w * known[i][0] for i, w in zip(operands, weights, strict=True))
            b = sum(w * known[i][1] for i, w in zip(operands, weights, strict=True))
            known[j] = np.asarray(A), np.asarray(b + parameter)
            continue
        matrix, offset = graph.data_of(j) or (np.array([weights]), np.array([parameter]))
        if max(operands, default=-1) < 0:
            columns, b = ~np.array(operands, np.intp), np.zeros(matrix.shape[0])
            if matrix.ndim == 1:
                A = np.zeros((len(matrix), n))
                A[np.arange(len(matrix)), columns] = matrix
            elif len(columns) == n and (columns == np.arange(n)).all():
                A = dense(matrix)
            else:
                A = dense(
                    matrix @ from_entries(np.arange(len(columns)), columns, 1, (len(columns), n))
                )
        else:
            A, b = joined(operands)
            if matrix.ndim == 2:
                A, b = matrix @ A, matrix @ b
            elif (matrix != 1).any():
                A, b = matrix[:, None] * A, matrix * b
        known[j] = A, b if offset is None else b + offset
    return joined([k])
