"""Pictures and data frames: what they hold is compared with the path."""

import sys
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex, to_rgb
from matplotlib.dates import date2num
from matplotlib.text import Text
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_breast_cancer, load_wine

import sparsepath as sp

pytestmark = [
    pytest.mark.usefixtures("pyplot"),
    pytest.mark.unsanitized("slow"),
]
NAMES = ["dose", "age", "cost in $ or US$", "d", "e", "f"]


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.standard_normal((80, 6)), columns=NAMES)
    return X, (3 * X["dose"] - 2 * X["age"]).to_numpy() + rng.standard_normal(80)


def strokes(ax, *, dotted):
    """For each line of a path's picture, its unbroken pieces."""
    lines = [
        path.vertices
        for collection in ax.collections
        if type(collection).__name__ == "LineCollection"
        and (collection.get_linestyle()[0][1] is not None) == dotted
        for path in collection.get_paths()
    ]
    return [
        [
            piece[~np.isnan(piece[:, 0])]
            for piece in np.split(line, np.flatnonzero(np.isnan(line[:, 0])))
            if len(piece) > 1 or not np.isnan(piece).any()
        ]
        for line in lines
    ]


def named_lines(ax):
    """The vertices of each named line of a path without jumps, by its name. Colours match them."""
    lines = [c for c in ax.collections if type(c).__name__ == "LineCollection"][-1]
    by_colour = dict(zip(map(to_hex, lines.get_colors()), lines.get_segments(), strict=True))
    return {text.get_text(): by_colour[to_hex(text.get_color())] for text in ax.texts}


def shares(ax, points):
    """Where data lie in the axes, which run from 0 to 1 each way."""
    ax.get_xlim(), ax.get_ylim()
    return (ax.transData - ax.transAxes).transform(points)


def assert_legible(ax, texts):
    ax.figure.draw_without_rendering()
    boxes = [Text.get_window_extent(text) for text in texts]  # without an annotation's thread
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert all(ax.figure.bbox.contains(*corner) for box in boxes for corner in box.corners())


@pytest.fixture(scope="module")
def cancer():
    """Columns whose spreads differ by 2e5, and classes that they separate."""
    X, y = load_breast_cancer(return_X_y=True, as_frame=True)
    return X, y, sp.fit_path(X, y, loss="logistic")


def test_a_path_to_separation_shows_its_start_and_its_end(cancer):
    X, _, path = cancer
    ax, fit = path.plot(), path.select()
    coef = path.coef.toarray() * X.std(ddof=0).to_numpy()
    for name, line in named_lines(ax).items():
        stored = line[np.isin(line[:, 0], path.rho)]
        assert_allclose(stored, np.c_[path.rho, coef[:, X.columns.get_loc(name)]])

    early = (np.count_nonzero(coef, axis=1) >= 10).argmax()
    assert np.abs(coef).max() > 100 * np.abs(coef[:early]).max()
    corners = [(path.rho[0], 0), (path.rho[early], coef[:early].min())]
    assert (np.ptp(shares(ax, corners), axis=0) > [0.35, 0.2]).all()
    extremes = shares(ax, [(path.rho[0], coef.min()), (path.rho[-1], coef.max())])
    assert 0 < extremes.min() < extremes.max() < 1
    assert ax.get_ylabel() == "standardized coefficient\n(log scale beyond ±4, shaded)"
    assert sorted(patch.get_y() for patch in ax.patches) == [-4, 4]
    assert ax.get_xlabel().startswith("\N{GREEK SMALL LETTER RHO} (linear below 1e-4, ends at ")
    assert float(ax.get_xlabel().split()[-1][:-1]) == pytest.approx(path.rho[-1], rel=0.05)

    bold = {text.get_text() for text in ax.texts if text.get_fontweight() == "bold"}
    assert bold == set(X.columns[fit.active])
    for text in ax.texts:
        assert_allclose(text.xy, named_lines(ax)[text.get_text()][-1])
        assert np.ptp(to_rgb(text.get_color())) > 0 or text.get_color() == "black"
    low, high = ax.get_ylim()
    ticks = [tick for tick in ax.get_yticklabels() if low < tick.get_position()[1] < high]
    assert_legible(ax, [*ax.texts, *ticks, ax.xaxis.label, ax.yaxis.label])


