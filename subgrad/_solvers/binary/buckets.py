"""Bounds a binary polynomial by eliminating its variables one by one (Dechter's mini-buckets).

The terms that hold the last variable are added into a table, which is minimised over that
variable and passed on as a term in the others. Where one table would be too large the terms go
into several, and the result is a lower bound; otherwise it is the optimum.
"""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from subgrad._base.arrays import Floats
from subgrad._expr.polynomial import Polynomial, bits

#: The most entries in all tables together, and the most variables of one.
_ENTRIES = 2**23
_WIDEST = 21
#: Past this many neighbours, the order of elimination no longer matters.
_HOPELESS = 48


@dataclass
class _Table:
    """A sum of monomials and of what deeper tables pass on. A scope is a set of depths."""

    scope: int = 0
    monomials: list[tuple[int, float]] = field(default_factory=list)
    sources: list["_Table"] = field(default_factory=list)
    passed: Floats = field(default_factory=lambda: np.zeros(()))


def elimination_order(polynomial: Polynomial, columns: list[int]) -> np.ndarray:
    """``columns`` from the last that is eliminated to the first, by least fill."""
    neighbours = dict.fromkeys(columns, 0)
    for mask in polynomial.monomials:
        for j in bits(mask):
            neighbours[j] |= mask ^ (1 << j)

    def fill(j: int) -> tuple[int, int, int]:
        around = neighbours[j]
        if around.bit_count() > _HOPELESS:
            return _HOPELESS**2, around.bit_count(), j
        missing = sum((around & ~neighbours[i]).bit_count() - 1 for i in bits(around))
        return missing, around.bit_count(), j

    score = {j: fill(j) for j in columns}
    queue, order = sorted(score.values()), []
    while queue and queue[0][1] <= _HOPELESS:
        entry = heapq.heappop(queue)
        if score.get(j := entry[2]) != entry:
            continue
        order.append(j)
        del score[j]
        for i in bits(neighbours[j]):
            neighbours[i] = (neighbours[i] | neighbours[j]) & ~(1 << i | 1 << j)
        for i in bits(neighbours[j]):
            score[i] = fill(i)
            heapq.heappush(queue, score[i])
    order += sorted(score, key=score.__getitem__)
    return np.array(order[::-1], np.int32)


class Buckets:
    """The plan of an elimination. `fill` adds the arrays that a `TableBounder` reads."""

    def __init__(self, polynomial: Polynomial, order: np.ndarray) -> None:
        self.polynomial, self.order = polynomial, np.ascontiguousarray(order, np.int32)
        depth = {int(j): d for d, j in enumerate(order)}
        self._terms: list[list[tuple[int, float]]] = [[] for _ in order]
        degree = 1
        for mask, value in polynomial.monomials.items():
            if scope := sum(1 << depth[j] for j in bits(mask)):
                self._terms[scope.bit_length() - 1].append((scope, value))
                degree = max(degree, scope.bit_count())
        plans = (self._plan(width) for width in range(_WIDEST, degree - 1, -1))
        #: The tables of each depth; None if a monomial has too many variables.
        self.plan = next(filter(None, plans), None)
        self.exact = self.plan is not None and all(len(tables) <= 1 for tables in self.plan)

    def _plan(self, width: int) -> list[list[_Table]] | None:
        plan: list[list[_Table]] = [[] for _ in self.order]
        passed: list[list[tuple[int, _Table]]] = [[] for _ in self.order]
        entries = 0
        for d in reversed(range(len(plan))):
            terms: list[tuple[int, _Table | float]] = [*passed[d], *self._terms[d]]
            for scope, term in sorted(terms, key=lambda term: -term[0].bit_count()):
                fits = (t for t in plan[d] if (t.scope | scope).bit_count() <= width)
                table = min(fits, key=lambda t: (scope & ~t.scope).bit_count(), default=None)
                if table is None:
                    plan[d].append(table := _Table())
                table.scope |= scope
                if isinstance(term, _Table):
                    table.sources.append(term)
                else:
                    table.monomials.append((scope, term))
            for table in plan[d]:
                entries += 1 << table.scope.bit_count()
                if rest := table.scope ^ 1 << d:
                    passed[rest.bit_length() - 1].append((rest, table))
            if entries > _ENTRIES:
                return None
        return plan

    def fill(self, check: Callable[[], None]) -> None:
        """Computes the tables, each less its minimum: a prefix's bound is `root` plus entries."""
        assert self.plan is not None
        tables = [table for bucket in self.plan for table in bucket]
        scopes = [list(bits(table.scope))[:-1] for table in tables]
        ends = np.cumsum([0, *(2 << len(scope) for scope in scopes)], dtype=np.int32)
        self.bucket_start = np.cumsum([0, *map(len, self.plan)], dtype=np.int32)
        self.scope_start = np.cumsum([0, *map(len, scopes)], dtype=np.int32)
        self.scope = np.array([d for scope in scopes for d in scope], np.int32)
        self.offset, self.table = ends[:-1], np.zeros(ends[-1])
        self.root = self.polynomial.monomials.get(0, 0.0) - 2 * self.polynomial.error
        for t in reversed(range(len(tables))):
            check()
            values = self.table[ends[t] : ends[t + 1]]
            self._add_up(tables[t], values)
            tables[t].passed = least = np.minimum(values[0::2], values[1::2])
            values[0::2] -= least
            values[1::2] -= least
            if not scopes[t]:
                self.root += float(least[0])

    def _add_up(self, table: _Table, values: Floats) -> None:
        depths = list(bits(table.scope))
        place = {d: 1 << i for i, d in enumerate(reversed(depths))}
        for scope, value in table.monomials:
            values[sum(place[d] for d in bits(scope))] = value
        # From coefficients to values, one variable at a time: a + b x at both values of x.
        for stride in place.values() if table.monomials else ():
            pair = values.reshape(-1, 2, stride)
            high = pair[:, 0] + pair[:, 1]
            if self.polynomial.values[0]:
                pair[:, 0] -= pair[:, 1]
            pair[:, 1] = high
        cube = values.reshape((2,) * len(depths))
        for source in table.sources:
            cube += source.passed.reshape([1 + (source.scope >> d & 1) for d in depths])
