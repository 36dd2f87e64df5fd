"""What both MPI schedules share: how a search starts and ends, and the totals over all ranks."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from operator import add
from time import monotonic

import numpy as np

from subgrad._base.arrays import Floats
from subgrad._parallel.division import divide
from subgrad._parallel.errands import Errands
from subgrad._parallel.failures import Failure, least, most_severe
from subgrad._parallel.link import Link, fieldwise
from subgrad._parallel.search import Search, caught
from subgrad._parallel.workers import SLICE, share
from subgrad._run.lazy import vouched
from subgrad._search.pool import Pool

#: Incumbents in transit: each is its value, then its point. All ranks sort them the same way.
Points = frozenset[tuple[float, ...]]


def points_of(pool: Pool) -> Points:
    return frozenset(map(tuple, pool.table().tolist()))


def take_in(pool: Pool, points: Points) -> bool:
    """Returns whether the pool kept any."""
    version = pool.version
    with vouched():
        for row in sorted(points):
            pool.add(row[1:], row[0])
    return pool.version != version


def agree_on(pool: Pool, points: Points) -> None:
    """Makes the pool hold the best of ``points``, with ties broken alike on every rank."""
    if points != points_of(pool):
        pool.refill(sorted(points))


class SentPoints:
    """Tracks the points already sent, so that a large ``solutions`` does not flood the ranks."""

    def __init__(self, pool: Pool) -> None:
        self._pool, self._version = pool, -1
        self.sent: Points = frozenset()

    def fresh(self) -> Points:
        if self._version == self._pool.version:
            return frozenset()
        self._version = self._pool.version
        before, self.sent = self.sent, points_of(self._pool)
        return self.sent - before


@dataclass
class SearchTotals:
    """One rank's counts for a search, or the sum of several. The total covers every open node."""

    #: The least bound of an open or abandoned node; the greatest bound that a rank has proved.
    bound: float
    known: float
    abandoned: tuple[float, str]
    #: Whether a node is open; whether a rank has a proof; whether the checkpoint is due.
    busy: bool
    proved: bool
    due: bool
    #: Counts and new points since the last reduction.
    nodes: int
    nit: int
    points: Points
    failures: list[Failure]
    #: The open nodes, when they are wanted for the checkpoint.
    tables: list[Floats] = field(default_factory=list)

    def __add__(self, other: "SearchTotals") -> "SearchTotals":
        return SearchTotals(
            min(self.bound, other.bound),
            max(self.known, other.known),
            min(self.abandoned, other.abandoned),
            self.busy or other.busy,
            self.proved or other.proved,
            self.due or other.due,
            self.nodes + other.nodes,
            self.nit + other.nit,
            self.points | other.points,
            least(self.failures, other.failures),
            self.tables + other.tables,
        )

    def brief(self) -> "SearchTotals":
        return replace(self, tables=[])

    @property
    def over(self) -> bool:
        return not self.busy or self.proved or bool(self.failures)


