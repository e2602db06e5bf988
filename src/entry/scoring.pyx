"""Entry points for the points of a finished path. scoring.pyi describes them."""

from sparsepath._core.assembly cimport is_trend, make_design
from sparsepath._core.coupled cimport couple
from sparsepath._core.design cimport Design
from sparsepath._core.loss cimport Loss, by_output, make_loss
from sparsepath._core.memory cimport address
from sparsepath._core.outsiders cimport score_outsiders
from sparsepath._core.path_points cimport PathPoints
from sparsepath._core.penalty cimport make_penalty
from sparsepath._core.slab cimport Slab
from sparsepath._core.submodel cimport Submodel, make_submodel
from sparsepath._core.support_average cimport average_supports
from sparsepath._core.trend_model cimport TrendModel

import numpy as np

from sparsepath._core.regression_scorer import RegressionScorer
from sparsepath._core.trend_scorer import TrendScorer


def make_scorer(
    X, y, weights, offset, factors, bounds, dict solution, *, loss, penalty, double strength,
    dispersion, double n, bint fit_intercept, bint standardize,
):
    if is_trend(X):  # its points are polished by the solver, so on the path's own scale
        weights = weights / strength
    cdef Design design = make_design(X, weights, fit_intercept, standardize)
    cdef Loss objective = make_loss(loss, y, weights, offset, fit_intercept)
    common = PathPoints(solution), penalty, strength, dispersion, n
    if is_trend(X):
        return TrendScorer(design, objective, factors, *common)
    return RegressionScorer(couple(design, objective), objective, factors, bounds, *common)


def explore_supports(
    X, y, weights, offset, units, bounds, dict start, *, loss, dispersion, double n, scales,
    boosts, double columns, Py_ssize_t largest, double effort, double settled, bint fit_intercept,
):
    cdef Loss objective = make_loss(loss, y, weights, offset, fit_intercept)
    cdef Design design = couple(make_design(X, weights, fit_intercept, True), objective)
    cdef Submodel model = make_submodel(design, objective, units, bounds)
    with nogil:
        model.tabulate()
    cdef Slab slab = Slab(model, dispersion, n, scales)
    return average_supports(slab, PathPoints(start), columns, largest, boosts, effort, settled)


def score_columns(X, y, weights, link, members, others, *, loss, bint fit_intercept):
    cdef Loss objective = make_loss(loss, y, weights, None, False)
    cdef Design design = couple(make_design(X, weights, fit_intercept, True), objective)
    others = np.ascontiguousarray(others, np.intc)
    return score_outsiders(design, objective, by_output(link), members, others)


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
