"""Makes a command's time limit cover the reading of its file."""

import math
import signal
import threading
from collections.abc import Callable
from time import monotonic
from typing import Any, TypeVar

from subgrad._base.errors import Halt
from subgrad.model.result import Result, Status

T = TypeVar("T")

#: Seconds that reading may take beyond the limit, so that a small file is always read and checked.
_GRACE = 0.4


class Deadline:
    def __init__(self, time_limit: float | None) -> None:
        self._started = monotonic()
        self._limit = math.inf if time_limit is None else time_limit

    def elapsed(self) -> float:
        return monotonic() - self._started

    def left(self) -> float:
        return max(self._started + self._limit - monotonic(), 0.0)

    def read(self, reader: Callable[[], T]) -> T:
        """What ``reader`` returns, or `Halt` when time is up. Windows has no timer for that."""
        main = threading.current_thread() is threading.main_thread()
        if not (main and hasattr(signal, "setitimer") and self._limit < 1e8):
            return reader()
        before = signal.signal(signal.SIGALRM, _halt)
        try:
            signal.setitimer(signal.ITIMER_REAL, self.left() + _GRACE)
            return reader()
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
            signal.signal(signal.SIGALRM, before)

    def timed(self, result: Result) -> Result:
        """The result, with its times counted from the start of the command."""
        before = self.elapsed() - result.time
        result.time += before
        result.history = [entry | {"time": entry["time"] + before} for entry in result.history]
        return result

    def unread(self) -> Result:
        """The result when the file could not be read in time: no point and no bound."""
        return Result(
            x=None, fun=math.inf, bound=-math.inf, gap=math.inf, status=Status.LIMIT, success=False,
            message="stopped: the time limit was reached while the file was read", assumptions=(),
            method="none", nit=0, nfev=0, njev=0, nodes=0, time=monotonic() - self._started,
            stopped_by="time_limit", solutions=[], history=[],
        )  # fmt: skip


def _halt(*_: Any) -> None:
    raise Halt("the time limit was reached")
