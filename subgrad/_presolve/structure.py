"""Recognises a traced objective as an objective object, under a monotone function.

So ``norm(A @ x - b) ** 2 / 2`` is a `Norm`, and gets the solver that the object would get.
"""

import math
from typing import NamedTuple

import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._expr import linear, quadratic
from subgrad._expr.formulas import Formulas
from subgrad._expr.graph import Form, Graph
from subgrad._expr.operators import Op, apply
from subgrad._linalg.definite import is_semidefinite
from subgrad._presolve.analysis import keeps_digits
from subgrad.model.objectives import MaxAffine, Norm, Objective, Quadratic

#: The most entries of an object's matrix.
_LARGEST = 2.5e7
#: From this many rows on, squares are compressed, and tangent planes beat the simplex on all rows.
_TALL = 4000
_MAXIMA = (Op.MAXIMUM, Op.LARGER)

#: The A and b of ``A @ x + b``.
Affine = tuple[Floats, Floats]


class Layer(NamedTuple):
    """``weight * op(u) + constant``. A sum here is u itself."""

    op: Op
    parameter: float
    weight: float
    constant: float

    def __call__(self, u: float) -> float:
        if self.op == Op.POWER:
            u = apply(Op.POWER, max(u, 0.0), self.parameter)
        elif self.op != Op.SUM:
            u = float(np.exp(u) if self.op == Op.EXP else np.log(max(u, 0.0)))
        return self.weight * u + self.constant


class Structure(NamedTuple):
    """The minimised objective is ``objective`` under the layers, innermost first."""

    objective: Objective
    layers: tuple[Layer, ...] = ()

    @property
    def sense(self) -> str:
        signs = (layer.weight * (layer.parameter or 1) for layer in self.layers)
        return "min" if math.prod(math.copysign(1, sign) for sign in signs) > 0 else "max"

    @property
    def gain(self) -> float:
        """About the result's relative change, per relative change of the object's value."""
        return math.prod(abs(layer.parameter or 1) for layer in self.layers)


class Unrecognised(Exception):
    pass


def recognised(model: Formulas) -> Structure | None:
    graph, form = model.graph, model.objective.scaled(model.sign)
    layers: tuple[Layer, ...] = ()
    while True:
        for find in (_of_powers, _of_planes):
            try:
                found = find(Terms(model, form))
            except Unrecognised:
                continue
            found = Structure(found.objective, found.layers + layers)
            return found if _is_sound(found) else None
        if len(form.terms) != 1:
            return None
        [(k, weight)] = form.terms.items()
        op, operands, _, parameter = graph.nodes[k]
        if op not in (Op.POWER, Op.EXP, Op.LOG) or parameter < 0:
            return None
        if op == Op.EXP and not np.isfinite(model.box()).all():  # It is bounded where u is not.
            return None
        layers = (Layer(op, parameter, weight, form.constant), *layers)
        form = graph.flatten(operands[0])


def _is_sound(found: Structure) -> bool:
    """Whether each layer is monotone on what it gets, and the object's solvers suit the sense."""
    objective = found.objective
    if found.sense == "max" and not (isinstance(objective, Quadratic) or objective._squared):
        return False
    positive = isinstance(objective, Norm)
    if isinstance(objective, Quadratic) and found.layers:
        c = objective.c[None]
        positive = is_semidefinite(np.block([[objective.Q, c.T], [c, 2 * objective.constant]]))
    for op, _, weight, constant in found.layers:
        if op in (Op.POWER, Op.LOG) and not positive:
            return False
        positive = op != Op.LOG and (positive or op == Op.EXP) and weight > 0 and constant >= 0
    return True


class Terms:
    """A form as its linear part, and as weighted sums over nonlinear nodes of any size."""

    def __init__(self, model: Formulas, form: Form) -> None:
        self.model, self.graph, self.n = model, model.graph, len(model.columns)
        self.slope, self.constant = np.zeros(self.n), form.constant
        self.sums: list[tuple[int, Floats | float]] = []
        for k, weight in form.terms.items():
            if k < 0:
                self.slope[~k] = weight
            elif (array := self.graph.operand(k, Op.LINEAR)) is not None:
                self.sums.append((array, weight * self.graph.data_of(k)[0][0]))
            else:
                self.sums.append((k, weight))

    def is_all_variables(self, k: int) -> bool:
        node = self.graph.nodes[k]
        if node.op != Op.LINEAR or node.operands != tuple(range(-1, ~self.n, -1)):
            return False
        matrix, offset = self.graph.data_of(k)
        return matrix.ndim == 1 and offset is None and bool((matrix == 1).all())

    def affine(self, k: int) -> Affine:
        if self.graph.size(k) * self.n > _LARGEST or not linear.is_affine(self.graph, k):
            raise Unrecognised
        return linear.coefficients(self.graph, k, self.n)


