"""Labelled input: order, stray cells, missing labels, sparse frames and awkward names."""

import io
import re
import tracemalloc
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sparsepath as sp
from problems import simulate

X, Y = simulate(p=4)
NAMES = ["a", "b", "c", "d"]
FRAMES = {
    "pandas": lambda order: pd.DataFrame(X, columns=NAMES).iloc[:, order],
    "numbered": lambda order: pd.DataFrame(X).iloc[:, order],
    "years": lambda order: pd.DataFrame(X, columns=range(2001, 2005)).iloc[:, order],
    "polars": lambda order: pl.DataFrame({NAMES[j]: X[:, j] for j in order}),
    "arrow": lambda order: pa.table({NAMES[j]: X[:, j] for j in order}),
}
KEPT, SWAPPED = [0, 1, 2, 3], [1, 0, 2, 3]
FITTERS = {
    "fit": lambda X: sp.fit(X, Y, rho=0.1),
    "path": lambda X: sp.fit_path(X, Y),
    "generalized": lambda X: sp.fit_generalized_path(X, Y, np.eye(4)).at(0.1),
    "additive": lambda X: sp.additive_trend_filter(X, Y, bins=4).at(0.1),
    "regressor": lambda X: sp.SparseRegressor().fit(X, Y),
    "classifier": lambda X: sp.SparseClassifier().fit(X, Y > 0),
}
ENTRIES = {
    "fit_path": sp.fit_path,
    "cross_validate": sp.cross_validate,
    "additive": sp.additive_trend_filter,
    "regressor": lambda X, y: sp.SparseRegressor().fit(X, y),
}


def advice(caught):
    return re.search(r"(?:restore it with|; pass) (.*?)(?: to match.*)?$", str(caught))[1]


@pytest.mark.parametrize("fitter", FITTERS)
@pytest.mark.parametrize("kind", FRAMES)
def test_reordered_columns_are_refused_with_advice_that_works(kind, fitter):
    fitted, swapped = FITTERS[fitter](FRAMES[kind](KEPT)), FRAMES[kind](SWAPPED)
    expected = FITTERS[fitter](X).predict(X)
    assert_allclose(fitted.predict(FRAMES[kind](KEPT)), expected)
    with pytest.raises(ValueError, match="another order") as caught:
        fitted.predict(swapped)
    restored = eval(advice(caught.value), {"X": swapped, "fit": fitted, "estimator": fitted})
    assert_allclose(fitted.predict(restored), expected)


@pytest.mark.parametrize("kind", FRAMES)
@pytest.mark.parametrize("name", ["penalty_factor", "positive", "start", "V", "W"])
def test_reordered_arguments_are_refused_with_advice_that_works(name, kind):
    frame, values = FRAMES[kind](KEPT), np.array([1.0, 0, 1, 1])
    labels = frame.column_names if kind == "arrow" else frame.columns
    if name in "VW":
        values = np.array([[1.0, 0, -1, 0], [0, 2, 0, 0]])
        given = pd.DataFrame(values, columns=labels).iloc[:, SWAPPED]
    else:
        given = pd.Series(values, labels).iloc[SWAPPED]

    def coef(value):
        if name in "VW":
            return sp.fit_generalized_path(frame, Y, **{name: value}).at(0.1).coef
        return sp.fit(frame, Y, rho=0.1, **{name: value}).coef

    with pytest.raises(ValueError, match=f"{name} has the columns of X in another") as caught:
        coef(given)
    assert_allclose(coef(eval(advice(caught.value), {"X": frame, name: given})), coef(values))


def test_labels_that_partly_agree_are_refused_and_unrelated_ones_go_by_position():
    frame, factors = FRAMES["pandas"](KEPT), [0, 1, 2, 3]
    with pytest.raises(ValueError, match="has 'b' where they have 'a'"):
        sp.fit_path(frame, Y, penalty_factor=pd.Series(factors, ["b", "a", "c", "D"]))
    with pytest.raises(ValueError, match="start has the columns of X in another order"):
        sp.fit(frame, Y, rho=0.1, start=sp.fit(FRAMES["pandas"](SWAPPED), Y, rho=0.1))
    expected = sp.fit(X, Y, rho=0.1, penalty_factor=factors).coef
    assert_allclose(sp.fit(frame, Y, rho=0.1, penalty_factor=pd.Series(factors)).coef, expected)


