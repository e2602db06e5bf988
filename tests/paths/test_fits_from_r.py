"""Fits from glmnet, ncvreg and grpreg, in reference.json beside the data sets."""

import csv
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import sparsepath as sp
from checker import Checker, penalty_value
from group_checker import GroupChecker
from locations import DATA
from problems import split

FILE = DATA / "reference.json"
KINDS = "multinomial_ungrouped", "gaussian_limits", "cox", "mcp_ridge"
RECORDS = json.loads(FILE.read_text()) if FILE.exists() else []


def partial_likelihood(link, y, strata, ties):
    start, (stop, event) = y[:, 0] if y.shape[1] == 3 else -np.inf, y[:, -2:].T
    risk, total = np.exp(link), link @ event
    for stratum, time in set(zip(strata[event == 1], stop[event == 1], strict=True)):
        exposed = (strata == stratum) & (start < time) & (time <= stop)
        dead = exposed & (stop == time) & (event == 1)
        removed = np.arange(dead.sum()) / dead.sum() * (ties == "efron")
        total -= np.log(risk[exposed].sum() - removed * risk[dead].sum()).sum()
    return total


def objective(record, X, y, strata, coef, intercept, rho):
    link, t = X @ coef + intercept, np.abs(coef.T * X.std(axis=0))
    if "ties" in record:
        misfit = -partial_likelihood(link, y, strata, record["ties"]) / len(y)
    elif "classes" in record:
        misfit = -special.log_softmax(link, axis=1)[y[:, None] == record["classes"]].mean()
    else:
        misfit = np.mean((y - link) ** 2) / 2
    if "alpha" not in record:
        return misfit + rho * t.sum()
    own = penalty_value("MCP", t, record["alpha"] * rho, record["gamma"])
    return misfit + np.sum(own + (1 - record["alpha"]) * rho * t**2 / 2)


@pytest.mark.parametrize(
    "record", [r for r in RECORDS if r["model"].startswith(KINDS)], ids=lambda r: r["id"]
)
def test_the_objective_is_no_higher_and_the_fit_agrees(record, read_data):
    table = read_data(record["data"])
    X = split(table, *record["response"], *record["not_predictors"])[0]
    y = np.column_stack([table[name] for name in record["response"]]).squeeze()
    strata, options = table.get(record.get("strata"), np.zeros(len(y))), {}
    if "ties" in record:
        options = {"loss": sp.Cox(record["ties"]), "strata": strata}
    elif "classes" in record:
        options = {"loss": "multinomial"}
    elif "alpha" in record:
        options = {"penalty": sp.MCP(record["gamma"], record["alpha"])}
    else:
        options = {"bounds": (record["lower"], record["upper"])}
    path = sp.fit_path(X, y, rho_min=record["fits"][-1]["lambda"], **options)
    for theirs in record["fits"]:
        fit, coef = path.at(theirs["lambda"]), np.array(theirs["coefficients"])
        if X.shape[1] < 100:
            Checker(X, y, **options).check_fit(fit)
        if theirs.get("globally_convex") is False:
            continue
        ours = objective(record, X, y, strata, fit.coef, fit.intercept, fit.rho)
        assert_allclose(ours, theirs["objective_value"], rtol=1e-9)
        assert ours <= theirs["objective_value"] * (1 + 1e-12)
        if len(record.get("classes", "odd")) % 2 == 0:  # then only differences are unique
            coef -= coef[:, :1] - fit.coef[:, :1]
        assert_allclose(fit.coef.T * X.std(axis=0), coef.T * X.std(axis=0), atol=2e-7 * y.std())


def read_groups(name):
    with (DATA / name).open() as file:
        return np.array([row["label"] for row in csv.DictReader(file)])


def group_objective(record, X, y, groups, fit):
    link = X @ fit.coef + fit.intercept
    if "classes" in record:
        misfit = -special.log_softmax(link, axis=1)[y[:, None] == record["classes"]].mean()
    elif "binomial" in record["model"]:
        misfit = np.mean(np.logaddexp(0, link) - y * link)
    else:
        misfit = np.sum((y - link) ** 2) / (2 * len(y))
    for own in (groups == label for label in np.unique(groups[fit.active])):
        centred = X[:, own] - X[:, own].mean(axis=0)
        t = np.linalg.norm(centred @ fit.coef[own]) / np.sqrt(len(y))
        level = fit.rho * np.sqrt(np.linalg.matrix_rank(centred))
        misfit += penalty_value("MCP" if "mcp" in record["model"] else "Lasso", t, level, 3)
    return misfit


@pytest.mark.parametrize(
    "record",
    [r for r in RECORDS if r["model"].startswith(("group_", "multinomial_grouped", "mgaussian"))],
    ids=lambda r: r["id"],
)
def test_the_same_for_groups(record, read_data):
    table, model = read_data(record["data"]), record["model"]
    X = split(table, *record["response"], *record["not_predictors"])[0]
    y = np.column_stack([table[name] for name in record["response"]]).squeeze()
    groups = np.arange(X.shape[1])
    options = {"loss": "multinomial" if "classes" in record else "gaussian", "joint": True}
    if "groups_file" in record:
        groups = read_groups(record["groups_file"])
        options = {
            "loss": "logistic" if "binomial" in model else "gaussian",
            "feature_groups": groups,
        }
    penalty = "mcp" if "mcp" in model else "lasso"
    path = sp.fit_path(X, y, penalty=penalty, rho_min=record["fits"][-1]["lambda"], **options)
    for theirs in record["fits"]:
        fit, coef = path.at(theirs["lambda"]), np.array(theirs["coefficients"])
        ours = group_objective(record, X, y, groups, fit)
        assert ours <= theirs["objective_value"] * (1 + 1e-12)
        if theirs.get("globally_convex") is not False:
            assert_allclose(ours, theirs["objective_value"], rtol=1e-9)
            assert_allclose(fit.coef.T * X.std(axis=0), coef.T * X.std(axis=0), atol=2e-7 * y.std())


@pytest.mark.parametrize("penalty", ["lasso", "mcp"])
def test_a_real_group_of_deficient_rank(penalty, read_data):
    table, groups = read_data("veteran_grouped.csv"), read_groups("veteran_grouped-groups.csv")
    X, y = split(table, "time", "status")[0], np.c_[table["time"], table["status"]]
    options = {"loss": "cox", "penalty": penalty, "feature_groups": groups}
    path = sp.fit_path(X, y, **options)
    GroupChecker(X, y, **options).check_path(path)
    without = sp.fit_path(X[:, :-1], y, **options | {"feature_groups": groups[:-1]})
    assert_allclose(
        path.predict(X, [0.1, 0], kind="risk"),
        without.predict(X[:, :-1], [0.1, 0], kind="risk"),
        1e-6,
    )
