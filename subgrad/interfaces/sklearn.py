"""scikit-learn estimators whose few features are provably the best ones."""

import warnings
from numbers import Integral, Real
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special

from subgrad._base.arrays import Floats
from subgrad._base.text import gap_text
from subgrad._dispatch.api import minimize
from subgrad.applications import best_subset
from subgrad.model.logic import Cardinality
from subgrad.model.result import Result

try:
    from joblib import effective_n_jobs
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.utils._param_validation import Interval
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import _check_sample_weight, check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "this interface needs scikit-learn: pip install 'subgrad[sklearn]'"
    ) from error

__all__ = ["BestSubsetRegressor", "RiskScoreClassifier", "SparseLogisticRegression"]

#: The most scores whose risk the table of a risk score lists.
_SHOWN_SCORES = 12


class _SparseLinearModel(BaseEstimator):
    """What the estimators share: the checks of their input, and the options of the search."""

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        "k": [Interval(Integral, 0, None, closed="left")],
        "fit_intercept": ["boolean"],
        "gap": [Interval(Real, 0, None, closed="left"), None],
        "time_limit": [Interval(Real, 0, None, closed="left"), None],
        "n_jobs": [Integral, None],
    }
    coef_: Any
    intercept_: Any

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _training_data(self, X: Any, y: Any, weights: Any, **checks: Any) -> tuple[Any, Any, Any]:
        """The samples that have a weight, as a dense matrix."""
        self._validate_params()
        X, y = validate_data(self, X, y, accept_sparse="csr", dtype=np.float64, **checks)
        weights = _check_sample_weight(weights, X, dtype=np.float64)
        if weights.min() < 0:
            raise ValueError("sample_weight must not be negative")
        if not (kept := weights > 0).any():
            raise ValueError("sample_weight must not be zero for all samples")
        X = X if isinstance(X, np.ndarray) else X.toarray()
        return (X, y, weights) if kept.all() else (X[kept], y[kept], weights[kept])

    def _options(self) -> dict[str, Any]:
        threads = effective_n_jobs(self.n_jobs)
        return {"gap": self.gap, "time_limit": self.time_limit, "threads": threads}

    def _accept(self, result: Result, size: int) -> Floats:
        """The weights of a result; zeros if a limit came before any were found."""
        self.result_ = result
        if result.stopped_by == "signal":
            raise KeyboardInterrupt
        if not result.success:
            message = f"the fit is not proved best ({result.message}; gap {gap_text(result.gap)})"
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        return np.zeros(size) if result.x is None else result.x.astype(float)

    def _linear(self, X: Any) -> Floats:
        check_is_fitted(self)
        X = validate_data(self, X, accept_sparse="csr", reset=False)
        return X @ self.coef_.ravel() + self.intercept_


