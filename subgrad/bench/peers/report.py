"""The results as Markdown tables."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from statistics import geometric_mean, mean

from subgrad.bench.peers.case import Outcome
from subgrad.bench.peers.record import Record
from subgrad.bench.peers.store import Store
from subgrad.bench.peers.table import FAMILIES, SOLVERS, Family
from subgrad.model.result import relative_gap

#: Seconds added to each time in the shifted geometric mean.
SHIFT = 1.0

Row = Sequence[object]


def markdown(store: Store, names: Sequence[str]) -> str:
    records = [record for name in names for record in store.family(name)]
    clock = "Processor time" if any(record.cpu for record in records) else "Wall-clock time"
    parts = [f"{clock}, one thread. {store.machine}."]
    for title, kind, header, rows in _TABLES:
        body = [
            row
            for name in names
            if FAMILIES[name].report == kind and store.family(name)
            for row in rows(FAMILIES[name], store.family(name))
        ]
        if body:
            lines = [header, ["---"] * len(header), *body]
            parts += [f"### {title}", "\n".join(f"| {' | '.join(map(str, r))} |" for r in lines)]
    notes = [f"- **Wrong**, {one.name}: {fault}" for one in records for fault in one.faults()]
    notes += [f"- {one.name}: {remark}" for one in records for remark in one.remarks()]
    checks = Counter(record.check for record in records)
    summary = (
        f"Cases: {len(records)}. Wrong or failed on our side: "
        f"{sum(bool(record.faults()) for record in records)}. Passed the known-optimum check: "
        f"{checks['passed']}; it was not run "
        f"on {checks['']}."
    )
    return "\n\n".join([*parts, "### Checks", summary, "\n".join(notes)]).rstrip() + "\n"


def line(record: Record) -> str:
    """One case, as it comes in."""

    def brief(name: str, outcome: Outcome) -> str:
        status = "" if outcome.status == "solved" else f" ({outcome.status})"
        nodes = "" if outcome.nodes is None else f", {outcome.nodes:,} nodes"
        calls = "" if outcome.evaluations is None else f", {outcome.evaluations:,} calls"
        return f"{name} {_time(outcome.time)}{status}{nodes}{calls}"

    parts = [brief(*item) for item in {"subgrad": record.ours, **record.peers}.items()]
    parts += [_ratio([record], min)] if record.peer else []
    parts += [f"check: {record.check}"] if record.check == "passed" else []
    parts += [f"WRONG: {fault}" for fault in record.faults()] + record.remarks()
    return f"{record.name}: {'; '.join(parts)}"


def _figure(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.0f}" if value >= 100 else f"{value:.3g}"


def _time(seconds: float) -> str:
    if math.isnan(seconds):
        return "-"
    return f"{_figure(seconds)} s" if seconds >= 1 else f"{_figure(seconds * 1e3)} ms"


def _limits(records: Sequence[Record]) -> str:
    low, high = min(one.limit for one in records), max(one.limit for one in records)
    return f"{low:g} s" if low == high else f"{low:g} to {high:g} s"


def _ratio(records: Sequence[Record], combine: Callable[[list[float]], float]) -> str:
    """A peer's timeout makes a ratio a lower bound, and one of ours an upper bound."""
    records = [record for record in records if record.peer]
    if not records:
        return "-"
    value = combine([record.ratio for record in records])
    if combine is min:
        records = [record for record in records if record.ratio == value]
    ours = any(not record.solved(record.ours) for record in records)
    theirs = any(not record.solved(record.peer) for record in records if record.peer)
    return f"{('', '≥ ', '≤ ', '~ ')[2 * ours + theirs]}{_figure(value)}x"


def _solved(records: Sequence[Record]) -> tuple[str, str]:
    ours = sum(record.solved(record.ours) for record in records)
    theirs = [record.solved(record.peer) for record in records if record.peer]
    return f"{ours}/{len(records)}", f"{sum(theirs)}/{len(theirs)}" if theirs else "-"


