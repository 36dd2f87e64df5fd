"""A network's description, from a file or a mapping, checked table by table."""

import difflib
import json
import math
import numbers
import os
import tomllib
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

from subgrad.applications._gas import matgas
from subgrad.formats.source import read_text

VERSION = 1
MOST_UNITS = 8

#: Each key's default, and the least and greatest value. A key whose default is None is required,
#: and one whose default is NaN gets it from other keys or is left open. `str` stands for a name.
_TINY, _HUGE = 1e-6, 1e6
_KEYS: dict[str, dict[str, Any]] = {
    "gas": {
        "sound_speed": (370.0, 1, _HUGE),
        "heat_ratio": (1.3, 1.01, 2),
        "heating_value": (47.0, _TINY, _HUGE),
    },
    "supply": {
        "node": str,
        "pressure": (math.nan, _TINY, _HUGE),
        "flow_min": (-math.inf, -_HUGE, _HUGE),
        "flow_max": (math.inf, -_HUGE, _HUGE),
    },
    "matgas": {"demand": (1.0, 0, _HUGE), "supply_pressure": (math.inf, _TINY, _HUGE)},
    "node": {
        "name": str,
        "demand": (0.0, -_HUGE, _HUGE),
        "pressure_min": (None, _TINY, _HUGE),
        "pressure_max": (None, _TINY, _HUGE),
    },
    "pipe": {
        "from": str,
        "to": str,
        "length": (None, 0, _HUGE),
        "diameter": (None, 1e-3, 100),
        "friction": (0.01, 0, 1),
        "flow_min": (-math.inf, -_HUGE, _HUGE),
        "flow_max": (math.inf, -_HUGE, _HUGE),
    },
    "station": {
        "name": str,
        "from": str,
        "to": str,
        "units": (None, 0, MOST_UNITS),
        "flow_min": (0.0, 0, _HUGE),
        "flow_max": (None, _TINY, _HUGE),
        "flow_best": (math.nan, _TINY, _HUGE),
        "ratio_min": (1.0, 1, 100),
        "ratio_max": (None, 1, 100),
        "power_max": (_HUGE, 0, _HUGE),
        "efficiency": (0.85, 0.01, 1),
        "droop": (0.5, 0, 100),
        "driver_efficiency": (0.35, 0.01, 1),
        "idle_fuel": (0.0, 0, _HUGE),
        "total_min": (-math.inf, -_HUGE, _HUGE),
        "total_max": (math.inf, -_HUGE, _HUGE),
    },
}
_LISTS = ("node", "pipe", "station")


def load(path: str | os.PathLike[str]) -> Any:
    text = read_text(path)
    if matgas.is_matgas(text):
        return matgas.described(text, os.fspath(path))
    try:
        if text.lstrip().startswith("{"):
            return json.loads(text, object_pairs_hook=_without_repeats)
        return tomllib.loads(text)
    except RecursionError:
        raise ValueError(f"{os.fspath(path)}: it is nested too deeply") from None
    except ValueError as error:
        raise ValueError(
            f"{os.fspath(path)}: not a network in TOML, JSON or matgas: {error}"
        ) from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"the key {key!r} is given twice")
        table[key] = value
    return table


def checked(given: Any, folder: str = "") -> dict[str, Any]:
    """The table ``gas`` and the lists of tables, with every key filled in.

    The name of a matgas file is taken from ``folder`` on.
    """
    _expect_keys(given, "the network", ["version", "defaults", *_KEYS])
    if (version := given.get("version", VERSION)) != VERSION:
        raise ValueError(f"version must be the number {VERSION}, but is {version!r}")
    defaults = given.get("defaults", {})
    _expect_keys(defaults, "defaults", _LISTS)
    if "matgas" in given:
        return checked(_from_matgas(given, folder))
    tables: dict[str, Any] = {"gas": _table("gas", "gas", given.get("gas", {}), {})}
    supplies = given.get("supply", {})
    if isinstance(supplies, str | bytes) or not (isinstance(supplies, Sequence) and supplies):
        tables["supply"] = [_table("supply", "supply", supplies or {}, {})]
    else:
        # One of several supplies takes no gas back, unless it is told that it may.
        shared = {"flow_min": 0.0} if len(supplies) > 1 else {}
        tables["supply"] = [
            _table("supply", f"supply {number}", item, shared)
            for number, item in enumerate(supplies, 1)
        ]
    for kind in _LISTS:
        shared, items = defaults.get(kind, {}), given.get(kind, [])
        _expect_keys(shared, f"defaults.{kind}", list(_KEYS[kind]))
        if isinstance(items, str | bytes) or not isinstance(items, Sequence):
            raise ValueError(f"{kind} must be a list of tables; in TOML write [[{kind}]]")
        tables[kind] = [
            _table(kind, f"{kind} {number}", item, shared) for number, item in enumerate(items, 1)
        ]
    return tables


