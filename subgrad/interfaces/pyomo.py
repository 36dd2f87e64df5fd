"""Importing this makes Pyomo's ``SolverFactory("subgrad")`` solve in the calling process."""

import contextlib
import io
import math
import sys
from typing import Any

from subgrad._dispatch.api import solve
from subgrad._version import __version__
from subgrad.formats import read
from subgrad.interfaces.ampl import typed_options
from subgrad.model.problem import Problem
from subgrad.model.result import Result, Status

try:
    from pyomo.common.collections import Bunch
    from pyomo.common.tempfiles import TempfileManager
    from pyomo.opt import (
        OptSolver,
        ProblemFormat,
        ProblemSense,
        ResultsFormat,
        SolutionStatus,
        SolverFactory,
        SolverResults,
        SolverStatus,
        TerminationCondition,
    )
except ImportError as error:
    raise ImportError("this interface needs Pyomo: pip install 'subgrad[pyomo]'") from error

__all__ = ["SubgradSolver"]

_PROVED = {
    Status.OPTIMAL: TerminationCondition.optimal,
    Status.INFEASIBLE: TerminationCondition.infeasible,
    Status.UNBOUNDED: TerminationCondition.unbounded,
}
_LIMITS = {
    "time_limit": TerminationCondition.maxTimeLimit,
    "maxiter": TerminationCondition.maxIterations,
    "node_limit": TerminationCondition.maxEvaluations,
}


@SolverFactory.register("subgrad", doc="Nonlinear integer programs, with a proof of optimality")
class SubgradSolver(OptSolver):
    """Pyomo writes the model as an .nl file, which is read and solved here.

    ``solve`` takes Pyomo's usual arguments, ``tee``, ``warmstart`` and ``timelimit`` among them.
    ``result`` is the `subgrad.Result` of the last solve, with ``x`` in the file's order.
    """

    result: Result | None = None

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords | {"type": "subgrad"})
        self._valid_problem_formats = [ProblemFormat.nl]
        self._valid_result_formats = {ProblemFormat.nl: [ResultsFormat.soln]}
        self.set_problem_format(ProblemFormat.nl)
        self._capabilities = Bunch(
            linear=True,
            integer=True,
            quadratic_objective=True,
            quadratic_constraint=True,
            sos1=True,
            sos2=True,
        )

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in __version__.split(".") if part.isdigit())

    def warm_start_capable(self) -> bool:
        return True

    def solve(self, *args: Any, **keywords: Any) -> Any:
        self._keepfiles = keywords.pop("keepfiles", False)
        self._warm = keywords.pop("warmstart", True)
        TempfileManager.push()
        try:
            return super().solve(*args, **keywords)
        finally:
            TempfileManager.pop(remove=not self._keepfiles)

    def _default_results_format(self, prob_format: Any) -> Any:
        return ResultsFormat.soln

    def _apply_solver(self) -> Any:
        given = {name: value for name, value in self.options.items() if name != "solver"}
        options = {"time_limit": self._timelimit} | typed_options(given)
        options.pop("wantsol", None)
        if self._keepfiles:
            print(f"Solver problem file: {self._problem_files[0]}")
        assume_convex = bool(options.pop("assume_convex", False))
        problem = read(self._problem_files[0], "nl", assume_convex=assume_convex)
        if not self._warm:
            problem.x0 = None
            if problem.formulas is not None:
                problem.formulas.x0 = None
        with contextlib.ExitStack() as stack:
            if self._log_file is not None:
                log = stack.enter_context(open(self._log_file, "w", encoding="utf-8"))
                streams = [log, sys.stdout] if self._tee else [log]
                stack.enter_context(contextlib.redirect_stdout(_Copies(streams)))
            options.setdefault("verbose", self._tee or self._log_file is not None)
            self.result = solve(problem, **options)
        self.results = _results(problem, self.result)
        return Bunch(rc=0, log="")


class _Copies(io.StringIO):
    """Writes to several streams."""

    def __init__(self, streams: list[Any]) -> None:
        super().__init__()
        self._streams = streams

    def write(self, text: str) -> int:
        for stream in self._streams:
            stream.write(text)
            stream.flush()
        return len(text)


def _condition(result: Result) -> Any:
    if result.status == Status.LIMIT:
        return _LIMITS.get(result.stopped_by or "", TerminationCondition.userInterrupt)
    if result.status == Status.UNPROVEN:
        found = result.x is not None
        return TerminationCondition.feasible if found else TerminationCondition.noSolution
    return _PROVED[result.status]


def _results(problem: Problem, result: Result) -> Any:
    results = SolverResults()
    solver, stated = results.solver, results.problem
    solver.name, solver.message = f"subgrad {__version__}", result.message
    # Pyomo refuses to load the results of an aborted solve that has no point.
    solver.status = SolverStatus.ok if result.success else SolverStatus.warning
    solver.termination_condition, solver.termination_message = _condition(result), result.message
    solver.time = solver.wallclock_time = result.time
    solver.statistics.branch_and_bound.number_of_bounded_subproblems = result.nodes

    minimises = problem.sense == "min"
    stated.sense = ProblemSense.minimize if minimises else ProblemSense.maximize
    ends = (result.bound, result.fun) if minimises else (result.fun, result.bound)
    stated.lower_bound, stated.upper_bound = ends
    stated.number_of_variables, stated.number_of_objectives = problem.n, 1
    stated.number_of_integer_variables = int(problem.integer.sum())
    stated.number_of_continuous_variables = problem.n - stated.number_of_integer_variables
    blocks = (problem.rows, *problem.nonlinear)
    stated.number_of_constraints = sum(len(block.lower) for block in blocks if block)

    if result.x is not None and result.status != Status.UNBOUNDED:
        solution = results.solution.add()
        solution.status = SolutionStatus.optimal if result.success else SolutionStatus.feasible
        solution.message = result.message
        if math.isfinite(result.bound):
            solution.gap = abs(result.fun - result.bound)
        for j, value in enumerate(result.x.tolist()):
            solution.variable[f"v{j}"] = {"Value": value}
    return results
