"""Read a saved path. The core trusts its sizes and indices, so all of them are checked here."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from scipy import sparse

from sparsepath._generalized.additive import Binned
from sparsepath._generalized.dates import Calendar
from sparsepath._generalized.results import GeneralizedPath
from sparsepath._generalized.transform import Transformed
from sparsepath._generalized.trend import HIGHEST_DEGREE, TrendColumns, TrendProblem
from sparsepath._objective.losses import LossLike
from sparsepath._objective.penalties import MCP, SCAD, Penalty, with_eta
from sparsepath._objective.survival import STRATUM
from sparsepath._problem.groups import Groups, check_options
from sparsepath._problem.model import Model
from sparsepath._problem.points import EVENT_KINDS
from sparsepath._problem.problem import Problem
from sparsepath._problem.ridge import with_row_space
from sparsepath._results.path import Path
from sparsepath._results.saving import LOSS_CLASSES, LOSSES, PENALTIES, RUNNERS_UP, WITHOUT_ETA
from sparsepath._smooth.graphical import GraphicalModel, GraphicalPath, GraphicalProblem
from sparsepath._support.archive import Archive, DamageError, File, NewerError, check, read_archive
from sparsepath._support.arguments import Flags, Floats, Indices
from sparsepath._support.categories import Categories
from sparsepath._support.matrix import MAX_LENGTH, Matrix

if TYPE_CHECKING:
    from sparsepath._core.api import Solution

T = TypeVar("T")

STATUSES = ("complete", "max_active", "saturated", "separation", "numerical", "selected")

_LABELS = "b i u f S U M m"
_PATHS: dict[type[Problem], type[Path]] = {
    Problem: Path,
    Transformed: GeneralizedPath,
    Binned: GeneralizedPath,
    TrendProblem: GeneralizedPath,
    GraphicalProblem: GraphicalPath,
}


def load(file: File) -> Path:
    """Read a path that `Path.save` wrote. Nothing in the file is unpickled or run.

    Parameters
    ----------
    file : str, path-like or binary file

    Raises
    ------
    ValueError
        If the file is of another kind, is truncated or damaged, or needs a newer sparsepath.
    """
    with read_archive(file) as archive:
        kind = _look_up(archive, "kind", {problem: problem.kind for problem in _PATHS})
        in_eta = _look_up(archive, "parameter", {False: "rho", True: "eta"})
        model = _read_model(archive)
        fields = {"model": model, "penalty": _read_penalty(archive), **_read_data(archive, model)}
        problem = _build(archive, kind, fields)
        solution = _read_points(archive, problem, in_eta=in_eta)
        options: dict[str, Any] = {"in_eta": in_eta, "restricted": True}
        if kind is Problem and RUNNERS_UP + "sparse" in archive:
            options["runners_up"] = _read_runners_up(archive, problem)
    return _PATHS[kind](with_row_space(problem), solution, **options)


def _look_up(archive: Archive, key: str, names: Mapping[T, str | None]) -> T:
    found = archive.value(key, str)
    for value, name in names.items():
        if name == found:
            return value
    raise NewerError(f"the unknown {key} {found!r}")


def _make(family: Callable[[Any], T], parameter: object) -> T:
    try:
        return family(parameter)
    except ValueError as error:
        raise DamageError(str(error)) from None


def _read_penalty(archive: Archive) -> Penalty:
    family: Callable[..., Penalty] = _look_up(archive, "penalty", PENALTIES)
    if "l1_ratio" in archive:
        check(family in (MCP, SCAD), "the penalty's parameters")
        family = partial(family, l1_ratio=archive.value("l1_ratio", float))
    return family() if family in WITHOUT_ETA else _make(family, archive.value("penalty_eta", float))


def _read_loss(archive: Archive) -> LossLike:
    for family, (name, parameter) in LOSS_CLASSES.items():
        if archive.value("loss", str) == name and (parameter in archive or name not in LOSSES):
            loss: LossLike = _make(
                family, archive.value(parameter, str if name == "cox" else float)
            )
            return loss
    return _look_up(archive, "loss", {name: name for name in LOSSES})


def _read_model(archive: Archive) -> Model:
    count, names = archive.value("n_features", int), archive.value("feature_names", list)
    check(0 < count <= MAX_LENGTH and len(names) in (0, count), "the features")
    loss, outputs, responses, classes, strata = _read_loss(archive), 1, [], None, None
    if "outputs" in archive:
        outputs, responses = archive.value("outputs", int), archive.value("response_names", list)
        check(1 < outputs <= MAX_LENGTH // count and len(responses) in (0, outputs), "the outputs")
    if archive.value("has_classes", bool):
        classes = archive.array("classes", _LABELS, max(2, outputs))
    if "has_strata" in archive:
        strata = archive.array("strata", _LABELS, "strata")
    check(
        loss in ("gaussian", "multinomial") if outputs > 1 else loss != "multinomial", "the outputs"
    )
    return Model(
        loss,
        count,
        tuple(map(str, names)) or None,
        classes,
        archive.value("has_intercept", bool),
        archive.value("has_offset", bool),
        outputs=outputs,
        response_names=tuple(map(str, responses)) or None,
        strata=strata,
        groups=_read_groups(archive, count) if "has_groups" in archive else None,
        joint="joint" in archive and archive.value("joint", bool),
        categories=_read_categories(archive, names) if "levels" in archive else None,
    )


def _read_groups(archive: Archive, count: int) -> Groups:
    labels = archive.array("group_labels", _LABELS, "groups")
    numbers = archive.array("group_of_column", "i4", count).astype(np.intp)
    check(np.array_equal(np.unique(numbers), np.arange(len(labels))), "the groups")
    return Groups(labels, numbers)


def _read_categories(archive: Archive, names: list[Any]) -> Categories:
    columns, levels = archive.value("frame_columns", list), archive.value("levels", list)
    is_listed = all(own is None or isinstance(own, list) for own in levels)
    check(is_listed and any(levels) and len(columns) == len(levels), "the categories")
    categories = Categories(
        tuple(map(str, columns)), tuple(own and tuple(map(str, own)) for own in levels)
    )
    check(list(categories.names) == names, "the categories")
    return categories


def _check_groups(problem: Problem) -> None:
    """The core takes a group's options from its first column, and its outputs to be alike."""
    model, (columns, output) = problem.model, np.divmod(problem.features, problem.model.outputs)
    factors, is_limited = np.full(model.n_features, np.inf), np.zeros(model.n_features, np.bool_)
    factors[columns] = problem.factors
    is_limited[columns[np.isfinite(problem.limits()).any(axis=0)]] = True
    _make(partial(check_options, model.groups, None, factors, joint=model.joint), is_limited)
    check(
        problem.kind == "regression" and (factors[columns] == problem.factors).all(), "the groups"
    )
    if model.joint:
        wanted = model.outputs - ((problem.factors == 0) & (model.loss == "multinomial"))
        is_whole = (np.bincount(columns)[columns] == wanted) & (output < wanted)
        check(model.outputs > 1 and is_whole.all(), "the groups")


