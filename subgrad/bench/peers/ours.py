"""subgrad itself, with the time inside a Python objective measured."""

import dataclasses
from collections.abc import Callable
from time import perf_counter, process_time
from typing import Any

import numpy as np

from subgrad._dispatch.api import minimize, solve
from subgrad.bench.peers.case import Case, Outcome, Settings
from subgrad.formats import read
from subgrad.model.result import Result, Status

_STATUS = {Status.OPTIMAL: "solved", Status.INFEASIBLE: "solved", Status.LIMIT: "limit"}


class _Stopwatch:
    def __init__(self, clock: Callable[[], float]) -> None:
        self.clock, self.calls, self.seconds = clock, 0, 0.0

    def wrap(self, function: Callable[[Any], Any]) -> Callable[[Any], Any]:
        def timed(x: Any) -> Any:
            start = self.clock()
            value = function(x)
            self.seconds += self.clock() - start
            self.calls += 1
            return value

        return timed


def prepare(case: Case, settings: Settings) -> Callable[[], Outcome]:
    """A callable comes with its gradient, and with its Hessian in the variant "hess".

    In the variants "plain" and "plain, untraced" the objective is a lambda without a gradient. In
    "bare" no clock runs inside a callable.
    """
    options: dict[str, Any] = {"threads": 1, "gap": settings.gap, "time_limit": settings.limit}
    if path := case.path:
        return lambda: _outcome(solve(read(path), **options))
    instance = case.instance()
    f = instance.fun

    def structured() -> Outcome:
        # Building the objective validates and copies the data, which is part of the set-up.
        fresh = type(f)(*f._arrays())
        return _outcome(dataclasses.replace(instance, fun=fresh).solve(**options))

    def python() -> Outcome:
        watch = _Stopwatch(process_time if settings.cpu else perf_counter)
        hess = watch.wrap(f.hess) if settings.variant == "hess" else None
        result = dataclasses.replace(instance, fun=watch.wrap(f)).solve(hess=hess, **options)
        return dataclasses.replace(_outcome(result), evaluations=watch.calls, inside=watch.seconds)

    def plain() -> Outcome:
        arguments = {"bounds": instance.bounds, "constraints": instance.constraints}
        return _outcome(minimize(written, start, trace=trace, **arguments, **options))

    if settings.variant.startswith("plain"):
        written, trace = instance.plain(), None if settings.variant == "plain" else False
        start = np.zeros(case.size) if instance.x0 is None else instance.x0
        return plain
    if settings.variant == "bare":
        return lambda: _outcome(instance.solve(**options))
    return python if instance.python else structured


def _outcome(result: Result) -> Outcome:
    status = _STATUS.get(result.status, "unproven")
    x = None if result.x is None else result.x.tolist()
    note = result.message if status == "unproven" else ""
    return Outcome(status, result.fun, result.bound, nodes=result.nodes, x=x, note=note)
