"""Beam search and BKZ before the enumeration, within a share of its expected cost."""

import numpy as np

from subgrad._base.arrays import Floats
from subgrad._run.run import Run
from subgrad._solvers.lattice.basis import Basis, moved, reduced_basis
from subgrad._solvers.lattice.beam import beam
from subgrad._solvers.lattice.forms import GramForm
from subgrad._solvers.lattice.frame import Frame, frame_at, shifted_frame
from subgrad._solvers.lattice.reduction import Reduction

#: Costs are in nanoseconds of a typical core, but counted and not timed, so that runs repeat.
_NODE = 3.0
_BEAM_NODE = 40.0
_ROUND = 4e5
#: The share of the proof's expected cost that may go into making it shorter.
_SHARE = 0.25
_LARGEST_BLOCK = 48
_BEAM_ENTRIES = 2**22


class Preprocessing:
    """A basis and a frame around the closest lattice point known, feasible or not."""

    def __init__(self, run: Run, form: GramForm, basis: Basis, start: Floats) -> None:
        self.run, self.form, self.basis = run, form, basis
        self.frame = self._frame(*basis.centre(form, start))

    def move_to(self, point: Floats) -> None:
        self.frame = self._frame(point, self.basis.target(self.form, point))

    def nodes(self, value: float) -> float:
        """The nodes expected in a proof that nothing is better than ``value``."""
        return float(self.frame.widths(self.frame.radius(value)).sum())

    def beam_search(self, width: int, wanted: int) -> None:
        """Offers the ``wanted`` best points of a beam search."""
        run, frame = self.run, self.frame
        limit = frame.radius(run.pool.cutoff)
        steps, floor = beam(frame.factor, frame.target, width, limit, wanted, run.check)
        run.proof.raise_bound(frame.base + frame.scale * floor)
        points = moved(frame.point, steps, frame.vectors)
        for point in points:
            run.proof.offer(point)
            run.check()
        if len(points) and run.model.objective.value(points[0]) < frame.value:
            self.move_to(points[0])

    def improve(self) -> None:
        """Alternates BKZ tours of growing block size with ever wider beams."""
        run, size = self.run, len(self.frame.target)
        widest = max(_BEAM_ENTRIES // size, 1)
        spent, width = 0.0, 4
        while not run.proof.proved:
            run.poll()
            value = run.pool.cutoff if run.pool.count == run.pool.k else self.frame.value
            nodes = min(self.nodes(value), 10 * run.limits.nodes_left(), 1e7 * run.options.maxiter)
            budget = _SHARE * _NODE * nodes - spent
            reducible = self.basis.block < min(size, _LARGEST_BLOCK)
            if budget < _ROUND or not (reducible or width < widest) or self._is_orthogonal():
                return
            # The first round has no BKZ: a better point shrinks the radius, and so the budget.
            cost = _BEAM_NODE * (1 + size / 100) * size
            width = int(min(max(2 * width, 16), widest, 1 + max(budget, spent) / (2 * cost)))
            if spent and reducible:
                work = self._tours(budget)
                width = min(width, 16 + int(work / (2 * cost)))
                spent += work
            self.beam_search(width, min(run.pool.k, width))
            spent += _ROUND + width * cost

    def _is_orthogonal(self) -> bool:
        shifted = shifted_frame(self.frame)
        return shifted is not None and shifted.distance < 0.05 * self.frame.distance

    def _tours(self, budget: float) -> float:
        old = self.basis
        block = min(max(old.block + 4, 10), len(self.frame.target))
        reduction = Reduction(old.factor, old.vectors, old.reals, self.run.check)
        try:
            for _ in range(4):
                if not reduction.tour(block) or 2 * reduction.work > budget:
                    break
            basis = reduced_basis(self.form, reduction.vectors(), old.reals, self.run.check)
        except ArithmeticError:
            old.block = _LARGEST_BLOCK
            return reduction.work
        before, frame = self.nodes(self.frame.value), self.frame
        if len(basis.vectors) == len(old.vectors):
            self.basis, basis.null, basis.real_null = basis, old.null, old.real_null
            self.move_to(frame.point)
        if not (self.nodes(frame.value) <= 2 * before and self.frame.base > -np.inf):
            self.basis, self.frame = old, frame
        self.basis.block = block
        return reduction.work

    def _frame(self, point: Floats, target: Floats) -> Frame:
        run = self.run
        value = run.model.objective.value(point)
        if run.model.is_feasible(point):
            run.pool.add(point, value)
        frame = frame_at(self.form, self.basis, point, target, value)
        run.proof.raise_bound(frame.base)
        return frame
