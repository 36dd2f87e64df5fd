"""Fixes GNSS carrier-phase ambiguities, and accepts the fix only if it passes the ratio test."""

import numpy as np

import subgrad

THRESHOLD = 3.0


def fix_ambiguities(estimate, covariance):
    """The two integer vectors z with the least (z - estimate)' inv(covariance) (z - estimate)."""
    # Ambiguities reach 1e9 cycles; taking the whole part off first keeps the fraction's digits.
    whole = np.round(estimate).astype(np.int64)
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    result = subgrad.closest_vector(whiten, whiten @ (estimate - whole), solutions=2)
    if not result.success:
        raise RuntimeError(result.message)
    return [(whole + z, distance**2) for z, distance in result.solutions]


# One epoch of 12 double differences. The code ranges leave the position uncertain by many
# cycles, so the estimates are strongly correlated and rounding each alone fails.
rng = np.random.default_rng(0)
geometry = rng.normal(size=(12, 3))
covariance = 4 * geometry @ geometry.T + 0.001 * (np.eye(12) + 1)
truth = rng.integers(-(10**7), 10**7, 12)
estimate = truth + np.linalg.cholesky(covariance) @ rng.normal(size=12)

(fixed, best), (_, second) = fix_ambiguities(estimate, covariance)

print(f"ratio {second / best:.1f}: {'fixed' if second >= THRESHOLD * best else 'left floating'}")
print(f"wrong by rounding: {np.sum(np.round(estimate) != truth)} of 12")
print(f"wrong by integer least squares: {np.sum(fixed != truth)} of 12")
