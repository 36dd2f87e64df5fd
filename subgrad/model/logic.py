"""Constraints that are no inequalities: how many variables are nonzero, and which differ."""

import operator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from subgrad._base.versioned import Versioned


class Cardinality(Versioned):
    """A constraint: at most ``k`` of the variables are nonzero.

    Parameters
    ----------
    k : int
    variables : array_like or slice, optional
        Their indices, or a mask. The default is all.

    Examples
    --------
    >>> import subgrad
    >>> fit = subgrad.Norm([[1, 0, 0], [0, 1, 0], [0, 0, 1]], [1, -3, 2])
    >>> subgrad.minimize(fit, constraints=subgrad.Cardinality(2)).x
    array([ 0, -3,  2])
    """

    def __init__(self, k: int, variables: ArrayLike | slice | None = None) -> None:
        self.k, self.variables = count(k), _selection(variables)

    def __repr__(self) -> str:
        return f"Cardinality({self.k}, {self.variables!r})"


class AllDifferent(Versioned):
    """A constraint: the variables, which are integers or have ``values``, all differ.

    With n variables in 0..n - 1 that is a permutation.

    Parameters
    ----------
    variables : array_like or slice, optional
        Their indices, or a mask. The default is all.

    Examples
    --------
    >>> import subgrad
    >>> cost = lambda x: x @ [3, 1, 2]
    >>> subgrad.minimize(cost, bounds=[(0, 2)] * 3, constraints=subgrad.AllDifferent()).x
    array([0, 2, 1])
    """

    def __init__(self, variables: ArrayLike | slice | None = None) -> None:
        self.variables = _selection(variables)

    def __repr__(self) -> str:
        return f"AllDifferent({self.variables!r})"


class Count(NamedTuple):
    """At most k of these variables are nonzero. With a negative k no point is feasible."""

    k: int
    variables: np.ndarray


def count(k: Any) -> int:
    try:
        whole = operator.index(k)
    except TypeError:
        raise TypeError(f"k must be an integer, but is {k!r}") from None
    if whole < 0:
        raise ValueError(f"k must not be negative, but is {k}")
    return whole


def split_logic(
    constraints: list[Any], discrete: np.ndarray
) -> tuple[tuple[Count, ...], tuple[np.ndarray, ...]]:
    """The counts among the constraints, and the sets of variables that differ."""
    counts, distinct = [], []
    for index, item in enumerate(constraints):
        if not isinstance(item, Cardinality | AllDifferent):
            continue
        name = f"constraints[{index}].variables"
        chosen = _indices(item.variables, len(discrete), name)
        if isinstance(item, Cardinality):
            counts += [Count(item.k, chosen)] * (item.k < len(chosen))
        elif not discrete[chosen].all():
            raise ValueError(f"{name} has the continuous variable {chosen[~discrete[chosen]][0]}")
        else:
            distinct += [chosen] * (len(chosen) > 1)
    return tuple(counts), tuple(distinct)


def _selection(variables: Any) -> np.ndarray | slice | None:
    if variables is None or isinstance(variables, slice):
        return variables
    try:
        chosen = np.array(list(variables))
    except (TypeError, ValueError):
        chosen = np.empty((1, 1))
    if chosen.ndim != 1 or (len(chosen) and chosen.dtype.kind not in "iub"):
        raise TypeError(f"variables must be a list of indices or a mask, but is {variables!r}")
    return chosen if len(chosen) else chosen.astype(int)


def _indices(variables: np.ndarray | slice | None, n: int, name: str) -> np.ndarray:
    try:
        chosen = np.sort(
            np.arange(n, dtype=np.int32)[slice(None) if variables is None else variables]
        )
    except IndexError as error:
        raise ValueError(f"{name} does not fit {n} variables: {error}") from None
    if (repeated := chosen[1:][np.diff(chosen) == 0]).size:
        raise ValueError(f"{name} names variable {repeated[0]} twice")
    return chosen
