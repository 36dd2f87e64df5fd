"""Subtour elimination by `lazy` and by solving again: ``python benchmarks/lazy_rows.py``."""

import runpy
from pathlib import Path
from time import process_time
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

import subgrad

EXAMPLE = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "travelling_salesman.py"))
SEEDS = 5


def in_rounds(fun, *, lazy, **arguments):
    """Stands in for `minimize`: it proves each relaxation before it asks for rows."""
    solver = subgrad.Solver(fun, **arguments)
    while rows := lazy((result := solver.solve()).x):
        solver.add_constraints(rows)
    return result


def measure(n, **options):
    """Seconds of CPU for a tour: with lazy rows, and in rounds."""
    seconds = np.zeros(2)
    for seed in range(SEEDS):
        cities, values = np.random.default_rng(seed).random((n, 2)), []
        for k, minimize in enumerate([subgrad.minimize, in_rounds]):
            with mock.patch.object(subgrad, "minimize", minimize):
                start = process_time()
                result, _ = EXAMPLE["shortest_tour"](cities, threads=1, **options)
                seconds[k] += process_time() - start
            values.append(result.fun if result.success else np.nan)
        assert np.isclose(*values)
    return seconds / SEEDS


if __name__ == "__main__":
    print("| Cities | `lazy` (s) | In rounds (s) |\n|---|---|---|")
    for n in 20, 40, 60:
        with threadpool_limits(1):
            print("| {} | {:.3f} | {:.3f} |".format(n, *measure(n)), flush=True)