def _of_powers(terms: Terms) -> Structure:
    """A quadratic, or a sum of equal powers of absolute values."""
    graph, n = terms.graph, terms.n
    if not terms.sums:
        return Structure(MaxAffine(terms.slope[None], [terms.constant]))
    nodes = [graph.nodes[k] for k, _ in terms.sums]
    powers = {node.parameter if node.op == Op.POWER else None for node in nodes}
    positive = all(np.all(weights >= 0) for _, weights in terms.sums)
    if len(powers) == 1 and (p := powers.pop()) and p > 1 and positive and not terms.slope.any():
        inner = [graph.operand(node.operands[0], Op.ABS) for node in nodes]
        if p % 2 == 0 or None not in inner:
            bases = (
                node.operands[0] if k is None else k for node, k in zip(nodes, inner, strict=True)
            )
            return _of_norm(terms, list(map(terms.affine, bases)), p)
    if n * n > _LARGEST or any(
        a.op != Op.TIMES and (a.op, a.parameter) != (Op.POWER, 2) for a in nodes
    ):
        raise Unrecognised
    # [x, 1] @ matrix @ [x, 1], and the size of the constants that cancel in it.
    matrix, offset = np.zeros((n + 1, n + 1)), 0.0
    scalars = {k: float(weight) for k, weight in terms.sums if graph.size(k) == 1}
    if scalars:
        expansion = quadratic.expand(graph, Form(scalars))
        if expansion.rest:
            raise Unrecognised
        matrix, offset = quadratic.dense(expansion, terms.model.columns) / 2, expansion.sizes[0]
    for (k, weights), node in zip(terms.sums, nodes, strict=True):
        if k not in scalars:
            left, right = sorted((node.operands[0], node.operands[-1]), key=terms.is_all_variables)
            A, a = terms.affine(left)
            A, a = A.T * weights if np.any(weights != 1) else A.T, a * weights
            if terms.is_all_variables(right):
                matrix[:n, :n] += A
                matrix[n, :n] += a
                continue
            B, b = terms.affine(right)
            matrix[:n, :n] += A @ B
            matrix[n] += np.append(A @ b + a @ B, a @ b)
            offset += float(np.abs(a) @ np.abs(b))
    Q, c = matrix[:n, :n] + matrix[:n, :n].T, matrix[n, :n] + matrix[:n, n]
    if not math.isfinite(Q.sum() + c.sum() + offset):
        raise Unrecognised
    if offset and not keeps_digits(Q, np.append(Q, [*c, 2 * matrix[n, n]]), 2 * offset):
        raise Unrecognised
    found = Quadratic([[0.0]], None, matrix[n, n] + terms.constant)
    found.Q, found.c, found._size = Q, c + terms.slope, n
    return Structure(found)


def _of_norm(terms: Terms, rows: list[Affine], p: float) -> Structure:
    weights = np.concatenate(
        [np.full(len(b), w) for (_, b), (_, w) in zip(rows, terms.sums, strict=True)]
    )
    if p == 2 and _is_tall(len(weights), terms.n):
        return Structure(
            _norm(*_compressed(rows, weights), p), (Layer(Op.POWER, p, 1.0, terms.constant),)
        )
    A, b = rows[0] if len(rows) == 1 else map(np.concatenate, zip(*rows, strict=True))
    # A common weight stays outside, so that whole data stay whole.
    common = float(weights.max())
    if weights.min() < common:
        roots = (weights / common) ** (1 / p)
        A, b = A * roots[:, None], b * roots
    return Structure(_norm(A, b, p), (Layer(Op.POWER, p, common, terms.constant),))


def _is_tall(rows: int, n: int) -> bool:
    return rows > max(_TALL, 20 * n)


def _compressed(rows: list[Affine], weights: Floats) -> Affine:
    """About n rows with the same weighted sum of squares, by QR of one part at a time."""
    R, done = np.zeros((0, rows[0][0].shape[1] + 1)), 0
    for A, b in rows:
        for first in range(0, len(b), _TALL):
            part = np.column_stack([A[first : first + _TALL], b[first : first + _TALL]])
            part *= np.sqrt(weights[done : done + len(part), None])
            R, done = np.asarray(np.linalg.qr(np.vstack([R, part]), "r")), done + len(part)
    return R[:, :-1], R[:, -1]


def _norm(A: Floats, b: Floats, p: float) -> Norm:
    """The norm of ``A @ x + b``. A large matrix is not copied, since nothing will change it."""
    if not math.isfinite(A.sum() + b.sum()):
        raise Unrecognised
    norm = Norm(A[:1], b[:1], p)
    norm.A, norm.b = np.ascontiguousarray(A), -b
    return norm


