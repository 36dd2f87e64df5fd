"""Input as people have it gives the result of the clean form, or one error that names the cause."""

import copy
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import subgrad
from subgrad import MaxAffine, Norm, Quadratic, closest_vector, max_cut, minimize
from subgrad.applications import best_subset, sparse_portfolio

pytestmark = pytest.mark.usefixtures("either_way")

RNG = np.random.default_rng(0)
N = 5
A = RNG.integers(-9, 10, (8, N)).astype(float)
B = RNG.integers(-30, 31, 8).astype(float)
Q = RNG.integers(-9, 10, (N, N)) * 2.0
C = RNG.integers(-9, 10, N).astype(float)
W = np.abs(Q + Q.T)
ROWS, SIDES = np.array([[1.0, 2, 0, -1, 3], [2, 0, 1, 1, 0]]), np.array([2.0, 1])
LOW, HIGH, START = np.full(N, -3.0), np.array([3.0, 2, 1, 4, 2]), np.array([1.0, 0, -1, 2, 0])
MASK = np.array([1.0, 1, 0, 1, 1])


def read_only(a):
    a = a.copy()
    a.flags.writeable = False
    return a


def strided(a):
    return np.flip(np.flip(a).repeat(2, axis=-1)[..., ::2])


def labelled(a, dtype=None):
    kind = pd.DataFrame if a.ndim == 2 else pd.Series
    return kind(a, index=np.arange(len(a))[::-1]).astype(dtype or float)


def matrices(convert):
    return lambda a: convert(a) if a.ndim == 2 else a.copy()


FORMS = {
    "list": lambda a: a.tolist(),
    "tuple": lambda a: tuple(map(tuple, a) if a.ndim == 2 else a),
    "int8": lambda a: a.astype(np.int8),
    "int64": lambda a: a.astype(np.int64),
    "float32": lambda a: a.astype(np.float32),
    "big-endian": lambda a: a.astype(">f8"),
    "object": lambda a: a.astype(object),
    "fortran": lambda a: np.array(a, order="F"),
    "strided": strided,
    "read-only": read_only,
    "masked": lambda a: np.ma.array(a.copy()),
    "pandas": labelled,
    "nullable": lambda a: labelled(a, "Int64"),
    "matrix": matrices(lambda a: sparse.csr_matrix(a).todense()),
    "csr": matrices(sparse.csr_matrix),
    "csc": matrices(sparse.csc_array),
    "coo": matrices(lambda a: sparse.coo_array(a.astype(np.int8))),
    "lil": matrices(sparse.lil_array),
}


def value(x):
    return np.sum((A @ x - B) ** 2)


def gradient(x):
    return 2 * (A @ x - B) @ A


def solved_again(f):
    solver = subgrad.Solver(MaxAffine(f(A), f(B)), bounds=(0, 1))
    solver.add_planes(f(-A), f(-B))
    solver.set_linear(f(C))
    solver.set_bounds(f(np.column_stack([LOW, HIGH])))
    return solver.solve()


#: Each passes all its arrays through f.
CALLS = {
    "binary": lambda f: minimize(Quadratic(f(Q), f(C)), bounds=(0, 1)),
    "lattice": lambda f: closest_vector(f(A), f(B)),
    "cut": lambda f: max_cut(f(W)),
    "bounds": lambda f: closest_vector(f(A), f(B), 1, bounds=Bounds(f(LOW), f(HIGH))),
    "rows": lambda f: minimize(
        MaxAffine(f(A), f(B)),
        f(START),
        bounds=f(np.column_stack([LOW, HIGH])),
        integrality=f(MASK),
        constraints=LinearConstraint(f(ROWS), ub=f(SIDES)),
        threads=1,
    ),
    "callable": lambda f: minimize(value, f(START), jac=gradient, hess=lambda x: f(np.eye(N) * 99)),
    "jacobian": lambda f: minimize(
        Norm(A, B),
        bounds=(-3, 3),
        constraints=NonlinearConstraint(lambda x: ROWS @ x, -np.inf, f(SIDES), lambda x: f(ROWS)),
    ),
    "solver": solved_again,
    "subset": lambda f: best_subset(f(A), f(B), 2),
    "portfolio": lambda f: sparse_portfolio(f(C), f(W + 70 * np.eye(N)), 2, target_return=1),
}


def assert_same(result, clean):
    assert result.success and clean.success
    assert result.fun == pytest.approx(clean.fun, rel=1e-12)
    assert result.x == pytest.approx(clean.x, rel=1e-12)


def dense(a):
    return a.toarray() if sparse.issparse(a) else np.array(a, dtype=float)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("call", CALLS)
def test_each_form_of_an_array_gives_the_clean_result_and_is_unchanged(call, form):
    given = []

    def converted(a):
        given.append((FORMS[form](a), a.copy()))
        return given[-1][0]

    assert_same(CALLS[call](converted), CALLS[call](np.copy))
    for passed, original in given:
        assert np.array_equal(dense(passed), original)


