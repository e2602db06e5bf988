"""What a release promises to users, as a record that every later release is held to.

    python tests/support/releases.py NAME

run with a build of that release, writes tests/released/NAME. It never changes a record: those stand
for users' programs and for the pickles on their disks.
"""

import ctypes
import dataclasses
import inspect
import json
import pickle
import shutil
import sys
from pathlib import Path

import joblib
import numpy as np

import sparsepath as sp
from locations import TESTS
from saved_paths import COUNTS, FITS, FRAME, NOISE, X, Y, answers, labels
from sparsepath import cython_api

FOLDER = TESTS / "released"
HEADER = Path(sp.__file__).with_name("cython_api.pxd")
NAMES = [*sp.__all__, "SparseClassifier", "SparseCox", "SparseRegressor"]
BASES = {*NAMES, "UserWarning", "BaseEstimator", "ClassifierMixin", "RegressorMixin"}
CLASSES = np.where(Y + 2 * NOISE > 0, "yes", "no")


# The pickles name these three classes and this module, as a user's name theirs.


class PseudoHuber(sp.Loss):
    def value(self, y, link):
        return np.hypot(1, link - y)

    def derivative(self, y, link):
        return (link - y) / self.value(y, link)

    def second_derivative(self, y, link):
        return self.value(y, link) ** -3


class Logarithm(sp.Penalty):
    def value(self, beta, rho):
        return rho * np.log1p(beta)

    def derivative(self, beta, rho):
        return rho / (1 + beta)

    def second_derivative(self, beta, rho):
        return -rho / (1 + beta) ** 2


class Squares(sp.SmoothFunction):
    def value(self, beta):
        return np.sum((Y - X @ beta) ** 2) / 2

    def gradient(self, beta):
        return (X @ beta - Y) @ X

    def hessian(self, beta, rows, columns):
        return X[:, rows].T @ X[:, columns]


def _used(path):
    """A path pickles what it has cached, too."""
    path.coef, path.events, path.select()
    return path


PATHS = {
    **FITS,
    "ridge": lambda: sp.fit_path(X, Y, penalty="ridge"),
    "own-loss": lambda: sp.fit_path(X, Y, loss=PseudoHuber()),
    "own-penalty": lambda: sp.fit_path(X, Y, penalty=Logarithm()),
    "smooth": lambda: sp.fit_smooth_path(Squares(), 5, n_samples=30),
}
# What follows "path-", "used-" or "fit-" is the kind of path.
OBJECTS = {
    **{f"path-{kind}": make for kind, make in PATHS.items()},
    **{f"used-{kind}": lambda make=make: _used(make()) for kind, make in PATHS.items()},
    **{f"fit-{kind}": lambda make=make: make().select() for kind, make in PATHS.items()},
    "validation-gaussian": lambda: sp.cross_validate(FRAME, Y, cv=3),
    "validation-logistic": lambda: sp.cross_validate(X, CLASSES, loss="logistic", cv=3),
    "regressor": lambda: sp.SparseRegressor(sp.Power(0.5)).fit(FRAME, Y),
    "regressor-cv": lambda: sp.SparseRegressor(criterion="cv", cv=3).fit(X, Y),
    "regressor-counts": lambda: sp.SparseRegressor(loss=sp.NegativeBinomial(1)).fit(X, COUNTS),
    "regressor-own": lambda: sp.SparseRegressor(Logarithm(), loss=PseudoHuber()).fit(X, Y),
    "classifier": lambda: sp.SparseClassifier().fit(FRAME, CLASSES),
    "classifier-probit": lambda: sp.SparseClassifier(loss="probit", rho=0.05).fit(X, CLASSES),
    "unfitted": lambda: sp.SparseClassifier(sp.MCP(2), max_active=3),
    "values": lambda: [
        *(sp.Lasso(), sp.ElasticNet(1.5), sp.Power(0.5), sp.Log(2), sp.ContinuousLog()),
        *(sp.SCAD(), sp.MCP(), sp.NegativeBinomial(2), sp.Event(1.0, 1.0, "enter", 0, "a")),
        sp.PathWarning("early"),
    ],
    "names": lambda: {name: getattr(sp, name) for name in NAMES},
}