@pytest.mark.parametrize("groups", [None, [0, 0, 1, 2, 3, 4]])
@pytest.mark.parametrize("standardize", [True, False])
def test_units_are_the_penalty_s_unless_chosen(data, standardize, groups):
    X, y = data[0] * [1, 2, 3, 4, 5, 0.5], data[1]
    weights = np.arange(80) % 3 + 1
    options = {"standardize": standardize, "feature_groups": groups, "sample_weight": weights}
    path = sp.fit_path(X, y, **options)
    raw = path.at(0).coef[-1]
    scaled = raw * np.sqrt(np.cov(X["f"], aweights=weights, ddof=0))
    for asked, is_scaled in (None, standardize), (True, True), (False, False):
        ax = path.plot(selected=False, standardized=asked)
        assert_allclose(named_lines(ax)["f"][-1, 1], scaled if is_scaled else raw)
        assert ax.get_ylabel().startswith("standardized") == is_scaled
        assert ax.get_yscale() == "linear"


def test_a_refit_far_from_the_path_does_not_flatten_it(data):
    path = sp.fit_path(*data)
    short = sp.fit_path(*data, rho_min=0.9 * path.rho[0])
    ax = short.plot(selected=sp.fit(*data, rho=0.7 * path.rho[0]))
    assert ax.get_yscale() == "symlog"
    assert np.ptp(shares(ax, named_lines(ax)["dose"])[:, 1]) > 0.35


def test_what_is_selected_off_the_path_is_named_at_its_dot():
    y = np.repeat([0.0, 5, 6], 4)
    ax = sp.trend_filter(y, degree=0, max_active=1).plot(
        selected=sp.trend_filter(y, degree=0).at(0)
    )
    (second,) = (text for text in ax.texts if text.get_text() == "at 7")
    assert not named_lines(ax)["at 7"][:, 1].any()
    assert_allclose(second.xy, (ax.get_xlim()[1], 1))
    assert_legible(ax, ax.texts)


def test_long_names_keep_their_class():
    X, y = load_wine(return_X_y=True, as_frame=True)
    X = X.iloc[:, -3:].add_suffix(" as the laboratory measured it")
    ax = sp.fit_path(X, y, loss="multinomial", max_active=6).plot(selected=False)
    assert len(ax.texts) >= 5
    assert {text.get_text()[-3:] for text in ax.texts} == {": 0", ": 1", ": 2"}
    assert_legible(ax, ax.texts)
    assert ax.get_position().width > 0.55


def test_many_names_fit_small_axes(cancer, pyplot):
    ax = pyplot.subplots(figsize=(6, 3), layout="constrained")[1]
    assert_legible(ax, cancer[2].plot(selected=False, labels=25, ax=ax).texts)


def test_a_graph_draws_partial_correlations():
    S = load_wine(as_frame=True).data[["alcohol", "hue", "proline", "magnesium"]].cov()
    path, precision = sp.fit_graphical_path(S, n_samples=178), np.linalg.inv(S)
    root = np.sqrt(precision.diagonal())
    for asked, expected in (None, -precision / np.outer(root, root)), (False, precision):
        ax = path.plot(selected=False, standardized=asked)
        assert len(strokes(ax, dotted=False)) == 6
        for name, line in named_lines(ax).items():
            i, j = map(S.columns.get_loc, name.split(" - "))
            assert_allclose(line[-1, 1], expected[i, j], rtol=1e-6)


