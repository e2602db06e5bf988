"""Responses and requests that break path solvers: constants, huge counts, offsets, weights."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sparsepath as sp
from problems import (
    assert_same_path,
    levels,
    paper_design,
    parameters,
    quiet_path,
    simulate,
    unpenalized,
    valid_path,
)

counts_and_classes = pytest.mark.parametrize("loss", ["logistic", "poisson"])


@pytest.mark.parametrize(
    ("loss", "value"),
    [("gaussian", 0), ("gaussian", 0.1), ("gaussian", -7e9), ("logistic", 0.3), ("poisson", 3)],
)
def test_constant_response_gives_the_intercept_only(model, value):
    X, _ = simulate()
    path = valid_path(X, np.full(60, value), **model)
    assert (path.status, path.coef.nnz, path.events) == ("complete", 0, ())
    assert_allclose(path.predict(X, [1, 0]), value, rtol=1e-12)


@pytest.mark.parametrize(
    ("loss", "value", "cause"),
    [
        ("logistic", 0, "only one class, 0"),
        ("logistic", 1, "only one class, 1"),
        ("logistic", "yes", "only one class, 'yes'"),
        ("poisson", 0, "all counts in y are 0"),
    ],
)
def test_nothing_to_fit(loss, value, cause):
    X, _ = simulate()
    with pytest.raises(ValueError, match=cause):
        sp.fit_path(X, [value] * 60, loss=loss)


@counts_and_classes
def test_nothing_to_fit_where_the_weights_are(loss):
    X, y = simulate(loss)
    with pytest.raises(ValueError, match=r"nothing to fit.*positive weight"):
        sp.fit_path(X, y, loss=loss, sample_weight=y == 0)


@pytest.mark.parametrize("standardize", [True, False])
def test_huge_counts(penalty, standardize):
    X, _ = simulate()
    y = np.random.default_rng(1).poisson(np.exp(6 + 5 * X[:, 0]))
    X[:, 2] = 3000 + 1000 * X[:, 2]
    path = valid_path(X, y, loss="poisson", penalty=penalty, standardize=standardize)
    assert path.status == "complete"
    assert_allclose(parameters(path.at(0)), unpenalized("poisson", X, y), atol=1e-5)


@pytest.mark.parametrize("penalty", [sp.ElasticNet(1.5), sp.MCP()], ids=repr)
def test_huge_counts_with_many_columns(penalty):
    X, y = paper_design("poisson")
    assert y.max() > 1e9
    path = valid_path(X, y, limit=4, loss="poisson", penalty=penalty, max_active=100)
    assert path.status in ("max_active", "saturated")


def test_counts_far_from_the_null_model_without_an_intercept(penalty):
    """The quadratic model overshoots, so the objective refuses its jumps at every rho."""
    X, y = simulate("poisson", n=200, p=2)
    path = valid_path(X, y, loss="poisson", penalty=penalty, fit_intercept=False, standardize=False)
    assert (path.status, path.at(0).active.tolist()) == ("complete", [0, 1])


@pytest.mark.parametrize("shift", [3, -40, 800])
def test_constant_added_to_the_offset_moves_only_the_intercept(model, shift):
    X, y = simulate(model["loss"])
    offset = np.log(np.random.default_rng(1).uniform(0.5, 2, 60))
    path = valid_path(X, y, offset=offset, **model)
    moved = valid_path(X, y, offset=offset + shift, **model)
    assert_same_path(moved, path, intercept=False)
    for rho in levels(path, 3):
        assert_allclose(moved.at(rho).intercept + shift, path.at(rho).intercept, atol=1e-6)


def test_predict_asks_for_the_offset():
    X, y = simulate("poisson")
    exposure = np.linspace(0.5, 2, 60)
    path = sp.fit_path(X, y, loss="poisson", offset=np.log(exposure))
    fit = path.at(0.1)
    for result in path, fit:
        with pytest.raises(ValueError, match="fitted with an offset"):
            result.predict(X)
    assert_allclose(fit.predict(X, offset=np.log(exposure)), exposure * fit.predict(X, offset=0))
    assert_allclose(path.predict(X, offset=np.log(exposure)).sum(axis=0), y.sum(), rtol=1e-7)


@pytest.mark.parametrize("scale", ["mean", "sum"])
def test_integer_weights_repeat_rows(model, scale):
    X, y = simulate(model["loss"])
    weights = np.random.default_rng(1).integers(4, size=60)
    repeated = quiet_path(X.repeat(weights, axis=0), y.repeat(weights), scale=scale, **model)
    assert_same_path(valid_path(X, y, sample_weight=weights, scale=scale, **model), repeated)


def test_wild_rows_without_weight_change_nothing(model):
    X, y = simulate(model["loss"])
    X[:2] *= 1e6
    path = valid_path(X, y, sample_weight=np.arange(60) >= 2, **model)
    assert_same_path(path, quiet_path(X[2:], y[2:], **model))


def test_rho_requests_are_answered_in_the_order_asked(model):
    X, y = simulate(model["loss"])
    path = sp.fit_path(X, y, rho_min=0.01, **model)
    asked = [0.02, 100.0, 0.05, 0.02, 0.01]
    assert [path.at(rho).rho for rho in asked] == asked
    expected = np.column_stack([path.at(rho).predict(X) for rho in asked])
    assert_allclose(path.predict(X, asked), expected, rtol=1e-12, atol=1e-12)
    assert_array_equal(path.at(100).coef, 0)


@pytest.mark.parametrize(
    ("rho", "message"), [(0.009, "below the end"), (-1, "negative"), (np.nan, "finite")]
)
def test_rho_requests_are_never_clamped(rho, message):
    X, y = simulate()
    path = sp.fit_path(X, y, rho_min=0.01)
    with pytest.raises(ValueError, match=message):
        path.at(rho)
    with pytest.raises(ValueError, match=message):
        path.predict(X, [0.1, rho])
