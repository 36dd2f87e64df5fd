"""Model-predictive control of a mass whose thruster is off, or pushes with at least 0.3.

One `Solver` serves the whole loop. At each step only the sides of two rows change, and the last
plan, shifted by a step, is the start.
"""

import numpy as np
from scipy.optimize import LinearConstraint

import subgrad

HORIZON, STEPS = 10, 60
motion, thrust = np.array([[1, 0.3], [0, 1]]), np.array([0.045, 0.3])

# A stage has the variables (force, forward, backward), then the position and speed after it.
stages, earlier = np.eye(HORIZON), np.eye(HORIZON, k=-1)
dynamics = np.kron(stages, np.column_stack([-thrust, np.zeros((2, 2)), np.eye(2)]))
dynamics -= np.kron(earlier, np.column_stack([np.zeros((2, 3)), motion]))
rules = np.kron(stages, [[1, -1, 0.3, 0, 0], [-1, 0.3, -1, 0, 0], [0, 1, 1, 0, 0]])
cost = subgrad.Quadratic(np.diag([0.2, 0, 0, 2, 0.4] * HORIZON), [0, 0.05, 0.05, 0, 0] * HORIZON)

solver = subgrad.Solver(
    cost,
    bounds=[(-1, 1), (0, 1), (0, 1), (-20, 20), (-3, 3)] * HORIZON,
    integrality=[0, 1, 1, 0, 0] * HORIZON,
    constraints=[
        LinearConstraint(dynamics[2:], 0, 0),
        LinearConstraint(rules, ub=[0, 0, 1] * HORIZON),
    ],
    threads=1,
    time_limit=1,
)
first_stage = solver.add_constraints(LinearConstraint(dynamics[:2], 0, 0))

rng, state, plan = np.random.default_rng(0), np.array([2.0, 0.0]), np.zeros(5 * HORIZON)
log = []
for _ in range(STEPS):
    solver.set_sides(first_stage, motion @ state, motion @ state)
    result = solver.solve(x0=np.append(plan[5:], np.zeros(5)))
    plan = result.x
    log.append((state, plan[0], result))
    state = motion @ state + thrust * plan[0] + 0.005 * rng.normal(size=2)

print("forces:", np.round([force for _, force, _ in log[:15]], 2) + 0.0)
print(f"final position {state[0]:.3f}; {1e3 * np.median([r.time for *_, r in log]):.2f} ms a step")
