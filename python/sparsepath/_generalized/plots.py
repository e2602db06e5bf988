"""Pictures of one fit: a trend, or additive effects."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np

from sparsepath._support.arguments import Floats, read_floats
from sparsepath._support.canvas import FAINT, label_ends, plain, read_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CURVE_POINTS = 500  # of a trend, besides its knots
_MANY_OBSERVATIONS = 2000  # more are drawn small, and as an image inside a vector file
_NAMED_EFFECTS = 10  # as many as there are colours


def plot_trend(
    ax: object,
    trend: Callable[[Floats], Floats],
    positions: Floats,
    knots: Floats,
    *,
    degree: int,
    kind: Literal["response", "link"],
    y: object,
    x: object,
) -> Axes:
    if y is None and x is not None:
        raise ValueError("x gives the positions of y; pass y too")
    grid = np.union1d(np.linspace(positions[0], positions[-1], _CURVE_POINTS), knots)
    curve, at_knots = trend(grid), trend(knots)
    if y is not None:
        values = read_floats("y", y).ravel()
        where = np.arange(len(values)) if x is None else read_floats("x", x).ravel()
        if len(where) != len(values):
            raise ValueError(f"x has {len(where)} positions, but y has {len(values)} values")
        if x is None and not np.isin(positions, where).all():
            raise ValueError("the trend was fitted at positions x; pass them with y")

    axes = read_axes(ax)
    if y is not None:
        many = len(values) > _MANY_OBSERVATIONS
        axes.plot(where, values, ".", color=FAINT, markersize=1 if many else 4, rasterized=many)
    (line,) = axes.plot(grid, curve, drawstyle="default" if degree else "steps-pre")
    label = f"{len(knots)} knot{'' if len(knots) == 1 else 's'}"
    axes.plot(knots, at_knots, "o", color=line.get_color(), mfc="white", markersize=5, label=label)
    axes.set(xlabel="x", ylabel="trend" if kind == "response" else "trend, on the link scale")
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
