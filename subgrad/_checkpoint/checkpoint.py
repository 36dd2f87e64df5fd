"""What a checkpoint holds, when it is written, and how a solve takes it up.

The file has these parts:

- ``problem``: the stated problem's identity, and its points, bound and assumptions in the user's
  terms. They hold whatever solves the problem next.
- ``state-<digest>``: ``Run.state`` of the run that has this problem, in this form.
- ``search-<digest>``: the open nodes of one search, and the cutoff that pruned the others.

A search that finds no part of its own starts from its box. So a part that is missing costs time,
and never a subtree.
"""

import math
from collections.abc import Iterator
from time import monotonic
from typing import Protocol
from weakref import WeakKeyDictionary

import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._checkpoint import identity
from subgrad._checkpoint.archive import VERSION, Archive, Parts
from subgrad._run.run import Box, Run
from subgrad._run.scale import SLACK_RANGE
from subgrad._search.search import Worker
from subgrad.model.result import ASSUMPTIONS

#: Seconds between writes: a tenth of the time so far, within these limits.
SHORTEST_INTERVAL = 0.5
LONGEST_INTERVAL = 60.0
#: Writing takes at most about this share of the time.
OVERHEAD = 0.02

SEARCHED_AGAIN = "the checkpoint's open nodes did not fit this search, and were searched again"

#: The kind and the number of dimensions of each array in a part.
LAYOUT = {
    "problem": {
        "digest": "U0", "samples": "f2", "solutions": "i0", "gap": "f0", "points": "f2",
        "bound": "f0", "assumptions": "U1", "step": "f0", "slack": "f0", "end": "U0",
        "method": "U0", "argument": "U0",
    },
    "search": {"nodes": "f2", "pool": "f2", "floor": "f0", "abandoned": "f0", "reason": "U0"},
}  # fmt: skip
#: The ways in which a solve has ended that leave nothing to do.
_SETTLED = ("proved", "unbounded")


class Migration(Protocol):
    """Opens files of earlier versions. Their states and searches keep their old names."""

    def upgraded(self, run: Run, parts: Parts, header: dict[str, np.ndarray]) -> Parts:
        """The parts in today's layout. ``header`` is that of a new file. Raises `ValueError`."""

    def state(self, run: Run, parts: Parts) -> dict[str, np.ndarray]:
        """The old state of a run."""

    def search(self, run: Run, tag: str, box: Box, parts: Parts) -> str | None:
        """The name of a search's old part, if it has one that can be trusted."""


