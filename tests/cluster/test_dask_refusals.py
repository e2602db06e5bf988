"""What is wrong with a Dask array, and what would gather one."""

import re
import subprocess
import sys
from unittest import mock

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pytest
from numpy.testing import assert_allclose

import sparsepath as sp
from on_dask import Store, assert_as_in_memory, wide
from sparsepath._cluster import remote

X, y = wide()
FITS = {
    "path": sp.fit_path,
    "folds": sp.cross_validate,
    "estimator": lambda X, y, **options: sp.SparseRegressor(**options).fit(X, y),
}


@pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
@pytest.mark.parametrize("value", [np.nan, -np.inf, np.ma.masked], ids=str)
@pytest.mark.parametrize("factor", [0, 1])
def test_a_bad_value_is_named_by_its_place_in_all_of_x(fit, value, factor):
    bad = np.ma.array(X, float) if value is np.ma.masked else X.astype(float)
    bad[61, 1017] = value
    shown = "-inf" if value is not np.ma.masked and value < 0 else "missing"
    with pytest.raises(ValueError, match=re.escape(f"X[61, 1017] is {shown}")):
        fit(
            da.from_array(bad, (25, 500), asarray=False),
            y,
            penalty_factor=np.where(np.arange(1200) == 1017, factor, 1),
        )


def test_prediction_reads_only_the_blocks_that_it_needs():
    fit, bad = sp.fit(X, y, rho=0.6), X.astype(float)
    bad[:, 1] = np.nan
    store = Store(bad)
    assert_allclose(fit.predict(store.lazy((25, 10))), fit.predict(X))
    assert 0 < store.entries <= 80 * 10 * len(fit.active)
    assert_allclose(sp.fit(X, y, rho=9).predict(store.lazy(50)), np.full(80, y.mean()))
    bad[61, fit.active[-1]] = np.inf
    with pytest.raises(ValueError, match=re.escape(f"X[61, {fit.active[-1]}] is inf")):
        fit.predict(store.lazy((25, 10)))
    with pytest.raises(ValueError, match="X has 1199 columns, but the model has 1200"):
        fit.predict(store.lazy(50)[:, 1:])


def test_a_column_out_of_range_is_named():
    with pytest.raises(ValueError, match="column 801 of X are too large"):
        sp.fit_path(da.from_array(X * np.where(np.arange(1200) == 801, 1e200, 1), 500), y)


@pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        (lambda X: X[X[:, 0] >= 0], ValueError, r"unknown chunk sizes.*compute_chunk_sizes\(\)"),
        (lambda X: X[:, X[0] >= 0], ValueError, "unknown chunk sizes"),
        (lambda X: X[:, 0], ValueError, "two dimensions"),
        (lambda X: X * 1j, TypeError, "real numbers"),
        (
            lambda X: dd.from_array(np.ones(X.shape)),
            ValueError,
            r"gather.*to_dask_array\(lengths=True\)",
        ),
    ],
)
def test_an_unfit_array_is_refused_unread(fit, change, error, message):
    store = Store(X[:, :30])
    with pytest.raises(error, match=message):
        fit(change(store.lazy(20)), y)
    assert store.entries == 0


@pytest.mark.parametrize(
    "call",
    [
        lambda X: sp.fit_path(X, y, penalty="ridge"),
        lambda X: sp.fit(X, y, rho=1, penalty=sp.Power(1.5)),
        lambda X: sp.fit_eta_path(X, y, penalty=sp.Power(1), rho=0.5, eta_end=1.2),
        lambda X: sp.cross_validate(X, y, penalty=["lasso", "ridge"]),
        lambda X: sp.SparseRegressor(criterion="blend").fit(X, y),
        lambda X: sp.fit_generalized_path(X, y, np.eye(1200)),
        lambda X: sp.additive_trend_filter(X, y),
    ],
)
def test_what_would_gather_x_is_refused_unread(call):
    store = Store(X)
    with pytest.raises(ValueError, match=r"would gather.*X\.compute\(\)"):
        call(store.lazy(500))
    assert store.entries == 0


@pytest.mark.parametrize("options", [{}, {"penalty_factor": np.arange(60) > 40}])
def test_a_path_may_not_take_in_most_of_a_large_x(options):
    lazy = da.from_array(X[:, :60], 20)
    with mock.patch.object(remote, "_GIGABYTE", 1000):
        assert sp.fit_path(lazy, y, max_active=2).status == "max_active"
        with pytest.raises(ValueError, match=r"more than half of the 60 columns.*max_active"):
            sp.fit_path(lazy, y, **options)


def test_candidates_alone_never_use_up_the_room():
    with mock.patch.object(remote, "_GIGABYTE", 320 * 50):  # the size of 50 columns
        path = sp.fit_path(da.from_array(X[:, :100], 50), y, max_active=20)
    assert_as_in_memory(path, sp.fit_path(X[:, :100], y, max_active=20))


@pytest.mark.unsanitized("another process")
def test_dask_is_imported_only_by_its_users():
    code = "import sys, sparsepath as sp; sp.fit_path([[0], [1], [3]], [1, 2, 2]).predict([[1]])"
    subprocess.run([sys.executable, "-c", f"{code}; assert 'dask' not in sys.modules"], check=True)
