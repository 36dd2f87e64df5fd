"""Starts the ranks, and collects their records."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
from dataclasses import asdict
from typing import Any

from subgrad.bench.speedup.experiments import Experiment


def mpiexec() -> str:
    """The one beside this Python, where the ``mpich`` wheel puts it; or else the one on PATH."""
    folders = os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", os.defpath)])
    found = shutil.which("mpiexec", path=folders)
    if found is None:
        raise ImportError("mpiexec was not found: pip install 'subgrad[mpi]'")
    return found


def launch(experiments: list[Experiment], stages: list[list[int]]) -> list[dict[str, Any]]:
    """Runs a plan of `subgrad.bench.speedup.ranks`, on as many ranks as its largest stage has."""
    plan = {"experiments": [asdict(experiment) for experiment in experiments], "stages": stages}
    # With "-m mpi4py", an exception on one rank ends them all. MPI starts first, because ranks
    # that wait for it spin, and would slow down those that are still importing.
    code = "from mpi4py import MPI; from subgrad.bench.speedup.ranks import main; main()"
    program = [sys.executable, "-m", "mpi4py", "-c", code]
    done = subprocess.run(
        [mpiexec(), "-n", str(max(map(sum, stages))), *program, json.dumps(plan)],
        # Idle BLAS threads spin for a while after they start, and 32 ranks would have many.
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise RuntimeError(f"the ranks failed:\n{done.stderr[-2000:] or done.stdout[-2000:]}")
    return [json.loads(line) for line in done.stdout.splitlines() if line.startswith("{")]
