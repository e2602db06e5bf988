"""scikit-learn estimators that fit a path and keep one model from it."""

from __future__ import annotations

from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit, ndtr
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, check_X_y, validate_data

from sparsepath._objective.losses import LossLike, is_for_counts
from sparsepath._objective.penalties import Penalty, read_penalty, with_eta
from sparsepath._problem.fit import Fit
from sparsepath._regression.cross_validation import CrossValidation, cross_validate
from sparsepath._regression.fitting import fit_path
from sparsepath._results.criteria import CRITERIA, MODEL_PRIORS, CriterionName, ModelPrior
from sparsepath._results.path import Path
from sparsepath._support.arguments import Floats, read_choice, read_flag, read_nonnegative
from sparsepath._support.public import publish

_CROSS_VALIDATED = ("cv", "cv-1se")
# From the linear predictor, for each loss that classifies.
_CHANCES = {"logistic": expit, "probit": ndtr}
_PATH_OPTIONS = (
    "loss",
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
)
_MATRICES = {"accept_sparse": ("csc", "csr"), "dtype": (np.float64, np.float32)}
_TRAINING = {**_MATRICES, "ensure_min_samples": 2}


class _SparseModel(BaseEstimator):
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

    def _fit(self, given: Any, X: Any, y: Any, sample_weight: Any, groups: Any) -> None:
        """Set every fitted attribute, or none. `given` is X before scikit-learn converted it."""
        if hasattr(given, "to_numpy") and hasattr(given, "columns"):
            X = given  # so that the path and its pictures know the names
        path, fit, validation = self._choose(X, y, sample_weight, groups)
        validate_data(self, given, skip_check_array=True)
        self.path_, self.fit_, self.cv_, self.rho_ = path, fit, validation, fit.rho

    def _choose(
        self, X: Any, y: Any, sample_weight: Any, groups: Any
    ) -> tuple[Path, Fit, CrossValidation | None]:
        read_choice("criterion", self.criterion, (*CRITERIA, *_CROSS_VALIDATED))
        read_choice("model_prior", self.model_prior, MODEL_PRIORS)
        read_flag("refit", self.refit)
        options = {name: getattr(self, name) for name in _PATH_OPTIONS}
        options["sample_weight"] = sample_weight
        if self.rho is None and self.criterion in _CROSS_VALIDATED:
            result = cross_validate(X, y, cv=self.cv, n_jobs=self.n_jobs, groups=groups, **options)
            return result.path, result.fit_min if self.criterion == "cv" else result.fit_1se, result
        if groups is not None:
            raise ValueError("groups is for cross-validation: set criterion='cv' and rho=None")
        options["n_threads"] = self.n_threads
        if self.rho is not None:
            options["rho_min"] = read_nonnegative("rho", self.rho)
            path = fit_path(X, y, **options)
            return path, path.at(self.rho), None
        path = fit_path(X, y, **options)
        fit = path.select(self.criterion, model_prior=self.model_prior, refit=self.refit)
        return path, fit, None

    def _predict(self, X: object, kind: Literal["response", "link"]) -> Floats:
        check_is_fitted(self)
        return self.fit_.predict(validate_data(self, X, reset=False, **_MATRICES), kind=kind)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