def _observe_fit(kind, fit):
    seen = {"coef": [fit.intercept, *fit.coef.tolist()], "active": fit.active.tolist()}
    seen["chosen"] = "Chosen by" in fit.summary()
    seen |= {"type": type(fit).__name__, "level": [fit.rho, fit.eta, fit.criterion]}
    if kind == "graphical":
        seen["precision"] = fit.precision.tolist()
    elif kind != "smooth":
        seen["predicted"] = fit.predict(X[:, 0] if kind == "trend" else X, offset=0).tolist()
    return seen


def _observe_path(kind, path):
    seen = labels(path) | {"stats": path.stats, "intercept": path.intercept.tolist()}
    if kind == "smooth":
        return seen | {"coef": path.at(path.rho[:2].mean()).coef.tolist()}
    return seen | answers(kind, path)


def _observe_estimator(estimator):
    given = FRAME if hasattr(estimator, "feature_names_in_") else X
    methods = "predict", "predict_proba", "decision_function"
    return {
        **{m: getattr(estimator, m)(given).tolist() for m in methods if hasattr(estimator, m)},
        "coef": estimator.coef_.tolist(),
        "fit": _observe_fit("", estimator.fit_),
        "path": _observe_path("", estimator.path_),
        "error": estimator.cv_ and estimator.cv_.error.tolist(),
    }


def observe(name, value):
    """What a user can get from one of `OBJECTS`, as JSON."""
    kind = name.partition("-")[2]
    if isinstance(value, sp.Path):
        return _observe_path(kind, value)
    if isinstance(value, sp.Fit):
        return _observe_fit(kind, value)
    if isinstance(value, sp.CrossValidation):
        curves = "rho", "error", "standard_error", "fold_errors"
        return {
            **{curve: getattr(value, curve).tolist() for curve in curves},
            "fits": [_observe_fit(kind, fit) for fit in (value.fit_min, value.fit_1se)],
            "path": _observe_path(kind, value.path),
        }
    if hasattr(value, "fit_"):
        return _observe_estimator(value)
    if name == "unfitted":
        return {key: repr(item) for key, item in value.get_params().items()}
    if name == "values":
        return [[type(item).__name__, getattr(item, "eta", None)] for item in value]
    return {key: item is getattr(sp, key) for key, item in value.items()}


def _attributes(value):
    """Those of an instance that its class does not show."""
    return sorted(name for name in getattr(value, "__dict__", ()) if not name.startswith("_"))


def _parameters(function):
    """The name, the kind and the default of each."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def describe(value):
    """A function's parameters, or a class's bases and members. scikit-learn's are left out."""
    if not isinstance(value, type):
        return {"parameters": _parameters(value)}
    ours = [base for base in value.__mro__ if base.__module__.startswith("sparsepath")]
    names = {name for base in ours for name in vars(base) if name[0] != "_" or name == "__init__"}
    if dataclasses.is_dataclass(value):
        names |= {field.name for field in dataclasses.fields(value) if field.name[0] != "_"}
    members = {name: getattr(value, name, None) for name in sorted(names)}
    return {
        "bases": [base.__name__ for base in value.__mro__[1:] if base.__name__ in BASES],
        "abstract": sorted(getattr(value, "__abstractmethods__", ())),
        "members": {
            name: _parameters(member) if callable(member) else None
            for name, member in members.items()
            if not name.endswith("_request")
        },
    }


def exported_functions():
    """The C type of each, which a compiled client compares with its own on import."""
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
        ("PyCapsule_GetName", ctypes.pythonapi)
    )
    return {name: name_of(capsule).decode() for name, capsule in cython_api.__pyx_capi__.items()}


def _write_json(file, entries):
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items()]
    file.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def record(folder):
    (folder / "pickles").mkdir(parents=True)
    _write_json(folder / "signatures.json", {name: describe(getattr(sp, name)) for name in NAMES})
    _write_json(folder / "exports.json", exported_functions())
    shutil.copy(HEADER, folder)
    seen = {}
    for name, make in OBJECTS.items():
        value = make()
        (folder / f"pickles/{name}.pickle").write_bytes(pickle.dumps(value))
        if hasattr(value, "fit_"):
            joblib.dump(value, folder / f"pickles/{name}.joblib", compress=3)
        seen[name] = {"attributes": _attributes(value), "observed": observe(name, value)}
    _write_json(folder / "answers.json", seen)


if __name__ == "__main__":
    import releases  # or the pickles would look for the classes above in __main__

    releases.record(FOLDER / sys.argv[1])