@pytest.mark.parametrize(
    "x",
    [
        pd.date_range("2020-01-01", periods=40),
        pd.date_range("2020-01-01", periods=40, tz="Asia/Tokyo"),
        pd.to_timedelta(np.arange(40), "D"),
        np.arange(40.0) ** 1.1,
    ],
)
def test_a_trend_s_path_shows_where_its_knots_lie(x):
    y = np.sin(np.arange(40) / 5) + 0.1 * np.random.default_rng(0).standard_normal(40)
    path = sp.trend_filter(y, x, max_active=6)
    rho = np.sqrt(path.rho[-2] * path.rho[-1])
    fit = path.at(rho)
    ax = path.plot(selected=fit)
    numbers = {"M": date2num, "m": lambda x: x / pd.Timedelta(days=1)}.get(x.dtype.kind, np.array)
    at = np.asarray(numbers(x))
    bends = np.diff(np.diff(fit.coef) / np.diff(at))
    for lines, sign in zip(ax.collections, (1, -1), strict=True):
        there = [start[1] for start, stop in lines.get_segments() if start[0] > rho > stop[0]]
        assert len(there) > 0
        assert_allclose(sorted(there), at[1:-1][sign * bends > 1e-8], rtol=1e-12)
    assert ax.get_ylim()[0] < at[1] < at[-2] < ax.get_ylim()[1]
    assert_array_equal(ax.lines[-1].get_xdata(), rho)


def test_rows_are_named_for_their_knot_or_column(data):
    dates = pd.date_range("2020-01-01", periods=10)
    step = sp.trend_filter(np.repeat([0.0, 3], [4, 6]), dates, degree=0).plot(selected=False)
    assert_allclose(named_lines(step)["at 2020-01-04"][-1, 1], 3)
    bend = sp.trend_filter(np.abs(np.arange(-4.0, 6)), dates)
    assert_allclose(
        named_lines(bend.plot(selected=False, standardized=False))["at 2020-01-05"][-1, 1], 2
    )
    with pytest.raises(ValueError, match="standardized=True needs columns of X"):
        bend.plot(selected=False, standardized=True)

    path = sp.additive_trend_filter(data[0][["dose", "age"]], data[1], bins=3, degree=0)
    names = {text.get_text() for text in path.plot(selected=False).texts}
    assert names == {"dose: row 0", "dose: row 1", "age: row 2", "age: row 3"}


def test_errors_that_explode_leave_room_for_the_least(cancer):
    X, y, _ = cancer
    result = sp.cross_validate(X, y, loss="logistic", cv=3)
    ax, least = result.plot(), result.error.min()
    assert result.error.max() > 10 * least
    assert ax.get_ylabel() == "cross-validated deviance (log scale)"
    assert np.ptp(shares(ax, [(0.01, least), (0.01, 2 * least)])[:, 1]) > 0.1
    assert ax.get_ylim()[1] > result.error.max()


def test_a_log_scale_does_not_hide_a_later_curve(data):
    X, y = data
    ax = sp.fit_path(X, y).plot_error(X, y)
    assert ax.get_yscale() == "log"
    assert ax.lines[1].get_ydata() == ax.lines[0].get_ydata().min()
    sp.fit_path(X, 0 * y).plot_error(X, 0 * y, ax=ax)
    assert (ax.get_yscale(), ax.get_ylabel()) == ("linear", "test mean squared error")


def test_ridge_s_fit_is_drawn_against_rho(data):
    ridge, lasso = sp.fit_path(*data, penalty="ridge"), sp.fit_path(*data)
    ax = lasso.plot_deviance(ax=ridge.plot_deviance())
    for line, path in zip(ax.lines, (ridge, lasso), strict=True):
        assert_array_equal(line.get_xdata(), path.rho)
    assert np.ptp(shares(ax, ax.lines[0].get_xydata())[:, 0]) > 0.8
    by_size = ridge.plot_deviance(ax=lasso.plot_deviance())
    assert by_size.get_xlabel() == "model size"
    assert_array_equal(by_size.lines[1].get_xdata(), 6)


