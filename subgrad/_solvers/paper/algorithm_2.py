"""Algorithm 2 of the paper: p children a step, one for each rank.

A subproblem is what the bounder left of one child: the boxes into which it would branch. It lies
on the local stack P of the rank that solved it, and all ranks know its bound z_p.
"""

import math
from collections import Counter
from collections.abc import Iterator
from operator import add

import numpy as np

from subgrad._base.arrays import Floats
from subgrad._parallel.division import split
from subgrad._parallel.link import Link, fieldwise
from subgrad._parallel.schedule import Schedule, SearchTotals
from subgrad._parallel.search import Search

#: The arguments of the recursive procedure: a subproblem's bound z_p, and the rank i that has it.
Call = tuple[float, int]
#: The totals; the new subproblems; the variables that they branch on; and the least cutoff z, by
#: which all ranks prune alike.
Step = tuple[SearchTotals, list[Call], list[int], float]
_add = fieldwise(add, add, add, min)


def _brief(step: Step) -> Step:
    return step[0].brief(), *step[1:]


class Algorithm2(Schedule):
    threaded = False
    #: Seconds for which a rank goes on into its child's subtree.
    batch = 0.0

    def __init__(self, search: Search, link: Link) -> None:
        super().__init__(search, link)
        self._stack: list[Floats] = []
        self._z = math.inf
        #: How often the bounder has branched on each variable: these are split first.
        self._branched: Counter[int] = Counter()
        problem, bounder = self.run.problem, self.workers.worker.bounder
        whole = getattr(bounder, "whole", None)
        if whole is None and bounder.size == problem.n:
            self._integer = problem.integer
        else:
            self._integer = np.arange(bounder.size) < (bounder.size if whole is None else whole)
        if bounder.size == problem.n and problem.pure:
            self._branched.update(np.flatnonzero(self._integer).tolist())

    def distribute(self) -> SearchTotals:
        """The initial procedure. Rank 0 has solved the initial subproblem, which left nodes."""
        # push(p, P), then branch-and-bound(1, x, z)
        calls = [iter(self._push()[1])]
        # The recursion may go deeper than Python allows, so its calls are kept in a list.
        while calls and not self.ending:
            if (call := next(calls[-1], None)) is None:
                calls.pop()
            else:
                calls.append(self.branch_and_bound(*call))
        while True:
            last, total = self.ending, self._push()[0]
            if last:
                return total

    def branch_and_bound(self, z_p: float, i: int) -> Iterator[Call]:
        """The recursive procedure, for the top of rank i's stack. It yields its own calls."""
        link = self.link
        # A subproblem of more than p boxes takes several turns.
        while z_p < math.inf:
            # if z_p >= z, return
            if z_p >= self._z:
                if link.rank == i:
                    self._stack.pop()
                return

            # Processor i selects the branching variables, and broadcasts them.
            child, z_p = self._send_children() if link.rank == i else self._receive_child()

            # generate and solve subproblem p
            self.workers.worker.add(child)
            self.guard(self._solve_child)

            # update z and x if necessary, and push(p, P)
            siblings = self._push()[1]

            # for j = 1, ..., p: branch-and-bound(j, x, z), the best bound first
            yield from siblings

    def _push(self) -> tuple[SearchTotals, list[Call]]:
        """Pushes what is left of this rank's child. Returns the totals, and every rank's call."""
        worker, rank = self.workers.worker, self.link.rank
        table = worker.take()
        table, new = table[table[:, 0] < self.run.pool.cutoff], []
        if len(table):
            self._stack.append(table)
            new = [(float(table[:, 0].min()), rank)]
        step = self.count(self._stack), new, self._branching_variables(table), self.run.pool.cutoff
        total, siblings, variables, self._z = self.link.reduce("step", step, _add, _brief)
        self._branched.update(variables)
        self.absorb(total)
        return total, sorted(siblings)

    def _send_children(self) -> tuple[Floats, float]:
        """Makes p boxes. Returns its own, and the bound of what stays on the stack, or inf."""
        link, p = self.link, self.link.size
        table = self._stack.pop()
        table = table[table[:, 0] < self.run.pool.cutoff]
        rest = math.inf
        if len(table) > p:
            self._stack.append(table[:-p])
            rest = float(table[:-p, 0].min())
        variables = [j for j, _ in self._branched.most_common()]
        boxes = self.divided(table[-p:], p, largest_first=False)
        children = np.array(split(boxes, self.workers.worker.size, p, variables))
        for rank in range(p):
            if rank != link.rank:
                link.send([rank], ("child", link.rounds), (children[rank : rank + 1], rest))
        link.flush()
        return children[link.rank : link.rank + 1], rest

    def _receive_child(self) -> tuple[Floats, float]:
        link, mail = self.link, []

        def arrived() -> bool:
            mail.extend(link.receive(("child", link.rounds)))
            return bool(mail)

        link.wait(arrived)
        child, rest = mail[0][1]
        return child, rest

    def _solve_child(self) -> None:
        self.run.poll()
        self.workers.work(min(self.batch, self.run.limits.time_left()), *self.allowance)

    def _branching_variables(self, table: Floats) -> list[int]:
        """The integer variables that were branched on: neighbouring boxes are 1 apart in them."""
        size = self.workers.worker.size
        low, high = table[:, 1 : 1 + size], table[:, 1 + size : 1 + 2 * size]
        apart = (high[:-1] + 1 == low[1:]) | (high[1:] + 1 == low[:-1])
        return np.flatnonzero(apart.any(axis=0) & self._integer).tolist()


class Multiway(Algorithm2):
    """The batched variant, in which communication does not dominate cheap nodes."""

    batch = 0.004
