"""Write a path in the format that docs/saving.md describes. `load` is its mirror.

The names here are the format's own, and are frozen: files outlive any change to the classes.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from sparsepath._objective.losses import NegativeBinomial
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
from sparsepath._problem.model import Model
from sparsepath._problem.problem import Problem
from sparsepath._results.points import Points
from sparsepath._support.archive import File, write_archive

LOSSES = ("gaussian", "logistic", "poisson", "probit", "gamma", "cox", "graphical")
PENALTIES: dict[type[Penalty], str] = {
    Lasso: "lasso",
    ElasticNet: "elastic_net",
    Power: "power",
    Log: "log",
    ContinuousLog: "continuous_log",
    SCAD: "scad",
    MCP: "mcp",
}
WITHOUT_ETA = (Lasso, ContinuousLog)
RUNNERS_UP = "runners_up_"  # before the names of their entries


def save(points: Points, file: File) -> None:
    problem = points.problem
    contents = {
        **_identify(problem),
        **_describe_model(problem.user_model),
        **_describe_data(problem),
        **({} if points.runners_up is None else _describe_columns(points.runners_up, RUNNERS_UP)),
        **problem.file_entries(),
        **_describe_points(points),
    }
    arrays = {name: value for name, value in contents.items() if isinstance(value, np.ndarray)}
    header = {name: value for name, value in contents.items() if name not in arrays}
    write_archive(file, header, arrays)


def _identify(problem: Problem) -> dict[str, Any]:
    loss, penalty = problem.model.loss, problem.penalty
    for what, known in (
        ("your own function", problem.kind is not None),
        (f"the loss {loss!r}", type(loss) is NegativeBinomial or loss in LOSSES),
        (f"the penalty {penalty!r}", type(penalty) in PENALTIES),
    ):
        if not known:
            raise ValueError(f"a file holds no code, so it cannot hold {what}; pickle the path")
    names: dict[str, Any] = {
        "kind": problem.kind,
        "loss": loss,
        "penalty": PENALTIES[type(penalty)],
    }
    if isinstance(loss, NegativeBinomial):
        names.update(loss="negative_binomial", dispersion=loss.dispersion)
    return names if isinstance(penalty, WITHOUT_ETA) else {**names, "penalty_eta": penalty.eta}


def _describe_model(model: Model) -> dict[str, Any]:
    classes = model.classes
    contents: dict[str, Any] = {
        "n_features": model.n_features,
        "feature_names": list(model.feature_names or ()),
        "has_intercept": model.has_intercept,
        "has_offset": model.has_offset,
        "has_classes": classes is not None,
    }
    if classes is not None and classes.dtype.kind in "OT":  # NumPy would pickle these
        classes = np.array(classes.tolist())
        if classes.dtype.kind == "O":
            raise ValueError(
                f"save cannot hold the labels {classes.tolist()}; fit with text or plain numbers"
            )
    return contents if classes is None else {**contents, "classes": classes}


def _describe_columns(problem: Problem, prefix: str = "") -> dict[str, Any]:
    X = problem.X
    entries: dict[str, Any] = {
        "sparse": not isinstance(X, np.ndarray),
        "columns": problem.features.astype(np.int32),
        "factors": problem.factors,
        "positive": problem.positive,
    }
    if isinstance(X, np.ndarray):
        entries["X"] = X
    else:
        entries |= {"X_values": X.data, "X_rows": X.indices, "X_starts": X.indptr}
    return {prefix + name: value for name, value in entries.items()}


def _describe_data(problem: Problem) -> dict[str, Any]:
    return {
        **_describe_columns(problem),
        "y": problem.y,
        "weights": problem.weights,
        "offset": problem.offset,
        "normalizer": float(problem.normalizer),
        "standardize": problem.standardize,
        "tol": problem.tol,
    }


def _describe_points(points: Points) -> dict[str, Any]:
    solution = points.solution
    return {
        "parameter": points.parameter,
        "rho": solution["rho"],
        "eta": solution["eta"],
        "intercept": solution["intercept"],
        "deviance": solution["deviance"],
        "leap": solution["leap"],
        "coef_starts": solution["indptr"],
        "coef_columns": solution["indices"],
        "coef_values": solution["values"],
        "events": solution["events"],
        "used": solution["features"],
        "center": solution["center"],
        "scale": solution["scale"],
        "linear": bool(solution["linear"]),
        "smooth": bool(solution["smooth"]),
        "status": solution["status"],
        "cause": solution["cause"],
        "stats": solution["stats"],
        "n_penalized": solution["n_penalized"],
        "null_deviance": float(solution["null_deviance"]),
    }
