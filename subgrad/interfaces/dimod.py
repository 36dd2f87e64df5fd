"""A dimod sampler that proves the ground state."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from subgrad._base import tolerances
from subgrad._dispatch.api import minimize, solve
from subgrad._version import __version__
from subgrad.formats.program import Products, QuadraticProgram
from subgrad.model.objectives import Quadratic
from subgrad.model.options import NAMES
from subgrad.model.result import Result

try:
    import dimod
except ImportError as error:
    raise ImportError("this interface needs dimod: pip install 'subgrad[dimod]'") from error

__all__ = ["SubgradSampler"]

_INFO = ("status", "bound", "gap", "message", "assumptions", "nodes", "time")


class SubgradSampler(dimod.Sampler):
    """Returns the best samples of a model. The sample set's ``info`` says whether they are proved.

    Both methods take the options of `subgrad.minimize`, and these two:

    num_reads : int, optional
        How many of the best distinct samples to prove; the same as ``solutions``.
    initial_states : samples_like, optional
        The search starts from the one with the least energy.

    Examples
    --------
    >>> from subgrad.interfaces.dimod import SubgradSampler
    >>> samples = SubgradSampler().sample_ising({"a": 1}, {("a", "b"): 2})
    >>> float(samples.first.energy), samples.info["status"].name
    (-3.0, 'OPTIMAL')
    """

    @property
    def parameters(self) -> dict[str, list[str]]:
        return {name: [] for name in ("num_reads", "initial_states", *NAMES)}

    @property
    def properties(self) -> dict[str, Any]:
        return {"version": __version__}

    def sample(self, bqm: Any, **parameters: Any) -> Any:
        """Minimises a binary quadratic model."""
        options, states = self._options(parameters)
        labels = list(bqm.variables)
        n, spins = len(labels), np.full(len(labels), bqm.vartype is dimod.SPIN)
        c, (i, j, weights), constant = bqm.to_numpy_vectors(labels)
        c, weights, constant = c.astype(float), weights.astype(float), float(constant)
        if spins.any():  # s = 2x - 1
            constant += weights.sum() - c.sum()
            c = 2 * (c - np.bincount(i, weights, n) - np.bincount(j, weights, n))
            weights = 4 * weights
        objective = Quadratic(sparse.coo_array((2 * weights, (i, j)), shape=(n, n)), c, constant)
        x0 = _start(states, bqm, labels, spins)
        result = minimize(objective, x0, bounds=(0, 1), **options)
        samples = _samples(result, spins).astype(np.int8)
        return dimod.SampleSet.from_samples_bqm((samples, labels), bqm, info=_info(result))

    def sample_cqm(self, cqm: Any, **parameters: Any) -> Any:
        """Minimises a constrained quadratic model. An infeasible one gives no sample."""
        options, states = self._options(parameters)
        statement = _Statement(cqm)
        labels, spins = statement.labels, statement.spins
        program = statement.program()
        if (x0 := _start(states, cqm.objective, labels, spins)) is not None:
            program.x0 = np.append(x0, np.zeros(len(program.c) - len(x0)))
        result = solve(program.problem("the model", False), **options)
        samples = _samples(result, spins), labels
        found = dimod.SampleSet.from_samples_cqm(samples, cqm, atol=1e-6, info=_info(result))
        found.info.setdefault("constraint_labels", list(cqm.constraints))
        return found

    def _options(self, parameters: dict[str, Any]) -> tuple[dict[str, Any], Any]:
        options = self.remove_unknown_kwargs(**parameters)
        options.setdefault("solutions", options.pop("num_reads", None))
        return options, options.pop("initial_states", None)


def _start(states: Any, objective: Any, labels: list[Hashable], spins: np.ndarray) -> Any:
    if states is None:
        return None
    table, given = dimod.as_samples(states)
    place = {label: j for j, label in enumerate(given)}
    if missing := [label for label in labels if label not in place]:
        raise ValueError(f"initial_states has no value for the variable {missing[0]!r}")
    if not len(table):
        return None
    best = table[np.argmin(objective.energies((table, given))), [place[v] for v in labels]]
    return np.where(spins, best > 0, best)


def _samples(result: Result, spins: np.ndarray) -> np.ndarray:
    points = np.array([x[: len(spins)] for x, _ in result.solutions])
    points = points.reshape(len(result.solutions), len(spins))
    return np.where(spins, 2 * points - 1, points)


def _info(result: Result) -> dict[str, Any]:
    return {key: result[key] for key in _INFO}


class _Statement:
    """A constrained model, with a binary for each spin and a variable for each soft violation."""

    def __init__(self, cqm: Any) -> None:
        self.cqm, self.labels = cqm, list(cqm.variables)
        self.place: Mapping[Hashable, int] = {label: j for j, label in enumerate(self.labels)}
        self.spins = np.array([cqm.vartype(v) is dimod.SPIN for v in self.labels], bool)

    def _terms(self, expression: Any) -> tuple[dict[int, float], list[Any], float]:
        """The linear terms, the products (i, j, weight) and the constant."""
        linear: dict[int, float] = {}
        products, constant = [], float(expression.offset)
        for label, bias in expression.iter_linear():
            j, scale, shift = self._variable(label)
            linear[j] = scale * bias
            constant += shift * bias
        for first, second, bias in expression.iter_quadratic():
            (i, a, b), (j, c, d) = self._variable(first), self._variable(second)
            products.append((i, j, a * c * bias))
            linear[i] += a * d * bias
            linear[j] += b * c * bias
            constant += b * d * bias
        return linear, products, constant

    def _variable(self, label: Hashable) -> tuple[int, float, float]:
        """The j, scale and shift for which a variable is ``scale * x[j] + shift``."""
        j = self.place[label]
        return (j, 2.0, -1.0) if self.spins[j] else (j, 1.0, 0.0)

    def program(self) -> QuadraticProgram:
        cqm, lower, upper, integer = self.cqm, [], [], []
        for label, spin in zip(self.labels, self.spins, strict=True):
            low, high = 0 if spin else cqm.lower_bound(label), cqm.upper_bound(label)
            # The default bound of an integer is the largest that a double holds.
            lower.append(low if low > -tolerances.LARGEST_INTEGER else -np.inf)
            upper.append(high if high < tolerances.LARGEST_INTEGER else np.inf)
            integer.append(cqm.vartype(label) is not dimod.REAL)
        reach = np.maximum(np.abs(lower), np.abs(upper)).clip(min=1).tolist()

        cost, squares, offset = self._terms(cqm.objective)
        rows = []
        for comparison in cqm.constraints.values():
            linear, products, constant = self._terms(comparison.lhs)
            side, sense = comparison.rhs - constant, comparison.sense.value
            low, high = -np.inf if sense == "<=" else side, np.inf if sense == ">=" else side
            if not comparison.lhs.is_soft():
                rows.append((linear, products, low, high))
                continue
            n = len(lower)
            if low > -np.inf:
                rows.append((linear | {n: 1.0}, products, low, np.inf))
            if high < np.inf:
                rows.append((linear | {n: -1.0}, products, -np.inf, high))
            if comparison.lhs.penalty() == "linear":
                cost[n] = comparison.lhs.weight()
            else:
                squares.append((n, n, comparison.lhs.weight()))
            # A violation that can only be whole is an integer, which keeps the proof exact.
            weights = np.array([side, *linear.values(), *(weight for *_, weight in products)])
            sizes = [1, *(reach[j] for j in linear), *(reach[i] * reach[j] for i, j, _ in products)]
            lower.append(0)
            upper.append(np.abs(weights[weights != 0]) @ np.array(sizes)[weights != 0] + 1)
            integer.append(all(integer[j] for j in linear) and not (weights % 1).any())

        n = len(lower)
        c = np.zeros(n)
        c[list(cost)] = list(cost.values())
        entries = [(k, j, a) for k, row in enumerate(rows) for j, a in row[0].items()]
        which, columns, values = _columns(entries)
        return QuadraticProgram(
            sense="min",
            products=_columns(squares),
            c=c,
            constant=offset,
            A=sparse.csr_array((values, (which, columns)), shape=(len(rows), n)),
            low=np.array([row[2] for row in rows], float),
            high=np.array([row[3] for row in rows], float),
            lower=np.array(lower, float),
            upper=np.array(upper, float),
            integer=np.array(integer, bool),
            names=[*map(str, self.labels), *(["a violation"] * (n - len(self.labels)))],
            curved={k: _columns(row[1]) for k, row in enumerate(rows) if row[1]},
        )


def _columns(triples: list[Any]) -> Products:
    i, j, weights = np.array(triples, float).reshape(-1, 3).T
    return i.astype(np.intp), j.astype(np.intp), weights
