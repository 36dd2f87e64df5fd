"""What the traced code gets in the place of numbers and arrays.

Every operation on them goes to `call`, under the name of the NumPy function that does the same. On
constants that function itself runs. For symbols the other modules register a replacement.
"""

import operator
import sys
from collections.abc import Callable, Iterator
from functools import lru_cache, partialmethod
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from subgrad._trace import boxing, jumps
from subgrad._trace.recording import PATHS, Untraceable, current
from subgrad._trace.values import WHOLE, Operand, Value

#: The replacement of each function where an argument is a symbol.
REPLACEMENTS: dict[Any, Callable[..., Any]] = {}
#: For each elementwise function, the same on operands of `values`.
RULES: dict[Any, Callable[..., Operand]] = {}
#: The types in which the graph's doubles compute as NumPy does.
_TYPES = {float, int, bool, np.float64, np.int64, np.int32, np.bool, np.complex128, complex}
_NUMBERS = (float, int, np.floating, np.integer, np.bool)
_PLAIN = {float, int, bool, str, type(None), slice, np.float64, np.int64}


def replaces(*functions: Any) -> Callable[[Any], Any]:
    def register(replacement: Any) -> Any:
        REPLACEMENTS.update(dict.fromkeys(functions, replacement))
        return replacement

    return register


def name_of(function: Any) -> str:
    return str(getattr(function, "__name__", type(function).__name__))


class StandIn:
    """The base of all that stands for another object. It cannot be changed."""

    __slots__ = ()
    # NumPy's own scalars then leave each operation to the stand-in.
    __array_ufunc__ = None

    def _real(self) -> Any:
        """The object itself, to be read by a function that is known to be pure."""
        raise Untraceable("passes on an object that cannot be followed")

    def _is_symbolic(self) -> bool:
        return False

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        raise Untraceable("passes a variable to code that cannot be followed")

    def __str__(self) -> NoReturn:
        raise Untraceable("turns a value into text")

    __repr__ = __str__


def is_symbolic(a: Any) -> bool:
    if isinstance(a, StandIn):
        return a._is_symbolic()
    return isinstance(a, list | tuple) and any(type(b) not in _PLAIN and is_symbolic(b) for b in a)


def real(a: Any) -> Any:
    """A constant argument as a library takes it."""
    if isinstance(a, StandIn):
        return a._real()
    if isinstance(a, list | tuple):
        items = (b if type(b) in _PLAIN else real(b) for b in a)
        return list(items) if isinstance(a, list) else tuple(items)
    return a


def lifted(result: Any) -> Any:
    """What a library has returned, as the traced code gets it."""
    if type(result) is np.ndarray and result.dtype != object:
        return Array(result, constant=True)
    if isinstance(result, np.generic | float | int | complex | str | np.dtype | None):
        return result
    if isinstance(result, list | tuple):
        items = [b if type(b) in _PLAIN else lifted(b) for b in result]
        return getattr(result, "_make", type(result))(items)
    return REPLACEMENTS[lifted](result)


