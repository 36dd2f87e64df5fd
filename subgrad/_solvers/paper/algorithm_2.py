"""Algorithm 2 of the paper: p children a step, one for each rank.

A subproblem is what the bounder left of one child: the boxes into which it would branch. It lies
on the local stack of the rank that solved it. All ranks know the bounds of all subproblems, in
the order in which they will be taken: depth first, and among siblings the best bound first.
"""

import math
from collections import Counter, deque

import numpy as np

from subgrad._base.arrays import Floats
from subgrad._base.tolerances import LARGEST_INTEGER
from subgrad._parallel.link import Link
from subgrad._parallel.schedule import Schedule, SearchTotals
from subgrad._parallel.search import Search

#: A rank that has bounded its child within this many seconds searches it on until then. Else a
#: step would consist of messages.
SHORTEST_STEP = 0.004

#: A census; the bound and owner of each new subproblem; the variables that they branch on; and
#: the least cutoff, by which all ranks prune alike.
Step = tuple[SearchTotals, list[tuple[float, int]], list[int], float]


def split(table: Floats, size: int, pieces: int, variables: list[int]) -> list[Floats]:
    """Halves the boxes in turn, each along the first variable that allows it, into ``pieces``."""
    boxes = deque(table.copy())
    whole: list[Floats] = []
    lower = 1 + np.array(variables, dtype=int)
    while boxes and len(boxes) + len(whole) < pieces:
        box = boxes.popleft()
        low, high = box[lower], box[lower + size]
        able = (low < high) & (low > -LARGEST_INTEGER) & (high < LARGEST_INTEGER)
        if not able.any():
            whole.append(box)
            continue
        k = int(able.argmax())
        other, middle = box.copy(), math.floor((low[k] + high[k]) / 2)
        box[lower[k] + size], other[lower[k]] = middle, middle + 1
        boxes += [box, other]
    return [*whole, *boxes]


def _add(first: Step, second: Step) -> Step:
    return (
        first[0] + second[0],
        first[1] + second[1],
        first[2] + second[2],
        min(first[3], second[3]),
    )


def _brief(step: Step) -> Step:
    return step[0].brief(), *step[1:]


class Multiway(Schedule):
    def __init__(self, search: Search, link: Link) -> None:
        super().__init__(search, link)
        self._stack: list[Floats] = []
        #: The bound and the owner of each subproblem; the last is next.
        self._agenda: list[tuple[float, int]] = []
        self._cutoff = math.inf
        #: How often the bounder has branched on each variable: its own idea of what matters.
        self._branched: Counter[int] = Counter()
        problem, size = self.run.problem, self.workers.worker.size
        self._integer = problem.integer if size == problem.n else np.ones(size, bool)
        if size == problem.n and problem.pure:
            self._branched.update(range(size))

    def distribute(self) -> SearchTotals:
        while True:
            last = self.ending
            total = self._report()
            if last:
                return total
            if not self.ending:
                self._branch()

    def _report(self) -> SearchTotals:
        """Pushes what is left of this rank's child, and learns of the others."""
        worker, rank = self.workers.worker, self.link.rank
        table = worker.take(worker.count)
        table, new = table[table[:, 0] < self.run.pool.cutoff], []
        if len(table):
            self._stack.append(table)
            new = [(float(table[:, 0].min()), rank)]
        step = self.count(self._stack), new, self._branching_variables(table), self.run.pool.cutoff
        total, siblings, variables, self._cutoff = self.link.reduce("step", step, _add, _brief)
        self._agenda += sorted(siblings, reverse=True)
        self._branched.update(variables)
        self.absorb(total)
        return total

    def _branch(self) -> None:
        """The owner of the next subproblem cuts it into p children, and each rank solves one."""
        link, worker = self.link, self.workers.worker
        while len(self._agenda) > 1 and self._agenda[-1][0] >= self._cutoff:
            if self._agenda.pop()[1] == link.rank:
                self._stack.pop()
        owner = self._agenda.pop()[1]
        offer = [self._children()] if owner == link.rank else []
        [(children, rest)] = link.reduce("branching", offer, list.__add__)
        if rest is not None:
            self._agenda.append((rest, owner))
        if link.rank < len(children):
            worker.add(children[link.rank][None])
        self.guard(self._solve_child)

    def _children(self) -> tuple[list[Floats], float | None]:
        """At most p boxes, and the bound of what stays on the stack, if anything."""
        table, p = self._stack.pop(), self.link.size
        table = table[table[:, 0] < self.run.pool.cutoff]
        rest = None
        if len(table) > p:
            self._stack.append(table[:-p])
            rest = float(table[:-p, 0].min())
        variables = [j for j, _ in self._branched.most_common()]
        return split(table[-p:], self.workers.worker.size, p, variables), rest

    def _solve_child(self) -> None:
        self.run.progress()
        self.workers.work(min(SHORTEST_STEP, self.run.time_left()), *self.allowance)

    def _branching_variables(self, table: Floats) -> list[int]:
        """Those in which two neighbouring boxes lie a whole step apart: they are integer."""
        size = self.workers.worker.size
        low, high = table[:, 1 : 1 + size], table[:, 1 + size : 1 + 2 * size]
        apart = (high[:-1] + 1 == low[1:]) | (high[1:] + 1 == low[:-1])
        return np.flatnonzero(apart.any(axis=0) & self._integer).tolist()
