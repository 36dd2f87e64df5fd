"""A problem that is changed and solved again."""

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from subgrad._base import arrays
from subgrad._base.arrays import Floats
from subgrad._dispatch.driver import drive
from subgrad._dispatch.routes import dispatch
from subgrad._run.run import Run
from subgrad.model.catalogue import nearest, within
from subgrad.model.constraints import as_list, split_constraints, stack_rows
from subgrad.model.function import Function
from subgrad.model.logic import split_logic
from subgrad.model.objectives import MaxAffine, Norm, Objective, Quadratic
from subgrad.model.options import parse_options
from subgrad.model.problem import build_problem
from subgrad.model.result import Result, Status

#: Entries of the cache that hold under any change, or that their method checks before use.
_LASTING = ("lattice", "tree")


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
        #: The objective without the linear term, where that is not part of it.
        self._plain = self._problem.objective
        self._linear: Floats | None = None
        self._cache: dict[str, Any] = {}
        self._points: list[Floats] = []
        #: A lower bound that the changes since it was proved can only have raised.
        self._bound = -math.inf
        self._assumptions: tuple[str, ...] = ()
        self._method = "tree"

    def solve(self, **options: Any) -> Result:
        """Solves the problem as it now stands. ``options`` apply to this solve alone."""
        problem = self._problem
        result = drive(lambda: problem, self._options | options, self._cache, self._resume)
        self._method = result.method
        # What a callable computes may depend on data that the solver does not see change.
        known = not (isinstance(problem.objective, Function) or problem.nonlinear)
        # The callback may have changed the problem, and the bound is then that of another one.
        if known and self._problem is problem and result.status != Status.UNPROVEN:
            self._bound, self._assumptions = problem.from_user(result.bound), result.assumptions
        if result.solutions:
            self._points = [x.astype(float) for x, _ in result.solutions]
            self._problem = replace(self._problem, x0=self._points[0])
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
        inside = bool((new.lower >= old.lower).all() and (new.upper <= old.upper).all())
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

    def add_constraints(self, constraints: Any) -> None:
        """Adds constraints, given as for `minimize`."""
        old = self._problem
        added, box = as_list(constraints), (old.lower, old.upper)
        start = old.start() if old.lists is None else nearest(within(old.lists, *box), old.start())
        rows, curves = split_constraints(added, start, box)
        counts, distinct = split_logic(added, old.discrete)
        rows = stack_rows([block for block in (old.rows, rows) if block is not None])
        self._change(
            narrows=True,
            rows=rows,
            nonlinear=old.nonlinear + curves,
            counts=old.counts + counts,
            distinct=old.distinct + distinct,
        )

    def _change(self, *, narrows: bool, **fields: Any) -> None:
        self._problem = replace(self._problem, **fields)
        self._cache = {key: self._cache[key] for key in _LASTING if key in self._cache}
        if not narrows:
            self._bound, self._assumptions = -math.inf, ()

    def _resume(self, run: Run) -> None:
        catalogue = run.problem.catalogue
        for x in self._points:
            run.proof.offer(x if catalogue is None else catalogue.index(x))
        run.proof.assume(*self._assumptions)
        run.proof.raise_bound(self._bound)
        if run.proof.proved:
            run.progress.method = self._method
        else:
            dispatch(run)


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
