"""Which observations are independent, and the dispersion that a fit's residuals then show.

A column without effect has a score of variance S = sum (w r)^2 over independent units, where the
likelihood believes in V = sum w v (1 - h), for leverages h. So phi = S / V. A unit is a row, the
rows that belong together or, where whole weights count observations, one of those. With several
classes, both sums also run over those.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from sparsepath._core.loss import row_derivatives
from sparsepath._problem.problem import Noise, Problem
from sparsepath._problem.repeats import Repeats
from sparsepath._selection.choice import Choice
from sparsepath._support.arguments import Floats, Indices

CLEARLY = 3  # standard errors
_FEWEST_WEIGHTS = 20  # so many do not follow the classes by chance
_MOST_ENTRIES = 2**20  # leverages are found in the heaviest rows, up to this many numbers
_WHOLE = 1e-6  # the rounding of a rate times its exposure
_FAR_BELOW, _LEAST = 0.5, 1e-12  # of phi, where y counts nothing


def derivatives(choice: Choice) -> tuple[Floats, Floats]:
    """w r and w v, in the rows that have weight."""
    problem = choice.problem
    used = problem.weights > 0
    y, weights = problem.y[used], problem.weights[used]
    return row_derivatives(problem.model.family.kind(y), y, weights, choice.link[used])


class Units:
    def __init__(self, null: Choice, numbers: Indices | None) -> None:
        """`numbers` gives each row's unit. Without them the weights count observations."""
        problem = self._problem = null.problem
        self._null = null
        self.numbers, self._rows = numbers, np.flatnonzero(problem.weights)
        self.weights = problem.weights[self._rows]
        self._total = float(self.weights.sum())
        self._w = self.weights if problem.model.outputs == 1 else self.weights[:, None]
        self.count = self._total if numbers is None else int(numbers.max()) + 1
        # A unit holds one observation of each Gaussian response.
        self._responses = problem.model.outputs if problem.model.family.dispersed else 1
        self.observations = self.count * self._responses
        self._least, self._is_count = 1.0, True
        if _are_means(problem):
            events = self._w * problem.y[self._rows]
            self._is_count = bool(np.abs(events - np.rint(events)).max() < _WHOLE)
        elif numbers is not None and not problem.model.family.dispersed:
            # The weights' own share of phi. It is less where they depend on y, as for classes.
            kish = self._squares(self.weights) / self._total
            self._least = min(kish, self._design_effect(null) or kish)

    @cached_property
    def _floor(self) -> float:
        """The phi of an exact fit, in the units of y."""
        return _LEAST * self.sandwich(self._null)[0] or _LEAST

    @property
    def least(self) -> Noise:
        """Without overdispersion."""
        return self.known(self._least)

    def known(self, phi: float) -> Noise:
        return Noise(phi, self._total if phi == 1 else self.count)

    def noise(self, choice: Choice) -> Noise:
        """That which a fit leaves."""
        if self._problem.model.family.quasi:
            return self.known(max(self.sandwich(choice)[0], self._floor))
        if self._problem.model.family.dispersed:  # phi is the evidence's to find, from n
            if self.numbers is None:
                return self._problem.nominal_noise
            effect = self._design_effect(choice)
            n = self._total * self._responses / effect if effect else self.observations
            return Noise(None, min(max(n, choice.problem.n_unpenalized + 2), self.observations))
        phi, error = self.sandwich(choice)
        if phi > self._least * (1 + CLEARLY * error):
            return self.known(phi)
        # Where a few rows have most of V that test is weak, and a fit can hide their errors.
        even, error = self.sandwich(choice, evenly=True)
        if even > self._least * (1 + CLEARLY * error):
            return self.known(max(phi, even))
        if phi < _FAR_BELOW and not self._is_count:  # shares and amounts have no unit to keep to
            return self.known(max(phi, _LEAST))
        return self.least

    def shows_no_excess(self, choice: Choice) -> bool:
        """Whether its residuals give not even a hint of overdispersion."""
        ratios = (self.sandwich(choice, evenly=evenly) for evenly in (False, True))
        within = all(phi <= self._least * (1 + error) for phi, error in ratios)
        return within and self.noise(choice) == self.least

    def sandwich(self, choice: Choice, *, evenly: bool = False) -> tuple[float, float]:
        """S / V, and its relative standard error if the model is right.

        `evenly` divides each unit's terms by 1 + its variance, much as Pearson's statistic does.
        """
        r, v = derivatives(choice)
        spare, factor = self._spare(choice, v), np.ones(v.shape)
        if evenly:
            own = v / self._w if self.numbers is None else self._sums(v)[self.numbers]
            factor /= 1 + own / self._least
            r, v, spare = np.sqrt(factor) * r, factor * v, factor * spare
        total = float(spare.sum())
        if not total > 0:
            return self._least, math.inf
        phi = self._squares(r) / total
        if self._problem.is_series and (self.numbers is None or self.count == len(r)):
            # Changes that the fit has missed cancel between neighbours; overdispersion does not.
            phi = min(phi, float(np.square(np.diff(self._sums(r))).sum() / 2 / v.sum()))
        # A square has the variance 2 v^2 plus a fourth cumulant, which for counts is v.
        variance = 2 * self._squares(spare / total)
        if self._is_count and not self._problem.model.family.dispersed:
            variance += self._least * float(np.vdot(factor, spare)) / total**2
        model = self._problem.model  # a row's residuals for its classes sum to 0
        return phi, math.sqrt(variance * model.outputs / model.dimension)

    def _design_effect(self, choice: Choice) -> float:
        """S over what it would be if the weights counted observations; 0 for an exact fit."""
        r = derivatives(choice)[0]
        if not r.any():
            return 0.0
        r /= np.abs(r).max()
        return self._squares(r) / float(np.vdot(r, r / self._w))

    def _sums(self, values: Floats) -> Floats:
        """By unit, so that their squares add up."""
        if self.numbers is None:
            return np.asarray((values.T / np.sqrt(self.weights)).T)
        if values.ndim > 1:
            return np.column_stack([self._sums(column) for column in values.T])
        return np.asarray(np.bincount(self.numbers, values), np.float64)

    def _squares(self, values: Floats) -> float:
        return float(np.square(self._sums(values)).sum())

    def _spare(self, choice: Choice, v: Floats) -> Floats:
        """w v (1 - h), for the leverage h of a row's unit: what is left to a new column."""
        columns, d = None, choice.freedom / choice.problem.model.dimension
        if choice.count_freedom is None and v.ndim == 1:
            rows = np.argsort(-v, kind="stable")[: int(max(_MOST_ENTRIES / max(d, 1), 4 * d))]
            columns = choice.problem.fitted_columns(choice.coef, self._rows[rows])
        if columns is None:
            return v * max(1, self.count - d) / self.count
        leverage = np.zeros(len(v))
        leverage[rows] = np.square(np.linalg.qr(np.sqrt(v[rows, None]) * columns)[0]).sum(axis=1)
        if self.numbers is None:
            leverage /= self.weights
        else:
            leverage = self._sums(leverage)[self.numbers].reshape(-1)
        return v * np.maximum(1 - leverage, 0)