def test_a_posterior_names_the_levels_that_it_has_room_for(data, pyplot):
    X, y = data
    town = pd.Categorical.from_codes(np.arange(80) % 3, ["Ayr", "Bath", "Cork"])
    posterior = sp.fit_path(X.assign(town=town), y + 2.0 * town.codes).posterior()
    ax = posterior.plot(threshold=0)
    levels = ax.get_yticklabels(minor=True)
    assert [label.get_text() for label in levels] == ["Ayr", "Bath", "Cork"]
    estimates = {row: value for value, row in ax.collections[-1].get_offsets()}
    assert_allclose([estimates[x.get_position()[1]] for x in levels], posterior.mean.coef[-3:])
    assert_legible(ax, [*levels, *ax.get_yticklabels(), ax.title])

    small = posterior.plot(threshold=0, ax=pyplot.figure().add_axes((0.4, 0.4, 0.5, 0.2)))
    assert small.get_yticklabels(minor=True) == []
    assert_legible(small, small.get_yticklabels())


def test_many_knots_leave_the_trend_in_view():
    y = np.random.default_rng(0).standard_normal(400)
    ax = sp.trend_filter(y, degree=0).at(0).plot()
    knots = ax.lines[-1]
    assert len(knots.get_xdata()) * knots.get_markersize() ** 2 < 1000  # square points


def test_jumps_are_breaks_and_curves_are_exact(data):
    path = sp.fit_path(*data, penalty=sp.Power(0.5))
    ax = path.plot(standardized=False)
    jumps = [event.rho for event in path.events if event.kind == "jump"]
    solid, dotted = strokes(ax, dotted=False)[0], strokes(ax, dotted=True)[0]
    assert ax.texts[-1].get_text() == "dose"
    assert len(solid) == len(jumps) + 1 > 2
    assert_allclose([piece[:, 0] for piece in dotted], np.c_[jumps, jumps], rtol=1e-6)
    inside = np.vstack([piece[1:-1] for piece in solid])
    assert len(np.setdiff1d(inside[:, 0], path.rho)) > 20
    assert_allclose(inside[:, 1], [path.at(rho).coef[0] for rho in inside[:, 0]])
    assert ax.get_xlim()[0] > path.rho[0] > 0 >= ax.get_xlim()[1]


def test_selected_fit_is_marked_where_it_is(data):
    path = sp.fit_path(*data)
    fit = path.select("bic")
    on = path.plot(selected=fit, standardized=False)
    assert_array_equal(on.lines[-1].get_xdata(), fit.rho)
    assert_array_equal(on.collections[-1].get_offsets()[:, 1], fit.coef[fit.active])

    jumping = sp.fit_path(data[0][["d", "e"]], data[1], penalty=sp.Power(0.5))
    before_the_jump = jumping.plot(selected=jumping.select("bic"))
    assert before_the_jump.get_legend().texts[0].get_text() == "selected: 0 active"

    off = path.plot(standardized=False)
    assert off.get_legend().texts[0].get_text() == "selected and refitted: 2 active"
    assert_array_equal(off.collections[-1].get_offsets()[:, 1], path.select().coef[:2])
    assert path.plot(selected=False).get_legend() is None


def test_labels_name_the_leaders_without_colliding():
    rng = np.random.default_rng(1)
    X = rng.standard_normal((100, 10_000))
    path = sp.fit_path(X, X[:, -4:].sum(axis=1) + 0.1 * rng.standard_normal(100), max_active=30)
    ax = path.plot(labels=8)
    assert len(strokes(ax, dotted=False)) >= 30
    assert len(ax.texts) == 8
    assert {"x9996", "x9997", "x9998", "x9999"} < {text.get_text() for text in ax.texts}
    assert_legible(ax, ax.texts)


