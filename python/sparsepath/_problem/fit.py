"""The solution at one rho."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparsepath._objective.losses import Classes, LossLike, NegativeBinomial
from sparsepath._objective.penalties import Penalty
from sparsepath._problem.hazard import Hazard, plot_curves
from sparsepath._problem.model import Intercept, Kind, Model
from sparsepath._problem.summary import Row, group_rows
from sparsepath._support.arguments import Floats, read_floats
from sparsepath._support.labels import check_rows, row_labels
from sparsepath._support.matrix import Names

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit:
    """A fitted model, from `fit` or from a `Path`. It holds no training data.

    Attributes
    ----------
    rho, eta : float
        The penalty's level and parameter; for an average of fits, those of the leading one.
    coef : ndarray of shape (p,), or (p, K) for K classes or responses
        On the scale of X. Zeros are exact.
    intercept : float, or ndarray of shape (K,)
        0 with ``fit_intercept=False``. Those of classes sum to 0.
    active : ndarray of int
        The columns of X that have a nonzero penalized coefficient.
    criterion : float or None
        For a selected fit, the value of the criterion that chose it.
    dispersion : float or None
        For a fit from `Path.select`, what the weighted log-likelihood was divided by. For the
        Gaussian loss that is the variance of the noise: an array, if each response has its own.
        The negative binomial's own parameter is ``loss.dispersion``.
    """

    rho: float
    coef: Floats
    intercept: Intercept
    active: NDArray[np.intp]
    criterion: float | None = None
    dispersion: Any = None
    _penalty: Penalty
    _model: Model
    _baseline: float = 0.0  # see `hazard.origins`
    _hazard: Hazard | None = None
    _average_of: str | None = None  # if it is no solution at one rho, what it is
    _chosen_by: str | None = None  # completes "Chosen by ..." in the summary

    @property
    def eta(self) -> float:
        """The penalty's parameter."""
        return self._penalty.eta

    @property
    def loss(self) -> LossLike:
        """The loss; for ``NegativeBinomial()``, with the dispersion that was estimated."""
        return self._model.loss

    @property
    def feature_names(self) -> Names:
        """The column names, if X was a data frame. A factor has ``column=level`` for each level."""
        return self._model.feature_names

    @property
    def feature_groups(self) -> NDArray[Any] | None:
        """The label of each column's group, if there were any. A factor's is its name."""
        groups = self._model.groups
        return None if groups is None else groups.labels[groups.numbers]

    @property
    def active_groups(self) -> NDArray[Any]:
        """The labels of the groups that have `active` columns; without groups, their names."""
        groups, names = self._model.groups, self.feature_names
        if groups is None:
            return self.active if names is None else np.array(names)[self.active]
        return groups.labels[np.unique(groups.numbers[self.active])]

    @property
    def classes(self) -> Classes:
        """The labels of y. A logistic or probit model predicts the chance of the second."""
        return self._model.classes

    def predict(
        self,
        X: object,
        *,
        offset: ArrayLike | None = None,
        kind: Kind = "response",
    ) -> Floats:
        """The mean response for each row of X, or with ``kind="link"`` the linear predictor.

        With K classes or responses the shape is (n, K); for classes it holds their probabilities.
        Only columns with a nonzero coefficient are read, so the others may have missing values.
        `offset` is required if the model was fitted with one.

        The response of a Cox model is exp(link), a hazard relative to a row of zeros. Where that is
        beyond 1e100 or 1e-100 for the mean training row, it is relative to that row instead.
        ``kind="risk"`` is always relative to the mean training row.
        """
        coef = self.coef.ravel()
        support, intercept = np.flatnonzero(coef), np.array([self.intercept - self._origin(kind)])
        return self._model.predict(X, support, coef[None, support], intercept, offset, kind)[..., 0]

    def _origin(self, kind: str) -> float:
        """What is taken from the link for this kind of prediction."""
        if self._model.read_kind(kind) == "risk":
            return self._known_hazard().mean_link
        return self._baseline if kind == "response" else 0

    def _known_hazard(self) -> Hazard:
        if not self._model.family.relative:
            raise ValueError(f"survival curves need the Cox loss, but this fit has {self.loss!r}")
        if self._hazard is None:
            raise ValueError(
                "this fit was pickled by a release that kept no baseline hazard; take it from its "
                "path again"
            )
        return self._hazard

    def survival(
        self,
        X: object,
        times: ArrayLike,
        strata: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
    ) -> Floats:
        """Under a Cox model, each row's probability of no event up to each time: (n, len(times)).

        It is exp(-H(t) exp(link)), for the cumulative baseline hazard H of the row's stratum, which
        stays level after the last event. A row's columns are taken to hold at all times.
        `strata` and `offset` are required if the model was fitted with them.
        """
        hazard, asked = self._known_hazard(), np.atleast_1d(read_floats("times", times))
        if asked.ndim != 1:
            raise ValueError(f"times must be a flat list of numbers, but has shape {asked.shape}")
        link = self.predict(X, offset=offset, kind="link")
        check_rows(X, strata=strata)
        return hazard.survival(link, self._model.find_strata(strata, len(link)), asked)

    def plot_survival(
        self,
        X: object,
        strata: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw `survival` for each row of X; if more than ten, with the mean. Needs matplotlib."""
        times = self._known_hazard().steps()
        curves = self.survival(X, times, strata, offset=offset)
        names = [f"row {label}" for label in row_labels(X) or range(len(curves))]
        if self._model.strata is not None:
            own = self._model.strata[self._model.find_strata(strata, len(names))]
            names = [f"{name} ({label})" for name, label in zip(names, own, strict=True)]
        return plot_curves(ax, times, curves, names)

    def _heading(self) -> list[str]:
        """The lines of a summary that say what was fitted, and how it was chosen."""
        model = self._model
        solution = f" with {self._penalty!r} at rho = {self.rho:.6g}"
        lines = [model.family.title + (f": {self._average_of}" if self._average_of else solution)]
        if model.classes is not None and model.outputs == 1:
            first, second = model.classes.tolist()
            lines.append(f"Models the probability of {second!r} against {first!r}")
        if model.strata is not None:
            lines.append(f"Strata, each with its own baseline hazard: {len(model.strata)}")
        if model.has_offset:
            lines.append("Fitted with an offset")
        if self._chosen_by is not None:
            value = "" if self.criterion is None else f": criterion = {self.criterion:.6g}"
            lines.append(f"Chosen by {self._chosen_by}{value}")
        if self.dispersion is not None:
            is_second = isinstance(model.loss, NegativeBinomial)
            note = " (a factor on the variance, beyond the loss's own dispersion)" * is_second
            lines.append(f"Dispersion: {', '.join(_digits(self.dispersion))}{note}")
        return lines

    def summary(self) -> str:
        """The model, how it was chosen, and a table of its nonzero coefficients by name."""
        model, coef = self._model, self.coef.reshape(len(self.coef), -1)
        support, titles = np.flatnonzero(coef.any(axis=1)), ["coefficient"]
        lines = self._heading()
        lines.append(f"Nonzero coefficients: {np.count_nonzero(coef)} of {coef.size}")
        if model.groups is not None:
            counts = len(model.by_group(support)), len(model.groups.labels)
            lines[-1] += f", in {counts[0]} of {counts[1]} groups"
        if model.outputs > 1:
            titles = [model.output_name(k) for k in range(model.outputs)]
        elif model.family.relative:
            titles.append("hazard ratio")

        @np.errstate(over="ignore")
        def cells(j: int) -> list[str]:
            return _digits([*coef[j], *np.exp(coef[j])] if model.family.relative else coef[j])

        rows = [Row("feature", titles)]
        if model.has_intercept:
            rows.append(Row(model.unused_name("(intercept)"), _digits(self.intercept)))
        for own in model.by_group(support):
            note = "" if own[0] in self.active else "  (unpenalized)"
            rows += group_rows(model, own, np.abs(coef[own]).max(axis=1), cells, note)
        width, each = max(len(name) for name, _, _ in rows), max(13, *map(len, titles))
        table = [
            (name.ljust(width) + "".join(f"  {cell:>{each}}" for cell in cells) + note).rstrip()
            for name, cells, note in rows
        ]
        return "\n".join([*lines, "", *table])

    @property
    def _coordinates(self) -> Floats:
        """The quantities that the penalty acts on."""
        return self.coef.ravel()

    def __repr__(self) -> str:
        criterion = "" if self.criterion is None else f", criterion={self.criterion:.6g}"
        what = self._average_of or f"{self._penalty!r}, rho={self.rho:.6g}"
        return (
            f"<Fit {self._model.loss}, {what}, "
            f"{len(self.active)} of {self._model.n_features} features active{criterion}>"
        )


def _digits(values: Any) -> list[str]:
    return [f"{value:.6g}" for value in np.atleast_1d(values)]
