"""Many closest vector problems: one compiled loop, and a full solve for each that it leaves."""

import contextlib
from collections.abc import Mapping
from functools import lru_cache, partial
from time import monotonic
from typing import Any

import numpy as np

from subgrad._base import arrays, tolerances
from subgrad._base.arrays import Floats
from subgrad._base.errors import Halt
from subgrad._dispatch.driver import drive
from subgrad._solvers.lattice.batch import Decoder
from subgrad._solvers.lattice.reduction import Reduction
from subgrad.model import gaussian
from subgrad.model.catalogue import within
from subgrad.model.objectives import Norm
from subgrad.model.options import Options, parse_options
from subgrad.model.problem import Problem, build_problem
from subgrad.model.result import Result, Status

#: The compiled loop takes so many variables, and so many nodes for a target: without bounds the
#: full solver is soon the faster one, and with bounds only late.
_LARGEST, _FREE_NODES, _BOXED_NODES = 128, 10**5, 5 * 10**6
#: Seconds between two looks at the clock and at Ctrl-C.
_SLICE = 0.05
#: The options under which the compiled loop gives what a full solve would.
_PLAIN = {"time_limit", "gap", "abs_gap", "threads", "seed", "trace", "lifting"}

Grid = tuple[Floats, Floats, Floats, Floats, dict[int, Floats]]


def solve_targets(
    A: Any, B: Any, ord: Any, bounds: Any, constraints: Any, values: Any, given: Mapping[str, Any]
) -> Result:
    started, options = monotonic(), parse_options(given)
    if options.solutions > 1 or options.checkpoint or options.comm is not None:
        raise ValueError("closest_vectors takes none of solutions, checkpoint and comm")
    is_complex = gaussian.is_complex(A) or gaussian.is_complex(B)
    A, B = _validated(A, B, is_complex)
    if is_complex:
        n = A.shape[-1] // 2
        bounds, values = gaussian.for_both_parts(n, ord, bounds, constraints, values, given)

    def problem(matrix: Floats, target: Floats) -> Problem:
        objective = (gaussian.GaussianNorm if is_complex else Norm)(matrix, target, ord)
        return build_problem(objective, bounds=bounds, constraints=constraints, values=values)

    keys = _key(bounds), _key(values)
    if type(ord) is int and type(constraints) is tuple and not constraints and False not in keys:
        stated, grid = _plain_domain(A.shape[2], ord, *keys)
    else:
        stated, grid = _domain(A.shape[2], ord, bounds, values, constraints)
    answers, cache = _Answers(stated, A, B, started + options.time_limit), dict[str, Any]()
    try:
        if grid is not None and _is_plain(options, given) and len(B):
            answers.decode(grid)
        for t in np.flatnonzero(answers.status != Status.OPTIMAL).tolist():
            each = {**given, "time_limit": answers.seconds_left()}
            result = drive(partial(problem, A[t % len(A)], B[t]), each, cache)
            answers.take(t, result)
            if result.stopped_by in ("signal", "callback"):
                break
    except Halt:
        answers.stopped_by = "time_limit"
    except KeyboardInterrupt:
        answers.stopped_by = "signal"
    return answers.result(monotonic() - started, is_complex)


def _validated(A: Any, B: Any, is_complex: bool) -> tuple[Floats, Floats]:
    """A stack of real matrices, and the real targets."""
    convert = gaussian.parts if is_complex else arrays.floats
    A, B = convert(A, "A"), convert(B, "B")
    shape, targets = A.shape[: A.ndim - is_complex], B.shape[: B.ndim - is_complex]
    if len(shape) not in (2, 3):
        raise ValueError(f"A must be a matrix or a stack of matrices, but has shape {shape}")
    if len(targets) != 2 or targets[1] != shape[-2]:
        raise ValueError(
            f"B must have a row of {shape[-2]} entries for each target, but has shape {targets}"
        )
    if len(shape) == 3 and shape[0] != len(B):
        raise ValueError(f"A has {shape[0]} matrices, but B has {len(B)} targets")
    if is_complex:
        A, B = gaussian.real_matrix(A), B.reshape(len(B), 2 * shape[-2])
    return A if A.ndim == 3 else A[None], B