def _per_output(model: Model) -> list[int]:
    """The last dimension of a link, if it has one."""
    return [model.outputs] if model.outputs > 1 else []


def _read_response(archive: Archive, model: Model, used: Flags) -> Floats:
    if model.loss == "graphical":
        return _floats(archive, "y", "n")
    family, width = model.family, 4 if "has_starts" in archive else 2
    y = _floats(archive, "y", "n", *([width] if family.relative else _per_output(model)))
    count = 1 if model.strata is None else len(model.strata)
    numbers = y[used, STRATUM] if family.relative and width > STRATUM else [0]
    check(np.array_equal(np.unique(numbers), np.arange(count)), "the strata")
    if family.check is not None:
        _make(partial(family.check, y), used)
    else:
        read, _ = _make(partial(family.read_response, y), used)
        check(np.array_equal(read, y), "the values of 'y'")
    return y


def _floats(archive: Archive, name: str, *shape: str | int, dtypes: str = "f8") -> Floats:
    values = archive.array(name, dtypes, *shape)
    if not np.isfinite(values).all():
        raise DamageError(f"{name!r} holds values that are not finite")
    return values


def _read_data(archive: Archive, model: Model) -> dict[str, Any]:
    weights = _floats(archive, "weights", "n")
    normalizer, tol = archive.value("normalizer", float), archive.value("tol", float)
    check((weights >= 0).all() and weights.any() and 0 < normalizer < np.inf, "the weights")
    check(0 < tol < 1, "the options")
    return {
        "y": _read_response(archive, model, weights > 0),
        "weights": weights,
        "offset": np.ascontiguousarray(_floats(archive, "offset", "n", *_per_output(model))),
        **_read_columns(archive, len(weights)),
        "normalizer": normalizer,
        "standardize": archive.value("standardize", bool),
        "tol": tol,
    }


