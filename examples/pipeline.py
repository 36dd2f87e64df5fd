"""The least fuel for a small gas network, and what happens as a city's demand grows."""

import tomllib
from pathlib import Path

from subgrad.applications import pipeline

path = Path(__file__).with_suffix(".toml")
plan = pipeline(path)
print(plan.table())

network = tomllib.loads(path.read_text())
city = next(node for node in network["node"] if node["name"] == "city")
for city["demand"] in (100, 150, 200):
    plan = pipeline(network)
    print(f"{city['demand']} kg/s:", plan.units if plan.success else plan.message)
