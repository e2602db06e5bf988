"""Several Gaussian responses. Their problem falls apart, so each alone is the reference."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import sparsepath as sp
from problems import core_with, levels, valid_path

SCALES = np.array([1, 30, 0.2])


def simulate(n=60, p=8, scales=1.0, seed=0):
    """Response k depends on columns k and 3."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    return X, scales * (2 * X[:, :3] - X[:, [3]] + rng.standard_normal((n, 3))) + [1e6, 0, -5]


def assert_is_each_alone(path, X, Y, **options):
    for k in range(Y.shape[1]):
        alone = sp.fit_path(X, Y[:, k], rho_min=path.rho[-1], **options)
        for rho in levels(path):
            found, wanted = path.at(rho), alone.at(rho)
            assert_allclose(found.coef[:, k], wanted.coef, atol=1e-6)
            assert_allclose(found.intercept[k], wanted.intercept, atol=1e-6)


@pytest.mark.parametrize("storage", [np.asarray, sparse.csc_array])
def test_path_is_valid_and_that_of_each_alone(penalty, storage):
    X, Y = simulate()
    X = storage(X * (np.abs(X) > 0.3))
    options = {"penalty": penalty, "sample_weight": np.arange(60) % 3, "offset": np.sin(Y[:, 1])}
    options["penalty_factor"] = [1, 1, 2, 0, 1, np.inf, 1, 1]
    assert_is_each_alone(valid_path(X, Y, limit=10, **options), X, Y, **options)


@pytest.mark.parametrize("penalty", ["lasso", sp.ElasticNet(1.5), "ridge"], ids=str)
def test_wide_path_in_blocks(penalty):
    X, Y = simulate(n=40, p=200)
    with core_with(block=8):
        path = valid_path(X, Y, penalty=penalty, rho_min=0.05, limit=6)
    assert path.stats["blocks"] > 0 or penalty == "ridge"
    assert_is_each_alone(path, X, Y, penalty=penalty)


def test_unpenalized_end_is_least_squares():
    X, Y = simulate()
    fit = sp.fit_path(X, Y).at(0)
    wanted = np.linalg.lstsq(np.c_[np.ones(60), X], Y, rcond=None)[0]
    assert_allclose(np.vstack([fit.intercept, fit.coef]), wanted, atol=1e-8)
    assert fit.predict(X).shape == (60, 3)


@pytest.mark.parametrize("penalty", ["lasso", "mcp", sp.ElasticNet(1.5), "ridge"], ids=str)
def test_each_response_is_selected_under_its_own_noise(penalty):
    X, Y = simulate(n=100, p=30, scales=SCALES)
    fit = sp.fit_path(X, Y, penalty=penalty).select()
    for k in range(3):
        alone = sp.fit_path(X, Y[:, k], penalty=penalty).select()
        assert_allclose(fit.coef[:, k], alone.coef, atol=5e-3 * SCALES[k])
        assert_allclose(fit.dispersion[k], alone.dispersion, rtol=0.01)


def test_the_estimator_stops_early_and_finds_every_response_s_columns():
    X, Y = simulate(n=300, p=1_000, scales=np.array([1, 2, 0.7]))
    frame = pd.DataFrame(Y, columns=["u", "v", "w"])
    model = sp.SparseRegressor().fit(X, frame)
    assert model.path_.status == "selected"
    assert_array_equal(model.coef_ != 0, np.eye(3, 1_000) + (np.arange(1_000) == 3))
    assert_allclose(model.predict(X), X @ model.coef_.T + model.intercept_)
    assert "x3: v" in model.path_.to_frame()


def test_responses_of_other_sizes_draw_a_warning_where_they_matter():
    X, Y = simulate(scales=SCALES)
    with pytest.warns(sp.PathWarning, match="the noise of 'y1' is well above"):
        sp.fit_path(X, Y).select("bic")
    X, Y = simulate(n=30, p=50, scales=np.array([1, 3e4, 1]))
    with pytest.warns(sp.PathWarning, match="'y0'.* put them all on one scale"):
        sp.fit_path(X, Y).select()


def test_criteria_count_every_entry_of_y():
    X, Y = simulate()
    path = sp.fit_path(X, Y)
    squares = np.square(path.predict(X) - Y[:, :, None]).sum(axis=(0, 1))
    sizes = np.count_nonzero(path.coef.toarray(), axis=1) + 4
    wanted = 180 * (1 + np.log(2 * np.pi * squares / 180)) + np.log(180) * sizes
    assert_allclose(path.criterion("bic"), wanted, rtol=1e-8)
    assert {0, 1, 2, 3} <= set(path.select("bic").active)
    alone = [sp.fit_path(X, y).criterion("loo")[-1] for y in Y.T]
    assert_allclose(path.criterion("loo")[-1], sum(alone), rtol=1e-7)


def test_cross_validation_adds_the_errors_up():
    X, Y = simulate()
    options = {"cv": np.arange(60) % 4, "rho": [0.1]}
    wanted = sum(sp.cross_validate(X, y, **options).error for y in Y.T)
    assert_allclose(sp.cross_validate(X, Y, **options).error, wanted, rtol=1e-7)
    blend = sp.cross_validate(X, Y, penalty=["lasso", "ridge"], blend=True).fit_blend
    assert_allclose(blend.coef[:3], 2 * np.eye(3), atol=0.5)


def test_a_dwarfed_response_is_named():
    X, Y = simulate()
    with pytest.warns(sp.PathWarning, match="put them all on one scale, or fit each by itself"):
        sp.fit(X, Y[:, :2] * [1e8, 1], rho=0)
