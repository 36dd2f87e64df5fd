"""Asynchronous work stealing.

A rank without nodes (the thief) asks a random rank (the victim), which hands over half of its own.
At intervals all ranks add up their `SearchTotals` in a nonblocking reduction. Two rules keep the
totals from missing nodes in transit. A thief joins no reduction while it waits for an answer. If
the thief has joined a reduction and the victim has not yet, the victim reports the stolen nodes as
its own. So totals without open nodes end the search, and totals that list them are a complete
checkpoint.
"""

import random
from time import monotonic

import numpy as np

from subgrad._base.arrays import Floats
from subgrad._parallel.link import Link, Round
from subgrad._parallel.schedule import Schedule, SearchTotals, SentPoints, take_in
from subgrad._parallel.search import Search
from subgrad._parallel.workers import SHORT_SLICE, SLICE, halve

#: Seconds between two reductions while a rank has work.
CENSUS_INTERVAL = 0.05
#: Boxes for each rank, into which the root of a Python function is divided.
BOXES = 4

_NOTHING = np.empty((0, 0))


class Stealing(Schedule):
    def __init__(self, search: Search, link: Link) -> None:
        super().__init__(search, link)
        #: Tells this search's messages from late ones of an earlier search.
        self._epoch = link.rounds
        self._random = random.Random(self._epoch * link.size + link.rank)
        self._asking = False
        self._lent: list[Floats] = []
        self._broadcast = SentPoints(self.run.pool)
        #: Seconds of search between polls. It is reset by a request, since more tend to follow.
        self._slice = SHORT_SLICE

    def distribute(self) -> SearchTotals:
        link = self.link
        reduction: Round[SearchTotals] | None = None
        counted = worked = monotonic()
        self._broadcast.fresh()
        self._deal()
        while True:
            link.pump()
            self._trade()
            if reduction is not None and reduction.done():
                total, last, reduction = reduction.total(), self.ending, None
                self.absorb(total)
                self._broadcast.sent |= total.points
                if last:
                    return total
            if not self.ending:
                self.guard(self.run.poll)
            active = self.error is None and not self.ending
            working = active and self.workers.busy() and min(self.allowance) > 0
            due = not working or monotonic() >= counted + CENSUS_INTERVAL
            if due and reduction is None and not self._asking:
                own, counted, self._lent = self.count(self._lent), monotonic(), []
                reduction = Round(link, "totals", own, SearchTotals.__add__, SearchTotals.brief)
                continue
            if working:
                self.guard(self._work)
                worked = monotonic()
                continue
            if active and not (self._asking or self.workers.busy()):
                victim = (link.rank + self._random.randrange(1, link.size)) % link.size
                link.send([victim], ("request", self._epoch), link.rounds)
                self._asking = True
            link.pause(worked)

    def _deal(self) -> None:
        """All ranks begin as if they had asked rank 0, which deals its nodes out in turn."""
        link, worker = self.link, self.workers.worker
        self._asking = link.rank > 0
        if link.rank == 0:
            boxes = self.divided(worker.take(), BOXES * link.size, largest_first=True)
            shares = [boxes[::-1][rank :: link.size][::-1] for rank in range(link.size)]
            worker.add(np.array(shares[0]))
            for rank, share in enumerate(shares[1:], 1):
                link.send([rank], ("gift" if share else "refusal", self._epoch), np.array(share))
            link.flush()

    def _work(self) -> None:
        self.workers.work(min(self._slice, self.run.limits.time_left()), *self.allowance)
        self._slice = min(1.25 * self._slice, SLICE / 2)
        self.tally()

    def _trade(self) -> None:
        """Passes on new incumbents, answers requests for work, and takes in stolen nodes."""
        link, pool, worker = self.link, self.run.pool, self.workers.worker
        topic = "points", self._epoch
        if points := self._broadcast.fresh():
            link.spread(topic, points)
        for source, points in link.receive(topic):
            if take_in(pool, points):
                link.spread(topic, points, source)
                self._broadcast.sent |= points
        for thief, rounds in link.receive(("request", self._epoch)):
            stolen = halve(worker) if worker.count > 1 and not self.ending else _NOTHING
            if len(stolen) and rounds > link.rounds:
                self._lent.append(stolen)
            link.send([thief], ("gift" if len(stolen) else "refusal", self._epoch), stolen)
            self._slice = SHORT_SLICE
        for _, stolen in link.receive(("gift", self._epoch)):
            worker.add(stolen)
            self._asking = False
        if link.receive(("refusal", self._epoch)):
            self._asking = False
