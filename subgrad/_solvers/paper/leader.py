"""Algorithm 1 on several ranks, for a function in Python.

Rank 0 takes many iterations alone, and the other ranks only evaluate f for it. They catch up
twice a second, and whenever a minimax problem is hard enough to be shared.
"""

from functools import partial
from time import monotonic
from typing import Any

from subgrad._base.arrays import Floats
from subgrad._parallel.search import caught
from subgrad._run.run import Run
from subgrad._solvers.paper.algorithm_1 import algorithm_1, iteration
from subgrad._solvers.paper.minimax.master import Master
from subgrad._solvers.paper.supports import DiscreteFunction, Restriction

#: Seconds for which rank 0 goes on alone.
STRETCH = 0.5
_VERDICT = ("argument", "unproven_reason", "unbounded")


def iterate(run: Run, f: DiscreteFunction, master: Master) -> None:
    """Runs Algorithm 1. Under MPI the call is collective."""
    lifters = f.lifters if isinstance(f, Restriction) else None
    if run.executor.size == 1 or not run.problem.python or lifters is None:
        algorithm_1(run, f, master)
        return
    x = master.solve() if master.T else f.start()
    while x is not None:
        run.poll()
        errors: list[BaseException] = []
        ended, failed, progress = lifters.lead(partial(_stretch, run, f, master, x, errors))
        if run.executor.rank:
            _catch_up(run, master, *progress)
        if failed:
            run.once(partial(_raise, errors))
        run.executor.save(run)
        x = None if ended else master.solve()


def _stretch(
    run: Run, f: DiscreteFunction, master: Master, start: Floats, errors: list[BaseException]
) -> tuple[bool, bool, tuple[Any, ...]]:
    """Whether the algorithm has ended, or failed; and the progress, which counts in any case."""
    until, ended = monotonic() + STRETCH, []

    def steps() -> None:
        x: Floats | None = start
        while x is not None and iteration(run, f, master, x):
            if monotonic() > until:
                return
            solved, x = master.solve_if_easy()
            if not solved:
                return
        ended.append(True)

    if (error := caught(steps)) is not None:
        errors.append(error)
    verdict = {name: getattr(run.proof, name) for name in _VERDICT}
    counts = run.limits.nodes, run.limits.nit
    return bool(ended), bool(errors), (run.state, run.progress.history, verdict, *counts)


def _catch_up(
    run: Run, master: Master, state: Any, history: Any, verdict: Any, nodes: int, nit: int
) -> None:
    run.state.update(state)
    master.T = {tuple(x) for x in state["iterates"][:, 2:].tolist()}
    run.progress.history = history
    vars(run.proof).update(verdict)
    run.limits.count(nodes - run.limits.nodes, nit - run.limits.nit)


def _raise(errors: list[BaseException]) -> None:
    raise errors.pop()
