"""The folders are layers, and imports go one way."""

import re
from collections import Counter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parents[1] / "subgrad"
SOURCES = sorted(
    path for path in PACKAGE.rglob("*") if path.suffix in (".py", ".pyx", ".pxd", ".pyi")
)
SOLVERS = (
    "blackbox",
    "tree",
    "branch_cut",
    "spatial",
    "binary",
    "cut",
    "assignment",
    "lattice",
    "cardinality",
    "pipeline",
    "paper",
)
#: Each may import those before it. The empty name is the package's own `__init__`.
LAYERS = (
    "_version", "_built", "_base", "_linalg", "_oracle", "_expr", "model", "formats", "_trace",
    "_presolve",
    "_lp", "_nlp", "_search", "_run", "_checkpoint", "_parallel", "_heuristics", "_solvers",
    *(f"_solvers.{name}" for name in SOLVERS),
    "_compat", "_dispatch", "applications", "interfaces", "_capi", "include", "plot", "", "cli",
    "bench", "__main__",
)  # fmt: skip
IMPORT = re.compile(
    r"(?m)^\s*(?:from (subgrad[\w.]*) c?import \(?\s*(\w+)|c?import (subgrad[\w.]*))"
)


def layer(module):
    """The last layer whose name starts that of the module."""
    inner = module.removeprefix("subgrad").removeprefix(".") + "."
    names = [name for name in LAYERS if name and inner.startswith(name + ".")]
    return LAYERS.index(names[-1] if names else "")


def upward(module, text):
    """The imports of later layers, wherever in the text they stand."""
    imported = (plain or f"{source}.{name}" for source, name, plain in IMPORT.findall(text))
    return [name for name in imported if layer(name) > layer(module)]


def test_imports_go_one_way():
    found = {}
    for path in SOURCES:
        module = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
        assert layer(module) != LAYERS.index("") or module == "subgrad.__init__", module
        if names := upward(module, path.read_text()):
            found[module] = names
    assert found == {}


@pytest.mark.parametrize(
    "text",
    [
        "from subgrad._run.run import Run",
        "from subgrad._search.pool cimport Pool",
        "from subgrad._solvers import (\n    tree,\n)",
        "if TYPE_CHECKING:\n    from subgrad._run import run",
        "def late():\n    import subgrad",
    ],
)
def test_an_upward_import_is_seen(text):
    assert upward("subgrad._lp.rows", text) and not upward("subgrad.cli.command", text)


def test_no_folder_is_crowded():
    modules = {path.with_suffix("") for path in SOURCES if path.stem != "__init__"}
    assert max(Counter(path.parent for path in modules).values()) <= 20


def test_a_class_name_means_one_thing():
    own = (p for p in SOURCES if p.suffix in (".py", ".pyx") and "bench" not in p.parts)
    names = Counter(
        name for p in own for name in re.findall(r"(?m)^(?:cdef )?class (\w+)", p.read_text())
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_the_tests_mirror_the_package():
    tests = Path(__file__).parent
    folders = {path.parent.relative_to(tests) for path in tests.rglob("test_*.py")}
    assert [folder for folder in folders if not (PACKAGE / folder).is_dir()] == []
