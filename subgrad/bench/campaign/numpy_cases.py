"""Random functions as people write them with NumPy, and the judge of their solves.

Each is Python source, and its values come from running that source at every lattice point.
"""

import itertools
import linecache
import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from scipy import special

from subgrad._base.arrays import Floats
from subgrad.bench.campaign.cases import pick
from subgrad.bench.campaign.judge import Judge
from subgrad.model.result import Result

#: About the most lattice points of a case.
_POINTS = 400
#: Decimal fractions meet whole numbers in ties that only the last digit decides.
_NUMBERS = ("1", "2", "3", "0.5", "0.1", "0.3", "0.7", "1.5", "2.5", "1 / 3", "7", "0.2", "4")
_OF_ONE = (
    "np.exp({} / 4)", "np.log({})", "np.log(1 + np.abs({}))", "np.sqrt({})", "np.abs({})",
    "np.sqrt(np.abs({}))", "({}) ** 2", "({}) ** 3", "np.sin({})", "np.cos({})", "np.tanh({})",
    "np.arctan({})", "1 / ({})", "np.floor({})", "np.ceil({})", "np.round({})", "np.sign({})",
    "np.trunc({})", "special.expit({})", "special.ndtr({})", "special.erf({})", "np.log1p({})",
    "np.expm1({} / 5)", "np.arcsin({} / 7)", "special.entr({})", "np.cbrt({})", "-({})",
    "special.gammaln(1 + np.abs({}))", "np.sinc({})",
    "np.clip({}, -1, 2.5)", "np.float_power({}, -2)",
    "np.interp({}, [-2, 0.5, 3], [1, -1, 4])", "np.nan_to_num(np.sqrt({}), nan=0.5)",
    "2.0 ** ({})",
)  # fmt: skip
_OF_TWO = (
    "({} + {})", "({} - {})", "({} * {})", "({} / {})", "np.maximum({}, {})", "np.minimum({}, {})",
    "np.hypot({}, {})", "np.logaddexp({}, {})", "np.fmax({}, {})", "({} + {})", "({} * {})",
)  # fmt: skip
#: Convex functions of the vector r, of which some are written as their authors would.
_LOSSES = (
    "np.sum(r ** 2)", "r @ r", "np.linalg.norm(r)", "np.abs(r).sum()", "np.abs(r).max()",
    "np.max(r)", "np.linalg.norm(r, 3)", "np.mean(np.logaddexp(0, r))", "special.logsumexp(r)",
    "np.log(1 + np.exp(-r)).sum()", "-np.log(1 / (1 + np.exp(-r))).sum()", "np.sum(r ** 4)",
    "np.maximum(0, 1 - r).sum()", "np.where(r > 0, 0.3 * r, -0.7 * r).sum()",
    "np.cosh(r / 3).sum()",
    "np.where(abs(r) <= 1.5, r ** 2 / 2, 1.5 * (abs(r) - 0.75)).sum()",
    "special.huber(0.7, r).sum()",
    "(np.exp(r / 3) - r).sum()", "np.sqrt(1 + r ** 2).sum()", "-special.log_ndtr(r).sum()",
    "np.sum((r > 0) * r ** 2)", "np.sum(r[r > 0])", "np.var(r)", "np.log(np.sum(np.exp(r / 2)))",
    "max(r[0], r[-1], 0)", "sum(abs(v) ** 1.5 for v in r)", "np.sum(w * r * r)", "-np.min(r)",
    "-np.sum(np.log(r + 9))", "np.sum(1 / (r + 12))", "-np.sum(np.sqrt(r + 4))", "np.ptp(r)",
    "-np.linalg.slogdet(A.T @ np.diag(w + r * 0) @ A + np.diag(x + 6.5))[1]", "np.std(r)",
    "np.trace(np.linalg.inv(np.outer(c, c) + np.diag(x + 7)))", "special.xlogy(r + 9, r + 9).sum()",
    "np.sum(np.maximum(r, 0) + np.log1p(np.exp(-np.abs(r))))", "np.sum(np.sort(r)[-2:])",
)  # fmt: skip
_COUNTS = ("count_nonzero", "any", "all")
_OUTER = ("{}", "{}", "{}", "3 * ({}) - 5", "({}) / 7", "np.sqrt({})", "({}) ** 2", "np.log({})")


