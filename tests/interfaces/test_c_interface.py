"""Builds a user's extension in a folder of its own, with nothing but `subgrad.get_include()`."""

import ctypes
import importlib.util
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from reference import enumerate_values
from scipy import sparse
from scipy.optimize import LinearConstraint, minimize_scalar

import subgrad

SOURCES = Path(__file__).parent / "embedding"
EXAMPLES = Path(__file__).parents[2] / "examples"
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


@pytest.mark.parametrize("kind", ["quadratic", "norm", "planes", "valley"])
@pytest.mark.parametrize("layout", [np.array, sparse.csr_array])
def test_a_solver_follows_its_changes(client, kind, layout):
    rng = np.random.default_rng(1)
    A, R = (rng.normal(size=(m, 4)) * (rng.random((m, 4)) < 0.7) for m in (4, 2))
    b, row, lower, upper = rng.normal(size=4), np.ones(4), np.full(4, -2.0), np.full(4, 2.0)
    fun = {
        "quadratic": lambda x: x @ A @ x / 2 + b @ x,
        "norm": lambda x: np.abs(b - A @ x).sum(),
        "planes": lambda x: (A @ x + b).max(),
        "valley": lambda x: valley(x, b),
    }[kind]
    solver = client.Solver(kind, layout(A), b, lower, upper, row, ord=1)

    def check(*sides):
        rows = LinearConstraint(np.vstack([row, R]), ub=sides)
        status, x, result = solver.solve()
        best = enumerate_values(fun, lower, upper, rows)[0]
        assert status == 0 and [result["fun"], fun(x)] == pytest.approx([best, best])
        return best

    check(0, np.inf, np.inf)
    handle = solver.add_rows(layout(R), None, np.array([-0.5, 0.3]))
    check(0, -0.5, 0.3)
    solver.set_sides(0, None, np.array([-3.0]))
    solver.set_sides(handle, None, np.array([2.0, 1.0]))
    check(-3, 2, 1)
    solver.remove_rows(0)
    lower[0] = 1
    solver.set_bounds(lower, upper)
    if kind in ("quadratic", "norm"):
        b += 1
        (solver.set_linear if kind == "quadratic" else solver.set_target)(b)
    solver.set_option(b"cutoff", check(np.inf, 2, 1) - 0.01)
    assert solver.solve()[0] == subgrad.Status.INFEASIBLE


def test_a_file_and_a_start(client, tmp_path):
    graph = tmp_path / "ring.rudy"
    graph.write_text("5 5\n" + "".join(f"{k + 1} {(k + 1) % 5 + 1} 1\n" for k in range(5)))
    solver = client.Solver(bytes(graph))
    solver.set_option(b"time_limit", 0)
    assert solver.solve(np.array([0.0, 1, 0, 1, 0]))[2]["fun"] == 4
    solver.set_option(b"time_limit", np.inf)
    status, x, result = solver.solve()
    assert (status, result["bound"], np.count_nonzero(x != np.roll(x, 1))) == (0, 4, 4)
    with pytest.raises(RuntimeError, match="file cannot be changed"):
        solver.set_linear(np.ones(5))
    with pytest.raises(RuntimeError, match=r"absent\.lp"):
        client.Solver(bytes(tmp_path / "absent.lp"))


def test_a_refused_change_names_its_cause_and_changes_nothing(client):
    box = np.zeros(2), np.ones(2)
    solver = client.Solver("quadratic", -np.eye(2), None, *box)

    def rows(starts, columns):
        A = SimpleNamespace(indptr=np.intc(starts), indices=np.intc(columns), data=np.ones(2))
        return lambda: solver.add_rows(A, None, np.zeros(2))

    for call, words in [
        (rows([0, 2, 1], [0, 1]), "starts must rise from 0, but entry 2 is 1"),
        (rows([1, 2], [0, 1]), "entry 0 is 1"),
        (rows([0, 2], [0, 2]), r"columns\[1\] is 2, but there are 2 variables"),
        (lambda: solver.set_sides(0, None, None), "no rows have the handle 0"),
        (lambda: solver.remove_rows(-1), "no rows have the handle -1"),
        (lambda: solver.set_target(np.ones(2)), "only a Norm has a target"),
        (lambda: solver.set_linear(np.array([0, np.nan])), r"c\[1\] is NaN"),
        (lambda: solver.set_option(b"cut_off", 1), "did you mean 'cutoff'"),
        (lambda: solver.set_option(b"threads", 1.5), "threads must be an integer"),
        (lambda: client.Solver("quadratic", np.ones((1, 2)), None, *box), "Q must be square"),
        (lambda: client.Solver("norm", np.eye(2), None, *box), "b must not be NULL"),
        (client.Solver.__new__(client.Solver).solve, "solver must not be NULL"),
    ]:
        with pytest.raises(RuntimeError, match=words):
            call()
    assert solver.solve()[2]["fun"] == -1


def test_the_stand_alone_program_by_its_own_build_line(tmp_path, monkeypatch):
    source = Path(shutil.copy(EXAMPLES / "standalone.c", tmp_path)).read_text()
    [line] = [line.lstrip(" *") for line in source.splitlines() if "subgrad.include" in line]
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    done = subprocess.run(line, shell=True, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    state, entries = 1, []
    for _ in range(70 * 70):
        state = (state * 1103515245 + 12345) % 2**32
        entries.append((state >> 16) % 201 - 100)
    fun = subgrad.Quadratic(np.reshape(entries, (70, 70)))
    for printed, most in zip(done.stdout.splitlines(), [70, 10], strict=True):
        value, _, bits = printed.split(": ")[1].split()[:3]
        x = np.array(list(bits), int)
        best = subgrad.minimize(fun, bounds=(0, 1), constraints=subgrad.Cardinality(most))
        assert float(value) == fun(x) == best.fun and x.sum() <= most
