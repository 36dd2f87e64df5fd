"""One solve from start to end: validation, the method, and the result after any stop."""

from collections.abc import Callable, Mapping
from time import monotonic
from typing import Any

import numpy as np

from subgrad._base.errors import Halt
from subgrad._dispatch.routes import dispatch
from subgrad._parallel.mpi import executor_for
from subgrad._run.run import Run
from subgrad.model.options import parse_options
from subgrad.model.problem import Problem
from subgrad.model.result import Result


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
    team = executor_for(given.get("comm"))

    def prepare() -> Run:
        options = parse_options(given)
        return Run(build(), options, team, started)

    try:
        # Objectives are asked about the edge of their domain, where log(0) is the right answer.
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            run = team.start(prepare)
            if cache is not None:
                run.cache = cache
            error = _attempt(method, run)
        return team.finish(run, error)
    finally:
        team.close()


def _attempt(method: Callable[[Run], object], run: Run) -> BaseException | None:
    """Returns what the method raises, unless that is an orderly stop."""
    try:
        run.executor.signals.exposed(method, run)
    except Halt as halt:
        run.halted = str(halt)
    except KeyboardInterrupt:
        run.halted = "interrupted"
    except BaseException as error:
        return error
    finally:
        run.close()
    return None
