"""Solves a problem of Python functions through their graph, where they can be traced."""

import math
from collections.abc import Iterator
from time import monotonic

import numpy as np

from subgrad._base.arrays import Floats
from subgrad._base.errors import Disagreement, Halt, Nonconvex
from subgrad._heuristics.rounding import rounded
from subgrad._presolve.structure import Unrecognised
from subgrad._presolve.traced import Traced
from subgrad._presolve.traced_regression import TracedRegression
from subgrad._run.run import Run
from subgrad._solvers.assignment import solver as assignment
from subgrad._solvers.binary import polynomials
from subgrad._solvers.branch_cut import solver as branch_cut
from subgrad._solvers.branch_cut.choice import has_convex_rows
from subgrad._solvers.cardinality import solver as cardinality
from subgrad._solvers.spatial import solver as spatial
from subgrad._solvers.tree import convexity
from subgrad._solvers.tree import solver as tree
from subgrad._trace.recording import Untraceable
from subgrad._trace.tracer import NotTraced, trace
from subgrad.model.expressions import Expression
from subgrad.model.function import Function
from subgrad.model.objectives import Quadratic
from subgrad.model.problem import Problem

#: Before the search, a graph is compared with its function at a point within each distance of x0.
_REACHES = (0, 1, 8, 1000)
#: While the functions have no value at any, this many more rounds are tried.
_FURTHER = 12
#: The rounds of random points that try to refute a convexity that is not established.
_ROUNDS = 4
#: The most solves that may be needed to meet a gap.
_NARROWINGS = 4
#: The share of a time limit that a trace may take.
_SHARE = 0.25
#: Seconds for a nonconvex search that the user has set no limit for; it might never end.
PATIENCE = 10.0
#: A lattice of at most this many points is searched to its end in any case.
_SMALL = 2**24


def attempt(run: Run) -> bool:
    """False if the problem is left to the solvers that call its functions."""
    problem = run.problem
    if (run.parent and not (run.form and run.form.traceable)) or run.options.trace is False:
        return False
    if not (problem.python or (run.options.trace and isinstance(problem.objective, Function))):
        return False
    subject = "fun" if problem.objective._python else "the constraints"
    try:
        form = traced_form(run)
        run.progress.note(remark := f"{subject} {'was' if subject == 'fun' else 'were'} traced")
        try:
            _solve_to_gap(run, form)
            if not run.proof.proved and run.proof.bound >= form.ceiling:
                # The value that a guard returns is no penalty after all.
                whole = run.once(lambda: Traced(problem, form.model, run.pool.gap, guards=False))
                _solve_to_gap(run, whole)
            return True
        except Disagreement:
            run.progress.notes.remove(remark)
            run.proof.withdraw()
            run.proof.set_ties()
            run.limits.allow(math.inf)
            # A resumed solve must not go back to the graph.
            run.state["untraced"] = np.ones(1)
            raise
    except (NotTraced, Disagreement) as error:
        if run.options.trace:
            raise ValueError(f"trace=True, but {error}") from None
        run.progress.note(f"not traced: {error}")
    return False


def traced_form(run: Run) -> Traced:
    """The graph of the run's functions, confirmed at some points. Under MPI it is collective."""
    problem, forms = run.problem, []
    if "untraced" in run.state:
        raise NotTraced("the graph disagreed with the function before the checkpoint was written")
    if isinstance(problem.objective, Function) and not problem.objective._python:
        raise NotTraced("fun is compiled")
    end = monotonic() + (math.inf if run.options.trace else _SHARE * run.options.time_limit)

    def check() -> None:
        run.check()
        if monotonic() > end:
            raise Untraceable("takes too much of the time limit")

    def build(*_: int) -> None:
        model = trace(problem, check).copy(run.check)
        if problem.x0 is not None:
            run.proof.offer(rounded(run.model, problem.start(), problem.lower, problem.upper))
        try:
            form: Traced = TracedRegression(problem, model, run.pool.gap)
        except Unrecognised:
            form = Traced(problem, model, run.pool.gap)
        forms.append(form)
        _compare(run, form)
        form.forget_oracles()

    # Each rank has its own function, and all must pass. They then share the graph of the first.
    run.executor.map(build, range(run.executor.size))
    form = run.once(lambda: forms[0])
    if run.options.checkpoint and run.proof.assumptions and "traced" not in run.state:
        # Its open nodes and its bound are kept, unless they rest on a convexity that is false.
        if not (run.options.trace or run.once(lambda: _is_refuted(run, form))):
            raise NotTraced("the checkpoint holds a search that was begun without a trace")
        run.proof.withdraw()
    run.state["traced"] = np.ones(1)
    return form


