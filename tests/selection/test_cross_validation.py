"""Cross-validation against folds fitted one by one, and on threads and a Dask cluster."""

import sys
import threading

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, special
from sklearn.linear_model import LassoCV
from sklearn.model_selection import GroupKFold, KFold, PredefinedSplit, TimeSeriesSplit

import sparsepath as sp
from problems import simulate
from sparsepath._regression import rounds


def deviance(loss, y, mean):
    if loss == "gaussian":
        return (y - mean) ** 2
    if loss == "logistic":
        return -2 * np.log(np.where(y == 1, mean, 1 - mean))
    return 2 * (special.xlogy(y, y / mean) - y + mean)


@pytest.mark.parametrize("penalty", [sp.Lasso(), sp.Power(0.5), sp.MCP(), sp.ElasticNet(2)])
def test_errors_are_those_of_paths_on_the_training_rows(loss, penalty):
    X, y = simulate(loss, n=120, p=5)
    rng = np.random.default_rng(1)
    w, offset = rng.uniform(0.5, 2, 120), rng.normal(0, 0.2, 120)
    options = {"loss": loss, "penalty": penalty, "penalty_factor": [1, 1, 0, 2, 1]}
    result = sp.cross_validate(X, y, cv=KFold(3), sample_weight=w, offset=offset, **options)

    errors, totals = [], []
    for a, b in KFold(3).split(X):
        path = sp.fit_path(X[a], y[a], sample_weight=w[a], offset=offset[a], **options)
        mean = path.predict(X[b], result.rho[::9], offset=offset[b])
        errors.append(np.average(deviance(loss, y[b, None], mean), axis=0, weights=w[b]))
        totals.append(w[b].sum())
    error = np.average(errors, axis=0, weights=totals)
    variance = np.average((errors - error) ** 2, axis=0, weights=totals) / 2
    assert len(result.rho) == 100
    assert_allclose(result.fold_errors[:, ::9], errors, rtol=1e-6)
    assert_allclose(result.error[::9], error, rtol=1e-6)
    assert_allclose(result.standard_error[::9], np.sqrt(variance), rtol=1e-4)


def test_agrees_with_scikit_learn():
    X, y = simulate()
    grid = np.geomspace(1, 0.01, 20)
    result = sp.cross_validate(X, y, cv=KFold(5), rho=grid[::-1], standardize=False)
    peer = LassoCV(alphas=grid, cv=KFold(5), tol=1e-12).fit(X, y)
    assert_allclose(result.fold_errors, peer.mse_path_.T, rtol=1e-7)
    assert result.fit_min.rho == peer.alpha_
    assert_allclose(result.fit_min.coef, peer.coef_, atol=1e-8)


def test_the_two_rules():
    X, y = simulate()
    result = sp.cross_validate(X, y)
    best = result.error.argmin()
    within = result.rho[result.error <= result.error[best] + result.standard_error[best]]
    assert result.fit_min.rho == result.rho[best] < within.max() == result.fit_1se.rho
    assert result.fit_min.criterion == result.error[best]
    assert_array_equal(result.fit_1se.coef, result.path.at(within.max()).coef)
    assert "cross-validation over 10 folds (one-standard-error rule)" in result.fit_1se.summary()
    assert "10 folds" in repr(result)


def test_scale_sparsity_and_weightless_rows_change_nothing():
    X, y = simulate()
    X[np.abs(X) < 0.5] = 0
    expected = sp.cross_validate(X, y)
    padded = np.r_[X, 50 * X[:5]], np.r_[y, y[:5]]
    for result in (
        sp.cross_validate(X, y, scale="sum"),
        sp.cross_validate(sparse.csr_array(X), y),
        sp.cross_validate(*padded, sample_weight=np.arange(65) < 60),
    ):
        assert_allclose(result.error, expected.error, rtol=1e-8)
        assert_allclose(result.fit_1se.coef, expected.fit_1se.coef, atol=1e-8)


def test_folds_follow_the_seed():
    X, y = simulate()
    first, again, other = (sp.cross_validate(X, y, random_state=s).error for s in (0, 0, 1))
    assert_array_equal(first, again)
    assert not np.allclose(first, other)


@pytest.mark.parametrize("seed", range(4))
def test_classes_are_stratified(seed):
    X, _ = simulate()
    y = np.where(np.arange(60) < 5, "rare", "common")
    result = sp.cross_validate(X, y, loss="logistic", cv=5, rho=[10.0], random_state=seed)
    # One rare row in each fold of 12, predicted by the null model.
    assert_allclose(result.fold_errors, -2 * (np.log(1 / 12) + 11 * np.log(11 / 12)) / 12)


def test_splitters_pairs_and_masks():
    X, y = simulate()
    groups = np.arange(60) // 6
    pairs = list(GroupKFold(5).split(X, y, groups))
    masks = [(np.isin(range(60), a), np.isin(range(60), b)) for a, b in pairs]
    expected = sp.cross_validate(X, y, cv=GroupKFold(5), groups=groups).error
    assert_array_equal(sp.cross_validate(X, y, cv=iter(pairs)).error, expected)
    assert_array_equal(sp.cross_validate(X, y, cv=masks).error, expected)

    series = sp.cross_validate(X, y, cv=TimeSeriesSplit(2), rho=[0.1])
    early = sp.fit(X[:20], y[:20], rho=0.1).predict(X[20:40])
    assert_allclose(series.fold_errors[0], np.mean((early - y[20:40]) ** 2))

    single = sp.cross_validate(X, y, cv=PredefinedSplit(np.where(groups < 3, 0, -1)))
    assert np.isnan(single.standard_error).all()
    assert single.fit_1se.rho == single.fit_min.rho


