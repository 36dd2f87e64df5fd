"""Picks the reader for a file: by the format given, then the extension, then the contents."""

import operator
import os
import re
from functools import cached_property
from typing import Any

import numpy as np

from subgrad.formats import source
from subgrad.formats.fplll import read_fplll
from subgrad.formats.qaplib import is_qaplib, read_qaplib
from subgrad.formats.records import Records
from subgrad.formats.source import Path
from subgrad.formats.table import read_table
from subgrad.formats.triplets import read_orlib, read_rudy, read_sparse
from subgrad.model.objectives import Norm
from subgrad.model.problem import Problem, build_problem

#: Each format, and what its reader takes a file to mean.
FORMATS = {
    "sparse": "x'Qx over binaries, off-diagonal entries counted twice",
    "rudy": "the weight of a cut",
    "orlib": "x'Qx over binaries, off-diagonal entries counted twice",
    "npz": "norm(b - Ax)",
    "table": "norm(b - Ax), a row of A on each line",
    "fplll": "norm(b - Ax), a basis vector in each pair of brackets",
    "qplib": "the objective",
    "qaplib": "the sum of F[i, j] D[x[i], x[j]] over permutations x",
    "lp": "the objective",
    "mps": "the objective",
    "nl": "the objective",
}
#: Extensions of gas networks, which are models of an application and not problems.
NETWORKS = (".toml", ".json", ".m")

_EXTENSIONS = {f".{name}": name for name in FORMATS} | {".mc": "rudy", ".qps": "mps"}
_TABLES = (".csv", ".tsv", ".txt", ".tab", ".dat")
_SIGNATURES = {
    "fplll": r"\[\s*\[",
    "qplib": r"\S[^\n]*\n\s*[A-Z]{3}\b[^\n]*\n\s*(?i:m(in|ax)imize)",
    "lp": r"(?i:m(in|ax)(imi[sz]e|imum)?)[ \t]*\n\s*[^\s\d]",
    "mps": r"NAME\b[^\n]*\n\s*(ROWS|OBJSENSE)|ROWS\s*\n",
    "nl": r"g\d+ \d",
}
#: Arguments that only some formats take.
_APPLIES = {
    "index": ("orlib",),
    "target": ("table", "fplll"),
    "ord": ("table", "fplll", "npz"),
    "bounds": ("table", "fplll", "npz"),
    "assume_convex": ("nl", "qplib", "lp", "mps"),
}


def read(
    path: Path,
    format: str | None = None,
    index: int = 0,
    *,
    target: Path | None = None,
    ord: float | None = None,
    bounds: Any = None,
    assume_convex: bool = False,
) -> Problem:
    """Reads a problem for `solve` from a file, which may be compressed.

    Parameters
    ----------
    path : str or path-like
    format : str, optional
        "sparse", "rudy", "orlib", "npz", "table", "fplll", "qplib", "qaplib", "lp", "mps" or
        "nl". The default goes by the extension and the contents, and refuses an ambiguous file.
    index : int, optional
        Which problem of an OR-Library file, counted from 0.
    target : str or path-like, optional
        For a closest vector: a second file that holds b.
    ord, bounds : optional
        For a closest vector: as in `closest_vector`. They replace those of an ``.npz`` file.
    assume_convex : bool, optional
        For an algebraic model: takes convexity on trust where it cannot be established.

    Returns
    -------
    Problem

    Raises
    ------
    ValueError
        The file is malformed, ambiguous or too large, or holds something that is not supported.
        The message names the file and, where there is one, the line.
    """
    for label, value in (("path", path), ("target", path if target is None else target)):
        if not isinstance(value, str | os.PathLike):
            raise TypeError(f"{label} must be a file name, but is {type(value).__name__}")
    if format is not None and (not isinstance(format, str) or format not in FORMATS):
        raise ValueError(f"format must be one of {', '.join(FORMATS)}, but is {format!r}")
    if not hasattr(index, "__index__"):
        raise TypeError(f"index must be an integer, but is {index!r}")
    if index < 0:
        raise ValueError(f"index must not be negative, but is {index}")

    file = _File(path, format)
    kind = file.format(target is not None)
    given = {
        "index": index != 0,
        "target": target is not None,
        "ord": ord is not None,
        "bounds": bounds is not None,
        "assume_convex": assume_convex,
    }
    for label, formats in _APPLIES.items():
        if given[label] and kind not in formats:
            raise ValueError(
                f"{label} applies to the format {' or '.join(formats)}, but {file.name} is {kind}"
            )
    # Sums of entries that overflow are refused as data that is not finite.
    with np.errstate(over="ignore", invalid="ignore"):
        if kind in _APPLIES["ord"]:
            problem = _closest_vector(file, kind, target, ord, bounds)
        else:
            problem = _model(file, kind, operator.index(index), assume_convex)
    problem.format = kind
    return problem


