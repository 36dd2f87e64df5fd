"""The families of the benchmark: their instances, peers and time limits."""

import csv
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from subgrad.bench.peers.case import Case

#: Each peer's name, the module that it needs, and all its algorithms or formulations.
SOLVERS = {
    "biqbin": ("BiqBin", "", ("",)),
    "bonmin": ("Bonmin", "casadi", ("B-BB", "B-OA", "B-QG", "B-Hyb", "B-Ecp")),
    "fplll": ("fplll", "fpylll", ("BKZ-20", "BKZ-10", "BKZ-30", "LLL")),
    "highs": ("HiGHS", "highspy", ("",)),
    "milp": ("milp", "scipy", ()),
    "ours": ("subgrad, untraced", "subgrad", ()),
    "scip": ("SCIP", "pyscipopt", ("squares", "")),
}
#: A peer's time limit is this, times the family's ``lead``, times our time, within ``limits``.
MARGIN = 5


@dataclass(frozen=True)
class Family:
    title: str
    #: ``solver`` or ``solver:variant``. For each case the fastest counts.
    peers: tuple[str, ...]
    #: About how many times faster subgrad is. It sets the time limits.
    lead: float
    #: The shortest and the longest time limit of a case, in seconds.
    limits: tuple[float, float]
    generators: tuple[str, ...] = ()
    sizes: tuple[int, ...] = ()
    #: Or else a pattern for the lines of optima.csv, whose group names a line of the details.
    files: str = ""
    gap: float = 0.0
    #: The table that it goes in: "speed", "library" or "large".
    report: str = "speed"
    #: Whether our side gets a plain NumPy function, with no gradient.
    plain: bool = False

    def cases(self, seeds: int, sizes: Sequence[int], data: Path) -> list[Case]:
        if self.files:
            return _published(data, self.files)
        label = "{0} {1}" if len(self.generators) > 1 else "{1}"
        return [
            Case(label.format(generator, size), generator, size, seed)
            for generator in self.generators
            for size in sizes or self.sizes
            for seed in range(1 if self.report == "large" else seeds)
        ]


