"""Standard test functions on a grid, and small simulations. The seed moves each optimum."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

Function = Callable[[np.ndarray], float]
Generator = np.random.Generator


class Case(NamedTuple):
    """``n`` integers from 0 to ``top``; ``make`` draws the function."""

    n: int
    top: int
    make: Callable[[Generator, int, int], Function]


def shifted(f: Function, n: int, top: int, step: float, *, rotated: bool = False) -> Case:
    """``f`` on a grid, with its origin off the lattice, the centre and the corners."""

    def make(rng: Generator, n: int, top: int) -> Function:
        origin = top * (0.5 + rng.choice([-1, 1], n) * rng.uniform(0.1, 0.4, n))
        if rotated:
            turn = step * np.linalg.qr(rng.normal(size=(n, n)))[0]
            return lambda x: f(turn @ (x - origin))
        return lambda x: f(step * (x - origin))

    return Case(n, top, make)


def mirrored(f: Function, n: int, top: int, low: float, high: float) -> Case:
    """``f`` on its usual box, for an optimum that is off the centre. Axes flip at random."""

    def make(rng: Generator, n: int, top: int) -> Function:
        flip, offset = rng.random(n) < 0.5, rng.random(n)
        return lambda x: f(low + (high - low) * (np.where(flip, top - x, x) + offset) / (top + 1))

    return Case(n, top, make)


def ellipsoid(z: np.ndarray) -> float:
    return float(np.logspace(0, 3, len(z)) @ z**2)


def rosenbrock(z: np.ndarray) -> float:
    z = z + 1
    return float((100 * (z[1:] - z[:-1] ** 2) ** 2 + (1 - z[:-1]) ** 2).sum())


def rastrigin(z: np.ndarray) -> float:
    return float((z**2 + 10 - 10 * np.cos(2 * np.pi * z)).sum())


def ackley(z: np.ndarray) -> float:
    funnel, ripple = np.sqrt(z @ z / len(z)), np.cos(2 * np.pi * z).mean()
    return float(20 + np.e - 20 * np.exp(-0.2 * funnel) - np.exp(ripple))


def griewank(z: np.ndarray) -> float:
    return float(1 + z @ z / 4000 - np.cos(z / np.sqrt(np.arange(1, len(z) + 1))).prod())


def levy(z: np.ndarray) -> float:
    w = 1 + z / 4
    inner = ((w[:-1] - 1) ** 2 * (1 + 10 * np.sin(np.pi * w[:-1] + 1) ** 2)).sum()
    last = (w[-1] - 1) ** 2 * (1 + np.sin(2 * np.pi * w[-1]) ** 2)
    return float(np.sin(np.pi * w[0]) ** 2 + inner + last)


def zakharov(z: np.ndarray) -> float:
    weighted = 0.5 * np.arange(1, len(z) + 1) @ z
    return float(z @ z + weighted**2 + weighted**4)


def largest(z: np.ndarray) -> float:
    return float(np.abs(z).max())


def schwefel(z: np.ndarray) -> float:
    return float((418.9829 - z * np.sin(np.sqrt(np.abs(z)))).sum())


def styblinski_tang(z: np.ndarray) -> float:
    return float((z**4 - 16 * z**2 + 5 * z).sum() / 2)


def michalewicz(z: np.ndarray) -> float:
    return float(-np.sin(z) @ np.sin(np.arange(1, len(z) + 1) * z**2 / np.pi) ** 20)


def shekel(rng: Generator, n: int, top: int) -> Function:
    wells, widths = rng.uniform(0, 10, (10, n)), rng.uniform(0.1, 0.7, 10)
    return lambda x: float(-(1 / (((10 * x / top - wells) ** 2).sum(axis=1) + widths)).sum())


def autocorrelation(rng: Generator, n: int, top: int) -> Function:
    """The energy of a binary sequence (LABS)."""
    signs = rng.choice([-1.0, 1.0], n)

    def energy(x: np.ndarray) -> float:
        s = signs * (2 * x - 1)
        return float((np.correlate(s, s, "full")[n:] ** 2).sum())

    return energy


def nk_landscape(rng: Generator, n: int, top: int) -> Function:
    """Each bit has a random table over itself and three others."""
    tables, own = rng.random((n, 16)), np.arange(n)
    links = np.array([[j, *rng.choice(np.delete(own, j), 3, replace=False)] for j in own])
    return lambda x: float(tables[own, (x[links] @ [1, 2, 4, 8]).astype(int)].sum())


def inventory(rng: Generator, n: int, top: int) -> Function:
    """Reorder points and lot sizes of items that share the cost of a delivery, over 60 days."""
    items = n // 2
    demand = rng.poisson(rng.uniform(3, 12, items), (60, items)).tolist()
    holding = rng.uniform(0.3, 1.5, items).tolist()

    def cost(x: np.ndarray) -> float:
        points, lots = x[:items].tolist(), x[items:].tolist()
        stock, total = [20.0] * items, 0.0
        for day in demand:
            delivery = 0
            for i in range(items):
                stock[i] -= day[i]
                total += stock[i] * (holding[i] if stock[i] > 0 else -9)
                if stock[i] <= points[i]:
                    stock[i], total, delivery = points[i] + lots[i], total + 15, 60
            total += delivery
        return total / len(demand)

    return cost


def flow_line(rng: Generator, n: int, top: int) -> Function:
    """The time for 40 jobs to pass machines that block one another, plus the cost of buffers."""
    times = rng.exponential(rng.uniform(0.6, 1.4, n + 1), (40, n + 1)).tolist()
    price = rng.uniform(0.1, 0.5, n)

    def cost(x: np.ndarray) -> float:
        room, left = [*x.astype(int).tolist(), len(times)], [[0.0] * (n + 2)]
        for job, work in enumerate(times):
            clock, row = 0.0, []
            for i, before in enumerate(left[-1][: n + 1]):
                clock = (clock if clock > before else before) + work[i]
                if job > room[i] and left[job - room[i]][i + 1] > clock:
                    clock = left[job - room[i]][i + 1]
                row.append(clock)
            left.append(row)
        return float(left[-1][-1] + price @ x)

    return cost


def shifts(rng: Generator, n: int, top: int) -> Function:
    """Wages and backlog over 20 days, with x[h] people starting eight hours of work at hour h."""
    hours = np.arange(n)
    rate = 120 + 80 * np.sin(2 * np.pi * (hours / n + rng.random())) + rng.uniform(-30, 30, n)
    arrivals, wage = rng.poisson(rate, (20, n)), rng.uniform(7, 10, n)
    on_duty = 3.0 * ((hours[:, None] - hours) % n < 8)

    def cost(x: np.ndarray) -> float:
        net = np.cumsum(arrivals - on_duty @ x, axis=1)
        backlog = net - np.minimum.accumulate(np.minimum(net, 0), axis=1)
        return float(wage @ x + (backlog.sum() + 5 * backlog[:, -1].sum()) / 20)

    return cost


CASES = {
    "Shekel": Case(5, 100, shekel),
    "Rastrigin, rotated": shifted(rastrigin, 5, 100, 0.1, rotated=True),
    "Zakharov": shifted(zakharov, 8, 60, 0.25),
    "inventory": Case(8, 60, inventory),
    "flow line": Case(8, 12, flow_line),
    "ellipsoid, rotated": shifted(ellipsoid, 10, 100, 0.1, rotated=True),
    "Rosenbrock": shifted(rosenbrock, 10, 80, 0.05),
    "Griewank": shifted(griewank, 10, 1200, 1.0),
    "Schwefel": mirrored(schwefel, 10, 1000, -500, 500),
    "Michalewicz": mirrored(michalewicz, 10, 100, 0, np.pi),
    "largest entry, rotated": shifted(largest, 12, 100, 1.0, rotated=True),
    "Levy": shifted(levy, 15, 40, 0.5),
    "Rastrigin": shifted(rastrigin, 20, 100, 0.1),
    "shifts": Case(24, 20, shifts),
    "LABS": Case(25, 1, autocorrelation),
    "Ackley": shifted(ackley, 30, 200, 0.3),
    "NK landscape": Case(30, 1, nk_landscape),
    "Styblinski-Tang": mirrored(styblinski_tang, 50, 40, -5, 5),
}
