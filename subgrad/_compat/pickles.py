"""Loads pickles of format 1, which name the modules and classes of that time."""

import importlib
import sys
from types import ModuleType
from typing import Any

import numpy as np

from subgrad._expr import graph as graphs
from subgrad._expr.code import Code
from subgrad._expr.formulas import Formulas, Row
from subgrad._expr.graph import Form
from subgrad.formats import program
from subgrad.model.expressions import stated_problem
from subgrad.model.problem import Problem

_HERE = __name__
#: Each old module, with the place where each of its names is now.
_MOVED = {
    "algebra": {},
    "algebra.code": {"Code": "subgrad._expr.code"},
    "algebra.eliminate": {"_restore": _HERE},
    "algebra.graph": {"Graph": _HERE, **dict.fromkeys(("Form", "Node"), "subgrad._expr.graph")},
    "algebra.model": {"Algebra": _HERE, "Row": "subgrad._expr.formulas"},
    "algebra.problem": {
        "AlgebraicProblem": _HERE,
        **dict.fromkeys(("Expression", "ExpressionRows"), "subgrad.model.expressions"),
    },
    "algebra.shapes": {"Shape": "subgrad._expr.shapes"},
    "ampl": {"main": "subgrad.interfaces.ampl"},
    "applications._gas.network": dict.fromkeys(
        ("Network", "Station"), "subgrad._solvers.pipeline.network"
    ),
    "core": {},
    "core.tape": {"Op": "subgrad._expr.operators"},
    "methods": {},
    "methods.debug": {"known_optimum": "subgrad._run.known_optimum"},
}


class StoredGraph:
    """Holds the fields of a graph. The first pickle protocols cannot make a compiled object."""


class Algebra(Formulas):
    """It loads as `Formulas`."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        graph = graphs.Graph()
        graph.__setstate__(vars(state["graph"]))
        vars(self).update(state, graph=graph)
        self.__class__ = Formulas  # type: ignore[assignment]


Graph = StoredGraph


def install() -> None:
    """Makes the old modules importable, and puts back a class that a living module has lost."""
    vars(program)["NamedProblem"] = AlgebraicProblem
    for old, names in _MOVED.items():
        module = sys.modules[f"subgrad.{old}"] = ModuleType(f"subgrad.{old}")
        for name, new in names.items():
            setattr(module, name, getattr(importlib.import_module(new), name))


def _restore(*_: Any) -> None:
    """Stands for the postsolve that an old problem held. `AlgebraicProblem` drops it."""
    raise NotImplementedError


class AlgebraicProblem(Problem):
    """Held a file's model as tapes, beside its presolved formulas. It loads as a `Problem`."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        solved = state.get("equivalent")
        vars(self).update({k: v for k, v in state.items() if k not in ("equivalent", "restore")})
        if solved is not None:
            kept = {name: state[name] for name in ("format", "names") if name in state}
            vars(self).update(vars(stated_problem(_stated(self, solved.formulas))) | kept)
        self.__class__ = Problem  # type: ignore[assignment]


def _stated(problem: Problem, presolved: Formulas) -> Formulas:
    """The formulas of the file. Presolve only added to the graph, so its nodes are all there."""
    graph = presolved.graph.copy()
    graph.budget = np.inf
    rows = []
    if (linear := problem.rows) is not None:
        for i, sides in enumerate(zip(linear.lower.tolist(), linear.upper.tolist(), strict=True)):
            span = slice(*linear.A.indptr[i : i + 2])
            terms = zip(
                (~linear.A.indices[span]).tolist(), linear.A.data[span].tolist(), strict=True
            )
            rows.append(Row(Form(dict(terms)), *sides))
    for block in problem.nonlinear:
        rows += map(Row, _outputs(vars(block)["_code"]), block.lower.tolist(), block.upper.tolist())
    [objective] = _outputs(vars(problem.objective)["_code"])
    return Formulas(
        graph, objective.scaled(problem.sign), problem.sense,
        [row._replace(number=i) for i, row in enumerate(rows)], problem.lower, problem.upper,
        problem.integer, np.arange(problem.n), problem.x0, presolved.assume_convex,
    )  # fmt: skip


def _outputs(code: Code) -> list[Form]:
    nodes, forms = list(code.slot), []
    for k in range(len(nodes), len(code.op)):
        span = slice(*code.start[k : k + 2])
        terms = zip(code.operand[span].tolist(), code.weight[span].tolist(), strict=True)
        forms.append(Form({nodes[slot]: w for slot, w in terms}, float(code.parameter[k])))
    return forms
