"""Algorithm 1, the subgradient algorithm of Bixby, Dennis and Wu."""

import dataclasses
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from subgrad._base.arrays import Floats
from subgrad._base.errors import Nonconvex
from subgrad._run.run import Run
from subgrad._solvers.blackbox import solver as fallback
from subgrad._solvers.paper.master import Master
from subgrad._solvers.paper.shift import Unsuitable
from subgrad._solvers.paper.supports import DiscreteFunction, Restriction
from subgrad._solvers.paper.value_function import ValueFunction
from subgrad._solvers.tree import convexity

FACT_1 = "optimal: zero is a subgradient at the best point (Fact 1)"
FACT_2 = "optimal: an iterate was repeated (Fact 2)"
#: A value this small, one lattice step from a value of 0, shows an underflow.
TINY = 1e-200


def algorithm_1(run: Run, f: DiscreteFunction, master: Master) -> None:
    """The listing, step by step. ``master`` holds the iterates T and the planes H."""
    # 0. Initialisation. After a checkpoint, T and H are not empty.
    x = master.solve() if master.T else f.start()

    # 1. Iteration. There is no x when no point is feasible.
    while x is not None:
        # 1.1 Optimality testing
        if tuple(x) in master.T:
            run.proof = FACT_2
            return
        run.progress()
        iterate = f.evaluate(x)
        run.nit += 1
        run.record(iterate.point, iterate.value)
        if run.unbounded:
            return
        master.hold(iterate)
        if f.has_zero_subgradient(iterate):
            run.proof = FACT_1
            master.raise_bound(run.pool.cutoff)
            return

        # 1.2 Generating supporting planes
        master.add(iterate, f.supporting_plane(iterate))
        run.executor.save(run)

        # 1.3 Solving a linear integer minimax problem, and 1.4 Updating
        x = master.solve()


def solve(run: Run) -> None:
    """Runs Algorithm 1, and passes on a problem that it cannot finish."""
    run.method, run.iterative = "subgradient", True
    try:
        if "passed_on" in run.state:
            kind, _, reason = run.state["passed_on"].tobytes().decode().partition(":")
            raise (Nonconvex if kind == Nonconvex.__name__ else Unsuitable)(reason)
        f = Restriction(run) if run.problem.pure else ValueFunction(run)
        with _apart(run) as child:
            shapes = _probe(child)
        algorithm_1(run, f, Master(run))
        if run.proved and run.pool.count:
            _review(run, shapes)
        fallback.confirm(run)
    except (Nonconvex, Unsuitable) as error:
        _pass_on(run, error)


def _review(run: Run, shapes: convexity.Convexity) -> None:
    """Tests what the proof took on trust once more, around the best point."""
    best = run.pool.table()[0, 1:]
    with _apart(run) as child:
        convexity.inspect(child, shapes, best)
        if run.problem.bounded and run.problem.pure:
            return
        _probe(child, best)
    if _underflows(run):
        run.retract()
        run.doubt = "the objective underflows to 0 along unbounded variables"


def _underflows(run: Run) -> bool:
    """Whether a callable fades into its best value of 0 on the way from another iterate."""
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


@contextmanager
def _apart(run: Run) -> Iterator[Run]:
    """A run in which to test the convexity of callables: only iterates become incumbents."""
    child = run.child(run.problem)
    child.notes = run.notes
    try:
        yield child
    finally:
        child.close()
        run.models += child.models


def _probe(run: Run, centre: Floats | None = None) -> convexity.Convexity:
    shapes = convexity.probe(run, centre)
    blocks = run.problem.nonlinear
    above = np.concatenate([[], *(rows.upper for rows in blocks)]) < np.inf
    below = np.concatenate([[], *(rows.lower for rows in blocks)]) > -np.inf
    if (((above & (shapes.signs <= 0)) | (below & (shapes.signs >= 0))) & ~shapes.affine).any():
        raise Unsuitable("a constraint is not convex")
    return shapes


def _pass_on(run: Run, error: Nonconvex | Unsuitable) -> None:
    # `auto` dispatches to this module.
    from subgrad._dispatch.routes import dispatch

    if "passed_on" not in run.state:
        # A resumed solve must not go back to the planes.
        text = f"{type(error).__name__}:{error}"
        run.state["passed_on"] = np.frombuffer(text.encode(), dtype=np.uint8)
        run.retract()
    run.method, run.iterative = "tree", False
    if isinstance(error, Nonconvex):
        fallback.solve(run, str(error))
    else:
        run.notes.append(f'Algorithm 1 gave way to method="auto", because {error}')
        run.options = dataclasses.replace(run.options, method="auto")
        dispatch(run)