def test_the_factors_of_rows_and_edges_follow_their_labels():
    V = pd.DataFrame(np.eye(4)[:2], ["first", "second"])
    with pytest.raises(ValueError, match="rows of V and W in another order"):
        sp.fit_generalized_path(X, Y, V, penalty_factor=pd.Series({"second": 1, "first": 2}))
    S = FRAMES["pandas"](KEPT).cov()
    factors = pd.DataFrame(np.add.outer(KEPT, KEPT), NAMES, NAMES)
    expected = sp.fit_graphical_path(S, n_samples=60, penalty_factor=factors.to_numpy()).rho
    for given in factors.iloc[SWAPPED, SWAPPED], factors.iloc[SWAPPED], factors.iloc[:, SWAPPED]:
        with pytest.raises(ValueError, match="another order") as caught:
            sp.fit_graphical_path(S, n_samples=60, penalty_factor=given)
        restored = eval(advice(caught.value), {"S": S, "penalty_factor": given})
        path = sp.fit_graphical_path(S, n_samples=60, penalty_factor=restored)
        assert_array_equal(path.rho, expected)
    with pytest.raises(ValueError, match="index of S has its columns in another order"):
        sp.fit_graphical_path(S.iloc[SWAPPED], n_samples=60)


@pytest.mark.parametrize("entry", ENTRIES)
def test_reordered_rows(entry):
    ids = [f"id{i}" for i in range(60)]
    frame, y = pd.DataFrame(X, ids), pd.Series(Y, ids).sort_values()
    with pytest.raises(ValueError, match="y has the rows of X in another order") as caught:
        ENTRIES[entry](frame, y)
    assert_array_equal(eval(advice(caught.value), {"X": frame, "y": y}), Y)
    with pytest.warns(sp.PathWarning, match="y has the rows of X in another order"):
        ENTRIES[entry](pd.DataFrame(X).sample(frac=1, random_state=0), pd.Series(Y[::-1] + Y))


def test_other_reordered_rows():
    frame, y = pd.DataFrame(X, range(1, 61)), pd.Series(Y, range(1, 61))
    other, path = y.abs().sort_values(), sp.fit_path(X, Y, offset=0)
    for name, call in [
        ("sample_weight", lambda: sp.fit_path(X, y, sample_weight=other)),
        ("offset", lambda: path.predict(frame, offset=other)),
        ("x", lambda: sp.trend_filter(y, other)),
        ("groups", lambda: sp.cross_validate(frame, y, groups=other)),
    ]:
        with pytest.raises(ValueError, match=f"^{name} has the rows of"):
            call()


@pytest.mark.parametrize("missing", [np.nan, None, pd.NA], ids=repr)
@pytest.mark.parametrize("form", [list, np.array, pd.Series, pd.Categorical])
@pytest.mark.parametrize("labels", [["yes", "yes"], ["yes", "no"]], ids=str)
def test_a_missing_label_is_no_class(labels, form, missing):
    y = labels * 30
    y[7] = missing
    with pytest.raises(ValueError, match=r"missing values, but y\[7\]"):
        sp.fit_path(X, form(y), loss="logistic")
    with pytest.raises(ValueError, match=r"missing values, but y\[7\]"):
        sp.SparseClassifier().fit(X, form(y))


def spoilt(column):
    table = pd.DataFrame({**dict(zip(NAMES, X.T, strict=True)), "y": Y, "label": 1 * (Y > 0)})
    table = table.astype(object)
    table.loc[50, column] = "?"
    return table.to_csv(index=False)


READERS = {
    "pandas": lambda text: pd.read_csv(io.StringIO(text)),
    "objects": lambda text: pd.read_csv(io.StringIO(text)).astype(object),
    "polars": lambda text: pl.read_csv(text.encode()),
}


@pytest.mark.parametrize("entry", ENTRIES)
@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("column", ["c", "y"])
def test_a_stray_cell_is_named(column, reader, entry):
    table = READERS[reader](spoilt(column))
    place = r"X\['c'\]\[50\]" if column == "c" else r"y\[50\]"
    with pytest.raises((TypeError, ValueError), match=rf"{place} is '\?'; correct that cell"):
        ENTRIES[entry](table[NAMES], table["y"])