def _published(data: Path, pattern: str) -> list[Case]:
    with open(data / "optima.csv", newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    cases = []
    for row in rows:
        if found := re.match(pattern, f"{row['file']},{row['note']}"):
            none = math.inf if row["sense"] == "min" else -math.inf
            value = none if row["status"] == "infeasible" else float(row["value"])
            path, proved = (data / row["file"]).resolve(), not row["status"].startswith("best")
            cases.append(
                Case(found[1], path=path, sense=row["sense"], published=value, proved=proved)
            )
    return cases


_SMALL = ("qubo", "least-squares", "closest-l2")
_LARGE = (
    "least-squares", "closest-l2", "closest-l1", "closest-linf", "qubo", "logistic", "d-optimal",
    "portfolio",
)  # fmt: skip

FAMILIES = {
    "biqmac-dense": Family(
        "Biq Mac: g05_60, g05_80, be100, bqp, gka", ("biqbin",), 20, (6, 12),
        files=r"biqmac/(g05_[68]0|be100|bqp\d+|gka)",
    ),
    "biqmac-hard": Family(
        "Biq Mac: g05_100, pm1s, w01", ("biqbin",), 4, (6, 20),
        files=r"biqmac/(g05_100|pm1s_\d+|w01_100)",
    ),
    "least-squares": Family(
        "Binary least squares", ("scip:squares",), 500, (5, 15), ("least-squares",), (32, 48, 64)
    ),
    "closest-l2": Family(
        "Closest vector, l2, free integers", ("fplll:BKZ-20", "fplll:LLL"), 2,
        (4, 15), ("closest-l2",), (40, 45, 50, 55),
    ),
    "closest-l1": Family(
        "Closest vector, l1, binary", ("highs",), 15, (2, 10), ("closest-l1",), (20, 26, 32)
    ),
    "closest-linf": Family(
        "Closest vector, l-infinity, binary", ("highs",), 15, (2, 10), ("closest-linf",),
        (20, 26, 32),
    ),
    "logistic": Family(
        "Logistic loss, Python callable", ("bonmin:B-BB",), 50, (2, 10), ("logistic",),
        (15, 25, 35),
    ),
    # Bonmin's algorithms on tangent planes stop at wrong "optima" here, so they are not its best.
    "d-optimal": Family(
        "D-optimal design, Python callable", ("bonmin:B-BB",), 30, (2, 8), ("d-optimal",),
        (30, 45, 60),
    ),
    "portfolio": Family(
        "Integer portfolio", ("bonmin:B-BB", "scip:squares"), 30, (2, 6), ("portfolio",),
        (20, 60, 120),
    ),
    "qubo": Family("Dense QUBO", ("scip",), 20, (3, 10), ("qubo",), (40,)),
    "small": Family(
        "10-variable quadratics, against a knapsack", ("milp",), 5, (1, 1), _SMALL, (10,)
    ),
    "small-box": Family(
        "10-variable quadratics, against a call with no rows", ("milp:box",), 5, (1, 1), _SMALL,
        (10,),
    ),
    "plain-qubo": Family(
        "Lambda against its object: QUBO", ("ours",), 1, (10, 10), ("qubo",), (110,), plain=True
    ),
    "plain-least-squares": Family(
        "Lambda against its object: least squares", ("ours",), 1, (10, 10), ("least-squares",),
        (60,), plain=True,
    ),
    "plain-l1": Family(
        "Lambda against its object: 1-norm", ("ours",), 1, (10, 10), ("closest-l1",), (28,),
        plain=True,
    ),
    "plain-linf": Family(
        "Lambda against its object: maximum norm", ("ours",), 1, (10, 10), ("closest-linf",),
        (20, 26, 32), plain=True,
    ),
    "plain-planes": Family(
        "Lambda against its object: maximum of planes", ("ours",), 1, (10, 10), ("planes",),
        (20, 26, 32), plain=True,
    ),
    "plain-logistic": Family(
        "Lambda against a callable with its gradient: logistic loss", ("ours:bare",), 3, (10, 10),
        ("logistic",), (25, 30, 35), plain=True,
    ),
    "plain-d-optimal": Family(
        "Lambda against a callable with its gradient: D-optimal design", ("ours:bare",), 3,
        (10, 10), ("d-optimal",), (30, 45, 60), plain=True,
    ),
    "plain-bonmin": Family(
        "Logistic loss, lambda", ("bonmin:B-BB",), 150, (5, 30), ("logistic",), (25, 30, 35),
        plain=True,
    ),
    "plain-tiny": Family(
        "Lambda of 3 variables against itself", ("ours:plain, untraced",), 1, (10, 10),
        ("qubo", "least-squares", "closest-l1", "logistic"), (3,), plain=True,
    ),
    "minlplib": Family(
        "MINLPLib, convex", ("scip",), 1, (10, 10), files=r"(minlplib)/.*,convex", gap=1e-6,
        report="library",
    ),
    "minlplib-other": Family(
        "MINLPLib, not known to be convex", ("scip",), 1, (3, 3), files=r"(minlplib)/.*,not",
        gap=1e-6, report="library",
    ),
    "minlplib-convex": Family(
        "MINLPLib, harder convex", ("scip",), 1, (5, 5), files=r"(minlplib-convex)/", gap=1e-6,
        report="library",
    ),
    "minlplib-nonconvex": Family(
        "MINLPLib, nonconvex", ("scip",), 1, (3, 3), files=r"(minlplib-nonconvex)/", gap=1e-6,
        report="library",
    ),
    "large": Family("Large sizes", (), 0, (1, 1), _LARGE, (100, 300, 1000), report="large"),
    "well-conditioned": Family(
        "Well-conditioned", (), 0, (10, 10), ("well-conditioned",), (100, 300, 1000),
        report="large",
    ),
}  # fmt: skip
