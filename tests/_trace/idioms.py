"""Functions of four integers from 1 to 6, as people write them. `CONVEX` must be known to be so."""

import collections
import copy
import dataclasses
import functools
import itertools
import math
import operator
import statistics
import types

import numpy as np
import pandas as pd
from numpy import exp, sqrt
from scipy import fft, linalg, optimize, sparse, special, stats
from scipy.spatial import distance

rng = np.random.default_rng(5)
A, b, c = rng.normal(size=(7, 4)), rng.normal(size=7), rng.uniform(1, 5, 4)
M, D, y = rng.normal(size=(4, 4)), rng.integers(0, 9, (7, 7)), rng.random(7) < 0.5
P, V, labels = M @ M.T, rng.normal(size=(4, 2)), rng.integers(0, 2, 7)
PRICES, COSTS = [0, 3.5, 6, 8, 9.5, 12, 20], {1: 4, 2: 7, 3: 9, 4: 15, 5: 16, 6: 30}
TABLE, FACTOR = pd.DataFrame(A, columns=list("abcd")).assign(y=b), linalg.cho_factor(P)
CSR, OLD, NORMAL = sparse.csr_array(A * (A > 0)), sparse.csr_matrix(A), stats.norm(3, 2)
Part = collections.namedtuple("Part", "cost weight")
PARTS = [Part(2, 1.5), Part(3, 0.5), Part(1, 4.0), Part(5, 2.0)]
SETTINGS = types.SimpleNamespace(rate=0.3, sizes=(1, 2, 4, 8))


@dataclasses.dataclass(slots=True)
class Plant:
    demand: np.ndarray
    rate = 2.0

    @property
    def total(self):
        return self.demand.sum()

    @staticmethod
    def square(v):
        return v * v

    def __call__(self, x):
        return self.rate * self.square(x.sum() - self.total) + self.square(x - self.demand).sum()


def stock(x):
    level, cost = 2.0, 0.0
    for order, demand in zip(x, c, strict=True):
        level += order - demand
        if level > 0:
            cost += 0.5 * level
        else:
            cost -= 3 * level
    return cost


def set_up(x):
    total = 0
    for i, amount in enumerate(x):
        if amount <= 2:
            continue
        total += 4 + c[i] * amount
    return total - 6 * sqrt(x).sum()


def tiers(x):
    if x[0] < 2:
        price = 5
    elif x[0] < 4 and not x[1] > 5:
        price = 4
    elif 2 < x[2] <= 4 or x[3] == 1:
        price = 3.5
    else:
        price = 3
    return price * x[0] - x[1] * x[2] / 3


def guarded(x):
    if np.any(x < 0) or not np.isfinite(x).all():
        raise ValueError("negative")
    assert len(x) == 4 and isinstance(x, np.ndarray) and x.dtype == float
    with np.errstate(divide="ignore"):
        return -np.log(x) @ c + x.sum()


def penalised(x):
    if x.sum() > 15:
        return 1e9
    return np.inf if x[0] == x[1] else -c @ x


def in_place(x):
    x -= 3
    view = x[1:]
    view *= 2
    grid = np.empty((2, 2))
    grid[:] = x.reshape(2, 2).T
    grid[0, 0] += 1
    return (grid**2).sum() + x[1]


def counted_loop(x):
    value = 1.0
    for _ in range(int(x[0])):
        value = 0.8 * value + x[1]
    return value - x[2] * x[3]


def masked(x):
    r = A @ x - b
    r[r < 0] = 0
    r[r > 3] *= 0.5
    return r.sum() + c[x > 2].sum() + len(x[x == 1]) + np.mean(x[x > 0] ** 2)


def loads(x):
    load = np.zeros(3)
    for job, machine in enumerate(x.astype(int) % 3):
        load[machine] += c[job]
    return load.max()


def scattered(x):
    totals = np.zeros(3)
    np.add.at(totals, [0, 1, 1, 2], x)
    counts = np.zeros(2, int)
    counts[0], counts[1] = int(x[0]), round(x[1])
    return totals @ totals + counts.prod()


def recursion(x, k=3):
    return x[0] if k == 0 else abs(x[k] - recursion(x, k - 1))


