"""Selections by a mask that depends on the variables. Their length is unknown."""

from functools import partialmethod, reduce
from typing import Any

import numpy as np

from subgrad._trace.recording import Untraceable
from subgrad._trace.symbols import (
    Arithmetic,
    Array,
    StandIn,
    as_array,
    call,
    is_symbolic,
    name_of,
    real,
    replaces,
)


class Masked(Arithmetic):
    """``array[mask]`` for a mask of symbols. Its length is unknown, so it can only be reduced."""

    __slots__ = ("_array", "_mask")

    def __init__(self, array: Array, mask: Array) -> None:
        if mask.shape != array.shape[: mask.ndim]:
            raise IndexError("the mask does not have the array's shape")
        self._array, self._mask = array, mask

    def _is_symbolic(self) -> bool:
        return True

    def whole_under(self, mask: Array) -> Array:
        """All entries, of which the same ``mask`` picks these."""
        first, second = mask.operand(), self._mask.operand()
        if getattr(first, "node", None) != getattr(second, "node", 0.5):
            raise Untraceable("combines selections by different masks of variables")
        return self._array

    @staticmethod
    def mapped(function: Any, args: tuple[Any, ...]) -> "Masked":
        if not isinstance(function, np.ufunc) or function.signature:
            raise Untraceable(f"calls {name_of(function)} on a selection by a mask of variables")
        first = next(a for a in args if isinstance(a, Masked))
        others = [a for a in args if not isinstance(a, Masked)]
        if any(as_array(a).ndim >= first._array.ndim - first._mask.ndim + 1 for a in others):
            raise Untraceable("combines a selection by a mask of variables with an array")
        whole = (a.whole_under(first._mask) if isinstance(a, Masked) else a for a in args)
        return type(first)(call(function, *whole), first._mask)

    def filled(self, other: Any) -> Any:
        """All entries, with ``other`` for those that are left out."""
        mask = self._mask[(..., *[None] * (self._array.ndim - self._mask.ndim))]
        return call(np.where, mask, self._array, other)

    def length(self) -> Any:
        return self._mask.sum()

    @property
    def size(self) -> Any:
        return self._mask.sum() * (self._array.size // self._mask.size)

    def _method(self, function: Any, *args: Any, **options: Any) -> Any:
        return call(function, self, *args, **options)

    sum = partialmethod(_method, np.sum)
    mean = partialmethod(_method, np.mean)
    prod = partialmethod(_method, np.prod)
    any = partialmethod(_method, np.any)
    all = partialmethod(_method, np.all)
    max = partialmethod(_method, np.max)
    min = partialmethod(_method, np.min)

    def __getattr__(self, name: str) -> Any:
        raise Untraceable(f"uses {name} of a selection by a mask of variables")

    def __bool__(self) -> bool:
        raise Untraceable("tests a selection by a mask of variables")


class MaskedBlock(Masked):
    """What a `Mesh` selects. It keeps its axes, so it has no single length."""

    __slots__ = ()

    def length(self) -> Any:
        raise Untraceable("needs the length of a block that masks of variables select")


class Mesh(StandIn):
    """``numpy.ix_`` of masks, or of the places where they hold."""

    __slots__ = ("_axes",)

    def __init__(self, axes: list[Masked]) -> None:
        self._axes = axes

    def _is_symbolic(self) -> bool:
        return True

    def block(self, table: Array) -> MaskedBlock:
        masks = call(np.meshgrid, *(a._mask for a in self._axes), indexing="ij")
        places = np.ix_(*(real(a._array) for a in self._axes))
        return MaskedBlock(table[places], reduce(lambda a, b: a & b, masks))


@replaces(np.flatnonzero)
def places(a: Any) -> Masked:
    mask = as_array(a, bool).ravel()
    return Masked(call(np.arange, mask.size), mask)


@replaces(np.nonzero)
def _places_by_axis(a: Any) -> tuple[Masked, ...]:
    mask = as_array(a, bool)
    return tuple(Masked(axis.ravel(), mask.ravel()) for axis in call(np.indices, mask.shape))


@replaces(np.ix_)
def _open_mesh(*axes: Any) -> Any:
    found = [a if isinstance(a, Masked) or as_array(a).dtype != bool else places(a) for a in axes]
    if all(isinstance(a, Masked) for a in found):
        return Mesh(found)
    shapes = 1 - 2 * np.eye(len(axes), dtype=int)
    return tuple(as_array(a).reshape(to) for a, to in zip(found, shapes.tolist(), strict=True))


def selection(table: Array, keys: tuple[Any, ...]) -> Masked | None:
    """``table[keys]``, if they are a mesh or the places where one mask holds."""
    first = keys[0]
    if len(keys) == 1 and isinstance(first, Mesh):
        return first.block(table)
    if not all(type(k) is Masked and not is_symbolic(k._array) for k in keys):
        return None
    if any(k._array.dtype.kind != "i" or k._array.shape != k._mask.shape for k in keys):
        raise Untraceable("indexes with a selection that is no list of places")
    return Masked(table[tuple(k.whole_under(first._mask) for k in keys)], first._mask)