class Writer:
    """Draws the source of functions of n variables, which use the arrays in ``names``."""

    def __init__(self, rng: np.random.Generator, lower: Floats, upper: Floats) -> None:
        self._rng, self._lower, n = rng, lower, len(lower)
        rows, whole = int(rng.integers(2, 6)), rng.random() < 0.4
        self.names: dict[str, Any] = {"np": np, "math": math, "special": special}
        shapes: dict[str, Any] = {
            "A": (rows, n),
            "b": rows,
            "c": n,
            "Q": (n, n),
            "T": int((upper - lower).max()) + 1,
        }
        for name, shape in shapes.items():
            self.names[name] = np.round(
                1.3 * rng.normal(size=shape), 0 if whole else pick(rng, (1, 9))
            )
        self.names |= {"w": rng.integers(1, 9, rows) / 4, "low": lower}

    def _one(self, *choices: Any) -> Any:
        return choices[self._rng.integers(len(choices))]

    def _number(self) -> str:
        return str(self._one(*_NUMBERS))

    def _test(self, part: Callable[[int], str], depth: int) -> str:
        other = self._one(self._number(), self._number(), "0", part(0))
        return f"({part(depth)} {self._one('<', '<=', '>', '>=', '==', '!=')} {other})"

    def _either(self, part: Callable[[int], str], depth: int) -> str:
        """What is written alike for numbers and for vectors."""
        a, b, k = part(depth - 1), part(int(self._rng.integers(depth))), self._number()
        return str(
            self._one(
                *[self._one(*_OF_ONE).format(a)] * 4,
                *[self._one(*_OF_TWO).format(a, b)] * 4,
                self._one(f"({a} * {k})", f"({a} - {k})", f"({a} / {k})"),
                self._one(f"({a} % {k})", f"({a} // {k})", f"({a} * {self._test(part, 0)})"),
                f"np.where({self._test(part, depth - 1)}, {b}, {self._one(a, k)})",
            )
        )

    def vector(self, depth: int) -> str:
        if depth == 0:
            k = self._number()
            table = "T[(x - low).astype(int)]"
            return str(
                self._one(
                    "x", "x", "(x - c)", f"({k} * x)", "(Q @ x)", "x[::-1]", table, f"(x / {k})"
                )
            )
        if self._rng.random() < 0.8:
            return self._either(self.vector, depth)
        a = self.vector(depth - 1)
        return str(
            self._one(
                f"np.cumsum({a})",
                f"np.roll({a}, 1)",
                f"np.sort({a})",
                f"(Q @ ({a}))",
                f"({a} * {self.scalar(0)})",
            )
        )

    def scalar(self, depth: int) -> str:
        i, j = self._rng.integers(len(self._lower), size=2)
        if depth == 0:
            mixed = f"({self._number()} * x[{i}] {self._one('+', '-')} {self._number()} * x[{j}])"
            return str(
                self._one(
                    f"x[{i}]", f"x[{i}]", "(c @ x)", "x.sum()", mixed, f"T[int(x[{i}] - low[{i}])]"
                )
            )
        if self._rng.random() < 0.45:
            return self._either(self.scalar, depth)
        a, b, v = self.scalar(depth - 1), self.scalar(0), self.vector(depth - 1)
        reduction = self._one(
            "sum", "sum", "mean", "max", "min", "prod", "linalg.norm", "var", "median"
        )
        return str(
            self._one(
                *[f"np.{reduction}({v})"] * 4,
                f"({v} @ {self.vector(0)})",
                f"({v})[{i}]",
                f"{self._one('max', 'min')}({a}, {b})",
                f"({a} if {self._test(self.scalar, depth - 1)} else {b})",
                f"np.{self._one(*_COUNTS)}({self._test(self.vector, depth - 1)}) * 1.5",
                f"np.float64(sum(v * v for v in {v} if v > {self._number()}))",
            )
        ).join("()")

    def convex(self) -> list[str]:
        terms = [self._one(*_LOSSES) for _ in range(self._one(1, 1, 2))]
        terms += self._one(
            [], [], ["c @ x"], ["0.1 * x @ x"], ["x @ Q @ x"], [f"0.1 * {self.scalar(1)}"]
        )
        return ["r = A @ x - b", f"return {self._one(*_OUTER).format(' + '.join(terms))}"]

    def body(self) -> list[str]:
        depth, kind = int(self._rng.integers(1, 4)), self._rng.random()
        if kind < 0.35:
            return self.convex()
        if kind < 0.75:
            return [f"return {self.scalar(depth)} + {self.scalar(1)}"]
        if kind < 0.9:
            penalty = self._one("np.inf", "1e6", "-1e6", "1000", self.scalar(1))
            test = self._one("{}", "{} and {}", "not {} or {}").format(
                self._test(self.scalar, 1), self._test(self.scalar, 0)
            )
            test = self._one(test, f"np.{self._one('any', 'all')}({self._test(self.vector, 1)})")
            rest = self._one(self.convex(), [f"return {self._one(1, 99)} * {self.scalar(depth)}"])
            return [f"if {test}:", f"    return {penalty}", *rest]
        return [
            f"v, total = {self.vector(depth - 1)}, 0.0",
            "parts = np.zeros(len(x))",
            "for i in range(len(x)):",
            f"    if v[i] {self._one('>', '>=', '==')} {self._number()}:",
            f"        total += {self._one('v[i] * c[i]', '2', self.scalar(0))}",
            f"    elif x[i] < {self._number()}:",
            f"        parts[i] = {self._one('total', 'x[i] ** 2', '-1.5')}",
            "return total + parts @ c",
        ]


