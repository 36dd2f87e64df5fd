"""One solve from start to end: validation, the solver, and the result after any stop."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from time import monotonic
from typing import Any

import numpy as np

from subgrad._base.errors import Halt
from subgrad._compat import checkpoint_1
from subgrad._dispatch import lazy
from subgrad._dispatch.calling import as_called
from subgrad._dispatch.routes import dispatch
from subgrad._parallel.executor import ThreadExecutor
from subgrad._parallel.mpi import executor_for
from subgrad._parallel.steal import Stealing
from subgrad._run.known_optimum import Known
from subgrad._run.limits import STOPPED_BY, Limits
from subgrad._run.run import Run
from subgrad._solvers.paper.algorithm_2 import Algorithm2, Multiway
from subgrad.model.calls import Metered
from subgrad.model.options import parse_options
from subgrad.model.problem import Problem
from subgrad.model.result import Result

SCHEDULES = {"steal": Stealing, "algorithm2": Algorithm2, "multiway": Multiway}


def drive(
    build: Callable[[], Problem],
    given: Mapping[str, Any],
    cache: dict[str, Any] | None = None,
    method: Callable[[Run], object] = dispatch,
) -> Result:
    """Solves the problem that ``build`` validates, with the options ``given``.

    Under MPI whatever ``build`` or ``method`` raises on one rank is raised on all.
    """
    started = monotonic()
    executor = executor_for(given.get("comm"), checkpoint_1, SCHEDULES)
    meter = None

    def prepare() -> Run:
        nonlocal meter
        options = parse_options(given)
        problem, meter = as_called(build(), options)
        run = Run(problem, options, executor, Limits(options, started, executor.check), dispatch)
        if options.cutoff is not None or options.abs_gap:
            run.proof.aim_for(problem, options.cutoff, options.abs_gap)
        return run

    try:
        # Objectives are asked about the edge of their domain, where log(0) is the right answer.
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"), executor.signals:
            run = executor.start(prepare)
            if cache is not None:
                run.cache = cache
            if run.options.maxfev < math.inf and run.options.method != "blackbox":
                _limit_calls(run, meter)
            error = _attempt(method, run, executor)
        result = executor.finish(run, error)
    finally:
        executor.close()
    executor.signals.pass_on()
    return result


def _limit_calls(run: Run, meter: Metered | None) -> None:
    """Each rank gets its share of ``maxfev``."""
    share, left = divmod(run.options.maxfev, run.executor.size)
    share += run.executor.rank < left
    if meter is not None:
        meter.most = share
    else:
        run.limits.most_calls = share


def _with_start(method: Callable[[Run], object], run: Run) -> None:
    """A limit that comes before the solver has looked at ``x0`` does not lose that point."""
    try:
        if run.pool.wanted > -math.inf:
            method(run)
    except Halt as halt:
        x0, pool = run.problem.x0, run.pool
        late = STOPPED_BY.get(str(halt)) in ("time_limit", "node_limit", "maxiter")
        if late and x0 is not None and not (pool.count and run.options.method == "blackbox"):
            run.close()
            with run.despite_refusals(), suppress(Halt):
                run.proof.offer(x0)
        raise


def _attempt(
    method: Callable[[Run], object], run: Run, executor: ThreadExecutor
) -> BaseException | None:
    """Returns what the method raises, unless that is an orderly stop."""
    try:
        run.proof.known = Known.given(run.model)
        if run.options.lazy is not None:
            lazy.solve(run, executor, partial(_with_start, method))
        elif not executor.settled:
            executor.signals.exposed(_with_start, method, run)
    except Halt as halt:
        run.limits.halted = str(halt)
    except KeyboardInterrupt:
        run.limits.halted = executor.signals.interrupt()
    except BaseException as error:
        return error
    finally:
        run.close()
    return None
