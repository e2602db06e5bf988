"""Tables of coefficients, in which a group is one entry with its columns beneath."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sparsepath._problem.model import Model
from sparsepath._support.arguments import Floats, Indices

_MOST_LISTED = 12  # columns of one group


class Row(NamedTuple):
    name: str
    cells: Sequence[str] = ()
    note: str = ""


def group_rows(
    model: Model, columns: Indices, sizes: Floats, cells: Callable[[int], Sequence[str]], note: str
) -> list[Row]:
    """For the columns of one group. Of many, those of the largest `sizes` are listed."""
    first = int(columns[0])
    if not model.is_in_group(first):
        return [Row(model.feature_name(first), cells(first), note)]
    listed = np.sort(columns[np.argsort(-sizes, kind="stable")[:_MOST_LISTED]]).tolist()
    rows = [Row(model.group_name(first), [""] * len(cells(first)), note)]
    rows += [Row(f"  {model.feature_name(j)}", cells(j)) for j in listed]
    more = len(columns) - len(listed)
    return rows + [Row(f"  ... and {more} smaller")] * (more > 0)
