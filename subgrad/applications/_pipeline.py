"""The least fuel with which a gas pipeline meets its demands."""

import os
from collections.abc import Mapping
from typing import Any

from subgrad._dispatch.driver import drive
from subgrad._run.run import Run
from subgrad._solvers.pipeline import looped, solver
from subgrad._solvers.pipeline.grid import Grid
from subgrad._solvers.pipeline.network import Network, is_tree
from subgrad.applications._gas import description
from subgrad.applications._gas.grid_plan import GridPlan
from subgrad.applications._gas.plan import Plan
from subgrad.model.problem import Problem
from subgrad.model.result import Status


def pipeline(network: str | os.PathLike[str] | Mapping[str, Any], **options: Any) -> Plan:
    """Chooses the units that run at each station of a gas network, and their pressure ratios.

    Parameters
    ----------
    network : path or mapping
        A TOML, JSON or matgas file, or what a TOML file holds. docs/pipeline.md lists the keys.
    **options
        As for `subgrad.minimize`. On a tree, ``solutions`` gives the best choices of units.

    Returns
    -------
    Result
        ``fun`` is the fuel in kg/s. It also has the dicts ``units``, ``ratios``, ``pressures``
        and ``flows``, and the methods ``table()`` and ``plot(path=None)``. If the demand cannot
        be met, ``message`` says where it fails, as far as one place is to blame.
    """
    built: list[Network | Grid] = []

    def build() -> Problem:
        if options.get("lazy") is not None:
            raise ValueError("lazy does not apply to this model, which takes no constraints")
        if isinstance(network, Mapping):
            return posed(network, "")
        if not isinstance(network, str | os.PathLike):
            raise TypeError(f"network must be a path or a mapping, but is {type(network).__name__}")
        given = description.load(network)
        try:
            return posed(given, os.path.dirname(network))
        except ValueError as error:
            raise ValueError(f"{os.fspath(network)}: {error}") from None

    def posed(given: Any, folder: str) -> Problem:
        if is_tree(tables := description.checked(given, folder)):
            built.append(tree := Network(tables))
            return solver.as_problem(tree)
        built.append(grid := Grid(tables))
        return looped.as_problem(grid)

    def solve(run: Run) -> None:
        (looped if isinstance(built[0], Grid) else solver).solve(run)

    result = drive(build, options, method=solve)
    if isinstance(built[0], Network):
        return Plan._of(result, built[0])
    if result.x is not None and (doubt := looped.disagreement(built[0], result.x)):
        result.update(status=Status.UNPROVEN, success=False, message=f"not proved: {doubt}")
    return GridPlan._of(result, built[0])
