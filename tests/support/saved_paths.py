"""A small path of each kind that a file can hold, and the answers that it must keep.

    python tests/support/saved_paths.py

writes the files of the current format version that tests/saved/ lacks. It never changes one:
they stand for what users have on their disks.
"""

import json

import numpy as np
import pandas as pd
from scipy import sparse

import sparsepath as sp
from locations import TESTS

FOLDER = TESTS / "saved"

# No random numbers, whose streams may change.
_GRID = np.outer(np.arange(1, 31), np.arange(1, 6))
X = np.sin(_GRID**2.0)
NOISE = np.cos(np.arange(30) ** 3.0)
Y = 2 * X[:, 1] - X[:, 3] + NOISE
COUNTS = np.round(np.exp(Y / 2))
WEIGHTS = np.arange(30) % 4
FRAME = pd.DataFrame(X, columns=["größe", "b", "c", "d", "e"])

FITS = {
    "gaussian": lambda: sp.fit_path(FRAME, Y, penalty=sp.Power(0.5), max_active=3),
    "logistic": lambda: sp.fit_path(
        X.astype(np.float32),
        np.where(Y + 2 * NOISE > 0, "yes", "no"),
        loss="logistic",
        penalty_factor=[0, 1, np.inf, 2, 1],
        positive=[False, True, False, False, True],
    ),
    "poisson": lambda: sp.fit_path(
        sparse.csr_array(X * (X > 0)),
        COUNTS,
        loss="poisson",
        penalty=sp.Log(0.5),
        sample_weight=WEIGHTS,
        offset=NOISE / 4,
        fit_intercept=False,
        standardize=False,
        scale="sum",
    ),
    "cox": lambda: sp.fit_path(X, np.c_[np.exp(-Y - NOISE).round(1), WEIGHTS > 0], loss="cox"),
    "counts": lambda: sp.fit_path(X, COUNTS, loss=sp.NegativeBinomial(0.4), max_active=3),
    "graphical": lambda: sp.fit_graphical_path(FRAME.assign(c=Y).cov(), n_samples=30, max_active=4),
    "eta": lambda: sp.fit_eta_path(X, Y, penalty=sp.ElasticNet(1), rho=0.3, eta_end=1.8),
    "generalized": lambda: sp.fit_generalized_path(
        FRAME, Y, np.eye(5)[:2], sp.difference_matrix(5, 1)[2:], penalty="mcp"
    ),
    "additive": lambda: sp.additive_trend_filter(
        FRAME, Y, bins=3, degree=0, penalty="scad", max_active=4
    ),
    "trend": lambda: sp.trend_filter(
        np.abs(X[:, 0]) + NOISE / 20, X[:, 0].round(1), sample_weight=WEIGHTS, max_active=4
    ),
}
TIMES = np.exp(-Y - NOISE).round(1) + 0.1
SINCE_VERSION_2 = {
    "multinomial": lambda: sp.fit_path(
        FRAME,
        np.array(["a", "b", "c"])[np.digitize(Y + 2 * NOISE, [-1, 1])],
        loss="multinomial",
        penalty_factor=[0, 1, 1, np.inf, 1],
    ),
    "responses": lambda: sp.fit_path(
        sparse.csr_array(X * (X > 0)), pd.DataFrame({"u": Y, "v": Y - NOISE}), offset=NOISE / 4
    ),
    "bounds": lambda: sp.fit_path(X, Y, penalty=sp.MCP(3, 0.5), bounds=(-0.4, [0, 1, 1, 1, 1])),
    "strata": lambda: sp.fit_path(
        X,
        np.c_[TIMES * (WEIGHTS == 2) / 2, TIMES, WEIGHTS > 0],
        loss=sp.Cox("breslow"),
        strata=np.where(X[:, 4] > 0, "f", "m"),
    ),
    "tweedie": lambda: sp.fit_path(X, COUNTS * (WEIGHTS > 0) / 3, loss=sp.Tweedie(1.4)),
}
SINCE_VERSION_3 = {
    "categories": lambda: sp.fit_path(
        pd.DataFrame({"x": X[:, 1], "kind": pd.Categorical(WEIGHTS, [3, 0, 1, 2])}),
        Y + WEIGHTS,
        penalty="mcp",
    ),
    "groups": lambda: sp.fit_path(X, COUNTS, loss="poisson", feature_groups=[7, 2, 7, 2, 4]),
    "joint": lambda: sp.fit_path(
        FRAME,
        np.digitize(Y + 2 * NOISE, [-1, 1]),
        loss="multinomial",
        penalty_factor=[0, 1, 1, np.inf, 1],
        joint=True,
    ),
}
FITS |= SINCE_VERSION_2 | SINCE_VERSION_3


def file_of(name):
    return FOLDER / f"v{1 + (name in SINCE_VERSION_2) + 2 * (name in SINCE_VERSION_3)}-{name}.npz"


def answers(name, path):
    """Numbers that need every part of the file: some are stored, and some are solved for."""
    positions = path.eta if name == "eta" else path.rho
    longest = np.abs(np.diff(positions)).argmax()
    between = path.at(positions[longest : longest + 2].mean())
    if name == "graphical":
        predicted = between.precision
    else:
        predicted = between.predict(X[:, 0] if name == "trend" else X, offset=0)
    return {
        "rho": path.rho.tolist(),
        "last": path.coef.toarray()[-1].tolist(),
        "between": np.append(between.intercept, between.coef).tolist(),
        "predicted": predicted.tolist(),
        "bic": path.criterion("bic").tolist(),
    }


def labels(path):
    return {
        "type": [kind.__name__ for kind in type(path).__mro__ if kind.__name__ in sp.__all__],
        "status": path.status,
        "events": [f"{event.kind} {event.name or event.feature}" for event in path.events],
        "names": list(path.feature_names or ()),
        "classes": None if path.classes is None else path.classes.tolist(),
    }


if __name__ == "__main__":
    for name, fit in FITS.items():
        file = file_of(name)
        if not file.exists():
            path = fit()
            path.save(file)
            record = {"labels": labels(path), "answers": answers(name, path)}
            file.with_suffix(".json").write_text(json.dumps(record) + "\n")
