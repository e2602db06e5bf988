"""Criteria, selection, the posterior and cross-validation for groups, against their definitions."""

import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, optimize, special

import sparsepath as sp
from checker import penalty_slope, penalty_value
from enumeration import log_prior
from group_checker import GroupChecker
from problems import MEANS, quiet_path, respond, simulate_groups


def bases(X, groups):
    """For each group, columns with Z'Z = n I."""
    centred = X - X.mean(axis=0)
    return [np.linalg.qr(centred[:, groups == g])[0] * len(X) ** 0.5 for g in np.unique(groups)]


def evidence(X, y, groups, loss, penalty, fit, phi):
    """Laplace's, on the sum scale, with each prior's constant by quadrature."""
    name, eta, n = type(penalty).__name__, penalty.eta, len(y)
    link = fit.predict(X, kind="link")
    mean = MEANS[loss](link)
    value = np.sum(np.logaddexp(0, link) - y * link)
    if loss == "gaussian":
        value = np.sum((y - link) ** 2) / (2 * phi) + n / 2 * np.log(2 * np.pi * phi)
    columns, blocks = [np.ones((n, 1))], [np.zeros((1, 1))]
    for g, Z in enumerate(bases(X, groups)):
        theta, K = Z.T @ X[:, groups == g] @ fit.coef[groups == g] / n, Z.shape[1]
        t, level = np.linalg.norm(theta), K**0.5 * fit.rho
        if t == 0:
            continue

        def cost(s, level=level):
            return n * float(penalty_value(name, s, level, eta)) / phi

        mass = integrate.quad(
            lambda u, K=K: np.exp(K * u - cost(np.exp(u))), -40, 25, points=[-4, 0], limit=400
        )[0]
        value += cost(t) + np.log(mass * 2 * np.pi ** (K / 2) / special.gamma(K / 2))
        low, slope, high = n * penalty_slope(
            name, t * np.array([1 - 1e-5, 1, 1 + 1e-5]), level, eta
        )
        along = np.outer(theta, theta) / t**2
        columns.append(Z)
        blocks.append((high - low) / (2e-5 * t) * along + slope / t * (np.eye(K) - along))
    Z = np.hstack(columns)
    H = (Z.T * (1 if loss == "gaussian" else mean * (1 - mean))) @ Z
    H += np.block([[a if a is b else np.zeros((len(a), len(b))) for b in blocks] for a in blocks])
    size = np.log(special.comb(5, len(blocks) - 1) * 6)
    return value + np.linalg.slogdet(H / (2 * np.pi * phi))[1] / 2 + size


@pytest.mark.parametrize("loss", ["gaussian", "logistic"])
@pytest.mark.parametrize(
    "penalty",
    [sp.Lasso(), sp.Power(0.5), sp.ElasticNet(1.5), sp.ElasticNet(2), sp.Log(1), sp.Log(4)],
    ids=repr,
)
def test_the_evidence_has_the_radial_integral_and_counts_groups(loss, penalty):
    X, y, groups = simulate_groups(loss, n=150)
    path = sp.fit_path(X, y, loss=loss, penalty=penalty, feature_groups=groups)
    values = path.criterion("eb")
    usable = np.flatnonzero(np.isfinite(values) & (np.diff(path.rho, append=0) < -1e-5 * path.rho))
    is_proper = isinstance(penalty, sp.Log) * 3 < 150 * path.rho[usable]
    for i in usable[is_proper][[0, 1, -2]]:
        own = (X, y, groups, loss, penalty, path.at(path.rho[i]))
        expected = evidence(*own, 1)
        if loss == "gaussian":
            top = 150 * path.rho[i] / 2.1 if isinstance(penalty, sp.Log) else 30
            expected = optimize.minimize_scalar(
                lambda phi, own=own: evidence(*own, phi), bounds=(0.1, top)
            ).fun
        assert_allclose(values[i], expected, atol=2e-4)


