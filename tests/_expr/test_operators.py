"""One test of each property, for every entry of the table of operators and every array step."""

import numpy as np
import pytest
from scipy import special

from subgrad._expr import linear, lowering
from subgrad._expr.curvature import Curvature
from subgrad._expr.formulas import Formulas
from subgrad._expr.graph import Form, Graph
from subgrad._expr.intervals import Intervals
from subgrad._expr.operators import OPERATORS, Op
from subgrad._expr.tape import Tape

KNOTS, HEIGHTS = np.array([-9, -1, 0.5, 2, 9]), np.array([8, 1, 0.5, 1, 9.0])
#: What NumPy and SciPy compute for each operator, given its operands a and b and its parameter.
TWINS = {
    **{op: (vars(special) | vars(np)).get(op.name.lower()) for op in OPERATORS},
    Op.TIMES: np.multiply, Op.LARGER: np.maximum, Op.POWER: np.power, Op.RAISE: lambda a, p: p**a,
    Op.STEP: lambda a: 1.0 * (a > 0), Op.SOFTPLUS: lambda a: np.logaddexp(0, a),
    Op.XLOGX: lambda a: special.xlogy(a, a), Op.HUBER: lambda a: special.huber(1, a),
    Op.GAMMALN: lambda a: np.where(a > 0, special.gammaln(a), np.nan),
    Op.TABLE: lambda a: np.interp(a, KNOTS, HEIGHTS, np.nan, np.nan),
    Op.SELECT: lambda a, b: np.where(a > 0, np.sqrt(a), b),
    Op.LARGEST: lambda a: a.max(-1, keepdims=True),
    Op.LOGSUMEXP: lambda a: special.logsumexp(a, -1, keepdims=True),
    Op.LOGDET: lambda a: np.linalg.slogdet(a.reshape(-1, 2, 2))[1][:, None],
    Op.INVERSE: lambda a: np.linalg.inv(a.reshape(-1, 2, 2)).reshape(-1, 4),
}  # fmt: skip
PARAMETERS = {Op.POWER: (2, 3, 0.5, 1.5, -1, -2), Op.RAISE: (0.5, 3)}
CASES = [(op, p) for op in Op if op not in (Op.SUM, Op.LINEAR) for p in PARAMETERS.get(op, (0,))]
each_operator = pytest.mark.parametrize(("op", "p"), CASES, ids=lambda a: getattr(a, "name", a))
each_size = pytest.mark.parametrize("size", [1, 4])


class Case:
    """A weighted sum of the operator's results, on affine functions of three variables."""

    def __init__(self, op, p, size, seed):
        self.op, self.p, self.rng = op, p, np.random.default_rng([seed, op])
        rng, graph, size = self.rng, Graph(), 4 if op > Op.LINEAR else size
        self.maps = [(rng.normal(size=(size, 3)) / 3, rng.normal(1, 1, size)) for _ in "ab"]
        a, b = (linear.node(graph, M, [~0, ~1, ~2], shift) for M, shift in self.maps)
        if op == Op.SELECT:
            k = graph.node(op, graph.unary(Op.STEP, a), graph.unary(Op.POWER, a, 0.5), b)
        elif op == Op.TABLE:
            k = graph.node(op, a, parameter=graph.store(KNOTS, HEIGHTS))
        elif op > Op.LINEAR:
            k = graph.node(op, a, size=4 if op == Op.INVERSE else 1)
        else:
            k = graph.node(op, *(a, b)[: OPERATORS[op].arity], parameter=float(p))
        self.weights = rng.uniform(0.5, 2, graph.size(k))
        centre, radius = rng.normal(size=3), 10 ** rng.uniform(-2, 0.7)
        self.box = centre - radius, centre + radius
        form = graph.flatten(linear.node(graph, self.weights[None], [k]))
        self.model = Formulas(graph, form, "min", [], *self.box, np.zeros(3, bool), np.arange(3))
        self.points = rng.uniform(*self.box, (60, 3))

    def values(self, x):
        operands = [x @ M.T + shift for M, shift in self.maps]
        binary = self.op == Op.SELECT or (self.op in OPERATORS and OPERATORS[self.op].arity == 2)
        operands = operands if binary else [operands[0], self.p] if self.p else operands[:1]
        with np.errstate(all="ignore"):
            return TWINS[self.op](*operands) @ self.weights

    def tape(self, *sides):
        return Tape(self.model.code([self.model.objective]), *sides)


