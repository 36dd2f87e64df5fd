"""Hybrid model-predictive control in a closed loop, as a Markdown table.

``python benchmarks/control.py [--steps 1000] [--horizons 5 10 20 40] [--plants ...]``. DAQP is
timed too if it is installed. All solvers get the same problems, one thread and a gap of 1e-6, and
are charged processor time, set-up included.
"""

import argparse
from dataclasses import dataclass
from importlib.util import find_spec
from time import process_time

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import Bounds, LinearConstraint
from threadpoolctl import threadpool_limits

import subgrad


@dataclass
class Plant:
    """x' = Ax + Bv, for inputs v within ``lower`` and ``upper`` and with ``rules @ v <= sides``."""

    A: np.ndarray
    B: np.ndarray
    lower: list
    upper: list
    integer: list
    rules: np.ndarray
    sides: list
    #: Bounds on the size of the state; the weights of its squares, and of the inputs and theirs.
    reach: list
    state_weights: list
    input_weights: list
    prices: list
    #: The spread of the noise at each step, and of a push at every 25th.
    noise: float
    push: float


PLANTS = {
    # A mass with a thruster that is off, or pushes either way with at least 0.3.
    "thruster": Plant(
        np.array([[1, 0.3], [0, 1]]), np.array([[0.045, 0, 0], [0.3, 0, 0]]),
        [-1, 0, 0], [1, 1, 1], [0, 1, 1], np.array([[1, -1, 0.3], [-1, 0.3, -1], [0, 1, 1]]),
        [0, 0, 1], [20, 3], [2, 0.4], [0.2, 0, 0], [0, 0.05, 0.05], 0.01, 0.5,
    ),
    # Two tanks in a row, filled by a valve and by a pump that is on or off; levels are deviations.
    "tanks": Plant(
        np.array([[0.9, 0], [0.1, 0.92]]), np.array([[0.1, 0.25], [0, 0]]),
        [-1, 0], [1, 1], [0, 1], np.zeros((0, 2)), [], [5, 5], [0.5, 4], [0.3, 0.02], [0, 0.02],
        0.02, 0.7,
    ),
}  # fmt: skip


class Model:
    """The inputs and the state after each step are variables. The first rows take the state."""

    def __init__(self, plant, horizon):
        (states, inputs), self.plant = plant.B.shape, plant
        self.width = width = inputs + states
        stages, before = np.eye(horizon), np.eye(horizon, k=-1)
        motion = np.kron(stages, np.hstack([-plant.B, np.eye(states)]))
        motion -= np.kron(before, np.hstack([0 * plant.B, plant.A]))
        rules = np.kron(stages, np.pad(plant.rules, [(0, 0), (0, states)]))
        self.A, self.equations = np.vstack([motion, rules]), len(motion)
        self.lb = np.append(np.zeros(len(motion)), np.full(len(rules), -np.inf))
        self.ub = np.append(np.zeros(len(motion)), plant.sides * horizon)
        self.Q = block_diag(*[np.diag(plant.input_weights + plant.state_weights)] * horizon)
        self.c = np.array((plant.prices + [0] * states) * horizon, float)
        self.lower = np.array((plant.lower + [-r for r in plant.reach]) * horizon, float)
        self.upper = np.array((plant.upper + plant.reach) * horizon, float)
        self.integer = np.array((plant.integer + [0] * states) * horizon)
        self.inputs, self.n = inputs, width * horizon

    def sides(self, state):
        lb, ub = self.lb.copy(), self.ub.copy()
        lb[: len(state)] = ub[: len(state)] = self.plant.A @ state
        return lb, ub

    def arguments(self):
        box = Bounds(self.lower, self.upper)
        return {
            "fun": subgrad.Quadratic(self.Q, self.c),
            "bounds": box,
            "integrality": self.integer,
        }

    def shifted(self, plan):
        return np.append(plan[self.width :], np.zeros(self.width))


def fresh(model, method="auto"):
    arguments = model.arguments()

    def step(state):
        rows = LinearConstraint(model.A, *model.sides(state))
        result = subgrad.minimize(**arguments, constraints=rows, method=method, threads=1)
        assert result.success, result.message
        return result.x

    return step


def reused(model):
    solver, plan = subgrad.Solver(**model.arguments(), threads=1), None
    rows = solver.add_constraints(LinearConstraint(model.A, model.lb, model.ub))

    def step(state):
        nonlocal plan
        solver.set_sides(rows, *model.sides(state))
        result = solver.solve(x0=None if plan is None else model.shifted(plan))
        assert result.success, result.message
        plan = result.x
        return plan

    return step


def by_daqp(model):
    """One workspace for the loop. The binaries get a little curvature, which changes no value."""
    import daqp

    bend = 1e-3 * model.integer * (model.Q.diagonal() == 0)
    sense = np.zeros(model.n + len(model.A), np.intc)
    sense[: model.n], sense[model.n : model.n + model.equations] = 16 * model.integer, 5

    def sides(state):
        lb, ub = model.sides(state)
        return {
            "bupper": np.append(model.upper, ub),
            "blower": np.append(model.lower, lb.clip(-1e30)),
        }

    peer = daqp.Model()
    start = sides(np.zeros(len(model.plant.A)))
    peer.setup(model.Q + np.diag(bend), model.c - bend / 2, model.A, sense=sense, **start)
    peer.settings = {"rel_subopt": 1e-6, "iter_limit": 10**8}

    def step(state):
        peer.update(**sides(state))
        x, _, flag, _ = peer.solve()
        assert flag == 1, flag
        return x

    return step


def measure(model, controllers, steps):
    """Milliseconds a step for each controller. The first one steers, and the others must agree."""
    rng, plant = np.random.default_rng(0), model.plant
    seconds, solvers, state = {}, {}, np.zeros(len(plant.A))
    for name, controller in controllers.items():
        start = process_time()
        solvers[name] = controller(model)
        seconds[name] = process_time() - start
    for k in range(steps):
        state = state + rng.normal(size=len(state)) * (plant.noise if k % 25 else plant.push)
        plans = []
        for name, step in solvers.items():
            start = process_time()
            plans.append(step(state))
            seconds[name] += process_time() - start
        values = [x @ model.Q @ x / 2 + model.c @ x for x in plans]
        assert np.allclose(values, values[0], rtol=1e-4, atol=1e-5), (k, values)
        state = plant.A @ state + plant.B @ plans[0][: model.inputs]
    return {name: 1e3 * total / steps for name, total in seconds.items()}


CONTROLLERS = {
    "Solver": reused,
    "fresh": fresh,
    "tree": lambda model: fresh(model, "tree"),
    "DAQP": by_daqp,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=1000)
    parser.add_argument("--horizons", type=int, nargs="+", default=[5, 10, 20, 40])
    parser.add_argument("--plants", nargs="+", choices=PLANTS, default=list(PLANTS))
    parser.add_argument("--solvers", nargs="+", choices=CONTROLLERS, default=list(CONTROLLERS))
    args = parser.parse_args()
    names = [name for name in args.solvers if name != "DAQP" or find_spec("daqp")]
    print(f"| Plant | Horizon | n | {' | '.join(names)} |\n{'|---' * (3 + len(names))}|")
    for plant in args.plants:
        for horizon in args.horizons:
            model = Model(PLANTS[plant], horizon)
            with threadpool_limits(1):
                times = measure(model, {name: CONTROLLERS[name] for name in names}, args.steps)
            cells = " | ".join(f"{time:.3g}" for time in times.values())
            print(f"| {plant} | {horizon} | {model.n} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