def with_imports(x):
    from math import pi

    import numpy

    def inner(v):
        nonlocal total
        total += v

    total = 0
    for v in numpy.cos(pi * x / 5):
        inner(v)
    return total


def design(x):
    sign, logarithm = np.linalg.slogdet(V.T @ (x[:, None] * V) - np.outer(V[0], V[0]))
    return np.inf if sign <= 0 else x.sum() / 3 - logarithm


def stable_sum(x):
    z = A @ x
    top = z.max()
    return top + np.log(np.exp(z - top).sum())


def classes(x):
    z = A[:, :2] @ x.reshape(2, 2) / 3
    z = z - z.max(axis=1, keepdims=True)
    p = np.exp(z) / np.exp(z).sum(axis=1, keepdims=True)
    return -np.log(p[np.arange(7), labels]).mean()


def sigmoid(z):
    return 1 / (1 + exp(-z))


def local_list(x):
    return [5, 3, 8, 1, 9, 2, 7][int(x[0])] * x[1] + {1: 2, 2: 0}.get(int(x[2]), 5)


CONVEX = {
    "dataclass": Plant(c),
    "stock": stock,
    "guarded": guarded,
    "in place": in_place,
    "design": design,
    "stable sum": stable_sum,
    "classes": classes,
    "risk": lambda x: sqrt(x @ P @ x) - 0.3 * c @ x,
    "weighted squares": lambda x: ((A @ x - b) * abs(b)) @ (A @ x - b) + np.logaddexp(x, 2).sum(),
    "lasso": lambda x: 0.5 * linalg.norm(A @ x - b) ** 2 + 2 * np.linalg.norm(x - 3, ord=1),
    "root mean square": lambda x: math.sqrt(np.mean((A.dot(x) - b) ** 2)),
    "pinball": lambda x: np.where((r := b - A @ x) >= 0, 0.9 * r, -0.1 * r).mean(),
    "one-sided squares": lambda x: np.sum(((r := A @ x - b) > 0) * r**2) + np.sum(-r[r < 0]),
    "sigmoid": lambda x: -np.log(np.where(y, p := sigmoid(A @ x / 4), 1 - p)).sum(),
    "two groups": lambda x: -np.log((p := sigmoid(A @ x / 4))[y]).sum() - np.log1p(-p[~y]).sum(),
    "odds": lambda x: -np.log((e := np.exp(A @ x / 4)) / (1 + e)).sum(),
    "stable softplus": lambda x: np.sum(np.maximum(z := A @ x, 0) + np.log1p(np.exp(-abs(z)))),
    "probit": lambda x: -np.log(stats.norm.cdf(A @ x / 9)).sum() - NORMAL.logpdf(x).sum(),
    "poisson": lambda x: np.sum((rate := np.exp(A @ x / 5)) - D[0] * np.log(rate)),
    "entropy": lambda x: np.sum(x * np.log(x / c)) + special.rel_entr(x, c).sum(),
    "divergence": lambda x: special.kl_div(c, x).sum() - special.entr(x / 9).sum(),
    "huber": lambda x: special.huber(1.3, A @ x - b).sum() + special.pseudo_huber(2, x - c).sum(),
    "log-gamma": lambda x: special.gammaln(x + 1).sum() - 1.2 * x.sum() + math.lgamma(x[0]),
    "lot sizes": lambda x: sum(
        p.cost * 9 / v + p.weight * v for p, v in zip(PARTS, x, strict=True)
    ),
    "makespan": lambda x: max(work / v for work, v in zip(c, x, strict=True)) + 0.1 * sum(x),
    "log of det": lambda x: x.sum() / 3 - np.log(np.linalg.det(V.T @ np.diag(x) @ V)),
    "cholesky": lambda x: x.sum() - 6 * np.log(np.diag(np.linalg.cholesky((V.T * x) @ V))).sum(),
    "A-optimal": lambda x: np.trace(linalg.inv(np.einsum("i,ij,ik->jk", x, V, V))) + x.sum() / 50,
    "sum of outer products": lambda x: (
        x.sum() / 3
        - np.linalg.slogdet(sum(w * np.outer(v, v) for w, v in zip(x, V, strict=True))).logabsdet
    ),
    "distances": lambda x: distance.cdist(x.reshape(2, 2), V).sum() + math.hypot(x[0] - 2, x[3]),
    "rows": lambda x: np.linalg.norm(x.reshape(2, 2) - 3.2, axis=1).max() + np.ptp(x * c),
    "table": lambda x: ((TABLE[list("abcd")] @ x - TABLE["y"]) ** 2).mean() + TABLE.a.values[0],
    "sparse": lambda x: (
        abs(CSR @ x - b).sum() + (OLD * x).max() + (b @ CSR) @ x + (x @ CSR.T).sum()
    ),
    "filters": lambda x: np.sum((np.convolve(x, [1, 2, 1], "same") - 9) ** 2) + np.trapezoid(x),
    "spectrum": lambda x: abs(np.fft.rfft(x) - [12, 1j, 2]).sum() + abs(fft.dct(x)[1:]).max(),
    "solves": lambda x: (x - c) @ linalg.cho_solve(FACTOR, x - c) + np.linalg.solve(P, x)[0],
    "interpolation": lambda x: np.interp(x, [0, 2, 3.5, 7], [4, 1, 1.5, 9]).sum(),
    "convex prices": lambda x: np.array([9, 5, 3, 2.5, 3, 5, 8])[x.astype(int)] @ c,
    "geometric mean": lambda x: x.sum() / 3 - (x[0] * x[1]) ** 0.4,
    "rounded": lambda x: (
        np.sum((np.round(x).astype(int) - c) ** 2) + (int(x[0]) - round(x[1])) ** 4
    ),
    "padded": lambda x: np.sum(np.diff(np.r_[0, x, 2], 2) ** 2) + abs(np.diff(np.pad(x, 1))).sum(),
    "namespace": lambda x: (
        math.fsum(s * math.exp(-SETTINGS.rate * v) for s, v in zip(SETTINGS.sizes, x, strict=True))
        + statistics.fmean(x)
    ),
    "polynomial fit": lambda x: np.abs(np.polyval(x, b / 2) - 5).max(),
    "softmax": lambda x: -special.log_softmax(A @ x / 3)[2] + np.logaddexp.reduce(x),
    "vectorize": lambda x: np.vectorize(lambda v, t: (v - t) ** 2)(x, c).sum(),
}

