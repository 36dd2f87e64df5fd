"""A network with loops or several supplies as a `Problem`, for the global search."""

from time import monotonic

import numpy as np

from subgrad._expr.shapes import UNKNOWN
from subgrad._run.run import Run
from subgrad._solvers.pipeline.equations import Equations
from subgrad._solvers.pipeline.flows import Loops
from subgrad._solvers.pipeline.grid import Grid
from subgrad._solvers.pipeline.simulation import simulated
from subgrad._solvers.pipeline.starts import plans
from subgrad.model.expressions import Expression, assemble
from subgrad.model.problem import Problem

#: The search for first plans may take this share of the time, once it has found one.
_SHARE, _LONGEST = 0.25, 15.0
#: A simulation must repeat each squared pressure to this share of the largest.
_AGREEMENT = 1e-5


class GridFuel(Expression):
    def __init__(self, grid: Grid) -> None:
        self.loops = Loops(grid)
        self.equations = Equations(self.loops)
        super().__init__(self.equations.model, UNKNOWN)

    def _shown(self, x: np.ndarray) -> np.ndarray:
        return self.loops.grid.point(self.equations.decode(x.astype(float)))


def as_problem(grid: Grid) -> Problem:
    fuel = GridFuel(grid)
    curved = (model := fuel.equations.model).curved()
    return assemble(model, fuel, [(curved, [UNKNOWN] * len(curved))])


def solve(run: Run) -> None:
    fuel, options = run.problem.objective, run.options
    assert isinstance(fuel, GridFuel)
    if options.method != "auto":
        raise ValueError(f"method={options.method!r} does not apply to a pipeline")
    if options.solutions > 1:
        raise ValueError("solutions must be 1 for a network with loops or several supplies")
    if fuel.equations.shortfall is not None:
        run.proof.raise_bound(np.inf)
        run.progress.note(fuel.equations.shortfall)
        return
    run.proof.raise_bound(0.0)
    run.once(lambda: _offer_plans(run, fuel))
    if not run.proof.proved:
        run.dispatch(run)


class _Enough(Exception):
    pass


def _offer_plans(run: Run, fuel: GridFuel) -> None:
    end = monotonic() + min(_SHARE * run.limits.time_left(), _LONGEST)

    def check() -> None:
        run.check()
        run.report()
        if run.pool.count and monotonic() > end:
            raise _Enough

    try:
        for state in plans(fuel.loops, run.options.seed, check):
            run.proof.offer(fuel.equations.encode(state))
    except _Enough:
        pass


def disagreement(grid: Grid, point: np.ndarray) -> str | None:
    """Says where a simulation of the plan gives another pressure, if it does."""
    state = grid.state(point)
    squares = simulated(grid, state)
    worst = int(np.argmax(errors := np.abs(squares - state.squares)))
    if errors[worst] <= _AGREEMENT * state.squares.max():
        return None
    found = np.sqrt(max(squares[worst], 0.0))
    return f"a simulation of the plan gives {found:.6g} bar at node {grid.names[worst]!r}"
