"""Choose one fit from a path."""

from __future__ import annotations

import math
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from sparsepath._problem.companion import has_large_counts
from sparsepath._problem.points import Points
from sparsepath._problem.problem import Noise
from sparsepath._selection.choice import Choice, least
from sparsepath._selection.criteria import CRITERIA, LARGEST_SHARE, Criteria, describe
from sparsepath._selection.dense import best_dense
from sparsepath._selection.dispersion import calibrate
from sparsepath._selection.doubts import (
    warn_if_autocorrelated,
    warn_if_cut_short,
    warn_if_overdispersed,
    warn_if_unequal,
)
from sparsepath._selection.evened import Evened, find_evened
from sparsepath._selection.left_out import LeftOut
from sparsepath._selection.responses import has_several_responses, join_choices, take_response
from sparsepath._selection.supports import average_rivals, best_support


class Rule(NamedTuple):
    """The validated arguments of `Path.select`."""

    name: str
    model_prior: str
    refit: bool

    @property
    def refits(self) -> bool:
        return self.name == "eb" and self.refit


DEFAULT_RULE = Rule("eb", "beta-binomial", refit=True)
_PAPERS = Rule("eb", "uniform", refit=False)


class Selector:
    """Applies one rule to one path, under whatever noise it is given."""

    def __init__(self, points: Points, rule: Rule) -> None:
        self._points, self._rule = points, rule
        self._known: dict[Noise, Choice] = {}
        self._nominal = Criteria(points.training, points.rows)  # refuses too few observations
        penalty = points.problem.penalty
        if rule.refits and penalty._is_smooth and not points.problem.has_prior:
            why = ", since it is not proportional to rho"
            why = " over groups" if points.problem.model.has_groups else why
            raise ValueError(
                f"the prior of {penalty!r} cannot be integrated{why}; select by 'aic' or 'bic'"
            )

    @cached_property
    def null(self) -> Choice:
        """The path's first point, unscored."""
        return self._at(0, self._nominal, math.inf, math.nan)

    def __call__(self, noise: Noise) -> Choice:
        if noise not in self._known:
            self._known[noise] = self._select(noise)
        return self._known[noise]

    def _select(self, noise: Noise) -> Choice:
        points, model_prior, criteria = self._points, self._rule.model_prior, self._nominal
        if noise != criteria.noise:
            criteria = Criteria(points.training, points.rows, noise)
        if not self._rule.refits:
            return self._best_point(criteria)
        # A path in eta may hold both kinds of point.
        ends = {points.problem_at(end).penalty._is_smooth for end in points.positions[[0, -1]]}
        if any(ends):
            sparse = [] if all(ends) else [best_support(points, criteria, model_prior)]
            return least([*sparse, best_dense(points, criteria, model_prior)])
        is_plain = noise.dispersion in (1, None)
        if (is_plain and not has_large_counts(points.problem)) or self._evened is None:
            return best_support(points, criteria, model_prior)
        if not is_plain:
            return self._evened.refit(criteria)
        starts = None, self._evened.choice
        return least(best_support(points, criteria, model_prior, start) for start in starts)

    @cached_property
    def _evened(self) -> Evened | None:
        return find_evened(self._points, self._rule.model_prior)

    def _best_point(self, criteria: Criteria) -> Choice:
        name, model_prior, _ = self._rule
        values, scalars = criteria.values(name, model_prior), criteria.scalars
        if name != "eb" and self._points.training.n_candidates + criteria.unpenalized >= scalars:
            limit = max(LARGEST_SHARE * scalars + criteria.unpenalized, criteria.freedom.min())
            values[criteria.freedom > limit] = np.inf
        i = int(values.argmin())
        return self._at(i, criteria, float(values[i]), criteria.dispersion(name, i))

    def _at(self, i: int, criteria: Criteria, score: float, dispersion: float) -> Choice:
        points, (name, model_prior, _) = self._points, self._rule
        position, (coef, intercept) = float(points.positions[i]), points.coefficients(i)
        problem = points.problem_at(position)
        return Choice(
            problem=problem,
            coef=coef,
            intercept=intercept,
            rho=points.rho_at(position),
            score=score,
            noise=criteria.noise,
            dispersion=dispersion,
            how=f"{describe(name, model_prior)} among the points of the path",
            position=position,
            count_freedom=partial(criteria.freedom_at, i) if problem.penalty._is_smooth else None,
        )

    def require_finite(self, choice: Choice) -> None:
        if choice.score == math.inf:
            raise ValueError(
                f"{CRITERIA[self._rule.name]} is infinite at every point of this path: the prior "
                "is improper or the Hessian singular there, as when unpenalized columns all but "
                "separate y"
            )

    def finish(self, choice: Choice) -> Choice:
        self.require_finite(choice)
        return average_rivals(self._points, self.null, choice, self._rule.model_prior)


def settle(select: Selector, rule: Rule, dispersion: float | None) -> Choice:
    """The winner, before `finish` and without a word. A dispersion of None is "auto"."""
    if dispersion is None and (rule.refits or select.null.problem.model.family.quasi):
        return calibrate(select.null, select)
    nominal = select.null.noise
    return select(nominal if dispersion is None else nominal._replace(dispersion=dispersion))


def choose(points: Points, rule: Rule, dispersion: float | None) -> Choice:
    """`Path.select`."""
    if rule.name == "loo":
        choice = LeftOut(points).choose(dispersion)
        warn_if_cut_short(points, choice)
        return choice
    if rule.refits and has_several_responses(points.problem):
        return _choose_each(points, rule, dispersion, quietly=False)
    select = Selector(points, rule)
    choice = settle(select, rule, dispersion)
    finished = select.finish(choice)
    if not (dispersion is None and _warn_of_noise(select, rule, choice)):
        warn_if_cut_short(points, choice)
    return finished


def choose_quietly(points: Points, dispersion: float | None = None) -> Choice:
    """The default `Path.select`, without its warnings."""
    if has_several_responses(points.problem):
        return _choose_each(points, DEFAULT_RULE, dispersion, quietly=True)
    return _finished(points, DEFAULT_RULE, dispersion)


def _finished(points: Points, rule: Rule, dispersion: float | None) -> Choice:
    select = Selector(points, rule)
    return select.finish(settle(select, rule, dispersion))


def _choose_each(points: Points, rule: Rule, dispersion: float | None, *, quietly: bool) -> Choice:
    choices, model = [], points.problem.model
    for k in range(model.outputs):
        own = take_response(points, k)
        choices.append(_finished(own, rule, dispersion))
        quietly = quietly or warn_if_cut_short(own, choices[-1], model.output_name(k))
    return join_choices(points, choices)


def _warn_of_noise(select: Selector, rule: Rule, choice: Choice) -> bool:
    """Whether there was anything to tell."""
    if not choice.problem.model.has_response or rule == _PAPERS or not len(choice.support):
        return False
    if choice.problem.model.outputs > 1 and choice.problem.model.loss == "gaussian":
        return warn_if_unequal(choice)
    if choice.problem.is_series and warn_if_autocorrelated(select.null, choice, select):
        return True
    return not rule.refits and warn_if_overdispersed(select.null, choice, select)