class BestSubsetRegressor(RegressorMixin, _SparseLinearModel):
    """Minimises ``|y - Xw - intercept|^2 + ridge |w|^2`` with at most ``k`` nonzero weights.

    Parameters
    ----------
    k : int, default=5
    ridge : float, default=0
    fit_intercept : bool, default=True
        The intercept is neither counted nor penalised.
    gap, time_limit : float, optional
        As for `subgrad.minimize`. A fit without a proof gives a ``ConvergenceWarning``.
    n_jobs : int, optional
        The threads of the search; one by default, and all for -1.

    Attributes
    ----------
    coef_ : (n_features,) ndarray
    intercept_ : float
    support_ : (n_features,) ndarray of bool
        Which weights are not zero.
    result_ : subgrad.Result
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **_SparseLinearModel._parameter_constraints,
        "ridge": [Interval(Real, 0, None, closed="left")],
    }

    def __init__(
        self,
        k: int = 5,
        *,
        ridge: float = 0.0,
        fit_intercept: bool = True,
        gap: float | None = None,
        time_limit: float | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.k, self.ridge, self.fit_intercept = k, ridge, fit_intercept
        self.gap, self.time_limit, self.n_jobs = gap, time_limit, n_jobs

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        X, y, weights = self._training_data(X, y, sample_weight, y_numeric=True)
        centre, level = np.zeros(X.shape[1]), 0.0
        if self.fit_intercept:
            centre, level = _means(X, weights), float(np.average(y, weights=weights))
        roots = np.sqrt(weights)
        columns = X - centre
        columns *= roots[:, None]
        found = best_subset(
            columns, roots * (y - level), self.k, ridge=self.ridge, **self._options()
        )
        self.coef_ = self._accept(found, X.shape[1])
        self.intercept_, self.support_ = level - float(centre @ self.coef_), self.coef_ != 0
        return self

    def predict(self, X: Any) -> Floats:
        return self._linear(X)


def _means(X: Floats, weights: Floats) -> Floats:
    """Exact for a constant column, of which centring must not leave rounding to be fitted."""
    return np.clip(weights @ X / weights.sum(), X.min(axis=0), X.max(axis=0))


class _LogisticModel(ClassifierMixin, _SparseLinearModel):
    """Two classes, of which the second has the probability ``expit(X @ coef_ + intercept_)``."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def _signed_data(self, X: Any, y: Any, weights: Any) -> tuple[Floats, Floats, Floats]:
        """The samples, their classes as -1 and 1, and their weights."""
        X, y, weights = self._training_data(X, y, weights)
        check_classification_targets(y)
        classes, labels = np.unique(y, return_inverse=True)
        if len(classes) > 2:
            raise ValueError(
                f"Only binary classification is supported. y has {len(classes)} classes, for which "
                "OneVsRestClassifier can wrap this estimator"
            )
        if len(classes) < 2:
            raise ValueError("y has only one class among the samples that have a weight")
        self.classes_ = classes
        return X, 2.0 * labels - 1, weights

    def _store(self, intercept: float, weights: np.ndarray) -> Self:
        self.coef_, self.intercept_ = weights[None], np.array([intercept])
        self.support_ = weights != 0
        return self

    def decision_function(self, X: Any) -> Floats:
        """The log of the odds of ``classes_[1]``."""
        return self._linear(X).astype(float)

    def predict(self, X: Any) -> np.ndarray:
        second = self.decision_function(X) > 0
        return self.classes_[second.astype(int)]

    def predict_proba(self, X: Any) -> Floats:
        return special.expit(np.outer(self.decision_function(X), [-1, 1]))

    def predict_log_proba(self, X: Any) -> Floats:
        return special.log_expit(np.outer(self.decision_function(X), [-1, 1]))


