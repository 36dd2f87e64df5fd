"""What a solve returns."""

import math
from enum import IntEnum
from typing import TYPE_CHECKING, Any

from scipy.optimize import OptimizeResult


class Status(IntEnum):
    """How a solve ended, numbered as in `scipy.optimize.milp`."""

    OPTIMAL = 0
    LIMIT = 1
    INFEASIBLE = 2
    UNBOUNDED = 3
    UNPROVEN = 4


#: What a proof may rest on besides the data, and how the message says so.
ASSUMPTIONS = {
    "convexity": "convexity was assumed, not established",
    "curvature": "the given curvature was assumed, not established",
    "finite differences": "the proof rests on finite differences",
}


class Result(OptimizeResult):
    """The outcome of a solve, in the user's own sense and units.

    Attributes
    ----------
    x : ndarray or None
        The best point; int64 when all variables are integer.
    fun : float
        Its value; without a point, inf (-inf when maximising).
    bound : float
        No feasible point is better than this.
    gap : float
        ``abs(fun - bound) / abs(fun)``.
    status : Status
    success : bool
        Whether ``status`` is ``OPTIMAL``.
    message, method : str
        Why the solve ended, and the method that ran.
    stopped_by : str or None
        What ended a solve with the status ``LIMIT``: "time_limit", "node_limit", "maxiter",
        "maxfev", "callback" or "signal".
    assumptions : tuple of str
        What ``bound`` and the status rest on besides the data: "convexity", "curvature" or
        "finite differences". Empty when they rest on nothing.
    nit, nfev, njev, nodes : int
        Iterations, evaluations of the objective and of its gradient, and nodes searched.
    time : float
        Seconds, set-up included.
    solutions : list of (x, fun)
        The best distinct points, best first.
    history : list of dict
        Progress, with the keys ``time``, ``nit``, ``nodes``, ``x``, ``value``, ``fun`` and
        ``bound``. ``x`` and ``value`` are the iterate of Algorithm 1, or else the incumbent.
    """

    x: Any
    fun: float
    bound: float
    gap: float
    status: Status
    success: bool
    message: str
    stopped_by: str | None
    assumptions: tuple[str, ...]
    method: str
    nit: int
    nfev: int
    njev: int
    nodes: int
    time: float
    solutions: list[tuple[Any, float]]
    history: list[dict[str, Any]]

    if TYPE_CHECKING:  # SciPy's stubs leave out the constructor of the dict

        def __init__(self, *args: Any, **keys: Any) -> None: ...

    def __repr__(self) -> str:
        brief = OptimizeResult()
        brief.update(self)
        for key in ("solutions", "history"):
            if key in self:
                brief[key] = f"<list of {len(self[key])}>"
        return repr(brief)


def relative_gap(fun: float, bound: float) -> float:
    if not math.isfinite(fun):
        return math.inf
    if fun == bound:
        return 0.0
    return abs(fun - bound) / abs(fun) if fun else math.inf
