"""Solves seeded random problems, and counts the claims that an independent answer refutes."""

import argparse
import re
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from subgrad.bench.campaign import leaks
from subgrad.bench.campaign.runner import isolated
from subgrad.bench.campaign.trial import FAULTS, VERDICTS, Outcome, Trial, trial

#: Different problems in a round of the leak check.
LEAK_ROUND = 500
COUNTS = {"small": 100_000, "medium": 500, "files": 20_000, "numpy": 20_000, "logic": 20_000}
COUNTS["nonconvex"] = 20_000


def main(argv: Sequence[str] | None = None) -> int:
    """Returns 1 after a wrong claim, a crash or a leak, and otherwise 0."""
    parser = argparse.ArgumentParser(prog="python -m subgrad.bench campaign", description=__doc__)
    add = parser.add_argument
    add("--count", type=int, help="how many solves (default: 100,000; medium: 500; else 20,000)")
    add("--start", type=int, default=0, help="the first seed")
    kinds = parser.add_mutually_exclusive_group()
    kinds.add_argument("--medium", action="store_true", help="medium ones, against HiGHS and SCIP")
    kinds.add_argument("--files", action="store_true", help="formulas, in nl, LP, MPS and QPLIB")
    kinds.add_argument("--nonconvex", action="store_true", help="mixed ones for the global search")
    kinds.add_argument("--numpy", action="store_true", help="plain functions, which are traced")
    kinds.add_argument("--logic", action="store_true", help="values, Cardinality and AllDifferent")
    add("--patience", type=float, help="seconds for one solve (default: 1, or 10 if medium)")
    add("--only", default="", metavar="REGEX", help="keep the seeds whose description matches")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--show", type=int, metavar="SEED", help="print one problem and its result")
    mode.add_argument("--leaks", action="store_true", help="check for leaks instead")
    args = parser.parse_args(argv)
    kind = next((name for name in COUNTS if getattr(args, name, False)), "small")
    count = COUNTS[kind] if args.count is None else args.count
    patience = (10.0 if args.medium else 1.0) if args.patience is None else args.patience
    if count < 1 or not patience > 0 or min(args.start, args.show or 0) < 0:
        parser.error("--count and --patience must be positive, and a seed must not be negative")
    try:
        only = re.compile(args.only)
    except re.error as error:
        parser.error(f"--only is no regular expression: {error}")

    if args.show is not None:
        return _show(trial(args.show, kind), patience)
    if args.leaks:
        return _check_leaks(args.start, count)
    seeds: Sequence[int] = range(args.start, args.start + count)
    if args.only:
        seeds = [seed for seed in seeds if only.search(trial(seed, kind).label)]
    return report(isolated(seeds, kind, patience))


def report(outcomes: Iterable[Outcome]) -> int:
    """Prints each fault as it comes, then Markdown tables. Ctrl-C reports what is done."""
    counts: Counter[str] = Counter()
    reasons: defaultdict[tuple[str, str], list[int]] = defaultdict(list)
    started = time.monotonic()
    try:
        for outcome in outcomes:
            counts[outcome.verdict] += 1
            if outcome.verdict in FAULTS:
                print(f"{outcome.verdict}, seed {outcome.seed} ({outcome.label})")
                print(f"    {outcome.detail}", flush=True)
            elif outcome.detail:
                reasons[outcome.verdict, outcome.detail].append(outcome.seed)
    except KeyboardInterrupt:
        print("interrupted")
    print(f"\n| problems | {' | '.join(VERDICTS)} | seconds |\n|{'---:|' * (len(VERDICTS) + 2)}")
    row = (counts.total(), *(counts[name] for name in VERDICTS), round(time.monotonic() - started))
    print(f"| {' | '.join(f'{number:,}' for number in row)} |")
    if reasons:
        print("\n| verdict | count | method and reason | first seeds |\n|---|---:|---|---|")
    for (verdict, reason), seeds in sorted(reasons.items(), key=lambda item: -len(item[1])):
        print(f"| {verdict} | {len(seeds):,} | {reason} | {', '.join(map(str, seeds[:4]))} |")
    return int(any(counts[name] for name in FAULTS))


def _show(shown: Trial, patience: float) -> int:
    print(shown.label)
    with np.printoptions(floatmode="unique", linewidth=100):
        shown.show()
        if judge := shown.judge():
            for x, value in zip(judge.points, judge.values, strict=True):
                print(f"reference: {judge.sign * value!r} at {x}", flush=True)
        print(shown.results(patience)[-1])
    outcome = shown.run(patience)
    print(outcome.verdict, outcome.detail)
    return int(outcome.verdict in FAULTS)


def _check_leaks(start: int, count: int) -> int:
    grown = leaks.growth(leaks.solves(range(start, start + min(count, LEAK_ROUND))), count)
    print(f"| growth over {count:,} solves | measured | allowed |\n|---|---:|---:|")
    for name, size in grown.items():
        print(f"| {name} | {size:,} | {leaks.ALLOWED[name]:,} |")
    return int(bool(leaks.leaked(grown)))