class Checkpoint:
    """Every rank keeps one, because all need the states. Rank 0 alone touches the file."""

    def __init__(self, run: Run, path: str, samples: Floats, migration: Migration) -> None:
        self._root, self._samples, self._migration = run, samples, migration
        self.archive = Archive(path)
        self._digest = identity.problem_digest(run.problem)
        if run.options.lazy is not None:
            self._digest = identity.digest([self._digest, "lazy"])
        self._parts: Parts = {}
        self._names: WeakKeyDictionary[Run, str] = WeakKeyDictionary()
        #: The states of the stated problem and its reformulations, as they stand.
        self._states: Parts = {}
        #: Parts of subproblems. Those of the next subproblem replace them.
        self._passing: set[str] = set()
        #: The run of each search, and its withdrawals then. A further one voids the search.
        self._claims: dict[str, tuple[Run, int]] = {}
        #: Saved searches with open nodes that none has taken up; whether one began at its box.
        self._waiting: set[str] = set()
        self._began_anew = False
        self._next = math.inf
        self._end = ""
        #: Whether the file holds the whole answer, so that nothing is solved or written.
        self.settled = False

    def read(self) -> Parts:
        """Loads the file, unless it does not fit this solve. Returns what all ranks need of it."""
        if (found := self.archive.read()) is None:
            return {}
        root, refusal, (version, parts) = self._root, self.archive.refusal, found
        if version < VERSION:
            try:
                parts = self._migration.upgraded(root, parts, self._header())
            except ValueError as error:
                raise refusal(str(error)) from None
        if "problem" not in parts or not all(well_formed(*part) for part in parts.items()):
            raise refusal("is damaged: its arrays do not fit together")
        saved = parts["problem"]
        same = saved["digest"] == self._digest and identity.alike(saved["samples"], self._samples)
        if not (same and self._holds(saved["points"])):
            raise refusal("belongs to another problem")
        if saved["solutions"] != root.pool.k:
            raise refusal(f"was written with solutions={saved['solutions']}")
        if not saved["gap"] <= root.pool.gap:
            raise refusal("was written with a larger gap, and has pruned too much")
        if self.archive.in_use and not (saved["end"] in _SETTLED and self._trusts(saved)):
            raise ValueError(f"checkpoint {self.archive.path!r} is in use by another solve")
        self._parts = parts
        self._waiting = {key for key, part in parts.items() if _has_open_nodes(key, part)}
        return {key: part for key, part in parts.items() if not key.startswith("search")}

    def resume(self, parts: Parts) -> None:
        """Takes up what `read` returned on rank 0."""
        self._parts.update(parts)
        self.adopt(self._root)
        if not parts:
            return
        root, saved = self._root, parts["problem"]
        problem, proof = root.problem, root.proof
        for value, *x in saved["points"].tolist():
            # The root of a value does not give its square back to the last digit.
            exact = root.model.objective.value(x) if problem.objective._squared else None
            root.pool.add(x, problem.from_user(value) if exact is None else exact)
        if not self._trusts(saved):
            root.progress.note("the checkpoint's bound assumed convexity, and was not used")
            return
        self._end, self.settled = str(saved["end"]), saved["end"] in _SETTLED
        proof.assume(*saved["assumptions"].tolist())
        proof.raise_bound(problem.from_user(float(saved["bound"])))
        if self.settled:
            root.progress.method, proof.argument = str(saved["method"]), str(saved["argument"])
            proof.set_ties(float(saved["step"]), float(saved["slack"]), float(saved["gap"]))
            proof.unbounded = self._end == "unbounded"
            proof.raise_bound(-math.inf if proof.unbounded else math.inf)

    def begin(self) -> None:
        """Finds out now, and not after hours, that the file cannot be written."""
        ended, self._end = self._end, ""
        # A solve that has ended before will do so again at once.
        (self.try_write if ended else self.write)()
        self.archive.remove_strays()

    def finish(self, *, ended: bool) -> None:
        """Writes the file for the last time. A solve has ``ended`` unless something stopped it."""
        proof = self._root.proof
        if self._waiting and self._began_anew:
            self._root.progress.note(SEARCHED_AGAIN)
        # A proof up to a cutoff or an absolute gap is no answer for a solve without them. Nor is
        # one with lazy rows taken on trust, since its points are shown to `lazy` again.
        if ended and proof.pool.aim == math.inf and self._root.options.lazy is None:
            self._end = "unbounded" if proof.unbounded else "proved" if proof.proved else "unproven"
        self.try_write()

    def adopt(self, run: Run) -> None:
        """Gives a new run the state that was saved for its problem."""
        if self._keeps(run):
            key = f"state-{self._name(run)}"
            run.state.update(self._parts.get(key) or self._migration.state(run, self._parts))
            if _is_whole(run):
                self._states[key] = run.state

    def key(self, run: Run, tag: str, box: Box) -> str | None:
        """The name of a search's part, which covers all that gives its nodes their meaning."""
        if not self._keeps(run):
            return None
        self._forget_withdrawn()
        meaning = [tag, run.pool.k, *box, *run.proof.assumptions, *identity.state(run.state)]
        key = ("search-" if _is_whole(run) else "search-sub-") + identity.digest(
            [self._name(run), *meaning]
        )
        if key not in self._parts and (old := self._migration.search(run, tag, box, self._parts)):
            self._parts[key] = self._parts.pop(old)
            self._waiting.discard(old)
        return key

    def restore(self, run: Run, key: str, worker: Worker) -> bool:
        """Gives ``worker`` the open nodes of a saved search, if there is one."""
        part, width = self._parts.get(key), 1 + 2 * worker.size
        if (
            part is None
            or part["nodes"].shape[1] != width
            or part["pool"][:1].size not in (0, 1 + run.pool.n)
        ):
            self._began_anew |= _is_whole(run)
            return False
        for row in part["pool"]:
            run.pool.add(row[1:], row[0])
        floor, abandoned = float(part["floor"]), float(part["abandoned"])
        pool, excess = run.pool, run.pool.floor - floor
        if excess > SLACK_RANGE * pool.slack + tolerances.VALUE * abs(floor):
            # It pruned more than this search may. What it pruned still lies above its floor.
            run.proof.raise_bound(min(floor, abandoned, part["nodes"][:, 0].min(initial=math.inf)))
            self._waiting.add(key)
            self._began_anew |= _is_whole(run)
            return False
        if excess > 0:
            run.proof.set_ties(pool.step, pool.slack + excess)
        worker.add(part["nodes"])
        worker.abandoned, worker.reason = abandoned, str(part["reason"]) or None
        self._waiting.discard(key)
        return True

    def note_search(self, run: Run, key: str, nodes: Floats, abandoned: tuple[float, str]) -> None:
        """``nodes`` must have been listed before this call, which reads the pool."""
        self.note_state(run)
        self._claims[key] = run, run.proof.withdrawals
        self._put(run, key, {
            "nodes": nodes[nodes[:, 0] < run.pool.cutoff],
            "floor": np.array(run.pool.floor),
            # The points of the stated problem are saved once, in its own variables.
            "pool": np.empty((0, 1)) if _is_whole(run) else run.pool.table(),
            "abandoned": np.array(abandoned[0]),
            "reason": np.array(abandoned[1]),
        })  # fmt: skip

    def forget(self, key: str) -> None:
        self._parts.pop(key, None)
        self._claims.pop(key, None)

    def note_state(self, run: Run) -> None:
        while self._passing:
            self.forget(self._passing.pop())
        for member in _lineage(run):
            if member.state and self._keeps(member):
                self._put(member, f"state-{self._name(member)}", dict(member.state))

    def due(self) -> bool:
        return monotonic() >= self._next

    def write(self) -> None:
        root = self._root
        if root.executor.rank or self.settled:
            return
        start = monotonic()
        self._forget_withdrawn()
        self._parts["problem"] = self._header()
        self._parts |= {key: dict(state) for key, state in self._states.items() if state}
        try:
            self.archive.write(self._parts)
        finally:
            wait = min(max((start - root.limits.started) / 10, SHORTEST_INTERVAL), LONGEST_INTERVAL)
            self._next = start + max(wait, (monotonic() - start) / OVERHEAD)

    def try_write(self) -> None:
        """A full disk must not end a long solve. The result's message tells of it."""
        try:
            self.write()
        except OSError as error:
            self._root.progress.note(str(error.strerror))

    def _forget_withdrawn(self) -> None:
        for key, (run, withdrawals) in list(self._claims.items()):
            if run.proof.withdrawals != withdrawals:
                self.forget(key)

    def _header(self) -> dict[str, np.ndarray]:
        root, proof = self._root, self._root.proof
        # The bound comes first: it is on the points outside the pool, which other threads fill.
        bound, points = root.problem.to_user(proof.unlisted_bound), root.pool.table()
        points[:, 0] = [root.problem.to_user(value) for value in points[:, 0].tolist()]
        values = {
            "digest": self._digest, "samples": self._samples, "solutions": root.pool.k,
            "gap": root.pool.gap, "points": points, "bound": bound,
            "assumptions": np.array(proof.assumptions, str), "step": root.pool.step,
            "slack": root.pool.slack, "end": self._end, "method": root.progress.method,
            "argument": proof.argument,
        }  # fmt: skip
        return {name: np.asarray(value) for name, value in values.items()}

    def _name(self, run: Run) -> str:
        if run not in self._names:
            items: list[object] = [self._digest, run.problem.trusted]
            if run.parent is not None and run.form is not None:
                items += [self._name(run.parent), run.form.tag]
            if run.parent is not None:
                items.append(identity.problem_digest(run.problem))
            self._names[run] = identity.digest(items)
        return self._names[run]

    def _put(self, run: Run, key: str, part: dict[str, np.ndarray]) -> None:
        self._parts[key] = part
        if not _is_whole(run):
            self._passing.add(key)

    def _keeps(self, run: Run) -> bool:
        """A function cannot be recognised in another process, unless it is the stated one."""
        if self._root.options.lazy is not None:
            return False  # The problem changes with each round of rows.
        problem, root = run.problem, self._root.problem
        same = problem.objective is root.objective and problem.nonlinear == root.nonlinear
        return same or not identity.opaque(problem)

    def _trusts(self, saved: dict[str, np.ndarray]) -> bool:
        """Whether this solve accepts what the saved bound rests on."""
        return "convexity" not in saved["assumptions"].tolist() or self._root.problem.trusted

    def _holds(self, points: Floats) -> bool:
        """Whether the saved points are feasible here, and the best has its saved value."""
        root = self._root
        if points.shape[1] != 1 + root.problem.n:
            return False
        model = root.new_model()
        model.watch(None)
        if not all(model.is_feasible(row[1:]) for row in points):
            return False
        if not (len(points) and len(self._samples)):
            return True
        saved, value = root.problem.from_user(points[0, 0]), model.objective.value(points[0, 1:])
        scale = max(self._samples[0, 1], abs(saved))
        return identity.alike(np.array([[saved, scale]]), np.array([[value, scale]]))


