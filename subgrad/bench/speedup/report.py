"""Speed-ups from the records, as tables and as the paper's Figure 2."""

import math
from collections.abc import Iterator
from itertools import groupby
from typing import TYPE_CHECKING, Any

from subgrad.bench.speedup import scaling

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Run = dict[str, Any]

TITLES = {
    "real": "Real computation",
    "sleep": "Sleeping objective (real ranks; each evaluation sleeps, as if it ran a simulation)",
}
#: What the paper reports for Algorithm 1: processors, and the speed-up.
PAPER = 32, 18


def compared(records: list[Run]) -> list[Run]:
    """Each series with its serial baseline in front, and with speed-up and efficiency."""
    serial = {_problem(one): one for one in records if one["p"] == 1}
    series: dict[tuple[Any, ...], list[Run]] = {}
    for record in records:
        if record["p"] > 1 or len(records) == len(serial):
            series.setdefault((_problem(record), record["way"]), []).append(record)
    runs = []
    for (problem, way), members in series.items():
        base: Run = serial[problem] | {"way": way}
        for run in [base, *(member for member in members if member["p"] > 1)]:
            if not math.isclose(run["value"], base["value"], rel_tol=1e-8):
                raise RuntimeError(
                    f"{_label(run)} gave {run['value']} at p = {run['p']}, not {base['value']}"
                )
            speedup = base["time"] / run["time"]
            mode = "sleep" if run["pause"] else "real"
            runs.append(run | {"mode": mode, "speedup": speedup, "efficiency": speedup / run["p"]})
    return runs


def markdown(output: dict[str, Any]) -> str:
    lines = [f"subgrad {output['version']} on {output['machine']}"]
    for mode, series in _by_mode(output["runs"]):
        lines += ["", f"**{TITLES[mode]}**", ""]
        lines += [
            "| Experiment | p | Time (s) | Speed-up | Efficiency | Nodes | Calls of f | Messages |",
            "|---|--:|--:|--:|--:|--:|--:|--:|",
        ]
        for label, runs in series:
            for run in runs:
                counts = [f"{run[key]:,}" if key in run else "" for key in ("nodes", "nfev")]
                lines.append(
                    f"| {label if run is runs[0] else ''} | {run['p']} | {run['time']:.2f} | "
                    f"{run['speedup']:.2f} | {run['efficiency']:.0%} | {' | '.join(counts)} | "
                    f"{sum(run['messages'].values()):,} |"
                )
    if any(run["long"] for run in output["runs"]):
        note = "† The serial time is a run without sleeping, plus its calls times the sleep."
        lines += ["", note]
    if output["model"]:
        lines += ["", *scaling.describe(output["model"])]
    return "\n".join(lines)


def figure(runs: list[Run]) -> "Figure":
    """Speed-up against processors; a panel for each mode."""
    from matplotlib.figure import Figure

    modes = list(_by_mode(runs))
    picture = Figure(figsize=(5.5 * len(modes), 4.5), layout="constrained")
    for panel, (mode, series) in enumerate(modes, 1):
        axes = picture.add_subplot(1, len(modes), panel)
        sizes = sorted({run["p"] for _, members in series for run in members})
        axes.plot(sizes, sizes, ":", color="grey", label="ideal")
        for label, members in series:
            p, speedup = ([run[key] for run in members] for key in ("p", "speedup"))
            axes.plot(p, speedup, "D" if members[0]["long"] else "o-", label=label)
        if sizes[-1] >= PAPER[0]:
            axes.plot(*PAPER, "k*", markersize=11, label="the paper's Algorithm 1, on an nCube")
        axes.set_title(TITLES[mode].partition(" (")[0])
        axes.set(xlabel="ranks or threads", ylabel="speed-up", xticks=sizes)
        axes.legend(fontsize="small")
    return picture


def _by_mode(runs: list[Run]) -> Iterator[tuple[str, list[tuple[str, list[Run]]]]]:
    for mode, members in groupby(runs, lambda run: run["mode"]):
        yield mode, [(label, list(series)) for label, series in groupby(members, _label)]


def _label(run: Run) -> str:
    sleep = f", sleeps {1e3 * run['pause']:g} ms" if run["pause"] else ""
    return f"{run['task']}, {run['way']} (n = {run['size']}{sleep}){'†' * run['long']}"


def _problem(run: Run) -> tuple[Any, ...]:
    return run["task"], run["size"], run["pause"]
