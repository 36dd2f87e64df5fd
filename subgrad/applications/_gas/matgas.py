"""Networks in the "matgas" format of GasModels.jl, read as docs/pipeline.md says."""

import math
import re
from typing import Any

from subgrad.formats.numbers import Cursor, quote

#: The format has no data on a station's units, so each station is given these.
UNITS = {
    "units": 8,
    "flow_min": 10.0,
    "flow_max": 45.0,
    "ratio_min": 1.02,
    "power_max": 2.5,
    "idle_fuel": 0.004,
}
_BAR, _LEAST_PRESSURE, _UNLIMITED = 1e5, 1e-3, 1e6
#: The columns of each table, unless a comment above it names them.
_COLUMNS = {
    "junction": "id p_min p_max p_nominal junction_type status",
    "pipe": "id fr_junction to_junction diameter length friction_factor p_min p_max status",
    "short_pipe": "id fr_junction to_junction status",
    "compressor": "id fr_junction to_junction c_ratio_min c_ratio_max power_max flow_min flow_max "
    "inlet_p_min inlet_p_max outlet_p_min outlet_p_max status operating_cost directionality",
    "receipt": "id junction_id injection_min injection_max injection_nominal "
    "is_dispatchable status",
    "delivery": "id junction_id withdrawal_min withdrawal_max withdrawal_nominal "
    "is_dispatchable status",
}
#: Candidates for an expansion are not built, and these others say nothing of the steady state.
_PASSED_OVER = re.compile(r"ne_\w+|sources|price_zone")
_STATEMENT = re.compile(r"\s*\w+\.(\w+)\s*=\s*(.*)")
_CELL = re.compile(r"'[^']*'|\"[^\"]*\"|%.*|[];}]|[^][\s,;{}%]+")


def is_matgas(text: str) -> bool:
    return re.search(r"(?m)^\s*mgc\.junction\s*=", text) is not None


class _Record(Cursor):
    """A row of a table."""

    def __init__(self, name: str, line: int, cells: dict[str, str]) -> None:
        super().__init__(name)
        self.line, self.cells = line, cells

    def label(self, key: str) -> str:
        if key not in self.cells:
            raise self.error(f"the column {key} is missing")
        return self.cells[key].strip("'\"")

    def value(self, key: str, default: float | None = None) -> float:
        if key not in self.cells and default is not None:
            return default
        return self.number(self.label(key), infinite=True)


def _parsed(text: str, name: str) -> tuple[dict[str, _Record], dict[str, list[_Record]]]:
    """The scalars, each as a row with the cell "value", and the rows in service of each table."""
    scalars: dict[str, _Record] = {}
    tables: dict[str, list[_Record]] = {}
    widths: dict[str, int] = {}
    here, title, columns, comment = Cursor(name), None, list[str](), list[str]()
    for here.line, line in enumerate(text.split("\n"), 1):
        if title is None:
            if line.lstrip().startswith("%"):
                comment = line.replace("%column_names%", "").replace("%", " ").split()
            if not (statement := _STATEMENT.match(line)):
                continue
            key, line = statement.groups()
            if key in scalars or key in tables:
                raise here.error(f"{key} is given twice")
            if line[:1] not in ("[", "{"):
                scalars[key] = _Record(name, here.line, {"value": (_CELL.findall(line) or [""])[0]})
                continue
            named = comment[:1] == ["id"] or key.endswith("_data")
            title, columns = key, comment if named else _COLUMNS.get(key, "").split()
            tables[key], comment = [], []
        cells: list[str] = []
        for cell in (*_CELL.findall(line), ";"):
            if cell not in (";", "]", "}") and cell[0] != "%":
                cells.append(cell)
                continue
            if cells and title is not None:
                if len(cells) != (width := widths.setdefault(title, len(cells))):
                    raise here.error(f"this row has {len(cells)} cells, but the first has {width}")
                tables[title].append(
                    _Record(name, here.line, dict(zip(columns, cells, strict=False)))
                )
            cells, title = [], None if cell in ("]", "}") else title
    if title is not None:
        raise here.error(f"the file ends inside the table {title}")
    for key in [key for key in tables if key.endswith("_data")]:
        more, rows = tables.pop(key), tables.get(key.removesuffix("_data"), [])
        if len(more) != len(rows):
            raise ValueError(f"{name}: {key} has {len(more)} rows, but its table has {len(rows)}")
        for row, extension in zip(rows, more, strict=True):
            row.cells |= extension.cells
    return scalars, {key: [r for r in rows if r.value("status", 1)] for key, rows in tables.items()}


