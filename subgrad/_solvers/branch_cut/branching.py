"""Branch and cut in one tree over the linear relaxation, with certified bounds."""

import math

import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._search.scripted import ScriptedBounder
from subgrad._solvers.branch_cut.relaxation import BRIEF, LinearRelaxation

_ROOT_ROUNDS = 60
#: A round at the root that gains less than this share of the bound counts as many.
_TAIL = 1e-4
#: At a fractional point a plane is added if it cuts this deep, relative to its terms.
_ROOT_DEPTH, _NODE_DEPTH = 1e-5, 1e-3
#: Solves for which a plane may be idle.
_AGE = 100
#: The most variables whose children are solved on trial at a node.
_TRIALS = 8
#: Where the mean solve takes more work than this, trials cost more than they save.
_TRIAL_WORK = 5e6
#: A tree that has nearly closed its gap may overrun its budget this many times.
_PATIENCE = 50
#: A node's hint: the variable branched on, the signed distance it was moved, and the bound before.
_HINTS = 3


class OutOfWork(Exception):
    """The tree has used its work budget."""


class Branching:
    def __init__(self, relaxation: LinearRelaxation) -> None:
        self.relaxation, self.run = relaxation, relaxation.run
        #: Whether the integers alone decide a point's feasibility and value.
        self._exact = self.run.original.problem.pure
        self._size = size = len(relaxation.integers)
        #: Pseudo-costs: the sums and counts of gains for each unit moved, down and up.
        self._gains, self._counts = np.zeros((2, size)), np.zeros((2, size))
        self._root = math.inf
        self._settled: dict[bytes, float] = {}
        self._rounds, self._budget = _ROOT_ROUNDS, math.inf

    def search(self, budget: float = math.inf) -> bool:
        """Returns False if it stopped at ``budget`` units of work, or needed just a point."""
        self._budget = budget
        relaxation, j = self.relaxation, self.relaxation.integers
        reason = "the planes cannot be refined further in double precision, or give no bound"
        try:
            self.run.search(
                "integers",
                lambda model: ScriptedBounder(model, _HINTS, self._expand, reason),
                (relaxation.lower[j], relaxation.upper[j]),
                lambda x: x[j],
                serial=True,
            )
        except OutOfWork:
            return False
        return True

    def _expand(self, node: Floats) -> tuple[list[Floats], float]:
        relaxation, program, pool = self.relaxation, self.relaxation.program, self.run.pool
        if program.work > self._allowance() or (relaxation.aimless and pool.count):
            raise OutOfWork
        relaxation.follow_incumbent()
        low, high = self._sides(node)
        rounds, self._rounds = self._rounds, 0
        program.purge(_AGE)
        first, start = len(program.rows.lower), -math.inf
        while True:
            if (low == high).all():
                return [], self._leaf(low, node[0])
            before, bound = node[0], self._solve(node)
            self._learn(node, bound)
            node[0], z = max(before, bound), program.z
            if node[0] >= pool.cutoff:
                return [], math.inf
            if z is None:
                return self._without_point(node)
            x = z[relaxation.integers]
            whole = x.round() + 0.0
            self._fix(low, high, bound)
            if bound == -math.inf and relaxation.cut(z, _ROOT_DEPTH):
                continue
            if (np.abs(x - whole) <= tolerances.INTEGRALITY).all():
                if whole.tobytes() not in self._settled:
                    self._leaf(whole, bound, z)
                    continue
                if bound > before + 1e-9 * abs(bound) and relaxation.cut(z, 1e-9):
                    continue
                return self._around(node, x, whole)
            if relaxation.cut(z, _ROOT_DEPTH if rounds else _NODE_DEPTH) and rounds:
                start = start if start > -math.inf else bound
                gaining = bound - before > _TAIL * min(bound - start, abs(bound))
                rounds = max(rounds - (1 if gaining else _ROOT_ROUNDS // 3), 0)
                program.purge(BRIEF, first)
                continue
            self._root = min(self._root, node[0])
            return self._branch(node, x, bound), math.inf

    def _allowance(self) -> float:
        """The budget grows with the share of the root's gap that branching has closed."""
        gap = self.run.pool.cutoff - self._root
        if not 0 < gap < math.inf or self.run.proof.bound <= self._root:
            return self._budget
        return self._budget * (1 + _PATIENCE * (self.run.proof.bound - self._root) / gap)

    def _solve(self, node: Floats) -> float:
        return self.relaxation.solve(*self.relaxation.box(*self._sides(node)), self.run.pool.cutoff)

    def _sides(self, node: Floats) -> tuple[Floats, Floats]:
        return node[1 : 1 + self._size], node[1 + self._size : -_HINTS]

    def _leaf(self, integers: Floats, bound: float, near: Floats | None = None) -> float:
        """Deals with one value of the integers. Returns inf, or else the bound that it stuck at."""
        relaxation, key = self.relaxation, (integers + 0.0).tobytes()
        if key not in self._settled:
            if self._exact:
                point = relaxation.box(integers, integers)[0].clip(min=-1e300)
                undecided = self.run.proof.decide(relaxation.point(point if near is None else near))
                relaxation.follow_incumbent()
                if near is not None:
                    relaxation.cut(near)
                self._settled[key] = undecided
            else:
                found = relaxation.settle(integers, near)
                self._settled[key] = math.inf if found >= relaxation.target(integers) else found
        return max(self._settled[key], bound)

    def _fix(self, low: Floats, high: Floats, bound: float) -> None:
        """Tightens a box by the reduced costs."""
        room = (self.run.pool.cutoff - bound) / self.relaxation.worth
        if room < math.inf:
            reduced = self.relaxation.program.reduced[self.relaxation.integers]
            steps = np.floor(room * (1 + 1e-9) / np.abs(reduced))
            np.minimum(high, low + steps, out=high, where=reduced > 0)
            np.maximum(low, high - steps, out=low, where=reduced < 0)

    def _without_point(self, node: Floats) -> tuple[list[Floats], float]:
        """The program failed; smaller boxes may fare better."""
        low, high = self._sides(node)
        if node[0] == -math.inf or np.isinf(high - low).any():
            return [], node[0]
        j = int(np.argmax(high - low))
        return self._children(node, j, (low[j] + high[j]) // 2 + 0.5), math.inf

    def _around(self, node: Floats, x: Floats, whole: Floats) -> tuple[list[Floats], float]:
        """Branches towards a point that is dealt with, but has not closed the node."""
        low, high = self._sides(node)
        if (low == high).all():
            return [], self._leaf(low, node[0])
        if node[0] == -math.inf and self._settled[whole.tobytes()] == -math.inf:
            return [], -math.inf
        j = int(np.argmax(np.where(low < high, np.abs(x - whole), -1.0)))
        if abs(whole[j]) >= tolerances.LARGEST_INTEGER:
            return [], node[0]
        up = whole[j] <= low[j] or (x[j] > whole[j] and whole[j] < high[j])
        split = np.clip(whole[j] + (0.5 if up else -0.5), low[j] + 0.5, high[j] - 0.5)
        return self._children(node, j, split), math.inf

    def _children(self, node: Floats, j: int, x: float) -> list[Floats]:
        down, up = node.copy(), node.copy()
        down[1 + self._size + j] = min(math.floor(x), node[1 + self._size + j])
        up[1 + j] = max(math.floor(x) + 1, node[1 + j])
        down[-_HINTS:] = up[-_HINTS:] = math.nan
        return [down, up]

    def _learn(self, node: Floats, bound: float) -> None:
        j, moved, before = node[-_HINTS:].tolist()
        node[-_HINTS] = math.nan
        gain = min(bound, self.run.pool.cutoff) - before
        if j == j and math.isfinite(gain):
            self._gains[int(moved > 0), int(j)] += max(gain, 0.0) / max(abs(moved), 0.01)
            self._counts[int(moved > 0), int(j)] += 1

    def _branch(self, node: Floats, x: Floats, bound: float) -> list[Floats]:
        """Chooses by pseudo-costs; a variable without any has its children solved on trial."""
        program, (low, high) = self.relaxation.program, self._sides(node)
        part = x - np.floor(x)
        open_ = (np.minimum(part, 1 - part) > tolerances.INTEGRALITY) & (low < x) & (x < high)
        if not open_.any():
            return [node]
        candidates = open_.nonzero()[0]
        counts = self._counts[:, candidates]
        usual = max(self._gains.sum() / max(self._counts.sum(), 1), 1e-12 * self.relaxation.worth)
        rates = np.where(counts > 0, self._gains[:, candidates] / counts, usual)
        gains = rates * (part[candidates], 1 - part[candidates])
        floor = 1e-4 * usual
        scores = np.maximum(gains, floor).prod(axis=0)

        def children(k: int) -> list[Floats]:
            j = candidates[k]
            pair = self._children(node, j, x[j])
            pair[0][-_HINTS:], pair[1][-_HINTS:] = (j, -part[j], bound), (j, 1 - part[j], bound)
            return pair

        tried, unknown = {}, (counts.min(axis=0) == 0).nonzero()[0]
        for k in unknown[np.argsort(-scores[unknown])][:_TRIALS] if bound > -math.inf else ():
            if program.work > min(self._allowance(), _TRIAL_WORK * program.solves):
                break
            tried[k] = pair = children(k)
            for side, child in enumerate(pair):
                found = self._solve(child)
                self._learn(child, found)
                child[0], gains[side, k] = max(child[0], found), found - bound
            alive = [child for child in pair if child[0] < self.run.pool.cutoff]
            if len(alive) < 2:
                return alive
            scores[k] = np.maximum(gains[:, k], floor).prod()
        k = int(scores.argmax())
        pair = tried.get(k) or children(k)
        up_first = gains[1, k] < gains[0, k] if self.run.pool.count else part[candidates[k]] > 0.3
        return pair if up_first else pair[::-1]
