"""Paths of groups: against closed forms, the checker, and the same problem in other words."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import sparsepath as sp
from checker import threshold
from group_checker import GroupChecker
from problems import (
    assert_same_events,
    assert_same_path,
    core_with,
    levels,
    quiet_path,
    respond,
    simulate_groups,
    unpenalized,
    valid_path,
)

PENALTIES = [
    sp.Lasso(),
    sp.ElasticNet(1.5),
    sp.ElasticNet(2),
    sp.Power(0.5),
    sp.Power(1.5),
    sp.Log(0.5),
    sp.ContinuousLog(),
    sp.MCP(),
    sp.SCAD(),
    sp.MCP(3, 0.5),
]
LOSSES = {
    "probit": lambda link, rng: 1.0 * (link / 3 > rng.standard_normal(len(link))),
    "gamma": lambda link, rng: rng.gamma(3, np.exp(link / 4)),
    "cox": lambda link, rng: np.c_[rng.exponential(np.exp(link / 3)), rng.random(len(link)) < 0.8],
    "multinomial": lambda link, rng: np.digitize(link + 3 * rng.normal(size=len(link)), [-1, 1]),
    sp.NegativeBinomial(0.5): lambda link, rng: respond("poisson", link, rng),
    sp.Tweedie(1.5): lambda link, rng: respond("poisson", link, rng) / 3,
}


def assert_same_fits(path, X, other, other_X):
    assert_allclose(other.rho[0], path.rho[0], rtol=1e-6)
    rho = levels(path)
    assert_allclose(other.predict(other_X, rho), path.predict(X, rho), rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("penalty", PENALTIES, ids=repr)
@pytest.mark.parametrize("loss", ["gaussian", "logistic", "poisson", *LOSSES], ids=str)
def test_every_loss_and_penalty_is_valid(loss, penalty):
    X, y, groups = simulate_groups(loss if loss not in LOSSES else "gaussian", n=80)
    y = LOSSES[loss](y, np.random.default_rng(1)) if loss in LOSSES else y
    path = valid_path(X, y, limit=10, loss=loss, penalty=penalty, feature_groups=groups)
    assert path.rho[-1] < 0.3 * path.rho[0]


@pytest.mark.parametrize("penalty", PENALTIES[:-1], ids=repr)
@pytest.mark.parametrize("standardize", [True, False])
def test_orthonormal_groups_threshold_their_norms(penalty, standardize):
    rng = np.random.default_rng(0)
    X = np.linalg.qr(np.c_[np.ones(40), rng.standard_normal((40, 9))])[0][:, 1:] * 40**0.5
    y, groups = X @ np.linspace(-1, 2, 9) + rng.standard_normal(40), np.repeat([0, 1, 2], [4, 1, 4])
    path = sp.fit_path(X, y, penalty=penalty, feature_groups=groups, standardize=standardize)
    b = X.T @ y / 40
    norms, sizes = np.sqrt(np.bincount(groups, b**2)), np.bincount(groups)
    for rho in levels(path):
        t = threshold(type(penalty).__name__, 1, norms, np.sqrt(sizes) * rho, penalty.eta)
        assert_allclose(path.at(rho).coef, (t / norms)[groups] * b, atol=1e-8)
    if penalty == sp.Lasso():
        assert_allclose([e.rho for e in path.events], -np.sort(-norms / np.sqrt(sizes)), rtol=1e-8)


def test_groups_of_one_are_the_ungrouped_path(loss, penalty):
    X, y, _ = simulate_groups(loss)
    options = {"loss": loss, "penalty": penalty}
    expected = quiet_path(X, y, **options)
    assert_same_path(quiet_path(X, y, feature_groups=-np.arange(12), **options), expected)
    # With a copy of each column the groups have rank 1, and take the long way to the solver.
    twice = quiet_path(np.c_[X, X], y, feature_groups=np.tile(np.arange(12), 2), **options)
    assert_same_path(twice, expected, slice(12), units=2)
    assert_same_events(twice, expected, rtol=1e-6)


def test_a_group_may_be_recoded_scattered_and_named(loss, penalty):
    X, y, groups = simulate_groups(loss)
    rng = np.random.default_rng(2)
    order, mixing = rng.permutation(12), rng.standard_normal((12, 12)) * (groups[:, None] == groups)
    other, names = (X @ mixing + 5)[:, order], np.array(list("ebdca"))[groups[order]]
    path = quiet_path(X, y, loss=loss, penalty=penalty, feature_groups=groups)
    found = quiet_path(other, y, loss=loss, penalty=penalty, feature_groups=names)
    assert_same_fits(path, X, found, other)
    assert [e.group for e in found.events] == ["ebdca"[e.group] for e in path.events]


def test_groups_move_whole_and_max_active_counts_coefficients(penalty):
    X, y, groups = simulate_groups()
    whole = sp.fit_path(X, y, penalty=penalty, feature_groups=groups)
    counts = np.sign(abs(whole.coef.toarray())) @ (groups[:, None] == np.arange(5))
    assert ((counts == 0) | (counts == np.bincount(groups))).all()
    assert all(e.feature == np.argmax(groups == e.group) for e in whole.events)
    path = sp.fit_path(X, y, penalty=penalty, feature_groups=groups, max_active=7)
    assert path.status == "max_active"
    assert np.diff(path.coef.indptr).max() <= 7 < len(whole.at(path.rho[-1] * (1 - 1e-5)).active)


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("storage", [np.ascontiguousarray, np.float32, sparse.csc_array])
def test_screening_loses_no_group(loss, penalty, storage, standardize):
    rng = np.random.default_rng(3)
    X = storage(rng.standard_normal((50, 300)) * (rng.random((50, 300)) < 0.6) * rng.random(300))
    y, groups = respond(loss, 3 * X @ (np.arange(300) < 6), rng), np.arange(300) // 3
    options = {"loss": loss, "penalty": penalty, "feature_groups": groups, "max_active": 30}
    path = valid_path(X, y, limit=6, standardize=standardize, **options)
    with core_with(screening=False):
        assert_same_events(path, quiet_path(X, y, standardize=standardize, **options), rtol=1e-6)


def test_the_end_is_the_unpenalized_fit(loss):
    X, y, groups = simulate_groups(loss, n=200)
    fit = sp.fit_path(X, y, loss=loss, feature_groups=groups).at(0)
    assert_allclose(np.r_[fit.intercept, fit.coef], unpenalized(loss, X, y), atol=1e-7)


def test_penalty_factors_weights_and_constraints_beside_groups(loss, penalty):
    X, y, groups = simulate_groups(loss, n=80)
    factors, alone = np.array([2, 0, 0.5, 1, 1])[groups], np.bincount(groups)[groups] == 1
    factors[0] = np.inf
    X[:, 5] = X[:, 3] - X[:, 4]  # the unpenalized group has dependent columns
    path = valid_path(
        X,
        y,
        limit=8,
        loss=loss,
        penalty=penalty,
        feature_groups=groups,
        penalty_factor=factors,
        sample_weight=np.arange(80) % 3,
        offset=X[:, 0] / 5,
        bounds=(np.where(alone, -0.05, -np.inf), np.where(alone, 0.05, np.inf)),
    )
    assert_array_equal(path.at(2 * path.rho[0]).coef != 0, groups == 1)
    assert 1 not in path.at(path.rho[-1]).active_groups


def awkward(name):
    rng = np.random.default_rng(4)
    X, codes = rng.standard_normal((30, 50)), np.arange(30) % 6
    if name == "more columns than rows":
        return X, np.minimum(np.arange(50), 7)
    if name == "identical":
        return X[:, [0, 1, 2, 3, 4, 0, 1, 2]], [0, 0, 0, 1, 1, 2, 2, 2]
    if name == "nested":
        return np.c_[np.eye(6)[codes], np.eye(3)[codes // 2], X[:, 0]], [0] * 6 + [1] * 3 + [2]
    if name == "empty and constant":
        return np.c_[np.eye(7)[codes], np.ones((30, 2)), X[:, :2]], [0] * 7 + [1, 1, 2, 2]
    return np.c_[(3 + X[:, :1] / 2) ** np.arange(1, 6), X[:, 1:3]], [0] * 5 + [1, 1]


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize(
    "name", ["more columns than rows", "identical", "nested", "empty and constant", "powers"]
)
def test_awkward_groups(name, penalty, standardize):
    X, groups = awkward(name)
    y = respond("gaussian", 2 * X[:, 0] - X[:, 1] / X[:, 1].std(), np.random.default_rng(5))
    path = valid_path(
        X, y, limit=10, penalty=penalty, feature_groups=groups, standardize=standardize
    )
    assert path.status in ("complete", "saturated")
    if name == "identical" and penalty == sp.Lasso():
        assert not path.coef[:, 5:].nnz  # of two copies the first stays


def test_tall_least_squares_gives_the_same_coefficients_as_its_rows():
    rng = np.random.default_rng(6)
    X = np.c_[
        np.eye(5)[rng.choice(5, 8000, p=[0.5, 0.2, 0.1, 0.1, 0.1])], rng.normal(size=(8000, 3))
    ]
    y, groups = X @ np.arange(8) / 9 + rng.standard_normal(8000), [0] * 5 + [1, 1, 2]
    path = sp.fit_path(X, y, feature_groups=groups)
    assert_same_path(path, sp.fit_path(sparse.csc_array(X), y, feature_groups=groups))
    assert_allclose(path.coef[:, :5] @ X[:, :5].mean(axis=0), 0, atol=1e-12)


@pytest.mark.parametrize(
    ("penalty", "end"),
    [(sp.Power(1), 0.4), (sp.Power(0.5), 2), (sp.ElasticNet(2), 1), (sp.MCP(9), 1.2)],
)
def test_paths_in_eta(loss, penalty, end):
    X, y, groups = simulate_groups(loss, n=100)
    options = {"loss": loss, "penalty": penalty, "feature_groups": groups}
    path = valid_path(X, y, 12, sp.fit_eta_path, rho=0.03, eta_end=end, **options)
    assert path.eta[-1] == end


def test_descent_from_any_start(loss, penalty):
    X, y, groups = simulate_groups(loss, n=150)
    options = {"loss": loss, "penalty": penalty, "feature_groups": groups}
    start = np.random.default_rng(7).standard_normal(12) * (np.arange(12) % 3 > 0) / 3
    GroupChecker(X, y, **options).check_fit(sp.fit(X, y, rho=0.04, start=start, **options))


def several(loss):
    X, y, groups = simulate_groups(n=90)
    Y = np.c_[y, X[:, 0] - y, -X[:, 3]] + 2 * np.random.default_rng(8).gumbel(size=(90, 3))
    return X, Y if loss == "gaussian" else Y.argmax(axis=1), groups


@pytest.mark.parametrize("penalty", PENALTIES, ids=repr)
@pytest.mark.parametrize("loss", ["gaussian", "multinomial"])
@pytest.mark.parametrize("has_groups", [False, True])
def test_joint_outputs(loss, penalty, has_groups):
    X, y, groups = several(loss)
    options = {
        "feature_groups": groups if has_groups else None,
        "penalty_factor": 1.0 * (groups != 2),
    }
    path = valid_path(X, y, limit=8, loss=loss, penalty=penalty, joint=True, **options)
    table = path.coef.toarray().reshape(-1, 12, 3)
    assert_array_equal(table.all(axis=2), table.any(axis=2))
    assert {e.output for e in path.events} <= {None}
    if loss == "multinomial":
        assert_allclose(table.sum(axis=2), 0, atol=1e-10)


def test_joint_classes_of_two_are_the_logistic_path():
    X, y, groups = simulate_groups("logistic", n=120)
    path = sp.fit_path(X, y, loss="multinomial", joint=True, feature_groups=groups)
    single = sp.fit_path(X, y, loss="logistic", feature_groups=groups)
    for rho in levels(single):
        assert_allclose(np.diff(path.at(rho * 2**0.5).coef)[:, 0], single.at(rho).coef, atol=1e-7)


def test_responses_that_are_not_joint_have_their_own_groups():
    X, Y, groups = several("gaussian")
    path = sp.fit_path(X, Y, feature_groups=groups)
    for k, y in enumerate(Y.T):
        own = sp.fit_path(X, y, feature_groups=groups)
        assert_allclose(path.at(0.2).coef[:, k], own.at(0.2).coef, atol=1e-8)
        assert_allclose(path.select().coef[:, k], own.select().coef, atol=1e-4)


def test_a_penalty_of_ones_own_acts_on_the_norm():
    class Absolute(sp.Penalty):
        def value(self, beta, rho):
            return rho * np.abs(beta)

        def derivative(self, beta, rho):
            return rho + 0 * beta

        def second_derivative(self, beta, rho):
            return 0 * rho * beta

    X, y, groups = simulate_groups()
    path, expected = (
        sp.fit_path(X, y, penalty=p, feature_groups=groups) for p in (Absolute(), "lasso")
    )
    assert_same_path(path, expected)
    assert_array_equal(path.select().active, expected.select().active)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"positive": True}, "no meaning for column 0: it is in the group 0, whose penalty"),
        ({"bounds": (None, 3)}, "positive and bounds have no meaning"),
        ({"penalty_factor": np.arange(12.0)}, "a group has one penalty_factor, but the group 0"),
        ({"joint": True}, "only one linear predictor"),
        ({"feature_groups": [0, 1]}, r"one value per column of X \(12\), but has length 2"),
        ({"feature_groups": [np.nan] * 12}, "feature_groups must have no missing values"),
        ({"feature_groups": [None, *"a" * 11]}, "feature_groups must have no missing values"),
        ({"penalty_factor": 0, "feature_groups": [0] * 6 + [1] * 6}, "linearly dependent"),
    ],
)
def test_what_has_no_meaning_is_refused(options, cause):
    X, y, groups = simulate_groups()
    X[:, -1] = X[:, 0]
    with pytest.raises(ValueError, match=cause):
        sp.fit_path(X, y, **{"feature_groups": groups} | options)


def test_joint_outputs_take_no_signs():
    X, Y, _ = several("gaussian")
    with pytest.raises(ValueError, match="with joint=True its coefficients are one group"):
        sp.fit_path(X, Y, joint=True, positive=True)
