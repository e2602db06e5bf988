"""Small, awkward, random problems. `--cases=20000` makes the long run."""

import warnings

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

import sparsepath as sp
from checker import Checker
from group_checker import checker_for
from problems import levels, quiet_path, respond
from random_problems import GROUPED, MODELS, draw_kind

pytestmark = pytest.mark.unsanitized("slow")

REFUSALS = (
    "nothing to fit",
    "linearly dependent",
    "unpenalized columns of X separate",
    "positive, finite sum",
    "counts no case",
    "bounds have no meaning",
)
BY_ROW = {"sample_weight", "offset", "strata"}
# A seed for each kind of fault that the long run has found.
REGRESSIONS = {
    "jump refused at every rho": [41, 137, 458, 1036, 1348],
    "stall beside a copy": [68, 201, 530, 980, 1085],
    "jump to coefficients that cancel": [4114, 9940, 21189],
    "exact fit by coefficients that cancel": [18974, 19523, 22197],
    "exact fit of an offset": [23585, 24880],
    "zero counts fitted exactly": [10839, 11148],
    "no unique fit at rho = 0": [6944, 16189],
    "flat valley of unpenalized columns": [2681, 10425, 10615],
    "tie between unlike margins": [27008, 29031],
    "cusped copy of an unpenalized column": [23121],
    "next to nothing to gain": [53306],
    "unpenalized columns separate under a cusp": [488, 7494, 16996],
}


def predictions(path, X, rho, options):
    """Coefficients need not be unique, nor the links of rows that are fitted all but exactly."""
    rows = options.get("sample_weight", np.ones(len(X))) > 0
    offset = options["offset"][rows] if "offset" in options else None
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*underflows or overflows")
        return path.predict(X[rows], rho, offset=offset)


def assert_same_fits(path, X, other, other_X, options):
    assert_allclose(other.rho[0], path.rho[0], rtol=1e-6)
    rho = levels(path, 4)
    # A path may end with a jump, whose rho is known only so well.
    rho = rho[rho > (1 + 1e-6) * max(path.rho[-1], other.rho[-1])]
    wanted = predictions(path, X, rho, options)
    found = predictions(other, other_X, rho, options)
    assert_allclose(found, wanted, rtol=0, atol=1e-5 * (1 + np.abs(wanted).max(initial=0)))


def check(seed, kind="common"):
    X, y, options = draw_kind(seed, kind)
    try:
        path = quiet_path(X, y, **options)
    except ValueError as error:
        if any(cause in str(error) for cause in REFUSALS):
            return
        raise
    checker_for(X, y, **options).check_path(path, limit=8)
    if path.rho[0] == 0:
        return

    rng = np.random.default_rng(seed)
    X = X.toarray() if sparse.issparse(X) else X
    order = rng.permutation(len(y))
    by_row = {name: options[name][order] for name in options.keys() & BY_ROW}
    assert_same_fits(path, X, quiet_path(X[order], y[order], **options | by_row), X, options)
    if options["standardize"]:
        units = 10 ** rng.uniform(-6, 6, X.shape[1])
        rescaled = X * units
        if "bounds" in options:
            options["bounds"] = tuple(bound / units for bound in options["bounds"])
        assert_same_fits(path, X, quiet_path(rescaled, y, **options), rescaled, options)


@pytest.mark.parametrize("kind", ["common", "rarer", *MODELS, *GROUPED])
def test_paths_are_valid_and_invariant(request, kind):
    @settings(
        max_examples=request.config.getoption("cases"),
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.generate],  # a smaller seed is no simpler
        suppress_health_check=[HealthCheck.too_slow],
    )
    @given(st.integers(0, 2**32 - 1))
    def run(seed):
        check(seed, kind)

    run()


@pytest.mark.parametrize("loss", ["gaussian", "poisson"])
@pytest.mark.parametrize("eta", [1.1, 1.3, 1.5, 1.8])
def test_copies_of_an_unpenalized_column_stay_at_zero_under_a_cusp(loss, eta):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((40, 20))
        X[:, 1:4] = X[:, [0]] * [1, -1, 3]
        y = respond(loss, 1 + X[:, [0, 5, 8]] @ [0.5, -0.5, 0.3], rng)
        factors = np.r_[0, rng.choice([0.1, 1, 5], 19)]
        options = {"loss": loss, "penalty": sp.Power(eta), "penalty_factor": factors}
        path = sp.fit_path(X, y, **options)
        assert path.status == "complete"
        Checker(X, y, **options).check_path(path, limit=8)
        assert abs(path.coef[:, 1:4]).max() < 1e-6


@pytest.mark.parametrize(
    ("kind", "seed"),
    [
        ("ridged", 317709),  # copies of a column part as the ridge fades
        ("ridged", 406805),
        ("tweedie", 6),  # few columns fit the zeros exactly
        ("tweedie", 36573),
        ("tweedie", 4229),
        ("tweedie", 4792),
        ("cox", 29817),  # some risk sets are separated
        ("multinomial", 1178),  # an unpenalized column has a sign
        ("factors", 3255),  # the copy of an active group seems to enter
        ("joint", 332),
        ("factors", 1457),  # ridge starts at one rho in any basis
    ],
)
def test_regressions_of_the_models(kind, seed):
    check(seed, kind)


@pytest.mark.parametrize("fault", REGRESSIONS)
def test_regressions(fault):
    for seed in REGRESSIONS[fault]:
        check(seed)
