"""Supporting planes against all 2^n points, and the solves behind them against other solvers."""

import numpy as np
import pytest
from reference import lattice
from scipy.optimize import minimize
from scipy.special import expit

import subgrad
from subgrad._dispatch.planes import lifting_steps
from subgrad._solvers.paper import ellipsoid, lifting
from subgrad._solvers.paper.extreme_points import Lifter
from subgrad.bench import families
from subgrad.model.function import Function

KINDS = ("quadratic", "log-sum-exp", "logistic", "p-norm")


def family(kind, A, b, p=3.0):
    """f, which also takes a table of points, its gradient and its Hessian."""
    if kind == "quadratic":
        return (
            lambda x: ((x @ A.T - b) ** 2).sum(-1),
            lambda x: 2 * (A @ x - b) @ A,
            lambda x: 2 * A.T @ A,
        )
    if kind == "logistic":
        return (
            lambda x: np.logaddexp(0, x @ A.T - b).sum(-1),
            lambda x: expit(A @ x - b) @ A,
            lambda x: (A.T * (expit(A @ x - b) * expit(b - A @ x))) @ A,
        )
    if kind == "log-sum-exp":

        def f(x):
            return np.logaddexp.reduce(x @ A.T - b, axis=-1)

        def hess(x):
            w = np.exp(A @ x - b - f(x))
            return (A.T * w) @ A - np.outer(w @ A, w @ A)

        return f, lambda x: np.exp(A @ x - b - f(x)) @ A, hess

    def norm(x):
        return np.linalg.norm(x @ A.T - b, p, axis=-1)

    return norm, lambda x: (np.sign(A @ x - b) * (abs(A @ x - b) / norm(x)) ** (p - 1)) @ A, None


def cube(n):
    return (np.arange(2**n)[:, None] >> np.arange(n) & 1).astype(float)


def assert_supports(plane, f, x):
    points = cube(len(x))
    values = f(points)
    assert plane.point.tolist() == list(x)
    assert plane(x) == pytest.approx(f(x), rel=1e-13, abs=1e-13 * np.median(abs(values)))
    size = abs(values) + abs(plane.value) + abs(points - x) @ abs(plane.slope)
    assert (plane(points) <= values + 1e-13 * size).all()