def test_a_stray_cell_in_other_forms():
    table = READERS["pandas"](spoilt("c"))[NAMES]
    for given in table.to_numpy(), table.to_numpy().astype(str), table.to_numpy().tolist():
        with pytest.raises(TypeError, match=r"X\[50, 2\] is '\?'"):
            sp.fit_path(given, Y)
    with pytest.raises(TypeError, match=r"X\['c'\]\[50\] is '\?'"):
        sp.fit_path(pa.Table.from_pandas(table), Y)
    with pytest.raises(TypeError, match="astype"):
        sp.fit_path(table.drop(50), np.delete(Y, 50))
    assert len(sp.fit_path(table.drop(50).astype(float), np.delete(Y, 50)).select().active) == 2
    labels = READERS["pandas"](spoilt("label"))["label"]
    with pytest.raises(ValueError, match=r"'\?', first at y\[50\]"):
        sp.fit_path(X, labels, loss="logistic")
    assert "?" in sp.SparseClassifier().fit(X, labels).classes_


@pytest.mark.parametrize("fitter", FITTERS)
def test_decimals_are_numbers(fitter):
    exact = X.round(3)
    table = pa.table({k: [Decimal(f"{x:.3f}") for x in exact[:, j]] for j, k in enumerate(NAMES)})
    expected = FITTERS[fitter](exact).predict(exact)
    for given in table, table.to_pandas(types_mapper=pd.ArrowDtype), pl.from_arrow(table):
        assert_allclose(FITTERS[fitter](given).predict(given), expected)


def test_arrow_nulls_are_refused():
    with pytest.raises(ValueError, match=r"X\[1, 0\] \(column 'k'\) is missing"):
        sp.fit_path(pa.table({"k": [True, None] * 30}), Y)


@pytest.mark.unsanitized("counts memory")
@pytest.mark.parametrize("estimator", [False, True])
def test_a_sparse_frame_stays_sparse(estimator):
    rng = np.random.default_rng(0)
    levels = rng.integers(0, 1000, 20_000)
    frame = pd.get_dummies(pd.DataFrame({"k": levels.astype(str)}), sparse=True)
    frame["x"] = rng.standard_normal(20_000)
    y = rng.normal(5 * (levels == 7) + frame["x"])
    tracemalloc.start()
    try:
        if estimator:
            model = sp.SparseRegressor(max_active=10).fit(frame, y)
        else:
            model = sp.fit_path(frame, y, max_active=10).select()
        predicted = model.predict(frame)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 15e6  # dense bytes alone would take 20e6
    assert_allclose(predicted, 5 * (levels == 7) + frame["x"], atol=0.7)


@pytest.mark.parametrize("fill", [0.0, 1.0, np.nan])
def test_any_fill_value_of_a_sparse_column(fill):
    values = np.clip(X, 0, 1)
    frame = pd.DataFrame(values).astype(pd.SparseDtype(float, fill))
    assert_allclose(sp.fit(frame, Y, rho=0.01).coef, sp.fit(values, Y, rho=0.01).coef)


@pytest.mark.parametrize(
    "names",
    [
        [f"a very long name that goes on and on {j}" for j in range(4)],
        [f"a very long name that goes on {j} and on and on for ever after" for j in range(4)],
        ["x" * 30, "x" * 31, "x" * 60 + "a", "x" * 60 + "b"],
        ["rho", "(intercept)", "(intercept)_", "rho_"],
        ["same", "same", "other", "same"],
    ],
)
def test_awkward_names_stay_distinct(names, pyplot):
    path = sp.fit_path(pd.DataFrame(X, columns=names), Y)
    assert len({text.get_text() for text in path.plot().texts}) == 4
    table = path.to_frame().reset_index()
    assert table.columns.is_unique
    assert_array_equal(table.iloc[:, 2:], path.coef.toarray())
    rows = path.at(0).summary().splitlines()[-5:]
    assert len({row.rsplit(maxsplit=1)[0] for row in rows}) == 5