def _read_columns(archive: Archive, n: int, prefix: str = "") -> dict[str, Any]:
    factors = archive.array(prefix + "factors", "f8", prefix + "k")
    check((factors >= 0).all(), "the options")
    bounds = None
    if prefix + "has_bounds" in archive:
        bounds = np.ascontiguousarray(archive.array(prefix + "bounds", "f8", 2, prefix + "k"))
        check((bounds[0] < 0).all() and (bounds[1] >= 0).all(), "the bounds")
    return {
        "bounds": bounds,
        "X": _read_matrix(archive, n, prefix),
        "features": archive.array(prefix + "columns", "i4", prefix + "k"),
        "factors": factors,
        "positive": archive.array(prefix + "positive", "b1", prefix + "k"),
    }


def _read_matrix(archive: Archive, n: int, prefix: str) -> Matrix:
    name = prefix + "X"
    if not archive.value(prefix + "sparse", bool):
        return np.asfortranarray(_floats(archive, name, n, f"{name} columns", dtypes="f4 f8"))
    values = _floats(archive, f"{name}_values", f"{name} entries", dtypes="f4 f8")
    rows = archive.array(f"{name}_rows", "i", f"{name} entries")
    starts = archive.array(f"{name}_starts", "i", f"{name} starts")
    check(_is_compressed(starts, rows, n), "the columns of X")
    return sparse.csc_array((values, rows, starts), shape=(n, len(starts) - 1))


def _read_runners_up(archive: Archive, problem: Problem) -> Problem:
    others = replace(problem, **_read_columns(archive, len(problem.y), RUNNERS_UP))
    both = np.append(problem.features, others.features)
    check(
        problem.has_posterior
        and others.has_posterior
        and others.X.shape[1] == len(others.features)
        and type(others.X) is type(problem.X)
        and _is_within(both, problem.model.n_features)
        and len(np.unique(both)) == len(both)
        and np.isfinite(others.factors).all(),
        "the runners-up",
    )
    if others.model.has_groups:
        _check_groups(others)
    return others


def _is_within(indices: Indices, count: int) -> bool:
    return bool(((indices >= 0) & (indices < count)).all())


def _is_compressed(starts: Indices, indices: Indices, count: int) -> bool:
    """Whether `starts` cuts `indices` into runs that each increase, within 0 to count - 1."""
    if len(starts) == 0 or starts[0] != 0 or starts[-1] != len(indices):
        return False
    falls = np.flatnonzero(indices[1:] <= indices[:-1]) + 1
    ordered = (starts[1:] >= starts[:-1]).all() and np.isin(falls, starts).all()
    return bool(ordered) and _is_within(indices, count)


