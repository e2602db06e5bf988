"""Where the time and the memory of a long path go, and how soon it answers a signal."""

import signal
import time
import timeit
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np

import designs
from accuracy import first_rho
from cases import LASSO_RANGE, LONG, Case
from scaling import PROCESS_STATUS, in_new_process, status_bytes

ROUNDS = 3
GEMM_SIZE = 2_000
TALL_END = 1e-3  # of the first rho: about where glmnet stops if n > p
TICK = 0.005  # seconds between signals


@dataclass
class LongPath:
    title: str
    events: int
    blocks: int
    seconds: float
    two_threads: float
    select_seconds: float
    gemm_share: float  # its multiplications per second, over those of NumPy's matrix product
    extra_bytes: int | None
    longest_wait: float


def _measure(case: Case, folder: Path | None) -> LongPath:
    import sparsepath as sp

    data = designs.read(folder / case.file, case.loss) if case.file else case.design(case.loss, 0)
    is_wide = data.X.shape[0] < data.X.shape[1] or (case.file and case.loss == "logistic")
    end = first_rho(data) * (LASSO_RANGE if is_wide else TALL_END)
    fit = partial(sp.fit_path, *data, loss=case.loss, rho_min=end)
    before = extra = None
    if PROCESS_STATUS.exists():
        Path("/proc/self/clear_refs").write_text("5")  # forget the peak of making the data
        before = status_bytes("VmRSS")
    path = fit(n_threads=1)
    if before is not None:
        extra = status_bytes("VmHWM") - before

    square = np.ones((GEMM_SIZE, GEMM_SIZE))
    jobs = [partial(fit, n_threads=count) for count in (1, 2)]
    jobs += [path.select, lambda: square @ square]
    rounds = [[timeit.timeit(job, number=1) for job in jobs] for _ in range(ROUNDS)]
    one, two, select, gemm = map(median, zip(*rounds, strict=True))

    heard = [time.perf_counter()]
    signal.signal(signal.SIGALRM, lambda *_: heard.append(time.perf_counter()))
    signal.setitimer(signal.ITIMER_REAL, TICK, TICK)
    fit(n_threads=1).select()
    signal.setitimer(signal.ITIMER_REAL, 0)
    share = path.stats["multiplications"] / one / (GEMM_SIZE**3 / gemm)
    counts = len(path.events), path.stats["blocks"]
    wait = float(np.diff(heard).max())
    return LongPath(case.title, *counts, one, two, select, share, extra, wait)


def run_long(folder: Path | None) -> list[LongPath]:
    """Each in a process of its own, for the sake of its peak of memory."""
    return [
        in_new_process(partial(_measure, case, folder))
        for case in LONG.values()
        if not case.file or (folder and (folder / case.file).exists())
    ]
