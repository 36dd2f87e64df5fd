"""Builds a user's extension in a folder of its own, with nothing but `subgrad.get_include()`."""

import ctypes
import importlib.util
import shlex
import shutil
import subprocess
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from reference import enumerate_values
from scipy.optimize import LinearConstraint, minimize_scalar

import subgrad

SOURCES = Path(__file__).parent / "embedding"
SETUP = """
from Cython.Build import cythonize
from setuptools import Extension, setup

include = [{include!r}]
client = Extension("client", ["client.pyx"], include_dirs=include, extra_compile_args=["-O0"])
setup(ext_modules=cythonize([client], include_path=include, language_level=3))
"""


def run(command, folder):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    folder = tmp_path_factory.mktemp("client")
    shutil.copy(SOURCES / "client.pyx", folder)
    (folder / "setup.py").write_text(SETUP.format(include=subgrad.get_include()))
    # Isolated, so that no private file of the package can be found through PYTHONPATH.
    run([sys.executable, "-I", "setup.py", "build_ext", "--inplace"], folder)
    spec = importlib.util.spec_from_file_location("client", next(folder.glob("client*.so")))
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def valley(x, centre):
    return np.cosh(x - centre).sum() + (x - centre).sum() ** 2


def test_minimax_streams_on_two_threads(client):
    rng = np.random.default_rng(0)
    A, streams = rng.normal(size=(9, 4)), rng.normal(size=(2, 10, 9)) * 3
    lower, upper = np.full(4, -2.0), np.full(4, 1.0)
    with ThreadPoolExecutor(2) as pool:
        answers = list(pool.map(lambda b: client.minimax_stream(A, b, lower, upper), streams))
    for offsets, (points, out) in zip(streams, answers, strict=True):
        for b, x, (status, fun, bound) in zip(offsets, points, out, strict=True):
            best = enumerate_values(lambda x, b=b: (A @ x + b).max(), lower, upper)[0]
            assert status == subgrad.Status.OPTIMAL
            assert [fun, bound, (A @ x + b).max()] == pytest.approx([best] * 3)


@pytest.mark.parametrize("threads", [1, 2, 0])
def test_callback_with_a_row(client, threads):
    centre, row = np.array([0.4, 2.6, -1.3, 1.5]), np.array([1.0, 2, -1, 1])
    status, x, result = client.solve_valley(centre, row, 4, threads)
    rows = LinearConstraint(row[None], -np.inf, 4)
    best = enumerate_values(lambda x: valley(x, centre), [-3] * 4, [3] * 4, rows)[0]
    assert (status, result["found"]) == (0, True)
    assert [result["fun"], valley(x, centre)] == pytest.approx([best, best])
    assert result["nfev"] > 0


def test_continuous_variable(client):
    centre = np.array([0.4, 1.3])
    status, x, result = client.solve_valley(centre, np.ones(2), 9, 1, np.intc([1, 0]))
    best = minimize_scalar(lambda y: valley(np.array([0, y]), centre), bounds=(-3, 3))
    assert (status, x[0]) == (0, 0)
    assert result["fun"] == pytest.approx(best.fun, rel=1e-6)


def test_infeasible_limit_and_failure(client):
    centre, row = np.linspace(0.2, 0.8, 6), np.ones(6)
    status, _, result = client.solve_valley(centre, row, -19)
    assert (status, result["found"]) == (subgrad.Status.INFEASIBLE, False)
    status, _, result = client.solve_valley(centre, row, 9, time_limit=0)
    assert status == subgrad.Status.LIMIT
    assert result["bound"] <= valley(np.round(centre), centre)
    status, _, result = client.solve_valley(centre, row, 9, fail=True)
    assert (status, result["found"]) == (-1, False)
    assert b"NaN" in result["message"]


def test_bad_calls_name_their_cause(client):
    assert client.refusals() == [
        "A must not be NULL",
        "A must have at least one row",
        "A cannot have -2 rows",
        "n must not be negative, but is -1",
        "row_matrix must not be NULL",
        "problem, x and result must not be NULL",
        "f must not be NULL",
    ]


def test_plain_c_on_its_own_thread(tmp_path):
    shutil.copy(SOURCES / "plain.c", tmp_path)
    paths = [f"-I{subgrad.get_include()}", f"-I{sysconfig.get_path('include')}"]
    flags = ["-std=c11", "-Wall", "-Wextra", "-Werror", "-fPIC", "-pthread"]
    linker = shlex.split(sysconfig.get_config_var("LDSHARED"))
    run([*linker, *flags, *paths, "plain.c", "-o", "plain.so"], tmp_path)
    nearest = ctypes.CDLL(str(tmp_path / "plain.so")).nearest
    nearest.restype = ctypes.c_double
    assert nearest() == 3
