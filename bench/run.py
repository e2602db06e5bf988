"""Time sparsepath against its peers, on one thread, and print Markdown tables."""

import argparse
import json
import os
import platform
import sys
from contextlib import ExitStack, closing
from dataclasses import asdict
from pathlib import Path
from typing import Any

import designs
import report
from cases import CASES
from compare import Comparison, compare
from long_paths import run_long
from paper import run_paper
from peers import OURS, PEERS, Worker, WorkerError
from scaling import FIGURES, THREAD_VARIABLES

NAMES = [*CASES, "paper", "long", *FIGURES]
DEFAULT = ["gaussian", "logistic", "poisson", "paper"]


def use_one_thread() -> None:
    """Start again if the environment is wrong: BLAS reads it once, on import."""
    wanted = {**os.environ, **dict.fromkeys(THREAD_VARIABLES, "1")}
    wanted.pop("OPENBLAS_CORETYPE", None)  # it would override the kernels that suit this CPU
    if wanted != dict(os.environ):
        os.execve(sys.executable, sys.orig_argv, wanted)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, epilog="cases: " + ", ".join(NAMES))
    parser.add_argument("cases", nargs="*", help="default: " + " ".join(DEFAULT))
    parser.add_argument("--all", action="store_true", help="run every case")
    parser.add_argument("--peers", default=",".join(PEERS), help="default: %(default)s; or none")
    parser.add_argument("--seeds", type=int, default=3, help="data sets per case (%(default)s)")
    parser.add_argument("--data", type=Path, metavar="FOLDER", help="holds riboflavin.csv.gz etc.")
    parser.add_argument("--json", type=Path, metavar="FILE", help="save every measurement")
    options = parser.parse_args()
    options.cases = NAMES if options.all else options.cases or DEFAULT
    options.peers = [] if options.peers == "none" else options.peers.split(",")
    for kind, asked, known in ("case", options.cases, NAMES), ("peer", options.peers, PEERS):
        if unknown := [name for name in asked if name not in known]:
            parser.error(f"unknown {kind} {unknown[0]!r}; choose from {', '.join(known)}")
    if options.seeds < 1:
        parser.error("--seeds must be at least 1")
    return options


def processor() -> str:
    info = Path("/proc/cpuinfo")
    for line in info.read_text().splitlines() if info.exists() else ():
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def run_case(name: str, workers: list[Worker], options: argparse.Namespace) -> Comparison | None:
    case = CASES[name]
    if case.file and not (options.data and (options.data / case.file).exists()):
        print(f"Skipped {name}: it needs --data with a folder that holds {case.file}.")
        return None
    print(f"timing {name}", file=sys.stderr)
    result = Comparison(case.title, case.target)
    for seed in range(1 if case.file else max(options.seeds, case.seeds)):
        if case.file:
            data = designs.read(options.data / case.file, case.loss)
        else:
            data = case.design(case.loss, seed)
        compare(case, data, workers, result)
    print(f"  {report.speed_up_text(result)}", file=sys.stderr)
    return result


def run_comparisons(names: list[str], options: argparse.Namespace, results: dict[str, Any]) -> None:
    """Fill `results` case by case, so that an interrupted run keeps what it has measured."""
    workers, versions, done = [], {}, {}
    results.update(versions=versions, comparisons=done)
    with ExitStack() as stack:
        for name in OURS, *options.peers:
            try:
                workers.append(stack.enter_context(closing(Worker(name))))
                versions[name] = workers[-1].version
            except WorkerError as error:
                versions[name] = f"is missing ({error})"
        print("; ".join(f"{name} {version}" for name, version in versions.items()) + ".")
        try:
            for name in names:
                if result := run_case(name, workers, options):
                    done[name] = result
        finally:
            peers = [worker.name for worker in workers if worker.name != OURS]
            print("\n" + report.solver_table(list(done.values()), peers))
            print("\n" + report.speed_up_table(list(done.values())), flush=True)


def main() -> None:
    use_one_thread()
    options = parse_arguments()
    results: dict[str, Any] = {"processor": processor(), "seeds": options.seeds}
    print(f"{results['processor']}, one thread, seeds per case: {options.seeds}.")
    try:
        if names := [name for name in options.cases if name in CASES]:
            run_comparisons(names, options, results)
        if "paper" in options.cases:
            results["paper"] = run_paper(options.seeds)
            print("\n" + report.paper_table(results["paper"]), flush=True)
        if "long" in options.cases:
            results["long"] = run_long(options.data)
            print("\n" + report.long_table(results["long"]), flush=True)
        if names := [name for name in options.cases if name in FIGURES]:
            results["scaling"] = {name: FIGURES[name](options.seeds) for name in names}
            print("\n" + report.scaling_table(list(results["scaling"].values())))
    finally:  # a late failure must not cost the earlier measurements
        if options.json:
            options.json.write_text(json.dumps(results, default=asdict, indent=1) + "\n")


if __name__ == "__main__":
    main()
