"""Runs the examples of the manual and the docstrings, and follows the manual's links."""

import doctest
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import subgrad
from subgrad import applications, plot
from subgrad._base import tolerances
from subgrad.interfaces.cvxpy import SUBGRAD
from subgrad.interfaces.dimod import SubgradSampler
from subgrad.model import options

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)

PUBLIC = [getattr(subgrad, name) for name in subgrad.__all__]
PUBLIC += [getattr(applications, name) for name in applications.__all__]
PUBLIC += [plot.lifting, plot.progress, SUBGRAD, SubgradSampler]


def text(page):
    return page.read_text(encoding="utf-8")


def links(page):
    return re.findall(r"\]\((?!https?:)([^)\s]+)\)", BLOCK.sub("", text(page)))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", text(page)), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [p for p in PAGES if "```python" in text(p)], ids=lambda p: p.name)
def test_python_blocks_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source, namespace = text(page), {"__name__": "__main__"}
    blocks = [block for block in BLOCK.finditer(source) if block[1] == "python"]
    assert len(blocks) == source.count("```python")
    for block in blocks:
        # Blank lines in front make a traceback point to the page's own line.
        code = "\n" * source.count("\n", 0, block.start(2)) + block[2]
        exec(compile(code, str(page), "exec"), {} if page.name == "recipes.md" else namespace)


def test_recipes_are_short():
    blocks = BLOCK.findall(text(ROOT / "docs" / "recipes.md"))
    assert max(code.count("\n") for _, code in blocks) < 20


@pytest.mark.parametrize(
    "item", [item for item in PUBLIC if ">>>" in (item.__doc__ or "")], ids=lambda i: i.__name__
)
def test_docstring_examples_run(item):
    example = doctest.DocTestParser().get_doctest(item.__doc__, {}, item.__name__, None, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in links(page):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_lists_every_page():
    assert {f"docs/{page.name}" for page in PAGES[1:]} <= set(links(PAGES[0]))


def test_the_manual_names_every_function_option_key_and_tolerance():
    keys = subgrad.closest_vector([[1]], [0])
    names = {*subgrad.__all__, *options.NAMES, *keys, *subgrad.Status.__members__} - {"__version__"}
    assert names <= set(re.findall(r"`(\w+)", text(ROOT / "docs" / "interface.md")))
    constants = {name for name in vars(tolerances) if name.isupper()} - {"EPS"}
    assert constants <= set(re.findall(r"`(\w+)", text(ROOT / "docs" / "optimal.md")))


def test_an_unbuilt_checkout_says_how_to_build(tmp_path):
    sources = shutil.ignore_patterns("*.so", "*.pyd", "__pycache__")
    shutil.copytree(ROOT / "subgrad", tmp_path / "subgrad", ignore=sources)
    # Without the site module, no editable install can supply the missing extensions.
    command = [sys.executable, "-S", "-c", "import subgrad"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert run.returncode == 1
    assert "pip install -e ." in run.stderr.splitlines()[-1]
