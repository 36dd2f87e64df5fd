"""Best subsets and sparse portfolios: a search over the indicators of the nonzero variables."""

import math
from collections.abc import Callable

import numpy as np
from scipy import linalg

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._linalg.diagonal import positive_diagonal
from subgrad._presolve.traced_regression import TracedRegression
from subgrad._run.run import Run
from subgrad._solvers.cardinality.bounder import PerspectiveBounder
from subgrad._solvers.cardinality.descent import DescentRelaxation
from subgrad._solvers.cardinality.loss import Loss, LossOracle
from subgrad._solvers.cardinality.objectives import PortfolioVariance, SubsetFit
from subgrad._solvers.cardinality.perspective import PerspectiveRelaxation
from subgrad._solvers.cardinality.regression import DroppingBounder, FitOracle
from subgrad._solvers.cardinality.relaxation import Relaxation
from subgrad._solvers.cardinality.screen import Screen
from subgrad._solvers.cardinality.subsets import Subsets

#: The perspective bound pays when the diagonal takes this share of a typical column's square.
STRONG_DIAGONAL = 0.02
#: Up to this many subsets, scanning them is faster than preparing the perspective bound.
FEW_SUBSETS = 3e6
#: Beyond this many columns their least singular value is not computed.
LARGEST_SVD = 400
#: Beyond this many columns, and more than rows, the perspective bound does without their products.
LARGEST_GRAM = 500
#: The same for the bound by dropping columns.
WIDEST_FACTORISED = 2048
GRAM_BLOCK = 128
#: The columns that a thread keeps at hand.
WORKING_SET = 3000
#: Dives start at the best node while the open ones stay below this count and these bytes.
FRONTIER, FRONTIER_BYTES = 1000, 2**26


def attempt(run: Run) -> bool:
    objective = run.problem.objective
    if isinstance(objective, SubsetFit):
        _regression(run, objective)
    elif isinstance(objective, PortfolioVariance):
        _portfolio(run, objective)
    else:
        return False
    return True


def attempt_traced(run: Run) -> bool:
    """Takes the problem of a `TracedRegression`, unless it may have no minimum."""
    if not isinstance(run.form, TracedRegression) or run.options.method == "subgradient":
        return False
    form = Subsets(run.form)
    loss, k = form.fit.loss, form.fit.k

    def has_minimum() -> bool:
        # Only a variable outside the count can lack a ridge, and so go off to infinity.
        oracle = LossOracle(loss, 0)
        oracle.value(np.zeros(loss.n))
        return oracle.bound > -math.inf

    if not run.once(has_minimum):
        return False
    proofs = []

    def solve(child: Run) -> None:
        _search_columns(child, loss, k)
        proofs.append(child.proof.proved)

    # Without integers all points count as one solution, so a longer list is complete with the best.
    several = run.pool.k > 1
    run.reformulate(form, solve, 0.0 if several else run.pool.gap, solutions=1)
    if several and all(proofs):
        run.proof.raise_bound(math.inf)
    return True


def _regression(run: Run, fit: SubsetFit) -> None:
    run.progress.method = "dropping"
    n, squares = fit._size, float(fit.response @ fit.response)
    run.proof.raise_bound(fit.floor)
    _select_stepwise(run, fit)
    noise = tolerances.DEPENDENT**2 * (squares + fit.floor)
    run.proof.set_ties(slack=noise + tolerances.TIE * (run.pool.best - fit.floor))

    diagonal = np.zeros(n)
    if math.comb(n, fit.k) > FEW_SUBSETS:
        diagonal = run.agree("diagonal", lambda: _regression_diagonal(run, fit))
    if diagonal.any() and n > max(len(fit.response), LARGEST_GRAM):
        _search_columns(run, fit.loss(), fit.k)
    elif diagonal.any():
        gram = _gram(run, fit.columns)
        gram[np.diag_indices(n)] += fit.damping**2 - diagonal
        # The last term covers the rounding in the Gram matrix.
        diagonal = diagonal - tolerances.EPS * fit.k * (len(fit.response) + 4)
        linear, constant = fit.columns @ fit.response, fit.floor + squares
        _search_perspective(
            run, lambda: PerspectiveRelaxation(gram, diagonal, fit.k, linear, constant)
        )
    else:
        # A factorisation is exact for columns that differ by rounding. That moves a residual by
        # the rounding times the coefficients, which are at most |y| / (least singular value).
        least = fit.damping.min()
        if n <= min(len(fit.response), LARGEST_SVD):
            least = max(least, linalg.svdvals(fit.columns)[-1])
        growth = min(fit.k**0.5 / max(least, tolerances.EPS), tolerances.COEFFICIENTS)
        margin = tolerances.ROUNDING * squares**0.5 * (1 + growth)
        box = run.problem.lower, run.problem.upper
        widest = max(WIDEST_FACTORISED, len(fit.response))
        run.search("dropping", lambda model: DroppingBounder(model, margin, widest), box)

    weights = FitOracle(fit).coefficients(run.pool.table()[0, 1:])
    if np.abs(weights).sum() > tolerances.COEFFICIENTS * squares**0.5:
        run.proof.withdraw()
        run.proof.raise_bound(min(fit.floor, np.nextafter(run.pool.cutoff, -np.inf)))
        run.proof.unproven_reason = (
            "the best columns are so nearly dependent that rounding decides the fit"
        )


