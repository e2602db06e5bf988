"""Designs that break path solvers: ties, copies, constant columns, extreme units, tiny sizes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse

import sparsepath as sp
from problems import (
    assert_same_path,
    correlated,
    is_convex,
    levels,
    parameters,
    quiet_path,
    respond,
    simulate,
    unpenalized,
    valid_path,
)

RAW = {"fit_intercept": False, "standardize": False, "scale": "sum"}
TIED = np.array([3.0, -3, 3, 1, 0])


def test_tied_columns_enter_together():
    path = valid_path(np.eye(5), TIED, **RAW)
    assert sorted(event.feature for event in path.events[:3]) == [0, 1, 2]
    assert_allclose([event.rho for event in path.events], [3, 3, 3, 1], rtol=1e-8)
    for rho in 4, 3, 2, 1, 0.5, 0:
        soft = np.sign(TIED) * np.maximum(np.abs(TIED) - rho, 0)
        assert_allclose(path.at(rho).coef, soft, atol=1e-12)


def test_ties_follow_the_thresholding_rule(penalty):
    path = valid_path(np.eye(5), TIED, penalty=penalty, **RAW)
    for rho in levels(path):
        assert_allclose(path.at(rho).coef, penalty.threshold(1, TIED, rho), atol=1e-7)


def test_ties_give_equal_coefficients(model):
    y = {"gaussian": TIED, "logistic": [0.9, 0.1, 0.9, 0.6, 0.5], "poisson": [4, 4, 4, 2, 1]}
    path = valid_path(np.eye(5), y[model["loss"]], **model, **RAW)
    for rho in levels(path):
        coef = path.at(rho).coef
        assert_allclose(np.abs(coef[:3]), coef[0], rtol=1e-6)
        assert coef[4] == 0
    assert_allclose(
        path.predict(np.eye(5))[:, -1], y[model["loss"]], atol=0.1
    )  # may end just short


@pytest.mark.parametrize("seed", range(3))
def test_every_event_doubled(model, seed):
    rng = np.random.default_rng(seed)
    A = correlated(rng, 7, 6)
    y = respond(model["loss"], A[:, 0] - 2 * A[:, 1], rng)
    path = valid_path(np.kron(np.eye(2), A), np.tile(y, 2), **model, **RAW)
    assert len(path.events) < 200
    for rho in levels(path):
        coef = path.at(rho).coef
        assert_allclose(coef[:6], coef[6:], rtol=1e-5, atol=1e-6)


def test_dependent_columns(model):
    X, y = simulate(model["loss"])
    noise = np.random.default_rng(1).standard_normal(60)
    wide = np.c_[X, X[:, 0], -X[:, 1], (X[:, 2] + X[:, 3]) / 2, X[:, 4] + 1e-10 * noise]
    path = valid_path(wide, y, **model)
    assert_array_equal(quiet_path(wide, y, **model).coef.toarray(), path.coef.toarray())
    assert path.status in ("complete", "saturated")
    assert path.rho[-1] <= 1e-4 * path.rho[0]


@pytest.mark.parametrize("penalty", [sp.Lasso(), sp.Power(0.5), sp.Log(0.5), sp.MCP()], ids=repr)
def test_first_of_two_copies_takes_the_whole_coefficient(model):
    X, y = simulate(model["loss"])
    path = valid_path(np.c_[X, X[:, 0], -X[:, 1]], y, **model)
    assert path.coef[:, 8:].nnz == 0
    assert_same_path(path, sp.fit_path(X, y, **model), columns=slice(8))


def test_copies_share_equally_under_the_elastic_net(loss):
    X, y = simulate(loss)
    path = valid_path(np.c_[X, X[:, 0], -X[:, 1]], y, loss=loss, penalty=sp.ElasticNet(1.5))
    for rho in levels(path):
        coef = path.at(rho).coef
        assert_allclose(coef[8:], [coef[0], -coef[1]], atol=1e-5)


def test_one_hot_groups_with_all_levels(model):
    rng = np.random.default_rng(0)
    X = np.hstack([np.eye(k)[rng.integers(k, size=90)] for k in (2, 3, 4)])
    y = respond(model["loss"], 2 * X[:, 0] - 2 * X[:, 3] + X[:, 6], rng)
    path = valid_path(X, y, **model)
    best = sp.fit(np.delete(X, [0, 2, 5], axis=1), y, loss=model["loss"], rho=0)
    expected = best.predict(np.delete(X, [0, 2, 5], axis=1))
    assert_allclose(path.predict(X)[:, -1], expected, atol=1e-4)


@pytest.mark.parametrize(("n", "p", "values"), [(8, 3000, 2), (25, 600, 3)])
def test_discrete_and_wide(model, n, p, values):
    rng = np.random.default_rng(0)
    X = rng.binomial(values - 1, 0.4, (n, p)).astype(float)
    y = respond(model["loss"], X[:, 0] - 2 * X[:, 1], rng)
    path = valid_path(X, y, limit=12, **model)
    assert path.status in ("complete", "saturated", "separation")


def test_leave_and_return_ends_at_least_squares(penalty):
    flips = 0
    for seed in range(25):
        rng = np.random.default_rng(seed)
        X, y = correlated(rng, 7, 6), rng.standard_normal(7)
        path = valid_path(X, y, limit=8, penalty=penalty, fit_intercept=False)
        assert_allclose(path.at(0).coef, np.linalg.lstsq(X, y, rcond=None)[0], rtol=1e-5, atol=1e-6)
        coef = path.coef.toarray()
        flips += np.any((coef.min(axis=0) < 0) & (coef.max(axis=0) > 0))
    assert flips > 0


@pytest.mark.parametrize("loss", ["logistic", "poisson"])
def test_leave_and_return_ends_at_maximum_likelihood(model):
    for seed in range(8):
        rng = np.random.default_rng(seed)
        X, y = correlated(rng, 9, 6), rng.uniform(0.2, 0.8, 9)  # no 0 or 1, so no separation
        path = valid_path(X, y, limit=8, **model)
        expected = unpenalized(model["loss"], X, y)
        assert_allclose(parameters(path.at(0)), expected, rtol=1e-5, atol=1e-6)


def test_non_negative(model):
    for seed in range(8):
        rng = np.random.default_rng(seed)
        X = correlated(rng, 40, 6, 0.6)
        y = respond(model["loss"], X @ [1, -1, 1, 0, -0.5, 0.5], rng)
        path = valid_path(X, y, limit=8, positive=True, fit_intercept=False, **model)
        assert (path.coef.data > 0).all()
        assert (path.status, path.rho[-1]) == ("complete", 0)
        if model["loss"] == "gaussian":
            assert_allclose(path.at(0).coef, optimize.nnls(X, y)[0], atol=1e-6)


def test_non_negative_by_column(model):
    X, y = simulate(model["loss"])
    path = valid_path(X, y, positive=np.arange(8) == 1, **model)
    assert_same_path(path, sp.fit_path(X, y, penalty_factor=[1, np.inf, *[1] * 6], **model))


@pytest.mark.parametrize("convert", [np.asarray, np.asfortranarray, sparse.csc_array])
def test_constant_columns_stay_zero(model, convert):
    X, y = simulate(model["loss"])
    weights = np.r_[np.zeros(5), np.linspace(0.3, 1.7, 55)]
    constants = np.c_[np.zeros(60), np.full(60, 0.1), np.where(weights > 0, 0.7, X[:, 0])]
    path = valid_path(convert(np.c_[constants, X]), y, sample_weight=weights, **model)
    assert path.coef[:, :3].nnz == 0
    assert_same_path(path, sp.fit_path(X, y, sample_weight=weights, **model), slice(3, None))


@pytest.mark.parametrize("convert", [np.asarray, np.asfortranarray, sparse.csc_array])
def test_large_mean_leaves_the_slopes(model, convert):
    X, y = simulate(model["loss"])
    shift = 1e9 * np.eye(8)[1]
    X = (X + shift) - shift  # rounded as the shifted column is
    path = valid_path(convert(X + shift), y, **model)
    assert_same_path(path, sp.fit_path(X, y, **model), intercept=False)


def test_units_of_columns_only_rescale_coefficients(model):
    X, y = simulate(model["loss"])
    units = np.array([1e90, 1e-90, 1, 1, 1e9, 1e-9, 1, 1])
    path = valid_path(X * units, y, **model)
    assert_same_path(path, sp.fit_path(X, y, **model), units=units)


@pytest.mark.parametrize("unit", [1e160, 1e-190])
@pytest.mark.parametrize("convert", [np.asarray, np.asfortranarray, sparse.csc_array])
def test_units_beyond_the_range_name_the_column(loss, convert, unit):
    X, y = simulate(loss)
    X[:, 1] *= unit
    with pytest.raises(ValueError, match="column 1 of X are too large or too small"):
        sp.fit_path(convert(X), y, loss=loss)


@pytest.mark.parametrize("unit", [1e-100, 1e100])
@pytest.mark.parametrize(
    ("penalty", "degree"),
    [("lasso", 1), ("mcp", 1), ("scad", 1), (sp.Power(0.5), 1.5), (sp.ContinuousLog(), 2)],
    ids=str,
)
def test_units_of_y_rescale_the_path(penalty, degree, unit):
    X, y = simulate()
    path, plain = valid_path(X, y * unit, penalty=penalty), sp.fit_path(X, y, penalty=penalty)
    for rho in *levels(plain), 0:
        found = parameters(path.at(rho * unit**degree)) / unit
        assert_allclose(found, parameters(plain.at(rho)), atol=1e-6)


@pytest.mark.parametrize(("n", "p"), [(60, 1), (2, 1), (2, 8), (3, 2)])
def test_smallest_sizes(model, n, p):
    X, y = simulate(model["loss"], n=n, p=p)
    path = valid_path(X, y, **model)
    assert path.coef.nnz > 0 or path.status == "separation"  # the first jump may be unbounded


def test_one_row(penalty):
    path = valid_path([[1.0, 2.0]], [3.0], penalty=penalty)
    assert_allclose(parameters(path.at(0)), [3, 0, 0])


def test_penalty_factors(model):
    X, y = simulate(model["loss"])
    factors = np.array([0, 0, 1, 1, 5, 0.01, np.inf, np.inf])
    path = valid_path(X, y, penalty_factor=factors, **model)
    top = path.at(2 * path.rho[0])
    assert top.active.size == 0
    assert_allclose(parameters(top)[:3], unpenalized(model["loss"], X[:, :2], y), atol=1e-6)
    assert path.at(0).active.tolist() == [2, 3, 4, 5]
    assert path.coef[:, 6:].nnz == 0
    assert_same_path(path, sp.fit_path(X[:, :6], y, penalty_factor=factors[:6], **model), slice(6))


@pytest.mark.parametrize("unit", [1e-12, 1e-6, 1e6, 1e12])
def test_unstandardized_columns_in_extreme_units(model, unit):
    """A penalty's own curvature may then dwarf the loss's."""
    X, y = simulate(model["loss"])
    path = valid_path(unit * X, y, standardize=False, max_active=5, **model)
    assert path.coef[[-1]].nnz >= 2


@pytest.mark.parametrize("loss", ["gaussian", "logistic", "poisson"])
def test_ridge_on_columns_in_very_unlike_units(loss):
    X, y = simulate(loss)
    path = valid_path(
        X * np.geomspace(1e-9, 1e9, 8), y, loss=loss, penalty="ridge", standardize=False
    )
    assert path.status == "complete"


@pytest.mark.parametrize("penalty", ["ridge", sp.Power(1.5), "lasso"], ids=str)
@pytest.mark.parametrize("signal", [1e-4, 1e-6])
def test_columns_that_explain_next_to_nothing_are_still_fitted(penalty, signal):
    X, y = simulate()
    with_ones = np.c_[np.ones(len(y)), X]
    coef = np.linalg.lstsq(with_ones, y, rcond=None)[0]
    path = valid_path(X, y - (1 - signal) * with_ones @ coef, penalty=penalty)
    assert path.rho[0] > 0
    assert_allclose(path.at(0).coef, signal * coef[1:], atol=1e-4 * signal)


def test_nothing_penalized(model):
    X, y = simulate(model["loss"])
    path = valid_path(X, y, penalty_factor=np.zeros(8), **model)
    assert (path.status, path.events) == ("complete", ())
    for rho in 0, 5:
        assert_allclose(parameters(path.at(rho)), unpenalized(model["loss"], X, y), atol=1e-6)


def test_everything_excluded(model):
    X, y = simulate(model["loss"])
    path = valid_path(X, y, penalty_factor=np.full(8, np.inf), **model)
    assert_allclose(path.predict(X, [1, 0]), y.mean(), rtol=1e-7)


def test_collinear_unpenalized_columns_are_named(model):
    X, y = simulate(model["loss"])
    X[:, 3] = X[:, 0] - X[:, 2]
    with pytest.raises(ValueError, match=r"columns 0, 2, 3 .*linearly dependent"):
        sp.fit_path(X, y, penalty_factor=[0, 0, 0, 0, 1, 1, 1, 1], **model)


def test_exact_fit(penalty):
    X, _ = simulate()
    path = valid_path(X, 2 * X[:, 3], penalty=penalty)
    assert_allclose(path.at(path.rho[-1]).coef, 2 * np.eye(8)[3], atol=1e-6)
    if isinstance(penalty, sp.Lasso) or not is_convex(penalty):
        assert set(path.coef.indices) == {3}


def test_pure_noise(model):
    X, _ = simulate(n=15, p=80)
    y = respond(model["loss"], np.zeros(15), np.random.default_rng(1))
    assert valid_path(X, y, limit=20, **model).status in ("complete", "saturated", "separation")
