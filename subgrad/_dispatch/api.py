"""The solving entry points."""

import sys
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from subgrad._dispatch.driver import drive
from subgrad._dispatch.targets import solve_targets
from subgrad.model.gaussian import lattice_problem
from subgrad.model.graph import cut_problem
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
        ``node_limit``, ``maxiter``, ``maxfev``, ``gap``, ``abs_gap``, ``cutoff``, ``solutions``,
        ``threads``, ``comm``, ``schedule`` ("steal", "algorithm2" or "multiway"), ``checkpoint``,
        ``callback``, ``lazy``, ``vectorized``, ``verbose``, ``seed`` and ``trace`` (None where it
        can be, True or an error, False never).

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

    ``fun`` is the norm, not its square. The other arguments are those of `minimize`. With
    complex ``A`` or ``b``, ``x`` holds Gaussian integers, and ``bounds`` and ``values`` apply to
    both parts.

    Examples
    --------
    >>> import subgrad
    >>> subgrad.closest_vector([[17, 12], [7, 5]], [5.4, 1.7]).x
    array([ 1, -1])
    """
    return drive(lambda: lattice_problem(A, b, ord, bounds, constraints, values, options), options)


def closest_vectors(
    A: Any,
    B: ArrayLike,
    ord: float = 2,
    *,
    bounds: Any = None,
    constraints: Any = (),
    values: Any = None,
    **options: Any,
) -> Result:
    """Solves `closest_vector` for each row of ``B``, and shares the set-up.

    ``A`` is one matrix, or a stack with one for each row. ``time_limit`` is for all rows together.

    Returns
    -------
    Result
        ``x`` has a row, and ``fun``, ``bound``, ``gap`` and ``status`` an entry, for each target.
        Where no point is known, ``fun`` is inf and ``x`` is zero. ``success`` is whether all are
        ``OPTIMAL``.

    Examples
    --------
    >>> import subgrad
    >>> subgrad.closest_vectors([[17, 12], [7, 5]], [[5.4, 1.7], [29.1, 11.8]]).x
    array([[ 1, -1],
           [ 1,  1]])
    """
    return solve_targets(A, B, ord, bounds, constraints, values, options)


def max_cut(weights: Any, **options: Any) -> Result:
    """Finds a cut of largest weight.

    ``weights`` is a symmetric matrix, dense or sparse, or one triangle of it; its diagonal is
    ignored. ``x`` is the side of each vertex, 0 or 1, and ``fun`` the weight of the cut. The first
    vertex is on side 0, so that ``solutions=k`` gives k different cuts.

    It may also be an undirected networkx graph, in which an edge without ``weight`` counts 1. ``x``
    then follows the order of its nodes, and the further key ``sides`` maps each node to its side.
    """
    # Whoever has a graph has imported networkx.
    networkx = sys.modules.get("networkx")
    if networkx is None or not isinstance(weights, networkx.Graph):
        return drive(lambda: cut_problem(weights), options)

    def of_graph() -> Problem:
        if weights.is_directed():
            raise ValueError("the graph must be undirected; see its to_undirected()")
        if not weights:
            return cut_problem(np.empty((0, 0)))
        return cut_problem(networkx.to_scipy_sparse_array(weights, dtype=float))

    result = drive(of_graph, options)
    sides = None if result.x is None else dict(zip(weights, result.x.tolist(), strict=True))
    result.update(sides=sides)
    return result


def solve(problem: Problem, **options: Any) -> Result:
    """Solves a problem from `read`, with the options of `minimize`."""

    def checked() -> Problem:
        if not isinstance(problem, Problem):
            raise TypeError(f"problem must come from subgrad.read, but is {type(problem).__name__}")
        return problem

    return drive(checked, options)
