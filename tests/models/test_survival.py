"""Cox's model with strata, late entries and either rule for ties, and its survival curves."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import config_context
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from statsmodels.duration.hazard_regression import PHReg

import sparsepath as sp
from problems import assert_same_path, valid_path

TIES = pytest.mark.parametrize("ties", ["efron", "breslow"])
# From R's survival 3.5-3 on `fixed`: coxph's coefficients, then basehaz(centered=FALSE) at the
# times 2, 5 and 9 in each stratum.
FROM_R = {
    "efron": (
        [0.9598769242, -0.1477332039],
        [[0.2409281462, 1.2326920627, 1.5422959916], [0.0983324990, 0.6978007981, 1.5938184253]],
    ),
    "breslow": (
        [0.9037397227, -0.1371693016],
        [[0.2406098596, 1.1269395653, 1.4305492815], [0.1014674237, 0.6361903944, 1.5185996457]],
    ),
}
CONCORDANCE_FROM_R = 0.6777777778  # without the weights


def fixed():
    i = np.arange(1.0, 41)
    X = np.c_[np.sin(i**2), np.cos(i**3)]
    stop = np.ceil(4 * np.exp(-X[:, 0] + np.sin(7 * i**2)))
    return X, np.c_[np.floor(stop * (i % 3) / 3), stop, i % 5 > 0], i % 2, 1 + i % 4 / 2


def simulate(n=90, p=6, seed=0):
    """Stops are tied, and half of the rows enter late."""
    rng = np.random.default_rng(seed)
    X, strata = rng.standard_normal((n, p)), rng.integers(0, 3, n)
    death = rng.exponential(np.exp(X[:, 1] - X[:, 0] + strata))
    stop = np.ceil(5 * np.minimum(death, leaving := rng.exponential(6, n)))
    start = stop * rng.random(n) * (rng.random(n) < 0.5)
    return X, np.c_[start, stop, death < leaving], np.array(["a", "b", "c"])[strata]


def reference(X, y, strata, ties="efron"):
    return PHReg(y[:, 1], X, y[:, 2], entry=y[:, 0], strata=strata, ties=ties)


@TIES
def test_path_is_valid(penalty, ties):
    X, y, strata = simulate()
    options = {"sample_weight": np.arange(90) % 4, "offset": X[:, 5] / 2, "strata": strata}
    path = valid_path(X, y, loss=sp.Cox(ties), penalty=penalty, limit=10, **options)
    assert path.status == "complete"


def test_wide_sparse_path_is_valid(penalty):
    X, y, strata = simulate(n=60, p=150)
    X = sparse.csc_array(X * (np.abs(X) > 0.5))
    valid_path(X, y, loss="cox", penalty=penalty, strata=strata, max_active=10, limit=8)


@TIES
def test_unpenalized_fit_and_likelihood_are_those_of_statsmodels(ties):
    X, y, strata = simulate()
    path, model = sp.fit_path(X, y, loss=sp.Cox(ties), strata=strata), reference(X, y, strata, ties)
    assert_allclose(path.at(0).coef, model.fit().params, atol=1e-7)
    wanted = [2 * (np.count_nonzero(coef) - model.loglike(coef)) for coef in path.coef.toarray()]
    assert_allclose(path.criterion("aic"), wanted, rtol=1e-10)


@TIES
def test_coefficients_and_baseline_hazard_are_those_of_r(ties):
    X, y, strata, weights = fixed()
    fit = sp.fit(X, y, rho=0, loss=sp.Cox(ties), strata=strata, sample_weight=weights)
    coef, hazards = FROM_R[ties]
    assert_allclose(fit.coef, coef, atol=1e-8)
    assert_allclose(-np.log(fit.survival(np.zeros((2, 2)), [2, 5, 9], [0, 1])), hazards, atol=1e-8)
    wanted = np.exp(-np.exp(X[:3] @ coef)[:, None] * hazards[1])
    assert_allclose(fit.survival(X[:3], [2, 5, 9], strata=1), wanted, atol=1e-8)


def test_concordance_is_that_of_r():
    X, y, strata, _ = fixed()
    model = sp.SparseCox(rho=0).fit(X, y, strata=strata)
    assert_allclose(model.score(X, y, strata=strata), CONCORDANCE_FROM_R)


def test_cutting_a_row_in_two_changes_nothing():
    X, y, strata = simulate()
    middle = y[:, :2].mean(axis=1)
    pieces = np.r_[np.c_[y[:, 0], middle, 0 * middle], np.c_[middle, y[:, 1:]]]
    options = {"loss": "cox", "scale": "sum"}
    cut = sp.fit_path(np.r_[X, X], pieces, strata=np.r_[strata, strata], **options)
    assert_same_path(cut, sp.fit_path(X, y, strata=strata, **options))


def test_a_late_row_of_huge_risk_leaves_the_earlier_risk_sets_exact():
    X, y, strata = simulate()
    late = np.argmax(y[:, 0])
    valid_path(X, y, loss="cox", strata=strata, offset=300.0 * (np.arange(90) == late), limit=6)


def test_breslow_weights_are_repeated_rows():
    X, y, _ = simulate()
    rows, options = np.repeat(np.arange(90), np.arange(90) % 3), {"loss": sp.Cox("breslow")}
    path = sp.fit_path(X, y, sample_weight=np.arange(90) % 3, **options)
    assert_same_path(path, sp.fit_path(X[rows], y[rows], **options))


@pytest.mark.parametrize("order", [1, -1])
def test_scikit_survival_s_array(order):
    X, y, _ = simulate()
    records = np.empty(90, [("dead", "?"), ("days", "f8")][::order])
    records["dead"], records["days"] = y[:, 2], y[:, 1]
    assert_same_path(sp.fit_path(X, records, loss="cox"), sp.fit_path(X, y[:, 1:], loss="cox"))


def test_a_stratum_without_events_and_a_column_that_only_tells_the_strata():
    X, y, strata = simulate()
    y[strata == "b", 2], X[:, 2] = 0, strata == "a"
    path = valid_path(X, y, loss="cox", strata=strata, limit=6)
    assert (path.status, path.coef[:, [2]].nnz) == ("complete", 0)
    assert_array_equal(path.select().survival(X[:2], [1, 99], "b"), 1)
    assert np.isfinite(sp.cross_validate(X, y, loss="cox", strata=strata).error).all()


def test_risk_is_relative_to_the_mean_row_and_curves_ignore_a_shift():
    X, y, strata = simulate()
    weights = 1 + np.arange(90) % 3
    path, far = (
        sp.fit_path(X + shift, y, loss="cox", strata=strata, sample_weight=weights)
        for shift in (0, 5_000)
    )
    fit = path.at(0.02)
    wanted = np.exp((X - np.average(X, axis=0, weights=weights)) @ fit.coef)
    assert_allclose(fit.predict(X, kind="risk"), wanted)
    assert_allclose(far.predict(X + 5_000, 0.02, kind="risk"), wanted, rtol=1e-6)
    curves = fit.survival(X, [0, 3, 1e9], strata)
    assert_allclose(far.at(0.02).survival(X + 5_000, [0, 3, 1e9], strata), curves, atol=1e-6)
    assert_array_equal(curves[:, 0], 1)


def test_every_kind_of_fit_has_the_hazard_of_its_own_coefficients():
    X, y, strata = simulate(n=150)
    options = {"loss": sp.Cox("breslow"), "strata": strata}
    result = sp.cross_validate(X, y, penalty=["lasso", "ridge"], blend=True, **options)
    path = sp.fit_path(X, y, **options)
    assert path.select().active.tolist() == [0, 1]
    for fit in path.select(), path.select("loo"), path.posterior().mean, result.fit_blend:
        start, stop, event = y[strata == "a"].T
        risk, times = np.exp(X[strata == "a"] @ fit.coef), stop[(event == 1) & (stop <= 4)]
        wanted = sum(1 / risk[(start < t) & (t <= stop)].sum() for t in times)
        assert_allclose(fit.survival(np.zeros((1, 6)), 4, "a"), np.exp(-wanted))


def test_summary_and_plots(pyplot):
    X, y, strata = simulate()
    path = sp.fit_path(X, y, loss="cox", strata=strata)
    fit = path.select()
    assert "hazard ratio" in fit.summary()
    assert_allclose(float(fit.summary().split()[-1]), np.exp(fit.coef[fit.active[-1]]), rtol=1e-5)
    axes = fit.plot_survival(pd.DataFrame(X[:2], index=["p", "q"]), ["a", "c"])
    times, drawn = axes.lines[1].get_data()
    assert_allclose(drawn, fit.survival(X[[1]], times, "c")[0])
    assert axes.get_legend().texts[1].get_text() == "row q (c)"
    errors = path.plot_error(X, y, strata=strata).lines[0].get_ydata()
    assert_allclose(np.diff(errors[[0, -1]]) * 90, np.diff(path.criterion("aic")[[0, -1]]) - 12)


def test_cross_validation_scores_within_strata():
    X, y, strata = simulate()
    train, test = np.arange(50), np.arange(50, 90)
    options = {"loss": "cox", "strata": strata, "cv": [(train, test)] * 2, "rho": [9, 0.05, 0]}
    coef = sp.fit(X[train], y[train], loss="cox", strata=strata[train], rho=0.05).coef
    whole, part = reference(X, y, strata), reference(X[train], y[train], strata[train])
    gain = np.diff([part.loglike(b) - whole.loglike(b) for b in (0 * coef, coef)])
    assert_allclose(np.diff(sp.cross_validate(X, y, **options).error)[0], 2 * gain / 40, rtol=1e-6)
    (start, stop, event), link = y[test].T, X[test] @ coef
    outlives = (stop > stop[:, None]) | ((stop == stop[:, None]) & (event == 0))
    pairs = (event[:, None] == 1) & outlives & (start < stop[:, None])
    pairs &= strata[test] == strata[test, None]
    found = sp.cross_validate(X, y, scoring="concordance", **options).error
    assert_allclose(found[1], (link > link[:, None])[pairs].mean())


def test_the_estimator_works_in_a_pipeline_and_a_search():
    X, y, _ = simulate(n=200, p=30)
    records = np.rec.fromarrays([y[:, 2] == 1, y[:, 1]], names="event,time")
    pipeline = make_pipeline(StandardScaler(), clone(sp.SparseCox(ties="breslow")))
    search = GridSearchCV(pipeline, {"sparsecox__penalty": ["lasso", sp.MCP(3, 0.5)]}, cv=3)
    model = search.fit(X, records).best_estimator_[-1]
    assert search.best_score_ > 0.7
    assert np.flatnonzero(model.coef_).tolist() == [0, 1]
    assert_allclose(model.predict(X), X @ model.coef_)
    assert_array_equal(model.predict_survival(X, [1, 5]), model.fit_.survival(X, [1, 5]))
    assert sp.SparseCox(criterion="cv", scoring="concordance").fit(X, records).score(X, y) > 0.7


def test_bad_input_is_named():
    X, y, strata = simulate()
    fit = sp.fit(X, y, rho=0.1, loss="cox", strata=strata)
    plain, swapped = sp.fit(X, y, rho=0.1, loss="cox"), y.copy()
    swapped[4, :2] = 7, 3
    for call, message in [
        (lambda: sp.fit_path(X, swapped, loss="cox"), "row 4 starts at 7 and stops at 3"),
        (lambda: sp.fit_path(X, y[:, 1], strata=strata), "strata are for the Cox loss"),
        (lambda: sp.fit_path(X, y, loss="cox", strata=strata[1:]), "strata must have one value"),
        (lambda: sp.fit_path(X, y, loss="cox", strata=np.arange(90)), "no other case in its"),
        (lambda: sp.fit_path(X, y, loss="cox", strata=np.full(90, np.nan)), "missing"),
        (lambda: sp.fit_path(X, np.zeros(90, "f8,f8"), loss="cox"), "one field of booleans"),
        (lambda: sp.Cox("exact"), "ties must be one of"),
        (lambda: fit.survival(X[:2], [1], ["a", "z"]), r"fitted strata .* strata\[1\] is z"),
        (lambda: fit.survival(X, [1]), "fitted with strata"),
        (lambda: plain.survival(X, [1], strata), "fitted without strata"),
        (lambda: plain.survival(X, [np.nan]), "times must be finite"),
        (lambda: sp.fit(X, y[:, 1], rho=1).survival(X, [1]), "need the Cox loss"),
        (lambda: sp.fit(X, y[:, 1], rho=1).predict(X, kind="risk"), "for the Cox loss"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("criterion", ["eb", "bic"])
def test_splitting_the_follow_up_changes_no_choice(criterion):
    X, y, _ = simulate()
    _, stop, event = y.T
    pieces = [np.c_[stop * i / 3, stop * (i + 1) / 3, event * (i == 2)] for i in range(3)]
    whole = sp.fit_path(X, y[:, 1:], loss="cox").select(criterion)
    split = sp.fit_path(np.tile(X, (3, 1)), np.vstack(pieces), loss="cox").select(criterion)
    assert_allclose(split.criterion, whole.criterion, rtol=1e-6)
    assert_allclose(split.coef, whole.coef, atol=1e-5)


def test_a_search_scores_within_strata():
    X, y, strata = simulate()
    with config_context(enable_metadata_routing=True):
        search = GridSearchCV(sp.SparseCox(), {"rho": [1, 0.05]}, cv=3).fit(X, y, strata=strata)
    assert (search.best_params_, search.best_score_ > 0.7) == ({"rho": 0.05}, True)


def test_intervals_as_strata_are_saved(tmp_path):
    X, y, _ = simulate()
    bands = pd.qcut(X[:, 5], 3)
    path = sp.fit_path(X, y, loss="cox", strata=bands)
    path.save(tmp_path / "path.npz")
    curves = [p.at(0.05).survival(X, [2, 6], bands) for p in (path, sp.load(tmp_path / "path.npz"))]
    assert_allclose(*curves)


def test_a_free_column_that_is_constant_within_strata_is_named():
    X, y, strata = simulate()
    X[:, 0] = strata == "a"
    with pytest.raises(ValueError, match="column 0 of X and the baseline hazards of the strata"):
        sp.fit_path(X, y, loss="cox", strata=strata, penalty_factor=np.arange(6) > 0)


def test_the_estimator_ends_a_wide_path_early_with_the_same_choice():
    X, y, _ = simulate(n=300, p=1000)
    model, whole = sp.SparseCox().fit(X, y[:, 1:]), sp.fit_path(X, y[:, 1:], loss="cox")
    assert model.path_.status == "selected"
    assert_array_equal(model.fit_.active, whole.select().active)
