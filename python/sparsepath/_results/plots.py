"""Pictures of a path: its coefficients, its criteria, and its fit against the model's size."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from sparsepath._problem.between import solve_at
from sparsepath._problem.fit import Fit
from sparsepath._problem.points import EVENT_KINDS, Points
from sparsepath._selection.criteria import CRITERIA
from sparsepath._support.arguments import Floats, Indices
from sparsepath._support.canvas import FAINT, MARK, label_ends, lay_out, read_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_RESOLUTION = 80  # no straight stroke spans more than one part in this many of the axis
_RHO_ZERO = 0.01  # the segment to rho = 0 is filled in down to this share of its start
_MOST_SOLVED = 1000  # coefficients; a larger curved segment is drawn straight, as solving is slow
_VISIBLE = 0.02  # of the largest change in a coefficient: less is not worth room on the axis
_HEADROOM = 0.08  # for the legend
_SAME = 1e-6  # relative: a fit this near to the path is on it
_GROUP_TITLES = {
    False: "coefficient, or norm of a group",
    True: "standardized coefficient, or size of a group",
}


def plot_coefficients(points: Points, ax: object, fit: Fit | None, count: int) -> Axes:
    """With `fit` marked, and `count` lines named."""
    columns, features = _drawn_columns(points, fit), points.problem.features
    x, values, jumps = _trace(points, columns)
    chosen = None if fit is None else _as_drawn(points, fit)[features[columns]]
    is_on_path = (
        fit is not None and chosen is not None and _is_on_path(points, fit, chosen, columns)
    )
    names = [points.problem.coordinate_name(j) for j in features[columns]]
    scale, title = points.training.scale[columns], points.problem.coordinates[0]
    if points.problem.model.has_groups:
        table, names = _by_group(points, columns, values if chosen is None else [*values, chosen])
        values, chosen = table[: len(x)], None if chosen is None else table[-1]
        scale, title = np.ones(len(names)), _GROUP_TITLES[points.problem.standardize]
    leading = _leading(values, chosen, scale)
    if not points.problem.user_model.has_response:  # a precision matrix's diagonal would lead
        leading = leading[points.problem.factors[columns[leading]] > 0]
    leading = leading[:count]
    colours = [f"C{k}" for k in range(len(leading))]

    axes = read_axes(ax)
    axes.axhline(0, color="0.4", linewidth=0.6)
    rest = np.setdiff1d(np.arange(len(names)), leading)
    _draw(axes, x, values[:, rest], jumps, colors=FAINT, linewidths=0.6)
    _draw(axes, x, values[:, leading], jumps, colors=colours, linewidths=1.5)
    if fit is not None and chosen is not None:
        faces = np.full(len(names), FAINT, dtype=object)
        faces[leading] = colours
        _mark(axes, points, fit, chosen, faces, on_path=is_on_path)
    axes.autoscale_view()
    moving = np.abs(values - values[-1]).max(axis=1, initial=0)
    lay_out(axes, points.parameter, x, x[moving >= _VISIBLE * moving.max()][-1])
    label_ends(axes, values[-1, leading], [names[i] for i in leading], colours)
    axes.set_ylabel(title)
    return axes


def _by_group(points: Points, columns: Indices, coef: ArrayLike) -> tuple[Floats, list[str]]:
    """For each group, its size or its one coefficient on that scale; and its name."""
    problem, model, coef = points.problem, points.problem.model, np.asarray(coef)
    labels, lines, names = problem.labels[columns], [], []
    for own in (np.flatnonzero(labels == label) for label in np.unique(labels)):
        line = coef[:, own[0]] * points.training.scale[columns[own[0]]]
        if len(own) > 1:
            line = problem.group_sizes(columns[own], coef[:, own], standardized=problem.standardize)
        j, k = divmod(int(problem.features[columns[own[0]]]), model.outputs)
        is_own = model.outputs > 1 and not model.joint
        lines.append(line)
        names.append(model.group_name(j) + f": {model.output_name(k)}" * is_own)
    return np.reshape(lines, (len(lines), len(coef))).T, names


def _as_drawn(points: Points, fit: Fit) -> Floats:
    return points.problem.symmetry.against_last(fit._coordinates)


def _drawn_columns(points: Points, fit: Fit | None) -> Indices:
    """Those of the training problem that the path or the fit makes use of."""
    features, used, count = (
        points.problem.features,
        np.unique(points.solution["indices"][points.solution["values"] != 0]),
        points.problem.coordinates[1],
    )
    if fit is not None:
        support = np.flatnonzero(_as_drawn(points, fit))
        if len(fit._coordinates) != count or not np.isin(support, features).all():
            raise ValueError("selected must be a fit from this path, but it has other features")
        used = np.union1d(used, support)
    return np.searchsorted(features, used[used < count])


def _trace(points: Points, columns: Indices) -> tuple[Floats, Floats, list[int]]:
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


def _leading(values: Floats, chosen: Floats | None, scale: Floats) -> Indices:
    """The selected columns, largest first; then the others, by when they enter and how they end."""
    entry = (values != 0).argmax(axis=0)
    size = np.zeros(len(entry)) if chosen is None else np.abs(chosen) * scale
    return np.lexsort((-np.abs(values[-1]) * scale, entry, -size))


def _draw(ax: Axes, x: Floats, values: Floats, jumps: list[int], **style: Any) -> None:
    """A solid line for each column, broken where the path jumps, and dots across the breaks."""
    from matplotlib.collections import LineCollection

    if values.shape[1] == 0:
        return
    after = np.array(jumps, dtype=np.intp)
    across = np.column_stack([after - 1, after, np.full(len(after), -1)]).ravel()
    along = np.insert(np.arange(len(x)), after, -1)
    x, values = np.append(x, np.nan), np.vstack([values, np.full(values.shape[1], np.nan)])
    for rows, dashes in ((along, "solid"), (across, "dotted")):
        if len(rows):
            lines = [np.column_stack([x[rows], column]) for column in values[rows].T]
            ax.add_collection(LineCollection(lines, linestyles=dashes, **style), autolim=False)
    ax.update_datalim([(np.nanmin(x), np.nanmin(values)), (np.nanmax(x), np.nanmax(values))])


def _is_on_path(points: Points, fit: Fit, chosen: Floats, columns: Indices) -> bool:
    position, ends = fit.eta if points.in_eta else fit.rho, points.positions[[0, -1]]
    there = [points.coefficients(i) for i in np.flatnonzero(points.positions == position).tolist()]
    if not there and ends.min() < position and (position < ends.max() or not points.in_eta):
        there = [solve_at(points, position)]
    return any(np.allclose(coef[columns], chosen, rtol=_SAME, atol=0) for coef, _ in there)


def _mark(ax: Axes, points: Points, fit: Fit, chosen: Floats, faces: Any, *, on_path: bool) -> None:
    """Show the fit where the path passes through it, or else at the edge."""
    position, ends = fit.eta if points.in_eta else fit.rho, points.positions[[0, -1]]
    count = f"{len(fit.active_groups)} active" + " groups" * (fit.feature_groups is not None)
    shown = np.flatnonzero(chosen)
    style: dict[str, Any] = {"c": faces[shown].tolist(), "s": 22, "zorder": 3, "linewidths": 0}
    if on_path:
        handle = ax.axvline(position, label=f"selected: {count}", **MARK)
        if len(shown) < len(chosen) or not points.solution["smooth"]:
            ax.scatter(np.full(len(shown), position), chosen[shown], **style)
    else:
        edge = ax.get_yaxis_transform()
        ax.scatter(np.ones(len(shown)), chosen[shown], transform=edge, clip_on=False, **style)
        ax.update_datalim([(ends[-1], value) for value in chosen[shown]])
        label = f"selected and refitted: {count}"
        (handle,) = ax.plot([], [], "o", color=MARK["color"], markersize=4, label=label)
    ax.legend(handles=[handle], loc="upper left", frameon=False, fontsize="small")
    low, high = ax.dataLim.intervaly
    ax.update_datalim([(ends[0], high + _HEADROOM * (high - low))])


def plot_criterion(points: Points, ax: object, name: str, values: Floats) -> Axes:
    finite = np.isfinite(values)
    if not finite.any():
        raise ValueError(f"{CRITERIA[name]} is infinite at every point of this path")
    axes, x = read_axes(ax), points.positions
    label = repr(points.problem.penalty)
    (line,) = axes.plot(x, np.where(finite, values, np.nan), ".-", markersize=3, label=label)
    best = values.argmin()
    axes.plot(x[best], values[best], "o", color=line.get_color(), fillstyle="none", markersize=9)
    lay_out(axes, points.parameter, x[finite])
    axes.set_ylabel(CRITERIA[name])
    return axes


def plot_deviance(points: Points, ax: object) -> Axes:
    if not points.problem.user_model.has_response:
        raise ValueError(
            f"a {points.problem.user_model.loss} model has no deviance; plot a criterion instead"
        )
    deviance, null = points.solution["deviance"], points.solution["null_deviance"]
    explained = 1 - deviance / null if null > 0 else np.zeros(len(deviance))
    return _against_size(points, ax, explained, "share of deviance explained")


def plot_error(points: Points, ax: object, link: Floats, y: Floats, weights: Floats) -> Axes:
    """From the linear predictors of the test rows, whose last axis runs over the stored points."""
    family = points.problem.user_model.family
    errors = family.deviances(y, weights, np.moveaxis(link, -1, 0)) / weights.sum()
    title = (
        "mean squared error" if points.problem.user_model.loss == "gaussian" else "mean deviance"
    )
    return _against_size(points, ax, errors, f"test {title}")


def _against_size(points: Points, ax: object, values: Floats, title: str) -> Axes:
    """The stored points in order, so a vertical stroke is one support under a falling penalty."""
    problem, rows = points.problem, points.rows
    value, column = rows["values"], rows["indices"]
    factor = np.where(value < 0, problem.negative_factors()[column], problem.factors[column])
    sizes = np.diff(np.append(0, np.cumsum((value != 0) & (factor > 0)))[rows["indptr"]])
    axes = read_axes(ax)
    axes.plot(sizes, values, ".-", markersize=4, label=repr(problem.penalty))
    axes.locator_params(axis="x", integer=True)
    axes.set(xlabel="model size", ylabel=title)
    return axes
