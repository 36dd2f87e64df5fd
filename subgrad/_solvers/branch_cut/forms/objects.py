"""The extended form of an objective object, or of functions that are known only as oracles."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._expr.graph import Form
from subgrad._expr.operators import Op
from subgrad._linalg.definite import is_semidefinite
from subgrad._solvers.branch_cut.forms.extension import Extension, Slot
from subgrad._solvers.branch_cut.terms import Kind, Role, Sense
from subgrad.model.objectives import MaxAffine, Norm, Quadratic
from subgrad.model.problem import Problem


def extension_of(problem: Problem) -> Extension:
    """An oracle is taken to be convex where it is bounded above, and concave where below."""
    extension, first = Extension(problem), 0
    objective = objective_form(extension, problem)
    if objective is None:
        objective = Form({_oracle(extension, "objective", 0, Sense.ABOVE): 1.0})
    for rows in problem.nonlinear:
        for i, (low, high) in enumerate(zip(rows.lower.tolist(), rows.upper.tolist(), strict=True)):
            if sense := Sense.ABOVE * (high < np.inf) | Sense.BELOW * (low > -np.inf):
                column = _oracle(extension, "constraints", first + i, sense)
                extension.require(Form({column: 1.0}), low, high)
        first += len(rows.lower)
    extension.finish(objective)
    return extension


def objective_form(extension: Extension, problem: Problem) -> Form | None:
    """What the objective's oracle minimises; None unless it is an object of a known structure."""
    f, sign = problem.objective, problem.sign
    if isinstance(f, MaxAffine) and len(f.b) == 1:
        return Form(_terms(sign * f.A[0]), sign * float(f.b[0]))
    if isinstance(f, Quadratic):
        terms = _terms(sign * f.c)
        for column, weight in _quadratic(extension, sparse.csr_array(sign * f.Q)):
            terms[column] = terms.get(column, 0.0) + weight
        return Form(terms, sign * f.constant)
    if sign < 0:
        return None
    if isinstance(f, MaxAffine):
        return Form({_largest(extension, f.A, f.b): 1.0})
    if isinstance(f, Norm) and f.ord == 2:
        return Form(dict(_squares_of(extension, f.A, -f.b, np.ones(len(f.b)))))
    if isinstance(f, Norm) and f.ord == np.inf:
        return Form({_largest(extension, np.vstack([f.A, -f.A]), np.append(-f.b, f.b)): 1.0})
    if isinstance(f, Norm) and f.ord == 1:
        columns = np.array([extension.column(0.0) for _ in f.b], int)
        signs = np.tile([1.0, -1.0], len(f.b))
        A, b = f.A.repeat(2, axis=0) * signs[:, None], -f.b.repeat(2) * signs
        extension.define(A, b, columns.repeat(2), equal=False)
        return Form(dict.fromkeys(columns.tolist(), 1.0))
    return None


def square(extension: Extension, slot: Slot, sense: int) -> int:
    """The column of a square. That of a binary is the binary."""
    column, scale, shift = slot
    ends = extension.lower[column], extension.upper[column]
    if (scale, shift, ends) == (1, 0, (0, 1)) and extension.role[column] & Role.WHOLE:
        return column
    result = extension.term(
        Kind.UNARY,
        Op.POWER,
        [slot],
        sense,
        Sense.ABOVE,
        parameter=2.0,
        role=Role.WHOLE * extension.is_whole(slot),
        reach=_reach(extension, slot) ** 2,
    )
    if (scale, shift) == (1, 0):
        extension.products[column, column] = result
    return result


def product(extension: Extension, a: Slot, b: Slot, sense: int, reach: float = 0.0) -> int:
    if a == b:
        return square(extension, a, sense)
    a, b = sorted((a, b))
    role = Role.WHOLE * (extension.is_whole(a) and extension.is_whole(b))
    reach = reach or _reach(extension, a) * _reach(extension, b)
    result = extension.term(Kind.BINARY, Op.TIMES, [a, b], sense, 0, role=role, reach=reach)
    if a[1:] == b[1:] == (1, 0):
        extension.products[a[0], b[0]] = result
    return result


def _reach(extension: Extension, slot: Slot) -> float:
    column, scale, shift = slot
    size = abs(scale) * max(-extension.lower[column], extension.upper[column]) + abs(shift)
    return size if size < 1e100 else 0.0


def _terms(slopes: Floats) -> dict[int, float]:
    used = np.flatnonzero(slopes)
    return dict(zip(used.tolist(), slopes[used].tolist(), strict=True))


def _oracle(extension: Extension, name: str, output: int, sense: int) -> int:
    arguments = [(j, 1.0, 0.0) for j in range(extension.n)]
    return extension.term(
        Kind.SUPPORTED, Op.SUM, arguments, sense, sense, parameter=output, data=name, key=name
    )


def _largest(extension: Extension, A: Floats, b: Floats) -> int:
    column = extension.column()
    extension.define(A, b, np.full(len(b), column), equal=False)
    return column


def _quadratic(extension: Extension, Q: sparse.csr_array) -> list[tuple[int, float]]:
    """x'Qx/2, with each semidefinite block as squares by a pivoted Cholesky factor."""
    _, label = connected_components(Q, directed=False)
    sizes, found, rest = np.bincount(label), [], np.ones(Q.shape[0], bool)
    for block in np.flatnonzero(sizes > 1):
        members = np.flatnonzero(label == block)
        if (Q.diagonal()[members] <= 0).any():
            continue
        if is_semidefinite(dense := Q[members][:, members].toarray()):
            root, rest[members] = np.sqrt(dense.diagonal()), False
            unit = dense / root / root[:, None]
            factor, order, rank, _ = linalg.lapack.dpstrf(unit, tol=len(root) * tolerances.EPS)
            sides = np.zeros((rank, extension.n))
            sides[:, members[order - 1]] = np.triu(factor)[:rank] * root[order - 1]
            found += _squares_of(extension, sides, np.zeros(rank), np.full(rank, 0.5))
    upper = sparse.triu(Q, format="coo")
    for i, j, w in zip(upper.row.tolist(), upper.col.tolist(), upper.data.tolist(), strict=True):
        if rest[i] and w:
            sense = Sense.ABOVE if w > 0 else Sense.BELOW
            column = product(extension, (i, 1.0, 0.0), (j, 1.0, 0.0), sense)
            found.append((column, w / 2 if i == j else w))
            extension.bent += [i, j] * (i != j or w < 0)
    return found


def _squares_of(
    extension: Extension, A: Floats, b: Floats, weight: Floats
) -> list[tuple[int, float]]:
    size = np.abs(A).max(axis=1, initial=0)
    size = np.ldexp(1.0, np.frexp(np.where(size > 0, size, np.abs(b)))[1])
    sides = np.array([extension.column() for _ in b], int)
    extension.define(A / size[:, None], b / size, sides, equal=True)
    squares = [square(extension, (j, 1.0, 0.0), Sense.ABOVE) for j in sides.tolist()]
    return list(zip(squares, (weight * size**2).tolist(), strict=True))
