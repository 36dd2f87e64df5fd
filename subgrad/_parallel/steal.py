"""Asynchronous work stealing.

A rank without nodes asks one chosen at random, which hands over half of its own. Now and then all
ranks add up their `SearchTotals` in a reduction, without waiting for it. The totals miss no node in
transit, by two rules: a thief does not count while it waits for an answer; and a victim that has
yet to count in a reduction in which the thief has counted already, counts the nodes that it hands
over as its own. So totals without open nodes end the search, and totals that list them are a
complete checkpoint.
"""

import random
from time import monotonic

import numpy as np

from subgrad._base.arrays import Floats
from subgrad._parallel.link import Link, Round
from subgrad._parallel.schedule import News, Schedule, SearchTotals, take_in
from subgrad._parallel.search import Search
from subgrad._parallel.workers import SHORT_SLICE, SLICE, halve

#: Seconds between two reductions while a rank has work.
CENSUS_INTERVAL = 0.05

_NOTHING = np.empty((0, 0))


class Stealing(Schedule):
    def __init__(self, search: Search, link: Link) -> None:
        super().__init__(search, link)
        #: Tells this search's messages from late ones of an earlier search.
        self._epoch = link.rounds
        self._random = random.Random(self._epoch * link.size + link.rank)
        self._asking = False
        self._lent: list[Floats] = []
        self._rumours = News(self.run.pool)
        #: Short after a request, since more tend to follow, and longer while none comes.
        self._slice = SHORT_SLICE

    def distribute(self) -> SearchTotals:
        link = self.link
        reduction: Round[SearchTotals] | None = None
        counted = worked = monotonic()
        self._rumours.fresh()
        while True:
            link.pump()
            self._trade()
            if reduction is not None and reduction.done():
                total, last, reduction = reduction.total(), self.ending, None
                self.absorb(total)
                self._rumours.told |= total.points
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

    def _work(self) -> None:
        self.workers.work(min(self._slice, self.run.limits.time_left()), *self.allowance)
        self._slice = min(1.25 * self._slice, SLICE / 2)
        self.tally()

    def _trade(self) -> None:
        """Passes on new incumbents, takes a gift, and answers requests."""
        link, pool, worker = self.link, self.run.pool, self.workers.worker
        topic = "points", self._epoch
        if points := self._rumours.fresh():
            link.spread(topic, points)
        for source, points in link.receive(topic):
            if take_in(pool, points):
                link.spread(topic, points, source)
                self._rumours.told |= points
        for thief, rounds in link.receive(("request", self._epoch)):
            gift = halve(worker) if worker.count > 1 and not self.ending else _NOTHING
            if len(gift) and rounds > link.rounds:
                self._lent.append(gift)
            link.send([thief], ("gift" if len(gift) else "refusal", self._epoch), gift)
            self._slice = SHORT_SLICE
        for _, gift in link.receive(("gift", self._epoch)):
            worker.add(gift)
            self._asking = False
        if link.receive(("refusal", self._epoch)):
            self._asking = False
