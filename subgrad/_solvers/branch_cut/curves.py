"""Planes that support the convex rows."""

from collections.abc import Iterator

import numpy as np

from subgrad._base import tolerances
from subgrad._base.arrays import Flags, Floats
from subgrad._lp.rows import Rows, power_of_two
from subgrad._solvers.branch_cut.epigraph_form import EpigraphForm

#: A plane whose slopes exceed those of its linear variables by more is of no use to a simplex.
STEEPEST = 1e9
#: No polynomial of a usual degree has a slope that grows more than this as its step doubles.
_POLYNOMIAL, _SHORT = 2.0**12, 2.0**-10
#: Where a point gives no usable plane, these fractions of the way to it from the anchor are tried.
_STEPS = (*4.0 ** np.arange(-12, 0), 0.5, *(1 - 4.0 ** -np.arange(1, 16)))


class Curves:
    """The convex rows of ``form``, in the variables z / ``unit``."""

    def __init__(self, form: EpigraphForm, start: Floats) -> None:
        self._blocks = blocks = form.blocks
        self._lengths = np.concatenate([block.lengths for block in blocks])
        self._column = np.concatenate([block.column for block in blocks]).astype(np.int32)
        self._curved = np.concatenate([block.curved for block in blocks])
        self._start = np.append(0, self._lengths.cumsum()).astype(np.int32)
        self._first = self._start[:-1].astype(np.intp)
        self._none = np.full(len(self._first), -np.inf)
        self._lower, self._upper = lower, upper = form.lower, form.upper
        self.unit = np.ones(len(lower))
        #: The variables that enter some row nonlinearly.
        self.bent = np.zeros(len(lower), bool)
        self.bent[self._column[self._curved]] = True

        self._single = self._sums(self._curved.astype(int)) == 1
        stepping = self._curved & (form.integer & (lower < upper))[self._column]
        self._chord_entry = stepping & self._single.repeat(self._lengths)
        #: Rows that are curved in one integer variable alone; chords support them.
        self._chords = self._sums(self._chord_entry.astype(int)) > 0
        self._stepping = np.unique(self._column[self._chord_entry])
        self._any_chords = len(self._stepping) > 0

        self._anchor = self._inside(start)
        if np.isfinite(self._evaluate(self._anchor)[0]).sum() < len(self._first):
            trials = [self._anchor, start, *self._spread(5)]
            self._anchor = max(trials, key=lambda z: np.isfinite(self._evaluate(z)[0]).sum())

    def _inside(self, point: Floats) -> Floats:
        """The point moved off the bounds, where many functions have no slope."""
        lower, upper = self._lower, self._upper
        margin = np.minimum((upper - lower) / 2, 1.0)
        return np.clip(point, lower + margin, np.maximum(upper - margin, lower + margin))

    def natural_units(self, point: Floats | None) -> Floats:
        """For a variable that is linear in these rows, how far it moves for a step of the rest."""
        centre = self._anchor if point is None else self._inside(point)
        at_centre = np.abs(self._evaluate(centre)[1])

        def steepest(step: float) -> Floats:
            inner = (self._lower + centre) / 2, (self._upper + centre) / 2
            down, up = (self._evaluate(np.clip(centre + s, *inner))[1] for s in (-step, step))
            return np.fmax(at_centre, np.fmax(np.abs(down), np.abs(up)))

        # An exponential grows too fast for a whole step to show its scale at the centre.
        size = steepest(1.0)
        if (fast := ~(size <= _POLYNOMIAL * steepest(0.5))).any():
            size = np.where(fast, np.fmin(size, steepest(_SHORT) / _SHORT), size)
        slope = np.maximum.reduceat(size * self._curved, self._first).repeat(self._lengths)
        ratio = slope / size
        known = ~self.bent[self._column] & np.isfinite(ratio) & (ratio > 0)
        units = np.full(len(self.unit), np.inf)
        np.minimum.at(units, self._column[known], ratio[known])
        return np.where(np.isfinite(units), units, 1.0)

    def seeds(self, count: int) -> Iterator[Rows]:
        """Planes at the anchor, and at ``count`` points along each row of one variable."""
        rows, _, usable = self._planes(self._anchor)
        yield self._normalised(rows, usable)
        last = rows.upper
        for z in self._spread(count) if self._single.any() else ():
            rows, _, usable = self._planes(z, STEEPEST**0.5)
            yield self._normalised(rows, usable & self._single & (rows.upper != last))
            last = rows.upper

    def linear_parts(self) -> Rows | None:
        """The rows without their curved variables, if all are defined at the anchor."""
        entries = self._evaluate(self._anchor)[1] * self.unit[self._column]
        entries = np.where(self._curved, 0.0, entries)
        rows = Rows(self._start, self._column, entries, self._none, np.zeros(len(self._none)))
        return rows.scaled(1 / rows.extremes()[1]) if np.isfinite(entries).all() else None

    def through(self, z: Floats) -> Rows:
        """The planes at a point, whether or not they cut it off."""
        rows, _, usable = self._planes(z * self.unit)
        return self._normalised(rows, usable)

    def cuts(self, z: Floats, least: float) -> Iterator[Rows]:
        """Planes that cut ``z`` off by more than ``least``, relative to their terms."""
        point = z * self.unit
        rows, reference, usable = self._planes(point)
        yield from self._cutting(rows, reference, usable, z, least)[0]
        missing = ~usable
        for step in _STEPS:
            if not missing.any():
                return
            rows, reference, usable = self._planes(self._anchor + step * (point - self._anchor))
            found, cutting = self._cutting(rows, reference, usable & missing, z, max(least, 1e-7))
            missing &= ~cutting
            yield from found

    def _cutting(
        self, rows: Rows, reference: Floats, usable: Flags, z: Floats, least: float
    ) -> tuple[list[Rows], Flags]:
        terms = rows.entry * z[self._column]
        excess = self._sums(terms) - rows.upper
        cutting = usable & (excess > least * self._sums(np.abs(terms)) + 1e-13 * reference)
        if not cutting.any():
            return [], cutting
        depth = excess / reference
        cutting &= depth >= 1e-4 * depth[cutting].max()
        # A shallow cut is magnified, or the simplex would take it for satisfied.
        gain = np.clip(100 * tolerances.SIMPLEX / depth, 1.0, 1e4)
        return [self._normalised(rows, cutting, reference / gain)], cutting

    def _normalised(self, rows: Rows, kept: Flags, reference: Floats | None = None) -> Rows:
        size = np.abs(rows.entry)
        if reference is None:
            reference = self._references(size)[0]
        size = np.maximum(reference, 1e-5 * np.maximum.reduceat(size, self._first))
        return rows.select(kept).scaled(1 / power_of_two(size[kept]))

    def _references(self, size: Floats) -> tuple[Floats, Floats]:
        """What a row is measured by: its largest linear coefficient, if any. And its largest."""
        largest = np.maximum.reduceat(size, self._first)
        linear = np.maximum.reduceat(np.where(self._curved, 0.0, size), self._first)
        return np.where(linear > 0, linear, np.where(largest > 0, largest, 1.0)), largest

    def _planes(self, point: Floats, steepest: float = STEEPEST) -> tuple[Rows, Floats, Flags]:
        # Linear variables are left at zero, so that their size cannot blur the plane's height.
        point = np.where(self.bent, np.minimum(np.maximum(point, self._lower), self._upper), 0.0)
        values, entries = self._evaluate(point)
        at, error = point[self._column], np.abs(values)
        if self._any_chords:
            values, entries, at, error = self._with_chords(point, values, entries, at)
        terms = entries * at
        error = tolerances.ROUNDING * (self._sums(np.abs(terms)) + error)
        side = self._sums(terms) - values + error
        entries = entries * self.unit[self._column]
        reference, largest = self._references(np.abs(entries))
        usable = (np.abs(side) < 1e14 * largest) & (largest < steepest * reference)
        usable |= (largest == 0) & np.isfinite(side)
        return Rows(self._start, self._column, entries, self._none, side), reference, usable

    def _with_chords(
        self, point: Floats, values: Floats, entries: Floats, at: Floats
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """The chord between two neighbouring integers lies below a convex row at all others."""
        j, step = self._stepping, np.zeros(len(point))
        left = point.copy()
        left[j], step[j] = np.minimum(np.floor(point[j]), self._upper[j] - 1), 1.0
        low, high = self._evaluate(left)[0], self._evaluate(left + step)[0]
        linear = self._sums(np.where(self._curved, 0.0, entries * step[self._column]))
        slope = high - low - linear
        size = np.abs(low) + np.abs(high)
        # Far out, the difference of two values says too little about the slope.
        chords = self._chords & np.isfinite(slope) & (size <= 1e6 * np.abs(slope) + 1e3)
        inside = chords.repeat(self._lengths)
        entries = np.where(inside & self._chord_entry, slope.repeat(self._lengths), entries)
        at = np.where(inside, left[self._column], at)
        return np.where(chords, low, values), entries, at, np.where(chords, size, np.abs(values))

    def _spread(self, count: int) -> list[Floats]:
        """Points along the diagonal of the box, or of a part of it where it is unbounded."""
        low = np.where(np.isfinite(self._lower), self._lower, self._anchor - 4)
        high = np.where(np.isfinite(self._upper), self._upper, self._anchor + 4)
        return [low + step * (high - low) for step in np.linspace(0, 1, count)]

    def _evaluate(self, point: Floats) -> tuple[Floats, Floats]:
        if len(self._blocks) == 1:
            return self._blocks[0].evaluate(point)
        values, entries = zip(*(block.evaluate(point) for block in self._blocks), strict=True)
        return np.concatenate(values), np.concatenate(entries)

    def _sums(self, entries: np.ndarray) -> np.ndarray:
        return np.add.reduceat(entries, self._first)
