"""The least fuel with which a gas pipeline meets its demands."""

import os
from collections.abc import Mapping
from typing import Any

from subgrad._dispatch.driver import drive
from subgrad._solvers.pipeline import solver
from subgrad._solvers.pipeline.network import Network
from subgrad.applications._gas import description
from subgrad.applications._gas.plan import Plan
from subgrad.model.problem import Problem


def pipeline(network: str | os.PathLike[str] | Mapping[str, Any], **options: Any) -> Plan:
    """Chooses the units that run at each station of a line or a tree, and their pressure ratios.

    Parameters
    ----------
    network : path or mapping
        A TOML or JSON file, or what one holds. docs/pipeline.md lists the keys.
    **options
        As for `subgrad.minimize`. ``solutions`` gives the best choices of units.

    Returns
    -------
    Result
        ``fun`` is the fuel in kg/s. It also has the dicts ``units``, ``ratios`` and ``pressures``,
        and the methods ``table()`` and ``plot(path=None)``. If the demand cannot be met,
        ``message`` says where it fails.
    """
    built: list[Network] = []

    def build() -> Problem:
        built.append(_network(network))
        return solver.as_problem(built[0])

    return Plan._of(drive(build, options, method=solver.solve), built[0])


def _network(given: Any) -> Network:
    if isinstance(given, Mapping):
        return Network(description.checked(given))
    if not isinstance(given, str | os.PathLike):
        raise TypeError(f"network must be a path or a mapping, but is {type(given).__name__}")
    tables = description.load(given)
    try:
        return Network(description.checked(tables))
    except ValueError as error:
        raise ValueError(f"{os.fspath(given)}: {error}") from None
