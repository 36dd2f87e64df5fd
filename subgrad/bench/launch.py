"""Finds the launcher that belongs to the installed MPI."""

import os
import shutil
import sysconfig


def mpiexec() -> str:
    """The one beside this Python, where the ``mpich`` wheel puts it; or else the one on PATH."""
    folders = os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", os.defpath)])
    found = shutil.which("mpiexec", path=folders)
    if found is None:
        raise ImportError("mpiexec was not found: pip install 'subgrad[mpi]'")
    return found
