"""A risk score that can be added up by hand: -5 to 5 points for each of 10 yes/no questions."""

import numpy as np
from scipy.special import expit

import subgrad

POINT = 0.5  # the log odds that one point stands for

rng = np.random.default_rng(0)
answers = np.column_stack([rng.random((500, 10)) < 0.4, np.ones(500)])  # the last is the offset
outcome = np.where(rng.random(500) < expit(answers @ rng.uniform(-2, 2, 11)), 1, -1)
signed = POINT * outcome[:, None] * answers


def loss(points):
    return np.logaddexp(0, -signed @ points).sum()


result = subgrad.minimize(loss, bounds=[(-5, 5)] * 10 + [(-20, 20)])

print(result.message)
print(f"points {result.x[:-1]}, offset {result.x[-1]}")
print(f"loss {result.fun:.2f}, accuracy {np.mean(signed @ result.x > 0):.0%}")
