"""End a path once going on would not change the model that is chosen from it.

No test short of the whole path can prove that. These ask for several signs at once.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import chdtrc, ndtri

from sparsepath._problem.points import Points
from sparsepath._problem.problem import Problem
from sparsepath._results.path import Path, points_of
from sparsepath._selection.choice import Choice
from sparsepath._selection.criteria import LARGEST_SHARE, Criteria
from sparsepath._selection.left_out import LeftOut
from sparsepath._selection.responses import has_several_responses, one_response, take_response
from sparsepath._selection.selection import Rule, Selector, settle
from sparsepath._support.arguments import Floats, Indices

if TYPE_CHECKING:
    from sparsepath._core.api import Solution

_WINDOW = 0.6  # the recent stretch of a path begins at this share of its size
_OVERDISPERSED = 1.3  # deviance per degree of freedom
_SPARE = 20  # columns that a path has beyond a multiple of those chosen
_TIMES, _TIMES_IF_GAINING = 2, 4
_PATIENCE = 100  # columns, or n / 2: a choice that explains little may be overturned so late
_LONG = 200  # columns; from there the gain is steady enough to show a trend
SMALL_GAIN, _FALLEN = 1.7, 0.6  # which counts on a long path, if it is this share of its peak
_LATER = 1.4  # after a refusal, a path grows so much before it is judged again
_SOON = 1.1  # the same before several responses are looked at again
_OCCAM = 2  # in EB: the least that a column's prior costs it, if it is worth having
_LEAST_TAIL = 1e-300
_FAR = 20  # above its best, for a criterion on the scale of a deviance
_SEPARABLE = 0.25  # columns per row, from which two classes may be separated in the end
_FASTER = 1.25  # the deviance may yet fall this much faster than it did of late


def _recent(sizes: Floats | Indices) -> int:
    return int(np.flatnonzero(sizes <= max(_WINDOW * sizes[-1], sizes[0]))[-1])


def count_scalars(problem: Problem) -> int:
    """In the responses of the rows that have weight."""
    return int(np.count_nonzero(problem.weights)) * problem.model.dimension


def _by_chance(problem: Problem, size: int) -> float:
    """The deviance that a column without effect takes from a model of this size.

    Under a convex penalty that is 2, as in AIC or generalized cross-validation. A column that is
    hardly shrunk takes the square of a normal quantile.
    """
    if problem.penalty._is_convex:
        return 2
    return 2 + 2 * math.log(problem.model.n_coefficients / size)


def recent_gain(problem: Problem, outline: Floats) -> float:
    """What a path's latest columns have gained, over what columns without effect would."""
    _, sizes, deviance = outline
    family, rows = problem.model.family, np.count_nonzero(problem.weights)
    first, scale = _recent(sizes), problem.normalizer * rows / problem.weights.sum()
    n = count_scalars(problem)
    few, many = int(sizes[first]), int(sizes[-1])
    before, after = scale * deviance[first], scale * deviance[-1]
    if not few < many < n:
        return math.inf
    if family.relative:  # a Cox link grows as the noise left shrinks, like 1 / sigma
        gain = (before - after) / (n * math.log((n - few) / (n - many)))
    elif not (family.dispersed or after > _OVERDISPERSED * (n - many)):
        gain = (before - after) / (many - few)
    elif min(before, after) > 0:
        gain = math.log(before / after) / math.log((n - few) / (n - many))
    else:
        return math.inf
    return float(gain / _by_chance(problem, many))


def patience(problem: Problem) -> float:
    """The size up to which effects that mask each other may all appear at once."""
    return min(_PATIENCE, LARGEST_SHARE * count_scalars(problem))


