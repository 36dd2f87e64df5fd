"""Algorithm 1, the subgradient algorithm of Bixby, Dennis and Wu."""

from subgrad._base.arrays import Floats
from subgrad._run.run import Run
from subgrad._solvers.paper.minimax.master import Master
from subgrad._solvers.paper.supports import DiscreteFunction

FACT_1 = "optimal: zero is a subgradient at the best point (Fact 1)"
FACT_2 = "optimal: an iterate was repeated (Fact 2)"


def algorithm_1(run: Run, f: DiscreteFunction, master: Master) -> None:
    """The listing, step by step. ``master`` holds the iterates T and the planes H."""
    # 0. Initialisation. After a checkpoint, T and H are not empty.
    x = master.solve() if master.T else f.start()

    # 1. Iteration. There is no x when no point is feasible.
    while x is not None and iteration(run, f, master, x):
        # 1.3 Solving a linear integer minimax problem, and 1.4 Updating
        x = master.solve()


def iteration(run: Run, f: DiscreteFunction, master: Master, x: Floats) -> bool:
    """Steps 1.1 and 1.2 at x. False if the algorithm stops."""
    # 1.1 Optimality testing
    if tuple(x) in master.T:
        run.proof.argument = FACT_2
        return False
    run.poll()
    iterate = f.evaluate(x)
    run.limits.nit += 1
    run.record(iterate.point, iterate.value)
    if run.proof.unbounded:
        return False
    master.check_convexity(iterate)
    if f.has_zero_subgradient(iterate):
        run.proof.argument = FACT_1
        master.raise_bound(run.pool.cutoff)
        return False

    # 1.2 Generating supporting planes
    master.add(iterate, f.supporting_plane(iterate))
    run.executor.save(run)
    return True