def _run(function: Any, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """Calls a pure function on constants. It may write only into the trace's own arrays."""
    options = {k: real(v) for k, v in options.items() if not k.startswith("overwrite")}
    result = function(*real(args), **options)
    if result is None or "out" in options or len(args) > getattr(function, "nin", len(args)):
        current().changes += 1
    shared = isinstance(result, np.ndarray) and any(getattr(type(a), "_leads", False) for a in args)
    return read_only(result) if shared and not result.flags.owndata else lifted(result)


def read_only(result: Any) -> Any:
    """As `lifted`, for what may be the memory of an outer object."""
    if isinstance(result, np.ndarray):
        result = result.view()
        result.flags.writeable = False
    return lifted(result)


def call(function: Any, *args: Any, **options: Any) -> Any:
    if not (is_symbolic(args) or (options and is_symbolic([*options.values()]))):
        return _run(function, args, options)
    if (out := options.pop("out", None)) is not None:
        out[...] = call(function, *args, **options)
        return out
    if function in REPLACEMENTS:
        return REPLACEMENTS[function](*args, **options)
    return REPLACEMENTS[np.ufunc](function, *args, **options)


def checked(kind: type) -> type:
    if kind not in _TYPES:
        raise Untraceable(f"computes in {kind.__name__}")
    return kind


@lru_cache(maxsize=1024)
def _result_type(operation: Any, *kinds: type) -> type:
    with np.errstate(all="ignore"):
        return checked(type(operation(*(kind(1) for kind in kinds))))


def scalar(a: Operand, kind: type) -> Any:
    return Scalar(a, kind) if type(a) is Value else kind(a)


class Arithmetic(StandIn):
    """Python's operators, as the NumPy functions that they stand for."""

    __slots__ = ()

    #: Whether it has rules of its own for an operation with a constant array on its left.
    _leads = False

    def _apply(self, function: Any, operation: Any, *args: Any) -> Any:
        if isinstance(args[-1], Arithmetic) and args[-1]._leads:
            return NotImplemented
        return call(function, *args)

    def __divmod__(self, other: Any) -> Any:
        return self // other, self % other

    def __pos__(self) -> Any:
        return self * 1

    if TYPE_CHECKING:  # `_install` sets these and the rest.
        __add__ = __sub__ = __mul__ = __truediv__ = __pow__ = __floordiv__ = __mod__ = __divmod__
        __radd__ = __rsub__ = __rmul__ = __rtruediv__ = __matmul__ = __rmatmul__ = __divmod__
        __lt__ = __le__ = __gt__ = __ge__ = __divmod__
        __neg__ = __abs__ = __pos__


_OPERATORS = {
    "add": np.add, "sub": np.subtract, "mul": np.multiply, "truediv": np.divide, "pow": np.power,
    "floordiv": np.floor_divide, "mod": np.remainder, "matmul": np.matmul, "and": np.bitwise_and,
    "or": np.bitwise_or, "xor": np.bitwise_xor, "lshift": np.left_shift, "rshift": np.right_shift,
    "lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal, "eq": np.equal,
    "ne": np.not_equal, "neg": np.negative, "abs": np.absolute, "invert": np.invert,
}  # fmt: skip
#: The methods of an array that are NumPy's functions of the same name.
METHODS = (
    "all", "any", "argmax", "argmin", "argsort", "clip", "conj", "conjugate", "copy", "cumprod",
    "cumsum", "diagonal", "dot", "max", "mean", "min", "nonzero", "prod", "ravel", "repeat",
    "round", "searchsorted", "squeeze", "std", "sum", "swapaxes", "take", "trace", "var",
)  # fmt: skip


class Symbol(Arithmetic):
    """What scalars and arrays share of NumPy's interface."""

    __slots__ = ()
    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return int(np.prod(self.shape)) if len(self.shape) != 1 else self.shape[0]

    T = property(lambda self: call(np.transpose, self))
    mT = property(lambda self: call(np.swapaxes, self, -1, -2))
    real = property(lambda self: call(np.real, self))
    imag = property(lambda self: call(np.imag, self))
    flat = property(lambda self: call(np.ravel, self))

    def _method(self, function: Any, *args: Any, **options: Any) -> Any:
        return call(function, self, *args, **options)

    def reshape(self, *shape: Any, **options: Any) -> Any:
        return call(np.reshape, self, shape[0] if len(shape) == 1 else shape, **options)

    def transpose(self, *axes: Any) -> Any:
        return call(np.transpose, self, axes[0] if len(axes) == 1 else axes or None)

    def flatten(self, order: str = "C") -> Any:
        return call(np.copy, call(np.ravel, self, order))

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        return call(np.array, self, dtype, copy=copy or None)[() if not self.shape else ...]

    def __getitem__(self, key: Any) -> Any:
        return call(operator.getitem, self, key)

    def __float__(self) -> NoReturn:
        raise Untraceable("passes a variable to code that needs a number")


class Scalar(Symbol):
    """A number that depends on the variables. ``kind`` is the type that it has in a real call."""

    __slots__ = ("kind", "value")
    shape = ()

    def __init__(self, value: Value, kind: type) -> None:
        self.value, self.kind = value, kind

    dtype = property(lambda self: np.dtype(self.kind))  # type: ignore[assignment]

    def _is_symbolic(self) -> bool:
        return True

    def _apply(self, function: Any, operation: Any, *args: Any) -> Any:
        operands: list[Operand] = []
        kinds = []
        for a in args:
            if type(a) is Scalar:
                operands.append(a.value)
                kinds.append(a.kind)
            elif isinstance(a, _NUMBERS):
                operands.append(float(a))
                kinds.append(type(a))
            elif a is None or isinstance(a, str):
                return NotImplemented
            else:
                return call(function, *args)
        kind = _result_type(operation, *kinds)
        if function not in RULES or kinds[0] in (bool, np.bool) or kinds[-1] in (bool, np.bool):
            # Python's truth values add as numbers, and NumPy's do not.
            if kind in (int, float):
                args = tuple(scalar(a, kind) for a in operands)
            result = call(function, *args)
            return Scalar(result.value, kind) if type(result) is Scalar else kind(result)
        if kind is int and function is np.power and not _is_natural(operands[1]):
            kind = float
        return scalar(RULES[function](*operands), kind)

    def __bool__(self) -> bool:
        test = self.value if self.kind in (bool, np.bool) else jumps.unequal(self.value, 0.0)
        return current().decide(test) if type(test) is Value else bool(test)

    def __index__(self) -> int:
        """Each value is a path of its own."""
        recording = current()
        low, high = recording.span(self.value.node)
        if self.value.exact != WHOLE or not high - low < PATHS / 4:
            raise Untraceable("needs a variable's value, as a count or as a key")
        value, last = round(low), round(high)
        while value < last:
            test = jumps.greater(value + 0.5, self.value)
            if recording.decide(test) if type(test) is Value else test:
                break
            value += 1
        # A dict goes on to compare the symbol with its key.
        equal = jumps.logical_not(jumps.unequal(self.value, float(value)))
        recording.decided[equal.node] = True
        return value

    def __hash__(self) -> int:
        return hash(self.__index__())

    def __round__(self, digits: int | None = None) -> Any:
        if digits is None:
            return scalar(jumps.rint(self.value), int)
        return call(np.round, self, digits)

    def item(self) -> "Scalar":
        return Scalar(self.value, type(np.ones((), self.dtype).item()))

    tolist = item

    def is_integer(self) -> Any:
        return self == round(self)

    def __iter__(self) -> NoReturn:
        raise TypeError("a number is not iterable")


def _is_natural(p: Operand) -> bool:
    return (current().span(p.node)[0] if type(p) is Value else p) >= 0


class Array(Symbol):
    """An array of numbers and symbols, which `boxing` keeps in one array of doubles.

    The result of an operation is at first only its node, and is boxed when its entries are needed.
    """

    __slots__ = ("_constant", "_data", "_seen", "_value", "dtype", "shape")

    def __init__(self, data: np.ndarray, dtype: Any = None, *, constant: bool = False) -> None:
        self._data: np.ndarray | None = data
        self.shape, self.dtype = data.shape, data.dtype if dtype is None else np.dtype(dtype)
        self._value: Value | None = None
        #: Whether there is no symbol in it; None if that is unknown. `_seen` tells since when.
        self._constant: bool | None = constant or None
        self._seen = current().changes

    @classmethod
    def of(cls, a: Operand, shape: tuple[int, ...], kind: Any = np.float64) -> Any:
        """The result of an operation: a scalar where ``shape`` is empty."""
        if not shape:
            return scalar(a, kind)
        if type(a) is not Value:
            flat = np.full(int(np.prod(shape)), a).astype(kind)
            return cls(flat.reshape(shape), constant=True)
        new = cls.__new__(cls)
        new._data, new._value, new._constant, new._seen = None, a, False, current().changes
        new.shape, new.dtype = shape, np.dtype(kind)
        return new

    @property
    def boxed(self) -> np.ndarray:
        if self._data is None:
            self._data = boxing.boxed(self._value, self.size).reshape(self.shape)
            self._seen = current().changes
        return self._data

    def _is_symbolic(self) -> bool:
        if self._data is not None:
            outer = self._constant and not self._data.flags.writeable
            if self._constant is None or (self._seen != current().changes and not outer):
                self._constant, self._value = not boxing.holds_symbol(self._data), None
                self._seen = current().changes
        return not self._constant

    def _real(self) -> np.ndarray:
        if self._is_symbolic():
            raise Untraceable("needs a constant where it has a variable")
        return self.boxed.astype(self.dtype, copy=False)

    def operand(self, shape: tuple[int, ...] | None = None) -> Operand:
        """All entries, broadcast to ``shape``."""
        shape = self.shape if shape is None else shape
        if not self._is_symbolic():
            if self.size == 1:
                return float(self.boxed.flat[0])
            return np.broadcast_to(self.boxed, shape).astype(float).ravel()
        if shape != self.shape:
            return boxing.unboxed(np.broadcast_to(self.boxed, shape))
        if self._value is None:
            found = boxing.unboxed(self.boxed)
            self._value = found if type(found) is Value else None
            return found
        return self._value

    def like(self, data: Any) -> Any:
        """Some of the entries, as NumPy has picked them from `boxed`."""
        if isinstance(data, np.ndarray):
            known = bool(self._constant) and not self._is_symbolic()
            return Array(data, self.dtype, constant=known)
        if data == data:
            return data if type(data) is self.dtype.type else self.dtype.type(data)
        if self.dtype.kind == "c":
            return Array(np.array(data))
        return scalar(boxing.unboxed_scalar(float(data)), self.dtype.type)

    def __getitem__(self, key: Any) -> Any:
        if type(key) is not int:
            if is_symbolic(key):
                return REPLACEMENTS[operator.getitem](self, key)
            key = real(key)
        return self.like(self.boxed[key])

    def __setitem__(self, key: Any, new: Any) -> None:
        if not self.boxed.flags.writeable:
            raise Untraceable("changes an array that is not its own")
        if is_symbolic(key):
            REPLACEMENTS[operator.setitem](self, key, new)
            return
        if type(new) is Scalar and self.dtype == float:
            data: Any = boxing.boxed_scalar(new.value)
        elif is_symbolic(new):
            data = as_array(new, self.dtype).boxed
            if self.boxed.dtype != data.dtype:
                # Its numbers move to an array of doubles, where a view would not follow them.
                if self.boxed.base is not None or sys.getrefcount(self._data) > 2:
                    raise Untraceable("stores a variable in a shared array of integers")
                self._data = self.boxed.astype(data.dtype)
        else:
            data = np.asarray(real(new)).astype(self.dtype)
        self.boxed[real(key)] = data
        current().changes += 1

    def _update(self, function: Any, other: Any) -> Any:
        result = call(function, self, other)
        if not self.shape:
            return result
        if not np.can_cast(result.dtype, self.dtype, "same_kind"):
            raise TypeError(f"cannot store {result.dtype} in an array of {self.dtype}")
        self[...] = result
        return self

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("len() of unsized object")
        return self.shape[0]

    def __iter__(self) -> Iterator[Any]:
        return (self[i] for i in range(len(self)))

    def __contains__(self, a: Any) -> bool:
        return bool((self == a).any())

    def __bool__(self) -> bool:
        return bool(self.item() if self._is_symbolic() else self._real())

    def __index__(self) -> int:
        return operator.index(self.item() if self._is_symbolic() else self._real())

    def item(self, *index: Any) -> Any:
        if not index and self.size != 1:
            raise ValueError("only an array of one entry is a number")
        entry = self.ravel()[index[0] if index else 0] if len(index) < 2 else self[index]
        return entry if type(entry) is Array else entry.item()

    def tolist(self) -> Any:
        if not self._is_symbolic():
            return self._real().tolist()
        return [entry.tolist() for entry in self] if self.shape else self.item()

    def fill(self, new: Any) -> None:
        self[...] = new

    def sort(self, axis: int = -1) -> None:
        self[...] = call(np.sort, self, axis)

    def __getattr__(self, name: str) -> Any:
        if hasattr(np.ndarray, name) and not name.startswith("__"):
            raise Untraceable(f"uses an array's {name}")
        raise AttributeError(f"an array has no attribute {name!r}")


def variables() -> Array:
    """A new array of all variables, as a function gets it."""
    recording = current()
    x = Array(boxing.variables())
    x._constant, x._value = (
        False,
        Value(recording.all_variables, WHOLE * bool(recording.integer.all())),
    )
    return x


def as_array(a: Any, dtype: Any = None) -> Array:
    """As `numpy.asarray`."""
    if type(a) is Scalar:
        a = Array(np.array(boxing.boxed_scalar(a.value)), a.dtype)
    elif not is_symbolic(a):
        return (
            a
            if type(a) is Array and dtype in (None, a.dtype)
            else lifted(np.asarray(real(a), dtype))
        )
    elif isinstance(a, list | tuple):
        if all(type(b) is Scalar and b.kind is np.float64 for b in a):
            a = Array(np.array([boxing.boxed_scalar(b.value) for b in a]))
        else:
            items = [as_array(b) for b in a]
            kind = np.result_type(*{b.dtype for b in items})
            a = Array(
                np.array([b.boxed for b in items], complex if kind.kind == "c" else float), kind
            )
    elif type(a) is not Array:
        raise Untraceable("needs the entries of a selection by a mask of variables")
    if dtype is None or (dtype := np.dtype(dtype)) == a.dtype:
        return a
    checked(dtype.type)
    if dtype.kind == "c":
        return Array(a.boxed.astype(complex))
    if a.dtype.kind == "c":
        a = a.real
    if dtype.kind == "b" or (dtype.kind == "i" and a.dtype.kind == "f"):
        a = as_array(a != 0 if dtype.kind == "b" else call(np.trunc, a))
    return Array(a.boxed.astype(float), dtype)


def _install() -> None:
    def forward(function: Any, operation: Any) -> Callable[..., Any]:
        return lambda self, *other: self._apply(function, operation, self, *other)

    def backward(function: Any, operation: Any) -> Callable[..., Any]:
        return lambda self, other: self._apply(function, operation, other, self)

    for name, function in _OPERATORS.items():
        operation = getattr(operator, f"__{name}__")
        setattr(Arithmetic, f"__{name}__", forward(function, operation))
        if hasattr(operator, f"__i{name}__"):
            setattr(Arithmetic, f"__r{name}__", backward(function, operation))
            setattr(Array, f"__i{name}__", partialmethod(Array._update, function))
    for name in METHODS:
        setattr(Symbol, name, partialmethod(Symbol._method, getattr(np, name)))
    Array.__hash__ = None  # type: ignore[assignment,method-assign]


_install()
