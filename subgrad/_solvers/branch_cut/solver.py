"""The route for sparse models, and for any model that is not convex: branch and cut."""

import itertools
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from subgrad._base.errors import Halt
from subgrad._expr import lowering
from subgrad._expr.polynomial import granularity
from subgrad._lp.rays import falling_ray
from subgrad._presolve.rewrite import rewritten
from subgrad._run import scale
from subgrad._run.limits import IMPATIENT
from subgrad._run.run import Run
from subgrad._search.pool import Pool
from subgrad._solvers.branch_cut.bounder import BranchCutBounder
from subgrad._solvers.branch_cut.choice import is_convex, is_indefinite, suits
from subgrad._solvers.branch_cut.forms import objects, split
from subgrad._solvers.branch_cut.forms.extension import Extension
from subgrad._solvers.branch_cut.forms.form import COLUMN, ExtendedForm
from subgrad._solvers.branch_cut.forms.products import add_row_products
from subgrad._solvers.branch_cut.relaxation import LinearRelaxation
from subgrad._solvers.branch_cut.root import Root, RootSolver
from subgrad._solvers.branch_cut.scales import Found, Rescale, Scales
from subgrad._solvers.branch_cut.terms import Role
from subgrad.model.compiled import Model
from subgrad.model.problem import Problem

#: In a run's state: its checkpoint holds nodes of this search, whether the problem `suits` or not.
RESUMED = "outer"
#: Seconds for a search over unbounded arguments: if it has no bound, and if it has no limit.
_HOPELESS, _PATIENCE = 1.0, 10.0
#: The most variables that a message names.
_NAMED = 8
#: The most columns, and the most work, for sharpening the optimum.
_SHARPENED, _SHARPENING = 300, 3e6
#: The dearest term of a traced graph that is written out in scalars.
_WRITTEN_OUT = 10**6


def attempt(run: Run) -> bool:
    """Takes a convex problem that `suits`, or a quadratic that is indefinite in real variables."""
    problem = run.problem
    if run.options.method == "tree" or problem.objective._trusted:
        return False
    suited = RESUMED in run.state or suits(problem, lazy=run.lazy is not None)
    if not (is_indefinite(problem) or (suited and is_convex(problem))):
        return False
    solve(run)
    return True


def solve(run: Run) -> None:
    """Solves again from the root whenever the incumbent's scale asks for that.

    Functions that are given as oracles must be convex.
    """
    run.progress.method = "outer"
    if run.problem.x0 is not None:
        run.proof.offer(run.problem.start())
    extension = run.once(lambda: extended(run))
    run.progress.method = "outer" if extension.form.convex else "spatial"
    step, near = _step(run.problem, extension.form), None
    while True:
        run.proof.set_ties(step)
        scales = Scales(run, extension, near)
        try:
            _search(run, extension, scales)
            # Ranks have followed different incumbents, so each checks its own tolerance.
            run.executor.map(scales.follow, range(run.executor.size))
        except Rescale as rescale:
            [near] = rescale.args
            # The bound that allows for the old tolerance holds.
            bound = -math.inf if run.problem.pure else run.proof.unlisted_bound
            assumptions = run.proof.assumptions
            run.proof.withdraw()
            run.proof.set_ties()
            run.proof.assume(*assumptions)
            run.proof.raise_bound(bound)
        except Found:
            run.proof.unbounded = True
            return
        else:
            scale.accept_floor(run, run)
            run.once(partial(_sharpen, run, extension, scales.form))
            return


def _sharpen(run: Run, extension: Extension, form: ExtendedForm) -> None:
    """Within the gap, the continuous variables of a smooth optimum may still be 1e-3 off."""
    curved = len(form.terms) and form.convex and not run.problem.pure
    if not (curved and run.proof.proved and run.pool.count and len(form.cost) <= _SHARPENED):
        return
    z = form.point(extension.completed(run.model, run.pool.table()[0, 1:]))
    pool, fixed = Pool(run.problem.integer), form.has_role(Role.INTEGER)
    relaxation = LinearRelaxation(form, run.model, pool)
    relaxation.planes.survey()
    relaxation.planes.seed(3)
    relaxation.planes.through(z)
    relaxation.set_box(np.where(fixed, z, form.lower), np.where(fixed, z, form.upper))
    relaxation.settle(_SHARPENING)
    if pool.best < run.pool.best:
        with run.despite_refusals():
            run.proof.offer(pool.table()[0, 1:])


