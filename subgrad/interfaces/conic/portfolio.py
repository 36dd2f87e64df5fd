"""Recognises the model of `sparse_portfolio` where it is stated with a binary for each asset."""

from typing import Any

import numpy as np

from subgrad._expr import quadratic
from subgrad._expr.formulas import Formulas, Row
from subgrad._linalg.definite import is_semidefinite
from subgrad._presolve.structure import Unrecognised
from subgrad.applications import sparse_portfolio
from subgrad.model.result import Result

#: The most assets whose covariance is held dense.
_LARGEST = 2000


class StatedPortfolio:
    """Raises `Unrecognised` unless the model is that, with nothing more.

    Each row of the model must be an equation or have only an upper side.
    """

    def __init__(self, model: Formulas) -> None:
        self._model, self._assets = model, np.flatnonzero(~model.integer)
        n, flags, assets = len(self._assets), model.integer, self._assets
        if not 2 < n == flags.sum() <= _LARGEST or model.curved() or model.objective.linear:
            raise Unrecognised
        if (model.lower[flags] != 0).any() or (model.upper[flags] != 1).any():
            raise Unrecognised
        #: For each variable, the binary that switches it off, and the one that holds it up.
        self._switch, self._support = np.full((2, 2 * n), -1)
        self._least, self._mean = np.zeros(2 * n), np.zeros(2 * n)
        self._target: float | None = None
        self._k, self._exact, self._has_budget = n, False, False
        for row in model.rows:
            self._read(row)

        switch, support = self._switch[assets], self._support[assets]
        own = len(set(switch) - {-1}) == n and ((support < 0) | (support == switch)).all()
        long_only = (model.lower[assets] == 0) | ((model.lower[assets] < 0) & (support >= 0))
        if not (own and self._has_budget and long_only.all() and (model.upper[assets] >= 1).all()):
            raise Unrecognised
        if self._least.max() > 1 or (self._exact and self._least.any()):
            raise Unrecognised
        expansion = quadratic.expand(model.graph, model.objective)
        if expansion.rest:
            raise Unrecognised
        whole = quadratic.dense(expansion, model.columns) / 2
        self._covariance = whole[np.ix_(assets, assets)]
        if np.count_nonzero(whole) > np.count_nonzero(self._covariance):
            raise Unrecognised
        if not is_semidefinite(self._covariance):
            raise Unrecognised

    def _read(self, row: Row) -> None:
        terms, integer, n = row.form.terms, self._model.integer, len(self._assets)
        columns, weights = ~np.array(list(terms), np.intp), np.array(list(terms.values()))
        flags, side, equal = integer[columns], row.upper - row.form.constant, row.lower == row.upper
        is_sum = len(terms) == n and (weights == weights[0]).all()
        if len(terms) == 2 and flags.sum() == 1 and side == 0 and not equal:
            (j, z), (a, b) = columns[flags.argsort()], weights[flags.argsort()]
            if 0 < a <= -b and self._switch[j] < 0:
                self._switch[j] = z
            elif a < 0 < b and self._support[j] < 0:
                self._support[j], self._least[j] = z, -b / a
            else:
                raise Unrecognised
        elif is_sum and flags.all() and self._k == n and not self._exact:
            k = side / weights[0]
            if not (k in range(1, n + 1) and (equal or weights[0] > 0)):
                raise Unrecognised
            self._k, self._exact = int(k), equal
        elif is_sum and not flags.any() and equal and side == weights[0]:
            self._has_budget = True
        elif not (flags.any() or equal) and self._target is None:
            self._mean[columns], self._target = -weights, -side
        else:
            raise Unrecognised

    def solve(self, options: dict[str, Any]) -> Result:
        """The result has the model's variables."""
        assets = self._assets
        result = sparse_portfolio(
            self._mean[assets], self._covariance, self._k, target_return=self._target,
            min_holding=self._least[assets], **options,
        )  # fmt: skip
        if result.x is not None:
            x, held = np.zeros(2 * len(assets)), result.x > 0
            if self._exact:
                held[np.flatnonzero(~held)[: self._k - held.sum()]] = True
            x[assets], x[self._switch[assets]] = result.x, held
            result.x = x
        return result
