"""Exact regularization paths for sparse regression, with convex and non-convex penalties."""

import importlib.util as _importing
import sys as _sys
import typing as _typing

from sparsepath._generalized.additive import AdditiveFit, additive_trend_filter
from sparsepath._generalized.differences import difference_matrix
from sparsepath._generalized.generalized import fit_generalized_path
from sparsepath._generalized.results import GeneralizedFit, GeneralizedPath
from sparsepath._generalized.trend import trend_filter
from sparsepath._generalized.trend_fit import TrendFit
from sparsepath._loading import load
from sparsepath._objective.custom import Loss, SmoothFunction
from sparsepath._objective.derivative_check import check_derivatives
from sparsepath._objective.losses import Cox, NegativeBinomial, Tweedie
from sparsepath._objective.penalties import (
    MCP,
    SCAD,
    ContinuousLog,
    ElasticNet,
    Lasso,
    Log,
    Penalty,
    Power,
)
from sparsepath._old_names import restore_old_names as _restore_old_names
from sparsepath._posterior.posterior import Posterior
from sparsepath._problem.fit import Fit
from sparsepath._regression.cross_validation import cross_validate
from sparsepath._regression.curve import CrossValidation
from sparsepath._regression.fitting import fit, fit_eta_path, fit_path
from sparsepath._results.comparison import select
from sparsepath._results.path import Event, Path
from sparsepath._smooth.graphical import GraphicalFit, GraphicalPath, fit_graphical_path
from sparsepath._smooth.smooth import fit_smooth_path
from sparsepath._support.extras import import_extra as _import_extra
from sparsepath._support.public import publish as _publish
from sparsepath._support.warning import PathWarning

__version__ = "0.1.0"

__all__ = [
    "MCP",
    "SCAD",
    "AdditiveFit",
    "ContinuousLog",
    "Cox",
    "CrossValidation",
    "ElasticNet",
    "Event",
    "Fit",
    "GeneralizedFit",
    "GeneralizedPath",
    "GraphicalFit",
    "GraphicalPath",
    "Lasso",
    "Log",
    "Loss",
    "NegativeBinomial",
    "Path",
    "PathWarning",
    "Penalty",
    "Posterior",
    "Power",
    "SmoothFunction",
    "TrendFit",
    "Tweedie",
    "additive_trend_filter",
    "check_derivatives",
    "cross_validate",
    "difference_matrix",
    "fit",
    "fit_eta_path",
    "fit_generalized_path",
    "fit_graphical_path",
    "fit_path",
    "fit_smooth_path",
    "load",
    "select",
    "trend_filter",
]

for _name in __all__:
    _publish(globals()[_name])
_restore_old_names(_sys.modules[__name__])

# These import scikit-learn, so they are loaded on first use, and `import *` leaves them out.
_ESTIMATORS = ("SparseClassifier", "SparseCox", "SparseRegressor")

if _typing.TYPE_CHECKING:
    from sparsepath._regression.estimators import SparseClassifier as SparseClassifier
    from sparsepath._regression.estimators import SparseCox as SparseCox
    from sparsepath._regression.estimators import SparseRegressor as SparseRegressor
else:

    def __getattr__(name: str) -> object:
        if name not in _ESTIMATORS:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(
            _import_extra("sparsepath._regression.estimators", name, "scikit-learn>=1.6"), name
        )

    def __dir__() -> list[str]:
        # help() fetches every name listed here, and must work without scikit-learn.
        return [*globals(), *(_ESTIMATORS if _importing.find_spec("sklearn") else ())]
