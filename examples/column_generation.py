"""Clustering by column generation: split points into groups, at a price for each group.

A group costs that price, and the distances between all its pairs. The master is a linear program
over the groups found so far. Pricing is a binary quadratic, in which only the linear term changes,
and `cutoff` asks only for groups that would improve the master.
"""

import numpy as np
from scipy.optimize import LinearConstraint, linprog, milp
from scipy.spatial.distance import cdist

import subgrad

N, PRICE = 30, 3.0
points = np.random.default_rng(0).random((N, 2))
distances = cdist(points, points)


def cost(group):
    return PRICE + group @ distances @ group / 2


pricing = subgrad.Solver(subgrad.Quadratic(distances, constant=PRICE), bounds=(0, 1), threads=1)
groups, rounds = list(np.eye(N)), 0
while True:
    costs, members = [cost(group) for group in groups], np.transpose(groups)
    master = linprog(costs, A_ub=-members, b_ub=-np.ones(N))
    pricing.set_linear(master.ineqlin.marginals)
    found = pricing.solve(cutoff=-1e-6, solutions=10)
    if found.status == subgrad.Status.INFEASIBLE:
        break  # It is proved that no group has a negative reduced cost.
    groups += [group for group, _ in found.solutions]
    rounds += 1

chosen = milp(costs, integrality=np.ones(len(costs)), constraints=LinearConstraint(members, 1))
print(f"{len(groups)} of 2^{N} groups after {rounds} rounds")
print(f"no clustering costs less than {master.fun:.4f}; this one costs {chosen.fun:.4f}:")
for k in np.flatnonzero(chosen.x > 0.5):
    print(" ", np.flatnonzero(groups[k]))
