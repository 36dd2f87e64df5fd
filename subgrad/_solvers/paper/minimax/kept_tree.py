"""The minimax problems of a narrow box, solved on one tree that grows from each to the next."""

import math
from collections.abc import Callable

import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._run.progress import REPORT_INTERVAL
from subgrad._run.run import Box, Run
from subgrad._search.pool import Pool
from subgrad._search.search import Worker
from subgrad._solvers.paper.minimax.problem import GAP, level_of, lowered, minimax_problem
from subgrad._solvers.paper.minimax.shelf import Shelf, ShelvingBounder
from subgrad._solvers.tree import linear, ties
from subgrad.model.compiled import Model
from subgrad.model.objectives import MaxAffine
from subgrad.model.problem import Problem

#: Bytes for the nodes that wait. With more, the next minimax problem starts from its root.
MEMORY = 2**27
#: Nodes that one thread takes best first. A harder problem goes on depth first, in parallel.
BEST_FIRST = 3000
#: The simplex is scaled anew for a plane that is this much steeper or flatter than was usual.
RESCALE = 64.0
#: Bases that a dive saves. With so few the simplex keeps its fixed columns, which jumps need.
SLOTS = 12


class KeptTree:
    """Rank 0 keeps the tree. Its bounds are those of p - level, in x - origin."""

    #: The worker's planes, with room for more; and how many planes and cuts it has.
    _planes: MaxAffine
    _count: int
    _cuts: int
    #: The largest slope of the flattest plane, and of the plane that the simplex is scaled for.
    _finest: float
    _usual: float

    def __init__(self, run: Run, box: Box, origin: Floats) -> None:
        self.run, self.box, self._origin, n = run, box, origin, len(origin)
        self._shelf = Shelf(n, MEMORY // (16 * n + 48))
        #: The planes that there were when the tree was begun.
        self._first_planes = 0
        self._gains = np.zeros((n, 4))
        self._level, self._cutoff = 0.0, math.inf
        self._worker: Worker | None = None

    def fits(self) -> bool:
        """Whether there are planes, and the simplex can hold them."""
        planes, rows = len(self.run.state["planes"]), len(self.run.state["cuts"])
        rows += self.run.model.rows + 2 * planes + 8
        return planes > 0 and rows * (len(self._origin) + 1) <= linear.LARGEST_TABLEAU

    def minimise(self, raise_bound: Callable[[float], None]) -> Floats | None:
        """The best point outside T, if it is below the cutoff. Under MPI it is collective."""
        run, before = self.run, self.run.limits.nodes
        x, bound, done, nodes = run.once(
            lambda: (*self.begin(raise_bound), run.limits.nodes - before)
        )
        run.limits.count(before + nodes - run.limits.nodes)
        raise_bound(bound)
        if not done:
            run.poll()
            x = self._depth_first(x, raise_bound)
        return x

    def begin(self, raise_bound: Callable[[float], None]) -> tuple[Floats | None, float, bool]:
        """Rank 0's search, best first: its best point, its bound, and whether it has finished."""
        worker = self._prepared()
        try:
            self._best_first(worker)
        except BaseException:
            raise_bound(self._bound(worker.pool))
            raise
        pool = worker.pool
        return self._point(pool), self._bound(pool), self._shelf.least() >= pool.threshold

    def holds(self, x: Floats, value: float) -> bool:
        """Whether a node on rank 0's shelf has x, and a bound of at most ``value``."""
        shelf, y = self._shelf, x - self._origin
        shelf.add(nodes := shelf.take(math.inf, shelf.count))
        inside = (nodes[:, 1 : 1 + len(y)] <= y) & (y <= nodes[:, 1 + len(y) :])
        least = nodes[inside.all(axis=1), 0].min(initial=math.inf)
        return not shelf.complete or self._level + least <= value

    def _prepared(self) -> Worker:
        """The worker, with the new planes and cutoff, and with an empty pool."""
        shelf, cutoff = self._shelf, self.run.pool.cutoff
        if self._worker is None or not self._takes_new_planes(self._worker):
            self._worker = self._built()
        worker, ceiling = self._worker, cutoff - self._level
        # Branches that a few early planes chose would split up what the later ones prune at once.
        outgrown = self._count >= 2 * self._first_planes
        if outgrown or cutoff > self._cutoff or not shelf.complete or shelf.count > shelf.most:
            shelf.take(math.inf, shelf.count)
            shelf.add(worker.bounder.node(self.box[0] - self._origin, self.box[1] - self._origin))
            shelf.complete, self._first_planes = True, self._count
        self._cutoff = cutoff
        worker.pool.clear()
        worker.pool.set_tolerances(GAP, 0.0, 0.1 * tolerances.TIE * self._finest)
        worker.pool.cap(ceiling + 2 * tolerances.EPS * abs(ceiling))
        assert isinstance(worker.bounder, ShelvingBounder)
        worker.bounder.begin(self._visited())
        return worker

    def _best_first(self, worker: Worker) -> None:
        """Searches on this thread, up to a budget. All open nodes end on the shelf."""
        run, shelf = self.run, self._shelf
        pool, worker.nodes, budget = worker.pool, 0, min(BEST_FIRST, run.limits.nodes_left())
        try:
            while worker.nodes < budget and (worker.count or shelf.least() < pool.threshold):
                run.check()
                worker.add(shelf.take(math.inf, worker.count == 0))
                worker.run(REPORT_INTERVAL, budget - worker.nodes)
        finally:
            run.limits.count(worker.nodes)
            if worker.count:
                shelf.add(worker.take())

    def _depth_first(self, x: Floats | None, raise_bound: Callable[[float], None]) -> Floats | None:
        """Goes on from the shelf as any search does, on all threads and ranks."""
        run, shelf, cutoff = self.run, self._shelf, self.run.pool.cutoff
        problem, visited, self._worker = self._at_new_level(), self._visited(), None
        shelf.complete |= run.executor.rank > 0

        def make(model: Model) -> ShelvingBounder:
            lp = linear.simplex(problem, box, 0, 4 * problem.n + 16)
            gains = self._gains if model is child.model else self._gains.copy()
            bounder = ShelvingBounder(model, lp, gains, shelf, False)
            bounder.begin(visited)
            return bounder

        with run.subproblem(problem, gap=GAP) as child:
            box = child.model.tightened(problem.lower, problem.upper) or self.box
            pool = child.pool
            pool.cap(cutoff - self._level)
            pool.prune_at_ceiling()
            ties.set_for_planes(child)
            if x is not None:
                child.proof.offer(x - self._origin)
            try:
                child.search("box", make, box, nodes=shelf.take(pool.threshold, shelf.count))
            finally:
                raise_bound(self._level + min(child.proof.bound, pool.threshold))
        own = shelf.take(math.inf, shelf.count * (run.executor.rank > 0)), shelf.complete
        for table, complete in run.executor.gather(own):
            shelf.add(table)
            shelf.complete &= complete
        shelf.complete = shelf.complete or run.executor.rank > 0
        if not pool.count or pool.best >= cutoff - self._level - pool.slack:
            raise_bound(cutoff)
            return None
        return self._point(pool)

    def _takes_new_planes(self, worker: Worker) -> bool:
        """Puts the new planes into spare rows of the simplex, if it has room and their scale."""
        state, first, planes = self.run.state, self._count, self._planes
        count = len(state["planes"])
        if not first < count <= len(planes.b) or len(state["cuts"]) != self._cuts:
            return False
        slope, heights = lowered(state["planes"][first:], self._origin, self._level)
        sizes = np.abs(slope).max(axis=1)
        drift = abs(self._level - level_of(self.run)) / len(self._origin)
        if max(self._usual, drift) > RESCALE * sizes.min() or sizes.max() > RESCALE * self._usual:
            return False
        planes.A[first:count], planes.b[first:count] = slope, heights
        rows = np.full((len(slope), len(self._origin) + 1), -1.0)
        rows[:, :-1] = slope
        assert isinstance(worker.bounder, ShelvingBounder)
        worker.bounder.lp.set_rows(first, rows, np.full(len(rows), -np.inf), -heights)
        self._count, self._finest = count, min(self._finest, sizes.min() or math.inf)
        return True

    def _built(self) -> Worker:
        problem, state = self._at_new_level(), self.run.state
        self._count, self._cuts = len(state["planes"]), len(state["cuts"])
        assert isinstance(problem.objective, MaxAffine)
        self._planes = planes = problem.objective
        self._finest, self._usual = ties.scale_of_planes(planes.A), np.abs(planes.A[-1]).max()
        spare = 15 + self._count // 4
        planes.A = np.vstack([planes.A, np.zeros((spare, problem.n))])
        planes.b = np.append(planes.b, np.full(spare, -np.inf))
        pool = Pool(problem.integer)
        pool.prune_at_ceiling()
        lp = linear.simplex(problem, (problem.lower, problem.upper), 0, SLOTS)
        bounder = ShelvingBounder(Model(problem), lp, self._gains, self._shelf, True)
        return Worker(bounder, pool, self.run.check)

    def _at_new_level(self) -> Problem:
        level = level_of(self.run)
        self._shelf.lower(level - self._level)
        self._level = level
        return minimax_problem(self.run, self._origin, level, self.box)

    def _visited(self) -> Floats:
        visited: Floats = self.run.state["iterates"][:, 2:] - self._origin
        return visited

    def _point(self, pool: Pool) -> Floats | None:
        return pool.table()[0, 1:] + self._origin if pool.count else None

    def _bound(self, pool: Pool) -> float:
        least = self._shelf.least()
        if least >= pool.threshold and not pool.count:
            return self._cutoff
        bound = min(least, pool.threshold)
        return self._level + bound - 2 * tolerances.EPS * (abs(self._level) + abs(bound))
