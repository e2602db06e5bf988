"""What a pass brings back: the most promising columns, and what is known of those left behind."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from sparsepath._support.arguments import Flags, Floats, Indices
from sparsepath._support.matrix import join_columns

NEVER = np.iinfo(np.intp).max
_UNEVEN, _FEWEST = 3, 16  # a part of X may send so many times its share of columns, and these more
_UNEVEN_DOUBTS = 8  # times that; those in doubt lie together, as markers in linkage do


class Wanted(NamedTuple):
    """Of one question to all of X."""

    columns: int
    least: float  # the promise that one must exceed


class Haul(NamedTuple):
    """From a part of X. Whatever has two axes, but for X, has a row for each question."""

    X: Any  # as the blocks have it
    columns: Indices
    labels: Indices  # of their groups
    promise: Floats
    doubts: Indices  # the first anchor at which each may enter, or NEVER
    missed: Indices  # by question: the first such anchor of any column that was left behind
    counts: Indices  # the solver's usable columns, and the usable penalized groups
    width: int  # columns of the part

    def trimmed(self, wanted: list[Wanted], p: int) -> Haul:
        """The earliest doubts, which hold the proof back, and the most promising."""
        kept = np.zeros(len(self.columns), bool)
        for (count, least), promise, doubts in zip(wanted, self.promise, self.doubts, strict=True):
            share = math.ceil(_UNEVEN * count * self.width / p) + _FEWEST
            kept |= self._first(promise > least, min(count, share), -promise)
            most = min(-(-count // 2), _UNEVEN_DOUBTS * share)
            kept |= self._first(doubts < NEVER, most, -promise, doubts)
        own = np.flatnonzero(kept)
        return self._replace(
            X=self.X[:, own],
            columns=self.columns[own],
            labels=self.labels[own],
            promise=self.promise[:, own],
            doubts=self.doubts[:, own],
            missed=np.minimum(self.missed, self.doubts[:, ~kept].min(axis=1, initial=NEVER)),
        )

    def _first(self, among: Flags, count: int, *keys: Floats | Indices) -> Flags:
        """By the last key, then by the others; with the rest of their groups."""
        places = np.flatnonzero(among)
        order = np.lexsort([key[places] for key in (self.labels, *keys)])
        return np.isin(self.labels, self.labels[places[order[:count]]])


def join(hauls: list[Haul], wanted: list[Wanted], p: int) -> Haul:
    X, *by_column, missed, counts, widths = map(list, zip(*hauls, strict=True))
    columns, labels, promise, doubts = (np.concatenate(parts, axis=-1) for parts in by_column)
    totals = np.min(missed, axis=0), np.sum(counts, axis=0), sum(widths)
    return Haul(join_columns(*X), columns, labels, promise, doubts, *totals).trimmed(wanted, p)
