"""A problem with lists of values, as one in integers."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from subgrad._base.arrays import Flags, Floats, is_sparse
from subgrad.model.calls import Decoded
from subgrad.model.catalogue import Catalogue, Coding, within
from subgrad.model.constraints import CallableRows, LinearRows, NonlinearRows, stack_rows
from subgrad.model.function import Function
from subgrad.model.logic import Count
from subgrad.model.objectives import MaxAffine, Norm, Objective, Quadratic
from subgrad.model.problem import Problem


def in_integers(plain: Problem) -> Problem:
    """The problem that the solvers see: indices for values, and rows for what logic implies."""
    problem = plain if plain.lists is None else _indexed(plain)
    return _with_logic_as_rows(problem) if problem.counts or problem.distinct else problem


def substituted(
    plain: Problem, coding: Coding, lower: Floats, upper: Floats, integer: Flags
) -> Problem:
    """The objective and the rows in the coding's variables."""
    rows, blocks = plain.rows, [_decoded_rows(block, coding) for block in plain.nonlinear]
    if rows is not None:
        uneven = np.zeros(plain.n)
        for table in coding.tables:
            uneven[table.columns] = not table.even
        bent = abs(rows.A) @ uneven > 0
        if bent.any():
            A, sides = rows.A[np.flatnonzero(bent)].toarray(), (rows.lower[bent], rows.upper[bent])
            blocks.append(_callable_rows(Decoded(lambda x: A @ x, coding), sides, lower, upper))
        straight, shift = rows.A[np.flatnonzero(~bent)], (rows.A @ coding.offset)[~bent]
        sides = _shifted(rows.lower[~bent], shift, -1), _shifted(rows.upper[~bent], shift, 1)
        rows = stack_rows([LinearRows(sparse.csr_array(straight.multiply(coding.scale)), *sides)])
    objective = _decoded_objective(plain, coding)
    return Problem(objective, lower, upper, integer, plain.sense, rows, tuple(blocks))


def _indexed(plain: Problem) -> Problem:
    assert plain.lists is not None
    lists = within(plain.lists, plain.lower, plain.upper)
    catalogue, listed = Catalogue(lists), np.array([values is not None for values in lists], bool)
    last = catalogue.first + [0 if values is None else len(values) - 1 for values in lists]
    box = np.where(listed, catalogue.first, plain.lower), np.where(listed, last, plain.upper)
    problem = substituted(plain, catalogue.coding, *box, plain.discrete)
    problem.x0 = None if plain.x0 is None else catalogue.index(plain.x0)
    problem.catalogue, problem.plain = catalogue, plain
    # A variable whose list lacks 0 always counts.
    never_zero = catalogue.coding.offset != 0
    problem.counts = tuple(
        Count(k - int(never_zero[own].sum()), own[~never_zero[own]]) for k, own in plain.counts
    )
    for own in plain.distinct:
        if len({None if (v := lists[j]) is None else v.tobytes() for j in own}) == 1:
            problem.distinct += (own,)
        else:
            problem.nonlinear += (_pairs_differ(own, catalogue.coding, box),)
    return problem


def _pairs_differ(own: np.ndarray, coding: Coding, box: tuple[Floats, Floats]) -> NonlinearRows:
    """Equal indices into different lists need not be equal values."""
    first, second = own[np.array(np.triu_indices(len(own), 1))]
    equal = Decoded(lambda x: np.sum(x[first] == x[second]), coding)
    rows = _callable_rows(equal, (-np.inf, 0.5), *box)
    rows.convex = rows.concave = np.zeros(1, bool)
    return rows


def _callable_rows(
    fun: Decoded, sides: tuple[Any, Any], lower: Floats, upper: Floats
) -> CallableRows:
    start = np.clip(0.0, lower, upper)
    return CallableRows(fun, None, (), sides, "constraints", start, (lower, upper))