def _compare(run: Run, form: Traced) -> None:
    """Raises unless the functions agree with their graph at some lattice points."""
    problem = run.problem
    start, objective, rows = problem.start(), run.model.objective, run.model.constraints
    if isinstance(problem.objective, Function) and not problem.objective.differences:
        # Derivatives will not be needed, but one of the wrong shape is still a mistake.
        objective.tangent(start)
    if objective.has_hessian and problem.objective._python:
        objective.curvature(start)
    seen = False
    for turn, x in enumerate(_points(problem)):
        run.check()
        try:
            values = [problem.to_user(objective.value(x)), *(rows.values(x) if rows else ())]
        except (ArithmeticError, LookupError, ValueError):
            pass  # The solvers may never ask about this point.
        else:
            form.confirm(x, values)
            seen = "value" in getattr(problem.objective, "seen", ["value"])
        if seen and turn >= len(_REACHES) - 1:
            return
    raise NotTraced("the functions have no value at any point that was to confirm their graph")


def _points(problem: Problem) -> Iterator[Floats]:
    """Scattered lattice points, from the multiples of irrational numbers."""
    start, integer, reach = problem.start(), problem.integer, np.array(_REACHES)[:, None]
    low = np.maximum(problem.lower, start - reach) - integer / 2
    width = np.minimum(problem.upper, start + reach) + integer / 2 - low
    roots = np.sqrt(np.arange(low.size).reshape(low.shape) + math.pi)
    for turn in range(1, _FURTHER + 2):
        x = low + width * (1000 * turn * roots % 1)
        np.rint(x, x, where=integer)
        yield from np.minimum(np.maximum(x, problem.lower), problem.upper) + 0.0


def _solve_to_gap(run: Run, form: Traced) -> None:
    """Under a logarithm or a constant, the form's gap may leave a wider one, and is narrowed."""
    share, pool, proofs = form.share, run.pool, []

    def solve(child: Run) -> None:
        _solve(child)
        proofs.append(child.proof.proved)

    for _ in range(_NARROWINGS):
        run.reformulate(form, solve, run.default_gap(form.problem, share))
        if run.proof.proved or not (proofs[-1] and pool.gap and pool.count == pool.k):
            return
        worst = pool.table()[-1, 0]
        share *= max(0.5 * pool.gap * abs(worst) / (worst - run.proof.bound), 1e-4)


def _is_refuted(run: Run, form: Traced) -> bool:
    with run.subproblem(form.problem) as apart:
        return not _may_be_convex(apart)


def _may_be_convex(run: Run) -> bool:
    """Whether the tree has a bound on the objective, unless it refutes what that assumes."""
    problem, objective = run.problem, run.problem.objective
    if not objective._trusted:
        return objective._convex(problem.sign)
    try:
        for turn in range(_ROUNDS if objective._curvature > -np.inf else 0):
            convexity.probe(run, turn=1 + turn)
    except Nonconvex:
        return False
    return objective._curvature > -np.inf


