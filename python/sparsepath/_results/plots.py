"""Pictures of a path: its coefficients, its criteria, and its fit against the model's size."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from sparsepath._problem.fit import Fit
from sparsepath._problem.points import Points
from sparsepath._results.lines import Measure, as_drawn, drawn_columns, is_on_path, trace
from sparsepath._selection.criteria import CRITERIA
from sparsepath._support.arguments import Floats, Indices
from sparsepath._support.canvas import (
    FAINT,
    MARK,
    SYMBOLS,
    colours,
    compress_beyond,
    lay_out,
    read_axes,
    title_errors,
)
from sparsepath._support.captions import label_ends

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_VISIBLE = 0.02  # of the largest change in a coefficient: less is not worth room on the axis
_HEADROOM = 0.08  # for the legend
_EARLY_LINES = 10
_OUTGROWN, _REFIT_OUTGROWN = 8, 3  # ratios to the early and to all values that flatten those
_SIZE = "model size"


def plot_coefficients(
    points: Points,
    ax: object,
    fit: Fit | None,
    count: int,
    measure: Measure,
    standardized: bool | None,
) -> Axes:
    """With `fit` marked, and `count` lines named."""
    columns = drawn_columns(points, fit)
    x, coef, jumps = trace(points, columns)
    own = coef[-1] if fit is None else as_drawn(points, fit)[points.problem.features[columns]]
    on_path = fit is not None and is_on_path(points, fit, own, columns)
    table = np.vstack([coef, own])
    lines = measure(points, columns, table, standardized)
    values, chosen = lines.values[:-1], lines.values[-1] * (fit is not None)
    # A line has one colour in whatever units it is drawn.
    ranked = (lines if standardized is None else measure(points, columns, table, None)).values
    leading = _leading(ranked[:-1], ranked[-1] * (fit is not None))[:count]
    palette = colours(len(leading))

    axes = read_axes(ax, with_names=len(leading) > 0)
    axes.axhline(0, color="0.55", linewidth=1.5, zorder=2.5)  # over the lines that are still 0
    _draw(axes, x, np.delete(values, leading, axis=1), jumps, colors=FAINT, linewidths=0.6)
    _draw(axes, x, values[:, leading], jumps, colors=palette, linewidths=1.5)
    if fit is not None:
        faces = np.full(len(chosen), FAINT, dtype=object)
        faces[leading] = palette
        _mark(axes, points, fit, chosen, faces, on_path=on_path)
    size = max(_early_size(points, x, values), on_path * np.abs(chosen).max(initial=0))
    reach, largest = np.abs(values).max(axis=1, initial=0), np.abs(chosen).max(initial=0)
    is_outgrown = reach > _OUTGROWN * size
    is_compressed = size > 0 and (is_outgrown.any() or largest > _REFIT_OUTGROWN * reach.max())
    axes.set_ylabel(lines.title + (compress_beyond(axes, size) if is_compressed else ""))
    if fit is not None:
        _leave_headroom(axes, x[0])
    axes.autoscale_view()
    tail = x[is_outgrown.argmax()] if is_outgrown.any() else _settled(x, values)
    if fit is not None and on_path and fit.rho > 0:
        tail = min(tail, fit.rho / 3)
    lay_out(axes, points.parameter, x, tail, squeeze=bool(is_outgrown.any()))
    ends = np.column_stack([np.full(len(leading), x[-1]), values[-1, leading]])
    is_dot = ~values[:, leading].any(axis=0)  # selected, though never on the path
    ends[is_dot, 0], ends[is_dot, 1] = axes.get_xlim()[1], chosen[leading[is_dot]]
    names = [lines.name(i) for i in leading]
    label_ends(axes, ends, names, palette, (chosen[leading] != 0).tolist())
    return axes


def _leading(values: Floats, chosen: Floats) -> Indices:
    """The selected lines, largest first; then the others, by when they enter and how they end."""
    return np.lexsort((-np.abs(values[-1]), (values != 0).argmax(axis=0), -np.abs(chosen)))


def _early_size(points: Points, x: Floats, values: Floats) -> float:
    """The largest value until the first lines have entered, and the deviance is half way.

    On orthogonal columns that is at least 1 - sqrt(1/2) of the largest at the end. Near separation,
    or on collinear columns, it is a tiny part.
    """
    change = np.abs(points.solution["deviance"] - points.solution["deviance"][0])
    half_way = points.positions[(change >= change[-1] / 2).argmax()]
    entries = np.sort((values != 0).argmax(axis=0))[:_EARLY_LINES]
    last = max(np.flatnonzero(x == half_way)[-1], entries.max(initial=0))
    return float(np.abs(values[: last + 1]).max(initial=0))


def _settled(x: Floats, values: Floats) -> float:
    """The last position at which some line is still visibly away from its end."""
    moving = np.abs(values - values[-1]).max(axis=1, initial=0)
    return float(x[~(moving < _VISIBLE * moving.max())][-1])


def _leave_headroom(ax: Axes, x: float) -> None:
    scale = ax.yaxis.get_transform()
    if np.isfinite(ax.dataLim.intervaly).all():
        low, high = scale.transform(ax.dataLim.intervaly)
        top = scale.inverted().transform(np.array([high + _HEADROOM * (high - low)]))
        ax.update_datalim([(x, top[0])])


def _draw(ax: Axes, x: Floats, values: Floats, jumps: list[int], **style: Any) -> None:
    """A solid line for each column, broken where the path jumps, and dots across the breaks."""
    from matplotlib.collections import LineCollection

    if values.shape[1] == 0:
        return
    after = np.array(jumps, dtype=np.intp)
    across = np.column_stack([after - 1, after, np.full(len(after), -1)]).ravel()
    along = np.insert(np.arange(len(x)), after, -1)
    x, values = np.append(x, np.nan), np.vstack([values, np.full(values.shape[1], np.nan)])
    for rows, dashes in ((along, "solid"), (across, "dotted")):
        if len(rows):
            lines = [np.column_stack([x[rows], column]) for column in values[rows].T]
            ax.add_collection(LineCollection(lines, linestyles=dashes, **style), autolim=False)
    ax.update_datalim([(np.nanmin(x), np.nanmin(values)), (np.nanmax(x), np.nanmax(values))])


def _mark(ax: Axes, points: Points, fit: Fit, chosen: Floats, faces: Any, *, on_path: bool) -> None:
    """Show the fit where the path passes through it, or else at the edge."""
    position, ends = fit.eta if points.in_eta else fit.rho, points.positions[[0, -1]]
    count, shown = count_active(fit), np.flatnonzero(chosen)
    shown = shown[np.argsort(faces[shown] != FAINT, kind="stable")]  # colours over grey
    style: dict[str, Any] = {"c": faces[shown].tolist(), "s": 22, "zorder": 3, "linewidths": 0}
    if on_path:
        handle = ax.axvline(position, label=f"selected: {count}", **MARK)
        if len(shown) < len(chosen) or not points.solution["smooth"]:
            ax.scatter(np.full(len(shown), position), chosen[shown], **style)
    else:
        edge, style["zorder"] = ax.get_yaxis_transform(), 4
        ax.scatter(np.ones(len(shown)), chosen[shown], transform=edge, clip_on=False, **style)
        ax.update_datalim([(ends[-1], value) for value in chosen[shown]])
        label = f"selected and refitted: {count}"
        (handle,) = ax.plot([], [], "o", color=MARK["color"], markersize=4, label=label)
    font = {"size": "small", "weight": "bold"}  # as the names of the selected lines are
    ax.legend(handles=[handle], loc="upper left", edgecolor="none", prop=font)


def count_active(fit: Fit) -> str:
    return f"{len(fit.active_groups)} active" + " groups" * (fit.feature_groups is not None)


def plot_criterion(points: Points, ax: object, name: str, values: Floats) -> Axes:
    finite = np.isfinite(values)
    if not finite.any():
        raise ValueError(f"{CRITERIA[name]} is infinite at every point of this path")
    axes, x = read_axes(ax), points.positions
    label = repr(points.problem.penalty)
    (line,) = axes.plot(x, np.where(finite, values, np.nan), ".-", markersize=3, label=label)
    _circle_least(axes, x, values, line.get_color())
    lay_out(axes, points.parameter, x[finite])
    title_errors(axes, CRITERIA[name])
    return axes


def _circle_least(ax: Axes, x: Floats, values: Floats, colour: Any) -> None:
    best = np.where(np.isnan(values), np.inf, values).argmin()
    ax.plot(x[best], values[best], "o", color=colour, fillstyle="none", markersize=9)


def plot_deviance(points: Points, ax: object) -> Axes:
    if not points.problem.user_model.has_response:
        raise ValueError(
            f"a {points.problem.user_model.loss} model has no deviance; plot a criterion instead"
        )
    deviance, null = points.solution["deviance"], points.solution["null_deviance"]
    explained = 1 - deviance / null if null > 0 else np.zeros(len(deviance))
    axes = read_axes(ax)
    _against_size(points, axes, explained)
    axes.set_ylabel("share of deviance explained")
    return axes


def plot_error(points: Points, ax: object, link: Floats, y: Floats, weights: Floats) -> Axes:
    """From the linear predictors of the test rows, whose last axis runs over the stored points."""
    family = points.problem.user_model.family
    errors = family.deviances(y, weights, np.moveaxis(link, -1, 0)) / weights.sum()
    title = (
        "mean squared error" if points.problem.user_model.loss == "gaussian" else "mean deviance"
    )
    axes = read_axes(ax)
    x = _against_size(points, axes, errors)
    _circle_least(axes, x, errors, axes.lines[-1].get_color())
    title_errors(axes, f"test {title}")
    return axes


def _against_size(points: Points, ax: Axes, values: Floats) -> Floats:
    """The stored points in order, so a vertical stroke is one support under a falling penalty.

    If the size never changes, as under ridge, they are drawn against their positions instead.
    A later curve keeps to the x axis of an earlier one. Returns the x of each point.
    """
    problem, rows = points.problem, points.rows
    value, column = rows["values"], rows["indices"]
    factor = np.where(value < 0, problem.negative_factors()[column], problem.factors[column])
    sizes = np.diff(np.append(0, np.cumsum((value != 0) & (factor > 0)))[rows["indptr"]])
    is_fixed = len(sizes) > 1 and np.ptp(sizes) == 0 and ax.get_xlabel() != _SIZE
    by_position = is_fixed or ax.get_xlabel().startswith(SYMBOLS[points.parameter])
    x: Floats = points.positions if by_position else sizes
    ax.plot(x, values, ".-", markersize=4, label=repr(problem.penalty))
    if by_position:
        lay_out(ax, points.parameter, x, _settled(x, values[:, None]))
    else:
        ax.locator_params(axis="x", integer=True)
        ax.set_xlabel(_SIZE)
    return x