def _times(records: Sequence[Record], shift: float = 0.0) -> list[str]:
    ours = [record.seconds(record.ours) for record in records]
    theirs = [record.seconds(record.peer) for record in records if record.peer]
    return [
        _time(geometric_mean(time + shift for time in times) - shift) if times else "-"
        for times in (ours, theirs)
    ]


def _peers(family: Family) -> str:
    return " or ".join(dict.fromkeys(SOLVERS[peer.partition(":")[0]][0] for peer in family.peers))


def _groups(records: Sequence[Record]) -> dict[str, list[Record]]:
    groups: dict[str, list[Record]] = {}
    for record in records:
        groups.setdefault(record.group, []).append(record)
    return groups


def _speed(family: Family, records: Sequence[Record]) -> Iterable[Row]:
    ratios = _ratio(records, geometric_mean), _ratio(records, min)
    yield family.title, _peers(family), *_solved(records), *ratios


def _details(family: Family, records: Sequence[Record]) -> Iterable[Row]:
    for group, part in _groups(records).items():
        ratios = _ratio(part, geometric_mean), _ratio(part, min)
        limits, agree = _limits(part), sum(one.confirmed for one in part)
        yield family.title, group, limits, *_times(part), *_solved(part), agree, *ratios


def _callables(family: Family, records: Sequence[Record]) -> Iterable[Row]:
    for group, part in _groups([one for one in records if one.ours.inside]).items():
        inside = [one.ours.inside or 0.0 for one in part]
        own = [one.ours.time - time for one, time in zip(part, inside, strict=True)]
        calls = mean(one.ours.evaluations or 0 for one in part)
        worst = max(mine / time for mine, time in zip(own, inside, strict=True))
        shares = _figure(sum(own) / sum(inside)), _figure(worst)
        yield family.title, group, f"{calls:,.0f}", _time(mean(inside)), _time(mean(own)), *shares


def _library(family: Family, records: Sequence[Record]) -> Iterable[Row]:
    limits = _limits(records)
    faster = sum(one.ratio > 1 and one.solved(one.ours) for one in records)
    points = [
        f"{sum(test(one, one.ours) for one in records)}; "
        f"{sum(test(one, one.peer) for one in records if one.peer)}"
        for test in (Record.is_near, Record.lacks_point)
    ]
    times = _times(records, SHIFT)
    yield family.title, _peers(family), limits, *_solved(records), *times, faster, *points


def _large(family: Family, records: Sequence[Record]) -> Iterable[Row]:
    for record in records:
        ours = record.ours
        yield (
            record.name.partition(",")[0], f"{record.limit:g} s", ours.status, _time(ours.time),
            _time(max(ours.time - record.limit, 0)), f"{ours.value:.6g}", f"{ours.bound:.6g}",
            f"{relative_gap(ours.value, ours.bound):.1%}", f"{ours.memory:.0f}",
            f"{ours.growth:.0f}",
        )  # fmt: skip


_SOLVED = "We solve", "Peer solves"
_RATIOS = "Geometric mean", "Worst case"
_TABLES: tuple[tuple[str, str, Row, Callable[[Family, Sequence[Record]], Iterable[Row]]], ...] = (
    ("Speed", "speed", ("Family", "Peer", *_SOLVED, *_RATIOS), _speed),
    (
        "By size", "speed",
        ("Family", "Size", "Limit", "Our time", "Peer's time", *_SOLVED, "Confirmed", *_RATIOS),
        _details,
    ),
    (
        "Python callables", "speed",
        ("Family", "Size", "Evaluations", "In the callable", "In the solver", "Solver / callable",
         "Worst case"),
        _callables,
    ),
    (
        "MINLPLib", "library",
        ("Set", "Peer", "Limit", *_SOLVED, "Our shifted mean", "Peer's shifted mean",
         "We are faster on", "Within 1%: we; the peer", "No point: we; the peer"),
        _library,
    ),
    (
        "Large sizes", "large",
        ("Case", "Limit", "Status", "Time", "Overrun", "Value", "Bound", "Gap", "Peak MB",
         "Growth MB"),
        _large,
    ),
)  # fmt: skip
