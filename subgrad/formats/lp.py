"""LP files, as CPLEX, Gurobi, SCIP, HiGHS and the modelling libraries write them."""

import difflib
import math
import re

from subgrad.formats.draft import Draft, Pairs
from subgrad.formats.numbers import quote
from subgrad.formats.program import QuadraticProgram

_COMMENT = re.compile(r"\\\*[^\\]*\*\\|\\[^\n]*")
_LETTER = r"[^][\s+*^<>=:-]"
#: A bracket that touches a name holds its index, as in x[1,-2]. Any other opens quadratic terms.
_TOKEN = re.compile(
    r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
    rf"|(?![,/]){_LETTER}+(?:\[(?:[^][\s]|\[[^][\s]*\])*\]{_LETTER}*)*"
    r"|<?->|[<>=]=|=[<>]|\S"
)
_MARKS = frozenset("[]+*^<>=:-,/")
_RELATIONS = {"<": -1, "<=": -1, "=<": -1, "=": 0, "==": 0, ">": 1, ">=": 1, "=>": 1}
_SIGNS = {"+": 1.0, "-": -1.0}
_INFINITE = ("inf", "infinity")
_TITLES = {
    "min": ("min", "minimize", "minimise", "minimum"),
    "max": ("max", "maximize", "maximise", "maximum"),
    "rows": ("subject to", "such that", "st", "s.t.", "st.", "lazy constraints"),
    "bounds": ("bound", "bounds"),
    "binary": ("bin", "binary", "binaries"),
    "general": ("gen", "general", "generals", "integer", "integers"),
    "semi": ("semi - continuous", "semi", "semis"),
    "sos": ("sos",),
    "end": ("end",),
    "unsupported": ("user cuts", "general constraints", "general constraint", "gencons",
                    "pwlobj", "pwl", "scenario"),
}  # fmt: skip
_SECTIONS = {title: kind for kind, titles in _TITLES.items() for title in titles}
_FIRST_WORDS = {title.split()[0] for title in _SECTIONS}
#: What follows the last token, so that looking ahead needs no test.
_END = ""


def read_lp(text: str, name: str) -> QuadraticProgram:
    reader = _LpReader(text, name)
    reader.read()
    return reader.program()


def _is_number(token: str) -> bool:
    return "0" <= token[:1] <= "9" or (token[:1] == "." and "0" <= token[1:2] <= "9")


def _is_name(token: str) -> bool:
    return token != _END and token[0] not in _MARKS and not _is_number(token)


