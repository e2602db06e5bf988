"""Try an installed wheel on the main job, with nothing beside it but NumPy and SciPy."""

import importlib
import io
import pickle
import pkgutil
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import scipy

import sparsepath as sp

package = Path(sp.__file__).resolve().parent
assert package.is_relative_to(Path(sys.prefix).resolve()), f"{package} is not the installed copy"
for name in "py.typed", "_core/api.pyi":
    assert (package / name).exists(), f"the wheel lacks {name}"

rng = np.random.default_rng(0)
X = rng.standard_normal((200, 10_000))
signal = X[:, :3] @ [1.0, -1.0, 1.0]
responses = {
    "gaussian": signal + rng.standard_normal(200),
    "logistic": 3 * signal + rng.logistic(size=200) > 0,
    "poisson": rng.poisson(np.exp(1 + signal / 2)),
}
for loss, y in responses.items():
    for penalty in sp.Lasso(), sp.Power(0.5):
        path = sp.fit_path(X, y, loss=loss, penalty=penalty, max_active=6)
        path.save(file := io.BytesIO())
        fit = pickle.loads(pickle.dumps(sp.load(io.BytesIO(file.getvalue())))).select()
        assert fit.active.tolist() == [0, 1, 2], fit.summary()

    path = sp.fit_path(X, y, loss=loss, standardize=False, max_active=50)
    rho = path.rho[-2:].mean()
    gradient = X.T @ (path.predict(X, rho) - y) / len(y)
    assert abs(np.abs(gradient).max() / rho - 1) < 1e-6, f"the {loss} lasso is not stationary"


def solve(loss):
    path = sp.fit_path(X, responses[loss], loss=loss, max_active=6)
    return np.r_[path.rho, path.coef.data, path.select().coef].tobytes()


with ThreadPoolExecutor(6) as threads:
    together = list(threads.map(solve, 2 * list(responses)))
assert together == 2 * [solve(loss) for loss in responses], "fits on threads differ"

free_threaded = sysconfig.get_config_var("Py_GIL_DISABLED")
if free_threaded:
    for module in pkgutil.iter_modules([str(package / "_core")], "sparsepath._core."):
        importlib.import_module(module.name)
    importlib.import_module("sparsepath.cython_api")
    assert not sys._is_gil_enabled(), "a module has turned the GIL on"

print(
    f"sparsepath {sp.__version__} works with Python {sys.version.split()[0]}"
    f"{' without the GIL' if free_threaded else ''}, "
    f"NumPy {np.__version__} and SciPy {scipy.__version__}"
)
