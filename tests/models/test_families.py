"""The gamma, probit and negative binomial losses."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import sparse, special, stats

import sparsepath as sp
from problems import assert_same_path, parameters, quiet_path, split, valid_path

COUNTS = sp.NegativeBinomial(0.4)
FAMILIES = {
    "gamma": sm.families.Gamma(sm.families.links.Log()),
    "probit": sm.families.Binomial(sm.families.links.Probit()),
    COUNTS: sm.families.NegativeBinomial(alpha=COUNTS.dispersion),
}
DENSITIES = {
    "probit": stats.bernoulli.logpmf,
    COUNTS: lambda y, mean: stats.nbinom.logpmf(y, 2.5, 2.5 / (2.5 + mean)),
}


@pytest.fixture(params=FAMILIES, ids=str)
def family(request):
    return request.param


def simulate(loss, n=80, p=8, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    link = 0.5 + 0.7 * X[:, 0] - X[:, 1]
    if loss == "probit":
        return X, rng.binomial(1, special.ndtr(link)).astype(float)
    mean = rng.gamma(2.5, np.exp(link) / 2.5)
    return X, mean if loss == "gamma" else rng.poisson(3 * mean).astype(float)


def test_unpenalized_fit_is_that_of_statsmodels(family):
    X, y = simulate(family)
    weights, offset = np.arange(len(y)) % 3 + 1, np.cos(np.arange(len(y))) / 3
    fit = sp.fit(X, y, rho=0, loss=family, sample_weight=weights, offset=offset)
    model = sm.GLM(y, sm.add_constant(X), FAMILIES[family], offset=offset, freq_weights=weights)
    expected = model.fit(tol=1e-13, tol_criterion="params")
    assert_allclose(parameters(fit), expected.params, atol=1e-7)
    assert_allclose(fit.predict(X, offset=offset), expected.fittedvalues, rtol=1e-6)


def test_path_is_valid(family, penalty):
    path = valid_path(*simulate(family), loss=family, penalty=penalty, limit=15)
    assert path.status == "complete"


def test_wide_path_is_valid(family, penalty):
    X, y = simulate(family, n=50, p=120)
    weights = np.arange(50) % 4
    valid_path(X, y, loss=family, penalty=penalty, sample_weight=weights, max_active=12, limit=8)


def test_sparse_design_and_pickling_change_nothing(family):
    X, y = simulate(family)
    path = pickle.loads(pickle.dumps(sp.fit_path(sparse.csc_array(X), y, loss=family)))
    assert_same_path(path, sp.fit_path(X, y, loss=family))


def test_cross_validation_measures_the_deviance(family):
    X, y = simulate(family)
    train, test = np.arange(50), np.arange(50, 80)
    result = sp.cross_validate(X, y, loss=family, cv=[(train, test)] * 2, rho=[0.05])
    mean = sp.fit(X[train], y[train], loss=family, rho=0.05).predict(X[test])
    assert_allclose(result.error, FAMILIES[family].deviance(y[test], mean) / 30, rtol=1e-6)


def test_selection_finds_the_true_columns(family):
    fit = sp.fit_path(*simulate(family, n=300, p=40), loss=family, max_active=15).select()
    assert fit.active.tolist() == [0, 1]
    assert "regression" in fit.summary()


@pytest.mark.parametrize("loss", DENSITIES, ids=str)
def test_aic_has_the_whole_likelihood(loss):
    X, y = simulate(loss)
    path = sp.fit_path(X, y, loss=loss)
    likelihood = DENSITIES[loss](y[:, None], path.predict(X)).sum(axis=0)
    freedom = 1 + np.diff(path.coef.indptr)
    assert_allclose(path.criterion("aic"), 2 * (freedom - likelihood), rtol=1e-10)


def test_gamma_aic_approaches_the_exact_one_at_a_small_dispersion():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((100, 3))
    y = rng.gamma(1e4, np.exp(X[:, 0]) / 1e4)
    path = valid_path(X, y, loss="gamma")
    assert path.status == "complete"  # a close fit is not a saturated one
    mean = path.at(0).predict(X)
    shape = stats.gamma.fit(y / mean, floc=0)[0]
    likelihood = stats.gamma.logpdf(y, shape, scale=mean / shape).sum()
    assert_allclose(path.criterion("aic")[-1], 2 * (5 - likelihood), atol=100 / shape)


@pytest.mark.parametrize("unit", [1e-80, 1e80])
def test_gamma_path_does_not_depend_on_the_unit(unit):
    X, y = simulate("gamma")
    path = sp.fit_path(X, y * unit, loss="gamma")
    assert_same_path(path, sp.fit_path(X, y, loss="gamma"), intercept=False)


def test_negative_binomial_tends_to_poisson():
    X, y = simulate(COUNTS)
    path = sp.fit_path(X, y, loss=sp.NegativeBinomial(1e-12))
    assert_same_path(path, sp.fit_path(X, y, loss="poisson"))


def test_huge_counts(penalty):
    X, y = simulate(COUNTS)
    valid_path(X, y * 1e10, loss=COUNTS, penalty=penalty, limit=6)


def test_probit_takes_labels_and_proportions():
    X, y = simulate("probit")
    path = sp.fit_path(X, np.where(y, "yes", "no"), loss="probit")
    assert path.classes.tolist() == ["no", "yes"]
    assert_same_path(path, sp.fit_path(X, y, loss="probit"))
    valid_path(X, 0.1 + 0.7 * y, loss="probit", penalty="mcp")


def test_probit_with_a_case_far_in_the_wrong_tail():
    X, y = simulate("probit")
    offset = np.append(40 * (1 - 2 * y[0]), np.zeros(len(y) - 1))
    assert valid_path(X, y, loss="probit", offset=offset).status == "complete"


def test_probit_notices_separation():
    X, _ = simulate("probit")
    assert quiet_path(X, X[:, 0] > 0, loss="probit", penalty="mcp").status == "separation"
    assert quiet_path(X, X[:, 0] > 0, loss="probit").status == "saturated"


def test_biochemists(read_data):
    X, y = split(read_data("biochemists.csv"), "art")
    expected = sm.NegativeBinomial(y, sm.add_constant(X)).fit(method="newton", disp=False).params
    path = valid_path(X, y, loss=sp.NegativeBinomial(expected[-1]), penalty="scad")
    assert_allclose(parameters(path.at(0)), expected[:-1], atol=1e-7)


@pytest.mark.parametrize(
    ("loss", "y", "message"),
    [
        ("gamma", [1, 0, 2], r"positive for the gamma loss, but y\[1\] is 0"),
        ("probit", [0, 1, 2], "two classes or lie in .* for the probit loss"),
        (COUNTS, [1, -1, 2], "negative for the negative binomial loss"),
        (COUNTS, [0, 0, 0], "all counts in y are 0"),
    ],
)
def test_bad_responses(loss, y, message):
    with pytest.raises(ValueError, match=message):
        sp.fit_path(np.eye(3), y, loss=loss)


@pytest.mark.parametrize("dispersion", [0, -1, np.inf, np.nan])
def test_bad_dispersions(dispersion):
    with pytest.raises(ValueError, match="dispersion must be"):
        sp.NegativeBinomial(dispersion)
