"""The one validated form that every entry point builds and every solver reads."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, cast

import numpy as np
from scipy import LowLevelCallable
from scipy.optimize import LinearConstraint

from subgrad._base import arrays, tolerances
from subgrad._base.arrays import Flags, Floats
from subgrad._base.versioned import Versioned
from subgrad._expr.formulas import Formulas
from subgrad.model import constraints as parse
from subgrad.model.catalogue import Catalogue, Lists, nearest, parse_values, within
from subgrad.model.constraints import LinearRows, NonlinearRows
from subgrad.model.disjunctions import Disjunctions
from subgrad.model.function import Function
from subgrad.model.logic import Count, split_logic
from subgrad.model.objectives import Objective


@dataclass(eq=False, repr=False)
class Problem(Versioned):
    """A problem from `read`, to be passed to `solve`.

    Attributes
    ----------
    objective : callable
    sense : {"min", "max"}
    n : int
        The number of variables.
    format : str or None
        The file format that was assumed.

    The constructor and all other attributes are private.
    """

    objective: Objective
    #: Bounds; those of integer variables are whole numbers or infinite.
    lower: Floats
    upper: Floats
    integer: Flags
    sense: str = "min"
    rows: LinearRows | None = None
    nonlinear: tuple[NonlinearRows, ...] = ()
    x0: Floats | None = None
    format: str | None = None
    #: The file's name for each entry of x, where it has any.
    names: tuple[str, ...] = ()
    #: At most so many of these variables are nonzero; and all of these differ.
    counts: tuple[Count, ...] = ()
    distinct: tuple[np.ndarray, ...] = ()
    #: The user's ``values``, of variables that count as continuous. Only the tree takes them.
    #: `in_integers` puts indices in their place, and keeps
    #: the ``catalogue`` that maps those back and the ``plain`` problem that had the lists.
    lists: Lists | None = None
    catalogue: Catalogue | None = None
    plain: "Problem | None" = None
    #: What a file states besides its rows. `with_disjunctions` writes rows for it.
    disjunctions: Disjunctions | None = None
    #: The formulas behind the problem. `dataclasses.replace` leaves them out, as they would no
    #: longer describe it.
    formulas: Formulas | None = field(default=None, init=False)
    #: Of analysed formulas: why they are not known to be convex. None if they are, or are assumed
    #: to be.
    obstacle: str | None = field(default=None, init=False)

    @property
    def n(self) -> int:
        return len(self.lower)

    @property
    def sign(self) -> float:
        """Solvers minimise ``sign`` times the objective."""
        return 1.0 if self.sense == "min" else -1.0

    @property
    def pure(self) -> bool:
        """Whether all variables are integer."""
        return 0 not in self.integer.tobytes()

    @property
    def discrete(self) -> Flags:
        """Which variables are integers or have lists."""
        if self.lists is None:
            return self.integer
        return self.integer | [values is not None for values in self.lists]

    @property
    def whole(self) -> bool:
        """Whether the user's variables take whole values only."""
        return self.pure and (self.catalogue is None or self.catalogue.whole)

    @property
    def logical(self) -> bool:
        """Whether there are counts, distinct variables or lists, which most solvers do not take."""
        return bool(self.counts or self.distinct or self.lists)

    @property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.upper - self.lower).all())

    @property
    def python(self) -> bool:
        """Whether evaluating the problem needs the GIL."""
        return self.objective._python or any(rows.python for rows in self.nonlinear)

    @property
    def trusted(self) -> bool:
        """Whether the convexity of some function is assumed rather than established."""
        if self.formulas is not None and self.formulas.assume_convex:
            return True
        return self.objective._trusted or any(rows.convex is None for rows in self.nonlinear)

    def log_points(self, lower: Floats, upper: Floats) -> float:
        """log2 of the lattice points in a box, of which distinct variables leave fewer."""
        sizes = upper - lower + 1
        for own in self.distinct[:1]:
            span = upper[own].max() - lower[own].min() + 1
            sizes[own] = np.clip(span - np.arange(len(own)), 1, sizes[own])
        return float(np.log2(sizes).sum())

    def start(self) -> Floats:
        """``x0``, or the origin, moved into the bounds."""
        return np.clip(np.zeros(self.n) if self.x0 is None else self.x0, self.lower, self.upper)

    def to_user(self, value: float) -> float:
        """A value of the minimised oracle, or a bound on it, in the user's sense and units."""
        value = value * self.sign + 0.0
        if self.objective._squared and value != -np.inf:
            return max(value, 0.0) ** 0.5
        return value

    def from_user(self, value: float) -> float:
        """The inverse of `to_user`, up to rounding."""
        return self.sign * (value * abs(value) if self.objective._squared else value) + 0.0

    def point_to_user(self, x: Floats) -> np.ndarray:
        x = x if self.catalogue is None else self.catalogue.coding(x)
        return (self.plain or self).objective._shown(x.astype(np.int64) if self.whole else x + 0.0)

    def __repr__(self) -> str:
        kind = type(self.objective).__name__
        return f"<Problem: {self.sense} {kind} of {self.n} variables>"