def _solve(run: Run) -> None:
    if cardinality.attempt_traced(run):
        return
    problem, objective = run.problem, run.problem.objective
    if problem.distinct and assignment.attempt(run, PATIENCE if _is_unlimited(run) else math.inf):
        return
    given = isinstance(objective, Quadratic) or objective._squared
    assert run.parent is not None
    promised = run.parent.problem.objective._curvature
    if run.options.method == "subgradient" and promised > 0 and isinstance(objective, Expression):
        # It lifts the planes, and the rules of composition cannot establish it.
        objective._trusted, objective._curvature = True, promised
    bounded = given or _may_be_convex(run)
    if given and _is_unlimited(run) and not objective._convex(problem.sign):
        run.limits.allow(PATIENCE)
    if not bounded:
        _search_globally(run, "the objective is not convex")
        return
    if _is_mixed(run) and run.options.method == "auto" and _has_nonconvex_row(problem):
        _search_globally(run, "a constraint is not convex")
        return
    began = monotonic()
    if run.options.method == "subgradient" or not problem.trusted:
        run.dispatch(run)
    else:
        tree.solve(run, _search_globally)
    seconds = max(spatial.CONFIRMATION, 4 * (monotonic() - began))
    if run.proof.proved and run.proof.assumptions:
        refutes = spatial.refutes if spatial.has_box(run) else _refutes_mixed
        if refutes(run, seconds):
            _search_globally(run, "a point lies below the bound that convexity gave")
    elif _is_mixed(run) and problem.trusted and run.options.method == "auto":
        ended = run.proof.proved or run.proof.unbounded
        if not ended and run.progress.method == "tree":
            _search_globally(run, "the planes leave a gap")


def _is_mixed(run: Run) -> bool:
    """Whether a global search is that of the branch and cut, which knows only bounds and rows."""
    problem = run.problem
    return not (problem.logical or problem.formulas is None or spatial.has_box(run))


def _has_nonconvex_row(problem: Problem) -> bool:
    known = tuple(rows for rows in problem.nonlinear if rows.convex is not None)
    return not has_convex_rows(known)


def _refutes_mixed(run: Run, seconds: float) -> bool:
    """As `spatial.refutes`, by the branch and cut."""
    if not _is_mixed(run):
        return False
    pool, confirmed = run.pool, False
    cutoff, spent = pool.cutoff, monotonic() - run.limits.started
    known = np.count_nonzero(pool.table()[:, 0] < cutoff)
    if not run.problem.bounded:
        return False
    limit = run.once(lambda: spent + seconds)
    with run.subproblem(run.problem, time_limit=limit, solutions=pool.k) as apart:
        apart.proof.set_ties(gap=pool.gap)
        for row in pool.table():
            apart.proof.offer(row[1:])
        try:
            branch_cut.solve(apart)
            confirmed = apart.proof.proved
        except Halt:
            run.check()
        finally:
            for row in apart.pool.table():
                run.proof.offer(row[1:])
            if refuted := bool(np.count_nonzero(pool.table()[:, 0] < cutoff) > known):
                run.proof.withdraw()
    if confirmed and not refuted:
        run.proof.drop_assumptions()
    return refuted


def _search_globally(run: Run, reason: str) -> None:
    if spatial.has_box(run):
        if run.proof.assumptions:
            run.proof.withdraw()
        patience = PATIENCE if _is_unlimited(run) else math.inf
        run.limits.allow(patience)
        model = spatial.scalar_form(run)
        plain = not (run.problem.nonlinear or run.problem.logical or run.problem.objective._blurred)
        if not (
            plain and run.problem.bounded and polynomials.attempt(run, model, only_exact=False)
        ):
            spatial.solve_traced(run, model, patience)
    elif _is_mixed(run):
        run.proof.withdraw()
        run.proof.set_ties()
        run.limits.allow(PATIENCE if _is_unlimited(run) else math.inf)
        branch_cut.solve(run)
    else:
        kind = "an unbounded integer" if run.problem.pure else "a continuous"
        tree.give_up(run, f"{reason}, and the problem has {kind} variable")


def _is_unlimited(run: Run) -> bool:
    """Whether a nonconvex search might run for ever, where an untraced one would end."""
    options, problem = run.options, run.problem
    limited = min(options.time_limit, options.node_limit, options.maxiter) < math.inf
    assert run.parent is not None
    stated = run.parent.problem.objective
    asked = (
        options.trace or options.checkpoint or not stated._python or -np.inf < stated._curvature < 0
    )
    small = problem.pure and np.prod(problem.upper - problem.lower + 1) <= _SMALL
    return not (limited or asked or small)
