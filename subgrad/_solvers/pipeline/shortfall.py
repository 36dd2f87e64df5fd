"""Says where an infeasible network fails."""

import math

import numpy as np

from subgrad._solvers.pipeline.cells import Cells
from subgrad._solvers.pipeline.network import Network


def explain(network: Network) -> str:
    return _out_of_reach(network) or _conflict(network)


def _out_of_reach(network: Network) -> str | None:
    """The first node whose limits are beyond what any choice on the way to it can give."""
    feeding = {station.outlet: station for station in network.stations}
    least, most = [network.supply**2] * len(network.names), [network.supply**2] * len(network.names)
    # For each node, the last station on the way to it whose units cannot carry its flow.
    idle = [""] * len(network.names)
    for i, name in enumerate(network.names):
        above = network.parent[i]
        least[i], most[i], idle[i] = least[above], most[above], idle[above]
        if station := feeding.get(i):
            running = station.least <= station.most
            most[i] *= station.most[running].max() ** 2
            if len(running) > 1 and not running[1:].any():
                idle[i] = (
                    f" (no number of units at station {station.name!r} can carry its flow of "
                    f"{station.flow:.6g} kg/s)"
                )
        else:
            least[i] -= network.drop[i] - network.drop[above]
            most[i] -= network.drop[i] - network.drop[above]
        low, high = float(network.low[i]), float(network.high[i])
        if most[i] <= 0:
            return (
                f"the pipe from {network.names[above]!r} to {name!r} cannot carry its flow: from "
                f"at most {math.sqrt(most[above]):.6g} bar the pressure runs out{idle[i]}"
            )
        if most[i] < low**2:
            reach = math.sqrt(most[i])
            return f"node {name!r} needs {low:.6g} bar, but gets at most {reach:.6g}{idle[i]}"
        if least[i] > high**2:
            reach = math.sqrt(least[i])
            return f"node {name!r} allows {high:.6g} bar, but gets at least {reach:.6g}"
        least[i], most[i] = max(least[i], low**2), min(most[i], high**2)
    return None


def _conflict(network: Network) -> str:
    """Limits on different branches, or a least ratio, leave no pressure that suits them all."""
    count = len(network.stations)
    cells = Cells(network, np.zeros(count), np.full(count, np.inf), lambda: None)
    while cells.bound() < math.inf:
        cells.narrow(math.inf)
        if not cells.refine():
            break
    head = 0 if cells.blocked is None else network.head[network.stations[cells.blocked].inlet]
    where = f"no pressure that node {network.names[head]!r} can have meets all limits beyond it"
    if cells.blocked is None:
        return where
    return f"{where}, those from station {network.stations[cells.blocked].name!r} on among them"
