"""A QUBO from C and from Python, as a Markdown table: ``python benchmarks/c_calls.py``."""

import ctypes
import shlex
import subprocess
import sysconfig
import tempfile
import timeit
from functools import partial
from pathlib import Path

import numpy as np

import subgrad

SOURCE = """
#include <subgrad.h>

double least(int n, const double *Q, const double *lower, const double *upper, double *x) {
    subgrad_problem problem = subgrad_defaults(n);
    subgrad_result result;
    problem.lower = lower;
    problem.upper = upper;
    subgrad_solver *solver = subgrad_quadratic((subgrad_matrix){n, Q, NULL, NULL}, NULL, &problem);
    subgrad_solve(solver, NULL, x, &result);
    subgrad_free(solver);
    return result.fun;
}
"""


def compiled(folder):
    Path(folder, "client.c").write_text(SOURCE)
    paths = [f"-I{subgrad.get_include()}", f"-I{sysconfig.get_path('include')}"]
    linker = shlex.split(sysconfig.get_config_var("LDSHARED"))
    subprocess.run([*linker, *paths, "-fPIC", "client.c", "-o", "c.so"], cwd=folder, check=True)
    least = ctypes.CDLL(str(Path(folder, "c.so"))).least
    least.restype = ctypes.c_double
    return least


def from_python(Q):
    return subgrad.minimize(subgrad.Quadratic(Q), bounds=(0, 1), threads=1).fun


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        least = compiled(folder)
    print("| n | C (ms) | Python (ms) |\n|---|---|---|")
    for n in 10, 40, 70:
        Q = np.random.default_rng(0).integers(-100, 101, (n, n)).astype(float)
        arrays = Q, np.zeros(n), np.ones(n), np.empty(n)
        calls = partial(least, n, *(array.ctypes for array in arrays)), partial(from_python, Q)
        assert calls[0]() == calls[1]()
        c, python = (1e3 * min(timeit.repeat(call, number=1, repeat=20)) for call in calls)
        print(f"| {n} | {c:.2f} | {python:.2f} |", flush=True)