@publish
class SparseRegressor(RegressorMixin, _SparseModel):
    """A regressor that follows a regularization path and selects one model from it.

    The arguments not listed here are those of `fit_path`.

    Parameters
    ----------
    criterion : {"eb", "aic", "bic", "ebic", "cv", "cv-1se"}
        The first four are those of `Path.select`. "cv" takes the least cross-validated error, and
        "cv-1se" the largest rho within one standard error of it.
    rho : float, optional
        Fit at this rho, and ignore `criterion` and `rho_min`.
    model_prior, refit
        As for `Path.select`.
    cv, n_jobs
        As for `cross_validate`, whose paths take one thread each, whatever `n_threads` is.

    Attributes
    ----------
    coef_ : ndarray of shape (p,)
    intercept_, rho_ : float
    fit_ : Fit
        The selected model.
    path_ : Path
        It holds y and the columns of X that were ever active, and so does a pickled estimator.
    cv_ : CrossValidation or None
    n_features_in_, feature_names_in_
    """

    def __init__(
        self,
        penalty: Penalty | str = "lasso",
        *,
        loss: LossLike = "gaussian",
        criterion: CriterionName | Literal["cv", "cv-1se"] = "eb",
        rho: float | None = None,
        model_prior: ModelPrior = "beta-binomial",
        refit: bool = True,
        cv: object = 10,
        n_jobs: int | None = None,
        penalty_factor: ArrayLike | None = None,
        positive: ArrayLike = False,
        fit_intercept: bool = True,
        standardize: bool = True,
        scale: Literal["mean", "sum"] = "mean",
        max_active: int | None = None,
        rho_min: float = 0.0,
        tol: float = 1e-8,
        progress: bool = False,
        n_threads: int | None = None,
    ) -> None:
        self._keep(locals())

    def fit(
        self,
        X: object,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Fit the path and select. `groups` goes to the splitter `cv`."""
        if self.loss == "cox":
            raise ValueError(
                "SparseRegressor predicts one response, so it has no Cox loss; "
                "use fit_path or cross_validate"
            )
        matrix, y = check_X_y(X, y, y_numeric=True, estimator=self, **_TRAINING)
        self._fit(X, matrix, y, sample_weight, groups)
        self.coef_, self.intercept_ = self.fit_.coef, self.fit_.intercept
        return self

    def predict(self, X: object) -> Floats:
        """The mean response for each row of X."""
        return self._predict(X, "response")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.loss == "gamma" or is_for_counts(self.loss)
        return tags


@publish
class SparseClassifier(ClassifierMixin, _SparseModel):
    """A binary classifier that follows a regularization path and selects one model from it.

    It has the arguments and attributes of `SparseRegressor`, but for these. For more than two
    classes, wrap it in ``OneVsRestClassifier``.

    Attributes
    ----------
    classes_ : ndarray of shape (2,)
    coef_ : ndarray of shape (1, p)
    intercept_ : ndarray of shape (1,)
    """

    def __init__(
        self,
        penalty: Penalty | str = "lasso",
        *,
        loss: str = "logistic",
        criterion: CriterionName | Literal["cv", "cv-1se"] = "eb",
        rho: float | None = None,
        model_prior: ModelPrior = "beta-binomial",
        refit: bool = True,
        cv: object = 10,
        n_jobs: int | None = None,
        penalty_factor: ArrayLike | None = None,
        positive: ArrayLike = False,
        fit_intercept: bool = True,
        standardize: bool = True,
        scale: Literal["mean", "sum"] = "mean",
        max_active: int | None = None,
        rho_min: float = 0.0,
        tol: float = 1e-8,
        progress: bool = False,
        n_threads: int | None = None,
    ) -> None:
        self._keep(locals())

    def fit(
        self,
        X: object,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Fit the path and select. `groups` goes to the splitter `cv`."""
        read_choice("loss", self.loss, _CHANCES)
        matrix, y = check_X_y(X, y, estimator=self, **_TRAINING)
        check_classification_targets(y)
        classes = np.unique(y)
        if len(classes) > 2:
            raise ValueError(
                f"Only binary classification is supported, but y has {len(classes)} classes; "
                "use OneVsRestClassifier(SparseClassifier())"
            )
        self._fit(X, matrix, y, sample_weight, groups)
        self.classes_, self._chance = classes, _CHANCES[self.loss]
        self.coef_, self.intercept_ = self.fit_.coef[None], np.array([self.fit_.intercept])
        return self

    def decision_function(self, X: object) -> Floats:
        """The linear predictor, which is positive where ``classes_[1]`` is the likelier."""
        return self._predict(X, "link")

    def predict_proba(self, X: object) -> Floats:
        """The chance of each of `classes_`, of shape (n, 2)."""
        link = self.decision_function(X)
        # The link is symmetric, and 1 - chance would lose the digits of a small chance.
        return np.asarray(self._chance(np.column_stack([-link, link])))

    def predict(self, X: object) -> NDArray[Any]:
        """The likelier class for each row of X."""
        second = self.decision_function(X) > 0
        return self.classes_[second.astype(np.intp)]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags
