"""A tree of pipes and stations, and its steady state. Pressures are in bar, flows in kg/s."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from subgrad._base.arrays import Floats
from subgrad._base.versioned import Versioned

#: A unit may pass its limit on flow by this much, relatively: flows are sums, and rounded.
_ROUNDED = 1e-12


@dataclass(frozen=True)
class Station:
    name: str
    inlet: int
    outlet: int
    flow: float
    #: By the number of units running. The fuel is idle + rate * (ratio ** exponent - 1), for a
    #: ratio from least to most; where that number cannot carry the flow, least is above most.
    idle: Floats
    rate: Floats
    least: Floats
    most: Floats
    #: The shaft power, in MW, for each kg/s of fuel beyond the idle fuel.
    power: float


class Network(Versioned):
    """Nodes are numbered from the supply, each after the one that feeds it."""

    def __init__(self, tables: dict[str, Any]) -> None:
        gas = tables["gas"]
        self.exponent = 1 - 1 / gas["heat_ratio"]
        self.supply: float = tables["supply"][0]["pressure"]
        nodes, links = self._order(tables)
        self.names: list[str] = [node["name"] for node in nodes]
        self.low = np.array([node["pressure_min"] for node in nodes])
        self.high = np.array([node["pressure_max"] for node in nodes])
        flow = [node["demand"] for node in nodes]
        for i in range(len(nodes) - 1, 0, -1):
            flow[self.parent[i]] += flow[i]

        #: The head of a node is the supply or the outlet of the last station on the way to it.
        #: Its squared pressure is the head's, less the drop.
        self.head, self.drop = np.zeros(len(nodes), int), np.zeros(len(nodes))
        self.distance = np.zeros(len(nodes))
        built = {}
        for i, link in enumerate(links, 1):
            above = self.parent[i]
            self.distance[i] = self.distance[above] + link.get("length", 0.0)
            if "units" in link:
                self.head[i] = i
                built[link["name"]] = self._station(link, i, flow[i], gas)
                continue
            self.head[i] = self.head[above]
            self.drop[i] = self.drop[above] + resistance(link, gas) * flow[i] * abs(flow[i])
        #: In the order of the description.
        self.stations = [built[table["name"]] for table in tables["station"]]
        self.inlets = [station.inlet for station in self.stations]
        self.outlets = [station.outlet for station in self.stations]
        #: Their indices, each after those on the way to it.
        self.order = sorted(range(len(built)), key=self.outlets.__getitem__)

    def _order(self, tables: dict[str, Any]) -> tuple[list[Any], list[Any]]:
        """The nodes from the supply on, and the link that feeds each but the first."""
        named = {node["name"]: node for node in tables["node"]}
        names, feeding, self.parent = _tree(tables)
        for name, link in zip(names[1:], feeding, strict=True):
            if "units" in link and link["from"] == name:
                raise ValueError(f"{describe(link)} points towards the supply")
        return [named[name] for name in names], feeding

    def _station(self, table: dict[str, Any], outlet: int, flow: float, gas: Any) -> Station:
        count = int(table["units"]) + 1
        rate, least, most = np.zeros(count), np.ones(count), np.ones(count)
        best, power = table["flow_best"], table["driver_efficiency"] * gas["heating_value"]
        if math.isnan(best):
            best = (table["flow_min"] + table["flow_max"]) / 2
        for units in range(1, count):
            each = flow / units
            efficiency = table["efficiency"] * (1 - table["droop"] * (each / best - 1) ** 2)
            carried = (
                table["flow_min"] * (1 - _ROUNDED) <= each <= table["flow_max"] * (1 + _ROUNDED)
            )
            if not (carried and each > 0 and efficiency > 0):
                most[units] = 0.0
                continue
            megawatts = flow * gas["sound_speed"] ** 2 / self.exponent / efficiency / 1e6
            by_power = math.log1p(units * table["power_max"] / megawatts) / self.exponent
            rate[units], least[units] = megawatts / power, table["ratio_min"]
            most[units] = min(table["ratio_max"], math.exp(min(by_power, 10.0)))
        idle = table["idle_fuel"] * np.arange(count)
        ends = self.parent[outlet], outlet
        return Station(table["name"], *ends, flow, idle, rate, least, most, power)

    def pressures(self, outlets: Floats) -> Floats:
        """The pressure at each node, by the pipe law itself, from those at the outlets."""
        heads = np.full(len(self.names), self.supply)
        heads[self.outlets] = outlets
        return np.sqrt(np.maximum(heads[self.head] ** 2 - self.drop, 0.0))

    def ratios(self, outlets: Floats) -> Floats:
        return outlets / self.pressures(outlets)[self.inlets]

    def fuels(self, units: Floats, outlets: Floats) -> Floats:
        """What each station burns."""
        rises = np.expm1(self.exponent * np.log(self.ratios(outlets))).tolist()
        running = zip(self.stations, units.astype(int).tolist(), rises, strict=True)
        return np.array([station.idle[n] + station.rate[n] * rise for station, n, rise in running])

    def excess(self, units: Floats, outlets: Floats) -> float:
        """The largest relative violation of a limit on a pressure or a ratio."""
        pressures, ratios = self.pressures(outlets), self.ratios(outlets).tolist()
        worst = max((1 - pressures / self.low).max(), (pressures / self.high - 1).max())
        for station, n, ratio in zip(self.stations, units.astype(int), ratios, strict=True):
            worst = max(worst, 1 - ratio / station.least[n], 1 - station.most[n] / ratio)
        return float(worst)


def is_tree(tables: dict[str, Any]) -> bool:
    """Whether `Network` takes the description: a tree from one supply at a given pressure."""
    check_names(tables)
    supplies, pipes, stations = tables["supply"], tables["pipe"], tables["station"]
    if len(supplies) > 1 or math.isnan(supplies[0]["pressure"]):
        return False
    names, feeding, _ = _tree(tables)
    if len(reached := set(names)) < len(tables["node"]):
        name = next(node["name"] for node in tables["node"] if node["name"] not in reached)
        raise ValueError(f"node {name!r} is not connected to the supply")
    if len(feeding) < len(pipes) + len(stations):
        return False
    flows = {node["name"]: node["demand"] for node in tables["node"]}
    for name, link in zip(names[:0:-1], reversed(feeding), strict=True):
        ahead, key = link["to"] == name, "total" if "units" in link else "flow"
        flows[link["from" if ahead else "to"]] += flows[name]
        flow = flows[name] if ahead else -flows[name]
        pumps_back = "units" in link and not ahead and flow > 0
        if pumps_back or not link[f"{key}_min"] <= flow <= link[f"{key}_max"]:
            return False
    return supplies[0]["flow_min"] <= flows[names[0]] <= supplies[0]["flow_max"]


def _tree(tables: dict[str, Any]) -> tuple[list[str], list[Any], list[int]]:
    """The nodes from the first supply on, the link to each but the first, and their parents."""
    touching: dict[str, list[Any]] = {node["name"]: [] for node in tables["node"]}
    for link in (*tables["pipe"], *tables["station"]):
        touching[link["from"]].append(link)
        touching[link["to"]].append(link)
    names, feeding, parents = [tables["supply"][0]["node"]], [], [0]
    reached = set(names)
    for i, name in enumerate(names):
        for link in touching[name]:
            if (other := link["to"] if link["from"] == name else link["from"]) not in reached:
                reached.add(other)
                names.append(other)
                feeding.append(link)
                parents.append(i)
    return names, feeding, parents


def check_names(tables: dict[str, Any]) -> None:
    for kind in ("station", "node"):
        seen = set()
        for table in tables[kind]:
            if table["name"] in seen:
                raise ValueError(f"two {kind}s have the name {table['name']!r}")
            seen.add(table["name"])
    for link in (*tables["pipe"], *tables["station"]):
        for end in (link["from"], link["to"]):
            if end not in seen:
                raise ValueError(f"{describe(link)}: there is no node {end!r}")
    for supply in tables["supply"]:
        if supply["node"] not in seen:
            raise ValueError(f"supply: there is no node {supply['node']!r}")


def resistance(pipe: dict[str, Any], gas: dict[str, Any]) -> float:
    """The drop in the squared pressure, for a flow of 1."""
    area = math.pi * pipe["diameter"] ** 2 / 4
    friction = pipe["friction"] * 1e3 * pipe["length"] / pipe["diameter"]
    return float(friction * (gas["sound_speed"] / area / 1e5) ** 2)


def describe(link: dict[str, Any]) -> str:
    if "units" in link:
        return f"station {link['name']!r}"
    return f"the pipe from {link['from']!r} to {link['to']!r}"
