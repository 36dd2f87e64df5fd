"""Lattices in fplll's brackets: ``[[basis vector] ...]``, then the target ``[...]``."""

import re
from array import array
from collections.abc import Iterator

import numpy as np

from subgrad._base.arrays import Floats
from subgrad.formats import limits
from subgrad.formats.numbers import Cursor, quote


class _Tokens(Cursor):
    def __init__(self, text: str, name: str) -> None:
        super().__init__(name)
        self._stream = self._scan(text)
        self.current = next(self._stream, "")

    def _scan(self, text: str) -> Iterator[str]:
        for self.line, line in enumerate(text.rstrip().split("\n"), 1):
            for token in re.finditer(r"[][]|[^][\s]+", line.partition("#")[0]):
                yield token[0]

    def advance(self) -> None:
        self.current = next(self._stream, "")

    def expect(self, token: str) -> None:
        if self.current != token:
            wanted, found = (
                quote(t) if t else "the end of the file" for t in (token, self.current)
            )
            raise self.error(f"expected {wanted}, but found {found}")
        self.advance()

    def vector(self, size: int | None) -> "array[float]":
        self.expect("[")
        values = array("d")
        while self.current not in ("[", "]", ""):
            if "," in self.current:
                # A nested list from Python or JSON would mean the transpose.
                raise self.error("fplll's format has no commas; save a matrix A as a table")
            values.append(self.number(self.current))
            self.advance()
        if self.current == "]" and size not in (None, len(values)):
            raise self.error(f"this vector has {len(values)} entries, but the first has {size}")
        self.expect("]")
        return values


def read_fplll(text: str, name: str, target: tuple[str, str] | None) -> tuple[Floats, Floats]:
    """A, whose columns are the file's rows, and b. ``target`` is a second file's text and name."""
    tokens = _Tokens(text, name)
    tokens.expect("[")
    basis = [tokens.vector(None)]
    size = len(basis[0])
    while tokens.current == "[":
        basis.append(tokens.vector(size))
        limits.check(len(basis), limits.QUADRATIC_VARIABLES, "basis vectors", tokens.where)
        limits.check(len(basis) * size, limits.ENTRIES, "entries", tokens.where)
    tokens.expect("]")
    if target is not None:
        tokens.expect("")
        tokens = _Tokens(*target)
    elif not tokens.current:
        raise tokens.error("the target is missing; put it after the basis, or in a second file")
    b = tokens.vector(size)
    tokens.expect("")
    return np.array(basis).T, np.asarray(b)
