"""Held-out deviance and time against R's cv.glmnet, on the same rows and the same folds."""

import argparse
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse

import sparsepath as sp
from designs import Data
from exchange import Settings, Solution, save_data
from peers import Worker, WorkerError
from studies import (
    GAUSSIAN,
    GLM,
    REAL,
    Design,
    draw,
    mean_deviance,
    print_header,
    print_row,
    read_real,
    split,
    timed,
)

FOLDS, TEST_ROWS = 10, 1000
TIMED_SPLITS = 3  # on which cv.glmnet's ridge is run too
LARGE_SPLITS = 5  # at most, of the large sets, whose test rows are many
LARGE = {"wheat.csv.gz": "gaussian", "we8there.npz": "gaussian"}
METHODS = ("blend", '`select("loo")`', "`select()`", "`posterior().mean`")

Split = Callable[[int], tuple[Data, Data]]  # from a seed to the training and the test rows


def _rows(data: Data, rows: np.ndarray) -> Data:
    X = data.X[rows]
    return Data(sparse.csc_array(X) if sparse.issparse(X) else np.asfortranarray(X), data.y[rows])


def _simulated(design: Design, seed: int) -> tuple[Data, Data]:
    data = Data(*draw(design._replace(n=design.n + TEST_ROWS), seed)[:2])
    return _rows(data, np.arange(design.n)), Data(data.X[design.n :], data.y[design.n :])


def _real(data: Data, seed: int) -> tuple[Data, Data]:
    test, train = split(len(data.y), seed)
    return _rows(data, train), _rows(data, test)


def problems(folder: Path | None) -> Iterator[tuple[str, str, Split, float]]:
    """With the most replicates."""
    for name, design in (GAUSSIAN | GLM).items():
        yield name, design.loss, partial(_simulated, design), np.inf
    for file, loss in (REAL | LARGE).items() if folder else ():
        make = partial(_real, read_real(folder, file, loss))
        yield file.split(".")[0], loss, make, LARGE_SPLITS if file in LARGE else np.inf


def deal(y: np.ndarray, loss: str) -> np.ndarray:
    """Fold numbers for rows that are in random order already, class by class."""
    order = np.argsort(y, kind="stable") if loss == "logistic" else np.arange(len(y))
    return order.argsort() % FOLDS


def _glmnet(worker: Worker, folder: Path, loss: str, penalty: str) -> float:
    """Its time in ms."""
    Settings(loss, penalty, 0, 0.0, 0.0, "least").save(folder)
    worker.ask(f"load {folder}")
    return 1e3 * float(worker.ask("time"))


def _trial(worker: Worker, loss: str, train: Data, test: Data, *, with_ridge: bool) -> list[float]:
    """The deviances of cv.glmnet and of METHODS; then the two ratios of times."""
    folds = deal(train.y, loss)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        save_data(folder, *train)
        folds.astype(float).tofile(folder / "folds")
        peer_ms = _glmnet(worker, folder, loss, "ridge") if with_ridge else np.nan
        peer_ms += _glmnet(worker, folder, loss, "lasso")
        worker.ask("save")
        peer = Solution.load(folder, train.X.shape[1])
    both = {"penalty": ["lasso", "ridge"], "blend": True}
    result, blend_ms = timed(sp.cross_validate, *train, loss=loss, cv=folds, **both)
    path, path_ms = timed(sp.fit_path, *train, loss=loss)
    left_out, loo_ms = timed(path.select, "loo")
    fits = result.fit_blend, left_out, path.select(), path.posterior().mean
    links = [test.X @ peer.coef.toarray()[0] + peer.intercept[0]]
    links += [fit.predict(test.X, kind="link") for fit in fits]
    deviances = [mean_deviance(loss, test.y, link) for link in links]
    return [*deviances, blend_ms / peer_ms, loo_ms / path_ms]


def prediction(options: argparse.Namespace) -> None:
    try:
        worker = Worker("glmnet")
    except WorkerError as error:
        print(f"Skipped: {error}.")
        return
    print(f"Mean held-out deviance over that of cv.glmnet {worker.version}, +- standard error\n")
    print_header("data", *METHODS, "blend's time / lasso and ridge", '"loo" / path')
    ratios, errors = [], []
    with closing(worker):
        for name, loss, make, most in problems(options.data):
            rows = np.array(
                [
                    _trial(worker, loss, *make(seed), with_ridge=seed < TIMED_SPLITS)
                    for seed in range(min(most, options.replicates))
                ]
            )
            peer, ours = rows[:, :1], rows[:, 1:-2]
            ratio = ours.mean(axis=0) / peer.mean()
            error = (ours - ratio * peer).std(axis=0) / np.sqrt(max(1, len(rows) - 1)) / peer.mean()
            times = (f"{share:.2f}" for share in np.nanmedian(rows[:, -2:], axis=0))
            print_row([name, *map("{:.3f} +- {:.3f}".format, ratio, error), *times])
            ratios.append(ratio)
            errors.append(error / ratio)
    mean = np.exp(np.log(ratios).mean(axis=0))
    error = mean * np.linalg.norm(errors, axis=0) / len(errors)
    print_row(["geometric mean", *map("**{:.3f}** +- {:.3f}".format, mean, error), "", ""])
