"""States a case as a user might: permuted, scaled, translated, in another basis, or maximised.

None of that changes the optimum, so one reference serves all.
"""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import LowLevelCallable
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from subgrad._base.arrays import Floats
from subgrad._dispatch.api import maximize, minimize
from subgrad.bench.campaign.cases import Case, pick
from subgrad.bench.campaign.losses import LOSSES
from subgrad.model.objectives import MaxAffine, Norm, Quadratic
from subgrad.model.result import Result

_DOUBLES = ctypes.POINTER(ctypes.c_double)
_COMPILED: Any = ctypes.CFUNCTYPE(
    ctypes.c_double, ctypes.c_int, _DOUBLES, _DOUBLES, ctypes.c_void_p
)
_ORDERS = {"l1": 1, "l1.5": 1.5, "l2": 2, "l3": 3, "linf": np.inf}
_WIDE = np.longdouble


class Posed:
    """The user's x is ``basis @ z + offset``, and the objective ``sign * (scale * f + shift)``."""

    def __init__(self, case: Case, rng: np.random.Generator) -> None:
        self.case = case
        self.sign = -1 if case.form not in ("Norm", "MaxAffine") and rng.random() < 0.2 else 1
        # Rounding the data of a singular quadratic could make it unbounded.
        exact = case.form == "Quadratic" and not case.bounded
        self.scale = _scale(rng, exact)
        self.shift = 0.0
        if case.form != "Norm" and rng.random() < 0.15:
            self.shift = self.scale * pick(rng, (1.0, -1.0)) * 2.0 ** int(rng.integers(5, 31))
        self.basis, self.inverse, self.sheared = _basis(case, rng)
        reach = 10 ** pick(rng, (0, 0, 0, 1, 3, 6, 6 if case.form == "Quadratic" else 9)) - 1
        self.offset = np.round(rng.uniform(-1, 1, case.n) * reach)
        self.integer = np.abs(self.basis) @ case.integer > 0
        self.offset[~self.integer] = np.fmod(self.offset[~self.integer], 1000)

        self.arguments: dict[str, Any] = {"integrality": self.integer.astype(int)}
        #: How far rounding the data has moved the objective at a point.
        self.noise: Callable[[Floats], float] = lambda x: 0.0
        self.differences = False
        if case.form in ("Quadratic", "Norm", "MaxAffine"):
            self._state_structure()
        else:
            self._state_callable(rng)
        self._state_domain(rng)
        if rng.random() < 0.3:
            self.arguments["x0"] = self.to_user(rng.integers(-6, 7, case.n) / 2)

    def solve(self, **options: Any) -> Result:
        return (minimize if self.sign > 0 else maximize)(**(self.arguments | options))

    def to_user(self, z: Floats) -> Floats:
        return self.basis @ z + self.offset

    def to_case(self, x: Floats) -> Floats:
        return self.inverse @ (x - self.offset)

    def _state_structure(self) -> None:
        case = self.case
        A = case.A.astype(_WIDE) @ self.inverse
        b = case.b + A @ self.offset
        m = len(b)
        wide: tuple[Any, ...]
        if case.form == "Quadratic":
            loss, factor = LOSSES[case.loss], self.sign * _WIDE(self.scale)
            assert loss.second is not None
            wide = (
                factor * (A.T * loss.second(b)) @ A,
                -factor * loss.slope(b) @ A,
                factor * loss.value(b) + self.sign * self.shift,
            )
            # The squares of a saddle cancel, and leave the rounding of their own size.
            terms = self.scale * np.abs(loss.second(b) * b * b).sum()
            cancelled = float(m * np.finfo(_WIDE).eps * terms)
        elif case.form == "Norm":
            wide = (self.scale * A, self.scale * b)
        else:
            wide = (-self.scale * A, self.scale * b + self.shift)
        data: list[Any] = [np.asarray(part, float) for part in wide]
        lost = [
            np.asarray(np.abs(part - kept) + m * np.finfo(_WIDE).eps * np.abs(part), float)
            for part, kept in zip(wide, data, strict=True)
        ]
        if case.form == "Quadratic":
            self.arguments["fun"] = Quadratic(*data)
            lost[2] += cancelled
            self.noise = lambda x: float(abs(x) @ (lost[0] @ abs(x) + lost[1]) + lost[2])
        else:
            fun = Norm(data[0], data[1], _ORDERS[case.loss]) if case.form == "Norm" else None
            self.arguments["fun"] = fun or MaxAffine(*data)
            self.noise = lambda x: float((lost[0] @ abs(x) + lost[1]).sum())

    def _state_callable(self, rng: np.random.Generator) -> None:
        case, loss = self.case, LOSSES[self.case.loss]
        factor, shift = self.sign * self.scale, self.sign * self.shift
        A = case.A @ self.inverse

        def residual(x: Floats) -> Floats:
            return case.b - case.A @ self.to_case(x)

        def fun(x: Floats) -> float:
            return factor * float(loss.value(residual(x))) + shift

        def jac(x: Floats) -> Floats:
            return -factor * (loss.slope(residual(x)) @ A)

        def compiled(n: int, x: Any, gradient: Any, _: Any) -> float:
            point = np.array(x[:n])
            with np.errstate(all="ignore"):
                for j, slope in enumerate(jac(point)):
                    gradient[j] = slope
                return fun(point)

        style = pick(rng, ("jac", "pair", "hess", "none") if loss.second else ("jac", "pair"))
        if case.form == "compiled":
            self.arguments["fun"] = LowLevelCallable(_COMPILED(compiled))
        elif style == "pair":
            self.arguments |= {"fun": lambda x: (fun(x), jac(x)), "jac": True}
        elif style == "none":
            self.arguments["fun"], self.differences = fun, True
        else:
            self.arguments |= {"fun": fun, "jac": jac}
            if style == "hess" and (second := loss.second):
                self.arguments["hess"] = lambda x: factor * (A.T * second(residual(x))) @ A
        if case.n and (loss.least < 0 or (loss.least > 0 and rng.random() < 0.5)):
            eigenvalues = np.linalg.eigvalsh(loss.least * self.scale * A.T @ A)
            curvature = eigenvalues[0] - 1e-9 * np.abs(eigenvalues).max()
            if loss.least > 0:
                curvature = max(curvature, 0.0)
            self.arguments["curvature"] = -np.inf if rng.random() < 0.1 > loss.least else curvature

    def _state_domain(self, rng: np.random.Generator) -> None:
        case = self.case
        with np.errstate(invalid="ignore"):
            ends = np.where(self.basis != 0, self.basis * [[case.lower], [case.upper]], 0)
        self.lower = ends.min(axis=0).sum(axis=1) + self.offset
        self.upper = ends.max(axis=0).sum(axis=1) + self.offset
        rows, low, high = case.rows, case.row_lower, case.row_upper
        if self.sheared:
            limited = np.isfinite(case.lower) | np.isfinite(case.upper)
            rows = np.vstack([rows, np.eye(case.n)[limited]])
            low, high = np.append(low, case.lower[limited]), np.append(high, case.upper[limited])
        rows = rows @ self.inverse
        # On free variables a rounded equality could have other solutions, far away.
        scales = np.array([_scale(rng, not case.bounded) for _ in rows])
        moved = rows @ self.offset
        self.rows = rows * scales[:, None], (low + moved) * scales, (high + moved) * scales
        constraints: list[Any] = [LinearConstraint(*self.rows)] if len(rows) else []

        def room(x: Floats) -> float:
            return case.square - float(((self.to_case(x) - case.centre) ** 2).sum())

        def slope(x: Floats) -> Floats:
            return -2 * (self.to_case(x) - case.centre) @ self.inverse

        if case.square < np.inf:
            ball = NonlinearConstraint(lambda x: [-room(x)], -np.inf, 0, lambda x: -slope(x))
            constraints.append(pick(rng, (ball, {"type": "ineq", "fun": room, "jac": slope})))
        self.arguments["constraints"] = constraints
        self.arguments["bounds"] = Bounds(self.lower, self.upper) if case.n else None


