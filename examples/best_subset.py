"""Finds the 4 of 40 correlated features that explain a response best."""

import numpy as np

from subgrad.applications import best_subset

rng = np.random.default_rng(0)
X = rng.normal(size=(100, 40)) + rng.normal(size=(100, 1))
y = X[:, [3, 11, 20, 37]] @ [2, -1.5, 1, 1] + 5 + rng.normal(size=100)

# Centring fits an intercept without spending a feature on it.
result = best_subset(X - X.mean(axis=0), y - y.mean(), k=4, solutions=3)

print(result.message)
for weights, squares in result.solutions:
    print(f"features {np.flatnonzero(weights)}: residual sum of squares {squares:.1f}")
print(f"intercept {y.mean() - X.mean(axis=0) @ result.x:.2f}")