def _are_means(problem: Problem) -> bool:
    """Whether y holds proportions or rates, whose weights are trials or exposures."""
    return problem.model.family.discrete and bool((problem.y[problem.weights > 0] % 1).any())


def _weights_count(problem: Problem) -> bool:
    """Whether they may count observations. Those of classes depend on y alone."""
    used = problem.weights > 0
    weights, y = problem.weights[used], problem.y[used]
    if (weights % 1).any() or _are_means(problem):
        return False
    if weights.min() == weights.max() or len(y) < _FEWEST_WEIGHTS:
        return True
    if problem.model.loss == "multinomial":
        y = y.argmax(axis=1)
    elif y.ndim > 1 or not np.array_equal(np.unique(y), [0, 1]):
        return True
    return any(np.ptp(weights[y == label]) > 0 for label in np.unique(y))


def count_cases(problem: Problem) -> float:
    """The observations that are not copies of each other."""
    copies = problem.repeats().copies
    if copies is not None:
        return int(copies.max()) + 1
    return problem.counts()[0] if _weights_count(problem) else int((problem.weights > 0).sum())


def first_units(null: Choice, repeats: Repeats) -> Units:
    """Whole weights count observations; under any others, a unit is a row with its copies."""
    problem = null.problem
    if _weights_count(problem):
        return Units(null, None)
    rows = np.arange(np.count_nonzero(problem.weights))
    distinct = repeats.copies is None or repeats.copies.max() == rows[-1]
    return Units(null, rows if distinct else repeats.copies)
