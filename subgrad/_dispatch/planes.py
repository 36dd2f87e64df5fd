"""One supporting plane on the 0-1 cube, outside any solve."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from subgrad._base import arrays
from subgrad._base.arrays import Floats
from subgrad._base.errors import Nonconvex
from subgrad._dispatch.driver import drive
from subgrad._run.run import Run
from subgrad._solvers.paper.shift import Unsuitable
from subgrad._solvers.paper.supports import Restriction
from subgrad.model.objectives import Norm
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
) -> Plane:
    """A plane that touches ``fun`` at the 0-1 point ``x`` and is at most ``fun`` on {0,1}^n.

    Parameters
    ----------
    fun : callable, scipy.LowLevelCallable, Quadratic, Norm or MaxAffine
        Convex on the unit cube, unless it is a `Quadratic`. It is not called outside the cube.
    x : array_like
        Zeros and ones.
    jac, hess : callable, optional
        As in `minimize`.
    lifting : bool, optional
        Whether to lift the gradient's plane toward the other 0-1 points.
    comm : mpi4py communicator, optional
        Spreads the n solves of each lifting step over the ranks. The call is then collective.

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
        return gradient if f.lifting is None else f.lifting.lifted()

    return _at_corner(generate, fun, x, jac, hess, {"lifting": lifting, "comm": comm})


def lifting_steps(
    fun: Any, x: ArrayLike, jac: Any, hess: Any
) -> tuple[Callable[[Floats], float], list[Plane]]:
    """The function, and its plane unlifted, half way to problem (9), after it, and certified."""

    def generate(f: Restriction, gradient: Plane) -> tuple[Callable[[Floats], float], list[Plane]]:
        if f.lifting is None or not len(f.lifting.variables):
            return f.oracle.value, [gradient] * 4
        lift = f.lifting.extreme_point_stage()
        lifts = lift / 2, lift, f.lifting.face_stage(lift)
        return f.oracle.value, [gradient, *map(f.lifting.raised, lifts)]

    return _at_corner(generate, fun, x, jac, hess, {})


def _at_corner(
    generate: Callable[[Restriction, Plane], T],
    fun: Any,
    x: ArrayLike,
    jac: Any,
    hess: Any,
    options: dict[str, Any],
) -> T:
    """Validates the arguments, and calls ``generate`` with the gradient's plane at x."""
    found: list[T] = []

    def build() -> Problem:
        point = arrays.vector(x, "x", getattr(fun, "_size", None))
        if not (len(point) and np.isin(point, (0, 1)).all()):
            raise ValueError(f"x must consist of zeros and ones, but is {point}")
        if getattr(fun, "_squared", False):
            return build_problem(partial(_euclidean, fun), point, jac=True, bounds=(0, 1))
        return build_problem(fun, point, jac=jac, hess=hess, bounds=(0, 1))

    def method(run: Run) -> None:
        try:
            f = Restriction(run)
            iterate = f.evaluate(f.start())
            if iterate.plane is None or iterate.value == np.inf:
                raise Unsuitable
            found.append(generate(f, iterate.plane))
        except Unsuitable:
            raise ValueError("fun must be finite at x, with a finite gradient near it") from None
        except Nonconvex as error:
            raise ValueError(f"no supporting plane: {error}") from None

    drive(build, {"method": "subgradient"} | options, method=method)
    if not found:
        # A solve ends quietly on Ctrl-C, but there is no best plane so far to return.
        raise KeyboardInterrupt
    return found[0]


def _euclidean(norm: Norm, x: Floats) -> tuple[float, Floats]:
    """A 2-norm and its gradient. The oracle has its square, whose planes are not the norm's."""
    residual = norm.A @ x - norm.b
    value = norm(x)
    return value, residual @ norm.A / (value or np.inf)