def test_the_curve_ends_with_the_first_fold_to_separate():
    X, _ = simulate()
    y = X[:, 0] + X[:, 1] > 0
    y[np.abs(X[:, 0] + X[:, 1]).argmax()] ^= True  # only the fold without this row separates
    options = {"loss": "logistic", "penalty": sp.Power(0.5)}
    X = X[:, :2]
    with pytest.warns(sp.PathWarning, match="separation"):
        ends = [sp.fit_path(X[a], y[a], **options).rho[-1] for a, _ in KFold(4).split(X)]
    result = sp.cross_validate(X, y, cv=KFold(4), **options)
    assert result.path.status == "complete"
    assert max(ends) <= result.rho[-1] < 1.2 * max(ends)
    assert np.isfinite(result.fold_errors).all()


def test_a_minimum_at_an_early_end_is_pointed_out():
    X, _ = simulate()
    y = X[:, 0] > 0
    X[:, 0] += np.where(y, 0.3, -0.3)
    y[0] ^= True  # keeps the path on all rows finite, but is in no fold
    folds = [(a + 1, b + 1) for a, b in KFold(3).split(y[1:])]
    with pytest.warns(sp.PathWarning, match=r"least at the last rho.*fold \d.*'separation'"):
        sp.cross_validate(X[:, :1], y, cv=folds, loss="logistic", penalty=sp.Log(10))


def test_a_fold_that_separates_at_once_leaves_the_null_model():
    X, _ = simulate()
    y = X[:, 0] > 0
    x = np.where(y, 1.0, -1.0)[:, None]
    y[:8] ^= True  # these weaken the signal, but are in no fold
    folds = [(a + 8, b + 8) for a, b in KFold(3).split(y[8:])]
    with pytest.warns(sp.PathWarning, match="least at the last rho"):
        result = sp.cross_validate(x, y, cv=folds, loss="logistic", penalty="mcp")
    assert len(result.rho) == 1
    assert result.fit_min.active.size == 0


def test_wide_data_and_max_active():
    X, y = simulate(n=40, p=200)
    result = sp.cross_validate(X, y)
    assert result.path.status == "saturated"
    assert {0, 1} <= set(result.fit_1se.active)
    with pytest.warns(sp.PathWarning, match="max_active ends the path"):
        assert len(sp.cross_validate(X, y, max_active=1).rho) == 100


@pytest.mark.parametrize("end", [{"rho_min": 0.5}, {"rho": [0.7, 0.5]}], ids=str)
def test_a_minimum_at_the_end_that_was_asked_for_is_pointed_out(end):
    with pytest.warns(sp.PathWarning, match=r"least at the last rho, 0\.5, where rho_min"):
        sp.cross_validate(*simulate(), **end)


def test_nothing_to_fit():
    X, _ = simulate()
    result = sp.cross_validate(X, np.full(60, 2.0))
    assert result.error.tolist() == [0]
    assert result.fit_1se.intercept == 2


def test_folds_run_on_threads(monkeypatch):
    X, y = simulate()
    expected, seen, hold_out = sp.cross_validate(X, y), set(), rounds.hold_out
    both = threading.Barrier(2, timeout=30)

    def meet(*task):
        seen.add(threading.get_ident())
        both.wait()
        return hold_out(*task)

    monkeypatch.setattr(rounds, "hold_out", meet)
    assert_array_equal(sp.cross_validate(X, y, n_jobs=2).fold_errors, expected.fold_errors)
    assert len(seen) == 2


def test_folds_run_on_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    X, y = simulate("poisson")
    options = {"loss": "poisson", "penalty": sp.Power(0.5), "cv": 4}
    expected = sp.cross_validate(X, y, **options)
    loopback = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=2,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs=loopback,
        ) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        result = sp.cross_validate(X, y, **options)
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(done.values()) >= 2
    assert_array_equal(result.fold_errors, expected.fold_errors)


def test_joblib_is_optional(monkeypatch):
    X, y = simulate()
    expected = sp.cross_validate(X, y)
    monkeypatch.setitem(sys.modules, "joblib", None)
    assert_array_equal(sp.cross_validate(X, y).error, expected.error)
    with pytest.raises(ImportError, match=r"sparsepath\[parallel\]"):
        sp.cross_validate(X, y, n_jobs=2)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"cv": 1}, ValueError, "cv must lie between 2 and"),
        ({"cv": 61}, ValueError, "cv must lie between 2 and"),
        ({"cv": "ten"}, TypeError, "cv must be a number of folds"),
        ({"cv": 2.5}, TypeError, "cv must be a number of folds"),
        ({"cv": []}, ValueError, "no folds"),
        ({"cv": [1, 2]}, ValueError, "cv must have one value per row"),
        ({"cv": [([0], [1], [2])]}, TypeError, "fold 0 of cv must be a pair"),
        ({"cv": [([0, 1], [60])]}, ValueError, r"cv\[0\].test must lie between 0 and 59"),
        ({"cv": [([0.5], [1])]}, TypeError, r"cv\[0\].train must be a flat list"),
        ({"cv": [([0, 1], [])]}, ValueError, "no rows with positive weight"),
        ({"groups": np.arange(60)}, ValueError, "groups needs a splitter"),
        ({"n_jobs": 0}, ValueError, "n_jobs"),
        ({"n_jobs": 1.5}, TypeError, "n_jobs"),
        ({"rho": [0.1, -1]}, ValueError, r"rho\[1\]"),
        ({"rho": [1e-3], "max_active": 2}, ValueError, "below the end of the path"),
    ],
)
def test_bad_arguments(options, error, message):
    with pytest.raises(error, match=message):
        sp.cross_validate(*simulate(), **options)
