"""Time sparsepath and its peers in turn on one case."""

import tempfile
import timeit
from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import median

import numpy as np

from accuracy import first_rho, stationarity_error
from cases import LASSO_RANGE, Case
from designs import Data
from exchange import Settings, Solution, save_data
from peers import OURS, UnsupportedError, Worker, WorkerError

REPEATS = 7
BUDGET = 0.5  # seconds per solver and data set, after which it is not repeated
SLOW = 3  # seconds; such a call gains nothing by a warm-up, so the first one counts
SMALLEST_RANGE = 1e-4  # a grid cannot follow us to rho = 0, so it ends where glmnet's would


@dataclass
class Measurement:
    """One solver on one data set."""

    error: float  # worst stationarity error / rho
    points: int
    last_rho: float
    last_active: int
    status: str
    seconds: list[float] = field(default_factory=list)


@dataclass
class Comparison:
    """One case: a measurement per solver and data set."""

    title: str
    target: float
    product_seconds: list[float] = field(default_factory=list)  # of one X'r
    solvers: dict[str, list[Measurement]] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)

    def seconds(self) -> dict[str, float]:
        """Of each solver that never failed: the median over data sets of its median time."""
        return {
            name: median(median(run.seconds) for run in runs)
            for name, runs in self.solvers.items()
            if name not in self.failures
        }

    def fastest_peer(self) -> str | None:
        peers = {name: seconds for name, seconds in self.seconds().items() if name != OURS}
        return min(peers, key=peers.__getitem__, default=None)

    def speed_up(self) -> float | None:
        seconds, peer = self.seconds(), self.fastest_peer()
        return seconds[peer] / seconds[OURS] if peer and OURS in seconds else None


class _Trial:
    """The solvers on one data set."""

    def __init__(self, data: Data, folder: Path, failures: dict[str, str]) -> None:
        self.data, self.folder, self.failures = data, folder, failures
        self.ready: dict[Worker, Measurement] = {}
        save_data(folder, *data)

    def warm_up(self, worker: Worker, settings: Settings) -> Measurement | None:
        """Load the problem and solve it once, which also gives the solution to judge."""
        settings.save(self.folder)
        try:
            worker.ask(f"load {self.folder}")
            first = float(worker.ask("time"))
            status = worker.ask("save")
        except UnsupportedError:
            return None
        except WorkerError as error:
            self.failures[worker.name] = str(error)
            return None
        path = Solution.load(self.folder, self.data.X.shape[1])
        error = stationarity_error(self.data, settings.loss, settings.penalty, path)
        last_rho, last_active = float(path.rho[-1]), int(path.coef[[-1]].nnz)
        self.ready[worker] = Measurement(error, len(path.rho), last_rho, last_active, status)
        if first > SLOW:
            self.ready[worker].seconds.append(first)
        return self.ready[worker]

    def time(self, repeats: int) -> None:
        """Take turns, so that a change in the machine's speed falls on every solver alike."""
        for _ in range(repeats):
            for worker, measurement in list(self.ready.items()):
                try:
                    if sum(measurement.seconds) < BUDGET:
                        measurement.seconds.append(float(worker.ask("time")))
                except WorkerError as error:
                    self.failures[worker.name] = str(error)
                    del self.ready[worker]


def _warm_up_all(trial: _Trial, case: Case, workers: list[Worker]) -> None:
    """Give every solver the same stretch of the path."""
    ours = next((worker for worker in workers if worker.name == OURS), None)
    rho_max = first_rho(trial.data)
    settings = Settings(case.loss, case.penalty, case.max_active, rho_max, 0.0, case.task)

    end = rho_max * (case.peer_range or LASSO_RANGE)
    if ours and not case.peer_range and (measurement := trial.warm_up(ours, settings)):
        end = max(measurement.last_rho, rho_max * SMALLEST_RANGE)
    theirs = replace(settings, penalty=case.peer_penalty or case.penalty, rho_min=end)
    theirs = replace(theirs, task=case.peer_task or case.task)
    for worker in workers:
        if worker is not ours and (case.peers is None or worker.name in case.peers):
            trial.warm_up(worker, theirs)
    if ours and case.peer_range:
        trial.time(1)
        if trial.ready:
            end = min(trial.ready.values(), key=lambda peer: peer.seconds[0]).last_rho
        trial.warm_up(ours, replace(settings, rho_min=end))


def product_seconds(data: Data) -> float:
    """The time of one product X'r: no method can do with less."""
    r = np.asarray(data.y, dtype=data.X.dtype)
    return median(timeit.repeat(lambda: data.X.T @ r, number=1, repeat=REPEATS))


def compare(case: Case, data: Data, workers: list[Worker], result: Comparison) -> None:
    """Add one data set's measurements to `result`. A solver that has failed is left out."""
    with tempfile.TemporaryDirectory() as folder:
        trial = _Trial(data, Path(folder), result.failures)
        _warm_up_all(trial, case, [w for w in workers if w.name not in result.failures])
        trial.time(REPEATS)
    result.product_seconds.append(product_seconds(data))
    for worker, measurement in trial.ready.items():
        result.solvers.setdefault(worker.name, []).append(measurement)
