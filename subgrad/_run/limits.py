"""What may end a solve before its proof: the clock, the counts and signals."""

import math
from collections.abc import Callable
from time import monotonic

from subgrad._base.errors import Halt
from subgrad._run.signals import INTERRUPTED, TERMINATED
from subgrad.model.calls import SPENT
from subgrad.model.compiled import Model
from subgrad.model.options import Options

IMPATIENT = (
    "the objective is not convex, and a global search is long; a time_limit gives it more time"
)
OUT_OF_TIME, ASKED_TO_STOP = "the time limit was reached", "the callback asked to stop"
_OUT_OF_NODES, _OUT_OF_ITERATIONS = "the node limit was reached", "the iteration limit was reached"
#: ``Result.stopped_by`` for each message of a `Halt`.
STOPPED_BY = {
    OUT_OF_TIME: "time_limit",
    _OUT_OF_NODES: "node_limit",
    _OUT_OF_ITERATIONS: "maxiter",
    SPENT: "maxfev",
    ASKED_TO_STOP: "callback",
    INTERRUPTED: "signal",
    TERMINATED: "signal",
}


class Limits:
    """Counts the work of one solve, and raises `Halt` when it has to end.

    A subproblem has limits of its own, whose nodes also count in ``parent``.
    """

    nodes = nit = 0
    #: Evaluations made outside ``models``: in subproblems, or on other ranks.
    nfev = njev = 0
    #: Why a limit ended the solve.
    halted: str | None = None
    #: The limit on evaluations of a compiled objective, which is looked at between slices.
    most_calls = math.inf
    _patience = math.inf

    def __init__(
        self,
        options: Options,
        started: float,
        check_signals: Callable[[], None],
        parent: "Limits | None" = None,
    ) -> None:
        self.started, self._options, self._parent = started, options, parent
        self._deadline, self._check_signals = started + options.time_limit, check_signals
        #: The models whose evaluations are counted.
        self.models: list[Model] = []

    def allow(self, seconds: float) -> None:
        """Ends the solve after this much more time, if the user's own limit comes later."""
        self._patience = monotonic() + seconds

    def count(self, nodes: int, nit: int = 0) -> None:
        self.nodes += nodes
        self.nit += nit
        if self._parent is not None:
            self._parent.count(nodes)

    def evaluations(self) -> tuple[int, int]:
        """How often the objective and its gradient have been evaluated."""
        nfev, njev = self.nfev, self.njev
        for model in self.models:
            nfev, njev = nfev + model.objective.nfev, njev + model.objective.njev
        return nfev, njev

    def add_evaluations(self, nfev: int, njev: int) -> None:
        self.nfev, self.njev = self.nfev + nfev, self.njev + njev

    def forget_models(self) -> None:
        """Frees the models that are no longer in use, and keeps their counts."""
        self.nfev, self.njev = self.evaluations()
        self.models = []

    def nodes_left(self) -> float:
        return self._options.node_limit - self.nodes

    def iterations_left(self) -> float:
        return self._options.maxiter - self.nit

    def time_left(self) -> float:
        return self._deadline - monotonic()

    def check(self) -> None:
        """Raises `Halt` when time is up or a signal came. Cheap, and safe on any thread."""
        if (now := monotonic()) >= self._deadline:
            raise Halt(OUT_OF_TIME)
        if now >= self._patience:
            raise Halt(IMPATIENT)
        if self._parent is not None:
            self._parent.check()
        self._check_signals()

    def enforce(self) -> None:
        """Raises `Halt` at any limit, the counts included."""
        self.check()
        if self.nodes >= self._options.node_limit:
            raise Halt(_OUT_OF_NODES)
        if self.nit >= self._options.maxiter:
            raise Halt(_OUT_OF_ITERATIONS)
        if self.most_calls < math.inf and self.evaluations()[0] >= self.most_calls:
            raise Halt(SPENT)
