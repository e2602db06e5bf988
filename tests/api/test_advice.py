"""Errors name the cause, with a remedy that works; and the habits of other libraries."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import sparsepath as sp
from problems import simulate


def test_an_l1_ratio_is_pointed_to_its_constructor():
    with pytest.raises(ValueError, match=r"ElasticNet.from_l1_ratio\(0.3\)"):
        sp.ElasticNet(0.3)
    with pytest.raises(ValueError, match="from_l1_ratio"):
        sp.fit_path(*simulate(), penalty="elasticnet")
    assert sp.ElasticNet.from_l1_ratio(0.3).value(2, 1) == pytest.approx(0.3 * 2 + 0.7 * 2)


class Tilted(sp.Loss):
    """sqrt(r^2 + delta^2) + tilt r."""

    def __init__(self, delta, tilt):
        self.delta, self.tilt = delta, tilt

    def value(self, y, link):
        return np.hypot(link - y, self.delta) + self.tilt * (link - y)

    def derivative(self, y, link):
        r = link - y
        return (r / np.hypot(r, self.delta) if self.delta else np.sign(r)) + self.tilt

    def second_derivative(self, y, link):
        return self.delta**2 / np.hypot(link - y, self.delta) ** 3 if self.delta else 0 * link


class Hinge(sp.Loss):
    def value(self, y, link):
        return np.maximum(0, 1 - y * link)

    def derivative(self, y, link):
        return -y * (y * link < 1)

    def second_derivative(self, y, link):
        return 0 * link


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("n", [60, 61])
@pytest.mark.parametrize("loss", [Tilted(0, 0), Tilted(0, 0.5), Hinge()], ids=["l1", "q", "hinge"])
def test_a_loss_with_a_kink_is_named(loss, n, intercept):
    X, y = simulate(n=n)
    y = np.sign(y) if isinstance(loss, Hinge) else y
    with pytest.raises(ValueError, match=r"has a kink.*sqrt\(r\^2 \+ delta\^2\)"):
        sp.fit_path(X, y, loss=loss, fit_intercept=intercept)


def test_the_rounded_loss_gives_the_least_absolute_deviations():
    X, y = simulate(p=3)
    A, cost = np.c_[np.ones(60), X, np.eye(60), -np.eye(60)], np.r_[np.zeros(4), np.ones(120)]
    best = optimize.linprog(cost, A_eq=A, b_eq=y, bounds=[(None, None)] * 4 + [(0, None)] * 120)
    assert_allclose(sp.fit(X, y, loss=Tilted(0.01, 0), rho=0).coef, best.x[1:4], atol=0.03)


@pytest.mark.parametrize("slope", [-0.4, 0.4])
def test_hazards_of_a_calendar_year_keep_their_ratios(slope):
    rng = np.random.default_rng(0)
    X = np.c_[rng.integers(2005, 2021, 300), rng.standard_normal(300)]
    y = np.c_[rng.exponential(np.exp(-slope * (X[:, 0] - 2012))), np.ones(300)]
    path = sp.fit_path(X, y, loss="cox")
    general = sp.fit_generalized_path(X, y, np.eye(2), loss="cox")
    for fit in path.select(), path.at(0), general.at(0):
        assert_allclose(fit.predict(X), np.exp((X - X.mean(0)) @ fit.coef))
        assert_allclose(fit.predict(X[:1]), fit.predict(X)[:1])
        assert_allclose(fit.predict(X, kind="link"), X @ fit.coef)
    assert_allclose(path.predict(X)[:, -1], path.at(0).predict(X))
    with pytest.warns(sp.PathWarning, match="row 1 .*underflows or overflows.*kind='link'"):
        path.at(0).predict([[2010, 0], [10, 0]])


def test_a_mean_that_overflows_is_pointed_out():
    fit = sp.fit(*simulate("poisson"), loss="poisson", rho=0)
    with pytest.warns(sp.PathWarning, match="row 0 .*overflows"):
        assert fit.predict(-1e4 * np.eye(8)[1:2]) == np.inf


@pytest.mark.parametrize("loss", ["logistic", "probit"])
def test_log_probabilities(loss):
    X, y = simulate("logistic", n=200)
    model = sp.SparseClassifier(loss=loss).fit(X, y)
    assert_allclose(np.exp(model.predict_log_proba(X)), model.predict_proba(X))
    assert np.isfinite(model.predict_log_proba(1e4 * X)).all()


@pytest.mark.parametrize("value", ["equal", {2: 1}, {1: -1}, {1: "a"}, [1, 2]], ids=str)
def test_a_bad_class_weight_is_refused(value):
    with pytest.raises((ValueError, TypeError), match="class_weight"):
        sp.SparseClassifier(class_weight=value).fit(*simulate("logistic"))


def test_an_estimator_passes_its_dispersion_on():
    X, y = simulate("poisson")
    model = sp.SparseRegressor(loss="poisson", dispersion=50).fit(X, y)
    assert (model.fit_.dispersion, model.fit_.active.size) == (50, 0)
