"""Write a path in the format that docs/saving.md describes. `load` is its mirror.

The names here are the format's own, and are frozen: files outlive any change to the classes.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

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
    l1_ratio_of,
)
from sparsepath._problem.model import Model
from sparsepath._problem.points import Points
from sparsepath._problem.problem import Problem
from sparsepath._support.archive import File, write_archive

LOSSES = ("gaussian", "logistic", "poisson", "probit", "gamma", "cox", "graphical", "multinomial")
# The losses that are objects: each one's name, and that of its parameter.
LOSS_CLASSES: dict[type, tuple[str, str]] = {
    NegativeBinomial: ("negative_binomial", "dispersion"),
    Tweedie: ("tweedie", "power"),
    Cox: ("cox", "ties"),
}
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
_SINCE_VERSION_2 = {
    "power",
    "ties",
    "l1_ratio",
    "outputs",
    "has_strata",
    "has_starts",
    "has_bounds",
}
_SINCE_VERSION_3 = {"has_groups", "joint"}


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
    # An earlier release must refuse what it would misread, and may as well read the rest.
    version = (
        3 if _SINCE_VERSION_3 & header.keys() else 2 if _SINCE_VERSION_2 & header.keys() else 1
    )
    write_archive(file, version, header, arrays)


def _identify(problem: Problem) -> dict[str, Any]:
    loss, penalty = problem.model.loss, problem.penalty
    for what, known in (
        ("your own function", problem.kind is not None),
        (f"the loss {loss!r}", type(loss) in LOSS_CLASSES or loss in LOSSES),
        (f"the penalty {penalty!r}", type(penalty) in PENALTIES),
    ):
        if not known:
            raise ValueError(f"a file holds no code, so it cannot hold {what}; pickle the path")
    names: dict[str, Any] = {
        "kind": problem.kind,
        "loss": loss,
        "penalty": PENALTIES[type(penalty)],
    }
    if type(loss) in LOSS_CLASSES:
        names["loss"], parameter = LOSS_CLASSES[type(loss)]
        names[parameter] = getattr(loss, parameter)
    if l1_ratio_of(penalty) < 1:
        names["l1_ratio"] = l1_ratio_of(penalty)
    return names if isinstance(penalty, WITHOUT_ETA) else {**names, "penalty_eta": penalty.eta}


def _plain(labels: NDArray[Any]) -> NDArray[Any]:
    if labels.dtype.kind in "OT":  # NumPy would pickle these
        labels = np.array(labels.tolist())
    if labels.dtype.kind == "O":
        raise ValueError(
            f"save cannot hold the labels {labels.tolist()}; fit with text or plain numbers"
        )
    return labels


def _describe_model(model: Model) -> dict[str, Any]:
    contents: dict[str, Any] = {
        "n_features": model.n_features,
        "feature_names": list(model.feature_names or ()),
        "has_intercept": model.has_intercept,
        "has_offset": model.has_offset,
        "has_classes": model.classes is not None,
    }
    if model.classes is not None:
        contents["classes"] = _plain(model.classes)
    if model.outputs > 1:
        contents |= {"outputs": model.outputs, "response_names": list(model.response_names or ())}
    if model.strata is not None:
        strata = model.strata
        labels = strata.astype(str) if strata.dtype.kind == "O" else strata  # such as intervals
        contents |= {"has_strata": True, "strata": _plain(labels)}
    if model.groups is not None:
        labels, numbers = _plain(model.groups.labels), model.groups.numbers.astype(np.int32)
        contents |= {"has_groups": True, "group_labels": labels, "group_of_column": numbers}
    if model.joint:
        contents["joint"] = True
    if model.categories is not None:
        contents |= {"frame_columns": model.categories.columns, "levels": model.categories.levels}
    return contents


def _describe_columns(problem: Problem, prefix: str = "") -> dict[str, Any]:
    X = problem.X
    entries: dict[str, Any] = {
        "sparse": not isinstance(X, np.ndarray),
        "columns": problem.features.astype(np.int32),
        "factors": problem.factors,
        "positive": problem.positive,
    }
    if problem.bounds is not None:
        entries |= {"has_bounds": True, "bounds": problem.bounds}
    if isinstance(X, np.ndarray):
        entries["X"] = X
    else:
        entries |= {"X_values": X.data, "X_rows": X.indices, "X_starts": X.indptr}
    return {prefix + name: value for name, value in entries.items()}


def _describe_data(problem: Problem) -> dict[str, Any]:
    has_starts = problem.model.family.relative and problem.y.shape[1] > 2
    return {
        **({"has_starts": True} if has_starts else {}),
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
