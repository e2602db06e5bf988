"""The Tweedie loss, and the negative binomial loss with an estimated dispersion."""

import io

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, sparse, stats
from sklearn.metrics import mean_tweedie_deviance

import sparsepath as sp
from checker import Checker
from problems import parameters, split, valid_path

POWERS = pytest.mark.parametrize("power", [1.1, 1.5, 1.9])


def claims(n=300, p=8, power=1.5, phi=2.0, seed=0):
    """Compound Poisson amounts, of variance phi mean^power."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    mean = np.exp(0.6 * X[:, 0] - 0.5 * X[:, 1])
    events = rng.poisson(mean ** (2 - power) / (phi * (2 - power)))
    return X, rng.gamma(events * (2 - power) / (power - 1), phi * (power - 1) * mean ** (power - 1))


def counts(n=400, p=8, dispersion=0.5, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    mean = np.exp(1.5 + 0.6 * X[:, 0] - 0.5 * X[:, 1])
    return X, rng.poisson(rng.gamma(1 / dispersion, dispersion * mean)).astype(float)


@POWERS
def test_tweedie_path_is_valid(penalty, power):
    X, y = claims(n=80, power=power)
    options = {"sample_weight": np.arange(80) % 3, "offset": X[:, 7] / 2, "penalty": penalty}
    path = valid_path(sparse.csc_array(X), 1e3 * y, loss=sp.Tweedie(power), limit=8, **options)
    assert path.status == "complete"


@POWERS
def test_tweedie_unpenalized_end_is_that_of_statsmodels(power):
    X, y = claims(power=power)
    model = sm.GLM(y, sm.add_constant(X), sm.families.Tweedie(var_power=power))
    fit = sp.fit_path(X, y, loss=sp.Tweedie(power)).at(0)
    assert_allclose(parameters(fit), model.fit(tol=1e-13, tol_criterion="params").params, atol=1e-7)


def test_tweedie_cross_validation_has_scikit_learn_s_deviance():
    X, y = claims()
    train, test, loss = np.arange(200), np.arange(200, 300), sp.Tweedie(1.3)
    result = sp.cross_validate(X, y, loss=loss, cv=[(train, test)] * 2, rho=[0.05])
    mean = sp.fit(X[train], y[train], loss=loss, rho=0.05).predict(X[test])
    assert_allclose(result.error, mean_tweedie_deviance(y[test], mean, power=1.3), rtol=1e-6)


@pytest.mark.parametrize(("n", "phi"), [(300, 0.3), (600, 3), (6_000, 40)])
@pytest.mark.parametrize("name", ["eb", "ebic"])
def test_tweedie_selection_finds_the_dispersion_however_many_zeros_there_are(n, phi, name):
    X, y = claims(n=n, p=60, phi=phi)
    paths = [sp.fit_path(X, unit * y, loss=sp.Tweedie(1.5)) for unit in (1, 1e4)]
    fit, rescaled = (path.select(name) for path in paths)
    assert fit.active.tolist() == rescaled.active.tolist() == [0, 1]
    assert_allclose(fit.dispersion, phi, rtol=0.3)
    assert_allclose(rescaled.dispersion, 100 * fit.dispersion, rtol=0.03)
    assert name == "eb" or fit.criterion == paths[0].criterion(name).min()


def test_autoclaim_with_the_defaults(read_data):
    X, y = split(read_data("autoclaim.csv.gz"), "CLM_AMT5", "CLM_AMT", "CLM_FREQ5", "IN_YY")
    path = valid_path(X, y, loss=sp.Tweedie(1.5), limit=5)
    result = sp.cross_validate(X, y, loss=sp.Tweedie(1.5))
    assert path.status == "complete"
    assert set(path.select().active) <= set(result.fit_min.active)
    assert 2 <= len(path.select().active) < 12


@pytest.mark.parametrize("power", [0, 1, 2, 3])
def test_a_power_out_of_range_is_refused(power):
    with pytest.raises(ValueError, match="strictly between 1 and 2"):
        sp.Tweedie(power)


@pytest.mark.parametrize(("y", "message"), [([0, -1, 2], "not be negative"), ([0, 0, 0], "are 0")])
def test_bad_amounts_are_refused(y, message):
    with pytest.raises(ValueError, match=message):
        sp.fit_path(np.eye(3), y, loss=sp.Tweedie(1.5))


def test_estimated_dispersion_without_a_penalty_is_that_of_statsmodels():
    X, y = counts()
    offset = X[:, 7] ** 2 / 5
    model = sm.NegativeBinomial(y, sm.add_constant(X), offset=offset)
    wanted = model.fit(model.fit(disp=0).params, method="newton", disp=0, tol=1e-12).params
    fit = sp.fit(X, y, rho=0, loss=sp.NegativeBinomial(), offset=offset)
    assert_allclose(np.r_[parameters(fit), fit.loss.dispersion], wanted, atol=1e-7)


@pytest.mark.parametrize("dispersion", [0.05, 0.5, 3])
@pytest.mark.parametrize("penalty", ["lasso", "mcp"])
def test_the_dispersion_is_the_likeliest_at_the_selected_model(dispersion, penalty):
    X, y = counts(p=100, dispersion=dispersion)
    path = sp.fit_path(X, y, loss=sp.NegativeBinomial(), penalty=penalty)
    fit = path.select()

    def misfit(alpha):
        return -stats.nbinom.logpmf(y, 1 / alpha, 1 / (1 + alpha * fit.predict(X))).sum()

    best = optimize.minimize_scalar(misfit, bounds=(1e-3, 10), options={"xatol": 1e-9}).x
    assert fit.active.tolist() == [0, 1]
    assert_allclose(fit.loss.dispersion, best, rtol=2e-3)
    assert misfit(dispersion) - misfit(best) < stats.chi2(1).ppf(0.999) / 2
    Checker(X, y, loss=path.loss, penalty=penalty).check_path(path, limit=5)


def test_counts_without_overdispersion_get_the_poisson_fit():
    X, _ = counts()
    y = np.random.default_rng(1).binomial(8, 1 / (1 + np.exp(-X[:, 0])))
    fit = sp.fit(X, y, rho=0.05, loss=sp.NegativeBinomial())
    assert fit.loss.dispersion < 1e-6
    assert_allclose(fit.coef, sp.fit(X, y, rho=0.05, loss="poisson").coef, atol=1e-6)


def test_every_way_to_fit_estimates_it():
    X, y = counts()
    options = {"loss": sp.NegativeBinomial()}
    sp.fit_path(X, y, **options).save(stream := io.BytesIO())
    results = [
        sp.load(io.BytesIO(stream.getvalue())),
        sp.cross_validate(X, y, **options).fit_min,
        sp.SparseRegressor(**options).fit(X, y).fit_,
        sp.SparseRegressor(rho=0.01, **options).fit(X, y).fit_,
        sp.fit_eta_path(X, y, penalty=sp.Power(1), rho=0.01, eta_end=0.8, **options),
        sp.fit_generalized_path(X, y, np.eye(8), **options).select(),
        sp.additive_trend_filter(X[:, :2], y, degree=1, **options).select(),
    ]
    assert_allclose([each.loss.dispersion for each in results], 0.5, rtol=0.25)
    steps = np.random.default_rng(0).negative_binomial(2, np.repeat([0.3, 0.05], 300))
    assert_allclose(sp.trend_filter(steps, degree=0, **options).loss.dispersion, 0.5, rtol=0.25)


def test_a_large_dispersion_does_not_hide_the_effects_that_explain_it():
    rng = np.random.default_rng(3)
    X = rng.standard_normal((100, 500))
    y = rng.poisson(np.exp(2 + X[:, :4].sum(axis=1) / 2) * rng.gamma(2, 0.5, 100))
    assert sp.fit_path(X, y, loss=sp.NegativeBinomial()).select().active.tolist() == [0, 1, 2, 3]
