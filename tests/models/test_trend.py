"""Trend filtering, against a convex solver, duality, and the same model with dense columns."""

import gc
import pickle
import tracemalloc

import numpy as np
import pytest

import sparsepath as sp
from trends import certificate, exact_lasso, respond, solve_convex, stationarity_error

DEGREES = pytest.mark.parametrize("degree", range(4))


def signal(loss, n, *, uneven=False, seed=0):
    rng = np.random.default_rng(seed)
    x = np.sort(rng.uniform(0, n, n)) if uneven else np.arange(n, dtype=float)
    return x, respond(rng, loss, np.sin(12 * x / n) + (x > n / 3))


def spread(path, count):
    """Values of rho between the ends of a path, none of them a stored point."""
    return np.geomspace(path.rho[0], path.rho[path.rho > 0][-1], count + 2)[1:-1]


@DEGREES
def test_duality_certifies_2000_points(degree):
    x, y = signal("gaussian", 2000, uneven=degree == 2)
    path = sp.trend_filter(y, x, degree=degree, scale="sum", max_active=100)
    assert path.status == "max_active"
    for rho in [*spread(path, 8), path.rho[-1]]:
        excess, gap, stray = certificate(path.at(rho), y, x)
        assert excess < 1e-8
        assert abs(gap) < 1e-8
        assert stray < 1e-9


@pytest.mark.parametrize(
    ("name", "response", "position", "degree"),
    [
        ("nile.csv", "flow", "year", 0),
        ("sp500.csv", "log_price", "t", 1),
        ("warming.csv", "anomaly", "year", 2),
        ("warming.csv", "anomaly", "year", 3),
    ],
)
def test_duality_certifies_real_series(read_data, name, response, position, degree):
    y, x = read_data(name)[response], read_data(name)[position]
    path = sp.trend_filter(y, x, degree=degree, scale="sum", max_active=60)
    for rho in spread(path, 6):
        assert np.abs(certificate(path.at(rho), y, x)).max() < 1e-8


@DEGREES
def test_agrees_with_a_convex_solver_on_unsorted_repeated_weighted_positions(loss, degree):
    rng = np.random.default_rng(degree)
    x = rng.choice(np.cumsum(rng.uniform(0.3, 1.5, 25)), 70)
    y = respond(rng, loss, np.sin(x / 3))
    options = {"sample_weight": rng.uniform(0.5, 2, 70), "offset": rng.normal(0, 0.2, 70)}
    fit = sp.trend_filter(y, x, degree=degree, loss=loss, scale="sum", rho_min=1, **options).at(1)
    distinct, which = np.unique(x, return_inverse=True)
    V = sp.difference_matrix(len(distinct), degree + 1, x=distinct)
    expected = solve_convex(np.eye(len(distinct))[which], y, V, None, 1, loss=loss, **options)
    np.testing.assert_allclose(fit.coef, expected[which], atol=5e-5)
    assert fit.active.tolist() == np.flatnonzero(np.abs(V @ expected) > 1e-5).tolist()


@pytest.mark.parametrize("degree", [0, 1, 3])
def test_every_model_follows_the_path_of_dense_columns(model, degree):
    x, y = signal(model["loss"], 60, uneven=degree == 1)
    y = 0.9 * y + 0.05  # or a run of equal outcomes is separated once its knots cost nothing
    path = sp.trend_filter(y, x, degree=degree, max_active=5, scale="sum", **model)
    V = sp.difference_matrix(60, degree + 1, x=x)
    dense = sp.fit_generalized_path(None, y, V, max_active=5, scale="sum", **model)
    assert path.events[0].feature == dense.events[0].feature
    assert path.events[0].rho == pytest.approx(dense.events[0].rho, rel=1e-7)
    for rho in spread(path, 3):
        assert stationarity_error(path.at(rho), y, x, model["penalty"]) < 1e-7
    # Beyond a jump of several knots at once, the two may rest in different local minima.
    rho = path.rho[0] * 0.98
    np.testing.assert_allclose(path.at(rho).coef, dense.at(rho).coef, atol=1e-6)


