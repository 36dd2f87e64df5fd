"""The processes and threads that share one solve."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeVar

from subgrad.core.model import Model
from subgrad.core.search import Bounder, Worker
from subgrad.model.arrays import Floats

if TYPE_CHECKING:
    from subgrad.methods.run import Run

T = TypeVar("T")
U = TypeVar("U")

SLICE = 0.02


class Team:
    """A team of one. ``gather``, ``map`` and ``explore`` are collective in a larger team."""

    rank = 0
    size = 1

    def check(self) -> None:
        """Raises `Halt` if a signal came or another member has stopped."""

    def gather(self, value: T) -> list[T]:
        """The value of every rank, in order, on every rank."""
        return [value]

    def map(self, task: Callable[[T, int], U], items: Sequence[T], threads: int = 1) -> list[U]:
        """``task(item, thread)`` for each item, spread over the ranks and ``threads`` in each."""
        return [task(item, 0) for item in items]

    def threads(self, run: "Run") -> int:
        """How many threads this process may use."""
        return 1

    def save(self, run: "Run") -> None:
        """Writes the checkpoint, if there is one and it is due. Iterative methods call it."""

    def explore(
        self, run: "Run", name: str, make: Callable[[Model], Bounder], box: tuple[Floats, Floats]
    ) -> None:
        """See `Run.search`."""
        worker = Worker(make(run.model), run.pool, run.check)
        worker.add(worker.bounder.node(*box, run.bound))
        eager = run.options.callback is not None
        while worker.count:
            run.progress()
            calls = math.inf if run.iterative else run.options.maxiter - run.nit
            try:
                worker.run(min(SLICE, run.time_left()), run.nodes_left(), calls, eager)
            finally:
                run.count(worker.nodes, worker.nit)
                worker.nodes = worker.nit = 0
                run.raise_bound(worker.bound())
                run.doubt = worker.reason or run.doubt
            if run.proved:
                break
