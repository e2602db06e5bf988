"""The average over supports, as users read it: probabilities, estimates and intervals."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from sparsepath._posterior.mixture import Mixture
from sparsepath._posterior.plots import plot_intervals
from sparsepath._problem.fit import Fit
from sparsepath._problem.problem import Problem
from sparsepath._problem.summary import Row, group_rows
from sparsepath._support.arguments import Floats, Indices, read_count, read_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sparsepath._core.scoring import Draws

_UNEVEN = 3  # a ratio of columns' spreads


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Posterior:
    """An average over supports, from `Path.posterior`. It holds no training data.

    Attributes
    ----------
    inclusion : ndarray of shape (p,)
        The probability that each coefficient is not 0. It is 1 for an unpenalized column, unless
        `positive` holds that at 0, and 0 for one that was not explored. A group's columns share it.
    mean : Fit
        The posterior mean of the coefficients and the intercept.
    error : float
        The largest standard error in `inclusion` that is due to visiting only some supports.
    """

    inclusion: Floats
    mean: Fit
    error: float
    _mixture: Mixture
    _unpenalized: Indices
    _spreads: Floats  # of the columns

    def interval(self, level: float = 0.95) -> Floats:
        """Of shape (p, 2): central credible intervals, on the scale of X.

        They count the chance that a coefficient is 0, so they reach 0 unless it is almost sure to
        be included, and are [0, 0] if nothing speaks for it. A small effect may still be there.
        """
        return self._intervals(level)[:-1]

    def _intervals(self, level: object) -> Floats:
        share = read_number("level", level)
        if not 0 < share < 1:
            raise ValueError(f"level must lie between 0 and 1, such as 0.95, but is {share:g}")
        chances = np.append(self.inclusion, float(self.mean._model.has_intercept))
        tails = (1 - share) / 2, (1 + share) / 2
        return np.column_stack([self._mixture.quantiles(chances, tail) for tail in tails])

    def _groups(self) -> list[Indices]:
        """The columns of each that has a chance."""
        return self.mean._model.by_group(np.flatnonzero(self.inclusion))

    @property
    def _expected(self) -> float:
        """The number of groups in the model."""
        return float(self._chances(self._groups()).sum())

    def _chances(self, groups: list[Indices]) -> Floats:
        return self.inclusion[[own[0] for own in groups]]

    @property
    def _noun(self) -> str:
        return "group" if self.mean._model.has_groups else "column"

    def _listed(self, threshold: object, rows: object) -> tuple[list[Indices], int]:
        """The likeliest groups first, and how many more pass the threshold."""
        least, most = read_number("threshold", threshold), read_count("rows", rows)
        if not 0 <= least <= 1:
            raise ValueError(f"threshold is a probability, from 0 to 1, but is {least:g}")
        groups = [own for own in self._groups() if self.inclusion[own[0]] >= least]
        # Among the sure ones, the clearest come first.
        mixture, p = self._mixture, len(self.inclusion)
        z = np.abs(np.bincount(mixture.owners, mixture.means / mixture.deviations, p + 1))
        order = np.lexsort(([-z[own].max() for own in groups], -self._chances(groups).round(2)))
        return [groups[i] for i in order[:most]], max(0, len(groups) - most)

    def _footnote(self, listed: list[Indices]) -> str:
        count = sum(own[0] not in self._unpenalized for own in listed)
        false = float((1 - self._chances(listed)).sum())
        return f"Expected number of false {self._noun}s among the {count} listed: {false:.2f}"

    def summary(self, level: float = 0.95, *, threshold: float = 0.1, rows: int = 40) -> str:
        """A table of estimates, intervals and inclusion probabilities, the likeliest first.

        It lists at most `rows` columns or groups, whose probability is at least `threshold`.
        """
        (listed, more), bounds = self._listed(threshold, rows), self._intervals(level)
        model, tail = self.mean._model, 50 * (1 - level)

        def cells(j: int) -> list[str]:
            value = self.mean.coef[j] if j >= 0 else self.mean.intercept
            return [f"{x:.4g}" for x in (value, *bounds[j])]

        table = [Row("feature", ("estimate", f"{tail:.3g}%", f"{100 - tail:.9g}%"), "probability")]
        if model.has_intercept:
            table.append(Row(model.unused_name("(intercept)"), cells(-1)))
        for own in listed:
            note = "unpenalized" if own[0] in self._unpenalized else f"{self.inclusion[own[0]]:.2f}"
            table += group_rows(model, own, np.abs(self.mean.coef[own]), cells, note)
        width = max(len(row.name) for row in table)
        lines = [
            f"{name:<{width}}{''.join(f'{cell:>13}' for cell in (*numbers, note))}".rstrip()
            for name, numbers, note in table
        ]
        if more:
            lines.append(f"... and {more} more with a probability of at least {threshold:g}")
        others = max(0, self._expected - self._chances(listed).sum())
        return "\n".join(
            [
                *self.mean._heading(),
                "",
                *lines,
                "",
                self._footnote(listed),
                f"Expected number of true {self._noun}s among the others explored: {others:.2f}",
                f"Numerical error of the probabilities: up to about {max(0.01, self.error):.2f}",
            ]
        )

    def plot(
        self, level: float = 0.95, *, threshold: float = 0.1, rows: int = 25, ax: Axes | None = None
    ) -> Axes:
        """Draw the rows of `summary`: estimates with intervals, and probabilities at the right.

        Needs matplotlib. If the columns differ widely in size, effects are per standard deviation.
        A group's columns are named below it if there is room, and otherwise share its row.
        """
        (listed, more), bounds = self._listed(threshold, rows), self.interval(level)
        model, units = self.mean._model, self._spreads.copy()
        is_level = np.zeros(len(units), np.bool_)  # whose effect is one on the link as it is
        if model.categories is not None:
            is_level = model.categories.is_level
        spreads = units[[j for own in listed for j in own if not is_level[j]]]
        is_uneven = len(spreads) > 0 and spreads.max() > _UNEVEN * spreads.min()
        units[is_level | (not is_uneven)] = 1
        table = np.column_stack([self.mean.coef, bounds]) * units[:, None]
        names = [model.group_name(int(own[0])) for own in listed]
        members = [
            [model.feature_name(j).removeprefix(f"{name}=") for j in own]
            for name, own in zip(names, listed, strict=True)
        ]
        tables = [table[own] for own in listed]
        axes = plot_intervals(ax, names, members, tables, self._chances(listed))
        what = "effect per standard deviation" if is_uneven else "coefficient"
        what += " or level" * bool(is_uneven and is_level.any())
        axes.set_xlabel(f"{what}, with its {100 * level:.9g}% interval")
        title = self._footnote(listed) + (f" ({more} more not shown)" if more else "")
        if len(listed) == 0:
            title = f"No {self._noun} has a probability of {threshold:g} or more"
        axes.set_title(title, fontsize="small", wrap=True)
        return axes

    def __repr__(self) -> str:
        model, likely = self.mean._model, int((self._chances(self._groups()) > 0.5).sum())
        among = f"{model.n_features} features"
        if model.groups is not None:
            among = f"{len(model.groups.labels)} groups"
        return (
            f"<Posterior {model.loss}, {likely} of {among} more likely than not, "
            f"{self._expected:.1f} expected>"
        )


def summarize(
    problem: Problem, draws: Draws, rho: float, freedom: float, spreads: Floats
) -> Posterior:
    """`problem` has the columns that were explored, in any order."""
    p, count = problem.model.n_features, len(draws["dispersions"])
    columns, (means, deviations) = draws["columns"], draws["moments"].T
    deviations = np.maximum(deviations, np.finfo(float).tiny + 1e-16 * np.abs(means))
    positive = np.append(problem.positive, False)[columns]
    mixture = Mixture(np.append(problem.features, p)[columns], means, deviations, positive, freedom)
    coef = np.bincount(columns, mixture.centres(), len(problem.features) + 1) / count
    fit = problem.make_fit(coef[:-1], coef[-1] * problem.model.has_intercept, rho)
    inclusion, all_spreads = np.zeros(p), np.ones(p)
    inclusion[problem.features], all_spreads[problem.features] = draws["inclusion"], spreads
    return Posterior(
        inclusion=inclusion,
        mean=replace(
            fit,
            active=np.sort(fit.active),
            dispersion=float(draws["dispersions"].mean()),
            _average_of="posterior mean over supports",
        ),
        error=draws["error"],
        _mixture=mixture,
        _unpenalized=problem.features[problem.factors == 0],
        _spreads=all_spreads,
    )
