"""Draws small nonconvex models with continuous variables, for the global search."""

import numpy as np

from subgrad.bench.campaign.cases import pick
from subgrad.bench.campaign.expressions import (
    INF,
    Formula,
    FormulaModel,
    X,
    affine,
    evaluate,
    random_formula,
)
from subgrad.bench.campaign.file_cases import FileCase, substituted

_FAMILIES = ("polynomial", "bilinear", "ratio", "waves", "powers", "switched", "formula")


def draw_global_case(rng: np.random.Generator) -> FileCase:
    """Half of the models have a further variable that a nonlinear equation defines."""
    family, reals = pick(rng, _FAMILIES), pick(rng, (1, 2, 2, 3))
    n = reals + pick(rng, (0, 1, 2) if reals < 3 else (0, 1))
    centre = (rng.integers(-2, 3, n) + 4 * (family == "powers")).astype(float)
    bounds = [(c - rng.integers(4), c + rng.integers(1, 4)) for c in centre]
    if family == "switched":
        bounds[reals:], centre[reals:] = [(0, 1)] * (n - reals), 0
    if family == "bilinear":
        bounds, centre = [pick(rng, ((0, 1), (0, 1), (0, 2), (-1, 1))) for _ in centre], 0 * centre
    defined = bool(rng.random() < 0.5)
    width = n + defined

    def draw(count: int) -> Formula:
        length = rng.integers(1, 9 if family == "bilinear" else 4)
        terms = (("*", rng.normal(), _term(rng, family, count)) for _ in range(length))
        return "sum", affine(rng.normal(size=count).round(1)), *terms

    objective, rows = draw(width), []
    for _ in range(rng.integers(3)):
        side, room = rng.uniform(-3, 6), pick(rng, (INF, INF, 4.0, 0.5))
        rows.append((side - room, draw(width), side))
    if n > 1 and rng.random() < 0.4:
        rows.append((-INF, affine(rng.integers(1, 4, n)), float(2 * centre.sum())))
    for _ in range(2 * (family == "bilinear")):
        rows.append((-INF, affine(rng.choice([-1, 1, 2, 3], n)), rng.uniform(0.3, 2)))
    model = FormulaModel(objective, bounds, rows, reals, pick(rng, ("min", "min", "max")))
    if not defined:
        return FileCase(family, model, model, False, centre, "nl", model.dump())
    # In the file the defined variable comes first, since the integers must come last.
    definition = draw(n)
    moved = {X[j]: X[(j + 1) % width] for j in range(width)}
    plain, stated = (_renamed(model, names) for names in ({X[n]: definition}, moved))
    stated.bounds, stated.continuous = [(-INF, INF), *bounds], reals + 1
    stated.rows.append((0.0, ("-", substituted(definition, moved), X[0]), 0.0))
    return FileCase(family, stated, plain, True, centre, "nl", stated.dump(), definition)


def _renamed(model: FormulaModel, names: dict[str, Formula]) -> FormulaModel:
    rows = [(low, substituted(body, names), high) for low, body, high in model.rows]
    objective = substituted(model.objective, names)
    return FormulaModel(objective, model.bounds, rows, model.continuous, model.sense)


def _term(rng: np.random.Generator, family: str, n: int) -> Formula:
    x, y, z = (X[j] for j in rng.integers(n, size=3))
    line = affine(rng.integers(-2, 3, n), pick(rng, (0.5, 1, -1.25)))
    if family == "formula":
        formula = random_formula(rng, n, int(rng.integers(1, 3)))
        # A factor of 0 would remove a term from the model as it is read, and its domain with it.
        return x if _has_zero(formula, np.linspace(0.31, 0.83, n)) else formula
    choices: dict[str, tuple[Formula, ...]] = {
        "polynomial": (("*", x, y), ("*", x, line), ("square", line), ("^", x, 3), ("^", x, 4),
                       ("*", z, ("*", x, y))),
        "bilinear": (("*", x, y),),
        "ratio": (("/", x, ("+", 1, ("square", y))), ("/", line, ("+", 6.5, y)), ("/", 1, line),
                  ("/", ("*", x, y), ("+", 7, z))),
        "waves": (("sin", line), ("cos", ("*", x, y)), ("*", x, ("sin", y)), ("tanh", line),
                  ("atan", line), ("exp", ("neg", ("square", line)))),
        "powers": (("^", x, 0.6), ("*", ("^", x, 1.5), ("^", y, -0.7)), ("log", ("+", x, y)),
                   ("*", x, ("log", y)), ("^", x, ("*", 0.3, y)), ("sqrt", ("*", x, y))),
        "switched": (("*", X[n - 1], line), ("*", X[n - 1], ("square", x)), ("abs", line),
                     ("max", x, line), ("min", ("*", x, y), line), ("floor", line)),
    }  # fmt: skip
    return pick(rng, choices[family])


def _has_zero(node: Formula, point: np.ndarray) -> bool:
    """Whether some operand of a product or a quotient is 0 at the point."""
    if not isinstance(node, tuple):
        return False
    zero = node[0] in ("*", "/") and any(evaluate(own, point) == 0 for own in node[1:])
    return zero or any(_has_zero(own, point) for own in node[1:])
