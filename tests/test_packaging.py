import runpy
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
HOSTS = ("cvxpy", "dimod", "networkx", "pyomo", "sklearn")


def test_a_spawned_worker_that_imports_the_build_script_builds_nothing(monkeypatch):
    monkeypatch.setattr("setuptools.setup", lambda **_: pytest.fail("setup ran"))
    monkeypatch.setattr("Cython.Build.cythonize", lambda *_, **__: pytest.fail("cythonize ran"))
    assert "Build" in runpy.run_path(str(ROOT / "setup.py"), run_name="__mp_main__")


def test_the_other_libraries_are_optional():
    script = f"""
import sys
sys.modules.update(dict.fromkeys({HOSTS}))
import subgrad
assert subgrad.max_cut([[0, 1], [1, 0]]).fun == 1
for name in "cvxpy", "dimod", "pyomo", "sklearn":
    try:
        __import__("subgrad.interfaces." + name)
    except ImportError as error:
        print(error)
"""
    printed = subprocess.check_output([sys.executable, "-c", script], text=True, timeout=60)
    assert all(f"'subgrad[{name}]'" in printed for name in HOSTS if name != "networkx")
