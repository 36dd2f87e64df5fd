"""Rows of numbers as people and spreadsheets save them: separators, decimal marks, titles."""

import csv
import re
from array import array

import numpy as np

from subgrad._base.arrays import Floats
from subgrad.formats.numbers import NUMBER, Cursor, quote

# A spreadsheet's error values, such as #N/A and #DIV/0!, are bad cells and not comments.
_COMMENT = re.compile(r"(?:^|\s)(?:#(?!N/A|[A-Z/0]+[!?]|##+[,;\t]+[-\d])|%|//|```)")
_BLANK = re.compile(r'[\s,;"]*')
_MISSING = re.compile(r"[-+]?(nan|inf|infinity)|n/?a|null|none|#.+", re.IGNORECASE)
_SEMICOLON = re.compile(r';\s*"?[-+.,\d]')
_SPACE = re.compile(r'[\d."]\s+[-+.\d"]')
_WORD = re.compile(r'"?[^\W\d]')
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


class Records(Cursor):
    """The lines of a file that hold numbers, split into fields, with points as decimal marks.

    Blank lines and comments are passed over anywhere, and titles at the top. ``header`` holds
    the fields of the last title, and ``header_in_cells`` says if more than spaces part them.
    """

    def __init__(self, text: str, name: str, separator: str | None = None) -> None:
        super().__init__(name)
        lines = text.replace("\u2212", "-").split("\n")
        plain = _plain(text)
        if not plain:
            lines = [_content(line) for line in lines]
        lines = list(map(str.strip, lines))
        #: The rows' texts, and the number of each one's line.
        self._texts = list(filter(None, lines))
        self._lines = np.flatnonzero(np.fromiter(map(bool, lines), bool, len(lines))) + 1
        self._next = 0
        self.header: list[str] = []
        self.header_in_cells = False
        self.separator = separator or (" " if plain else _separator(self._texts))
        self.skip_titles()
        if not plain:
            self._check_decimal_marks()

    def __len__(self) -> int:
        """The number of rows left."""
        return len(self._texts) - self._next

    @property
    def ends_in_empty_cells(self) -> bool:
        """Whether a comma or a semicolon ends the last row."""
        return self._texts[-1].rstrip('" ').endswith((",", ";"))

    def block(self, count: int, what: str, width: int, skip: int = 0) -> tuple[Floats, np.ndarray]:
        """The next ``count`` rows, less their first ``skip`` cells, and the line of each row."""
        rows = slice(self._next, self._next + count)
        table = self._at_once(self._texts[rows])
        if table is not None and table.shape == (count, width):
            self._next += count
            self.line = int(self._lines[self._next - 1])
            return table[:, skip:], self._lines[rows]
        values = array("d")
        for _ in range(count):
            values.extend(map(self.number, self.take(what, width)[skip:]))
        return np.asarray(values).reshape(count, width - skip), self._lines[rows]

    def _at_once(self, texts: list[str]) -> Floats | None:
        """Rows of ordinary numbers, read by NumPy. If None, the slow path reports any error."""
        if not texts or not _plain("".join(texts).replace(self.separator, "")):
            return None
        try:
            table = np.loadtxt(texts, delimiter=self.separator.strip() or None, ndmin=2)
        except ValueError:
            return None
        return table if np.abs(table).max() < 2.0**53 else None

    def take(self, what: str, width: int | None = None) -> list[str]:
        """The next row, which holds ``what``."""
        if not len(self):
            raise self.error(f"the file ends here, before {what}")
        fields = self.peek()
        self._next += 1
        if width is not None and len(fields) != width:
            raise self.error(f"expected {what}, but found {quote(' '.join(fields))}")
        return fields

    def peek(self, ahead: int = 0) -> list[str]:
        """A row that is still to come; empty beyond the end."""
        if ahead >= len(self):
            return []
        self.line, text = int(self._lines[self._next + ahead]), self._texts[self._next + ahead]
        fields = self._split(text)
        return [_pointed(field) for field in fields] if "," in text else fields

    def _split(self, text: str) -> list[str]:
        if self.separator == " ":
            return text.replace('"', " ").rstrip(",; ").split()
        try:
            cells = next(csv.reader([text], delimiter=self.separator, skipinitialspace=True))
        except csv.Error as error:
            raise self.error(str(error)) from None
        fields = [cell.strip() for cell in cells]
        while fields and not fields[-1]:
            fields.pop()
        return fields

    def skip_titles(self) -> None:
        """Passes over rows of words. A row of numbers with one bad cell is not among them."""
        while fields := self.peek():
            numeric = [bool(NUMBER.fullmatch(f) or _MISSING.fullmatch(f)) for f in fields]
            words = [re.search(r"[^\W\d]|[-=*]{3}", field) is not None for field in fields]
            if len(fields) == 1 and len(self.peek(1)) == 1:
                title = not numeric[0] and words[0] and not re.match(r"[-+]?[.\d]", fields[0])
            elif not any(numeric):
                title = any(words)
            else:
                wordy = 2 * sum(numeric) <= len(fields) != len(self.peek(1))
                labels = ["", *map(str, range(len(fields) - 1))]
                title = (wordy and not numeric[0] and words[0]) or fields == labels
            if not title:
                return
            self.header, text = fields, self._texts[self._next]
            self.header_in_cells = self.separator != " " or bool({"\t", '"'} & set(text))
            self._next += 1
        raise ValueError(f"{self.name}: the file holds no rows of numbers")

    def _check_decimal_marks(self) -> None:
        """Refuses a file in which a comma or a point may separate thousands."""
        first: dict[str, tuple[int, str]] = {}
        certain = set()
        for row in range(self._next, len(self._texts)):
            self.line, text = int(self._lines[row]), self._texts[row]
            if self.separator == ";" or ('"' if self.separator == "," else ",") in text:
                fields = self._split(text)
            else:
                fields = ["0.5"] if "." in text else []
            for field in fields:
                for mark in ",.":
                    if mark in field and NUMBER.fullmatch(_pointed(field)):
                        first.setdefault(mark, (self.line, field))
                        if not _THOUSANDS.fullmatch(field):
                            certain.add(mark)
        if len(first) == 2:
            self.line, field = first[","]
            raise self.error(
                f"{quote(field)} has a comma, but line {first['.'][0]} has a point; use one "
                "decimal mark, and no thousands separator"
            )
        for mark, (self.line, field) in first.items():
            if mark not in certain and (mark == "," or self.separator == ";"):
                raise self.error(
                    f"the {mark!r} in {quote(field)} may mark decimals or thousands; save the "
                    "file with decimal points, commas between cells and no thousands separator"
                )


def _plain(text: str) -> bool:
    """Whether ``text`` holds only the characters of numbers, and white space."""
    return text.isascii() and not text.encode().translate(None, b"0123456789+-.eE \t\n")


def _content(line: str) -> str:
    comment = _COMMENT.search(line)
    kept = line[: comment.start()] if comment else line
    return "" if _BLANK.fullmatch(kept) else kept


def _separator(texts: list[str]) -> str:
    rows = [text for text in texts if not _WORD.match(text)]
    if any(map(_SEMICOLON.search, rows)):
        return ";"
    return "," if any("," in row for row in rows) and not any(map(_SPACE.search, rows)) else " "


def _pointed(field: str) -> str:
    changed = field.replace(",", ".")
    return changed if NUMBER.fullmatch(changed) and not field.endswith(",") else field
