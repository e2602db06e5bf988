"""Choose a model and its dispersion together: each choice leaves the noise for the next."""

from __future__ import annotations

import math
from collections.abc import Callable

from sparsepath._problem.problem import Noise
from sparsepath._problem.repeats import are_repeated
from sparsepath._selection.choice import Choice, least
from sparsepath._selection.units import CLEARLY, Units, first_units
from sparsepath._support.arguments import read_number

Select = Callable[[Noise], Choice]

_PILOT_MARGIN = 4  # on its phi: false columns must fall out, where the pilot has fitted noise
_SMALL_SHARE = 0.07  # of the observations
_SETTLED = 0.02  # in log(phi) and log(n)
_MOST_ROUNDS = 12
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


def calibrate(null: Choice, select: Select) -> Choice:
    """The choice under the noise that it leaves itself."""
    problem = null.problem
    if not problem.model.has_response:
        return select(problem.nominal_noise)
    copies, clusters = repeats = problem.repeats()
    units = first_units(null, repeats)
    choice = _settle(units, null, select)
    if units.numbers is None and copies is not None and are_repeated(copies, units.weights):
        # Repeated rows count, unless it is only their repetition that supports the choice.
        cases = Units(null, copies)
        if not (other := _settle(cases, null, select)).agrees_with(choice):
            units, choice = cases, other
    if clusters is None:
        return choice
    return _allow_for_clusters(units, Units(null, clusters), choice, select)


def _allow_for_clusters(units: Units, clusters: Units, first: Choice, select: Select) -> Choice:
    """If the residuals of a cluster are clearly alike, climb from the choice that ignores it."""

    def estimate(choice: Choice) -> Noise:
        (outer, error), (inner, _) = clusters.sandwich(choice), units.sandwich(choice)
        noise = units.noise(choice)
        if not outer > max(inner, noise.dispersion or 0) * (1 + CLEARLY * error) > 0:
            return noise
        if noise.dispersion is None:
            return Noise(None, max(noise.n * inner / outer, min(noise.n, clusters.observations)))
        return clusters.known(outer)

    start = estimate(first)
    return first if start == units.noise(first) else iterate(estimate, start, select)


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

    So the least phi has the first try, which counts if its model is too small to have soaked up
    overdispersion; and a pilot, which has phi estimated with each support, offers another start.
    """
    top = units.noise(null)
    if top.dispersion is None or top == units.least:
        return iterate(units.noise, top, select)
    if not null.problem.model.family.quasi:  # which has no least phi
        plain = select(units.least)
        if plain.freedom <= _SMALL_SHARE * units.count and units.shows_no_excess(plain):
            return plain
    pilot = select(Noise(None, units.count))
    low = units.noise(pilot) if pilot.score < math.inf else top
    if low == units.least:
        return iterate(units.noise, low, select)
    cautious, phi = iterate(units.noise, top, select), _PILOT_MARGIN * (low.dispersion or 1)
    if phi >= cautious.dispersion:
        return cautious
    return least([cautious, iterate(units.noise, units.known(phi), select)])
