"""The same numbers give the same path in any type, memory layout, sparse format or data frame."""

import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import sparsepath as sp
from problems import assert_same_path, quiet_path, respond, simulate, valid_path

NAMES = list("abcdefgh")


@pytest.fixture(params=[sp.Lasso(), sp.Power(0.5)], ids=repr)
def penalty(request):
    """One convex and one non-convex penalty: containers meet the penalty only in the jump test."""
    return request.param


def peak_memory(function):
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "dtype", ["float32", "float16", "longdouble", "int8", "int64", "bool", ">f8", ">f4", "object"]
)
def test_types_of_x(model, dtype):
    X, y = simulate(model["loss"])
    X = X > 0 if dtype == "bool" else (10 * X).astype(dtype)
    assert_same_path(quiet_path(X, y, **model), quiet_path(X.astype(float), y, **model))


def test_types_of_y(model):
    X, y = simulate(model["loss"])
    y = y.round()
    expected = sp.fit_path(X, y, **model)
    for same in y[:, None], y.astype("int8"), y.astype(">f4"), pd.DataFrame(y), pl.Series(y):
        assert_same_path(sp.fit_path(X, same, **model), expected)
    assert_same_path(sp.fit_path(X.tolist(), y.tolist(), **model), expected)
    assert_same_path(sp.fit_path(np.ma.array(X), np.ma.array(y), **model), expected)


@pytest.mark.parametrize(
    "classes", [["no", "yes"], [False, True], [-1, 1], [1, 2], [0, 1]], ids=str
)
@pytest.mark.parametrize("container", [list, np.array, pd.Series, pd.Categorical, pl.Series])
def test_labels_are_remembered(classes, container):
    X, y = simulate("logistic")
    path = sp.fit_path(X, container([classes[int(value)] for value in y]), loss="logistic")
    assert_array_equal(path.predict(X), sp.fit_path(X, y, loss="logistic").predict(X))
    assert path.classes.tolist() == path.at(0).classes.tolist() == classes
    assert f"{classes[1]!r} against {classes[0]!r}" in path.at(0).summary()


def test_proportions_are_weighted_outcomes(penalty):
    X, _ = simulate()
    share = np.random.default_rng(1).uniform(size=60)
    options = {"loss": "logistic", "penalty": penalty}
    path = valid_path(X, share, **options)
    outcomes, weights = np.repeat([1, 0], 60), np.r_[share, 1 - share]
    assert path.classes is None
    assert_same_path(path, sp.fit_path(np.r_[X, X], outcomes, sample_weight=weights, **options))


def unaligned(X):
    return np.frombuffer(b"\0" + X.tobytes(), offset=1).reshape(X.shape)


def field_of_records(X):
    records = np.zeros(X.shape, dtype=[("value", "f8"), ("flag", "i1")])
    records["value"] = X
    return records["value"]


