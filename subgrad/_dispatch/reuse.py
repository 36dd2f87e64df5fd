"""A problem that is changed and solved again."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from subgrad._base import arrays
from subgrad._base.arrays import Floats
from subgrad._dispatch.driver import drive
from subgrad._dispatch.routes import dispatch
from subgrad._run.run import Run
from subgrad._solvers.tree import quadratic
from subgrad.model.catalogue import nearest, within
from subgrad.model.constraints import (
    LinearRows,
    NonlinearRows,
    as_list,
    split_constraints,
    stack_rows,
)
from subgrad.model.function import Function
from subgrad.model.logic import Count, split_logic
from subgrad.model.objectives import MaxAffine, Norm, Objective, Quadratic
from subgrad.model.options import parse_options
from subgrad.model.problem import Problem, build_problem
from subgrad.model.result import Result, Status

#: Entries of the cache that hold under any change, or that their method checks before use.
_LASTING = ("lattice", "tree", "quadratic")


@dataclass(eq=False, repr=False)
class _Group:
    """The constraints of one call. It is the handle that the user gets."""

    rows: LinearRows | None
    nonlinear: tuple[NonlinearRows, ...]
    counts: tuple[Count, ...]
    distinct: tuple[np.ndarray, ...]


class Solver:
    """Minimises one problem again and again as it changes, keeping the work that stays valid.

    The arguments are those of `minimize`, and are copied. The options are the defaults of
    `solve`. A change that is refused leaves the solver as it was. One that is made during a solve,
    from its callback, holds from the next solve on. Separate solvers may be used in separate
    threads.

    Examples
    --------
    >>> import subgrad
    >>> solver = subgrad.Solver(subgrad.Norm([[17, 12], [7, 5]], [5.4, 1.7]))
    >>> solver.solve().x
    array([ 1, -1])
    >>> solver.set_target([29.1, 11.8])
    >>> solver.solve().x
    array([1, 1])
    """

    def __init__(
        self,
        fun: Any,
        x0: ArrayLike | None = None,
        *,
        args: Any = (),
        jac: Any = None,
        hess: Any = None,
        bounds: Any = None,
        integrality: ArrayLike = 1,
        constraints: Any = (),
        curvature: float = 0.0,
        values: Any = None,
        **options: Any,
    ) -> None:
        parse_options(options)
        self._options = options
        self._problem = build_problem(
            copy.deepcopy(fun) if isinstance(fun, Objective) else fun, x0, args=args, jac=jac,
            hess=hess, bounds=bounds, integrality=integrality, constraints=constraints,
            curvature=curvature, values=values, on_lattice=options.get("method") == "blackbox",
        )  # fmt: skip
        stated = self._problem
        self._groups = [_Group(stated.rows, stated.nonlinear, stated.counts, stated.distinct)]
        self._start = stated.x0
        #: The objective without the linear term, where that is not part of it.
        self._plain = self._problem.objective
        self._linear: Floats | None = None
        self._cache: dict[str, Any] = {}
        self._points: list[Floats] = []
        #: A lower bound that the changes since it was proved can only have raised.
        self._bound = -math.inf
        self._assumptions: tuple[str, ...] = ()
        self._method = "tree"

    def __getstate__(self) -> dict[str, Any]:
        """A copy or a pickle does without the work that was kept."""
        return vars(self) | {"_cache": {}}

    def solve(self, x0: ArrayLike | None = None, **options: Any) -> Result:
        """Solves the problem as it now stands. ``x0`` and the options apply to this solve alone.

        A feasible ``x0`` is returned or bettered, however soon a limit comes. Where only its
        continuous variables are off, its integers are still tried early.
        """
        standing, options = self._problem, self._options | options

        def build() -> Problem:
            start = self._start if x0 is None else arrays.vector(x0, "x0", standing.n)
            return _changed(standing, x0=start)

        result = drive(build, options, self._cache, self._resume)
        self._method = result.method
        # What a callable computes may depend on data that the solver does not see change.
        known = not (isinstance(standing.objective, Function) or standing.nonlinear)
        known &= options.get("lazy") is None
        # The callback may have changed the problem, and the bound is then that of another one.
        if known and self._problem is standing and result.status != Status.UNPROVEN:
            self._bound, self._assumptions = standing.from_user(result.bound), result.assumptions
        if result.solutions:
            self._points = [x.astype(float) for x, _ in result.solutions]
            self._start = self._points[0]
        return result

    def set_linear(self, c: ArrayLike) -> None:
        """Replaces the ``c`` of a `Quadratic`, or the term c'x that is added to another objective.

        It applies to a `Quadratic`, a `MaxAffine` and a Python function.
        """
        linear = arrays.vector(c, "c", self._problem.n)
        self._change(narrows=False, objective=_with_linear(self._plain, linear))
        self._linear = linear

    def set_target(self, b: ArrayLike) -> None:
        """Replaces the ``b`` of a `Norm`."""
        norm = copy.copy(self._problem.objective)
        if not isinstance(norm, Norm):
            raise TypeError(f"only a Norm has a target, but the objective is a {_kind(norm)}")
        norm.b = arrays.vector(b, "b", len(norm.A))
        self._change(narrows=False, objective=norm)

    def set_bounds(self, bounds: Any) -> None:
        """Replaces the bounds, given as for `minimize`."""
        old = self._problem
        new = build_problem(old.objective, bounds=bounds, integrality=old.integer, values=old.lists)
        inside = _inside(new.lower, new.upper, old.lower, old.upper)
        self._change(narrows=inside, lower=new.lower, upper=new.upper)

    def add_planes(self, A: Any, b: ArrayLike) -> None:
        """Adds the planes ``Ax + b`` to a `MaxAffine`."""
        old = self._plain
        if not isinstance(old, MaxAffine):
            raise TypeError(f"only a MaxAffine has planes, but the objective is a {_kind(old)}")
        new = MaxAffine(A, b)
        if new._size != old._size:
            raise ValueError(f"A must have {old._size} columns, but has {new._size}")
        self._plain = MaxAffine(np.vstack([old.A, new.A]), np.append(old.b, new.b))
        joined = self._plain if self._linear is None else _with_linear(self._plain, self._linear)
        self._change(narrows=True, objective=joined)

    def add_constraints(self, constraints: Any) -> object:
        """Adds constraints, given as for `minimize`.

        Returns a handle for `set_sides` and `remove_constraints`.
        """
        old = _changed(self._problem, x0=self._start)
        added, box = as_list(constraints), (old.lower, old.upper)
        start = old.start() if old.lists is None else nearest(within(old.lists, *box), old.start())
        group = _Group(*split_constraints(added, start, box), *split_logic(added, old.discrete))
        self._regroup([*self._groups, group], narrows=True)
        return group

    def set_sides(self, handle: object, lb: ArrayLike | None, ub: ArrayLike | None) -> None:
        """Replaces the sides of the rows that one call of `add_constraints` has added.

        Each of ``lb`` and ``ub`` is one number, one for each row, or None to leave that side.
        The rows must be all linear or all nonlinear.
        """
        group = self._group(handle)
        blocks: Sequence[LinearRows | NonlinearRows]
        blocks = [group.rows] if group.rows else group.nonlinear
        if not blocks or (group.rows and group.nonlinear):
            raise ValueError("set_sides needs rows that are all linear or all nonlinear")
        old_lower, old_upper = _sides(blocks)
        lower = old_lower if lb is None else arrays.broadcast(lb, "lb", len(old_lower))
        upper = old_upper if ub is None else arrays.broadcast(ub, "ub", len(old_lower))
        if group.rows is None:
            ends = np.cumsum([len(block.lower) for block in blocks])[:-1]
            group.nonlinear = tuple(map(copy.copy, group.nonlinear))
            parts = zip(group.nonlinear, np.split(lower, ends), np.split(upper, ends), strict=True)
            for block, low, high in parts:
                block.lower, block.upper = low, high
            self._regroup(self._groups, narrows=False)
            return
        assert self._problem.rows is not None
        group.rows = LinearRows(group.rows.A, lower, upper)
        # The matrix stays the same object, by which a solver knows that its factors still hold.
        sides = _sides([other.rows for other in self._groups if other.rows])
        narrows = self._bound > -math.inf and _inside(lower, upper, old_lower, old_upper)
        self._change(narrows=narrows, rows=LinearRows(self._problem.rows.A, *sides))

    def remove_constraints(self, handle: object) -> None:
        """Removes what one call of `add_constraints` has added."""
        group = self._group(handle)
        self._regroup([other for other in self._groups if other is not group], narrows=False)

    def _group(self, handle: object) -> _Group:
        if not isinstance(handle, _Group):
            raise TypeError(f"handle must come from add_constraints, but is {handle!r:.80}")
        if handle not in self._groups:
            raise ValueError("these constraints have been removed, or belong to another solver")
        return handle

    def _regroup(self, groups: list[_Group], *, narrows: bool) -> None:
        self._change(
            narrows=narrows,
            rows=stack_rows([group.rows for group in groups if group.rows]),
            **{
                name: tuple(item for group in groups for item in getattr(group, name))
                for name in ("nonlinear", "counts", "distinct")
            },
        )
        self._groups = groups

    def _change(self, *, narrows: bool, **fields: Any) -> None:
        self._problem = _changed(self._problem, **fields)
        self._cache = {key: self._cache[key] for key in _LASTING if key in self._cache}
        if not narrows:
            self._bound, self._assumptions = -math.inf, ()

    def _resume(self, run: Run) -> None:
        problem, proof = run.problem, run.proof
        for x in self._points:
            proof.offer(x if problem.catalogue is None else problem.catalogue.index(x))
        if self._bound > -math.inf:
            proof.assume(*self._assumptions)
            proof.raise_bound(self._bound)
        if proof.proved:
            run.progress.method = self._method
        elif not (run.options.method in ("auto", "tree") and quadratic.resume(run)):
            dispatch(run)


def _changed(problem: Problem, **fields: Any) -> Problem:
    """`dataclasses.replace`, which would take a good part of a small solve."""
    changed = object.__new__(Problem)
    vars(changed).update(vars(problem), **fields)
    return changed


def _sides(blocks: Sequence[LinearRows | NonlinearRows]) -> tuple[Floats, Floats]:
    if len(blocks) == 1:
        return blocks[0].lower, blocks[0].upper
    return np.concatenate([b.lower for b in blocks]), np.concatenate([b.upper for b in blocks])


def _inside(lower: Floats, upper: Floats, old_lower: Floats, old_upper: Floats) -> bool:
    return not (np.count_nonzero(lower < old_lower) or np.count_nonzero(upper > old_upper))


def _kind(objective: Objective) -> str:
    return "callable" if isinstance(objective, Function) else type(objective).__name__


def _with_linear(plain: Objective, c: Floats) -> Objective:
    changed = copy.copy(plain)
    if isinstance(changed, Quadratic):
        changed.c = c
    elif isinstance(changed, MaxAffine):
        changed.A = changed.A + c
    elif isinstance(changed, Function) and changed._python:
        changed.fun = _plus(changed.fun, c, both=changed.jac is True)
        if callable(jac := changed.jac):
            changed.jac = lambda x, *args: np.ravel(jac(x, *args)) + c
    else:
        other = "use set_target" if isinstance(plain, Norm) else "put it in user_data"
        raise TypeError(f"this {_kind(plain)} has no linear term; {other}")
    return changed


def _plus(fun: Any, c: Floats, *, both: bool) -> Callable[..., Any]:
    def tilted(x: Floats, *args: Any) -> Any:
        term = c @ x  # first, for `fun` may change its argument
        if not both:
            return fun(x, *args) + term
        value, gradient = fun(x, *args)
        return value + term, np.ravel(gradient) + c

    return tilted
