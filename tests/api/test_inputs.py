"""Arguments that are refused, and what the refusal says."""

import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

import sparsepath as sp
from problems import simulate

X, Y = simulate()
NAMES = list("abcdefgh")


def spoiled(array, index, value, dtype=float):
    array = np.array(array, dtype=dtype)
    array[index] = value
    return array


def masked(array, index):
    return np.ma.array(array, mask=spoiled(np.zeros(np.shape(array)), index, True, bool))


ONES = np.ones(60)
BAD_VALUES = [
    ({"X": X[:, 0]}, r"two dimensions.*reshape"),
    ({"X": X[None]}, r"shape \(1, 60, 8\)"),
    ({"X": [[1, 2], [3]]}, "X must be a rectangular"),
    ({"X": X[:0], "y": Y[:0]}, "X has no rows"),
    ({"X": X[:, :0]}, "X has no columns"),
    ({"X": masked(X, (4, 2))}, r"X\[4, 2\] is masked"),
    ({"X": spoiled(X, (4, 2), None, object)}, r"X\[4, 2\] is missing"),
    ({"X": np.broadcast_to(np.int8(1), (60, 2**31))}, "limit is 2,147,483,647"),
    ({"X": sparse.coo_array((60, 2**40))}, "limit is 2,147,483,647"),
    ({"y": Y[:59]}, r"y must have one value per row of X \(60\), but has length 59"),
    ({"y": np.c_[Y, Y], "loss": "poisson"}, r"y must .* shape \(60, 2\)"),
    ({"y": 1.0}, "y must have one value per row"),
    ({"y": spoiled(Y, [7, 9], np.nan)}, r"y\[7\] is nan"),
    ({"y": spoiled(Y, 7, -np.inf)}, r"y\[7\] is -inf"),
    ({"y": masked(Y, 7)}, r"y\[7\] is masked"),
    ({"y": pd.Series([1, None] * 30, dtype="Int64")}, r"y\[1\] is nan"),
    ({"y": Y * 1e130}, r"y must be within"),
    ({"y": Y * 1e-130}, "y is too small"),
    ({"y": spoiled(ONES, 5, -1), "loss": "poisson"}, r"negative.*y\[5\] is -1"),
    ({"y": [0, 1, 2] * 20, "loss": "logistic"}, r"two classes.*y\[2\] is 2"),
    ({"y": [0, 1, np.nan] * 20, "loss": "logistic"}, r"y\[2\] is nan"),
    ({"y": ["a", "b", "c"] * 20, "loss": "logistic"}, "has 3: 'a', 'b', 'c'"),
    ({"y": ["a", "b", None] * 20, "loss": "logistic"}, r"missing.*y\[2\]"),
    ({"y": pd.Series(["a", "b", None] * 20), "loss": "logistic"}, r"missing.*y\[2\]"),
    ({"y": np.array(["a", 1] * 30, dtype=object), "loss": "logistic"}, r"mix.*y\[1\]"),
    ({"sample_weight": spoiled(ONES, 3, -1)}, r"sample_weight\[3\] is -1"),
    ({"sample_weight": spoiled(ONES, 3, np.nan)}, r"sample_weight\[3\] is nan"),
    ({"sample_weight": 0 * ONES}, "sample_weight must have a positive"),
    ({"sample_weight": 1e308 * ONES}, "sample_weight must have a positive, finite sum"),
    ({"sample_weight": ONES[1:]}, "sample_weight must have one value per row"),
    ({"offset": spoiled(ONES, 3, -np.inf)}, r"offset\[3\] is -inf"),
    ({"offset": ONES[1:]}, "offset must have one value per row"),
    ({"penalty_factor": spoiled(ONES[:8], 2, -1)}, r"penalty_factor\[2\] is -1"),
    ({"penalty_factor": spoiled(ONES[:8], 2, np.nan)}, r"penalty_factor\[2\] is nan"),
    ({"penalty_factor": ONES}, r"penalty_factor must have one value per column of X \(8\)"),
    ({"positive": [True, False]}, "positive must have one value per column"),
    ({"positive": range(8)}, r"positive\[2\] is 2"),
    ({"loss": "binomial"}, "loss must be one of 'gaussian', 'logistic', 'poisson'"),
    ({"penalty": "l1"}, "penalty must be .*'lasso'"),
    ({"scale": "n"}, "scale must be one of"),
    ({"rho_min": -1}, "rho_min must not be negative"),
    ({"rho_min": np.nan}, "rho_min must be finite"),
    ({"tol": 0}, "tol must lie"),
    ({"max_active": -1}, "max_active must not be negative"),
    ({"max_active": 3, "penalty": "ridge"}, "max_active has no meaning"),
    ({"max_active": 3, "penalty": sp.Power(1.5)}, "max_active has no meaning"),
]
BAD_TYPES = [
    ({"X": spoiled(X, (4, 2), 1j, complex)}, r"X\[4, 2\] is the complex"),
    ({"X": sparse.csc_array(X * 1j)}, "X must hold real numbers"),
    ({"X": X.astype(str)}, "X must hold real numbers, not text"),
    ({"X": spoiled(X, (4, 2), "1.5", object).tolist()}, r"X\[4, 2\] is '1.5'"),
    ({"X": "data.csv"}, "X must hold real numbers"),
    ({"y": spoiled(Y, 7, 1j, complex)}, r"y\[7\] is the complex"),
    ({"y": ["a", "b"] * 30}, r"y\[0\] is 'a'"),
    ({"y": np.arange(60).astype("datetime64[D]")}, "y must hold real numbers"),
    ({"y": sparse.csc_array(Y[:, None])}, "y must be dense"),
    ({"penalty": sp.MCP}, "penalty must be an object"),
    ({"penalty": sp.Penalty()}, "penalty must be an object"),
    ({"loss": None}, "loss must be one of"),
    ({"fit_intercept": "no"}, "fit_intercept must be True or False"),
    ({"standardize": None}, "standardize must be True or False"),
    ({"max_active": 2.5}, "max_active must be an integer"),
    ({"max_active": True}, "max_active must be an integer"),
    ({"rho_min": "0"}, "rho_min must be a real number"),
]


