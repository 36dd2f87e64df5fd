"""The route for quadratic assignments: tabu search, beside a search that bounds by dual ascent."""

import math

import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._heuristics.company import Company
from subgrad._run.run import Run
from subgrad._solvers.assignment.ascent import AscentBounder
from subgrad._solvers.assignment.costs import Costs
from subgrad._solvers.assignment.matching import best_assignment
from subgrad._solvers.assignment.placing import Placing
from subgrad._solvers.assignment.recognition import costs_of
from subgrad._solvers.assignment.swaps import SwapSearch
from subgrad._solvers.assignment.symmetry import symmetries
from subgrad._solvers.binary.divisors import step_of_terms

#: The most places for a search, whose levels hold n^5 / 10 numbers in all.
SEARCHED = 40
#: Up to this many places, finding the symmetries takes longer than the search.
_FEW = 8
#: From this many places on, the first bound needs coarser units.
_HALVED = 128
#: The whole cost of a cell that is not allowed.
_CLOSED = 2**53


def attempt(run: Run, patience: float = math.inf) -> bool:
    """A solve that is taken on ends after ``patience`` seconds at most."""
    costs = costs_of(run.problem) if run.options.method != "subgradient" else None
    if costs is None or not math.isfinite(1e6 * costs.error / tolerances.EPS):
        return False
    run.progress.method = "assignment"
    if patience < math.inf:
        run.limits.allow(patience)
    n, variables = costs.n, run.problem.n
    if run.problem.x0 is not None:
        run.proof.offer(np.rint(run.problem.start()))
    swaps = Company(run, lambda seed: SwapSearch(costs, Placing(costs, variables), seed))
    if n > SEARCHED:
        parts = [costs.singles, costs.F, costs.D] if costs.Q is None else [costs.singles]
        whole = costs.Q is None and not any((part % 1).any() for part in parts)
        _set_ties(run, costs, float(whole), costs.singles)
        run.once(lambda: swaps.open(100 * n**3))
        _first_bound(run, costs)
        if not run.proof.proved:
            swaps.alone()
        return True

    pairs = np.concatenate([costs.pairs(i) for i in range(n)])
    terms = np.append(costs.singles, pairs)
    _set_ties(run, costs, step_of_terms(terms, True), terms)
    _first_bound(run, costs)
    run.once(lambda: swaps.open(20 * n**4))
    if run.proof.proved:
        return True
    none = np.empty((0, n), np.int32)
    alike = symmetries(costs, pairs) if run.pool.k == 1 and n > _FEW else (none, none)
    single, pairs = costs.whole(costs.singles), costs.whole(pairs)
    least = single.min(axis=1, keepdims=True), pairs.min(axis=(1, 2), keepdims=True)
    single, pairs = np.where(costs.allowed, single - least[0], _CLOSED), pairs - least[1]
    constant = costs.constant + costs.unit * int(least[0].sum() + least[1].sum()) - costs.error
    data = single.ravel(), pairs.ravel(), constant, costs.unit, alike
    make = swaps.beside(
        lambda model: AscentBounder(model, Placing(costs, variables), *data),
        float(np.clip((n - 20) / 25, 0.03, 0.7)),
    )
    box = np.zeros(costs.items), np.full(costs.items, n - 1.0)
    run.search("assignment", make, box, costs.places)
    return True


def _set_ties(run: Run, costs: Costs, step: float, terms: Floats) -> None:
    """What rounding takes from a bound is a tie, unless huge costs make that wide."""
    tie = (2 + costs.n / 8) * costs.error + costs.n**2 * costs.unit
    sizes = np.abs(terms[terms != 0])
    small = float(np.quantile(sizes, 0.1)) if len(sizes) else math.inf
    run.proof.set_ties(step * (step > costs.error), tie * (tie <= tolerances.COARSE * small))


def _first_bound(run: Run, costs: Costs) -> None:
    """The best assignment of `least_with_pairs` gives a bound and a point."""
    n = costs.n
    # Coarser units keep the sums of n entries from overflowing.
    shift = (n // _HALVED).bit_length()
    least = costs.whole(costs.least_with_pairs(run.check))
    total, places = best_assignment(np.where(costs.allowed, least, _CLOSED) >> shift)
    if not costs.allowed[np.arange(n), places].all():
        run.proof.raise_bound(math.inf)
        return
    run.proof.offer(costs.point(places, run.problem.n))
    bound = costs.constant + costs.unit * (total << shift)
    run.proof.raise_bound(float(bound - (1 + n / 16) * costs.error))
