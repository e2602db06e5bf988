"""Choosing the knots of a trend."""

import numpy as np
import pytest

import sparsepath as sp
from trends import respond

SPARSE = pytest.mark.parametrize("penalty", [sp.Lasso(), sp.Power(0.5), sp.MCP()], ids=repr)


@pytest.mark.parametrize("degree", [0, 1, 3])
@pytest.mark.parametrize("penalty", [sp.Lasso(), sp.Power(0.5), sp.ElasticNet(1.5)], ids=repr)
def test_criteria_are_those_of_dense_columns(loss, penalty, degree):
    rng = np.random.default_rng(0)
    x = np.cumsum(rng.uniform(0.5, 1.5, 40))
    y = respond(rng, loss, 1.5 * np.sin(x / 4))
    options = {"loss": loss, "penalty": penalty, "sample_weight": rng.uniform(1, 2, 40)}
    options["rho_min"] = 0.7 * sp.trend_filter(y, x, degree=degree, max_active=0, **options).rho[0]
    path = sp.trend_filter(y, x, degree=degree, **options)
    dense = sp.fit_generalized_path(None, y, sp.difference_matrix(40, degree + 1, x=x), **options)
    for name in ("eb", "bic"):
        assert path.criterion(name)[-1] == pytest.approx(dense.criterion(name)[-1], abs=1e-5)


@SPARSE
@pytest.mark.parametrize("degree", range(4))
def test_a_noisy_polynomial_has_no_knots(penalty, degree):
    y = np.random.default_rng(0).normal(np.linspace(-1, 2, 300) ** degree, 0.5)
    fit = sp.trend_filter(y, degree=degree, penalty=penalty, max_active=30).select()
    assert fit.knots.size == 0
    polynomial = np.polynomial.Polynomial.fit(np.arange(300), y, degree)
    np.testing.assert_allclose(fit.coef, polynomial(np.arange(300)), atol=1e-10)


@SPARSE
def test_the_nile_breaks_after_1898(read_data, penalty):
    nile = read_data("nile.csv")
    fit = sp.trend_filter(nile["flow"], nile["year"], degree=0, penalty=penalty).select()
    assert fit.knots.tolist() == [1898]


@SPARSE
def test_the_change_points_of_a_step_signal(penalty):
    levels = np.repeat([0, 1, 2, 0.5, -1, 0], [100, 60, 140, 20, 80, 100])
    y = np.random.default_rng(0).normal(levels, 0.2)
    fit = sp.trend_filter(y, degree=0, penalty=penalty, max_active=60).select()
    assert fit.knots.tolist() == [99, 159, 299, 319, 399]


def test_the_kinks_of_a_broken_line(loss):
    x = np.arange(1000)
    link = np.interp(x, [0, 300, 650, 999], [-2, 2.5, -2, 2])
    y = respond(np.random.default_rng(0), loss, link)
    fit = sp.trend_filter(y, loss=loss, max_active=15).select()
    np.testing.assert_allclose(fit.knots, [300, 650], atol=30 if loss == "logistic" else 15)


def test_selection_does_not_depend_on_the_units():
    x = np.linspace(0, 1, 200)
    y = np.random.default_rng(0).normal(np.sin(9 * x), 0.2)
    fit = sp.trend_filter(y, x, degree=2, max_active=20).select()
    scaled = sp.trend_filter(1e4 * y, 1e5 * x, degree=2, max_active=20).select()
    assert fit.active.tolist() == scaled.active.tolist()
    assert np.std(fit.coef - np.sin(9 * x)) < 0.06


def test_ridge_chooses_its_smoothness():
    truth = np.sin(np.arange(300) / 30)
    y = np.random.default_rng(0).normal(truth, 0.3)
    assert np.std(sp.trend_filter(y, penalty="ridge").select().coef - truth) < 0.08


def test_positions_that_leave_no_room_for_a_knot():
    fit = sp.trend_filter([1, 2, 6, 3, 4, 8], [0, 0, 0, 1, 1, 1]).select()
    assert fit.coef == pytest.approx([3, 3, 3, 5, 5, 5])
