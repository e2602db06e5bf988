"""A stretch of a path as a few points, such that a column that stays out at those always does.

Between two anchors the residual keeps within their `doubt` of its chord in rho, along which a
gradient is linear and a barrier concave.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from sparsepath._core.loss import row_derivatives
from sparsepath._problem.between import solve_at
from sparsepath._problem.model import Intercept
from sparsepath._problem.points import Points
from sparsepath._support.arguments import Floats
from sparsepath._support.matrix import column_moments

# A doubt costs the columns that it brings: so it is a small share of a barrier or, if that is
# larger, of the spread in the gradients of columns without effect.
_OF_BARRIER, _OF_NOISE = 0.03, 0.1
_BEND = 0.5  # a segment strays by less than this share of its length; next to a fold, by a quarter
_MOST_HALVINGS, _LONGEST_CHORD = 6, 64
_SAME = 1e-6


class Anchor(NamedTuple):
    position: float
    link: Floats  # by output and row
    r: Floats  # flat, and scaled so that its norm is the weighted one
    allowed: float  # the doubt that costs little
    doubt: float = 0.0  # on the way here or, in the end, on either side


def _distance(a: Floats, b: Floats) -> float:
    return float(np.linalg.norm(a - b))


def _chord_doubt(first: Anchor, between: list[Anchor], last: Anchor) -> float:
    span = (last.position - first.position) or np.inf
    chord = last.r - first.r
    strays = [
        _distance(a.r, first.r + (a.position - first.position) / span * chord) for a in between
    ]
    return max(strays, default=0) + max(a.doubt for a in [*between, last])


def _thinned(anchors: Iterator[Anchor]) -> Iterator[Anchor]:
    """As few as their doubts allow."""
    yield (first := next(anchors))
    between: list[Anchor] = []
    doubt = 0.0
    for last in anchors:
        longer = _chord_doubt(first, between, last)
        if between and (
            longer > 2 * min(first.allowed, last.allowed) or len(between) == _LONGEST_CHORD
        ):
            yield (first := between[-1]._replace(doubt=doubt))
            between, longer = [], last.doubt
        between, doubt = [*between, last], longer
    if between:
        yield between[-1]._replace(doubt=doubt)


def _two_sided(anchors: Iterator[Anchor]) -> Iterator[Anchor]:
    for anchor, following in pairwise(chain(anchors, [None])):
        assert anchor is not None
        yield anchor._replace(doubt=max(anchor.doubt, following.doubt if following else 0))


class Stretch:
    """Of a path on candidates. It is valid `only_stored`, or between its points too."""

    def __init__(self, points: Points, *, only_stored: bool) -> None:
        problem = points.problem
        self._points, self._is_straight = points, only_stored or points.solution["linear"]
        self._problem = replace(problem, X=problem.X.astype(np.float64))
        self._weights = problem.weights / problem.normalizer
        self._root = np.where(self._weights > 0, np.sqrt(self._weights), np.inf)
        spreads = column_moments(problem.X, problem.weights, centred=problem.is_centred)[1]
        counts = np.isin(np.arange(len(spreads)), problem.sources[problem.factors > 0])
        self._norms = np.where(counts & (spreads > 0), spreads, np.inf) * self._weights.sum() ** 0.5

    def _at(self, position: float, coef: Floats, intercept: Intercept) -> Anchor:
        problem, used = self._problem, self._weights > 0
        link = np.where(used, problem.link(coef, intercept, position).T, 0.0)
        kind = problem.model.family.kind(problem.y)
        r = row_derivatives(kind, problem.y, self._weights, link.T)[0]
        pulls = np.abs(r.T @ problem.X) / self._norms
        barrier = pulls.max(initial=0)  # as active columns have it
        r = (r.T / self._root).ravel()
        noise = float(np.linalg.norm(r)) / np.sqrt(used.sum() * problem.model.outputs)
        return Anchor(position, link, r, max(_OF_BARRIER * barrier, _OF_NOISE * noise))

    def _bend(self, a: Anchor, b: Anchor, doubt: float, halvings: int = 0) -> Iterator[Anchor]:
        """Those after a, on a curved segment that is within `doubt` of its chord."""
        position, middle = float(a.position + b.position) / 2, None
        if doubt > min(a.allowed, b.allowed) and halvings < _MOST_HALVINGS:
            with suppress(RuntimeError):  # a wrong path may be at the limit of rounding
                middle = self._at(position, *solve_at(self._points, position))
        if middle is None:
            yield b._replace(doubt=doubt)
            return
        doubt = _distance(middle.r, (a.r + b.r) / 2)  # each half strays by about a quarter of that
        yield from self._bend(a, middle, doubt, halvings + 1)
        yield from self._bend(middle, b, doubt, halvings + 1)

    def _along(self, first: int, last: int) -> Iterator[Anchor]:
        points = self._points
        yield (before := self._at(points.positions[first], *points.coefficients(first)))
        for i in range(first + 1, last + 1):
            anchor = self._at(points.positions[i], *points.coefficients(i))
            # As in memory, the last step to rho = 0 is judged by its end.
            if self._is_straight or points.solution["leap"][i] or points.rho[i] == 0:
                yield anchor
            else:
                yield from self._bend(before, anchor, _BEND * _distance(before.r, anchor.r))
            before = anchor

    def anchors(
        self, first: int, last: int, waypoints: Points | None, sign: int
    ) -> Iterator[Anchor]:
        """From one stored point to another.

        Under a non-convex penalty all points are anchors, and so are the `waypoints` of descents,
        where another column might have led to another minimum. Positions rise if `sign` is 1.
        """
        points, penalty = self._points, self._points.problem.penalty
        found = self._along(first, last)
        if penalty._is_convex and penalty._is_screened and not points.in_eta:
            found = _thinned(found)
        found = _two_sided(found)
        if waypoints is None:
            return found
        return self._with_waypoints(found, waypoints, first, last, sign)

    def _with_waypoints(
        self, stored: Iterator[Anchor], waypoints: Points, first: int, last: int, sign: int
    ) -> Iterator[Anchor]:
        low, high = sign * self._points.positions[[first, last]]
        high = np.inf if last == len(self._points) - 1 else high
        own = Stretch(waypoints, only_stored=True)
        passed = (
            (own._at(position, *waypoints.coefficients(i)), True)
            for i, position in enumerate(waypoints.positions.tolist())
            if low <= sign * position <= high
        )
        kept = ((anchor, False) for anchor in stored)
        known = np.zeros(self._points.problem.offset.size)
        for anchor, is_passed in heapq.merge(kept, passed, key=lambda a: sign * a[0].position):
            known = known if is_passed else anchor.r
            if not is_passed or _distance(anchor.r, known) > _SAME * np.linalg.norm(known):
                yield anchor