@pytest.mark.parametrize("kind", KINDS)
def test_every_plane_touches_f_and_stays_below_it(kind):
    lifted = 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        n = 14 if seed < 2 else int(rng.integers(1, 10))
        A = rng.normal(size=(rng.choice([n // 2 + 1, n, 4 * n]), n))
        A *= 10 ** rng.uniform(-5, 1, n) if seed % 3 == 0 else 1
        A[:, 0] = A[:, -1] if seed % 7 == 0 else A[:, 0]
        b, p = A @ rng.random(n) + rng.normal(0, 0.3, len(A)), rng.choice([1, 1.5, 2, 4])
        scale, x = 10.0 ** rng.choice([-9, 0, 9]), rng.integers(0, 2, n).astype(float)
        f, jac, hess = (g and (lambda z, g=g, s=scale: s * g(z)) for g in family(kind, A, b, p))
        if seed % 4 == 0 and kind == "quadratic":
            fun = subgrad.Quadratic(2 * scale * A.T @ A, -2 * scale * b @ A, scale * b @ b)
            plane = subgrad.supporting_plane(fun, x)
        elif seed % 4 == 0 and kind == "p-norm":
            plane = subgrad.supporting_plane(subgrad.Norm(scale * A, scale * b, p), x)
        elif seed % 10 == 5 and n < 6:
            plane = subgrad.supporting_plane(f, x)
        else:
            plane = subgrad.supporting_plane(f, x, jac=jac, hess=hess if seed % 2 else None)
        assert_supports(plane, f, x)
        lifted += (plane.slope - jac(x)) @ (1 - 2 * x) > 0.01 * abs(jac(x)).sum()
    assert lifted >= 25


def rise(plane, H):
    """The mean rise of the slopes of x'Hx/2 at 0, as a share of what would touch each neighbour."""
    return (2 * plane.slope / H.diagonal()).mean()


@pytest.mark.parametrize("n", [16, 64, 300])
def test_a_quadratics_plane_is_higher_than_the_diagonal_shift(n):
    A = families.well_conditioned(n, 0).fun.A
    H = 2 * A.T @ A
    plane = subgrad.supporting_plane(subgrad.Quadratic(H), np.zeros(n), threads=2)
    assert rise(plane, H) >= (np.linalg.eigvalsh(H)[0] / H.diagonal()).mean()
    # Sparse points come closest to the plane.
    points = 1.0 * (np.random.default_rng(0).random((5000, n)) < np.linspace(0, 0.6, 5000)[:, None])
    assert (plane(points) <= (points @ H * points).sum(axis=1) / 2).all()
    alone = subgrad.supporting_plane(subgrad.Quadratic(H), np.zeros(n), threads=1)
    assert alone.slope == pytest.approx(plane.slope, rel=1e-9)


def test_a_traced_function_is_lifted_like_its_object():
    A = np.random.default_rng(0).normal(size=(30, 8))
    plane = subgrad.supporting_plane(lambda x: np.sum((A @ x) ** 2), np.zeros(8), trace=True)
    twin = subgrad.supporting_plane(subgrad.Quadratic(2 * A.T @ A), np.zeros(8))
    assert plane.slope == pytest.approx(twin.slope, rel=1e-6)
    assert_supports(
        subgrad.supporting_plane(lambda x: -(x @ x), [0, 1]), lambda x: -x.sum(-1), np.r_[0, 1]
    )


@pytest.mark.parametrize("trace", [False, True])
def test_a_known_curvature_raises_every_slope(trace):
    A, x = np.random.default_rng(1).normal(size=(4, 9)), np.arange(9.0) % 2

    def f(x):
        return np.abs(x @ A.T - 0.3).sum(-1) + 1.5 * (x * x).sum(-1)

    def jac(x):
        return np.sign(A @ x - 0.3) @ A + 3 * x

    plane = subgrad.supporting_plane(f, x, jac=jac, curvature=3, trace=trace)
    assert_supports(plane, f, x)
    assert ((plane.slope - jac(x)) * (1 - 2 * x) >= 1.5 - 1e-9).all()


def test_without_lifting_the_slope_is_the_gradient():
    A, b, x = np.array([[3.0, 1], [1, 2], [0, 1]]), np.array([1.0, 2, 2]), np.array([1.0, 0])
    plane = subgrad.supporting_plane(subgrad.Norm(A, b), x, lifting=False)
    assert plane.slope == pytest.approx(family("p-norm", A, b, 2)[1](x))


def test_the_face_test_lifts_where_s_is_unbounded():
    # The Hessian has rank one, and (sum x)^2 >= sum x on the cube is the best plane.
    plane = subgrad.supporting_plane(subgrad.Quadratic(2 * np.ones((6, 6))), np.zeros(6))
    assert plane.slope == pytest.approx(np.ones(6), rel=0.02)


@pytest.mark.parametrize("seed", range(10))
def test_an_indefinite_quadratic_has_planes(seed):
    rng = np.random.default_rng(seed)
    Q, c, x = rng.normal(size=(7, 7)), rng.normal(size=7), rng.integers(0, 2, 7).astype(float)
    plane = subgrad.supporting_plane(subgrad.Quadratic(Q, c), x)
    assert_supports(plane, lambda z: (z @ Q * z).sum(-1) / 2 + z @ c, x)


@pytest.mark.parametrize(
    ("f", "jac"),
    [
        (lambda x: x.max(-1), None),
        (lambda x: abs(x[..., 0] - x[..., 1]) + abs(x[..., 1] - x[..., 2]), None),
        (lambda x: np.linalg.norm(x, axis=-1), lambda x: x / np.linalg.norm(x)),
        (lambda x: -np.sqrt(x).sum(-1), lambda x: -0.5 / np.sqrt(x)),
    ],
)
def test_a_kink_or_an_infinite_gradient_at_the_point(f, jac):
    assert_supports(subgrad.supporting_plane(f, np.zeros(3), jac=jac), f, np.zeros(3))


def test_f_is_not_called_outside_the_cube():
    f, jac, _ = family("logistic", np.random.default_rng(0).normal(size=(9, 4)), 0)
    seen = []
    for gradient in (jac, None):
        subgrad.supporting_plane(lambda x: seen.append(x) or f(x), [0, 1, 1, 0], jac=gradient)
    assert (np.min(seen), np.max(seen)) == (0, 1)


@pytest.mark.parametrize(
    ("fun", "x", "message"),
    [
        (lambda x: x @ x, [0, 0.5], "zeros and ones"),
        (lambda x: x @ x, [], "zeros and ones"),
        (subgrad.Quadratic(np.eye(3)), [0, 1], "3"),
        (lambda x: -np.log(x).sum(), [0, 1], "finite at x"),
        (lambda x: -(x @ x), [0, 1], "not convex"),
    ],
)
def test_bad_input_is_named(fun, x, message):
    with pytest.raises(ValueError, match=message):
        subgrad.supporting_plane(fun, x, trace=False)


def extreme_points(f, jac, hess, lift):
    """How far S reaches along each axis from the origin, by the general solver on free x."""
    n = len(lift)
    free, origin = np.full(n, np.inf), np.zeros(n)
    oracle = Function(f, n, jac=jac, hess=hess)._oracle(1.0, -free, free)
    lifter = Lifter(oracle, -free, free, lambda: None, 0)
    plane = subgrad.Plane(origin, f(origin), jac(origin) + lift)
    faces = np.arange(n, dtype=np.int32), np.ones(n)
    ends = lifter.solve(True, plane, *faces, lifter.tangents(np.eye(n)), np.eye(n), 1e-8, 200)[0]
    return lifting.extreme_points(plane, *faces, ends)


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("seed", range(8))
def test_extreme_points_agree_with_the_closed_form(seed, exact):
    rng = np.random.default_rng(seed)
    A, lift = rng.normal(size=(16, 6)), rng.uniform(1, 8, 6)
    f, jac, hess = family("quadratic", A, rng.normal(size=16))
    expected = 1 - ellipsoid.distances(np.linalg.inv(2 * A.T @ A), lift)
    assert extreme_points(f, jac, hess if exact else None, lift) == pytest.approx(expected, 1e-6)


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("kind", KINDS[1:])
def test_extreme_points_agree_with_scipy(kind, exact):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        f, jac, hess = family(kind, rng.normal(size=(30, 4)), rng.normal(size=30))
        zero = np.zeros(4)
        lift = 0.2 * (f(np.eye(4)) - f(zero) - jac(zero))
        slope = jac(zero) + lift
        inside = {
            "type": "ineq",
            "fun": lambda x, f=f, slope=slope: f(0 * x) + slope @ x - f(x),
            "jac": lambda x, jac=jac, slope=slope: slope - jac(x),
        }
        expected = [
            -minimize(
                lambda x, e=e: (-e @ x, -e), e / 5, jac=True, constraints=inside, tol=1e-12
            ).fun
            for e in np.eye(4)
        ]
        found = extreme_points(f, jac, hess if exact else None, lift)
        assert found == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("seed", range(10))
def test_the_closed_form_solves_problem_9(seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(24 if seed % 2 else 7, 6))
    W = np.linalg.inv(A.T @ A)
    d = ellipsoid.distances(W, lift := ellipsoid.best_lift(A.T @ A, W))
    assert d.min() >= -1e-9
    for trial in lift * rng.normal(1, 0.1, (200, 6)):
        other = ellipsoid.distances(W, trial / (1 - ellipsoid.distances(W, trial)).max())
        assert np.linalg.norm(d) <= np.linalg.norm(other) + 1e-4


def test_a_callable_is_lifted_until_s_meets_the_sides_of_a():
    rng = np.random.default_rng(3)
    f, jac, _ = family("logistic", rng.normal(size=(60, 2)), rng.normal(size=60))
    gradient, _, paper, final = lifting_steps(f, [0, 0], jac, None)[1]
    grid = lattice([0, 0], [220, 220]) / 200
    assert grid[f(grid) <= paper(grid)].max(axis=0) == pytest.approx([1, 1], abs=0.02)
    assert (final.slope > gradient.slope).all()
