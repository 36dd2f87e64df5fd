"""Draws the models that are posed through files."""

import itertools
from dataclasses import dataclass
from functools import partial

import numpy as np

from subgrad._base.arrays import Floats
from subgrad.bench.campaign.cases import pick
from subgrad.bench.campaign.expressions import INF, Formula, FormulaModel, X, affine, random_formula
from subgrad.bench.campaign.programs import Polynomial, Written

FAMILIES = (*("steep", "program") * 6, *("formula",) * 4, "overflow", "overflow", "dip", "vertex")


@dataclass
class FileCase:
    family: str
    #: The model as the file states it. If it is ``named``, its first variable is ``plain``'s value.
    model: FormulaModel
    plain: FormulaModel
    named: bool
    #: The reference looks for good points around this one.
    centre: Floats
    format: str
    data: bytes
    #: What the first variable stands for instead, in the variables of ``plain``.
    definition: Formula = None


def draw_file_case(rng: np.random.Generator) -> FileCase:
    family = pick(rng, FAMILIES)
    reals = 1 if family in ("dip", "vertex") else pick(rng, (0, 0, 0, 1, 1, 2))
    n = reals + pick(rng, (1, 2, 2, 3) if family != "program" else (1, 2, 3, 3 - reals // 2))
    n = 2 if family == "vertex" else n
    centre = rng.integers(-2, 3, n).astype(float)
    model = FormulaModel(0.0, [(c - rng.integers(4), c + rng.integers(1, 4)) for c in centre])
    model.continuous, model.sense = reals, pick(rng, ("min", "min", "max"))
    if family == "vertex":
        model.bounds = [(c, c + 1) for c in centre]
    written = None
    if family in ("program", "vertex"):
        written = _program(rng, model, centre, concave=family == "vertex")
    else:
        {"steep": _steep, "overflow": _overflow, "formula": _formula, "dip": _dip}[family](
            rng, model, centre
        )
        model.objective = model.objective if model.sense == "min" else ("neg", model.objective)
    low, high = np.clip(np.transpose(model.bounds), centre - 300, centre + 300)
    starts = (None, None, rng.uniform(low, high), np.rint(rng.uniform(low, high)), high + 1.5, low)
    start = pick(rng, starts)
    if family == "vertex":
        # A feasible start that is worse than a corner by less than a step of the objective.
        inward = 0.001 * (np.arange(n) < reals)
        start = np.where(rng.random(n) < 0.5, low + inward, high - inward)
    model.start = None if start is None else start.tolist()

    format = "nl" if written is None else pick(rng, ("nl", "lp", "mps", "qplib"))
    if written is None or format == "nl":
        named = bool(rng.random() < 0.25)
        stated = _with_named_objective(rng, model) if named else model
        return FileCase(family, stated, model, named, centre, "nl", stated.dump())
    if format == "lp" and any(Q.any() for Q, _ in written.rows):
        format = "mps"
    text = (
        written.mps(comment=rng.random() < 0.5) if format == "mps" else getattr(written, format)()
    )
    return FileCase(family, model, model, False, centre, format, text.encode())


def _far(rng: np.random.Generator) -> float:
    """The side of a row that is meant to have none."""
    return pick(rng, (INF, INF, 1e12, 1e19, 1e20))


def _steep(rng: np.random.Generator, model: FormulaModel, centre: Floats) -> None:
    """A convex sum whose values span many orders of magnitude, with its optimum near centre."""
    n, kind = len(centre), pick(rng, ("exp", "exp", "cosh", "power", "power", "row"))
    width = pick(rng, (100, 10**4)) if kind == "power" else pick(rng, (30, 100, 1000))
    centre += rng.integers(width // 4, width * 3 // 4, n)
    model.bounds = [(0, pick(rng, (width, width, width, 1e9, INF)))] * n
    terms = []
    for j, c in enumerate(centre):
        step = "-", float(c + pick(rng, (0, 0, 0.3))), X[j]
        scaled = "*", pick(rng, (0.5, 1, 1, 3, 10)), step
        term: Formula = ("cosh" if kind == "cosh" else "exp", scaled)
        term = ("^", step, pick(rng, (4, 6, 8))) if kind == "power" else term
        terms.append(("*", pick(rng, (1, 1, 0.7, 1e3)), term))
    total = "sum", pick(rng, (0, 0, 1, 1e4)), *terms
    if kind == "row":
        model.objective = affine(rng.uniform(0.5, 2, n))
        model.rows = [(-_far(rng), ("sum", 0, *terms), pick(rng, (1e-3, 5, 5, 2e3)))]
        return
    model.objective = "*", pick(rng, (1, 1, 1, 1e-9, 1e6)), total
    if kind == "exp" or rng.random() < 0.6:
        model.rows = [(-_far(rng), affine(np.ones(n)), centre.sum() - rng.integers(3))]


def _overflow(rng: np.random.Generator, model: FormulaModel, centre: Floats) -> None:
    """Ordinary values, by way of exponentials that overflow or underflow in double precision."""
    n, rate = len(centre), pick(rng, (100, 100, -100, 250))
    centre += 8
    model.bounds = [(low + 8, high + 8) for low, high in model.bounds]
    powers = [("exp", ("*", rate, X[j])) for j in range(n)]
    smooth = pick(
        rng,
        (
            ("log", ("sum", 0, *powers)),
            ("log", ("sum", 1, *powers)),
            ("*", rate, ("/", powers[0], ("sum", 0, *powers))),
        ),
    )
    if rng.random() < 0.7:
        model.objective = "+", smooth, affine(rng.integers(-2, 2, n) * rate)
        model.rows = [(centre.sum(), affine(np.ones(n)), _far(rng))] * int(rng.integers(2))
    else:
        model.objective = affine(-np.ones(n))
        model.rows = [(-INF, smooth, rate * 8.5)]


def _formula(rng: np.random.Generator, model: FormulaModel, centre: Floats) -> None:
    n = len(centre)
    model.objective = (
        "+",
        random_formula(rng, n, int(rng.integers(1, 4))),
        affine(rng.normal(size=n)),
    )
    for _ in range(rng.integers(3)):
        body = "+", random_formula(rng, n, int(rng.integers(3))), affine(rng.normal(size=n))
        model.rows.append((-_far(rng), body, rng.uniform(0, 6)))


def _dip(rng: np.random.Generator, model: FormulaModel, centre: Floats) -> None:
    """A row that looks linear, but for a dip at the centre that a test of convexity misses."""
    model.bounds[0] = centre[0] - 9, centre[0] + 1
    dip = "*", 10, ("exp", ("*", -1e4, ("^", ("-", X[0], centre[0]), 2)))
    model.rows = [(-INF, ("-", X[0], dip), centre[0] - 8)]
    model.objective = affine(-rng.uniform(0.5, 2, len(centre)))


def _program(
    rng: np.random.Generator, model: FormulaModel, centre: Floats, *, concave: bool
) -> Written:
    n, sign = len(centre), 1 if model.sense == "min" else -1

    def polynomial(kind: str) -> Polynomial:
        B = rng.integers(-2, 3, (n, n)).astype(float)
        M = {"linear": 0 * B, "convex": B @ B.T + np.eye(n), "concave": -B @ B.T}.get(kind, B + B.T)
        return np.triu(M + M.T) - np.diag(M.diagonal()), rng.integers(
            -9, 10, n
        ) / 2 - 2 * M @ centre

    kind = pick(rng, ("linear", "convex", "convex", "concave", "concave", "indefinite"))
    kind = "concave" if concave else kind
    (Q, c), scale = polynomial(kind), sign * pick(rng, (1, 1, 1, 0.3, 1e-6, 1e6))
    if kind == "convex" and rng.random() < 0.4:
        model.bounds = [(-(far := pick(rng, (1e6, 1e12, INF))), far)] * n
    rows = []
    for _ in range(0 if concave else pick(rng, (0, 0, 1, 1, 2))):
        M, a = polynomial(pick(rng, ("linear", "linear", "convex", "indefinite")))
        a[0] = a[0] or 1.0
        side = float(centre @ M @ centre + a @ centre) + pick(rng, (0, 0.25, 3, -2))
        rows.append((side if not M.any() and rng.random() < 0.15 else -_far(rng), (M, a), side))
    return Written.of((scale * Q, scale * c), rows, model)


def substituted(node: Formula, names: dict[str, Formula]) -> Formula:
    if isinstance(node, tuple):
        return node[0], *(substituted(operand, names) for operand in node[1:])
    return names.get(node, node) if isinstance(node, str) else node


def _with_named_objective(rng: np.random.Generator, model: FormulaModel) -> FormulaModel:
    """The model with a first variable that an equation or an inequality ties to the objective."""
    shifted = partial(substituted, names=dict(itertools.pairwise(X)))
    low, high = pick(rng, ((0, 0), (-INF, 0) if model.sense == "min" else (0, INF)))
    rows = [(a, shifted(body), b) for a, body, b in model.rows]
    rows.append((low, ("-", shifted(model.objective), X[0]), high))
    start = None if model.start is None else [0.0, *model.start]
    bounds = [(-INF, INF), *model.bounds]
    return FormulaModel(X[0], bounds, rows, model.continuous + 1, model.sense, start)
