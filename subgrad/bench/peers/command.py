"""The flags of ``python -m subgrad.bench peers``, and the loop over families and cases."""

import argparse
import contextlib
import importlib.util
import math
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path

from subgrad.bench.peers import report
from subgrad.bench.peers.contest import Contest
from subgrad.bench.peers.store import Store
from subgrad.bench.peers.table import FAMILIES
from subgrad.bench.peers.worker import Workers


def main(argv: Sequence[str] | None = None) -> int:
    """Returns 0, or 1 if a claim of ours is contradicted, or 2 for bad input."""
    try:
        args = _parse(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    names = args.families or list(FAMILIES)
    status = 0
    try:
        if args.output:
            args.output.mkdir(parents=True, exist_ok=True)
        store = Store(args.output / "results.json" if args.output else None)
        try:
            if not args.report:
                store.expect_same_machine()
                for name in names:
                    _run(name, args, store)
        except KeyboardInterrupt:
            status = 130
        print(report.markdown(store, names), end="")
        if args.output:
            _publish(store, args.output)
    except (ValueError, OSError) as error:
        print(f"subgrad.bench: error: {error}", file=sys.stderr)
        return 2
    return status or int(any(one.faults() for name in names for one in store.family(name)))


def _run(name: str, args: argparse.Namespace, store: Store) -> None:
    if FAMILIES[name].files and args.data is None:
        print(f"{name}: left out, because its files need --data DIR", file=sys.stderr)
        return
    with contextlib.closing(Workers()) as workers:
        contest = Contest(name, args, workers)
        missing = "" if args.ours or args.check else contest.missing()
        if missing:
            print(f"{name}: our side only, because {missing}", file=sys.stderr)
        for case in contest.family.cases(args.seeds, args.sizes, args.data):
            earlier = store.records.get((name, case.name))
            if not args.cases.search(case.name) or (args.resume and earlier):
                continue
            if args.check:
                record = contest.check(case, earlier)
            elif args.ours or missing:
                record = contest.ours(case, earlier)
            else:
                record = contest.both(case)
            store.add(record)
            print(report.line(record), file=sys.stderr, flush=True)


def _publish(store: Store, folder: Path) -> None:
    (folder / "results.md").write_text(report.markdown(store, list(FAMILIES)), encoding="utf-8")
    if importlib.util.find_spec("matplotlib") is None:
        print("the plot needs Matplotlib: pip install 'subgrad[plot]'", file=sys.stderr)
        return
    from subgrad.bench.peers.chart import draw

    draw(store, list(FAMILIES), folder / "results.png")


def _parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m subgrad.bench peers",
        description="Times subgrad beside other solvers, and prints the tables as Markdown.",
        epilog=f"Families: {', '.join(FAMILIES)}.",
    )
    flag = parser.add_argument
    flag("families", nargs="*", metavar="FAMILY", help="the default is all")
    flag("--data", type=Path, metavar="DIR", help="holds optima.csv, biqmac/ and minlplib/")
    flag("--biqbin", type=_program, metavar="PATH", help="the binary of serial BiqBin")
    flag("--output", type=Path, metavar="DIR", help="add to results.json, .md and .png here")
    flag("--seeds", type=int, default=5, metavar="N", help="instances of each size (5)")
    flag("--sizes", type=int, nargs="+", default=[], metavar="N", help="in place of the table's")
    flag("--cases", type=_pattern, default="", metavar="REGEX", help="only cases so named")
    flag("--patience", type=float, default=1.0, metavar="K", help="multiply the time limits")
    flag("--time-limit", type=float, metavar="S", help="one limit for every case")
    flag("--all-variants", action="store_true", help="try each algorithm of each peer")
    flag("--hessian", action="store_true", help="give subgrad the Hessians of the callables")
    flag("--cpu", action="store_true", help="report processor time, for a busy machine")
    mode = parser.add_mutually_exclusive_group().add_argument
    mode("--ours", action="store_true", help="run only subgrad; saved times of peers are kept")
    mode("--check", action="store_true", help="hold each optimum against every pruned node")
    mode("--resume", action="store_true", help="pass over the cases that are saved")
    mode("--report", action="store_true", help="run nothing, and report what is saved")
    args = parser.parse_intermixed_args(argv)

    for name in args.families:
        if name not in FAMILIES:
            parser.error(f"unknown family {name!r}; choose from {', '.join(FAMILIES)}")
    for name in ("seeds", "patience", "time_limit"):
        if (value := getattr(args, name)) is not None and not 0 < value < math.inf:
            parser.error(f"--{name.replace('_', '-')} must be positive and finite")
    if min(args.sizes, default=2) < 2:
        parser.error("--sizes must be at least 2")
    if args.data and not (args.data / "optima.csv").is_file():
        parser.error(f"--data: {args.data} holds no optima.csv")
    if (args.report or args.resume) and not args.output:
        parser.error("--report and --resume need --output DIR")
    return args


def _program(text: str) -> Path:
    if not (os.path.isfile(text) and os.access(text, os.X_OK)):
        raise argparse.ArgumentTypeError(f"{text} is not a program")
    return Path(text).resolve()


def _pattern(text: str) -> re.Pattern[str]:
    try:
        return re.compile(text)
    except re.error as error:
        raise argparse.ArgumentTypeError(str(error)) from None
