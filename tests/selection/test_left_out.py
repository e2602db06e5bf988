"""The "loo" criterion, against its formula in NumPy and against really leaving each row out."""

import io

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import sparsepath as sp
from loss_formulas import _derivatives
from problems import quiet_path, simulate
from sparsepath._objective.losses import family_of


def by_formula(path, X, y, w, offset, loss, penalty, points):
    spread = np.sqrt(np.cov(X.T, aweights=w, ddof=0).diagonal())
    for i in points:
        coef = path.coef[[i]].toarray()[0]
        link, used = X @ coef + path.intercept[i] + offset, np.flatnonzero(coef)
        r, v = (w * each for each in _derivatives(loss, y, link)[-2:])
        A = np.c_[np.ones(len(y)), X[:, used] / spread[used]]
        ridge = np.r_[
            0, w.sum() * penalty.second_derivative(coef[used] * spread[used], path.rho[i])
        ]
        h = np.sum(A * np.linalg.solve((A.T * v) @ A + np.diag(ridge), A.T).T, axis=1)
        yield family_of(loss).deviances(y, w, [link + r * h / (1 - v * h)])[0] / w.sum()


@pytest.mark.parametrize("storage", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize(
    ("penalty", "p"),
    [(sp.Lasso(), 70), (sp.ElasticNet(1.9), 150), (sp.ElasticNet(2), 400), (sp.Power(1.5), 90)],
    ids=repr,
)
def test_the_criterion_is_the_formula(loss, penalty, p, storage):
    X, y = simulate(loss, n=60, p=p)
    rng = np.random.default_rng(1)
    w, offset = rng.uniform(0.5, 2, 60), rng.normal(0, 0.2, 60)
    w[:3] = 0
    options = {"loss": loss, "penalty": penalty, "sample_weight": w, "offset": offset}
    path = quiet_path(storage(X), y, rho_min=0.02, **options)
    points = range(0, len(path.rho), 1 + len(path.rho) // 12)
    expected = list(by_formula(path, X, y, w, offset, loss, penalty, points))
    assert_allclose(path.criterion("loo")[points], expected, rtol=1e-5)


def test_leverages_follow_a_long_path_through_its_exits():
    X, y = simulate(n=150, p=400)
    path, zeros = sp.fit_path(X, y, max_active=135), np.zeros(150)
    assert sum(event.kind == "leave" for event in path.events) > 10
    points = range(0, len(path.rho), 10)
    expected = list(by_formula(path, X, y, zeros + 1, zeros, "gaussian", sp.Lasso(), points))
    assert_allclose(path.criterion("loo")[points], expected, rtol=1e-7)


@pytest.mark.parametrize("p", [5, 800])
def test_for_ridge_least_squares_it_is_exact(p):
    X, y = simulate(n=30, p=p)
    path = sp.fit_path(X, y, penalty="ridge", standardize=False, scale="sum")
    i, errors = len(path.rho) // 2, []
    for row in range(30):
        A, b = np.delete(X, row, axis=0), np.delete(y, row)
        C = A - A.mean(axis=0)
        coef = C.T @ np.linalg.solve(C @ C.T + path.rho[i] * np.eye(29), b - b.mean())
        errors.append(y[row] - b.mean() - (X[row] - A.mean(axis=0)) @ coef)
    assert_allclose(path.criterion("loo")[i], np.mean(np.square(errors)), rtol=1e-6)


@pytest.mark.parametrize(
    "loss", ["logistic", "probit", "gamma", "cox", sp.NegativeBinomial(1)], ids=str
)
def test_it_is_near_to_really_leaving_each_row_out(loss):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((100, 12))
    y = rng.exponential(np.exp(X[:, 0] - X[:, 1] / 2))
    y = {"gamma": y, "cox": np.c_[y, rng.random(100) < 0.8]}.get(loss, np.floor(y))
    y = np.minimum(y, 1) if loss in ("logistic", "probit") else y
    path, links = sp.fit_path(X, y, loss=loss), np.zeros(100)
    for row in range(100):
        fit = sp.fit(X, y, loss=loss, rho=0, sample_weight=np.arange(100) != row)
        links[row] = fit.intercept + (X[row] - X.mean(axis=0) * (loss == "cox")) @ fit.coef
    fitted = path.predict(X, 0, kind="link")
    true, seen = family_of(loss).deviances(y, np.ones(100), [links, fitted]) / 100
    assert path.criterion("loo")[-1] - seen == pytest.approx(true - seen, rel=0.15)


def test_copies_of_a_row_are_left_out_together():
    X, y = simulate(n=50, p=30)
    w = np.random.default_rng(0).integers(1, 4, 50)
    repeated = sp.fit_path(X.repeat(w, axis=0), y.repeat(w))
    assert_allclose(repeated.criterion("loo"), sp.fit_path(X, y, sample_weight=w).criterion("loo"))


def test_a_table_of_frequencies_is_its_cases():
    rng = np.random.default_rng(0)
    X = 1.0 * (rng.random((3000, 4)) < 0.5)
    y = rng.logistic(size=3000) < X @ [1, -0.8, 0.6, 0]
    cells, counts = np.unique(np.c_[X, y], axis=0, return_counts=True)
    cases = sp.fit_path(X, y, loss="logistic")
    table = sp.fit_path(cells[:, :4], cells[:, 4], loss="logistic", sample_weight=counts)
    assert table.criterion("loo")[-1] == pytest.approx(cases.criterion("loo")[-1])
    assert_allclose(table.select("loo").coef, cases.select("loo").coef, atol=0.02)


def test_the_direction_of_a_path_in_eta_has_no_say():
    X, y = simulate(n=100, p=30)
    ends = (1.05, 2), (2, 1.05)
    paths = [sp.fit_eta_path(X, y, penalty=sp.ElasticNet(a), rho=0.1, eta_end=b) for a, b in ends]
    assert paths[0].select("loo").eta == pytest.approx(paths[1].select("loo").eta, abs=0.05)


def test_deviances_of_different_losses_are_not_compared():
    X, y = simulate("poisson")
    paths = [sp.fit_path(X, y, loss=loss) for loss in ("poisson", sp.NegativeBinomial(100))]
    with pytest.raises(ValueError, match="another loss"):
        sp.select(paths, "loo")


def test_a_column_of_one_row_does_not_spoil_the_others():
    X, y = simulate()
    X[:, 7] = np.arange(60) == 0
    path = sp.fit_path(X, y, penalty_factor=[1] * 7 + [0])
    assert np.isfinite(path.criterion("loo")).all()
    assert {0, 1} <= set(path.select("loo").active)


@pytest.mark.parametrize("seed", range(4))
def test_the_choice_predicts_about_as_well_as_the_best_point(loss, seed):
    X, y = simulate(loss, seed, n=2200, p=300)
    path = quiet_path(X[:200], y[:200], loss=loss)
    fit = path.select("loo")
    links = np.c_[path.predict(X[200:], kind="link"), fit.predict(X[200:], kind="link")]
    *errors, chosen = family_of(loss).deviances(y[200:], np.ones(2000), links.T)
    assert chosen < 1.1 * min(errors)
    assert_allclose(fit.coef, path.at(fit.rho).coef, atol=1e-9)
    stopped = quiet_path(X[:200], y[:200], loss=loss, until="loo")
    assert len(stopped.rho) < len(path.rho) or loss == "logistic"  # which may separate first
    assert stopped.select("loo").rho == fit.rho


@pytest.mark.parametrize("penalty", [sp.MCP(), sp.Power(0.5), sp.ElasticNet(1.5)], ids=repr)
def test_other_penalties_predict_well_from_many_rows(penalty):
    X, y = simulate(n=2300, p=40)
    path = sp.fit_path(X[:300], y[:300], penalty=penalty)
    errors = np.mean((path.predict(X[300:]).T - y[300:]) ** 2, axis=1)
    assert np.mean((path.select("loo").predict(X[300:]) - y[300:]) ** 2) < 1.05 * errors.min()


def test_loaded_paths_several_paths_and_estimators():
    X, y = simulate(p=30)
    paths, file = [sp.fit_path(X, y, penalty=name) for name in ("ridge", "lasso")], io.BytesIO()
    fit = paths[1].select("loo")
    paths[1].save(file)
    file.seek(0)
    assert_array_equal(sp.load(file).select("loo").coef, fit.coef)
    assert_array_equal(sp.select(paths, "loo").coef, fit.coef)
    assert_array_equal(sp.SparseRegressor(criterion="loo").fit(X, y).coef_, fit.coef)
    assert "leave-one-out" in fit.summary()
    normalized = sp.fit_path(X, y, sample_weight=np.full(60, 1 / 60))
    assert_allclose(normalized.select("loo").coef, fit.coef, atol=1e-9)


def test_doubts_and_refusals():
    X, y = simulate(p=30)
    with pytest.warns(sp.PathWarning, match="last one"):
        sp.fit_path(X, y, max_active=1).select("loo")
    with pytest.warns(sp.PathWarning, match="unreliable under MCP"):
        sp.fit_path(*simulate(p=100), penalty="mcp").select("loo")
    with pytest.raises(ValueError, match="needs a path from fit_path"):
        sp.trend_filter(y).select("loo")
