"""The argument ``values``, against the enumeration of the lists."""

import itertools
import pickle

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import subgrad
from subgrad import AllDifferent, Cardinality, MaxAffine, Norm, Quadratic, Status

rng = np.random.default_rng(0)
A = rng.normal(size=(12, 5))
b = A @ rng.normal(0, 2, 5)
UNEVEN = [3.3, -4.7, 0, -1, 0.5, 1.6, -2.2, 0.5]
TENTHS = [0.3, 0.1, 0.2, -0.1, 0.0]


def best(fun, lists, count=1, holds=lambda x: True):
    points = (np.array(x, float) for x in itertools.product(*map(set, lists)))
    return sorted(fun(x) for x in points if holds(x))[:count]


def squares(x):
    return np.sum((A @ x - b) ** 2)


@pytest.mark.parametrize("values", [UNEVEN, TENTHS, [1, -1], [10, 22, 47], [7.5]])
@pytest.mark.parametrize(
    "arguments",
    [
        {"fun": Norm(A, b)},
        {"fun": Norm(A, b, 1)},
        {"fun": Quadratic(A[:5], b[:5])},
        {"fun": MaxAffine(A, b)},
        {"fun": squares},
        {"fun": squares, "trace": False},
        {"fun": squares, "trace": False, "jac": lambda x: 2 * (A @ x - b) @ A},
        {"fun": squares, "method": "subgradient"},
        {"fun": lambda x: np.sin(A @ x).sum()},
    ],
)
def test_the_best_points_are_those_of_enumeration(values, arguments):
    result = subgrad.minimize(x0=np.zeros(5), values=values, solutions=3, **arguments)
    assert result.success and set(result.x) <= set(values)
    assert [value for _, value in result.solutions] == pytest.approx(
        best(arguments["fun"], [values] * 5, 3)
    )
    assert result.x.dtype == (np.int64 if isinstance(values[0], int) else float)


@pytest.mark.parametrize("unit", [1e-12, 1e-6, 1e9])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_unit_of_the_values_does_not_matter(order, unit):
    values = [*UNEVEN, 0.1 + 0.2, 0.3]
    plain = subgrad.closest_vector(A, b, order, values=values)
    scaled = subgrad.closest_vector(A / unit, b, order, values=np.array(values) * unit)
    assert scaled.success and scaled.fun == pytest.approx(plain.fun)


@pytest.mark.parametrize(
    "arguments",
    [
        {"fun": Norm(A, b, 1)},
        {"fun": squares, "jac": lambda x: 2 * (A @ x - b) @ A, "trace": False},
    ],
)
def test_without_planes_the_indices_are_searched(arguments):
    result = subgrad.maximize(x0=np.zeros(5), values=UNEVEN, **arguments)
    expected = best(lambda x: -arguments["fun"](x), [UNEVEN] * 5)
    assert result.success and not result.assumptions and [-result.fun] == pytest.approx(expected)


def test_each_variable_has_its_own_list_or_none():
    lists = [UNEVEN, None, (2, 4, 6), None, np.array([-1.5, 9])]
    row = LinearConstraint([1, 1, 1, 0, 1], 4.1, 4.1)
    bounds = [(-3, None), (-2, 2), (None, None), (0, 1), (None, None)]
    allowed = [[v for v in UNEVEN if v >= -3], range(-2, 3), lists[2], (0, 1), lists[4]]
    expected = best(squares, allowed, holds=lambda x: abs(row.A[0] @ x - 4.1) < 1e-12)
    for fun, power in ((squares, 1), (Norm(A, b), 2)):
        result = subgrad.minimize(fun, values=lists, bounds=bounds, constraints=row)
        assert result.success and [result.fun**power] == pytest.approx(expected)


def test_a_continuous_variable_beside_a_list():
    result = subgrad.minimize(
        lambda x: (x[0] * 2 - x[1]) ** 2 + (x[1] - 2.5) ** 2, values=[UNEVEN, None], integrality=0
    )
    assert result.success and result.x == pytest.approx([1.6, 2.85], abs=1e-3)


