"""Section 2 of the paper: the independent solves of a lifting, spread over ranks and threads."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import cached_property
from typing import TypeVar

import numpy as np

from subgrad._base.arrays import Floats
from subgrad._linalg.diagonal import positive_diagonal
from subgrad._oracle.oracle import Oracle
from subgrad._parallel import cores
from subgrad._run.run import Run
from subgrad._solvers.paper.evidence import Evidence
from subgrad._solvers.paper.extreme_points import Lifter
from subgrad._solvers.paper.face_model import FaceModel
from subgrad._solvers.paper.shift import Convexified

T = TypeVar("T")
Task = Callable[[np.ndarray, Oracle, Lifter], tuple[Floats, ...]]

#: With fewer variables, a thread takes longer to wake than its solves take.
THREADED_SIZE = 48
#: Each thread takes this many batches of solves in turn, which evens out their lengths.
BATCHES = 4
#: The most faces of a quadratic that share one matrix product.
FACES = 256
#: With more variables, the best diagonal costs more than all the rest of a plane.
BARRIER = 200


class Lifters:
    """What the liftings of one run share. Under MPI `map` and `once` are collective."""

    def __init__(self, run: Run, function: Convexified, evidence: Evidence | None) -> None:
        self.run, self._function, self._evidence = run, function, evidence
        wanted = run.options.threads is not None or run.problem.n >= THREADED_SIZE
        self._threads = run.executor.threads(run) if wanted else 1
        self._own: dict[int, tuple[Oracle, Lifter]] = {}
        #: Tangents and values that are still to be checked for convexity.
        self.unchecked: list[tuple[Floats, Floats]] = []
        #: An estimate of the Hessian that the last lifting has borne out.
        self.estimate: Floats | None = None

    @cached_property
    def diagonal(self) -> Floats:
        """A d >= 0 that leaves a constant Hessian less diag(d) semidefinite."""
        problem, H = self.run.problem, self._function.hessian
        assert H is not None
        d, moving = np.zeros(problem.n), np.flatnonzero(problem.lower < problem.upper)
        H, weights = H[moving[:, None], moving], np.ones(len(moving))
        d[moving] = self.once(lambda: positive_diagonal(H, weights, self.run.check, BARRIER))
        return d

    def of_thread(self, thread: int) -> tuple[Oracle, Lifter]:
        if thread not in self._own:
            run, function = self.run, self._function
            oracle = function.oracle(run.new_model() if thread else run.model)
            box = run.problem.lower, run.problem.upper
            self._own[thread] = oracle, Lifter(oracle, *box, run.check, function.terms)
        return self._own[thread]

    def map(self, task: Task, count: int) -> list[Floats]:
        """The tables that ``task`` returns for batches of ``range(count)``, each joined up."""
        executor = self.run.executor
        batches = executor.size * (BATCHES * self._threads if self._threads > 1 else 1)
        items = np.array_split(np.arange(count), max(min(batches, count), 1))

        def checked(batch: np.ndarray, thread: int) -> tuple[Floats, ...]:
            self.run.check()
            return task(batch, *self.of_thread(thread))

        results = executor.map(checked, items, self._threads)
        return [np.concatenate(tables) for tables in zip(*results, strict=True)]

    def once(self, step: Callable[[], T]) -> T:
        """A step between the solves, taken by one rank so that all go on with the same numbers."""
        unchecked, self.unchecked = self.unchecked, []

        def checked() -> T:
            # BLAS's own threads spin after each product, on the cores that the solves need.
            large = self.run.problem.n >= THREADED_SIZE
            with cores.blas_limit(1) if large else nullcontext():
                for tangents, values in unchecked if self._evidence is not None else ():
                    self._evidence.add(tangents, values, keep=False)
                return step()

        return self.run.once(checked)

    def sweep(self, model: FaceModel, sweeps: int, tolerance: float) -> bool:
        """`FaceModel.sweep` on all faces. The batches do not depend on the threads."""
        count = model.points.shape[1]
        if count <= FACES:
            return model.sweep(0, count, sweeps, tolerance)
        parts = -2 * (count // (-2 * FACES))

        def batch(k: int, _: int) -> bool:
            self.run.check()
            return model.sweep(k * count // parts, (k + 1) * count // parts, sweeps, tolerance)

        return all(self.run.executor.map(batch, range(parts), self._threads))