class Schedule:
    """One rank's part in a search. All ranks decide alike, because they see the same totals."""

    #: Whether a rank may use several threads.
    threaded = True

    def __init__(self, search: Search, link: Link) -> None:
        self.search, self.link = search, link
        self.run, self.workers = search.run, search.workers
        #: What this rank has raised. It then searches no more, but still answers the others.
        self.error: BaseException | None = None
        #: Whether the next reduction is the last; whether it lists the open nodes.
        self.ending = self.listing = False
        #: The nodes and the calls that this rank may spend before the next reduction.
        self.allowance = 0.0, 0.0
        self._uncounted = self._counted = 0, 0
        self._reported = SentPoints(self.run.pool)

    def solve(self, label: str) -> None:
        """Rank 0 starts alone, so that a small search costs a single round of messages."""
        run, link = self.run, self.link
        try:
            total = self._first_round(label)
            self.absorb(total)
            if not total.over:
                total = self.distribute()
            elif link.rank == 0:
                self.stop_helpers()
                total.tables = [self.workers.open_nodes()]
        finally:
            self.stop_helpers()
        run.pool.refill(sorted(total.points))
        run.proof.unproven_reason = total.abandoned[1] or run.proof.unproven_reason
        error = total.failures[0].exception(link.rank, self.error) if total.failures else None
        if total.tables:
            self.search.note(np.vstack(total.tables), total.abandoned, error)
        if error is not None:
            raise error

    def distribute(self) -> SearchTotals:
        """Searches with all ranks, from the nodes of rank 0. Returns the last reduction."""
        raise NotImplementedError

    def guard(self, action: Callable[[], object]) -> None:
        if self.error is None and (error := caught(action)) is not None:
            self.error = error
            self.stop_helpers()

    def divided(self, table: Floats, pieces: int, *, largest_first: bool) -> list[Floats]:
        """The nodes as boxes: up to ``pieces`` of them, if calls of the objective are dear."""
        boxes = [list(table)]
        if self.run.problem.python and len(table) < pieces:
            worker = self.workers.worker
            self.guard(lambda: boxes.append(divide(worker, table, pieces, largest_first)))
        return boxes[-1]

    def stop_helpers(self) -> None:
        self.error = most_severe([self.error, self.workers.stop_helpers()])

    def tally(self) -> None:
        nodes, nit = self.workers.tally()
        self.run.limits.count(nodes, nit)
        self._uncounted = self._uncounted[0] + nodes, self._uncounted[1] + nit
        self.allowance = self.allowance[0] - nodes, self.allowance[1] - nit

    def count(self, held: list[Floats] | None = None) -> SearchTotals:
        """This rank's part of the totals. ``held`` are open nodes that no worker has."""
        run, workers, held = self.run, self.workers, held or []
        if self.ending:
            self.stop_helpers()
        tables = []
        if self.listing:
            own = workers.open_nodes()
            tables = [own, *(table[:, : own.shape[1]] for table in held)]
        # Helpers are still searching, so the pool is read after the bound. The totals then include
        # the point that pruned any node which the bound no longer covers.
        busy = workers.busy() or bool(held)
        bound = min([workers.bound(), *(float(table[:, 0].min()) for table in held)])
        self.tally()
        self._counted, self._uncounted = self._uncounted, (0, 0)
        return SearchTotals(
            bound,
            run.proof.bound,
            workers.abandoned(),
            busy,
            run.proof.proved,
            self.search.due() and not self.listing,
            *self._counted,
            points_of(run.pool) if self.ending else self._reported.fresh(),
            Failure.of(self.error, self.link.rank),
            tables,
        )

    def absorb(self, total: SearchTotals) -> None:
        run = self.run
        take_in(run.pool, total.points)
        self._reported.sent |= total.points
        run.limits.count(total.nodes - self._counted[0], total.nit - self._counted[1])
        run.proof.raise_bound(max(total.bound, total.known))
        if total.tables and not (self.ending or total.failures):
            self.guard(lambda: self.search.save(np.vstack(total.tables), total.abandoned))
        self.ending = self.ending or total.over
        self.listing = self.search.key is not None if self.ending else total.due
        nodes, calls = self.search.budget()
        self.allowance = share(nodes, self.link.size), share(calls, self.link.size)

    def _first_round(self, label: str) -> SearchTotals:
        """A bounder learns the curvature at its first node, which can take a hundred calls.

        If those are Python's, the other ranks share them, and then get what rank 0 has learnt.
        """
        link, bounder, dear = self.link, self.workers.worker.bounder, self.run.problem.python
        signals = self.workers.signals
        errands = Errands(link, signals, partial(signals.exposed, bounder.samples))
        if link.rank == 0:
            bounder.spread, bounder.helpers = errands.spread, (link.size - 1) * dear
            self.guard(self._start)
            bounder.spread, bounder.helpers = None, 0
        own = self.count(), [bounder.lesson()] if dear and link.rank == 0 else []
        total: SearchTotals
        total, lessons = link.reduce(label, own, fieldwise(add, add), serve=errands.serve)
        if dear and lessons[0] is not None and not total.over:
            self.guard(lambda: bounder.adopt(lessons[0]))
        return total

    def _start(self) -> None:
        run = self.run
        nodes, nit = run.limits.nodes, run.limits.nit
        try:
            self.search.open_root()
            if self.search.nodes is None:
                self.search.advance(monotonic() + SLICE)
        finally:
            self._uncounted = run.limits.nodes - nodes, run.limits.nit - nit
        if run.proof.proved:
            self.stop_helpers()