class _File:
    """A file that is read at most once, so that it may be a pipe."""

    def __init__(self, path: Path, format: str | None) -> None:
        self.name = os.fspath(path)
        self.extension = source.extension(path)
        self.stated = format or _EXTENSIONS.get(self.extension)

    @cached_property
    def data(self) -> bytes:
        return source.read_bytes(self.name)

    @cached_property
    def text(self) -> str:
        return source.decode(self.data, self.name)

    @cached_property
    def records(self) -> Records:
        return Records(self.text, self.name)

    def format(self, has_target: bool) -> str:
        if self.stated:
            return self.stated
        if self.extension in NETWORKS:
            raise ValueError(
                f"{self.name}: a gas network is solved by subgrad.applications.pipeline"
            )
        if self.data.startswith(b"PK\x03\x04"):
            raise ValueError(
                f"{self.name} is a zip archive or a workbook; save a table as CSV, or pass "
                "--format npz for NumPy arrays"
            )
        head = re.sub(r"(?m)^[#!%*\\].*", "", self.text[:20000]).lstrip()
        for kind, signature in _SIGNATURES.items():
            if re.match(signature, head):
                return kind
        widths = [len(self.records.peek(ahead)) for ahead in range(2)]
        if has_target:
            return "table"
        if is_qaplib(self.records):
            return "qaplib"
        if widths == [1, 2]:
            return "orlib"
        if widths[0] == 2 and (widths[1] == 3 or self.extension not in _TABLES):
            return "rudy"
        if self.extension in _TABLES:
            return "table"
        raise ValueError(
            f"{self.name}: cannot tell the format; name it with --format ({', '.join(FORMATS)})"
        )


def _closest_vector(file: _File, kind: str, target: Path | None, ord: Any, bounds: Any) -> Problem:
    text = None if target is None else (source.read_text(target), os.fspath(target))
    if kind == "npz":
        from subgrad.formats.npz import read_npz

        arrays = read_npz(file.data, file.name)
        A, b = arrays["A"], arrays["b"]
        ord = arrays.get("ord") if ord is None else ord
        bounds = arrays.get("bounds") if bounds is None else bounds
    elif kind == "fplll":
        A, b = read_fplll(file.text, file.name, text)
    else:
        A, b = read_table(file.records, text, guessed=not file.stated)
    try:
        return build_problem(Norm(A, b, 2 if ord is None else ord), bounds=bounds)
    except ValueError as error:
        raise ValueError(f"{file.name}: {error}") from None


def _model(file: _File, kind: str, index: int, assume_convex: bool) -> Problem:
    match kind:
        case "sparse":
            return read_sparse(file.records)
        case "rudy":
            return read_rudy(file.records, guessed=not file.stated)
        case "orlib":
            return read_orlib(file.records, index)
        case "qaplib":
            return read_qaplib(file.records)
        case "nl":
            from subgrad.formats.nl import read_nl

            return read_nl(file.name, file.data, assume_convex=assume_convex)
        case "qplib":
            from subgrad.formats.qplib import read_qplib as read_program
        case "lp":
            from subgrad.formats.lp import read_lp as read_program
        case _:
            from subgrad.formats.mps import read_mps as read_program
    return read_program(file.text, file.name).problem(file.name, assume_convex)
