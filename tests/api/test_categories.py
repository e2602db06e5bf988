"""Data frames with category columns, from the fit to the prediction, the summary and the file."""

import io
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV

import sparsepath as sp
from group_checker import GroupChecker
from locations import DATA
from problems import levels, quiet_path, respond

RNG = np.random.default_rng(0)
TEXT = pd.DataFrame(
    {
        "age": RNG.normal(40, 10, 120),
        "town": RNG.choice(["Ayr", "Bath", "Cork", "Derry"], 120, p=[0.4, 0.3, 0.2, 0.1]),
        "smokes": RNG.random(120) < 0.3,
        "ward": RNG.choice(["north", "south", "east"], 120),
    }
)
FRAME = TEXT.astype({"town": "category", "ward": "category"})
SIGNAL = (TEXT["age"] - 40) / 10 + TEXT["town"].map({"Ayr": 2, "Bath": -1, "Cork": 0, "Derry": -2})
Y = respond("gaussian", SIGNAL.to_numpy(), RNG)
NAMES = (
    "age",
    "town=Ayr",
    "town=Bath",
    "town=Cork",
    "town=Derry",
    "smokes",
    "ward=east",
    "ward=north",
    "ward=south",
)
DUMMIES = pd.get_dummies(FRAME, prefix_sep="=")[list(NAMES)].astype(float)
LABELS = [name.partition("=")[0] for name in NAMES]
POLARS = pl.DataFrame({name: TEXT[name].tolist() for name in TEXT})
ARROW = pa.table({name: TEXT[name].tolist() for name in TEXT})
SAME_FRAMES = {
    "reordered": FRAME.assign(
        town=FRAME["town"].cat.reorder_categories(["Derry", "Ayr", "Cork", "Bath"])
    ),
    "renamed": FRAME.assign(town=FRAME["town"].cat.rename_categories([7, 3, 9, 1])),
    "empty level": FRAME.assign(ward=FRAME["ward"].cat.add_categories("west")),
    "categorical": POLARS.cast({"town": pl.Categorical, "ward": pl.Categorical}),
    "enum": POLARS.cast(
        {"town": pl.Enum(["Cork", "Bath", "Ayr", "Derry"]), "ward": pl.Categorical}
    ),
    "arrow": pa.Table.from_pandas(FRAME, preserve_index=False),
    "sparse": FRAME.astype({"smokes": pd.SparseDtype(bool, False)}),
}


@pytest.fixture(scope="module")
def path():
    return sp.fit_path(FRAME, Y)


def test_a_factor_is_a_group_of_all_its_indicators(path):
    assert path.feature_names == NAMES
    GroupChecker(DUMMIES, Y, feature_groups=LABELS).check_path(path)
    fit = path.select()
    assert fit.feature_groups.tolist() == LABELS
    assert fit.active_groups.tolist() == ["age", "town"]
    assert [event.name for event in path.events[:2]] == ["age", "town"]
    assert_allclose(fit.predict(FRAME), DUMMIES @ fit.coef + fit.intercept)
    assert_allclose(fit.predict(DUMMIES), fit.predict(FRAME))
    assert_allclose(DUMMIES.filter(like="town").mean() @ fit.coef[1:5], 0, atol=1e-12)


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("name", SAME_FRAMES)
def test_the_type_and_order_of_levels_do_not_matter(name, standardize, penalty):
    frame, options = SAME_FRAMES[name], {"penalty": penalty, "standardize": standardize}
    path, other = sp.fit_path(FRAME, Y, **options), sp.fit_path(frame, Y, **options)
    assert_allclose(
        other.predict(frame, levels(path)), path.predict(FRAME, levels(path)), atol=1e-7
    )
    assert_allclose(other.select().predict(frame), path.select().predict(FRAME), atol=1e-4)


@pytest.mark.parametrize("dropped", ["town=Ayr", "town=Derry"])
def test_nor_does_the_level_that_a_user_drops(dropped, loss, penalty):
    y, X = respond(loss, SIGNAL.to_numpy(), np.random.default_rng(1)), DUMMIES.drop(columns=dropped)
    groups, options = [name.partition("=")[0] for name in X], {"loss": loss, "penalty": penalty}
    path, other = (
        quiet_path(FRAME, y, **options),
        quiet_path(X, y, feature_groups=groups, **options),
    )
    assert_allclose(
        other.predict(X, levels(path)), path.predict(FRAME, levels(path)), rtol=1e-6, atol=1e-7
    )
    assert_allclose(other.select().predict(X), path.select().predict(FRAME), rtol=1e-4, atol=1e-4)


