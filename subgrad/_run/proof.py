"""What is known of a problem: its best points, its bound, and what that bound rests on."""

import math

import numpy as np
from numpy.typing import ArrayLike

from subgrad._base.arrays import Floats
from subgrad._run.known_optimum import Known
from subgrad._run.lazy import Lazy
from subgrad._search.pool import Pool
from subgrad.model.compiled import Model
from subgrad.model.problem import Problem
from subgrad.model.reformulation import Reformulation

OVERFLOW = "a value is too large or too small for a double"


class Proof:
    """The only object that raises or withdraws a bound.

    Values are in the units of the objective's oracle: minimised, and squared for a 2-norm.

    The proof of a reformulated problem is linked to that of the original. Its points are checked
    there before they are kept here, and its bounds, assumptions and withdrawals go there at once.
    So the proof of the stated problem is true at every moment.
    """

    #: How often the bounds were withdrawn. A bound that was noted before then is void.
    withdrawals = 0
    #: Keys of `subgrad.model.result.ASSUMPTIONS`.
    assumptions: tuple[str, ...] = ()
    unproven_reason: str | None = None
    #: The message of an optimal result.
    argument = "optimal: the bound meets the best point"
    unbounded = False
    known: Known | None = None
    #: The user's ``lazy``, in the proof of the stated problem.
    lazy: Lazy | None = None

    _bound = -math.inf
    _link: "tuple[Proof, Reformulation] | None" = None
    #: The least value of a lattice point that was feasible here and not in the original.
    _refused = math.inf
    #: The original's aim, as this pool has last been told it.
    _followed = math.inf

    def __init__(self, model: Model, pool: Pool) -> None:
        self._model, self.pool = model, pool

    def restate(self, model: Model) -> None:
        """Goes on with a problem that has further rows. The points and the bound stay."""
        self._model, self.unproven_reason = model, None
        self.argument = Proof.argument

    def aim_for(self, problem: Problem, cutoff: float | None, abs_gap: float) -> None:
        """Applies the user's ``cutoff`` and ``abs_gap``."""
        wanted = math.inf if cutoff is None else problem.from_user(cutoff)
        if cutoff is not None and problem.objective._squared and 0 < cutoff < math.inf:
            # Several squares have the cutoff for their root, and none of them is better than it.
            while problem.to_user(lower := math.nextafter(wanted, -math.inf)) == cutoff:
                wanted = lower
        # A little inside the gap, so that rounding cannot put the reported one above it.
        self.pool.set_aim(wanted, math.inf, abs_gap * (1 - 1e-6), problem.objective._squared)

    @property
    def bound(self) -> float:
        """A lower bound on every feasible point that is neither in the pool nor pruned."""
        return self._bound

    @property
    def proved(self) -> bool:
        return self._bound >= self.pool.cutoff

    @property
    def unlisted_bound(self) -> float:
        """A lower bound on every feasible point outside the pool, the pruned ones included."""
        return self.pool.floor if self.proved else min(self._bound, self.pool.floor)

    def offer(self, x: ArrayLike) -> float:
        """Checks a point, and gives it to the pool. Returns its value, or inf if infeasible."""
        if not self._model.is_feasible(x):
            return math.inf
        value = self._model.objective.value(x)
        return self.pool.add(x, value) if math.isfinite(value) else math.inf

    def decide(self, x: Floats) -> float:
        """Offers the only point of a box. Returns a bound on it if an overflow hides its value.

        Otherwise the box is done with, and the result is inf.
        """
        bound = math.inf if self.offer(x) < math.inf else self._model.overflow_bound(x)
        return (
            max(bound, self._settle(x.tolist())) if bound < math.inf and self.pool.settle else bound
        )

    def rank(self, points: list[Floats]) -> list[float]:
        """Replaces the pool by ``points``, whose order is known better than their values show."""
        if self._link is not None:
            original, form = self._link
            values = original.rank([next(iter(form.postsolve(y))) for y in points])
            if form.same_points:
                own = np.maximum.accumulate([self._model.objective.value(y) for y in points])
                values = list(map(form.checked_value, points, own.tolist(), values))
        else:
            model, values, last = self._model, [], -math.inf
            for x in points:
                feasible = model.is_feasible(x)
                if feasible and self.lazy is not None and len(values) < self.pool.k:
                    feasible = self.lazy.verify(x, 0.0) < math.inf
                last = max(last, model.objective.value(x)) if feasible else last
                values.append(last if feasible else math.inf)
        self.pool.refill([np.append(v, x) for v, x in zip(values, points, strict=True)])
        return values

    def raise_bound(self, bound: float) -> None:
        if bound > self._bound:
            self._bound = bound
        if self.known is not None:
            self.known.hold(self._bound, self.pool)
        if self._link is not None:
            original, form = self._link
            bound, slack = form.original_bound(self.unlisted_bound, self.pool.slack)
            original.set_ties(slack=slack)
            original.raise_bound(min(bound, self._refused))

    def withdraw(self) -> None:
        """Takes back all bounds and what they rested on, here and in every original."""
        self._bound, self.assumptions, self.unproven_reason = -math.inf, (), None
        self.withdrawals += 1
        if self._link is not None:
            self._link[0].withdraw()

    def assume(self, *names: str) -> None:
        """Records what the bounds from now on rest on, besides the data."""
        self.assumptions = tuple(sorted({*self.assumptions, *names}))
        if self._link is not None:
            self._link[0].assume(*names)

    def drop_assumptions(self) -> None:
        """Records that the bound has now been proved from the data alone."""
        self.assumptions = ()
        if self._link is not None:
            self._link[0].drop_assumptions()

    def set_ties(self, step: float = 0.0, slack: float = 0.0, gap: float | None = None) -> None:
        """Says that all values differ by multiples of ``step``, and tie within ``slack``.

        During a search the cutoff must not rise by this, for nodes may have been pruned by it.
        """
        pool = self.pool
        before = pool.cutoff
        pool.set_tolerances(pool.gap if gap is None else gap, step, slack)
        if pool.cutoff > before:
            self._bound = min(self._bound, before)

    def link(self, original: "Proof", form: Reformulation) -> None:
        """Makes this the proof of another form of a problem, with the points found so far."""
        self._link, self.pool.verify = (original, form), self._verify
        self.pool.settle = self._settle if form.same_points else None
        self.assumptions = original.assumptions
        self._follow_aim()
        for row in original.pool.table():
            if (point := form.presolve(row[1:])) is not None:
                self.offer(point)

    def conclude(self) -> None:
        """Hands the verdict on a reformulated problem to the original."""
        assert self._link is not None
        original = self._link[0]
        self.raise_bound(self._bound)
        original.unbounded = self.unbounded and original.pool.count > 0
        original.argument = self.argument
        original.unproven_reason = self.unproven_reason
        if self.proved or self.unbounded:
            original.unproven_reason = "rounding or an overflow spoils a point of the stated model"

    def unlink(self) -> None:
        self._link = self.pool.verify = self.pool.settle = None

    def _verify(self, y: Floats, value: float) -> float:
        # Search threads call this under the GIL, which the original's compiled oracles keep.
        assert self._link is not None
        original, form = self._link
        stated = max([original.offer(x) for x in form.postsolve(y)], default=math.inf)
        self._follow_aim()
        refused = stated == math.inf and self._model.pure and not self._is_cut_off(y)
        if refused and not (form.same_points and original.decide(y) == math.inf):
            # A bounder is done with a lattice point once it has offered it.
            self._refused = min(self._refused, value)
        return form.checked_value(y, value, stated)

    def _follow_aim(self) -> None:
        assert self._link is not None
        pool, form = self._link[0].pool, self._link[1]
        if (aim := pool.aim) < self._followed:
            self._followed = aim
            self.pool.set_aim(form.own_bound(pool.wanted), form.own_bound(aim))

    def _is_cut_off(self, y: Floats) -> bool:
        """Whether a lazy row rules the point out."""
        if self._link is None:
            return self.lazy is not None and self.lazy.cuts_off(y)
        original, form = self._link
        return all(original._is_cut_off(x) for x in form.postsolve(y))

    def _settle(self, point: list[float]) -> float:
        """Has the original judge a point. Returns a bound on it if that cannot either, else inf."""
        assert self._link is not None
        (original, form), x = self._link, np.array(point)
        if (stated := original.offer(x)) == math.inf:
            return math.inf if original.decide(x) == math.inf else -math.inf
        value = form.checked_value(x, self._model.objective.value(x), stated)
        self.pool.add(x, value, verified=True)
        return math.inf if value < math.inf or stated >= form.ceiling else -math.inf
