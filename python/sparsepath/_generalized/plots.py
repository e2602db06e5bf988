"""Pictures of one fit: a trend, or additive effects."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from sparsepath._support.arguments import Floats
from sparsepath._support.canvas import FAINT, label_ends, plain, read_axes
from sparsepath._support.extras import import_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Series = tuple[Any, Floats]  # positions or dates, and the values there

_MANY_OBSERVATIONS = 2000  # more are drawn small, and as an image inside a vector file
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
    axes.plot(*knots, "o", color=line.get_color(), mfc="white", markersize=5, label=label)
    if curve[0].dtype.kind == "M":
        concise = import_extra("matplotlib.dates", "plotting").ConciseDateFormatter
        zone, unit = getattr(curve[0], "tz", None), "date"
        axes.xaxis.set_major_formatter(concise(axes.xaxis.get_major_locator(), zone))
    axes.set(xlabel=unit, ylabel="trend" if kind == "response" else "trend, on the link scale")
    axes.legend(frameon=False, fontsize="small")
    return axes


def plot_effects(ax: object, effects: Sequence[Floats], name: Callable[[int], str]) -> Axes:
    """Every column against its bins' numbers, since that is the scale they have in common."""
    axes = read_axes(ax)
    leading = np.argsort([-np.ptp(effect) for effect in effects], kind="stable")[:_NAMED_EFFECTS]
    colours = {int(j): f"C{k}" for k, j in enumerate(leading)}
    for j, effect in enumerate(effects):
        colour, layer = colours.get(j, FAINT), 2 + (j in colours)
        axes.plot(np.arange(1, len(effect) + 1), effect, ".-", color=colour, zorder=layer)
    axes.locator_params(axis="x", integer=True)
    axes.set(xlabel="bin", ylabel="effect")
    ends = np.array([effects[j][-1] for j in colours])
    label_ends(axes, ends, [name(j) for j in colours], list(colours.values()))
    return axes


def plot_effect(ax: object, edges: Floats, effect: Floats, name: str) -> Axes:
    """One column's step function. Its end bins are unbounded, and drawn as wide as the average."""
    axes = read_axes(ax)
    if len(edges) == 0:
        x = np.array([0.0, 1.0])
    else:
        width = np.ptp(edges) / (len(edges) - 1) if len(edges) > 1 else 1.0
        x = np.concatenate([[edges[0] - width], edges, [edges[-1] + width]])
    axes.plot(x, np.append(effect[0], effect), drawstyle="steps-pre")
    axes.set(xlabel=plain(name), ylabel="effect")
    return axes
