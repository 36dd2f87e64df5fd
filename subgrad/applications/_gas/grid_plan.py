"""The result for a network with loops or several supplies, and its map."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from subgrad._base.arrays import Floats
from subgrad._solvers.pipeline.grid import Grid, State
from subgrad.applications._gas.plan import Plan

#: With more nodes than this, the figures on the map would cover each other.
_MOST_LABELS = 60
_LAYOUT_STEPS = 300


class GridPlan(Plan):
    """Its ``x`` goes on with all pressures, and the flows of the pipes, stations and supplies."""

    _network: Grid  # type: ignore[assignment]

    @property
    def _state(self) -> State:
        return self._network.state(self.x)

    @property
    def units(self) -> dict[str, int]:
        return {} if self.x is None else self._by_station(self._state.units.astype(int))

    @property
    def ratios(self) -> dict[str, float]:
        if self.x is None:
            return {}
        return self._by_station(np.array([out / inlet for inlet, out, *_ in self._figures()]))

    @property
    def pressures(self) -> dict[str, float]:
        if self.x is None:
            return {}
        return dict(zip(self._network.names, np.sqrt(self._state.squares).tolist(), strict=True))

    @property
    def flows(self) -> dict[str, float]:
        return {} if self.x is None else self._by_station(self._state.flows[self._network.stations])

    def _by_station(self, values: np.ndarray) -> dict[str, Any]:
        return dict(zip((m.name for m in self._network.machines), values.tolist(), strict=True))

    def _figures(self) -> list[tuple[float, float, float, float]]:
        grid, state = self._network, self._state
        pressure = np.sqrt(state.squares)
        each = zip(grid.stations, grid.machines, state.units, grid.fuels(state), strict=True)
        return [
            (pressure[grid.tail[k]], pressure[grid.head[k]], (fuel - n * m.idle) * m.power, fuel)
            for k, m, n, fuel in each
        ]

    def _draw(self, figure: Any) -> None:
        from matplotlib.collections import LineCollection

        grid, (units, squares, flows) = self._network, self._state
        figure.set_size_inches(11, 8)
        axes, places, m = figure.subplots(), _layout(grid), grid.supplies.start
        ends = np.stack((places[grid.tail[:m]], places[grid.head[:m]]), axis=1)
        middles, sizes = ends.mean(axis=1), np.abs(flows[:m])
        widths = 0.6 + 5 * sizes / (sizes.max(initial=0) or 1)
        lines = LineCollection(list(ends), colors="0.72", linewidths=widths, zorder=1)
        axes.add_collection(lines).set_label("pipe, as wide as its flow (kg/s)")
        along = (ends[:, 1] - ends[:, 0]) * np.sign(flows[:m, None])
        along /= np.maximum(np.hypot(*along.T), 1e-9)[:, None]
        shown = [k for k in grid.pipes if sizes[k] > 1e-6]
        axes.quiver(
            *middles[shown].T, *along[shown].T, pivot="mid", angles="xy", color="0.3", scale=90,
            width=0.002, headwidth=5, headlength=6, headaxislength=5, zorder=2,
        )  # fmt: skip
        few = grid.n <= _MOST_LABELS
        pressures = np.sqrt(squares)
        dots = axes.scatter(*places.T, c=pressures, s=60 if few else 28, cmap="viridis", zorder=3)
        figure.colorbar(dots, label="pressure (bar)", shrink=0.7)
        sources, stations = places[grid.head[m:]], middles[grid.stations]
        for points, label, style in (
            (sources, "supply", {"marker": "o", "ms": 13, "mfc": "none", "mec": "C0", "mew": 2}),
            (stations[units > 0], "station (units running)", {"marker": "s", "c": "C3", "ms": 9}),
            (stations[units == 0], "station, bypassed", {"marker": "s", "c": "0.3", "mfc": "w"}),
        ):  # fmt: skip
            if len(points):
                axes.plot(*points.T, ls="", label=label, zorder=4, **style)

        def write(text: str, place: Floats, shift: tuple[int, int], **style: Any) -> None:
            axes.annotate(
                text, place, shift, textcoords="offset points", parse_math=False, zorder=5, **style
            )

        for machines, count, place in zip(grid.machines, units, stations, strict=True):
            if count:
                write(f"{machines.name} ({count:.0f})", place, (7, -12), color="C3", fontsize=9)
        for name, pressure, place in zip(
            grid.names if few else (), pressures, places, strict=False
        ):
            write(f"{name}: {pressure:.0f}", place, (5, 5), fontsize=7)
        # Pipes side by side are drawn as one, with their total.
        totals: dict[tuple[float, ...], float] = {}
        for k in shown if few else ():
            totals[tuple(middles[k])] = totals.get(tuple(middles[k]), 0.0) + sizes[k]
        for middle, total in totals.items():
            write(f"{total:.0f}", np.array(middle), (3, -9), fontsize=6, color="0.35")
        axes.set_aspect("equal", "datalim")
        axes.set_axis_off()


def _layout(grid: Grid) -> Floats:
    """Places whose distances are near those along the links, by stress majorisation."""
    m, n = grid.supplies.start, grid.n
    links = sparse.csr_array((np.ones(m), (grid.tail[:m], grid.head[:m])), shape=(n, n))
    wanted = shortest_path(links, directed=False, unweighted=True)
    wanted[np.isinf(wanted)] = wanted[np.isfinite(wanted)].max() + 2
    centred = wanted**2 - (wanted**2).mean(axis=0)
    values, vectors = np.linalg.eigh(centred.mean(axis=1)[:, None] - centred)
    places = np.random.default_rng(0).normal(0, 0.05, (n, 2))
    places[:, : min(n, 2)] += (vectors * np.sqrt(values.clip(min=0) / 2))[:, :-3:-1]
    weights = 1 / np.where(wanted > 0, wanted, np.inf) ** 2
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
    for _ in range(_LAYOUT_STEPS if n < 1000 else 20):
        apart = np.hypot(*(axis[:, None] - axis for axis in places.T))
        pull = weights * wanted / np.maximum(apart, 1e-9)
        places = inverse @ (pull.sum(axis=1)[:, None] * places - pull @ places)
    return places
