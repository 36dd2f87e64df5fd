"""The elementwise functions of NumPy, of `math` and of `scipy.special`, on symbols."""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy import special

from subgrad._expr.operators import Op
from subgrad._trace import jumps, lookups, stable
from subgrad._trace.jumps import greater, logical_not, select, unequal
from subgrad._trace.masks import Masked
from subgrad._trace.recording import Untraceable, current
from subgrad._trace.stable import divide, log, log1p, multiply, power, sqrt
from subgrad._trace.symbols import (
    RULES,
    Array,
    Scalar,
    as_array,
    call,
    checked,
    is_symbolic,
    name_of,
    real,
    replaces,
)
from subgrad._trace.values import (
    Operand,
    Value,
    absolute,
    add,
    affine,
    maximum,
    minimum,
    negative,
    ratio,
    square,
    subtract,
    unary,
)

#: The most tests of a `where` for which it pays to see whether the box decides them.
_SETTLED = 4096

_FUNCTIONS = {
    Op.EXP: (np.exp,), Op.LOG10: (np.log10,), Op.SIN: (np.sin,), Op.COS: (np.cos,),
    Op.TAN: (np.tan,), Op.SINH: (np.sinh,), Op.COSH: (np.cosh,), Op.TANH: (np.tanh,),
    Op.ASIN: (np.arcsin,), Op.ACOS: (np.arccos,), Op.ATAN: (np.arctan,), Op.ASINH: (np.arcsinh,),
    Op.ACOSH: (np.arccosh,), Op.ATANH: (np.arctanh,), Op.EXPM1: (np.expm1, special.expm1),
    Op.EXPIT: (special.expit,), Op.ERF: (special.erf,), Op.ERFC: (special.erfc,),
    Op.LOG_NDTR: (special.log_ndtr,),
}  # fmt: skip


def _truth(a: Operand) -> Operand:
    return unequal(a, 0.0)


def _product(a: Operand, b: Operand) -> Operand:
    """A factor that is a test selects, as in (r > 0) * r, which then has no jump."""
    if type(a) is Value and type(b) is Value:
        for test, other in ((a, b), (b, a)):
            base, scale, shift = stable.parts(test)
            if (
                base in current().tests
                and np.all(scale + 2 * shift == 1)
                and np.all(abs(scale) == 1)
            ):
                return select(test, other, 0.0)
    return multiply(a, b)


def _times_logarithm(logarithm: Callable[[Operand], Operand], a: Operand, b: Operand) -> Operand:
    """a times a logarithm of b, and 0 where a is."""
    if type(a) is not Value or type(b) is not Value:
        return multiply(a, logarithm(b))
    factor = ratio(b, a) if logarithm is log else None
    if factor is not None and np.all(factor > 0):
        return add(unary(Op.XLOGX, a), affine(a, np.log(factor)))
    return select(jumps.settled(_truth(a)), multiply(a, logarithm(b)), 0.0)


def _relative_entropy(a: Operand, b: Operand) -> Operand:
    if type(b) is not Value and not np.all(b > 0):
        raise Untraceable("takes an entropy relative to 0")
    if type(a) is Value and type(b) is Value:
        return select(jumps.settled(_truth(a)), multiply(a, log(divide(a, b))), 0.0)
    return subtract(unary(Op.XLOGX, a), multiply(a, log(b)))


def _huber(width: Operand, r: Operand) -> Operand:
    if type(width) is Value or not np.all(width > 0):
        raise Untraceable("needs a positive constant as the width of Huber's loss")
    return affine(unary(Op.HUBER, divide(r, width)), width * width)


def _gammaln(a: Operand) -> Operand:
    if type(a) is Value and not current().span(a.node)[0] >= 0:
        raise NotImplementedError
    return unary(Op.GAMMALN, a)


def _log_beta(a: Operand, b: Operand) -> Operand:
    return subtract(add(_gammaln(a), _gammaln(b)), _gammaln(add(a, b)))


def _gamma(a: Operand) -> Operand:
    return unary(Op.EXP, _gammaln(a))