def _shifted(sides: Floats, shift: Floats, way: float) -> Floats:
    """The sides less the shift, and wider by the rounding that decimal values bring."""
    whole = (shift % 1 == 0) & (np.where(np.isinf(sides), 0, sides) % 1 == 0)
    return sides - shift + way * np.where(whole, 0, 2.0**-49 * (np.abs(shift) + np.abs(sides)))


def _derivatives(owner: Function | CallableRows, coding: Coding) -> tuple[Decoded, Any]:
    """The function and its ``jac``. Where a value jumps with its index, there is no gradient."""
    fun = owner.fun
    assert callable(fun)
    if owner.jac is None or not coding.affine:
        return Decoded(fun, coding, "first" if owner.jac is True else "value"), None
    if owner.jac is True:
        return Decoded(fun, coding, "pair"), True
    return Decoded(fun, coding), Decoded(owner.jac, coding, "gradient")


def _decoded_rows(rows: NonlinearRows, coding: Coding) -> NonlinearRows:
    assert isinstance(rows, CallableRows)
    decoded = copy.copy(rows)
    decoded.fun, decoded.jac = _derivatives(rows, coding)
    decoded.differences = decoded.jac is None
    if not coding.affine:
        decoded.convex = decoded.concave = np.zeros(len(rows.lower), bool)
    return decoded


def _decoded_objective(plain: Problem, coding: Coding) -> Objective:
    objective, scale, offset = plain.objective, coding.scale, coding.offset
    if coding.affine and isinstance(objective, Quadratic):
        Q = objective._matrix
        slope = Q @ offset + objective.c
        Q = Q * scale * scale[:, None] if is_sparse(Q) else Q * np.outer(scale, scale)
        return Quadratic(Q, slope * scale, objective(offset))
    if coding.affine and isinstance(objective, Norm):
        return Norm(objective.A * scale, objective.b - objective.A @ offset, objective.ord)
    if coding.affine and isinstance(objective, MaxAffine):
        return MaxAffine(objective.A * scale, objective.b + objective.A @ offset)
    if not (isinstance(objective, Function) and objective._python):
        objective = _called(plain)
    fun, jac = _derivatives(objective, coding)
    hess = Decoded(objective.hess, coding, "hessian") if jac and objective.hess else None
    curvature, size = objective.curvature if coding.affine else -np.inf, plain.n
    if curvature:
        curvature *= (scale.min() if curvature > 0 else scale.max()) ** 2
    decoded = Function(fun, size, args=objective.args, jac=jac, hess=hess, curvature=curvature)
    decoded._squared, decoded.batched = plain.objective._squared, objective.batched
    return decoded


def _called(plain: Problem) -> Function:
    """A compiled objective as a Python function, in the units of its oracle."""
    objective, sign = plain.objective, plain.sign
    oracle = objective._oracle(sign, plain.lower, plain.upper)

    def tangent(x: Floats) -> tuple[float, Floats]:
        value, slope = oracle.tangent(x)
        return sign * value, sign * slope

    return Function(tangent, plain.n, jac=True, curvature=objective._curvature)


def _with_logic_as_rows(problem: Problem) -> Problem:
    """A count of binaries is a row, which every solver takes. A permutation has a known sum."""
    lower, upper, counts = problem.lower, problem.upper, []
    blocks = [] if problem.rows is None else [problem.rows]

    def add(own: np.ndarray, entries: Floats, low: float, high: float) -> None:
        A = sparse.csr_array((entries, own, [0, len(own)]), shape=(1, problem.n))
        blocks.append(LinearRows(A, np.array([low], float), np.array([high], float)))

    for k, own in problem.counts:
        if len(own) and (problem.integer & (np.abs(lower) + np.abs(upper) == 1))[own].all():
            add(own, lower[own] + upper[own], -np.inf, k)
        elif k < len(own):
            counts.append(Count(k, own))
    for own in problem.distinct:
        least, most, steps = lower[own].min(), upper[own].max(), len(own) * (len(own) - 1) / 2
        if max(-least, most) * len(own) < 2**50:
            add(own, np.ones(len(own)), len(own) * least + steps, len(own) * most - steps)
    return replace(problem, rows=stack_rows(blocks), counts=tuple(counts))
