"""Stand-ins for all that a function can reach: its globals, its closure and its arguments.

The traced code is a clone that sees nothing else. Arrays and containers are read-only, functions
are clones again, and anything that is not known to be pure ends the trace when it is used, before
it can have an effect.
"""

import builtins
import collections
import functools
import sys
import types
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np
from scipy import sparse

from subgrad._trace import datasets, library, lookups, merging, scanning
from subgrad._trace.algebra import SparseMatrix
from subgrad._trace.recording import Untraceable, current
from subgrad._trace.symbols import (
    REPLACEMENTS,
    Array,
    Scalar,
    StandIn,
    call,
    lifted,
    name_of,
)

_IMMUTABLE = {float, int, bool, complex, str, bytes, type(None), range, slice}
_Pair = collections.namedtuple("_Pair", "first second")
_OF_NAMED_TUPLES = {*vars(_Pair), "__annotations__", "__orig_bases__"} - {"first", "second"}


def stand_in(obj: Any) -> Any:
    if type(obj) in _IMMUTABLE or isinstance(
        obj, np.number | np.bool | np.dtype | np.finfo | np.iinfo
    ):
        return obj
    known = current().stand_ins
    if id(obj) not in known:
        # What holds itself meets this in its own place.
        known[id(obj)] = Unknown("an object that holds itself"), obj
        known[id(obj)] = _made(obj), obj
    return known[id(obj)][0]


REPLACEMENTS[lifted] = stand_in


