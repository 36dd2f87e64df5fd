"""One search in one process: its workers, its counts and bound, and its checkpoint."""

import math
from collections.abc import Callable
from time import monotonic

from subgrad._base.arrays import Floats
from subgrad._base.errors import Disagreement, Nonconvex
from subgrad._checkpoint.checkpoint import Checkpoint
from subgrad._checkpoint.frontier import Frontier
from subgrad._parallel.failures import most_severe
from subgrad._parallel.workers import SLICE, ThreadWorkers
from subgrad._run.run import Box, Run


class Search:
    def __init__(
        self,
        run: Run,
        workers: ThreadWorkers,
        tag: str,
        box: Box,
        nodes: Floats | None,
        checkpoint: Checkpoint | Frontier | None,
    ) -> None:
        #: What is left of the box, if the search has been begun.
        self.nodes = nodes
        self.run, self.workers, self.box, self._checkpoint = run, workers, box, checkpoint
        #: The search's name in the checkpoint; None if it is not saved.
        self.key = checkpoint.key(run, tag, box) if checkpoint else None

    def open_root(self) -> None:
        """Opens the nodes that the checkpoint holds, or else those given, or the whole box."""
        run, worker = self.run, self.workers.worker
        if self._checkpoint and self.key and self._checkpoint.restore(run, self.key, worker):
            run.proof.raise_bound(worker.bound())
        elif self.nodes is not None:
            worker.add(self.nodes)
        else:
            worker.add(worker.bounder.node(*self.box, run.proof.bound))

    def solve(self) -> None:
        """The whole search, without other ranks."""
        run, workers = self.run, self.workers
        self.open_root()
        error = most_severe([caught(self.advance), workers.stop_helpers()])
        run.limits.count(*workers.tally())
        run.proof.raise_bound(workers.bound())
        run.proof.unproven_reason = workers.worker.reason or run.proof.unproven_reason
        if self.key:
            self.note(workers.open_nodes(), workers.abandoned(), error)
        if error is not None:
            try:
                raise error
            finally:
                del error  # a cycle through this frame would keep the bounders' memory

    def advance(self, until: float = math.inf) -> None:
        """Searches up to the time ``until``. No other rank may hold open nodes."""
        run, workers = self.run, self.workers
        while workers.busy() and monotonic() < until:
            run.poll()
            workers.work(min(SLICE, run.limits.time_left(), until - monotonic()), *self.budget())
            run.limits.count(*workers.tally())
            run.proof.raise_bound(workers.bound())
            if run.proof.proved:
                break
            if self.due():
                self.save(workers.open_nodes(), workers.abandoned())

    def budget(self) -> tuple[float, float]:
        """The nodes, and the calls of a bounder, that the limits still allow."""
        return self.run.limits.nodes_left(), self.run.limits.iterations_left()

    def due(self) -> bool:
        return self._checkpoint is not None and self._checkpoint.due()

    def save(self, nodes: Floats, abandoned: tuple[float, str]) -> None:
        self.note(nodes, abandoned, None)
        if self._checkpoint:
            self._checkpoint.try_write()

    def note(self, nodes: Floats, abandoned: tuple[float, str], end: BaseException | None) -> None:
        """Hands the open nodes to the checkpoint, unless their bounds have turned out invalid."""
        if self._checkpoint and self.key:
            if isinstance(end, Nonconvex | Disagreement):
                self._checkpoint.forget(self.key)
            else:
                self._checkpoint.note_search(self.run, self.key, nodes, abandoned)


def caught(action: Callable[[], object]) -> BaseException | None:
    """What ``action`` raises, if anything."""
    try:
        action()
    except BaseException as error:
        return error
    return None
