"""Bounds on the coefficients."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse

import sparsepath as sp
from problems import assert_same_path, correlated, simulate, valid_path

BOUNDS = -0.6, np.array([0.3, 1, 0, np.inf, 0.02, 1, 1, 1])


def test_path_is_valid(model):
    path = valid_path(*simulate(model["loss"]), bounds=BOUNDS, **model)
    assert path.status == "complete"
    assert 1 in {event.feature for event in path.events if event.kind == "bound"}
    assert path.at(0).coef[1] == -0.6


@pytest.mark.parametrize("penalty", ["lasso", "ridge", "mcp", sp.Power(1.5)], ids=str)
def test_more_columns_rest_at_a_bound_than_there_are_rows(penalty):
    X, y = simulate(n=20, p=120)
    path = valid_path(sparse.csc_array(X), y, penalty=penalty, bounds=(-0.02, 0.02), limit=15)
    assert np.count_nonzero(np.abs(path.coef.toarray()[-1]) == 0.02) > 20


@pytest.mark.parametrize("penalty", ["lasso", "ridge", "scad"])
def test_unpenalized_end_is_bounded_least_squares(penalty):
    X, y = simulate()
    limits = np.r_[-np.inf, np.full(8, BOUNDS[0])], np.r_[np.inf, BOUNDS[1]]
    wanted = optimize.lsq_linear(np.c_[np.ones(60), X], y, limits, method="bvls", tol=1e-14).x
    fit = sp.fit_path(X, y, penalty=penalty, bounds=BOUNDS, penalty_factor=np.arange(8) > 0).at(0)
    assert_allclose(np.r_[fit.intercept, fit.coef], wanted, atol=1e-8)


def test_reaching_a_bound_is_located():
    """One standardized column has the coefficient slope - rho."""
    X, y = simulate(p=1)
    slope = np.polyfit(X[:, 0] / X.std(), y, 1)[0]
    path = sp.fit_path(X, y, bounds=(-0.25, 0.25))
    assert [event.kind for event in path.events] == ["enter", "bound"]
    assert_allclose(path.events[1].rho, abs(slope) - 0.25 * X.std(), rtol=1e-9)


def test_leaving_a_bound_is_located():
    """Column 0 stands in for two others, until they enter."""
    rng = np.random.default_rng(0)
    X = correlated(rng, 200, 3, 0.1)
    X[:, 0] = X[:, 1] + X[:, 2] + 0.6 * X[:, 0]
    y = X[:, 1] + X[:, 2] + 0.1 * X[:, 0]
    path = valid_path(X, y, bounds=(None, [0.3, 9, 9]))
    _, left = (event.rho for event in path.events if event.kind == "bound")
    assert path.at(left * (1 + 1e-7)).coef[0] == 0.3 > path.at(left * (1 - 1e-7)).coef[0]
    assert_allclose(path.at(left).coef, sp.fit(X, y, rho=left).coef, atol=1e-8)


def test_bounds_of_zero_are_signs(model):
    X, y = simulate(model["loss"])
    signed = sp.fit_path(X, y, positive=True, **model)
    assert_same_path(sp.fit_path(X, y, bounds=(0, None), **model), signed)
    mirrored = sp.fit_path(-X, y, bounds=(-np.inf, 0), **model)
    assert_same_path(mirrored, signed, units=-1)
    assert_allclose(-mirrored.select().coef, signed.select().coef, atol=1e-4)


def test_far_bounds_change_nothing(model):
    X, y = simulate(model["loss"])
    path, plain = sp.fit_path(X, y, bounds=(-50, 50), **model), sp.fit_path(X, y, **model)
    assert_same_path(path, plain)
    assert_allclose(path.select().coef, plain.select().coef, atol=1e-5)


def test_bounds_keep_a_separated_fit_finite():
    X, _ = simulate()
    path = valid_path(X, X[:, 0] > 0, loss="logistic", penalty="mcp", bounds=(-2, 2))
    assert (path.status, path.at(0).coef[0]) == ("complete", 2)


def test_max_active_counts_those_at_a_bound():
    path = valid_path(*simulate(), bounds=(-0.01, 0.01), max_active=3)
    assert (path.status, path.coef[[-1]].nnz) == ("max_active", 3)


def test_every_choice_keeps_within_them(model):
    X, y = simulate(model["loss"], n=300)
    options = {"bounds": (-0.4, 0.2), **model}
    path = sp.fit_path(X, y, **options)
    assert_array_equal(path.select().coef, [0.2, -0.4, 0, 0, 0, 0, 0, 0])
    result = sp.cross_validate(X, y, cv=3, blend=True, **options)
    started = sp.fit(X, y, rho=path.rho[0] / 4, start=np.full(8, 5.0), **options)
    for fit in path.select("bic"), path.select("loo"), result.fit_min, result.fit_blend, started:
        assert -0.4 <= fit.coef.min() < -0.2 < fit.coef.max() <= 0.2


def test_a_coefficient_at_a_bound_has_no_freedom():
    X, y = simulate(n=100, p=3)
    path = sp.fit_path(X, y, bounds=(-0.5, 0.5))
    fit = path.at(0)
    assert_array_equal(np.abs(fit.coef) == 0.5, [True, True, False])
    residual, A = y - fit.predict(X), np.c_[np.ones(100), X[:, 2]]
    misfit = 100 * (1 + np.log(2 * np.pi * np.mean(residual**2)))
    assert_allclose(path.criterion("aic")[-1], misfit + 2 * 3)
    leverage = np.square(np.linalg.qr(A)[0]).sum(axis=1)
    assert_allclose(path.criterion("loo")[-1], np.mean((residual / (1 - leverage)) ** 2))


def test_tall_data_and_the_estimator():
    X, y = simulate(n=8_000)
    valid_path(X, y, bounds=BOUNDS, limit=6)
    assert sp.SparseRegressor(bounds=BOUNDS).fit(X, y).coef_[:2].tolist() == [0.3, -0.6]


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ((0.5, 1), r"may not exclude 0, but bounds\[0\]\[0\] is 0.5"),
        ((-1, [1, 1, -2]), r"may not exclude 0, but bounds\[1\]\[2\] is -2"),
        ((np.nan, 1), "is nan"),
        ((-1, [1, 1]), "one value per column"),
        (1.0, r"a pair \(lower, upper\)"),
        ([(-1, 1)] * 3, r"a pair \(lower, upper\)"),
        ((-1, pd.Series(1, list("bac"))), "another order"),
    ],
)
def test_bad_bounds_are_named(bounds, message):
    X, y = simulate(p=3)
    with pytest.raises(ValueError, match=message):
        sp.fit_path(pd.DataFrame(X, columns=list("abc")), y, bounds=bounds)


def test_posterior_takes_only_signs():
    X, y = simulate(n=200)
    assert sp.fit_path(X, y, bounds=(0, None)).posterior().inclusion[0] > 0.9
    with pytest.raises(ValueError, match="no bounds other than positive"):
        sp.fit_path(X, y, bounds=BOUNDS).posterior()