class NumpyCase:
    def __init__(self, rng: np.random.Generator, seed: int) -> None:
        n = pick(rng, (1, 2, 2, 3, 3, 4))
        widest = min(int(_POINTS ** (1 / n)), 25)
        self.lower = rng.choice([-5.0, -2, 0, 0, 1], n)
        self.upper = self.lower + pick(rng, (1, widest, widest, rng.integers(0, widest + 1, n)))
        self.sign = pick(rng, (1, 1, 1, -1))
        writer = Writer(rng, self.lower, self.upper)
        bodies = {"fun": writer.body()}
        if rng.random() < 0.3:
            bodies["row"] = (
                writer.convex()
                if rng.random() < 0.4
                else [f"return {pick(rng, (writer.scalar, writer.vector))(int(rng.integers(3)))}"]
            )
        self.source = "".join(
            f"def {name}(x):\n" + "".join(f"    {line}\n" for line in body)
            for name, body in bodies.items()
        )
        self.names, file = writer.names, f"<campaign {seed % 64}>"
        # Half of the functions have no source to read, as at a prompt.
        lines = self.source.splitlines(keepends=True) * (rng.random() < 0.5)
        linecache.cache[file] = len(self.source), None, lines, file
        exec(compile(self.source, file, "exec"), self.names)
        self.fun, self.row = self.names["fun"], self.names.get("row")
        self.points = np.array(list(itertools.product(*map(np.arange, self.lower, self.upper + 1))))
        self.sides = (-np.inf, np.inf)
        if self.row is not None:
            with np.errstate(all="ignore"):
                side = np.nan_to_num(self.row(self.points[rng.integers(len(self.points))].copy()))
            side = np.clip(side if rng.random() < 0.5 else np.round(side), -1e6, 1e6)
            self.sides = pick(rng, ((-np.inf, side), (-np.inf, side), (side, np.inf), (side, side)))

    def value(self, x: Floats) -> float:
        """The minimised value, or inf where the function has none."""
        with np.errstate(all="ignore"):
            value = float(self.fun(x.astype(float)))
        return self.sign * value if math.isfinite(value) else math.inf

    def holds(self, x: Floats, room: float = 0.0) -> bool:
        if self.row is None:
            return True
        with np.errstate(all="ignore"):
            values = self.row(x.astype(float))
            room = room * (1 + np.abs(np.nan_to_num(values, posinf=0, neginf=0)))
            inside = (self.sides[0] - room <= values) & (values <= self.sides[1] + room)
        return bool(np.all(inside))


class Enumerated(Protocol):
    """A case that lists its points."""

    sign: int
    lower: Floats
    upper: Floats
    points: Floats

    def value(self, x: Floats) -> float: ...

    def holds(self, x: Floats, room: float = ...) -> bool: ...


class NumpyJudge(Judge):
    def __init__(self, case: Enumerated, solutions: int) -> None:
        self.function, self.sign, self.pure = case, case.sign, True
        self.integer = np.ones(len(case.lower), bool)
        values = np.array([case.value(x) if case.holds(x) else np.inf for x in case.points])
        best = np.argsort(values, kind="stable")[: min(solutions, np.isfinite(values).sum())]
        self.points, self.values = list(case.points[best]), values[best].tolist()

    def value(self, x: Floats) -> float:
        return self.function.value(x)

    def tolerance(self, x: Floats) -> float:
        """Rounding in the value, in the terms that cancel in it, and in its change over a step."""
        case, here = self.function, self.value(x)
        steps = np.vstack([np.eye(len(x)), -np.eye(len(x))])
        changes = [
            abs(case.value(np.clip(x + step, case.lower, case.upper)) - here) for step in steps
        ]
        return 1e-11 * (1 + abs(here)) + 1e-10 * min(
            (c for c in changes if 0 < c < np.inf), default=0
        )

    def check(self, result: Result, solutions: int, gap: float | None) -> None:
        # Only a proof that says what it rests on is excused, and a traced one only at a limit.
        if result.assumptions and ("not traced" in result.message or not result.success):
            self._check_points(result, solutions)
        else:
            super().check(result, solutions, gap)

    def _is_unbounded(self) -> bool:
        return False

    def _may_be_unbounded(self) -> bool:
        return False

    def _norm_floor(self, x: Floats, value: float) -> float:
        return 0.0

    def _feasible(self, x: Floats) -> bool:
        case = self.function
        return bool((case.lower <= x).all() and (x <= case.upper).all()) and case.holds(x, 1e-10)
