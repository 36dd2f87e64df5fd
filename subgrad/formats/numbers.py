"""Numbers as files spell them, and errors that name the line."""

import math
import re

NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?")
_WHOLE = re.compile(r"[-+]?[0-9]+")
_INFINITY = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)


def quote(text: str) -> str:
    return repr(text if len(text) <= 40 else text[:37] + "...")


class Cursor:
    """A place in a file. ``line`` counts from 1."""

    def __init__(self, name: str) -> None:
        self.name, self.line = name, 1

    @property
    def where(self) -> str:
        return f"{self.name}, line {self.line}"

    def error(self, message: str) -> ValueError:
        return ValueError(f"{self.where}: {message}")

    def number(self, field: str, *, infinite: bool = False) -> float:
        if NUMBER.fullmatch(field):
            value = float(field.replace("d", "e").replace("D", "e"))
        elif _INFINITY.fullmatch(field):
            value = float(field)
        else:
            raise self.error(f"{quote(field)} is not a number" if field else "a cell is empty")
        if abs(value) >= 2.0**53 and not infinite:
            if math.isinf(value):
                raise self.error(f"{quote(field)} is not finite in double precision")
            if _WHOLE.fullmatch(field) and field.lstrip("+-0") != str(abs(int(value))):
                raise self.error(f"the integer {quote(field)} does not fit in double precision")
        return value

    def count(self, field: str, what: str) -> int:
        value = self.number(field)
        if value < 0 or not value.is_integer():
            raise self.error(f"{what} must be a whole number from 0 up, but is {quote(field)}")
        return int(value)

    def index(self, field: str, size: int) -> int:
        """An index that the file counts from 1, counted from 0."""
        value = self.number(field)
        if not (1 <= value <= size and value.is_integer()):
            raise self.error(f"the index {quote(field)} is not one of 1 to {size}")
        return int(value) - 1
