"""Cross-validation by other scores, over several penalties, and on numbered folds."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import metrics
from sklearn.model_selection import PredefinedSplit

import sparsepath as sp
from problems import simulate

FOLDS = np.arange(120) % 4


def harrell(y, risk, sample_weight):
    time, died = y.T if y.ndim == 2 else (-y, np.ones(len(y)))
    earlier = (time[:, None] < time) | ((time[:, None] == time) & (died == 0))
    pairs = np.outer(sample_weight * died, sample_weight) * earlier
    return np.sum(pairs * (np.sign(risk[:, None] - risk) + 1) / 2) / pairs.sum()


SCORES = [
    ("poisson", "mse", metrics.mean_squared_error),
    ("gaussian", "mae", metrics.mean_absolute_error),
    ("logistic", "auc", lambda *a, **w: 1 - metrics.roc_auc_score(*a, **w)),
    ("logistic", "concordance", lambda *a, **w: 1 - metrics.roc_auc_score(*a, **w)),
    ("logistic", "accuracy", lambda y, p, **w: 1 - metrics.accuracy_score(y, p > 0.5, **w)),
    ("poisson", "concordance", lambda *a, **w: 1 - harrell(*a, **w)),
    ("cox", "concordance", lambda *a, **w: 1 - harrell(*a, **w)),
    ("logistic", metrics.log_loss, metrics.log_loss),
]


@pytest.mark.parametrize(("loss", "scoring", "reference"), SCORES)
def test_scores_are_those_of_the_folds_own_paths(loss, scoring, reference):
    X, y = simulate("poisson" if loss == "cox" else loss, n=120, p=5)
    rng = np.random.default_rng(1)
    y, w = np.c_[y + 1, rng.random(120) < 0.7] if loss == "cox" else y, rng.uniform(0.5, 2, 120)
    result = sp.cross_validate(X, y, loss=loss, cv=FOLDS, scoring=scoring, sample_weight=w)
    for i in range(4):
        a, b = i != FOLDS, i == FOLDS
        means = sp.fit_path(X[a], y[a], loss=loss, sample_weight=w[a]).predict(
            X[b], result.rho[::9]
        )
        expected = [reference(y[b], mean, sample_weight=w[b]) for mean in means.T]
        assert_allclose(result.fold_errors[i, ::9], expected, rtol=1e-6)
    assert result.fit_min.rho == result.rho[result.error.argmin()]


def test_proportions_score_as_their_cases():
    X, _ = simulate(n=120, p=3)
    hits = np.random.default_rng(0).binomial(3, 1 / (1 + np.exp(-X[:, 0])))
    cases = (np.arange(3) < hits[:, None]).ravel()
    for scoring in "auc", "accuracy":
        options = {"loss": "logistic", "scoring": scoring, "rho": [0.1, 0.01, 0]}
        short = sp.cross_validate(X, hits / 3, cv=FOLDS, **options)
        long = sp.cross_validate(X.repeat(3, axis=0), cases, cv=FOLDS.repeat(3), **options)
        assert_allclose(short.error, long.error)


def test_folds_without_a_pair_are_left_out_of_a_ranking():
    X, _ = simulate(n=120, p=3)
    y = np.isin(np.arange(120), [0, 1, 4, 5, 6])
    with pytest.warns(sp.PathWarning, match="held-out rows of fold 3: there is no pair"):
        result = sp.cross_validate(X, y, loss="logistic", cv=FOLDS, scoring="auc")
    assert np.isnan(result.fold_errors).all(axis=1).tolist() == [False, False, False, True]
    with pytest.raises(ValueError, match=r"no fold can be scored.*fewer folds"):
        sp.cross_validate(X, y, loss="logistic", cv=120, scoring="auc")


@pytest.mark.parametrize(
    ("loss", "scoring", "error", "message"),
    [
        ("gaussian", "auc", ValueError, "needs two classes"),
        ("gaussian", "r2", ValueError, "scoring must be"),
        ("cox", "mse", ValueError, "'deviance', 'concordance' or a function"),
        ("gaussian", metrics.r2_score, ValueError, "smaller for better"),
        ("logistic", metrics.roc_auc_score, ValueError, "smaller for better"),
        ("gaussian", metrics.get_scorer("r2"), TypeError, "not a scorer"),
        ("gaussian", lambda y, mean: y - mean, TypeError, "one number"),
        ("gaussian", lambda y, mean: np.nan, ValueError, "gave NaN"),
    ],
)
def test_scores_that_cannot_serve_are_refused(loss, scoring, error, message):
    X, y = simulate("logistic")
    y = np.c_[np.arange(1, 61), y] if loss == "cox" else y
    with pytest.raises(error, match=message):
        sp.cross_validate(X, y, loss=loss, scoring=scoring)


@pytest.mark.parametrize("kind", [np.asarray, list, pd.Series, lambda x: 10.0 * x + 9 * (x < 0)])
def test_a_vector_of_fold_numbers_is_a_predefined_split(kind):
    (X, y), numbers = simulate(), np.arange(60) % 4 - 1
    expected = sp.cross_validate(X, y, cv=PredefinedSplit(numbers))
    assert_array_equal(sp.cross_validate(X, y, cv=kind(numbers)).fold_errors, expected.fold_errors)


@pytest.mark.parametrize(
    ("cv", "message"),
    [
        (np.arange(59) % 3, "length 59"),
        (np.ones(60), "every row"),
        (np.linspace(0, 3, 60), r"cv\[1\]"),
        (np.r_[np.nan, np.arange(59) % 3], r"cv\[0\]"),
    ],
)
def test_bad_fold_numbers_are_named(cv, message):
    with pytest.raises(ValueError, match=message):
        sp.cross_validate(*simulate(), cv=cv)


@pytest.mark.usefixtures("pyplot")
def test_functions_that_would_mislead_or_fail_are_refused():
    X, y = simulate()
    times = np.c_[np.exp(-y), np.ones(60)]

    def agreement(y, risk):
        return np.mean((y[:, [0]] < y[:, 0]) & (risk[:, None] > risk))

    with pytest.raises(ValueError, match="smaller for better"):
        sp.cross_validate(X, times, loss="cox", scoring=agreement)
    result = sp.cross_validate(X, times, loss="cox", scoring=lambda y, risk: -agreement(y, risk))
    assert {0, 1} <= set(result.fit_min.active)
    with pytest.raises(TypeError, match="class_weight"):
        sp.cross_validate(X, y, sample_weight=np.ones(60), scoring=lambda y, mean: 0)


def test_a_column_of_fold_numbers_is_their_vector():
    (X, y), folds = simulate(), np.arange(60) % 3
    errors = [sp.cross_validate(X, y, cv=cv).error for cv in (folds, folds[:, None])]
    assert_array_equal(*errors)


def test_several_penalties_share_their_folds():
    X, y = simulate(n=80, p=30)
    penalties = ["ridge", sp.MCP(), "lasso"]
    options = {"scoring": "mae", "cv": 5}
    result = sp.cross_validate(
        X, y, penalty=penalties, max_active=25, random_state=np.random.default_rng(3), **options
    )
    for penalty, found in zip(penalties, result.results, strict=True):
        limit = None if penalty == "ridge" else 25
        alone = sp.cross_validate(
            X, y, penalty=penalty, max_active=limit, random_state=3, **options
        )
        assert_array_equal(found.fold_errors, alone.fold_errors)
        assert alone.results == (alone,)
    best = min(result.results, key=lambda each: each.error.min())
    assert result.penalty == sp.MCP() == best.penalty
    assert (result.fit_min, result.path, result.fit_blend) == (best.fit_min, best.path, None)
    assert "MCP" in repr(result)
    assert result.plot().get_ylabel() == "cross-validated mean absolute error"
    with pytest.raises(ValueError, match="empty"):
        sp.cross_validate(X, y, penalty=[])


def test_an_estimator_passes_its_scoring_on():
    X, y = simulate("logistic", n=120)
    model = sp.SparseClassifier(criterion="cv", scoring="auc", cv=FOLDS).fit(X, y)
    expected = sp.cross_validate(X, y, loss="logistic", scoring="auc", cv=FOLDS)
    assert_array_equal(model.cv_.error, expected.error)
