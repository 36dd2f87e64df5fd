"""Polynomials of integers: their granularity, and their monomials where each has two values."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

from subgrad._base import tolerances
from subgrad._expr.formulas import Formulas
from subgrad._expr.graph import Form
from subgrad._expr.operators import Op

#: The most products and sums of coefficients that multiplying out may take.
_STEPS = 3 * 10**6
_HIGHEST_POWER = 16
#: The operations that keep whole numbers whole.
_WHOLE = (Op.SUM, Op.TIMES, Op.MAXIMUM, Op.LARGER, Op.POWER, Op.ABS, Op.SELECT)

#: The coefficient of each monomial, which is a set of columns as the bits of an integer.
Monomials = dict[int, float]


class Polynomial(NamedTuple):
    monomials: Monomials
    #: The two values of each variable in the monomials, for its lower and its upper bound.
    values: tuple[float, float]
    #: A bound on the rounding in the polynomial's value.
    error: float


def bits(mask: int) -> Iterator[int]:
    while mask:
        low = mask & -mask
        yield low.bit_length() - 1
        mask ^= low


def granularity(model: Formulas) -> float:
    """A step that divides all differences of the objective; 0 if none is known."""
    whole = {~int(j) for j in model.columns if model.integer[j]}
    for k in model.graph.inner(model.objective.terms):
        op, operands, weights, parameter = model.graph.nodes[k]
        if op in (Op.FLOOR, Op.STEP) or (
            op in _WHOLE
            and whole.issuperset(operands)
            and all(number % 1 == 0 for number in (*weights, parameter))
            and (op != Op.POWER or parameter > 0)
        ):
            whole.add(k)
    weights = tuple(model.objective.terms.values())
    if whole.issuperset(model.objective.terms) and all(64 * w % 1 == 0 for w in weights):
        return math.gcd(*(int(64 * w) for w in weights)) / 64
    return 0.0


def binary_polynomial(model: Formulas, check: Callable[[], None]) -> Polynomial | None:
    """The minimised objective of a model of two-valued integers, if it is a polynomial.

    It is written in 0 and 1 or in -1 and 1, whichever takes fewer monomials.
    """
    first = _multiply_out(model, (0.0, 1.0), _STEPS, check)
    if first is None:
        return None
    second = _multiply_out(model, (-1.0, 1.0), _STEPS // 4, check)
    return second if second and len(second.monomials) <= len(first.monomials) else first


def _multiply_out(
    model: Formulas, values: tuple[float, float], steps: int, check: Callable[[], None]
) -> Polynomial | None:
    graph, spin = model.graph, values[0] < 0
    known: dict[int, Monomials] = {}
    # What the sum of a node's |coefficients| would be if nothing cancelled.
    size: dict[int, float] = {}
    for column, j in enumerate(model.columns.tolist()):
        low = float(model.lower[j])
        slope = (float(model.upper[j]) - low) / (values[1] - values[0])
        pairs = (0, low - slope * values[0]), (1 << column, slope)
        known[~j] = {mask: value for mask, value in pairs if value}
        size[~j] = sum(map(abs, known[~j].values()))

    def combine(form: Form) -> tuple[Monomials, float]:
        total: Monomials = defaultdict(float, {0: form.constant})
        for k, weight in form.terms.items():
            for mask, value in known[k].items():
                total[mask] += weight * value
        magnitude = abs(form.constant) + sum(abs(w) * size[k] for k, w in form.terms.items())
        return {mask: value for mask, value in total.items() if value}, magnitude

    inner = graph.inner(model.objective.terms)
    for k in inner:
        check()
        op, operands, weights, parameter = graph.nodes[k]
        if op == Op.DIVIDE and (divisor := graph.value(operands[1])):
            op, operands, weights = Op.SUM, operands[:1], (1 / divisor,)
        if op == Op.SUM:
            steps -= sum(len(known[j]) for j in operands)
            known[k], size[k] = combine(Form(dict(zip(operands, weights, strict=True)), parameter))
        elif op == Op.TIMES or (op == Op.POWER and parameter in range(2, _HIGHEST_POWER + 1)):
            factors = operands if op == Op.TIMES else operands * int(parameter)
            known[k], size[k] = known[factors[0]], math.prod(size[j] for j in factors)
            for j in factors[1:]:
                steps -= len(known[k]) * len(known[j])
                if steps < 0:
                    return None
                product: Monomials = defaultdict(float)
                for left, a in known[k].items():
                    for right, b in known[j].items():
                        product[left ^ right if spin else left | right] += a * b
                known[k] = product
        else:
            return None
        if steps < 0:
            return None
    monomials, magnitude = combine(model.objective.scaled(model.sign))
    error = (tolerances.ROUNDING * len(model.columns) + tolerances.EPS * len(inner)) * magnitude
    return Polynomial(monomials, values, error) if math.isfinite(error) else None
