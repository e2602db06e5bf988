"""Approximate leave-one-out deviance along a path, and the point that it chooses."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sparsepath._problem.points import Points
from sparsepath._problem.repeats import are_repeated
from sparsepath._selection.choice import Choice
from sparsepath._selection.criteria import CRITERIA
from sparsepath._support.arguments import Floats
from sparsepath._support.warning import warn

# In log(rho): the range of the steps between scored points, and the kernel that smooths scores.
_STEPS, _BANDWIDTH = (0.04, 0.3), 0.15
# If p >= n, a sparse fit is judged up to a mean leverage. Its score grows noisy before, and a false
# minimum is the likelier the more there are to try, so from another leverage it is charged for it.
_MOST_LEVERAGE, _FREE_LEVERAGE, _CHARGE = 0.7, 0.3, 0.5
_FEW_ROWS = 100  # one wild row can decide among so few, so its link is bounded at 1 deviation
_LEAST_OPTIMISM = 1.5  # per degree of freedom, where 2 is expected
_NON_CONVEX_WIDTH = 0.5  # columns per row
_TEMPERATURE = 4  # a point has the weight exp(-excess / this)
_FAR = 40  # an excess that leaves a point no say
_DECAY = 0.5  # if p < n, weights have this power of rho too: the path flattens out as that falls


class _Scan(NamedTuple):
    times: Floats
    scores: Floats  # smoothed
    is_cut: bool  # the last points were not worth a score


def _widths(times: Floats) -> Floats:
    return np.gradient(times) + 1e-9 if len(times) > 1 else np.ones(1)


def _smooth(times: Floats, values: Floats) -> Floats:
    """Kernel means of the finite values."""
    used, result = np.isfinite(values), values.copy()
    if used.any():
        apart = (times[used] - times[used, None]) / _BANDWIDTH
        weights = np.exp(-(apart**2) / 2) * np.minimum(_widths(times[used]), _BANDWIDTH)
        result[used] = weights @ values[used] / weights.sum(axis=1)
    return result


class LeftOut:
    def __init__(self, points: Points) -> None:
        problem = points.problem
        if problem.kind != "regression":
            raise ValueError(
                "'loo' leaves out rows of a regression on X, so it needs a path from fit_path or "
                "fit_eta_path; select by another criterion"
            )
        used, self._weight = problem.weights > 0, float(problem.weights.sum())
        self._points, self._copies, self._cases = points, np.ones(len(used)), int(used.sum())
        self._scorer = problem.scorer(points.rows, problem.normalizer, problem.nominal_noise)
        copies = problem.repeats().copies
        weights = problem.weights[used]
        if copies is None and not (weights % 1).any() and not (problem.y % 1).any():
            self._copies[used], self._cases = 1 / weights, int(self._weight)  # a table of cases
        elif copies is not None and are_repeated(copies, np.ones(len(copies))):
            # A copy that stayed would give its row away.
            self._copies[used] = np.bincount(copies, weights)[copies] / weights
            self._cases = int(copies.max()) + 1
        self._scalars = self._cases * problem.model.dimension
        self._width = (points.training.n_candidates + problem.n_unpenalized) / self._scalars
        has_classes = problem.model.classes is not None
        self._has_scale = has_classes or problem.model.family.relative  # a deviance of 1 per row
        self._cases = self._cases if self._has_scale else self._scalars

    def values(self) -> Floats:
        points = range(len(self._points))
        scores = [self._scorer.left_out(i, self._copies, math.inf)[0] for i in points]
        return np.asarray(np.array(scores) / self._weight)

    @cached_property
    def _times(self) -> Floats:
        """How far each point lies from the first, in logarithms. A last rho of 0 is one further."""
        positions = self._points.positions
        times: Floats = np.abs(np.log(positions[positions > 0] / positions[0]))
        return np.append(times, np.full(len(positions) - len(times), times.max(initial=0) + 1))

    @cached_property
    def _sizes(self) -> Floats:
        """The nonzero penalized groups of each point."""
        return self._points.problem.group_counts(self._points.rows).astype(np.float64)

    def _spent(self, sizes: Floats) -> Floats:
        """Degrees of freedom. Each takes a larger share of an unknown variance than the last."""
        n = self._cases
        return sizes if self._has_scale else -n * np.log1p(-np.minimum(sizes, n - 1) / n)

    def _charged(self, deviance: Floats | float, cost: Floats | float) -> Floats:
        """A mean deviance, after -2 loglik has risen by a cost."""
        share = cost / self._cases
        return np.asarray(deviance + share if self._has_scale else deviance * np.exp(share))

    def _score(self, i: int) -> tuple[float, float]:
        """With the mean leverage, if that makes the score unsure."""
        points, n = self._points, self._cases
        penalty = points.problem_at(points.positions[i]).penalty
        reach = math.inf if penalty._is_smooth else math.sqrt(max(1, n / _FEW_ROWS))
        deviance, freedom = self._scorer.left_out(i, self._copies, reach)
        leverage = max(0, freedom - points.problem.n_unpenalized) / self._scalars
        leverage *= self._width >= 1 and not penalty._is_smooth
        score = deviance / self._weight * (1 + _CHARGE * max(0, leverage - _FREE_LEVERAGE))
        if not penalty._is_convex and (q := self._sizes[i]):
            # Its columns are hardly shrunk, so no Newton step sees that they won a search.
            p, is_wide = points.training.n_penalized, self._width >= 1
            cost = 2 * math.log(p) * self._spent(q) if is_wide else q * math.log(p / q)
            score = float(self._charged(score, cost))
        return score, leverage

    def _hopes(self, optimism: float) -> Floats:
        """Each point's score, if its fit flatters it by so much per degree of freedom."""
        points = self._points
        fitted = points.solution["deviance"] * points.problem.normalizer / self._weight
        if points.problem.penalty._is_convex and points.solution["eta"].max() > 1:
            return fitted  # its coefficients count for less than 1
        return self._charged(fitted, optimism * self._spent(self._sizes))

    def _excess(self, scores: Floats, best: float) -> Floats:
        """On the scale of -2 loglik."""
        with np.errstate(all="ignore"):
            excess = self._cases * (scores - best) / (1 if self._has_scale else best)
        return np.where(scores <= best, 0, excess)

    @cached_property
    def _scan(self) -> _Scan:
        times, last = self._times, len(self._points) - 1
        is_open, known = np.ones(len(times), bool), {}
        if self._width < 1:
            anchor = int(self._hopes(2).argmin())
            known[anchor] = self._score(anchor)
            is_open = self._excess(self._hopes(_LEAST_OPTIMISM), known[anchor][0]) < _FAR
            is_open[anchor] = True
        step = float(np.clip(_STEPS[0] / self._width, *_STEPS)) if self._width else 0
        scored: dict[int, float] = {}
        due, is_cut = -math.inf, not is_open[last]
        for i in np.flatnonzero(is_open).tolist():
            if times[i] >= due or i == last or i in known:
                score, leverage = known.get(i) or self._score(i)
                if scored and leverage > _MOST_LEVERAGE:
                    is_cut = True
                    break
                scored[i], due = score, times[i] + step
        times = times[list(scored)]
        return _Scan(times, _smooth(times, np.array(list(scored.values()))), is_cut)

    @property
    def is_decided(self) -> bool:
        """Whether more of the path would have no say."""
        _, scores, is_cut = self._scan
        return is_cut or bool(self._excess(scores, scores.min())[-1] >= _FAR)

    def _best_time(self) -> float:
        """The mean under the scores' weights, which is steadier than the place of the least."""
        times, scores, _ = self._scan
        if scores.min() == math.inf:
            raise ValueError(
                f"{CRITERIA['loo']} is infinite at every point of this path: there are too few "
                "rows for the unpenalized coefficients"
            )
        if (least := float(times[scores.argmin()])) == self._times[-1] or self._points.in_eta:
            return least
        decay = _DECAY * times if self._width < 1 else 0
        weights = np.exp(-self._excess(scores, scores.min()) / _TEMPERATURE - decay)
        return float(np.average(times, weights=weights * _widths(times)))

    def choose(self, dispersion: float | None) -> Choice:
        points, time, (times, scores, _) = self._points, self._best_time(), self._scan
        distances = np.abs(self._times - time)
        i = len(points) - 1 - int(distances[::-1].argmin())  # of a jump's two sides, the later
        position, (coef, intercept) = float(points.positions[i]), points.coefficients(i)
        problem, finite = points.problem_at(position), np.isfinite(scores)
        if self._width > _NON_CONVEX_WIDTH and not problem.penalty._is_convex:
            warn(
                f"'loo' is unreliable under {problem.penalty!r} with so many columns, as leaving a "
                "row out can change which ones are chosen; use the default select or cross_validate"
            )
        noise = problem.nominal_noise
        left = float(points.solution["deviance"][i]) * problem.normalizer / noise.n
        return Choice(
            problem=problem,
            coef=coef,
            intercept=intercept,
            rho=points.rho_at(position),
            score=float(np.interp(self._times[i], times[finite], scores[finite])),
            noise=noise,
            dispersion=dispersion or noise.dispersion or left,
            how=f"{CRITERIA['loo']}, smoothed, and charged for large supports",
            position=position,
        )
