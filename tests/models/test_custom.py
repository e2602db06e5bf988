"""Losses and penalties that users write in Python."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

import sparsepath as sp
from checker import Checker
from problems import assert_same_path, parameters, quiet_path, simulate


class Logistic(sp.Loss):
    def value(self, y, link):
        return np.logaddexp(0, link) - y * link

    def derivative(self, y, link):
        return special.expit(link) - y

    def second_derivative(self, y, link):
        return special.expit(link) * special.expit(-link)

    def mean(self, link):
        return special.expit(link)


class Poisson(sp.Loss):
    def value(self, y, link):
        return np.exp(link) - y * link + special.gammaln(y + 1)

    def derivative(self, y, link):
        return np.exp(link) - y

    def second_derivative(self, y, link):
        return np.exp(link)


class Gaussian(sp.Loss):
    def value(self, y, link):
        return (y - link) ** 2 / 2

    def derivative(self, y, link):
        return link - y

    def second_derivative(self, y, link):
        return 1


class PseudoHuber(sp.Loss):
    """The second column of y is each row's width."""

    def value(self, y, link):
        return np.hypot(y[:, 1], link - y[:, 0])

    def derivative(self, y, link):
        return (link - y[:, 0]) / self.value(y, link)

    def second_derivative(self, y, link):
        return y[:, 1] ** 2 / self.value(y, link) ** 3


@dataclass(frozen=True)
class Log(sp.Penalty):
    eta: float

    def value(self, beta, rho):
        return rho * np.log1p(np.abs(beta) / self.eta)

    def derivative(self, beta, rho):
        return rho / (self.eta + np.abs(beta))

    def second_derivative(self, beta, rho):
        return -rho / (self.eta + np.abs(beta)) ** 2


@dataclass(frozen=True)
class Copy(sp.Penalty):
    """Shows the solver only the values and derivatives of a built-in penalty."""

    original: sp.Penalty

    def value(self, beta, rho):
        return self.original.value(beta, rho)

    def derivative(self, beta, rho):
        return self.original.derivative(beta, rho)

    def second_derivative(self, beta, rho):
        return self.original.second_derivative(beta, rho)


LOSSES = {"gaussian": Gaussian(), "logistic": Logistic(), "poisson": Poisson()}
ORIGINALS = [
    sp.Lasso(),
    sp.ElasticNet(1.5),
    sp.ElasticNet(2),
    sp.Power(0.5),
    sp.Power(1.5),
    sp.Log(0.1),
    sp.ContinuousLog(),
    sp.MCP(0.5),
]


def assert_same_events(path, expected):
    assert [(e.kind, e.feature) for e in path.events] == [
        (e.kind, e.feature) for e in expected.events
    ]
    assert_allclose([e.rho for e in path.events], [e.rho for e in expected.events], rtol=1e-6)


def test_copy_of_a_loss_has_the_same_path(loss, penalty):
    X, y = simulate(loss)
    options = {"penalty": penalty, "sample_weight": np.arange(60) % 7, "offset": X[:, 2] / 5}
    path = sp.fit_path(X, y, loss=LOSSES[loss], **options)
    expected = sp.fit_path(X, y, loss=loss, **options)
    assert_same_path(path, expected)
    assert_same_events(path, expected)


def test_copies_of_both_on_wide_data():
    X, y = simulate("logistic", n=80, p=200)
    path = sp.fit_path(X, y, loss=Logistic(), penalty=Log(0.3), max_active=6)
    expected = sp.fit_path(X, y, loss="logistic", penalty=sp.Log(0.3), max_active=6)
    assert_same_events(path, expected)
    Checker(X, y, loss="logistic", penalty=sp.Log(0.3)).check_path(path, limit=5)
    assert_allclose(path.predict(X, path.rho[-1]), expected.predict(X)[:, -1], rtol=1e-5)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_loss_of_any_scale(unit):
    X, y = simulate()
    path = sp.fit_path(X, unit * (y + 50), loss=Gaussian(), penalty="mcp")
    assert path.status == "complete"
    assert_same_events(path, sp.fit_path(X, unit * (y + 50), penalty="mcp"))


