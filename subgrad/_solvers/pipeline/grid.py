"""A network of any shape. Pressures are in bar, flows in kg/s, and fuel in kg/s."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from subgrad._base.arrays import Floats
from subgrad._base.versioned import Versioned
from subgrad._solvers.pipeline.network import describe, resistance

#: A unit never runs at less than this share of its best efficiency.
_WORST = 1e-3


class State(NamedTuple):
    """A steady state: the units of each station, the squared pressures, and the links' flows."""

    units: Floats
    squares: Floats
    flows: Floats


@dataclass(frozen=True)
class Machines:
    """The units of a station. The lift of a ratio r is ``r ** exponent - 1``."""

    name: str
    count: int
    #: The range of one unit's flow, and the flow at which it is most efficient.
    least: float
    most: float
    best: float
    droop: float
    least_lift: float
    most_lift: float
    #: The fuel for a kg/s and a lift of 1, at the best efficiency.
    rate: float
    #: A unit's fuel when idle, and the most that it can burn beyond that.
    idle: float
    most_fuel: float
    #: The shaft power, in MW, for each kg/s of fuel beyond the idle fuel.
    power: float

    def slope(self, units: float, flow: float) -> float:
        """The fuel for a lift of 1, when this many units share the flow."""
        return self.rate * flow / (1 - self.droop * (flow / units / self.best - 1) ** 2)

    def fuel(self, units: float, flow: float, lift: float) -> float:
        return units * self.idle + self.slope(units, flow) * lift if units else 0.0


class Grid(Versioned):
    """The links are the pipes, the stations and the supplies, which all start at a node ``n``."""

    def __init__(self, tables: dict[str, Any]) -> None:
        gas, nodes = tables["gas"], tables["node"]
        pipes, stations, supplies = tables["pipe"], tables["station"], tables["supply"]
        self.exponent = 1 - 1 / gas["heat_ratio"]
        self.names: list[str] = [node["name"] for node in nodes]
        self.n, number = len(nodes), {name: i for i, name in enumerate(self.names)}
        self.low, self.high, self.demand = (
            np.array([node[key] for node in nodes])
            for key in ("pressure_min", "pressure_max", "demand")
        )
        for supply in supplies:
            if not math.isnan(pressure := supply["pressure"]):
                i = number[supply["node"]]
                self.low[i], self.high[i] = max(self.low[i], pressure), min(self.high[i], pressure)
        joins = [*pipes, *stations]
        for link in joins:
            if link["from"] == link["to"]:
                raise ValueError(f"{describe(link)} ends where it starts")
        self.pipes, self.stations = range(len(pipes)), range(len(pipes), len(joins))
        self.supplies = range(len(joins), len(joins) + len(supplies))
        self.tail = np.array([number[link["from"]] for link in joins] + [self.n] * len(supplies))
        ends = [link["to"] for link in joins] + [supply["node"] for supply in supplies]
        self.head = np.array([number[name] for name in ends])
        self.labels = [*map(describe, joins), *(f"the supply at {s['node']!r}" for s in supplies)]
        self.length = np.array([link.get("length", 0.0) for link in (*joins, *supplies)])
        self.resistance = np.zeros(len(ends))
        self.resistance[self.pipes] = [resistance(pipe, gas) for pipe in pipes]
        #: The limits on each link's flow.
        self.least, self.most = (
            np.array(
                [
                    *(p[own] for p in pipes),
                    *(s[total] for s in stations),
                    *(s[own] for s in supplies),
                ]
            )
            for own, total in (("flow_min", "total_min"), ("flow_max", "total_max"))
        )
        self.machines = [self._machines(table, gas) for table in stations]

    def _machines(self, table: dict[str, Any], gas: dict[str, Any]) -> Machines:
        best, power = table["flow_best"], table["driver_efficiency"] * gas["heating_value"]
        if math.isnan(best):
            best = (table["flow_min"] + table["flow_max"]) / 2
        reach = best * math.sqrt((1 - _WORST) / table["droop"]) if table["droop"] else math.inf
        least, most = max(table["flow_min"], best - reach), min(table["flow_max"], best + reach)
        lifts = (table[key] ** self.exponent - 1 for key in ("ratio_min", "ratio_max"))
        megawatts = gas["sound_speed"] ** 2 / self.exponent / table["efficiency"] / 1e6
        return Machines(
            table["name"], int(table["units"]) * (least <= most), least, most, best, table["droop"],
            next(lifts), next(lifts), megawatts / power, table["idle_fuel"],
            table["power_max"] / power, power,
        )  # fmt: skip

    def lifts(self, squares: Floats) -> Floats:
        ratios = squares[self.head[self.stations]] / squares[self.tail[self.stations]]
        return ratios ** (self.exponent / 2) - 1

    def fuels(self, state: State) -> Floats:
        """What each station burns."""
        each = zip(state.units, state.flows[self.stations], self.lifts(state.squares), strict=True)
        return np.array([m.fuel(*own) for m, own in zip(self.machines, each, strict=True)])

    def point(self, state: State) -> Floats:
        """The user's x: the units, the outlet pressures, all pressures, and the flows."""
        pressures = np.sqrt(state.squares)
        outlets = pressures[self.head[self.stations]]
        return np.concatenate((state.units, outlets, pressures, state.flows)) + 0.0

    def state(self, point: Floats) -> State:
        units, _, pressures, flows = np.split(point, np.cumsum([len(self.stations)] * 2 + [self.n]))
        return State(units, pressures**2, flows)
