"""Names in pictures: short, distinct, and placed so that they do not collide."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import zip_longest
from typing import TYPE_CHECKING

import numpy as np

from sparsepath._support.arguments import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABEL_POINTS = 9
_LINE_SPACING = 1.2  # between labels, in their own height
_MARGIN_POINTS = 14  # between the axes and a label
_EDGE = 0.999  # of the axes' width
_LONGEST_LABEL, _LONGEST_PAIR = 24, 26  # characters
_JOINTS = ": ", " - "  # of a column and its class, and of an edge's ends


def _cut(text: str, length: int) -> str:
    return text if len(text) <= length else text[: length - 1] + "\N{HORIZONTAL ELLIPSIS}"


def _shorten(name: str) -> str:
    """A name of two parts keeps some of each."""
    for joint in _JOINTS:
        first, _, second = name.rpartition(joint)
        if first:
            second = _cut(second, max(_LONGEST_PAIR // 2, _LONGEST_PAIR - len(first)))
            return _cut(first, _LONGEST_PAIR - len(second)) + joint + second
    return _cut(name, _LONGEST_LABEL)


def plain(name: str) -> str:
    """A column's name, short and safe from being read as a formula."""
    return distinct_labels([name])[0]


def distinct_labels(names: Sequence[str]) -> list[str]:
    """Short labels. Where two would agree, they also show the place at which the names part."""
    half = _LONGEST_LABEL // 2
    labels = plainly = [_shorten(name) for name in names]
    if len(set(labels)) < len(names):
        labels = list(plainly)
        for i, name in enumerate(names):
            alike = [other for other, x in zip(names, plainly, strict=True) if x == plainly[i]]
            if len(set(alike)) > 1:
                shared = next(k for k, x in enumerate(zip_longest(*alike)) if len(set(x)) > 1)
                start = min(shared - 1, max(map(len, alike)) - half)
                labels[i] = _cut(name, half) + _cut(name[start:], half)
    # The last resort is the whole name.
    whole = [x if labels.count(x) == 1 else name for x, name in zip(labels, names, strict=True)]
    return [label.replace("$", r"\$") for label in whole]


def label_ends(
    ax: Axes, ends: Floats, names: Sequence[str], colours: Sequence[str], bold: Sequence[bool] = ()
) -> None:
    """Name lines in the right margin, each tied by a thread to its end, which is a row (x, y)."""
    from matplotlib.transforms import ScaledTranslation

    if len(ends) == 0:
        return
    ax.get_ylim()  # settles the limits, if they are still to be found
    across, heights = (ax.transData - ax.transAxes).transform(ends).T
    is_inside = across < _EDGE  # rounding could put an end on the frame outside, and hide its name
    points = ax.bbox.height * 72 / ax.figure.dpi
    gap = min(_LINE_SPACING * _LABEL_POINTS / points, 1 / len(ends))
    order, labels = np.argsort(heights), distinct_labels(names)
    margin = ax.transAxes + ScaledTranslation(_MARGIN_POINTS / 72, 0, ax.figure.dpi_scale_trans)
    thread = {"arrowstyle": "-", "linewidth": 0.5, "relpos": (0, 0.5), "shrinkA": 1, "shrinkB": 2}
    for i, shift in zip(order, _spread(heights[order], gap) - heights[order], strict=True):
        ax.annotate(
            labels[i],
            tuple(ends[i]),
            xytext=(1, shift * points),  # from the line's end, in case the limits change
            textcoords=(margin, "offset points"),
            arrowprops={**thread, "color": colours[i], "patchA": None},
            annotation_clip=None if is_inside[i] else False,
            color=colours[i],
            fontsize=min(_LABEL_POINTS, gap * points / _LINE_SPACING),
            fontweight="bold" if bold and bold[i] else "normal",
            va="center",
        )


def _spread(wanted: Floats, gap: float) -> Floats:
    """Increasing places in [0, 1], at least `gap` apart."""
    steps = gap * np.arange(len(wanted))
    pushed_up = np.maximum.accumulate(wanted - steps)
    pushed_down = np.minimum.accumulate((wanted - steps)[::-1])[::-1]
    places: Floats = np.clip((pushed_up + pushed_down) / 2, 0, 1 - steps[-1]) + steps
    return places