def test_loss_with_a_table_for_its_response():
    X, y = simulate()
    y, loss = np.column_stack([y, np.linspace(0.5, 2, len(y))]), PseudoHuber()
    A = np.column_stack([np.ones(len(y)), X])
    expected = optimize.root(
        lambda theta: loss.derivative(y, A @ theta) @ A, np.zeros(9), tol=1e-13
    )
    assert_allclose(parameters(sp.fit(X, y, rho=0, loss=loss)), expected.x, atol=1e-7)


@pytest.mark.parametrize(("penalty", "status"), [("lasso", "saturated"), ("mcp", "separation")])
def test_separation_is_found_from_the_derivative(penalty, status):
    X, _ = simulate()
    assert quiet_path(X, X[:, 0] > 0, loss=Logistic(), penalty=penalty).status == status


@pytest.mark.parametrize("loss", ["logistic", "poisson"])
def test_selection_under_a_copy_of_a_loss(loss):
    X, y = simulate(loss, n=150)
    path = pickle.loads(pickle.dumps(sp.fit_path(X, y, loss=LOSSES[loss])))
    found, expected = path.select(), sp.fit_path(X, y, loss=loss).select()
    assert_allclose(found.criterion, expected.criterion, rtol=1e-9)
    assert_allclose(found.coef, expected.coef, atol=1e-7)


@pytest.mark.parametrize("original", ORIGINALS, ids=repr)
def test_threshold_is_found_numerically(original):
    a, b, rho = np.ix_([1e-3, 0.3, 1.7, 200], [-90, -1.1, 0, 1e-4, 0.23, 2.9], [0, 0.011, 1, 7])
    found = Copy(original).threshold(a, b, rho)
    assert_allclose(found, original.threshold(a, b, rho), rtol=1e-9)


@pytest.mark.parametrize("original", ORIGINALS, ids=repr)
def test_copy_of_a_penalty_has_the_same_path(original):
    X, y = simulate(p=2)
    path, expected = (sp.fit_path(X, y, penalty=p) for p in (Copy(original), original))
    assert_same_path(path, expected)
    Checker(X, y, penalty=original).check_path(path, between=0)


@pytest.mark.parametrize("original", [*ORIGINALS[:4], sp.Log(0.1)], ids=repr)
def test_constant_of_the_prior_is_found_numerically(original):
    X, y = simulate(p=2)
    paths = [sp.fit_path(X, y, penalty=p, rho_min=0.2) for p in (Copy(original), original)]
    found, expected = (path.criterion("eb")[-1] for path in paths)
    assert np.isfinite(expected)
    assert_allclose(found, expected, rtol=1e-9)


def test_selection_under_a_copy_of_a_penalty():
    X, y = simulate(p=4)
    found, expected = (sp.fit_path(X, y, penalty=p).select() for p in (Log(0.1), sp.Log(0.1)))
    assert_allclose(found.criterion, expected.criterion, rtol=1e-6)
    assert_allclose(found.coef, expected.coef, atol=1e-4)


def test_bounded_penalty_borrows_the_prior_of_the_lasso():
    X, y = simulate(p=2)
    path = sp.fit_path(X, y, penalty=Copy(sp.MCP()))
    assert_allclose(path.select().coef, sp.fit_path(X, y, penalty="mcp").select().coef, atol=1e-7)
    with pytest.raises(ValueError, match="no proper prior"):
        path.criterion("eb")


def test_penalty_survives_pickling_and_has_a_mixed_derivative():
    path = pickle.loads(pickle.dumps(sp.fit_path(*simulate(p=3), penalty=Log(0.5))))
    assert "Log(eta=0.5)" in path.at(0.1).summary()
    assert path.at(0.1).eta == 0.5
    assert_allclose(Log(0.5).mixed_derivative([0, -1.5], 2), [2, 0.5])


def altered(base, **methods):
    return type("Mine", (base,), methods)


def failing(base, method, after, error):
    """A subclass whose method raises at one call, and the list of its calls."""
    calls = []

    def fail(self, *arguments):
        calls.append(None)
        if len(calls) == after:
            raise error
        return getattr(base, method)(self, *arguments)

    return altered(base, **{method: fail}), calls


