"""Penalties on V beta and W beta, against a convex solver, isotonic regression and the checker."""

import pickle

import numpy as np
import pytest
from scipy import optimize, sparse

import sparsepath as sp
from trends import respond, solve_convex

D = sp.difference_matrix


def regression(loss, n=60, p=9):
    rng = np.random.default_rng(3)
    X = rng.standard_normal((n, p)) + 0.3
    return X, respond(rng, loss, X @ np.linspace(-0.4, 0.4, p))


def mixed_rows(p=9):
    """Two-sided and one-sided rows that leave two directions free."""
    return np.split(np.random.default_rng(4).standard_normal((p - 2, p)), [3])


@pytest.mark.parametrize("order", range(6))
def test_differences_are_numpys(order):
    assert np.array_equal(D(7, order).toarray(), np.diff(np.eye(7), order, axis=0))
    assert D(3, order).shape == (max(0, 3 - order), 3)


@pytest.mark.parametrize("degree", range(4))
def test_uneven_differences_measure_the_jump_in_a_derivative(degree):
    x = np.cumsum(np.random.default_rng(0).uniform(0.2, 2, 12))
    piece = np.prod(x[:, None] - x[4 : 4 + degree], axis=1) * (x > x[3 + degree])
    jumps = D(12, degree + 1, x=x) @ (piece + (x - 1) ** degree)
    expected = np.prod(np.arange(1, degree + 1)) * (np.arange(11 - degree) == 3)
    np.testing.assert_allclose(jumps, expected, atol=1e-10)


def test_natural_ends():
    assert D(6, 4, natural=True).toarray().tolist() == [
        [-1, 2, -1, 0, 0, 0],
        [1, -4, 6, -4, 1, 0],
        [0, 1, -4, 6, -4, 1],
        [0, 0, 0, -1, 2, -1],
    ]
    assert [D(size, 4, natural=True).shape[0] for size in range(1, 6)] == [0, 0, 1, 2, 3]
    with pytest.raises(ValueError, match="order 3"):
        D(6, 3, natural=True)
    with pytest.raises(ValueError, match=r"increasing, but x\[2\]"):
        D(3, 1, x=[0, 1, 1])


@pytest.mark.parametrize("eta", [1, 1.5, 2])
def test_agrees_with_a_convex_solver(loss, eta):
    (X, y), (V, W) = regression(loss), mixed_rows()
    rng = np.random.default_rng(5)
    options = {"sample_weight": rng.uniform(0.5, 2, 60), "offset": rng.normal(0, 0.2, 60)}
    path = sp.fit_generalized_path(
        X, y, V, sparse.csr_array(W), loss=loss, penalty=sp.ElasticNet(eta), scale="sum", **options
    )
    assert path.status == "complete"
    for rho in (8, 0.7):
        design = np.column_stack([X, np.ones(60)])
        V1, W1 = (np.pad(rows, ((0, 0), (0, 1))) for rows in (V, W))
        expected = solve_convex(design, y, V1, W1, rho, loss=loss, eta=eta, **options)
        fit = path.at(rho)
        np.testing.assert_allclose([*fit.coef, fit.intercept], expected, atol=2e-5)
        penalized = np.append(np.abs(V @ fit.coef), W @ fit.coef) > 1e-10
        assert fit.active.tolist() == np.flatnonzero(penalized).tolist()


def test_every_penalty_is_stationary_in_beta(model):
    (X, y), (V, W) = regression(model["loss"]), mixed_rows()
    A, penalty = np.vstack([V, W]), model["penalty"]
    path = sp.fit_generalized_path(X, y, V, W, **model)
    assert path.status == "complete"
    for rho, beta, mean in zip(path.rho, path.coef.toarray(), path.predict(X).T, strict=True):
        gradient, gamma = X.T @ (mean - y) / len(y), A @ beta
        dual = np.linalg.lstsq(A.T, -gradient, rcond=None)[0]
        np.testing.assert_allclose(A.T @ dual, -gradient, atol=1e-7)
        zero = np.abs(gamma) < 1e-9
        slope = penalty.derivative(np.where(zero, 0, gamma), rho)
        low = np.where(np.arange(7) < 3, -slope, 0)
        expected = np.where(zero, np.clip(dual, low, slope), np.where(gamma > 0, slope, low))
        np.testing.assert_allclose(dual, expected, atol=1e-7)


