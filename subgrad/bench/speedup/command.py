"""The command line of the speed-up runs."""

import argparse
import importlib.util
import json
import math
import platform
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from subgrad._parallel import cores
from subgrad._version import __version__
from subgrad.bench.speedup import experiments, report, scaling
from subgrad.bench.speedup.experiments import Experiment
from subgrad.bench.speedup.launch import launch

#: The version of the JSON output.
FORMAT = 1


def main(argv: Sequence[str]) -> int:
    args = _parse(argv)
    try:
        for module, extra in [("mpi4py", "mpi"), *[("matplotlib", "plot")] * bool(args.plot)]:
            if importlib.util.find_spec(module) is None:
                raise ImportError(f"{module} is not installed: pip install 'subgrad[{extra}]'")
        runs = report.compared(_measure(args))
    except (ImportError, RuntimeError) as error:
        print(f"subgrad.bench: error: {error}", file=sys.stderr)
        return 2
    output = {
        "format": FORMAT,
        "version": __version__,
        "machine": f"{cores.usable()} cores, {platform.machine()}, {platform.system()}",
        "runs": runs,
        "model": scaling.fit(runs),
    }
    print(json.dumps(output, indent=1) if args.json else report.markdown(output), flush=True)
    if args.plot:
        report.figure(runs).savefig(args.plot)
    return 0


def group_sizes(most: int) -> list[int]:
    """The powers of two below ``most``, and ``most``."""
    return [*(2**k for k in range(most.bit_length()) if 2**k < most), most]


def side_by_side(sizes: list[int]) -> list[list[int]]:
    """Packs groups of ranks into stages, each with no more ranks than the largest group."""
    stages: list[list[int]] = [[]]
    for size in sizes:
        if sum(stages[-1]) + size > sizes[-1]:
            stages.append([])
        stages[-1].append(size)
    if sum(stages[0]) < sizes[-1]:
        stages[0].insert(0, 1)
    return stages


def _measure(args: argparse.Namespace) -> list[dict[str, Any]]:
    def chosen(candidates: list[Experiment]) -> list[Experiment]:
        named = (one for one in candidates if args.only.lower() in one.name.lower())
        return [one for one in named if args.ranks >= report.PAPER[0] or not one.long]

    records = []
    if args.mode != "sleep" and (real := chosen(experiments.real(args.size))):
        sizes = group_sizes(min(args.ranks, cores.usable()))
        print(f"real computation, up to p = {sizes[-1]} ...", file=sys.stderr, flush=True)
        records += launch(real, [[size] for size in sizes])
    if args.mode != "real" and (sleeping := chosen(experiments.sleeping(args.stretch))):
        print(f"sleeping objective, up to p = {args.ranks} ...", file=sys.stderr, flush=True)
        records += launch(sleeping, side_by_side(group_sizes(args.ranks)))
    if not records:
        raise RuntimeError(f"no experiment has {args.only!r} in its name")
    return records


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "python -m subgrad.bench",
        description="Launches MPI ranks and measures the speed-up over the serial solve.",
        epilog="'python -m subgrad.bench peers' compares with other solvers, and "
        "'python -m subgrad.bench campaign' checks answers on generated problems.",
    )
    add = parser.add_argument
    add("--mode", choices=("both", "real", "sleep"), default="both",
        help="real computation up to the number of cores, or an objective that sleeps")  # fmt: skip
    add("--ranks", type=int, default=32, metavar="P", help="the most ranks (default: 32)")
    add("--only", default="", metavar="TEXT", help="the experiments with TEXT in their name")
    add("--size", type=int, default=experiments.COMPILED_SIZE, metavar="N",
        help="variables of the compiled problem (default: %(default)s)")  # fmt: skip
    add("--stretch", type=float, default=1.0, metavar="F", help="multiplies the sleeps by F")
    add("--json", action="store_true", help="print JSON instead of Markdown")
    add("--plot", type=Path, metavar="FILE", help="draw the paper's Figure 2, as .png or .svg")
    args = parser.parse_args(argv)
    if not (args.ranks > 0 and args.size > 0 and 0 < args.stretch < math.inf):
        parser.error("--ranks, --size and --stretch must be positive")
    if args.plot and not (
        args.plot.parent.is_dir() and args.plot.suffix in (".png", ".svg", ".pdf")
    ):
        parser.error("--plot needs a .png, .svg or .pdf file in a folder that exists")
    return args
