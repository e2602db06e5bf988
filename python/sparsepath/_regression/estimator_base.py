"""What the scikit-learn estimators share: fit a path, and keep one model from it."""

from __future__ import annotations

from typing import Any, Literal, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from sparsepath._objective.penalties import ElasticNet, Power, read_penalty, with_eta
from sparsepath._problem.fit import Fit
from sparsepath._problem.reading import Bounds
from sparsepath._problem.run import warn_of_end
from sparsepath._regression.cross_validation import cross_validate
from sparsepath._regression.curve import CrossValidation
from sparsepath._regression.estimator_input import read_numbers
from sparsepath._regression.fitting import quiet_path
from sparsepath._regression.scoring import ScoringLike
from sparsepath._results.path import Path, points_of
from sparsepath._selection.criteria import CRITERIA, MODEL_PRIORS
from sparsepath._selection.dispersion import read_dispersion
from sparsepath._selection.selection import Rule, choose
from sparsepath._support.arguments import Floats, read_choice, read_flag, read_nonnegative
from sparsepath._support.dask_arrays import is_dask_array
from sparsepath._support.labels import column_labels

_CROSS_VALIDATED = ("cv", "cv-1se", "blend")
_PATH_OPTIONS = (
    "penalty",
    "penalty_factor",
    "positive",
    "fit_intercept",
    "standardize",
    "scale",
    "max_active",
    "rho_min",
    "tol",
    "progress",
    "bounds",
    "feature_groups",
    "joint",
)
_MATRICES = {"accept_sparse": ("csc", "csr"), "dtype": (np.float64, np.float32)}
TRAINING = {**_MATRICES, "ensure_min_samples": 2}


def _with_ridge(penalty: Any) -> list[Any]:
    listed = list(penalty) if isinstance(penalty, list | tuple) else [penalty]
    has_ridge = any(read_penalty(each) in (ElasticNet(2), Power(2)) for each in listed)
    return listed if has_ridge else [*listed, "ridge"]


class SparseModel(BaseEstimator):
    # Arguments that a released pickle may lack.
    dispersion: float | Literal["auto"] = "auto"
    random_state: Any = 0
    scoring: ScoringLike = "deviance"
    bounds: Bounds = None
    feature_groups: Any = None
    joint: bool = False

    path_: Path
    fit_: Fit
    cv_: CrossValidation | None
    rho_: float

    def _keep(self, parameters: dict[str, Any]) -> None:
        """Store the constructor's arguments untouched, as scikit-learn asks."""
        for name in self._get_param_names():
            setattr(self, name, parameters[name])

    def set_params(self, **params: Any) -> Self:
        """As in scikit-learn. ``penalty__eta`` replaces the penalty by another of its family."""
        penalty = params.get("penalty", self.penalty)
        if "penalty__eta" in params and not hasattr(penalty, "set_params"):
            params["penalty"] = with_eta(read_penalty(penalty), params.pop("penalty__eta"))
        super().set_params(**params)
        return self

    def _fit(self, given: Any, X: Any, y: Any, groups: Any, **data: Any) -> None:
        """Set every fitted attribute, or none. `given` is X before scikit-learn converted it.

        `data` holds the loss, and the arguments of `fit_path` that have an entry for each row.
        """
        if column_labels(given) is not None or is_dask_array(given):
            X = given  # a frame, so that the path and its pictures know the names
        path, fit, validation = self._choose(X, y, groups, data)
        validate_data(self, given, skip_check_array=True)
        self.path_, self.fit_, self.cv_, self.rho_ = path, fit, validation, fit.rho

    def _choose(
        self, X: Any, y: Any, groups: Any, data: dict[str, Any]
    ) -> tuple[Path, Fit, CrossValidation | None]:
        read_choice("criterion", self.criterion, (*CRITERIA, *_CROSS_VALIDATED))
        read_choice("model_prior", self.model_prior, MODEL_PRIORS)
        rule = Rule(self.criterion, self.model_prior, read_flag("refit", self.refit))
        dispersion = read_dispersion(self.dispersion)
        options = {name: getattr(self, name) for name in _PATH_OPTIONS}
        options |= {"offset": None, **data}
        if self.rho is None and self.criterion in _CROSS_VALIDATED:
            options |= {"cv": self.cv, "n_jobs": self.n_jobs, "random_state": self.random_state}
            if self.criterion == "blend":
                options |= {"penalty": _with_ridge(self.penalty), "blend": True}
            result = cross_validate(X, y, groups=groups, scoring=self.scoring, **options)
            if result.fit_blend is not None:
                return result.results[0].path, result.fit_blend, result
            return result.path, result.fit_min if self.criterion == "cv" else result.fit_1se, result
        if groups is not None:
            raise ValueError("groups is for cross-validation: set criterion='cv' and rho=None")
        options["n_threads"] = self.n_threads
        if self.rho is not None:
            options |= {"rho_min": read_nonnegative("rho", self.rho), "is_fixed": True}
        elif self.max_active is None and read_nonnegative("rho_min", self.rho_min) == 0:
            options |= {"rule": rule, "dispersion": dispersion}
        path = quiet_path(X, y, **options)
        if self.rho is not None:
            fit = path.at(self.rho)
        else:
            fit = choose(points_of(path), rule, dispersion).fit()
        if path.status != "separation" or fit.rho == path.rho[-1] < path.rho[0]:
            warn_of_end(points_of(path).solution, "rho")
        return path, fit, None

    def _predict(self, X: Any, kind: Literal["response", "link"]) -> Floats:
        matrix = self._read_rows(X)
        return self.fit_.predict(matrix, kind=kind)

    def _read_rows(self, X: Any) -> Any:
        check_is_fitted(self)
        model, names = self.fit_._model, column_labels(X)
        if names is not None:
            model.check_order(X, "estimator.fit_")
        if is_dask_array(X):
            return X
        if model.categories is not None:
            matrix = model.read_rows(X)
            model.require_finite(matrix, np.arange(model.n_features), names)
            return matrix
        matrix = check_array(read_numbers(X), estimator=self, input_name="X", **_MATRICES)
        validate_data(self, matrix if names is None else X, reset=False, skip_check_array=True)
        model.check_columns(X, matrix.shape[1])
        return matrix

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
