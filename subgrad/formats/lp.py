"""LP files, through HiGHS, with a look at the sections that it would misread or not name."""

import re

from subgrad.formats.highs import read_model
from subgrad.formats.numbers import Cursor
from subgrad.model.problem import Problem

_UNSUPPORTED = re.compile(
    r"(lazy constraints|user cuts|general constraints|pwlobj|pwl|scenario \S+"
    r"|m\w+ multi-objectives?)",
    re.IGNORECASE,
)
_COMMENT = re.compile(r"\\\*[^\\]*\*\\|\\[^\n]*")
_BINARY = ("bin", "binary", "binaries")
_AFTER_BINARY = (
    "bound", "bounds", "gen", "general", "generals", "integer", "integers", "semi", "semis",
    "semi-continuous", "sos", "end",
)  # fmt: skip


def read_lp(text: str, name: str) -> Problem:
    cursor = Cursor(name)
    # HiGHS lets a bound widen a binary variable, and reads nothing after the word "end".
    binary: set[str] = set()
    listing = ended = False
    uncommented = _COMMENT.sub(lambda comment: " " + "\n" * comment[0].count("\n"), text)
    for cursor.line, line in enumerate(uncommented.split("\n"), 1):
        words = line.split()
        if words and ended:
            raise cursor.error("the file goes on after End")
        if _UNSUPPORTED.fullmatch(section := " ".join(words)):
            raise cursor.error(f"the section {section!r} is not supported")
        ended = ended or section.lower() == "end"
        if words and words[0].lower() in _BINARY and not re.search("[:<>=]", line):
            listing = True
        for word in words if listing else ():
            listing = word.lower() not in _AFTER_BINARY
            if not listing:
                break
            binary.add(word)
    return read_model(uncommented, name, "lp", binary)