def test_a_vector_may_be_a_row_or_a_column():
    for b in B[:, None], B[None], sparse.csr_array(B[:, None]), pd.DataFrame(B):
        assert_same(closest_vector(A, b), closest_vector(A, B))


@pytest.mark.parametrize("bounds", [(0, 1), (-2, 2)])
@pytest.mark.parametrize("matrix", [Q, np.triu(Q), np.tril(Q)])
def test_q_is_taken_as_written(matrix, bounds):
    points = np.indices([bounds[1] - bounds[0] + 1] * N).reshape(N, -1).T + bounds[0]
    least = (((points @ matrix) * points).sum(axis=1) / 2 + points @ C).min()
    result = minimize(Quadratic(matrix, C), bounds=bounds)
    assert result.success and result.fun == least


def test_a_graph_may_be_one_triangle_or_boolean():
    for weights in np.triu(W), np.tril(W, -1):
        assert_same(max_cut(weights), max_cut(W))
    assert_same(max_cut(W > 9), max_cut(1.0 * (W > 9)))


def test_a_sparse_row_keeps_its_duplicates_and_zeros():
    row = sparse.csr_array(([1.0, 0, 2, 1], [0, 1, 0, 4], [0, 4]), shape=(1, N))
    before = copy.deepcopy(row)
    result = closest_vector(A, B, constraints=LinearConstraint(row, 7, 7))
    assert_same(result, closest_vector(A, B, constraints=LinearConstraint([3, 0, 0, 0, 1], 7, 7)))
    assert (row.data == before.data).all() and (row.indices == before.indices).all()


def test_objectives_own_their_data_and_pickle():
    a, b, q = A.copy(), B.copy(), Q.copy()
    objectives = Quadratic(q, C, 3), Norm(a, b, 3), MaxAffine(a, b)
    a[:] = b[:] = q[:] = 0
    x = START
    expected = x @ Q @ x / 2 + C @ x + 3, np.linalg.norm(B - A @ x, 3), (A @ x + B).max()
    assert [pickle.loads(pickle.dumps(f))(x) for f in objectives] == pytest.approx(expected)


def spoiling(function):
    def spoil(x):
        result = function(x)
        x[:] = np.nan
        return result

    return spoil


def into_buffer(x, buffer=np.empty(N)):  # noqa: B008
    buffer[:] = gradient(x)
    return buffer


CALLABLES = {
    "one element": (lambda x: np.array([value(x)]), gradient),
    "one by one": (lambda x: np.array([[value(x)]]), lambda x: gradient(x)[:, None]),
    "lists": (lambda x: [value(x), list(gradient(x))], True),
    "series": (value, lambda x: labelled(gradient(x))),
    "strided": (value, lambda x: strided(gradient(x))),
    "changes its argument": (spoiling(value), spoiling(gradient)),
    "changes it without jac": (spoiling(value), None),
    "reuses its buffer": (value, into_buffer),
    "returns its buffer": (lambda x: (value(x), into_buffer(x)), True),
}


@pytest.mark.parametrize("method", ["auto", "subgradient"])
@pytest.mark.parametrize("habit", CALLABLES)
def test_each_habit_of_a_callable_gives_the_clean_result(habit, method):
    fun, jac = CALLABLES[habit]
    result = minimize(fun, START, jac=jac, bounds=(-2, 2), method=method)
    clean = closest_vector(A, B, bounds=(-2, 2))
    assert result.success and result.x.tolist() == clean.x.tolist()
    assert result.fun == pytest.approx(clean.fun**2)


@pytest.mark.parametrize("method", ["auto", "subgradient"])
def test_single_precision_in_a_callable_does_not_mislead(method):
    a, b = A.astype(np.float32), B.astype(np.float32)

    def single(x):
        r = a @ x.astype(np.float32) - b
        return r @ r, 2 * r @ a

    result = minimize(single, START, jac=True, bounds=(-2, 2), method=method)
    assert result.success and result.x.tolist() == closest_vector(A, B, bounds=(-2, 2)).x.tolist()


def with_entry(a, entry):
    a = a.astype(type(entry))
    a.flat[1] = entry
    return a


def constrained(constraints):
    return closest_vector(A, B, constraints=constraints)


