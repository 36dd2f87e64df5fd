"""One solve from start to end: validation, the method, and the result after any stop."""

from collections.abc import Callable, Mapping
from time import monotonic
from typing import Any

import numpy as np

from subgrad.methods.auto import dispatch
from subgrad.methods.run import Run
from subgrad.model.errors import Halt
from subgrad.model.options import parse_options
from subgrad.model.problem import Problem
from subgrad.model.result import Result
from subgrad.parallel.team import Team


def drive(
    build: Callable[[], Problem], given: Mapping[str, Any], cache: dict[str, Any] | None = None
) -> Result:
    """Solves the problem that ``build`` validates, with the options ``given``."""
    started = monotonic()
    options = parse_options(given)
    run = Run(build(), options, Team(), started)
    if cache is not None:
        run.cache = cache
    try:
        # Objectives are asked about the edge of their domain, where log(0) is the right answer.
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            dispatch(run)
    except Halt as halt:
        run.halted = str(halt)
    except KeyboardInterrupt:
        run.halted = "interrupted"
    finally:
        run.close()
    run.report(final=True)
    return run.result()
