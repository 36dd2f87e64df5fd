"""The user's ``lazy``: it sees each point before the stated problem's pool does."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._base.errors import Refused
from subgrad._search.lazy import RowLog
from subgrad.model.compiled import Model
from subgrad.model.constraints import LinearRows, linear_rows, stack_rows, widened
from subgrad.model.objectives import MaxAffine
from subgrad.model.problem import Problem

_VOUCHED = ContextVar("vouched", default=False)


@contextmanager
def vouched() -> Iterator[None]:
    """Points pass unasked meanwhile, as those do that another rank's ``lazy`` has accepted."""
    token = _VOUCHED.set(True)
    try:
        yield
    finally:
        _VOUCHED.reset(token)


class Lazy:
    """Keeps the rows, in the user's variables. One thread at a time calls the user's function."""

    #: How many blocks of ``log`` the problem that is being solved has among its rows.
    built = 0
    #: Whether the running solver can go on after a refusal, so that none is raised.
    patient = False

    def __init__(self, function: Callable[[Any], Any], problem: Problem) -> None:
        self._function, self._problem = function, problem
        self._lock = threading.RLock()
        self._accepted: set[bytes] = set()
        self._rows: LinearRows | None = None
        self._judge: Model | None = None
        self.log = RowLog()
        #: Whether the solver's variables are the user's, and not the indices of their values.
        self.plain = problem.catalogue is None

    def verify(self, x: Floats, value: float) -> float:
        """The pool's ``verify``: the value of an accepted point, and otherwise inf or `Refused`."""
        if _VOUCHED.get() or self.accepts(x):
            return value
        if self.log.count > self.built and not self.patient:
            raise Refused
        return math.inf

    def accepts(self, x: Floats) -> bool:
        with self._lock:
            if self.cuts_off(x):
                return False
            if (key := x.tobytes()) in self._accepted:
                return True
            point = self._problem.point_to_user(x)
            if (rows := self._parsed(self._function(point.copy()), point)) is not None:
                self.add(rows)
                # A row that is missed within the tolerance does not rule the point out.
                if self.cuts_off(x):
                    return False
            self._accepted.add(key)
            return True

    def cuts_off(self, x: Floats) -> bool:
        """Whether x breaks a row that is known."""
        if (judge := self._judge) is None:
            return False
        point = self._problem.point_to_user(x)
        return not judge.is_feasible(np.append(point, x[len(point) :]))

    def add(self, rows: LinearRows) -> None:
        problem = self._problem.plain or self._problem
        # The binaries of a file's disjunctions follow the user's variables.
        rows = widened(rows, problem.n)
        self._rows = stack_rows([rows] if self._rows is None else [self._rows, rows])
        free, nothing = np.full(problem.n, np.inf), MaxAffine(np.zeros((1, problem.n)), [0.0])
        self._judge = Model(Problem(nothing, -free, free, problem.integer, rows=self._rows))
        self.log.append(rows)

    def replace(self, first: int, blocks: list[LinearRows]) -> None:
        """Between two rounds, puts ``blocks`` in the place of those from number ``first`` on."""
        kept, self.log = self.log.blocks[:first], RowLog()
        for rows in kept:
            self.log.append(rows)
        for rows in blocks:
            self.add(rows)

    @contextmanager
    def patiently(self) -> Iterator[None]:
        before, self.patient = self.patient, True
        try:
            yield
        finally:
            self.patient = before

    def _parsed(self, answer: Any, point: np.ndarray) -> LinearRows | None:
        if answer is None:
            return None
        items = answer if isinstance(answer, list | tuple) else [answer]
        if not all(isinstance(item, LinearConstraint) for item in items):
            raise TypeError(
                "lazy must return None, a LinearConstraint or a list of them, "
                f"but returned {answer!r:.200}"
            )
        rows = stack_rows([linear_rows(item, "lazy(x)", len(point)) for item in items])
        if rows is not None:
            values = rows.A @ point
            # The user's own sum may have rounded the other way, unless it is of whole numbers.
            exact = not ((rows.A.data % 1).any() or (point % 1).any())
            noise = 0 if exact else tolerances.ROUNDING * (abs(rows.A) @ np.abs(point))
            if ((rows.lower <= values - noise) & (values + noise <= rows.upper)).all():
                raise ValueError(f"lazy returned a constraint that x = {point} does not break")
        return rows