@pytest.mark.parametrize("loss", ["probit", "gamma", sp.NegativeBinomial(2)], ids=str)
def test_other_losses_follow_the_path_of_dense_columns(loss):
    y = np.random.default_rng(0).exponential(np.exp(np.sin(np.arange(60) / 8)))
    y = y > 1 if loss == "probit" else y
    path = sp.trend_filter(y, loss=loss, max_active=4)
    dense = sp.fit_generalized_path(None, y, sp.difference_matrix(60, 2), loss=loss, max_active=4)
    rho = spread(path, 4)
    np.testing.assert_allclose(path.predict(rho=rho), dense.predict(rho=rho), atol=1e-6)


@pytest.mark.parametrize("penalty", [sp.Power(0.5), sp.Lasso()], ids=repr)
def test_cubic_counts_at_2000_points(penalty):
    x, y = signal("poisson", 2000)
    path = sp.trend_filter(y, degree=3, loss="poisson", penalty=penalty, scale="sum", max_active=4)
    assert path.status == "max_active"
    assert max(stationarity_error(path.at(rho), y, x, penalty) for rho in spread(path, 4)) < 1e-7


@DEGREES
def test_ridge_is_whittakers_smoother(degree):
    _, y = signal("gaussian", 300)
    path = sp.trend_filter(y, degree=degree, penalty="ridge", scale="sum", rho_min=1)
    _, sizes, modes = np.linalg.svd(np.diff(np.eye(300), degree + 1, axis=0), full_matrices=False)
    for rho in spread(path, 4):
        expected = y - modes.T @ (modes @ y * (1 - 1 / (1 + rho * sizes**2)))
        np.testing.assert_allclose(path.at(rho).coef, expected, atol=1e-7)


@pytest.mark.parametrize("degree", [0, 2])
def test_a_power_above_one_agrees_with_dense_columns(degree):
    _, y = signal("gaussian", 40)
    options = {"penalty": sp.Power(1.5), "rho_min": 0.01}
    dense = sp.fit_generalized_path(None, y, sp.difference_matrix(40, degree + 1), **options)
    path = sp.trend_filter(y, degree=degree, **options)
    np.testing.assert_allclose(path.predict(rho=[1, 0.02]), dense.predict(rho=[1, 0.02]), atol=1e-6)


@DEGREES
def test_the_whole_path_ends_at_the_data(degree):
    _, y = signal("gaussian", 120)
    path = sp.trend_filter(y, degree=degree)
    assert (path.status, path.rho[-1]) == ("complete", 0)
    np.testing.assert_allclose(path.coef[[-1]].toarray()[0], y, atol=1e-9)
    polynomial = np.polynomial.Polynomial.fit(np.arange(120), y, degree)
    beyond = np.linspace(-50, 170, 9)
    np.testing.assert_allclose(path.at(path.rho[0]).predict(beyond), polynomial(beyond), atol=1e-9)


@pytest.mark.parametrize("degree", [0, 1])
def test_counts_with_long_runs_of_zeros(degree):
    rates = np.repeat([0, 6, 0, 0, 2, 0], 25)
    x, y = np.arange(150.0), np.random.default_rng(0).poisson(rates)
    path = sp.trend_filter(y, degree=degree, loss="poisson", scale="sum")
    assert path.status == "saturated"
    for rho in spread(path, 5):
        assert stationarity_error(path.at(rho), y, x, sp.Lasso()) < 1e-6
    assert path.select().predict()[rates == 0].mean() < 0.1


@DEGREES
def test_predictions_follow_the_falling_factorial_basis(degree):
    x, y = signal("gaussian", 50, uneven=True)
    path = sp.trend_filter(y, x, degree=degree, max_active=6)
    fit, new = path.at(path.rho[-1]), np.linspace(-5, 55, 200)

    def basis(t):
        hinges = [np.prod(t[:, None] - x[j + 1 : j + degree + 1], axis=1) for j in fit.active]
        hinges = [hinge * (t > knot) for hinge, knot in zip(hinges, fit.knots, strict=True)]
        return np.column_stack([np.vander(t, degree + 1), *hinges])

    expected = basis(new) @ np.linalg.lstsq(basis(x), fit.coef, rcond=None)[0]
    np.testing.assert_allclose(fit.predict(new), expected, atol=1e-7)
    np.testing.assert_allclose(fit.predict(x), fit.coef, atol=1e-12)


