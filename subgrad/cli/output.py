"""What the command prints: how it read the file, the live line, and the result as text or JSON."""

import contextlib
import json
import math
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from subgrad._base.text import gap_text
from subgrad.formats.choose import FORMATS
from subgrad.model.objectives import Norm
from subgrad.model.problem import Problem
from subgrad.model.result import Result


def _line(label: str, text: object) -> str:
    """Wrapped on a terminal, and whole for a program."""
    if not sys.stdout.isatty():
        return f"{label:<10} {text}"
    width = max(shutil.get_terminal_size().columns - 1, 40)
    return textwrap.fill(
        str(text), width, initial_indent=f"{label:<10} ", subsequent_indent=" " * 11,
        break_on_hyphens=False, break_long_words=False,
    )  # fmt: skip


def interpretation(problem: Problem, has_target: bool) -> str:
    """How the file was understood."""
    assert problem.format is not None
    meaning = FORMATS[problem.format]
    if isinstance(problem.objective, Norm):
        meaning = meaning.replace("Ax)", f"Ax, {problem.objective.ord:g})")
        if problem.format == "table" and not has_target:
            meaning += ", b in the last column"
        meaning += f"; A is {len(problem.objective.A)} by {problem.n}"
    size = f"{problem.n} variables, {problem.integer.sum()} of them integer"
    if rows := sum(len(block.lower) for block in (problem.rows, *problem.nonlinear) if block):
        size += f"; {rows} constraints"
    sense = f"{problem.sense}imize {meaning}"
    return "\n".join([_line("format", problem.format), _line("sense", sense), _line("size", size)])


@contextlib.contextmanager
def live_line(
    wanted: bool, clock: Callable[[], float], doing: str
) -> Iterator[Callable[[Result], None] | None]:
    """A callback that keeps one line of progress on a terminal; None elsewhere."""
    if not (wanted and sys.stderr.isatty()):
        yield None
        return
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    figures = doing

    def show(result: Result) -> None:
        nonlocal figures
        figures = (
            f"incumbent {_brief(result.fun)}  bound {_brief(result.bound)}  "
            f"gap {gap_text(result.gap)}  nodes {result.nodes:,}"
        )

    # A thread of Rich draws the line, so the clock runs on while the solver has nothing to report.
    with Live(
        get_renderable=lambda: Text(f"{clock():.1f} s  {figures}", no_wrap=True),
        console=Console(stderr=True),
        transient=True,
        refresh_per_second=10,
        redirect_stdout=False,
    ):
        yield show


def _brief(value: float) -> str:
    return f"{value:.8g}" if math.isfinite(value) else "-"


def _point(x: np.ndarray, names: Sequence[str]) -> str:
    values = [f"{value:.10g}" if value % 1 else f"{int(value)}" for value in x.tolist()]
    if names:
        values = [f"{name}={value}" for name, value in zip(names, values, strict=True)]
    return " ".join(values)


def as_text(result: Result, names: Sequence[str]) -> str:
    lines = [("status", result.status.name), ("message", result.message)]
    for label, value in (("objective", result.fun), ("bound", result.bound)):
        if math.isfinite(value):
            lines.append((label, f"{value:.15g}"))
    if math.isfinite(result.gap):
        lines.append(("gap", gap_text(result.gap)))
    lines.append(("search", f"method {result.method}, {result.nodes:,} nodes, {result.time:.3f} s"))
    if result.x is not None:
        lines.append(("x", _point(result.x, names)))
    for rank, (x, value) in enumerate(result.solutions[1:], 2):
        lines.append((f"point {rank}", f"objective {value:.15g} at {_point(x, names)}"))
    return "\n".join(_line(*line) for line in lines)


def as_json(result: Result) -> str:
    return json.dumps(_plain(result), allow_nan=False)


def _plain(value: Any) -> Any:
    """Strict JSON has no infinity, so that becomes null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
