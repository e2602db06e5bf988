"""What `Path` and `Fit` offer, and the three ways to get them."""

import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import sparsepath as sp
from checker import Checker
from problems import MEANS, assert_same_path, levels, parameters, quiet_path, simulate, valid_path

ORTHOGONAL = {"fit_intercept": False, "standardize": False, "scale": "sum"}


def test_stored_points(model):
    path = sp.fit_path(*simulate(model["loss"]), **model)
    assert isinstance(path.coef, sparse.csr_array)
    assert path.coef.has_canonical_format
    assert path.coef.data.all()
    assert path.coef[[0]].nnz == 0
    assert_array_equal(path.eta, model["penalty"].eta)
    for rho in path.rho:
        last = np.flatnonzero(path.rho == rho)[-1]
        assert_array_equal(path.at(rho).coef, path.coef[[last]].toarray()[0])
        assert path.at(rho).intercept == path.intercept[last]


def test_events_account_for_every_change_of_support(model):
    path = quiet_path(*simulate(model["loss"], n=40, p=20), max_active=12, rho_min=0.01, **model)
    assert all(event.rho in path.rho for event in path.events)
    assert (np.diff([event.rho for event in path.events]) <= 0).all()
    support = path.coef.toarray() != 0
    for i, j in np.argwhere(support[1:] != support[:-1]):
        kinds = {e.kind for e in path.events if e.feature == j and e.rho in path.rho[i : i + 2]}
        assert kinds & {"enter" if support[i + 1, j] else "leave", "jump"}


def test_events_of_scad_on_one_column():
    path = sp.fit_path([[1.0]], [3.7], penalty="scad", **ORTHOGONAL)
    assert [(event.kind, event.feature, event.name) for event in path.events] == [
        ("enter", 0, None),
        ("knot", 0, None),
        ("knot", 0, None),
    ]
    assert_allclose([event.rho for event in path.events], [3.7, 1.85, 1], rtol=1e-8)


def test_at_a_jump_is_the_side_with_smaller_rho():
    path = sp.fit_path([[1.0]], [1.0], penalty=sp.Power(0.5), **ORTHOGONAL)
    assert_allclose(path.at(path.events[0].rho).coef, 2 / 3, rtol=1e-5)
    assert path.at(path.rho[0] * (1 + 1e-9)).coef == 0


def test_stats_count_the_work():
    stats = sp.fit_path(*simulate("logistic"), loss="logistic").stats
    names = "steps hops rejections derivatives factorizations updates descents passes products"
    names += " blocks block_events corrections multiplications"
    assert set(stats) == set(names.split())
    assert stats["derivatives"] > stats["steps"] > 0
    assert stats["passes"] > 0


def test_above_the_start_is_the_null_model(model):
    X, y = simulate(model["loss"])
    path = sp.fit_path(X, y, **model)
    fit = path.at(10 * path.rho[0])
    assert (fit.rho, fit.active.size, fit.coef.any()) == (10 * path.rho[0], 0, False)
    assert_allclose(fit.predict(X), y.mean(), rtol=1e-7)


@pytest.mark.parametrize("penalty", ["ridge", sp.Power(1.5)], ids=str)
@pytest.mark.parametrize("positive", [False, True])
def test_above_the_start_is_solved_for_without_a_null_model(loss, penalty, positive):
    X, y = simulate(loss, n=30, p=400)
    options = {"loss": loss, "penalty": penalty, "positive": positive}
    top = quiet_path(X, y, **options).rho[0]
    path = sp.fit_path(X, y, rho_min=top / 2, **options)
    Checker(X, y, **options).check_fit(path.at(100 * top))


def test_rho_min_ends_the_path(model):
    X, y = simulate(model["loss"])
    whole = sp.fit_path(X, y, **model)
    for rho in 2 * whole.rho[0], whole.rho[0] / 7:
        path = valid_path(X, y, rho_min=rho, **model)
        assert (path.status, path.rho[-1]) == ("complete", rho)
        assert_allclose(parameters(path.at(rho)), parameters(whole.at(rho)), atol=1e-6)
        with pytest.raises(ValueError, match=r"below the end.*smaller rho_min"):
            path.at(0.99 * rho)


