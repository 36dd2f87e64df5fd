"""The benchmark of risk scores, whose peers must agree with the solver."""

import numpy as np

from subgrad.bench import scores


def test_a_small_table(tmp_path, capsys):
    rng = np.random.default_rng(0)
    X = rng.integers(0, 2, (200, 2))
    table = np.c_[X @ [2, -1] + rng.logistic(size=200) > 0, X]
    np.savetxt(tmp_path / "tiny.csv", table, delimiter=",", header="y,a,b")
    scores.main([str(tmp_path / "tiny.csv")])
    Z = np.c_[np.ones(200), X] * (2 * table[:, :1] - 1)
    grid = np.mgrid[-5:6, -5:6, -5:6].reshape(3, -1)
    assert (
        f"| tiny | {np.logaddexp(0, -Z @ grid).mean(axis=0).min():.6f} |" in capsys.readouterr().out
    )
