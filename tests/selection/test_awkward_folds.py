"""Cross-validation without a signal, with a fold that cannot be fitted, and with copied rows."""

import signal
import threading

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import KFold

import sparsepath as sp
from problems import respond, simulate
from sparsepath._core import api


@pytest.mark.parametrize("penalty", [sp.MCP(), sp.SCAD(), sp.Power(0.5), sp.Log(0.1)], ids=repr)
def test_noise_gets_the_empty_model(loss, penalty):
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((200, 50)), respond(loss, np.zeros(200), rng)
    options = {"loss": loss, "penalty": penalty, "max_active": 10}
    result = sp.cross_validate(X, y, cv=KFold(5), **options)
    assert result.fit_1se.active.size == 0
    assert result.path.at(result.rho[0]).active.size == 0
    null = sp.cross_validate(np.ones((200, 1)), y, cv=KFold(5), loss=loss)
    assert_allclose(result.fold_errors[:, 0], null.fold_errors[:, 0])


def factor(loss, levels):
    X, y = simulate(loss, n=100, p=4)
    dummies = pd.get_dummies(pd.Series(levels), prefix="site", drop_first=True, dtype=float)
    return pd.concat([pd.DataFrame(X, columns=list("abcd")), dummies], axis=1), y


def test_a_level_of_one_row_leaves_its_fold_without_a_column():
    X, y = factor("gaussian", [0] + [1, 2] * 49 + [1])
    options = {"penalty_factor": [1] * 4 + [0, 0], "cv": KFold(5), "rho": [0.3, 0.05, 0]}
    with pytest.warns(sp.PathWarning, match="fold 0: .*dependent.* without column 'site_2'"):
        result = sp.cross_validate(X, y, **options)
    fit = sp.fit(X.iloc[20:, :5], y[20:], rho=0.3, penalty_factor=[1] * 4 + [0])
    assert_allclose(result.fold_errors[0, 0], np.mean((fit.predict(X.iloc[:20, :5]) - y[:20]) ** 2))
    options["penalty_factor"] = [1] * 4 + [1e-3, 1e-3]  # as advised
    assert_allclose(sp.cross_validate(X, y, **options).error[1], result.error[1], rtol=0.1)


@pytest.mark.parametrize("loss", ["logistic", "poisson", "cox"])
def test_a_level_of_one_event_leaves_its_fold_without_a_column(loss):
    X, y = factor("logistic" if loss == "cox" else loss, np.arange(100) % 10 == 0)
    y[::10], y[0] = 0, 1
    if loss == "cox":
        y = np.c_[np.random.default_rng(0).exponential(np.exp(X["b"])), y]
    with pytest.warns(sp.PathWarning, match="fold 0: separation.* without column 'site_True'"):
        result = sp.cross_validate(X, y, loss=loss, penalty_factor=[1] * 4 + [0], cv=KFold(5))
    assert np.isfinite(result.fold_errors).all()
    assert result.fit_min.coef[1] < 0


@pytest.mark.parametrize(
    ("loss", "y", "cause"),
    [
        ("poisson", [3] + [0] * 59, "all counts in y are 0"),
        ("logistic", ["rare"] + ["common"] * 59, "only one class, 'common'"),
    ],
)
def test_a_fold_with_nothing_to_fit_is_left_out(loss, y, cause):
    X, _ = simulate()
    options = {"loss": loss, "rho": [1.0]}
    with pytest.warns(sp.PathWarning, match=f"fold 0: .*{cause}.*curve is without it"):
        result = sp.cross_validate(X, y, cv=KFold(4), **options)
    assert np.isnan(result.fold_errors[0]).all()
    others = list(KFold(4).split(X))[1:]  # as advised
    assert_array_equal(result.error, sp.cross_validate(X, y, cv=others, **options).error)
    with pytest.raises(ValueError, match=f"no fold can be fitted.*{cause}"):
        sp.cross_validate(X, y, cv=list(KFold(4).split(X))[:1], **options)


def test_copies_of_a_row_are_held_out_together():
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((40, 100)), rng.standard_normal(40)
    result = sp.cross_validate(X.repeat(3, axis=0), y.repeat(3))
    assert_allclose(result.error[:90], sp.cross_validate(X, y).error[:90], rtol=1e-5)
    assert result.error.min() > 0.8 * y.var()


def test_different_cases_with_the_same_predictors_are_not():
    rng = np.random.default_rng(0)
    store = rng.integers(0, 30, 900)
    X = np.c_[np.eye(30), rng.standard_normal((30, 2))][store]
    y = rng.normal(rng.normal(0, 2, 30)[store])
    assert sp.cross_validate(X, y).error.min() < 1.2


def test_the_seeds_and_defaults_of_scikit_learn():
    X, y = simulate()
    assert_array_equal(sp.cross_validate(X, y, cv=None).error, sp.cross_validate(X, y).error)
    for make in np.random.RandomState, np.random.default_rng, int:
        first, same, other = (
            sp.cross_validate(X, y, random_state=make(s)).error for s in (1, 1, 2)
        )
        assert np.array_equal(first, same)
        assert not np.array_equal(first, other)
    model = sp.SparseRegressor(criterion="cv", cv=None, random_state=None).fit(X, y)
    assert {0, 1} <= set(model.fit_.active)


@pytest.mark.unsanitized("fits long paths")
@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs interval timers")
def test_an_interrupt_stops_the_folds_on_other_threads(monkeypatch):
    X, y = simulate("logistic", n=1500, p=3000)
    solve, ends, both, ended = api.solve, [], threading.Barrier(2), threading.Semaphore(0)

    def watched(*arguments, **options):
        if threading.current_thread() is threading.main_thread():
            return solve(*arguments, **options)
        if both.wait(60) == 0:
            signal.setitimer(signal.ITIMER_REAL, 0.05)
        try:
            return solve(*arguments, **{**options, "rho_min": 0.0})  # for long
        except BaseException as error:
            ends.append(type(error))
            raise
        finally:
            ended.release()

    monkeypatch.setattr(api, "solve", watched)
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            sp.cross_validate(X, y, loss="logistic", max_active=2, n_jobs=2)
    finally:
        signal.signal(signal.SIGALRM, previous)
    assert all(ended.acquire(timeout=60) for _ in range(2))
    assert ends == [KeyboardInterrupt] * 2
