"""Reads from a function's code what no stand-in could prevent."""

import dis
import types
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from subgrad._trace.recording import Untraceable

#: Attributes that reach past the stand-ins, or write a file.
_FORBIDDEN = {
    "__globals__", "__builtins__", "__closure__", "__class__", "__dict__", "__subclasses__",
    "__self__", "__setattr__", "tofile", "dump", "gi_frame", "f_back",
}  # fmt: skip
#: Methods that change a container or an array.
CHANGING = {
    "append", "extend", "insert", "pop", "remove", "clear", "sort", "reverse", "update", "add",
    "setdefault", "popitem", "discard", "fill", "send", "next",
}  # fmt: skip
_SUSPECT = {"STORE_GLOBAL", "DELETE_GLOBAL", "STORE_DEREF", "DELETE_DEREF", "PUSH_EXC_INFO"}
_SUSPECT_CODES = {dis.opmap[name] for name in _SUSPECT}
_HEAP_TYPE, _IMMUTABLE_TYPE = 1 << 9, 1 << 8


def _nested(
    code: types.CodeType, outer: frozenset[str]
) -> Iterator[tuple[types.CodeType, frozenset[str]]]:
    """The code and all within it, each with those of its names that belong to the caller."""
    yield code, outer
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from _nested(inner, outer & set(inner.co_freevars))


def require_no_effect(code: types.CodeType) -> None:
    if (found := _effect(code)) is not None:
        raise Untraceable(found[0], code.co_filename, found[1])


@lru_cache(maxsize=256)
def _effect(whole: types.CodeType) -> tuple[str, int | None] | None:
    for code, outer in _nested(whole, frozenset(whole.co_freevars)):
        if _SUSPECT_CODES.isdisjoint(code.co_code[::2]) and _FORBIDDEN.isdisjoint(code.co_names):
            continue
        steps = list(dis.get_instructions(code))
        for step, following in zip(steps, [*steps[1:], steps[-1]], strict=True):
            kind, _, scope = step.opname.partition("_")
            line = (step.positions and step.positions.lineno) or (
                following.positions and following.positions.lineno
            )
            if kind in ("STORE", "DELETE") and (
                scope == "GLOBAL" or (scope == "DEREF" and step.argval in outer)
            ):
                return f"changes the outer variable {step.argval}", line or code.co_firstlineno
            if step.opname == "PUSH_EXC_INFO" and following.opname != "WITH_EXCEPT_START":
                # A symbol raises nothing where a number would.
                return "catches exceptions", line or code.co_firstlineno
            if step.opcode in dis.hasname and step.argval in _FORBIDDEN:
                return f"uses {step.argval}", line or code.co_firstlineno
    return None


@lru_cache(maxsize=256)
def changes_nothing(whole: types.CodeType) -> bool:
    """Whether the code leaves its arguments as they are, as far as its own text shows."""
    return all(
        CHANGING.isdisjoint(code.co_names)
        and not any(
            step.opname in ("STORE_SUBSCR", "STORE_SLICE") for step in dis.get_instructions(code)
        )
        for code, _ in _nested(whole, frozenset())
    )


def is_plain(obj: Any) -> bool:
    """Whether an object, or a class, keeps all its state in attributes that are read as usual."""
    kind = obj if isinstance(obj, type) else type(obj)
    if kind is types.SimpleNamespace:
        return True
    bases = kind.__mro__[: -2 if hasattr(kind, "_fields") and issubclass(kind, tuple) else -1]
    return all(
        base.__flags__ & _HEAP_TYPE
        and not base.__flags__ & _IMMUTABLE_TYPE
        and not {"__getattr__", "__getattribute__"} & vars(base).keys()
        for base in bases
    )


def outline(whole: types.CodeType) -> list[Any]:
    """The operations and names of some code, without what depends on where it was compiled."""
    kept = ("BINARY", "COMPARE", "CONTAINS", "UNARY", "STORE", "LOAD")
    return [
        (step.opname.partition("_")[0], repr(step.argval))
        for code, _ in _nested(whole, frozenset())
        for step in dis.get_instructions(code)
        if step.opname.startswith(kept) and not isinstance(step.argval, types.CodeType)
    ]
