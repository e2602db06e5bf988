"""Paths on Dask arrays, against those in memory and against the checker on all columns."""

import pickle
import re
from unittest import mock

import dask
import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import sparsepath as sp
from group_checker import checker_for
from on_dask import Store, assert_as_in_memory, small_rounds, wide
from problems import assert_same_events, quiet_path
from random_problems import GROUPED, MODELS, draw_kind
from sparsepath._cluster import strips


def both(X, y, chunks=(30, 500), follow=sp.fit_path, **options):
    path = quiet_path(da.from_array(X, chunks, asarray=False), y, follow, **options)
    return path, quiet_path(X, y, follow, **options)


def check(seed, kind):
    """Returns whether there was a path."""
    X, y, options = draw_kind(seed, kind)
    if options["penalty"]._is_smooth:
        return False
    chunks = np.random.default_rng(seed).choice([20, 60], 2).tolist()
    lazy = da.from_array(X, chunks, asarray=False)
    try:
        expected = quiet_path(X, y, **options)
    except ValueError as error:
        with pytest.raises(ValueError, match=re.escape(str(error))):
            sp.fit_path(lazy, y, **options)
        return False
    with small_rounds(1 + X.shape[1] // 8):
        path = quiet_path(lazy, y, **options)
    checker_for(X, y, **options).check_path(path, limit=8)
    assert_allclose(path.rho[0], expected.rho[0], rtol=1e-3)
    assert path._training.n_penalized == expected._training.n_penalized
    return True


@pytest.mark.unsanitized("slow")
@pytest.mark.parametrize("kind", ["common", "rarer", *MODELS, *GROUPED])
def test_awkward_problems_are_valid_over_all_columns(request, kind):
    assert sum(check(seed, kind) for seed in range(request.config.getoption("cases") // 50)) > 0


@pytest.mark.parametrize("loss", ["gaussian", "logistic", "cox", "multinomial"])
@pytest.mark.parametrize("penalty", ["lasso", sp.ElasticNet(1.5), "scad", sp.Power(0.5)], ids=str)
def test_the_proof_alone_finds_every_column(loss, penalty):
    X, y = wide(loss, p=800)
    with small_rounds(6):
        path, expected = both(X, y, (-1, 400), loss=loss, penalty=penalty, max_active=10)
    assert_as_in_memory(path, expected)
    assert path.stats["bytes_fetched"] < X.nbytes / 4


@pytest.mark.parametrize(
    "chunks", [-1, (-1, 100), (7, -1), (33, 170), ((1, 0, 79), (1, 600, 0, 2, 597))], ids=str
)
@pytest.mark.parametrize("labels", [None, np.arange(1200) // 7, np.arange(1200) % 400])
def test_any_chunks_and_groups_across_them(chunks, labels):
    assert_as_in_memory(*both(*wide(), chunks, max_active=21, feature_groups=labels))


@pytest.mark.parametrize("labels", [None, np.arange(1200) % 400])
def test_rows_that_are_too_long_for_a_task_are_read_in_batches(labels):
    X, y = wide()
    store, options = Store(X), {"max_active": 12, "feature_groups": labels}
    with mock.patch.multiple(strips, _LARGEST_STRIP=80 * 100, _PER_WORKER=80 * 200):
        batches = strips.cut(store.lazy((20, -1)), labels, 80, workers=2)
        path = sp.fit_path(store.lazy((20, -1)), y, **options)
    assert len(batches) == 3
    assert max(max(batch.array.chunks[1]) for batch in batches) <= 102
    assert_as_in_memory(path, sp.fit_path(X, y, **options))
    assert path.stats["passes"] == store.passes


@pytest.mark.parametrize(
    "convert",
    [np.float32, np.asfortranarray, np.bool_, np.ma.array, sparse.csr_array, sparse.csc_matrix],
)
def test_kinds_of_block(convert):
    X, y = wide()
    X = convert(X if convert is not np.asfortranarray else 1e6 + X / 3)
    path, expected = both(X, y, max_active=15)
    assert_as_in_memory(path, expected)
    assert_allclose(
        path.predict(da.from_array(X, (9, 250), asarray=False)), path.predict(X), atol=1e-8
    )


def test_a_capped_path_reads_little_and_brings_little():
    X, y = wide(n=200, p=20_000)
    store = Store(X)
    path = sp.fit_path(store.lazy((-1, 2000)), y, max_active=30)
    assert path.stats["passes"] == store.passes <= 3
    assert path.stats["bytes_fetched"] < 0.05 * X.nbytes
    assert path.stats["bytes_sent"] < 100 * 8 * len(y)
    assert_as_in_memory(path, sp.fit_path(X, y, max_active=30))


@pytest.mark.parametrize("noise", [0, 1])
def test_a_whole_path_ends_as_in_memory(noise):
    X, y = wide(n=40)
    y = y if noise else X[:, [3, 900]] @ [1.0, -2.0]
    path, expected = both(X + np.random.default_rng(0).normal(0, noise, X.shape), y)
    assert_as_in_memory(path, expected)
    assert path.stats["bytes_fetched"] < 8 * X.size


@pytest.mark.parametrize("offset", [None, 1e13 * (np.arange(80) % 2)])
def test_a_huge_mean_hides_no_column(offset):
    X, y = wide()
    y = y + (1e13 if offset is None else offset)
    with small_rounds(4):
        path, expected = both(X, y, -1, offset=offset, max_active=25)
    assert_same_events(path, expected, rtol=1e-7)


def test_a_large_group_that_enters_first_does_not_hold_the_rounds_back():
    X, _ = wide(n=300)
    labels = np.where(np.arange(1200) < 200, 0, np.arange(1200))
    y = X[:, :200].sum(axis=1) + np.random.default_rng(0).standard_normal(300)
    assert_as_in_memory(*both(X, y, feature_groups=labels, max_active=205))


def test_a_path_needs_no_cluster_afterwards(tmp_path):
    X, y = wide("poisson")
    store, factors = Store(X), np.r_[np.ones(900), 0, np.inf, np.full(298, 0.7)]
    options = {"loss": "poisson", "penalty_factor": factors, "max_active": 25}
    path = sp.fit_path(store.lazy((-1, 400)), y, **options)
    expected, read = sp.fit_path(X, y, **options), store.entries
    path.save(tmp_path / "path.npz")
    for each in path, pickle.loads(pickle.dumps(path)), sp.load(tmp_path / "path.npz"):
        assert_array_equal(each.select().active, expected.select().active)
        assert each.select().criterion == pytest.approx(expected.select().criterion)
        assert each.stats == path.stats
    assert_allclose(path.posterior().inclusion, expected.posterior().inclusion, atol=0.05)
    assert store.entries == read
    assert b"dask" not in pickle.dumps(path)


@pytest.mark.parametrize("penalty", ["lasso", "mcp"])
@pytest.mark.parametrize("start", [None, np.eye(1200)[1000]])
def test_one_rho(penalty, start):
    X, y = wide("cox")
    options = {"loss": "cox", "penalty": penalty, "rho": 0.22, "start": start}
    fit, expected = sp.fit(da.from_array(X, 500), y, **options), sp.fit(X, y, **options)
    assert len(expected.active) > 2
    assert_allclose(fit.coef, expected.coef, atol=1e-7)
    assert_allclose(fit.survival(da.from_array(X, 50), [1, 2]), expected.survival(X, [1, 2]))


@pytest.mark.parametrize(("penalty", "end"), [(sp.Power(1), 0.3), (sp.ElasticNet(1), 1.5)], ids=str)
def test_a_path_in_eta(penalty, end):
    with small_rounds(8):
        path, expected = both(
            *wide(), follow=sp.fit_eta_path, penalty=penalty, rho=0.3, eta_end=end
        )
    assert [(e.kind, e.feature) for e in path.events] == [
        (e.kind, e.feature) for e in expected.events
    ]
    assert_allclose(path.at(end).coef, expected.at(end).coef, atol=1e-7)


def test_an_estimated_dispersion():
    X, y = wide("poisson")
    y = np.random.default_rng(0).negative_binomial(3, 3 / (3.5 + y))
    path, expected = both(X, y, loss=sp.NegativeBinomial(), max_active=10)
    assert path.loss.dispersion == pytest.approx(expected.loss.dispersion, rel=1e-6)


@pytest.mark.parametrize("scheduler", ["threads", "synchronous"])
def test_progress_shows_each_pass(capsys, scheduler):
    X, y = wide()
    with dask.config.set(scheduler=scheduler):
        path = sp.fit_path(da.from_array(X, (-1, 400)), y, max_active=10, progress=True)
    shown = capsys.readouterr().err
    assert f"pass {path.stats['passes']} over X: 100%" in shown
    assert f"pass {path.stats['passes'] + 1} " not in shown
    assert "3/3" in shown
