"""What every picture shares: the axes, their scales, and the colours."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from sparsepath._support.arguments import Floats
from sparsepath._support.extras import import_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

FAINT = "0.72"  # the grey of what is only background
MARK: dict[str, Any] = {"color": "0.25", "linestyle": "--", "linewidth": 0.9}  # of a chosen rho

SYMBOLS = {"rho": "\N{GREEK SMALL LETTER RHO}", "eta": "\N{GREEK SMALL LETTER ETA}"}
_FEW_DECADES, _MOST_TICKS = 2.2, 6
_MINUS = "\N{MINUS SIGN}"
_NAME_INCHES = 1.6
_WIDE = 5  # a ratio of errors beyond which a linear axis flattens the least
_ROUNDING = 1e-8  # of the largest error: less is a perfect fit, which a log scale would dwell on


def read_axes(ax: object, *, with_names: bool = False) -> Axes:
    """The given axes, or those of a new figure, which is wider if its margin is to hold names."""
    axes = import_extra("matplotlib.axes", "plotting")
    if ax is None:
        figure, ax = import_extra("matplotlib.pyplot", "plotting").subplots(layout="constrained")
        figure.set_figwidth(figure.get_figwidth() + _NAME_INCHES * with_names)
    if not isinstance(ax, axes.Axes):
        raise TypeError(f"ax must be one matplotlib Axes, not {type(ax).__name__}")
    result: Axes = ax
    return result


def lay_out(
    ax: Axes, parameter: str, positions: Floats, settled: float = 0.0, *, squeeze: bool = False
) -> None:
    """Run the x axis from the first position to the last, once the data are drawn.

    That of rho is logarithmic. If it reaches 0, or is to be squeezed, what lies below about
    `settled` is a short linear piece.
    """
    title, (low, high) = SYMBOLS[parameter], ax.dataLim.intervalx
    if parameter == "rho" and 0 <= low < high:
        least = max(settled, positions.min(initial=high, where=positions > 0))
        knee = 10.0 ** min(round(np.log10(least)), int(np.floor(np.log10(high))))
        if low == 0 or (squeeze and knee > 10 * low):
            end = f", ends at {_tick(float(f'{low:.2g}'))}" if low else ""
            low, title = 0, f"{title} (linear below {_tick(knee)}{end})"
        _scale_rho(ax, low, high, knee)
    ax.set_xlabel(title)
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


def colours(count: int) -> list[str]:
    """Those of the cycle, but for its grey, which would pass for background."""
    return ["black" if k % 10 == 7 else f"C{k}" for k in range(count)]


def compress_beyond(ax: Axes, size: float) -> str:
    """Keep most of the y axis for values up to about `size`, which the data far exceed.

    The rest is logarithmic, and shaded. Returns the words that the axis' label then needs.
    """
    from matplotlib import patches, ticker

    largest = np.abs(ax.dataLim.intervaly).max()
    power = 10 ** np.floor(np.log10(size))
    knee = next(float(k * power) for k in (1, 2, 4, 10) if k * power >= size)
    decades = np.log10(largest / knee)
    ax.set_yscale("symlog", linthresh=knee, linscale=max(2 * decades, 0.5))
    step = int(2 * decades // _MOST_TICKS) + 1
    ticks = knee * np.append(0.5, 10 ** np.arange(0, decades + 1, step))
    if decades < 1:
        ticks = knee * np.array([0.5, 1, 2, 5, 10])
    ax.yaxis.set_major_locator(ticker.FixedLocator([*-ticks[::-1], 0, *ticks]))
    ax.yaxis.set_minor_locator(ticker.NullLocator())
    ax.yaxis.set_major_formatter(lambda value, _: _tick(value).replace("-", _MINUS, int(value < 0)))
    shade: dict[str, Any] = {"color": "0.95", "zorder": 0, "transform": ax.get_yaxis_transform()}
    for sign in 1, -1:
        ax.add_artist(patches.Rectangle((0, sign * knee), 1, sign * largest**2 / size, **shade))
    return f"\n(log scale beyond \N{PLUS-MINUS SIGN}{_tick(knee)}, shaded)"


def write_dates(axis: Axis, zone: Any) -> None:
    concise = import_extra("matplotlib.dates", "plotting").ConciseDateFormatter
    axis.set_major_formatter(concise(axis.get_major_locator(), zone))


def title_errors(ax: Axes, title: str) -> None:
    """Name the y axis, and make it logarithmic if the largest errors would flatten the least."""
    from matplotlib import ticker

    drawn = np.concatenate(
        [line.get_ydata() for line in ax.lines if line.get_transform() is ax.transData]
    )
    finite = drawn[np.isfinite(drawn)]
    low, high = finite.min(initial=np.inf), finite.max(initial=-np.inf)
    if 0 < _WIDE * low < high and low > _ROUNDING * high:
        ax.set_yscale("log")
        decades = np.log10(high / low)
        subs = (1, 1.5, 2, 3, 5, 7) if decades < 1.3 else (1, 2, 5) if decades < 3 else (1,)
        ax.yaxis.set_major_locator(ticker.LogLocator(subs=subs))
        ax.yaxis.set_major_formatter(lambda value, _: _tick(value))
        ax.yaxis.set_minor_formatter(ticker.NullFormatter())
    elif low <= 0 and ax.get_yscale() == "log":  # an earlier curve's scale would hide this one
        ax.set_yscale("linear")
    ax.set_ylabel(title + " (log scale)" * (ax.get_yscale() == "log"))
