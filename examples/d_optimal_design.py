"""Where to make 9 runs on a 3 x 3 x 3 grid, to fit three main effects and their squares."""

import itertools

import numpy as np
from scipy.optimize import LinearConstraint

import subgrad

RUNS = 9

settings = np.array(list(itertools.product([-1, 0, 1], repeat=3)))
terms = np.column_stack([np.ones(len(settings)), settings, settings**2])


def log_information(runs):
    sign, logarithm = np.linalg.slogdet((terms.T * runs) @ terms)
    return logarithm if sign > 0 else -np.inf  # some runs cannot tell the effects apart


even = np.full(len(settings), RUNS / len(settings))
budget = LinearConstraint(np.ones(len(settings)), RUNS, RUNS)
result = subgrad.maximize(log_information, even, bounds=(0, RUNS), constraints=budget, gap=1e-9)

print(result.message)
for setting, runs in zip(settings[result.x > 0], result.x[result.x > 0], strict=True):
    print(f"{runs} run at {setting}")
print(f"determinant {np.exp(result.fun):.0f}")