def _gas(scalars: dict[str, _Record], name: str) -> dict[str, float]:
    def scalar(key: str, default: float | None = None) -> float:
        if key not in scalars and default is None:
            raise ValueError(f"{name}: mgc.{key} is missing")
        return scalars[key].value("value") if key in scalars else float(default or 0)

    if (
        "units" not in scalars
        or scalars["units"].label("value").lower() != "si"
        or scalar("is_per_unit", 0)
    ):
        raise ValueError(f"{name}: only files with mgc.units = 'si', and not per unit, are read")
    if not (speed := scalar("sound_speed", 0)):
        mass = scalar("gas_molar_mass", 0) or 0.02896 * scalar("gas_specific_gravity")
        square = scalar("compressibility_factor") * scalar("R", 8.314) * scalar("temperature")
        speed = math.sqrt(max(square / mass, 0)) if mass else 0.0
    return {"sound_speed": speed, "heat_ratio": scalar("specific_heat_capacity_ratio")}


def _flow_limits(row: _Record, prefix: str) -> dict[str, float]:
    least, most = row.value("flow_min", -math.inf), row.value("flow_max", math.inf)
    way = row.value("flow_direction", 0)
    if way > 0 or row.value("directionality", 0) == 1 or not row.value("is_bidirectional", 1):
        least = max(least, 0.0)
    limits = {f"{prefix}_min": least, f"{prefix}_max": min(most, 0.0) if way < 0 else most}
    return {key: value for key, value in limits.items() if abs(value) < _UNLIMITED}


def described(
    text: str, name: str, demand: float = 1.0, supply_pressure: float = math.inf
) -> dict[str, Any]:
    """The network with ``demand`` times its flows, and no supply above ``supply_pressure``."""
    scalars, tables = _parsed(text, name)
    for key, rows in tables.items():
        if rows and key not in _COLUMNS and not _PASSED_OVER.fullmatch(key):
            raise rows[0].error(f"the table {key} is not supported")
    junctions, pipes, short, compressors, receipts, deliveries = (
        tables.get(k, []) for k in _COLUMNS
    )
    nodes: dict[str, dict[str, Any]] = {}
    for row in junctions:
        if (label := row.label("id")) in nodes:
            raise row.error(f"the junction {quote(label)} is given twice")
        low, high = max(row.value("p_min") / _BAR, _LEAST_PRESSURE), row.value("p_max") / _BAR
        nodes[label] = {"name": label, "demand": 0.0, "pressure_min": low, "pressure_max": high}
    used = set()

    def node(row: _Record, key: str, limits: str = "") -> dict[str, Any]:
        """The junction in a column, within the row's own limits on its pressure."""
        if (label := row.label(key)) not in nodes:
            raise row.error(f"the junction {quote(label)} does not exist, or is out of service")
        used.add(label)
        found = nodes[label]
        found["pressure_min"] = max(found["pressure_min"], row.value(f"{limits}p_min", 0) / _BAR)
        found["pressure_max"] = min(
            found["pressure_max"], row.value(f"{limits}p_max", math.inf) / _BAR
        )
        return found

    def ends(row: _Record, inlet: str = "", outlet: str = "") -> dict[str, Any]:
        first, second = node(row, "fr_junction", inlet), node(row, "to_junction", outlet)
        return {"from": first["name"], "to": second["name"]}

    links = [
        ends(row) | _flow_limits(row, "flow") | {"diameter": row.value("diameter")}
        | {"length": row.value("length") / 1e3, "friction": row.value("friction_factor")}
        for row in pipes
    ]  # fmt: skip
    links += [ends(row) | _flow_limits(row, "flow") | {"diameter": 1, "length": 0} for row in short]
    stations = []
    for row in compressors:
        least, most = row.value("c_ratio_min"), row.value("c_ratio_max")
        station = {"name": f"C{row.label('id')}", "ratio_max": most} | _flow_limits(row, "total")
        if not least <= UNITS["ratio_min"] <= most:
            station["ratio_min"] = max(least, 1.0)
        stations.append(station | ends(row, "inlet_", "outlet_"))
    for row in deliveries:
        node(row, "junction_id")["demand"] += demand * row.value("withdrawal_nominal")
    held = {
        r.label("id"): r.value("p_nominal") / _BAR for r in junctions if r.value("junction_type")
    }
    supplies = []
    for row in receipts:
        at = node(row, "junction_id")
        at["pressure_max"] = min(at["pressure_max"], supply_pressure)
        keys = ("min", "max") if row.value("is_dispatchable") else ("nominal", "nominal")
        least, most = (demand * row.value(f"injection_{key}") for key in keys)
        supplies.append({"node": at["name"], "flow_min": least, "flow_max": min(most, _UNLIMITED)})
    for label, pressure in held.items():
        own = [supply for supply in supplies if supply["node"] == label]
        if not own:  # The junction takes up whatever the others leave.
            supplies += (own := [{"node": label, "flow_min": -_UNLIMITED}])
        own[0]["pressure"] = pressure
    return {
        "gas": _gas(scalars, name),
        "supply": supplies,
        "defaults": {"station": UNITS},
        "node": [table for label, table in nodes.items() if label in used or label in held],
        "pipe": links,
        "station": stations,
    }