class SparseLogisticRegression(_LogisticModel):
    """scikit-learn's ``LogisticRegression`` of two classes, with at most ``k`` nonzero weights.

    It minimises the sum of the logistic losses plus ``|w|^2 / (2 C)``.

    Parameters
    ----------
    k : int, default=5
    C : float, default=1
        The inverse of the strength of the ridge. A smaller one makes the proof faster.
    fit_intercept, gap, time_limit, n_jobs
        As for `BestSubsetRegressor`.

    Attributes
    ----------
    coef_ : (1, n_features) ndarray
    intercept_ : (1,) ndarray
    classes_, support_, result_
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **_SparseLinearModel._parameter_constraints,
        "C": [Interval(Real, 0, None, closed="neither")],
    }

    def __init__(
        self,
        k: int = 5,
        *,
        C: float = 1.0,
        fit_intercept: bool = True,
        gap: float | None = None,
        time_limit: float | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.k, self.C, self.fit_intercept = k, C, fit_intercept
        self.gap, self.time_limit, self.n_jobs = gap, time_limit, n_jobs

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        X, signs, weights = self._signed_data(X, y, sample_weight)
        first, n, ridge = int(self.fit_intercept), X.shape[1], 0.5 / self.C
        # Centring changes only the intercept, and keeps it apart from the other weights.
        centre = _means(X, weights) if first else np.zeros(n)
        Z = np.column_stack([np.ones((len(X), first)), X - centre])
        Z *= -signs[:, None]
        found = minimize(
            lambda w: weights @ np.logaddexp(0, Z @ w) + ridge * (w[first:] @ w[first:]),
            np.zeros(first + n),
            integrality=0,
            constraints=Cardinality(self.k, slice(first, None)) if self.k < n else (),
            **self._options(),
        )
        w = self._accept(found, first + n)
        return self._store(w[:first].sum() - centre @ w[first:], w[first:])


class RiskScoreClassifier(_LogisticModel):
    """A score of whole points for at most ``k`` features, with the least logistic loss.

    Features should be binary, or on a scale where one point a unit makes sense. Printing a fitted
    model shows its table of points.

    Parameters
    ----------
    k : int, default=3
    max_points : int, default=5
        The points of a feature lie between this and its negative.
    max_intercept : int, default=50
        The same for the intercept, which is whole too.
    gap, time_limit, n_jobs
        As for `BestSubsetRegressor`.

    Attributes
    ----------
    coef_ : (1, n_features) ndarray of int
        The points.
    intercept_ : (1,) ndarray of int
    classes_, support_, result_
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **_SparseLinearModel._parameter_constraints,
        "max_points": [Interval(Integral, 1, None, closed="left")],
        "max_intercept": [Interval(Integral, 0, None, closed="left")],
    }
    del _parameter_constraints["fit_intercept"]

    def __init__(
        self,
        k: int = 3,
        *,
        max_points: int = 5,
        max_intercept: int = 50,
        gap: float | None = None,
        time_limit: float | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.k, self.max_points, self.max_intercept = k, max_points, max_intercept
        self.gap, self.time_limit, self.n_jobs = gap, time_limit, n_jobs

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        X, signs, weights = self._signed_data(X, y, sample_weight)
        # Samples of binary features repeat much, and one row does for all that are alike.
        signed = -signs[:, None] * np.column_stack([np.ones(len(X)), X]) + 0.0
        Z, alike = np.unique(signed, axis=0, return_inverse=True)
        shares = np.bincount(alike.ravel(), weights) / weights.sum()
        reach = np.append(self.max_intercept, self.max_points * (np.ptp(X, axis=0) > 0))
        found = minimize(
            lambda w: shares @ np.logaddexp(0, Z @ w),
            np.zeros(len(reach)),
            bounds=np.column_stack([-reach, reach]),
            constraints=Cardinality(self.k, slice(1, None)),
            **self._options(),
        )
        w = self._accept(found, len(reach)).astype(np.int64)
        self._scores = np.unique(X @ w[1:])
        return self._store(w[0], w[1:])

    def table(self, feature_names: Any = None) -> str:
        """The points of each feature, and the risk of ``classes_[1]`` at scores of the fit."""
        check_is_fitted(self)
        points, scores = self.coef_[0], self._scores
        if feature_names is None:
            plain = [f"x{j}" for j in range(len(points))]
            feature_names = getattr(self, "feature_names_in_", plain)
        if len(names := list(map(str, feature_names))) != len(points):
            raise ValueError(f"feature_names must have {len(points)} entries, but has {len(names)}")
        used = sorted(np.flatnonzero(points), key=lambda j: -points[j])
        width = max(len(name) for name in ["Feature", *(names[j] for j in used)])
        lines = [f"{'Feature':<{width}}  Points"]
        lines += [f"{names[j]:<{width}}  {points[j]:>+6d}" for j in used]

        if len(scores) > _SHOWN_SCORES:
            scores = np.unique(np.rint(np.linspace(scores[0], scores[-1], _SHOWN_SCORES))) + 0.0
        risks = special.expit(scores + self.intercept_[0])
        lines += ["", "Score" + "".join(f" {score:>6.5g}" for score in scores)]
        lines += ["Risk " + "".join(f" {risk:>6.1%}" for risk in risks)]
        return "\n".join(lines)

    def __str__(self) -> str:
        return self.table() if hasattr(self, "coef_") else repr(self)