@pytest.mark.parametrize(
    ("make", "lines"),
    [
        (lambda X, y: sp.fit_path(X, y, penalty="ridge"), 6),
        (lambda X, y: sp.fit_path(X, y, max_active=0), 0),
        (lambda X, y: sp.fit_path(X, 0 * y), 0),
        (lambda X, y: sp.fit_path(X, y, penalty_factor=0), 6),
        (lambda X, y: sp.fit_path(X, y, sample_weight=1 / 80), 6),  # too few to select
        (lambda X, y: sp.fit_eta_path(X, y, penalty=sp.Power(1), rho=0.5, eta_end=0.3), 2),
        (lambda X, y: sp.fit_eta_path(X, y, penalty=sp.Power(1), rho=0.5, eta_end=2), 6),
        (lambda X, y: sp.fit_generalized_path(X, y, sp.difference_matrix(6, 1)), 5),
        (lambda X, y: sp.additive_trend_filter(X, y, bins=4, degree=1), 12),
        (lambda X, y: sp.trend_filter(np.abs(np.arange(-9.0, 10)), penalty=sp.Power(0.5)), 1),
    ],
)
@pytest.mark.filterwarnings("ignore:.*beyond the path's end:sparsepath.PathWarning")
def test_every_kind_of_path_is_drawn(data, pyplot, make, lines):
    path, (_, (left, right)) = make(*data), pyplot.subplots(1, 2)
    assert path.plot(ax=left) is left
    assert path.plot_deviance(ax=right) is right
    left.figure.draw_without_rendering()
    assert len(strokes(left, dotted=False)) == lines


def test_a_graph_names_its_edges(data):
    ax = sp.fit_graphical_path(np.corrcoef(np.transpose(data[0])), n_samples=80).plot(labels=4)
    pairs = [text.get_text().split(" - ") for text in ax.texts]
    assert len(pairs) == 4
    assert all(first != second for first, second in pairs)


def test_a_fit_above_the_start_is_on_the_path(data):
    path = sp.fit_path(*data)
    ax = path.plot(selected=path.at(2 * path.rho[0]))
    assert ax.get_legend().get_texts()[0].get_text() == "selected: 0 active"
    assert ax.get_xlim()[0] > 2 * path.rho[0]


def test_ticks_are_short(data):
    write = sp.fit_path(*data).plot().xaxis.get_major_formatter()
    values = 0, 2e-7, 1e-4, 0.001, 5000, 12500, 1e5
    assert [*map(write, values)] == ["0", "2e-7", "1e-4", "0.001", "5000", "1.25e4", "1e5"]


def test_criterion_circles_its_least_value(data):
    path = sp.fit_path(*data)
    curve, circle = path.plot_criterion("bic").lines
    assert_array_equal(curve.get_xydata(), np.c_[path.rho, path.criterion("bic")])
    assert circle.get_xdata() == path.select("bic").rho


def test_deviance_and_error_against_size(data):
    X, y = data
    path = sp.fit_path(X[:50], y[:50])
    sizes, explained = path.plot_deviance().lines[0].get_data()
    assert_array_equal(sizes, np.count_nonzero(path.coef.toarray(), axis=1))
    squares = (path.predict(X) - y[:, None]) ** 2
    assert_allclose(explained, 1 - squares[:50].mean(axis=0) / y[:50].var(), atol=1e-12)
    ax = path.plot_error(X, y, sample_weight=np.arange(80) >= 50)
    assert_allclose(ax.lines[0].get_ydata(), squares[50:].mean(axis=0))


def test_error_takes_rows_of_one_class(data):
    X, y = data
    labels = np.where(y + 3 * X["d"] ** 2 > 3, "yes", "no")
    path, rows = sp.fit_path(X, labels, loss="logistic"), X[labels == "no"]
    errors = path.plot_error(rows, ["no"] * len(rows)).lines[0].get_ydata()
    assert_allclose(errors, -2 * np.log1p(-path.predict(rows)).mean(axis=0))
    with pytest.raises(ValueError, match=r"fitted classes \['no', 'yes'\], but y\[0\] is 0"):
        path.plot_error(rows, np.zeros(len(rows), int))