def cases(op, p, size):
    """Cases in whose box the operator has values, with those points and values."""
    found = 0
    for seed in range(400):
        case = Case(op, p, size, seed)
        values = case.values(case.points)
        if (kept := np.isfinite(values)).sum() > 9:
            yield case, case.points[kept], values[kept]
            if (found := found + 1) == 12:
                return
    assert found


@each_operator
@each_size
def test_values_and_slopes(op, p, size):
    compared = 0
    for case, points, values in cases(op, p, size):
        tape = case.tape()
        written = lowering.lowered(case.model, 10**6)
        scalar = Tape(written.code([written.objective]))
        for x in case.points[~np.isfinite(case.values(case.points))]:
            assert tape.value(x) == np.inf
        for x, value in zip(points[:5], values, strict=False):
            own, slope = tape.tangent(x)
            assert own == pytest.approx(value, 1e-11, 1e-13) == scalar.value(x)
            near, nearer = (
                (case.values(x + h * np.eye(3)) - case.values(x - h * np.eye(3))) / (2 * h)
                for h in (1e-5, 1e-6)
            )
            if np.allclose(near, nearer, 1e-7, 1e-7):
                compared += 1
                assert slope == pytest.approx(nearer, 1e-5, 1e-6)
                if tape.has_hessian:
                    bends = [
                        (tape.tangent(x + h)[1] - tape.tangent(x - h)[1]) / 2e-6
                        for h in 1e-6 * np.eye(3)
                    ]
                    assert tape.curvature(x) == pytest.approx(np.array(bends), 1e-4, 1e-5)
    assert compared > 9


@each_operator
@each_size
def test_a_range_holds_all_values_and_narrowing_keeps_them(op, p, size):
    for case, points, values in cases(op, p, size):
        low, high = Intervals(case.tape(), case.model.integer).ranges(*case.box)
        room = 1e-11 * (1 + abs(values))
        assert (low[-1] - room <= values).all() and (values <= high[-1] + room).all()
        sides = np.quantile(values, [[0.2], [0.4]], method="nearest") + np.array([[-1e-9], [1e-9]])
        lower, upper = Intervals(case.tape(*sides), case.model.integer).narrowed(*case.box)
        inside = points[(sides[0] <= values) & (values <= sides[1])]
        assert len(inside) and ((lower <= inside) & (inside <= upper)).all()


@each_operator
@each_size
def test_a_curvature_that_is_claimed_holds(op, p, size):
    for case, points, values in cases(op, p, size):
        shape = Curvature(case.model.graph, case.model.ranges()).of_form(case.model.objective)
        excess = case.values((points[1:] + points[:-1]) / 2) - (values[1:] + values[:-1]) / 2
        room = 1e-10 * (1 + abs(values).max())
        assert not shape.convex or (excess <= room).all()
        assert not shape.concave or (excess >= -room).all()


@pytest.mark.parametrize("op", [Op.EXP, Op.LOG, Op.SOFTPLUS])
def test_the_vector_kernels_keep_all_digits_over_the_whole_range(op):
    rng, graph = np.random.default_rng(0), Graph()
    a = np.concatenate(
        [rng.uniform(-700, 700, 2000), rng.normal(size=2000) * 10.0 ** rng.uniform(-9, 1, 2000)]
    )
    a = np.exp(a) if op == Op.LOG else a
    k = graph.unary(op, linear.node(graph, a[:, None], [~0]))
    forms = [
        graph.flatten(linear.node(graph, np.eye(1, len(a), i), [k])) for i in range(0, len(a), 7)
    ]
    model = Formulas(
        graph, Form({}), "min", [], np.zeros(1), np.ones(1), np.ones(1, bool), np.arange(1)
    )
    free = np.full(len(forms), np.inf)
    values = Tape(model.code(forms), -free, free).values([1.0])
    assert values == pytest.approx(TWINS[op](a[::7].astype(np.longdouble)).astype(float), 1e-15, 0)
