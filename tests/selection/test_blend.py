"""The blend, against one that is put together from separate fits of every fold."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, special

import sparsepath as sp
from problems import parameters, simulate
from sparsepath._objective.losses import family_of

BOTH = {"penalty": ["lasso", "ridge"], "blend": True}


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
def test_the_weights_are_the_mean_under_the_held_out_likelihood(loss, storage):
    X, y = simulate(loss, n=150, p=8)
    folds, rng = np.arange(150) % 3, np.random.default_rng(1)
    w, offset = rng.integers(1, 3, 150), rng.normal(0, 0.2, 150)
    options = {"loss": loss, "cv": folds, "sample_weight": w, "offset": offset}
    result = sp.cross_validate(storage(X), y, **options, **BOTH)

    selected, links = result.results[0].path.select(), np.zeros((3, 150))
    phi = "auto" if loss == "gaussian" else selected.dispersion
    for i in range(3):
        a, b = folds != i, folds == i
        own = {"loss": loss, "sample_weight": w[a], "offset": offset[a]}
        paths = [sp.fit_path(X[a], y[a], penalty=name, **own) for name in BOTH["penalty"]]
        fits = [path.at(each.fit_min.rho) for path, each in zip(paths, result.results, strict=True)]
        fits.append(paths[0].select(dispersion=phi))
        links[:, b] = [fit.predict(X[b], offset=offset[b], kind="link") for fit in fits]
    grid = np.array([(i, j, 20 - i - j) for i in range(21) for j in range(21 - i)]) / 20
    deviances = family_of(loss).deviances(y, w.astype(float), list(grid @ links))
    misfit = w.sum() * np.log(deviances) if loss == "gaussian" else deviances / selected.dispersion
    weights = special.softmax(np.log(grid[:, 0] + 0.025) - misfit / 4) @ grid

    assert list(result.blend_weights) == ["Lasso()", "ElasticNet(eta=2.0)", "empirical Bayes"]
    assert_allclose(list(result.blend_weights.values()), weights, atol=2e-3)
    members = [parameters(fit) for fit in (*(each.fit_min for each in result.results), selected)]
    assert_allclose(parameters(result.fit_blend), weights @ np.array(members), atol=1e-3)
    (deviance,) = family_of(loss).deviances(y, w.astype(float), [weights @ links])
    assert result.fit_blend.criterion == pytest.approx(deviance / w.sum(), rel=1e-3)


@pytest.mark.parametrize(
    ("effects", "size", "leader"), [(3, 2, "empirical Bayes"), (150, 0.2, "ElasticNet(eta=2.0)")]
)
def test_it_follows_whichever_member_suits_the_signal(effects, size, leader):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((1150, 150))
    y = size * X[:, :effects].sum(axis=1) + rng.standard_normal(1150)
    result = sp.cross_validate(X[:150], y[:150], **BOTH)
    blend, lasso = (
        np.mean((fit.predict(X[150:]) - y[150:]) ** 2)
        for fit in (result.fit_blend, result.results[0].fit_min)
    )
    assert max(result.blend_weights, key=result.blend_weights.get) == leader
    assert blend < 0.97 * lasso
    assert "blend of" in pickle.loads(pickle.dumps(result)).fit_blend.summary()


def test_a_cox_blend_ranks_new_rows():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((150, 20))
    y = np.c_[rng.exponential(np.exp(-X[:, 0] + X[:, 1])), rng.random(150) < 0.8]
    result = sp.cross_validate(X, y, loss="cox", cv=5, n_jobs=2, **BOTH)
    assert result.fit_blend.criterion < result.results[1].error.min()
    assert_allclose(result.fit_blend.coef, np.r_[1, -1, np.zeros(18)], atol=0.25)


def test_constraints_hold_and_one_penalty_stays_sparse():
    X, y = simulate(p=40)
    factors = np.r_[1, 1, 0, np.inf, np.ones(36)]
    fit = sp.cross_validate(X, y, positive=True, penalty_factor=factors, **BOTH).fit_blend
    assert fit.coef.min() == fit.coef[3] == 0
    assert 2 not in fit.active
    result = sp.cross_validate(X, y, blend=True)
    assert len(result.blend_weights) == 2
    assert len(result.fit_blend.active) <= len(result.fit_min.active)


@pytest.mark.parametrize("loss", ["gaussian", "logistic"])
def test_an_estimator_blends_its_penalty_with_ridge(loss):
    X, y = simulate(loss, n=100, p=20)
    kind = sp.SparseClassifier if loss == "logistic" else sp.SparseRegressor
    model = kind(criterion="blend", cv=5).fit(X, y)
    expected = sp.cross_validate(X, y, loss=loss, cv=5, **BOTH)
    assert_array_equal(model.coef_.ravel(), expected.fit_blend.coef)
    assert len(kind("ridge", criterion="blend", cv=5).fit(X, y).cv_.results) == 1
