"""Follow a path in rounds: on the columns that the client holds, then a pass for all the others.

Each round follows the path from its top, which costs less than a pass. It is proved for as long as
it is the path of the round before, and the pass need only cover what comes after.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from sparsepath._cluster.anchors import Anchor, Stretch
from sparsepath._cluster.haul import NEVER, Wanted
from sparsepath._cluster.questions import Nearness, without_columns
from sparsepath._cluster.remote import Finding, Remote
from sparsepath._problem.cells import RANKING_COLUMNS, cells_of_columns
from sparsepath._problem.faults import UnpenalizedError
from sparsepath._problem.model import Intercept
from sparsepath._problem.points import Points
from sparsepath._problem.problem import Problem
from sparsepath._support.arguments import Floats, Indices

if TYPE_CHECKING:
    from sparsepath._core.api import Solution

# A round looks ahead to so many active columns, or a multiple of those proved; and to no more than
# a share of the candidates, beyond which their path says little about the true one.
_FIRST_SIZE, _GROWTH, _OF_HELD = 128, 3, 0.5
_NEAR = 0.5  # of its barrier: a column below that is of no use to a path that has reached its end
_MOST_ENTRIES, _FEWEST_ANCHORS = 2**24, 16  # of the links that one pass takes out
_SAME = 1e-6  # relatively, of one position in two rounds


def _short_of(time: float) -> float:
    return time - 10 * _SAME * abs(time) - 1e-300


def _about_its_mean(problem: Problem) -> tuple[Problem, Intercept]:
    """As the core has least squares, or a large mean would blur the residual. With that mean."""
    if problem.model.loss != "gaussian":
        return problem, 0.0
    y = problem.y - problem.offset
    mean = np.average(y, axis=0, weights=problem.weights) * problem.model.has_intercept
    return replace(problem, y=y - mean, offset=np.zeros_like(y)), mean


class Proof:
    """One call of `Problem.solve`. *Time* is the position, with the sign that makes it rise."""

    def __init__(self, problem: Problem, X: Remote, options: dict[str, Any]) -> None:
        self._problem, self._X, self._options = problem, X, dict(options)
        self._centred, self._mean = _about_its_mean(problem)
        self._until = self._options.pop("until", None)
        end = options.get("eta_end")
        self._in_eta, self._sign = end is not None, -1
        self._is_convex = problem.penalty._is_convex
        if end is not None:
            self._sign = 1 if end > problem.penalty.eta else -1
            self._is_convex &= problem.at_eta(end).penalty._is_convex
        self._finding: Finding | None = None  # of the last pass
        self._before: Solution | None = None  # the path that it looked at, ...
        self._known = self._cells = np.empty(0, np.int32)  # ... its cells, and those of this round
        self._proved = self._reviewed = -np.inf  # times; the first is of that path
        self._is_ahead = False  # the round has ended by its own limit
        self._waypoints: Solution | None = None  # of this round
        self._size = 0  # of the proved path
        # Another path, such as that on all rows for a fold, has found columns for so many.
        self._first_size = max(_FIRST_SIZE, _GROWTH * X.proved_size)

    def run(self) -> Solution:
        self._X.require(self._needed())
        while True:
            solution, is_all = self._follow()
            if len(solution["rho"]) == 0 or is_all:
                return solution
            if not self._is_ahead and self._is_proved(solution):
                return solution
            was_counted = self._finding is not None
            if self._examine(solution) and was_counted and self._until is None:
                return solution

    def _needed(self) -> Indices:
        """From the outset."""
        problem, start = self._problem, self._options.get("start")
        is_needed = problem.factors == 0
        if start is not None:
            is_needed |= start[0] != 0
        if problem.model.loss == "multinomial":
            is_needed[: RANKING_COLUMNS * problem.model.outputs] = True
        return np.unique(np.flatnonzero(is_needed) // problem.model.outputs)

    def _follow(self) -> tuple[Solution, bool]:
        """On the held columns; and whether those are all."""
        problem, held, options = self._problem, self._X.held, dict(self._options)
        cells = self._cells = cells_of_columns(held.columns, problem.model.outputs)
        if (start := options.get("start")) is not None:
            options["start"] = start[0][cells], *start[1:]
        if self._finding is not None:
            options["usable"] = self._finding.usable
        small = problem.recast(Problem, X=held.X, **problem.entries(cells))
        self._is_ahead, is_all = False, len(held.columns) == self._X.shape[1]
        try:
            solution: Any = small.solve(
                until=self._review, waypoints=not (self._is_convex or is_all), **options
            )
        except UnpenalizedError as error:
            error.columns = cells[error.columns].tolist()
            raise
        self._waypoints = solution.pop("waypoints", None)
        return self._renumbered(solution), is_all

    def _renumbered(self, solution: Solution) -> Solution:
        """From the held cells to all."""
        cells, events, result = self._cells, solution["events"].copy(), solution.copy()
        events[:, 2] = cells[events[:, 2]]
        result["indices"], result["features"] = cells[result["indices"]], cells[result["features"]]
        result["events"] = events
        result["runaway"] = {int(cells[j]): speed for j, speed in solution["runaway"].items()}
        if "runners_up" in solution:
            result["runners_up"] = cells[solution["runners_up"]].astype(np.intp)
        if self._finding is not None:
            result["n_penalized"] = self._finding.penalized
        return result

    def _times(self, solution: Solution) -> Floats:
        return self._sign * solution["eta" if self._in_eta else "rho"]

    def _agreed(self, solution: Solution) -> float:
        """The time up to which a path of this round is proved."""
        if (before := self._before) is None:
            return -np.inf
        times, limit = self._times(solution), self._proved
        if (new := np.flatnonzero(~np.isin(solution["indices"], self._known))).size:
            point = np.searchsorted(solution["indptr"], new[0], side="right") - 1
            limit = min(limit, _short_of(times[point - 1]) if point else -np.inf)
        if not self._is_convex:  # a column may also have turned a descent, and left again
            ours, theirs = solution["events"], before["events"]
            common = min(len(ours), len(theirs))
            first = int(
                np.append((ours[:common] != theirs[:common])[:, 1:].any(axis=1), 1).argmax()
            )
            for own, events in (times, ours), (self._times(before), theirs):
                limit = min([limit, *map(_short_of, own[events[first : first + 1, 0]])])
        return limit + _SAME * abs(limit) if limit > -np.inf else limit

    def _is_proved(self, solution: Solution) -> bool:
        return bool(self._times(solution)[-1] <= self._agreed(solution))

    def _note_size(self, size: int) -> None:
        self._size = max(self._size, size)
        self._X.proved_size = max(self._X.proved_size, size)

    def _largest(self) -> int:
        """The size at which this round's path is not worth following further."""
        free = int(np.count_nonzero(self._problem.factors[self._cells] == 0))
        ahead = min(
            max(self._first_size, _GROWTH * self._size), _OF_HELD * (len(self._cells) - free)
        )
        return max(free + int(ahead), self._size + 1 + self._size // 4)

    def _review(self, outline: Floats, export: Callable[[], Solution]) -> bool:
        """The caller's `until` sees only what is proved, and each point only once."""
        time, size = self._sign * outline[0, -1], int(outline[1, -1])
        is_all = len(self._cells) == len(self._problem.features)
        may_be_proved = not self._in_eta and time <= self._proved
        if self._until is not None and time > self._reviewed and (is_all or may_be_proved):
            solution = self._renumbered(export())
            if is_all or self._is_proved(solution):
                self._reviewed = time + _SAME * abs(time)
                self._note_size(size)
                return bool(self._until(outline, solution.copy))
        self._is_ahead = not (is_all or may_be_proved) and size > self._largest()
        return self._is_ahead

    def _points(self, solution: Solution) -> Points:
        solution = {**solution, "intercept": solution["intercept"] - self._mean}
        return Points(self._centred.keep(solution, restricted=False), solution, self._in_eta)

    def _anchors(self, solution: Solution, first: int, last: int) -> tuple[list[Anchor], bool]:
        """As many as a pass takes, but enough to get past a point; and whether they are all."""
        waypoints = None
        if self._waypoints is not None and len(self._waypoints["rho"]):
            waypoints = self._points(self._renumbered(self._waypoints))
        only_stored = self._is_convex and "stops" in self._options
        stretch = Stretch(self._points(solution), only_stored=only_stored)
        found, times = stretch.anchors(first, last, waypoints, self._sign), self._times(solution)
        most = max(_FEWEST_ANCHORS, _MOST_ENTRIES // self._problem.offset.size)
        anchors, goal = list(islice(found, most)), times[min(first + 1, last)]
        for anchor in found:
            if _short_of(self._sign * anchors[-1].position) >= goal:
                return anchors, False
            anchors.append(anchor)
        return anchors, True

    def _examine(self, solution: Solution) -> bool:
        """Make a pass. Returns whether it has cleared all of the path."""
        problem, times, sizes = self._problem, self._times(solution), np.diff(solution["indptr"])
        agreed, moving = self._agreed(solution), int(self._in_eta)
        first = max(0, int(np.searchsorted(times, agreed, side="right")) - 1)
        self._note_size(int(sizes[first]))
        is_beyond = np.append(sizes[first + 1 :] > self._largest(), True)
        last = min(first + 1 + int(is_beyond.argmax()), len(times) - 1)
        anchors, is_all = self._anchors(solution, first, last)
        is_end = is_all and last == len(times) - 1 and not self._is_ahead

        table = np.array([(solution["rho"][0], solution["eta"][0], a.doubt) for a in anchors])
        table[:, moving] = [anchor.position for anchor in anchors]
        if self._finding is None and not (problem.factors[self._cells] > 0).any():
            # There is only the null model, which is judged where every column is still out.
            table[:, 0], is_end = np.maximum(table[:, 0], np.linalg.norm(anchors[0].r)), False
        wanted = Wanted(self._X.count_candidates(int(sizes[last])), _NEAR * is_end)
        known = self._cells[:: problem.model.outputs] // problem.model.outputs
        links = np.array([anchor.link for anchor in anchors])
        found = self._X.ask(Nearness(without_columns(self._centred), known, wanted, links, table))

        ends = self._sign * table[:, moving]
        if found.missed == NEVER:
            reached = ends[-1] if is_end else _short_of(ends[-1])
            self._note_size(int(sizes[last]) * is_all)
        else:
            reached = _short_of(ends[found.missed - 1]) if found.missed else -np.inf
        self._finding, self._before, self._known = found, solution, self._cells
        self._proved = max(agreed, reached)
        return is_end and found.is_clear
