"""The compiled penalties against their formulas, differences and brute-force minimization."""

import dataclasses
import pickle
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import checker
import sparsepath as sp

FAMILIES = [
    *map(sp.ElasticNet, (1, 1.2, 1.9, 2)),
    *map(sp.Power, (0.02, 0.25, 0.5, 0.75, 0.99, 1, 1.01, 1.5, 2)),
    *map(sp.Log, (1e-3, 0.1, 1, 30)),
    *map(sp.SCAD, (2.01, 3.7, 20)),
    *map(sp.MCP, (0.1, 1, 3, 50)),
]
ALL = [sp.Lasso(), sp.ContinuousLog(), *FAMILIES]
STEP = 1e-5  # relative, of central differences
# Irregular values, so that no difference straddles a knot.
BETA, RHO = np.meshgrid(np.geomspace(0.013, 41, 12), np.geomspace(0.017, 23, 7))

every_penalty = pytest.mark.parametrize("penalty", ALL, ids=repr)


def formula(penalty, t, rho):
    return checker.penalty_value(type(penalty).__name__, t, rho, penalty.eta)


def difference(function, x):
    return (function(x * (1 + STEP)) - function(x * (1 - STEP))) / (2 * STEP * x)


@every_penalty
def test_value_is_the_formula_and_even(penalty):
    assert_allclose(penalty.value(BETA, RHO), formula(penalty, BETA, RHO), rtol=1e-12)
    assert_array_equal(penalty.value(-BETA, RHO), penalty.value(BETA, RHO))
    assert_array_equal(penalty.value([0, 0, 2], [1, 0, 0]), 0)


@every_penalty
def test_derivatives_match_differences(penalty):
    pairs = [
        (penalty.derivative, difference(lambda t: penalty.value(t, RHO), BETA)),
        (penalty.second_derivative, difference(lambda t: penalty.derivative(t, RHO), BETA)),
        (penalty.mixed_derivative, difference(lambda rho: penalty.derivative(BETA, rho), RHO)),
    ]
    for method, expected in pairs:
        assert_allclose(method(BETA, RHO), expected, rtol=1e-6, atol=1e-7, err_msg=method.__name__)


@pytest.mark.parametrize("penalty", FAMILIES, ids=repr)
def test_derivative_in_eta_matches_differences(penalty):
    name = type(penalty).__name__
    expected = difference(lambda eta: checker.penalty_slope(name, BETA, RHO, eta), penalty.eta)
    assert_allclose(penalty.mixed_derivative(BETA, RHO, "eta"), expected, rtol=1e-6, atol=1e-6)


@every_penalty
def test_slope_at_zero_is_from_the_right(penalty):
    expected = checker.penalty_slope(type(penalty).__name__, 0, 0.7, penalty.eta)
    assert_allclose(penalty.derivative(0, 0.7), expected, rtol=1e-14)


@every_penalty
def test_threshold_is_no_worse_than_brute_force(penalty):
    # 1/3, 1/2.7 and 1 are where MCP(3), SCAD(3.7) and MCP(1) stop being convex.
    curvatures = [1e-3, 0.05, 1 / 3, 1 / 2.7, 0.9, 1, 4, 300]
    b = np.geomspace(1e-3, 1e3, 41)[:, None]
    grid = b * np.r_[np.linspace(0, 1, 1001), np.geomspace(1e-12, 1, 300)]
    for a, rho in product(curvatures, [1e-4, 0.03, 0.4, 1, 7, 200]):
        t = penalty.threshold(a, b, rho)
        found = a * (t - b) ** 2 / 2 + formula(penalty, t, rho)
        best = (a * (grid - b) ** 2 / 2 + formula(penalty, grid, rho)).min(axis=1, keepdims=True)
        assert (found <= best * (1 + 1e-12)).all(), f"a = {a}, rho = {rho}"
        assert_array_equal(penalty.threshold(a, -b, rho), -t)


@every_penalty
def test_threshold_is_accurate_over_many_decades(penalty):
    a, b, rho = 10 ** np.random.default_rng(0).uniform(-6, 6, (3, 3000))
    expected = checker.threshold(type(penalty).__name__, a, b, rho, penalty.eta)
    assert_allclose(penalty.threshold(a, b, rho) / b, expected / b, rtol=1e-8, atol=1e-13)


@every_penalty
def test_threshold_at_the_edges(penalty):
    assert penalty.threshold(2, 0, 1) == 0
    assert_allclose(penalty.threshold(2, [-3, 0, 0.5], 0), [-3, 0, 0.5], rtol=1e-15)


def test_zero_wins_a_tie():
    assert sp.MCP(1).threshold(1, 1, 1) == 0  # the objective is 1/2 on all of [0, 1]
    assert sp.MCP(1).threshold(0.25, 2, 1) == 0  # 1/2 at 0 and at 2
    assert sp.MCP(1).threshold(0.25, 2.001, 1) == 2.001


def test_methods_broadcast():
    penalty = sp.Lasso()
    assert isinstance(penalty.value(-2, 3), float)
    assert isinstance(penalty.threshold(1, 2, 1), float)
    assert_array_equal(penalty.value([[1], [-2]], [1, 10]), [[1, 10], [2, 20]])
    assert_array_equal(penalty.threshold([1, 2], [[3], [-3]], 2), [[1, 2], [-1, -2]])
    assert penalty.value([], 1).shape == penalty.threshold(1, [], 1).shape == (0,)


@every_penalty
def test_penalties_are_immutable_values(penalty):
    copy = pickle.loads(pickle.dumps(penalty))
    assert copy == penalty
    assert hash(copy) == hash(penalty)
    assert ALL.count(penalty) == 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        penalty.eta = 1.5


def test_constructors():
    assert repr([sp.Lasso(), sp.SCAD(), sp.MCP()]) == "[Lasso(), SCAD(eta=3.7), MCP(eta=3.0)]"
    assert repr(sp.Power(np.float32(0.5))) == "Power(eta=0.5)"
    assert sp.ElasticNet.from_l1_ratio(0.25) == sp.ElasticNet(1.75)


@pytest.mark.parametrize(
    ("family", "outside"),
    [
        (sp.ElasticNet, [0.99, 2.01]),
        (sp.Power, [0, 2.01]),
        (sp.Log, [0]),
        (sp.SCAD, [2]),
        (sp.MCP, [0]),
    ],
)
def test_eta_out_of_range(family, outside):
    for eta in *outside, -1, np.nan, np.inf:
        with pytest.raises(ValueError, match="eta"):
            family(eta)
    for eta in "3", None, True, 3j:
        with pytest.raises(TypeError, match="eta"):
            family(eta)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sp.Lasso().value(1, [1, -2]), r"rho\[1\] is -2"),
        (lambda: sp.Lasso().derivative(np.nan, 1), "beta is nan"),
        (lambda: sp.Lasso().threshold(0, 1, 1), "a must be positive"),
        (lambda: sp.Lasso().mixed_derivative(1, 1, "beta"), "parameter must be one of"),
        (lambda: sp.ElasticNet.from_l1_ratio(1.5), "l1_ratio"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
