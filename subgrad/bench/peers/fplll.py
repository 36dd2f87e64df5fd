"""fplll's enumeration without pruning, which proves the closest vector, after LLL or BKZ."""

from collections.abc import Callable

import numpy as np
from fpylll import BKZ, GSO, LLL, Enumeration, IntegerMatrix

from subgrad.bench.peers.case import Case, Outcome, Settings


def prepare(case: Case, settings: Settings) -> Callable[[], Outcome]:
    """``settings.variant`` is LLL, or BKZ and a block size, as in BKZ-20."""
    f = case.instance().fun
    n, rows = case.size, f.A.T.astype(int).tolist()

    def run() -> Outcome:
        basis = IntegerMatrix.from_matrix(rows, int_type="long")
        gso = GSO.Mat(basis, float_type="double")
        lll = LLL.Reduction(gso)
        lll()
        if settings.variant != "LLL":
            block = min(int(settings.variant.removeprefix("BKZ-")), n)
            BKZ.Reduction(gso, lll, BKZ.Param(block, flags=BKZ.AUTO_ABORT))()
        gso.update_gso()
        B = np.array([list(row) for row in basis], float)

        # Babai's point is within this radius, which shrinks at each point that is found.
        radius = sum(gso.get_r(i, i) for i in range(n)) / 4 * (1 + 1e-9)
        search = Enumeration(gso)
        target = gso.from_canonical(f.b.tolist())
        _, coefficients = search.enumerate(0, n, radius, 0, target=target)[0]
        distance = float(np.linalg.norm(f.b - np.rint(coefficients) @ B))
        return Outcome("solved", distance, distance, nodes=search.get_nodes())

    return run
