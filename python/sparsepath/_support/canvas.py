"""What every picture shares: the axes, the scale of rho, and labels that do not collide."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

import numpy as np

from sparsepath._support.arguments import Floats
from sparsepath._support.extras import import_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FAINT = "0.72"  # the grey of what is only background
MARK: dict[str, Any] = {"color": "0.25", "linestyle": "--", "linewidth": 0.9}  # of a chosen rho

_SYMBOLS = {"rho": "\N{GREEK SMALL LETTER RHO}", "eta": "\N{GREEK SMALL LETTER ETA}"}
_FEW_DECADES, _MOST_TICKS = 2.2, 6
_LABEL_POINTS = 9
_LINE_SPACING = 1.2  # between labels, in their own height
_LONGEST_LABEL = 24  # characters


def read_axes(ax: object) -> Axes:
    """The given axes, or those of a new figure."""
    axes = import_extra("matplotlib.axes", "plotting")
    if ax is None:
        ax = import_extra("matplotlib.pyplot", "plotting").subplots(layout="constrained")[1]
    if not isinstance(ax, axes.Axes):
        raise TypeError(f"ax must be one matplotlib Axes, not {type(ax).__name__}")
    result: Axes = ax
    return result


def lay_out(ax: Axes, parameter: str, positions: Floats, settled: float = 0.0) -> None:
    """Run the x axis from the first position to the last, once the data are drawn.

    That of rho is logarithmic. If it reaches 0, what lies below `settled` is a short linear piece.
    """
    ax.set_xlabel(_SYMBOLS[parameter])
    low, high = ax.dataLim.intervalx
    if parameter == "rho" and 0 <= low < high:
        least = max(settled, positions.min(initial=high, where=positions > 0))
        _scale_rho(ax, low, high, 10 ** np.floor(np.log10(least)))
    if (positions[0] > positions[-1]) != ax.xaxis_inverted():
        ax.invert_xaxis()


def _scale_rho(ax: Axes, low: float, high: float, knee: float) -> None:
    from matplotlib import ticker

    decades = np.log10(high / (low or knee))
    if low > 0:
        ax.set_xscale("log")
        subs = (1, 2, 5) if decades < _FEW_DECADES else (1,)
        locator: ticker.Locator = ticker.LogLocator(subs=subs, numticks=_MOST_TICKS)
        if decades < 1:
            locator = ticker.MaxNLocator(_MOST_TICKS // 2)
    else:
        step = int(decades // _MOST_TICKS) + 1
        ax.set_xscale("symlog", linthresh=knee, linscale=0.6 * step)
        powers = np.arange(0, decades + 1, step)
        locator = ticker.FixedLocator([0, *knee * 10**powers])
        if step == 1:
            ax.xaxis.set_minor_locator(
                ticker.FixedLocator(np.outer(knee * 10**powers, range(2, 10)).ravel().tolist())
            )
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(lambda value, _: _tick(value))
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    ax.autoscale(axis="x")


def _tick(value: float) -> str:
    """At most five characters for a power of ten, so that neighbours do not run together."""
    if value == 0 or 1e-3 <= abs(value) < 1e4:
        return f"{value:g}"
    digits, _, exponent = f"{value:e}".partition("e")
    return f"{float(digits):g}e{int(exponent)}"


def plain(name: str) -> str:
    """A column's name, short and safe from being read as a formula."""
    return distinct_labels([name])[0]


def distinct_labels(names: Sequence[str]) -> list[str]:
    """Short labels. Where two would agree, they also show the place at which the names part."""
    dots, half = "\N{HORIZONTAL ELLIPSIS}", _LONGEST_LABEL // 2

    def cut(text: str, length: int) -> str:
        return text if len(text) <= length else text[: length - 1] + dots

    labels = plainly = [cut(name, _LONGEST_LABEL) for name in names]
    if len(set(labels)) < len(names):
        labels = list(plainly)
        for i, name in enumerate(names):
            alike = [other for other, x in zip(names, plainly, strict=True) if x == plainly[i]]
            if len(set(alike)) > 1:
                shared = next(k for k, x in enumerate(zip_longest(*alike)) if len(set(x)) > 1)
                start = min(shared - 1, max(map(len, alike)) - half)
                labels[i] = cut(name, half) + cut(name[start:], half)
    # The last resort is the whole name.
    whole = [x if labels.count(x) == 1 else name for x, name in zip(labels, names, strict=True)]
    return [label.replace("$", r"\$") for label in whole]


def label_ends(ax: Axes, heights: Floats, names: Sequence[str], colours: Sequence[str]) -> None:
    """Name lines in the right margin, as near to their heights as leaves room for each."""
    if len(heights) == 0:
        return
    low, high = ax.get_ylim()
    points = ax.bbox.height * 72 / ax.figure.dpi
    gap = min(_LINE_SPACING * _LABEL_POINTS / points, 1 / len(heights))
    order, labels = np.argsort(heights), distinct_labels(names)
    wanted = (heights[order] - low) / (high - low)
    for i, shift in zip(order, _spread(wanted, gap) - wanted, strict=True):
        ax.annotate(
            labels[i],
            (1, heights[i]),  # tied to the line, in case the limits change
            xycoords=ax.get_yaxis_transform(),
            xytext=(_LABEL_POINTS / 2, shift * points),
            textcoords="offset points",
            color=colours[i],
            fontsize=_LABEL_POINTS,
            va="center",
        )


def _spread(wanted: Floats, gap: float) -> Floats:
    """Increasing places in [0, 1], at least `gap` apart."""
    steps = gap * np.arange(len(wanted))
    pushed_up = np.maximum.accumulate(wanted - steps)
    pushed_down = np.minimum.accumulate((wanted - steps)[::-1])[::-1]
    places: Floats = np.clip((pushed_up + pushed_down) / 2, 0, 1 - steps[-1]) + steps
    return places
