"""Bounds, integrality and constraints in SciPy's forms, validated into arrays."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from subgrad._base import arrays
from subgrad._base.arrays import Flags, Floats
from subgrad._expr.intervals import Intervals
from subgrad._oracle.callables import DifferenceOracle, PythonOracle
from subgrad._oracle.hints import explained
from subgrad._oracle.oracle import Oracle
from subgrad.model.function import derivative, overflows
from subgrad.model.logic import AllDifferent, Cardinality

Logic = Cardinality | AllDifferent


@dataclass(frozen=True)
class LinearRows:
    """``lower <= A x <= upper``."""

    A: sparse.csr_array
    lower: Floats
    upper: Floats


class NonlinearRows:
    """``lower <= c(x) <= upper``, for a vector function c."""

    lower: Floats
    upper: Floats
    #: A limit on the scale of each row, in which its violations are measured.
    scale: Floats
    #: Rows established as convex and as concave (an affine row is both). None where that is
    #: taken on trust, and has to be probed.
    convex: Flags | None = None
    concave: Flags | None = None
    #: The nonzero pattern of the Jacobian, where it is known.
    pattern: sparse.csr_array | None = None
    #: Whether evaluating needs the GIL, and whether the Jacobian is by finite differences.
    python = False
    differences = False
    #: Whether the oracle may fall on the other side of a jump than the function that was traced.
    blurred = False

    def oracle(self, lower: Floats, upper: Floats) -> Oracle:
        """A new oracle for c, for one thread."""
        raise NotImplementedError

    def intervals(self, integer: Flags) -> Intervals | None:
        """What narrows a box by these rows, for one thread, if anything should."""
        return None

    def may_hold(self, x: Floats) -> bool:
        """Whether each row holds at x, or has no value there only because of an overflow."""
        raise NotImplementedError

    def arrays(self) -> tuple[Any, ...]:
        """The numbers that identify the rows in a checkpoint and among ranks."""
        return self.lower, self.upper


class CallableRows(NonlinearRows):
    """Rows given by a Python function, which is called at ``start`` to learn their number."""

    python = True

    def __init__(
        self,
        fun: Callable[..., Any],
        jac: Any,
        args: tuple[Any, ...],
        sides: tuple[Any, Any],
        name: str,
        start: Floats,
        box: tuple[Floats, Floats],
    ) -> None:
        if not callable(fun):
            raise TypeError(f"{name}.fun must be callable, but is {fun!r}")
        self.fun, self.args, self.name = fun, args, f"{name}.fun"
        self.jac = derivative(jac, f"{name}.jac")
        self.differences = self.jac is None
        with np.errstate(all="ignore"):
            first = explained(fun, start.copy(), args)
            count = np.size(first[0] if self.jac is True else first)
            self.lower = arrays.broadcast(sides[0], f"{name}.lb", count)
            self.upper = arrays.broadcast(sides[1], f"{name}.ub", count)
            if not self.differences and start.dtype == float:
                # A Jacobian of the wrong shape is refused now, and not in the middle of a solve.
                self.oracle(*box).linearize(start)
        self.scale = np.ones(count)

    def may_hold(self, x: Floats) -> bool:
        values = self.oracle(x, x).values(x)
        broken = (values < self.lower) | (values > self.upper) | np.isnan(values)
        if (broken & np.isfinite(values)).any():
            return False
        return not broken.any() or overflows(self.fun, x, self.args)

    def oracle(self, lower: Floats, upper: Floats) -> Oracle:
        count = len(self.lower)
        oracle = PythonOracle(
            self.fun, self.jac, None, self.args, len(lower), count, 1.0, self.name
        )
        return DifferenceOracle(oracle, lower, upper) if self.differences else oracle


def bound_arrays(bounds: Any) -> tuple[Floats, Floats, bool]:
    """The lower and upper bounds as given, and whether there is a pair for each variable."""
    if bounds is None:
        return np.array([-np.inf]), np.array([np.inf]), False
    if isinstance(bounds, Bounds):
        lower = arrays.vector(bounds.lb, "bounds.lb", infinite=True)
        upper = arrays.vector(bounds.ub, "bounds.ub", infinite=True)
        return lower, upper, len(lower) != 1
    if sparse.issparse(bounds):
        bounds = arrays.floats(bounds, "bounds", infinite=True)
    try:
        table = np.array(bounds if hasattr(bounds, "__len__") else list(bounds), dtype=object)
    except (TypeError, ValueError):
        table = np.empty((1, 1))
    if table.shape == (0,):
        table = table.reshape(0, 2)
    if table.ndim not in (1, 2) or table.shape[-1] != 2:
        raise ValueError(
            "bounds must be None, one (lo, hi) pair, a pair for each variable, or a "
            f"scipy.optimize.Bounds, but has shape {table.shape}"
        )
    pairs = table.reshape(-1, 2).tolist()
    filled = [(-np.inf if lo is None else lo, np.inf if hi is None else hi) for lo, hi in pairs]
    both = arrays.floats(filled, "bounds", infinite=True).reshape(-1, 2)
    return both[:, 0].copy(), both[:, 1].copy(), table.ndim == 2


def integer_mask(integrality: Any, size: int) -> Flags:
    if type(integrality) is int and integrality in (0, 1):
        return np.full(size, bool(integrality))
    if integrality is None:
        raise ValueError("integrality must be 1 (integer) or 0 (continuous), but is None")
    kinds = arrays.broadcast(integrality, "integrality", size)
    if not ((kinds == 0) | (kinds == 1)).all():
        raise ValueError(
            "integrality must be 1 (integer) or 0 (continuous); semi-continuous and "
            "semi-integer variables are not supported"
        )
    return kinds == 1


def as_list(constraints: Any) -> list[Any]:
    if constraints is None:
        return []
    if isinstance(constraints, LinearConstraint | NonlinearConstraint | Mapping | Logic):
        return [constraints]
    try:
        return list(constraints)
    except TypeError:
        raise TypeError(
            f"constraints must be one constraint or a list, but is {type(constraints).__name__}"
        ) from None


def split_constraints(
    constraints: list[Any], start: Floats, box: tuple[Floats, Floats]
) -> tuple[LinearRows | None, tuple[NonlinearRows, ...]]:
    """All linear rows as one block, and the nonlinear blocks."""
    linear: list[LinearRows] = []
    nonlinear: list[NonlinearRows] = []
    for index, item in enumerate(constraints):
        name = f"constraints[{index}]"
        if isinstance(item, LinearConstraint):
            linear.append(linear_rows(item, name, len(start)))
        elif isinstance(item, NonlinearConstraint):
            sides = (item.lb, item.ub)
            nonlinear.append(CallableRows(item.fun, item.jac, (), sides, name, start, box))
        elif isinstance(item, Mapping):
            nonlinear.append(CallableRows(*_from_dict(item, name), name, start, box))
        elif not isinstance(item, Logic):
            raise TypeError(
                f"{name} must be a LinearConstraint, a NonlinearConstraint, a dict, a Cardinality "
                "or an AllDifferent, "
                f"but is {type(item).__name__}"
            )
    return stack_rows(linear), tuple(rows for rows in nonlinear if len(rows.lower))


def stack_rows(blocks: list[LinearRows]) -> LinearRows | None:
    blocks = [rows for rows in blocks if len(rows.lower)]
    if len(blocks) < 2:
        return blocks[0] if blocks else None
    return LinearRows(
        sparse.csr_array(sparse.vstack([rows.A for rows in blocks], format="csr")),
        np.concatenate([rows.lower for rows in blocks]),
        np.concatenate([rows.upper for rows in blocks]),
    )


def widened(rows: LinearRows, n: int) -> LinearRows:
    """The same rows in n variables, of which they leave out the last ones."""
    A = sparse.csr_array((rows.A.data, rows.A.indices, rows.A.indptr), shape=(len(rows.lower), n))
    return LinearRows(A, rows.lower, rows.upper)


def linear_rows(item: Any, name: str, size: int) -> LinearRows:
    if sparse.issparse(item.A):
        A = sparse.csr_array(cast(Any, item.A), copy=True)
        A.data = arrays.floats(A.data, f"{name}.A.data")
        A.sum_duplicates()
        A.eliminate_zeros()
    else:
        A = sparse.csr_array(arrays.matrix(item.A, f"{name}.A"))
    if A.shape[1] != size:
        raise ValueError(f"{name}.A must have {size} columns, but has {A.shape[1]}")
    lower = arrays.broadcast(item.lb, f"{name}.lb", A.shape[0])
    return LinearRows(A, lower, arrays.broadcast(item.ub, f"{name}.ub", A.shape[0]))


def _from_dict(item: Mapping[str, Any], name: str) -> tuple[Any, Any, Any, Any]:
    """The function, its Jacobian, their further arguments, and the sides."""
    unknown = set(item) - {"type", "fun", "jac", "args"}
    if unknown:
        raise ValueError(f"{name} has the unknown key {sorted(map(str, unknown))[0]!r}")
    kind = str(item.get("type")).lower()
    if kind not in ("eq", "ineq") or "fun" not in item:
        raise ValueError(f"{name} needs 'fun', and a 'type' of 'eq' or 'ineq'")
    sides = (0.0, 0.0 if kind == "eq" else np.inf)
    args = item.get("args", ())
    if not np.iterable(args):
        raise TypeError(f"{name}['args'] must be a tuple, but is {args!r}")
    return item["fun"], item.get("jac"), tuple(args), sides