def build_problem(
    fun: Any,
    x0: Any = None,
    *,
    sense: str = "min",
    args: Any = (),
    jac: Any = None,
    hess: Any = None,
    bounds: Any = None,
    integrality: Any = 1,
    constraints: Any = (),
    curvature: Any = 0.0,
    values: Any = None,
    on_lattice: bool = False,
) -> Problem:
    """Validates the arguments of `minimize`. ``on_lattice`` forbids a fractional call meanwhile."""
    if not (callable(fun) or isinstance(fun, LowLevelCallable)):
        raise TypeError(f"fun must be callable, but is {type(fun).__name__}")
    plain = type(integrality) is int and (
        bounds is None or (type(bounds) is tuple and {*map(type, bounds)} <= {int, float})
    )
    lower, upper, each = (_plain_sides if plain else parse.bound_arrays)(bounds)
    constraints = parse.as_list(constraints)
    lists, listed = (None, False) if values is None else parse_values(values)
    start = None if x0 is None else arrays.vector(x0, "x0")
    curvature = arrays.scalar(curvature, "curvature", infinite=True)
    if curvature == np.inf:
        raise ValueError("curvature must be finite or -inf")

    if isinstance(fun, Objective):
        if not (isinstance(args, tuple) and not args):
            raise ValueError(f"args does not apply to a {type(fun).__name__}")
        objective = fun
    else:
        given = len(lower) if each else len(lists) if lists and listed else None
        size = _size(start, given, integrality, constraints)
        objective = Function(fun, size, args=args, jac=jac, hess=hess, curvature=curvature)
    n = objective._size
    if start is not None and len(start) != n:
        raise ValueError(f"x0 must have {n} entries, but has {len(start)}")
    if plain and n <= _REMEMBERED:
        parts = _plain_domain(bounds, integrality, n)
    else:
        parts = _domain(lower, upper, integrality, n)
    low, high, integer, lower, upper = [part.copy() for part in parts]
    problem = Problem(objective, low, high, integer, sense, x0=start)
    if lists is not None:
        if listed and len(lists) != n:
            raise ValueError(f"values must have {n} entries, but has {len(lists)}")
        _set_lists(problem, lists if listed else lists * n, lower, upper)
    if constraints:
        problem.counts, problem.distinct = split_logic(constraints, problem.discrete)
        inside = np.clip(np.zeros(n) if start is None else start, lower, upper)
        if on_lattice:
            inside = np.clip(np.where(problem.integer, np.rint(inside), inside), low, high)
        if problem.lists is not None:
            inside = nearest(within(problem.lists, lower, upper), inside)
        if on_lattice and problem.discrete.all():
            whole = all(v is None or (v % 1 == 0).all() for v in problem.lists or ())
            inside = inside.astype(np.int64) if whole else inside
        problem.rows, problem.nonlinear = parse.split_constraints(
            constraints, inside, (lower, upper)
        )
    return problem


def _set_lists(problem: Problem, lists: Lists, lower: Floats, upper: Floats) -> None:
    """Variables with lists count as continuous ones between their least and greatest values."""
    problem.lists = lists
    ends = {j: (v[0], v[-1]) for j, v in enumerate(within(lists, lower, upper)) if v is not None}
    listed = list(ends)
    problem.lower[listed], problem.upper[listed] = np.reshape([*ends.values()], (-1, 2)).T
    problem.integer[listed] = False


def _domain(lower: Floats, upper: Floats, integrality: Any, n: int) -> tuple[np.ndarray, ...]:
    """The rounded bounds, the mask of integer variables, and the bounds as given."""
    if len(lower) != n:
        if len(lower) != 1:
            raise ValueError(f"bounds must have {n} pairs, but has {len(lower)}")
        lower, upper = np.full(n, lower[0]), np.full(n, upper[0])
    if (lower > upper).any():
        j = int(np.argmax(lower > upper))
        raise ValueError(f"bounds: variable {j} has lower bound {lower[j]} above upper {upper[j]}")

    integer = parse.integer_mask(integrality, n)
    return *round_bounds(lower, upper, integer), integer, lower, upper


# Validating one pair of bounds takes a good part of a tiny solve, and loops repeat it.
_REMEMBERED = 100
_plain_sides = lru_cache(maxsize=32)(parse.bound_arrays)


@lru_cache(maxsize=32)
def _plain_domain(bounds: Any, integrality: int, n: int) -> tuple[np.ndarray, ...]:
    return _domain(*_plain_sides(bounds)[:2], integrality, n)


def round_bounds(lower: Floats, upper: Floats, integer: Flags) -> tuple[Floats, Floats]:
    """The bounds, with those of integer variables moved in to whole numbers.

    A bound that misses a whole number by rounding alone, like 0.3 / 0.1, keeps it. From 1e20
    on a bound means infinity, as in most solvers.
    """
    near = tolerances.VALUE
    low = np.ceil(lower - near * np.minimum(np.abs(lower), 1e12)) + 0.0
    high = np.floor(upper + near * np.minimum(np.abs(upper), 1e12)) + 0.0
    if not integer.all():
        low, high = np.where(integer, low, lower), np.where(integer, high, upper)
    low[low <= -1e20] = -np.inf
    high[high >= 1e20] = np.inf
    return low, high


def _size(start: Floats | None, pairs: int | None, integrality: Any, constraints: list[Any]) -> int:
    if start is not None:
        return len(start)
    if pairs is not None:
        return pairs
    for item in constraints:
        if isinstance(item, LinearConstraint):
            return int(cast(Any, item.A).shape[1])
    if np.ndim(integrality) > 0:
        return int(np.size(integrality))
    raise ValueError("x0 is needed, because nothing else gives the number of variables")