#: What the message must hold, and the call.
MISTAKES = [
    ("A must be a matrix", lambda: closest_vector(B, B)),
    ("A must be an array of real", lambda: closest_vector([[1, 2], [3]], [1, 2])),
    ("A must be an array of real", lambda: MaxAffine(A + 1j, B)),
    ("A must be an array of real", lambda: closest_vector(pd.DataFrame({"a": ["x"]}), [1])),
    ("A[0, 1] is NaN", lambda: closest_vector(with_entry(A, np.nan), B)),
    ("A[0, 1] is inf", lambda: MaxAffine(sparse.csr_array(with_entry(A, np.inf)), B)),
    ("A has masked", lambda: closest_vector(np.ma.masked_less(A, 0), B)),
    (f"A has the integer {2**53 + 1}", lambda: closest_vector(with_entry(A, 2**53 + 1), B)),
    (f"b has the integer {10**30 + 1}", lambda: closest_vector([[1]], [10**30 + 1])),
    ("b must have 8 entries", lambda: closest_vector(A, B[:-1])),
    ("b must be a vector", lambda: closest_vector(A, B.reshape(2, 4))),
    ("b[1] is NaN", lambda: closest_vector(A[:2], [1, None])),
    ("ord must be at least 1", lambda: closest_vector(A, B, 0.5)),
    ("Q must be square", lambda: Quadratic(A)),
    ("c must have 5 entries", lambda: Quadratic(Q, B)),
    ("constant is NaN", lambda: Quadratic(Q, C, np.nan)),
    ("weights must be square", lambda: max_cut(A)),
    ("weights must be symmetric", lambda: max_cut(Q)),
    ("fun must be callable", lambda: minimize(Q)),
    ("x0 is needed", lambda: minimize(value)),
    ("x0 must have 5 entries", lambda: minimize(Norm(A, B), B)),
    ("x0[1] is NaN", lambda: minimize(value, with_entry(START, np.nan))),
    ("bounds must have 5 pairs", lambda: closest_vector(A, B, bounds=[(0, 1)] * 4)),
    ("bounds must be None", lambda: closest_vector(A, B, bounds=(LOW, HIGH))),
    ("bounds must be None", lambda: closest_vector(A, B, bounds=1)),
    ("bounds[0, 1] is NaN", lambda: closest_vector(A, B, bounds=(0, np.nan))),
    ("bounds: variable 0", lambda: closest_vector(A, B, bounds=(1, 0))),
    ("integrality must have 1 or 5", lambda: minimize(Norm(A, B), integrality=[1, 0])),
    ("integrality must be 1", lambda: minimize(Norm(A, B), integrality=2)),
    ("curvature is NaN", lambda: minimize(value, START, curvature=np.nan)),
    ("constraints[0].A must have 5", lambda: constrained(LinearConstraint([1, 1], 0, 1))),
    ("constraints[0].ub[0] is NaN", lambda: constrained(LinearConstraint(C, 0, np.nan))),
    ("constraints[0] must be a Linear", lambda: constrained((ROWS, 0, 1))),
    ("constraints[0] needs 'fun'", lambda: constrained({"type": "le", "fun": value})),
    ("constraints[0]['args']", lambda: constrained({"type": "eq", "fun": value, "args": 1})),
    ("constraints[0].jac must", lambda: constrained(NonlinearConstraint(value, 0, 1, np.sum))),
    ("fun must return 1 number", lambda: minimize(gradient, START)),
    ("fun must return real", lambda: minimize(lambda x: None, START)),
    ("fun must return real", lambda: minimize(lambda x: np.ma.log(x[1]), START, bounds=(0, 1))),
    ("fun returned NaN", lambda: minimize(lambda x: np.nan, START)),
    ("fun must return (value, gradient)", lambda: minimize(value, START, jac=True)),
    ("jac must return 5 numbers", lambda: minimize(value, START, jac=lambda x: x[1:])),
    ("jac must be a callable", lambda: minimize(value, START, jac=C)),
    ("hess must return shape", lambda: minimize(value, START, jac=gradient, hess=gradient)),
    ("did you mean 'time_limit'", lambda: max_cut(W, timelimit=1)),
    ("did you mean 'bounds'", lambda: minimize(value, START, bound=(0, 1))),
    ("did you mean 'gap'", lambda: max_cut(W, tol=1e-3)),
    ("each option as a keyword", lambda: max_cut(W, options={"gap": 1})),
    ("gap must be a number", lambda: max_cut(W, gap="0.1")),
    ("verbose must be True or False", lambda: max_cut(W, verbose="no")),
    ("method must be one of", lambda: max_cut(W, method="BFGS")),
    ("time_limit must not be negative", lambda: max_cut(W, time_limit=-1)),
    ("gap is NaN", lambda: max_cut(W, gap=np.nan)),
    ("solutions must be at least 1", lambda: max_cut(W, solutions=0)),
    ("threads must be an integer", lambda: max_cut(W, threads=1.5)),
    ("callback must be callable", lambda: max_cut(W, callback=1)),
    ("comm must be an mpi4py", lambda: max_cut(W, comm=4)),
    ("problem must come from", lambda: subgrad.solve("model.lp")),
]


@pytest.mark.parametrize(("message", "call"), MISTAKES, ids=[message for message, _ in MISTAKES])
def test_a_mistake_gives_one_error_that_names_it(message, call):
    with pytest.raises((TypeError, ValueError), match=re.escape(message)) as caught:
        call()
    assert caught.value.__context__ is None or caught.value.__suppress_context__
