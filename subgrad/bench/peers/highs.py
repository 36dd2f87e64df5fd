"""HiGHS, on closest vectors in the 1-norm and the maximum norm."""

from collections.abc import Callable

import highspy
import numpy as np
from scipy import sparse

from subgrad.bench.peers.case import Case, Outcome, Settings, box, value_at

_STATUS = {"kOptimal": "solved", "kTimeLimit": "limit"}


def prepare(case: Case, settings: Settings) -> Callable[[], Outcome]:
    instance = case.instance()
    A, b = instance.fun.A, instance.fun.b
    m, n = A.shape

    def run() -> Outcome:
        if instance.fun.ord == 1:
            # Ax + p - q = b, at the cost p + q: m rows, where two inequalities each take 2m.
            matrix, low, high = np.hstack([A, np.eye(m), -np.eye(m)]), b, b
        else:
            ones, free = np.ones((m, 1)), np.full(m, np.inf)
            matrix = np.block([[A, ones], [A, -ones]])
            low, high = np.r_[b, -free], np.r_[free, b]
        extra = matrix.shape[1] - n
        lower, upper = box(instance, n)
        rows = sparse.csr_array(matrix)

        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", 1)
        highs.setOptionValue("time_limit", settings.limit)
        highs.setOptionValue("mip_rel_gap", settings.gap)
        highs.addVars(n, lower, upper)
        highs.addVars(extra, np.zeros(extra), np.full(extra, np.inf))
        columns = np.arange(n + extra, dtype=np.int32)
        highs.changeColsCost(extra, columns[n:], np.ones(extra))
        highs.changeColsIntegrality(n, columns[:n], np.ones(n, np.uint8))
        highs.addRows(len(low), low, high, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
        highs.run()

        info, solution = highs.getInfo(), highs.getSolution()
        status = _STATUS.get(highs.getModelStatus().name, "unproven")
        outcome = Outcome(status, bound=info.mip_dual_bound, nodes=info.mip_node_count)
        if solution.value_valid:
            outcome.value = value_at(instance, solution.col_value[:n])
        return outcome

    return run
