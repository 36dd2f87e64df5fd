"""MPS files, in the free format: no name has a space."""

import math

from subgrad.formats.draft import Draft, Pairs
from subgrad.formats.numbers import quote
from subgrad.formats.program import QuadraticProgram

_QUADRATIC = ("QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX")
_ORDER = ("ROWS", "COLUMNS", "RHS", "RANGES")
_SECTIONS = (
    "NAME", "OBJSENSE", "OBJNAME", "LAZYCONS", "BOUNDS", "SOS", "SETS", "INDICATORS", "ENDATA",
    *_ORDER, *_QUADRATIC,
)  # fmt: skip
_UNSUPPORTED = {
    "CSECTION": "cones",
    "USERCUTS": "user cuts",
    "GENCONS": "general constraints",
    "PWLOBJ": "piecewise linear objectives",
}
_SENSES = ("MIN", "MINIMIZE", "MINIMISE", "MAX", "MAXIMIZE", "MAXIMISE")
#: The lower and the upper bound that each kind sets. NaN stands for the value on its line.
_BOUNDS: dict[str, tuple[float | None, float | None]] = {
    **dict.fromkeys(("UP", "UI", "SC", "SI"), (None, math.nan)),
    **dict.fromkeys(("LO", "LI"), (math.nan, None)),
    "FX": (math.nan, math.nan),
    "FR": (-math.inf, math.inf),
    "MI": (-math.inf, None),
    "PL": (None, math.inf),
    "BV": (None, None),
}


def read_mps(text: str, name: str) -> QuadraticProgram:
    reader = _MpsReader(name)
    for reader.line, line in enumerate(text.rstrip().split("\n"), 1):
        reader.read(line)
    reader.finish()
    return reader.program()


