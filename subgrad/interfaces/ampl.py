"""The AMPL solver protocol: ``subgrad stub -AMPL`` reads stub.nl and writes stub.sol."""

import difflib
import os
import shlex
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from subgrad._base.errors import Halt
from subgrad._base.text import gap_text
from subgrad._dispatch.api import solve
from subgrad._version import __version__
from subgrad.formats.nl import Header, open_nl, parse
from subgrad.formats.source import read_bytes
from subgrad.interfaces.deadline import Deadline
from subgrad.interfaces.synonyms import own_name
from subgrad.model.options import parse_options
from subgrad.model.result import Result, Status

_ENVIRONMENT = "subgrad_options"


def _flag(word: str) -> bool:
    if word.lower() not in ("0", "1", "false", "true"):
        raise ValueError(word)
    return word.lower() in ("1", "true")


def _level(word: str) -> bool:
    return int(word) > 0 if word.isdigit() else _flag(word)


_OPTIONS: dict[str, tuple[Callable[[str], Any], str]] = {
    "abs_gap": (float, "the absolute gap at which to stop"),
    "assume_convex": (_flag, "1: take convexity on trust where it cannot be established"),
    "checkpoint": (str, "a file to write the search to, and to resume from"),
    "cutoff": (float, "seek only points better than this value"),
    "gap": (float, "the relative gap at which to stop"),
    "lifting": (_flag, "0: plain gradient planes in the subgradient method"),
    "maxiter": (float, "the most iterations"),
    "method": (str, "auto, subgradient, tree or blackbox"),
    "node_limit": (float, "the most nodes"),
    "seed": (int, "the seed of the heuristics"),
    "threads": (int, "the number of threads"),
    "time_limit": (float, "the most seconds"),
    "verbose": (_level, "1: print a log"),
    "wantsol": (int, "add 2 to print the point, and 8 to print no message"),
}
_POINT, _SILENT = 2, 8
#: AMPL's solve_result_num, with a point and without. Pyomo reads 100-199 ("solved?") as optimal,
#: and loads no point from 500 on, so a point without a proof is reported among the limits.
_CODES = {
    Status.OPTIMAL: (0, 0),
    Status.INFEASIBLE: (200, 200),
    Status.UNBOUNDED: (300, 350),
    Status.LIMIT: (400, 470),
    Status.UNPROVEN: (430, 490),
}


def main(argv: Sequence[str]) -> int:
    """Runs with the arguments after the program's name. Returns 0, or 2 for bad input."""
    words = [word for word in argv if word != "-AMPL"]
    if "-v" in words:
        print(f"subgrad {__version__}")
        return 0
    if "-=" in words:
        print("\n".join(f"{name:<15}{text}" for name, (_, text) in _OPTIONS.items()))
        return 0
    try:
        if not words:
            raise ValueError("usage: subgrad STUB -AMPL [name=value ...]")
        options = _options(_environment()) | _options(words[1:])
        assume_convex = options.pop("assume_convex", False)
        wanted = options.pop("wantsol", 0)
        parse_options(options)
        stub = words[0]
        source = stub if stub.lower().endswith(".nl") and os.path.exists(stub) else f"{stub}.nl"
        deadline = Deadline(options.get("time_limit"))
        header, stream = open_nl(source, read_bytes(source))
        try:
            problem = deadline.read(lambda: parse(header, stream, assume_convex=assume_convex))
        except Halt:
            result = deadline.unread()
        else:
            result = solve(problem, **options | {"time_limit": deadline.left()})
        message = _message(result)
        if not wanted & _SILENT:
            print(message)
        if wanted & _POINT and result.x is not None:
            print("\n".join(f"{j:<8} {value}" for j, value in enumerate(result.x.tolist())))
        Path(f"{source[:-3]}.sol").write_text(_solution(message, header, result), "utf-8")
    except (ValueError, OSError) as error:
        print(f"subgrad: {error}", file=sys.stderr)
        return 2
    return 0


def _environment() -> list[str]:
    try:
        return shlex.split(os.environ.get(_ENVIRONMENT, ""))
    except ValueError as error:
        raise ValueError(f"{_ENVIRONMENT}: {error}") from None


def _options(words: list[str]) -> dict[str, Any]:
    """AMPL's solvers take ``name=value``, ``name = value`` and ``name value``."""
    options: dict[str, Any] = {}
    rest = iter(word for word in words if word != "=")
    for word in rest:
        name, _, value = word.partition("=")
        options |= typed_options({name: value or next(rest, "").removeprefix("=")})
    return options


def typed_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """The options under our names, with each value that is a word converted."""
    options = {}
    for name, value in given.items():
        if (own := own_name(name)) not in _OPTIONS:
            nearest = difflib.get_close_matches(name.lower(), _OPTIONS, n=1, cutoff=0.5)
            hint = f"did you mean {nearest[0]!r}?" if nearest else "`subgrad -=` lists them"
            raise ValueError(f"unknown option {name!r}; {hint}")
        convert, meaning = _OPTIONS[own]
        try:
            if value == "":
                raise ValueError(value)
            options[own] = convert(value) if isinstance(value, str) else value
        except ValueError:
            raise ValueError(f"the option {name} ({meaning}) cannot be {value!r}") from None
    return options


def _message(result: Result) -> str:
    figures = [f"objective {result.fun:.15g}"] if result.x is not None else []
    if result.status in (Status.LIMIT, Status.UNPROVEN):
        figures += [f"bound {result.bound:.15g}", f"gap {gap_text(result.gap)}"]
    figures.append(f"{result.nodes} nodes")
    if result.assumptions:
        figures.append(f"assumptions: {', '.join(result.assumptions)}")
    # An empty line would end the message.
    return f"subgrad {__version__}: {' '.join(result.message.split())}\n{', '.join(figures)}"


def _solution(message: str, header: Header, result: Result) -> str:
    """The .sol file, as text. It repeats the options of the .nl file, and holds no duals."""
    count, *options = header.options or ["0"]
    if not 3 <= int(count) <= len(options):
        count, *options = "3", "1", "1", "0"
    options, extra = options[: int(count)], options[int(count) :]
    # A second option of 3 says that a tolerance follows the options. It counts as two more.
    tolerance = extra[:1] if options[1:2] == ["3"] else []
    x = [] if result.x is None else result.x.tolist()
    sizes = header.rows, 0, header.variables, len(x)
    lines = [message, "", "Options", len(options) + 2 * len(tolerance), *options, *sizes]
    lines += [*tolerance, *x, f"objno 0 {_CODES[result.status][result.x is None]}", ""]
    return "\n".join(map(str, lines))