def test_identity_rows_give_the_plain_path(model):
    X, y = regression(model["loss"])
    plain = sp.fit_path(X, y, standardize=False, **model)
    path = sp.fit_generalized_path(X, y, sparse.identity(9), **model)
    assert [(e.kind, e.feature) for e in path.events] == [(e.kind, e.feature) for e in plain.events]
    for rho in plain.rho[0] * np.array([0.3, 0.01]):
        np.testing.assert_allclose(path.at(rho).coef, plain.at(rho).coef, atol=1e-6)


def test_a_non_convex_path_does_not_depend_on_the_coordinates():
    (X, y), (V, _) = regression("logistic"), mixed_rows()
    M = np.random.default_rng(6).standard_normal((9, 9))
    options = {"loss": "logistic", "penalty": sp.Power(0.5)}
    first = sp.fit_generalized_path(X, y, V, **options)
    second = sp.fit_generalized_path(X @ M, y, V @ M, **options)
    np.testing.assert_allclose([e.rho for e in first.events], [e.rho for e in second.events], 1e-6)


@pytest.mark.parametrize("penalty", [sp.Lasso(), sp.Power(0.5), sp.MCP()], ids=repr)
def test_the_monotone_limit_is_isotonic_regression(read_data, penalty):
    y = read_data("warming.csv")["anomaly"]
    weights = np.random.default_rng(0).uniform(0.5, 2, len(y))
    path = sp.fit_generalized_path(None, y, W=-D(len(y), 1), penalty=penalty, sample_weight=weights)
    top = path.at(10 * path.rho[0])
    np.testing.assert_allclose(
        top.coef, optimize.isotonic_regression(y, weights=weights).x, atol=1e-9
    )
    assert top.active.size == 0
    np.testing.assert_allclose(path.at(0).predict(), y, atol=1e-8)


def test_monotone_counts_and_a_convex_fit():
    rng = np.random.default_rng(1)
    counts = rng.poisson(np.linspace(4, 20, 40)) + 1
    path = sp.fit_generalized_path(None, counts, W=-D(40, 1), loss="poisson", max_active=3)
    expected = optimize.isotonic_regression(counts).x
    np.testing.assert_allclose(path.predict(rho=path.rho[0]), expected, rtol=1e-7)

    y = np.linspace(-2, 2, 40) ** 2 + rng.normal(0, 0.3, 40)
    hinges = np.maximum(0, np.arange(40)[:, None] - np.arange(39))
    basis = np.column_stack([hinges, -hinges[:, 0], np.ones(40), -np.ones(40)])
    path = sp.fit_generalized_path(None, y, W=-D(40, 2))
    expected = basis @ optimize.nnls(basis, y)[0]
    np.testing.assert_allclose(path.at(path.rho[0]).coef, expected, atol=1e-8)


def test_an_infinite_factor_is_a_constraint_at_every_rho():
    y = np.random.default_rng(2).normal(np.linspace(0, 2, 30))
    path = sp.fit_generalized_path(None, y, W=-D(30, 1), penalty_factor=np.inf)
    np.testing.assert_allclose(path.at(0).coef, optimize.isotonic_regression(y).x, atol=1e-9)


def test_a_path_in_eta():
    (X, y), (V, W) = regression("gaussian"), mixed_rows()
    path = sp.fit_generalized_path(X, y, V, W, penalty=sp.ElasticNet(1), rho=0.05, eta_end=1.8)
    direct = sp.fit_generalized_path(X, y, V, W, penalty=sp.ElasticNet(1.5)).at(0.05)
    np.testing.assert_allclose(path.at(1.5).coef, direct.coef, atol=1e-7)
    assert (path.eta[-1], path.at(1.5).rho) == (1.8, 0.05)