def _from_matgas(given: Mapping[str, Any], folder: str) -> dict[str, Any]:
    """The network of the file that ``given`` names, with its ``gas`` and its ``defaults``."""
    _expect_keys(given, "a network from a matgas file", ["version", "matgas", "gas", "defaults"])
    _expect_keys(given["matgas"], "matgas", ["file", *_KEYS["matgas"]])
    _expect_keys(gas := given.get("gas", {}), "gas", list(_KEYS["gas"]))
    _expect_keys(defaults := given.get("defaults", {}), "defaults", ["station"])
    _expect_keys(units := defaults.get("station", {}), "defaults.station", list(_KEYS["station"]))
    settings = dict(given["matgas"])
    if not isinstance(file := settings.pop("file", None), str | os.PathLike):
        raise ValueError(f"matgas needs the key 'file', with a file name, but has {file!r}")
    if not matgas.is_matgas(text := read_text(path := os.path.join(folder, file))):
        raise ValueError(f"{path} is not a matgas file: it has no table mgc.junction")
    network = matgas.described(text, path, **_table("matgas", "matgas", settings, {}))
    network["gas"] |= gas
    network["defaults"] = {"station": {**matgas.UNITS, **units}}
    return network


def _expect_keys(table: Any, where: str, known: Sequence[str]) -> None:
    if not isinstance(table, Mapping):
        raise ValueError(f"{where} must be a table, but is {type(table).__name__}")
    for key in table:
        if key not in known:
            nearest = difflib.get_close_matches(str(key), known, n=1)
            hint = f"did you mean {nearest[0]!r}?" if nearest else f"keys: {', '.join(known)}"
            raise ValueError(f"{where} has the unknown key {key!r}; {hint}")


def _table(kind: str, where: str, own: Any, shared: Mapping[str, Any]) -> dict[str, Any]:
    _expect_keys(own, where, list(_KEYS[kind]))
    given, table = {**shared, **own}, dict[str, Any]()
    if "name" in own:
        where = f"{kind} {str(own['name'])!r}"
    for key, rule in _KEYS[kind].items():
        if key in given:
            table[key] = _value(given[key], rule, f"{where}: {key}")
        elif rule is str or rule[0] is None:
            raise ValueError(f"{where} needs the key {key!r}")
        else:
            table[key] = rule[0]
    for stem in ("pressure", "flow", "ratio", "total"):
        if table.get(f"{stem}_min", 0) > table.get(f"{stem}_max", math.inf):
            raise ValueError(f"{where}: {stem}_min is above {stem}_max")
    if table.get("units", 0) % 1:
        raise ValueError(f"{where}: units must be a whole number, but is {table['units']}")
    return table


def _value(value: Any, rule: Any, what: str) -> str | float:
    if rule is str:
        if isinstance(value, bool) or not isinstance(value, str | numbers.Integral):
            raise ValueError(f"{what} must be a name or a whole number, but is {value!r}")
        return unicodedata.normalize("NFC", str(value)).strip()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"{what} must be a number, but is {value!r}")
    if not rule[1] <= value <= rule[2]:
        raise ValueError(f"{what} must be from {rule[1]:g} to {rule[2]:g}, but is {value}")
    return float(value)
