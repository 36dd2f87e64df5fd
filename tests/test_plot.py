import matplotlib
import numpy as np
import pytest

import subgrad
from subgrad import plot

matplotlib.use("Agg")


@pytest.mark.parametrize("x", [[0, 0], [1, 0]])
def test_the_sets_grow_inside_a(x):
    ax = plot.lifting(subgrad.Quadratic([[4, 1], [1, 2]], [-1, 0]), x).axes[0]
    half, paper, _ = (abs(s.get_paths()[0].vertices - x).max(axis=0) for s in ax.collections)
    assert half == pytest.approx([0.5, 0.5], abs=0.02)
    assert paper == pytest.approx([1, 1], abs=0.02)


def test_the_picture_needs_two_variables():
    with pytest.raises(ValueError, match="two variables"):
        plot.lifting(subgrad.Quadratic(np.eye(3)), [0, 0, 0])


def test_progress_ends_at_the_result():
    result = subgrad.maximize(subgrad.Quadratic(-np.eye(2), [1.2, 2.4]), bounds=(0, 4))
    incumbent, bound = plot.progress(result).axes[0].lines
    assert (incumbent.get_ydata()[-1], bound.get_ydata()[-1]) == (result.fun, result.bound)


def test_progress_without_a_point():
    result = subgrad.minimize(subgrad.Quadratic([[1]]), bounds=(0.2, 0.8))
    assert "infeasible" in plot.progress(result).axes[0].get_title()


@pytest.mark.parametrize("bounds", [[-1e9, 90, 95, 96], [-1e9, 80, 97, 100], [-1e9, 96, 96, 96]])
def test_a_far_first_bound_does_not_flatten_the_picture(bounds):
    steps = zip([130, 104, 100, 100], bounds, strict=True)
    history = [{"time": t, "fun": fun, "bound": bound} for t, (fun, bound) in enumerate(steps)]
    result = subgrad.Result(history[-1], history=history[:-1], method="tree", message="", gap=0.04)
    low, high = plot.progress(result).axes[0].get_ylim()
    assert 60 < low < bounds[1] and 104 < high < 140