def test_degrees_of_freedom_are_the_divergence_of_the_fit():
    X, y, groups = simulate_groups(n=25)
    path = sp.fit_path(X, y, feature_groups=groups)
    i = len(path.rho) // 2
    rho = path.rho[i] * (1 + 1e-4)  # before the next group has entered
    moved = [
        sp.fit(X, y + 1e-6 * unit, rho=rho, feature_groups=groups).predict(X) for unit in np.eye(25)
    ]
    divergence = np.sum(np.diagonal(moved) - path.at(rho).predict(X)) / 1e-6
    bic, aic = path.criterion("bic")[i], path.criterion("aic")[i]
    assert_allclose((bic - aic) / (np.log(25) - 2) - 1, divergence, atol=0.01)


@pytest.mark.parametrize("n", [40, 8])
def test_leaving_out_uses_the_hessian_of_the_norm(n):
    X, y, groups = simulate_groups(n=n)
    path = sp.fit_path(X, y, penalty=sp.ElasticNet(1.8), feature_groups=groups, rho_min=0.05)
    fit = path.at(0.05)
    columns, H = [np.ones((n, 1))], np.zeros((13, 13))
    for g, Z in enumerate(bases(X, groups)):
        theta, K = Z.T @ X[:, groups == g] @ fit.coef[groups == g] / n, Z.shape[1]
        t, own = np.linalg.norm(theta), slice(k := sum(c.shape[1] for c in columns), k + K)
        if t > 0:
            across = np.eye(K) - np.outer(theta, theta) / t**2
            H[own, own] = n * K**0.5 * 0.05 * (0.8 * np.eye(K) + 0.2 / t * across)
            columns.append(Z)
    Z = np.hstack(columns)
    hat = np.diag(Z @ np.linalg.solve(Z.T @ Z + H[: Z.shape[1], : Z.shape[1]], Z.T))
    expected = np.mean(((y - fit.predict(X)) / (1 - hat)) ** 2)
    assert_allclose(path.criterion("loo")[-1], expected, rtol=1e-6)


