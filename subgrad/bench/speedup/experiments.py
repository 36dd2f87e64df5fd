"""The solves that are timed."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit

import subgrad
from subgrad._base.arrays import Floats
from subgrad.bench import families

#: The paper's problem has this many variables.
PAPER_SIZE = 32
#: The compiled problem has this many, so that one core takes a few seconds.
COMPILED_SIZE = 35
#: Samples of the logistic loss that stands for an expensive computation.
SAMPLES = 20_000

Callback = Callable[[Floats], tuple[float, Floats]]


@dataclass(frozen=True)
class Experiment:
    """``pause`` is the seconds that each evaluation sleeps; 0 for real computation.

    Experiments with the same task, size and pause share their serial baseline.
    """

    task: str
    way: str
    size: int
    pause: float = 0.0
    #: A long experiment runs only on all ranks. Its baseline would take minutes, so that runs
    #: without sleeping, and `timed` adds the least time that the sleeps could have taken.
    long: bool = False

    @property
    def name(self) -> str:
        return f"{self.task}, {self.way}"

    @property
    def serial(self) -> "Experiment":
        """The baseline."""
        return replace(self, way="serial")

    @property
    def counted(self) -> bool:
        """Whether the sleeps are added up rather than slept."""
        return self.long and self.way == "serial"

    def prepare(self) -> Callable[..., dict[str, Any]]:
        """A function that solves with the options given, and returns the value and the counts."""
        n = self.size
        if self.task == "compiled tree":
            instance = families.closest_linf(n, 2)
            return lambda **options: _counts(instance.solve(**options))
        family = families.ill_conditioned if self.task == "tree" else families.well_conditioned
        function = partial(families.squares, family(n, 0).fun) if self.pause else _loss(n)
        if self.pause and not self.counted:
            function = _sleeping(function, self.pause)
        start = np.zeros(n)
        untraced: dict[str, Any] = {"jac": True, "trace": False}
        if self.task == "plane":
            plane = partial(subgrad.supporting_plane, function, start, **untraced)
            return lambda comm=None, **_: {"value": plane(comm=comm).slope.sum()}
        method = "tree" if self.task == "tree" else "subgradient"
        return lambda **options: _counts(
            subgrad.minimize(function, start, bounds=(0, 1), method=method, **untraced, **options)
        )


def sleeping(stretch: float) -> list[Experiment]:
    """``stretch`` multiplies the sleeps."""
    return [
        Experiment("plane", "ranks", PAPER_SIZE, 0.02 * stretch),
        Experiment("Algorithm 1", "ranks", PAPER_SIZE, 0.01 * stretch),
        Experiment("Algorithm 1", "ranks", PAPER_SIZE, 0.3 * stretch, long=True),
        Experiment("tree", "steal", 24, 0.01 * stretch),
        Experiment("tree", "steal", 44, 0.015 * stretch, long=True),
        Experiment("tree", "algorithm2", 24, 0.01 * stretch),
        Experiment("tree", "algorithm2", 44, 0.015 * stretch, long=True),
    ]


def real(size: int) -> list[Experiment]:
    """``size`` is that of the compiled problem."""
    return [
        Experiment("plane", "ranks", PAPER_SIZE),
        Experiment("tree", "steal", 20),
        Experiment("tree", "multiway", 20),
        Experiment("compiled tree", "steal", size),
        Experiment("compiled tree", "threads", size),
    ]


def _counts(result: subgrad.Result) -> dict[str, Any]:
    if not result.success:
        raise RuntimeError(result.message)
    return {"value": result.fun, "nodes": result.nodes, "nfev": result.nfev}


def _sleeping(function: Callback, pause: float) -> Callback:
    def slow(x: Floats) -> tuple[float, Floats]:
        time.sleep(pause)
        return function(x)

    return slow


def _loss(n: int) -> Callback:
    """Logistic loss on samples that are labelled by fractional weights."""
    rng = np.random.default_rng(n)
    X = rng.normal(0, n**-0.5, (SAMPLES, n)) @ rng.normal(0, n**-0.5, (n, n))
    labels = np.where(rng.random(SAMPLES) < expit(X @ rng.random(n)), 1.0, -1.0)
    return families.LogisticLoss(X * labels[:, None])
