"""The benchmark of the sparse simplex, in which HiGHS solves the same programs."""

import numpy as np
from nl_models import Model, X, affine

from subgrad.bench import simplex


def test_both_solve_the_programs_of_a_model(tmp_path, capsys):
    rng = np.random.default_rng(0)
    terms = [("exp", affine(rng.normal(size=6) / 3)) for _ in range(9)]
    objective = ("square", X[0])
    for term in terms:
        objective = ("+", objective, term)
    Model(objective, [(-5, 5)] * 6, continuous=2).solve(tmp_path, node_limit=0)
    [path] = tmp_path.glob("*.nl")
    tally = simplex.measure(path, 60)
    assert tally.solves > 5 and tally.failures == tally.disagreements == 0
    simplex.main([str(path)])
    assert f"| {path.stem} |" in capsys.readouterr().out
