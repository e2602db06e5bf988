"""Paths in eta at a fixed rho: up and down, for every family that has an eta."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sparsepath as sp
from problems import is_convex, parameters, simulate, valid_path

RAW = {"fit_intercept": False, "standardize": False, "scale": "sum"}
RANGES = [
    (sp.Power, 0.3, 1),
    (sp.Power, 0.2, 0.8),
    (sp.Power, 0.6, 1.6),
    (sp.Power, 1, 2),
    (sp.ElasticNet, 1, 2),
    (sp.Log, 0.05, 2),
    (sp.SCAD, 2.1, 10),
    (sp.MCP, 0.5, 20),
]
every_journey = pytest.mark.parametrize(
    ("penalty", "eta_end"),
    [(family(a), b) for family, *ends in RANGES for a, b in (ends, ends[::-1])],
    ids=str,
)


def eta_path(X, y, penalty, eta_end, rho, limit=None, **options):
    """A valid path that reaches `eta_end`, and agrees with `fit` wherever it has to."""
    options["rho"] = rho
    path = valid_path(X, y, limit, sp.fit_eta_path, penalty=penalty, eta_end=eta_end, **options)
    assert (path.status, path.eta[0], path.eta[-1]) == ("complete", penalty.eta, eta_end)
    assert_array_equal(path.rho, rho)
    first = np.r_[path.intercept[0], path.coef[[0]].toarray()[0]]
    assert_allclose(first, parameters(sp.fit(X, y, penalty=penalty, **options)), atol=1e-6)
    for eta in (penalty.eta + eta_end) / 2, eta_end:
        if is_convex(member := type(penalty)(eta)):
            expected = sp.fit(X, y, penalty=member, **options)
            assert_allclose(parameters(path.at(eta)), parameters(expected), atol=1e-6)
    return path


@every_journey
def test_more_rows_than_columns(loss, penalty, eta_end):
    path = eta_path(*simulate(loss), penalty, eta_end, 0.04, loss=loss)
    assert np.ptp(path.coef.toarray(), axis=0).max() > 1e-3


@every_journey
def test_more_columns_than_rows_with_every_option(loss, penalty, eta_end):
    X, y = simulate(loss, n=80, p=150)
    rng = np.random.default_rng(1)
    options = {
        "sample_weight": rng.integers(1, 4, 80),
        "offset": rng.normal(0, 0.2, 80),
        "penalty_factor": np.r_[1, 1, 0, np.inf, rng.uniform(1, 2, 146)],
        "positive": rng.random(150) < 0.2,
    }
    separates = loss == "logistic" and isinstance(penalty, sp.MCP)  # at the smaller rho
    path = eta_path(X, y, penalty, eta_end, 0.3 if separates else 0.12, 10, loss=loss, **options)
    assert path.coef[:, [3]].nnz == 0


def test_a_path_that_separates_keeps_its_valid_part():
    X, _ = simulate()
    options = {"loss": "logistic", "penalty": sp.MCP(100), "rho": 0.1, "eta_end": 0.5}
    path = valid_path(X, X[:, 0] > 0, None, sp.fit_eta_path, **options)
    assert path.status == "separation"
    assert 0.5 < path.eta[-1] < 100


@every_journey
def test_orthogonal_design_follows_the_thresholding_rule(penalty, eta_end):
    y = np.array([4, -2.5, 1.45, 1.2, -0.7, 0.2])
    path = eta_path(np.eye(6), y, penalty, eta_end, 1.0, **RAW)
    for eta in np.linspace(penalty.eta, eta_end, 12):
        assert_allclose(path.at(eta).coef, type(penalty)(eta).threshold(1, y, 1), atol=1e-7)


def test_events_are_located_in_eta():
    # Under the elastic net at rho = 1 a coefficient is nonzero once |y| > 2 - eta.
    path = eta_path(np.eye(2), [0.75, -0.4], sp.ElasticNet(1), 1.9, 1.0, **RAW)
    assert [(event.kind, event.feature) for event in path.events] == [("enter", 0), ("enter", 1)]
    assert_allclose([event.eta for event in path.events], [1.25, 1.6], rtol=1e-8)


@pytest.mark.parametrize(("start", "end"), [(0.6, 1.6), (1.6, 0.6)])
def test_the_power_family_passes_through_the_lasso(loss, start, end):
    X, y = simulate(loss)
    path = eta_path(X, y, sp.Power(start), end, 0.04, limit=2, loss=loss)
    lasso = sp.fit(X, y, loss=loss, rho=0.04)
    assert_array_equal(path.at(1).active, lasso.active)
    for eta in 1 - 1e-8, 1, 1 + 1e-8:
        assert_allclose(parameters(path.at(eta)), parameters(lasso), atol=1e-6)


@pytest.mark.parametrize("eta_end", [3, 6])
def test_the_result_takes_values_of_eta(eta_end):
    X, y = simulate()
    path = eta_path(X, y, sp.MCP(3), eta_end, 0.04)
    middle = (3 + eta_end) / 2
    fit = path.at(middle)
    assert (fit.rho, fit.eta) == (0.04, middle)
    assert_allclose(path.predict(X, middle), fit.predict(X))
    for eta in 2.99, eta_end * 1.01:
        with pytest.raises(ValueError, match="outside the path"):
            path.at(eta)
