"""MCP and SCAD with an l1_ratio below 1."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sparsepath as sp
from checker import penalty_slope, penalty_value
from problems import simulate, split, valid_path

PENALTIES = [sp.MCP(3, 0.5), sp.MCP(0.5, l1_ratio=0.9), sp.SCAD(l1_ratio=0.5), sp.SCAD(2.1, 0.1)]
pytestmark = pytest.mark.parametrize("ridged", PENALTIES, ids=repr)


def value(penalty, t, rho):
    own = penalty_value(type(penalty).__name__, t, penalty.l1_ratio * rho, penalty.eta)
    return own + (1 - penalty.l1_ratio) * rho * t**2 / 2


def test_formulas(ridged):
    t, share = np.linspace(0.013, 3, 40), ridged.l1_ratio

    def slope(rho):
        own = penalty_slope(type(ridged).__name__, t, share * rho, ridged.eta)
        return own + (1 - share) * rho * t

    assert_allclose(ridged.value(t, 0.7), value(ridged, t, 0.7))
    assert_allclose(ridged.derivative(t, 0.7), slope(0.7))
    assert_allclose(ridged.mixed_derivative(t, 0.7), (slope(0.7 + 1e-7) - slope(0.7)) / 1e-7, 1e-5)


@pytest.mark.parametrize("a", [0.02, 0.2, 1, 5])
def test_threshold_is_the_minimum_on_a_grid(ridged, a):
    grid, b = np.linspace(0, 30, 30_001)[:, None], np.geomspace(0.05, 30, 50)
    found = ridged.threshold(a, b, 0.4)
    least = (a * (grid - b) ** 2 / 2 + value(ridged, grid, 0.4)).min(axis=0)
    assert (a * (found - b) ** 2 / 2 + value(ridged, found, 0.4) <= least + 1e-12).all()


def test_wide_path_is_valid(ridged, loss):
    valid_path(*simulate(loss, n=40, p=150), loss=loss, penalty=ridged, max_active=50, limit=12)


def test_path_in_eta_keeps_the_ratio(ridged):
    options = {"penalty": ridged, "rho": 0.1, "eta_end": 6}
    path = valid_path(*simulate(), follow=sp.fit_eta_path, limit=6, **options)
    assert repr(type(ridged)(6, ridged.l1_ratio)) in path.at(6).summary()


def test_separation_does_not_end_the_path(ridged):
    X, _ = simulate()
    path = valid_path(X, X[:, 0] > 0, loss="logistic", penalty=ridged, limit=15)
    assert path.status == "saturated"
    assert path.select().active.tolist() == [0]


def test_copies_of_a_column_part_as_the_ridge_fades(ridged):
    for seed in range(4):
        X, y = simulate(seed=seed)
        X[:, 2:4] = X[:, :2] * [1, -1]
        assert valid_path(X, 5 * y, penalty=ridged, limit=30).status == "complete"


def test_colon_goes_on_past_a_few_genes(ridged, read_data):
    X, y = split(read_data("colon.csv.gz"), "y")
    path = valid_path(X, y, loss="logistic", penalty=ridged, max_active=15, limit=6)
    assert path.status in ("max_active", "saturated")


@pytest.mark.parametrize("ratio", [0, 1.5, -1])
def test_a_ratio_out_of_range_is_refused(ridged, ratio):
    with pytest.raises(ValueError, match="l1_ratio must be above 0 and at most 1"):
        type(ridged)(ridged.eta, ratio)