def test_results_survive_pickling_and_describe_themselves():
    pandas = pytest.importorskip("pandas")
    X, y = regression("gaussian")
    frame = pandas.DataFrame(X, columns=list("abcdefghi"))
    path = pickle.loads(pickle.dumps(sp.fit_generalized_path(frame, y, D(9, 1))))
    fit = path.at(path.rho[1])
    np.testing.assert_allclose(path.predict(frame, [fit.rho])[:, 0], fit.intercept + X @ fit.coef)
    assert path.feature_names == tuple("abcdefghi")
    assert "Active rows of the penalty: 1 of 8" in fit.summary()
    assert "1 of 8 rows" in repr(fit)
    assert "8 of 8 rows" in repr(path)
    with pytest.raises(TypeError, match="needs X"):
        fit.predict()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "give V, W or both"),
        ({"V": D(5, 1)}, r"one column per coefficient \(6\)"),
        ({"W": [[np.nan] * 6]}, r"W\[0, 0\] is nan"),
        ({"V": np.zeros((1, 6))}, "row 0 of V is zero"),
        ({"V": D(6, 1), "W": D(6, 2)}, "row 0 of W is a linear combination of rows 0, 1 of V"),
        ({"V": sparse.vstack([sparse.identity(6), D(6, 1)])}, "row 6 of V .* rows 0, 1 of V"),
        ({"V": D(6, 1), "fit_intercept": True}, "not unique.*fit_intercept=False"),
        ({"V": D(6, 3), "sample_weight": [1, 1, 0, 0, 0, 0]}, "not unique"),
        ({"V": D(6, 1), "penalty_factor": [1, 2]}, r"per row of V and W \(5\)"),
        ({"V": D(6, 1), "rho": 1.0}, "rho and eta_end go together"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        sp.fit_generalized_path(None, np.arange(6.0), **arguments)


def test_nearly_dependent_rows_warn():
    y = np.random.default_rng(0).standard_normal(400)
    with pytest.warns(sp.PathWarning, match="nearly dependent"):
        sp.fit_generalized_path(None, y, D(400, 4), max_active=1)


def test_a_column_that_swamps_the_others_warns():
    X, y = regression("gaussian")
    X[:, 0] *= 1e13
    with pytest.warns(sp.PathWarning, match="rescale X"):
        sp.fit_generalized_path(X, y, D(9, 1))


def test_the_cox_loss_does_not_determine_a_shift():
    X, y = regression("gaussian")
    shares = X - X.mean(axis=1, keepdims=True) + 1
    with pytest.raises(ValueError, match="only shifts X beta; add rows"):
        sp.fit_generalized_path(shares, np.c_[np.exp(y), np.ones(60)], D(9, 1), loss="cox")


def test_a_monotone_fit_that_would_begin_at_minus_infinity_is_explained():
    with pytest.raises(ValueError, match="cannot begin with a 0"):
        sp.fit_generalized_path(None, [0, 2, 1, 3], W=-D(4, 1), loss="poisson")


def test_selection_finds_blocks_of_equal_coefficients():
    rng = np.random.default_rng(0)
    X, beta = rng.standard_normal((150, 30)), np.repeat([1.0, -0.5, 0.5], 10)
    path = sp.fit_generalized_path(X, rng.normal(X @ beta), D(30, 1))
    fit = path.select()
    assert fit.active.tolist() == [9, 19]
    np.testing.assert_allclose(fit.coef, beta, atol=0.1)


def test_selection_with_one_sided_rows():
    y = np.random.default_rng(0).normal(np.repeat([0, 2, 1, 3], 15), 0.2)
    path = sp.fit_generalized_path(None, y, W=-D(60, 1))
    fit = path.select()
    assert np.flatnonzero(np.abs(np.diff(fit.coef)) > 1e-9).tolist() == [14, 29, 44]
    assert fit.active.tolist() == [29]
    with pytest.raises(ValueError, match="one-sided penalty has no proper prior"):
        path.criterion("eb")
    with pytest.raises(ValueError, match="strictly convex"):
        sp.fit_generalized_path(None, y, W=-D(60, 1), penalty="ridge").select("bic")
