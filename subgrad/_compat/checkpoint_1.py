"""Opens checkpoints of format 1.

Format 1 identified the presolved problem, by the class of its objective and the layout of its tape.
It kept its points in the presolved variables, and its bound in the open nodes alone. So a file is
recognised by presolving again, and a search by the name that it would have had. The tests hold
files of that format, and fail if a change to presolve or to the tape would lose them: the code
from before that change must then be copied here.

A search that could rest on a fault of the solver that wrote format 1 is not taken up.
"""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from subgrad._base.arrays import Floats
from subgrad._checkpoint import identity
from subgrad._checkpoint.archive import Parts
from subgrad._checkpoint.checkpoint import layout, well_formed
from subgrad._expr.operators import Op
from subgrad._expr.shapes import Range
from subgrad._presolve.presolved import Presolved
from subgrad._run.run import Box, Run
from subgrad._solvers.branch_cut import solver as branch_cut
from subgrad.model.compiled import Model
from subgrad.model.objectives import MaxAffine, Norm, Quadratic
from subgrad.model.problem import Problem

_CLASSES = {
    "quadratic": "Quadratic", "norm": "Norm", "max-affine": "MaxAffine", "function": "Function",
    "formula": "Expression", "subset": "SubsetFit", "portfolio": "PortfolioVariance",
    "pipeline": "Fuel", "shifted": "_Shifted",
}  # fmt: skip
_TREE = ("NewtonBounder", "MinimaxBounder", "CuttingBounder")
#: For the tag of each search, its old name and the classes of its bounders.
_SEARCHES = {
    "box": ("box", _TREE),
    "box, with fewer planes": ("box, with fewer planes", _TREE),
    "binary": ("box", ("BinaryBounder",)),
    "elimination": ("box", ("TableBounder",)),
    "intervals": ("box", ("IntervalBounder",)),
    "lattice": ("lattice", ("LatticeBounder",)),
    "integers": ("integers", ("ScriptedBounder",)),
    "every point": ("every point", ("ExhaustiveBounder",)),
    "dropping": ("indicators", ("DroppingBounder",)),
    "perspective": ("indicators", ("PerspectiveBounder",)),
    "units": ("units", ("ScriptedBounder",)),
}
#: Outer approximation took every convex file, however small. This part keeps it on that route.
_ROUTE = "state-route"
_HEADER = {"digest": "U0", "options": "U0", "gap": "f0", "samples": "f2", "pool": "f2"}


def upgraded(run: Run, parts: Parts, header: dict[str, np.ndarray]) -> Parts:
    old = parts.pop("problem", {})
    solutions = re.search(r"solutions=(\d+)", str(old.get("options")))
    fits = layout(old) == _HEADER and all(well_formed(*part) for part in parts.items())
    if not (fits and solutions):
        raise ValueError("is damaged: its arrays do not fit together")
    stated = run.problem
    form = None if stated.formulas is None else Presolved(stated.formulas, format_1=True)
    solved = stated if form is None else form.problem
    if old["digest"] != _digest(solved) or old["pool"].shape[1] != 1 + solved.n:
        raise ValueError("belongs to another problem")
    if stated.formulas is not None and _digest(Presolved(stated.formulas).problem) != old["digest"]:
        parts.clear()  # Its searches were of another model than presolve now gives.
    model, points = Model(stated), []
    for row in old["pool"]:
        x = row[1:] if form is None else form.postsolve(row[1:])[0]
        # Format 1 may hold points that only passed by a tolerance that was too wide.
        if model.is_feasible(x):
            points.append(
                [stated.to_user(row[0] if form is None else model.objective.value(x)), *x]
            )
    table = np.array(points, float).reshape(-1, 1 + stated.n)
    searching = any(len(part.get("nodes", ())) for part in parts.values())
    header |= {
        "samples": old["samples"],
        "solutions": np.array(int(solutions[1])),
        "gap": old["gap"],
        "points": table[np.isfinite(table[:, 0])],
        # The file does not say whether its search of a function took that for convex.
        "assumptions": np.array(["convexity"] * stated.python, str),
        "end": np.array("" if searching else "unproven"),
    }
    renamed = {key.replace("-", "-1-", 1): part for key, part in parts.items()}
    if searching and stated.formulas is not None:
        renamed[_ROUTE] = {branch_cut.RESUMED: np.ones(1)}
    return renamed | {"problem": header}


def state(run: Run, parts: Parts) -> dict[str, np.ndarray]:
    presolved = run.form is not None and run.form.tag == "presolved"
    return _saved_state(run, parts) | (parts.get(_ROUTE, {}) if presolved else {})


def _saved_state(run: Run, parts: Parts) -> dict[str, np.ndarray]:
    if not any(key.startswith("state-1-") for key in parts):
        return {}
    saved = parts.get(f"state-1-{_digest(run.problem)}", {})
    # The planes of Algorithm 1 are bounds too.
    return {} if "planes" in saved and _is_suspect(run, "box") else saved


def search(run: Run, tag: str, box: Box, parts: Parts) -> str | None:
    if tag not in _SEARCHES or not any(key.startswith("search-1-") for key in parts):
        return None
    name, classes = _SEARCHES[tag]
    problem = f"state-{_digest(run.problem)}"
    arrays = identity.state(_saved_state(run, parts))
    for kind in classes:
        key = "search-1-" + identity.digest([problem, name, kind, run.pool.k, *box, *arrays])
        if key in parts and not _is_suspect(run, tag) and _are_points(run, parts[key]["pool"]):
            return key
    return _search_of_split_form(run, box, parts) if tag == "integers" else None