def test_levels_match_by_name(path):
    fit, rows = path.at(0), np.flatnonzero(TEXT["town"].isin(["Cork", "Derry"]))[:5]
    few = TEXT.iloc[rows].astype({"town": pd.CategoricalDtype(["Derry", "Cork", "Oban"])})
    for frame in few, TEXT.iloc[rows], POLARS[rows], ARROW.take(rows), SAME_FRAMES["enum"][rows]:
        assert_allclose(fit.predict(frame), fit.predict(FRAME)[rows])
    numbered = sp.fit(SAME_FRAMES["renamed"], Y, rho=0)
    floats = SAME_FRAMES["renamed"].astype({"town": float})
    assert_allclose(numbered.predict(floats), fit.predict(FRAME))


def test_a_level_without_rows_is_an_average_one():
    frame = SAME_FRAMES["empty level"]
    fit, west = sp.fit(frame, Y, rho=0), TEXT.assign(ward="west")
    assert_allclose(fit.predict(west).mean(), fit.predict(frame).mean())


@pytest.mark.parametrize("make", [sp.fit_path, lambda X, y: sp.SparseRegressor().fit(X, y)])
@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [
        (
            "town",
            "Oban",
            "column 'town' of X has the unseen level 'Oban' in row 3 .index 13.; .*'Ayr'",
        ),
        ("ward", None, r"column 'ward' of X has a missing value \((nan|None)\) in row 3"),
        ("age", np.nan, r"X\[3, 0\] \(column 'age'\) is missing \(nan\)"),
    ],
)
def test_bad_cells_are_named_at_prediction(make, column, value, cause):
    new = TEXT[10:20].copy()
    new.loc[13, column] = value
    for frame in new, new.astype({"town": "category", "ward": "category"}):
        with pytest.raises(ValueError, match=cause):
            make(FRAME, Y).predict(frame)


@pytest.mark.parametrize("make", [sp.fit_path, lambda X, y: sp.SparseRegressor().fit(X, y)])
def test_bad_cells_are_named_in_the_fit(make):
    with pytest.raises(ValueError, match=r"'town' of X has a missing value .* in row 5"):
        make(FRAME.assign(town=FRAME["town"].mask(FRAME.index == 5)), Y)
    with pytest.raises(ValueError, match=r"X\[7, 2\] \(column 'smokes'\) is missing"):
        make(FRAME.assign(smokes=np.where(FRAME.index == 7, np.nan, 1)), Y)


def test_other_columns_are_refused_at_prediction(path):
    with pytest.raises(ValueError, match=r"another order; restore it with X\[\['age', 'town',"):
        path.predict(FRAME.iloc[:, ::-1])
    with pytest.raises(ValueError, match="column 3 is missing where the model has 'ward'"):
        path.predict(FRAME.iloc[:, :3])
    with pytest.raises(ValueError, match="pass a data frame like the fitted one"):
        path.predict(np.zeros((2, 4)))


@pytest.mark.parametrize("frame", [TEXT, TEXT.astype({"ward": "category"}), POLARS, ARROW])
def test_text_is_refused_with_the_line_that_converts_it(frame, path):
    with pytest.raises(TypeError, match="column 'town' has type") as caught:
        sp.fit_path(frame, Y)
    names = {"X": frame.copy() if hasattr(frame, "iloc") else frame, "pl": pl}
    exec(str(caught.value).partition("convert it with ")[2], names)
    assert_allclose(sp.fit_path(names["X"], Y).rho, path.rho)


def test_other_models_still_refuse_categories():
    with pytest.raises(TypeError, match="column 'town' has type category"):
        sp.additive_trend_filter(FRAME, Y)


def test_arguments_go_by_the_columns_of_the_frame():
    options = {"penalty_factor": [1, 0, 1, 1], "positive": [True, False, False, False]}
    path = sp.fit_path(FRAME, Y, feature_groups=["a", "b", "c", "c"], **options)
    sources = pd.factorize(np.array(LABELS))[0]
    options = {name: np.array(values)[sources] for name, values in options.items()}
    GroupChecker(DUMMIES, Y, feature_groups=np.minimum(sources, 2), **options).check_path(path)
    with pytest.raises(
        ValueError, match=r"penalty_factor must have one value per column of X \(4\)"
    ):
        sp.fit_path(FRAME, Y, penalty_factor=[1, 1])
    with pytest.raises(
        ValueError, match="no meaning for column 'town=Ayr': it is in the group 'town'"
    ):
        sp.fit_path(FRAME, Y, positive=True)


