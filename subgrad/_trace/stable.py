"""Products, powers and logarithms, rewritten to forms that keep their digits and show their shape.

For example log(1 + exp(z)) becomes softplus(z), and the logarithm of a sigmoid -softplus(-z).
"""

import math
from itertools import permutations

import numpy as np

from subgrad._expr import linear
from subgrad._expr.operators import Op
from subgrad._trace import boxing
from subgrad._trace.recording import Untraceable, current
from subgrad._trace.values import (
    WHOLE,
    Operand,
    Value,
    absolute,
    add,
    affine,
    alike,
    binary,
    exactness,
    finite,
    inside,
    made,
    maximum,
    negative,
    parts,
    ratio,
    square,
    subtract,
    unary,
)


def multiply(a: Operand, b: Operand) -> Operand:
    if type(b) is not Value:
        return affine(a, b)
    if type(a) is not Value:
        return affine(b, a)
    if a.node == b.node:
        return square(a)
    if (a.node >= 0 or b.node >= 0) and (better := _product(a, b) or _product(b, a)):
        return better[0]
    return binary(Op.TIMES, a, b, WHOLE)


def _product(a: Value, b: Value) -> tuple[Operand] | None:
    if (factor := ratio(a, b)) is not None:
        result = affine(square(b), factor)
        return (Value(result.node, min(a.exact, b.exact)) if type(result) is Value else result,)
    base, scale, shift = parts(b)
    if (u := inside(base, Op.LOG)) and (factor := ratio(a, u)) is not None:
        # u log u is convex, and the rules know it only with nothing between the two.
        return (add(affine(binary(Op.TIMES, u, Value(base)), factor * scale), affine(a, shift)),)
    if (z := inside(base, Op.EXPIT)) and not np.any(shift):
        top, size, offset = parts(a)
        if (w := inside(top, Op.EXP)) and not np.any(offset) and type(add(w, z)) is not Value:
            return (affine(unary(Op.EXPIT, negative(z)), size * scale * np.exp(add(w, z))),)
    return None


def reciprocal(a: Operand) -> Operand:
    return _sigmoid(a) or unary(Op.POWER, a, -1.0)


def _sigmoid(a: Operand) -> Value | None:
    """1 / a, where a is a positive constant plus an exponential."""
    if type(a) is not Value:
        return None
    base, scale, shift = parts(a)
    if (z := inside(base, Op.EXP)) and np.all(scale > 0) and np.all(shift > 0):
        return affine(unary(Op.EXPIT, affine(z, -1.0, np.log(shift / scale))), 1 / shift)
    return None


def divide(a: Operand, b: Operand) -> Operand:
    if type(b) is not Value:
        if not np.all(b):
            raise Untraceable("divides by zero")
        result = affine(a, 1 / b)
        if type(result) is Value and not exactness(b):
            return Value(result.node)  # 1 / 0.1 is whole only by rounding.
        if type(result) is Value and a.exact == WHOLE == exactness(b) and np.all(b > 0):
            current().quotients[result.node] = a, b
        return result
    if type(a) is not Value:
        return affine(reciprocal(b), a)
    sigmoid = _sigmoid(b)
    return multiply(a, sigmoid) if sigmoid else binary(Op.DIVIDE, a, b)


def power(a: Operand, b: Operand) -> Operand:
    if type(b) is Value:
        if type(a) is not Value and np.all(a > 0) and finite(a):
            if np.ndim(a) or a in (math.e, 1):
                return unary(Op.EXP, affine(b, np.log(a)))
            return unary(Op.RAISE, b, float(a))
    elif np.ptp(b) == 0:
        p = float(np.ravel(b)[0])
        if p in (0, 1):
            return a if p else 1.0
        if p in (2, -1):
            return square(a) if p == 2 else reciprocal(a)
        return unary(Op.POWER, a, p, WHOLE * (p > 0 and p % 1 == 0))
    return binary(Op.POW, a, b)


def sqrt(a: Operand) -> Operand:
    if type(a) is Value and (signed := inside(a.node, Op.POWER, 2.0)):
        return absolute(signed)
    return unary(Op.POWER, a, 0.5)


def softplus(z: Operand) -> Operand:
    if type(z) is Value:
        base, scale, shift = parts(z)
        if (u := inside(base, Op.ABS)) and np.all(scale == -1) and not np.any(shift):
            # This is half of a stable softplus, whose other half will cancel the maximum.
            return subtract(unary(Op.SOFTPLUS, u), maximum(u, 0.0))
    return unary(Op.SOFTPLUS, z)


