"""More than two classes."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, special
from sklearn.datasets import load_iris
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from statsmodels.discrete.discrete_model import MNLogit

import sparsepath as sp
from checker import Checker
from problems import core_with, levels, quiet_path, valid_path

MULTI = {"loss": "multinomial"}


def simulate(n=120, p=6, classes=3, size=1.0, seed=0):
    """Column k raises the chance of class k."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    return X, (size * X[:, :classes] + rng.gumbel(size=(n, classes))).argmax(axis=1)


def assert_same_chances(path, expected, X):
    rho = levels(expected)
    assert_allclose(path.predict(X, rho), expected.predict(X, rho), atol=1e-6)


@pytest.mark.parametrize("classes", [2, 3, 4])
def test_path_is_valid(penalty, classes):
    path = valid_path(*simulate(classes=classes), penalty=penalty, limit=12, **MULTI)
    assert path.status == "complete"


@pytest.mark.parametrize("storage", [np.asarray, np.float32, sparse.csc_array])
def test_wide_path_with_every_option_is_valid(penalty, storage):
    X, y = simulate(n=60, p=200, classes=4, size=2)
    options = {
        "sample_weight": np.arange(60) % 4,
        "offset": X[:, 10:14] / 3,
        "penalty_factor": np.r_[1, 1, 1, 1, 0, np.inf, np.full(194, 1.2)],
        "positive": np.arange(200) % 5 == 1,
    }
    X = storage(X * (np.abs(X) > 0.5))
    valid_path(X, y, penalty=penalty, max_active=20, limit=8, **options, **MULTI)


@pytest.mark.parametrize("penalty", ["lasso", sp.ElasticNet(1.5)], ids=str)
@pytest.mark.parametrize("classes", [3, 4])
def test_blocks_of_events_change_nothing(penalty, classes):
    X, y = simulate(n=100, p=80, classes=classes)
    with core_with(block=8):
        path = valid_path(X, y, penalty=penalty, rho_min=0.01, limit=10, **MULTI)
    assert path.stats["blocks"] > 0
    with core_with(block=0):
        plain = sp.fit_path(X, y, penalty=penalty, rho_min=0.01, **MULTI)
    assert_same_chances(path, plain, X)


@pytest.mark.parametrize("penalty", ["ridge", sp.Power(1.5)], ids=str)
def test_more_coefficients_than_rows(penalty):
    path = valid_path(*simulate(n=30, p=250), penalty=penalty, rho_min=0.05, limit=4, **MULTI)
    assert np.isfinite(path.select().criterion)


def test_path_in_eta():
    options = {"penalty": sp.Power(1), "rho": 0.03, "eta_end": 0.5, **MULTI}
    assert valid_path(*simulate(), follow=sp.fit_eta_path, limit=8, **options).status == "complete"


@pytest.mark.parametrize("classes", [3, 4])
def test_unpenalized_end_is_that_of_statsmodels(classes):
    X, y = simulate(classes=classes)
    wanted = MNLogit(y, np.c_[np.ones(len(y)), X + 5]).fit(disp=0, tol=1e-12).params
    fit = sp.fit_path(X + 5, y, **MULTI).at(0)
    found = np.vstack([fit.intercept, fit.coef])
    assert_allclose(found[:, 1:] - found[:, :1], wanted, atol=1e-6)


def test_ridge_is_that_of_scikit_learn():
    X, y = simulate()
    weights = np.full(len(y), 1 / 3)  # for C, which scikit-learn 1.10 deprecates
    wanted = LogisticRegression(tol=1e-12, max_iter=1000).fit(X, y, sample_weight=weights)
    fit = sp.fit(X, y, rho=3, penalty="ridge", scale="sum", standardize=False, **MULTI)
    assert_allclose(fit.coef.T, wanted.coef_, atol=1e-6)
    assert_allclose(fit.intercept, wanted.intercept_, atol=1e-6)


def test_two_classes_are_the_logistic_lasso():
    X, y = simulate(classes=2)
    path, binary = sp.fit_path(X, y, **MULTI), sp.fit_path(X, y, loss="logistic")
    rho = levels(binary)
    assert_allclose(path.predict(X, rho)[:, 1], binary.predict(X, rho), atol=1e-7)


