"""The solution at one rho."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparsepath._objective.losses import Classes
from sparsepath._objective.penalties import Penalty
from sparsepath._problem.model import Model
from sparsepath._support.arguments import Floats
from sparsepath._support.matrix import Names


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit:
    """A fitted model, from `fit` or from a `Path`. It holds no training data.

    Attributes
    ----------
    rho, eta : float
        The penalty's level and parameter; for an average of fits, those of the leading one.
    coef : ndarray of shape (p,)
        On the scale of X. Zeros are exact.
    intercept : float
        0 with ``fit_intercept=False``.
    active : ndarray of int
        The indices of the nonzero penalized coefficients.
    criterion : float or None
        For a selected fit, the value of the criterion that chose it.
    dispersion : float or None
        For a fit from `Path.select`, what the weighted log-likelihood was divided by. For the
        Gaussian loss that is the variance of the noise.
    """

    rho: float
    coef: Floats
    intercept: float
    active: NDArray[np.intp]
    criterion: float | None = None
    dispersion: float | None = None
    _penalty: Penalty
    _model: Model
    _baseline: float = 0.0  # see `Problem.baselines`
    _average_of: str | None = None  # if it is no solution at one rho, what it is
    _chosen_by: str | None = None  # completes "Chosen by ..." in the summary

    @property
    def eta(self) -> float:
        """The penalty's parameter."""
        return self._penalty.eta

    @property
    def feature_names(self) -> Names:
        """The column names, if X was a data frame."""
        return self._model.feature_names

    @property
    def classes(self) -> Classes:
        """The two labels of a logistic response. Predictions are the chance of the second."""
        return self._model.classes

    def predict(
        self,
        X: object,
        *,
        offset: ArrayLike | None = None,
        kind: Literal["response", "link"] = "response",
    ) -> Floats:
        """The mean response for each row of X, or with ``kind="link"`` the linear predictor.

        Only columns with a nonzero coefficient are read, so the others may have missing values.
        `offset` is required if the model was fitted with one.

        The response of a Cox model is exp(link), a hazard relative to a row of zeros. Where that is
        beyond 1e100 or 1e-100 for the mean training row, it is relative to that row instead.
        """
        support = np.flatnonzero(self.coef)
        baseline = self._baseline if kind == "response" else 0
        coef, intercept = self.coef[None, support], np.array([self.intercept - baseline])
        return self._model.predict(X, support, coef, intercept, offset, kind)[:, 0]

    def _heading(self) -> list[str]:
        """The lines of a summary that say what was fitted, and how it was chosen."""
        model = self._model
        solution = f" with {self._penalty!r} at rho = {self.rho:.6g}"
        lines = [model.family.title + (f": {self._average_of}" if self._average_of else solution)]
        if model.classes is not None:
            first, second = model.classes.tolist()
            lines.append(f"Models the probability of {second!r} against {first!r}")
        if model.has_offset:
            lines.append("Fitted with an offset")
        if self._chosen_by is not None:
            value = "" if self.criterion is None else f": criterion = {self.criterion:.6g}"
            lines.append(f"Chosen by {self._chosen_by}{value}")
        if self.dispersion is not None:
            lines.append(f"Dispersion: {self.dispersion:.6g}")
        return lines

    def summary(self) -> str:
        """The model, how it was chosen, and a table of its nonzero coefficients by name."""
        model, support = self._model, np.flatnonzero(self.coef)
        lines = self._heading()
        lines.append(f"Nonzero coefficients: {len(support)} of {model.n_features}")

        rows = [("feature", "coefficient", "")]
        if model.has_intercept:
            rows.append((model.unused_name("(intercept)"), f"{self.intercept:.6g}", ""))
        for j, penalized in zip(support.tolist(), np.isin(support, self.active), strict=True):
            name = model.feature_name(j)
            rows.append((name, f"{self.coef[j]:.6g}", "" if penalized else "  (unpenalized)"))
        width = max(len(name) for name, _, _ in rows)
        table = [f"{name:<{width}}  {value:>13}{note}" for name, value, note in rows]
        return "\n".join([*lines, "", *table])

    @property
    def _coordinates(self) -> Floats:
        """The quantities that the penalty acts on."""
        return self.coef

    def __repr__(self) -> str:
        criterion = "" if self.criterion is None else f", criterion={self.criterion:.6g}"
        what = self._average_of or f"{self._penalty!r}, rho={self.rho:.6g}"
        return (
            f"<Fit {self._model.loss}, {what}, "
            f"{len(self.active)} of {self._model.n_features} features active{criterion}>"
        )
