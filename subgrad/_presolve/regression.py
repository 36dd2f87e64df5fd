"""Recognises a traced objective as a loss of a linear map with a ridge term.

A large matrix is neither copied nor multiplied out, for it may fill most of the memory.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from subgrad._base.arrays import Floats
from subgrad._expr import linear
from subgrad._expr.formulas import Formulas
from subgrad._expr.graph import Graph
from subgrad._expr.operators import Op
from subgrad._presolve.structure import Terms, Unrecognised

#: The most entries of a matrix that has to be put together from its parts.
_LARGEST = 2.5e8

Indices = NDArray[np.int32]


class Regression(NamedTuple):
    """``constant + sum loss(u) + ridge @ w**2 + linear @ w``, the counted variables first.

    u is ``scale * (matrix[:, places] @ counted) + kept @ others + offset``. The loss is u^2 without
    a ``weight``, and ``weight * log(1 + exp(u))`` with one.
    """

    matrix: Floats
    places: Indices
    scale: Floats
    others: Floats
    offset: Floats
    weight: Floats | None
    ridge: Floats
    linear: Floats
    constant: float


class _Block(NamedTuple):
    """``scale * (matrix @ x[variables])``."""

    scale: Floats
    matrix: Any
    variables: np.ndarray


class _Map(NamedTuple):
    """The sum of the blocks and the offset."""

    blocks: list[_Block]
    offset: Floats

    def scaled(self, scale: Floats | float) -> "_Map":
        blocks = [block._replace(scale=block.scale * scale) for block in self.blocks]
        return _Map(blocks, self.offset * scale)


def as_regression(model: Formulas, counted: Indices, kept: Indices) -> Regression:
    """Raises `Unrecognised` unless the objective is one, with a ridge on each counted variable."""
    terms = Terms(model, model.objective.scaled(model.sign))
    graph, ridge = model.graph, np.zeros(terms.n)
    maps: list[_Map] = []
    weights: list[Floats] = []
    for k, given in terms.sums:
        op, operands, _, power = graph.nodes[k]
        weight = np.full(graph.size(k), given)
        if not (op == Op.SOFTPLUS or (op, power) == (Op.POWER, 2)) or weight.min() < 0:
            raise Unrecognised
        found = _map(graph, operands[0], terms.n)
        if op == Op.SOFTPLUS:
            maps.append(found)
            weights.append(weight)
        elif not _add_ridge(ridge, found, weight):
            maps.append(found.scaled(np.sqrt(weight)))
    if not (maps and len(weights) in (0, len(maps)) and ridge[counted].min() > 0):
        raise Unrecognised

    order = np.append(counted, kept)
    regression = Regression(
        *(_borrowed(maps, counted, terms.n) or _assembled(maps, counted, terms.n)),
        np.ascontiguousarray(_dense(maps, kept, terms.n).T),
        np.concatenate([each.offset for each in maps]),
        np.concatenate(weights) if weights else None,
        ridge[order],
        terms.slope[order],
        terms.constant,
    )
    if not all(np.isfinite(np.sum(part)) for part in regression if part is not None):
        raise Unrecognised
    return regression


def _map(graph: Graph, k: int, n: int) -> _Map:
    """An affine node, with each matrix that acts on variables as a block of its own."""
    rows = graph.size(k)
    graph.spend(1)
    if rows == 1:
        form = graph.flatten(k)
        if not form.linear:
            raise Unrecognised
        row, variables = np.array([list(form.terms.values())]), ~np.array(list(form.terms), int)
        return _Map([_Block(np.ones(1), row, variables)], np.array([form.constant]))
    op, operands, weights, constant = graph.nodes[k]
    if op not in (Op.SUM, Op.LINEAR):
        raise Unrecognised
    # A sum of sums may share its parts so often that it is better multiplied out.
    if op == Op.SUM and sum(graph.nodes[j].op == Op.SUM for j in graph.inner([k])) <= 8:
        parts = [_map(graph, j, n).scaled(w) for j, w in zip(operands, weights, strict=True)]
        blocks = [block for part in parts for block in part.blocks]
        return _Map(blocks, np.sum([part.offset for part in parts], axis=0) + constant)
    if op == Op.LINEAR:
        matrix, offset = graph.data_of(k)
        offset = np.zeros(rows) if offset is None else offset
        if max(operands) < 0:
            matrix = sparse.diags_array(matrix, format="csr") if matrix.ndim == 1 else matrix
            return _Map([_Block(np.ones(rows), matrix, ~np.array(operands))], offset)
        if matrix.ndim == 1 and len(operands) == 1:
            inner = _map(graph, operands[0], n).scaled(matrix)
            return _Map(inner.blocks, inner.offset + offset)
    if max(map(graph.size, graph.inner([k]))) * n > _LARGEST or not linear.is_affine(graph, k):
        raise Unrecognised
    matrix, offset = linear.coefficients(graph, k, n)
    return _Map([_Block(np.ones(rows), matrix, np.arange(n))], offset)


def _add_ridge(ridge: Floats, found: _Map, weight: Floats) -> bool:
    """Adds the weighted squares of a map, if each of its entries is a multiple of a variable."""
    if len(found.blocks) != 1 or found.offset.any():
        return False
    [(scale, matrix, variables)] = found.blocks
    if (np.count_nonzero(matrix) if isinstance(matrix, np.ndarray) else matrix.nnz) > len(scale):
        return False
    entries = sparse.coo_array(matrix)
    if len(np.unique(entries.row)) < entries.nnz:
        return False
    squares = weight[entries.row] * (scale[entries.row] * entries.data) ** 2
    np.add.at(ridge, variables[entries.col], squares)
    return True


def _places(variables: np.ndarray, n: int) -> Indices:
    """Where each of the n variables is among these; -1 if it is not."""
    places = np.full(n, -1, np.int32)
    places[variables] = np.arange(len(variables))
    return places


def _borrowed(maps: list[_Map], counted: Indices, n: int) -> tuple[Floats, Indices, Floats] | None:
    """The one dense matrix that has a column for each counted variable, if there is one."""
    inside = _places(counted, n) >= 0
    blocks = [block for block in maps[0].blocks if inside[block.variables].any()]
    if len(maps) > 1 or len(blocks) != 1 or not isinstance(blocks[0].matrix, np.ndarray):
        return None
    [(scale, matrix, variables)] = blocks
    places = _places(variables, n)[counted]
    once = places.min() >= 0 and inside[variables].sum() == len(counted)
    return (matrix, places, scale) if once else None


def _assembled(maps: list[_Map], counted: Indices, n: int) -> tuple[Floats, Indices, Floats]:
    matrix = _dense(maps, counted, n)
    return matrix, np.arange(len(counted), dtype=np.int32), np.ones(len(matrix))


def _dense(maps: list[_Map], wanted: Indices, n: int) -> Floats:
    """The columns of these variables, with the maps one below the other."""
    ends = np.cumsum([len(each.offset) for each in maps])
    if ends[-1] * len(wanted) > _LARGEST:
        raise Unrecognised
    result, places = np.zeros((ends[-1], len(wanted))), _places(wanted, n)
    for each, part in zip(maps, np.split(result, ends[:-1]), strict=True):
        for scale, matrix, variables in each.blocks:
            own = np.flatnonzero(places[variables] >= 0)
            columns = scale[:, None] * linear.dense(matrix[:, own])
            np.add.at(part.T, places[variables[own]], columns.T)
    return result
