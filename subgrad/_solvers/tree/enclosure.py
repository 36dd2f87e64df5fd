"""A finite box around all points that matter, for a convex problem with unbounded variables.

A tangent plane has no least value on an unbounded box. But if f exceeds the incumbent's value on
every face of a box around the incumbent, then by convexity it does so everywhere outside.
"""

import dataclasses

import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Floats
from subgrad._run.run import Run
from subgrad._search.pool import Pool
from subgrad._solvers.tree.smooth import Newton

#: A face further out than this is taken as a sign that the level set has no end.
_FARTHEST = 2.0**24


def enclose(run: Run, make: Newton) -> Floats:
    """The two corners of such a box, or of the given one if none is found."""
    problem = run.problem
    continuous = dataclasses.replace(
        problem, integer=np.zeros(problem.n, bool), counts=(), distinct=(), lists=None
    )
    with run.subproblem(continuous, same_function=True) as relaxed:
        bounder = make(make.shapes.guarded(relaxed, relaxed.model), fallback=False)
        run.scout(bounder, make.box, 1, relaxed.pool)
        centre = np.array(bounder.solution())
        if relaxed.pool.count:
            centre = relaxed.pool.table()[0, 1:]
        if not (np.abs(centre) < tolerances.LARGEST_INTEGER).all() or not _fill(run, make, centre):
            return np.array(make.box)
        table = run.pool.table()
        best, ceiling = table[0, 1:], table[-1, 0]
        ceiling += 1e-9 * abs(ceiling) + 1e-300
        bounder = make(make.shapes.guarded(relaxed, relaxed.model), best, fallback=False)
        bounder.stop_at_first = True
        sides = np.array([np.floor(best) - 1, np.ceil(best) + 1])
        sides = np.where(np.isinf(make.box), sides, make.box)
        faces = [(int(side), int(j)) for side, j in np.argwhere(np.isinf(make.box))]
        passed = turn = 0
        while passed < len(faces):
            side, j = faces[turn % len(faces)]
            face = sides.copy()
            face[:, j] = sides[side, j]
            pool = Pool(relaxed.problem.integer)
            pool.cap(ceiling)
            undecided = run.scout(bounder, (face[0], face[1]), 1, pool) < pool.cutoff
            if pool.count or undecided:
                reach = sides[side, j] - np.rint(best[j])
                if abs(reach) > (_FARTHEST if pool.count else 8):
                    return np.array(make.box)
                sides[side, j] += 2 * reach
                passed = 0
            else:
                passed, turn = passed + 1, turn + 1
        return sides


def _fill(run: Run, make: Newton, centre: Floats) -> bool:
    """Looks for the wanted number of points in growing boxes; returns whether it has them."""
    lower, upper = make.box
    middle = np.clip(np.rint(centre), lower, upper)
    for radius in (2, 16, 256, 65536):
        box = np.maximum(lower, middle - radius), np.minimum(upper, middle + radius)
        bounder = make(make.shapes.guarded(run, run.model), centre)
        run.scout(bounder, box, (20 + 4 * run.problem.n) * (1 + run.pool.k))
        if run.pool.count == run.pool.k:
            return True
    return False
