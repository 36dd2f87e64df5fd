"""Traces the objective and the constraints of a problem into one model of formulas."""

import math
import os
import sysconfig
import traceback
from collections.abc import Callable
from typing import Any

import numpy as np

from subgrad._expr.formulas import Formulas, Row
from subgrad._expr.graph import Form, Graph
from subgrad._trace import jumps
from subgrad._trace.lookups import on_curve
from subgrad._trace.outer import stand_in
from subgrad._trace.recording import CURRENT, Branches, Recording, Untraceable, current
from subgrad._trace.symbols import Array, Scalar, as_array, call, variables
from subgrad._trace.values import Operand, Value
from subgrad.model.calls import unwrapped
from subgrad.model.catalogue import Coding
from subgrad.model.constraints import CallableRows
from subgrad.model.function import Function
from subgrad.model.objectives import MaxAffine, Norm, Objective, Quadratic
from subgrad.model.problem import Problem

_OURS = os.path.dirname(os.path.dirname(__file__)) + os.sep
_INSTALLED = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})


class NotTraced(Exception):
    """The argument names the function, what stopped its trace, and where."""


def trace(problem: Problem, check: Callable[[], None]) -> Formulas:
    """The problem's objective and nonlinear rows, with a row for each of theirs, in order.

    An objective object and the linear constraints are left out.
    """
    graph, objective, form = Graph().copy(check), problem.objective, Form({})
    recording = Recording(graph, problem.lower, problem.upper, problem.integer)
    token = CURRENT.set(recording)
    try:
        if isinstance(objective, Function):
            [form] = _forms("fun", objective.fun, objective.args, objective.jac is True, 1)
        rows: list[Row] = []
        for block in problem.nonlinear:
            assert isinstance(block, CallableRows)
            forms = _forms(block.name, block.fun, block.args, block.jac is True, len(block.lower))
            rows += map(Row, forms, block.lower.tolist(), block.upper.tolist())
    finally:
        CURRENT.reset(token)
        # The clones and their globals form cycles, which would keep the recording's arrays.
        vars(recording).clear()
    graph.budget = math.inf
    graph.drop_unused_data(k for each in (form, *(row.form for row in rows)) for k in each.terms)
    rows = [row._replace(number=i) for i, row in enumerate(rows)]
    box = problem.lower, problem.upper
    return Formulas(
        graph, form, problem.sense, rows, *box, problem.integer, np.arange(problem.n), problem.x0
    )


def form_of(objective: Objective, model: Formulas) -> Form:
    """An objective object in a model's graph; a 2-norm is squared, as in its oracle."""
    token = CURRENT.set(Recording(model.graph, *model.box(), model.integer))
    try:
        x = variables()
        if isinstance(objective, Quadratic):
            value = x @ stand_in(objective.Q) @ x / 2 + x @ objective.c + objective.constant
        elif isinstance(objective, Norm):
            value = call(np.linalg.norm, stand_in(objective.A) @ x - objective.b, objective.ord)
        else:
            assert isinstance(objective, MaxAffine)
            value = (stand_in(objective.A) @ x + objective.b).max()
        return _form(model.graph, as_array(value**2 if objective._squared else value).operand())
    finally:
        CURRENT.reset(token)
        model.graph.budget = math.inf


def _form(graph: Graph, a: Operand) -> Form:
    return graph.flatten(a.node) if type(a) is Value else Form({}, a)


def _forms(name: str, function: Any, args: tuple[Any, ...], pair: bool, count: int) -> list[Form]:
    recording = current()
    function, decoded = unwrapped(function)
    pair = pair or (decoded is not None and decoded.kind == "first")

    def run() -> list[Operand]:
        x = variables() if decoded is None else _values(decoded.coding)
        result = stand_in(function)(x, *map(stand_in, args))
        if pair and not (isinstance(result, tuple | list) and len(result) == 2):
            raise Untraceable("does not return a value and a gradient")
        result = as_array(result[0] if pair else result)
        if result.size != count or result.dtype.kind not in "fiub":
            raise Untraceable(f"does not return {count} real number{'s' * (count != 1)}")
        return [a.value if type(a) is Scalar else float(a) for a in result.ravel()]

    try:
        with np.errstate(all="ignore"):
            results = _all_paths(run)
        if not all(type(a) is Value or math.isfinite(a) for a in results):
            raise Untraceable("returns an infinity or a NaN everywhere")
        return [_form(recording.graph, a) for a in results]
    except (Untraceable, Exception) as error:
        raise NotTraced(f"{name} {_cause(error)} ({_place(error, function)})") from None


def _values(coding: Coding) -> Array:
    """The user's variables, where the solver's are indices into lists of values."""
    z = variables()
    x = as_array(z * coding.scale + coding.offset)
    for table in coding.tables:
        if not table.even:
            x[table.columns] = on_curve(z[table.columns], table.knots, table.values)
    return x


def _all_paths(run: Callable[[], list[Operand]]) -> list[Operand]:
    """Most functions have one path. For the others, as many branches as can be are merged."""
    recording = current()
    for merges, branches in ((False, False), (True, True), (False, True)):
        recording.restart(merges=merges, branches=branches)
        try:
            return _paths(run, [])
        except Branches:
            continue
        except (Untraceable, Exception):
            # A side that the real code would not run may be at fault.
            if not (merges and recording.merged):
                raise
    raise AssertionError


def _paths(run: Callable[[], list[Operand]], script: list[bool]) -> list[Operand]:
    """The result on all paths that begin with these outcomes, joined by selections."""
    recording = current()
    recording.begin(script)
    results, conditions = run(), recording.conditions
    for depth in reversed(range(len(script), len(conditions))):
        others = _paths(run, [*script, *[True] * (depth - len(script)), False])
        results = [
            jumps.select(conditions[depth], a, b) for a, b in zip(results, others, strict=True)
        ]
    return results


def _cause(error: BaseException) -> str:
    if isinstance(error, Untraceable):
        return str(error.args[0])
    if current().graph.budget < 0:
        return "takes too many steps"
    return f"raises {type(error).__name__} on symbols: {error}"


def _place(error: BaseException, function: Any) -> str:
    """The file and the line of the innermost call in the user's own code."""
    places = [(f.f_code.co_filename, line) for f, line in traceback.walk_tb(error.__traceback__)]
    if isinstance(error, Untraceable) and len(error.args) == 3:
        places.append(error.args[1:])
    places = [place for place in places if not place[0].startswith(_OURS + "_")]
    if not places:
        code = getattr(getattr(function, "__func__", function), "__code__", None)
        places = [(code.co_filename, code.co_firstlineno)] if code else []
    own = [place for place in places if not place[0].startswith(_INSTALLED)] or places
    return "{}, line {}".format(*own[-1]) if own else f"a {type(function).__name__}"