@pytest.mark.parametrize("method", ["value", "derivative", "second_derivative"])
@pytest.mark.parametrize("part", ["loss", "penalty"])
def test_exception_reaches_the_caller_from_any_call(part, method):
    X, y = simulate("logistic", p=2)
    base, arguments = (Logistic, ()) if part == "loss" else (Log, (0.5,))

    def run(after, error):
        kind, calls = failing(base, method, after, error)
        options = {"loss": "logistic", "penalty": sp.Log(0.5), part: kind(*arguments)}
        sp.fit_path(X, y, **options).select()
        return len(calls)

    for i, after in enumerate(np.linspace(1, run(0, None), 9).astype(int)):
        error = KeyboardInterrupt() if i % 2 else LookupError("mine")
        with pytest.raises(type(error)) as caught:
            run(after, error)
        assert caught.value is error
        assert caught.traceback[-1].name == "fail"


@pytest.mark.parametrize(
    ("methods", "error", "message"),
    [
        ({"derivative": lambda s, y, z: 2 * (z - y)}, ValueError, "Mine.derivative at y = "),
        ({"second_derivative": lambda s, y, z: 1.001}, ValueError, "second_derivative .* 1.001,"),
        ({"value": lambda s, y, z: z[:3]}, ValueError, r"shape \(60,\), but .* shape \(3,\)"),
        ({"value": lambda s, y, z: None}, TypeError, "must return real numbers, not None"),
        ({"value": lambda s, y, z: z * np.nan}, ValueError, "finite for every link"),
        (
            {
                "value": lambda s, y, z: np.log1p((z - y) ** 2) / 2,
                "derivative": lambda s, y, z: (z - y) / (1 + (z - y) ** 2),
                "second_derivative": lambda s, y, z: (1 - (z - y) ** 2) / (1 + (z - y) ** 2) ** 2,
            },
            ValueError,
            "must be convex",
        ),
        (
            {
                "value": lambda s, y, z: np.exp(z) - y * z,
                "derivative": lambda s, y, z: np.exp(z) - y,
                "second_derivative": lambda s, y, z: np.exp(z),
            },
            ValueError,
            "bounded below",
        ),
    ],
)
def test_bad_losses(methods, error, message):
    with pytest.raises(error, match=message):
        sp.fit_path(*simulate(), loss=altered(Gaussian, **methods)())


@pytest.mark.parametrize(
    ("penalty", "error", "message"),
    [
        (Copy(sp.SCAD()), ValueError, "second derivative that never falls"),
        (altered(Log, value=lambda s, t, rho: rho * np.log(1 + t) + 1)(1), ValueError, "0 at beta"),
        (altered(Log, derivative=lambda s, t, rho: rho)(1), ValueError, "finite differences"),
        (altered(sp.Log, value=lambda s, t, rho: rho * t)(1), ValueError, "finite differences"),
        (altered(sp.Penalty, value=lambda s, t, rho: rho * t)(), TypeError, "must define"),
    ],
)
def test_bad_penalties(penalty, error, message):
    with pytest.raises(error, match=message):
        sp.fit_path(*simulate(), penalty=penalty)


def test_check_of_derivatives():
    sp.check_derivatives(Logistic(), [-30, 0, 30], y=[0, 1, 1])
    sp.check_derivatives(Copy(sp.SCAD()), [0.5, 1, 2, 3.7, 9])  # two of these are knots
    far_off = altered(Logistic, second_derivative=lambda s, y, z: special.expit(z) / 2)()
    sp.check_derivatives(far_off, 0, y=1)
    with pytest.raises(ValueError, match=r"second_derivative at y = 1\.0, link = 2 is 0\.44"):
        sp.check_derivatives(far_off, [0, 2], y=[1, 1])
    with pytest.raises(TypeError, match="y must be given"):
        sp.check_derivatives(Logistic(), [0, 2])


def test_paths_compare_under_two_instances_of_one_loss():
    X, y = simulate("logistic")
    paths = [sp.fit_path(X, y, loss=Logistic(), penalty=sp.Power(eta)) for eta in (1, 0.5)]
    assert sp.select(paths).criterion == min(path.select().criterion for path in paths)
    with pytest.raises(ValueError, match="another loss"):
        sp.select([*paths, sp.fit_path(X, y, loss=Gaussian())])
