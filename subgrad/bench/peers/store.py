"""The results as a JSON file, which later runs add to."""

import dataclasses
import json
import math
import os
import platform
import re
from importlib import metadata
from pathlib import Path
from typing import Any

from subgrad._version import __version__
from subgrad.bench.peers.case import Outcome
from subgrad.bench.peers.record import Record
from subgrad.bench.peers.table import FAMILIES

VERSION = 1
_PACKAGES = ("numpy", "scipy", "pyscipopt", "highspy", "casadi", "fpylll")
_NUMBERS = ("value", "bound", "time", "memory", "published")


class Store:
    """Records by family and case. With a ``path``, each one is saved as it is added."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self.records: dict[tuple[str, str], Record] = {}
        self.machine = _machine()
        if path is not None and path.exists():
            self._load(path)

    def _load(self, path: Path) -> None:
        try:
            saved = json.loads(path.read_text(encoding="utf-8"), object_hook=_numbers)
            if saved["version"] != VERSION:
                raise ValueError(f"its version is {saved['version']}, not {VERSION}")
            self.machine = saved["machine"]
            for item in saved["records"]:
                peers = {name: Outcome(**peer) for name, peer in item["peers"].items()}
                record = Record(**item | {"ours": Outcome(**item["ours"]), "peers": peers})
                if record.family in FAMILIES:
                    self.records[record.family, record.name] = record
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise ValueError(f"{path} does not hold results of this benchmark: {error}") from None

    def expect_same_machine(self) -> None:
        if self.machine != _machine():
            raise ValueError(f"{self.path} is from another set-up ({self.machine})")

    def add(self, record: Record) -> None:
        self.records[record.family, record.name] = record
        if self.path is None:
            return
        records = [dataclasses.asdict(item, dict_factory=_strict) for item in self.records.values()]
        draft = self.path.with_suffix(".tmp")
        saved = {"version": VERSION, "machine": self.machine, "records": records}
        draft.write_text(json.dumps(saved, allow_nan=False), encoding="utf-8")
        draft.replace(self.path)

    def family(self, name: str) -> list[Record]:
        return [record for record in self.records.values() if record.family == name]


def _strict(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """JSON has no infinity and no NaN, so they are saved as strings."""
    return {
        key: str(value) if isinstance(value, float) and not math.isfinite(value) else value
        for key, value in pairs
    }


def _numbers(item: dict[str, Any]) -> dict[str, Any]:
    return item | {key: float(item[key]) for key in _NUMBERS if isinstance(item.get(key), str)}


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    versions = [f"Python {platform.python_version()}", f"subgrad {__version__}"]
    for package in _PACKAGES:
        versions += [f"{package} {found.version}" for found in metadata.distributions(name=package)]
    processor = model[1] if model else platform.machine()
    return f"{processor}, {os.cpu_count()} cores, {platform.system()}; {', '.join(versions)}"
