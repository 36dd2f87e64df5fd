"""The points that have been visited, and the only place where the functions are called."""

import itertools
import math
import struct
from collections.abc import Generator, Iterable
from hashlib import blake2b
from typing import Any, TypeVar

import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._heuristics.direct.domain import Domain
from subgrad._oracle.callables import PythonOracle
from subgrad._run.run import Run
from subgrad.model.compiled import Model
from subgrad.model.function import Function

T = TypeVar("T")

#: A level, and within it the value or the violation. Lower is better.
Score = tuple[float, float]
#: The levels: a point is feasible, breaks a nonlinear row, has no value, or breaks a known rule.
FEASIBLE, CURVED, UNDEFINED, RULED_OUT = 0.0, 1.0, 2.0, 3.0
WORST = (math.inf, math.inf)
#: Yields the points that it needs scores for, and goes on when they have been visited.
Steps = Generator[list[Floats], None, T]
#: What the calls at a point gave: the nonlinear rows, and the value unless a row was broken.
Reading = tuple[Floats | None, float | None]
#: A point to be read, with its nonlinear rows if they are known already.
Order = tuple[Floats, Floats | None]

#: A point that needs no call counts as this much effort, where one that does counts as 1.
FREE = 0.25
#: So many of the latest feasible points are kept in full, for models.
_RECENT = 1024
_SCORE, _ENTRY = struct.Struct("<dd"), struct.Struct("<16sdd")


def key_of(x: Floats) -> bytes:
    """Stands for a point. Two of 2^24 points share a key with a chance of 2^-81."""
    return blake2b((x + 0.0).tobytes(), digest_size=16).digest()


def _widened(sides: Floats, sign: float) -> Floats:
    """The sides, moved out by the rounding that `Model` allows them."""
    return sides * (1 + sign * tolerances.INTEGER_ROW * np.sign(sides))


