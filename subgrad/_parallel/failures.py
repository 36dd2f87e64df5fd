"""Chooses among the exceptions of several threads or ranks, and carries one between ranks."""

import contextlib
import pickle
import traceback
from collections.abc import Iterable
from dataclasses import dataclass

from subgrad._base.errors import Disagreement, Halt, Nonconvex, Refused


def _severity(error: BaseException) -> int:
    """The user's error ranks above those that void the bounds, and they above a limit."""
    if isinstance(error, Refused):
        return -1
    if isinstance(error, Halt | KeyboardInterrupt):
        return 0
    return 1 if isinstance(error, Nonconvex) else 2 if isinstance(error, Disagreement) else 3


def most_severe(errors: Iterable[BaseException | None]) -> BaseException | None:
    return max((error for error in errors if error is not None), key=_severity, default=None)


def least(first: "list[Failure]", second: "list[Failure]") -> "list[Failure]":
    """Combines the failures of two ranks, each of which has one or none."""
    return sorted(first + second)[:1]


@dataclass(frozen=True, order=True)
class Failure:
    """An exception in a form that any rank can unpickle. The least failure is the one to raise."""

    #: Minus the severity, so that the most severe failure sorts first.
    priority: int
    rank: int
    text: str
    pickled: bytes

    @classmethod
    def of(cls, error: BaseException | None, rank: int) -> "list[Failure]":
        if error is None:
            return []
        pickled = b""
        with contextlib.suppress(Exception):
            pickled = pickle.dumps(error)
        text = "".join(traceback.format_exception_only(error)).strip()
        return [cls(-_severity(error), rank, text, pickled)]

    def exception(self, rank: int, own: BaseException | None) -> BaseException:
        """What ``rank`` raises. The rank that failed raises its own, which has the traceback."""
        if rank == self.rank and own is not None:
            return own
        try:
            error: BaseException = pickle.loads(self.pickled)
        except Exception:
            error = RuntimeError(self.text)
        error.add_note(f"raised on rank {self.rank}")
        return error
