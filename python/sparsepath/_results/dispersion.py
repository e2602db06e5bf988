"""How much the data count, where the loss and the weights claim too much.

A column without effect has a score of variance S = sum (w r)^2 over independent units, where the
likelihood believes in V = sum w v. So the log-likelihood is divided by phi = S / V. A unit is a row
or a cluster of rows, or, where whole weights count observations, one of those.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from sparsepath._core.loss import row_derivatives
from sparsepath._problem.problem import Noise, Problem
from sparsepath._problem.repeats import are_repeated
from sparsepath._results.choice import Choice, least
from sparsepath._support.arguments import Floats, Indices, read_number

Select = Callable[[Noise], Choice]

CLEARLY = 3  # standard errors
_PILOT_MARGIN = 4  # on its phi: false columns must fall out, where the pilot has fitted noise
_FEWEST_WEIGHTS = 20  # so many do not follow the classes by chance
_SETTLED = 0.02  # in log(phi) and log(n)
_MOST_ROUNDS = 12
_MOST_ENTRIES = 2**20  # leverages are found in the heaviest rows, up to this many numbers
_RANGE = 1e-100, 1e100


def read_dispersion(value: object) -> float | None:
    """None for "auto"."""
    if isinstance(value, str):
        if value != "auto":
            raise ValueError(f"dispersion must be 'auto' or a positive number, not {value!r}")
        return None
    phi = read_number("dispersion", value)
    if not _RANGE[0] <= phi <= _RANGE[1]:
        raise ValueError(f"dispersion must be positive, from 1e-100 to 1e100, but is {phi:g}")
    return phi


def derivatives(choice: Choice) -> tuple[Floats, Floats]:
    """w r and w v, in the rows that have weight."""
    problem = choice.problem
    used = problem.weights > 0
    y = problem.y[used]
    return row_derivatives(
        problem.model.family.kind(y), y, problem.weights[used], choice.link[used]
    )


class Units:
    """One view of which observations are independent, and the noise that a fit leaves under it."""

    def __init__(self, null: Choice, clusters: Indices | None) -> None:
        """Without `clusters`, the weights count observations."""
        problem = null.problem
        self._problem, self.clusters = problem, clusters
        self._rows = np.flatnonzero(problem.weights)
        self.weights = problem.weights[self._rows]
        self._total = float(self.weights.sum())
        self.count = self._total if clusters is None else int(clusters.max()) + 1
        self._least = 1.0
        if clusters is not None and not _are_trials(problem) and not problem.model.family.dispersed:
            # The weights' own share of phi. It is less where they depend on y, as for classes.
            r, v = derivatives(null)
            kish = self._squares(self.weights) / self._total
            self._least = min(kish, self._squares(r) / v.sum()) or kish

    def _sums(self, values: Floats) -> Floats:
        """By unit, so that squares add up."""
        if self.clusters is None:
            return values / np.sqrt(self.weights)
        return np.asarray(np.bincount(self.clusters, values), np.float64)

    def _squares(self, values: Floats) -> float:
        return float(np.square(self._sums(values)).sum())

    @property
    def least(self) -> Noise:
        """Without overdispersion."""
        return self._known(self._least)

    def _known(self, phi: float) -> Noise:
        return Noise(phi, self._total if phi == 1 else self.count)

    def noise(self, choice: Choice) -> Noise:
        if self.clusters is None and self._problem.model.family.dispersed:
            return self._problem.nominal_noise
        r, v = derivatives(choice)
        if self._problem.model.family.dispersed:  # phi is the evidence's to find, from n
            r = r / (np.abs(r).max() or 1)
            squares = self._squares(r)
            n = self._total * float(r @ (r / self.weights)) / squares if squares else self.count
            return Noise(None, min(max(n, choice.problem.n_unpenalized + 2), self.count))
        v = self._spare(choice, v)
        total = v.sum()
        if not total > 0:
            return self.least
        phi = self._squares(r) / total
        # A square has the variance 2 v^2 plus a fourth cumulant, which for counts is v.
        error = self._least * math.sqrt(2 * self._squares(v / total) + self._least / total)
        return self._known(phi if phi > self._least + CLEARLY * error else self._least)

    def _spare(self, choice: Choice, v: Floats) -> Floats:
        """w v (1 - h), for the leverage h of a row's unit: what is left to a new column."""
        columns, d = None, choice.freedom
        if choice.count_freedom is None:
            rows = np.argsort(-v, kind="stable")[: int(max(_MOST_ENTRIES / max(d, 1), 4 * d))]
            columns = choice.problem.fitted_columns(choice.coef, self._rows[rows])
        if columns is None:
            return v * max(1, self.count - d) / self.count
        leverage = np.zeros(len(v))
        leverage[rows] = np.square(np.linalg.qr(np.sqrt(v[rows, None]) * columns)[0]).sum(axis=1)
        if self.clusters is None:
            leverage /= self.weights
        else:
            leverage[:] = self._sums(leverage)[self.clusters]
        return v * np.maximum(1 - leverage, 0)


