"""Section 2 of the paper: the independent solves of a lifting, spread over ranks and threads."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from subgrad._base.arrays import Floats
from subgrad._linalg.diagonal import positive_diagonal
from subgrad._oracle.oracle import Oracle
from subgrad._parallel import cores
from subgrad._run.run import Run, Spread
from subgrad._solvers.paper.evidence import Evidence
from subgrad._solvers.paper.extreme_points import Lifter
from subgrad._solvers.paper.face_model import FaceModel
from subgrad._solvers.paper.shift import Convexified

T = TypeVar("T")
#: Takes a thread's oracle and lifter, and more. It goes to other ranks by its name.
Solve = Callable[..., tuple[Floats, ...]]

#: With fewer variables, a thread takes longer to wake than its solves take.
THREADED_SIZE = 48
#: Each thread takes this many batches of solves in turn, which evens out their lengths.
BATCHES = 4
#: The most faces of a quadratic that share one matrix product.
FACES = 256
#: With more variables, the best diagonal costs more than all the rest of a plane.
BARRIER = 200


class Lifters:
    """What the liftings of one run share."""

    def __init__(self, run: Run, function: Convexified, evidence: Evidence | None) -> None:
        self.run, self._function, self._evidence = run, function, evidence
        wanted = run.options.threads is not None or run.problem.n >= THREADED_SIZE
        self._threads = run.executor.threads(run) if wanted else 1
        self._own: dict[int, tuple[Oracle, Lifter]] = {}
        self._spread: Spread | None = None
        #: An estimate of the Hessian that the last lifting has borne out.
        self.estimate: Floats | None = None

    @cached_property
    def diagonal(self) -> Floats:
        """A d >= 0 that leaves a constant Hessian less diag(d) semidefinite."""
        problem, H = self.run.problem, self._function.hessian
        assert H is not None
        d, moving = np.zeros(problem.n), np.flatnonzero(problem.lower < problem.upper)
        H, weights = H[moving[:, None], moving], np.ones(len(moving))
        with self.algebra():
            d[moving] = positive_diagonal(H, weights, self.run.check, BARRIER)
        return d

    def of_thread(self, thread: int) -> tuple[Oracle, Lifter]:
        if thread not in self._own:
            run, function = self.run, self._function
            oracle = function.oracle(run.new_model() if thread else run.model)
            box = run.problem.lower, run.problem.upper
            self._own[thread] = oracle, Lifter(oracle, *box, run.check, function.terms)
        return self._own[thread]

    @property
    def leading(self) -> bool:
        return self._spread is not None

    def lead(self, steps: Callable[[], T]) -> T:
        """Takes the steps of a lifting on rank 0, with the others at its service. Collective."""

        def compute(spread: Spread) -> T:
            self._spread = spread
            try:
                return steps()
            finally:
                self._spread = None

        if self.leading:
            return steps()
        return self.run.executor.lead(self.run, compute, self._serve, self._threads)

    def map(self, solve: Solve, tables: tuple[np.ndarray, ...], *shared: Any) -> list[Floats]:
        """Within `lead`: what ``solve`` returns for batches of the tables' rows, joined up."""
        assert self._spread is not None
        count = len(tables[0])
        batches = self.run.executor.size * (BATCHES * self._threads if self._threads > 1 else 1)
        batches = max(min(batches, count), 1)
        ends = [k * count // batches for k in range(batches + 1)]
        results = self._spread(
            [(solve, *(table[a:b] for table in tables), *shared) for a, b in pairwise(ends)]
        )
        return [np.concatenate(parts) for parts in zip(*results, strict=True)]

    def check_convexity(self, tangents: Floats, values: Floats) -> None:
        """Holds the values against the tangents that planes rest on, these among them."""
        if self._evidence is not None:
            with self.algebra():
                self._evidence.add(tangents, values, keep=False)

    def algebra(self) -> AbstractContextManager[None]:
        """BLAS's own threads spin after each product, on the cores that the solves need."""
        return cores.blas_limit(1) if self.run.problem.n >= THREADED_SIZE else nullcontext()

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

    def _serve(self, errand: tuple[Any, ...], thread: int) -> tuple[Floats, ...]:
        self.run.check()
        solve: Solve = errand[0]
        return solve(*self.of_thread(thread), *errand[1:])
