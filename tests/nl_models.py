"""Writes small models as .nl files, text or binary, and evaluates them without the package.

A formula is a number, a variable ``X[j]``, or a tuple of an operator's name and its operands.
"""

import itertools
import math
import struct
from dataclasses import dataclass, field

import numpy as np

import subgrad

INF = math.inf
OPERATORS = {
    "+": (0, lambda a, b: a + b),
    "-": (1, lambda a, b: a - b),
    "*": (2, lambda a, b: a * b),
    "/": (3, lambda a, b: a / b),
    "^": (5, math.pow),
    "less": (6, lambda a, b: max(a - b, 0)),
    "min": (11, lambda *terms: min(terms)),
    "max": (12, lambda *terms: max(terms)),
    "sum": (54, lambda *terms: math.fsum(terms)),
    "abs": (15, abs),
    "neg": (16, lambda a: -a),
    "square": (77, lambda a: a * a),
}
_FUNCTIONS = {
    "floor": 13, "ceil": 14, "tanh": 37, "tan": 38, "sqrt": 39, "sinh": 40, "sin": 41,
    "log10": 42, "log": 43, "exp": 44, "cosh": 45, "cos": 46, "atanh": 47, "atan": 49,
    "asinh": 50, "asin": 51, "acosh": 52, "acos": 53,
}  # fmt: skip
OPERATORS |= {name: (code, getattr(math, name)) for name, code in _FUNCTIONS.items()}
X = [f"v{j}" for j in range(200)]


def value(formula, x):
    """NaN outside the domain."""

    def walk(node):
        if isinstance(node, tuple):
            return OPERATORS[node[0]][1](*map(walk, node[1:]))
        return float(x[int(node[1:])] if isinstance(node, str) else node)

    try:
        return walk(formula)
    except (ValueError, ArithmeticError):
        return math.nan


def affine(weights, constant=0.0):
    return "sum", float(constant), *(("*", float(w), X[j]) for j, w in enumerate(weights) if w)


def quadratic(Q, c):
    """x'Qx + c'x, multiplied out."""
    pairs = np.argwhere(Q)
    return "sum", affine(c), *(("*", float(Q[i, j]), ("*", X[i], X[j])) for i, j in pairs)


def _records(formula):
    stack = [formula]
    while stack:
        node = stack.pop()
        if isinstance(node, str):
            yield "v", int(node[1:])
        elif isinstance(node, tuple):
            yield "o", OPERATORS[node[0]][0]
            if node[0] in ("min", "max", "sum"):
                yield "", len(node) - 1
            stack += node[:0:-1]
        else:
            yield "n", float(node)


def _sides(low, high):
    kind = (high == INF) * 2 + (low == -INF)
    return str(kind), *(float(end) for end in (low, high) if math.isfinite(end))


@dataclass
class Model:
    """The first ``continuous`` variables are continuous. A row is (lower, formula, upper)."""

    objective: object
    bounds: list
    rows: list = field(default_factory=list)
    continuous: int = 0
    sense: str = "min"

    def records(self):
        for i, (_, formula, _) in enumerate(self.rows):
            yield "C", i
            yield from _records(formula)
        yield "O", 0, int(self.sense == "max")
        yield from _records(self.objective)
        yield ("r",)
        yield from (_sides(low, high) for low, _, high in self.rows)
        yield ("b",)
        yield from (_sides(*pair) for pair in self.bounds)

    def dump(self, order=None):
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

    def read(self, folder, order=None, **options):
        path = folder / "model.nl"
        path.write_bytes(self.dump(order))
        return subgrad.read(path, **options)

    def solve(self, folder, *, assume_convex=False, **options):
        problem = self.read(folder, assume_convex=assume_convex)
        return subgrad.solve(problem, **{"threads": 1, "time_limit": 20} | options)

    def feasible(self, x, tolerance=1e-11):
        rows = ((low, value(formula, x), high) for low, formula, high in self.rows)
        bounds = ((low, entry, high) for entry, (low, high) in zip(x, self.bounds, strict=True))
        return all(a - tolerance <= b <= c + tolerance for a, b, c in (*rows, *bounds))

    def values(self):
        """The objective at all feasible points of a pure integer model, best first."""
        points = itertools.product(*(range(low, high + 1) for low, high in self.bounds))
        found = (value(self.objective, x) for x in points if self.feasible(x))
        return sorted(filter(math.isfinite, found), reverse=self.sense == "max")


def random_formula(rng, n, depth):
    """Leans towards the operators that composition rules know."""

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    if depth == 0:
        weights = rng.integers(-2, 3, n) * (rng.random(n) < 0.6)
        return pick(X[rng.integers(n)], X[rng.integers(n)], affine(weights, pick(0, 1, 2.5, -1.25)))
    a, b = (random_formula(rng, n, rng.integers(low, depth)) for low in (depth // 2, 0))
    function = pick(*_FUNCTIONS)
    return pick(
        (pick("+", "+", "-"), a, b),
        (pick("+", "max", "min"), a, b),
        (pick("*", "*", "/"), a, b),
        ("^", a, pick(2, 2, 3, 4, 0.5, 0.3, 1.5, -1, -2, -0.5)),
        (pick("exp", "log", "sqrt", "abs", "neg", "square"), a),
        (pick("*", "/", "+", "^"), pick(0.5, 3), a),
        pick((function, a), ("*", -2, a)),
    )
