"""The root of the search: presolve, planes, cuts, heuristics and restarts."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._lp.rows import Rows
from subgrad._run.run import Run
from subgrad._solvers.branch_cut.bounder import BranchCutBounder
from subgrad._solvers.branch_cut.cuts.separators import Separators
from subgrad._solvers.branch_cut.forms.extension import Extension
from subgrad._solvers.branch_cut.forms.form import ExtendedForm
from subgrad._solvers.branch_cut.forms.presolve import presolved, probing_work
from subgrad._solvers.branch_cut.probing import Probing
from subgrad._solvers.branch_cut.relaxation import LinearRelaxation
from subgrad._solvers.branch_cut.terms import Role
from subgrad._solvers.branch_cut.tightening import tighten_arguments
from subgrad.model.compiled import Model

#: The flag of a cut among the program's rows.
_CUT = 2
_ROUNDS, _RESTARTS = 60, 8
#: With this many terms or columns, the first solve takes long.
_MANY = 2000
#: The root starts again once it has fixed this share of its integers.
_FIXED = 0.1
#: A round counts as idle if it gains less than this share of what all rounds have gained.
_TAIL = 0.005


@dataclass(frozen=True)
class Root:
    """All that the threads and ranks need of the root."""

    form: ExtendedForm
    planes: Rows
    basis: Floats

    def bounder(self, run: Run, model: Model, seed: int) -> BranchCutBounder:
        relaxation = LinearRelaxation(self.form, model, run.pool, run.check)
        relaxation.program.extend(self.planes)
        relaxation.bases.start_from(self.basis)
        return BranchCutBounder(relaxation, seed)


class Closed(Exception):
    """The root holds no point below the cutoff."""


class RootSolver:
    def __init__(self, run: Run, extension: Extension, follow: Callable[[], None]) -> None:
        self._run, self._extension, self._follow = run, extension, follow
        self._bound = self._uncut = -math.inf
        #: The work of the first solve with its planes, by which all other efforts are measured.
        self._first_work = 0.0

    def solve(self, form: ExtendedForm) -> Root | None:
        """None if the root closes."""
        try:
            for turn in range(_RESTARTS + 1):
                self._begin(form)
                before = self._open_integers()
                self._strengthen(turn)
                root = self._export()
                fixed = before - self._open_integers()
                if fixed <= _FIXED * before or fixed < 3 or turn == _RESTARTS:
                    break
                form = self._restarted(root.form)
        except Closed:
            self._run.proof.raise_bound(math.inf)
            return None
        return root

    def _begin(self, form: ExtendedForm) -> None:
        run = self._run
        smaller = presolved(form, run.model, run.pool.cutoff, run.check)
        if smaller is None:
            raise Closed
        self._check_known(smaller, smaller.rows, smaller.cuts)
        self._relaxation = relaxation = LinearRelaxation(smaller, run.model, run.pool, run.check)
        self._bounder = BranchCutBounder(relaxation, run.options.seed or 0)
        self._probing = Probing(relaxation.domain, False)
        if not (relaxation.domain.settle() and self._probing.run(probing_work(smaller), run.check)):
            raise Closed
        relaxation.planes.set_switches(self._probing.switches)
        relaxation.planes.survey()
        relaxation.planes.seed(3 if len(smaller.terms) < _MANY else 0)

    def _solve(self, least: float = -1) -> int:
        run, relaxation = self._run, self._relaxation
        self._follow()
        count = relaxation.bound_root(least)
        if run.proof.known is not None and count >= 0:
            lower, upper = relaxation.domain.box()
            form = replace(relaxation.form, lower=lower, upper=upper)
            self._check_known(form, relaxation.program.rows.rows(), self._bounder.cuts.rows.rows())
        if count < 0:
            raise Closed
        self._bound = max(self._bound, relaxation.bound)
        run.proof.raise_bound(self._bound)
        run.report()
        return count

    def _strengthen(self, turn: int) -> None:
        run, relaxation = self._run, self._relaxation
        if relaxation.program.n > _MANY and not run.pool.count:
            self._bounder.round_by_locks(3e8)
        self._solve()
        self._rounds(None)
        self._look(0)
        if relaxation.nonconvex:
            if not turn and not run.problem.pure:
                start = self._extension.completed(run.model, run.problem.start())
                self._bounder.start_at(relaxation.form.point(start))
            self._look(1)
            for _ in range(5):
                gain = tighten_arguments(relaxation, 1e7 + 30 * self._first_work)
                if gain is None:
                    raise Closed
                relaxation.planes.survey()
                self._solve()
                self._rounds(None)
                if gain < 0.1:
                    break
        self._uncut = relaxation.bound
        self._rounds(Separators(self._bounder.cuts, self._probing))
        for kind in (1, 2, 3) if not turn else (2,):
            self._look(kind)

    def _rounds(self, separators: Separators | None) -> None:
        relaxation, cuts = self._relaxation, self._bounder.cuts
        start, idle, began = relaxation.bound, 0, relaxation.spent
        rows = relaxation.program.base
        for turn in range(_ROUNDS):
            before = relaxation.bound
            if separators is not None and relaxation.fractionals:
                separators.separate(1e6 + 300 * len(relaxation.form.rows.entry), turn)
            # The planes go first, for they need the point of the last solve.
            count = cuts.add_violated(50 + rows // 4) + self._solve(1e-6)
            start = start if start > -math.inf else relaxation.bound
            gain, gap = relaxation.bound - before, relaxation.target - start
            least = max(_TAIL * (relaxation.bound - start), 2e-3 * gap if gap < math.inf else 0.0)
            idle = idle + 1 if gain <= max(least, 1e-7 * relaxation.form.worth) else 0
            if not count or idle >= 3:
                break
            if separators is not None and relaxation.spent - began > 3e8 + 5 * self._first_work:
                break
        self._first_work = self._first_work or relaxation.spent

    def _look(self, kind: int) -> None:
        self._bounder.look(kind, 2e7 + 3 * self._first_work)
        self._solve()

    def _open_integers(self) -> int:
        lower, upper = self._relaxation.domain.box()
        return int((self._relaxation.form.has_role(Role.INTEGER) & (lower < upper)).sum())

    def _export(self) -> Root:
        """The active cuts become rows of the form, if they have raised the bound."""
        relaxation = self._relaxation
        program, states = relaxation.program, relaxation.bases.states()
        rows, (lower, upper) = program.rows.rows(), relaxation.domain.box()
        own, active = np.arange(program.m) < program.base, states[program.n :] <= 0
        cut = program.row_flags() & _CUT != 0
        gain, gap = relaxation.bound - self._uncut, relaxation.target - self._uncut
        useful = gain > (0.02 * gap if gap < math.inf else 1e-3 * abs(self._uncut))
        base, planes = own | (cut & active & useful), ~(own | cut)
        pool = self._bounder.cuts.rows.rows() if useful else relaxation.form.cuts
        form = replace(
            relaxation.form,
            rows=rows.select(base),
            active_cuts=int(base.sum()) - program.base,
            cuts=pool,
            lower=lower,
            upper=upper,
            switches=self._probing.switches,
        )
        of_rows = states[program.n :]
        basis = np.concatenate([states[: program.n], of_rows[base], of_rows[planes]])
        return Root(form, rows.select(planes), basis)

    def _restarted(self, form: ExtendedForm) -> ExtendedForm:
        """Its active cuts go back to the pool, so that presolve sees only the model's rows."""
        own = self._relaxation.form
        cuts = form.rows.select(np.arange(len(form.rows.lower)) >= len(own.rows.lower))
        return replace(form, rows=own.rows, cuts=cuts.joined(own.cuts), active_cuts=0)

    def _check_known(self, form: ExtendedForm, *blocks: Rows) -> None:
        """The known-optimum check, on the bounds and on each row and cut."""
        run, known = self._run, self._run.proof.known
        if known is None:
            return
        known.visits.append(min(self._bound, run.pool.cutoff))
        if run.pool.cutoff <= known.limit or not self._extension.is_defined(run.model, known.x):
            return
        first = self._extension.completed(run.model, known.x)
        z = form.point(first)
        room = (1e-9 if run.problem.pure else 20 * tolerances.FEASIBILITY) * (1 + np.abs(z))
        assert ((form.lower - room <= z) & (z <= form.upper + room)).all(), "a bound cuts it off"
        for rows in blocks:
            A = rows.matrix(len(z))
            values, slack = A @ z, abs(A) @ room
            inside = (rows.lower - slack <= values) & (values <= rows.upper + slack)
            assert inside.all(), f"row {np.argmin(inside)} cuts off the known point"
