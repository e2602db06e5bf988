"""The updated Cholesky factor against fresh factorizations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from problems import correlated
from sparsepath._core import probes


def factorize(A):
    factor = probes.Factor()
    for i, row in enumerate(A):
        factor.append(row[: i + 1])
    return factor


def gram(size, correlation=0.5):
    X = correlated(np.random.default_rng(0), 2 * size, size, correlation)
    return X.T @ X / len(X)


@pytest.mark.parametrize("size", [1, 2, 9, 100])  # the storage grows several times before 100
def test_appending_rows_factorizes(size):
    A, b = gram(size), np.arange(1.0, size + 1)
    factor = factorize(A)
    assert_allclose(factor.lower(), np.linalg.cholesky(A), atol=1e-13)
    assert_allclose(factor.solve(b), np.linalg.solve(A, b), rtol=1e-9)


@pytest.mark.parametrize("index", range(7))
def test_removing_any_row(index):
    A, rest = gram(7), np.delete(np.arange(7), index)
    factor = factorize(A)
    factor.remove(index)
    assert_allclose(factor.lower(), np.linalg.cholesky(A[np.ix_(rest, rest)]), atol=1e-14)


@pytest.mark.parametrize("indices", [[0], [89], [3, 4, 5], [0, 17, 88, 89], range(0, 90, 2)])
@pytest.mark.parametrize("below", [0, 3, 37])
def test_removing_many_rows(indices, below):
    A, rest = gram(90), np.delete(np.arange(90), indices)
    factor, B = factorize(A), np.random.default_rng(1).standard_normal((90, below))
    found = factor.remove_many(indices, np.linalg.solve(factor.lower(), B).T)
    L = np.linalg.cholesky(A[np.ix_(rest, rest)])
    assert_allclose(factor.lower(), L, atol=1e-13)
    assert_allclose(found, np.linalg.solve(L, B[rest]).T, atol=1e-12)


@pytest.mark.parametrize("size", [1e-8, 1, 30])
def test_rank_one_update(size):
    A, x = gram(20), size * np.random.default_rng(1).standard_normal(20)
    factor = factorize(A)
    factor.update(x)
    assert_allclose(factor.lower(), np.linalg.cholesky(A + np.outer(x, x)), atol=1e-11)


def test_pivot_is_the_schur_complement_and_a_negative_one_changes_nothing():
    A = gram(6)
    A[5, 5] = 0
    factor = factorize(A[:5, :5])
    before = factor.lower()
    assert_allclose(factor.append(A[5]), -A[5, :5] @ np.linalg.solve(A[:5, :5], A[5, :5]))
    assert_array_equal(factor.lower(), before)


def test_thousands_of_changes_do_not_drift():
    rng = np.random.default_rng(1)
    A, factor, active = gram(60, correlation=0.9999), probes.Factor(), []
    for j in rng.integers(60, size=5000).tolist():
        if j in active:
            factor.remove(active.index(j))
            active.remove(j)
        else:
            active.append(j)
            assert factor.append(A[j, active]) > 0
    L = factor.lower()
    assert_allclose(L @ L.T, A[np.ix_(active, active)], atol=1e-13)
