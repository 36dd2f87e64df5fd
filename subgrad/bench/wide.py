"""Times sparse regression on synthetic data with far more features than samples."""

import numpy as np

from subgrad._base.arrays import Floats

SAMPLES, NONZEROS, CORRELATION, SIGNAL_TO_NOISE = 1000, 10, 0.1, 5


def synthetic(p: int, seed: int) -> tuple[Floats, Floats]:
    """Normal features that are all equally correlated, and a noisy sum of ten of them.

    Every column, and y, is centred and of unit length. X is built in place.
    """
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((SAMPLES, p))
    X += (CORRELATION / (1 - CORRELATION)) ** 0.5 * rng.standard_normal((SAMPLES, 1))
    signal = X[:, :: p // NONZEROS][:, :NONZEROS].sum(axis=1)
    y = signal + (signal.var() / SIGNAL_TO_NOISE) ** 0.5 * rng.standard_normal(SAMPLES)
    X -= X.mean(axis=0)
    X /= np.sqrt(np.einsum("ij,ij->j", X, X))
    y -= y.mean()
    return X, y / np.linalg.norm(y)
