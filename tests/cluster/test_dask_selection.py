"""Cross-validation and the estimators on Dask arrays."""

import pickle
import threading

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import StratifiedKFold

import sparsepath as sp
from on_dask import Store, wide

pytestmark = pytest.mark.filterwarnings("ignore::sparsepath.PathWarning")


@pytest.mark.parametrize(
    ("loss", "options"),
    [
        ("gaussian", {"n_jobs": 2, "blend": True}),
        ("gaussian", {"penalty": ["mcp", "lasso"], "max_active": 8}),
        ("logistic", {"cv": StratifiedKFold(3), "max_active": 15, "scoring": "auc"}),
        ("cox", {"max_active": 12, "feature_groups": np.arange(1200) // 3}),
        ("multinomial", {"max_active": 12, "penalty_factor": np.arange(1200) != 77}),
    ],
)
@pytest.mark.unsanitized("slow")
def test_folds_have_the_errors_that_they_have_in_memory(loss, options):
    X, y = wide(loss)
    options = {"loss": loss, "cv": 3} | options
    expected = sp.cross_validate(X, y, **options)
    if "max_active" not in options:  # where a path stops by itself depends on its stored points
        options["rho"] = expected.rho[:60]
        expected = sp.cross_validate(X, y, **options)
    result = sp.cross_validate(da.from_array(X, (50, 500)), y, **options)
    assert_allclose(result.rho, expected.rho, rtol=1e-6)
    assert_allclose(result.fold_errors, expected.fold_errors, rtol=1e-5)
    assert result.blend_weights == pytest.approx(expected.blend_weights, abs=1e-5)


def test_folds_share_their_passes():
    X, y = wide(n=100, p=6000)
    passes = {}
    for count in 2, 10:
        store = Store(X)
        sp.cross_validate(store.lazy((-1, 3000)), y, cv=count, max_active=15)
        passes[count] = store.passes
    assert passes[10] <= passes[2] + 1 <= 8


def test_copies_of_a_row_stay_in_one_fold():
    X, y = wide(n=40)
    X[1, :600] = X[0, :600]  # no copy
    X, y, options = np.tile(X, (2, 1)), np.tile(y, 2), {"cv": 3, "max_active": 5}
    result = sp.cross_validate(da.from_array(X, (30, 500)), y, **options)
    assert_allclose(result.fold_errors, sp.cross_validate(X, y, **options).fold_errors, rtol=1e-6)


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
@pytest.mark.parametrize("where", ["pass", "fold"])
def test_a_failure_among_the_folds_ends_them_all(error, where):
    X, y = wide()
    before = threading.active_count()

    def fail(values, *_):
        if threading.active_count() > before:
            raise error
        return values

    lazy, options = da.from_array(X, (-1, 600)), {"cv": 4, "max_active": 5}
    lazy = lazy.map_blocks(fail, dtype=X.dtype) if where == "pass" else lazy
    with pytest.raises(error):
        sp.cross_validate(lazy, y, scoring=fail if where == "fold" else "mse", **options)
    assert threading.active_count() == before


@pytest.mark.parametrize(
    ("estimator", "loss"),
    [
        (sp.SparseRegressor(), "gaussian"),
        (sp.SparseRegressor(criterion="cv", cv=3), "gaussian"),
        (sp.SparseRegressor(feature_groups=np.arange(1200) // 2), "gaussian"),
        (sp.SparseRegressor(), "responses"),
        (sp.SparseRegressor(rho=0.4), "gaussian"),
        (sp.SparseClassifier(class_weight="balanced"), "logistic"),
        (sp.SparseClassifier(), "multinomial"),
        (sp.SparseCox(), "cox"),
    ],
)
@pytest.mark.unsanitized("slow")
def test_estimators_never_gather(monkeypatch, estimator, loss):
    X, y = wide(loss.replace("responses", "gaussian"), n=300)
    y = np.column_stack([y, X[:, 50] - y]) if loss == "responses" else y
    expected, lazy = pickle.loads(pickle.dumps(estimator)).fit(X, y), da.from_array(X, (80, 500))
    monkeypatch.setattr(da.Array, "__array__", lambda *_, **__: pytest.fail("X was gathered"))
    fitted = pickle.loads(pickle.dumps(estimator.fit(lazy, y)))
    assert np.count_nonzero(expected.coef_) >= 2
    assert_array_equal(fitted.coef_ != 0, expected.coef_ != 0)
    assert_allclose(fitted.coef_, expected.coef_, rtol=1e-4)
    assert fitted.n_features_in_ == 1200
    assert_allclose(fitted.predict(lazy), fitted.predict(X))
    assert fitted.score(lazy, y) == pytest.approx(fitted.score(X, y))


def test_vectors_may_be_dask_arrays_too():
    X, y = wide()
    weights, lazy = 1 + np.arange(80) % 3, da.from_array(X, 500)
    fitted = sp.SparseRegressor().fit(lazy, da.from_array(y, 9), da.from_array(weights, 11))
    assert_allclose(fitted.coef_, sp.SparseRegressor().fit(X, y, weights).coef_, rtol=1e-6)
