"""Paths of a smooth function of all the coefficients."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import sparsepath as sp
from checker import Checker
from problems import assert_same_path, levels, simulate

PLAIN = {"loss": "logistic", "fit_intercept": False, "standardize": False, "scale": "sum"}


@dataclass(eq=False, repr=False)
class Logistic(sp.SmoothFunction):
    X: np.ndarray
    y: np.ndarray

    def value(self, beta):
        return np.logaddexp(0, (1 - 2 * self.y) * (self.X @ beta)).sum()

    def gradient(self, beta):
        return (special.expit(self.X @ beta) - self.y) @ self.X

    def hessian(self, beta, rows, columns):
        variance = special.expit(self.X @ beta) * special.expit(-self.X @ beta)
        return (self.X[:, rows].T * variance) @ self.X[:, columns]


class IdentityPoisson(Logistic):
    """Counts whose mean is X beta itself, which has to be positive."""

    outside = 0

    def value(self, beta):
        self.outside += (self.X @ beta).min() <= 0
        return (self.X @ beta - self.y * np.log(self.X @ beta)).sum()

    def gradient(self, beta):
        assert (self.X @ beta).min() > 0
        return (1 - self.y / (self.X @ beta)) @ self.X

    def hessian(self, beta, rows, columns):
        assert (self.X @ beta).min() > 0
        return (self.X[:, rows].T * (self.y / (self.X @ beta) ** 2)) @ self.X[:, columns]


def test_regression_has_the_path_of_fit_path(penalty):
    X, y = simulate("logistic", p=5)
    X *= [1, 0.2, 3, 1, 0.1]
    options = {"penalty": penalty, "penalty_factor": [1, 2, 0, 1, 1], "positive": [0, 0, 0, 1, 0]}
    path = sp.fit_smooth_path(Logistic(X, y), 5, **options)
    assert_same_path(path, sp.fit_path(X, y, **options, **PLAIN))
    Checker(X, y, **options, **PLAIN).check_path(path, between=0)


@pytest.mark.parametrize("penalty", ["lasso", sp.Power(0.5)], ids=str)
def test_wide_problem_never_needs_the_whole_hessian(penalty):
    sizes = []

    class Counted(Logistic):
        def hessian(self, beta, rows, columns):
            sizes.append(len(rows) * len(columns))
            return super().hessian(beta, rows, columns)

    X, y = simulate("logistic", p=150)
    path = sp.fit_smooth_path(Counted(X, y), 150, penalty=penalty, max_active=6)
    assert path.status == "max_active"
    assert max(sizes) <= 150 * 10
    Checker(X, y, penalty=penalty, **PLAIN).check_path(path, between=0)


def test_ridge():
    X, y = simulate("logistic", p=4)
    path = sp.fit_smooth_path(Logistic(X, y), 4, penalty="ridge")
    assert path.status == "complete"
    assert np.abs(path.coef[[0]].toarray()).max() < 0.01
    Checker(X, y, penalty="ridge", **PLAIN).check_path(path, limit=5)


def test_steps_outside_the_domain_are_rejected():
    rng = np.random.default_rng(0)
    X = np.column_stack([np.ones(40), rng.uniform(-1, 1, (40, 4))])
    function = IdentityPoisson(X, rng.poisson(8 + 7.9 * X[:, 1]) + 0.01)
    options = {"penalty_factor": [0, 1, 1, 1, 1], "start": [100, 0, 0, 0, 0]}
    path = sp.fit_smooth_path(function, 5, **options)
    assert path.status == "complete"
    assert function.outside > 0
    for rho in [*levels(path), 0]:
        beta = path.at(rho).coef
        gradient, bound = function.gradient(beta), rho * np.array(options["penalty_factor"])
        assert_allclose(gradient[beta != 0], -(bound * np.sign(beta))[beta != 0], atol=1e-7)
        assert (np.abs(gradient) <= bound + 1e-7).all()
    with pytest.raises(ValueError, match="not finite at the start"):
        sp.fit_smooth_path(function, 5)


def test_function_without_a_minimum():
    X, _ = simulate(n=30, p=2)
    function = Logistic(X, 1.0 * (X[:, 0] > 0))
    assert sp.fit_smooth_path(function, 2).status == "saturated"
    with pytest.warns(sp.PathWarning, match="may be no minimum"):
        assert sp.fit_smooth_path(function, 2, penalty="scad").status == "separation"


def test_selection_is_that_of_fit_path():
    X, y = simulate("logistic", n=150, p=6)
    path = pickle.loads(pickle.dumps(sp.fit_smooth_path(Logistic(X, y), 6, n_samples=150)))
    expected = sp.fit_path(X, y, **PLAIN)
    for name in "eb", "bic":
        assert_allclose(path.select(name).criterion, expected.select(name).criterion, rtol=1e-8)
        assert_allclose(path.select(name).coef, expected.select(name).coef, atol=1e-6)
    assert "Minimum of Logistic()" in path.select().summary()
    with pytest.raises(TypeError, match="no response to predict"):
        path.predict(X)
    with pytest.raises(ValueError, match="pass n_samples"):
        sp.fit_smooth_path(Logistic(X, y), 6).select()


@pytest.mark.parametrize("method", ["value", "gradient", "hessian"])
def test_exception_reaches_the_caller_from_any_call(method):
    X, y = simulate("logistic", p=2)
    error = LookupError("mine")

    def run(after):
        calls = []

        def fail(self, *arguments):
            calls.append(None)
            if len(calls) == after:
                raise error
            return getattr(Logistic, method)(self, *arguments)

        function = type("Mine", (Logistic,), {method: fail})(X, y)
        sp.fit_smooth_path(function, 2, n_samples=60).select()
        return len(calls)

    for after in np.linspace(1, run(0), 12).astype(int):
        with pytest.raises(LookupError) as caught:
            run(after)
        assert caught.value is error


def test_wrong_derivatives_are_refused():
    class RightAtZero(Logistic):
        def hessian(self, beta, rows, columns):
            return self.X[:, rows].T @ self.X[:, columns] / 4

    X, y = simulate("logistic", p=3)
    sp.check_derivatives(RightAtZero(X, y), np.zeros(3))
    with pytest.raises(ValueError, match=r"entry \(0, 0\) of RightAtZero.hessian"):
        sp.check_derivatives(RightAtZero(X, y), np.ones(3))
    with pytest.raises(ValueError, match=r"RightAtZero\.hessian"):
        sp.fit_smooth_path(RightAtZero(X, y), 3, rho_min=3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": [1, 0, 0]}, "0 in every penalized coefficient"),
        ({"start": [0, 0]}, r"start must have shape \(3,\)"),
        ({"start": [-1, 0, 0], "penalty_factor": 0, "positive": True}, "not be negative"),
        ({"penalty_factor": [1, 1]}, "one value per coefficient"),
        ({"n_samples": 0}, "n_samples must be positive"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        sp.fit_smooth_path(Logistic(*simulate("logistic", p=3)), 3, **options)
