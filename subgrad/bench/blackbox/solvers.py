"""Each solver with its default settings, from the centre of the box."""

import importlib
import warnings
from contextlib import suppress
from time import process_time

import numpy as np
from scipy.optimize import Bounds, differential_evolution

import subgrad
from subgrad.bench.blackbox.cases import CASES, Case, Function


class Spent(Exception):
    """A solver asked for more calls than it was given."""


def ours(f: Function, case: Case, calls: int, seed: int) -> None:
    start = np.full(case.n, case.top // 2)
    subgrad.minimize(f, start, bounds=(0, case.top), method="blackbox", maxfev=calls, seed=seed)


def evolution(f: Function, case: Case, calls: int, seed: int) -> None:
    bounds, start = Bounds(np.zeros(case.n), case.top), np.full(case.n, case.top // 2)
    differential_evolution(
        f, bounds, x0=start, integrality=[True] * case.n, maxiter=calls, tol=0, seed=seed
    )


def nevergrad(f: Function, case: Case, calls: int, seed: int) -> None:
    ng = importlib.import_module("nevergrad")
    space = ng.p.Array(shape=(case.n,), lower=0, upper=case.top).set_integer_casting()
    if case.top == 1:
        space = ng.p.TransitionChoice([0, 1], repetitions=case.n)
    space.random_state = np.random.RandomState(seed)
    ng.optimizers.NGOpt(space, budget=calls).minimize(f)


SOLVERS = {"subgrad": ours, "evolution": evolution, "nevergrad": nevergrad}


def measure(solver: str, name: str, calls_each: int, seed: int) -> tuple[float, float]:
    """The least value within ``calls_each * n`` calls, and the solver's own CPU seconds a call."""
    case = CASES[name]
    f, calls = case.make(np.random.default_rng(seed), case.n, case.top), calls_each * case.n
    least, made, inside = np.inf, 0, 0.0

    def counted(x: np.ndarray) -> float:
        nonlocal least, made, inside
        if made == calls:
            raise Spent
        begun = process_time()
        value = f(np.asarray(x, dtype=float))
        least, made, inside = min(least, value), made + 1, inside + process_time() - begun
        return value

    started = process_time()
    with suppress(Spent), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        SOLVERS[solver](counted, case, calls, seed)
    return least, (process_time() - started - inside) / made
