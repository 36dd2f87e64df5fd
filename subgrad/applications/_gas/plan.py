"""The result of a pipeline, with its table and its plot."""

import os
from typing import Any

import numpy as np

from subgrad._solvers.pipeline.network import Network
from subgrad.model.result import Result

_HEADINGS = (
    "station",
    "units",
    "flow kg/s",
    "inlet bar",
    "outlet bar",
    "ratio",
    "power MW",
    "fuel kg/s",
)
#: With more stations than this, their labels would cover each other.
_MOST_LABELS = 30


class Plan(Result):
    """A `Result` whose ``x`` is the units running at each station, then their outlet pressures.

    Attributes
    ----------
    units, ratios, pressures : dict
        By the name of the station, and by that of the node in bar. Empty without a point.
    flows : dict
        In kg/s through each station, by its name. Those of pipes and supplies are in the ``x`` of
        a network with loops.
    """

    _network: Network

    @classmethod
    def _of(cls, result: Result, network: Any) -> "Plan":
        plan = cls()
        plan.update(result)
        # An attribute, and no key: the keys of a result are the same for every problem.
        vars(plan)["_network"] = network
        return plan

    @property
    def units(self) -> dict[str, int]:
        return {} if self.x is None else self._by_station(np.split(self.x, 2)[0].astype(int))

    @property
    def ratios(self) -> dict[str, float]:
        if self.x is None:
            return {}
        return self._by_station(self._network.ratios(np.split(self.x, 2)[1]))

    @property
    def pressures(self) -> dict[str, float]:
        if self.x is None:
            return {}
        pressures = self._network.pressures(np.split(self.x, 2)[1])
        return dict(zip(self._network.names, pressures.tolist(), strict=True))

    @property
    def flows(self) -> dict[str, float]:
        return {} if self.x is None else {s.name: s.flow for s in self._network.stations}

    def _by_station(self, values: np.ndarray) -> dict[str, Any]:
        names = (station.name for station in self._network.stations)
        return dict(zip(names, values.tolist(), strict=True))

    def _expect_point(self) -> None:
        if self.x is None:
            raise ValueError(f"there is no plan to show: {self.message}")

    def _figures(self) -> list[tuple[float, float, float, float]]:
        """Of each station: the pressures at its inlet and outlet, its power, and its fuel."""
        network, pressure = self._network, list(self.pressures.values())
        units, outlets = np.split(self.x, 2)
        each = zip(network.stations, units.astype(int), network.fuels(units, outlets), strict=True)
        return [
            (pressure[s.inlet], pressure[s.outlet], (fuel - s.idle[n]) * s.power, fuel)
            for s, n, fuel in each
        ]

    def table(self) -> str:
        """The stations as a table of text."""
        self._expect_point()
        lines, units, flows, ratios = [list(_HEADINGS)], self.units, self.flows, self.ratios
        for name, (inlet, outlet, power, fuel) in zip(units, self._figures(), strict=True):
            line = [name, str(units[name] or "bypass")]
            line += [f"{value:z.2f}" for value in (flows[name], inlet, outlet)]
            lines.append([*line, f"{ratios[name]:.4f}", f"{power:.2f}", f"{fuel:.4f}"])
        lines.append(["total", str(sum(units.values())), *[""] * 5, f"{self.fun:.4f}"])
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join(
            "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])])
            for line in lines
        )

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """A Matplotlib figure, saved if ``path`` is given.

        It shows the pressure along the pipes of a tree, and any other network as a map.
        """
        self._expect_point()
        try:
            from matplotlib.figure import Figure
        except ImportError:
            raise ImportError("the plot needs Matplotlib: pip install 'subgrad[plot]'") from None
        self._draw(figure := Figure(figsize=(10, 4.5), layout="constrained"))
        figure.axes[0].set_title(f"Fuel: {self.fun:.5g} kg/s")
        figure.legend(loc="outside lower center", ncols=4, frameon=False)
        if path is not None:
            figure.savefig(path)
        return figure

    def _draw(self, figure: Any) -> None:
        from matplotlib.collections import LineCollection

        network, pressure = self._network, np.array(list(self.pressures.values()))
        km, along, pipes = network.distance, np.linspace(0, 1, 12), []
        for i, above in enumerate(network.parent):
            if network.head[i] != i:
                ends = [above, i]
                curve = np.sqrt(np.interp(along, (0, 1), pressure[ends] ** 2))
                pipes.append(np.column_stack((np.interp(along, (0, 1), km[ends]), curve)))
        axes = figure.subplots()
        axes.plot([*km, *km], [*network.low, *network.high], "_", c="0.5", ms=12, label="limits")
        axes.add_collection(LineCollection(pipes, colors="C0", label="pipes"))
        labels = {True: "station (units running)", False: "station, bypassed"}
        for station, count in zip(network.stations, self.units.values(), strict=True):
            ends = [station.inlet, station.outlet]
            style = {"color": "C1"} if count else {"color": "0.3", "marker": "o", "ls": "", "ms": 4}
            axes.plot(km[ends], pressure[ends], label=labels.pop(count > 0, None), **style)
            if len(network.stations) <= _MOST_LABELS:
                text = f"{station.name} ({count})" if count else station.name
                axes.annotate(
                    text, (km[station.outlet], pressure[station.outlet]), (3, 4),
                    textcoords="offset points", fontsize=8, parse_math=False,
                )  # fmt: skip
        axes.margins(0.03, 0.08)
        axes.autoscale_view()
        axes.set(xlabel="distance from the supply (km)", ylabel="pressure (bar)")
