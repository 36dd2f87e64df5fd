"""The solver for CVXPY: ``problem.solve(solver=SUBGRAD())``."""

from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from subgrad._base.arrays import Floats
from subgrad._version import __version__
from subgrad.interfaces.conic.cones import ConeProgram
from subgrad.interfaces.conic.solve import solve_cones
from subgrad.interfaces.synonyms import own_options
from subgrad.model.options import parse_options
from subgrad.model.result import Result, Status

try:
    import cvxpy
    from cvxpy import settings
    from cvxpy.constraints import SOC, ExpCone, NonNeg, PowCone3D, Zero
    from cvxpy.reductions.solution import Solution, failure_solution
    from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
except ImportError as error:
    raise ImportError("this interface needs CVXPY: pip install 'subgrad[cvxpy]'") from error

__all__ = ["SUBGRAD"]

#: These would speak of variables and values that CVXPY's user does not see.
_REFUSED = ("callback", "cutoff", "lazy", "solutions")
#: A point without a proof whose gap is at most this is "optimal_inaccurate".
_NEARLY = 1e-4


class SUBGRAD(ConicSolver):
    """Mixed-integer linear, quadratic, second-order, exponential and power cone programs.

    Options of `subgrad.minimize` are given here or to ``solve``, which wins.
    ``problem.solver_stats.extra_stats`` is the `subgrad.Result`.

    Examples
    --------
    >>> import cvxpy as cp
    >>> from subgrad.interfaces.cvxpy import SUBGRAD
    >>> x = cp.Variable(integer=True)
    >>> value = cp.Problem(cp.Minimize(cp.exp(x) - 9 * x)).solve(solver=SUBGRAD(), time_limit=9)
    >>> float(x.value)
    2.0
    """

    MIP_CAPABLE = True
    # Bounds come as rows. A solver that takes them as bounds also gets those that CVXPY derives for
    # its own variables, and these can be wrong: in 1.9, those of 2 * (A @ x) are 0 for a free x.
    BOUNDED_VARIABLES = False
    SUPPORTED_CONSTRAINTS: ClassVar[list[Any]] = [Zero, NonNeg, SOC, ExpCone, PowCone3D]
    MI_SUPPORTED_CONSTRAINTS = SUPPORTED_CONSTRAINTS
    EXP_CONE_ORDER: ClassVar[list[int]] = [0, 1, 2]

    def __init__(self, **options: Any) -> None:
        super().__init__()
        self._options = _checked(options)

    # CVXPY compiles a problem again for a solver that differs from the last one.
    def __eq__(self, other: object) -> bool:
        return isinstance(other, SUBGRAD) and self._options == other._options

    def __hash__(self) -> int:
        return hash(self.name())

    def name(self) -> str:
        return "SUBGRAD"

    def import_solver(self) -> None:
        """It has been imported with this module."""

    def supports_quad_obj(self) -> bool:
        return True

    def cite(self, data: Any) -> str:
        return f"@misc{{subgrad, title = {{subgrad}}, note = {{Version {__version__}}}}}"

    def apply(self, problem: Any) -> tuple[Any, Any]:
        data, inverse = super().apply(problem)
        data[settings.OFFSET] = inverse[settings.OFFSET]
        return data, inverse

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> Result:
        given = {name: value for name, value in solver_opts.items() if name != "use_quad_obj"}
        options = {"verbose": verbose} | self._options | _checked(given)
        cache = {} if solver_cache is None else solver_cache
        x0 = _start(data[settings.PARAM_PROB], cache.get(self.name())) if warm_start else None
        result = solve_cones(_program(data), x0, options)
        if result.x is not None:
            cache[self.name()] = result.x
        return result

    def invert(self, solution: Result, inverse_data: Any) -> Any:
        result = solution
        statistics = {
            settings.SOLVE_TIME: result.time,
            settings.NUM_ITERS: result.nodes,
            settings.EXTRA_STATS: result,
        }
        if result.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            return failure_solution(result.status.name.lower(), statistics)
        if result.x is None:
            raise cvxpy.SolverError(f"SUBGRAD found no point ({result.message})")
        status = settings.OPTIMAL if result.success else settings.USER_LIMIT
        if result.status == Status.UNPROVEN and result.gap <= _NEARLY:
            status = settings.OPTIMAL_INACCURATE
        return Solution(status, result.fun, {inverse_data[self.VAR_ID]: result.x}, None, statistics)


def _checked(given: dict[str, Any]) -> dict[str, Any]:
    options = own_options(given)
    for name in options.keys() & _REFUSED:
        raise TypeError(f"the option {name} does not apply through CVXPY")
    parse_options(options)
    return options


def _program(data: Any) -> ConeProgram:
    n, dims, x = len(data[settings.C]), data[ConicSolver.DIMS], data[settings.PARAM_PROB].x
    lower, upper = np.full(n, -np.inf), np.full(n, np.inf)
    binary, integer = [int(index[0]) for index in x.boolean_idx], np.zeros(n, bool)
    integer[binary + [int(index[0]) for index in x.integer_idx]] = True
    lower[binary], upper[binary] = 0, 1
    P = sparse.csr_array(data.get(settings.P, (n, n)))
    return ConeProgram(
        P, data[settings.C], float(data[settings.OFFSET]), sparse.csr_array(-data[settings.A]),
        data[settings.B], dims.zero, dims.nonneg, dims.soc, dims.exp, list(map(float, dims.p3d)),
        lower, upper, integer,
    )  # fmt: skip


def _start(compiled: Any, last: Floats | None) -> Floats | None:
    """The values that the variables have, and for the others those of the last solve."""
    known = last is not None and len(last) == compiled.x.size
    x0 = last.copy() if last is not None and known else np.zeros(compiled.x.size)
    for variable in compiled.variables:
        if variable.value is not None:
            first, known = compiled.var_id_to_col[variable.id], True
            x0[first : first + variable.size] = np.ravel(variable.value, order="F")
    return x0 if known and np.isfinite(x0).all() else None