class _LpReader(Draft):
    def __init__(self, text: str, name: str) -> None:
        super().__init__(name)
        text = _COMMENT.sub(lambda comment: " " + "\n" * comment[0].count("\n"), text)
        self._tokens: list[str] = []
        self._lines: list[int] = []
        for number, line in enumerate(text.split("\n"), 1):
            self._tokens += (found := _TOKEN.findall(line))
            self._lines += [number] * len(found)
        self._tokens += [_END] * 4
        self._lines += [self._lines[-1] if self._lines else 1] * 4
        self._at = 0
        self._unused: dict[str, int] = {}

    def read(self) -> None:
        statements = {"rows": self._row, "bounds": self._bound, "sos": self._set}
        has_objective = False
        while (section := self._section()) != "end":
            if section is None:
                raise self._expected("a section such as Minimize, Subject To or `end`")
            if section in ("min", "max"):
                if has_objective or self._tokens[self._at].lower() == "multi":
                    raise self.error("several objectives are not supported")
                self.sense, has_objective = section, True
                self._objective()
                continue
            listing = section not in statements
            while self._tokens[self._at] != _END and not self._title(listing=listing):
                self.line = self._lines[self._at]
                if section in statements:
                    statements[section]()
                else:
                    self._listed(section)
            if self._tokens[self._at] == _END:
                raise self._expected("`end`")
        if self._tokens[self._at] != _END:
            self.line = self._lines[self._at]
            raise self.error("the file goes on after End")
        self._check_unused()

    def _expected(self, what: str) -> ValueError:
        token, self.line = self._tokens[self._at], self._lines[self._at]
        found = f"found {quote(token)}" if token else "the file ends"
        return self.error(f"expected {what}, but {found}")

    def _starts_line(self, at: int) -> bool:
        return at == 0 or self._lines[at] != self._lines[at - 1] or self._tokens[at] == _END

    def _title(self, *, listing: bool = False) -> tuple[str, int] | None:
        """The kind of section that starts here, and the number of tokens in its title."""
        tokens, at = self._tokens, self._at
        if tokens[at].lower() not in _FIRST_WORDS:
            return None
        for count in (3, 2, 1):
            kind = _SECTIONS.get(" ".join(tokens[at : at + count]).lower())
            if kind is None or self._lines[at] != self._lines[at + count - 1]:
                continue
            # The word may also name a row or a variable.
            after, alone = tokens[at + count], self._starts_line(at + count)
            named = after == ":" and kind not in ("min", "max")
            named |= not alone and (after in _RELATIONS or after in ("*", "^"))
            if count == 1 and tokens[at] in self.columns:
                named |= not alone or (listing and after != _END)
            if count == 1 and not alone and after in _SIGNS:
                named |= kind not in ("min", "max", "rows")
            return None if named else (kind, count)
        return None

    def _section(self) -> str | None:
        if (title := self._title()) is None:
            return None
        kind, count = title
        self.line = self._lines[self._at]
        if kind == "unsupported":
            words = " ".join(self._tokens[self._at : self._at + count])
            raise self.error(f"the section {words!r} is not supported")
        self._at += count + (self._tokens[self._at + count] == ":")
        return kind

    def _skip_label(self) -> None:
        """The name of a row may start with a digit, as no other name can."""
        tokens, at = self._tokens, self._at
        if tokens[at + 1] == ":" and tokens[at] != _END:
            self._at += 2
        elif _is_number(tokens[at]) and _is_name(tokens[at + 1]) and tokens[at + 2] == ":":
            self._at += 3 * (self._lines[at] == self._lines[at + 2])

    def _sign(self) -> float | None:
        """The product of the signs here; None if there is none."""
        sign = None
        while (own := _SIGNS.get(self._tokens[self._at])) is not None:
            sign = own * (sign or 1.0)
            self._at += 1
        return sign

    def _value(self, what: str) -> float:
        """A signed number, which may be infinite."""
        sign, token = self._sign() or 1.0, self._tokens[self._at]
        if not (_is_number(token) or token.lower() in _INFINITE):
            raise self._expected(what)
        self._at += 1
        return sign * float(token)

    def _variable(self) -> int:
        if not _is_name(token := self._tokens[self._at]):
            raise self._expected("a variable")
        self._at += 1
        return self.column(token)

    def _factor(self) -> float | None:
        if not _is_number(token := self._tokens[self._at]):
            return None
        self.line = self._lines[self._at]
        self._at += 1
        return value if (value := float(token)) < 2.0**53 else self.number(token)

    def _terms(self, *, objective: bool) -> tuple[dict[int, float], Pairs, float]:
        """A sum: its linear terms, its quadratic ones, and its constant."""
        linear: dict[int, float] = {}
        products: Pairs = {}
        tokens, constant, first = self._tokens, 0.0, self._at
        while True:
            if (sign := self._sign()) is None:
                empty = tokens[self._at] in _RELATIONS or (objective and self._title())
                if self._at > first or empty:
                    return linear, products, constant
                sign = 1.0
            if tokens[self._at] == "[":
                self._bracket(sign, products, objective=objective)
                continue
            factor = self._factor()
            if factor is not None:
                if not _is_name(tokens[self._at]) or (objective and self._ends_objective()):
                    constant += sign * factor
                    continue
                sign *= factor
            j = self._variable()
            linear[j] = linear.get(j, 0.0) + sign

    def _ends_objective(self) -> bool:
        """Whether the word after a number is a title, and not that number's variable."""
        title = self._title()
        return title is not None and (title[1] > 1 or self._starts_line(self._at))

    def _bracket(self, sign: float, products: Pairs, *, objective: bool) -> None:
        tokens, own = self._tokens, list[tuple[tuple[int, int], float]]()
        self._at += 1
        while tokens[self._at] != "]":
            if (weight := self._sign()) is None and own:
                raise self._expected("a sign or ]")
            factor = self._factor()
            i = j = self._variable()
            if tokens[self._at] == "*":
                self._at += 1
                j = self._variable()
            elif tokens[self._at] != "^" or not self._is_two(self._at + 1):
                raise self._expected("^2 or * inside brackets")
            else:
                self._at += 2
            own.append(((i, j), (weight or 1.0) * (1.0 if factor is None else factor)))
        self._at += 1
        if tokens[self._at] == "/" and self._is_two(self._at + 1):
            sign, self._at = sign / 2, self._at + 2
        elif objective:
            raise self._expected("/ 2 after the quadratic terms of the objective")
        for pair, weight in own:
            products[pair] = products.get(pair, 0.0) + sign * weight

    def _is_two(self, at: int) -> bool:
        return _is_number(self._tokens[at]) and float(self._tokens[at]) == 2

    def _objective(self) -> None:
        self._skip_label()
        self.costs, self.products, self.constant = self._terms(objective=True)

    def _relation(self) -> int:
        if (relation := _RELATIONS.get(self._tokens[self._at])) is None:
            raise self._expected("a sign, <=, >= or =")
        self._at += 1
        return relation

    def _leading_side(self) -> tuple[float, int] | None:
        """The number and the relation of a statement that starts like ``2 <= x``."""
        tokens, at = self._tokens, self._at
        while tokens[at] in _SIGNS:
            at += 1
        word = tokens[at]
        infinite = word.lower() in _INFINITE and (at > self._at or word not in self.columns)
        if not ((_is_number(word) or infinite) and tokens[at + 1] in _RELATIONS):
            return None
        return self._value("a number"), -self._relation()

    def _row(self) -> None:
        tokens = self._tokens
        self._skip_label()
        condition = self._condition()
        start, leading = self._at, self._leading_side()
        if leading is not None and self._is_last_number():  # A row without variables.
            self._at, leading = start, None
        linear, products, constant = self._terms(objective=False)
        ends = [] if leading is None else [leading]
        if leading is None or tokens[self._at] in _RELATIONS:
            relation = self._relation()
            ends.append((self._value("a number; variables stand on the left"), relation))
            if leading is not None and leading[1] * relation != -1:
                raise self.error("a row with two sides needs <= twice, or >= twice")
        if not (self._starts_line(self._at) or tokens[self._at + 1] == ":" or self._title()):
            raise self._expected("the end of the row; variables stand on the left")
        low = max((side for side, relation in ends if relation >= 0), default=-math.inf)
        high = min((side for side, relation in ends if relation <= 0), default=math.inf)
        k = self.new_row(low - constant, high - constant)
        self.entries[0].extend([k] * len(linear))
        self.entries[1].extend(linear)
        self.entries[2].extend(linear.values())
        if products:
            self.curved[k] = products
        if condition is not None:
            self.conditions[k] = condition

    def _is_last_number(self) -> bool:
        at = self._at + (self._tokens[self._at] in _SIGNS)
        return _is_number(self._tokens[at]) and self._starts_line(at + 1)

    def _condition(self) -> tuple[int, bool] | None:
        """The start of an indicator row: ``z = 1 ->``."""
        _, equals, value, arrow = self._tokens[self._at : self._at + 4]
        if arrow == "<->":
            raise self.error("an indicator that holds both ways (<->) is not supported")
        if arrow != "->":
            return None
        if _RELATIONS.get(equals) != 0 or not _is_number(value) or float(value) not in (0, 1):
            raise self.error("an indicator row starts with a binary variable, = and 0 or 1")
        j = self._variable()
        self._at += 3
        return j, float(value) == 1

    def _bound(self) -> None:
        leading = self._leading_side()
        j, ends = self._variable(), [] if leading is None else [leading]
        if leading is None and self._tokens[self._at].lower() == "free":
            ends, self._at = [(-math.inf, 1), (math.inf, -1)], self._at + 1
        elif leading is None or self._tokens[self._at] in _RELATIONS:
            if self._tokens[self._at] not in _RELATIONS:
                raise self._expected("<=, >=, = or free")
            relation = self._relation()
            ends.append((self._value("a number"), relation))
            if leading is not None and leading[1] * relation != -1:
                raise self.error("two bounds need <= twice, or >= twice")
        for value, relation in ends:
            if relation >= 0:
                self.lower[j] = value
            if relation <= 0:
                self.upper[j] = value

    def _listed(self, section: str) -> None:
        if (label := self._tokens[self._at]) not in self.columns:
            self._unused[label] = self.line
        lists = {"binary": self.binary, "general": self.integer, "semi": self.semicontinuous}
        lists[section].add(self._variable())

    def _set(self) -> None:
        """``name: S1:: x:1 y:2``. The name may be left out."""
        tokens = self._tokens
        if tokens[self._at + 1 : self._at + 3] != [":", ":"]:
            self._skip_label()
        kind, *colons = tokens[self._at : self._at + 3]
        if kind.upper() not in ("S1", "S2") or colons != [":", ":"]:
            raise self._expected("S1:: or S2::")
        self.sets.append((int(kind[1]), {}))
        self._at += 3
        while _is_name(label := tokens[self._at]) and tokens[self._at + 1] == ":":
            if not (_is_number(weight := tokens[self._at + 2]) or weight in _SIGNS):
                break
            if label not in self.columns:
                self._unused[label] = self._lines[self._at]
            self.line, self._at = self._lines[self._at], self._at + 2
            self.add_member(label, self._value("a weight"))

    def _check_unused(self) -> None:
        """Writers list variables that are in no formula. But such a word may also be a slip."""
        titles = [title for title in _SECTIONS if len(title) > 3]
        for label, line in self._unused.items():
            word, self.line = label.lower(), line
            # An indexed name, such as bound_3, is never a slip.
            is_title = not re.search(r"[\d_([]", word) and difflib.get_close_matches(
                word, titles, 1, 0.8
            )
            if is_title or word[-1] in ",;":
                raise self.error(f"{quote(label)} is not in the objective, a constraint or a bound")
