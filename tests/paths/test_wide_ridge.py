"""Ridge through the span of the rows, against formulas and against the solver on X itself."""

import pickle
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import sparsepath as sp
from checker import Checker
from problems import quiet_path, respond, simulate, valid_path
from sparsepath._problem import ridge

N, P = 50, 450


def directly(call, *data, **options):
    with mock.patch.object(ridge, "_FEWEST_ENTRIES", np.inf):
        return call(*data, **options)


def is_reduced(path):
    return path.stats["passes"] == 4


def many_effects(loss):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((N, 4)) @ rng.standard_normal((4, P)) + rng.standard_normal((N, P))
    signal = X @ rng.standard_normal(P) / 20
    if loss == "cox":
        return X, np.c_[rng.exponential(np.exp(-signal / 2)), rng.random(N) < 0.8]
    return X, respond(loss, signal, rng)


def test_least_squares_against_the_formula():
    X, y = many_effects("gaussian")
    path, Z = sp.fit_path(X, y, penalty="ridge"), (X - X.mean(axis=0)) / X.std(axis=0)
    assert is_reduced(path)
    assert (path.status, path.stats["factorizations"], path.stats["steps"]) == ("saturated", 1, 0)
    for rho in 3 * path.rho[0], path.rho[3], 1.234, path.rho[-1]:
        theta = np.linalg.solve(Z.T @ Z / N + rho * np.eye(P), Z.T @ y / N)
        assert_allclose(path.at(rho).coef * X.std(axis=0), theta, atol=1e-9 * abs(theta).max())
    assert np.var(y - path.predict(X, path.rho[0])) > 0.998 * y.var()


@pytest.mark.parametrize("loss", ["gaussian", "logistic", "poisson", "cox"])
@pytest.mark.parametrize("penalty", ["ridge", sp.Power(2)], ids=str)
@pytest.mark.parametrize("plain", [True, False])
@pytest.mark.parametrize("storage", [np.asarray, np.float32, sparse.csc_array])
def test_the_same_fits_and_criteria(loss, penalty, plain, storage):
    rng, (X, y) = np.random.default_rng(1), many_effects(loss)
    options = {"loss": loss, "penalty": penalty, "rho_min": 0.5}
    if not plain:
        X = (X + 1) * rng.uniform(0.3, 3, P)
        X[:, 5] = 2
        options |= {
            "fit_intercept": loss == "poisson",
            "standardize": loss == "logistic",
            "scale": "sum",
            "sample_weight": rng.integers(0, 12, N),
            "offset": rng.normal(0, 0.2, N),
            "penalty_factor": np.r_[0, np.inf, rng.uniform(0.5, 2, P - 2)],
            "rho_min": 100,
        }
    path = valid_path(storage(X), y, limit=6, **options)
    other = directly(quiet_path, storage(X), y, **options)
    assert is_reduced(path)
    assert not is_reduced(other)
    assert path.stats.keys() == other.stats.keys()
    found, wanted = (each.at(2.5 * options["rho_min"]) for each in (path, other))
    assert_allclose(found.coef, wanted.coef, atol=1e-7)
    assert_allclose(found.intercept, wanted.intercept, atol=1e-6)
    for name in "eb", "aic":
        assert_allclose(path.criterion(name)[-1], other.criterion(name)[-1], rtol=1e-7)


def test_the_same_choice(loss):
    X, y = many_effects(loss)
    found = sp.fit_path(X, y, loss=loss, penalty="ridge").select()
    wanted = directly(sp.fit_path, X, y, loss=loss, penalty="ridge").select()
    assert found.criterion == pytest.approx(wanted.criterion, abs=0.01)
    assert_allclose(found.predict(X), wanted.predict(X), rtol=0.03, atol=0.03)


def test_cross_validation_and_one_rho(loss):
    X, y = many_effects(loss)
    options = {"loss": loss, "penalty": "ridge"}
    grid = {"rho": np.geomspace(1e6, 0.05, 12), "cv": 4}
    found, wanted = (
        sp.cross_validate(X, y, **options | grid),
        directly(sp.cross_validate, X, y, **options | grid),
    )
    assert_allclose(found.fold_errors, wanted.fold_errors, rtol=1e-6)
    for start in None, np.ones(P) / P:
        Checker(X, y, **options).check_fit(sp.fit(X, y, rho=0.3, start=start, **options))


def test_rows_that_repeat_leave_a_fit_at_zero():
    X, y = many_effects("gaussian")
    X[1] = X[0]
    path = valid_path(X, y, penalty="ridge")
    assert is_reduced(path)
    assert (path.status, path.rho[-1]) == ("complete", 0)
    assert_allclose(path.predict(X[:3], 0), [y[:2].mean(), y[:2].mean(), y[2]])


def test_scales_that_drown_the_kernel_go_to_the_solver():
    X, y = simulate(n=N, p=P)
    X[:, 0] *= 1e7
    assert not is_reduced(valid_path(X, y, limit=8, penalty="ridge", standardize=False, rho_min=1))


def test_errors_name_the_users_columns(loss):
    X, y = simulate(loss, n=N, p=P)
    X[:, 300] = X[:, 200]
    factors = np.where(np.isin(np.arange(P), [200, 300]), 0, 1)
    with pytest.raises(ValueError, match="columns 200, 300"):
        sp.fit_path(X, y, loss=loss, penalty="ridge", penalty_factor=factors)
    X[3, 77] = np.nan
    with pytest.raises(ValueError, match=r"X\[3, 77\]"):
        sp.fit_path(X, y, loss=loss, penalty="ridge")


def test_saved_and_pickled_paths_answer_alike(loss, tmp_path):
    X, y = many_effects(loss)
    path = sp.fit_path(X, y, loss=loss, penalty="ridge")
    fit, kept = path.select(), X.copy()
    path.save(tmp_path / "path.npz")
    X[:] = 0
    for other in path, sp.load(tmp_path / "path.npz"), pickle.loads(pickle.dumps(path)):
        assert_array_equal(other.rho, path.rho)
        assert_allclose(other.select().predict(kept), fit.predict(kept), rtol=1e-6)
        Checker(kept, y, loss=loss, penalty="ridge").check_fit(other.at(0.77))
