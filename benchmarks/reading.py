"""Times reading and presolving .nl files, against SCIP's reader: python benchmarks/reading.py.

Pyomo writes four kinds of model at each size. Files given as arguments are timed instead.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pyscipopt
from threadpoolctl import threadpool_limits

import subgrad
from subgrad._presolve.presolved import Presolved


def facilities(m, size, rng):
    """Linear rows, and a sum of squares to minimise."""
    sites, clients = range(40), range(int(270 * size))
    m.z, m.x = pyo.Var(sites, within=pyo.Binary), pyo.Var(sites, clients, bounds=(0, 1))
    for j in clients:
        m.rows.add(sum(m.x[i, j] for i in sites) == 1)
        for i in sites:
            m.rows.add(m.x[i, j] <= m.z[i])
    return sum(rng.uniform(1, 9) * x**2 for x in m.x.values()) + 5 * sum(m.z.values())


def processes(m, size, rng):
    """Many short convex rows among linear ones."""
    n = int(2800 * size)
    m.z, m.x = pyo.Var(range(n), within=pyo.Binary), pyo.Var(range(n), range(3), bounds=(0, 9))
    for i in range(n):
        x, y, w = (m.x[i, j] for j in range(3))
        m.rows.add(y <= rng.uniform(1, 2) * pyo.log(1 + x))
        m.rows.add((x - rng.uniform(0, 2)) ** 2 + (w - y) ** 2 + pyo.exp(0.1 * w) <= 40)
        m.rows.add(x <= 9 * m.z[i])
        m.rows.add(w + x - m.x[i - 1 if i else 0, 1] - m.x[int(rng.integers(n)), 1] <= 3)
    return sum(rng.uniform(1, 2) * m.z[i] - 2 * m.x[i, 1] for i in range(n))


def polynomial(m, size, rng):
    """Products of up to four binaries."""
    m.z = pyo.Var(range(200), within=pyo.Binary)
    groups = (rng.choice(200, rng.integers(2, 5), False) for _ in range(int(38000 * size)))
    return sum(int(rng.integers(-99, 99)) * pyo.prod(m.z[j] for j in g.tolist()) for g in groups)


def epigraphs(m, size, rng):
    """A variable for each term of the objective, all of which presolve removes."""
    n = int(7700 * size)
    m.k, m.t = pyo.Var(range(n), within=pyo.Integers, bounds=(0, 9)), pyo.Var(range(n))
    for i in range(n):
        m.rows.add(m.t[i] >= (m.k[i] - rng.uniform(0, 9)) ** 2)
        m.rows.add(m.k[i] + m.k[int(rng.integers(n))] <= 12)
    return sum(m.t.values())


def large(m, size, rng):
    """100,000 variables and 500,000 nonzeros, for the test of memory."""
    n = int(20000 * size)
    m.z, m.x = pyo.Var(range(n), within=pyo.Binary), pyo.Var(range(4 * n), bounds=(0, 9))
    for i in range(n):
        own = [m.x[4 * i + j] for j in range(4)]
        m.rows.add(sum(own) <= 20 * m.z[i])
        m.rows.add(own[0] ** 2 + own[1] ** 2 + pyo.exp(0.3 * own[2]) + own[3] <= 40)
        for _ in range(2):
            near = (4 * i + rng.choice(60, 8, False)) % (4 * n)
            m.rows.add(sum(rng.uniform(1, 2) * m.x[j] for j in near.tolist()) >= 10)
    return sum(rng.uniform(1, 2) * v for v in (*m.x.values(), *m.z.values()))


ROOT = """
import sys, subgrad
res = subgrad.solve(subgrad.read(sys.argv[1]), threads=1, node_limit=1, time_limit=100)
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(f"{res.message}; bound {res.bound:.6g}; {res.time:.1f} s; {int(peak.split()[1]) // 1000} MB")
"""


def written(folder, kind, size):
    path = Path(folder, f"{kind.__name__}-{size:g}.nl")
    if not path.exists():
        m = pyo.ConcreteModel()
        m.rows = pyo.ConstraintList()
        m.cost = pyo.Objective(expr=kind(m, size, np.random.default_rng(0)))
        m.write(str(path))
    return path


def ours(path):
    with np.errstate(all="ignore"):
        Presolved(subgrad.read(path).formulas)


def scip(path):
    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(str(path))


def seconds(action, path):
    times = []
    while len(times) < 5 and sum(times) < 1:
        started = time.process_time()
        action(path)
        times.append(time.process_time() - started)
    return min(times)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--sizes", nargs="+", type=float, default=[1, 10], help="about, in MB")
    parser.add_argument("--keep", help="a folder for the files, which are then written only once")
    parser.add_argument("--no-scip", action="store_true")
    parser.add_argument("--memory", action="store_true", help="the peak through a root, on Linux")
    given = parser.parse_args()
    if given.memory:
        with tempfile.TemporaryDirectory() as folder:
            path = written(given.keep or folder, large, 1)
            subprocess.run([sys.executable, "-c", ROOT, path], check=True)
        return
    print(f"{'file':28}{'MB':>8}{'seconds':>10}{'a MB':>8}{'SCIP, reading alone':>22}")
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        kinds, total = (facilities, processes, polynomial, epigraphs), np.zeros(3)
        files = given.files or (
            written(given.keep or folder, kind, size) for kind in kinds for size in given.sizes
        )
        for path in files:
            peer = np.nan if given.no_scip else seconds(scip, path)
            total += (row := (path.stat().st_size / 1e6, seconds(ours, path), peer))
            show(path.name, *row)
        show("all", *total)


def show(name, size, own, peer):
    print(f"{name:28}{size:8.3f}{own:10.4f}{own / size:8.2f}{peer:22.4f}", flush=True)


if __name__ == "__main__":
    main()