def test_weights_repeat_or_drop_rows_and_positions_may_be_timestamps():
    x, y = signal("gaussian", 80)
    counts = np.random.default_rng(1).integers(0, 3, 80)
    weighted = sp.trend_filter(y, 1.7e9 + 60 * x, degree=2, sample_weight=counts, max_active=8)
    repeated = sp.trend_filter(y.repeat(counts), x.repeat(counts), degree=2, max_active=8)
    rho = spread(repeated, 3)[-1]
    np.testing.assert_allclose(weighted.at(3600 * rho).coef, repeated.predict(x, rho), atol=1e-8)


@DEGREES
def test_exact_polynomials_and_the_fewest_points(degree):
    y = 1e6 + np.linspace(-1, 2, 200) ** degree
    path = sp.trend_filter(y, degree=degree)
    assert not path.events
    np.testing.assert_allclose(path.at(0).coef, y, rtol=1e-14)
    for n in (degree + 1, degree + 2):
        few = np.cos(np.arange(n))
        np.testing.assert_allclose(sp.trend_filter(few, degree=degree).at(0).coef, few, atol=1e-12)


def test_a_path_in_eta():
    x, y = signal("gaussian", 200)
    path = sp.trend_filter(y, penalty=sp.Power(1), rho=10, eta_end=0.5, scale="sum")
    assert (path.status, path.eta[-1]) == ("complete", 0.5)
    assert stationarity_error(path.at(0.7), y, x, sp.Power(0.7)) < 1e-7
    assert len(path.at(0.5).knots) < len(path.at(1).knots)


@pytest.mark.parametrize("degree", [1, 3])
@pytest.mark.parametrize(("eta", "eta_end"), [(1, 1.5), (2, 1)])
def test_a_power_crosses_from_sparse_to_smooth_as_with_dense_columns(degree, eta, eta_end):
    _, y = signal("gaussian", 60)
    options = {"penalty": sp.Power(eta), "rho": 0.05, "eta_end": eta_end}
    path = sp.trend_filter(y, degree=degree, **options)
    dense = sp.fit_generalized_path(None, y, sp.difference_matrix(60, degree + 1), **options)
    assert path.status == "complete"
    etas = [1.001, 1.05, 1.4]
    np.testing.assert_allclose(path.predict(rho=etas), dense.predict(rho=etas), atol=1e-7)


def test_a_path_towards_ridge_has_no_limit_on_its_knots():
    _, y = signal("gaussian", 520)
    path = sp.trend_filter(y, degree=0, penalty=sp.Power(1), rho=0.01, eta_end=1.5)
    assert (path.status, len(path.at(1.5).knots)) == ("complete", 519)


@DEGREES
def test_a_power_above_one_is_stationary_from_its_first_point(degree):
    x, y = signal("gaussian", 8)
    path = sp.trend_filter(y, degree=degree, penalty=sp.Power(1.5), scale="sum")
    assert stationarity_error(path.at(path.rho[0]), y, x, sp.Power(1.5)) < 1e-7


def test_a_power_above_one_reaches_the_data_on_uneven_timestamps():
    x, y = signal("gaussian", 150, uneven=True)
    x = 1.7e9 + 3600 * x
    path = sp.trend_filter(y, x, degree=3, penalty=sp.Power(1.5), scale="sum")
    assert (path.status, path.rho[-1]) == ("complete", 0)
    assert stationarity_error(path.at(1e-6 * path.rho[0]), y, x, sp.Power(1.5)) < 1e-7


def gapped(gap):
    x = np.arange(200.0) + gap * (np.arange(200) >= 100)
    return x, np.random.default_rng(2).normal(np.sin(np.arange(200) / 15), 0.5)


