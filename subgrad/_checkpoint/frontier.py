"""Keeps the open nodes of a search in memory while lazy rows enter its problem."""

from typing import NamedTuple

import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._checkpoint.checkpoint import Checkpoint
from subgrad._run.run import Box, Run
from subgrad._run.scale import SLACK_RANGE
from subgrad._search.search import Worker


class _Part(NamedTuple):
    nodes: Floats
    #: The bound on what was pruned, and the stated proof's withdrawals by then.
    floor: float
    withdrawals: int


class Frontier:
    """Stands in for the `Checkpoint` of a search. The file, if any, gets no nodes."""

    def __init__(self, root: Run, file: Checkpoint | None) -> None:
        self._root, self._file = root, file
        self._parts: dict[str, _Part] = {}
        self._box: Box

    def key(self, run: Run, tag: str, box: Box) -> str | None:
        forms = run.forms()
        if tag not in run.lasting or forms is None:
            return None
        if not all(form.carries_rows for form in forms):
            return None
        self._box = box
        # Bounds are in the units of the form's objective, whose kind a row may change.
        objective = run.problem.objective
        names = [tag, objective._tag, *(form.tag for form in forms)]
        return repr([names, objective._squared, len(box[0])])

    def restore(self, run: Run, key: str, worker: Worker) -> bool:
        part, pool = self._parts.pop(key, None), run.pool
        if part is None or part.withdrawals != self._root.proof.withdrawals:
            return False
        if (excess := pool.floor - part.floor) > 0:
            if excess > SLACK_RANGE * pool.slack + tolerances.VALUE * abs(part.floor):
                return False
            run.proof.set_ties(pool.step, pool.slack + excess)
        # The new rows may have narrowed the box, which is all that the bounder is prepared for.
        lower, upper = np.split(part.nodes[:, 1:], 2, axis=1)
        np.maximum(lower, self._box[0], out=lower)
        np.minimum(upper, self._box[1], out=upper)
        worker.add(part.nodes[(lower <= upper).all(axis=1)])
        return True

    def note_search(self, run: Run, key: str, nodes: Floats, abandoned: tuple[float, str]) -> None:
        # The new rows may decide what was abandoned, but its boxes are gone.
        if abandoned[0] >= run.pool.cutoff:
            nodes = nodes[nodes[:, 0] < run.pool.cutoff]
            self._parts[key] = _Part(nodes, run.pool.floor, self._root.proof.withdrawals)

    def forget(self, key: str) -> None:
        self._parts.pop(key, None)

    def due(self) -> bool:
        return self._file is not None and self._file.due()

    def try_write(self) -> None:
        if self._file is not None:
            self._file.try_write()
