"""Complex data, and many targets at once."""

import itertools
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import subgrad
from subgrad import Status
from subgrad._dispatch import targets
from subgrad.bench import detection

LEVELS = [-3, -1, 1, 3]
QAM = [a + 1j * b for a in LEVELS for b in LEVELS]


def normal(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def least(A, B, points):
    """The distances by enumeration."""
    images = np.array(list(points)) @ np.swapaxes(A, -1, -2)
    return np.linalg.norm(B[:, None] - images, axis=-1).min(axis=1)


@pytest.fixture
def compiled_only(monkeypatch):
    monkeypatch.delattr(targets, "drive")


@pytest.mark.usefixtures("compiled_only")
@pytest.mark.parametrize("noise", [0.1, 1, 30])
@pytest.mark.parametrize("stack", [(), (150,)])
def test_detection_agrees_with_enumeration(noise, stack):
    rng = np.random.default_rng(0)
    A = normal(rng, *stack, 3, 3)
    B = (A @ rng.choice(QAM, (150, 3, 1)))[..., 0] + noise * normal(rng, 150, 3)
    res = subgrad.closest_vectors(A, B, values=LEVELS)
    assert res.success and (res.status == Status.OPTIMAL).all() and np.isin(res.x, QAM).all()
    assert res.fun == pytest.approx(least(A, B, itertools.product(QAM, repeat=3)))
    assert res.fun == pytest.approx(np.linalg.norm(B - (A @ res.x[..., None])[..., 0], axis=1))


@pytest.mark.usefixtures("compiled_only")
@pytest.mark.parametrize("bounds", [None, (0, 3), (0, None)])
def test_larger_problems_agree_with_the_search(bounds):
    rng = np.random.default_rng(1)
    A = rng.normal(size=(10, 10))
    B = rng.uniform(-1, 4, (70, 10)) @ A.T
    res = subgrad.closest_vectors(A, B, bounds=bounds)
    # A callback keeps a single solve away from the compiled calls.
    each = [subgrad.closest_vector(A, b, bounds=bounds, callback=id).x for b in B]
    assert res.success and res.x.dtype == np.int64 and np.array_equal(res.x, each)


@pytest.mark.parametrize("seed", range(40))
def test_ties_bad_conditioning_and_any_scale(seed):
    rng = np.random.default_rng(seed)
    m, scale = rng.integers(2, 6), 10.0 ** rng.choice([-120, -8, 0, 9, 120])
    A = rng.integers(-3, 4, (m, 4)) + rng.choice([0, 1e-12, 1e-7, 1e-4]) * rng.normal(size=(m, 4))
    A[:, 3] = A[:, 3] * rng.choice([1, 1e-5]) + A[:, 0]
    lower = rng.integers(-3, 1, 4) + rng.choice([0, 10**4])
    upper = lower + rng.integers(0, 5, 4)
    B = A @ lower + rng.integers(-9, 10, (6 if seed % 8 else 70, m)) / 2
    res = subgrad.closest_vectors(scale * A, scale * B, bounds=np.c_[lower, upper])
    exact = least(A, B, itertools.product(*map(range, lower, upper + 1)))
    assert res.success and ((lower <= res.x) & (res.x <= upper)).all()
    assert np.linalg.norm(B - res.x @ A.T, axis=1) == pytest.approx(exact, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize(
    ("arguments", "choices"),
    [
        ({"values": QAM}, [QAM] * 2),
        ({"values": np.array(QAM) / 10**0.5}, [np.array(QAM) / 10**0.5] * 2),
        ({"values": [-1 + 0j, 1]}, [[-1, 1]] * 2),
        ({"values": [0, 1, 5]}, [[a + 1j * b for a in (0, 1, 5) for b in (0, 1, 5)]] * 2),
        ({"values": [LEVELS, None], "bounds": [(-3, 3), (0, 1)]}, [QAM, [0, 1, 1j, 1 + 1j]]),
        ({}, [[a + 1j * b for a in range(-7, 8) for b in range(-7, 8)]] * 2),
    ],
)
def test_complex_bounds_and_values(arguments, choices):
    rng = np.random.default_rng(2)
    A, B = normal(rng, 3, 2), 2 * normal(rng, 4, 3)
    res = subgrad.closest_vectors(A, B, **arguments)
    assert res.fun == pytest.approx(least(A, B, itertools.product(*choices)))
    assert all(np.isin(res.x[:, j], own).all() for j, own in enumerate(choices))
    one = subgrad.closest_vector(A, B[0], solutions=2, **arguments)
    assert one.success and np.array_equal(one.x, res.x[0])
    assert np.linalg.norm(B[0] - A @ one.solutions[1][0]) == pytest.approx(one.solutions[1][1])


def test_other_norms_rows_and_options():
    A, B = np.array([[2.0, 1], [0, 3]]), np.array([[4.2, 5.9], [-9, 1]])
    row = LinearConstraint([[1, 1]], 0, 2)
    res = subgrad.closest_vectors(A, B, 1, constraints=row, cutoff=6)
    assert res.status.tolist() == [Status.OPTIMAL, Status.INFEASIBLE] and not res.success
    assert res.x.tolist() == [[0, 2], [0, 0]] and res.fun == pytest.approx([2.3, np.inf])
    assert subgrad.closest_vectors(A, B[:0]).x.shape == (0, 2)
    assert subgrad.closest_vectors(np.zeros((0, 2, 2)), B[:0]).x.shape == (0, 2)


def test_a_lazy_row_can_refuse_the_closest_point_of_a_box():
    def lazy(x):
        return LinearConstraint([[1, 1]], -np.inf, 3) if x.sum() > 3 else None

    res = subgrad.closest_vector(np.eye(2), [2.1, 2.3], bounds=(0, 5), lazy=lazy)
    assert res.success and res.x.tolist() == [1, 2]


def test_the_time_limit_is_for_all_targets():
    rng = np.random.default_rng(3)
    A, B = rng.normal(size=(70, 70)), 9 * rng.normal(size=(500, 70))
    res = subgrad.closest_vectors(A, B, time_limit=0.2)
    assert res.stopped_by == "time_limit" and (res.status == Status.LIMIT).all()
    assert (res.bound <= res.fun).all()


@pytest.mark.parametrize(
    ("A", "B", "arguments", "message"),
    [
        (np.eye(2), [1, 2], {}, "a row of 2 entries"),
        (np.ones((3, 2, 2)), [[1, 2]], {}, "3 matrices, but B has 1"),
        (np.eye(2), [[1j, np.nan]], {}, r"B\[0, 1\] is NaN"),
        (np.eye(2), [[1j, 0]], {"ord": 1}, "ord must be 2"),
        (np.eye(2), [[1j, 0]], {"values": [1, 1j, -1, -1j]}, "grid"),
        (np.eye(2), [[1j, 0]], {"bounds": [(0, 1)] * 4}, "2 pairs"),
        (np.eye(2), [[1j, 0]], {"constraints": subgrad.Cardinality(1)}, "no constraints"),
        (np.eye(2), [[1, 0]], {"solutions": 2}, "none of solutions"),
    ],
)
def test_bad_input(A, B, arguments, message):
    with pytest.raises(ValueError, match=message):
        subgrad.closest_vectors(A, B, **arguments)


def test_the_benchmark_agrees_with_its_peer(capsys, monkeypatch):
    # Compiling the peer would take longer than running it as Python.
    monkeypatch.setitem(sys.modules, "numba", SimpleNamespace(njit=lambda search, **_: search))
    detection.main(["--antennas", "4", "--snr", "20", "--channels", "3", "--block", "50"])
    assert capsys.readouterr().out.count("x)") == 3
