"""The speed ratios as a picture: a mark for each case, beside the mean."""

from collections.abc import Sequence
from pathlib import Path
from statistics import geometric_mean

import numpy as np
from matplotlib.figure import Figure

from subgrad.bench.peers.store import Store
from subgrad.bench.peers.table import FAMILIES

#: The mark of a case, by whether we and the peer solved it.
_MARKS = {
    (True, True): ("o", "tab:blue", "both solved"),
    (True, False): (">", "tab:green", "peer unsolved: at least"),
    (False, True): ("<", "tab:red", "subgrad unsolved: at most"),
    (False, False): ("x", "tab:gray", "neither solved"),
}


def draw(store: Store, names: Sequence[str], path: Path) -> None:
    """Writes the picture, unless no peer has run."""
    rows = {name: [one for one in store.family(name) if one.peer] for name in names}
    rows = {name: records for name, records in rows.items() if records}
    if not rows:
        return
    figure = Figure(figsize=(10, 1.6 + 0.4 * len(rows)), layout="constrained")
    axes = figure.subplots()
    for y, records in enumerate(rows.values()):
        for record, offset in zip(records, np.linspace(-0.25, 0.25, len(records)), strict=True):
            assert record.peer is not None
            marker, color, label = _MARKS[record.solved(record.ours), record.solved(record.peer)]
            axes.scatter(record.ratio, y + offset, 16, color, marker=marker, alpha=0.6, label=label)
        average = geometric_mean(record.ratio for record in records)
        axes.vlines(average, y - 0.4, y + 0.4, "black", lw=2.5, label="geometric mean")
    axes.axvline(1, color="gray", lw=0.8)
    axes.set(xscale="log", xlabel="peer's time / subgrad's time", ylim=(len(rows) - 0.5, -0.5))
    axes.set_yticks(range(len(rows)), [FAMILIES[name].title for name in rows])
    axes.grid(axis="x", alpha=0.3)
    legend = {label: mark for mark, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(path, dpi=110)
