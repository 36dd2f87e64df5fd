"""The sparse simplex against HiGHS, from scratch and after each kind of change."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from subgrad._lp.program import LinearProgram
from subgrad._lp.rows import Rows
from subgrad._lp.sparse_simplex import Outcome

INF = np.inf


def program(rng, kind, n):
    """Costs, rows and a box around a point that is feasible."""
    m = int(rng.integers(n // 3 + 1, 2 * n + 2))
    whole = kind in ("degenerate", "dependent")
    A = rng.integers(-2, 3, (m, n)) * 1.0 if whole else rng.normal(size=(m, n))
    A *= rng.random((m, n)) < rng.choice([3, 6]) / n
    if kind == "dependent":
        A[m // 2 :] = A[: m - m // 2] + np.roll(A[: m - m // 2], 1, axis=0)
    x = rng.integers(0, 2, n) * 1.0
    cost = rng.integers(-1, 3, n) * (rng.random(n) < 0.4) * 1.0 if whole else rng.normal(size=n)
    room = rng.choice([0, 0, 1, INF], (2, m)) if whole else rng.choice([0, 0.5, 2, INF], (2, m))
    reach = rng.choice([0, 1, 3, INF] if kind == "open" else [0, 1, 1, 3], (2, n))
    lower, upper = A @ x - room[0], A @ x + room[1]
    if kind == "tight":
        lower, upper = np.array([lower, upper]) + (rng.random(m) < 2 / m) * rng.normal(size=m)
    box = np.array([x - reach[0], x + reach[1]])
    if kind == "scaled":
        down, across = 2.0 ** rng.integers(-7, 8, m), 2.0 ** rng.integers(-7, 8, n)
        A, lower, upper = A * np.outer(down, across), lower * down, upper * down
        cost, box = cost * across, box / across
    return cost, Rows.of(sparse.csr_array(A), lower, upper), box


def assert_agrees(simplex, cost, rows, box):
    bound, outcome = simplex.minimize(*box.copy()), simplex.outcome
    A = LinearConstraint(rows.matrix(len(cost)), rows.lower, rows.upper)
    peer = milp(cost, constraints=A, bounds=Bounds(*box), options={"presolve": False})
    if peer.status == 4:  # Some versions cannot tell without their presolve.
        peer = milp(cost, constraints=A, bounds=Bounds(*box))
    assert outcome == {0: Outcome.SOLVED, 2: Outcome.EMPTY, 3: Outcome.UNBOUNDED}[peer.status]
    if outcome == Outcome.SOLVED:
        assert cost @ simplex.point == pytest.approx(peer.fun, rel=1e-7, abs=1e-7)
        assert np.min(A.residual(simplex.point)) > -1e-7
        assert bound == pytest.approx(peer.fun, rel=1e-7, abs=1e-7)
    else:
        assert bound == (INF if outcome == Outcome.EMPTY else -INF)
    return outcome


@pytest.mark.parametrize("kind", ["plain", "degenerate", "dependent", "scaled", "open", "tight"])
def test_it_agrees_with_highs(kind):
    outcomes = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        cost, rows, box = program(rng, kind, 300 if seed == 0 else int(rng.integers(1, 50)))
        simplex = LinearProgram(cost, rows)
        outcomes.append(assert_agrees(simplex, cost, rows, box))
        for _ in range(2 if outcomes[-1] == Outcome.SOLVED else 0):
            j, branched = rng.integers(len(cost)), box.copy()
            branched[seed % 2, j] = np.clip(simplex.point[j] + rng.normal(), *box[:, j])
            assert_agrees(simplex, cost, rows, branched)
            cut = rng.normal(size=(2, len(cost))) * (rng.random((2, len(cost))) < 0.3)
            side = cut @ simplex.point - 0.1
            simplex.extend(new := Rows.of(sparse.csr_array(cut), np.full(2, -INF), side))
            rows = rows.joined(new)
            assert_agrees(simplex, cost, rows, box)
            kept = (np.arange(simplex.m) < simplex.base) | (rng.random(simplex.m) < 0.5)
            simplex.shrink(kept)
            assert_agrees(simplex, cost, rows := rows.select(kept), box)
    expected = {"open": Outcome.UNBOUNDED, "tight": Outcome.EMPTY}.get(kind, Outcome.SOLVED)
    assert outcomes.count(expected) >= 3


def test_a_cutoff_ends_the_solve_with_a_bound_beyond_it():
    cost, rows, box = program(np.random.default_rng(1), "plain", 80)
    whole, simplex = LinearProgram(cost, rows), LinearProgram(cost, rows)
    cutoff = whole.minimize(*box.copy()) - 3
    assert simplex.minimize(*box.copy(), cutoff) >= cutoff
    assert simplex.outcome == Outcome.CUT_OFF and simplex.pivots < whole.pivots
