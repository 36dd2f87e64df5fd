"""QPLIB files. Each listed entry adds q x_i x_j / 2, so a triangle is not mirrored."""

import re
from array import array

import numpy as np
from scipy import sparse

from subgrad._base.arrays import Floats
from subgrad.formats import limits
from subgrad.formats.numbers import NUMBER, Cursor, quote
from subgrad.formats.program import QuadraticProgram

#: The kinds of objective, variables and constraints.
_KIND = "[LDCQ][CBMIG][NBLDCQ]"


class _Lines(Cursor):
    """Lines that start with a known number of fields; what follows them is a remark."""

    def __init__(self, text: str, name: str) -> None:
        super().__init__(name)
        lines = enumerate(map(str.strip, text.split("\n")), 1)
        self._lines = ((number, line) for number, line in lines if line and line[0] not in "!%#")

    def take(self, what: str, width: int = 1) -> list[str]:
        self.line, text = next(self._lines, (self.line, ""))
        if not text:
            raise self.error(f"the file ends here, before {what}")
        fields = text.split(maxsplit=width + 1)
        if len(fields) < width or (len(fields) > width and NUMBER.fullmatch(fields[width])):
            raise self.error(f"expected {what}, but found {quote(text)}")
        return fields[:width]

    def size(self, what: str) -> int:
        what = f"the number of {what}"
        return self.count(self.take(what)[0], what)

    def terms(self, what: str, *shape: int) -> tuple[np.ndarray, Floats]:
        """A count, then that many lines of indices and a value."""
        indices, values = array("q"), array("d")
        for _ in range(self.size(what)):
            *place, value = self.take(f"one of the {what}", len(shape) + 1)
            indices.extend(map(self.index, place, shape))
            values.append(self.number(value))
        return np.asarray(indices).reshape(-1, len(shape)).T, np.asarray(values)

    def vector(self, what: str, size: int, *, infinite: bool = False) -> Floats:
        """A default, a count, then that many lines of an index and a value."""
        default = self.take(f"the default of the {what}")[0]
        values = np.full(size, self.number(default, infinite=infinite))
        seen = set()
        for _ in range(self.size(f"other {what}")):
            place, value = self.take(f"one of the {what}", 2)
            if (j := self.index(place, size)) in seen:
                raise self.error(f"the index {place} occurs twice among the {what}")
            seen.add(j)
            values[j] = self.number(value, infinite=infinite)
        return values

    def sides(self, what: str, size: int, infinity: float) -> tuple[Floats, Floats]:
        both = [self.vector(f"{end} {what}", size, infinite=True) for end in ("lower", "upper")]
        for side in both:
            side[np.abs(side) >= infinity] *= np.inf
        return both[0], both[1]

    def names(self, what: str, size: int) -> dict[int, str]:
        entries = (self.take(f"one of the {what}", 2) for _ in range(self.size(what)))
        return {self.index(place, size): label for place, label in entries}

    def expect_end(self) -> None:
        self.line, text = next(self._lines, (self.line, ""))
        if text:
            raise self.error("the file goes on after the names of the constraints")


def read_qplib(text: str, name: str) -> QuadraticProgram:
    lines = _Lines(text, name)
    lines.take("the problem's name")
    kind = lines.take("the problem's type")[0].upper()
    if not re.fullmatch(_KIND, kind):
        raise lines.error(f"expected a type of three letters, such as QBL, but found {quote(kind)}")
    sense = lines.take("the sense")[0].lower()
    if sense not in ("minimize", "maximize"):
        raise lines.error(f"expected minimize or maximize, but found {quote(sense)}")
    n = lines.size("variables")
    limits.check(n, limits.VARIABLES, "variables", lines.where)
    constrained = kind[2] not in "NB"
    m = lines.size("constraints") if constrained else 0
    limits.check(m, limits.ROWS, "constraints", lines.where)

    (i, j), entries = np.empty((2, 0), int), np.empty(0)
    if kind[0] != "L":
        (i, j), entries = lines.terms("quadratic terms of the objective", n, n)
    c = lines.vector("linear coefficients of the objective", n)
    constant = lines.number(lines.take("the objective's constant")[0])

    where, products = np.empty((3, 0), int), np.empty(0)
    if kind[2] in "DCQ":
        where, products = lines.terms("quadratic terms of the constraints", m, n, n)
    A = sparse.csr_array((m, n))
    if constrained:
        place, values = lines.terms("linear terms of the constraints", m, n)
        A = sparse.csr_array((values, tuple(place)), shape=(m, n))
    infinity = lines.number(lines.take("the value for infinity")[0], infinite=True)
    if infinity <= 0:
        raise lines.error(f"the value for infinity must be positive, but is {infinity:g}")
    low, high = lines.sides("sides", m, infinity) if constrained else (np.empty(0), np.empty(0))

    lower, upper = np.zeros(n), np.ones(n)
    if kind[1] != "B":
        lower, upper = lines.sides("bounds", n, infinity)
    types = np.full(n, float(kind[1] != "C"))
    if kind[1] in "MG":
        types = lines.vector("variable types", n)
        if not np.isin(types, (0, 1, 2)).all():
            raise lines.error("a variable type is not 0 (continuous), 1 (integer) or 2 (binary)")
        binary = types == 2
        lower[binary], upper[binary] = np.maximum(lower[binary], 0), np.minimum(upper[binary], 1)

    start = lines.vector("starting values", n)
    if constrained:
        lines.vector("starting multipliers of the constraints", m)
    lines.vector("starting multipliers of the bounds", n)
    labels = lines.names("variable names", n)
    lines.names("constraint names", m)
    lines.expect_end()

    order = np.argsort(where[0], kind="stable")
    rows, starts = np.unique(where[0, order], return_index=True)
    curved = {
        k: (where[1, group], where[2, group], products[group] / 2)
        for k, group in zip(rows.tolist(), np.split(order, starts)[1:], strict=True)
    }
    names = [labels.get(k, f"x{k + 1}") for k in range(n)]
    return QuadraticProgram(
        sense[:3], (i, j, entries / 2), c, constant, A, low, high, lower, upper, types > 0, names,
        curved, start if start.any() else None,
    )  # fmt: skip