def test_a_factor_is_one_thing_in_summaries_and_plots(path, pyplot):
    posterior = path.posterior()
    for text in path.select().summary(), posterior.summary():
        lines = text.splitlines()
        at = [line.split()[:1] for line in lines].index(["town"])
        assert [line.split()[0] for line in lines[at + 1 : at + 5]] == list(NAMES[1:5])
        assert lines[at + 1].startswith("  town=")
    assert "in 2 of 4 groups" in path.select().summary()
    assert {label.get_text() for label in posterior.plot(threshold=0).get_yticklabels()} == set(
        TEXT
    )
    axes = path.plot()
    assert {text.get_text() for text in axes.texts} == set(TEXT)
    ends = [line[-1, 1] for lines in axes.collections[:1] for line in lines.get_segments()]
    assert np.isclose(ends, np.std(DUMMIES.iloc[:, 1:5] @ path.at(0).coef[1:5])).any()


def test_files_and_pickles_keep_the_levels(path):
    file = io.BytesIO()
    path.save(file)
    file.seek(0)
    for other in sp.load(file), pickle.loads(pickle.dumps(path)):
        assert other.events == path.events
        assert_array_equal(other.select().predict(TEXT), path.select().predict(FRAME))
        assert other.posterior().summary() == path.posterior().summary()


def test_estimators_take_the_frame(path):
    model = sp.SparseRegressor().fit(FRAME, Y)
    assert model.feature_names_in_.tolist() == list(TEXT)
    assert model.coef_.shape == (len(NAMES),)
    assert_allclose(model.predict(TEXT), path.select().predict(FRAME))
    classes = np.digitize(Y, [-1, 1.5])
    search = GridSearchCV(
        sp.SparseClassifier(), {"joint": [False, True]}, cv=3, error_score="raise"
    )
    assert search.fit(FRAME, classes).cv_results_["mean_test_score"].min() > 0.55
    assert sp.SparseClassifier(joint=True).fit(FRAME, Y > 0).score(FRAME, Y > 0) > 0.75
    times = np.c_[np.exp(-Y), np.ones(120)]
    assert sp.SparseCox(criterion="cv", cv=3).fit(FRAME, times).score(TEXT, times) > 0.8


@pytest.mark.unsanitized("counts memory")
def test_five_thousand_levels_stay_sparse():
    rng = np.random.default_rng(2)
    codes, x = rng.integers(0, 5000, 30_000), rng.standard_normal(30_000)
    frame = pd.DataFrame({"x": x, "place": pd.Categorical(codes)})
    y = x + rng.standard_normal(5000)[codes] + rng.standard_normal(30_000)
    tracemalloc.start()
    model = sp.SparseRegressor().fit(frame, y)
    score, peak = model.score(frame, y), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert score > 0.7
    assert peak < 30_000 * 5000 * 8 / 20
    assert model.path_.stats["multiplications"] < 5000**2  # so the core made no Gram matrix
    assert "... and 49" in model.fit_.summary()


@pytest.mark.parametrize(
    ("file", "response", "loss", "wanted"),
    [("hitters.csv", "Salary", "gaussian", "Hits"), ("credit.csv", "Status", "logistic", "Job")],
)
def test_real_tables_in_five_lines(file, response, loss, wanted, read_data):
    read_data("prostate.csv")  # skips if the data are absent
    X = pd.read_csv(DATA / file).dropna()
    y = X.pop(response)
    X = X.astype(dict.fromkeys(X.select_dtypes(exclude="number"), "category"))
    fit = sp.fit_path(X, y, loss=loss).select()
    assert wanted in fit.active_groups
    assert np.corrcoef(fit.predict(X), y if loss == "gaussian" else y == "good")[0, 1] > 0.5


@pytest.mark.parametrize("cells", [["02139", "10001", "94110"], ["1", "2", "3+"]])
def test_text_like_numbers_may_be_a_factor_too(cells):
    with pytest.raises(TypeError, match=r"convert it with X\['zip'\] = X\['zip'\].astype"):
        sp.fit_path(FRAME.assign(zip=cells * 40), Y)


def test_the_groups_of_a_fit_can_be_given_back(path):
    labels = path.at(0).feature_groups
    assert_array_equal(sp.fit_path(FRAME, Y, feature_groups=labels).rho, path.rho)
    with pytest.raises(ValueError, match="keep a factor's levels together"):
        sp.fit_path(FRAME, Y, feature_groups=range(9))
    with pytest.raises(ValueError, match="not mix text and numbers"):
        sp.fit_path(FRAME, Y, feature_groups=[1, "1", 2, 3])


def test_nested_unpenalized_factors_are_named():
    frame = FRAME.assign(coast=pd.Categorical(TEXT["town"] > "Bath"))
    with pytest.raises(ValueError, match="groups 'town', 'coast' of X are linearly dependent"):
        sp.fit_path(frame, Y, penalty_factor=[1, 0, 1, 1, 0])
