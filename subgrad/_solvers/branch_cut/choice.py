"""Whether a problem is one for the branch and cut, by its size, sparsity and curvature."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from subgrad._expr import lowering
from subgrad._expr.formulas import Formulas
from subgrad._expr.operators import Op
from subgrad._expr.quadratic import semidefinite
from subgrad._solvers.tree import quadratic
from subgrad.model.constraints import NonlinearRows
from subgrad.model.objectives import MaxAffine, Quadratic
from subgrad.model.problem import Problem

#: Rows are sparse up to this density. They count from so many variables on: beside an objective
#: object alone, and in formulas.
_SPARSE, _LARGE, _MEDIUM = 0.2, 100, 30
#: Up to this many variables and rows, the dense tree is faster for a well-curved mixed quadratic.
_DENSE_QUADRATIC = 1000
#: Formulas of this many variables suit under sparse curved rows, or if their terms have few
#: variables each.
_SEPARATED, _ARGUMENTS = 16, 3
#: From this many variables on, all formulas in scalars do.
_WIDE = 200
#: A term whose values span this much is too steep for Newton's method.
_STEEP = 1e8
_EXPONENTIAL = (Op.EXP, Op.RAISE, Op.POW, Op.SINH, Op.COSH)


def suits(problem: Problem, *, lazy: bool = False) -> bool:
    """Whether a convex problem is better off here than in the dense tree."""
    n, model, objective = problem.n, problem.formulas, problem.objective
    if lazy and n >= _WIDE and isinstance(objective, MaxAffine):
        return True  # Rows enter this search without a new set-up.
    patterns = [rows.pattern for rows in problem.nonlinear]
    patterns += [problem.rows.A] if problem.rows is not None else []
    count = sum(A.shape[0] for A in patterns if A is not None)
    entries = sum(A.nnz for A in patterns if A is not None)
    if quadratic.applies(problem) and n + count <= _DENSE_QUADRATIC:
        assert isinstance(objective, Quadratic)
        if n < _MEDIUM or 2 * np.count_nonzero(objective.Q.diagonal()) >= n:
            return False
    formulas = model is not None and not (isinstance(objective, Quadratic) and problem.pure)
    if (
        n >= (_MEDIUM if formulas else _LARGE)
        and n <= 10 * count
        and entries <= _SPARSE * count * n
    ):
        return True
    if model is None or not (formulas or problem.nonlinear) or lowering.has_arrays(model):
        return False
    if n >= _SEPARATED and (
        (problem.nonlinear and 4 * entries <= count * n) or _is_separable(model)
    ):
        return True
    return n >= _WIDE or _is_steep(model)


def _is_separable(model: Formulas) -> bool:
    graph, atoms = model.graph, model.atoms()
    return sum(k < 0 for atom in atoms for k in graph.reach([atom])) <= _ARGUMENTS * len(atoms)


def _is_steep(model: Formulas) -> bool:
    graph = model.graph
    nodes = ((k, graph.nodes[k]) for k in graph.inner(model.atoms()))
    fast = [k for k, n in nodes if n.op in _EXPONENTIAL or (n.op == Op.POWER and n.parameter > 2)]
    ranges = model.ranges() if fast else {}
    return any(k in ranges and not ranges[k][1] - ranges[k][0] < _STEEP for k in fast)


def is_indefinite(problem: Problem) -> bool:
    """Whether it is a quadratic under linear rows, and not convex in its continuous variables."""
    objective, free = problem.objective, np.flatnonzero(~problem.integer)
    if not isinstance(objective, Quadratic) or problem.nonlinear or not len(free):
        return False
    if objective._convex(problem.sign):
        return False
    return not semidefinite(sparse.csr_array(problem.sign * objective.Q[free][:, free]))


def is_convex(problem: Problem) -> bool:
    """Whether that is established. On the user's word it is left to the tree, which tests it."""
    objective = problem.objective
    convex = not objective._trusted and objective._convex(problem.sign)
    return convex and has_convex_rows(problem.nonlinear)


def has_convex_rows(blocks: Sequence[NonlinearRows]) -> bool:
    return all(
        rows.convex is not None
        and rows.concave is not None
        and ((rows.convex | np.isinf(rows.upper)) & (rows.concave | np.isinf(rows.lower))).all()
        for rows in blocks
    )