LAYOUTS = {
    "fortran": np.asfortranarray,
    "rows reversed": lambda X: X[::-1].copy()[::-1],
    "columns reversed": lambda X: X[:, ::-1].copy()[:, ::-1],
    "fortran, columns reversed": lambda X: np.asfortranarray(X[:, ::-1])[:, ::-1],
    "every other row": lambda X: X.repeat(2, axis=0)[::2],
    "every other column": lambda X: X.repeat(2, axis=1)[:, ::2],
    "fortran, a block": lambda X: np.asfortranarray(np.pad(X, 1))[1:-1, 1:-1],
    "unaligned": unaligned,
    "field of records": field_of_records,
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_memory_layouts(model, layout):
    X, y = simulate(model["loss"])
    view, strided_y = LAYOUTS[layout](X), y.repeat(2)[::2]
    view.flags.writeable = strided_y.flags.writeable = False
    assert_same_path(sp.fit_path(view, strided_y, **model), sp.fit_path(X, y, **model))
    assert (view.tobytes(), strided_y.tobytes()) == (X.tobytes(), y.tobytes())


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_memory_map_is_read_in_place(tmp_path, dtype, order):
    X, y = simulate(n=500, p=1000)
    X = X.astype(dtype, order=order)
    np.save(tmp_path / "X.npy", X)
    mapped = np.load(tmp_path / "X.npy", mmap_mode="r")
    assert peak_memory(lambda: sp.fit_path(mapped, y, max_active=5)) < X.nbytes / 2
    assert_same_path(sp.fit_path(mapped, y, max_active=5), sp.fit_path(X, y, max_active=5))


def with_wide_indices(X):
    matrix = sparse.csc_array(X)
    matrix.indices, matrix.indptr = matrix.indices.astype("int64"), matrix.indptr.astype("int64")
    return matrix


def untidy(X):
    """Every entry, zeros too, as two halves in descending order of rows."""
    n, p = X.shape
    data = np.r_[X[::-1], X[::-1]].ravel(order="F") / 2
    return sparse.csc_array((data, np.tile(np.arange(n)[::-1], 2 * p), 2 * n * np.arange(p + 1)))


FORMATS = {
    "csc": sparse.csc_array,
    "csr matrix": sparse.csr_matrix,
    "coo with duplicates": lambda X: untidy(X).tocoo(),
    "lil": sparse.lil_array,
    "int64 indices": with_wide_indices,
    "unsorted, duplicates, stored zeros": untidy,
    "float32": lambda X: sparse.csc_array(X.astype("float32")),
    "int8": lambda X: sparse.csc_array(X.astype("int8")),
}


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_sparse_equals_dense(model, form, fit_intercept):
    rng = np.random.default_rng(0)
    X = rng.integers(-5, 20, (120, 8)) * (rng.random((120, 8)) < 0.4).astype(float)
    y = respond(model["loss"], (X[:, 0] - 2 * X[:, 1]) / 10, rng)
    options = {"sample_weight": rng.integers(4, size=120), "fit_intercept": fit_intercept, **model}
    matrix = FORMATS[form](X)
    path, dense = quiet_path(matrix, y, **options), quiet_path(X, y, **options)
    assert_same_path(path, dense)
    assert_allclose(path.predict(matrix, 0.05), dense.predict(X, 0.05), atol=1e-5)


def test_sparse_input_is_not_tidied_in_place():
    X, y = simulate()
    matrix, copy = untidy(X), untidy(X)
    sp.fit_path(matrix, y)
    for name in "data", "indices", "indptr":
        assert getattr(matrix, name).tobytes() == getattr(copy, name).tobytes()


def test_sparse_is_never_densified():
    rng = np.random.default_rng(0)
    n, p = 100_000, 200_000  # 160 GB if dense
    X = sparse.coo_array((rng.standard_normal(p), (rng.integers(n, size=p), np.arange(p))), (n, p))
    y = rng.standard_normal(n)
    path = sp.fit_path(X, y, max_active=5, standardize=False)
    gradient = np.abs(X.T @ (y - y.mean())) / n
    assert_allclose(path.rho[0], gradient.max(), rtol=1e-8)
    assert path.events[0].feature == gradient.argmax()
    assert sparse.issparse(path._training.problem.X)


def mixed_columns(loss):
    X, y = simulate(loss)
    X[:, 2], X[:, 3] = X[:, 2].round(), X[:, 3] > 0
    columns = dict(zip(NAMES, X.T, strict=True))
    return X, y, {**columns, "c": X[:, 2].astype(int), "d": X[:, 3].astype(bool)}


FRAMES = {
    "pandas": pd.DataFrame,
    "pandas, floats": lambda columns: pd.DataFrame(columns, dtype=float),
    "pandas, nullable": lambda columns: pd.DataFrame(columns).convert_dtypes(),
    "pandas, boxed": lambda columns: pd.DataFrame(columns, dtype=object),
    "polars": pl.DataFrame,
}


@pytest.mark.parametrize("kind", FRAMES)
def test_frames_keep_their_names(model, kind):
    X, y, columns = mixed_columns(model["loss"])
    frame = FRAMES[kind](columns)
    path = sp.fit_path(frame, y, **model)
    assert_same_path(path, sp.fit_path(X, y, **model))
    fit = path.at(0)
    assert path.feature_names == fit.feature_names == tuple(NAMES)
    assert all(event.name == NAMES[event.feature] for event in path.events)
    assert [line.split()[0] for line in fit.summary().splitlines()[-8:]] == NAMES
    assert_allclose(fit.predict(frame), fit.predict(X))


@pytest.mark.parametrize("library", [pd, pl])
def test_predict_checks_names(library):
    _, y, columns = mixed_columns("gaussian")
    frame = library.DataFrame(columns)
    path = sp.fit_path(frame, y)
    for result in path, path.at(0.1):
        with pytest.raises(ValueError, match="another order"):
            result.predict(frame[NAMES[::-1]])
        with pytest.raises(ValueError, match="column 7 is missing where the model has 'h'"):
            result.predict(frame[NAMES[:-1]])
        with pytest.raises(ValueError, match="column 8 is 'y' where the model has none"):
            result.predict(library.DataFrame({**columns, "y": y}))


def test_frame_of_floats_is_read_in_place():
    X, y = simulate(n=1000, p=500)
    frame = pd.DataFrame(X)
    assert peak_memory(lambda: sp.fit_path(frame, y, max_active=5)) < X.nbytes / 2
