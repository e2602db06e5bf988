"""The results as Markdown tables."""

from collections import Counter
from collections.abc import Iterable
from statistics import median

import numpy as np

from compare import Comparison
from long_paths import LongPath
from paper import PaperCase
from peers import OURS
from scaling import Figure


def table(header: list[str], rows: Iterable[list[str]], notes: Iterable[str] = ()) -> str:
    lines = ["| " + " | ".join(row) + " |" for row in (header, ["---"] * len(header), *rows)]
    return "\n".join([*lines, "", *(f"- {note}" for note in notes)]).strip()


def _milliseconds(seconds: float) -> str:
    return f"{1e3 * seconds:,.0f}" if seconds >= 0.1 else f"{1e3 * seconds:.1f}"


def _tally(statuses: Iterable[str]) -> str:
    counts = Counter(statuses)
    return ", ".join(name if len(counts) == 1 else f"{n} {name}" for name, n in counts.items())


def _cell(result: Comparison, name: str) -> str:
    if name in result.failures:
        return "failed"
    if not (runs := result.solvers.get(name)):
        return "-"
    error, active = np.max([run.error for run in runs]), median(run.last_active for run in runs)
    return f"{_milliseconds(result.seconds()[name])} ({error:.0e}, {active:.0f})"


def solver_table(results: list[Comparison], peers: list[str]) -> str:
    names = [OURS, *peers]
    legend = "Each solver: median ms (worst stationarity error / rho, predictors at the end)."
    rows = (
        [
            result.title,
            *(_cell(result, name) for name in names),
            _tally(run.status for run in result.solvers.get(OURS, [])),
        ]
        for result in results
    )
    notes = [f"{r.title}: {name}: {why}" for r in results for name, why in r.failures.items()]
    return f"{legend}\n\n" + table(["case", *names, "our status"], rows, notes)


def ratio_text(ratio: float) -> str:
    return f"{ratio:.1f}x" if ratio >= 1 else f"{ratio:.2f}x"


def speed_up_text(result: Comparison) -> str:
    return ratio_text(ratio) if (ratio := result.speed_up()) else "-"


def speed_up_table(results: list[Comparison]) -> str:
    def row(result: Comparison) -> list[str]:
        peer, ours = result.fastest_peer(), result.seconds().get(OURS)
        return [
            result.title,
            _cell(result, OURS),
            f"{peer} {_cell(result, peer)}" if peer else "-",
            speed_up_text(result),
            f"{result.target:g}x",
            f"{ours / median(result.product_seconds):.0f}" if ours else "-",
        ]

    header = ["case", OURS, "fastest peer", "speed-up", "target", "in products X'r"]
    return table(header, map(row, results))


def paper_table(cases: list[PaperCase]) -> str:
    legend = "Power penalties at 200 x 10,000, coefficients of size 3. The target is 1,000 ms."
    header = ["loss", "eta", "median ms", "slowest seed", "status", "points", "valid"]
    rows = (
        [
            case.loss,
            f"{case.eta:g}",
            _milliseconds(median(case.seconds)),
            _milliseconds(max(case.seconds)),
            _tally(case.status),
            f"{median(case.points):.0f}",
            f"{len(case.seconds) - len(case.faults)} of {len(case.seconds)}",
        ]
        for case in cases
    )
    notes = [f"{case.loss}, eta {case.eta:g}, {fault}" for case in cases for fault in case.faults]
    return f"{legend}\n\n" + table(header, rows, notes)


def long_table(paths: list[LongPath]) -> str:
    header = ["to its end", "events", "blocks", "ms", "share of GEMM rate", "gain from two threads"]
    header += ["select() / path", "extra MB", "longest wait for Ctrl-C, ms"]
    rows = (
        [
            path.title,
            f"{path.events:,}",
            str(path.blocks),
            _milliseconds(path.seconds),
            f"{path.gemm_share:.0%}",
            f"{path.seconds / path.two_threads:.2f}x",
            f"{path.select_seconds / path.seconds:.2f}",
            "-" if path.extra_bytes is None else f"{path.extra_bytes / 1e6:.0f}",
            _milliseconds(path.longest_wait),
        ]
        for path in paths
    )
    return table(header, rows)


def scaling_table(figures: list[Figure]) -> str:
    def number(value: float | None) -> str:
        return "-" if value is None else f"{value:.3g}"

    rows = ([f.title, number(f.value), number(f.limit), f.detail] for f in figures)
    return table(["least squares", "measured", "at most", "from"], rows)