def test_shapes_and_names():
    X, y = simulate()
    frame, labels = pd.DataFrame(X, columns=list("abcdef")), np.array(["x", "y", "z"])[y]
    path = sp.fit_path(frame, labels, **MULTI)
    m, fit = len(path.rho), path.at(path.rho[4])
    assert (path.coef.shape, path.intercept.shape, fit.coef.shape) == ((m, 18), (m, 3), (6, 3))
    assert_array_equal(path.coef.toarray()[4], fit.coef.ravel())
    assert_allclose(path.intercept.sum(axis=1), 0, atol=1e-12)
    assert_allclose(path.intercept[4], fit.intercept)
    assert_array_equal(fit.active, np.flatnonzero(fit.coef.any(axis=1)))
    assert fit.classes.tolist() == ["x", "y", "z"]
    assert_allclose(fit.predict(frame), special.softmax(X @ fit.coef + fit.intercept, axis=1))
    assert_allclose(path.predict(frame, kind="link")[:, :, 4], fit.predict(frame, kind="link"))
    assert path.predict(frame, []).shape == (120, 3, 0)
    first = path.events[0]
    assert path.coef[[1]].indices[0] == 3 * first.feature + first.output
    assert path.to_frame().columns[[0, 3]].tolist() == ["(intercept): x", "a: x"]
    assert path.select().summary().splitlines()[5].split() == ["feature", "x", "y", "z"]
    assert pickle.loads(pickle.dumps(path)).events == path.events


def test_counts_are_repeated_rows():
    X, _ = simulate(n=40)
    counts = np.random.default_rng(1).poisson(np.exp(X[:, :3] / 2))
    counts[0] = 0
    rows, classes = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), 3)
    path = valid_path(X, counts, limit=5, **MULTI)
    assert_same_chances(path, sp.fit_path(X[rows], classes, **MULTI), X)


def test_a_class_without_weight_is_not_there():
    X, y = simulate(classes=4)
    path = sp.fit_path(X, y, sample_weight=y != 1, **MULTI)
    assert path.classes.tolist() == [0, 2, 3]
    assert_same_chances(path, sp.fit_path(X[y != 1], y[y != 1], **MULTI), X)


def test_fit_from_a_start():
    X, y = simulate()
    wanted = sp.fit_path(X, y, **MULTI).at(0.03)
    for start in None, np.ones((6, 3)), wanted:
        assert_allclose(sp.fit(X, y, rho=0.03, start=start, **MULTI).coef, wanted.coef, atol=1e-7)


def test_aic_has_the_likelihood():
    X, y = simulate()
    path = sp.fit_path(X, y, **MULTI)
    fitted = [log_loss(y, each.T, normalize=False) for each in path.predict(X).T]
    sizes = np.count_nonzero(path.coef.toarray(), axis=1) + 2
    assert_allclose(path.criterion("aic"), 2 * (np.array(fitted) + sizes), rtol=1e-9)


def test_evidence_has_the_whole_hessian():
    X, y = simulate()
    path = sp.fit_path(X, y, standardize=False, scale="sum", **MULTI)
    fit = path.at(path.rho[5])
    chance, used = fit.predict(X), np.flatnonzero(np.r_[1, 1, 0, fit.coef.ravel()])
    rows = [
        np.kron(np.outer(x, x), np.diag(p) - np.outer(p, p))
        for x, p in zip(np.c_[np.ones(120), X], chance, strict=True)
    ]
    volume = np.linalg.slogdet(np.sum(rows, axis=0)[np.ix_(used, used)] / (2 * np.pi))[1] / 2
    prior = fit.rho * np.abs(fit.coef).sum() + (len(used) - 2) * np.log(2 / fit.rho)
    wanted = log_loss(y, chance, normalize=False) + prior + volume
    assert_allclose(path.criterion("eb", model_prior="uniform")[5], wanted, rtol=1e-9)


def test_loo_is_one_newton_step_without_each_row():
    X, y = simulate(n=80, p=5)
    path = sp.fit_path(X, y, rho_min=2, penalty="ridge", standardize=False, scale="sum", **MULTI)
    chance, count = path.predict(X, 2), len(path.classes)
    designs = [np.kron(x, np.eye(count)) for x in np.c_[np.ones(80), X]]
    parts = [A.T @ (np.diag(p) - np.outer(p, p)) @ A for A, p in zip(designs, chance, strict=True)]
    hessian = sum(parts) + np.diag(np.repeat([0, 2], [count, 5 * count]))
    slopes = chance - (y[:, None] == path.classes)
    moves = [
        A @ np.linalg.pinv(hessian - part, 1e-10) @ A.T @ slope
        for A, part, slope in zip(designs, parts, slopes, strict=True)
    ]
    left = special.softmax(np.log(chance) + moves, axis=1)
    assert_allclose(path.criterion("loo")[-1], 2 * log_loss(y, left), rtol=1e-8)