def _select_stepwise(run: Run, fit: SubsetFit) -> None:
    """Offers the k columns that are best alone, and then those of forward selection."""

    def offer(chosen: list[int]) -> None:
        point = np.zeros(fit._size)
        point[chosen] = 1
        run.proof.offer(point)

    products = fit.columns @ fit.response
    sizes = _squares(fit) + 1e-12
    offer(np.argsort(-(products**2) / sizes)[: fit.k].tolist())

    chosen: list[int] = []
    factor = np.zeros((fit.k, fit._size))  # rows of the Gram matrix's Cholesky factor
    for i in range(fit.k):
        run.check()
        gains = products**2 / sizes
        gains[chosen] = -1
        j = int(gains.argmax())
        chosen.append(j)
        pivot = sizes[j] ** 0.5
        factor[i] = (fit.columns @ fit.columns[j] - factor[:i, j] @ factor[:i]) / pivot
        products = products - factor[i] * products[j] / pivot
        sizes = np.maximum(sizes - factor[i] ** 2, 1e-12)
    offer(chosen)


def _squares(fit: SubsetFit) -> Floats:
    return np.einsum("ij,ij->i", fit.columns, fit.columns) + fit.damping**2


def _gram(run: Run, columns: Floats) -> Floats:
    """The products of the columns, a block at a time so that limits are noticed."""
    gram = np.empty((len(columns), len(columns)))
    for first in range(0, len(columns), GRAM_BLOCK):
        run.check()
        last = first + GRAM_BLOCK
        gram[first:last, :last] = columns[first:last] @ columns[:last].T
        gram[:first, first:last] = gram[first:last, :first].T
    return gram


def _regression_diagonal(run: Run, fit: SubsetFit) -> Floats:
    """The diagonal for the perspective bound, or zeros where dropping columns does better."""
    n, rank = fit.columns.shape
    diagonal = fit.damping**2
    if rank == n:
        diagonal = diagonal + positive_diagonal(_gram(run, fit.columns), np.ones(n), run.check)
    share = diagonal / (_squares(fit) + tolerances.EPS)
    # The Gram matrix loses a residual that is tiny beside y.
    resolved = run.pool.best > 1e-7 * (fit.response @ fit.response)
    strong = np.median(share) >= (STRONG_DIAGONAL if rank == n else STRONG_DIAGONAL / 20)
    # Among so many columns, dropping would try every subset.
    strong |= fit.k > 2 and n > max(rank, WIDEST_FACTORISED)
    return diagonal if strong and resolved and diagonal.min() > 1e-8 else np.zeros(n)


def _portfolio(run: Run, assets: PortfolioVariance) -> None:
    run.progress.method = "perspective"
    n, covariance = assets._size, assets.covariance
    deviation = np.sqrt(covariance.diagonal())
    run.proof.raise_bound(0.0)
    # One asset that meets the target is a portfolio, and without one there is none.
    run.proof.offer(np.arange(n) == np.argmin(np.where(assets.excess >= 0, deviation, np.inf)))
    run.check()
    bound, weights = assets.relaxation(covariance, np.zeros(n)).minimize(run.check)
    run.proof.raise_bound(bound)
    if weights is None:
        return
    risks = deviation * weights
    run.proof.set_ties(slack=tolerances.MIXED_FLOOR * risks.sum() ** 2)

    def split() -> Floats:
        if np.count_nonzero(weights) <= assets.k:
            return np.zeros(n)
        # The weights favour large diagonal entries for the assets that are likely to be held.
        return positive_diagonal(covariance, risks / risks.max() + 0.01, run.check)

    diagonal = run.agree("diagonal", split)
    rest = covariance - np.diag(diagonal)
    _search_perspective(run, lambda: assets.relaxation(rest, diagonal))


def _search_columns(run: Run, loss: Loss, k: int) -> None:
    run.progress.method = "perspective"
    screen = Screen(loss, run.check)
    _search_perspective(run, lambda: DescentRelaxation(screen, k, WORKING_SET))


def _search_perspective(run: Run, relaxation: Callable[[], Relaxation]) -> None:
    run.progress.method = "perspective"
    box = run.problem.lower, run.problem.upper
    # A node holds three doubles for each variable.
    frontier = min(FRONTIER, FRONTIER_BYTES // (24 * run.problem.n + 8))
    run.search(
        "perspective",
        lambda model: PerspectiveBounder(model, relaxation(), run.check, frontier),
        box,
    )
