"""Paths that end once the choice is clear: `until`, the estimators and cross-validation."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import sparsepath as sp
from checker import Checker
from problems import MEANS, core_with, quiet_path, respond
from sparsepath._core.scoring import score_columns
from sparsepath._objective.losses import family_of


def few_effects(loss="gaussian", seed=0, n=400, p=600):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    return X, respond(loss, X[:, :8] @ np.resize([1.0, -1], 8), rng)


def assert_is_the_beginning(path, whole):
    m = len(path.rho)
    assert path.status == "selected"
    assert_array_equal(path.rho, whole.rho[:m])
    assert_array_equal(path.intercept, whole.intercept[:m])
    assert (path.coef != whole.coef[:m]).nnz == 0
    assert path.events == whole.events[: len(path.events)]


def assert_same_choice(found, wanted):
    assert_array_equal(found.active, wanted.active)
    assert_allclose(found.coef, wanted.coef, atol=1e-5)


@pytest.mark.parametrize("name", ["eb", "bic", "ebic"])
@pytest.mark.parametrize("seed", range(3))
def test_it_shortens_the_path_and_changes_nothing(loss, name, seed):
    X, y = few_effects(loss, seed)
    whole, path = (quiet_path(X, y, loss=loss, max_active=300, until=u) for u in (None, name))
    assert_is_the_beginning(path, whole)
    assert len(path.rho) < 0.6 * len(whole.rho)
    assert_same_choice(path.select(name), whole.select(name))


@pytest.mark.parametrize("penalty", [sp.ElasticNet(1.5), sp.MCP(), sp.Power(0.5)], ids=repr)
@pytest.mark.parametrize("storage", [np.asarray, sparse.csc_array])
def test_other_penalties_and_options(penalty, storage):
    (X, y), rng = few_effects(n=300, p=400), np.random.default_rng(0)
    options = {
        "penalty": penalty,
        "sample_weight": rng.random(300) < 0.9,
        "penalty_factor": np.r_[0, 1, np.inf, np.ones(397)],
        "positive": np.arange(400) % 3 == 2,
        "max_active": 200,
    }
    whole, path = (quiet_path(storage(X), y, until=until, **options) for until in (None, "eb"))
    assert_is_the_beginning(path, whole)
    assert_same_choice(path.select(), whole.select())


@pytest.mark.parametrize("shape", [(3000, 300), (200, 190), (150, 2000)])
@pytest.mark.parametrize("name", ["eb", "aic", "bic"])
def test_no_criterion_is_cut_before_its_best(shape, name):
    """Near n columns the deviance collapses, and AIC and BIC fall again."""
    X, y = few_effects(n=shape[0], p=shape[1])
    path, whole = sp.fit_path(X, y, until=name), sp.fit_path(X, y)
    assert_same_choice(path.select(name), whole.select(name))
    if shape[0] == 3000:  # which is solved in 302 rows
        assert_is_the_beginning(path, whole)


def test_effects_that_mask_each_other_are_waited_for():
    """Until most are on the path, the rest pass for overdispersion and the null model wins."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((10_000, 200)).T
    y = rng.poisson(np.exp(X[:, :10] @ np.resize([0.4, -0.4], 10)))
    assert len(sp.fit_path(X, y, loss="poisson", max_active=40).select().active) < 5
    assert sp.fit_path(X, y, loss="poisson", until="eb").select().active.tolist() == [*range(10)]


