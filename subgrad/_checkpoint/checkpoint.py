"""What a checkpoint holds, when it is written, and how a solve takes it up.

The file has these parts:

- ``problem``: its identity, the options that decide what may be pruned, and the incumbents;
- ``state-<digest>``: ``Run.state`` of the run, or of a child run, that has this problem;
- ``search-<digest>``: the open nodes of a search, with the pool that pruned the others.

A search that finds no part of its own starts from its box. So a part that is missing costs time,
and never a subtree.
"""

import math
from collections.abc import Iterator
from time import monotonic
from typing import TYPE_CHECKING

import numpy as np

from subgrad._base.arrays import Floats
from subgrad._checkpoint import archive, identity
from subgrad._checkpoint.archive import Parts, refusal
from subgrad._search.search import Worker

if TYPE_CHECKING:
    from subgrad._run.run import Run

#: Seconds between writes: a tenth of the time so far, within these limits.
SHORTEST_INTERVAL = 0.5
LONGEST_INTERVAL = 60.0
#: Writing takes at most about this share of the time.
OVERHEAD = 0.02

#: The kind and the number of dimensions of each array in a part.
_LAYOUT = {
    "problem": {"digest": "U0", "options": "U0", "gap": "f0", "samples": "f2", "pool": "f2"},
    "search": {"nodes": "f2", "pool": "f2", "floor": "f0", "abandoned": "f0", "reason": "U0"},
}


