"""The scikit-learn estimators."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import Lasso
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import sparsepath as sp


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((150, 12))
    return X, 3 * X[:, 0] - 2 * X[:, 1] + X[:, 2] + rng.standard_normal(150)


# The checks classify well separated clusters.
@pytest.mark.filterwarnings("ignore:.*status 'separation':sparsepath.PathWarning")
@parametrize_with_checks([sp.SparseRegressor(), sp.SparseClassifier()])
def test_conventions(estimator, check):
    check(estimator)


def test_the_checks_cover_several_classes_and_targets():
    assert sp.SparseClassifier().__sklearn_tags__().classifier_tags.multi_class
    assert sp.SparseRegressor().__sklearn_tags__().target_tags.multi_output


@pytest.mark.parametrize(
    "choice", [{}, {"refit": False, "model_prior": "uniform"}, {"criterion": "bic"}], ids=str
)
def test_selects_as_the_path_does(data, choice):
    weights = np.arange(150) % 3
    model = sp.SparseRegressor(sp.Power(0.5), **choice).fit(*data, sample_weight=weights)
    options = dict(choice)
    path = sp.fit_path(*data, penalty=sp.Power(0.5), sample_weight=weights)
    fit = path.select(options.pop("criterion", "eb"), **options)
    assert_array_equal(model.coef_, fit.coef)
    assert (model.intercept_, model.rho_, model.cv_) == (fit.intercept, fit.rho, None)
    assert_array_equal(model.path_.rho, path.rho)


@pytest.mark.parametrize(("criterion", "rule"), [("cv", "fit_min"), ("cv-1se", "fit_1se")])
def test_cross_validates(data, criterion, rule):
    groups = np.arange(150) // 10
    model = sp.SparseRegressor(criterion=criterion, cv=GroupKFold(3)).fit(*data, groups=groups)
    result = sp.cross_validate(*data, cv=GroupKFold(3), groups=groups)
    assert_array_equal(model.coef_, getattr(result, rule).coef)
    assert_array_equal(model.cv_.error, result.error)


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array, sparse.coo_matrix])
def test_fixed_rho_is_alpha(data, container):
    X, y = data
    model = sp.SparseRegressor(rho=0.1, standardize=False).fit(container(X), y)
    reference = Lasso(alpha=0.1, tol=1e-12).fit(X, y)
    assert_allclose(model.coef_, reference.coef_, atol=1e-9)
    assert_allclose(model.predict(container(X)), reference.predict(X), atol=1e-8)


def test_predicts_counts_on_their_own_scale(data):
    X, _ = data
    counts = np.random.default_rng(1).poisson(np.exp(1 + X[:, 0]))
    model = sp.SparseRegressor(loss="poisson").fit(X, counts)
    assert_allclose(model.predict(X), np.exp(X @ model.coef_ + model.intercept_))


def test_classifier_keeps_labels_names_and_small_chances(data):
    X = pd.DataFrame(data[0], columns=list("abcdefghijkl"))
    model = sp.SparseClassifier().fit(X, np.where(data[1] > 0, "up", "down"))
    assert model.feature_names_in_.tolist() == list(model.path_.feature_names) == list(X.columns)
    assert "'up' against 'down'" in model.fit_.summary()
    far = X.head(1) * 0 + 20 * np.sign(model.coef_)
    assert model.predict(far).tolist() == ["up"]
    assert_allclose(np.log(model.predict_proba(far)[:, 0]), -model.decision_function(far))


def test_works_in_meta_estimators(data):
    X, y = data
    grid = {"sparseregressor__penalty": [sp.MCP(), "lasso"], "sparseregressor__rho": [0.2, 50]}
    search = GridSearchCV(make_pipeline(StandardScaler(), sp.SparseRegressor()), grid, cv=3)
    assert list(search.fit(X, y).best_params_.values()) == [sp.MCP(), 0.2]

    selector = SelectFromModel(sp.SparseRegressor(), threshold=1e-12).fit(X, y)
    assert selector.get_support(indices=True).tolist() == [0, 1, 2]

    thirds = np.digitize(y, [-2, 2])
    assert OneVsRestClassifier(sp.SparseClassifier()).fit(X, thirds).score(X, thirds) > 0.7


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"criterion": "gcv"}, "criterion must be one of .*'cv-1se'"),
        ({"rho": -1}, "rho must not be negative"),
        ({"rho": 1e-3, "max_active": 1}, "larger max_active"),
        ({"penalty": "l1"}, "penalty must be"),
    ],
)
def test_failed_fit_changes_nothing(data, options, message):
    X, y = data
    model = sp.SparseRegressor().fit(X, y)
    before = model.predict(X)
    with pytest.raises(ValueError, match=message):
        model.set_params(**options).fit(X[:, :5], y)
    assert_array_equal(model.predict(X), before)


def test_refuses_what_it_would_ignore(data):
    X, y = data
    with pytest.raises(ValueError, match="groups is for cross-validation"):
        sp.SparseRegressor().fit(X, y, groups=np.arange(150))
    with pytest.raises(ValueError, match="loss must be one of 'logistic'"):
        sp.SparseClassifier(loss="gaussian").fit(X, y > 0)


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_progress_counts_the_folds(data, capsys, n_jobs):
    model = sp.SparseRegressor(criterion="cv", cv=4, n_jobs=n_jobs)
    quiet = model.fit(*data).coef_
    assert capsys.readouterr().err == ""
    assert_array_equal(model.set_params(progress=True).fit(*data).coef_, quiet)
    shown = capsys.readouterr().err
    assert "path: 12 active" in shown
    assert "folds: 100%" in shown


def test_extras_are_neither_imported_nor_needed():
    script = """
import sys
from sparsepath import *
import sparsepath as sp
assert not {"sklearn", "pandas", "matplotlib", "tqdm", "joblib"} & set(sys.modules)
assert "SparseRegressor" in dir(sp) and not hasattr(sp, "SparseRanker")
sys.modules["sklearn"] = None
assert "SparseRegressor" not in dir(sp)
sp.SparseRegressor
"""
    result = subprocess.run(
        [sys.executable, "-c", script], check=False, capture_output=True, text=True
    )
    assert result.stderr.endswith("needs scikit-learn>=1.6: pip install 'scikit-learn>=1.6'\n")


def test_eta_is_a_nested_parameter(data):
    model, etas = make_pipeline(StandardScaler(), sp.SparseRegressor("mcp", rho=0.8)), [1.5, 30]
    nested = GridSearchCV(model, {"sparseregressor__penalty__eta": etas}).fit(*data)
    whole = GridSearchCV(model, {"sparseregressor__penalty": [*map(sp.MCP, etas)]}).fit(*data)
    assert_array_equal(nested.cv_results_["mean_test_score"], whole.cv_results_["mean_test_score"])
    assert nested.best_estimator_[-1].penalty == sp.MCP(1.5)
    both = sp.SparseClassifier().set_params(penalty__eta=0.5, penalty=sp.Power(1))
    assert both.penalty == sp.Power(0.5)
    with pytest.raises(ValueError, match=r"Lasso\(\) has no eta"):
        sp.SparseRegressor().set_params(penalty__eta=0.5)


def test_survival_times_are_sent_to_their_own_estimator(data):
    with pytest.raises(ValueError, match=r"no Cox loss .* use SparseCox"):
        sp.SparseRegressor(loss="cox").fit(data[0], np.ones((150, 2)))
