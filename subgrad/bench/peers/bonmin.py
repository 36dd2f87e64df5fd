"""Bonmin through CasADi, with exact first and second derivatives from a compiled graph."""

from collections.abc import Callable
from typing import Any

import casadi
import numpy as np

from subgrad.bench.families import LogDeterminant, LogisticLoss
from subgrad.bench.peers.case import Case, Outcome, Settings, box, value_at

_STATUS = {"SUCCESS": "solved", "LIMIT_EXCEEDED": "limit"}


def prepare(case: Case, settings: Settings) -> Callable[[], Outcome]:
    instance, n = case.instance(), case.size

    def run() -> Outcome:
        x = casadi.MX.sym("x", n)
        objective, hessian = _objective(instance.fun, x)
        rows = instance.constraints
        A = np.vstack([np.empty((0, n)), *(np.asarray(row.A) for row in rows)])
        # The rows are linear, so the Hessian of the Lagrangian is that of the objective. Written
        # as matrix products it is several times cheaper than by automatic differentiation.
        weight, others = casadi.MX.sym("weight"), casadi.MX.sym("multipliers", len(A))
        inputs = [x, casadi.MX.sym("parameters", 0), weight, others]
        options: dict[str, Any] = {
            "discrete": [True] * n,
            "hess_lag": casadi.Function("hess_lag", inputs, [casadi.triu(weight * hessian)]),
            "print_time": False,
            "calc_lam_p": False,
            "bonmin": {
                "algorithm": settings.variant,
                "time_limit": settings.limit,
                "allowable_fraction_gap": settings.gap,
                "bb_log_level": 0,
                "nlp_log_level": 0,
                "print_level": 0,
            },
        }
        model = {"x": x, "f": objective, "g": casadi.DM(A) @ x}
        solver = casadi.nlpsol("bonmin", "bonmin", model, options)
        lower, upper = box(instance, n)
        found = solver(
            x0=np.zeros(n) if instance.x0 is None else instance.x0,
            lbx=lower,
            ubx=upper,
            lbg=[side for row in rows for side in row.lb],
            ubg=[side for row in rows for side in row.ub],
        )
        status = solver.stats()["return_status"]
        value = value_at(instance, found["x"].full())
        return Outcome(_STATUS.get(status, "failed"), value, note=status)

    return run


def _objective(f: Any, x: Any) -> tuple[Any, Any]:
    """The objective and its Hessian."""
    if isinstance(f, LogisticLoss):
        Z = casadi.DM(f.Z)
        odds = casadi.exp(-(Z @ x))
        weighted = Z * casadi.repmat(odds / (1 + odds) ** 2, 1, Z.size2())
        return casadi.sum1(casadi.log1p(odds)), Z.T @ weighted
    if isinstance(f, LogDeterminant):
        V, size = casadi.DM(f.V), len(f.prior)
        # CasADi factorises only scalar graphs, so the determinant and the inverse are such calls.
        M = casadi.SX.sym("M", size, size)
        D = casadi.ldl(M, False)[0]
        logdet = casadi.Function("logdet", [M], [casadi.sum1(casadi.log(D))])
        inverse = casadi.Function("inverse", [M], [casadi.inv(M)])
        information = V.T @ (V * casadi.repmat(x, 1, size)) + f.prior
        return -logdet(information), (V @ inverse(information) @ V.T) ** 2
    Q = casadi.DM(f.Q)
    return casadi.dot(x, Q @ x) / 2 + casadi.dot(casadi.DM(f.c), x) + f.constant, casadi.MX(Q)