def _scale(rng: np.random.Generator, exact: bool) -> float:
    kind = rng.random()
    if kind < 0.5:
        return 1.0
    return 2.0 ** int(rng.integers(-30, 31)) if exact or kind < 0.7 else 10 ** rng.uniform(-9, 9)


def _basis(case: Case, rng: np.random.Generator) -> tuple[Floats, Floats, bool]:
    """A unimodular matrix and its inverse, and whether it is more than a signed permutation."""
    basis, inverse = np.eye(case.n), np.eye(case.n)
    whole = np.flatnonzero(case.integer)
    free = case.domain == "free"
    sheared = len(whole) > 1 and rng.random() < (0.5 if free else 0.1)
    # Ill-conditioned data leave no digits for a long basis.
    longest = 1000 if free and case.matrix in ("whole", "ties") else 6
    for _ in range(int(rng.integers(1, 4 * case.n)) if sheared else 0):
        i, j = rng.permutation(whole)[:2]
        factor = pick(rng, (-3, -2, -1, 1, 2, 3))
        row, column = basis[i] + factor * basis[j], inverse[:, j] - factor * inverse[:, i]
        if max(np.abs(row).max(), np.abs(column).max()) <= longest:
            basis[i], inverse[:, j] = row, column
    order = rng.permutation(case.n)
    signs = np.where(rng.random(case.n) < pick(rng, (0, 0, 0.5)), -1.0, 1.0)
    return signs[:, None] * basis[order], inverse[:, order] * signs, bool(sheared)
