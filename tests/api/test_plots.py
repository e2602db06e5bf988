"""Pictures and data frames: what they hold is compared with the path."""

import sys
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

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


def test_jumps_are_breaks_and_curves_are_exact(data):
    path = sp.fit_path(*data, penalty=sp.Power(0.5))
    ax = path.plot()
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
    on = path.plot(selected=fit)
    assert_array_equal(on.lines[-1].get_xdata(), fit.rho)
    assert_array_equal(on.collections[-1].get_offsets()[:, 1], fit.coef[fit.active])

    jumping = sp.fit_path(data[0][["d", "e"]], data[1], penalty=sp.Power(0.5))
    before_the_jump = jumping.plot(selected=jumping.select("bic"))
    assert before_the_jump.get_legend().texts[0].get_text() == "selected: 0 active"

    off = path.plot()
    assert off.get_legend().texts[0].get_text() == "selected and refitted: 2 active"
    assert_array_equal(off.collections[-1].get_offsets()[:, 1], path.select().coef[:2])
    assert path.plot(selected=False).get_legend() is None


def test_labels_name_the_leaders_without_colliding():
    rng = np.random.default_rng(1)
    X = rng.standard_normal((100, 10_000))
    path = sp.fit_path(X, X[:, -4:].sum(axis=1) + 0.1 * rng.standard_normal(100), max_active=30)
    ax = path.plot(labels=8)
    ax.figure.draw_without_rendering()
    assert len(strokes(ax, dotted=False)) >= 30
    assert len(ax.texts) == 8
    assert {"x9996", "x9997", "x9998", "x9999"} < {text.get_text() for text in ax.texts}
    boxes = [text.get_window_extent() for text in ax.texts]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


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
    x, effect = fit.plot("age").lines[0].get_data()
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