class _MpsReader(Draft):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._section = ""
        self._seen: set[str] = set()
        #: The first row of type N, and the row that OBJNAME asks for.
        self._objective: str | None = None
        self._wanted: str | None = None
        #: The number of each row, or None for one of type N; and the type of each numbered row.
        self._rows: dict[str, int | None] = {}
        self._kinds: list[str] = []
        self._values: dict[str, dict[str, float]] = {"RHS": {}, "RANGES": {}}
        self._set_names: dict[str, str] = {}
        #: The variable whose lines are being read, and its rows so far.
        self._column, self._its_rows = "", set[str]()
        self._marked = False
        #: Integers between markers are binary unless they have a bound.
        self._unbounded: set[int] = set()
        #: The line of each variable that so far has only a bound.
        self._undeclared: dict[str, int] = {}
        #: The terms of the quadratic section that is being read, and of QMATRIX.
        self._terms: Pairs = {}
        self._matrix: Pairs = {}

    def read(self, line: str) -> None:
        fields = line.partition(" $ ")[0].split()
        if not fields:
            return
        if line[0] == "*":
            # PuLP gives the sense in a comment alone. An OBJSENSE section overrides it.
            title, _, word = line.upper().partition(":")
            if title == "*SENSE" and word.strip() in _SENSES and "OBJSENSE" not in self._seen:
                self.sense = word.strip()[:3].lower()
            return
        if self._section == "ENDATA":
            raise self.error("the file goes on after ENDATA")
        if not line[0].isspace() and (len(fields) < 3 or fields[0].upper() == "NAME"):
            key = fields[0].upper()
            if key in _UNSUPPORTED:
                raise self.error(f"{_UNSUPPORTED[key]} ({key}) are not supported")
            if key in _SECTIONS:
                self._enter(key, fields := fields[1:])
                if key not in ("OBJSENSE", "OBJNAME") or not fields:
                    return
            elif len(fields) == 1 and self._section not in ("OBJSENSE", "OBJNAME"):
                raise self.error(f"the section {quote(fields[0])} is not supported")
        if not self._entry(fields):
            place = (
                f"a line of {self._section}" if self._section else "a section such as NAME or ROWS"
            )
            found = quote(" ".join(fields))
            raise self.error(f"expected {place}, with no space inside a name, but found {found}")

    def _enter(self, section: str, labels: list[str]) -> None:
        if section in _ORDER and self._seen.intersection(_ORDER[_ORDER.index(section) :]):
            raise self.error(f"{', '.join(_ORDER)} must come once each, and in this order")
        self._section = section
        if section == "QCMATRIX" or (
            section == "QSECTION" and labels not in ([], [self._objective])
        ):
            k = self._row(labels[0]) if labels else None
            if k is None or k in self.curved:
                raise self.error(f"{section} must name a constraint, and each one only once")
            self._terms = self.curved[k] = {}
        elif section in _QUADRATIC:
            if "QUADOBJ" in self._seen:
                raise self.error("the objective has a second quadratic section")
            self._seen.add("QUADOBJ")
            self._terms = self.products
            self._matrix = self.products if section == "QMATRIX" else {}
        self._seen.add(section)

    def _entry(self, fields: list[str]) -> bool:
        """Reads a line of the current section, if it is one."""
        count, kind = len(fields), fields[0].upper()
        match self._section:
            case "COLUMNS" if count == 3 and fields[1] == "'MARKER'":
                if fields[2] not in ("'INTORG'", "'INTEND'"):
                    raise self.error(f"the marker {fields[2]} is not supported")
                if self._marked == (fields[2] == "'INTORG'"):
                    raise self.error("the markers 'INTORG' and 'INTEND' must take turns")
                self._marked = not self._marked
            case "COLUMNS" if count in (3, 5):
                self._entries(fields)
            case "ROWS" | "LAZYCONS" if count == 2 and kind in ("N", "L", "G", "E"):
                self._declare(kind, fields[1])
            case "RHS" | "RANGES" if 2 <= count <= 5:
                self._one_set(fields[: count % 2])
                for at in range(count % 2, count, 2):
                    self._side(fields[at], fields[at + 1])
            case "BOUNDS" if kind in _BOUNDS and 2 <= count <= 4:
                return self._bound(kind, fields[1:])
            case section if section in _QUADRATIC and count == 3:
                self._product(*fields)
            case "SOS" | "SETS":
                return self._set_line(" ".join(fields).replace(":", " ").split())
            case "INDICATORS" if count == 4 and kind == "IF":
                k, value = self._row(fields[1]), self.number(fields[3])
                if k is None or k in self.conditions or value not in (0, 1):
                    raise self.error("IF takes a constraint, only once, a variable, and 0 or 1")
                self.conditions[k] = self._used(fields[2], declared=True), value == 1
            case "OBJSENSE":
                if count > 1 or kind not in _SENSES:
                    raise self.error(f"expected MIN or MAX, but found {quote(' '.join(fields))}")
                self.sense = kind[:3].lower()
            case "OBJNAME":
                self._wanted = fields[0]
            case _:
                return False
        return True

    def _declare(self, kind: str, label: str) -> None:
        if label in self._rows:
            raise self.error(f"the row {quote(label)} is declared twice")
        if kind == "N":
            self._rows[label], self._objective = None, self._objective or label
        else:
            self._rows[label] = self.new_row(-math.inf, math.inf)
            self._kinds.append(kind)

    def _row(self, label: str) -> int | None:
        if label not in self._rows:
            raise self.error(f"{quote(label)} is not declared in ROWS")
        return self._rows[label]

    def _used(self, label: str, *, declared: bool) -> int:
        """The number of a variable. Writers leave one that is in no linear term out of COLUMNS."""
        if declared and label not in self.columns:
            raise self.error(f"{quote(label)} is not declared in COLUMNS")
        self._undeclared.pop(label, None)
        return self.column(label)

    def _entries(self, fields: list[str]) -> None:
        label = fields[0]
        if label != self._column:
            if label in self.columns:
                raise self.error(f"the lines of the variable {quote(label)} must be together")
            self._column, self._its_rows = label, set()
            if self._marked:
                self.integer.add(len(self.columns))
                self._unbounded.add(len(self.columns))
        j = self.column(label)
        for at in range(1, len(fields), 2):
            value, k = self.number(fields[at + 1]), self._row(row := fields[at])
            if value and row in self._its_rows:
                raise self.error(f"{quote(label)} has a second entry in the row {quote(row)}")
            if not value:
                continue
            self._its_rows.add(row)
            if k is not None:
                self.entries[0].append(k)
                self.entries[1].append(j)
                self.entries[2].append(value)
            elif row == self._objective:
                self.costs[j] = value

    def _side(self, label: str, field: str) -> None:
        value, values = self.number(field, infinite=True), self._values[self._section]
        if self._row(label) is None and self._section == "RANGES":
            raise self.error(f"the row {quote(label)} is of type N, and can have no range")
        if label in values:
            raise self.error(f"the row {quote(label)} is in {self._section} twice")
        values[label] = value

    def _bound(self, kind: str, fields: list[str]) -> bool:
        valued = kind not in ("FR", "MI", "PL", "BV")
        if kind in ("SC", "SI") and len(fields) < 3 and fields[-1] in self.columns:
            fields = [*fields, "inf"]
        if valued and len(fields) < 2:
            return False
        *names, label = fields[:-1] if valued else fields[:2]
        self._one_set(names)
        value = self.number(fields[-1], infinite=True) if valued else math.nan
        if label not in self.columns:
            self._undeclared[label] = self.line
        j = self.column(label)
        for bounds, end in zip((self.lower, self.upper), _BOUNDS[kind], strict=True):
            if end is None:
                continue
            end = value if math.isnan(end) else end
            if bounds.setdefault(j, end) != end:
                raise self.error(f"{quote(label)} has a second bound on the same side")
        self._unbounded.discard(j)
        if kind in ("LI", "UI", "SI", "BV"):
            (self.binary if kind == "BV" else self.integer).add(j)
        if kind in ("SC", "SI"):
            self.semicontinuous.add(j)
        return True

    def _product(self, first: str, second: str, field: str) -> None:
        pair = self._used(first, declared=False), self._used(second, declared=False)
        # QCMATRIX gives x'Qx. The others give half of it, and only QMATRIX lists both triangles.
        halved = self._section == "QMATRIX" or (self._section != "QCMATRIX" and first == second)
        # SCIP writes a product of a variable with itself as two halves.
        self._terms[pair] = self._terms.get(pair, 0.0) + self.number(field) / (1 + halved)

    def _set_line(self, fields: list[str]) -> bool:
        """``S1 name`` opens a set, and ``x weight`` is a member, with the set's name or without."""
        if not fields:
            return False
        is_member = len(fields) in (2, 3) and fields[-2] in self.columns and bool(self.sets)
        if fields[0].upper() in ("S1", "S2") and not (is_member and len(fields) == 2):
            self.sets.append((int(fields[0][1]), {}))
            return True
        if not self.sets or len(fields) > 3:
            return False
        if len(fields) == 1:
            fields = [*fields, str(len(self.sets[-1][1]) + 1)]
        self._used(fields[-2], declared=True)
        self.add_member(fields[-2], self.number(fields[-1]))
        return True

    def _one_set(self, labels: list[str]) -> None:
        for label in labels:
            if self._set_names.setdefault(self._section, label) != label:
                raise self.error(
                    f"a second set in {self._section}, {quote(label)}, is not supported"
                )

    def finish(self) -> None:
        if self._section != "ENDATA":
            raise self.error("the file ends here, before ENDATA")
        if self._wanted not in (None, self._objective):
            raise ValueError(
                f"{self.name}: OBJNAME must name the first row of type N, {self._objective}"
            )
        for label, line in self._undeclared.items():
            self.line = line
            raise self.error(f"{quote(label)} is not declared in COLUMNS")
        for (i, j), weight in self._matrix.items():
            if not math.isclose(self._matrix.get((j, i), 0.0), weight, rel_tol=1e-9):
                first, second = (quote(list(self.columns)[own]) for own in (i, j))
                raise ValueError(f"{self.name}: QMATRIX is not symmetric in {first} and {second}")
        self.binary |= self._unbounded
        sides, ranges = self._values["RHS"], self._values["RANGES"]
        self.constant = 0.0 - sides.get(self._objective or "", 0.0)
        if math.isinf(self.constant):
            raise ValueError(f"{self.name}: the constant of the objective is not finite")
        for label, k in self._rows.items():
            if k is None:
                continue
            kind, side, width = self._kinds[k], sides.get(label, 0.0), ranges.get(label)
            if kind == "E":
                kind, width = "L" if (width or 0.0) < 0 else "G", width or 0.0
            reach = math.inf if width is None else abs(width)
            if kind == "L":
                self.low[k], self.high[k] = -reach if math.isinf(reach) else side - reach, side
            else:
                self.low[k], self.high[k] = side, reach if math.isinf(reach) else side + reach