class Checkpoint:
    """Every rank keeps one, because all need the states. Rank 0 alone touches the file."""

    def __init__(self, run: "Run", path: str, samples: Floats) -> None:
        self._root, self._path, self._writer = run, path, run.executor.rank == 0
        options = run.options
        settings = f"method={options.method!r}, lifting={options.lifting}, solutions={run.pool.k}"
        self._header = {
            "digest": np.array(identity.problem_digest(run.problem)),
            "options": np.array(settings),
            "gap": np.array(run.pool.gap),
            "samples": samples,
        }
        self._parts: Parts = {}
        #: Parts of child runs. Those of the next child replace them.
        self._passing: set[str] = set()
        #: The run of each search, and its bound then. A method lowers that if it finds it void.
        self._claims: dict[str, tuple[Run, float]] = {}
        self._next = math.inf

    def read(self) -> Parts:
        """Loads the file, unless it does not fit this solve. Returns what all ranks need of it."""
        parts = archive.read(self._path)
        if parts is None:
            return {}
        if "problem" not in parts or not all(_well_formed(*part) for part in parts.items()):
            raise refusal(self._path, "is damaged: its arrays do not fit together")
        saved, own = parts["problem"], self._header
        same = saved["digest"] == own["digest"] and identity.alike(saved["samples"], own["samples"])
        if not (same and self._holds(saved["pool"], own["samples"])):
            raise refusal(self._path, "belongs to another problem")
        if saved["options"] != own["options"]:
            raise refusal(self._path, f"was written with {saved['options']}")
        if not saved["gap"] <= own["gap"]:
            raise refusal(self._path, "was written with a larger gap, and has pruned too much")
        self._parts = parts
        return {key: part for key, part in parts.items() if not key.startswith("search")}

    def resume(self, parts: Parts) -> None:
        """Takes up what `read` returned on rank 0."""
        self._parts.update(parts)
        if parts:
            for row in parts["problem"]["pool"]:
                self._root.pool.add(row[1:], row[0])
            self.adopt(self._root)

    def adopt(self, run: "Run") -> None:
        """Gives a new run the state that was saved for its problem."""
        if self._keeps(run):
            run.state.update(self._parts.get(_state_key(run), {}))

    def key(self, run: "Run", name: str, worker: Worker, box: tuple[Floats, Floats]) -> str | None:
        """The name of a search's part, which covers all that gives its nodes their meaning."""
        if not self._keeps(run):
            return None
        kind, state = type(worker.bounder).__name__, identity.state(run)
        return "search-" + identity.digest([_state_key(run), name, kind, run.pool.k, *box, *state])

    def restore(self, run: "Run", key: str, worker: Worker) -> bool:
        """Gives ``worker`` the open nodes of a saved search, if there is one."""
        part = self._parts.get(key)
        width = 1 + 2 * worker.size
        if part is None or (part["nodes"].shape[1], part["pool"].shape[1]) != (
            width,
            1 + run.pool.n,
        ):
            return False
        for row in part["pool"]:
            run.pool.add(row[1:], row[0])
        if run.pool.floor > part["floor"]:
            return False
        table = np.full((len(part["nodes"]), worker.width), np.nan)
        table[:, :width] = part["nodes"]
        worker.add(table)
        worker.abandoned, worker.reason = float(part["abandoned"]), str(part["reason"]) or None
        return True

    def note_search(
        self, run: "Run", key: str, nodes: Floats, abandoned: tuple[float, str]
    ) -> None:
        """``nodes`` must have been listed before this call, which reads the pool."""
        self.note_state(run)
        self._claims[key] = run, run.bound
        self._put(run, key, {
            "nodes": nodes[nodes[:, 0] < run.pool.cutoff],
            "floor": np.array(run.pool.floor),
            "pool": run.pool.table(),
            "abandoned": np.array(abandoned[0]),
            "reason": np.array(abandoned[1]),
        })  # fmt: skip

    def forget(self, key: str) -> None:
        self._parts.pop(key, None)
        self._claims.pop(key, None)

    def note_state(self, run: "Run") -> None:
        while self._passing:
            self.forget(self._passing.pop())
        for member in _lineage(run):
            if member.state and self._keeps(member):
                self._put(member, _state_key(member), dict(member.state))

    def due(self) -> bool:
        return monotonic() >= self._next

    def write(self) -> None:
        if not self._writer:
            return
        start, root = monotonic(), self._root
        for key in [key for key, (run, bound) in self._claims.items() if run.bound < bound]:
            self.forget(key)
        self._parts["problem"] = self._header | {"pool": root.pool.table()}
        self._parts[f"state-{self._header['digest']}"] = dict(root.state)
        try:
            archive.write(self._path, self._parts)
        finally:
            wait = min(max((start - root.started) / 10, SHORTEST_INTERVAL), LONGEST_INTERVAL)
            self._next = start + max(wait, (monotonic() - start) / OVERHEAD)

    def try_write(self) -> None:
        """A full disk must not end a long solve. The result's message tells of it."""
        try:
            self.write()
        except OSError as error:
            if error.strerror and error.strerror not in self._root.notes:
                self._root.notes.append(error.strerror)

    def _put(self, run: "Run", key: str, part: dict[str, np.ndarray]) -> None:
        self._parts[key] = part
        if run is not self._root:
            self._passing.add(key)

    def _keeps(self, run: "Run") -> bool:
        """A child's function cannot be recognised in another process, unless it is the root's."""
        problem, root = run.problem, self._root.problem
        same = problem.objective is root.objective and problem.nonlinear == root.nonlinear
        return same or not identity.opaque(problem)

    def _holds(self, pool: Floats, samples: Floats) -> bool:
        """Whether the saved incumbents are feasible here, and the best has its saved value."""
        root = self._root
        if pool.shape[1] != 1 + root.problem.n:
            return False
        model = root.new_model()
        model.watch(None)
        if not all(model.is_feasible(row[1:]) for row in pool):
            return False
        if not (len(pool) and len(samples)):
            return True
        value, scale = model.objective.value(pool[0, 1:]), max(samples[0, 1], abs(pool[0, 0]))
        return identity.alike(np.array([[pool[0, 0], scale]]), np.array([[value, scale]]))


def _state_key(run: "Run") -> str:
    return "state-" + identity.problem_digest(run.problem)


def _lineage(run: "Run | None") -> Iterator["Run"]:
    while run is not None:
        yield run
        run = run.parent


def _well_formed(key: str, part: dict[str, np.ndarray]) -> bool:
    kind = key.partition("-")[0]
    if kind == "state":
        return True
    layout = {name: f"{array.dtype.kind}{array.ndim}" for name, array in part.items()}
    if layout != _LAYOUT.get(kind) or not np.isfinite(part["pool"]).all():
        return False
    numbers = ("nodes", "floor", "abandoned") if kind == "search" else ("gap",)
    return not any(np.isnan(part[name]).any() for name in numbers)
