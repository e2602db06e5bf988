"""The Gaussian graphical model."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.covariance import graphical_lasso

import sparsepath as sp
from checker import penalty_slope, penalty_value, threshold
from problems import is_convex, levels


def chain(d=8, n=200, seed=0):
    """Centred draws from a graph that links each variable to the next, and their covariance."""
    precision = np.eye(d) - 0.45 * (np.eye(d, k=1) + np.eye(d, k=-1))
    draws = np.random.default_rng(seed).standard_normal((n, d))
    data = draws @ np.linalg.inv(np.linalg.cholesky(precision)) * np.linspace(0.7, 1.5, d)
    data -= data.mean(axis=0)
    return data, data.T @ data / n


def hessian(precision, rows, columns):
    """Of half the objective's loss, in some entries of the lower triangle."""
    inverse, units = np.linalg.inv(precision), np.zeros((len(rows), *precision.shape))
    units[range(len(rows)), rows, columns] = units[range(len(rows)), columns, rows] = 1
    return np.einsum("aij,bji->ab", inverse @ units, inverse @ units) / 2


def assert_valid(fit, S, penalty, factor=1.0):
    """Stationary, a local minimum on its support, and with no entry that wants to jump."""
    name, eta, precision = type(penalty).__name__, penalty.eta, fit.precision
    assert_array_equal(precision, precision.T)
    assert np.linalg.eigvalsh(precision)[0] > 0
    inverse, level = np.linalg.inv(precision), fit.rho * factor * (1 - np.eye(len(S)))
    gradient, slope = S - inverse, penalty_slope(name, precision, level, eta)
    with np.errstate(invalid="ignore"):
        signed = np.abs(gradient + np.sign(precision) * slope)
    residual = np.where(precision != 0, signed, np.abs(gradient) - slope)
    unit = np.sqrt(np.outer(S.diagonal(), S.diagonal()))
    assert (residual / unit).max() <= 1e-8 * (np.linalg.norm(gradient / unit) + 1e-5 * len(S))
    if is_convex(penalty):
        return

    i, j = np.nonzero(np.tril(precision))
    bend = np.where(i > j, penalty.second_derivative(precision[i, j], level[i, j]), 0)
    assert np.linalg.eigvalsh(hessian(precision, i, j) + np.diag(bend))[0] > -1e-10
    i, j = np.tril_indices(len(S), -1)
    t, g, rho = precision[i, j], gradient[i, j], level[i, j]
    product = inverse[i, i] * inverse[j, j]
    a = product + inverse[i, j] ** 2
    move = threshold(name, a, t - g / a, rho, eta) - t
    before, after = penalty_value(name, t, rho, eta), penalty_value(name, t + move, rho, eta)
    ratio = np.maximum((1 + move * inverse[i, j]) ** 2 - move**2 * product, 1e-300)
    rise = np.maximum(g * move + a * move**2 / 2, S[i, j] * move - np.log(ratio) / 2)
    assert (before - after - rise <= 1e-6 * (before + after) + 1e-14).all()