def extended(run: Run) -> Extension:
    problem = run.problem
    if problem.formulas is None:
        extension = objects.extension_of(problem)
    else:
        model = problem.formulas.copy(run.check)
        model.graph.budget = math.inf
        if lowering.has_arrays(model):
            model = lowering.lowered(model, _WRITTEN_OUT)
        if not is_convex(problem):
            model = rewritten(model) or model
        extension = split.extension_of(problem, model)
    if not extension.form.convex:
        add_row_products(extension)
    return extension


def _search(run: Run, extension: Extension, scales: Scales) -> None:
    form = scales.form
    if run.once(lambda: has_ray(form, run)):
        # The problem is then unbounded if it has a point at all.
        form = scales.forget_objective()
    scales.follow()
    run.poll()

    def solve_root() -> Root | None:
        with run.despite_refusals():
            return RootSolver(run, extension, scales.follow).solve(form)

    if (root := run.once(solve_root)) is None:
        return
    seeds = itertools.count(1 + (run.options.seed or 0) + 1000 * run.executor.rank)

    def make(model: Model) -> BranchCutBounder:
        bounder = root.bounder(run, model, next(seeds))
        # The model's oracles, which measure the scale, belong to one thread.
        bounder.follow = scales.follow if model is run.model else None
        return bounder

    def search() -> None:
        first, j = extension.form, extension.form.coordinates
        run.search(
            "integers" if first.convex else "integers and arguments",
            make,
            (first.lower[j], first.upper[j]),
            lambda x: extension.completed(run.model, x)[j],
            lasting=first.convex,
            takes_rows=True,
        )

    if (reason := _unbounded_arguments(run, extension, root.form)) is None:
        search()
    else:
        _search_patiently(run, search, reason)


def _unbounded_arguments(run: Run, extension: Extension, form: ExtendedForm) -> str | None:
    """Names the variables of nonconvex terms for which the root has found no finite range."""
    columns = form.slots[extension.bent, COLUMN].astype(np.intp)
    wide = np.append(np.isinf(form.upper - form.lower), False)[columns]
    variables = np.unique(np.array(extension.bent, np.intp)[wide])
    if not len(variables):
        return None
    if run.problem.formulas is not None:
        variables = run.problem.formulas.columns[variables]
    stated = run
    while stated.parent is not None and stated.form is not None:
        stated = stated.parent
    known = stated.problem.names
    names = [known[j] if j < len(known) else f"x[{j}]" for j in variables[:_NAMED].tolist()]
    more = f" and {len(variables) - _NAMED} more" if len(variables) > _NAMED else ""
    return f"the problem is not convex, and needs finite bounds on {', '.join(names)}{more}"


def _search_patiently(run: Run, search: Callable[[], None], reason: str) -> None:
    """A search over unbounded arguments may never end, so it is given up when it seems hopeless."""
    options = run.options
    limited = min(options.time_limit, options.node_limit, options.maxiter) < math.inf
    try:
        for seconds in (_HOPELESS, math.inf if limited or options.checkpoint else _PATIENCE):
            if seconds == _HOPELESS and run.proof.bound > -math.inf:
                continue
            run.limits.allow(
                min(seconds, run.limits.time_left() / 2 if seconds == _HOPELESS else seconds)
            )
            try:
                search()
                break
            except Halt as halt:
                if str(halt) != IMPATIENT:
                    run.progress.note(f"more time may bring no proof: {reason}")
                    raise
            run.limits.allow(math.inf)
            if run.once(lambda: run.proof.bound == -math.inf):
                break
    finally:
        run.limits.allow(math.inf)
    run.proof.unproven_reason = reason


def has_ray(form: ExtendedForm, run: Run, *, fixed: bool = False) -> bool:
    """Whether the objective falls without end along a line on which no term changes.

    With ``fixed``, the integer variables stay where they are.
    """
    still = form.in_terms() | (form.has_role(Role.INTEGER) & fixed)
    lower, upper = np.where(still, 0.0, form.lower), np.where(still, 0.0, form.upper)
    if not np.isinf(np.where(form.cost > 0, lower, upper))[form.cost != 0].any():
        return False
    return falling_ray(form.cost[None], form.rows, lower, upper, run.check) is not None


def _step(problem: Problem, form: ExtendedForm) -> float:
    """A number of which all differences of the objective are multiples, or 0."""
    if problem.formulas is not None and (step := granularity(problem.formulas)):
        return step
    cost = form.cost[form.cost != 0]
    if not form.has_role(Role.WHOLE)[form.cost != 0].all() or (64 * cost % 1).any():
        return 0.0
    return math.gcd(*map(int, 64 * cost)) / 64