class UntilSelected:
    """For `api.solve`. A path is judged once its columns gain little more than noise would."""

    def __init__(self, problem: Problem, rule: Rule, dispersion: float | None = None) -> None:
        self._problem, self._rule, self._dispersion = problem, rule, dispersion
        self._least_size, self._peak, self._chosen = float(_SPARE), 0.0, 0
        self._awaited: Indices = np.empty(0, np.intp)
        self.reserves: Indices = np.empty(0, np.intp)  # columns for `select`, off the path

    def __call__(self, outline: Floats, export: Callable[[], Solution]) -> bool:
        size, first = int(outline[1, -1]), _recent(outline[1]) + 1
        if self._problem.penalty._is_smooth or size < _SPARE:
            return False
        if self._rule.name == "eb" and not self._rule.refit:  # each point costs a factorization
            return False
        gain = recent_gain(self._problem, outline)
        self._peak = max(self._peak, gain if gain < math.inf else 0)
        times = _TIMES if gain <= 1 else _TIMES_IF_GAINING
        if size < max(self._least_size, times * self._chosen + _SPARE):
            return False
        if not gain <= 1:
            earlier = recent_gain(self._problem, outline[:, :first])
            if not (size >= _LONG and gain <= min(SMALL_GAIN, _FALLEN * self._peak, earlier)):
                return False
        solution = export()
        if size < _LONG and not np.isin(self._awaited, solution["features"]).all():
            return False
        return self._is_enough(points_of(Path(self._problem, solution)), size, times)

    def _is_enough(self, points: Points, size: int, times: int) -> bool:
        if self._rule.name == "loo":
            self._least_size = _LATER * size
            return LeftOut(points).is_decided
        choice = settle(Selector(points, self._rule), self._rule, self._dispersion)
        self._least_size, self._chosen = _LATER * size, len(choice.support)
        if choice.score == math.inf:
            return False
        if not self._rule.refits:
            return self._stays_above(points, choice)
        problem = choice.problem
        (left,) = problem.model.family.deviances(problem.y, problem.weights, [choice.link])
        whole = points.solution["null_deviance"] * problem.normalizer
        is_overdispersed = choice.dispersion > 1 and not problem.model.family.dispersed
        share = left / whole if 0 <= left < whole and not is_overdispersed else 1
        if size < max(times * self._chosen + _SPARE, share * patience(problem)):
            self._least_size = max((1 + _LATER) / 2 * size, share * patience(problem))
            return False
        self._awaited = self._problem.whole_groups(self._find_promising(points, choice)[:size])
        if size >= _LONG:  # on real data some always are, and may take very long to enter
            self.reserves = self._awaited
        return size >= _LONG or len(self._awaited) == 0

    def _find_promising(self, points: Points, choice: Choice) -> Indices:
        """The columns not used yet that might improve the evidence, best first."""
        problem, used = self._problem, points.problem.features
        is_other = np.isfinite(problem.factors)
        is_other[used] = False
        others = np.flatnonzero(is_other)
        members = used[np.union1d(choice.support, np.flatnonzero(points.problem.factors == 0))]
        z = problem.score_columns(choice.link, members, others)
        lower, upper = problem.limits()[:, others]
        gain = (np.where(z > 0, upper, lower) != 0) * z**2 / 2 / choice.dispersion
        if problem.model.has_groups:  # a chi-squared, as far in the tail as this gain
            dimensions = np.bincount(problem.labels)[problem.labels[others]]
            gain = ndtri(np.maximum(chdtrc(dimensions, 2 * gain) / 2, _LEAST_TAIL)) ** 2 / 2
        sizes = choice.problem.count_groups(choice.support) + np.arange(2)
        criteria = Criteria(points.training, points.rows, choice.noise)
        (cost,) = np.diff(criteria.size_cost(sizes, self._rule.model_prior))
        passed = np.flatnonzero(gain >= cost + _OCCAM)
        return others[passed[np.argsort(-gain[passed], kind="stable")]]

    def _stays_above(self, points: Points, choice: Choice) -> bool:
        """Whether the criterion does, if the deviance falls on to the largest eligible model.

        What is left of its fall is convex in the size, and the penalty concave: the ends decide.
        """
        problem, p, phi = points.problem, points.training.n_candidates, choice.noise.dispersion
        criteria = Criteria(points.training, points.rows, choice.noise)
        n = criteria.scalars
        values, freedom = criteria.values(*self._rule[:2]), criteria.freedom
        largest = criteria.unpenalized + (p if p + criteria.unpenalized < n else LARGEST_SHARE * n)
        first = _recent(freedom)
        if freedom[-1] > largest + _SPARE:
            return True
        if not (values[-1] > choice.score + _FAR and freedom[first] < freedom[-1] < largest):
            return False
        may_separate = problem.model.classes is not None and _SEPARABLE * n < p < n
        ends = np.array([freedom[first], freedom[-1], largest])
        ends[2] = min(largest, max(LARGEST_SHARE * n, ends[1])) if may_separate else largest
        share = criteria.sizes[-1] / freedom[-1] if problem.model.has_groups else 1
        sizes = np.append(
            criteria.sizes[[first, -1]], min(points.training.n_penalized, int(ends[2] * share))
        )
        prices = np.diff(criteria.price(self._rule.name, ends, sizes))
        steps = np.diff(ends if phi is not None else -n * np.log(n - ends))
        rate = _FASTER * (prices[0] - (values[-1] - values[first])) / steps[0]
        if not problem.penalty._is_convex:  # it has yet to undo its shrinkage
            rate = max(rate, _by_chance(problem, sizes[2]))
        gain = rate * steps[1]
        if may_separate:
            gain = points.solution["deviance"][-1] * problem.normalizer / choice.dispersion
        return bool(values[-1] + prices[1] - gain > choice.score + _FAR)


class UntilEachSelected:
    """The same for several responses, each of which has a model chosen for itself."""

    def __init__(self, problem: Problem, rule: Rule, dispersion: float | None) -> None:
        self._problem, self._least_size = problem, float(_SPARE * problem.model.outputs)
        self._tests = [
            UntilSelected(one_response(problem, k), rule, dispersion)
            for k in range(problem.model.outputs)
        ]
        self._waiting = list(range(problem.model.outputs))

    @property
    def reserves(self) -> Indices:
        outputs = len(self._tests)
        return np.concatenate([test.reserves * outputs + k for k, test in enumerate(self._tests)])

    def __call__(self, outline: Floats, export: Callable[[], Solution]) -> bool:
        if self._problem.penalty._is_smooth or outline[1, -1] < self._least_size:
            return False
        self._least_size, solution = _SOON * outline[1, -1], export()
        points = Points(self._problem.keep(solution, restricted=False), solution, in_eta=False)
        while self._waiting:
            own = take_response(points, self._waiting[-1]).solution
            rows = np.array([own["rho"], np.diff(own["indptr"]), own["deviance"]])
            if not self._tests[self._waiting[-1]](rows, own.copy):
                return False
            self._waiting.pop()
        return True


def until_selected(
    problem: Problem, rule: Rule, dispersion: float | None
) -> UntilSelected | UntilEachSelected:
    is_split = rule.refits and has_several_responses(problem)
    return (UntilEachSelected if is_split else UntilSelected)(problem, rule, dispersion)