def _angle(y: Operand, x: Operand) -> Operand:
    if type(x) is not Value and np.all(x > 0):
        return unary(Op.ATAN, divide(y, x))
    # The half-angle formula fails on the negative axis alone.
    length = sqrt(add(square(x), square(y)))
    axis = multiply(logical_not(_truth(y)), logical_not(greater(x, 0.0)))
    half = unary(Op.ATAN, divide(y, add(length, x)))
    return select(axis, affine(greater(0.0, x), math.pi), affine(half, 2.0))


def _sinc(a: Operand) -> Operand:
    a = affine(a, math.pi)
    return select(jumps.settled(_truth(a)), divide(unary(Op.SIN, a), a), 1.0)


RULES |= {f: partial(unary, op) for op, functions in _FUNCTIONS.items() for f in functions}
RULES |= {
    np.add: add,
    np.subtract: subtract,
    np.multiply: _product,
    np.divide: divide,
    np.negative: negative,
    np.positive: lambda a: a,
    np.conjugate: lambda a: a,
    np.absolute: absolute,
    np.fabs: absolute,
    np.power: power,
    np.float_power: power,
    np.square: square,
    np.sqrt: sqrt,
    np.cbrt: lambda a: multiply(jumps.sign(a), power(absolute(a), 1 / 3)),
    np.reciprocal: stable.reciprocal,
    np.hypot: lambda a, b: sqrt(add(square(a), square(b))),
    np.exp2: partial(power, 2.0),
    np.log: log,
    np.log1p: log1p,
    np.log2: lambda a: affine(log(a), 1 / math.log(2)),
    np.logaddexp: stable.logaddexp,
    np.arctan2: _angle,
    np.sinc: _sinc,
    np.maximum: maximum,
    np.minimum: minimum,
    np.fmax: partial(maximum, op=Op.LARGER),
    np.fmin: partial(minimum, op=Op.LARGER),
    np.floor: jumps.floor,
    np.ceil: partial(jumps.floor, up=True),
    np.rint: jumps.rint,
    np.trunc: jumps.trunc,
    np.fix: jumps.trunc,
    np.floor_divide: jumps.floor_divide,
    np.remainder: jumps.remainder,
    np.fmod: lambda a, b: subtract(a, multiply(b, jumps.trunc(divide(a, b)))),
    np.sign: jumps.sign,
    np.copysign: lambda a, b: multiply(absolute(a), affine(greater(0.0, b), -2.0, 1.0)),
    np.heaviside: lambda a, b: select(_truth(a), greater(a, 0.0), b),
    np.greater: greater,
    np.less: lambda a, b: greater(b, a),
    np.greater_equal: lambda a, b: logical_not(greater(b, a)),
    np.less_equal: lambda a, b: logical_not(greater(a, b)),
    np.not_equal: unequal,
    np.equal: lambda a, b: logical_not(unequal(a, b)),
    np.isnan: jumps.has_no_value,
    np.isinf: jumps.has_no_value,
    np.isfinite: lambda a: logical_not(jumps.has_no_value(a)),
    special.log1p: log1p,
    special.exp2: partial(power, 2.0),
    special.exp10: partial(power, 10.0),
    special.logit: lambda p: subtract(log(p), log1p(negative(p))),
    special.log_expit: lambda a: negative(stable.softplus(negative(a))),
    special.ndtr: lambda a: affine(unary(Op.ERFC, affine(a, -math.sqrt(0.5))), 0.5),
    special.xlogy: partial(_times_logarithm, log),
    special.xlog1py: partial(_times_logarithm, log1p),
    special.entr: lambda a: negative(unary(Op.XLOGX, a)),
    special.rel_entr: _relative_entropy,
    special.kl_div: lambda a, b: add(_relative_entropy(a, b), subtract(b, a)),
    special.huber: _huber,
    special.pseudo_huber: lambda d, r: multiply(
        square(d), add(sqrt(add(square(divide(r, d)), 1.0)), -1.0)
    ),
    special.gammaln: _gammaln,
    special.loggamma: _gammaln,
    special.gamma: _gamma,
    special.betaln: _log_beta,
    special.beta: lambda a, b: unary(Op.EXP, _log_beta(a, b)),
}
RULES |= dict.fromkeys((np.deg2rad, np.radians), lambda a: affine(a, math.pi / 180))
RULES |= dict.fromkeys((np.rad2deg, np.degrees), lambda a: affine(a, 180 / math.pi))
if hasattr(special, "softplus"):
    RULES[special.softplus] = stable.softplus

