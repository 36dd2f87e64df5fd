"""Step 1.3 of Algorithm 1: the linear integer minimax problem, over the planes so far."""

from typing import Any

import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._base.errors import Halt, Nonconvex
from subgrad._run.known_optimum import Known
from subgrad._run.run import Run
from subgrad._solvers.lattice import reduced
from subgrad._solvers.paper.minimax.kept_tree import KeptTree
from subgrad._solvers.paper.minimax.problem import GAP, level_of, minimax_problem
from subgrad._solvers.paper.shift import Unsuitable
from subgrad._solvers.paper.supports import Iterate
from subgrad._solvers.tree import solver as tree
from subgrad.model.compiled import Model
from subgrad.model.objectives import MaxAffine, Norm
from subgrad.model.plane import Plane
from subgrad.model.problem import Problem

#: A variable with a longer range than this is kept in a trust region around the best point.
WIDE = 128
#: The trust region grows no further than this.
LARGEST_RADIUS = 2.0**36
#: A step in the trust region proves nothing, and need only be a good one.
REGION_GAP = 0.05
#: Algorithm 1 gives up when this many old iterates are still not cut off by their planes.
MOST_REPEATS = 64
#: A master over n unbounded integers may take this many nodes times n ** 2. If the planes are
#: constant along an irrational direction, its tree is infinite.
FREE_NODES = 20_000
#: Iterates allowed for each variable if the objective is constant along a line. Rounding tilts the
#: planes along that line, so the master may stay unbounded for ever.
FLAT_ITERATES = 5


