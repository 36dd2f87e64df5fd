"""Algorithm 2 of the paper: p children a step, one for each rank.

A subproblem is what the bounder left of one child: the boxes into which it would branch. It lies
on the local stack P of the rank that solved it, and all ranks know its bound z_p.

This is a batched variant of the listing: a rank whose child is solved within `SHORTEST_STEP` goes
on into that child's subtree. With a step of 0, or with slow nodes, it is the listing itself.
"""

import math
from collections import Counter, deque
from collections.abc import Iterator
from operator import add

import numpy as np

from subgrad._base.arrays import Floats
from subgrad._base.tolerances import LARGEST_INTEGER
from subgrad._parallel.link import Link, fieldwise
from subgrad._parallel.schedule import Schedule, SearchTotals
from subgrad._parallel.search import Search

#: Seconds. A minimum step time keeps communication from dominating.
SHORTEST_STEP = 0.004

#: The arguments of the recursive procedure: a subproblem's bound z_p, and the rank i that has it.
Call = tuple[float, int]
#: The totals; the new subproblems; the variables that they branch on; and the least cutoff z, by
#: which all ranks prune alike.
Step = tuple[SearchTotals, list[Call], list[int], float]
_add = fieldwise(add, add, add, min)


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


def _brief(step: Step) -> Step:
    return step[0].brief(), *step[1:]


class Multiway(Schedule):
    threaded = False

    def __init__(self, search: Search, link: Link) -> None:
        super().__init__(search, link)
        self._stack: list[Floats] = []
        self._z = math.inf
        #: How often the bounder has branched on each variable: these are split first.
        self._branched: Counter[int] = Counter()
        problem, size = self.run.problem, self.workers.worker.size
        self._integer = problem.integer if size == problem.n else np.ones(size, bool)
        if size == problem.n and problem.pure:
            self._branched.update(range(size))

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

            # Processor i selects the branching variables, and broadcasts the children.
            offer = [self._children()] if link.rank == i else []
            [(children, z_p)] = link.reduce("branching", offer, list.__add__)

            # generate and solve subproblem p
            if link.rank < len(children):
                self.workers.worker.add(children[link.rank][None])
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

    def _children(self) -> tuple[list[Floats], float]:
        """At most p boxes, and the bound of what stays on the stack; inf if nothing does."""
        table, p = self._stack.pop(), self.link.size
        table = table[table[:, 0] < self.run.pool.cutoff]
        rest = math.inf
        if len(table) > p:
            self._stack.append(table[:-p])
            rest = float(table[:-p, 0].min())
        variables = [j for j, _ in self._branched.most_common()]
        return split(table[-p:], self.workers.worker.size, p, variables), rest

    def _solve_child(self) -> None:
        self.run.poll()
        self.workers.work(min(SHORTEST_STEP, self.run.limits.time_left()), *self.allowance)

    def _branching_variables(self, table: Floats) -> list[int]:
        """The integer variables that were branched on: neighbouring boxes are 1 apart in them."""
        size = self.workers.worker.size
        low, high = table[:, 1 : 1 + size], table[:, 1 + size : 1 + 2 * size]
        apart = (high[:-1] + 1 == low[1:]) | (high[1:] + 1 == low[:-1])
        return np.flatnonzero(apart.any(axis=0) & self._integer).tolist()
