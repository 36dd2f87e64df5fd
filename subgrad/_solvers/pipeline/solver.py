"""The pipeline as a `Problem`, and its solver. A point is the units, then outlet pressures."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._oracle.callables import PythonOracle
from subgrad._oracle.oracle import Oracle
from subgrad._run.run import Run
from subgrad._search.scripted import ScriptedBounder
from subgrad._solvers.pipeline.cells import Cells
from subgrad._solvers.pipeline.network import Network
from subgrad._solvers.pipeline.shortfall import explain
from subgrad.model.constraints import NonlinearRows
from subgrad.model.objectives import Objective
from subgrad.model.problem import Problem

_STUCK = "the cells of pressure cannot be refined further"


def _oracle(fun: Callable[[Floats, Floats], float], size: int) -> Oracle:
    return PythonOracle(lambda x: fun(*np.split(x, 2)), None, None, (), size, 1, 1.0, "network")


class Fuel(Objective):
    _tag, _python = "pipeline", True

    def __init__(self, network: Network) -> None:
        self.network, self._size = network, 2 * len(network.stations)

    def _oracle(self, sign: float, lower: Floats, upper: Floats) -> Oracle:
        return _oracle(lambda units, outlets: self.network.fuels(units, outlets).sum(), self._size)

    def _arrays(self) -> tuple[Any, ...]:
        net = self.network
        stations = (np.r_[s.inlet, s.outlet, s.idle, s.rate, s.least, s.most] for s in net.stations)
        return net.supply, net.exponent, net.low, net.high, net.head, net.drop, *stations


class Physics(NonlinearRows):
    """No limit is passed, with the pressures that the pipe law itself gives."""

    python = True

    def __init__(self, network: Network) -> None:
        self._network = network
        self.lower, self.upper = np.array([-np.inf]), np.zeros(1)
        # The excess is relative already, so `_excess` applies the tolerance itself.
        self.scale = np.zeros(1)

    def oracle(self, lower: Floats, upper: Floats) -> Oracle:
        return _oracle(self._excess, len(lower))

    def _excess(self, units: Floats, outlets: Floats) -> float:
        excess = self._network.excess(units, outlets)
        return 0.0 if 0 < excess <= tolerances.PIPELINE else excess


def as_problem(network: Network) -> Problem:
    units = [len(station.idle) - 1.0 for station in network.stations]
    lower = np.append(np.zeros(len(units)), network.low[network.outlets])
    upper = np.append(units, network.high[network.outlets])
    integer = np.repeat([True, False], len(units))
    return Problem(Fuel(network), lower, upper, integer, nonlinear=(Physics(network),))


def solve(run: Run) -> None:
    assert isinstance(run.problem.objective, Fuel)
    network, problem = run.problem.objective.network, run.problem
    if run.options.method != "auto":
        raise ValueError(f"method={run.options.method!r} does not apply to a pipeline")
    run.progress.method = "cells"
    run.proof.set_ties(0.0, tolerances.MIXED_FLOOR * sum(s.rate.max() for s in network.stations))
    box = problem.lower[problem.integer], problem.upper[problem.integer]
    if run.pool.k == 1:
        run.limits.count(1)
        run.proof.raise_bound(_best_in(run, network, *box, run.proof.raise_bound)[0])
        run.proof.unproven_reason = _STUCK
    else:

        def step(node: Floats) -> tuple[list[Floats], float]:
            return _expand(run, network, node)

        run.search("units", lambda model: ScriptedBounder(model, 0, step, _STUCK), box, serial=True)
    if run.proof.proved and not run.pool.count and run.options.cutoff is None:
        run.progress.note(explain(network))


def _best_in(
    run: Run, network: Network, fewest: Floats, most: Floats, tell: Callable[[float], None]
) -> tuple[float, Floats | None]:
    """A bound on a box of units, and the units that are proved best in it, if any are."""
    cells, pool = Cells(network, fewest, most, run.check), run.pool
    bound, enough, best = -math.inf, math.inf, None
    while True:
        least = cells.bound()
        bound = max(bound, min(least, enough, pool.cutoff))
        if least < math.inf:
            units, outlets = cells.plan()
            x = np.clip(np.append(units, outlets), run.problem.lower, run.problem.upper)
            if run.model.is_feasible(x):
                value = run.model.objective.value(x)
                pool.add(x, value)
                gap = pool.gap if value < pool.wanted else min(pool.gap, tolerances.MIXED_GAP)
                if (near := value - max(gap * value, pool.slack)) < enough:
                    enough, best = near, units
        tell(bound)
        if bound >= min(enough, pool.cutoff):
            return bound, best
        run.limits.count(0, 1)
        run.poll()
        cells.narrow(min(enough, pool.cutoff))
        if not cells.refine():
            return bound, None


def _expand(run: Run, network: Network, node: Floats) -> tuple[list[Floats], float]:
    """Finds the best plan of a box, and splits what is left of the box around it."""
    rest = node.copy()
    fewest, most = np.split(rest[1:], 2)
    bound, best = _best_in(run, network, fewest, most, lambda _: None)
    node[0] = rest[0] = max(node[0], bound)
    if node[0] >= run.pool.cutoff:
        return [], math.inf
    if best is None:
        return [], node[0]
    children = []
    for k, count in enumerate(best):
        for low, high in ((fewest[k], count - 1), (count + 1, most[k])):
            if low <= high:
                children.append(child := rest.copy())
                child[1 + k], child[1 + len(best) + k] = low, high
        fewest[k] = most[k] = count
    return children, math.inf
