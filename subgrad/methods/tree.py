"""The single-tree search for any problem."""

from subgrad.core.exhaustive import ExhaustiveBounder
from subgrad.methods.run import Run


def solve(run: Run) -> None:
    problem = run.problem
    if not (problem.pure and problem.bounded):
        raise NotImplementedError
    run.search("box", ExhaustiveBounder, (problem.lower, problem.upper))