def _of_planes(terms: Terms) -> Structure:
    """A maximum of planes, or a sum of absolute values and of maxima of two planes."""
    graph = terms.graph
    if not all(np.all(weights >= 0) for _, weights in terms.sums):
        raise Unrecognised
    if _is_tall(max(map(graph.size, graph.reach(k for k, _ in terms.sums))), terms.n):
        raise Unrecognised
    if len(terms.sums) == 1 and graph.size(terms.sums[0][0]) == 1:
        [(k, weight)] = terms.sums
        A, b = _planes(terms, k)
        if terms.slope.any():
            return Structure(MaxAffine(weight * A + terms.slope, weight * b + terms.constant))
        layer = Layer(Op.SUM, 0.0, float(weight), terms.constant)
        table = {row.tobytes(): row for row in np.column_stack([A, b]) + 0.0}
        if all((0.0 - row).tobytes() in table for row in table.values()):
            half = np.array([row for key, row in table.items() if key >= (0.0 - row).tobytes()])
            return Structure(_norm(half[:, :-1], half[:, -1], np.inf), (layer,))
        both = np.array(list(table.values()))
        if layer.constant:
            return Structure(
                MaxAffine(weight * both[:, :-1], weight * both[:, -1] + layer.constant)
            )
        return Structure(MaxAffine(both[:, :-1], both[:, -1]), (layer,))
    rows = []
    for i, (k, weights) in enumerate(terms.sums):
        op, operands, _, _ = graph.nodes[k]
        if op != Op.ABS and op not in _MAXIMA:
            raise Unrecognised
        A, b = terms.affine(operands[0])
        if op != Op.ABS:
            # max(u, v) = (u + v + |u - v|) / 2
            (C, d), half = terms.affine(operands[1]), np.full(len(b), weights / 2)
            terms.slope, terms.constant = (
                terms.slope + half @ (A + C),
                terms.constant + half @ (b + d),
            )
            A, b, terms.sums[i] = A - C, b - d, (k, half)
        rows.append((A, b))
    if terms.slope.any():
        # A linear term is the absolute value of its rise above its least value in the box.
        lower, upper = terms.model.box()
        ends = np.where(terms.slope > 0, lower, np.where(terms.slope < 0, upper, 0.0)) * terms.slope
        unit = max(float(np.max(weights)) for _, weights in terms.sums)
        if not np.abs(ends).sum() * tolerances.COARSE < np.abs(terms.slope).max():
            raise Unrecognised
        rows.append((terms.slope[None] / unit, -ends.sum(keepdims=True) / unit))
        terms.sums.append((-1, unit))
        terms.constant += ends.sum()
    return _of_norm(terms, rows, 1.0)


def _planes(terms: Terms, root: int) -> Affine:
    """The planes of which a scalar node is the maximum."""
    graph = terms.graph
    found: list[Affine] = []
    # Some entries of a node, each with a scale and a shift.
    stack = [(root, np.zeros(1, np.intp), np.ones(1), np.zeros(1))]
    while stack:
        k, entries, scale, shift = stack.pop()
        graph.spend(1)
        node = graph.nodes[k] if k >= 0 else None
        if node and (scale >= 0).all() and (node.op in _MAXIMA or node.op == Op.ABS):
            sides = zip((node.operands * 2)[:2], (1, -1 if node.op == Op.ABS else 1), strict=True)
            stack += [(j, entries, sign * scale, shift) for j, sign in sides]
        elif node and (scale >= 0).all() and node.op == Op.LARGEST:
            length = graph.size(node.operands[0]) // graph.size(k)
            entries = (entries[:, None] * length + np.arange(length)).ravel()
            stack.append((node.operands[0], entries, scale.repeat(length), shift.repeat(length)))
        elif linear.is_affine(graph, k):
            A, b = terms.affine(k)
            found.append((A[entries] * scale[:, None], b[entries] * scale + shift))
        else:
            stack += _opened(graph, k, entries, scale, shift)
        if len(found) + len(stack) > 10**4:
            raise Unrecognised
    A, b = map(np.concatenate, zip(*found, strict=True))
    return A, b


def _opened(graph: Graph, k: int, entries: np.ndarray, scale: Floats, shift: Floats) -> list:
    """The same entries in terms of the operands, if each is one of theirs, scaled and shifted."""
    op, operands, weights, parameter = graph.nodes[k]
    if op == Op.SUM and len(operands) == 1:
        return [(operands[0], entries, scale * weights[0], shift + scale * parameter)]
    if op != Op.LINEAR:
        raise Unrecognised
    matrix, offset = graph.data_of(k)
    if matrix.ndim == 1:
        columns, factors = entries, matrix[entries]
    else:
        rows, columns = (picked := matrix[entries]).nonzero()
        if not np.array_equal(rows, np.arange(len(entries))):
            raise Unrecognised
        factors = np.ravel(picked[rows, columns])
    shift = shift if offset is None else shift + scale * offset[entries]
    ends = np.cumsum([0, *map(graph.size, operands)])
    which = ends.searchsorted(columns, "right") - 1
    groups = ((i, which == i) for i in set(which.tolist()))
    return [
        (operands[i], columns[own] - ends[i], (scale * factors)[own], shift[own])
        for i, own in groups
    ]
