"""The linear estimators of every operator of one operand, against its graph."""

import numpy as np
import pytest

from subgrad._expr.operators import OPERATORS, Op, apply, operator_of
from subgrad._solvers.branch_cut.envelopes import line

PARAMETERS = {Op.POWER: (2, 3, 4, 5, 0.5, 1.5, -1, -2, -0.5), Op.RAISE: (0.5, 3)}
CASES = [
    (op, parameter)
    for op, rule in OPERATORS.items()
    if rule.arity == 1 and not rule.jumps
    for parameter in PARAMETERS.get(op, (0,))
]


@pytest.mark.parametrize(("op", "parameter"), CASES)
def test_a_line_lies_below_the_graph_and_near_its_hull(op, parameter):
    rng, rule, found = np.random.default_rng(op), OPERATORS[op], 0
    least = max(rule.least, 0 if parameter % 1 and op == Op.POWER else -6)
    for _ in range(40):
        low, x, high = np.sort(rng.uniform(least, min(rule.most, 6), 3))
        way, grid = rng.choice([-1, 1]), np.linspace(low, high, 200)
        values = way * np.array([apply(op, t, parameter) for t in grid])
        if (below := line(rule, parameter, way, low, high, x)) is None:
            continue
        found += 1
        assert (below[0] * grid + below[1] <= values).all()
        left, right = grid[grid <= x, None], grid[grid > x]
        share = (x - left) / (right - left)
        hull = ((1 - share) * values[grid <= x, None] + share * values[grid > x]).min()
        assert rule.kinked or below[0] * x + below[1] >= hull - 0.05 * np.ptp(values) - 1e-12
    assert found >= 2


def test_the_line_of_a_table_is_that_of_its_hull():
    table = operator_of(Op.TABLE, (np.arange(5.0), np.array([3.0, 0, 4, 1, 5])))
    assert line(table, 0, 1, 0, 4, 2) == pytest.approx([0.5, -0.5])
    assert line(table, 0, -1, 0, 4, 1) == pytest.approx([-0.5, -3])