class Master:
    """The iterates T, the planes H and the feasibility cuts. All live in ``run.state``."""

    def __init__(self, run: Run) -> None:
        self.run, self.state, problem = run, run.state, run.problem
        self.integer = problem.integer
        self.lower, self.upper = problem.lower[self.integer], problem.upper[self.integer]
        self.n, self.wide = len(self.lower), self.upper - self.lower > WIDE
        # Rows of: floor | value | x; value | point | slope; b | a.
        self.state.setdefault("iterates", np.empty((0, 2 + self.n)))
        self.state.setdefault("planes", np.empty((0, 1 + 2 * self.n)))
        self.state.setdefault("cuts", np.empty((0, 1 + self.n)))
        self.state.setdefault("radius", np.ones(1))
        self.T = {tuple(x) for x in self.state["iterates"][:, 2:]}
        self.cache: dict[str, Any] = {}
        self.repeats = 0
        #: A checkpoint may hold the open nodes of the next problem, but never the kept tree.
        self._resumed = len(self.T) > 0
        self.origin = np.where(np.abs(self.lower) > WIDE, self.lower, 0.0)
        self.tree = KeptTree(run, (self.lower, self.upper), self.origin)

    def add(self, iterate: Iterate, plane: Plane | None) -> None:
        """Adds an iterate to T, with its cuts, and its plane to H."""
        state, x = self.state, iterate.x
        grown = {
            "iterates": np.vstack([state["iterates"], [iterate.floor, iterate.value, *x]]),
            "cuts": np.vstack([state["cuts"], iterate.cuts]),
        }
        if plane is not None:
            grown["planes"] = np.vstack([state["planes"], [plane.value, *x, *plane.slope]])
        if self.T and self.wide.any():
            step = np.abs(x - self._centre())[self.wide].max()
            best = state["iterates"][:, 1].min()
            factor = 2.0 if iterate.value < best else 0.7 if best < np.inf else 1.0
            grown["radius"] = np.array([max(factor * step, 1.0)])
        # In one step, so that an interrupt cannot leave half of an iteration in a checkpoint.
        state.update(grown)
        self.T.add(tuple(x))

    def check_convexity(self, iterate: Iterate) -> None:
        """Raises `Nonconvex` if a plane passes above the iterate."""
        planes = self.state["planes"]
        value, point, slope = planes[:, 0], planes[:, 1 : 1 + self.n], planes[:, 1 + self.n :]
        terms = slope * (iterate.x - point)
        heights = value + terms.sum(axis=1)
        if not (heights > iterate.value).any():
            return
        size = np.abs(value) + np.abs(terms).sum(axis=1) + abs(iterate.value)
        tolerance = tolerances.CONVEXITY_DIFFERENCES * (size + np.abs(slope).sum(axis=1))
        if (heights > iterate.value + tolerance).any():
            raise Nonconvex("the objective is not convex: it passes below a supporting plane")

    def raise_bound(self, bound: float) -> None:
        """Takes a bound on the points outside T, and enters it in the history."""
        floor, value = self.state["iterates"][:, :2].T
        self.run.proof.raise_bound(min(bound, floor[floor < value].min(initial=np.inf)))
        if self.run.progress.history:
            self.run.progress.history[-1]["bound"] = self.run.progress.bound()

    def solve(self) -> Floats | None:
        """A minimiser of p = max H: a new point if one may beat the incumbent, or else that."""
        resumed, self._resumed = self._resumed, False
        if self.wide.any():
            x = self._within_trust_region()
        elif self.tree.fits() and not resumed:
            x = self._on_kept_tree()
        else:
            x = self._overall()[0]
        return self._or_incumbent(x)

    def solve_if_easy(self) -> tuple[bool, Floats | None]:
        """Whether a short search on this thread settles the problem, and then its minimiser."""
        if self.wide.any() or not self.tree.fits() or self.run.proof.known is not None:
            return False, None
        x, bound, done = self.tree.begin(self.raise_bound)
        self.raise_bound(bound)
        return done, self._or_incumbent(x)

    def _or_incumbent(self, x: Floats | None) -> Floats | None:
        if x is None and self.run.pool.count:
            return self.run.pool.table()[0, 1:][self.integer]
        return x

    def _on_kept_tree(self) -> Floats | None:
        run, known = self.run, self.run.proof.known
        if known is not None:
            self._known(minimax_problem(run, self.origin, 0.0, self.tree.box), self.origin, 0.0)
        x = self.tree.minimise(self.raise_bound)
        if known is not None and tuple(y := known.x[self.integer]) not in self.T:
            limit = known.limit + run.pool.slack + tolerances.CONVEXITY * abs(known.limit)
            if limit < run.pool.cutoff and not (run.executor.rank or self.tree.holds(y, limit)):
                raise AssertionError(f"the kept tree has lost the value {known.limit}")
        return x

    def _overall(self) -> tuple[Floats | None, float]:
        x, bound = self._minimise(self.lower, self.upper, GAP)
        self.raise_bound(bound)
        return x, bound

    def _within_trust_region(self) -> Floats | None:
        """The first planes have no minimum over free integers, or one that is too far out."""
        if len(self.T) == FLAT_ITERATES * (self.n + self.run.pool.k) and _is_flat(self.run.problem):
            raise Unsuitable("the objective is constant along a line of free integers")
        centre, radius = self._centre(), float(np.floor(self.state["radius"][0]))
        while radius < LARGEST_RADIUS:
            lower = np.where(self.wide, np.maximum(self.lower, centre - radius), self.lower)
            upper = np.where(self.wide, np.minimum(self.upper, centre + radius), self.upper)
            x = self._minimise(lower, upper, REGION_GAP)[0]
            if x is not None:
                return x
            x, bound = self._overall()
            if x is None and bound > -np.inf:
                return None
            radius *= 4
            if x is not None and np.abs(x - centre)[self.wide].max() <= radius:
                return x
        raise Unsuitable("its iterates run off to infinity")

    def _minimise(self, lower: Floats, upper: Floats, gap: float) -> tuple[Floats | None, float]:
        """The best point of a box that is outside T and below the cutoff, and a bound on those.

        Without such a point the bound is the cutoff, or -inf if p has no minimum.
        """
        run, cutoff = self.run, self.run.pool.cutoff
        centre = self._centre()
        origin = np.where(np.abs(centre) > WIDE, centre, 0.0)
        level = level_of(run)
        problem = minimax_problem(run, origin, level, (lower, upper))
        has_planes = len(self.state["planes"]) > 0
        # Old iterates can be below the cutoff too: the k best, and those whose planes pass below f.
        kept = int((run.pool.table()[:, 0] < cutoff).sum())
        wanted = 1 + max(kept, self.repeats)
        budget = FREE_NODES * self.n**2 if np.isinf(self.upper - self.lower).any() else np.inf
        while wanted <= 2 * (kept + MOST_REPEATS):
            limit = min(budget, run.limits.nodes_left())
            with run.subproblem(problem, solutions=wanted, gap=gap, node_limit=limit) as child:
                child.cache = self.cache
                child.pool.cap(cutoff - level)
                child.proof.known = self._known(problem, origin, level) if has_planes else None
                try:
                    if not reduced.attempt(child, cutoff - level):
                        tree.solve(child)
                except BaseException as error:
                    if has_planes and (lower == self.lower).all() and (upper == self.upper).all():
                        self.raise_bound(level + min(child.proof.unlisted_bound, child.pool.best))
                    spent = child.limits.nodes >= budget and run.limits.nodes_left() > 0
                    if isinstance(error, Halt) and spent:
                        reason = "a minimax problem over free integers did not end"
                        raise Unsuitable(reason) from None
                    raise
            if child.proof.unbounded:
                return None, -np.inf
            # The allowance for rounding puts a tie just below the cutoff.
            found = child.pool.table()
            found = found[found[:, 0] < cutoff - level - child.pool.slack]
            for self.repeats, row in enumerate(found):
                if tuple(x := row[1:] + origin) not in self.T:
                    bound = min(row[0], child.proof.unlisted_bound)
                    return x, level + bound if has_planes else -np.inf
            if not child.proof.proved:
                reason = f"its minimax problem was left undecided: {child.proof.unproven_reason}"
                raise Unsuitable(reason)
            if len(found) < wanted:
                self.repeats = len(found)
                return None, cutoff
            wanted *= 2
        raise Unsuitable("its planes do not rule out the points at which they were taken")

    def _known(self, master: Problem, origin: Floats, level: float) -> Known | None:
        """The point of the known-optimum check in a minimax problem, which must be below it."""
        if (known := self.run.proof.known) is None:
            return None
        y = known.x[self.integer] - origin
        if (y < master.lower).any() or (y > master.upper).any():
            return None
        model = Model(master)
        value = model.objective.value(y)
        room = self.run.pool.slack + tolerances.CONVEXITY * (abs(level) + abs(value))
        if not (model.is_feasible(y) and level + value <= known.limit + room):
            raise AssertionError(f"a plane or a cut passes the value {known.limit}")
        return Known(y, value + tolerances.TIE * abs(value), [])

    def _centre(self) -> Floats:
        """The best iterate, or the last while none is feasible."""
        newest_first = self.state["iterates"][::-1]
        return newest_first[newest_first[:, 1].argmin(), 2:]


def _is_flat(problem: Problem) -> bool:
    """Whether the columns of the free integers in a norm or in planes, and in the rows, depend."""
    free = problem.integer & np.isinf(problem.lower) & np.isinf(problem.upper)
    if not (isinstance(problem.objective, Norm | MaxAffine) and free.any()):
        return False
    A = problem.objective.A
    if problem.rows is not None:
        A = np.vstack([A, problem.rows.A.toarray()])
    return bool(np.linalg.matrix_rank(A[:, free]) < free.sum())
