"""A Dask array in the place of a problem's X. It makes the passes, and keeps what they bring."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property, partial
from threading import Lock
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from sparsepath._cluster.haul import NEVER, Haul, Wanted, join
from sparsepath._cluster.held import Held, nothing_held
from sparsepath._cluster.lockstep import Lockstep
from sparsepath._cluster.questions import Question, Questions, ask
from sparsepath._cluster.scheduler import compute, count_workers
from sparsepath._cluster.strips import Batch, count_blocks, cut
from sparsepath._problem.groups import Groups
from sparsepath._problem.repeats import Digests, are_distinct, digest_columns
from sparsepath._support.arguments import Floats, Indices
from sparsepath._support.dask_arrays import DaskColumns, Piece, in_tree, sum_over_blocks, unmasked
from sparsepath._support.matrix import Matrix, count_bytes, require_finite
from sparsepath._support.progress import make_bar

T = TypeVar("T")

# The columns that a pass brings: a share of all, or so many if they are small; within limits.
_SHARE, _FEW, _SMALL = 0.02, 256, 2**24
_FEWEST, _MOST, _GIGABYTE = 16, 4096, 2**30
_PER_ACTIVE = 8
_ALL_BUT_IN = 0.95  # of its barrier
_TELLING = 256  # columns, which nearly always tell the rows apart


class Finding(NamedTuple):
    """Of all columns, in answer to one question."""

    missed: int  # the first anchor at which one that has not been brought may enter, or NEVER
    is_clear: bool  # none may, of those brought either
    usable: int
    penalized: int


def _digest(piece: Piece, _: None) -> Digests:
    return digest_columns(piece.X, piece.columns)


class Remote:
    def __init__(self, array: Any, groups: Groups | None, progress: bool) -> None:
        self.array, self.shape, self.held = array, array.shape, nothing_held(array.shape[0])
        self._groups, self._progress, self._lock = groups, progress, Lock()
        self._lockstep: Lockstep[Question, Finding] | None = None
        self.proved_size = 0  # the most active columns at a proved point of any path
        self._blocks = self._sent = self._fetched = self._rounds = 0

    @property
    def traffic(self) -> dict[str, int]:
        """So far. A pass is as many reads of blocks as X has."""
        passes = round(self._blocks / self.array.npartitions)
        return {"passes": passes, "bytes_sent": self._sent, "bytes_fetched": self._fetched}

    @cached_property
    def _column_bytes(self) -> float:
        """As stored. Sparse columns are taken to be like those of the first block."""
        if not sparse.issparse(self.array._meta):
            return float(self.shape[0] * self.array.dtype.itemsize)
        first = self.array.to_delayed()[0, 0]
        rows, columns = (max(1, sizes[0]) for sizes in self.array.chunks)
        self._blocks += 1
        entries = max(int(first.nnz.compute()), 1)
        return float(self.shape[0] * entries / rows / columns * (self.array.dtype.itemsize + 4))

    @property
    def _held_bytes(self) -> float:
        """Of one column, as floats."""
        is_narrow = not sparse.issparse(self.array._meta) and self.array.dtype.itemsize < 4
        return 4.0 * self.shape[0] if is_narrow else self._column_bytes

    def count_candidates(self, active: int) -> int:
        """The columns that a pass should find for a path of this size."""
        few = min(_FEW, _SMALL / self._held_bytes)
        usual = max(min(_SHARE * self.shape[1], _MOST), few, _PER_ACTIVE * active)
        count = max(int(min(usual, _GIGABYTE / self._held_bytes)), _FEWEST, 2 * active)
        self._check_room(1)
        return min(count, math.ceil(self._most_held / 4))

    @property
    def _most_held(self) -> int:
        """Columns. To hold most of a large X would be to gather it."""
        return int(max(self.shape[1] / 2, _GIGABYTE / self._held_bytes))

    def _check_room(self, needed: int) -> None:
        p, size = self.shape[1], self._held_bytes
        if len(self.held.columns) + needed > self._most_held:
            raise ValueError(
                f"this fit needs more than half of the {p:,} columns of X at once, which would "
                f"gather the Dask array ({p * size / 1e9:,.1f} GB as floats); end the path sooner "
                "with max_active or rho_min, and penalize most columns, or pass X.compute() if "
                "it fits in memory"
            )

    def require(self, columns: Indices) -> Held:
        """Fetch those that are not held, with the rest of their groups."""
        with self._lock:
            missing = np.setdiff1d(columns, self.held.columns)
            if len(missing) and self._groups is not None:
                numbers = self._groups.numbers
                missing = np.flatnonzero(np.isin(numbers, numbers[missing]))
            if len(missing):
                self._check_room(len(missing))
                self._blocks += count_blocks(self.array, missing)
                self._take_in(missing, unmasked(self.array[:, missing].compute()))
                require_finite(self.held.take(missing), None, missing)
            return self.held

    def _take_in(self, columns: Indices, X: Any) -> None:
        self._fetched += count_bytes(X)
        self.held = self.held.including(columns, X)

    def __getitem__(self, index: tuple[slice, Indices]) -> Matrix:
        """Only as ``X[:, columns]``."""
        return self.require(index[1]).take(index[1])

    def __matmul__(self, table: Floats) -> Floats:
        return DaskColumns(self.array, np.arange(self.shape[1])) @ table

    def digests(self, rows: Indices) -> Digests:
        """As `digest_halves` gives them, of some rows."""
        halves = np.zeros((len(rows), 2), np.uint64)
        for columns in np.split(np.arange(self.shape[1]), [_TELLING]):
            if len(columns) and not (columns[0] and are_distinct(halves)):
                halves += sum_over_blocks(self.array, columns, _digest)[rows]
                self._blocks += count_blocks(self.array, columns)
        return halves

    def ask(self, question: Question) -> Finding:
        if 2 * len(self.held.columns) > self._most_held:  # the rest is for those that are needed
            count, least = question.wanted
            question = replace(question, wanted=Wanted(count, max(least, _ALL_BUT_IN)))
        question = question.beside(self.held)
        return self._pass([question])[0] if self._lockstep is None else self._lockstep.ask(question)

    def in_lockstep(
        self, fits: Sequence[Callable[[], T]], jobs: int, cancel: Callable[[], None]
    ) -> list[T]:
        """Their passes are shared. See `Lockstep.run`."""
        self._lockstep = Lockstep(self._pass, jobs)
        try:
            return self._lockstep.run(fits, cancel)
        finally:
            self._lockstep = None

    @cached_property
    def _batches(self) -> list[Batch]:
        labels = None if self._groups is None else self._groups.numbers
        return cut(self.array, labels, self._column_bytes, count_workers())

    def _pass(self, questions: list[Question]) -> list[Finding]:
        import dask

        asked, self._rounds = Questions(questions), self._rounds + 1
        merge = partial(join, wanted=asked.wanted, p=self.shape[1])
        total = sum(len(batch.columns) for batch in self._batches)
        options = {"desc": f"pass {self._rounds} over X", "total": total, "unit": "strip"}
        hauls: list[Haul] = []
        with make_bar(**options) if self._progress else nullcontext() as bar:
            for batch in self._batches:
                shared, strips = dask.delayed(asked), batch.array.to_delayed()[0]
                parts = [
                    dask.delayed(ask)(strip, columns, shared)
                    for strip, columns in zip(strips, batch.columns, strict=True)
                ]
                tick = None if bar is None else bar.update
                hauls = [merge([*hauls, compute(in_tree(parts, merge)[-1][0], parts, tick)])]
                self._blocks += batch.blocks
                self._sent += sum(question.size for question in questions)
            if bar is not None:
                bar.n = total
        (haul,) = hauls
        self._take_in(haul.columns, haul.X)
        is_clear = (haul.missed == NEVER) & (haul.doubts == NEVER).all(axis=1)
        return list(map(Finding, haul.missed.tolist(), is_clear.tolist(), *haul.counts.T.tolist()))