@pytest.mark.parametrize(("n", "effects"), [(400, 3), (1500, 90)])
def test_a_column_that_enters_late_is_not_missed(n, effects):
    """Column 1 matters only beside column 0. A short path waits for it, a long one keeps it."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, 350 if n < 500 else 1200))
    difference = X[:, 1].copy()
    X[:, 1] = 0.97 * X[:, 0] - 0.25 * difference
    signal = X[:, 0] + 6.5 / np.sqrt(n) * difference + 0.5 * X[:, 2 : 2 + effects].sum(axis=1)
    y = signal + rng.standard_normal(n)
    path = sp.fit_path(X, y, until="eb")
    assert {0, 1} <= set(path.select().active)
    assert (path.coef[:, [1]].nnz == 0) == (n == 1500)


def test_score_tests_against_the_formula(loss):
    (X, y), rng = few_effects(loss, n=80, p=130), np.random.default_rng(0)
    X[:, 5], X[:, 6] = 3, X[:, 0] - X[:, 1]
    w, link = rng.integers(0, 3, 80).astype(float), 0.2 * X[:, 0]
    members, others = np.arange(3), np.arange(3, 130)
    kind = family_of(loss).kind(y)
    z = score_columns(X, y, w, link, members, others, loss=kind, fit_intercept=True)

    mean, A = MEANS[loss](link), np.c_[np.ones(80), X[:, :3]]
    v = w * {"gaussian": 1, "logistic": mean * (1 - mean), "poisson": mean}[loss]
    rest = X[:, 7:] - A @ np.linalg.solve((A.T * v) @ A, (A.T * v) @ X[:, 7:])
    assert_allclose(z[4:], (w * (y - mean)) @ rest / np.sqrt(v @ rest**2), atol=1e-10)
    assert_array_equal(z[2:4], 0)


def test_short_and_dense_paths_stay_whole():
    X, y = few_effects(n=100, p=15)
    assert sp.fit_path(X, y, until="eb").status == "complete"
    X, y = few_effects(n=200, p=60)
    assert sp.fit_path(X, y, penalty="ridge", until="eb").status == "complete"


@pytest.mark.parametrize("value", ["cv", "EB", True, 3])
def test_unknown_criteria(value):
    with pytest.raises((TypeError, ValueError), match="until"):
        sp.fit_path(*few_effects(), until=value)


def test_a_stopped_path_is_saved_and_says_how_to_go_on(tmp_path):
    path = sp.fit_path(*few_effects(), until="eb")
    path.save(tmp_path / "path.npz")
    for other in sp.load(tmp_path / "path.npz"), pickle.loads(pickle.dumps(path)):
        assert other.status == "selected"
        assert_same_choice(other.select(), path.select())
    with pytest.raises(ValueError, match=r"'selected'.*without until"):
        path.at(path.rho[-1] / 2)


@pytest.mark.parametrize("criterion", ["eb", "bic"])
@pytest.mark.parametrize("loss", ["gaussian", "logistic"])
def test_estimators_stop_unless_they_are_told_where_to(loss, criterion):
    X, y = few_effects(loss)
    kind = sp.SparseClassifier if loss == "logistic" else sp.SparseRegressor
    default, limited = (kind(criterion=criterion, max_active=m).fit(X, y) for m in (None, 200))
    assert limited.path_.status == "max_active"
    assert_is_the_beginning(default.path_, limited.path_)
    assert_same_choice(default.fit_, limited.fit_)


@pytest.mark.parametrize("seed", range(2))
def test_cross_validation_stops_past_its_least_error(loss, seed):
    X, y = few_effects(loss, seed)
    found = sp.cross_validate(X, y, loss=loss, cv=5)
    assert found.path.status == "selected"
    assert len(found.rho) == 100
    further = np.geomspace(found.rho[-1], found.rho[-1] / 8, 12)[1:]
    wanted = sp.cross_validate(X, y, loss=loss, cv=5, rho=np.append(found.rho, further))
    assert_allclose(found.error, wanted.error[:100], rtol=1e-7)
    assert (found.fit_min.rho, found.fit_1se.rho) == (wanted.fit_min.rho, wanted.fit_1se.rho)


@pytest.mark.parametrize("penalty", [sp.Lasso(), sp.ElasticNet(1.5)], ids=repr)
def test_folds_and_single_fits_without_events_are_exact(loss, penalty):
    (X, y), options = few_effects(loss, n=300, p=400), {"loss": loss, "penalty": penalty}
    train, test = np.arange(250), np.arange(250, 300)
    with core_with(block=0):
        path = sp.fit_path(X[train], y[train], max_active=180, **options)
    grid = np.geomspace(2 * path.rho[0], 1.001 * path.rho[-1], 40)
    means = path.predict(X[test], grid)
    links = path.predict(X[test], grid, kind="link")
    expected = family_of(loss).deviances(y[test], np.ones(50), links.T) / 50
    for block in -1, 20:
        with core_with(block=block):
            found = sp.cross_validate(X, y, cv=[(train, test)], rho=grid, **options)
            fit = sp.fit(X[train], y[train], rho=grid[-1], **options)
        assert_allclose(found.error, expected, rtol=1e-6)
        assert_allclose(fit.predict(X[test]), means[:, -1], atol=1e-6)
        Checker(X[train], y[train], **options).check_fit(fit)