def _search_of_split_form(run: Run, box: Box, parts: Parts) -> str | None:
    """Outer approximation searched the same integers, in a form with a variable for each term.

    That form is no longer built, so its search is known by its shape.
    """
    problem, width = run.problem, 1 + run.problem.n
    if run.form is None or run.form.tag != "presolved" or len(box[0]) != problem.integer.sum():
        return None
    # The form may have had no further variable. But then the search could also be another one, in
    # other coordinates: of a model that is not convex, of a plain quadratic, or in a lattice basis.
    plain = isinstance(problem.objective, Quadratic) and not problem.nonlinear and problem.pure
    based = problem.pure and any(part for key, part in parts.items() if key.startswith("state-1-"))
    least = width + (problem.obstacle is not None or plain or based)
    whole = [key for key in parts if key.startswith("search-1-") and "-sub-" not in key]
    if len(whole) != 1 or _is_suspect(run, "integers"):
        return None
    part = parts[whole[0]]
    if part["nodes"].shape[1] != 1 + 2 * len(box[0]) or part["pool"].shape[1] < least:
        return None
    if not _are_points(run, pool := part["pool"][:, :width]):
        return None
    parts[whole[0]] = part | {"pool": pool}
    return whole[0]


def _digest(problem: Problem) -> str:
    objective, rows = problem.objective, problem.rows
    items: list[Any] = [_CLASSES[objective._tag], problem.sense, *objective._arrays()]
    items += [problem.lower, problem.upper, problem.integer]
    if rows is not None:
        A = rows.A.sorted_indices()
        items += [A.indptr, A.indices, A.data, rows.lower, rows.upper]
    for block in problem.nonlinear:
        items += block.arrays()
    return identity.digest(items)


def _are_points(run: Run, pool: Floats) -> bool:
    """Whether all that the search pruned by were feasible points of its problem."""
    return pool.shape[1] == 1 + run.problem.n and all(map(run.model.is_feasible, pool[:, 1:]))


def _is_suspect(run: Run, tag: str) -> bool:
    """Whether a search of this kind could have pruned a better point."""
    problem = run.problem
    curved = bool(problem.nonlinear) or not isinstance(problem.objective, MaxAffine)
    planes = tag == "integers" or tag.startswith("box")
    for op, (low, high), operand, power in _nodes(problem):
        exponential = op in (Op.EXP, Op.RAISE, Op.POW)
        steep = exponential or op in (Op.SINH, Op.COSH) or (op == Op.POWER and power > 2)
        # A point that overflowed or underflowed counted as infeasible.
        huge = max(-low, high) > 1e300 and (op != Op.POWER or problem.bounded or power > 16)
        if (exponential and 0 <= low < 1e-300) or (steep and huge):
            if problem.pure or operand[0] > -np.inf:
                return True
        # The dense simplex took a slope for zero beside the far steeper ones of other planes.
        elif steep and tag.startswith("box") and not problem.pure and high - low > 1e12:
            return True
        # An absolute value on one side of its kink had the slope 0 there.
        if planes and op == Op.ABS and 0 in operand:
            return True
    if tag == "integers":
        width = problem.upper - problem.lower
        # Ties were measured at the start point, and only a gap made the saved floor show them.
        # The rounding of reduced costs was not charged over the whole box.
        hidden = curved and (run.pool.gap == 0 or run.pool.step > 0)
        return hidden or bool(((width > 1e8) & (width < np.inf)).any())
    if tag.startswith("box"):
        formulas = problem.formulas is not None and bool(
            problem.nonlinear or not isinstance(problem.objective, Quadratic)
        )
        # The file does not say whether convexity was assumed.
        assumed = formulas and problem.obstacle is not None
        hidden = curved and not problem.pure and run.pool.gap == 0
        # A point that had run off along a ray could close the search.
        far = run.pool.count > 0 and np.abs(run.pool.table()[0, 1:]).max(initial=0) > 1e12
        return assumed or hidden or (far and not problem.pure)
    if tag == "lattice":
        # Ties were measured by the whole distance to the lattice, and not by its shortest step.
        objective, vectors = problem.objective, run.state["lattice"][1:]
        assert isinstance(objective, Norm | Quadratic)
        if isinstance(objective, Norm):
            squares = ((vectors @ objective.A.T) ** 2).sum(axis=1)
        else:
            squares = np.abs((vectors @ objective.Q * vectors).sum(axis=1))
        return bool(squares.sum() > 1e6 * squares.min())
    if tag == "dropping" and run.pool.k > 1:
        # A zero or dependent column was left out of the list of best subsets.
        count, rank = vars(problem.objective)["columns"].shape
        return bool(rank < count)
    return False


def _nodes(problem: Problem) -> Iterator[tuple[Op, Range, Range, float]]:
    """For each node of the formulas: its operator, range, first operand's range and parameter."""
    if (model := problem.formulas) is not None:
        ranges, anything = model.ranges(), (-np.inf, np.inf)
        for k in model.graph.inner(model.atoms()):
            op, operands, _, parameter = model.graph.nodes[k]
            if operands:
                yield op, ranges.get(k, anything), ranges.get(operands[0], anything), parameter