def test_a_function_without_a_gradient_sees_only_the_listed_values():
    resistance = {0.5: 39.0, 1.6: 12.1, 2.5: 7.41, 10.0: 1.83}
    seen = []

    def loss(x):
        seen.append(x)
        return sum(resistance[size] + 2 * size for size in x)

    heavy = NonlinearConstraint(lambda x: resistance[x[0]], 0, 5)
    result = subgrad.minimize(loss, np.zeros(4), values=resistance.keys(), constraints=heavy)
    assert result.success and result.x.tolist() == [10, 2.5, 2.5, 2.5] and not result.assumptions


@pytest.mark.parametrize("traced", [False, True])
def test_spins_reach_the_binary_solver(traced):
    J = np.random.default_rng(1).normal(size=(12, 12))
    fun = (lambda s: s @ J @ s / 2) if traced else Quadratic(J)
    result = subgrad.maximize(fun, np.ones(12), values=[1, -1])
    assert result.method == "binary" and [-result.fun] == pytest.approx(
        best(lambda s: -fun(s), [(1, -1)] * 12)
    )


def test_evenly_spaced_values_reach_the_lattice_solver():
    result = subgrad.closest_vector(A, b, values=np.arange(-90, 91) / 10)
    whole = subgrad.closest_vector(A / 10, b, bounds=(-90, 90))
    assert (result.method, result.x.tolist()) == (whole.method, (whole.x / 10).tolist())


@pytest.mark.parametrize("fun", [Norm(A, b), lambda x: squares(x) ** 0.5])
def test_logic_is_about_the_values(fun):
    lists = [UNEVEN, [1, 2], UNEVEN, [0, 0.5, 1], UNEVEN]
    result = subgrad.minimize(fun, values=lists, constraints=[Cardinality(4), AllDifferent()])
    expected = best(fun, lists, holds=lambda x: np.count_nonzero(x) <= 4 and len(set(x)) == 5)
    assert result.success and [result.fun] == pytest.approx(expected)
    impossible = subgrad.minimize(fun, np.zeros(5), values=[1, 3, 4], constraints=Cardinality(4))
    assert impossible.status == Status.INFEASIBLE


def test_a_callback_a_checkpoint_and_a_solver_have_the_values(tmp_path):
    options, seen = {"values": UNEVEN, "checkpoint": tmp_path / "lists"}, []
    first = subgrad.minimize(Norm(A, b), node_limit=2, callback=seen.append, **options)
    rest = subgrad.minimize(Norm(A, b), callback=seen.append, **options)
    assert (first.status, rest.status) == (Status.LIMIT, Status.OPTIMAL)
    points = [entry["x"] for entry in (*seen, *rest.history) if entry["x"] is not None]
    assert set(np.ravel(points)) <= set(UNEVEN)
    with pytest.raises(ValueError, match="another problem"):
        subgrad.minimize(Norm(A, b), **options | {"values": [*UNEVEN[1:], 3.4]})
    solver = subgrad.Solver(Norm(A, b), values=UNEVEN)
    assert solver.solve().fun == pytest.approx(rest.fun)
    solver.set_bounds((-1, 2))
    solver.add_constraints(pickle.loads(pickle.dumps(Cardinality(2))))
    expected = best(Norm(A, b), [[-1, 0, 0.5, 1.6]] * 5, holds=lambda x: np.count_nonzero(x) <= 2)
    assert [solver.solve().fun] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("values", "error", "text"),
    [
        ([], ValueError, "values must not be empty"),
        ([[1, 2], []], ValueError, r"values\[1\] must not be empty"),
        ([1, np.nan], ValueError, "values"),
        ([[1], [np.inf]], ValueError, r"values\[1\]"),
        ([[1], [2], [3]], ValueError, "values must have 2 entries"),
        ([[1, 2], 3], TypeError, r"values\[1\] must be a list"),
        (3, TypeError, "values must be a list"),
        ("12", TypeError, "values must be a list"),
        ([10, 20], ValueError, "values: none of those of variable 0"),
    ],
)
def test_bad_lists_are_named(values, error, text):
    with pytest.raises(error, match=text):
        subgrad.minimize(Quadratic(np.eye(2)), bounds=(0, 5), values=values)
