"""LP files, through HiGHS, after a check for sections that it would misread or not report."""

import re
from itertools import compress

from subgrad.formats.highs import read_model
from subgrad.formats.numbers import Cursor, quote
from subgrad.formats.program import QuadraticProgram

_UNSUPPORTED = re.compile(
    r"(lazy constraints|user cuts|general constraints|pwlobj|pwl|scenario \S+"
    r"|m\w+ multi-objectives?)",
    re.IGNORECASE,
)
_COMMENT = re.compile(r"\\\*[^\\]*\*\\|\\[^\n]*")
_BINARY = ("bin", "binary", "binaries")
_GENERAL = ("gen", "general", "generals", "integer", "integers")
_OTHERS = ("bound", "bounds", "semi", "semis", "semi-continuous", "sos", "end")
_STATEMENT = re.compile(r"[:<>=+]|\s(?i:free)\s*$")
#: A name, without the coefficient that may touch it.
_NAME = re.compile(r"(?:[\d.]+(?:[eE][-+]?\d+)?)?([^][\s+*^<>=:-]*)")


def read_lp(text: str, name: str) -> QuadraticProgram:
    cursor = Cursor(name)
    text = _COMMENT.sub(lambda comment: " " + "\n" * comment[0].count("\n"), text)
    #: The line of each name in a list of integers, the binary ones, and the names elsewhere.
    listed: dict[str, int] = {}
    binary: set[str] = set()
    used: set[str] = set()
    listing, ended = "", False
    for cursor.line, line in enumerate(text.split("\n"), 1):
        words = line.split()
        # HiGHS reads nothing after this word.
        if words and ended:
            raise cursor.error("the file goes on after End")
        if _UNSUPPORTED.fullmatch(section := " ".join(words)):
            raise cursor.error(f"the section {section!r} is not supported")
        ended = ended or section.lower() == "end"
        first = words[0].lower() if words else ""
        if first in _OTHERS or _STATEMENT.search(line):
            listing = ""
        elif first in _BINARY + _GENERAL:
            listing, words = first, words[1:]
        if not listing:
            used.update(_NAME.findall(line))
            continue
        listed.update(dict.fromkeys(words, cursor.line))
        binary.update(words if listing in _BINARY else ())

    program = read_model(text, name, "lp")[0]
    # HiGHS makes a variable of any word in a list, be it a misspelt name or section.
    integers = set(compress(program.names, program.integer))
    for label, cursor.line in listed.items():
        if label not in used or label not in integers:
            raise cursor.error(f"{quote(label)} is not in the objective, a constraint or a bound")
    # It also lets a bound widen a binary variable.
    held = [label in binary for label in program.names]
    program.lower[held] = program.lower[held].clip(min=0)
    program.upper[held] = program.upper[held].clip(max=1)
    return program
