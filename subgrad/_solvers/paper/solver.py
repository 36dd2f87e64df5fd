"""Sets Algorithm 1 up, tests what its proof took on trust, and passes on what it cannot finish."""

from contextlib import ExitStack

import numpy as np

from subgrad._base.arrays import Floats
from subgrad._base.errors import Nonconvex
from subgrad._run import scale
from subgrad._run.run import Run
from subgrad._solvers.blackbox import solver as blackbox
from subgrad._solvers.paper import leader
from subgrad._solvers.paper.minimax.master import Master
from subgrad._solvers.paper.shift import Unsuitable
from subgrad._solvers.paper.supports import Restriction
from subgrad._solvers.paper.value_function import ValueFunction
from subgrad._solvers.tree import convexity
from subgrad._solvers.tree import solver as tree

#: A value this small, one lattice step from a value of 0, shows an underflow.
TINY = 1e-200


def attempt(run: Run) -> bool:
    """Runs Algorithm 1 if the options ask for it. False leaves the problem to the other solvers."""
    if run.options.method != "subgradient":
        return False
    run.progress.method, run.progress.iterative = "subgradient", True
    try:
        if "passed_on" in run.state:
            kind, _, reason = run.state["passed_on"].tobytes().decode().partition(":")
            raise (Nonconvex if kind == Nonconvex.__name__ else Unsuitable)(reason)
        if run.problem.logical:
            raise Unsuitable("it takes no Cardinality, AllDifferent or uneven values")
        with ExitStack() as cleanup:
            f = Restriction(run) if run.problem.pure else ValueFunction(run, cleanup)
            # Convexity is tested in a run of its own, so that only iterates become incumbents.
            apart = cleanup.enter_context(run.subproblem(run.problem, same_function=True))
            shapes = _probe(apart)
            shapes.assume(run)
            leader.iterate(run, f, Master(run))
            scale.accept_floor(run, run)
            if run.proof.proved and run.pool.count:
                _review(run, apart, shapes)
        blackbox.confirm(run)
    except (Nonconvex, Unsuitable) as error:
        return _pass_on(run, error)
    return True


def _review(run: Run, apart: Run, shapes: convexity.Convexity) -> None:
    """Tests what the proof took on trust once more, around the best point."""
    best = run.pool.table()[0, 1:]
    if "slack" in run.state and scale.is_too_wide(
        run, run.once(lambda: scale.search_slack(run, best))
    ):
        raise Unsuitable("its tolerance came from a point of another scale")
    convexity.inspect(apart, shapes, best)
    if run.problem.bounded and run.problem.pure:
        return
    _probe(apart, best)
    if _underflows(run):
        run.proof.withdraw()
        run.proof.unproven_reason = "the objective underflows to 0 along unbounded variables"


def _underflows(run: Run) -> bool:
    """Whether a callable's best value of 0 is an underflow, by bisection from another iterate."""
    problem, iterates = run.problem, run.state["iterates"]
    others = iterates[(iterates[:, 1] > 0) & (iterates[:, 1] < np.inf)]
    if not (problem.objective._trusted and problem.pure and run.pool.best == 0 and len(others)):
        return False
    zero, nearest = run.pool.table()[0, 1:], others[others[:, 1].argmin()]
    value, x = nearest[1], nearest[2:]
    while np.abs(x - zero).max() > 1:
        middle = zero + np.trunc((x - zero) / 2)
        if (there := run.model.objective.value(middle)) > 0:
            value, x = there, middle
        else:
            zero = middle
    return bool(value < TINY)


def _probe(run: Run, centre: Floats | None = None) -> convexity.Convexity:
    shapes = convexity.probe(run, centre)
    blocks = run.problem.nonlinear
    above = np.concatenate([[], *(rows.upper for rows in blocks)]) < np.inf
    below = np.concatenate([[], *(rows.lower for rows in blocks)]) > -np.inf
    if (((above & (shapes.signs <= 0)) | (below & (shapes.signs >= 0))) & ~shapes.affine).any():
        raise Unsuitable("a constraint is not convex")
    return shapes


def _pass_on(run: Run, error: Nonconvex | Unsuitable) -> bool:
    if "passed_on" not in run.state:
        # A resumed solve must not go back to the planes.
        text = f"{type(error).__name__}:{error}"
        run.state["passed_on"] = np.frombuffer(text.encode(), dtype=np.uint8)
        run.proof.withdraw()
        run.proof.set_ties()
    run.progress.method, run.progress.iterative = "tree", False
    if isinstance(error, Nonconvex):
        tree.give_up(run, str(error))
        return True
    run.progress.note(f'Algorithm 1 gave way to method="auto", because {error}')
    return False
