"""One search in one process: its crew, its accounts with the run, and its checkpoint."""

import math
from collections.abc import Callable
from time import monotonic
from typing import TYPE_CHECKING

from subgrad.model.arrays import Floats
from subgrad.model.errors import Nonconvex
from subgrad.parallel.crew import SLICE, Crew
from subgrad.parallel.failures import gravest

if TYPE_CHECKING:
    from subgrad.methods.run import Run
    from subgrad.parallel.checkpoint import Checkpoint


class Search:
    def __init__(
        self,
        run: "Run",
        crew: Crew,
        name: str,
        box: tuple[Floats, Floats],
        checkpoint: "Checkpoint | None",
    ) -> None:
        self.run, self.crew, self.box, self._checkpoint = run, crew, box, checkpoint
        #: The search's name in the checkpoint; None if it is not saved.
        self.key = checkpoint.key(run, name, crew.worker, box) if checkpoint else None

    def plant(self) -> None:
        """Opens the nodes that the checkpoint holds, or else the whole box."""
        run, worker = self.run, self.crew.worker
        if self._checkpoint and self.key and self._checkpoint.restore(run, self.key, worker):
            run.raise_bound(worker.bound())
        else:
            worker.add(worker.bounder.node(*self.box, run.bound))

    def solve(self) -> None:
        """The whole search, without other ranks."""
        run, crew = self.run, self.crew
        self.plant()
        error = gravest([caught(self.advance), crew.dismiss()])
        run.count(*crew.tally())
        run.raise_bound(crew.bound())
        run.doubt = crew.worker.reason or run.doubt
        if self.key:
            self.note(crew.open_nodes(), crew.abandoned(), error)
        if error is not None:
            try:
                raise error
            finally:
                del error  # a cycle through this frame would keep the bounders' memory

    def advance(self, until: float = math.inf) -> None:
        """Searches while this process has all open nodes."""
        run, crew = self.run, self.crew
        while crew.busy() and monotonic() < until:
            run.progress()
            crew.work(min(SLICE, run.time_left(), until - monotonic()), *self.budget())
            run.count(*crew.tally())
            run.raise_bound(crew.bound())
            if run.proved:
                break
            if self.due():
                self.save(crew.open_nodes(), crew.abandoned())

    def budget(self) -> tuple[float, float]:
        """The nodes, and the calls of a bounder, that the limits still allow."""
        run = self.run
        return run.nodes_left(), math.inf if run.iterative else run.options.maxiter - run.nit

    def due(self) -> bool:
        return self._checkpoint is not None and self._checkpoint.due()

    def save(self, nodes: Floats, abandoned: tuple[float, str]) -> None:
        self.note(nodes, abandoned, None)
        if self._checkpoint:
            self._checkpoint.try_write()

    def note(self, nodes: Floats, abandoned: tuple[float, str], end: BaseException | None) -> None:
        """Hands the open nodes to the checkpoint, unless what ended the search voids them."""
        if self._checkpoint and self.key:
            if isinstance(end, Nonconvex):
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
