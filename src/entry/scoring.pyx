"""Entry points for the points of a finished path. scoring.pyi describes them."""

from sparsepath._core.assembly cimport is_trend, make_design
from sparsepath._core.loss cimport Loss, by_output, make_loss
from sparsepath._core.memory cimport address
from sparsepath._core.outsiders cimport score_outsiders
from sparsepath._core.path_points cimport PathPoints
from sparsepath._core.penalty cimport make_penalty
from sparsepath._core.scorer cimport Scorer
from sparsepath._core.slab cimport Slab
from sparsepath._core.submodel cimport Submodel, make_submodel
from sparsepath._core.support_average cimport average_supports
from sparsepath._core.translation cimport Translation, translate
from sparsepath._core.trend_model cimport TrendModel

import numpy as np

from sparsepath._core.prior import PRIORS
from sparsepath._core.regression_scorer import RegressionScorer
from sparsepath._core.trend_scorer import TrendScorer


def is_proper(name):
    """Whether the penalty of this name comes from a prior that can be normalized."""
    return name == "lasso" or name in PRIORS if type(name) in (str, tuple) else name.is_proper


def make_scorer(
    X, y, weights, offset, factors, bounds, dict solution, *, loss, penalty, double strength,
    dispersion, double n, bint fit_intercept, bint standardize,
):
    if is_trend(X):  # its points are polished by the solver, so on the path's own scale
        weights = weights / strength
    cdef Loss objective = make_loss(loss, y, weights, offset, fit_intercept)
    cdef Translation translation = translate(X, weights, objective, fit_intercept, standardize)
    common = PathPoints(translation.points_in(solution)), penalty, strength, dispersion, n
    if is_trend(X):
        return TrendScorer(translation.columns, objective, factors, *common)
    cdef Scorer scorer = RegressionScorer(
        translation.design, objective, translation.factors(factors), translation.bounds(bounds),
        *common,
    )
    scorer.translation = translation
    return scorer


def explore_supports(
    X, y, weights, offset, units, bounds, dict start, *, loss, dispersion, double n, scales,
    boosts, double columns, Py_ssize_t largest, double effort, double settled, bint fit_intercept,
):
    cdef Loss objective = make_loss(loss, y, weights, offset, fit_intercept)
    cdef Translation translation = translate(X, weights, objective, fit_intercept, True)
    cdef Submodel model = make_submodel(
        translation.design, objective, translation.factors(units), translation.bounds(bounds)
    )
    with nogil:
        model.tabulate()
    cdef Slab slab = Slab(model, dispersion, n, scales)
    draws = average_supports(
        slab, PathPoints(translation.points_in(start)), columns, largest, boosts, effort, settled,
        translation.linear_map(),
    )
    if draws is not None:
        draws["inclusion"] = np.append(draws["inclusion"], 0)[translation.owners()]
    return draws


def score_columns(X, y, weights, link, members, others, *, loss, bint fit_intercept):
    cdef Loss objective = make_loss(loss, y, weights, None, False)
    cdef Translation translation = translate(X, weights, objective, fit_intercept, True)
    if not hasattr(X, "labels"):
        others = np.ascontiguousarray(others, np.intc)
        return score_outsiders(translation.design, objective, by_output(link), members, others)
    owners, firsts = translation.owners(), first_columns(translation)
    members = np.flatnonzero(np.isin(firsts, owners[members]))
    tested = np.flatnonzero(np.isin(firsts, owners[others])).astype(np.intc)
    z = score_outsiders(translation.design, objective, by_output(link), members, tested)
    totals, squares = (np.bincount(firsts[tested], x, len(firsts) + 1) for x in (z, z * z))
    return np.copysign(np.sqrt(squares), totals)[owners[others]]


cdef object first_columns(Translation translation):
    """That of the group of each of the solver's columns."""
    owners, firsts = translation.owners(), np.zeros(translation.design.p, np.intp)
    firsts[owners[owners >= 0]] = owners[owners >= 0]
    return np.maximum.accumulate(firsts)


def group_dimensions(X, y, weights, *, loss, bint fit_intercept):
    cdef Loss objective = make_loss(loss, y, weights, None, False)
    cdef Translation translation = translate(X, weights, objective, fit_intercept, True)
    counts = np.bincount(first_columns(translation), minlength=translation.design.p + 1)
    return counts[translation.owners()]


def trend_values(
    columns, y, weights, offset, factors, coef, double intercept, *, loss, penalty, double rho,
    double eta,
):
    cdef TrendModel model = TrendModel(
        make_design(columns, weights, True, False), make_loss(loss, y, weights, offset, True),
        factors, make_penalty(penalty, eta, False), eta,
    )
    support = np.flatnonzero(coef).astype(np.intc)
    nonzero = coef[support]
    cdef const int* features = <const int*>address(support)
    cdef const double* values = <const double*>address(nonzero)
    cdef Py_ssize_t count = len(support)
    with nogil:
        model.load(count, features, values, intercept, rho)
    return model.values()
