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
    """

    _network: Network

    @classmethod
    def _of(cls, result: Result, network: Network) -> "Plan":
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

    def _by_station(self, values: np.ndarray) -> dict[str, Any]:
        names = (station.name for station in self._network.stations)
        return dict(zip(names, values.tolist(), strict=True))

    def _expect_point(self) -> None:
        if self.x is None:
            raise ValueError(f"there is no plan to show: {self.message}")

    def table(self) -> str:
        """The stations as a table of text."""
        self._expect_point()
        network, pressure = self._network, list(self.pressures.values())
        (units, outlets), ratios = np.split(self.x, 2), self.ratios.values()
        fuels, lines = network.fuels(units, outlets), [list(_HEADINGS)]
        for s, n, ratio, fuel in zip(
            network.stations, units.astype(int), ratios, fuels, strict=True
        ):
            line = [s.name, str(n or "bypass")]
            line += [f"{value:.2f}" for value in (s.flow, pressure[s.inlet], pressure[s.outlet])]
            lines.append(
                [*line, f"{ratio:.4f}", f"{(fuel - s.idle[n]) * s.power:.2f}", f"{fuel:.4f}"]
            )
        lines.append(["total", f"{units.sum():.0f}", *[""] * 5, f"{self.fun:.4f}"])
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join(
            "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])])
            for line in lines
        )

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """A Matplotlib figure of the pressure along the pipes, saved if ``path`` is given."""
        self._expect_point()
        try:
            from matplotlib.collections import LineCollection
            from matplotlib.figure import Figure
        except ImportError:
            raise ImportError("the plot needs Matplotlib: pip install 'subgrad[plot]'") from None
        network, pressure = self._network, np.array(list(self.pressures.values()))
        km, along, pipes = network.distance, np.linspace(0, 1, 12), []
        for i, above in enumerate(network.parent):
            if network.head[i] != i:
                ends = [above, i]
                curve = np.sqrt(np.interp(along, (0, 1), pressure[ends] ** 2))
                pipes.append(np.column_stack((np.interp(along, (0, 1), km[ends]), curve)))
        figure = Figure(figsize=(10, 4.5), layout="constrained")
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
        axes.set_title(f"Fuel: {self.fun:.5g} kg/s")
        figure.legend(loc="outside lower center", ncols=4, frameon=False)
        if path is not None:
            figure.savefig(path)
        return figure
