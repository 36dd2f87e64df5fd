"""Solves in rounds: each ends when ``lazy`` refuses a point, and the next has its rows."""

from collections.abc import Callable
from dataclasses import replace

from subgrad._base.errors import Refused
from subgrad._expr.formulas import Row
from subgrad._expr.graph import Form
from subgrad._parallel.executor import ThreadExecutor
from subgrad._parallel.search import caught
from subgrad._run.lazy import Lazy
from subgrad._run.run import Run
from subgrad._solvers.cardinality.objectives import PortfolioVariance, SubsetFit
from subgrad._solvers.pipeline.solver import Fuel
from subgrad.model.coded import substituted
from subgrad.model.constraints import LinearRows, stack_rows
from subgrad.model.problem import Problem

OPEN_ENDED = "the rows so far leave the objective unbounded, and lazy may know others; give bounds"


def solve(run: Run, executor: ThreadExecutor, method: Callable[[Run], object]) -> None:
    """Runs ``method`` until it ends without a refusal, and with no point that breaks a row."""
    assert run.options.lazy is not None
    if isinstance(run.problem.objective, SubsetFit | PortfolioVariance | Fuel):
        raise ValueError("lazy does not apply to this model, which takes no constraints")
    lazy = run.proof.lazy = Lazy(run.options.lazy, run.problem)
    run.pool.verify = lazy.verify
    executor.keep_frontier(run)

    unseen = list(run.pool.table())  # a checkpoint's points

    def one_round() -> None:
        while unseen:
            lazy.verify(unseen.pop()[1:], 0.0)
        if rows := stack_rows(lazy.log.blocks[lazy.built :]):
            lazy.built = lazy.log.count
            run.restate(_with_rows(run.problem, rows))
        if not run.proof.proved:
            executor.signals.exposed(method, run)

    try:
        while True:
            error = executor.end_round(run, lazy, caught(one_round))
            dropped = _drop_cut_points(run, lazy)
            if not (error is None or isinstance(error, Refused)):
                raise error
            if run.proof.unbounded:
                run.proof.unbounded = False
                run.proof.withdraw()
                run.proof.unproven_reason = OPEN_ENDED
            # A solver that took rows on its way may have given up on the problem without them.
            hope = not run.proof.proved and lazy.log.count > lazy.built
            if error is None and not (dropped or hope):
                return
    finally:
        run.pool.verify = None
        _drop_cut_points(run, lazy)


def _drop_cut_points(run: Run, lazy: Lazy) -> bool:
    """A later row may rule out an accepted point. All that this point has pruned is open again."""
    table = run.pool.table()
    kept = [row for row in table if not lazy.cuts_off(row[1:])]
    if len(kept) < len(table):
        run.proof.withdraw()
        run.pool.refill(kept)
    return len(kept) < len(table)


def _with_rows(problem: Problem, rows: LinearRows) -> Problem:
    """The problem with further rows, which are in the user's variables."""
    plain, blocks, coded = problem.plain, problem.nonlinear, [rows]
    if plain is not None and problem.catalogue is not None:
        alone, box = replace(plain, rows=rows, nonlinear=()), (problem.lower, problem.upper)
        indexed = substituted(alone, problem.catalogue.coding, *box, problem.integer)
        plain, blocks = _with_rows(plain, rows), blocks + indexed.nonlinear
        coded = [indexed.rows] if indexed.rows else []
    stacked = stack_rows([problem.rows, *coded] if problem.rows else coded)
    changed = replace(problem, rows=stacked, nonlinear=blocks, plain=plain)
    if (model := problem.formulas) is not None:
        A, added = rows.A, []
        for i, sides in enumerate(zip(rows.lower.tolist(), rows.upper.tolist(), strict=True)):
            own = slice(A.indptr[i], A.indptr[i + 1])
            terms = zip(
                (~model.columns[A.indices[own]]).tolist(), A.data[own].tolist(), strict=True
            )
            added.append(Row(Form(dict(terms)), *sides))
        changed.formulas = replace(model, rows=model.rows + added)
        changed.obstacle = problem.obstacle
    return changed
