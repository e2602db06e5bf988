"""Exact regularization paths for sparse regression, with convex and non-convex penalties."""

from sparsepath._additive import AdditiveFit, additive_trend_filter
from sparsepath._cross_validation import CrossValidation, cross_validate
from sparsepath._differences import difference_matrix
from sparsepath._fit import Fit
from sparsepath._fitting import PathWarning, fit, fit_eta_path, fit_path
from sparsepath._generalized import fit_generalized_path
from sparsepath._mapped import GeneralizedFit, GeneralizedPath
from sparsepath._path import Event, Path, select
from sparsepath._penalties import MCP, SCAD, ContinuousLog, ElasticNet, Lasso, Log, Penalty, Power

__version__ = "0.1.0"

__all__ = [
    "MCP",
    "SCAD",
    "AdditiveFit",
    "ContinuousLog",
    "CrossValidation",
    "ElasticNet",
    "Event",
    "Fit",
    "GeneralizedFit",
    "GeneralizedPath",
    "Lasso",
    "Log",
    "Path",
    "PathWarning",
    "Penalty",
    "Power",
    "additive_trend_filter",
    "cross_validate",
    "difference_matrix",
    "fit",
    "fit_eta_path",
    "fit_generalized_path",
    "fit_path",
    "select",
]
