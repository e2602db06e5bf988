"""The picture of a posterior: a row for each group, with its interval and its probability."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from sparsepath._support.arguments import Floats
from sparsepath._support.canvas import FAINT, MARK, distinct_labels, read_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROW_INCHES, _FRAME_INCHES, _FEWEST_ROWS = 0.24, 1.3, 4
_GROUP_HEIGHT = 0.75  # of a row


def plot_intervals(ax: object, names: list[str], tables: list[Floats], chances: Floats) -> Axes:
    """Each table has a row for each column of the group: the estimate, and its interval."""
    axes, places = read_axes(ax), np.arange(len(names))
    if ax is None and (figure := axes.get_figure(root=True)) is not None:
        figure.set_figheight(_FRAME_INCHES + _ROW_INCHES * max(len(names), _FEWEST_ROWS))
    colours = ["C0" if chance > 0.5 else FAINT for chance in chances]
    axes.axvline(0, **MARK)
    for place, table, colour in zip(places, tables, colours, strict=True):
        count = len(table)
        rows = place + _GROUP_HEIGHT * ((np.arange(count) + 0.5) / count - 0.5)
        axes.hlines(rows, table[:, 1], table[:, 2], colors=colour, linewidth=2 / count**0.5)
        axes.scatter(table[:, 0], rows, c=colour, s=max(2, 28 / count), zorder=3)
    axes.set_yticks(places, distinct_labels(names))
    axes.set_ylim(max(len(names), 1) - 0.4, -0.6)
    side = axes.secondary_yaxis("right")
    side.set_yticks(places, [f"{chance:.2f}" for chance in chances])
    side.tick_params(length=0)
    side.set_ylabel("probability")
    return axes