def layout(part: dict[str, np.ndarray]) -> dict[str, str]:
    """The arrays of a part, described as in `LAYOUT`."""
    return {name: f"{array.dtype.kind}{array.ndim}" for name, array in part.items()}


def well_formed(key: str, part: dict[str, np.ndarray]) -> bool:
    kind = key.partition("-")[0]
    if kind == "state":
        return True
    if layout(part) != LAYOUT.get(kind):
        return False
    if kind == "problem" and not ASSUMPTIONS.keys() >= set(part["assumptions"].tolist()):
        return False
    numbers = (
        array for name, array in part.items() if array.dtype.kind == "f" and name != "samples"
    )
    finite = np.isfinite(part["pool" if kind == "search" else "points"]).all()
    return bool(finite) and not any(np.isnan(array).any() for array in numbers)


def _has_open_nodes(key: str, part: dict[str, np.ndarray]) -> bool:
    return key.startswith("search") and not key.startswith("search-sub") and len(part["nodes"]) > 0


def _lineage(run: Run | None) -> Iterator[Run]:
    while run is not None:
        yield run
        run = run.parent


def _is_whole(run: Run) -> bool:
    """Whether the run is on the stated problem in some form, and not on a subproblem."""
    return all(member.form is not None or member.parent is None for member in _lineage(run))