@pytest.mark.parametrize("penalty", ["lasso", "mcp", sp.Power(0.5)], ids=str)
@pytest.mark.parametrize("until", [None, "eb"])
def test_selection_finds_the_true_cells(penalty, until):
    X, y = simulate(n=300, p=200, classes=4, size=1.5)
    fit = quiet_path(X, y, penalty=penalty, until=until, max_active=120, **MULTI).select()
    assert_array_equal(fit.coef > 0, np.eye(200, 4))
    assert fit.active.tolist() == [0, 1, 2, 3]


def test_selection_allows_for_class_weights_and_overdispersed_counts():
    X, y = simulate(n=300, p=60)
    heavy = sp.fit_path(X, y, sample_weight=np.array([5, 20, 40])[y], **MULTI).select()
    assert heavy.active.tolist() == [0, 1, 2]
    rng = np.random.default_rng(2)
    counts = [rng.multinomial(50, rng.dirichlet(3 * np.exp(x[:3] / 2))) for x in X]
    fit = sp.fit_path(X, counts, **MULTI).select()
    assert fit.active.tolist() == [0, 1, 2]
    assert fit.dispersion > 3


@pytest.mark.parametrize(
    "scoring", ["deviance", "accuracy", "mse", log_loss], ids=lambda s: getattr(s, "__name__", s)
)
def test_cross_validation_scores_the_fit_of_the_training_rows(scoring):
    X, y = simulate()
    train, test = np.arange(90), np.arange(90, 120)
    options = {"cv": [(train, test)] * 2, "rho": [0.03], "scoring": scoring}
    chance = sp.fit(X[train], y[train], rho=0.03, **MULTI).predict(X[test])
    wanted = {
        "deviance": 2 * log_loss(y[test], chance),
        log_loss: log_loss(y[test], chance),
        "accuracy": np.mean(chance.argmax(axis=1) != y[test]),
        "mse": np.square(chance - np.eye(3)[y[test]]).sum() / 30,
    }
    assert_allclose(sp.cross_validate(X, y, **options, **MULTI).error, wanted[scoring], rtol=1e-6)


@pytest.mark.parametrize("rare", [0, 3])
@pytest.mark.parametrize("criterion", ["eb", "loo", "cv", "blend"])
def test_a_class_of_one_row_is_missing_from_a_fold(rare, criterion):
    X, y = simulate(n=200, size=1.5)
    y += rare == 0
    y[7] = rare
    Checker(X, y, **MULTI).check_path(quiet_path(X, y, **MULTI), limit=8)
    model = sp.SparseClassifier(criterion=criterion, cv=5).fit(X, y)
    assert model.predict_proba(X).shape == (200, 4)
    assert model.score(X, y) > 0.6
    assert model.cv_ is None or np.isfinite(model.cv_.fold_errors).all()


def test_a_fold_without_the_last_class_keeps_its_unpenalized_columns():
    X, y = simulate(classes=4)
    train, options = np.flatnonzero(y < 3), {"penalty_factor": np.arange(6) != 4, **MULTI}
    result = sp.cross_validate(X, y, cv=[(train, train[:20])] * 2, rho=[0.03], **options)
    chance = sp.fit(X[train], y[train], rho=0.03, **options).predict(X[train[:20]])
    unseen = 2 * np.log1p(1 / len(train))
    assert_allclose(result.error, 2 * log_loss(y[train[:20]], chance) + unseen, rtol=1e-6)


def test_a_column_separates_one_class_of_iris():
    X, y = load_iris(return_X_y=True)
    assert valid_path(X, y, limit=20, **MULTI).status == "separation"
    for criterion in "eb", "cv":
        model = sp.SparseClassifier(criterion=criterion).fit(X, y)
        assert (model.coef_.shape, model.intercept_.shape) == ((3, 4), (3,))
        assert model.score(X, y) > 0.94
    assert_allclose(model.decision_function(X), X @ model.coef_.T + model.intercept_)
    assert_allclose(np.exp(model.predict_log_proba(X)), model.predict_proba(X))


