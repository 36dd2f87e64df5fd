import itertools

import numpy as np
import pytest

pytest.importorskip("sklearn")

from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from subgrad.interfaces.sklearn import (
    BestSubsetRegressor,
    RiskScoreClassifier,
    SparseLogisticRegression,
)

KINDS = [BestSubsetRegressor, SparseLogisticRegression, RiskScoreClassifier]


def sample(seed=0, size=300):
    rng = np.random.default_rng(seed)
    X = rng.integers(0, 2, (size, 6)).astype(float)
    return X, X @ [0, 3, 0, -2, 0, 0] - 1 + rng.logistic(size=size), rng.uniform(0.5, 2, size)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_the_checks_of_scikit_learn(kind):
    check_estimator(kind(k=2))


@pytest.mark.parametrize("intercept", [True, False])
def test_the_subset_is_the_best_of_all_ridge_fits(intercept):
    X, y, weights = sample()

    def fitted(columns):
        model = Ridge(3.0, fit_intercept=intercept).fit(X[:, columns], y, weights)
        loss = weights @ (y - model.predict(X[:, columns])) ** 2 + 3 * model.coef_ @ model.coef_
        return loss, columns, model

    _, columns, best = min(fitted(list(c)) for c in itertools.combinations(range(6), 3))
    ours = BestSubsetRegressor(3, ridge=3.0, fit_intercept=intercept).fit(X, y, weights)
    assert np.flatnonzero(ours.support_).tolist() == columns
    assert ours.predict(X) == pytest.approx(best.predict(X[:, columns]))


@pytest.mark.parametrize(("k", "intercept"), [(3, True), (3, False), (6, True)])
def test_the_subset_is_the_best_of_all_logistic_fits(k, intercept):
    X, y, weights = sample()

    def fitted(columns):
        model = LogisticRegression(C=0.5, fit_intercept=intercept, tol=1e-10)
        margins = np.sign(y) * model.fit(X[:, columns], y > 0, weights).decision_function(
            X[:, columns]
        )
        return weights @ np.logaddexp(0, -margins) + (model.coef_**2).sum(), columns, model

    loss, columns, best = min(fitted(list(c)) for c in itertools.combinations(range(6), k))
    ours = SparseLogisticRegression(k, C=0.5, fit_intercept=intercept).fit(X, y > 0, weights)
    assert ours.result_.success and ours.result_.fun == pytest.approx(loss)
    assert ours.predict_proba(X) == pytest.approx(best.predict_proba(X[:, columns]), abs=1e-3)


def test_a_risk_score_is_the_best_and_prints_as_a_table():
    pandas = pytest.importorskip("pandas")
    X, y, _ = sample()
    model = RiskScoreClassifier(2, max_points=3, max_intercept=2)
    assert str(model) == repr(model)
    names = ["old", "smokes", "tall", "runs", "reads", "sings"]
    model.fit(pandas.DataFrame(X, columns=names), np.where(y > 0, "ill", "fit"))

    points = np.indices([7] * 6).reshape(6, -1) - 3
    scores = X @ points[:, np.count_nonzero(points, axis=0) <= 2]
    losses = [np.logaddexp(0, -np.sign(y) * (scores.T + b)).mean(axis=1) for b in range(-2, 3)]
    assert model.result_.fun == pytest.approx(np.min(losses))
    assert [line.split() for line in str(model).splitlines()] == [
        ["Feature", "Points"],
        ["smokes", "+3"],
        ["runs", "-2"],
        [],
        ["Score", "-2", "0", "1", "3"],
        ["Risk", "4.7%", "26.9%", "50.0%", "88.1%"],
    ]


@pytest.mark.parametrize("kind", KINDS)
def test_a_grid_search_over_a_pipeline_finds_the_number_of_features(kind):
    X, y, _ = sample(size=600)
    classes = kind is not BestSubsetRegressor
    pipeline = make_pipeline(StandardScaler(with_std=False), kind())
    grid = {f"{kind.__name__.lower()}__k": [0, 1, 2]}
    search = GridSearchCV(pipeline, grid, cv=3, scoring="neg_log_loss" if classes else None)
    search.fit(X, y > 0 if classes else y)
    assert np.flatnonzero(search.best_estimator_[-1].support_).tolist() == [1, 3]


@pytest.mark.parametrize("kind", KINDS)
def test_a_fit_without_a_proof_warns(kind):
    X, y, _ = sample()
    with pytest.warns(ConvergenceWarning, match="time limit"):
        model = kind(2, time_limit=0).fit(X, y > 0)
    assert model.predict(X).shape == y.shape
    with pytest.raises(ValueError, match="'k' parameter"):
        kind(-1).fit(X, y > 0)
