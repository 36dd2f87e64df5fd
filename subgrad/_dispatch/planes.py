"""One supporting plane on the 0-1 cube, outside any solve."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from subgrad._base import arrays
from subgrad._base.arrays import Floats
from subgrad._base.errors import Disagreement, Nonconvex
from subgrad._dispatch.driver import drive
from subgrad._dispatch.tracing import traced_form
from subgrad._expr.operators import Op
from subgrad._presolve.structure import recognised
from subgrad._run.run import Run
from subgrad._solvers.paper.exact_lifting import ExactLifting
from subgrad._solvers.paper.lifting import Lifting
from subgrad._solvers.paper.shift import Unsuitable
from subgrad._solvers.paper.supports import Restriction
from subgrad._trace.tracer import NotTraced
from subgrad.model.expressions import Expression
from subgrad.model.objectives import Norm, Quadratic
from subgrad.model.plane import Plane
from subgrad.model.problem import Problem, build_problem

T = TypeVar("T")


def supporting_plane(
    fun: Any,
    x: ArrayLike,
    *,
    jac: Any = None,
    hess: Any = None,
    lifting: bool = True,
    comm: Any = None,
    curvature: float = 0.0,
    threads: int | None = None,
    trace: bool | None = None,
) -> Plane:
    """A plane that touches ``fun`` at the 0-1 point ``x`` and is at most ``fun`` on {0,1}^n.

    Parameters
    ----------
    fun : callable, scipy.LowLevelCallable, Quadratic, Norm or MaxAffine
        Convex on the unit cube, unless it is quadratic or has a negative ``curvature``. It is not
        called outside the cube.
    x : array_like
        Zeros and ones.
    jac, hess : callable, optional
        As in `minimize`.
    lifting : bool, optional
        Whether to lift the gradient's plane toward the other 0-1 points.
    comm : mpi4py communicator, optional
        Spreads the n solves of each lifting step over the ranks. The call is then collective.
    curvature, threads, trace : optional
        As in `minimize`. A positive ``curvature`` m raises each slope by m / 2.

    Returns
    -------
    Plane

    Raises
    ------
    ValueError
        If ``fun`` is infinite at ``x``, or is found not to be convex.

    Examples
    --------
    >>> import subgrad
    >>> square = subgrad.Quadratic([[2.0]])
    >>> subgrad.supporting_plane(square, [0], lifting=False).slope
    array([0.])
    >>> subgrad.supporting_plane(square, [0]).slope.round(1)
    array([1.])
    """

    def generate(f: Restriction, gradient: Plane) -> Plane:
        return f.lift(lambda lifting: lifting.lifted(exact=True)) or gradient

    def method(run: Run) -> Plane:
        problem, weight = _compiled(run)
        if problem is run.problem:
            return _generated(generate, run)
        with run.subproblem(problem, method="subgradient") as child:
            plane = _generated(generate, child)
        value = run.once(lambda: run.model.objective.value(plane.point))
        return Plane(plane.point, value, weight * plane.slope)

    options = {"lifting": lifting, "comm": comm, "threads": threads, "trace": trace}
    return _at_corner(method, fun, x, {"jac": jac, "hess": hess, "curvature": curvature}, options)


def lifting_steps(
    fun: Any, x: ArrayLike, jac: Any, hess: Any
) -> tuple[Callable[[Floats], float], list[Plane]]:
    """The function, and its plane unlifted, half way to problem (9), after it, and certified."""

    def stages(lifting: ExactLifting | Lifting) -> list[Plane]:
        if not len(lifting.model.variables):
            return []
        lift = lifting.extreme_point_stage()
        return [*map(lifting.model.raised, (lift / 2, lift, lifting.face_stage(lift)))]

    def generate(f: Restriction, gradient: Plane) -> tuple[Callable[[Floats], float], list[Plane]]:
        return f.oracle.value, [gradient, *(f.lift(stages) or [gradient] * 3)]

    return _at_corner(partial(_generated, generate), fun, x, {"jac": jac, "hess": hess}, {})


def _compiled(run: Run) -> tuple[Problem, float]:
    """The problem of the function's trace, if there is one, and the weight of its slopes."""
    stated = run.problem
    if run.options.trace is False or not stated.python:
        return stated, 1.0
    try:
        model = traced_form(run).model
    except (NotTraced, Disagreement) as error:
        if run.options.trace:
            raise ValueError(f"trace=True, but {error}") from None
        return stated, 1.0
    if found := recognised(model):
        objective, layers = found
        if isinstance(objective, Quadratic) and not layers:
            return replace(stated, objective=objective), 1.0
        square = len(layers) == 1 and layers[0][:2] == (Op.POWER, 2) and layers[0].weight > 0
        if objective._squared and square:
            return replace(stated, objective=objective), layers[0].weight
    formula = Expression(model, None)
    formula._curvature = stated.objective._curvature
    return stated if formula._blurred else replace(stated, objective=formula), 1.0


def _generated(generate: Callable[[Restriction, Plane], T], run: Run) -> T:
    """What ``generate`` makes of the gradient's plane at the start."""
    try:
        f = Restriction(run)
        iterate = f.evaluate(f.start())
        if iterate.plane is None or iterate.value == np.inf:
            raise Unsuitable
        return generate(f, iterate.plane)
    except Unsuitable:
        raise ValueError("fun must be finite at x, with a finite gradient near it") from None
    except Nonconvex as error:
        raise ValueError(f"no supporting plane: {error}") from None


def _at_corner(
    method: Callable[[Run], T],
    fun: Any,
    x: ArrayLike,
    arguments: dict[str, Any],
    options: dict[str, Any],
) -> T:
    """Validates the arguments, and calls ``method`` on the problem of the cube that starts at x."""
    found: list[T] = []

    def build() -> Problem:
        point = arrays.vector(x, "x", getattr(fun, "_size", None))
        if not (len(point) and np.isin(point, (0, 1)).all()):
            raise ValueError(f"x must consist of zeros and ones, but is {point}")
        if getattr(fun, "_squared", False):
            return build_problem(partial(_euclidean, fun), point, jac=True, bounds=(0, 1))
        return build_problem(fun, point, bounds=(0, 1), **arguments)

    drive(build, {"method": "subgradient"} | options, method=lambda run: found.append(method(run)))
    if not found:
        # A solve ends quietly on Ctrl-C, but there is no best plane so far to return.
        raise KeyboardInterrupt
    return found[0]


def _euclidean(norm: Norm, x: Floats) -> tuple[float, Floats]:
    """A 2-norm and its gradient. The oracle has its square, whose planes are not the norm's."""
    residual = norm.A @ x - norm.b
    value = norm(x)
    return value, residual @ norm.A / (value or np.inf)