def test_the_classifier_gives_two_classes_one_row_of_coefficients():
    X, y = simulate(classes=2)
    model, binary = (sp.SparseClassifier(loss=x, rho=0.05) for x in ("multinomial", "logistic"))
    assert_allclose(model.fit(X, y).coef_, binary.fit(X, y).coef_, atol=1e-7)
    assert_allclose(model.predict_proba(X), binary.predict_proba(X), atol=1e-7)
    with pytest.raises(ValueError, match="probit loss, but y has 3 classes"):
        sp.SparseClassifier(loss="probit").fit(*simulate())


def test_screening_saves_the_passes_and_x_is_not_copied():
    X, y = simulate(n=100, p=5_000, classes=5, size=2)
    tracemalloc.start()
    path = sp.fit_path(X, y, max_active=60, **MULTI)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert path.stats["passes"] < len(path.events) / 4
    assert peak < 1.5 * X.nbytes


def test_plots(pyplot):
    X, y = simulate()
    path = sp.fit_path(X, y, **MULTI)
    assert "x1: 1" in [text.get_text() for text in path.plot().texts]
    errors = path.plot_error(X[:40], y[:40]).lines[0].get_ydata()
    assert_allclose(errors[3], 2 * log_loss(y[:40], path.predict(X[:40], path.rho[3])))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": np.zeros(120)}, "only one class"),
        ({"y": np.linspace(0, 1, 120)}, "not measurements"),
        ({"y": np.r_[np.nan, np.arange(119) % 3]}, r"y\[0\] is nan"),
        ({"y": -np.ones((120, 3))}, "not be negative"),
        ({"y": np.ones((120, 3)) * [1, 0, 1]}, "column 1 of y counts no case"),
        ({"offset": np.ones(120)}, "a column for each class"),
        ({"penalty_factor": 0, "bounds": (-1, 1)}, "bounds have no meaning"),
        ({"X": np.where(np.eye(120, 6, 4), np.nan, 1)}, r"X\[0, 4\] is missing"),
        ({"loss": "logistic"}, "loss='multinomial'"),
    ],
)
def test_bad_input_is_named(change, message):
    X, y = simulate()
    with pytest.raises(ValueError, match=message):
        sp.fit_path(**{"X": X, "y": y, **MULTI} | change)


def test_what_needs_one_linear_predictor_says_so():
    X, y = simulate()
    with pytest.raises(ValueError, match="one response or two classes"):
        sp.fit_path(X, y, **MULTI).posterior()
    with pytest.raises(ValueError, match="one response or two classes"):
        sp.trend_filter(y, **MULTI)


@pytest.mark.parametrize("seed", range(4))
def test_neither_labels_nor_order_decide_the_ties_of_four_equal_classes(seed):
    rng = np.random.default_rng(seed)
    X, y = rng.standard_normal((200, 20)), np.arange(200) % 4
    X[:, :4] += 0.7 * rng.standard_normal((4, 4))[y]
    first, second = sp.SparseClassifier().fit(X, y), sp.SparseClassifier().fit(X[::-1], 3 - y[::-1])
    assert_allclose(first.coef_, second.coef_[::-1], atol=1e-5)


def test_unpenalized_columns_sum_to_zero_over_the_classes():
    X, y = simulate()
    options = {"penalty_factor": np.arange(6) != 1, **MULTI}
    path = sp.fit_path(X, y, **options)
    fit, chosen = path.at(path.rho[3]), path.select()
    blend = sp.cross_validate(X, y, cv=3, blend=True, **options).fit_blend
    for each in fit, chosen, blend:
        assert abs(each.coef[1].sum()) < 1e-12 < np.abs(each.coef[1]).min()
        assert 1 not in each.active
    assert_allclose(path.coef[[3]].toarray()[0], fit.coef.ravel())
    assert_allclose(path.predict(X, fit.rho, kind="link"), X @ fit.coef + fit.intercept)
    assert_allclose(sp.fit(X, y, rho=fit.rho, start=fit, **options).coef, fit.coef, atol=1e-7)
    assert path.plot(selected=chosen).collections
