"""The solver's shortcuts against the long way: screening, closed forms and Newton's correction."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import sparsepath as sp
from problems import (
    assert_same_events,
    assert_same_path,
    core_with,
    correlated,
    quiet_path,
    respond,
    simulate,
)
from sparsepath._core import probes


def path_without(switch, X, y, **options):
    """`quiet_path` with one of the core's switches off."""
    with core_with(**{switch: False}):
        return quiet_path(X, y, **options)


@pytest.mark.parametrize("design", ["independent", "correlated", "sparse"])
def test_screening_changes_only_the_work(model, design):
    rng = np.random.default_rng(0)
    X = correlated(rng, 80, 1500, 0.8 * (design == "correlated"))
    X *= rng.random(X.shape) < (0.3 if design == "sparse" else 1)
    y = respond(model["loss"], 2 * X[:, 0] - 3 * X[:, 1] + X[:, 2], rng)
    X = sparse.csc_array(X) if design == "sparse" else X
    options = {"max_active": 15, "sample_weight": rng.uniform(0.5, 2, 80), **model}
    screened, plain = quiet_path(X, y, **options), path_without("screening", X, y, **options)
    assert screened.stats != plain.stats
    assert_same_path(screened, plain)
    assert_same_events(screened, plain, rtol=1e-6)  # the two sides of a jump may be this far apart


@pytest.mark.parametrize(
    ("loss", "penalty"),
    [("gaussian", "lasso"), ("gaussian", "mcp"), ("logistic", sp.ElasticNet(1.2))],
    ids=str,
)
def test_the_shortlist_misses_no_column(loss, penalty):
    """Many rows make the residual move slowly, and many columns make a list worth keeping."""
    rng = np.random.default_rng(0)
    n, p = 3000, 32_000
    places = rng.integers(n, size=8 * p), np.arange(8 * p) // 8
    X = sparse.csc_array((rng.standard_normal(8 * p), places), shape=(n, p))
    y = respond(loss, X[:, :3] @ np.array([4.0, -4, 2]), rng)
    options = {"loss": loss, "penalty": penalty, "max_active": 250}
    screened, plain = quiet_path(X, y, **options), path_without("screening", X, y, **options)
    assert_same_events(screened, plain, rtol=2e-8)


@pytest.mark.parametrize("penalty", [sp.Lasso(), sp.SCAD(), sp.MCP(), sp.MCP(0.5)], ids=repr)
@pytest.mark.parametrize(("n", "p"), [(60, 8), (30, 25), (40, 300)])
def test_closed_form_agrees_with_the_integrator(penalty, n, p):
    X, y = simulate(n=n, p=p)
    options = {"penalty": penalty, "rho_min": 0.02, "max_active": 20}
    straight, curved = quiet_path(X, y, **options), path_without("closed_form", X, y, **options)
    assert straight.stats["derivatives"] < curved.stats["derivatives"] / 3
    assert_same_path(curved, straight)
    assert_same_events(curved, straight, rtol=2e-8 if penalty == sp.Lasso() else 1e-6)


@pytest.mark.parametrize("loss", ["logistic", "poisson"])
@pytest.mark.parametrize("penalty", [sp.Power(1), sp.ElasticNet(1.5), sp.Log(0.5)], ids=repr)
def test_integrator_tracks_a_segment_without_correction(loss, penalty):
    X, y = simulate(loss, n=200, p=2)
    exact = sp.fit_path(X, y, loss=loss, penalty=penalty, fit_intercept=False, standardize=False)
    start = 0.9 * exact.events[-1].rho
    coef, core = exact.at(start).coef, (penalty._name, penalty._core_eta)
    found = probes.follow_uncorrected(X, y, loss, *core, coef, start, start / 20)
    assert found["complete"]
    assert not found["leap"].any()

    points = found["values"].reshape(-1, 2)
    expected = np.array([exact.at(rho).coef for rho in found["rho"]])
    assert np.abs(points[-1] / coef - 1).max() > 0.2  # it had a long way to go
    assert_allclose(points, expected, atol=1e-5 * np.abs(expected).max())  # the steps' tolerance


@pytest.mark.parametrize("loss", ["logistic", "poisson"])
@pytest.mark.parametrize(("n", "p"), [(150, 300), (2500, 30)])
def test_hops_agree_with_the_integrator(loss, penalty, n, p):
    X, y = simulate(loss, n=n, p=p)
    options = {"loss": loss, "penalty": penalty, "max_active": 20}
    hopped, stepped = quiet_path(X, y, **options), path_without("closed_form", X, y, **options)
    assert hopped.stats["hops"] > stepped.stats["hops"] == 0
    assert_same_path(hopped, stepped)
    assert_same_events(hopped, stepped, rtol=2e-8 if penalty == sp.Lasso() else 1e-6)
