"""Cox's proportional hazards model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from statsmodels.duration.hazard_regression import PHReg

import sparsepath as sp
from problems import assert_same_path, quiet_path, split, valid_path


def simulate(n=60, p=8, tied=True, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    death, exit_ = rng.exponential(np.exp(X[:, 1] - 0.7 * X[:, 0])), rng.exponential(3, n)
    time = np.minimum(death, exit_)
    return X, np.column_stack([np.ceil(5 * time) if tied else time, death < exit_])


def reference(X, y, **options):
    return PHReg(y[:, 0], X, y[:, 1], ties="efron", **options)


@pytest.mark.parametrize("tied", [False, True])
def test_unpenalized_fit_is_that_of_statsmodels(tied):
    X, y = simulate(tied=tied)
    offset = np.cos(np.arange(len(y)))
    fit = sp.fit(X + 100, y, rho=0, loss="cox", offset=offset)
    assert_allclose(fit.coef, reference(X, y, offset=offset).fit().params, atol=1e-7)
    assert fit.intercept == 0
    assert_allclose(fit.predict(X, offset=0), np.exp(X @ fit.coef))


@pytest.mark.parametrize("tied", [False, True])
def test_path_is_valid(penalty, tied):
    path = valid_path(*simulate(tied=tied), loss="cox", penalty=penalty, limit=12)
    assert path.status == "complete"


def test_wide_weighted_path_is_valid(penalty):
    X, y = simulate(n=50, p=150)
    options = {"sample_weight": np.arange(50) % 4, "penalty_factor": np.arange(150) != 3}
    valid_path(X, y, loss="cox", penalty=penalty, max_active=12, limit=10, **options)


@pytest.mark.parametrize("penalty", ["ridge", sp.Power(1.5)], ids=str)
def test_more_active_columns_than_rows(penalty):
    path = valid_path(*simulate(n=20, p=50), loss="cox", penalty=penalty, rho_min=0.05, limit=5)
    assert path.status == "complete"
    assert np.isfinite(path.select().criterion)


def test_column_that_varies_only_before_the_first_event():
    X, y = simulate()
    X[:, 2], y[:3] = np.arange(len(y)) < 3, [0.5, 0]
    path = valid_path(X, y, loss="cox", penalty=sp.Power(1.5), limit=5)
    assert path.status == "complete"
    assert path.at(0).coef[2] == 0


def test_wide_path_ends_saturated():
    path = valid_path(*simulate(n=25, p=40, tied=False), loss="cox", limit=10)
    assert path.status == "saturated"


def test_path_in_eta():
    options = {"loss": "cox", "penalty": sp.Power(1), "rho": 0.05, "eta_end": 0.5}
    assert valid_path(*simulate(), follow=sp.fit_eta_path, limit=8, **options).status == "complete"


def test_sparse_design_changes_nothing(penalty):
    X, y = simulate()
    X[np.abs(X) < 1] = 0
    path = sp.fit_path(sparse.csc_array(X), y, loss="cox", penalty=penalty)
    assert_same_path(path, sp.fit_path(X, y, loss="cox", penalty=penalty))


def test_fused_coefficients_are_stationary():
    X, y = simulate()
    D = sp.difference_matrix(8, 1).toarray()
    coef = sp.fit_generalized_path(X, y, D, loss="cox").at(0.1).coef
    score = reference(X, y).score(coef) / 60
    dual, steps = np.linalg.lstsq(D.T, score, rcond=None)[0], (D @ coef).round(12)
    assert_allclose(D.T @ dual, score, atol=1e-8)
    assert 0 < np.count_nonzero(steps) < 7
    assert_allclose(dual[steps != 0], 0.1 * np.sign(steps[steps != 0]))
    assert np.abs(dual).max() < 0.1 + 1e-8


def test_group_without_events_is_separation():
    X, y = simulate()
    X[:, 2] = (y[:, 1] == 0) & (np.arange(len(y)) % 2 == 0)
    assert quiet_path(X, y, loss="cox").status == "separation"
    with pytest.raises(ValueError, match="separation"):
        sp.fit_path(X, y, loss="cox", penalty_factor=np.arange(8) != 2)


def test_aic_has_the_partial_likelihood():
    X, y = simulate()
    path, model = sp.fit_path(X, y, loss="cox"), reference(X, y)
    expected = [2 * (np.count_nonzero(coef) - model.loglike(coef)) for coef in path.coef.toarray()]
    assert_allclose(path.criterion("aic"), expected, rtol=1e-10)


def test_evidence_has_the_whole_hessian():
    X, y = simulate()
    path = sp.fit_path(X, y, loss="cox", standardize=False, scale="sum")
    coef, rho, model = path.coef.toarray()[4], path.rho[4], reference(X, y)
    used = np.flatnonzero(coef)
    prior = rho * np.abs(coef).sum() + len(used) * np.log(2 / rho)
    volume = np.linalg.slogdet(-model.hessian(coef)[np.ix_(used, used)] / (2 * np.pi))[1] / 2
    found = path.criterion("eb", model_prior="uniform")[4]
    assert_allclose(found, prior + volume - model.loglike(coef), rtol=1e-10)


def test_selection_finds_the_true_columns():
    path = sp.fit_path(*simulate(n=200, p=50), loss="cox", max_active=15)
    assert path.select().active.tolist() == [0, 1]


def test_cross_validation_measures_what_a_fold_adds_to_the_partial_likelihood():
    X, y = simulate(tied=False)
    train, test = np.arange(45), np.arange(45, 60)
    result = sp.cross_validate(X, y, loss="cox", cv=[(train, test)] * 2, rho=[0.05])
    coef = sp.fit(X[train], y[train], loss="cox", rho=0.05).coef
    added = reference(X[train], y[train]).loglike(coef) - reference(X, y).loglike(coef)
    assert_allclose(result.error, 2 * added / 15, rtol=1e-6)


def test_veteran(read_data):
    table = read_data("veteran.csv")
    X, y = split(table, "time", "status")[0], np.column_stack([table["time"], table["status"]])
    path = valid_path(X, y, loss="cox", penalty="mcp", limit=10)
    assert_allclose(path.at(0).coef, reference(X, y).fit().params, atol=1e-7)


@pytest.mark.parametrize(
    ("y", "message"),
    [
        ([1, 2, 3], "columns time and event"),
        ([[1, 1], [0, 2], [1, 3]], r"1 for an event .* y\[1, 1\] is 2"),
        ([[1, 1], [-2, 1], [3, 0]], "no negative time"),
        ([[1, 0], [2, 0], [3, 0]], "no events"),
        ([[1, 0], [2, 0], [3, 1]], "no other case is at risk"),
    ],
)
def test_bad_responses(y, message):
    with pytest.raises(ValueError, match=message):
        sp.fit_path(np.eye(3), y, loss="cox")
