"""What the demands say of the flows, before any station is decided.

All flows are one solution of the balances plus a flow round each loop. Loops that share no link are
independent. So a block of loops with only pipes has flows that the demands fix, as a branch has.
"""

from collections import defaultdict

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from subgrad._base.arrays import Flags, Floats
from subgrad._solvers.pipeline.grid import Grid

_NEWTON_STEPS, _SWEEPS = 200, 50
#: Allowance for rounding in a flow or a squared pressure, relative to the largest.
ROUNDED = 1e-10


class Loops:
    """The flows are ``base + cycles @ c``, with an entry of c for each link in ``chords``."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        #: Each node with the link that leads to it, from the supplies on.
        self.tree = _forest(grid)
        given = (grid.least == grid.most) & (grid.tail == grid.n)
        given[[link for _, link in self.tree]] = False
        chords = np.setdiff1d(np.flatnonzero(~given), [link for _, link in self.tree])
        flows = np.zeros((len(given), 1 + len(chords)))
        flows[given, 0] = grid.least[given]
        flows[chords, 1 + np.arange(len(chords))] = 1
        need = np.zeros((grid.n + 1, flows.shape[1]))
        need[: grid.n, 0] = grid.demand
        np.add.at(need, grid.tail, flows)
        np.subtract.at(need, grid.head, flows)
        for node, link in reversed(self.tree):
            flows[link] = need[node] if grid.head[link] == node else -need[node]
            need[grid.head[link] + grid.tail[link] - node] += need[node]
        self.base, cycles = flows[:, 0].copy(), flows[:, 1:]
        #: The most that can come in, and with it the size of a flow.
        self.size = float(np.abs(grid.demand).sum() + np.abs(self.base[given]).sum()) or 1.0

        used = sparse.csr_array(np.abs(cycles))
        count, blocks = connected_components(used.T @ used, directed=False)
        kept = np.ones(len(chords), bool)
        for block in range(count):
            own = cycles[:, blocks == block]
            links = np.flatnonzero(own.any(axis=1))
            if grid.resistance[links].all():
                found = _balanced(self.base[links], own[links], grid.resistance[links])
                if found is not None:
                    self.base[links], kept[blocks == block] = found, False
        self.chords, self.cycles = chords[kept], cycles[:, kept]
        #: Whether a link's flow is still open.
        self.free: Flags = np.count_nonzero(self.cycles, axis=1) > 0

    def zones(self) -> tuple[np.ndarray, Floats]:
        """Pipes of known flow tie pressures: each node's square is its head's, less a drop."""
        grid, heads = self.grid, np.arange(self.grid.n)
        drops = np.zeros(grid.n)
        for node, link in self.tree:
            if link in grid.pipes and not self.free[link]:
                above = grid.head[link] + grid.tail[link] - node
                flow = self.base[link] if grid.head[link] == node else -self.base[link]
                heads[node] = heads[above]
                drops[node] = drops[above] + grid.resistance[link] * flow * abs(flow)
        return heads, drops

    def ranges(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Bounds on the flows, given those on the squared pressures. Some best plan is in them."""
        grid, margin = self.grid, ROUNDED * self.size
        least, most = grid.least.copy(), grid.most.copy()
        # Gas goes round a loop only through a running station, or where a limit makes it.
        forced = np.maximum(np.maximum(least, -most), 0).sum()
        taken_back = -least[grid.supplies].clip(max=0).sum() if len(grid.supplies) > 1 else 0
        reach = self.size + forced + taken_back + sum(m.count * m.most for m in grid.machines)
        least, most = np.maximum(least, -reach), np.minimum(most, reach)
        pipes = np.flatnonzero(grid.resistance)
        a, b = grid.tail[pipes], grid.head[pipes]
        slack = ROUNDED * high.max()
        drops = np.array([low[a] - high[b] - slack, high[a] - low[b] + slack])
        ends = np.sign(drops) * np.sqrt(np.abs(drops) / grid.resistance[pipes])
        least[pipes], most[pipes] = (
            np.maximum(least[pipes], ends[0]),
            np.minimum(most[pipes], ends[1]),
        )
        least[~self.free] = most[~self.free] = self.base[~self.free]

        def at_nodes(entering: Floats, leaving: Floats) -> Floats:
            total = np.bincount(grid.head, entering, grid.n + 1)
            total -= np.bincount(grid.tail, leaving, grid.n + 1)
            return total - np.append(grid.demand, -grid.demand.sum())

        for _ in range(_SWEEPS if (least <= most).all() else 0):
            # How far what enters a node can exceed its demand, and fall short of it.
            over, short = at_nodes(most, least) + margin, margin - at_nodes(least, most)
            if min(over.min(), short.min()) < 0:
                break
            up = least + np.minimum(short[grid.head], over[grid.tail])
            down = most - np.minimum(over[grid.head], short[grid.tail])
            least, most = np.maximum(least, down), np.minimum(most, up)
        return least, most


def _forest(grid: Grid) -> list[tuple[int, int]]:
    """Each part of the network hangs from its supply with the widest range of flow."""
    touching = defaultdict(list)
    for link in range(grid.supplies.start):
        touching[int(grid.tail[link])].append((int(grid.head[link]), link))
        touching[int(grid.head[link])].append((int(grid.tail[link]), link))
    tree: list[tuple[int, int]] = []
    reached = set()
    for supply in sorted(grid.supplies, key=lambda link: grid.least[link] - grid.most[link]):
        waiting = [(int(grid.head[supply]), supply)]
        for node, link in waiting:
            if node not in reached:
                reached.add(node)
                tree.append((node, link))
                waiting += touching[node]
    for node, name in enumerate(grid.names):
        if node not in reached:
            raise ValueError(f"node {name!r} is not connected to a supply")
    return tree


def _balanced(flows: Floats, cycles: Floats, resistance: Floats) -> Floats | None:
    """The flows whose drops add up to 0 round each loop. They minimise the sum of R |q|^3."""
    for _ in range(_NEWTON_STEPS):
        slopes = resistance * np.abs(flows)
        excess = cycles.T @ (slopes * flows)
        if np.abs(excess).max() <= 1e-14 * np.abs(slopes * flows).sum():
            return flows
        step = cycles @ np.linalg.lstsq(cycles.T @ (2 * slopes[:, None] * cycles), excess)[0]
        energy = resistance @ np.abs(flows) ** 3 * (1 + 1e-13)
        while resistance @ np.abs(flows - step) ** 3 > energy:
            step /= 2
        flows = flows - step
    return None
