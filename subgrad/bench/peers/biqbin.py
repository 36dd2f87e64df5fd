"""The serial BiqBin program, on graphs and on binary quadratics turned into graphs."""

import re
import subprocess
from collections.abc import Callable
from pathlib import Path

import numpy as np

from subgrad._base.arrays import Floats
from subgrad.bench.peers.case import Case, Outcome, Settings
from subgrad.formats import read
from subgrad.model.objectives import Quadratic


def prepare(case: Case, settings: Settings) -> Callable[[], Outcome]:
    """Writes the graph into the working folder, untimed. BiqBin is timed reading it."""
    assert settings.biqbin is not None
    sign = 1 if case.sense == "max" else -1
    f = read(case.path).objective if case.path else case.instance().fun
    assert isinstance(f, Quadratic)
    W = cut_weights(sign * f.Q, sign * f.c)
    if not np.array_equal(W, np.rint(W)):
        raise ValueError("BiqBin needs whole weights")
    edges = [f"{i + 1} {j + 1} {W[i, j]:.0f}\n" for i, j in np.argwhere(np.triu(W))]
    Path("graph").write_text(f"{len(W)} {len(edges)}\n{''.join(edges)}")
    # The settings that come with the program, or else those built into it.
    shipped = settings.biqbin.with_name("params")
    tuned = shipped.read_text() if shipped.is_file() else ""
    Path("params").write_text(f"{tuned}\ndetailedOutput = 0\ntime_limit = 0\n")

    def run() -> Outcome:
        command = [str(settings.biqbin), "graph", "params"]
        # Its own limit is in whole seconds, and is looked at only between nodes.
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as program:
            try:
                log = program.communicate(timeout=settings.limit)[0]
            except subprocess.TimeoutExpired:
                program.kill()
                return Outcome("limit")
        found = re.search(r"Nodes = (\d+).*Maximum value = (\S+)", log, re.DOTALL)
        if found is None:
            return Outcome("failed", note=log[-200:])
        return Outcome("solved", sign * float(found[2]) + f.constant, nodes=int(found[1]))

    return run


def cut_weights(Q: Floats, c: Floats) -> Floats:
    """A graph whose cuts weigh x'Qx/2 + c'x, from x_i x_j = (x_i + x_j - [x_i != x_j]) / 2.

    The linear terms are edges to a last vertex on side 0, which is left out if there are none.
    """
    W = np.zeros((len(Q) + 1, len(Q) + 1))
    W[:-1, :-1] = -Q / 2
    np.fill_diagonal(W, 0)
    W[-1, :-1] = W[:-1, -1] = c + Q.sum(axis=1) / 2
    return W if W[-1].any() else W[:-1, :-1]