def _is_plain(options: Options, given: Mapping[str, Any]) -> bool:
    default = Options()
    return all(name in _PLAIN or getattr(options, name) == getattr(default, name) for name in given)


def _key(argument: Any) -> Any:
    """None or a list of plain numbers in a form that can be remembered; False for all else."""
    if isinstance(argument, list | tuple) and {*map(type, argument)} <= {int, float}:
        return tuple(argument)
    return None if argument is None else False


def _domain(
    n: int, ord: Any, bounds: Any, values: Any, constraints: Any = ()
) -> tuple[Problem, Grid | None]:
    """The problem without its data, and its grid if the compiled loop takes it."""
    empty = Norm(np.zeros((1, n)), [0.0], ord)
    stated = build_problem(empty, bounds=bounds, constraints=constraints, values=values)
    ruled = stated.rows or stated.nonlinear or stated.counts or stated.distinct
    small = 0 < n <= _LARGEST and (stated.lower <= stated.upper).all()
    return stated, _grid(stated) if empty._squared and small and not ruled else None


# Validating the bounds and the values takes as long as many small targets, and loops repeat it.
_plain_domain = lru_cache(maxsize=8)(_domain)


class _Answers:
    """What is known of each target. ``x`` is real until the result is made."""

    nodes = 0
    stopped_by: str | None = None

    def __init__(self, stated: Problem, A: Floats, B: Floats, deadline: float) -> None:
        self._stated, self._A, self._B, self._deadline = stated, A, B, deadline
        self.x, self.fun = np.zeros((len(B), stated.n)), np.full(len(B), np.inf)
        self.bound, self.status = np.zeros(len(B)), np.full(len(B), int(Status.LIMIT))
        self._assumptions: dict[str, None] = {}

    def seconds_left(self) -> float:
        """Raises `Halt` if there are none."""
        if (left := self._deadline - monotonic()) <= 0:
            raise Halt("the time limit was reached")
        return left

    def _check(self) -> None:
        self.seconds_left()

    def decode(self, grid: Grid) -> None:
        """Runs the compiled loop on y, where ``x = offset + y @ steps``."""
        A, B, n = self._A, self._B, self._stated.n
        offset, scale, lower, upper, lists = grid
        lengths = np.sqrt(np.einsum("kij,kij->kj", A, A))
        columns, sizes, steps = A.transpose(0, 2, 1) * scale[:, None], lengths * scale, None
        free = np.isinf(lower).all() and np.isinf(upper).all()
        if free:
            steps = np.array([self._reduced(own) for own in columns])
            columns, sizes = steps @ columns, np.einsum("kij,kj->ki", np.abs(steps), sizes)
        columns, targets = np.ascontiguousarray(columns), B - A @ offset if offset.any() else B
        offset_size = float((lengths @ np.abs(offset)).max())
        decoder = Decoder(A.shape[1], lower, upper, _FREE_NODES if free else _BOXED_NODES)
        y, proved, done = np.full((len(B), n), np.nan), np.zeros(len(B), bool), 0
        try:
            while done < len(B):
                seconds = min(self.seconds_left(), _SLICE)
                done = decoder.solve(columns, sizes, targets, offset_size, y, proved, done, seconds)
        finally:
            found = ~np.isnan(y[:, 0])
            if steps is not None:
                found &= np.abs(y).sum(axis=1) * np.abs(steps).max() < tolerances.LARGEST_INTEGER
            proved &= found
            if len(missing := np.flatnonzero(~found)):
                y[missing] = np.clip(0, lower, upper)
            if steps is not None:
                y = _times(steps.transpose(0, 2, 1), y)
            x = offset + y * scale
            for j, own in lists.items():
                x[:, j] = own[(y[:, j] - lower[j]).astype(int)]
            residuals = B - _times(A, x)
            fun = np.sqrt(np.einsum("ij,ij->i", residuals, residuals))
            x[missing], fun[missing] = 0, np.inf
            self.x, self.fun, self.nodes = x, fun, decoder.nodes
            self.bound, self.status[proved] = np.where(proved, fun, 0), Status.OPTIMAL

    def _reduced(self, columns: Floats) -> Floats:
        """The whole combinations of some vectors that form an LLL-reduced basis."""
        identity = np.eye(len(columns))
        with contextlib.suppress(np.linalg.LinAlgError, OverflowError), np.errstate(all="ignore"):
            factor: Any = np.linalg.cholesky(columns @ columns.T)
            if factor.diagonal().min() > 1e-100 and np.abs(factor).max() < 1e100:
                reduction = Reduction(factor, identity, 0, self._check)
                reduction.lll()
                return reduction.vectors()
        return identity

    def take(self, t: int, result: Result) -> None:
        if result.x is not None and (result.success or result.fun <= self.fun[t]):
            self.x[t] = result.x.view(float) if result.x.dtype == complex else result.x
            self.fun[t] = result.fun
        self.bound[t], self.status[t] = min(result.bound, self.fun[t]), result.status
        self.nodes += result.nodes
        self.stopped_by = result.stopped_by or self.stopped_by
        self._assumptions |= dict.fromkeys(result.assumptions)

    def result(self, seconds: float, is_complex: bool) -> Result:
        stated, proved = self._stated, np.count_nonzero(self.status == Status.OPTIMAL)
        lists = [own for own in stated.lists or () if own is not None]
        if is_complex:
            x = self.x.view(complex)
        else:
            whole = all((own % 1 == 0).all() and np.abs(own).max() < 2**53 for own in lists)
            x = self.x.astype(np.int64) if whole else self.x
        gap = np.where(np.isfinite(self.fun), 0.0, np.inf)
        if proved < len(x):
            unclosed = np.isfinite(self.fun) & (self.bound < self.fun)
            gap[unclosed] = 1 - self.bound[unclosed] / self.fun[unclosed]
        return Result(
            x=x, fun=self.fun, bound=self.bound, gap=gap, status=self.status,
            success=np.bool_(proved == len(x)), message=f"{proved} of {len(x)} targets are optimal",
            stopped_by=self.stopped_by, assumptions=tuple(self._assumptions), method="lattice",
            nit=0, nfev=0, njev=0, nodes=self.nodes, time=seconds, solutions=[], history=[],
        )  # fmt: skip


def _times(stack: Floats, x: Floats) -> Floats:
    """Each row of x under its matrix, or under the only one."""
    return x @ stack[0].T if len(stack) == 1 else np.einsum("kij,kj->ki", stack, x)


def _grid(stated: Problem) -> Grid | None:
    """The offset, scale and bounds of the integers that stand for x; None if values are uneven.

    The last part has the lists that the offset and the scale give only up to rounding.
    """
    offset, scale = np.zeros(stated.n), np.ones(stated.n)
    lower, upper, inexact = stated.lower.copy(), stated.upper.copy(), {}
    known: dict[bytes, tuple[float, float]] = {}
    for j, own in enumerate(within(stated.lists, lower, upper) if stated.lists else ()):
        if own is None:
            continue
        if (key := own.tobytes()) not in known:
            step = float(own[-1] - own[0]) / (len(own) - 1) if len(own) > 1 else 1.0
            known[key] = step, np.abs(own[0] + step * np.arange(len(own)) - own).max()
        scale[j], error = known[key]
        if error:
            if error > 4 * tolerances.EPS * max(-own[0], own[-1]):
                return None
            inexact[j] = own
        offset[j], lower[j], upper[j] = own[0], 0, len(own) - 1
    return offset, scale, lower, upper, inexact
