"""Pictures of a trend, of its knots along a path, and of additive effects."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from sparsepath._problem.fit import Fit
from sparsepath._problem.points import Points
from sparsepath._results.lines import as_drawn, drawn_columns, is_on_path, trace
from sparsepath._support.arguments import Floats, Indices
from sparsepath._support.canvas import FAINT, MARK, colours, lay_out, read_axes, write_dates
from sparsepath._support.captions import label_ends, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Series = tuple[Any, Floats]  # positions or dates, and the values there

_MANY_OBSERVATIONS = 2000  # more are drawn small, and as an image inside a vector file
_FEW_KNOTS = 30  # more are drawn smaller, lest they hide the curve
_NAMED_EFFECTS = 10  # as many as there are colours


def plot_trend(
    ax: object,
    curve: Series,
    knots: Series,
    data: Series | None,
    *,
    degree: int,
    kind: Literal["response", "link"],
) -> Axes:
    axes, unit = read_axes(ax), "x"
    if curve[0].dtype.kind == "m":  # matplotlib has no scale for durations
        day, unit = np.timedelta64(1, "D"), "days"
        curve, knots = (curve[0] / day, curve[1]), (knots[0] / day, knots[1])
        data = data and (data[0] / day, data[1])
    if data is not None:
        many = len(data[1]) > _MANY_OBSERVATIONS
        axes.plot(*data, ".", color=FAINT, markersize=1 if many else 4, rasterized=many)
    (line,) = axes.plot(*curve, drawstyle="default" if degree else "steps-pre")
    label = f"{len(knots[0])} knot{'' if len(knots[0]) == 1 else 's'}"
    size = np.clip(5 * np.sqrt(_FEW_KNOTS / max(len(knots[0]), 1)), 1.5, 5)
    axes.plot(*knots, "o", color=line.get_color(), mfc="white", markersize=size, label=label)
    if curve[0].dtype.kind == "M":
        unit = "date"
        write_dates(axes.xaxis, getattr(curve[0], "tz", None))
    axes.set(xlabel=unit, ylabel="trend" if kind == "response" else "trend, on the link scale")
    axes.legend(frameon=False, fontsize="small")
    return axes


def plot_knots(
    points: Points, ax: object, fit: Fit | None, place: Callable[[Indices], Any]
) -> Axes:
    """A stroke for each knot while it lasts, at the `place` of its row.

    From degree 1 on a knot slides from row to row, so lines of the rows' values are only spikes.
    """
    columns = drawn_columns(points, fit)
    rows, (x, values, _) = points.problem.features[columns], trace(points, columns)
    where, unit = place(np.append(rows, [0, points.problem.coordinates[1] - 1])), "position"
    if where.dtype.kind == "m":
        where, unit = where / np.timedelta64(1, "D"), "day"
    axes, signs = read_axes(ax), np.sign(values[:-1] + values[1:])
    axes.plot(x[[0, -1]], where[-2:], linestyle="none")  # the axes span the path and the series
    heights = np.asarray(axes.yaxis.convert_units(where[:-2]), np.float64)  # type: ignore[no-untyped-call]
    for sign, colour, label in (1, "C3", "positive"), (-1, "C0", "negative"):
        changes = np.diff((signs == sign).T.astype(np.int8), prepend=0, append=0)
        (knots, starts), stops = np.nonzero(changes > 0), np.nonzero(changes < 0)[1]
        style: dict[str, Any] = {"colors": colour, "linewidth": 2, "capstyle": "round"}
        axes.hlines(heights[knots], x[starts], x[stops], label=label, **style)
    if fit is not None:
        chosen, count = as_drawn(points, fit)[rows], f"{len(fit.active)} active"
        if is_on_path(points, fit, chosen, columns):
            axes.axvline(fit.eta if points.in_eta else fit.rho, label=f"selected: {count}", **MARK)
        else:
            style = {"transform": axes.get_yaxis_transform(), "clip_on": False, "markersize": 4}
            label, own = f"selected and refitted: {count}", heights[chosen != 0]
            axes.plot(np.ones(len(own)), own, "o", color=MARK["color"], label=label, **style)
    if where.dtype.kind == "M":
        unit = "date"
        write_dates(axes.yaxis, getattr(where, "tz", None))
    lay_out(axes, points.parameter, x)
    axes.set_ylabel(f"{unit} of a knot")
    axes.legend(title=points.problem.coordinates[0], fontsize="small", title_fontsize="small")
    return axes


def plot_effects(ax: object, effects: Sequence[Floats], name: Callable[[int], str]) -> Axes:
    """Every column against its bins' numbers, since that is the scale they have in common."""
    axes = read_axes(ax, with_names=True)
    leading = np.argsort([-np.ptp(effect) for effect in effects], kind="stable")[:_NAMED_EFFECTS]
    palette = dict(zip(leading.tolist(), colours(len(leading)), strict=True))
    for j, effect in enumerate(effects):
        colour, layer = palette.get(j, FAINT), 2 + (j in palette)
        axes.plot(np.arange(1, len(effect) + 1), effect, ".-", color=colour, zorder=layer)
    axes.locator_params(axis="x", integer=True)
    axes.set(xlabel="bin, from a column's lowest values to its highest", ylabel="effect")
    ends = np.array([(len(effects[j]), effects[j][-1]) for j in palette])
    label_ends(axes, ends, [name(j) for j in palette], list(palette.values()))
    return axes


def plot_effect(ax: object, edges: Floats, effect: Floats, name: str) -> Axes:
    """One column's step function. Its end bins are unbounded, so they run off the axes."""
    axes = read_axes(ax)
    if len(edges) == 0:
        x = np.array([0.0, 1.0])
    else:
        width = np.ptp(edges) / (len(edges) - 1) if len(edges) > 1 else 1.0
        x = np.concatenate([[edges[0] - width], edges, [edges[-1] + width]])
    axes.plot(x, np.append(effect[0], effect), drawstyle="steps-pre")
    axes.margins(x=0)
    axes.set(xlabel=plain(name), ylabel="effect")
    return axes
