"""The check that holds a known optimum against every node."""

import numpy as np
import pytest

import subgrad
from subgrad._run.known_optimum import known_optimum
from subgrad.bench import families


@pytest.mark.parametrize(
    "family", ["closest-l1", "closest-linf", "logistic", "d-optimal", "portfolio"]
)
def test_the_optimum_survives_every_node(family):
    instance = families.GENERATORS[family](15, 1)
    first = instance.solve()
    with known_optimum(first.x) as visits:
        assert instance.solve().fun == pytest.approx(first.fun)
    assert visits and max(visits) <= first.fun + 1e-9 * abs(first.fun)


def test_a_lost_optimum_is_noticed():
    hole = np.array([37.0, -21.0])

    def deceptive(x):
        return (-1.0 if (x == hole).all() else x @ x), 2 * x

    with known_optimum(hole), pytest.raises(AssertionError, match=r"value -1\.0"):
        subgrad.minimize(deceptive, [5, 5], jac=True, bounds=(-100, 100))
