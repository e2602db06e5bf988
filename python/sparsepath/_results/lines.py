"""The numbers in the picture of a path: where its lines run, in which units, and their names."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sparsepath._problem.between import solve_at
from sparsepath._problem.fit import Fit
from sparsepath._problem.points import EVENT_KINDS, Points
from sparsepath._support.arguments import Floats, Indices

_RESOLUTION = 80  # no straight stroke spans more than one part in this many of the axis
_RHO_ZERO = 0.01  # the segment to rho = 0 is filled in down to this share of its start
_MOST_SOLVED = 1000  # coefficients; a larger curved segment is drawn straight, as solving is slow
_SAME = 1e-6  # relative: a fit this near to the path is on it
_GROUP_TITLES = {
    False: "coefficient, or norm of a group",
    True: "standardized coefficient, or size of a group",
}


class Lines(NamedTuple):
    values: Floats  # a column for each line
    title: str  # what they are
    name: Callable[[int], str]  # of a line


# From some columns of the training problem, rows of their coefficients, and `standardized`.
Measure = Callable[[Points, Indices, Floats, bool | None], Lines]


def measure(points: Points, columns: Indices, coef: Floats, standardized: bool | None) -> Lines:
    """A line for each coefficient or group. By default, on the scale that the penalty sees."""
    problem, scale = points.problem, np.ones(len(columns))
    if standardized and problem.kind != "regression":
        raise ValueError("standardized=True needs columns of X, which this path's lines are not")
    if standardized is None:
        standardized = problem.standardize and problem.kind == "regression"
    if standardized and problem.standardize:
        scale = points.training.scale[columns]
    elif standardized:
        for i, own in enumerate(columns[:, None]):
            scale[i] = problem.group_sizes(own, np.ones((1, 1)), standardized=True)[0]
    if problem.model.has_groups:
        return _by_group(points, columns, coef, scale, standardized=standardized)
    title, features = "standardized " * standardized + problem.coordinates[0], problem.features
    return Lines(coef * scale, title, lambda i: problem.coordinate_name(features[columns[i]]))


def _by_group(
    points: Points, columns: Indices, coef: Floats, scale: Floats, *, standardized: bool
) -> Lines:
    """For each group, its size or its one coefficient on that scale."""
    problem, model = points.problem, points.problem.model
    labels, lines, names = problem.labels[columns], [], []
    for own in (np.flatnonzero(labels == label) for label in np.unique(labels)):
        line = coef[:, own[0]] * scale[own[0]]
        if len(own) > 1:
            line = problem.group_sizes(columns[own], coef[:, own], standardized=standardized)
        j, k = divmod(int(problem.features[columns[own[0]]]), model.outputs)
        is_own = model.outputs > 1 and not model.joint
        lines.append(line)
        names.append(model.group_name(j) + f": {model.output_name(k)}" * is_own)
    values = np.reshape(lines, (len(lines), len(coef))).T
    return Lines(values, _GROUP_TITLES[standardized], names.__getitem__)


def as_drawn(points: Points, fit: Fit) -> Floats:
    return points.problem.symmetry.against_last(fit._coordinates)


def drawn_columns(points: Points, fit: Fit | None) -> Indices:
    """Those of the training problem that the path or the fit makes use of."""
    features, used, count = (
        points.problem.features,
        np.unique(points.solution["indices"][points.solution["values"] != 0]),
        points.problem.coordinates[1],
    )
    if fit is not None:
        support = np.flatnonzero(as_drawn(points, fit))
        if len(fit._coordinates) != count or not np.isin(support, features).all():
            raise ValueError("selected must be a fit from this path, but it has other features")
        used = np.union1d(used, support)
    return np.searchsorted(features, used[used < count])


def trace(points: Points, columns: Indices) -> tuple[Floats, Floats, list[int]]:
    """Positions and coefficients, filled in between the stored ones, and where jumps land."""
    stored, logarithmic = points.positions, not points.in_eta
    positive = stored[stored > 0]
    if not logarithmic:
        grid = np.linspace(stored[0], stored[-1], _RESOLUTION)
    elif len(positive):
        grid = np.geomspace(stored[0], stored[-1] or _RHO_ZERO * positive[-1], _RESOLUTION)
    else:
        grid = stored
    landings = {i for i, kind, _ in points.solution["events"] if EVENT_KINDS[kind] == "jump"}
    cheap = (np.diff(points.solution["indptr"]) <= _MOST_SOLVED) | points.solution["linear"]
    x, values, jumps = [stored[0]], [points.coefficients(0)[0][columns]], []
    for i in range(1, len(stored)):
        low, high = sorted(stored[i - 1 : i + 1])
        inside = grid[(low < grid) & (grid < high)]
        if i in landings:
            jumps.append(len(x))
        elif len(inside) > 1 and cheap[i - 1]:
            x.extend(inside)
            values.extend(solve_at(points, float(value))[0][columns] for value in inside)
        x.append(stored[i])
        values.append(points.coefficients(i)[0][columns])
    return np.array(x), np.array(values), jumps


def is_on_path(points: Points, fit: Fit, chosen: Floats, columns: Indices) -> bool:
    position, ends = fit.eta if points.in_eta else fit.rho, points.positions[[0, -1]]
    there = [points.coefficients(i) for i in np.flatnonzero(points.positions == position).tolist()]
    if not there and ends.min() < position and (position < ends.max() or not points.in_eta):
        there = [solve_at(points, position)]
    return any(np.allclose(coef[columns], chosen, rtol=_SAME, atol=0) for coef, _ in there)