def _made(obj: Any) -> Any:
    kind = type(obj)
    if kind in (np.ndarray, np.memmap) and not obj.dtype.hasobject:
        view = obj.view(np.ndarray)
        view.flags.writeable = False
        return Array(view, constant=True)
    if kind in _CONTAINERS:
        current().graph.spend(len(obj) // 16)
        return _CONTAINERS[kind](obj)
    if id(obj) in library.HARMLESS or isinstance(obj, StandIn):
        return obj
    if isinstance(obj, types.ModuleType):
        return Module(obj)
    if obj is isinstance or obj is type:
        return _is_instance if obj is isinstance else _type_of
    if obj is np.r_ or obj is np.c_:
        return library.Joiner(obj)
    routine = kind in (types.FunctionType, types.BuiltinFunctionType, type)
    routine |= kind.__module__.startswith(("numpy", "uarray")) and callable(obj)
    if routine and (pure := library.stand_in(obj)) is not None:
        return pure
    if kind is types.FunctionType:
        return Clone(obj)
    if kind is types.MethodType:
        return _method(obj)
    if kind is functools.partial:
        options = {name: stand_in(value) for name, value in obj.keywords.items()}
        return functools.partial(stand_in(obj.func), *map(stand_in, obj.args), **options)
    if isinstance(obj, type) and issubclass(obj, BaseException) and obj.__module__ == "builtins":
        return obj
    if kind is np.vectorize and not (obj.excluded or obj.signature):
        return library.vectorized(stand_in(obj.pyfunc), obj.otypes)
    if kind is np.poly1d:
        return functools.partial(call, np.polyval, stand_in(obj.coeffs))
    if kind.__module__.startswith("scipy.sparse") and sparse.issparse(obj):
        return SparseMatrix(obj)
    if (found := datasets.stand_in(obj)) is not None:
        return found
    if kind is types.BuiltinFunctionType and type(obj.__self__) is np.ndarray:
        return getattr(stand_in(obj.__self__), obj.__name__)
    if scanning.is_plain(obj):
        return Instance(obj)
    return Unknown(name_of(obj) if callable(obj) else f"a {kind.__name__}")


def _method(method: types.MethodType) -> Any:
    owner = stand_in(method.__self__)
    if isinstance(owner, Instance):
        return functools.partial(stand_in(method.__func__), owner)
    if isinstance(owner, Unknown):
        return Unknown(name_of(method))
    return getattr(owner, method.__name__)


def _refuse_change(*_: Any, **__: Any) -> NoReturn:
    raise Untraceable("changes an object that is not its own")


def _entries(items: Any) -> Any:
    return items if _IMMUTABLE.issuperset(map(type, items)) else map(stand_in, items)


class OuterList(list):
    def __getitem__(self, key: Any) -> Any:
        return lookups.item(self, key) if type(key) is Scalar else super().__getitem__(key)

    append = extend = insert = pop = remove = clear = sort = reverse = _refuse_change
    __setitem__ = __delitem__ = __iadd__ = __imul__ = _refuse_change


class OuterTuple(tuple):
    def __getitem__(self, key: Any) -> Any:
        return lookups.item(self, key) if type(key) is Scalar else super().__getitem__(key)


class OuterDict(dict):
    def __getitem__(self, key: Any) -> Any:
        return lookups.item(self, key) if type(key) is Scalar else super().__getitem__(key)

    pop = popitem = clear = update = setdefault = _refuse_change
    __setitem__ = __delitem__ = __ior__ = _refuse_change


class OuterSet(frozenset):
    add = discard = remove = pop = clear = update = _refuse_change
    __ior__ = __iand__ = __isub__ = __ixor__ = _refuse_change


def _dict(obj: dict[Any, Any]) -> OuterDict:
    return OuterDict(zip(map(_key, obj), _entries(obj.values()), strict=True))


def _key(key: Any) -> Any:
    return tuple(map(_key, key)) if type(key) is tuple else stand_in(key)


_CONTAINERS: dict[type, Callable[[Any], Any]] = {
    list: lambda obj: OuterList(_entries(obj)),
    tuple: lambda obj: OuterTuple(_entries(obj)),
    dict: _dict,
    set: lambda obj: OuterSet(map(_key, obj)),
    frozenset: lambda obj: frozenset(map(_key, obj)),
}
_REAL_TYPES = {
    OuterList: list,
    OuterTuple: tuple,
    OuterDict: dict,
    OuterSet: set,
    Array: np.ndarray,
}


class Unknown(StandIn):
    """It may be passed around, but any use of it ends the trace."""

    __slots__ = ("_name",)

    def __init__(self, name: str) -> None:
        self._name = name

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise Untraceable(f"uses {self._name}, which is not known to be pure")

    __call__ = __getattr__ = __getitem__ = __setitem__ = __iter__ = __next__ = __len__ = _refuse
    __bool__ = __contains__ = __enter__ = __exit__ = __float__ = __index__ = _real = _refuse
    __eq__ = __ne__ = __lt__ = __gt__ = __le__ = __ge__ = _refuse  # type: ignore[assignment]
    __add__ = __sub__ = __mul__ = __truediv__ = __matmul__ = __pow__ = __neg__ = _refuse
    __radd__ = __rsub__ = __rmul__ = __rtruediv__ = __rmatmul__ = __rpow__ = _refuse
    __hash__ = object.__hash__


class Module(StandIn):
    __slots__ = ("_module",)

    def __init__(self, module: types.ModuleType) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        module = self._module
        # Only what is there already: a module's own look-up may import or warn.
        found = vars(module).get(name, sys.modules.get(f"{module.__name__}.{name}", self))
        if found is self:
            raise Untraceable(f"uses {module.__name__}.{name}, which is not known to be pure")
        return stand_in(found)


def _imported(name: str, _: Any = None, __: Any = None, names: Any = (), level: int = 0) -> Any:
    if level or name not in sys.modules:
        raise Untraceable(f"imports {name}")
    return stand_in(sys.modules[name if names else name.partition(".")[0]])


class Instance(StandIn):
    """An object of a class that is written in Python, or such a class. It can only be read."""

    __slots__ = ("_object",)

    def __init__(self, obj: Any) -> None:
        object.__setattr__(self, "_object", obj)

    __setattr__ = __delattr__ = _refuse_change

    def __getattr__(self, name: str) -> Any:
        obj = self._object
        kind = obj if isinstance(obj, type) else type(obj)
        found = next((vars(base)[name] for base in kind.__mro__ if name in vars(base)), self)
        if obj is not kind and type(found) is property:
            return stand_in(found.fget)(self)
        if obj is not kind and name in getattr(obj, "__dict__", ()):
            return stand_in(vars(obj)[name])
        if found is self:
            raise AttributeError(f"{kind.__name__} has no attribute {name!r}")
        if type(found) is types.FunctionType and obj is not kind:
            return functools.partial(stand_in(found), self)
        if type(found) is classmethod:
            return functools.partial(stand_in(found.__func__), stand_in(kind))
        if type(found) is types.MemberDescriptorType or name in getattr(kind, "_fields", ()):
            return stand_in(getattr(obj, name))
        if type(found) in (staticmethod, types.FunctionType) or not hasattr(type(found), "__get__"):
            return stand_in(
                getattr(found, "__func__", found) if type(found) is staticmethod else found
            )
        raise Untraceable(f"uses {kind.__name__}.{name}, which is not known to be pure")

    def _special(self, name: str, *args: Any, **options: Any) -> Any:
        obj = self._object
        if isinstance(obj, type):
            # A named tuple with no code of its own only holds what it is given.
            if name == "__call__" and obj.__bases__ == (tuple,) and _is_bare(obj):
                return obj(*args, **options)
            raise Untraceable(f"makes a {obj.__name__}")
        if isinstance(obj, tuple) and name != "__call__":
            return getattr(OuterTuple(_entries(obj)), name)(*args)
        return self.__getattr__(name)(*args, **options)

    __call__ = functools.partialmethod(_special, "__call__")
    __getitem__ = functools.partialmethod(_special, "__getitem__")
    __len__ = functools.partialmethod(_special, "__len__")
    __matmul__ = functools.partialmethod(_special, "__matmul__")

    def __iter__(self) -> Iterator[Any]:
        return iter(self._special("__iter__"))

    def __bool__(self) -> bool:
        for name in ("__bool__", "__len__"):
            if hasattr(type(self._object), name):
                return bool(self._special(name))
        return True

    def __eq__(self, other: object) -> bool:
        if type(self._object).__eq__ is not object.__eq__:
            raise Untraceable(f"compares a {type(self._object).__name__}")
        return self is other

    __hash__ = object.__hash__


def _is_bare(kind: Any) -> bool:
    own = (value for name, value in vars(kind).items() if name not in _OF_NAMED_TUPLES)
    return all(type(value) is type(_Pair.first) for value in own) and not kind._field_defaults


def _real_type(a: Any) -> type:
    if isinstance(a, Instance):
        return type(a._object)
    if isinstance(a, SparseMatrix | datasets.Pandas):
        return type(a._real())
    if isinstance(a, Unknown):
        a._refuse()
    return a.kind if type(a) is Scalar else _REAL_TYPES.get(type(a), type(a))


def _type_of(a: Any) -> Any:
    return stand_in(_real_type(a))


def _is_instance(a: Any, kinds: Any) -> bool:
    if isinstance(kinds, tuple):
        return any(_is_instance(a, kind) for kind in kinds)
    if isinstance(kinds, StandIn):
        kinds = next(obj for own, obj in current().stand_ins.values() if own is kinds)
    return issubclass(_real_type(a), kinds)


class Scope(dict):
    """The globals of a clone. Each name gets its stand-in when it is first used."""

    def __init__(self, names: dict[str, Any]) -> None:
        super().__init__(__builtins__={"__import__": _imported}, **merging.HELPERS)
        self._names = names

    def __missing__(self, name: str) -> Any:
        if name not in self._names and name not in vars(builtins):
            raise NameError(f"name {name!r} is not defined")
        self[name] = found = stand_in(self._names.get(name, vars(builtins).get(name)))
        return found


class Clone(StandIn):
    """A Python function, whose code runs among stand-ins."""

    __slots__ = ("_clone", "_function")

    def __init__(self, function: types.FunctionType) -> None:
        object.__setattr__(self, "_function", function)
        object.__setattr__(self, "_clone", None)

    __setattr__ = __delattr__ = _refuse_change

    def __getattr__(self, name: str) -> Any:
        return stand_in(getattr(self._function, name))

    def _is_free_of_changes(self) -> bool:
        return scanning.changes_nothing(self._function.__code__)

    def __call__(self, *args: Any, **options: Any) -> Any:
        if self._clone is None:
            object.__setattr__(self, "_clone", _cloned(self._function))
        current().graph.spend(1)
        return self._clone(*args, **options)


def _cloned(function: types.FunctionType) -> types.FunctionType:
    code = function.__code__
    scanning.require_no_effect(code)
    cells = dict(zip(code.co_freevars, function.__closure__ or (), strict=True))
    if current().merges:
        code = merging.merged(function)
    closure = tuple(_cell(cells[name]) for name in code.co_freevars)
    defaults = tuple(map(stand_in, function.__defaults__ or ()))
    clone = types.FunctionType(code, Scope(function.__globals__), None, defaults, closure)
    clone.__kwdefaults__ = {k: stand_in(v) for k, v in (function.__kwdefaults__ or {}).items()}
    return clone


def _cell(cell: types.CellType) -> types.CellType:
    try:
        contents = cell.cell_contents
    except ValueError:  # The name has no value yet.
        return types.CellType()
    return types.CellType(stand_in(contents))
