"""Formulas that are evaluated and written to .nl files without the solver's own code.

A formula is a number, a variable ``X[j]``, or a tuple of an operator's name and its operands.
"""

import functools
import math
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

Formula = Any

INF = math.inf
#: The code of each operator in an .nl file, and its value.
OPERATORS: dict[str, tuple[int, Callable[..., Any]]] = {
    "+": (0, np.add),
    "-": (1, np.subtract),
    "*": (2, np.multiply),
    "/": (3, lambda a, b: a / np.where(b == 0, np.nan, b)),
    "^": (5, lambda a, b: np.where(((a == 0) & (b < 0)) | np.isnan(a + b), np.nan, a**b)),
    "less": (6, lambda a, b: np.maximum(a - b, 0)),
    "min": (11, lambda *terms: functools.reduce(np.minimum, terms)),
    "max": (12, lambda *terms: functools.reduce(np.maximum, terms)),
    "sum": (54, lambda *terms: sum(terms)),
    "abs": (15, np.abs),
    "neg": (16, np.negative),
    "square": (77, np.square),
    "log10": (42, lambda a: np.log10(np.where(a > 0, a, np.nan))),
    "log": (43, lambda a: np.log(np.where(a > 0, a, np.nan))),
    "atanh": (47, lambda a: np.arctanh(np.where(abs(a) < 1, a, np.nan))),
}
_FUNCTIONS = {
    "floor": 13, "ceil": 14, "tanh": 37, "tan": 38, "sqrt": 39, "sinh": 40, "sin": 41,
    "log10": 42, "log": 43, "exp": 44, "cosh": 45, "cos": 46, "atanh": 47, "atan": 49,
    "asinh": 50, "asin": 51, "acosh": 52, "acos": 53,
}  # fmt: skip
OPERATORS = {name: (code, getattr(np, name)) for name, code in _FUNCTIONS.items()} | OPERATORS
#: These too may stand in a formula. A truth is 1 or 0.
_CONDITIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    "or": (20, lambda a, b: 1.0 * ((a != 0) | (b != 0))),
    "and": (21, lambda a, b: 1.0 * ((a != 0) & (b != 0))),
    "<": (22, lambda a, b: 1.0 * (a < b)),
    "<=": (23, lambda a, b: 1.0 * (a <= b)),
    "==": (24, lambda a, b: 1.0 * (a == b)),
    ">=": (28, lambda a, b: 1.0 * (a >= b)),
    ">": (29, lambda a, b: 1.0 * (a > b)),
    "!=": (30, lambda a, b: 1.0 * (a != b)),
    "not": (34, lambda a: 1.0 * (a == 0)),
    "if": (35, lambda test, yes, no: np.where(test != 0, yes, no)),
}
_KNOWN = OPERATORS | _CONDITIONS
X = [f"v{j}" for j in range(200)]


def evaluate(formula: Formula, x: np.ndarray) -> np.ndarray:
    """The values at the points in the last axis of x, in its precision; NaN outside the domain."""

    def walk(node: Formula) -> Any:
        if isinstance(node, tuple):
            return _KNOWN[node[0]][1](*map(walk, node[1:]))
        return x[..., int(node[1:])] if isinstance(node, str) else x.dtype.type(node)

    with np.errstate(all="ignore"):
        return np.asarray(walk(formula) + np.zeros(x.shape[:-1], x.dtype))


def affine(weights: Any, constant: float = 0.0) -> Formula:
    return "sum", float(constant), *(("*", float(w), X[j]) for j, w in enumerate(weights) if w)


def quadratic(Q: np.ndarray, c: np.ndarray) -> Formula:
    """x'Qx + c'x, multiplied out."""
    pairs = np.argwhere(Q)
    return "sum", affine(c), *(("*", float(Q[i, j]), ("*", X[i], X[j])) for i, j in pairs)


def _records(formula: Formula) -> Iterator[tuple[Any, ...]]:
    stack = [formula]
    while stack:
        node = stack.pop()
        if isinstance(node, str):
            yield "v", int(node[1:])
        elif isinstance(node, tuple):
            yield "o", _KNOWN[node[0]][0]
            if node[0] in ("min", "max", "sum"):
                yield "", len(node) - 1
            stack += node[:0:-1]
        else:
            yield "n", float(node)


def _sides(low: float, high: float) -> tuple[Any, ...]:
    kind = (high == INF) * 2 + (low == -INF)
    return str(kind), *(float(end) for end in (low, high) if math.isfinite(end))


@dataclass
class FormulaModel:
    """The first ``continuous`` variables are continuous. A row is (lower, formula, upper)."""

    objective: Formula
    bounds: list[tuple[float, float]]
    rows: list[tuple[float, Formula, float]] = field(default_factory=list)
    continuous: int = 0
    sense: str = "min"
    start: list[float] | None = None

    def records(self) -> Iterator[tuple[Any, ...]]:
        for i, (_, formula, _) in enumerate(self.rows):
            yield "C", i
            yield from _records(formula)
        yield "O", 0, int(self.sense == "max")
        yield from _records(self.objective)
        if self.start is not None:
            yield "x", len(self.start)
            yield from (("", j, float(entry)) for j, entry in enumerate(self.start))
        yield ("r",)
        yield from (_sides(low, high) for low, _, high in self.rows)
        yield ("b",)
        yield from (_sides(*pair) for pair in self.bounds)

    def dump(self, order: str | None = None) -> bytes:
        """The file as text, or in binary with the byte order "<" or ">"."""
        n, m = len(self.bounds), len(self.rows)
        header = [
            f"{'b' if order else 'g'}3 1 1 0", f"{n} {m} 1 0 0", f"{m} 1", "0 0", f"{n} {n} {n}",
            f"0 0 {' <>'.index(order or ' ')} 1", f"0 0 {n - self.continuous} 0 0", "0 0", "0 0",
            "0 0 0 0 0", "",
        ]  # fmt: skip
        parts = ["\n".join(header).encode()]
        for letter, *numbers in self.records():
            if order:
                layout = "".join("d" if isinstance(number, float) else "i" for number in numbers)
                parts.append(letter.encode() + struct.pack(order + layout, *numbers))
            else:
                gap = " " if letter.isdigit() else ""
                parts.append(f"{letter}{gap}{' '.join(map(repr, numbers))}\n".encode())
        return b"".join(parts)


def random_formula(rng: np.random.Generator, n: int, depth: int) -> Formula:
    """Leans towards the operators that composition rules know."""

    def one(*choices: Any) -> Any:
        return choices[rng.integers(len(choices))]

    if depth == 0:
        weights = rng.integers(-2, 3, n) * (rng.random(n) < 0.6)
        # A factor of 0 would remove a term from the model as it is read, and its domain with it.
        constant = one(0, 1, 2.5, -1.25) or float(not weights.any())
        return one(X[rng.integers(n)], X[rng.integers(n)], affine(weights, constant))
    a, b = (random_formula(rng, n, int(rng.integers(low, depth))) for low in (depth // 2, 0))
    function = one(*_FUNCTIONS)
    return one(
        # A difference of equal terms would be such a factor of 0.
        (one("+", "+", "-" if a != b else "+"), a, b),
        (one("+", "max", "min"), a, b),
        (one("*", "*", "/"), a, b),
        ("^", a, one(2, 2, 3, 4, 0.5, 0.3, 1.5, -1, -2, -0.5)),
        (one("exp", "log", "sqrt", "abs", "neg", "square"), a),
        (one("*", "/", "+", "^"), one(0.5, 3), a),
        one((function, a), ("*", -2, a)),
    )
