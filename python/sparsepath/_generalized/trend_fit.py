"""A fitted trend, and its values at any position."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from sparsepath._generalized.plots import plot_trend
from sparsepath._generalized.results import GeneralizedFit
from sparsepath._support.arguments import Floats, Indices, read_choice, read_floats, read_vector

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TrendFit(GeneralizedFit):
    """A fit of `trend_filter`.

    Attributes
    ----------
    coef : ndarray of shape (n,)
        The trend at each observation, in the order of y, on the link scale and without the offset.
    intercept : float
        Always 0.
    active : ndarray of int
        The nonzero rows of ``difference_matrix(m, degree + 1, x=positions)``, for the m distinct
        positions that have weight.
    degree : int
    """

    degree: int
    _positions: Floats  # distinct and increasing
    _values: Floats  # of the trend there
    _jumps: Floats  # at each knot

    @property
    def knots(self) -> Floats:
        """The positions after which the trend changes from one polynomial to the next."""
        return self._positions[self.active + self.degree]

    def predict(
        self,
        X: object = None,
        *,
        offset: ArrayLike | None = None,
        kind: Literal["response", "link"] = "response",
    ) -> Floats:
        """The mean response, or the linear predictor, at the positions X or at the observations.

        The first and last polynomials continue beyond the data.
        """
        read_choice("kind", kind, ("response", "link"))
        if offset is None and self._model.has_offset:
            raise ValueError(
                "the model was fitted with an offset: pass one for these rows too, or offset=0"
            )
        if X is None:
            link = self.coef.copy()
        else:
            x = read_floats("X", X)
            if x.shape[1:] not in ((), (1,)):
                raise ValueError(f"X must be a vector of positions, but has shape {x.shape}")
            link = extend(self._positions, self._values, self.active, self.degree, x.ravel())
        if offset is not None:
            link += read_vector("offset", offset, len(link), "row")
        return link if kind == "link" else self._model.family.mean(link)

    def plot(
        self,
        y: ArrayLike | None = None,
        x: ArrayLike | None = None,
        *,
        kind: Literal["response", "link"] = "response",
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the trend, without any offset, and its knots; and behind them y at x, if given."""
        trend = partial(self.predict, offset=0, kind=kind)
        return plot_trend(
            ax, trend, self._positions, self.knots, degree=self.degree, kind=kind, y=y, x=x
        )

    def _table(self) -> list[tuple[str, ...]]:
        what = ("level", "slope", "2nd derivative", "3rd derivative")[self.degree]
        pairs = zip(self.knots, self._jumps, strict=True)
        return [("knot", f"jump in {what}"), *((f"{x:.10g}", f"{jump:.6g}") for x, jump in pairs)]


def extend(positions: Floats, values: Floats, active: Indices, degree: int, x: Floats) -> Floats:
    """The piecewise polynomial at x, by Lagrange's formula on nodes spread over each piece.

    The piece between the rows j and k of the difference matrix runs through the positions j + 1
    to k + degree.
    """
    piece = np.searchsorted(positions[active + degree], x)
    first = np.append(0, active + 1)[piece]
    last = np.append(active + degree, len(positions) - 1)[piece]
    nodes = [first + (last - first) * i // max(degree, 1) for i in range(degree + 1)]
    result = np.zeros(len(x))
    for i, node in enumerate(nodes):
        term = values[node]
        for other in nodes[:i] + nodes[i + 1 :]:
            term = term * ((x - positions[other]) / (positions[node] - positions[other]))
        result += term
    return result
