"""Keeps the units of an extended form, and the tie tolerance, in step with the incumbent."""

import dataclasses
import math

import numpy as np

from subgrad._base.arrays import Floats
from subgrad._run import scale
from subgrad._run.run import Run
from subgrad._solvers.branch_cut.forms.extension import STALE, Extension
from subgrad._solvers.branch_cut.forms.form import ExtendedForm


class Rescale(Exception):
    """The incumbent has a scale that the form or its tolerances do not suit.

    The argument is the point for which to scale the next form.
    """


class Found(Exception):
    """There is a point, and no more was asked for."""


class Scales:
    """``form`` is scaled for the point ``near``, or else for the start."""

    def __init__(self, run: Run, extension: Extension, near: Floats | None) -> None:
        self._run, self._extension, self._near, self._followed = run, extension, near, -1
        self.form, self._unit = extension.scaled(
            run.model, run.problem.start() if near is None else near
        )
        self._aimless = False
        self._checked = math.inf

    def forget_objective(self) -> ExtendedForm:
        """The form in which any point will do; `follow` then raises `Found` at the first."""
        self._aimless = True
        return dataclasses.replace(self.form, cost=0 * self.form.cost, constant=-math.inf)

    def follow(self, *_: int) -> None:
        """Takes the tie tolerance from a new best point, or raises `Rescale`."""
        run, pool = self._run, self._run.pool
        if self._followed == pool.version or not pool.count:
            return
        if self._aimless:
            raise Found
        first, self._followed = self._followed < 0, pool.version
        best, slack = pool.table()[0, 1:], 0.0
        if scale.needs_slack(run, pure=run.problem.pure):
            slack = scale.search_slack(run, best)
        if scale.is_too_wide(run, slack):
            raise Rescale(self._near)
        if first or not scale.is_too_wide(run, 0.0):
            run.proof.set_ties(pool.step, slack)
        # Units shrink with the objective, so they are looked at only when that has.
        size, form = abs(pool.best - self.form.constant), self._extension.form
        if size < self._checked / 4 and len(form.terms) and not run.proof.proved:
            self._checked = size
            if self._near is None or not np.array_equal(best, self._near):
                unit, cost = self._extension.units(run.model, best), np.abs(form.cost)
                shrunk = (self._unit > STALE * np.maximum(unit, 1.0)).any()
                before, now = (cost * self._unit).max(), (cost * unit).max()
                if before > STALE * now or (shrunk and before >= now and form.convex):
                    raise Rescale(best)