def _build(archive: Archive, kind: type[Problem], fields: dict[str, Any]) -> Problem:
    check((kind is GraphicalProblem) == (fields["model"].loss == "graphical"), "kind and loss")
    outputs = fields["model"].outputs
    check(kind is Problem or (outputs == 1 and fields["bounds"] is None), "kind and options")
    if kind is GraphicalProblem:
        fields.update(_read_graph(archive, fields["model"]))
    if issubclass(kind, Transformed | TrendProblem):
        outer, count = fields["model"], archive.value("n_columns", int)
        fields.update(outer=outer, rows=archive.value("n_rows", int))
        check(0 <= fields["rows"] <= count <= MAX_LENGTH, "the rows of the penalty")
        fields["model"] = replace(outer, n_features=count, feature_names=None)
    if kind is TrendProblem:
        fields.update(_read_trend(archive, fields["model"], fields["outer"], fields["rows"]))
    else:
        columns = len(np.unique(fields["features"] // outputs))
        check(fields["X"].shape[1] == columns, "the columns of X")
    if issubclass(kind, Transformed):
        size = fields["outer"].n_features
        if kind is Binned:
            fields["edges"] = _read_edges(archive, size)
            size += sum(map(len, fields["edges"]))
        fields.update(
            transform=_floats(archive, "transform", size, "k"),
            one_sided=archive.array("one_sided", "b1", "k"),
            identity=archive.value("identity", bool),
        )
    problem = kind(**fields)
    ends = np.array([0, len(problem.features)])
    count = problem.model.n_coefficients
    check(_is_compressed(ends, problem.features, count), "the columns' numbers")
    if problem.model.has_groups:
        _check_groups(problem)
    return problem


def _read_graph(archive: Archive, model: Model) -> dict[str, Any]:
    variables = tuple(map(str, archive.value("variables", list)))
    entries = len(variables) * (len(variables) + 1) // 2
    check(entries == model.n_features == archive.sizes["n"], "the variables")
    check(archive.value("n_samples", float) > 0, "the observations")
    graphical = GraphicalModel(
        **vars(model),
        n_samples=archive.value("n_samples", float),
        variables=variables,
        singular=archive.value("singular", bool),
        constant=archive.value("constant", float),
    )
    return {"model": graphical, "width": len(variables)}


def _read_edges(archive: Archive, columns: int) -> tuple[Floats, ...]:
    counts = archive.array("edge_counts", "i8", columns)
    check((counts >= 0).all(), "the bins")
    edges = _floats(archive, "edges", int(counts.sum()))
    edges.flags.writeable = False
    return tuple(np.split(edges, np.cumsum(counts)[:-1]))


def _read_trend(archive: Archive, model: Model, outer: Model, rows: int) -> dict[str, Any]:
    degree, count = archive.value("degree", int), model.n_features
    x, position = _floats(archive, "x", count + 1), archive.array("x_of_row", "i4", "n")
    steps = np.diff(position, prepend=-1)
    in_order = steps[0] == 1 and _is_within(steps, 2) and position[-1] == count
    check(in_order and (x[1:] > x[:-1]).all(), "the positions")
    check(
        0 <= degree <= HIGHEST_DEGREE and rows + degree == count == archive.sizes["k"], "the knots"
    )
    indices = np.roll(np.arange(1, count + 1, dtype=np.int32), -degree)
    return {
        "model": replace(model, has_intercept=True),
        "columns": TrendColumns(x, degree, position, indices),
        "observed": _floats(archive, "x_observed", outer.n_features),
        "calendar": _read_calendar(archive) if "calendar" in archive else None,
    }


def _read_calendar(archive: Archive) -> Calendar:
    entries = archive.value("calendar", dict)
    kinds = {name: type(value) for name, value in entries.items()}
    check(kinds == {"dtype": str, "origin": int, "step": int, "zone": str}, "the dates")
    calendar = Calendar(**entries)
    known = re.fullmatch(r"(datetime|timedelta)64\[\d*(D|h|m|[munpfa]?s)\]", calendar.dtype)
    check(known and 0 < calendar.step < 2**63 - abs(calendar.origin), "the dates")
    return calendar


def _read_points(archive: Archive, problem: Problem, *, in_eta: bool) -> Solution:
    rho, count = _floats(archive, "rho", "m"), problem.model.n_coefficients
    check(len(rho) and rho[-1] >= 0 and (rho[1:] <= rho[:-1]).all(), "the values of 'rho'")
    starts = archive.array("coef_starts", "i8", len(rho) + 1)
    columns, used = archive.array("coef_columns", "i4", "q"), archive.array("used", "i4", "u")
    check(_is_compressed(starts, columns, count), "the coefficients")
    check(np.array_equal(used, np.unique(columns)), "the coefficients")
    check(
        isinstance(problem, TrendProblem) or np.array_equal(used, problem.features), "the columns"
    )
    events = archive.array("events", "i8", "events", 3)
    check(all(map(_is_within, events.T, (len(rho), len(EVENT_KINDS), count))), "the events")
    eta, deviance = _floats(archive, "eta", "m"), _floats(archive, "deviance", "m")
    if in_eta:
        for end in eta.min(), eta.max():
            _make(partial(with_eta, problem.penalty), float(end))
    check(in_eta or (eta == problem.penalty._core_eta).all(), "the values of 'eta'")
    check(problem.kind == "graphical" or (deviance >= 0).all(), "the values of 'deviance'")
    scale, n_penalized = _floats(archive, "scale", "u"), archive.value("n_penalized", int)
    check((scale > 0).all(), "the values of 'scale'")
    places = np.searchsorted(problem.features, used)
    check(
        problem.count_groups(places[problem.factors[places] > 0]) <= n_penalized <= count,
        "the penalized columns",
    )
    return {
        "rho": rho,
        "eta": eta,
        "intercept": np.ascontiguousarray(
            _floats(archive, "intercept", "m", *_per_output(problem.model))
        ),
        "deviance": deviance,
        "leap": archive.array("leap", "u1", "m"),
        "indptr": starts,
        "indices": columns,
        "values": _floats(archive, "coef_values", "q"),
        "events": events,
        "features": used,
        "center": _floats(archive, "center", "u"),
        "scale": scale,
        "linear": archive.value("linear", bool),
        "smooth": archive.value("smooth", bool),
        "status": _look_up(archive, "status", {status: status for status in STATUSES}),
        "cause": archive.value("cause", str),
        "stats": archive.value("stats", dict),
        "n_penalized": n_penalized,
        "null_deviance": archive.value("null_deviance", float),
    }