class Visits:
    """Scores points, each once, and gives the feasible ones to the pool.

    If ``strict``, no function is called off the lattice, not even to judge a borderline row.
    """

    def __init__(self, run: Run, domain: Domain, *, strict: bool) -> None:
        self.run, self.domain = run, domain
        self.scores: dict[bytes, Score] = {}
        self.best, self.least = domain.start, WORST
        #: Points that were read, calls of the objective, and the work so far.
        self.points = self.calls = 0
        self.effort = self._pause = 0.0
        #: Whether some point had no value, and whether an overflow of an object has hidden one.
        self.undefined = self.overflow = False
        self._models = {0: run.model}
        self._recent = np.empty((_RECENT if run.problem.n <= 100 else 1, run.problem.n + 1))
        self._feasible = 0
        self._saved = bytearray()
        self._saving = strict and run.options.checkpoint is not None

        blocks, pure = run.problem.nonlinear, run.problem.pure
        self._lower, self._upper, scale = (
            np.concatenate([[], *(getattr(rows, name) for rows in blocks)])
            for name in ("lower", "upper", "scale")
        )
        self._lower, self._upper = _widened(self._lower, -1), _widened(self._upper, 1)
        unit = tolerances.INTEGER_NONLINEAR_ROW if pure else tolerances.FEASIBILITY
        self._tolerance = unit * np.minimum(scale, 1)
        # A row that is missed very narrowly is judged by its changes nearby. A strict search shows
        # the judge only lattice points, and keeps their rows so as not to ask twice.
        self._judge, self._rows = run.model, dict[bytes, bytes]()
        if strict and blocks:
            self._judge = Model(run.problem)
            self._judge.constraints = PythonOracle(
                self._rows_near, None, None, (), run.problem.n, len(scale), 1.0, "constraints"
            )

    def known(self, x: Floats) -> Score | None:
        """The score of x, unless that takes a call."""
        score = self.scores.get(key_of(x))
        if score is None and not self.domain.holds(x):
            score = RULED_OUT, self.domain.violation(x)
            if score < self.least:
                self.best, self.least = x, score
        return score

    def score(self, x: Floats) -> Steps[Score]:
        while (score := self.known(x)) is None:
            yield [x]
        # A point that could not be mended has taken longer than one that was known.
        self.effort += score[0] == RULED_OUT
        yield from self.idle()
        return score

    def score_all(self, points: Iterable[Floats]) -> Steps[list[Score]]:
        points = list(points)
        yield [x for x in points if self.known(x) is None]
        scores = []
        for x in points:
            scores.append((yield from self.score(x)))
        return scores

    def idle(self) -> Steps[None]:
        """Counts work without a call, and now and then lets the limits be looked at."""
        self.effort += FREE
        if self.effort >= self._pause:
            self._pause = self.effort + 8
            yield []

    def order(self, x: Floats) -> Order:
        rows = self._rows.get(key_of(x)) if self._rows else None
        return x, None if rows is None else np.frombuffer(rows)

    def read(self, order: Order, thread: int = 0) -> Reading:
        """Calls the functions at a point that keeps the rules. Any rank or thread may do this."""
        if thread not in self._models:
            self._models[thread] = self.run.new_model()
        (x, rows), model = order, self._models[thread]
        self.run.check()
        if model.constraints is not None:
            rows = model.constraints.values(x) if rows is None else rows
            if not self._within(rows):
                return rows, None
        return rows, model.objective.value(x)

    def read_together(self, points: list[Floats]) -> list[Reading]:
        """As `read` for each point, with one call of a vectorised objective."""
        problem, model = self.run.problem, self.run.model
        assert isinstance(problem.objective, Function) and problem.objective.batched is not None
        self.run.check()
        orders = [self.order(x) for x in points]
        if model.constraints is not None:
            values = model.constraints.values
            orders = [(x, values(x) if rows is None else rows) for x, rows in orders]
        wanted = [problem.point_to_user(x) for x, rows in orders if self._within(rows)]
        if wanted:
            problem.objective.batched.fetch(wanted, problem.objective.args)
        return [self.read_and_keep(order, 0) for order in orders]

    def _within(self, rows: Floats | None) -> bool:
        return rows is None or bool((self._excess(rows) <= self._tolerance).all())

    def read_and_keep(self, order: Order, thread: int) -> Reading:
        """As `read`, for a step of many calls: its points are kept if a limit cuts it short."""
        rows, value = self.read(order, thread)
        if value is not None and (rows is None or not self._excess(rows).any()):
            self.run.pool.add(order[0], value)
        return rows, value

    def record(self, points: list[Floats], readings: list[Reading]) -> None:
        if self._judge is not self.run.model:
            for x, (rows, _) in zip(points, readings, strict=True):
                self._rows[key_of(x)] = np.asarray(rows).tobytes()
        for x, (rows, value) in zip(points, readings, strict=True):
            self.points, self.effort = self.points + 1, self.effort + 1 - FREE
            self.calls += value is not None
            # The pool has the point before it counts as visited, wherever Ctrl-C comes.
            score, key = self._scored(x, rows, value), key_of(x)
            self.scores[key] = score
            self.undefined |= score[0] == UNDEFINED
            if self._saving:
                self._saved += key + _SCORE.pack(*score)
            if score < self.least:
                self.best, self.least = x, score

    def _scored(self, x: Floats, rows: Floats | None, value: float | None) -> Score:
        excess = 0.0 if rows is None else float(self._excess(rows).sum())
        if value is None or (excess and not self._judge.is_feasible(x)):
            return (CURVED, excess) if excess < math.inf else (UNDEFINED, 0.0)
        if math.isfinite(value) and (value := self.run.pool.add(x, value)) < math.inf:
            row = self._recent[self._feasible % len(self._recent)]
            row[0], row[1:] = value, x
            self._feasible += 1
            return FEASIBLE, value
        problem = self.run.problem
        if not isinstance(problem.objective, Function):
            self.overflow |= problem.objective._overflow_bound(problem.sign, x) < math.inf
        return UNDEFINED, 0.0

    def _rows_near(self, x: Floats) -> Floats:
        x = np.where(self.domain.integer, np.rint(x), x)
        if (key := key_of(x)) not in self._rows:
            assert self.run.model.constraints is not None
            self._rows[key] = self.run.model.constraints.values(x).tobytes()
        return np.frombuffer(self._rows[key])

    def _excess(self, rows: Floats) -> Floats:
        """How far each row is beyond a side. NaN stays."""
        excess = np.maximum(self._lower - rows, rows - self._upper)
        return np.where((self._lower <= rows) & (rows <= self._upper), 0, excess)

    def recent(self) -> Floats:
        """A row for each of the latest feasible points: its value, then the point."""
        return self._recent[: self._feasible]

    def save(self) -> None:
        """Puts the scores in the run's state. It is a copy of 32 bytes a point."""
        if self._saving:
            self.run.state.update(
                visited=np.frombuffer(bytes(self._saved), np.uint8),
                visited_best=self.best,
                visited_overflow=np.array(self.overflow),
            )

    def resume(self) -> None:
        """Takes up the checkpoint's scores."""
        state = self.run.state
        if self._saving and "visited" in state:
            self._saved += state["visited"].tobytes()
            self.scores.update((entry[0], entry[1:]) for entry in _ENTRY.iter_unpack(self._saved))
            self.best, self.overflow = state["visited_best"], bool(state["visited_overflow"])
            self.least = self.known(self.best) or WORST

    def take_pool(self) -> None:
        """Learns of the points that were found by other means."""
        for row in self.run.pool.table()[::-1]:
            x, score = row[1:], (FEASIBLE, float(row[0]))
            self.scores[key_of(x)] = score
            if score <= self.least and (self.domain.snap(x) == x).all():
                self.best, self.least = x, score


def together(tasks: Iterable[Steps[Any]], width: int) -> Steps[None]:
    """Runs the tasks, ``width`` at a time."""
    if width == 1:
        for task in tasks:
            yield from task
        return
    waiting, active = iter(tasks), list[Steps[Any]]()
    while True:
        points: list[Floats] = []
        pending, active = itertools.chain(active, waiting), []
        for task in pending:
            for wanted in task:
                if wanted:
                    points += wanted
                    active.append(task)
                    break
                yield []
            if len(active) == width:
                break
        if not active:
            return
        yield points
