"""Sets up the Newton bounder for a quadratic, a p-norm or a function that is given by calls."""

from dataclasses import dataclass

import numpy as np

from subgrad._base.arrays import Floats
from subgrad._linalg.diagonal import diagonal_below
from subgrad._oracle.expansion import Expansion
from subgrad._run.run import Run
from subgrad._solvers.tree import linear
from subgrad._solvers.tree.convexity import Convexity
from subgrad._solvers.tree.minimax import MinimaxBounder
from subgrad._solvers.tree.newton import NewtonBounder
from subgrad.model.compiled import Model
from subgrad.model.objectives import Norm, Quadratic
from subgrad.model.problem import Problem

#: Variables and rows together; the active-set method holds three dense matrices of this order.
LARGEST = 3500
_RIDGE = 1e-7


def hessian_of(problem: Problem) -> Floats | None:
    """The Hessian of the minimised objective, if it is a quadratic."""
    objective = problem.objective
    if isinstance(objective, Quadratic):
        return problem.sign * objective.Q
    if isinstance(objective, Norm) and objective.ord == 2:
        return 2 * problem.sign * (objective.A.T @ objective.A)
    return None


def free_hessian(problem: Problem, width: Floats) -> Floats | None:
    """`hessian_of`, with zeros for the fixed variables."""
    Q = hessian_of(problem)
    if Q is not None and not width.all():
        Q[width == 0] = Q[:, width == 0] = 0
    return Q


@dataclass
class Newton:
    """Makes Newton bounders. ``bend`` is a diagonal below all Hessians of the objective."""

    run: Run
    shapes: Convexity
    box: tuple[Floats, Floats]
    bend: Floats
    ridge: float = _RIDGE
    Q: Floats | None = None

    def __call__(
        self, model: Model, start: Floats | None = None, *, fallback: bool = True
    ) -> NewtonBounder:
        run, shapes, bend = self.run, self.shapes, self.bend
        objective = model.objective
        if self.Q is not None:
            root = np.sqrt(np.abs(self.Q.diagonal() - bend) + np.abs(bend))
            objective = Expansion(objective, self.Q, root, run.problem.objective._squared)
        # (x - l)(x - u) vanishes at all integers of the range only if u = l + 1, so only such
        # variables can give up positive curvature.
        two_valued = run.problem.integer & (self.box[1] - self.box[0] == 1)
        shift = np.where(bend < 0, -bend, np.where(two_valued, -0.99 * bend, 0.0))

        def planes() -> MinimaxBounder | None:
            make = linear.bounders(run, shapes, self.box)
            return None if make is None else make(model)

        return NewtonBounder(
            model,
            objective,
            bend,
            shift,
            self.ridge,
            shapes.signs,
            shapes.affine,
            np.clip(run.problem.start() if start is None else start, *self.box),
            planes if fallback and self.convex else None,
        )

    @property
    def convex(self) -> bool:
        return bool((self.bend >= 0).all())


def bounders(run: Run, shapes: Convexity, box: tuple[Floats, Floats]) -> Newton | None:
    """None if no convex function can be put below the objective."""
    problem = run.problem
    width = box[1] - box[0]
    Q = free_hessian(problem, width)
    if Q is None:
        curvature = problem.objective._curvature
        if curvature < 0 and not np.isfinite(curvature * width).all():
            return None
        if curvature == 0 and not problem.objective._convex(problem.sign):
            return None
        return Newton(run, shapes, box, np.full(problem.n, curvature))
    if not np.isfinite(Q).all():
        return None
    found = diagonal_below(Q, width, problem.discrete, run.check)
    if found is None:
        return None
    return Newton(run, shapes, box, found[0], _RIDGE if found[1] else 0.0, Q)
