"""Run all the folds on a grid, and tell from their errors whether a path has gone far enough."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from sparsepath._cluster.remote import Remote
from sparsepath._objective.penalties import Penalty, l1_ratio_of
from sparsepath._problem.problem import Problem
from sparsepath._problem.ridge import is_large_and_sparse
from sparsepath._regression.folds import Fold
from sparsepath._regression.held_out import Cancellation, HeldOut, Plan, Unusable, hold_out
from sparsepath._regression.scoring import Scoring
from sparsepath._results.until import SMALL_GAIN, count_scalars, patience, recent_gain
from sparsepath._support.arguments import Floats
from sparsepath._support.progress import make_bar

if TYPE_CHECKING:
    from sparsepath._core.api import Solution

_GRID_SIZE, _COARSE_SIZE = 100, 40  # the second where each value is costly, and the curve smooth
# On a path that reaches 0, the grid goes this far below the first and the last positive point.
_BELOW_FIRST, _BELOW_LAST = 1e-3, 0.1
_FEWEST_COLUMNS = 30
_LEVEL = 1.25  # the gain, under a Gaussian loss, at about the least error; others mislead more
_LAST_SHARE = 0.75  # of min(n, p); from there the rest of a path costs no more than another round
_PAST = 0.75  # of the best rho. The error must also have risen by its standard error.
_AHEAD, _BEYOND_BEST = 0.6, 0.68  # a round's last rho: over the latest one, or over the best one
_PILOT_STEP, _PILOT_END = 0.5, 0.4  # in log(rho); and the end, over the pilot's best rho


def read_jobs(n_jobs: object, *, streaming: bool) -> Any:
    """A joblib.Parallel, or None if the folds are to run in turn without joblib."""
    if n_jobs is not None and (isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral)):
        raise TypeError(f"n_jobs must be an integer or None, not {n_jobs!r}")
    if n_jobs == 0:
        raise ValueError("n_jobs must be positive, or -1 for one per core, but is 0")
    try:
        from joblib import Parallel
    except ImportError:
        if n_jobs in (None, 1):
            return None
        raise ImportError("n_jobs needs joblib: pip install 'sparsepath[parallel]'") from None
    if streaming:
        with suppress(ValueError):  # some backends can only return all folds at once
            return Parallel(n_jobs=n_jobs, prefer="threads", return_as="generator")
    return Parallel(n_jobs=n_jobs, prefer="threads")


def _count_jobs(parallel: Any) -> int:
    if parallel is None:
        return 1
    from joblib import effective_n_jobs

    return int(effective_n_jobs(parallel.n_jobs))


def spread(stored: Floats, penalty: Penalty, size: int = _GRID_SIZE) -> Floats:
    """The default grid for a path with these points."""
    size -= not penalty._is_convex  # the null model is added to those
    top, end = stored[0], stored[-1]
    if top == end:
        return np.array([top])
    if end > 0:
        return np.geomspace(top, end, size).clip(end, top)
    low = min(_BELOW_FIRST * top, _BELOW_LAST * stored[stored > 0][-1])
    return np.append(np.geomspace(top, low, size - 1), 0.0)


def over_folds(values: Floats, weights: list[float]) -> tuple[Floats, Floats]:
    """The weighted mean of the rows, one for each fold, and its standard error."""
    with np.errstate(all="ignore"):  # one fold, or inf
        mean = np.average(values, axis=0, weights=weights)
        unit = np.where(mean > 0, mean, 1)  # so that squares stay in range
        variance = np.average(((values - mean) / unit) ** 2, axis=0, weights=weights)
        return mean, unit * np.sqrt(variance / (len(values) - 1))


class Rounds:
    """Also the `until` of `api.solve`. `grid` and `outcomes` are those of the last round."""

    def __init__(
        self, problem: Problem, folds: list[Fold], plan: Plan, parallel: Any, progress: bool
    ) -> None:
        self._problem, self._folds, self.plan = problem, folds, plan
        self._parallel, self._progress = parallel, progress
        self._end: float | None = None  # of the next round's grid
        self.grid: Floats = np.empty(0)
        self.outcomes: list[HeldOut | Unusable] = []
        self.selected: dict[int, Floats] = {}  # by fold, if the plan asks for it

    def run(self, grid: Floats) -> None:
        # X travels by itself, so that a cluster receives it once.
        rest, cancellation = replace(self._problem, X=np.empty((0, 0))), Cancellation()
        X: Any = self._problem.X
        plan = self.plan
        tasks = [(X, rest, fold, grid, plan, cancellation) for fold in self._folds]
        try:
            done: Iterable[HeldOut | Unusable]
            if isinstance(X, Remote):
                fits = [partial(hold_out, *task) for task in tasks]
                done = X.in_lockstep(fits, _count_jobs(self._parallel), cancellation.request)
            elif self._parallel is None:
                done = (hold_out(*task) for task in tasks)
            else:
                done = self._parallel((hold_out, task, {}) for task in tasks)
            if self._progress:
                done = make_bar(iterable=done, total=len(tasks), desc="folds", unit="fold")
            self.grid, self.outcomes = grid, list(done)
        finally:
            cancellation.request()
        for i, outcome in enumerate(self.outcomes):
            if isinstance(outcome, HeldOut) and outcome.selected is not None:
                self.selected[i] = outcome.selected
        self.plan = plan._replace(selects=False)  # the first round reaches far beyond that choice

    def __call__(self, outline: Floats, export: Callable[[], Solution]) -> bool:
        """The first round waits until the path seems well past its best, so that it may suffice."""
        problem, (rho, sizes, _) = self._problem, outline
        if len(self._folds) < 2 or sizes[-1] < _FEWEST_COLUMNS:
            return False
        if problem.penalty._is_smooth:
            return is_large_and_sparse(problem) and self._is_smooth_enough(rho[0], rho[-1])
        if self._end is None:
            level = _LEVEL if problem.model.loss == "gaussian" else SMALL_GAIN
            if recent_gain(problem, outline) <= level:
                self._end = _AHEAD * rho[-1]
            return False
        rank = problem.model.n_features * problem.model.dimension
        if l1_ratio_of(problem.penalty) == 1:  # with a ridge part a path goes on far beyond n
            rank = min(rank, count_scalars(problem))
        if rho[-1] > self._end or not patience(problem) <= sizes[-1] <= _LAST_SHARE * rank:
            return False
        end = min(self._end, rho[np.argmax(sizes >= patience(problem))])
        self.run(spread(np.array([rho[0], end]), problem.penalty))
        return self._is_past_best()

    def _is_smooth_enough(self, top: float, last: float) -> bool:
        """Such a path has no sizes to go by, so one fold on a coarse grid tells where to end."""
        if self._end is None and 0 < last < top:
            grid = np.geomspace(top, last, 2 + int(np.log(top / last) / _PILOT_STEP))
            problem, plan = self._problem, Plan(Scoring("deviance"))
            pilot = hold_out(problem.X, problem, self._folds[0], grid, plan, Cancellation())
            if (
                isinstance(pilot, HeldOut)
                and (best := pilot.deviances[1:].argmin()) < len(grid) - 1
            ):
                self._end = _PILOT_END * grid[best]
        if self._end is None or last > self._end:
            return False
        self.run(spread(np.array([top, self._end]), self._problem.penalty, _COARSE_SIZE))
        return self._is_past_best()

    def _is_past_best(self) -> bool:
        """By the deviance. Another score, which may be flat, must only be best before the end."""
        grid, results = self.grid, [each for each in self.outcomes if isinstance(each, HeldOut)]
        if len(results) < 2 or any(len(result.errors) <= len(grid) for result in results):
            return True  # the curve would go no further
        errors = np.array([result.deviances[1:] for result in results])
        weights = [result.weight for result in results]
        scores = np.average([result.errors[1:] for result in results], axis=0, weights=weights)
        best = int(np.average(errors, axis=0, weights=weights).argmin())
        last = grid[max(best, int(scores.argmin()))]
        is_near = _PAST * last < grid[-1] < last
        self._end = _BEYOND_BEST * last if is_near else _AHEAD * grid[-1]
        with np.errstate(all="ignore"):  # errors may be infinite
            rises = (errors[:, -1] - errors[:, best]) / np.abs(errors[:, best]).mean()
        rise, error = over_folds(rises, weights)
        return bool(grid[-1] <= _PAST * last and not rise <= error)
