"""MPS files, through HiGHS, after a check of each line.

Unchecked, HiGHS minimises under ``OBJSENSE MAXIMIZE`` on one line, passes over ``OBJNAME``, takes
an unknown section for more rows, makes a variable of a misspelt name, and merges sets of
right-hand sides, all without a warning. It takes a variable called NAME for a section, so every
name is given a prefix. It refuses quadratic rows, so those are read here.
"""

import numpy as np

from subgrad.formats import limits
from subgrad.formats.highs import MARK, read_model
from subgrad.formats.numbers import Cursor, quote
from subgrad.formats.program import QuadraticProgram

_QUADRATIC = ("QUADOBJ", "QMATRIX", "QSECTION")
_SECTIONS = ("NAME", "OBJSENSE", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA")
_ORDER = ("ROWS", "COLUMNS", "RHS", "RANGES")
_UNSUPPORTED = {
    "CSECTION": "cones",
    "SOS": "special ordered sets",
    "SETS": "special ordered sets",
    "INDICATORS": "indicator constraints",
    "LAZYCONS": "lazy constraints",
    "USERCUTS": "user cuts",
    "GENCONS": "general constraints",
    "PWLOBJ": "piecewise linear objectives",
}
_SENSES = ("MIN", "MINIMIZE", "MINIMISE", "MAX", "MAXIMIZE", "MAXIMISE")


def read_mps(text: str, name: str) -> QuadraticProgram:
    check = _Check(name)
    lines = []
    for check.line, line in enumerate(text.rstrip().split("\n"), 1):
        lines.append(check.read(line))
    if check.section != "ENDATA":
        raise check.error("the file ends here, before ENDATA")
    if check.wanted not in (None, check.objective):
        raise ValueError(f"{name}: OBJNAME must name the first row of type N, {check.objective}")
    program, rows = read_model("\n".join(lines), name, "mps")
    program.sense = check.sense
    column = {label: j for j, label in enumerate(program.names)}
    program.names = [label.removeprefix(MARK) for label in program.names]
    for k, row in enumerate(rows):
        if terms := check.curved.get(row):
            i, j = np.array([(column[first], column[second]) for first, second in terms]).T
            program.curved[k] = i, j, np.array(list(terms.values()))
    return program


class _Check(Cursor):
    """The state of one pass over the file."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.section, self.sense = "", "min"
        #: The first row of type N, and the row that OBJNAME asks for.
        self.objective: str | None = None
        self.wanted: str | None = None
        #: The terms of each QCMATRIX, which adds x'Qx to its row, without the half.
        self.curved: dict[str, dict[tuple[str, str], float]] = {}
        self._terms: dict[tuple[str, str], float] = {}
        self._seen: set[str] = set()
        self._rows: set[str] = set()
        self._columns: set[str] = set()
        self._column = ""
        self._sets: dict[str, str] = {}

    def read(self, line: str) -> str:
        """Checks a line, and returns it in the free format, or a comment if HiGHS must skip it."""
        fields = line.partition(" $ ")[0].split()
        if line.upper().startswith("*SENSE:"):
            # PuLP gives the sense in a comment alone. An OBJSENSE section overrides it.
            word = line[7:].strip().upper()
            if word in _SENSES and "OBJSENSE" not in self._seen:
                self.sense = word[:3].lower()
        if not fields or line[0] == "*":
            return "*"
        if self.section == "ENDATA":
            raise self.error("the file goes on after ENDATA")
        key = fields[0].upper()
        if not line[0].isspace() and (len(fields) < 3 or key == "NAME"):
            if key in _UNSUPPORTED:
                raise self.error(f"{_UNSUPPORTED[key]} ({key}) are not supported")
            if key == "QSECTION" and fields[1:] not in ([], [self.objective]):
                raise self.error("quadratic constraints (QSECTION) are not supported")
            if key == "QCMATRIX":
                return self._open_row(fields[1:])
            if key in _SECTIONS + _QUADRATIC:
                self._enter(key)
                fields = fields[1:]
                if key not in ("OBJSENSE", "OBJNAME"):
                    return {"NAME": "NAME model", "QSECTION": "QUADOBJ"}.get(key, key)
            elif len(fields) == 1 and self.section not in ("OBJSENSE", "OBJNAME"):
                raise self.error(f"the section {quote(fields[0])} is not supported")
        if self.section == "OBJSENSE":
            if fields and (len(fields) > 1 or fields[0].upper() not in _SENSES):
                raise self.error(f"expected MIN or MAX, but found {quote(line.strip())}")
            self.sense = fields[0][:3].lower() if fields else self.sense
            return "*"
        if self.section == "OBJNAME":
            self.wanted = fields[0] if fields else self.wanted
            return "*"
        if self.section == "QCMATRIX" and len(fields) == 3:
            first, second = (self._known(field, self._columns, "COLUMNS") for field in fields[:2])
            # SCIP writes a product of a variable with itself as two halves.
            earlier = self._terms.get((first, second), 0.0)
            self._terms[first, second] = earlier + self.number(fields[2])
            return "*"
        return " " + " ".join(self._entry(fields))

    def _enter(self, section: str) -> None:
        self.section = section
        if section in _ORDER:
            if any(earlier in _ORDER[_ORDER.index(section) :] for earlier in self._seen):
                raise self.error(f"{', '.join(_ORDER)} must come once each, and in this order")
        elif section in _QUADRATIC and self._seen.intersection(_QUADRATIC):
            raise self.error("the objective has a second quadratic section")
        self._seen.add(section)

    def _open_row(self, labels: list[str]) -> str:
        if len(labels) != 1 or labels[0] == self.objective or MARK + labels[0] in self.curved:
            raise self.error("QCMATRIX must name a constraint, and each one only once")
        self.section = "QCMATRIX"
        self._terms = self.curved[self._known(labels[0], self._rows, "ROWS")] = {}
        return "*"

    def _entry(self, fields: list[str]) -> list[str]:
        count, kind = len(fields), fields[0].upper()
        if self.section == "ROWS" and count == 2 and kind in ("N", "L", "G", "E"):
            if fields[1] in self._rows:
                raise self.error(f"the row {quote(fields[1])} is declared twice")
            self._rows.add(fields[1])
            if kind == "N" and self.objective is None:
                self.objective = fields[1]
            return [kind, MARK + fields[1]]
        if self.section == "COLUMNS" and count == 3 and fields[1] == "'MARKER'":
            if fields[2] not in ("'INTORG'", "'INTEND'"):
                raise self.error(f"the marker {fields[2]} is not supported")
            return ["marker", *fields[1:]]
        if self.section == "COLUMNS" and count in (3, 5):
            if fields[0] != self._column and fields[0] in self._columns:
                raise self.error(f"the lines of the variable {quote(fields[0])} must be together")
            self._column = fields[0]
            self._columns.add(fields[0])
            limits.check(len(self._columns), limits.VARIABLES, "variables", self.where)
            return [MARK + fields[0], *self._pairs(fields[1:], infinite=False)]
        if self.section in ("RHS", "RANGES") and 2 <= count <= 5:
            self._one_set(fields[: count % 2])
            return ["set", *self._pairs(fields[count % 2 :], infinite=True)]
        if self.section == "BOUNDS" and kind in ("SC", "SI"):
            raise self.error(f"semi-continuous and semi-integer bounds ({kind}) are not supported")
        if self.section == "BOUNDS" and kind in ("UP", "LO", "FX", "LI", "UI") and count in (3, 4):
            self._one_set(fields[1:-2])
            value = repr(self.number(fields[-1], infinite=True))
            return [kind, "set", self._known(fields[-2], self._columns, "COLUMNS"), value]
        if self.section == "BOUNDS" and kind in ("FR", "MI", "PL", "BV") and 2 <= count <= 4:
            self._one_set(fields[1:2] if count > 2 else [])
            return [kind, "set", self._known(fields[:3][-1], self._columns, "COLUMNS")]
        if self.section in _QUADRATIC and count == 3:
            pair = [self._known(field, self._columns, "COLUMNS") for field in fields[:2]]
            return [*pair, repr(self.number(fields[2]))]
        place = f"a line of {self.section}" if self.section else "a section such as NAME or ROWS"
        raise self.error(
            f"expected {place}, with no space inside a name, but found {quote(' '.join(fields))}"
        )

    def _pairs(self, fields: list[str], *, infinite: bool) -> list[str]:
        pairs = []
        for row, value in zip(fields[::2], fields[1::2], strict=True):
            number = self.number(value, infinite=infinite)
            pairs += [self._known(row, self._rows, "ROWS"), repr(number)]
        return pairs

    def _known(self, label: str, declared: set[str], section: str) -> str:
        if label not in declared:
            raise self.error(f"{quote(label)} is not declared in {section}")
        return MARK + label

    def _one_set(self, labels: list[str]) -> None:
        for label in labels:
            if self._sets.setdefault(self.section, label) != label:
                raise self.error(
                    f"a second set in {self.section}, {quote(label)}, is not supported"
                )
