"""The loop that every Python worker runs: one command in, one line out.

    load FOLDER   read a problem and prepare it, untimed
    time          solve it; answers with the seconds taken
    save          write the last solution into the folder

The answer is "ok VALUE", "unsupported" or "failed REASON". At start-up it is "ok VERSION".
"""

import os
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from exchange import Settings, Solution, load_data, moments


class UnsupportedError(Exception):
    """The solver does not offer this problem."""


class Job(NamedTuple):
    solve: Callable[[], Any]  # the timed call
    extract: Callable[[Any], Solution]
    describe: Callable[[Any], str] = lambda result: ""


class Standardized:
    """Dense standardized columns for a solver that has no such option. Making them is not timed."""

    def __init__(self, X: Any, order: str = "F") -> None:
        if sparse.issparse(X):
            raise UnsupportedError
        self.mean, self.deviation = moments(X)
        self.Z = np.asarray((X - self.mean) / self.deviation, order=order)

    def restore(self, rho: np.ndarray, intercept: Any, coef: np.ndarray) -> Solution:
        coef = coef / self.deviation
        return Solution(rho, intercept - coef @ self.mean, coef)


def serve(version: str, prepare: Callable[[Any, np.ndarray, Settings], Job]) -> None:
    # Keep the answers apart from whatever the solver prints, compiled code included.
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "w", buffering=1)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    warnings.simplefilter("ignore")
    print("ok", version, file=answers)
    for line in sys.stdin:
        command, _, argument = line.rstrip("\n").partition(" ")
        try:
            value = ""
            if command == "load":
                folder = Path(argument)
                job = prepare(*load_data(folder), Settings.load(folder))
            elif command == "time":
                result = None  # freeing the last one is no part of this call
                start = time.perf_counter()
                result = job.solve()
                value = str(time.perf_counter() - start)
            else:
                job.extract(result).save(folder)
                value = job.describe(result)
            print("ok", value, file=answers)
        except UnsupportedError:
            print("unsupported", file=answers)
        except Exception as error:
            print("failed", type(error).__name__ + ":", *str(error).split(), file=answers)
