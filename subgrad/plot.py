"""Pictures of the lifting process and of a solve. They need the ``plot`` extra."""

from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from subgrad._base.text import gap_text
from subgrad._dispatch.planes import lifting_steps
from subgrad.model.result import Result

try:
    import matplotlib.pyplot as plt
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator
except ImportError as error:
    raise ImportError("subgrad.plot needs Matplotlib: pip install 'subgrad[plot]'") from error

__all__ = ["lifting", "progress"]

#: A value is left out of the picture of a solve if it is this many times further off than usual.
_FAR = 4


def progress(result: Result, *, ax: Axes | None = None) -> Figure:
    """Draws the incumbent and the bound of a solve.

    They are drawn by iteration for Algorithm 1, with the value of each iterate, and otherwise
    against time. The axis is set by how the solve ended, so first values that lie far off are
    outside it.

    Parameters
    ----------
    result : Result
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(result, Result):
        raise TypeError(f"result must be a subgrad.Result, but is {type(result).__name__}")
    ax = ax or plt.subplots(layout="constrained")[1]
    iterative = result.method == "subgradient"
    clock = "nit" if iterative else "time"

    def column(key: str, entries: list[Any]) -> np.ndarray:
        values = np.array([entry[key] for entry in entries], dtype=float)
        return np.where(np.isfinite(values), values, np.nan)

    entries = [*result.history, result]
    for key, label in (("fun", "incumbent"), ("bound", "bound")):
        ax.step(
            column(clock, entries), column(key, entries), where="post", label=label,
            marker="o", markersize=4, markevery=[-1],
        )  # fmt: skip
    if iterative:
        iterates = column(clock, result.history), column("value", result.history)
        ax.plot(*iterates, ".", color="0.45", label="iterate", zorder=1)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    else:
        ax.set_xlim(left=0)
    ax.set(xlabel="iteration" if iterative else "seconds", ylabel="objective")
    if view := _view(*(column(key, entries) for key in (clock, "fun", "bound"))):
        ax.set_ylim(view)
    title = result.message.split(";")[0]
    if 0 < result.gap < np.inf:
        title += f" (gap {gap_text(result.gap)})"
    ax.set_title(title, fontsize="medium", wrap=True)
    ax.legend()
    return cast(Figure, ax.figure)


def _view(clock: np.ndarray, fun: np.ndarray, bound: np.ndarray) -> tuple[float, float] | None:
    """Limits that leave out the values which would flatten the others; None if there are none."""
    values = np.column_stack([fun, bound])
    if not len(ends := values[-1][np.isfinite(values[-1])]):
        return None
    outside = np.maximum(ends.min() - values, values - ends.max())
    # The scale is the last gap. Where that is small, it is how far off a middling value was, or
    # those were that held after the first third of the solve.
    distances = np.unique(outside[outside > 0])
    middling = distances[(len(distances) - 1) // 2] if len(distances) else 0.0
    later = outside[max(np.searchsorted(clock, clock[-1] / 3, "right") - 1, 0) :]
    scale = max(np.ptp(ends), min(middling, np.nanmax(later))) or middling
    kept = values[outside <= _FAR * scale]
    if len(kept) == np.isfinite(values).sum():
        return None
    margin = 0.1 * np.ptp(kept)
    return kept.min() - margin, kept.max() + margin


def lifting(
    fun: Any, x: ArrayLike, *, jac: Any = None, hess: Any = None, ax: Axes | None = None
) -> Figure:
    """Draws the paper's Figure 1: the sets S = {f <= g} growing inside A as the plane g is lifted.

    Parameters
    ----------
    fun, x, jac, hess
        As in `subgrad.supporting_plane`, with two variables. To draw S, ``fun`` is also evaluated
        up to one unit outside the square.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if np.size(x) != 2:
        raise ValueError(f"the picture needs two variables, but x has {np.size(x)}")
    f, steps = lifting_steps(fun, x, jac, hess)
    ax = ax or plt.subplots(figsize=(5.6, 5.4), layout="constrained")[1]
    point = steps[0].point
    inward = 1 - 2 * point
    spans = [point[i] + inward[i] * np.linspace(-1, 1.5, 161) for i in range(2)]
    grid = np.stack(np.meshgrid(*spans), axis=-1)

    def height(z: np.ndarray) -> float:
        try:
            return f(z)
        except ValueError:  # Outside the square, fun need not be defined.
            return np.inf

    with np.errstate(all="ignore"):
        heights = np.apply_along_axis(height, -1, grid)

    far, side = point - inward, point + inward
    ax.fill([far[0], side[0], side[0], far[0]], [far[1], far[1], side[1], side[1]], color="0.93")
    ax.plot([far[0], side[0], side[0]], [side[1], side[1], far[1]], color="0.3", linewidth=1)
    ax.annotate("$A$", (far[0] + 0.12 * inward[0], side[1] - 0.14 * inward[1]), size="x-large")
    ax.plot(*point, "o", color="C3", zorder=4, label=r"$\bar x = S_0$: the gradient")
    labels = "$S_1$: half way", "$S_2$: problem (9)", "$S_3$: the face test"
    styles = ("C0", "--"), ("C0", "-"), ("C1", "-")
    for plane, label, (color, style) in zip(steps[1:], labels, styles, strict=True):
        excess = np.ma.masked_invalid(heights - plane(grid))
        if excess.min() < 0 < excess.max():
            ax.contour(*spans, excess, [0], colors=color, linestyles=style)
        ax.plot([], [], color=color, linestyle=style, label=label)
    ax.plot([0, 0, 1, 1], [0, 1, 0, 1], "ko", zorder=3)
    ax.set(xlabel="$x_1$", ylabel="$x_2$", xticks=(0, 1), yticks=(0, 1), aspect="equal")
    ax.set(xlim=sorted(spans[0][[0, -1]]), ylim=sorted(spans[1][[0, -1]]))
    ax.legend(loc="upper center" if inward[1] > 0 else "lower center", ncols=2, frameon=False)
    return cast(Figure, ax.figure)
