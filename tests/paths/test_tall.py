"""Tall least squares is solved on p + 2 rows. It must behave as it does on all of them."""

import numpy as np
import pytest
from scipy import sparse

import sparsepath as sp
from problems import assert_same_path, core_with, quiet_path, simulate, valid_path
from sparsepath._core.tall_qr import factor

N, P = 6000, 10


def awkward():
    X, y = simulate(n=N, p=P)
    X[:, 2], X[:, 3], X[:, 4] = X[:, 0], 0.1, 1e9 + X[:, 4]
    X[:, 5] = X[:, 5] > 0
    X[:, 6] = 1 - X[:, 5]
    return X, y + X[:, 5] + 1e3


@pytest.mark.parametrize("layout", ["C", "F", "backwards"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("n", "p"), [(30, 1), (329, 6), (656, 7), (1001, 40)])
def test_the_factor_is_that_of_lapack(n, p, dtype, layout):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, p)).astype(dtype, order="F" if layout == "F" else "C")
    X = X[::-1] if layout == "backwards" else X
    y, roots, origin = rng.standard_normal(n), rng.random(n), rng.standard_normal(p + 1)
    matrix = roots[:, None] * np.c_[np.ones(n), np.c_[X, y] - origin]
    ours, theirs = factor(X, y, roots, origin), np.linalg.qr(matrix, mode="r")
    signs = np.sign(np.diag(ours) * np.diag(theirs))
    np.testing.assert_allclose(ours, signs[:, None] * theirs, atol=1e-12)


@pytest.mark.parametrize("unit", [1e-170, 1e-101, 1e99, 1e170])
def test_the_factor_keeps_columns_whose_squares_are_out_of_range(unit):
    X, y = simulate(n=700, p=10)
    units = np.where(np.arange(12) % 3 == 1, unit, 1)
    ours = factor(X * units[1:-1], y, np.ones(700), np.zeros(11)) / units
    theirs = np.linalg.qr(np.c_[np.ones(700), X, y], mode="r")
    np.testing.assert_allclose(np.abs(ours), np.abs(theirs), atol=1e-11)


def test_many_copies_of_a_column():
    """What is left of each copy is the rounding of the last one's, down to underflow."""
    X, y = simulate(n=N, p=P)
    path = valid_path(np.c_[X, np.tile(X[:, :1], 60)], y)
    assert path.stats["passes"] == 2
    np.testing.assert_allclose(path.rho, sp.fit_path(X, y).rho, atol=1e-10)


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("scale", ["mean", "sum"])
def test_equal_to_the_unreduced_path(penalty, fit_intercept, scale):
    rng = np.random.default_rng(1)
    X, y = simulate(n=N, p=P)
    X = (X + 1) * np.geomspace(0.1, 10, P)
    options = {
        "penalty": penalty,
        "fit_intercept": fit_intercept,
        "standardize": scale == "mean",
        "scale": scale,
        "sample_weight": rng.integers(0, 3, N),
        "offset": rng.standard_normal(N),
        "penalty_factor": [1, 1, 0, np.inf, 2, 1, 1, 1, 1, 1],
        "positive": np.arange(P) > 6,
    }
    reduced = valid_path(X, y, **options)
    with core_with(block=0):
        whole = quiet_path(sparse.csc_array(X), y, **options)
    assert (reduced.stats["passes"], whole.stats["passes"]) == (2, 1)
    assert_same_path(reduced, whole)
    assert reduced.select().criterion == pytest.approx(whole.select().criterion)


def test_copies_constants_and_large_means(penalty):
    path = valid_path(*awkward(), penalty=penalty)
    assert path.stats["passes"] == 2
    assert path.coef[:, [3]].nnz == 0
    if not isinstance(penalty, sp.ElasticNet):
        assert path.coef[:, [2, 6]].nnz == 0


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_exact_fit(dtype):
    X = simulate(n=N, p=P)[0].astype(dtype)
    path = valid_path(X, 2.0 * X[:, 3])
    assert path.at(0).active.tolist() == [3]


def test_constant_response():
    path = sp.fit_path(simulate(n=N, p=P)[0], np.full(N, 0.1))
    assert (path.coef.nnz, path.intercept.tolist()) == (0, [0.1])


@pytest.mark.parametrize(
    ("value", "message"), [(np.nan, r"X\[7, 1\]"), (np.inf, r"X\[7, 1\]"), (1e160, "column 1")]
)
def test_errors_name_their_cause(value, message):
    X, y = simulate(n=N, p=P)
    X[7, 1] = value
    with pytest.raises(ValueError, match=message):
        sp.fit_path(X, y)


def test_dependent_unpenalized_columns_are_named():
    with pytest.raises(ValueError, match="columns 5, 6 of X are linearly dependent"):
        sp.fit_path(*awkward(), penalty_factor=1.0 * ~np.isin(np.arange(P), [5, 6]))