@pytest.mark.unsanitized("slow")
@pytest.mark.parametrize("penalty", ["lasso", sp.Power(0.5), "mcp"], ids=str)
def test_four_true_groups_are_found_among_two_thousand(penalty):
    false = 0
    for seed in range(5):
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((10_000, 200)).T
        y = X[:, :20] @ rng.choice([-0.5, 0.5], 20) + rng.standard_normal(200)
        options = {"penalty": penalty, "feature_groups": np.arange(10_000) // 5, "max_active": 100}
        found = sp.fit_path(X, y, **options).select().active_groups
        assert_array_equal(found[:4], range(4))
        false += len(found) - 4
    assert false <= 1


def test_the_refit_is_stationary_on_its_groups(loss):
    X, y, groups = simulate_groups(loss, n=300)
    fit = sp.fit_path(X, y, loss=loss, feature_groups=groups).select()
    assert_array_equal(fit.active_groups, [0, 1])
    factors = np.where(groups < 2, 1, np.inf)
    GroupChecker(X, y, loss=loss, feature_groups=groups, penalty_factor=factors).check_fit(fit)


def test_noise_selects_nothing():
    rng = np.random.default_rng(0)
    groups = np.repeat(np.arange(40), rng.choice([1, 3, 8, 35], 40))
    X = rng.standard_normal((300, len(groups)))
    paths = (
        sp.fit_path(X, y, feature_groups=groups, until="eb") for y in rng.normal(size=(8, 300))
    )
    assert sum(len(path.select().active_groups) for path in paths) <= 1


def test_stopping_early_keeps_the_choice(loss):
    rng = np.random.default_rng(1)
    X, groups = rng.standard_normal((150, 900)), np.arange(900) // 3
    y = respond(loss, X[:, :9] @ rng.choice([-1.5, 1.5], 9), rng)
    whole, short = (
        quiet_path(X, y, loss=loss, feature_groups=groups, until=until) for until in (None, "eb")
    )
    assert short.status == "selected"
    assert_array_equal(short.select().active_groups, whole.select().active_groups)


def many_levels(loss, levels, spread):
    rng = np.random.default_rng(2)
    codes, n = rng.integers(0, levels, 10 * levels), 10 * levels
    frame = pd.DataFrame({"x": rng.standard_normal(n), "noise": rng.standard_normal(n)})
    link = frame["x"].to_numpy() + spread * rng.standard_normal(levels)[codes]
    y = link + rng.standard_normal(n) if loss == "gaussian" else rng.poisson(np.exp(link / 2))
    return frame.assign(place=pd.Categorical(codes)), y, link if loss == "gaussian" else link / 2


@pytest.mark.unsanitized("slow")
@pytest.mark.parametrize("levels", [300, 900])
@pytest.mark.parametrize(("loss", "spread"), [("gaussian", 0.28), ("poisson", 0.6)])
def test_many_weak_levels_are_kept_and_shrunk(loss, spread, levels):
    frame, y, link = many_levels(loss, levels, spread)
    path = quiet_path(frame, y, loss=loss)
    error = np.mean((path.select().predict(frame, kind="link") - link) ** 2)
    best = np.mean(
        (path.predict(frame, np.geomspace(0.03, 0.003, 12), kind="link").T - link) ** 2, 1
    )
    assert (
        error
        < 1.1 * best.min()
        < 0.8 * np.var(link - frame["x"] * (1 if loss == "gaussian" else 0.5))
    )
    assert (
        "place"
        not in quiet_path(*many_levels(loss, levels, 0)[:2], loss=loss).select().active_groups
    )


@pytest.mark.unsanitized("slow")
def test_a_large_group_has_the_criteria_of_all_its_dimensions():
    frame, y, _ = many_levels("gaussian", 450, 0.5)
    path = sp.fit_path(frame, y, rho_min=0.004)
    X, groups = (
        pd.get_dummies(frame, drop_first=True).to_numpy(float),
        np.minimum(np.arange(451), 2),
    )
    Z, fit = bases(X, groups)[2], path.at(0.004)
    theta = Z.T @ (fit.predict(frame) - X[:, :2] @ fit.coef[:2]) / len(y)
    freedom = (
        2 + np.count_nonzero(fit.coef[:2]) + 448 / (1 + 449**0.5 * 0.004 / np.linalg.norm(theta))
    )
    bic, aic = path.criterion("bic")[-1], path.criterion("aic")[-1]
    assert_allclose((bic - aic) / (np.log(len(y)) - 2) - 1, freedom, atol=0.2)
    intervals, counts = (
        sp.fit_path(frame, y).posterior().interval()[2:],
        frame["place"].value_counts(sort=False),
    )
    # A level's posterior deviation, under a prior whose variance falls with its rows.
    assert (
        0.7
        < np.median(np.ptp(intervals[counts > 0], axis=1) * np.sqrt(counts[counts > 0])) / 3.92
        < 1
    )


@pytest.mark.parametrize("has_twin", [False, True])
def test_the_posterior_is_that_of_all_supports(has_twin):
    X, y, groups = simulate_groups(n=40)
    y = y / 3 + np.random.default_rng(3).standard_normal(40)
    if has_twin:
        X[:, groups == 3] = X[:, groups == 0] + X[:, groups == 3] / 10
    path, Zs = sp.fit_path(X, y, feature_groups=groups), bases(X, groups)
    selected, centred = path.select(), y - y.mean()
    sizes = [np.std(X[:, groups == g] @ selected.coef[groups == g]) for g in range(5)]
    largest = max(sizes / np.bincount(groups) ** 0.25) * np.sqrt(40 / selected.dispersion)
    scales, logs, means = np.geomspace(4, max(12, largest), 3), [], []
    states = np.array(list(product(range(4), repeat=5)))
    for state in states:
        kernel = np.eye(40)
        for Z, scale in zip(Zs, state, strict=True):
            kernel += (scale > 0) * scales[scale - 1] ** 2 / Z.shape[1] ** 0.5 * Z @ Z.T / 40
        left = np.linalg.solve(kernel, centred)
        prior = log_prior(np.bincount(state, minlength=4)[1:], 5)
        logs.append(prior - np.linalg.slogdet(kernel)[1] / 2 - 39 / 2 * np.log(centred @ left))
        means.append(y - left)
    posterior, chances = path.posterior(effort=10), special.softmax(logs)
    assert_allclose(posterior.inclusion, (chances @ (states > 0))[groups], atol=0.02)
    assert_allclose(posterior.mean.predict(X), chances @ means, atol=0.06)


def test_sure_groups_have_the_intervals_of_least_squares():
    X, y, groups = simulate_groups(n=400)
    X, groups = X[:, :6] @ np.triu(np.ones((6, 6)) * (groups[:6, None] == groups[:6])), groups[:6]
    A = np.c_[X, np.ones(400)]
    coef, (squares,), *_ = np.linalg.lstsq(A, y, rcond=None)
    errors = np.sqrt(np.diag(np.linalg.inv(A.T @ A)) * squares / 393)[:6, None]
    intervals = sp.fit_path(X, y, feature_groups=groups).posterior().interval()
    assert_allclose((intervals - coef[:6, None]) / errors, [[-1.96, 1.96]] * 6, atol=0.35)


def test_each_fold_has_its_own_basis_though_it_lacks_a_level(loss):
    rng = np.random.default_rng(4)
    kind = pd.Categorical(np.r_[["rare"] * 2, rng.choice(list("abc"), 88)])
    frame = pd.DataFrame({"x": rng.standard_normal(90), "kind": kind})
    y, folds = respond(loss, frame["x"].to_numpy() + (kind == "a"), rng), np.arange(90) // 30
    rho = [0.1, 0.03, 0.01]
    with warnings.catch_warnings(action="ignore", category=sp.PathWarning):  # of the grid's ends
        result = sp.cross_validate(frame, y, loss=loss, cv=folds, rho=rho, scoring="mse")
    for i, errors in enumerate(result.fold_errors):
        path = sp.fit_path(frame[folds != i], y[folds != i], loss=loss, rho_min=0.01)
        expected = np.mean((path.predict(frame[folds == i], rho).T - y[folds == i]) ** 2, axis=1)
        assert_allclose(errors, expected, rtol=1e-6)


@pytest.mark.parametrize("count", [150, 200])
def test_an_identifier_hides_no_other_column(count):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((200, 6))
        X[:, :2] = rng.standard_normal((200, 1)) + X[:, :2] / 10
        y = 5 * (X[:, 0] - X[:, 1]) + 0.3 * rng.standard_normal(200)
        frame = (
            pd.DataFrame(X).rename(columns=str).assign(case=pd.Categorical(np.arange(200) % count))
        )
        path = sp.fit_path(frame, y)
        assert path.select().active_groups.tolist() == ["0", "1"]
        assert sp.SparseRegressor().fit(frame, y).fit_.active_groups.tolist() == ["0", "1"]
    assert (path.posterior().inclusion[:6] > 0).all()


def test_a_weak_factor_beside_a_strong_column_brings_in_no_noise():
    for seed in 1, 3, 4, 5, 7, 9, 11:  # the F test has p < 0.001, and no noise has p < 0.01
        rng, codes = np.random.default_rng(seed), np.arange(1000) % 100
        frame = pd.DataFrame(rng.standard_normal((1000, 5))).assign(f=pd.Categorical(codes))
        y = 0.7 * frame[0] + 0.3 * rng.standard_normal(100)[codes] + rng.standard_normal(1000)
        assert sp.fit_path(frame, y).select().active_groups.tolist() == ["0", "f"]


@pytest.mark.parametrize("kind", ["weights", "copies"])
def test_joint_responses_all_count_whatever_tells_the_rows_apart(kind):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((40, 60))
    y = X[:, :4] @ rng.choice([-0.7, 0.7], (4, 6)) + rng.standard_normal((40, 6))
    plain = sp.fit_path(X, y, joint=True).select()
    assert plain.active.tolist() == [0, 1, 2, 3]
    if kind == "weights":
        path = sp.fit_path(X, y, joint=True, sample_weight=1 + 1e-9 * rng.random(40))
    else:
        path = sp.fit_path(X.repeat(4, axis=0), y.repeat(4, axis=0), joint=True)
    assert_allclose(path.select().coef, plain.coef, atol=1e-4)
