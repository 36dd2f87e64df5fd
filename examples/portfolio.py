"""The calmest portfolio of at most 5 of 60 assets that earns 8%, with 10% or more in each."""

import numpy as np

from subgrad.applications import sparse_portfolio

rng = np.random.default_rng(0)
exposure = rng.normal([0.12, 0, 0], 0.05, size=(60, 3))  # to the market and two other factors
covariance = exposure @ exposure.T + np.diag(rng.uniform(0.1, 0.3, 60) ** 2)
mean = 0.02 + 0.4 * exposure[:, 0] + rng.normal(0, 0.02, 60)

result = sparse_portfolio(mean, covariance, k=5, target_return=0.08, min_holding=0.1)

print(result.message)
for asset in np.flatnonzero(result.x):
    print(f"asset {asset:2}: {result.x[asset]:.1%}")
print(f"return {mean @ result.x:.1%}, standard deviation {result.fun**0.5:.1%}")
