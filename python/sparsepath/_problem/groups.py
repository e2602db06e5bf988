"""Columns that enter and leave together: a factor's levels, or any that the user has labelled."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparsepath._objective.responses import read_labels
from sparsepath._support.arguments import Flags, Floats, Indices, flatten, require
from sparsepath._support.categories import Categories
from sparsepath._support.labels import Names
from sparsepath._support.matrix import Matrix, name_columns

# As in the core: the columns from which selection gives a group its own level, and narrows it.
MANY_COLUMNS, LARGE_GROUP = 30, 400
_MOST_ENTRIES = 2**22  # of the links that are held at a time


class Grouping(NamedTuple):
    """A design with groups, as the core takes it."""

    columns: Any
    labels: Indices
    factors: Floats
    contrasts: bool
    means: Floats | None
    directions: Floats | None


def in_order_of_appearance(labels: NDArray[Any]) -> tuple[NDArray[Any], Indices]:
    """The distinct labels, and the place of each entry among them."""
    distinct, firsts, places = np.unique(labels, return_index=True, return_inverse=True)
    order = firsts.argsort(kind="stable")
    return distinct[order], order.argsort(kind="stable")[places]


@dataclass(frozen=True, eq=False)
class Groups:
    labels: NDArray[Any]
    numbers: Indices  # of each column's label

    @cached_property
    def sizes_by_column(self) -> Indices:
        return np.bincount(self.numbers)[self.numbers]

    def label(self, j: int) -> Any:
        """That of column j."""
        return self.labels[self.numbers[j : j + 1]].tolist()[0]

    def name(self, j: int) -> str:
        label = self.label(j)
        return label if isinstance(label, str) else f"group {label}"


def read_groups(value: object, categories: Categories | None, p: int) -> Groups | None:
    """`value` has a label for each of the p columns, or for each of the frame they are from."""
    if value is None and categories is None:
        return None
    if value is None and categories is not None:
        return Groups(np.array(categories.columns), categories.sources)
    if isinstance(value, str | dict | set):
        kind = type(value).__name__
        raise TypeError(f"feature_groups must list one label for each column of X, not a {kind}")
    given = np.array(value, object) if isinstance(value, list | tuple) else value
    labels = read_labels(given, "feature_groups")
    if categories is not None and labels.shape != (p,):
        labels = flatten("feature_groups", labels, len(categories.columns), "column")
        labels = labels[categories.sources]
    labels = flatten("feature_groups", labels, p, "column")
    require("feature_groups", labels, np.equal(labels, labels), "have no missing values")
    if categories is not None:
        firsts = labels[np.searchsorted(categories.sources, categories.sources)]
        require("feature_groups", labels, labels == firsts, "keep a factor's levels together")
    return Groups(*in_order_of_appearance(labels))


def check_options(
    groups: Groups | None, names: Names, factors: Floats, is_limited: Flags, *, joint: bool
) -> None:
    """Refuse what has no meaning for a norm. A column `is_limited` by `positive` or by bounds."""
    is_used = np.isfinite(factors)
    in_group = np.full(len(factors), joint)
    if groups is not None:
        in_group |= groups.sizes_by_column > 1
    if (found := np.flatnonzero(is_limited & is_used & in_group)).size:
        why = "with joint=True its coefficients are one group"
        if groups is not None and not joint:
            why = f"it is in the group {groups.label(int(found[0]))!r}"
        raise ValueError(
            f"positive and bounds have no meaning for {name_columns([int(found[0])], names)}: "
            f"{why}, whose penalty sees only a norm, and no one coefficient's sign or size"
            + "; give them only for columns that stand alone"
            * (not joint)
        )
    if groups is None:
        return
    columns, shared = np.flatnonzero(is_used), np.zeros(len(groups.labels))
    shared[groups.numbers[columns]] = factors[columns]
    if (found := columns[factors[columns] != shared[groups.numbers[columns]]]).size:
        j = int(found[0])
        raise ValueError(
            f"a group has one penalty_factor, but the group {groups.label(j)!r} has both "
            f"{factors[j]:g} and {shared[groups.numbers[j]]:g}; only inf may differ, which leaves "
            "a column out"
        )


def link_sizes(X: Matrix, weights: Floats, coef: Floats, *, centred: bool) -> Floats:
    """For each row of `coef`, the weighted root mean square of its link, perhaps about the mean."""
    share, sizes = weights / weights.sum(), []
    for part in np.array_split(coef, 1 + len(coef) * len(share) // _MOST_ENTRIES):
        links = np.asarray(X @ part.T)
        sizes.append(np.sqrt(share @ np.square(links - centred * (share @ links))))
    return np.concatenate(sizes)
