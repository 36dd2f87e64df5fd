"""``python -m subgrad.bench.blackbox``: runs the solvers, and prints a table for each budget."""

import argparse
import importlib.util
import json
from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np

from subgrad.bench.blackbox.cases import CASES
from subgrad.bench.blackbox.solvers import SOLVERS, measure

#: The least value and the seconds a call, by solver, case, calls for each variable, and seed.
Results = dict[tuple[str, str, int, int], tuple[float, float]]


def main(argv: Sequence[str] | None = None) -> int:
    present = [s for s in SOLVERS if s != "nevergrad" or importlib.util.find_spec(s)]
    parser = argparse.ArgumentParser(prog="python -m subgrad.bench.blackbox")
    parser.add_argument("--solvers", nargs="+", choices=present, default=present)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES), metavar="NAME")
    parser.add_argument("--calls", nargs="+", type=int, default=[100, 1000], help="per variable")
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3])
    parser.add_argument("--cache", type=Path, help="a file that keeps the other solvers' results")
    args = parser.parse_args(argv)

    results: Results = {}
    if args.cache and args.cache.exists():
        for line in args.cache.read_text().splitlines():
            known, result = json.loads(line)
            results[tuple(known)] = tuple(result)
    for calls in args.calls:
        for seed, name, solver in product(args.seeds, args.cases, args.solvers):
            if (key := (solver, name, calls, seed)) not in results:
                results[key] = measure(*key)
                if args.cache and solver != "subgrad":
                    with args.cache.open("a") as file:
                        print(json.dumps([key, results[key]]), file=file)
        report(results, args.solvers, args.cases, calls, args.seeds)
    return 0


def report(
    results: Results, solvers: list[str], names: list[str], calls: int, seeds: list[int]
) -> None:
    table = np.array([[[results[s, c, calls, k] for k in seeds] for c in names] for s in solvers])
    values, seconds = table[..., 0], table[..., 1]
    medians = np.median(values, axis=2)
    print(f"\nMedian of the least values after {calls}n calls\n")
    print("| Case | n |", " | ".join(solvers), "|\n|---|---|" + "---|" * len(solvers))
    for name, row in zip(names, medians.T, strict=True):
        print(f"| {name} | {CASES[name].n} |", " | ".join(f"{v:.6g}" for v in row), "|")
    print()
    for k, solver in enumerate(solvers):
        line = f"{solver}: own ms a call {1e3 * np.median(seconds[k]):.3f}"
        line += f" (most {1e3 * seconds[k].max():.3f})"
        if k:
            cases, runs = (v[0] <= v[k] + 1e-9 * np.abs(v[k]) for v in (medians, values))
            line += f"; {solvers[0]} is at least as low in {cases.sum()} of {cases.size} cases"
            line += f" and {runs.sum()} of {runs.size} runs"
        print(line, flush=True)
