"""What a `Solver` gains over fresh calls, as a Markdown table: ``python benchmarks/reuse.py``."""

from time import process_time

import numpy as np
from scipy.optimize import LinearConstraint

import subgrad
from subgrad.bench.families import closest_l2

ROUNDS = 20


def targets(n):
    """Noisy lattice points, as a receiver sees them."""
    rng, A = np.random.default_rng(0), closest_l2(n, 0).fun.A
    solver = subgrad.Solver(subgrad.Norm(A, np.zeros(n)), threads=1)
    for _ in range(ROUNDS):
        b = A @ rng.integers(-9, 10, n) + 0.3 * rng.normal(size=n)
        yield solver, solver.set_target, (b,), subgrad.Norm(A, b), {}


def linear_terms(n):
    """A slowly moving reference, as in model-predictive control."""
    rng, A = np.random.default_rng(0), closest_l2(n, 0).fun.A
    Q, centre = A.T @ A, rng.integers(-9, 10, n).astype(float)
    solver = subgrad.Solver(subgrad.Quadratic(Q), threads=1)
    for _ in range(ROUNDS):
        centre += 0.01 * rng.normal(size=n)
        yield solver, solver.set_linear, (-Q @ centre,), subgrad.Quadratic(Q, -Q @ centre), {}


def rows(n):
    """Rows that arrive one by one, and now and then cut off the optimum."""
    rng, norm, added = np.random.default_rng(0), closest_l2(n, 0).fun, []
    solver = subgrad.Solver(norm, threads=1)
    for _ in range(ROUNDS):
        added.append(LinearConstraint(rng.normal(size=n), ub=2.5 * n))
        yield solver, solver.add_constraints, (added[-1],), norm, {"constraints": added}


def planes(n):
    """The master problem of a decomposition, which gains a plane in each round."""
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(2 * n + ROUNDS, n)), rng.normal(size=2 * n + ROUNDS)
    solver = subgrad.Solver(subgrad.MaxAffine(A[: 2 * n], b[: 2 * n]), bounds=(0, 1), threads=1)
    for m in range(2 * n + 1, len(b) + 1):
        change, fresh = (A[m - 1 : m], b[m - 1 : m]), subgrad.MaxAffine(A[:m], b[:m])
        yield solver, solver.add_planes, change, fresh, {"bounds": (0, 1)}


def measure(steps):
    """Milliseconds of CPU a round: by fresh calls, and by the solver."""
    fresh = kept = 0.0
    for solver, change, values, objective, arguments in steps:
        start = process_time()
        first = subgrad.minimize(objective, threads=1, **arguments)
        middle = process_time()
        change(*values)
        second = solver.solve()
        fresh, kept = fresh + middle - start, kept + process_time() - middle
        assert first.success and second.success and np.isclose(first.fun, second.fun, rtol=1e-9)
    return 1e3 * fresh / ROUNDS, 1e3 * kept / ROUNDS


CASES = (targets, 10), (targets, 60), (targets, 200), (linear_terms, 60), (rows, 36), (planes, 16)

if __name__ == "__main__":
    print("| Change | n | Fresh call (ms) | `Solver` (ms) | Gain |\n|---|---|---|---|---|")
    for stream, n in CASES:
        fresh, kept = measure(stream(n))
        name = stream.__name__.replace("_", " ")
        print(f"| {name} | {n} | {fresh:.2f} | {kept:.2f} | {fresh / kept:.1f}x |", flush=True)