def test_cross_validation_curve(data):
    result = sp.cross_validate(*data, cv=4)
    ax = result.plot()
    curve, least, simplest = ax.lines
    assert_array_equal(curve.get_xydata(), np.c_[result.rho, result.error])
    assert least.get_xdata()[0] == result.fit_min.rho < simplest.get_xdata()[0]
    assert ax.dataLim.ymax == (result.error + result.standard_error).max()


@pytest.mark.parametrize("degree", [0, 1, 3])
def test_trend_and_its_knots(degree):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 10, 150)
    y = rng.poisson(np.exp(2 + np.sin(x)))
    fit = sp.trend_filter(y, x, degree=degree, loss="poisson", max_active=15).select()
    points, curve, knots = fit.plot(y, x).lines
    assert_array_equal(points.get_xydata(), np.c_[x, y])
    assert_allclose(curve.get_ydata(), fit.predict(curve.get_xdata()))
    assert len(fit.knots) > 0
    assert_allclose(knots.get_xydata(), np.c_[fit.knots, fit.predict(fit.knots)])
    assert_allclose(fit.plot(kind="link").lines[0].get_ydata(), np.log(curve.get_ydata()))
    with pytest.raises(ValueError, match="fitted at positions x"):
        fit.plot(y)
    with pytest.raises(ValueError, match="x has 149 positions"):
        fit.plot(y, x[1:])


def test_additive_effects(data):
    fit = sp.additive_trend_filter(*data, bins=5, degree=1).select("bic")
    together = fit.plot()
    assert_array_equal([line.get_ydata() for line in together.lines], fit.effects)
    assert len(together.texts) == 6
    one = fit.plot("age")
    x, effect = one.lines[0].get_data()
    assert_allclose(one.get_xlim(), x[[0, -1]])  # the end bins have no end
    assert_array_equal(x[1:-1], fit.edges[1])
    assert_array_equal(effect[1:], fit.effects[1])
    with pytest.raises(ValueError, match="no column named 'sex'"):
        fit.plot("sex")
    with pytest.raises(ValueError, match="feature must be below 6"):
        fit.plot(6)


def test_bad_arguments_leave_no_figure(data, pyplot):
    X, y = data
    path = sp.fit_path(X, y, max_active=1)
    with pytest.raises(ValueError, match="a fit from this path"):
        path.plot(selected=sp.fit(X, y, rho=0))
    with pytest.raises(TypeError, match="selected must be a Fit"):
        path.plot(selected="bic")
    with pytest.raises(TypeError, match="ax must be one matplotlib Axes, not list"):
        path.plot(ax=[], selected=False)
    with pytest.raises(ValueError, match="y must have one value per row"):
        path.plot_error(X, y[1:])
    assert pyplot.get_fignums() == []


@pytest.mark.parametrize(
    ("module", "method"), [("matplotlib.axes", "plot"), ("pandas", "to_frame")]
)
def test_missing_extra_is_named(data, monkeypatch, module, method):
    path = sp.fit_path(*data)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=f"pip install {module.partition('.')[0]}$"):
        getattr(path, method)()


def test_frame_holds_what_is_ever_nonzero(data):
    path = sp.fit_path(*data, max_active=2)
    frame = path.to_frame()
    assert (frame.index.name, list(frame.columns)) == ("rho", ["(intercept)", "dose", "age"])
    assert_array_equal(
        frame.reset_index(), np.c_[path.rho, path.intercept, path.coef[:, :2].toarray()]
    )

    X, y = data[0].to_numpy(), data[1]
    options = {"penalty": sp.Power(1), "rho": 0.5, "eta_end": 0.5, "fit_intercept": False}
    frame = sp.fit_eta_path(X, y, **options).to_frame()
    assert (frame.index.name, list(frame.columns)) == ("eta", ["x0", "x1"])

    frame = sp.additive_trend_filter(data[0][["age"]], y, bins=3, degree=0).to_frame()
    assert list(frame.columns) == ["(intercept)", "age[0]", "age[1]", "age[2]"]