@pytest.mark.parametrize("limit", [0, 3])
def test_max_active_ends_the_path(model, limit):
    X, y = simulate(model["loss"])
    path = valid_path(X, y, max_active=limit, **model)
    assert path.status == "max_active"
    assert np.diff(path.coef.indptr).max() <= limit
    assert len(sp.fit(X, y, rho=path.rho[-1] * (1 - 1e-5), **model).active) > limit
    with pytest.raises(ValueError, match="larger max_active"):
        path.at(0)


def test_max_active_beyond_p_is_no_limit():
    assert sp.fit_path(*simulate(), max_active=10**30).status == "complete"


@pytest.mark.parametrize("convert", [np.asarray, sparse.csc_array])
def test_path_outlives_its_arguments_and_pickling(model, convert):
    X, y = simulate(model["loss"])
    X = convert(X)
    vectors = {"sample_weight": np.ones(60), "offset": np.zeros(60), "penalty_factor": np.ones(8)}
    path = sp.fit_path(X, y, **vectors, **model)
    before = [parameters(path.at(rho)) for rho in levels(path)]
    for array in X.data if sparse.issparse(X) else X, y, *vectors.values():
        array[:] = np.nan
    for copy in path, pickle.loads(pickle.dumps(path)):
        assert_allclose([parameters(copy.at(rho)) for rho in levels(path)], before, atol=1e-12)
        assert copy.events == path.events


def test_results_keep_no_more_data_than_they_need():
    X, y = simulate(n=2000, p=300)
    path = sp.fit_path(X, y, max_active=5)
    assert len(pickle.dumps(path)) < 12 * y.nbytes
    assert len(pickle.dumps(path.at(path.rho[-1]))) < y.nbytes / 2


def test_changing_a_result_cannot_corrupt_the_path():
    path = sp.fit_path(*simulate())
    expected = path.at(0).coef.copy()
    path.at(0).coef[:] = 0
    path.coef.data[:] = 0
    with pytest.raises(ValueError, match="read-only"):
        path.rho[0] = 0
    assert_array_equal(path.at(0).coef, expected)


def test_predict(loss):
    X, y = simulate(loss)
    path, new = sp.fit_path(X, y, loss=loss), X[:5] + 1
    link = new @ path.coef.toarray().T + path.intercept
    assert_allclose(path.predict(new, kind="link"), link)
    assert_allclose(path.predict(sparse.csr_array(new)), MEANS[loss](link))
    fit = pickle.loads(pickle.dumps(path.at(0.05)))
    assert_allclose(fit.predict(new), MEANS[loss](new @ fit.coef + fit.intercept))
    assert path.predict(new, 0.05).shape == (len(new),)
    assert_allclose(path.predict(new, 0.05), fit.predict(new))
    assert path.predict(new, [0.05]).shape == (5, 1)
    assert path.predict(new, []).shape == (5, 0)
    assert fit.predict(new[:0]).shape == (0,)


def test_predicted_probabilities_do_not_overflow():
    X, y = simulate("logistic")
    assert set(sp.fit(X, y, loss="logistic", rho=0.01).predict(1e9 * X)) == {0, 1}


def test_predict_refuses_what_it_cannot_use():
    X, y = simulate()
    fit = sp.fit(X, y, rho=0.5)
    assert fit.active.tolist() == [0, 1]
    with pytest.raises(ValueError, match="X has 7 columns, but the model has 8"):
        fit.predict(X[:, 1:])
    with pytest.raises(ValueError, match="kind must be one of"):
        fit.predict(X, kind="class")
    expected = fit.predict(X)
    X[2, 5] = np.nan
    assert_array_equal(fit.predict(X), expected)
    X[4, 1] = np.nan
    with pytest.raises(ValueError, match=r"X\[4, 1\] is missing"):
        fit.predict(X)


def test_summary_and_reprs():
    X = pd.DataFrame(np.eye(4, 3), columns=["age", "dose", "weight"])
    path = sp.fit_path(X, [3, -2, 0.5, 1], penalty_factor=[0, 1, 1], **ORTHOGONAL)
    assert repr(path) == (
        "<Path gaussian, Lasso(), 3 points, rho from 2 to 0, ends with 2 of 3 features active, "
        "status='complete'>"
    )
    assert repr(path.at(1)) == "<Fit gaussian, Lasso(), rho=1, 1 of 3 features active>"
    assert path.at(1).criterion is None
    assert path.at(1).summary().splitlines() == [
        "Linear regression with Lasso() at rho = 1",
        "Nonzero coefficients: 2 of 3",
        "",
        "feature    coefficient",
        "age                  3  (unpenalized)",
        "dose                -1",
    ]


