"""Exact regularization paths for sparse regression, with convex and non-convex penalties."""

from sparsepath._fit import Fit
from sparsepath._fitting import PathWarning, fit, fit_eta_path, fit_path
from sparsepath._path import Event, Path, select
from sparsepath._penalties import MCP, SCAD, ContinuousLog, ElasticNet, Lasso, Log, Penalty, Power

__version__ = "0.1.0"

__all__ = [
    "MCP",
    "SCAD",
    "ContinuousLog",
    "ElasticNet",
    "Event",
    "Fit",
    "Lasso",
    "Log",
    "Path",
    "PathWarning",
    "Penalty",
    "Power",
    "fit",
    "fit_eta_path",
    "fit_path",
    "select",
]
