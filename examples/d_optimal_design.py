"""Where to make 9 runs on a 3 x 3 x 3 grid, to fit three main effects and their squares."""

import itertools

import numpy as np
from scipy.optimize import LinearConstraint

import subgrad

RUNS = 9

settings = np.array(list(itertools.product([-1, 0, 1], repeat=3)))
terms = np.column_stack([np.ones(len(settings)), settings, settings**2])


def log_information(runs):
    values, vectors = np.linalg.eigh((terms.T * runs) @ terms)
    if values[0] < 1e-9:  # these runs cannot tell the effects apart
        return -np.inf, np.zeros(len(runs))
    return np.log(values).sum(), (terms @ vectors) ** 2 @ (1 / values)


even = np.full(len(settings), RUNS / len(settings))
budget = LinearConstraint(np.ones(len(settings)), RUNS, RUNS)
result = subgrad.maximize(
    log_information, even, jac=True, bounds=(0, RUNS), constraints=budget, gap=1e-9
)

print(result.message)
for setting, runs in zip(settings[result.x > 0], result.x[result.x > 0], strict=True):
    print(f"{runs} run at {setting}")
print(f"determinant {np.exp(result.fun):.0f}")
