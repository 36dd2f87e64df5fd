"""Solves files with published values: ``python -m subgrad.bench.published DATA PATTERN ...``.

DATA holds the files, and ``optima.csv`` with the columns ``file``, ``sense`` and ``value``. Each
solve gets one thread, and its time includes the reading.
"""

import argparse
import csv
import math
from collections.abc import Sequence
from contextlib import suppress
from fnmatch import fnmatch
from pathlib import Path
from time import perf_counter, process_time

from threadpoolctl import threadpool_limits

from subgrad._dispatch.api import solve
from subgrad.formats import read
from subgrad.model.result import Result


def _report(path: Path, row: dict[str, str], seconds: float, shared: bool) -> tuple[bool, bool]:
    """Prints a line. Returns whether there is a proof, and a point within 1% of the value."""
    published, sign = float(row["value"]), 1 if row["sense"] == "min" else -1
    started, used, reached = perf_counter(), process_time(), math.inf

    def excess(result: Result) -> float:
        if result.x is None:
            return math.inf
        return float(sign * (result.fun - published) / max(abs(published), 1e-6))

    def watch(result: Result) -> None:
        nonlocal reached
        spent = process_time() - used if shared else perf_counter() - started
        reached = min(reached, spent) if excess(result) <= 1e-8 else reached
        if spent > seconds:
            raise StopIteration

    problem = read(path)
    left = max(seconds * (4 if shared else 1) - (perf_counter() - started), 0.01)
    result = solve(problem, time_limit=left, threads=1, callback=watch)
    with suppress(StopIteration):
        watch(result)
    print(
        f"| {path.name} | {result.status.name} | {result.fun:.9g} | {result.bound:.9g} | "
        f"{published:.9g} | {reached:.2f} | {perf_counter() - started:.2f} | "
        f"{process_time() - used:.2f} |",
        flush=True,
    )
    in_time = not shared or process_time() - used <= seconds
    return result.success and in_time, excess(result) <= 0.01


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("patterns", nargs="+", help="such as 'qaplib/*'")
    parser.add_argument("--seconds", type=float, default=10.0)
    parser.add_argument("--shared", action="store_true", help="limit the processor time instead")
    args = parser.parse_args(argv)
    with (args.data / "optima.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["value"]]
    rows = [row for row in rows if any(fnmatch(row["file"], p) for p in args.patterns)]
    print("| File | Status | Value | Bound | Published | Reached at | Seconds | Processor |")
    print("|---" * 8 + "|")
    with threadpool_limits(1):
        found = [_report(args.data / row["file"], row, args.seconds, args.shared) for row in rows]
    proved, close = sum(pair[0] for pair in found), sum(pair[1] for pair in found)
    print(f"\nOf {len(rows)} files, {proved} are proved and {close} have a point within 1%.")


if __name__ == "__main__":
    main()