@pytest.mark.parametrize(("degree", "gap"), [(2, 1e6), (3, 1e4), (3, 3e4)])
def test_a_wide_gap_agrees_with_exact_arithmetic(degree, gap):
    x, y = gapped(gap)
    path = sp.trend_filter(y, x, degree=degree, scale="sum", max_active=40)
    assert path.status == "max_active"
    for rho in [*spread(path, 3), (path.rho[-1] + path.rho[-2]) / 2]:
        fit = path.at(rho)
        values, excess = exact_lasso(fit, y, x)
        np.testing.assert_allclose(fit.coef, values, atol=1e-8)
        assert excess < 1e-8


def test_a_gap_that_exhausts_the_digits_warns_and_leaves_a_valid_path():
    x, y = gapped(1e7)
    with pytest.warns(sp.PathWarning, match="numerical"):
        path = sp.trend_filter(y, x, degree=3, scale="sum", max_active=40)
    fit = path.at(spread(path, 1)[0])
    values, excess = exact_lasso(fit, y, x)
    np.testing.assert_allclose(fit.coef, values, atol=1e-7)
    assert excess < 1e-8


@pytest.mark.parametrize("penalty", [sp.Lasso(), sp.MCP(), sp.SCAD()], ids=repr)
@pytest.mark.parametrize("degree", range(3))
def test_ties_among_columns_that_are_not_watched(penalty, degree):
    x, y = np.arange(90.0), np.tile([0.0, 1, 3, 3, 1, 0], 15)
    path = sp.trend_filter(y, degree=degree, penalty=penalty, scale="sum")
    assert path.status == "complete"
    for rho in spread(path, 12):
        fit = path.at(rho)
        if np.abs(fit.coef - y).max() > 1e-9:  # or all dual variables are rounding
            assert stationarity_error(fit, y, x, penalty) < 1e-7
    np.testing.assert_allclose(path.at(0).coef, y, atol=1e-9)


def test_the_solver_is_freed_without_the_garbage_collector():
    _, y = signal("gaussian", 50)
    gc.collect()
    gc.disable()
    try:
        sp.trend_filter(y, max_active=3).select()
        assert not any(type(found).__name__ == "AnchoredState" for found in gc.get_objects())
    finally:
        gc.enable()


def test_a_long_signal_needs_memory_in_proportion():
    _, y = signal("gaussian", 20_000)
    tracemalloc.start()
    path = sp.trend_filter(y, degree=0, max_active=10)
    path.select()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 100 * y.nbytes


def test_results_survive_pickling_and_describe_themselves():
    y = np.repeat([1.0, 3.0], 5)
    path = pickle.loads(pickle.dumps(sp.trend_filter(y, np.arange(1990, 2000), degree=0)))
    fit = pickle.loads(pickle.dumps(path.at(0)))
    assert fit.summary().splitlines()[-1].split() == ["1994", "2"]
    assert fit.predict([1994, 1994.5]) == pytest.approx([1, 3])
    assert (fit.intercept, path.intercept.any(), path.events[0].feature) == (0, False, 4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"degree": 4}, "degree must be at most 3"),
        ({"x": [1, 2, 3]}, r"one position per value of y \(4\)"),
        ({"x": [1, 2, np.nan, 4]}, r"x\[2\] is nan"),
        ({"x": [1, 1, 1, 1]}, "at least 2 distinct positions"),
        ({"x": [0, 1e-40, 1, 2]}, "rescale x"),
        ({"x": 2**60 + np.arange(4)}, "subtract the smallest"),
        ({"y": np.ones((4, 2))}, "y must be a non-empty vector"),
        ({"penalty": "ridge", "max_active": 2}, "max_active has no meaning"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        sp.trend_filter(**{"y": [1, 3, 2, 5], **arguments})


def test_a_response_that_the_polynomial_separates_is_explained():
    with pytest.raises(ValueError, match="Lower the degree"):
        sp.trend_filter(np.arange(10) > 4, loss="logistic")
