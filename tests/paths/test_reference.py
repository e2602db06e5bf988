"""Agreement with values from other solvers: a NumPy prototype, glmnet, ncvreg and scikit-learn."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import ElasticNet, lars_path

import sparsepath as sp
from problems import levels, parameters, simulate, split, unpenalized, valid_path

RAW = {"standardize": False, "scale": "sum"}
PROSTATE = ["lcavol", "lweight", "age", "lbph", "svi", "lcp", "gleason", "pgg45"]
LASSO_ENTRIES = [("lcavol", 58.443895), ("lweight", 30.1993), ("svi", 23.8878), ("lbph", 14.0587)]


@pytest.fixture
def prostate(read_data):
    return split(read_data("prostate.csv"), "lpsa", "train")


@pytest.fixture
def prostate_halves(read_data, prostate):
    """Training and test rows, scaled by the training rows with divisor n - 1."""
    X, y = prostate
    train = read_data("prostate.csv")["train"] == 1
    X = (X - X[train].mean(axis=0)) / X[train].std(axis=0, ddof=1)
    return (X[train], y[train]), (X[~train], y[~train])


@pytest.fixture
def insurance(read_data):
    table = read_data("insurance.csv")
    return *split(table, "Claims", "Holders"), np.log(table["Holders"])


def first_entries(path):
    """The rho at which each column of the prostate data is first nonzero, in that order."""
    entries = {}
    for event in path.events:
        entries.setdefault(PROSTATE[event.feature], event.rho)
    return entries


def test_jump_of_the_log_penalty():
    path = sp.fit_path([[1.0]], [1.0], penalty=sp.Log(0.1), fit_intercept=False, **RAW)
    assert_allclose(path.rho[:2], 0.2190553, atol=5e-8)
    before, after = sp.Log(0.1).threshold(1, 1, [0.2190554, 0.2190552])
    assert before == 0
    assert_allclose(path.coef[:2].toarray().ravel(), [0, after], rtol=1e-5)


@pytest.mark.parametrize(
    ("penalty", "entries"),
    [
        (sp.Lasso(), LASSO_ENTRIES),
        (sp.SCAD(3.7), LASSO_ENTRIES),
        (sp.ElasticNet(1.5), [("lcavol", 116.887791), ("svi", 71.1752)]),
        (sp.Power(0.5), [("lcavol", 29.936421), ("lweight", 7.0545)]),
        (sp.Log(0.1), [("lcavol", 11.934847), ("lweight", 2.8132)]),
        (sp.ContinuousLog(), [("lcavol", 3415.688916), ("lweight", 900.862)]),
        (sp.MCP(0.1), [("lcavol", 58.443895), ("lweight", 27.8558)]),
    ],
    ids=lambda value: repr(value) if isinstance(value, sp.Penalty) else "",
)
def test_first_entries_on_prostate(prostate_halves, penalty, entries):
    found = first_entries(valid_path(*prostate_halves[0], penalty=penalty, **RAW))
    names, rho = zip(*entries, strict=True)
    assert tuple(found)[: len(names)] == names
    assert_allclose(found["lcavol"], rho[0], rtol=5e-8)
    assert_allclose([found[name] for name in names], rho, rtol=2e-5)


@pytest.mark.parametrize(
    ("penalty", "name", "size"),
    [
        (sp.Power(0.5), "lcavol", 0.5903),
        (sp.Power(0.5), "lweight", 0.2563),
        (sp.Log(0.1), "lcavol", 0.6417),
    ],
)
def test_sizes_of_jumps_on_prostate(prostate_halves, penalty, name, size):
    path = sp.fit_path(*prostate_halves[0], penalty=penalty, **RAW)
    column = path.coef.toarray()[:, PROSTATE.index(name)]
    assert_allclose(column[column != 0][0], size, atol=5e-5)


def test_one_jump_brings_in_two_columns_on_prostate(prostate_halves):
    found = first_entries(sp.fit_path(*prostate_halves[0], penalty=sp.Power(0.5), **RAW))
    assert_allclose([found["lbph"], found["svi"]], 2.25931, atol=1e-5)


def test_prediction_error_on_prostate(prostate_halves):
    train, (X, y) = prostate_halves
    path = sp.fit_path(*train, **RAW)
    grid = np.linspace(path.rho[0], 0, 500)
    error = np.mean((path.predict(X, grid) - y[:, None]) ** 2, axis=0)
    assert_allclose(error.min(), 0.452, atol=5e-4)
    assert len(path.at(grid[error.argmin()]).active) == 5
    assert_allclose(error[-1], 0.521274, atol=5e-7)


def assert_both_routes_give(expected, X, y, rho, **options):
    for fit in sp.fit_path(X, y, **options).at(rho), sp.fit(X, y, rho=rho, **options):
        assert_allclose(parameters(fit), expected, atol=2e-7)
        assert fit.active.tolist() == np.flatnonzero(expected[1:]).tolist()


def test_mcp_agrees_with_ncvreg(prostate):
    expected = [-0.6972703, 0.5387157, 0.6382701, 0, 0, 0.6103614, 0, 0, 0]
    assert_both_routes_give(expected, *prostate, 0.1, penalty=sp.MCP(3))


def test_scad_agrees_with_ncvreg(prostate):
    expected = [-0.2747672, 0.5876885, 0.5150385, 0, 0.0036826, 0.4173496, 0, 0, 0]
    assert_both_routes_give(expected, *prostate, 0.1, penalty=sp.SCAD(3.7))


def test_logistic_lasso_agrees_with_glmnet(read_data):
    X, y = split(read_data("saheart.csv"), "chd", "adiposity", "typea")
    expected = [-3.7186218, 0.0016477, 0.0633484, 0.1268627, 0.7300569, 0, 0, 0.0367807]
    assert_both_routes_give(expected, X, y, 0.02, loss="logistic")


def test_poisson_lasso_agrees_with_glmnet(insurance):
    X, y, offset = insurance
    expected = [-1.8788389, 0, 0, 0.1176678, 0, 0.2152384, 0.3175407, 0, -0.0521322, -0.2957776]
    assert_both_routes_give(expected, X, y, 1.0, loss="poisson", offset=offset)


def test_unpenalized_poisson_deviance_agrees_with_r(insurance):
    X, y, offset = insurance
    mean = sp.fit_path(X, y, loss="poisson", offset=offset).predict(X, 0, offset=offset)
    deviance = 2 * np.sum(y * np.log(np.where(y > 0, y / mean, 1)) - y + mean)
    assert_allclose(deviance, 51.42003, atol=5e-6)


def test_unpenalized_r_squared_agrees_with_r(read_data):
    X, y = split(read_data("diabetes.csv"), "y")
    residual = y - sp.fit_path(X, y).predict(X, 0)
    assert_allclose(1 - residual.var() / y.var(), 0.5177494, atol=5e-8)


@pytest.mark.parametrize(("n", "p"), [(60, 8), (40, 35), (30, 100)])
@pytest.mark.parametrize("seed", range(3))
def test_lasso_has_the_knots_of_lars(n, p, seed):
    X, y = simulate(seed=seed, n=n, p=p)
    knots, _, coef = lars_path(X, y, method="lasso")
    path = sp.fit_path(X, y, fit_intercept=False, standardize=False)
    floor = 1e-2 * knots[0] if p > n else -1  # the two stop by different rules near interpolation
    assert_allclose(path.rho[path.rho > floor], knots[knots > floor], rtol=1e-8, atol=1e-12)
    assert_allclose(path.coef.toarray()[path.rho > floor], coef.T[knots > floor], atol=1e-8)


def test_elastic_net_agrees_with_scikit_learn():
    X, y = simulate()
    path = sp.fit_path(X, y, penalty=sp.ElasticNet.from_l1_ratio(0.3), standardize=False)
    for rho in levels(path):
        peer = ElasticNet(alpha=rho, l1_ratio=0.3, tol=1e-13).fit(X, y)
        assert_allclose(parameters(path.at(rho)), np.r_[peer.intercept_, peer.coef_], atol=1e-7)


@pytest.mark.parametrize(("n", "p"), [(60, 8), (20, 50)])
@pytest.mark.parametrize(("penalty", "factor"), [("ridge", 1), (sp.Power(2), 2)])
def test_ridge_has_its_closed_form(n, p, penalty, factor):
    X, y = simulate(n=n, p=p)
    path = sp.fit_path(X, y, penalty=penalty, fit_intercept=False, **RAW)
    for rho in 10 * path.rho[0], 300.0, 7.0, 0.5:
        expected = np.linalg.solve(X.T @ X + factor * rho * np.eye(p), X.T @ y)
        assert_allclose(path.at(rho).coef, expected, atol=1e-6 * np.abs(expected).max())


@pytest.mark.parametrize(
    "penalty",
    [
        *("lasso", "ridge", "scad", "mcp"),
        *(sp.ElasticNet(1.5), sp.Power(0.5), sp.Power(1.5), sp.Log(0.1), sp.ContinuousLog()),
    ],
    ids=str,
)
def test_path_ends_at_the_unpenalized_fit(loss, penalty):
    X, y = simulate(loss)
    path = valid_path(X, y, loss=loss, penalty=penalty)
    assert (path.status, path.rho[-1]) == ("complete", 0)
    assert_allclose(parameters(path.at(0)), unpenalized(loss, X, y), atol=1e-6)
