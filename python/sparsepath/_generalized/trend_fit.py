"""A fitted trend, and its values at any position."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparsepath._generalized.dates import Calendar, read_like
from sparsepath._generalized.plots import plot_trend
from sparsepath._generalized.results import GeneralizedFit
from sparsepath._problem.model import Kind
from sparsepath._support.arguments import Floats, Indices, read_choice, read_floats, read_vector
from sparsepath._support.labels import check_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CURVE_POINTS = 500  # of a picture, besides the knots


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
    _calendar: Calendar | None = None

    @property
    def knots(self) -> NDArray[Any]:
        """The positions, or dates, after which the trend changes to the next polynomial."""
        return self._as_given(self._positions[self.active + self.degree])

    def _as_given(self, positions: Floats) -> NDArray[Any]:
        return positions if self._calendar is None else self._calendar.dates(positions)

    def predict(
        self,
        X: object = None,
        *,
        offset: ArrayLike | None = None,
        kind: Kind = "response",
    ) -> Floats:
        """The mean response, or the linear predictor, at the positions X or at the observations.

        The first and last polynomials continue beyond the data.
        """
        read_choice("kind", kind, ("response", "link"))
        self._model.require_offset(offset)
        if X is None:
            link = self.coef.copy()
        else:
            x = read_like("X", X, self._calendar)
            check_rows(X, offset=offset)
            if x.shape[1:] not in ((), (1,)):
                raise ValueError(f"X must be a vector of positions, but has shape {x.shape}")
            link = extend(self._positions, self._values, self.active, self.degree, x.ravel())
        if offset is not None:
            link += read_vector("offset", offset, len(link), "row")
        return link if kind == "link" else self._model.mean(link)

    def plot(
        self,
        y: ArrayLike | None = None,
        x: ArrayLike | None = None,
        *,
        kind: Literal["response", "link"] = "response",
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the trend, without any offset, and its knots; and behind them y at x, if given."""
        if y is None and x is not None:
            raise ValueError("x gives the positions of y; pass y too")
        knots, ends = self._positions[self.active + self.degree], self._positions[[0, -1]]
        grid = self._as_given(np.union1d(np.linspace(ends[0], ends[1], _CURVE_POINTS), knots))
        curve, marks = ((at, self.predict(at, offset=0, kind=kind)) for at in (grid, self.knots))
        data = None if y is None else self._read_data(y, x)
        return plot_trend(ax, curve, marks, data, degree=self.degree, kind=kind)

    def _read_data(self, y: object, x: object) -> tuple[NDArray[Any], Floats]:
        check_rows(None, y=y, x=x)
        values = read_floats("y", y).ravel()
        if x is None and self._calendar is not None and hasattr(y, "iloc"):
            x = y.index  # type: ignore[attr-defined]
        where = np.arange(len(values)) if x is None else read_like("x", x, self._calendar).ravel()
        if len(where) != len(values):
            raise ValueError(f"x has {len(where)} positions, but y has {len(values)} values")
        if x is None and (self._calendar or not np.isin(self._positions, where).all()):
            raise ValueError("the trend was fitted at positions x; pass them with y")
        return self._as_given(where.astype(np.float64)), values

    def _table(self) -> list[tuple[str, ...]]:
        what = ("level", "slope", "2nd derivative", "3rd derivative")[self.degree]
        knots = name_positions(self.knots)
        unit = ", by the day" if self._calendar and self.degree else ""
        jumps = (f"{jump:.6g}" for jump in self._jumps)
        return [("knot", f"jump in {what}{unit}"), *zip(knots, jumps, strict=True)]


def name_positions(positions: NDArray[Any]) -> list[str]:
    """Numbers, durations or dates as text."""
    if positions.dtype.kind == "m":
        return [f"{x:.10g} days" for x in positions / np.timedelta64(1, "D")]
    if positions.dtype.kind != "M":
        return [f"{x:.10g}" for x in positions]
    if getattr(positions, "tz", None) is not None:
        return list(map(str, positions))
    return list(np.datetime_as_string(positions, "auto").tolist())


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
