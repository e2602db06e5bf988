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
    axes.axvline(0, **MARK)
    if names:
        sizes = np.array([len(table) for table in tables])
        colours = np.repeat(np.where(chances > 0.5, "C0", FAINT), sizes).tolist()
        within = np.concatenate([(np.arange(size) + 0.5) / size - 0.5 for size in sizes])
        rows, crowding = places.repeat(sizes) + _GROUP_HEIGHT * within, sizes.repeat(sizes)
        estimates, lower, upper = np.concatenate(tables).T
        axes.hlines(rows, lower, upper, colors=colours, linewidth=2 / np.sqrt(crowding))
        axes.scatter(estimates, rows, c=colours, s=np.maximum(2, 28 / crowding), zorder=3)
    axes.set_yticks(places, distinct_labels(names))
    axes.set_ylim(max(len(names), 1) - 0.4, -0.6)
    side = axes.secondary_yaxis("right")
    side.set_yticks(places, [f"{chance:.2f}" for chance in chances])
    side.tick_params(length=0)
    side.set_ylabel("probability")
    return axes
