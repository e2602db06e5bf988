"""The distribution of each coefficient where it is not 0: an equal mixture of normals or t's."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, stdtr, stdtrit

from sparsepath._support.arguments import Flags, Floats, Indices

_HALVINGS = 18  # and then one secant
_NORMAL = 2000  # degrees of freedom
_FARTHEST = 5  # standard deviations below 0, of a component that is cut off there


class Mixture(NamedTuple):
    owners: Indices  # of each component: a column, or the number of columns for the intercept
    means: Floats
    deviations: Floats
    positive: Flags  # the component is cut off at 0
    freedom: float

    def centres(self) -> Floats:
        """Each component's mean, once it is cut off."""
        z = np.clip(self.means / self.deviations, -_FARTHEST, 2 * _FARTHEST)
        lift = np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi) / ndtr(z)
        cut = np.where(z < _FARTHEST, self.deviations * (z + lift), self.means)
        return np.where(self.positive, cut, self.means)

    def below(self, x: Floats | float) -> Floats:
        """Each component's mass below its own x."""
        z = (x - self.means) / self.deviations
        return np.asarray(ndtr(z) if self.freedom > _NORMAL else stdtr(self.freedom, z))

    def quantiles(self, inclusion: Floats, share: float) -> Floats:
        """For each owner, with the mass 1 - inclusion at 0."""
        result = np.zeros(len(inclusion))
        is_open = inclusion[self.owners] > min(share, 1 - share)
        means, deviations = self.means[is_open], self.deviations[is_open]
        part = Mixture(
            self.owners[is_open], means, deviations, self.positive[is_open], self.freedom
        )
        owners, place, counts = np.unique(part.owners, return_inverse=True, return_counts=True)
        chance, lost = inclusion[owners], np.minimum(part.below(0.0) * part.positive, 1 - 1e-9)

        def mass(x: Floats) -> Floats:
            each = np.maximum(part.below(x[place]) - lost, 0) / (1 - lost)
            return np.asarray(chance * np.bincount(place, each, len(owners)) / counts)

        negative = mass(np.zeros(len(owners)))
        wanted = np.where(share < negative, share, share - (1 - chance))
        tail = min(share, 1 - share) / 10
        reach = part.deviations * -stdtrit(min(self.freedom, _NORMAL), tail)
        low, high = np.full(len(owners), np.inf), np.full(len(owners), -np.inf)
        np.minimum.at(low, place, part.means - reach)
        np.maximum.at(high, place, np.maximum(part.means, 0) + reach)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            is_short = mass(middle) < wanted
            low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
        short, over = np.maximum(wanted - mass(low), 0), np.maximum(mass(high) - wanted, 1e-300)
        roots = low + (high - low) * short / (short + over)
        result[owners] = np.where((negative <= share) & (wanted <= negative), 0, roots)
        return result
