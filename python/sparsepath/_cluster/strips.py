"""Cut a Dask array into strips, each of whole columns and whole groups, for one task to hold."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from sparsepath._support.arguments import Indices

_LARGEST_STRIP = 2**27  # bytes, if it has to be put together from several blocks
_PER_WORKER = 2**28  # bytes that may be on their way from blocks to strips


class Batch(NamedTuple):
    """Strips that are computed together."""

    array: Any  # with one chunk for each
    columns: list[range | Indices]  # of each, by their positions in X
    blocks: int  # of X, that have to be read


def at_group_starts(cuts: Indices, labels: Indices) -> Indices:
    """From 0 to the end, with each cut moved on to where a run of labels begins."""
    starts = np.concatenate([[0], np.flatnonzero(np.diff(labels)) + 1, [len(labels)]])
    return np.unique([0, *starts[np.searchsorted(starts, cuts)], len(labels)])


def count_blocks(X: Any, columns: Indices) -> int:
    """That hold some of these columns."""
    chunks = np.searchsorted(np.cumsum(X.chunks[1]), columns, side="right")
    return len(np.unique(chunks)) * len(X.chunks[0])


def cut(X: Any, labels: Indices | None, column_bytes: float, workers: int) -> list[Batch]:
    """A chunk of columns is a strip if it can be, and then there is one batch.

    Otherwise a block has pieces of many strips, and is read again for each batch, as keeping its
    pieces until they are needed would take as much memory as X. `labels` number the groups in the
    order in which they first come.
    """
    p, cuts = X.shape[1], np.cumsum([0, *X.chunks[1]])
    order = np.arange(p) if labels is None else np.argsort(labels, kind="stable")
    is_in_order = bool((np.diff(order) > 0).all())
    widest = max(1, int(_LARGEST_STRIP / column_bytes))
    is_split = not is_in_order or (len(X.chunks[0]) > 1 and max(X.chunks[1]) > widest)
    if is_split:
        cuts = np.concatenate([np.arange(left, right, widest) for left, right in pairwise(cuts)])
    cuts = at_group_starts(cuts, order if labels is None else labels[order])
    numbers = cuts[:-1] * column_bytes // (workers * _PER_WORKER) * is_split
    batches = []
    for first, last in pairwise(at_group_starts(np.arange(len(numbers)), numbers)):
        own, ends = order[cuts[first] : cuts[last]], cuts[first : last + 1].tolist()
        array = X[:, ends[0] : ends[-1]] if is_in_order else X[:, own]
        array = array.rechunk((-1, tuple(np.diff(ends).tolist())), method="tasks")
        columns = [range(a, b) if is_in_order else order[a:b] for a, b in pairwise(ends)]
        batches.append(Batch(array, columns, count_blocks(X, own)))
    return batches