def logaddexp(a: Operand, b: Operand) -> Operand:
    if type(a) is not Value:
        a, b = b, a
    if type(b) is Value:
        return binary(Op.LOGADDEXP, a, b)
    return a if np.all(b == -np.inf) else add(softplus(subtract(a, b)), b)


def log(a: Operand) -> Operand:
    better = _logarithm(*parts(a)) if type(a) is Value else None
    return unary(Op.LOG, a) if better is None else better


def log1p(a: Operand) -> Operand:
    better = None
    if type(a) is Value:
        base, scale, shift = parts(a)
        better = _logarithm(base, scale, shift + 1) if np.all(shift == 0) else None
    return unary(Op.LOG1P, a) if better is None else better


def _logarithm(base: int, scale: Operand, shift: Operand) -> Operand | None:
    """log(scale * base + shift), if that has a better form."""
    positive, bare = np.all(scale > 0), not np.any(shift)
    if (z := inside(base, Op.EXP)) and positive:
        if bare:
            return add(z, np.log(scale))
        if np.all(shift > 0):
            return add(softplus(add(z, np.log(scale / shift))), np.log(shift))
    # A share p, or its rest 1 - p, of which each entry may have either.
    rest = np.where(scale > 0, 0.0, -scale)[()]
    if (z := inside(base, Op.EXPIT)) and np.all(scale) and alike(shift, rest):
        return affine(softplus(affine(z, -np.sign(scale))), -1.0, np.log(abs(scale)))
    if (z := inside(base, Op.ERFC)) and np.all(scale) and alike(shift, 2 * rest):
        return _log_ndtr(z, -np.sign(scale), scale)
    if (z := inside(base, Op.ERF)) and np.all(scale) and alike(shift, abs(scale)):
        return _log_ndtr(z, np.sign(scale), scale)
    if not (positive and bare):
        return None
    if (whole := _log_of_map(base)) is not None:
        return add(whole, np.log(scale))
    if (top := inside(base, Op.DIVIDE)) and inside(parts(top)[0], Op.EXP):
        _, size, offset = parts(top)
        if np.all(size > 0) and not np.any(offset):
            bottom = Value(current().graph.nodes[base].operands[1])
            return add(subtract(log(top), log(bottom)), np.log(scale))
    return add(unary(Op.LOG, Value(base)), np.log(scale)) if np.any(scale != 1) else None


def _log_of_map(k: int) -> Operand | None:
    """The logarithm of sums of exponentials, or of an array of separate scalars."""
    graph = current().graph
    if graph.operand(k, Op.LINEAR) is None or graph.data_of(k)[1] is not None:
        return None
    operands, matrix = graph.nodes[k].operands, graph.data_of(k)[0]
    if matrix.ndim == 1:
        if len(operands) < len(matrix) or min(operands) < 0 or (matrix != 1).any():
            return None
        logarithms = [log(made(j)) for j in operands]
        if not all(type(a) is Value for a in logarithms):
            return None
        return made(linear.stack(graph, [a.node for a in logarithms]))
    if len(operands) > 1 or (z := inside(operands[0], Op.EXP)) is None:
        return None
    rows, columns = matrix.nonzero()
    count, weights = matrix.shape[0], np.ravel(matrix[rows, columns])
    if len(rows) < 2 * count or np.ptp(np.bincount(rows, minlength=count)) or weights.min() < 0:
        return None
    top, z = _common_shift(z, columns.reshape(count, -1))
    terms = add(made(boxing.selected(z.node, columns)), np.log(weights))
    if type(terms) is not Value:
        return None
    return add(made(graph.node(Op.LOGSUMEXP, terms.node, parameter=float(count), size=count)), top)


def _common_shift(z: Value, groups: np.ndarray) -> tuple[Operand, Value]:
    """Splits off what code adds to all entries of a group, to keep exponentials in range."""
    graph = current().graph
    if (
        graph.operand(z.node, Op.SUM) is not None
        and len((found := graph.nodes[z.node]).weights) == 2
    ):
        for (k, w), (other, v) in permutations(zip(found.operands, found.weights, strict=True)):
            matrix, offset = (
                graph.data_of(k) if graph.operand(k, Op.LINEAR) is not None else (None, 0)
            )
            if matrix is not None and matrix.ndim == 2 and offset is None:
                leaders = groups[:, 0].repeat(groups.shape[1])
                if abs(matrix[groups.ravel()] - matrix[leaders]).sum() == 0:
                    shift = made(boxing.selected(k, groups[:, 0]))
                    return affine(shift, w), affine(Value(other), v, found.parameter)
    return 0.0, z


def _log_ndtr(z: Value, sign: Operand, scale: Operand) -> Operand:
    return add(unary(Op.LOG_NDTR, affine(z, sign * math.sqrt(2))), np.log(2 * abs(scale)))
