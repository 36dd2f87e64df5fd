"""`scipy_method`, and compiled objectives from ctypes, cffi and Numba."""

import ctypes
import threading
import time

import cffi
import numba
import numpy as np
import pytest
import scipy.optimize
from reference import assert_best, enumerate_values
from scipy import LowLevelCallable

import subgrad

CENTRE = np.array([1.3, 2.6, -0.8])
DOUBLES = ctypes.POINTER(ctypes.c_double)
PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int, DOUBLES, DOUBLES, ctypes.c_void_p)


def f(x, centre=CENTRE):
    return np.cosh(x - centre).sum()


def g(x, centre=CENTRE):
    return np.sinh(x - centre)


def through_scipy(fun=f, **arguments):
    arguments.setdefault("bounds", [(-3, 3)] * 3)
    return scipy.optimize.minimize(fun, np.zeros(3), method=subgrad.scipy_method, **arguments)


@pytest.mark.parametrize(
    "arguments",
    [
        {"jac": g},
        {},
        {"fun": lambda x: (f(x), g(x)), "jac": True, "options": {"threads": 2}},
        {"jac": g, "hess": lambda x: np.diag(np.cosh(x - CENTRE)), "bounds": None},
        {"jac": g, "hessp": lambda x, p: p, "bounds": scipy.optimize.Bounds(-3, 3)},
        {"fun": subgrad.Norm(np.eye(3), CENTRE)},
    ],
)
def test_scipy_method(arguments):
    result = through_scipy(**arguments)
    assert result.success and result.x.tolist() == [1, 3, -1]


def test_scipy_method_passes_arguments_constraints_and_options(capsys):
    row = {"type": "ineq", "fun": lambda x: 2.5 - x[1]}
    options = {"integrality": [1, 1, 0], "disp": True}
    result = through_scipy(jac=g, args=(CENTRE + 1,), constraints=row, options=options, tol=1e-9)
    assert result.success and result.gap <= 1e-9
    assert result.x == pytest.approx([2, 2, 0.2], abs=1e-3)
    assert any(capsys.readouterr())
    with pytest.raises(TypeError, match="unknown option 'ftol'"):
        through_scipy(options={"ftol": 1})


def test_scipy_method_has_both_of_scipys_callbacks():
    points, results = [], []
    through_scipy(jac=g, callback=points.append)
    through_scipy(jac=g, callback=lambda intermediate_result: results.append(intermediate_result))
    assert points[-1].tolist() == results[-1].x.tolist() == [1, 3, -1]


def kernel(n, x, gradient, data):
    """|b - Ax|^2, where ``data`` holds the n rows of A and then b."""
    total = 0.0
    for i in range(n):
        residual = -data[n * n + i]
        for j in range(n):
            residual += data[i * n + j] * x[j]
        total += residual * residual
        for j in range(n):
            gradient[j] += 2 * residual * data[i * n + j]
    return total


def with_ctypes(data, body=kernel):
    function = PROTOTYPE(lambda n, x, out, user: body(n, x, out, ctypes.cast(user, DOUBLES)))
    return LowLevelCallable(function, data.ctypes.data_as(ctypes.c_void_p))


def with_cffi(data):
    ffi = cffi.FFI()
    function = ffi.callback(
        "double(int, double *, double *, void *)",
        lambda n, x, out, user: kernel(n, x, out, ffi.cast("double *", user)),
    )
    return LowLevelCallable(function, ffi.cast("void *", data.ctypes.data))


def with_numba(data):
    compiled, doubles = numba.njit(kernel), numba.types.CPointer(numba.float64)

    @numba.cfunc(numba.float64(numba.intc, doubles, doubles, numba.types.voidptr))
    def function(n, x, gradient, user):
        return compiled(n, x, gradient, numba.carray(user, n * n + n, np.float64))

    return LowLevelCallable(function.ctypes, data.ctypes.data_as(ctypes.c_void_p))


def least_squares(n):
    rng = np.random.default_rng(n)
    A = rng.normal(size=(n, n))
    b = A @ rng.random(n)
    return subgrad.Norm(A, b), np.append(A, b)


@pytest.mark.parametrize("wrap", [with_ctypes, with_cffi, with_numba])
def test_compiled_objectives(wrap):
    norm, data = least_squares(5)
    fun = wrap(data)
    expected = enumerate_values(norm, [-1] * 5, [2] * 5) ** 2
    for threads in (1, 3):
        result = subgrad.minimize(fun, np.zeros(5), bounds=(-1, 2), threads=threads, solutions=4)
        assert_best(result, expected, 4)


def test_a_compiled_objective_runs_on_several_threads():
    norm, data = least_squares(7)
    seen = set()

    def body(*arguments):
        seen.add(threading.get_ident())
        time.sleep(0.002)  # threads join only a search that lasts
        return kernel(*arguments)

    fun = with_ctypes(data, body)
    result = subgrad.minimize(fun, np.zeros(7), bounds=(0, 1), threads=3, solutions=20)
    assert result.success and len(seen) > 1
    assert result.fun == pytest.approx(subgrad.minimize(norm, bounds=(0, 1)).fun ** 2)


def test_a_wrong_signature_is_named():
    wrong = LowLevelCallable(ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(abs))
    with pytest.raises(ValueError, match=r"double \(int, double \*, double \*, void \*\)"):
        subgrad.minimize(wrong, [0])
