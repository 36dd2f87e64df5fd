"""The pressures that a plan's settings lead to, by Newton's method on the whole network.

It uses none of the search's reductions, and no flow of the plan but those of the supplies.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from subgrad._base.arrays import Floats
from subgrad._solvers.pipeline.grid import Grid, State

_STEPS = 200
#: This linear resistance, in bar ** 2 for a kg/s, settles how stations side by side share a flow.
_LEAK = 1e-8


def simulated(grid: Grid, plan: State) -> Floats:
    """The squared pressures for the plan's ratios and supplies, and one pressure in each part."""
    n, m = grid.n, grid.supplies.start
    a, b, resistance, links = grid.tail[:m], grid.head[:m], grid.resistance[:m], np.arange(m)
    gain = np.ones(m)
    running = np.array(grid.stations, int)[plan.units > 0]
    gain[running] = plan.squares[b[running]] / plan.squares[a[running]]
    ends = np.append(links, links), np.append(a, b)
    drops = sparse.csr_array((np.append(gain, -np.ones(m)), ends), shape=(m, n))
    enters = sparse.csr_array((np.repeat([-1.0, 1.0], m), ends), shape=(m, n)).T
    demand = grid.demand - np.bincount(grid.head[m:], plan.flows[m:], n)
    # At one node of each part, the pressure takes the place of the balance.
    parts = connected_components(sparse.coo_array((np.ones(m), (a, b)), shape=(n, n)))[1]
    held = np.zeros(n)
    held[grid.head[m:][np.unique(parts[grid.head[m:]], return_index=True)[1]]] = 1
    balances = [sparse.diags_array(held), sparse.diags_array(1 - held) @ enters]
    sides = np.where(held, plan.squares, demand)
    flows, squares = np.full(m, np.abs(demand).max() + 1.0), np.zeros(n)
    for step in range(_STEPS):
        # The first step takes a linear law, which favours no direction.
        slopes, offsets = 2 * resistance * np.abs(flows), -resistance * flows * np.abs(flows)
        system = sparse.block_array([balances, [drops, sparse.diags_array(-slopes - _LEAK)]])
        solution = spsolve(sparse.csc_array(system), np.append(sides, offsets * bool(step)))
        before, (squares, flows) = squares, np.split(solution, [n])
        if np.abs(squares - before).max() <= 1e-11 * np.abs(squares).max():
            break
    return squares