@pytest.mark.parametrize(
    ("name", "penalty"),
    [("lasso", sp.Lasso()), ("ridge", sp.ElasticNet(2)), ("scad", sp.SCAD()), ("mcp", sp.MCP())],
)
def test_shorthands(name, penalty):
    X, y = simulate()
    assert_same_path(sp.fit_path(X, y, penalty=name), sp.fit_path(X, y, penalty=penalty))


def test_sum_scale_multiplies_the_lasso_rho_by_n(loss):
    X, y = simulate(loss)
    mean = sp.fit(X, y, loss=loss, rho=0.05)
    assert_allclose(sp.fit(X, y, loss=loss, rho=3, scale="sum").coef, mean.coef, atol=1e-6)


def test_fit_follows_the_path(model):
    X, y = simulate(model["loss"])
    path = sp.fit_path(X, y, **model)
    for rho in *levels(path, 3), 0:
        assert_allclose(
            parameters(sp.fit(X, y, rho=rho, **model)), parameters(path.at(rho)), atol=1e-6
        )


def test_fit_descends_from_any_start(model):
    X, y = simulate(model["loss"])
    options = {"positive": [True] + [False] * 7, "penalty_factor": [1] * 7 + [np.inf], **model}
    start = np.linspace(-1, 1, 8)
    fit = sp.fit(X, y, rho=0.05, start=start, **options)
    Checker(X, y, **options).check_fit(fit)
    assert_array_equal(start, np.linspace(-1, 1, 8))
    assert_allclose(sp.fit(X, y, rho=0.05, start=fit, **options).coef, fit.coef, atol=1e-6)


def test_start_chooses_among_local_minima():
    X, y = simulate()
    X[:, 2] = X[:, 1] + 0.01 * X[:, 2]
    for j in 1, 2:
        start = np.eye(8)[0] - 2 * np.eye(8)[j]
        assert sp.fit(X, y, penalty=sp.Power(0.5), rho=0.3, start=start).active.tolist() == [0, j]


def test_fit_says_why_rho_is_out_of_reach():
    X, y = simulate()
    with pytest.raises(ValueError, match=r"cannot be reached.*max_active"):
        sp.fit(X, y, rho=0, max_active=2)
    with pytest.raises(ValueError, match="more than max_active = 2"):
        sp.fit(X, y, rho=0, max_active=2, start=np.ones(8))
    with pytest.raises(ValueError, match="cannot be reached"):
        sp.fit(X, X[:, 0] > 0, loss="logistic", rho=0)


def test_progress_bar(capsys):
    X, y = simulate()
    sp.fit_path(X, y)
    assert capsys.readouterr().err == ""
    sp.fit_path(X, y, max_active=3, progress=True)
    assert "3/3 active" in capsys.readouterr().err
    sp.fit_eta_path(X, y, penalty="mcp", rho=0.1, eta_end=2, progress=True)
    assert "eta=2" in capsys.readouterr().err


def test_progress_without_tqdm_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    with pytest.raises(ImportError, match="pip install tqdm"):
        sp.fit_path(*simulate(), progress=True)


@pytest.mark.parametrize("storage", [np.asarray, sparse.csc_array])
def test_unpickling_from_misaligned_buffers(storage):
    X, y = simulate("poisson")
    path, buffers = sp.fit_path(storage(X), y, loss="poisson"), []
    data = pickle.dumps(path, protocol=5, buffer_callback=buffers.append)
    shifted = [memoryview(bytearray(1) + buffer.raw())[1:] for buffer in buffers]
    copy = pickle.loads(data, buffers=shifted)
    problem = copy._training.problem
    columns = problem.X.data if sparse.issparse(problem.X) else problem.X
    for array in columns, problem.y, copy._training.scale, copy._points.solution["values"]:
        assert array.flags.aligned
    assert_array_equal(copy.at(0.05).coef, path.at(0.05).coef)
    assert_array_equal(copy.select().coef, path.select().coef)