#: The rules where the result is a truth value, and the operands have been made so.
_LOGIC: dict[Any, Callable[..., Operand]] = {
    **dict.fromkeys((np.logical_and, np.bitwise_and, np.multiply), multiply),
    **dict.fromkeys((np.logical_or, np.bitwise_or, np.add), maximum),
    **dict.fromkeys((np.logical_xor, np.bitwise_xor), lambda a, b: absolute(subtract(a, b))),
    **dict.fromkeys((np.logical_not, np.invert), logical_not),
}
#: Functions that round: a constant, or a whole number, among other entries stays as it is.
_ROUNDINGS = (np.floor, np.ceil, np.rint, np.trunc)


@lru_cache(maxsize=1024)
def _result_type(function: Any, *kinds: Any) -> type:
    """``kinds`` has a dtype for each array, and the type of each Python number."""
    samples = [np.ones(1, k) if isinstance(k, np.dtype) else k(1) for k in kinds]
    with np.errstate(all="ignore"):
        return checked(np.asarray(function(*samples)).dtype.type)


@replaces(np.ufunc)
def apply(function: Any, *args: Any, **options: Any) -> Any:
    """Any function without a replacement of its own."""
    if any(isinstance(a, Masked) for a in args):
        return Masked.mapped(function, args)
    if function not in RULES and function not in _LOGIC:
        return lookups.tabulated(function, args, options)
    if real(options.pop("dtype", None)) not in (None, float, np.float64) or options:
        raise Untraceable(f"calls {name_of(function)} with options")
    arrays = [a if type(a) in (Scalar, float, int, bool) else as_array(a) for a in args]
    kinds = [
        a.kind if type(a) is Scalar else a.dtype if type(a) is Array else type(a) for a in arrays
    ]
    if any(type(a) is Array and a.dtype.kind == "c" for a in arrays):
        return _of_complex(function, *map(as_array, arrays))
    kind, shapes = _result_type(function, *kinds), {getattr(a, "shape", ()) for a in arrays}
    shape = max(shapes) if len(shapes - {()}) < 2 else np.broadcast_shapes(*shapes)
    if 0 in shape:
        return Array(np.zeros(shape, kind))
    operands = [_operand(a, shape) for a in arrays]
    rule = RULES.get(function)
    if kind is np.bool and function in _LOGIC:
        rule = _LOGIC[function]
        pairs = zip(operands, kinds, strict=True)
        operands = [a if np.dtype(k) == bool else _truth(a) for a, k in pairs]
    elif (
        function in _ROUNDINGS and (mixed := lookups.unless_whole(function, arrays[0])) is not None
    ):
        return mixed
    try:
        if rule is not None:
            return Array.of(rule(*operands), shape, kind)
    except NotImplementedError:
        pass
    return lookups.tabulated(function, args, options)


def _operand(a: Any, shape: tuple[int, ...]) -> Operand:
    if type(a) is Scalar:
        return as_array(a).operand(shape) if shape else a.value
    return a.operand(shape) if type(a) is Array else float(a)


def complex_array(re: Any, im: Any) -> Array:
    parts = [as_array(part, float).boxed for part in (re, im)]
    data = np.empty(np.broadcast_shapes(*(part.shape for part in parts)), complex)
    data.real, data.imag = parts
    return Array(data)


@replaces(np.real)
def _real_part(a: Any) -> Any:
    a = as_array(a)
    return (Array(a.boxed.real) if a.dtype.kind == "c" else a)[... if a.shape else ()]


@replaces(np.imag)
def _imaginary_part(a: Any) -> Any:
    a = as_array(a)
    return Array(a.boxed.imag if a.dtype.kind == "c" else np.zeros(a.shape))[... if a.shape else ()]


@replaces(np.angle)
def _phase(a: Any) -> Any:
    return call(np.arctan2, _imaginary_part(a), _real_part(a))


def bilinear(function: Any, a: Array, b: Array) -> Array:
    """A product of any kind, of which a factor is complex."""
    (p, q), (r, s) = ((_real_part(c), _imaginary_part(c)) for c in (a, b))
    return complex_array(
        call(function, p, r) - call(function, q, s), call(function, p, s) + call(function, q, r)
    )


