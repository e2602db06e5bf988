"""The three conditions for groups, in plain NumPy. Columns that stand alone are `Checker`'s.

A group has columns Z, orthonormal if the path standardizes, and coefficients t u, with |u| = 1.
Its gradient is the vector g = Z'r. Its line is the column Z u or, at zero, that of -g.

1. stationarity: |g + P'(t) u|, or at zero |g| - P'(0), is at most tol |Z| (|r| + 1e-5 |y|), for the
   Frobenius norm |Z|;
2. curvature: the Hessian, in which the group has P'' uu' + P' / t (I - uu'), is semidefinite;
3. jump: the condition for a column holds for its line.
"""

import copy
from typing import NamedTuple

import numpy as np

from checker import (
    EIGENVALUE_ROUNDING,
    TINY,
    Checker,
    concave_curvature,
    is_convex,
    penalty_slope,
    ratio_of,
)

DEPENDENT = 1e-7  # a singular value of standardized columns, over the largest


class Group(NamedTuple):
    cells: np.ndarray
    Z: np.ndarray
    to_basis: np.ndarray  # from the coefficients of the checker's own columns
    factor: float
    norm: float


def length(x):
    """Even if the squares underflow."""
    largest = np.abs(x).max()
    return largest * np.linalg.norm(x / largest) if largest > 0 else 0.0


class GroupChecker(Checker):
    def __init__(self, X, y, *, feature_groups=None, joint=False, standardize=True, **options):
        super().__init__(X, y, standardize=standardize, **options)
        labels = np.arange(X.shape[1]) if feature_groups is None else np.asarray(feature_groups)
        numbers = np.repeat(np.unique(labels, return_inverse=True)[1], self.K)
        if not joint:
            numbers = numbers * self.K + np.arange(len(numbers)) % self.K
        is_penalized, self.groups = self.factor > 0, []
        for number in np.unique(numbers[is_penalized]):
            cells = np.flatnonzero((numbers == number) & is_penalized)
            if len(cells) > 1:
                self.groups.append(self._describe(cells, self.K if joint else 1, standardize))
        self.in_group = np.zeros(len(numbers), bool)
        for group in self.groups:
            self.in_group[group.cells] = True
        self.alone = copy.copy(self)
        self.alone.Z, self.alone.factor = self.Z * ~self.in_group, self.factor * ~self.in_group

    def _describe(self, cells, outputs, standardize):
        Z, to_basis = self.Z[:, cells], np.eye(len(cells))
        _, values, vectors = np.linalg.svd(
            np.sqrt(self.w[:, None]) * Z / self.norm[cells], full_matrices=False
        )
        kept = values > DEPENDENT * values[0]
        if standardize:
            Z, to_basis = Z @ vectors[kept].T / values[kept], values[kept, None] * vectors[kept]
        factor = self.factor[cells[0]] * np.sqrt(kept.sum() / outputs)
        return Group(cells, Z, to_basis, factor, np.sqrt(np.sum(self.w @ Z**2)))

    @np.errstate(all="ignore")
    def _worst(self, coef, intercept, rho, eta):
        coef, intercept = np.asarray(coef, dtype=float).ravel(), np.atleast_1d(intercept)
        point = self._evaluate(coef, intercept, rho, self.eta if eta is None else eta)
        rest = point._replace(t=point.t * ~self.in_group, gradient=point.gradient * ~self.in_group)
        found = [[Checker._stationarity(self.alone, rest, coef * ~self.in_group, intercept)]]
        lines = [self._line(group, point, rho) for group in self.groups]
        found[0] += [
            (line.residual, group.cells[0]) for line, group in zip(lines, self.groups, strict=True)
        ]
        if is_convex(self.name, point.eta):
            return max(found[0], key=lambda worst: worst[0]), (0.0, None), (0.0, None)
        found += [[self._whole_curvature(point, coef, lines)], [Checker._jump(self.alone, rest)]]
        if lines:
            found[2].append(self._jump_of_lines(point, lines, rho))
        return tuple(max(each, key=lambda worst: worst[0]) for each in found)

    def _line(self, group, point, rho):
        theta, g = group.to_basis @ point.t[group.cells], point.wr @ group.Z
        t, level = length(theta), group.factor * rho
        floor = 1e3 * TINY * max(1, self.s.max()) * (self.name == "Power" and point.eta > 1)
        slope = penalty_slope(self.name, max(t, floor), self.ratio * level, point.eta)
        slope = float(slope + (1 - self.ratio) * level * t)
        u = theta / t if t > floor else -g / (length(g) or 1)
        residual = length(g + slope * u) if t > floor else length(g) - slope
        return Line(t, u, slope, level, float(ratio_of(residual, point.slack * group.norm)))

    def _whole_curvature(self, point, coef, lines):
        is_free = ((point.t != 0) | (self.factor == 0)) & ~self._is_held(coef)
        single = np.flatnonzero(is_free & ~self.excluded & ~self.in_group)
        columns = [self.ones[:, : self.K * self.fit_intercept], self.Z[:, single]]
        level = point.level[single]
        bend = concave_curvature(self.name, np.abs(point.t[single]), self.ratio * level, point.eta)
        bends = [np.zeros(columns[0].shape[1]), bend + (1 - self.ratio) * level]
        for line, group in zip(lines, self.groups, strict=True):
            if line.t > 0:  # in a basis that begins with u
                frame = np.linalg.qr(line.u[:, None], "complete")[0]
                bend = concave_curvature(self.name, line.t, self.ratio * line.level, point.eta)
                across = np.full(len(frame) - 1, line.slope / line.t)
                columns.append(group.Z @ frame)
                bends.append(np.append(bend + (1 - self.ratio) * line.level, across))
        Z, bend = np.hstack(columns), np.concatenate(bends)
        if not (bend < 0).any():
            return 0.0, None
        hessian = Z.T @ point.loss.weigh(Z)
        diagonal = np.diag(hessian)
        unit = np.sqrt(np.maximum(diagonal + np.abs(bend), 1e-6 * diagonal.max()))
        least = np.linalg.eigvalsh((hessian + np.diag(bend)) / unit / unit[:, None])[0]
        return max(0.0, -float(least)) / (EIGENVALUE_ROUNDING * len(bend)), 0

    def _jump_of_lines(self, point, lines, rho):
        pairs = list(zip(lines, self.groups, strict=True))
        view = copy.copy(self)
        view.Z = np.column_stack([group.Z @ line.u for line, group in pairs])
        view.factor, view.norm = np.array([(group.factor, group.norm) for _, group in pairs]).T
        view.upper, view.lower, view.s = np.inf, -np.inf, 1.0
        t = np.array([line.t for line in lines])
        ratio, i = Checker._jump(
            view, point._replace(t=t, level=view.factor * rho, gradient=point.wr @ view.Z)
        )
        return ratio, None if i is None else self.groups[i].cells[0]


class Line(NamedTuple):
    t: float
    u: np.ndarray
    slope: float
    level: float
    residual: float  # over what is allowed


def checker_for(X, y, **options):
    has_groups = options.get("feature_groups") is not None or options.get("joint")
    return (GroupChecker if has_groups else Checker)(X, y, **options)