OTHERS = {
    "set-up": set_up,
    "tiers": tiers,
    "penalised": penalised,
    "counted loop": counted_loop,
    "masked": masked,
    "loads": loads,
    "scattered": scattered,
    "recursion": recursion,
    "imports": with_imports,
    "local list": local_list,
    "rosenbrock": optimize.rosen,
    "tour": lambda x: D[(i := x.astype(int)), np.roll(i, 1)].sum() + D[2, i[0]] + D[i[1]].max(),
    "assignment": lambda x: (P * D[np.ix_(i := x.astype(int), i)]).sum(),
    "lists": lambda x: sum(PRICES[int(v)] - COSTS[int(v)] / 2 for v in x) + PRICES[-int(x[0])],
    "boxes": lambda x: np.ceil(x / 4).sum() * 3 - math.floor(x[0] * x[1] / 7) - x @ c / 4,
    "remainders": lambda x: (x[0] * x[1]) % 5 - divmod(x[2] * 7, x[3])[1] + np.fmod(x[1] - 4, 3),
    "decimals": lambda x: np.round(0.1 * x @ c, 1) - np.floor(0.1 * x.sum() * 3),
    "truth values": lambda x: ((x[0] > 2) + (x[1] > 2)) * 3 + sum(float(v) > 3 for v in x) - x[2],
    "logic": lambda x: np.sum(~(x > 4) & (x != 2) | (x[::-1] == 3)) - any(v == 6 for v in x) * x[0],
    "filtered sum": lambda x: sum(c[i] - x[i] for i in range(4) if x[i] > 1 if x[i] != 4),
    "order": lambda x: np.sort(x * c) @ [3, -1, 0, 1] + np.median(x) + sorted(x)[1] + np.argmax(x),
    "quantile": lambda x: np.percentile(A @ x, 80) + np.average(x, weights=c) + np.std(x, ddof=1),
    "correlation": lambda x: np.sum(np.correlate(s := x - 3.5, s, "full")[4:] ** 2),
    "bins": lambda x: np.bincount(x.astype(int), minlength=7).max() + np.digitize(x, [2, 4.5]) @ c,
    "pieces": lambda x: (
        np.piecewise(x, [x < 2, x > 4], [lambda v: -v, np.sqrt, 0.5]).sum()
        + np.select([x > 5, x > 2], [1, x], 7).sum()
    ),
    "poles": lambda x: (
        np.exp(-1 / (x[0] - 1)) + np.arctan(x[1] / (3 - x[2])) + np.minimum(9 / (x[3] - 1), 4)
    ),
    "domain edge": lambda x: (
        np.sqrt(1 - (x[0] / 49 * 49 / 6) ** 2) + np.sqrt(0.6 - 0.1 * x[1] + 0.1) + x[2] / x[3]
    ),
    "angles": lambda x: (
        np.arctan2(x[0] - 3, x[1] - 3) + np.sinc(x[2] / 2.5 - 0.4) + np.cbrt(x[3] - 2)
    ),
    "counting": lambda x: (
        math.comb(8, int(x[0])) / math.factorial(int(x[1])) + special.comb(x[2] + 3, 2) / x[3]
    ),
    "bessel": lambda x: special.j0(x / 2).sum() + special.gamma(x[0] - 3.5) + special.digamma(x[1]),
    "spares": lambda x: stats.poisson.sf(x, c) @ [9, 8, 7, 6] + 0.3 * x.sum(),
    "reliability": lambda x: (
        -functools.reduce(operator.mul, (1 - 0.5**v for v in x)) + math.prod(x) / 1e3
    ),
    "pairs": lambda x: sum(1 / (1 + abs(u - v)) for u, v in itertools.combinations(x, 2)),
    "determinant": lambda x: np.linalg.det(x.reshape(2, 2)) + np.cross(x[:3], x[1:]) @ c[:3],
    "inverse": lambda x: np.linalg.solve(M + np.diag(x) * 3, c).sum() + np.cumprod(x / 3).sum(),
    "matrices": lambda x: (
        np.trace(np.linalg.matrix_power(X := x.reshape(2, 2) - 3, 3)) + np.kron(X, V).max()
    ),
    "tensors": lambda x: np.einsum("ij,...j,i", P, x, x[::-1]) + np.tensordot(np.outer(x, x), M),
    "stacks": lambda x: (
        np.vstack([x, c, x**2]).T.ravel()[::5].prod() / np.c_[x, c].sum() + np.tile(x, 2)[5]
    ),
    "phases": lambda x: abs(np.exp(1j * x) @ c) + (complex(x[0], x[1]) ** 2).real / 9,
    "along an axis": lambda x: np.apply_along_axis(np.prod, 1, np.subtract.outer(x, c)).min(),
    "huge jumps": lambda x: (
        np.where(x > 4, 1e20, [3, 1, 4, 1]).max() + (1e300 if x[0] < 2 else 1) + x @ c
    ),
    "places": lambda x: c[np.where(x > 3)[0]].sum() - len(np.flatnonzero(x - 2)) + x @ c / 9,
    "places of a matrix": lambda x: M[np.nonzero(np.outer(x, x) > 9)].sum() + x @ c / 9,
    "blocks": lambda x: (
        M[np.ix_(i := np.flatnonzero(x > 2), i)].sum() - P[np.ix_(x > 3, x < 5)].sum() + x @ c / 9
    ),
    "covariance": lambda x: np.cov(x, c)[0, 1] + np.cov(x) - np.corrcoef(np.r_[x, 0], b[:5])[0, 1],
    "fit": lambda x: (fit := np.linalg.lstsq(V, copy.copy(x)))[0][0] + fit[1][0],
    "own records": lambda x: sum(p.cost / p.weight for p in map(Part, x[:2], x[2:])) + x @ c,
    "closeness": lambda x: (
        np.isclose(x / 3, 1).sum() - np.isin(x, [2, 5]) @ c + np.sign(x - 4).sum()
    ),
}
