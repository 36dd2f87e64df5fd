"""Cuts open nodes into boxes for many ranks, without a call of the objective."""

import heapq
import math
from collections import deque
from itertools import count

import numpy as np

from subgrad._base.arrays import Floats
from subgrad._base.tolerances import LARGEST_INTEGER
from subgrad._search.search import Worker


def divide(worker: Worker, table: Floats, pieces: int, largest_first: bool) -> list[Floats]:
    """Up to ``pieces`` boxes, branched as the bounder's model of the objective would.

    A box that the model expects to be pruned stays whole. Dividing the largest subtree first makes
    even shares; dividing the smallest first leaves the fewest boxes that will need branching.
    The box with the least forecast comes last.
    """
    # Entries: the order of dividing, a tie-break, the forecast, the variable, its cut, the box.
    whole: list[tuple[float, int, float, int, float, Floats]] = []
    waiting, ticket = whole.copy(), count()

    def add(box: Floats) -> None:
        value, j, cut = worker.bounder.forecast(box, worker)
        entry = value if largest_first else -value, next(ticket), value, j, cut, box
        able = j >= 0 and value < worker.pool.cutoff and abs(cut) < LARGEST_INTEGER
        heapq.heappush(waiting if able else whole, entry)

    for box in table.copy():
        add(box)
    while waiting and len(waiting) + len(whole) < pieces:
        *_, j, cut, box = heapq.heappop(waiting)
        for half in _halves(box, worker.size, j, cut):
            add(half)
    return [entry[-1] for entry in sorted(whole + waiting, key=lambda each: (-each[2], each[1]))]


def split(table: list[Floats], size: int, pieces: int, variables: list[int]) -> list[Floats]:
    """Halves the boxes in turn, each along the first variable that allows it, into ``pieces``."""
    boxes = deque(table)
    whole: list[Floats] = []
    lower = 1 + np.array(variables, dtype=int)
    while boxes and len(boxes) + len(whole) < pieces:
        box = boxes.popleft()
        low, high = box[lower], box[lower + size]
        able = (low < high) & (low > -LARGEST_INTEGER) & (high < LARGEST_INTEGER)
        if able.any():
            k = int(able.argmax())
            boxes += _halves(box, size, variables[k], math.floor((low[k] + high[k]) / 2))
        else:
            whole.append(box)
    return [*whole, *boxes]


def _halves(box: Floats, size: int, j: int, cut: float) -> tuple[Floats, Floats]:
    down, up = box.copy(), box.copy()
    down[1 + size + j], up[1 + j] = cut, cut + 1
    return down, up
