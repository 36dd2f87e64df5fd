"""A model of work stealing, fitted to the sleeping runs and carried on to 1,000 ranks.

With W the serial time and p ranks,

    time     = W / p + start + ramp * log2(p)
    requests = p * (a + b * log2(p))

``start`` is the serial part. ``ramp`` is the cost of each doubling of the busy ranks, at the start
and again at the end, extra nodes included. A request has one answer. A reduction costs the busiest
rank one message from each child in the tree of ranks and one back, for any p above the fan-out.
"""

import math
from typing import Any

import numpy as np
from scipy.optimize import nnls

from subgrad._parallel.link import FAN_OUT

RANKS = 1000
EFFICIENCY = 0.8


def fit(runs: list[dict[str, Any]]) -> dict[str, float] | None:
    """The coefficients and the forecast; None without two parallel runs to fit."""
    series = [run for run in runs if run["pause"] and run["way"] == "steal" and not run["long"]]
    if len(series) < 3:
        return None
    serial, *parallel = series
    work, largest = serial["time"], parallel[-1]
    p = np.array([run["p"] for run in parallel])
    # With few ranks, chance in the node count hides the overhead, so runs are weighted by p.
    terms = np.column_stack([np.ones(len(p)), np.log2(p)])
    lost = np.array([run["time"] for run in parallel]) - work / p
    start, ramp = nnls(terms * p[:, None], lost * p)[0]
    a, b = nnls(terms, np.array([run["messages"].get("request", 0) for run in parallel]) / p)[0]

    overhead = start + ramp * math.log2(RANKS)
    rounds = largest["messages"]["down"] / (largest["p"] - 1) / largest["time"]
    return {
        "work": work,
        "start": start,
        "ramp": ramp,
        "a": a,
        "b": b,
        "censuses_per_second": rounds,
        "ranks": RANKS,
        "speedup": work / (work / RANKS + overhead),
        "work_needed": RANKS * overhead * EFFICIENCY / (1 - EFFICIENCY),
        "requests_per_rank": a + b * math.log2(RANKS),
        "busiest_messages_per_second": rounds * 2 * (FAN_OUT + 1),
    }


def describe(model: dict[str, float]) -> list[str]:
    """Lines of Markdown."""
    return [
        "**Model of stealing** (fitted to the sleeping runs; a forecast, not a measurement)",
        "",
        f"- time = W/p + {model['start']:.2f} s + {model['ramp']:.3f} s log2(p), "
        f"with W = {model['work']:.1f} s",
        f"- requests for work = p ({model['a']:.1f} + {model['b']:.1f} log2(p))",
        f"- At {RANKS:,} ranks this problem would gain {model['speedup']:.0f} times, and "
        f"{EFFICIENCY:.0%} efficiency needs W of {model['work_needed']:,.0f} s or more.",
        f"- Each rank would send {model['requests_per_rank']:.0f} requests in all. At "
        f"{model['censuses_per_second']:.0f} censuses a second the busiest rank would handle "
        f"{model['busiest_messages_per_second']:,.0f} census messages a second.",
    ]
