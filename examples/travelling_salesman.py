"""A shortest tour. The rows that forbid subtours are too many to list, so `lazy` supplies them."""

import numpy as np
from scipy.optimize import LinearConstraint
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import subgrad


def shortest_tour(cities, **options):
    """The result, and the pairs of cities that its tour joins."""
    n = len(cities)
    first, second = np.triu_indices(n, 1)  # a binary variable for each pair
    lengths = np.linalg.norm(cities[first] - cities[second], axis=1)
    meets = (first == np.arange(n)[:, None]) | (second == np.arange(n)[:, None])

    def forbid_subtours(x):
        tour = coo_array((x[x > 0], (first[x > 0], second[x > 0])), shape=(n, n))
        count, loop = connected_components(tour, directed=False)
        if count == 1:
            return None
        inside = loop == np.arange(count)[:, None]
        return LinearConstraint(inside[:, first] & inside[:, second], ub=inside.sum(axis=1) - 1)

    result = subgrad.minimize(
        subgrad.MaxAffine([lengths], [0]),
        bounds=(0, 1),
        constraints=LinearConstraint(meets, 2, 2),
        lazy=forbid_subtours,
        **options,
    )
    return result, np.column_stack([first, second])[result.x > 0]


if __name__ == "__main__":
    result, pairs = shortest_tour(np.random.default_rng(0).random((25, 2)))
    print(f"length {result.fun:.4f} ({result.message})")
    print("edges:", *(f"{i}-{j}" for i, j in pairs))
