"""Additive models of binned columns."""

import numpy as np
import pytest
from scipy import linalg, sparse

import sparsepath as sp
from trends import respond, solve_convex


def simulate(loss, n=300):
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (n, 3))
    return X, respond(rng, loss, np.sin(3 * X[:, 0]) + X[:, 1] ** 2)


def test_agrees_with_a_convex_solver(loss):
    X, y = simulate(loss)
    fit = sp.additive_trend_filter(X, y, loss=loss, scale="sum").at(0.8)
    deciles = X.argsort(axis=0).argsort(axis=0) // 30
    coding = np.vstack([-np.ones(9), np.eye(9)])
    design = np.column_stack([coding[deciles].reshape(300, 27), np.ones(300)])
    V = sp.difference_matrix(10, 4, natural=True) @ coding
    V = np.pad(linalg.block_diag(V, V, V), ((0, 0), (0, 1)))
    expected = solve_convex(design, y, V, None, 0.8, loss=loss)
    np.testing.assert_allclose(fit.effects, expected[:27].reshape(3, 9) @ coding.T, atol=2e-5)
    np.testing.assert_allclose(fit.predict(X, kind="link"), design @ expected, atol=5e-5)
    assert fit.active.tolist() == np.flatnonzero(np.abs(V @ expected) > 1e-5).tolist()


def test_the_path_runs_from_straight_lines_to_free_effects(model):
    X, y = simulate(model["loss"])
    path = sp.additive_trend_filter(X, y, **model)
    assert path.status == "complete"
    np.testing.assert_allclose(np.diff(path.at(2 * path.rho[0]).effects, 2), 0, atol=1e-12)
    residuals = path.predict(X, 0) - y
    for column in X.T:
        np.testing.assert_allclose(residuals[column.argsort()].reshape(10, 30).sum(1), 0, atol=1e-5)


def test_ties_leave_fewer_bins_and_new_values_fall_into_the_end_bins():
    X, y = simulate("gaussian")
    rare = np.arange(300) < 5
    X = np.column_stack([np.maximum(X[:, 0], 0), np.minimum(X[:, 1], -0.9), rare, np.ones(300)])
    fit = sp.additive_trend_filter(sparse.csr_array(X), y, bins=4, degree=0).at(0)
    assert [len(effects) for effects in fit.effects][1:] == [2, 2, 1]
    assert len(fit.effects[0]) in (3, 4)
    np.testing.assert_allclose([effects.sum() for effects in fit.effects], 0, atol=1e-12)
    ends = [fit.intercept + sum(effects[i] for effects in fit.effects) for i in (0, -1)]
    np.testing.assert_allclose(fit.predict([[-9] * 4, [9] * 4]), ends)
    assert "up to" in fit.summary()


def test_an_integer_weight_repeats_its_row():
    X, y = simulate("poisson", n=100)
    counts = np.random.default_rng(1).integers(0, 4, 100)
    weighted = sp.additive_trend_filter(X, y, loss="poisson", sample_weight=counts)
    repeated = sp.additive_trend_filter(X.repeat(counts, 0), y.repeat(counts), loss="poisson")
    np.testing.assert_allclose(weighted.predict(X, 0.01), repeated.predict(X, 0.01), rtol=1e-6)


def test_bad_arguments_are_named():
    X, y = simulate("gaussian")
    with pytest.raises(ValueError, match="bins must be at least 2"):
        sp.additive_trend_filter(X, y, bins=1)
    with pytest.raises(ValueError, match="columns 1, 3 of X are linearly dependent"):
        sp.additive_trend_filter(np.column_stack([X, np.exp(X[:, 1])]), y)
    with pytest.raises(ValueError, match="every column of X is constant"):
        sp.additive_trend_filter(0 * X, y)
    fit = sp.additive_trend_filter(X, y).at(1)
    with pytest.raises(ValueError, match="X has 2 columns"):
        fit.predict(X[:, :2])
    with pytest.raises(ValueError, match=r"X\[0, 1\] is missing"):
        fit.predict([[0, np.nan, 0]])


def test_the_mergers_analysis_on_simulated_data():
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (1371, 7))
    curves = np.zeros((1371, 7))
    curves[:, 0], curves[:, 1], curves[:, 2] = -X[:, 0], -2.5 * X[:, 1] ** 2, np.sin(4 * X[:, 2])
    y = respond(rng, "logistic", curves.sum(axis=1))
    fit = sp.additive_trend_filter(X, y, loss="logistic", penalty=sp.Power(0.5)).select()
    assert set(fit.active // 8) == {1, 2}  # each column has 8 rows
    for column, curve, effects, edges in zip(X.T, curves.T, fit.effects, fit.edges, strict=True):
        bins = np.searchsorted(edges, column)
        means = np.bincount(bins, curve) / np.bincount(bins)
        assert np.std(effects - means) < 0.25  # free effects have a standard error of 0.2 each


def test_the_heart_data_need_no_bends(read_data):
    heart = read_data("saheart.csv")
    names = ["sbp", "tobacco", "ldl", "famhist", "obesity", "alcohol", "age"]
    X = np.column_stack([heart[name] for name in names])
    path = sp.additive_trend_filter(X, heart["chd"], loss="logistic", penalty=sp.Power(0.5))
    fit = path.select()
    assert (path.status, fit.active.size) == ("complete", 0)
    # So the fit is the logistic regression on the bins' numbers, whose score is 0.
    bins = [np.searchsorted(edges, column) for edges, column in zip(fit.edges, X.T, strict=True)]
    np.testing.assert_allclose(bins @ (fit.predict(X) - heart["chd"]), 0, atol=1e-5)