def _are_trials(problem: Problem) -> bool:
    """Whether y holds proportions or rates, whose weights are trials or exposures."""
    return problem.model.family.discrete and bool((problem.y[problem.weights > 0] % 1).any())


def _count_rows(problem: Problem) -> bool:
    """Whether the weights may count observations. Those of classes depend on y alone."""
    used = problem.weights > 0
    weights, y = problem.weights[used], problem.y[used]
    if (weights % 1).any() or _are_trials(problem):
        return False
    if weights.min() == weights.max() or y.ndim > 1 or len(y) < _FEWEST_WEIGHTS:
        return True
    classes = weights[y == 0], weights[y == 1]
    return sum(map(len, classes)) < len(y) or any(len(np.unique(w)) != 1 for w in classes)


def count_units(problem: Problem) -> float:
    """The observations that are independent, at the least."""
    clusters = problem.clusters()
    if clusters is not None:
        return int(clusters.max()) + 1
    return problem.counts()[0] if _count_rows(problem) else int(np.count_nonzero(problem.weights))


def first_view(null: Choice) -> Units:
    """Whole weights count observations; under any others, a unit is a cluster or a row."""
    problem = null.problem
    if _count_rows(problem):
        return Units(null, None)
    clusters = problem.clusters()
    return Units(
        null, np.arange(np.count_nonzero(problem.weights)) if clusters is None else clusters
    )


def calibrate(null: Choice, select: Select) -> Choice:
    """The choice under the noise that it leaves itself."""
    problem = null.problem
    if not problem.model.has_response:
        return select(problem.nominal_noise)
    units = first_view(null)
    counted = _settle(units, null, select)
    clusters = problem.clusters() if units.clusters is None else None
    if clusters is None or not are_repeated(clusters, units.weights):
        return counted
    # Repeated rows count, unless it is only their repetition that supports the choice.
    clustered = _settle(Units(null, clusters), null, select)
    return counted if clustered.agrees_with(counted) else clustered


def _is_close(a: Noise, b: Noise) -> bool:
    pairs = (a.dispersion or 1, b.dispersion or 1), (a.n, b.n)
    return all(abs(math.log(x / y)) < _SETTLED for x, y in pairs)


def iterate(estimate: Callable[[Choice], Noise], noise: Noise, select: Select) -> Choice:
    """Select, estimate again, and repeat. Of a cycle, the most cautious member stays."""
    choices: list[Choice] = []
    for _ in range(_MOST_ROUNDS):
        choices.append(select(noise))
        noise = estimate(choices[-1])
        for i in range(len(choices) - 1, -1, -1):
            if _is_close(noise, choices[i].noise):
                return max(choices[i:], key=lambda c: (c.noise.dispersion or 1) / c.noise.n)
    return choices[-1]


def _settle(units: Units, null: Choice, select: Select) -> Choice:
    """From the null model phi only falls, and may stop where it takes many effects for noise.

    So a pilot, which has phi estimated with each support, offers a second start.
    """
    cautious = iterate(units.noise, units.noise(null), select)
    if cautious.noise.dispersion is None or cautious.noise == units.least:
        return cautious
    pilot = select(Noise(None, units.count))
    if pilot.score == math.inf:
        return cautious
    start = units.noise(pilot)
    if start != units.least:
        start = start._replace(dispersion=_PILOT_MARGIN * (start.dispersion or 1))
        if (start.dispersion or 1) >= cautious.noise.dispersion:
            return cautious
    return least([cautious, iterate(units.noise, start, select)])