@pytest.mark.parametrize(
    ("error", "arguments", "message"),
    [pytest.param(ValueError, *case, id=case[1]) for case in BAD_VALUES]
    + [pytest.param(TypeError, *case, id=case[1]) for case in BAD_TYPES],
)
def test_bad_argument_is_named(error, arguments, message):
    with pytest.raises(error, match=message):
        sp.fit_path(**{"X": X, "y": Y, **arguments})


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize(
    "convert", [np.asarray, np.asfortranarray, np.float32, sparse.csc_array, sparse.csr_matrix]
)
def test_first_value_of_x_that_is_not_finite_is_named(loss, convert, value):
    X, y = simulate(loss)
    X[[11, 40, 11], [5, 2, 6]] = value
    with pytest.raises(ValueError, match=r"X must be finite, but X\[11, 5\] is"):
        sp.fit_path(convert(X), y, loss=loss)


@pytest.mark.parametrize("order", "CF")
def test_nan_in_a_row_without_weight_is_refused_too(order):
    with pytest.raises(ValueError, match=r"X\[3, 1\]"):
        sp.fit_path(
            np.array(spoiled(X, (3, 1), np.nan), order=order), Y, sample_weight=spoiled(ONES, 3, 0)
        )


def test_sparse_indices_out_of_range_are_refused():
    matrix = sparse.csc_array(X)
    matrix.indices[-1] = 60
    with pytest.raises(ValueError, match="not a well-formed sparse matrix"):
        sp.fit_path(matrix, Y)


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"a": Y, "b": pd.array([1, 2, None] * 20, dtype="Int64")}),
        pd.DataFrame({"a": Y, "b": pd.array([True, False, None] * 20, dtype="boolean")}),
        pd.DataFrame({"a": Y, "b": np.array([1, 2.5, pd.NA] * 20, dtype=object)}),
        pl.DataFrame({"a": Y, "b": [1, 2, None] * 20}),
        pl.DataFrame({"a": Y > 0, "b": [True, False, None] * 20}),
    ],
)
def test_missing_value_in_a_frame_is_named(frame):
    with pytest.raises(ValueError, match=r"X\[2, 1\] \(column 'b'\) is missing"):
        sp.fit_path(frame, Y)


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"a": Y, "town": ["1", "2"] * 30}),
        pd.DataFrame({"a": Y, "town": pd.Series(["1", "2"] * 30, dtype=object)}),
        pd.DataFrame({"a": Y, "town": pd.date_range("2020-01-01", periods=60)}),
        pl.DataFrame({"a": Y, "town": ["1", "2"] * 30}),
    ],
)
def test_column_that_is_not_numeric_is_named(frame):
    with pytest.raises(TypeError, match="'town'"):
        sp.fit_path(frame, Y)


def test_errors_of_the_core_use_feature_names():
    frame = pd.DataFrame(X, columns=NAMES)
    with pytest.raises(ValueError, match="column 'c' of X are too large or too small"):
        sp.fit_path(frame.assign(c=1e160 * frame.c), Y)
    with pytest.raises(ValueError, match="columns 'a', 'c' of X are linearly dependent"):
        sp.fit_path(frame.assign(c=2 * frame.a), Y, penalty_factor=[0, 0, 0, 1, 1, 1, 1, 1])


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (sp.fit, {"rho": -1}, "rho must not be negative"),
        (sp.fit, {"rho": np.inf}, "rho must be finite"),
        (sp.fit, {"rho": 1, "start": [0, 1]}, "start must have one value per column"),
        (sp.fit, {"rho": 1, "start": [np.nan] * 8}, r"start\[0\] is nan"),
        (sp.fit_eta_path, {"rho": 1, "penalty": "lasso", "eta_end": 0.5}, r"Power\(1\)"),
        (sp.fit_eta_path, {"rho": 1, "penalty": sp.ContinuousLog(), "eta_end": 1}, "no eta"),
        (sp.fit_eta_path, {"rho": 1, "penalty": "scad", "eta_end": 2}, "eta_end.*eta > 2"),
    ],
)
def test_bad_argument_of_the_other_fits_is_named(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        function(X, Y, **arguments)


def test_import_loads_no_optional_package():
    code = "import sys, sparsepath; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"sklearn", "pandas", "polars", "matplotlib", "tqdm", "joblib"} & set(loaded)


@pytest.mark.parametrize("name", ["penalty_factor", "positive"])
def test_a_series_for_the_columns_must_be_in_their_order(name):
    frame, values = pd.DataFrame(X, columns=NAMES), pd.Series([0, 1] * 4, index=NAMES[::-1])
    with pytest.raises(ValueError, match=f"{name} has the columns of X in another order"):
        sp.fit_path(frame, Y, **{name: values})
    ordered = sp.fit_path(frame, Y, **{name: values[frame.columns]})
    assert ordered.rho.tolist() == sp.fit_path(frame, Y, **{name: [1, 0] * 4}).rho.tolist()
