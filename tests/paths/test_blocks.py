"""Blocks of events against single events, and against the checker."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import kl_div

import sparsepath as sp
from checker import Checker
from problems import assert_same_events, core_with, correlated, quiet_path, respond
from sparsepath._results.path import points_of

N, P = 260, 420


def design(kind, rng):
    if kind in ("binary", "sparse"):
        X = (rng.random((N, P)) < (0.3 if kind == "binary" else 0.03)).astype(float)
        return X if kind == "binary" else sparse.csc_array(X)
    X = correlated(rng, N, P, 0.7 * (kind == "correlated"))
    if kind == "copies":
        X[:, ::3] = X[:, 1::3] * rng.choice([1, -1, 3], P // 3)
    return X


def weak_effects(kind, loss, seed=0):
    rng = np.random.default_rng(seed)
    X = design(kind, rng)
    signal = X[:, :60] @ rng.choice([-1.0, 1], 60)
    signal = 2 * (signal - signal.mean()) / signal.std()
    if loss == "cox":
        return X, np.c_[rng.exponential(np.exp(-signal / 2)), rng.random(N) < 0.8]
    y = respond({"probit": "logistic", "gamma": "gaussian"}.get(loss, loss), signal, rng)
    return X, np.exp(y / 4) if loss == "gamma" else y


def both_ways(X, y, block=-1, share=0.03, **options):
    options["rho_min"] = share * quiet_path(X, y, **options | {"max_active": 0}).rho[0]
    with core_with(block=block):
        blocks = quiet_path(X, y, **options)
    with core_with(block=0):
        single = quiet_path(X, y, **options)
    assert single.stats["blocks"] == 0
    assert blocks.status == single.status
    Checker(X, y, **options).check_path(blocks, limit=25)
    return blocks, single


@pytest.mark.parametrize("kind", ["normal", "correlated", "copies", "binary", "sparse"])
@pytest.mark.parametrize("penalty", [sp.Lasso(), sp.ElasticNet(1.5)], ids=repr)
@pytest.mark.parametrize("block", [-1, 5, 60])
def test_the_same_events(loss, penalty, kind, block):
    X, y = weak_effects(kind, loss)
    blocks, single = both_ways(X, y, block, loss=loss, penalty=penalty)
    assert blocks.coef[[-1]].nnz > 120
    if block > 0 and not (kind == "copies" and isinstance(penalty, sp.ElasticNet)):  # all ties
        assert blocks.stats["block_events"] > len(blocks.events) / 3
    assert_same_events(blocks, single, rtol=1e-7)
    assert_allclose(blocks.coef[[-1]].toarray(), single.coef[[-1]].toarray(), atol=1e-6)


@pytest.mark.parametrize("loss", ["probit", "gamma", "cox"])
def test_rarer_losses(loss):
    blocks, single = both_ways(*weak_effects("normal", loss), 30, 0.1, loss=loss)
    assert blocks.stats["blocks"] > 3
    assert_same_events(blocks, single, rtol=1e-7)


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("storage", [np.ascontiguousarray, np.float32, sparse.csc_array])
def test_every_option(loss, fit_intercept, storage):
    rng = np.random.default_rng(1)
    X, y = weak_effects("normal", loss)
    blocks, single = both_ways(
        storage((X + 0.5) * rng.uniform(0.3, 3, P)),
        y,
        40,
        loss=loss,
        fit_intercept=fit_intercept,
        standardize=False,
        scale="sum",
        sample_weight=rng.integers(0, 4, N),
        offset=rng.normal(0, 0.2, N),
        penalty_factor=rng.choice([0, 0.5, 1, 2, np.inf], P, p=[0.01, 0.2, 0.5, 0.2, 0.09]),
        positive=rng.random(P) < 0.3,
    )
    assert blocks.stats["block_events"] > len(blocks.events) / 3
    assert_same_events(blocks, single, rtol=1e-7)


@pytest.mark.parametrize("loss", ["gaussian", "logistic"])
@pytest.mark.parametrize("seed", range(3))
def test_exact_ties(loss, seed):
    """With 0/1 data in rare columns, many enter at once. Only the fit need be unique."""
    rng = np.random.default_rng(seed)
    X = (rng.random((400, 600)) < 0.008).astype(float)
    y = rng.integers(0, 2, 400).astype(float)
    blocks, single = both_ways(X, y, 40, loss=loss, standardize=False)
    assert len(set(blocks.rho)) < len(blocks.events)
    assert blocks.stats["blocks"] > 0
    assert blocks.coef[[-1]].nnz > 200
    rho = np.geomspace(single.rho[0], single.rho[-1], 9).clip(single.rho[-1])
    assert_allclose(blocks.predict(X, rho), single.predict(X, rho), atol=1e-6)


def test_more_active_columns_than_rows(loss):
    X, y = weak_effects("normal", loss)
    blocks, single = both_ways(X[:60], y[:60], 20, loss=loss, penalty=sp.ElasticNet(1.95))
    assert blocks.coef[[-1]].nnz > 180
    assert blocks.stats["block_events"] > 120
    assert_same_events(blocks, single, rtol=1e-7)


@pytest.mark.parametrize("max_active", [77, 130, None])
def test_the_path_ends_where_it_would(loss, max_active):
    X, y = weak_effects("normal", loss)
    blocks, single = both_ways(X, y, 50, 0, loss=loss, max_active=max_active)
    if max_active:
        assert_allclose(blocks.rho[-1], single.rho[-1], rtol=1e-7)
    assert_same_events(blocks, single, rtol=1e-6, end=max(blocks.rho[-1], single.rho[-1]))


def test_stored_deviances(loss):
    X, y = weak_effects("normal", loss)
    with core_with(block=50):
        path = sp.fit_path(X, y, loss=loss, max_active=150)
    mean = path.predict(X)
    if loss == "gaussian":
        expected = np.square(y[:, None] - mean).mean(axis=0)
    else:
        terms = kl_div(y[:, None], mean)
        if loss == "logistic":
            terms += kl_div(1 - y[:, None], 1 - mean)
        expected = 2 * terms.mean(axis=0)
    assert_allclose(points_of(path).solution["deviance"], expected, rtol=1e-9)


@pytest.mark.unsanitized("slow")
@pytest.mark.parametrize("loss", ["gaussian", "logistic"])
def test_threads_change_no_digit(loss):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((3001, 700))
    y = respond(loss, X[:, :300] @ rng.normal(0, 0.2, 300), rng)
    one, three = (sp.fit_path(X, y, loss=loss, max_active=450, n_threads=n) for n in (1, 3))
    assert one.stats == three.stats
    assert one.stats["blocks"] > 3
    assert_array_equal(one.rho, three.rho)
    assert (one.coef != three.coef).nnz == 0