def assert_valid_path(path, S, penalty, factor=1.0):
    for rho in [*path.rho[:: len(path.rho) // 12 + 1], path.rho[-1], *levels(path, 4)]:
        assert_valid(path.at(rho), S, penalty, factor)


@pytest.mark.parametrize("n", [200, 7], ids=["definite", "singular"])
def test_lasso_is_that_of_scikit_learn(n):
    _, S = chain(d=10, n=n)
    path = sp.fit_graphical_path(S, n_samples=n)
    assert_allclose(path.rho[0], np.abs(np.tril(S, -1)).max())
    for alpha in path.rho[0] * np.array([0.8, 0.3, 0.1]):
        _, expected = graphical_lasso(S, alpha, tol=1e-11, enet_tol=1e-13, max_iter=1000)
        assert_valid(path.at(alpha), S, sp.Lasso())
        # Whatever its tol, scikit-learn stops with a stationarity residual of up to 6e-6 here.
        assert_allclose(path.at(alpha).precision, expected, atol=1e-5)
        assert_array_equal(path.at(alpha).precision != 0, expected != 0)


def test_path_is_valid_and_ends_at_the_inverse(penalty):
    _, S = chain()
    path = sp.fit_graphical_path(S, n_samples=200, penalty=penalty)
    assert path.status == "complete"
    assert_allclose(path.at(0).precision, np.linalg.inv(S), atol=1e-9)
    assert_valid_path(path, S, penalty)


def test_screened_path_is_valid(penalty):
    _, S = chain(d=30, n=60)
    path = sp.fit_graphical_path(S, n_samples=60, penalty=penalty, max_active=40)
    assert path.status == "max_active"
    assert len(path.at(path.rho[-1]).edges) <= 40
    assert_valid_path(path, S, penalty)


@pytest.mark.parametrize("penalty", [sp.Lasso(), sp.ElasticNet(2)], ids=repr)
def test_singular_covariance_saturates(penalty):
    _, S = chain(d=10, n=6)
    path = sp.fit_graphical_path(S, n_samples=6, penalty=penalty)
    assert path.status == "saturated"
    assert_valid_path(path, S, penalty)


@pytest.mark.parametrize("penalty", [sp.MCP(), sp.SCAD()], ids=repr)
def test_singular_covariance_has_no_minimum_under_a_bounded_penalty(penalty):
    _, S = chain(d=10, n=6)
    with pytest.warns(sp.PathWarning, match="may be no minimum"):
        path = sp.fit_graphical_path(S, n_samples=6, penalty=penalty)
    assert path.status == "separation"
    assert_valid_path(path, S, penalty)


@pytest.mark.parametrize("unit", [1e-20, 1e20])
def test_units(unit):
    _, S = chain()
    path, expected = (sp.fit_graphical_path(S * u, n_samples=200) for u in (unit, 1))
    assert_allclose([e.rho / unit for e in path.events], [e.rho for e in expected.events])


def test_edges_can_be_free_or_forbidden():
    _, S = chain()
    factor = np.ones((8, 8))
    factor[0, 1] = factor[1, 0] = np.inf
    factor[2, 6] = factor[6, 2] = 0
    path = sp.fit_graphical_path(S, n_samples=200, penalty_factor=factor, rho_min=0.01)
    assert path.at(100).precision[2, 6] != 0
    assert path.at(0.01).precision[0, 1] == 0
    assert_valid_path(path, S, sp.Lasso(), np.minimum(factor, 1e9))


def test_independent_variables():
    path = sp.fit_graphical_path(np.diag([1.0, 2, 4]), n_samples=10)
    assert_allclose(path.select().precision, np.diag([1, 0.5, 0.25]))


def test_criteria_have_the_normal_likelihood():
    data, S = chain()
    path = sp.fit_graphical_path(S, n_samples=200)
    precision, level = path.at(path.rho[5]).precision, 200 * path.rho[5]
    likelihood = stats.multivariate_normal(cov=np.linalg.inv(precision)).logpdf(data).sum()
    i, j = np.nonzero(np.tril(precision))
    assert_allclose(path.criterion("bic")[5], len(i) * np.log(200) - 2 * likelihood)
    prior = level * np.abs(np.tril(precision, -1)).sum() + (len(i) - 8) * np.log(2 / level)
    volume = np.linalg.slogdet(200 * hessian(precision, i, j) / (2 * np.pi))[1] / 2
    assert_allclose(path.criterion("eb", model_prior="uniform")[5], prior + volume - likelihood)


@pytest.mark.parametrize("penalty", ["lasso", "mcp", sp.Power(0.5)], ids=str)
def test_selection_finds_the_graph(penalty):
    data, _ = chain(d=12, n=3000)
    S = pd.DataFrame(data, columns=list("abcdefghijkl")).cov(ddof=0)
    path = sp.fit_graphical_path(S, n_samples=3000, penalty=penalty, max_active=30)
    fit = pickle.loads(pickle.dumps(path)).select()
    assert fit.edges.tolist() == [[i + 1, i] for i in range(11)]
    assert "k - l" in fit.summary()
    i, j = path.pairs[path.events[-1].feature]
    assert path.events[-1].name == f"{S.columns[j]} - {S.columns[i]}"


def test_selection_with_fewer_samples_than_variables():
    _, S = chain(d=30, n=25)
    fit = sp.fit_graphical_path(S, n_samples=25, max_active=60).select()
    assert np.linalg.eigvalsh(fit.precision)[0] > 0
    assert len(fit.edges) > 0
    assert np.mean(np.diff(fit.edges) == -1) > 0.8


@pytest.mark.parametrize(
    ("S", "options", "message"),
    [
        (np.ones((3, 2)), {}, "covariance matrix of at least 2 variables"),
        ([[1, 0.5], [0.4, 1]], {}, "symmetric"),
        ([[1, 0], [0, 0]], {}, r"positive variances.*S\[1, 1\] is 0"),
        ([[1, 2], [2, 1]], {}, "positive semidefinite"),
        ([[1, np.nan], [np.nan, 1]], {}, "finite"),
        (np.eye(2), {"penalty_factor": [1, 1]}, "shape of S"),
        (np.eye(2), {"penalty_factor": [[1, 2], [3, 1]]}, "symmetric"),
    ],
)
def test_bad_arguments(S, options, message):
    with pytest.raises(ValueError, match=message):
        sp.fit_graphical_path(S, n_samples=10, **options)


def test_the_repr_counts_edges_and_variables():
    path = sp.fit_graphical_path(np.eye(3) + 0.1, n_samples=50)
    assert repr(path).startswith("<GraphicalPath, Lasso()")
    assert "ends with 3 edges among 3 variables" in repr(path)


def test_a_covariance_and_its_correlations_are_not_compared():
    S = np.eye(3) + 0.5
    paths = [sp.fit_graphical_path(unit * S, n_samples=50) for unit in (1, 1, 4)]
    assert sp.select(paths[:2]).criterion == paths[0].select().criterion
    with pytest.raises(ValueError, match=r"paths\[2\] has another scaling of S"):
        sp.select(paths)
