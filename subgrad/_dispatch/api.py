"""The solving entry points."""

from typing import Any

from numpy.typing import ArrayLike

from subgrad._dispatch.driver import drive
from subgrad.model.graph import cut_problem
from subgrad.model.objectives import Norm
from subgrad.model.problem import Problem, build_problem
from subgrad.model.result import Result


def minimize(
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
) -> Result:
    """Minimises a function of integer variables, and proves the optimum.

    Parameters
    ----------
    fun : callable, scipy.LowLevelCallable, Quadratic, Norm or MaxAffine
        ``fun(x, *args)``. A Python function is traced into formulas, unless that could have an
        effect. It may be asked about fractional points within the bounds, and returns ``inf``
        outside its domain.
    x0 : array_like, optional
        A start, which may be fractional or infeasible. Needed only when nothing else gives the
        number of variables.
    args : tuple, optional
        Extra arguments of ``fun``, ``jac`` and ``hess``.
    jac, hess : callable, optional
        As in SciPy, ``jac=True`` included. A function that is not traced gets finite
        differences without ``jac``.
    bounds : (lo, hi), sequence of pairs, or scipy.optimize.Bounds, optional
        The default is free. ``None`` in a pair means no bound.
    integrality : int or array_like, optional
        1 for an integer variable and 0 for a continuous one; broadcasts.
    constraints : LinearConstraint, NonlinearConstraint, dict, Cardinality, AllDifferent, or a list
    curvature : float, optional
        A lower bound on the eigenvalues of a callable's Hessian. 0 means convex, and ``-inf``
        that nothing is known.
    values : list, optional
        The allowed values: one list for all variables, or for each a list or None. ``fun`` sees
        the values themselves, and ``x`` holds them.
    **options
        ``method`` ("auto", "subgradient", "tree" or "blackbox"), ``lifting``, ``time_limit``,
        ``node_limit``, ``maxiter``, ``maxfev``, ``gap``, ``solutions``, ``threads``, ``comm``,
        ``schedule`` ("steal", "algorithm2" or "multiway"), ``checkpoint``, ``callback``,
        ``verbose``, ``seed`` and ``trace`` (None where it can be, True or an error, False never).

    Returns
    -------
    Result

    Examples
    --------
    >>> import subgrad
    >>> res = subgrad.minimize(lambda x: (x[0] - 2.6) ** 2, [0])
    >>> res.x, res.success
    (array([3]), True)
    """
    return drive(
        lambda: build_problem(
            fun, x0, args=args, jac=jac, hess=hess, bounds=bounds, integrality=integrality,
            constraints=constraints, curvature=curvature,
            values=values, on_lattice=options.get("method") == "blackbox",
        ),
        options,
    )  # fmt: skip


def maximize(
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
) -> Result:
    """Maximises ``fun``: `minimize` applied to ``-fun``, reported in the sense of ``fun``.

    ``curvature`` is that of ``-fun``, so the default of 0 means concave, and a callable returns
    ``-inf`` outside its domain. ``bound`` is an upper bound.
    """
    return drive(
        lambda: build_problem(
            fun, x0, sense="max", args=args, jac=jac, hess=hess, bounds=bounds,
            integrality=integrality, constraints=constraints, curvature=curvature,
            values=values, on_lattice=options.get("method") == "blackbox",
        ),
        options,
    )  # fmt: skip


def closest_vector(
    A: Any,
    b: ArrayLike,
    ord: float = 2,
    *,
    bounds: Any = None,
    constraints: Any = (),
    values: Any = None,
    **options: Any,
) -> Result:
    """Minimises ``norm(b - Ax, ord)`` over integer x. The columns of ``A`` span the lattice.

    ``fun`` is the norm, not its square. The other arguments are those of `minimize`.

    Examples
    --------
    >>> import subgrad
    >>> subgrad.closest_vector([[17, 12], [7, 5]], [5.4, 1.7]).x
    array([ 1, -1])
    """
    return drive(
        lambda: build_problem(
            Norm(A, b, ord), bounds=bounds, constraints=constraints, values=values
        ),
        options,
    )


def max_cut(weights: Any, **options: Any) -> Result:
    """Finds a cut of largest weight.

    ``weights`` is a symmetric matrix, dense or sparse, or one triangle of it; its diagonal is
    ignored. ``x`` is the side of each vertex, 0 or 1, and ``fun`` the weight of the cut. The first
    vertex is on side 0, so that ``solutions=k`` gives k different cuts.
    """
    return drive(lambda: cut_problem(weights), options)


def solve(problem: Problem, **options: Any) -> Result:
    """Solves a problem from `read`, with the options of `minimize`."""

    def checked() -> Problem:
        if not isinstance(problem, Problem):
            raise TypeError(f"problem must come from subgrad.read, but is {type(problem).__name__}")
        return problem

    return drive(checked, options)
