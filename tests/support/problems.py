"""Small problems, and assertions about their paths, that several test files share."""

import warnings
from functools import partial
from unittest import mock

import numpy as np
from numpy.testing import assert_allclose
from scipy import special

import sparsepath as sp
from group_checker import checker_for
from sparsepath._core import api

MEANS = {"gaussian": np.asarray, "logistic": special.expit, "poisson": np.exp}


class Squares(sp.Loss):
    """The Gaussian loss, as a user would write it."""

    def value(self, y, link):
        return (link - y) ** 2 / 2

    def derivative(self, y, link):
        return link - y

    def second_derivative(self, y, link):
        return 1.0


def respond(loss, signal, rng):
    """A response that depends on `signal`, weakly enough that classes overlap."""
    if loss == "gaussian":
        return signal + rng.standard_normal(len(signal))
    if loss == "logistic":
        y = rng.binomial(1, special.expit(signal / 2)).astype(float)
    else:
        y = rng.poisson(np.exp(0.5 + signal / 3)).astype(float)
    if np.ptp(y) == 0:
        y[:2] = 0, 1
    return y


def simulate(loss="gaussian", seed=0, n=60, p=8):
    """Standard normal X, and a response to x0 - 2 x1."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    return X, respond(loss, X[:, 0] - 2 * X[:, min(1, p - 1)], rng)


def simulate_groups(loss="gaussian", n=60):
    """Twelve correlated columns in five groups, and a response to the first two."""
    rng = np.random.default_rng(0)
    X = correlated(rng, n, 12, 0.3)
    y = respond(loss, X[:, :6] @ [1, -2, 1, 1.5, -1, -1], rng)
    return X, y, np.repeat(np.arange(5), [3, 3, 1, 3, 2])


def paper_design(loss):
    """The simulation of Zhou, Armagan and Dunson: 200 x 10,000, and ten coefficients of +-3."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 10_000))
    link = X[:, :10] @ np.repeat([3.0, -3.0], 5)
    if loss == "gaussian":
        return X, link + rng.standard_normal(200)
    return X, rng.poisson(np.exp(link)) if loss == "poisson" else rng.binomial(1, MEANS[loss](link))


def split(table, response, *dropped):
    columns = [values for name, values in table.items() if name not in (response, *dropped)]
    return np.column_stack(columns), table[response]


def correlated(rng, n, p, correlation=0.9):
    own, common = rng.standard_normal((n, p)), rng.standard_normal((n, 1))
    return np.sqrt(1 - correlation) * own + np.sqrt(correlation) * common


def is_convex(penalty):
    return isinstance(penalty, sp.Lasso | sp.ElasticNet) or (
        isinstance(penalty, sp.Power) and penalty.eta >= 1
    )


def core_with(**switches):
    """A context in which every call of the core has these switches."""
    return mock.patch.object(api, "solve", partial(api.solve, **switches))


def quiet_path(X, y, follow=sp.fit_path, **options):
    """A path that may end by separation, but not for numerical reasons."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", sp.PathWarning)
        path = follow(X, y, **options)
    assert path.status != "numerical", caught[0].message
    assert len(caught) == (path.status == "separation")
    return path


def valid_path(X, y, limit=None, follow=sp.fit_path, **options):
    """A path that the checker has passed, at its points and between them."""
    path = quiet_path(X, y, follow, **options)
    checker_for(X, y, **options).check_path(path, limit=limit)
    return path


def levels(path, count=7):
    """Values of rho spread over the path, none of which is likely to be an event."""
    top, end = path.rho[0], max(path.rho[-1], 1e-3 * path.rho[0])
    return end * (top / end) ** np.linspace(0.993, 0.011, count)


def assert_same_path(path, expected, columns=slice(None), units=1.0, intercept=True):
    """`columns` of `path`, times `units`, have the coefficients of `expected` at every rho."""
    assert path.status == expected.status
    assert_allclose(path.rho[0], expected.rho[0], rtol=1e-6)
    for rho in levels(expected):
        found, wanted = path.at(rho), expected.at(rho)
        assert_allclose(found.coef[columns] * units, wanted.coef, rtol=1e-5, atol=1e-6)
        if intercept:
            assert_allclose(found.intercept, wanted.intercept, rtol=1e-5, atol=1e-6)


def assert_same_events(path, expected, rtol, end=0):
    # Separation is no event: it is noticed at the next stored point, which depends on the steps.
    end = max(path.rho[-1], expected.rho[-1]) if expected.status == "separation" else end
    found, wanted = (
        [e for e in each.events if e.rho > end * (1 + rtol)] for each in (path, expected)
    )
    assert [(e.kind, e.feature) for e in found] == [(e.kind, e.feature) for e in wanted]
    assert_allclose([e.rho for e in found], [e.rho for e in wanted], rtol=rtol)


def unpenalized(loss, X, y, offset=0.0):
    """The intercept and coefficients of maximum likelihood, by Newton's method."""
    A = np.column_stack([np.ones(len(y)), X])
    theta = np.zeros(A.shape[1])
    if loss == "poisson":
        theta = np.linalg.lstsq(A, np.log(y + 0.5) - offset, rcond=None)[0]
    for _ in range(50):
        mean = MEANS[loss](A @ theta + offset)
        variance = {"gaussian": 1.0, "logistic": mean * (1 - mean), "poisson": mean}[loss]
        theta -= np.linalg.solve((A.T * variance) @ A, A.T @ (mean - y))
    return theta


def parameters(fit):
    return np.r_[fit.intercept, fit.coef]


def column_operations(Z, coef, r, v):
    """What the kernels and the designs compute from the columns of the working set."""
    return {
        "products": r @ Z,
        "squares": v @ Z**2,
        "combined": Z @ coef,
        "shifted": r + Z @ coef,
        "gram": np.tril((Z.T * v) @ Z),
        "sandwich": (v * (Z @ coef)) @ Z,
    }
