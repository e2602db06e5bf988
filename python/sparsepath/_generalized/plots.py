"""Pictures of one result: a cross-validation curve, a trend, additive effects."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import numpy as np

from sparsepath._support.arguments import read_count, read_floats
from sparsepath._support.canvas import FAINT, MARK, label_ends, lay_out, plain, read_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sparsepath._generalized.additive import AdditiveFit
    from sparsepath._generalized.trend_fit import TrendFit
    from sparsepath._regression.cross_validation import CrossValidation

_CURVE_POINTS = 500  # of a trend, besides its knots
_MANY_OBSERVATIONS = 2000  # more are drawn small, and as an image inside a vector file
_NAMED_EFFECTS = 10  # as many as there are colours


def plot_validation(result: CrossValidation, ax: object) -> Axes:
    axes, rho, error, spread = read_axes(ax), result.rho, result.error, result.standard_error
    (line,) = axes.plot(rho, error)
    with np.errstate(invalid="ignore"):  # an infinite error has no band
        band = error - spread, error + spread
    axes.fill_between(rho, *band, color=line.get_color(), alpha=0.2, linewidth=0)
    for fit, rule, dashes in (
        (result.fit_min, "least error", "--"),
        (result.fit_1se, "within one standard error", ":"),
    ):
        label = f"{rule}: {len(fit.active)} active"
        axes.axvline(fit.rho, label=label, **{**MARK, "linestyle": dashes})
    lay_out(axes, "rho", rho)
    axes.set_ylabel("cross-validated deviance")
    axes.legend(fontsize="small")
    return axes


def plot_trend(
    fit: TrendFit, y: object, x: object, ax: object, kind: Literal["response", "link"]
) -> Axes:
    if y is None and x is not None:
        raise ValueError("x gives the positions of y; pass y too")
    positions, knots = fit._positions, fit.knots
    grid = np.union1d(np.linspace(positions[0], positions[-1], _CURVE_POINTS), knots)
    curve, at_knots = (fit.predict(where, offset=0, kind=kind) for where in (grid, knots))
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
    (line,) = axes.plot(grid, curve, drawstyle="default" if fit.degree else "steps-pre")
    label = f"{len(knots)} knot{'' if len(knots) == 1 else 's'}"
    axes.plot(knots, at_knots, "o", color=line.get_color(), mfc="white", markersize=5, label=label)
    axes.set(xlabel="x", ylabel="trend" if kind == "response" else "trend, on the link scale")
    axes.legend(frameon=False, fontsize="small")
    return axes


def plot_effects(fit: AdditiveFit, ax: object) -> Axes:
    """Every column against its bins' numbers, since that is the scale they have in common."""
    axes, effects = read_axes(ax), fit.effects
    leading = np.argsort([-np.ptp(effect) for effect in effects], kind="stable")[:_NAMED_EFFECTS]
    colours = {int(j): f"C{k}" for k, j in enumerate(leading)}
    for j, effect in enumerate(effects):
        colour, layer = colours.get(j, FAINT), 2 + (j in colours)
        axes.plot(np.arange(1, len(effect) + 1), effect, ".-", color=colour, zorder=layer)
    axes.locator_params(axis="x", integer=True)
    axes.set(xlabel="bin", ylabel="effect")
    ends = np.array([effects[j][-1] for j in colours])
    label_ends(axes, ends, [fit._name(j) for j in colours], list(colours.values()))
    return axes


def plot_effect(fit: AdditiveFit, feature: object, ax: object) -> Axes:
    """One column's step function. Its end bins are unbounded, and drawn as wide as the average."""
    j = _read_feature(fit, feature)
    axes, edges, effect = read_axes(ax), fit.edges[j], fit.effects[j]
    if len(edges) == 0:
        x = np.array([0.0, 1.0])
    else:
        width = np.ptp(edges) / (len(edges) - 1) if len(edges) > 1 else 1.0
        x = np.concatenate([[edges[0] - width], edges, [edges[-1] + width]])
    axes.plot(x, np.append(effect[0], effect), drawstyle="steps-pre")
    axes.set(xlabel=plain(fit._name(j)), ylabel="effect")
    return axes


def _read_feature(fit: AdditiveFit, feature: object) -> int:
    if isinstance(feature, str):
        if feature not in (fit.feature_names or ()):
            raise ValueError(f"X had no column named {feature!r}")
        return (fit.feature_names or ()).index(feature)
    j = read_count("feature", feature)
    if j >= len(fit.edges):
        raise ValueError(f"feature must be below {len(fit.edges)}, the columns of X, but is {j}")
    return j
