"""The picture of a posterior: a row for each group, with its interval and its probability."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from sparsepath._support.arguments import Floats
from sparsepath._support.canvas import FAINT, MARK, read_axes
from sparsepath._support.captions import distinct_labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROW_INCHES, _FRAME_INCHES, _FEWEST_ROWS = 0.24, 1.3, 4
_GROUP_HEIGHT = 0.75  # of a row
_MOST_ROWS = 45  # up to which a new figure grows to name the columns of groups
_NAME_POINTS, _LINE_SPACING = 10, 1.2


def plot_intervals(
    ax: object, names: list[str], members: list[list[str]], tables: list[Floats], chances: Floats
) -> Axes:
    """Each table has a row for each of the group's `members`: the estimate, and its interval."""
    axes, sizes = read_axes(ax), np.array([len(table) for table in tables], np.intp)
    points = axes.bbox.height * 72 / axes.figure.dpi
    room = _MOST_ROWS if ax is None else points / (_LINE_SPACING * _NAME_POINTS)
    # The smallest groups get a row for each column under their own, as far as there is room.
    extra, order = sizes * (sizes > 1), sizes.argsort(kind="stable")
    extra[order[len(names) + extra[order].cumsum() > room]] = 0
    places, count = np.cumsum(1 + extra) - 1 - extra, len(names) + int(extra.sum())
    font = min(_NAME_POINTS, points / (_LINE_SPACING * max(count, 1)))
    if ax is None:
        axes.figure.figure.set_figheight(_FRAME_INCHES + _ROW_INCHES * max(count, _FEWEST_ROWS))
        font = _NAME_POINTS
    axes.axvline(0, **MARK)
    axes.set_yticks(places, distinct_labels(names), fontsize=font)
    if names:
        colours = np.repeat(np.where(chances > 0.5, "C0", FAINT), sizes).tolist()
        within = np.concatenate([np.arange(size) for size in sizes])
        is_named, crowding = (extra > 0).repeat(sizes), np.where(extra, 1, sizes).repeat(sizes)
        packed = _GROUP_HEIGHT * ((within + 0.5) / crowding - 0.5)
        rows = places.repeat(sizes) + np.where(is_named, within + 1, packed)
        estimates, lower, upper = np.concatenate(tables).T
        axes.hlines(rows, lower, upper, colors=colours, linewidth=2 / np.sqrt(crowding))
        axes.scatter(estimates, rows, c=colours, s=np.maximum(2, 28 / crowding), zorder=3)
        labels = [label for i in np.flatnonzero(extra) for label in distinct_labels(members[i])]
        style = {"fontsize": 0.85 * font, "color": "0.35", "fontstyle": "italic"}
        axes.set_yticks(rows[is_named], labels, minor=True, **style)
    axes.set_ylim(max(count, 1) - 0.4, -0.6)
    side = axes.secondary_yaxis("right")
    side.set_yticks(places, [f"{chance:.2f}" for chance in chances], fontsize=font)
    side.tick_params(length=0)
    side.set_ylabel("probability")
    return axes
