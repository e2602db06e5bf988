"""What a pass asks of each strip. On a worker, some of its columns are a problem in memory."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np
from scipy import sparse

from sparsepath._cluster.haul import NEVER, Haul, Wanted
from sparsepath._cluster.held import Held
from sparsepath._cluster.strips import at_group_starts
from sparsepath._core.appraisal import appraise
from sparsepath._core.design import ColumnError
from sparsepath._problem.cells import cells_of_columns
from sparsepath._problem.problem import Problem
from sparsepath._support.alignment import Realigned
from sparsepath._support.arguments import Floats, Indices
from sparsepath._support.dask_arrays import unmasked
from sparsepath._support.matrix import count_bytes, read_matrix

_PANEL_ENTRIES, _NARROWEST_PANEL = 2**20, 64  # are converted to floats at a time, and stay in cache
_BY_CELL = "factors", "positive", "bounds"

Answer = tuple[Floats, Indices, tuple[int, int]]  # by cell its promise and first doubt; the counts


def without_columns(problem: Problem) -> Problem:
    """To travel. A field that is the same for all cells keeps one entry."""
    fields = {name: getattr(problem, name) for name in _BY_CELL}
    for name, values in fields.items():
        if values is not None and (values == values[..., :1]).all():
            fields[name] = values[..., :1].copy()
    return problem.recast(Problem, X=np.empty((0, 0)), features=np.empty(0, np.int32), **fields)


@dataclass(frozen=True, eq=False)
class Question(Realigned):
    problem: Problem  # `without_columns`
    known: Indices  # columns that need no answer
    wanted: Wanted

    def answer(self, panel: Held) -> Answer:
        raise NotImplementedError

    def by_column(self, panel: Held) -> Answer:
        promise, doubts, counts = self.answer(panel)
        shape = len(panel.columns), self.problem.model.outputs
        return promise.reshape(shape).max(axis=1), doubts.reshape(shape).min(axis=1), counts

    def beside(self, held: Held) -> Self:
        """It wants no column that as many as it wants of these surpass."""
        count, least = self.wanted
        if len(held.columns) < count:
            return self
        rival = float(np.sort(self.by_column(held)[0])[-count])
        return replace(self, wanted=Wanted(count, max(least, rival)))

    def over(self, panel: Held) -> Problem:
        cells = cells_of_columns(panel.columns, self.problem.model.outputs)
        fields = {
            name: values.take(cells, axis=-1, mode="clip")
            for name in _BY_CELL
            if (values := getattr(self.problem, name)) is not None
        }
        return replace(self.problem, X=panel.X, features=cells, **fields)

    @property
    def size(self) -> int:
        """The bytes of its arrays."""
        groups = self.problem.model.groups
        owners = [self, self.problem] + ([] if groups is None else [groups])
        values = [value for owner in owners for value in vars(owner).values()]
        values = [value.X if isinstance(value, Held) else value for value in values]
        return sum(
            count_bytes(x) for x in values if isinstance(x, np.ndarray) or sparse.issparse(x)
        )


@dataclass(frozen=True, eq=False)
class Nearness(Question):
    """How near each column comes to entering along a stretch of a path."""

    links: Floats
    anchors: Floats  # both as `appraise` takes them

    def answer(self, panel: Held) -> Answer:
        problem = self.over(panel)
        try:
            nearness, first, counts = appraise(
                problem.design(),
                problem.y,
                problem.weights / problem.normalizer,
                problem.positive_factors(),
                problem.negative_factors(),
                self.links,
                self.anchors,
                loss=problem.model.family.kind(problem.y),
                penalty=problem.penalty._kind,
                fit_intercept=problem.is_centred,
                standardize=problem.standardize,
                tol=problem.tol,
            )
        except ColumnError as error:
            raise problem.explain(*error.args) from None
        return nearness, np.where(first < len(self.links), first, NEVER), counts


@dataclass(frozen=True, eq=False)
class ScoreTest(Question):
    """What each column would add to one fit."""

    link: Floats
    members: Indices  # its cells
    their_columns: Held

    def answer(self, panel: Held) -> Answer:
        problem = self.over(self.their_columns.including(*panel))
        cells = cells_of_columns(panel.columns, problem.model.outputs)
        members, own = (np.searchsorted(problem.features, each) for each in (self.members, cells))
        is_other = np.isfinite(problem.factors[own]) & ~np.isin(cells, self.members)
        z = np.zeros(len(cells))
        if is_other.any():
            z[is_other] = problem.score_columns(self.link, members, own[is_other])
        lower, upper = problem.limits()[:, own]
        return np.abs(z) * (np.where(z > 0, upper, lower) != 0), np.full(len(z), NEVER), (0, 0)


class Questions:
    """Those of one pass. Dask would look for tasks inside a list, and copy it for each strip."""

    def __init__(self, questions: list[Question]) -> None:
        self.questions, self.wanted = questions, [question.wanted for question in questions]


def _panels(strip: Any, columns: Indices, labels: Indices) -> Iterator[tuple[Indices, Held]]:
    """Runs of whole groups, as floats, and their places in the strip. Each lasts until the next."""
    n, width = strip.shape
    step = max(_NARROWEST_PANEL, _PANEL_ENTRIES * width // max(1, strip.size))
    cuts = at_group_starts(np.arange(0, width, step), labels)
    if not sparse.issparse(strip):  # new memory for each would cost more than the products
        space = np.empty_like(read_matrix(strip[:, :1])[0], shape=n * np.diff(cuts).max())
    for first, last in pairwise(cuts):
        order, values = np.argsort(columns[first:last]), strip[:, first:last]
        if (np.diff(order) < 0).any():
            values = values[:, order]
        if not sparse.issparse(values):
            layout: Any = "F" if values.strides[0] < values.strides[1] else "C"
            floats = space[: values.size].reshape(values.shape, order=layout)
            with np.errstate(over="ignore"):  # a long double beyond the range becomes inf
                floats[:] = values
            values = floats
        yield first + order, Held(columns[first + order], read_matrix(values)[0])


def ask(strip: Any, given: range | Indices, asked: Questions) -> Haul:
    """The task of one strip, whose groups are runs of its columns."""
    columns, questions = np.asarray(given), asked.questions
    strip = read_matrix(strip)[0] if sparse.issparse(strip) else unmasked(strip)
    model = questions[0].problem.model
    labels, promise = model.group_numbers(columns), np.zeros((len(questions), len(columns)))
    doubts, counts = np.full(promise.shape, NEVER), np.zeros((len(questions), 2), np.intp)
    for places, panel in _panels(strip, columns, labels):
        for i, question in enumerate(questions):
            promise[i, places], doubts[i, places], found = question.by_column(panel)
            counts[i] += found
    for i, question in enumerate(questions):
        is_known = np.isin(columns, question.known)
        promise[i, is_known], doubts[i, is_known] = 0, NEVER
    missed = np.full(len(questions), NEVER)
    whole = Haul(strip, columns, labels, promise, doubts, missed, counts, len(columns))
    return whole.trimmed(asked.wanted, model.n_features)