def _of_complex(function: Any, a: Array, *rest: Array) -> Any:
    p, q = _real_part(a), _imaginary_part(a)
    if function in (np.add, np.subtract, np.negative):
        return complex_array(
            call(function, p, *map(_real_part, rest)),
            call(function, q, *map(_imaginary_part, rest)),
        )
    if function is np.multiply:
        return bilinear(function, a, *rest)
    if function is np.divide:
        [b] = rest
        return a * call(np.conjugate, b) * (1 / (_real_part(b) ** 2 + _imaginary_part(b) ** 2))
    if function is np.conjugate:
        return complex_array(p, -q)
    if function is np.absolute:
        return call(np.hypot, p, q)
    if function is np.exp:
        return call(np.exp, p) * complex_array(call(np.cos, q), call(np.sin, q))
    if function is np.square:
        return a * a
    if function is np.power and not is_symbolic(rest) and real(rest[0]).tolist() in range(1, 9):
        return math.prod([a] * (int(real(rest[0]).real) - 1), start=a)
    raise Untraceable(f"calls {name_of(function)} on complex variables")


@replaces(np.where)
def where(test: Any, *branches: Any) -> Any:
    if not branches:
        return call(np.nonzero, test)
    test, yes, no = as_array(test, bool), *map(as_array, branches)
    if "c" in (yes.dtype.kind, no.dtype.kind):
        parts = (_real_part, _imaginary_part)
        return complex_array(*(where(test, part(yes), part(no)) for part in parts))
    kind = checked(np.result_type(yes.dtype, no.dtype).type)
    shape = np.broadcast_shapes(test.shape, yes.shape, no.shape)
    condition = test.operand(shape)
    if 1 < math.prod(shape) <= _SETTLED:
        condition = jumps.settled(condition)
    a, b = yes.operand(shape), no.operand(shape)
    # Entries of one node stay one node, for the sake of the stable forms.
    same = type(a) is Value and type(b) is Value and stable.parts(a)[0] == stable.parts(b)[0]
    if type(condition) is Value or same or not shape:
        return Array.of(select(condition, a, b), shape, kind)
    chosen = np.broadcast_to(condition, math.prod(shape)).reshape(shape) > 0
    return Array(np.where(chosen, yes.boxed.astype(float), no.boxed.astype(float)), kind)


@replaces(np.select)
def _first_that_holds(tests: Any, choices: Any, default: Any = 0) -> Any:
    for test, choice in zip(tests[::-1], choices[::-1], strict=True):
        default = call(np.where, test, choice, default)
    return default


@replaces(np.clip)
def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for function, side in (
        (np.maximum, a_min),
        (np.maximum, min),
        (np.minimum, a_max),
        (np.minimum, max),
    ):
        if side is not None and not _is_idle(function, a, side):
            a = call(function, a, side)
    return a * 1


def _is_idle(function: Any, a: Any, side: Any) -> bool:
    """Whether a limit is never met in the box, as when code clips x to its own bounds."""
    if is_symbolic(side) or not is_symbolic(a) or np.ndim(real(side)):
        return False
    value = as_array(a).operand()
    if type(value) is not Value:
        return False
    low, high = current().span(value.node)
    return bool(low >= real(side) if function is np.maximum else high <= real(side))


@replaces(np.round, np.around)
def _round(a: Any, decimals: int = 0) -> Any:
    if decimals == 0:
        return a * 1 if as_array(a).dtype.kind == "i" else call(np.rint, a)
    return call(np.rint, a * 10.0**decimals) / 10.0**decimals


@replaces(np.isclose)
def _is_close(a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8) -> Any:
    return abs(call(np.subtract, a, b)) <= atol + rtol * call(np.absolute, b)


@replaces(np.nan_to_num)
def _numbers_only(a: Any, *_: Any, nan: float = 0.0, **__: Any) -> Any:
    test = call(np.isnan, a)
    # An infinity becomes a large number, which the maximum allows for.
    return call(np.where, test, nan, call(np.maximum, a, -1e300)) if is_symbolic(test) else a * 1
