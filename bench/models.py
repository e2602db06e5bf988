"""Several classes and survival times beside R's glmnet, and insurance claims beside glum.

    python bench/models.py --data FOLDER

Against glmnet, ours follows the range that glmnet covers by default; against glum it makes its
default call, down to rho = 0. Cox models need glmnet 5. Times are medians over the seeds.
"""

import argparse
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np

import sparsepath as sp
from compare import REPEATS, SLOW, SMALLEST_RANGE
from designs import Data, read
from exchange import Settings, Solution, moments, save_data
from peers import OURS, Worker
from report import ratio_text
from workers.fit_sparsepath import LOSSES, PENALTIES

BUDGET = 2  # seconds per solver and data set
YEAST_RESPONSES = 18


class Model(NamedTuple):
    data: str | Callable[[int], Data]  # a file, or a simulation from its seed
    loss: str
    penalty: str = "lasso"
    task: str = "path"
    peer: str = "glmnet"
    max_active: int = 0
    group_size: int = 1
    joint: bool = False


def four_classes(seed: int) -> Data:
    """200 x 10,000, with three effects of size 1.5 on each class."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((10_000, 200)).T
    effects = 1.5 * np.kron([[1], [-1], [1]], np.eye(4))
    return Data(X, (X[:, :12] @ effects + rng.gumbel(size=(200, 4))).argmax(axis=1).astype(float))


def survival(seed: int) -> Data:
    """500 x 5,000, with ten effects of size 0.5, and a third of the times censored."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((5_000, 500)).T
    death = rng.exponential(np.exp(-X[:, :10] @ np.repeat([0.5, -0.5], 5)))
    leaving = rng.exponential(3, 500)
    return Data(X, np.column_stack([np.minimum(death, leaving), death < leaving]))


COX = {"lasso": "lasso", "even": "l1 ratio 0.5", "elastic": "l1 ratio 0.1"}
MODELS = {
    "multinomial, lymphoma": Model("lymphoma.csv.gz", "multinomial"),
    "multinomial, vehicle": Model("vehicle.csv", "multinomial"),
    "multinomial, 200 x 10,000": Model(four_classes, "multinomial"),
    **{f"Cox, nki70, {name}": Model("nki70.csv", "cox", key) for key, name in COX.items()},
    **{f"Cox, 500 x 5,000, {name}": Model(survival, "cox", key) for key, name in COX.items()},
    "Tweedie, autoclaim, select": Model("autoclaim.csv.gz", "tweedie", task="select", peer="glum"),
    "Tweedie, autoclaim, 10 folds": Model("autoclaim.csv.gz", "tweedie", task="cv", peer="glum"),
}


def read_model(file: Path, loss: str) -> Data:
    X, y = read(file)
    more = {"cox": 1, "gaussian": YEAST_RESPONSES - 1}.get(loss, 0)  # they come before the columns
    return Data(X[:, more:], np.column_stack([y, X[:, :more]])) if more else Data(X, y)


def start(worker: Worker, settings: Settings, folder: Path) -> list[float]:
    """Solve once; the time counts only if it is too long to gain by a warm-up."""
    settings.save(folder)
    worker.ask(f"load {folder}")
    first = float(worker.ask("time"))
    return [first] if first > SLOW else []


def measure(model: Model, data: Data, peer: Worker, ours: Worker) -> tuple[float, float, float]:
    """The peer's seconds, ours, and how far its coefficients are from ours half way along."""
    penalty = PENALTIES.get(model.penalty, model.penalty)
    options = {"loss": LOSSES.get(model.loss, model.loss), "penalty": penalty, "joint": model.joint}
    if model.group_size > 1:
        options["feature_groups"] = np.arange(data.X.shape[1]) // model.group_size
    fit = partial(sp.fit, *data, **options)
    first = sp.fit_path(*data, max_active=1, **options)
    top, outputs = first.rho[0], first.intercept[0].size
    settings = Settings(
        model.loss,
        model.penalty,
        model.max_active,
        top,
        SMALLEST_RANGE * top,
        model.task,
        model.group_size,
        int(model.joint),
    )
    with tempfile.TemporaryDirectory() as name:
        save_data(folder := Path(name), *data)
        times = {peer: start(peer, settings, folder)}
        peer.ask("save")
        theirs = Solution.load(folder, data.X.shape[1] * outputs)
        end = float(theirs.rho[-1]) if model.peer != "glum" and not model.max_active else 0.0
        times[ours] = start(ours, replace(settings, rho_min=end), folder)
        for _ in range(REPEATS):
            for worker, seconds in times.items():
                if sum(seconds) < BUDGET:
                    seconds.append(float(worker.ask("time")))
    half = len(theirs.rho) // 2
    pair = np.array([fit(rho=theirs.rho[half]).coef.ravel(), theirs.coef[[half]].toarray()[0]])
    pair = pair.reshape(2, -1, outputs) * moments(data.X)[1][:, None]
    if model.loss == "multinomial":  # only differences between the classes are unique
        pair -= pair.mean(axis=2, keepdims=True)
    apart = np.abs(pair[1] - pair[0]).max() / np.abs(pair[0]).max()
    return median(times[peer]), median(times[ours]), float(apart)


def read_options(description: str) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description.partition("\n")[0])
    parser.add_argument("names", nargs="*", default=[""], help="parts of the cases' titles")
    parser.add_argument("--data", type=Path, help="folder of the real data sets")
    parser.add_argument("--seeds", type=int, default=3)
    return parser.parse_args()


def report(models: dict[str, Model], options: argparse.Namespace) -> None:
    workers = {OURS: Worker(OURS)}
    print("| | peer | its ms | our ms | speed-up | range over seeds | apart |\n" + "|---" * 7 + "|")
    for title, model in models.items():
        is_real = isinstance(model.data, str)
        if not any(name in title for name in options.names) or (is_real and not options.data):
            continue
        peer = workers[model.peer] = workers.get(model.peer) or Worker(model.peer)
        if is_real:
            sets = [read_model(options.data / model.data, model.loss)]
        else:
            sets = [model.data(seed) for seed in range(options.seeds)]
        runs = np.array([measure(model, data, peer, workers[OURS]) for data in sets])
        theirs, ours, apart = np.median(runs, axis=0)
        ratios = np.sort(runs[:, 0] / runs[:, 1])
        span = "" if is_real else f"{ratio_text(ratios[0])} to {ratio_text(ratios[-1])}"
        cells = f"{1e3 * theirs:,.0f} | {1e3 * ours:,.0f} | {ratio_text(theirs / ours)} | {span}"
        print(f"| {title} | {peer.name} {peer.version} | {cells} | {apart:.0e} |", flush=True)
    for worker in workers.values():
        worker.close()


if __name__ == "__main__":
    report(MODELS, read_options(__doc__))
