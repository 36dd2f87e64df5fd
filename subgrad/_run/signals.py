"""Turns Ctrl-C and SIGTERM into a `Halt`, at a moment when no node can be lost."""

import math
import os
import signal
import threading
from collections.abc import Callable
from contextlib import ExitStack
from contextvars import ContextVar
from time import monotonic
from typing import Any, TypeVar

from subgrad._base.errors import Halt

T = TypeVar("T")

#: A launcher may deliver one Ctrl-C twice. Another one this much later ends the solve by force.
PATIENCE = 3.0

INTERRUPTED, TERMINATED = "interrupted", "SIGTERM was received"
_CAUGHT: dict[signal.Signals, tuple[Any, str]] = {
    signal.SIGINT: (signal.default_int_handler, INTERRUPTED),
    signal.SIGTERM: (signal.SIG_DFL, TERMINATED),
}

#: The signals of the innermost solve that is running in this context.
_RUNNING: ContextVar["Signals | None"] = ContextVar("running", default=None)
#: For each thread that is forking, the signals that it had blocked before.
_masks: dict[int, Any] = {}


def _taken() -> list[signal.Signals]:
    handlers = {number: getattr(signal.getsignal(number), "__self__", None) for number in _CAUGHT}
    return [number for number, owner in handlers.items() if isinstance(owner, Signals)]


def _before_fork() -> None:
    """A signal to the child waits until that has its own handlers back."""
    if taken := _taken():
        _masks[threading.get_ident()] = signal.pthread_sigmask(signal.SIG_BLOCK, taken)


def _after_fork() -> None:
    if (mask := _masks.pop(threading.get_ident(), None)) is not None:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _in_child() -> None:
    """The solve stays in the parent."""
    _RUNNING.set(None)
    for number in _taken():
        signal.signal(number, _CAUGHT[number][0])
    _after_fork()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_in_child)


class Signals:
    """A signal sets ``reason``. Only code that runs `exposed` is also interrupted on the spot.

    An objective or a callback may run a solve of its own. A signal stops both solves, and the
    inner one raises, so that the outer one never takes an unfinished result for a value.
    """

    _reason: str | None = None
    _enclosing: "Signals | None" = None
    _exposed = False
    _first = math.inf

    @property
    def reason(self) -> str | None:
        return self._reason or (self._enclosing.reason if self._enclosing else None)

    def __enter__(self) -> None:
        self._enclosing = _RUNNING.get()
        self._token = _RUNNING.set(self)

    def __exit__(self, *_: object) -> None:
        _RUNNING.reset(self._token)

    def check(self) -> None:
        """Raises `Halt` if a signal came."""
        if (self._reason or self._enclosing) and (reason := self.reason):
            raise Halt(reason)

    def interrupt(self) -> str:
        """Records a `KeyboardInterrupt`, and returns why the solve stops."""
        self._reason = self.reason or INTERRUPTED
        return self._reason

    def pass_on(self) -> None:
        """At the end of a nested solve that a signal has stopped, stops the enclosing one."""
        if self._enclosing is not None and self.reason is not None:
            self._enclosing._reason = self.reason
            raise KeyboardInterrupt

    def catch(self, number: signal.Signals, until: ExitStack) -> None:
        """Takes over a signal, unless the program has a handler of its own."""
        default = _CAUGHT[number][0]
        main = threading.current_thread() is threading.main_thread()
        if main and signal.getsignal(number) is default:
            until.callback(signal.signal, number, default)
            signal.signal(number, self._handle)

    def exposed(self, function: Callable[..., T], *args: Any) -> T:
        """Calls code that a `Halt` may leave at any point, such as the user's objective."""
        return self._call(True, function, args)

    def shielded(self, function: Callable[..., T], *args: Any) -> T:
        """Calls code that moves nodes or messages."""
        return self._call(False, function, args)

    def _call(self, exposed: bool, function: Callable[..., T], args: tuple[Any, ...]) -> T:
        before = self._exposed
        try:
            self._exposed = exposed
            return function(*args)
        finally:
            self._exposed = before

    def _handle(self, number: int, frame: Any) -> None:
        if self._first == math.inf:
            self._reason, self._first = _CAUGHT[signal.Signals(number)][1], monotonic()
            if self._exposed:
                raise Halt(self._reason)
        elif number == signal.SIGINT and monotonic() > self._first + PATIENCE:
            raise KeyboardInterrupt
