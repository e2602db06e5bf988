"""The results as Markdown tables."""

from collections import Counter
from collections.abc import Iterable
from statistics import median

import numpy as np

from compare import Comparison, Measurement
from paper import PaperCase
from peers import OURS
from scaling import Figure


def _table(header: list[str], rows: Iterable[list[str]], notes: Iterable[str] = ()) -> str:
    lines = ["| " + " | ".join(row) + " |" for row in (header, ["---"] * len(header), *rows)]
    return "\n".join([*lines, "", *(f"- {note}" for note in notes)]).strip()


def _milliseconds(seconds: float) -> str:
    return f"{1e3 * seconds:,.0f}" if seconds >= 0.1 else f"{1e3 * seconds:.1f}"


def _tally(statuses: Iterable[str]) -> str:
    counts = Counter(statuses)
    return ", ".join(name if len(counts) == 1 else f"{n} {name}" for name, n in counts.items())


def _seconds(runs: list[Measurement]) -> float:
    return median(median(run.seconds) for run in runs)


def _cell(result: Comparison, name: str) -> str:
    if name in result.failures:
        return "failed"
    if not (runs := result.solvers.get(name)):
        return "-"
    error, active = np.max([run.error for run in runs]), median(run.last_active for run in runs)
    return f"{_milliseconds(_seconds(runs))} ({error:.0e}, {active:.0f})"


def _comparison_row(result: Comparison, names: list[str]) -> list[str]:
    times = {n: _seconds(runs) for n, runs in result.solvers.items() if n not in result.failures}
    ours = times.pop(OURS, None)
    return [
        result.title,
        *(_cell(result, name) for name in names),
        f"{min(times.values()) / ours:.1f}x" if ours and times else "-",
        f"{result.target:g}x",
        f"{ours / median(result.product_seconds):.0f}" if ours else "-",
        _tally(run.status for run in result.solvers[OURS]) if ours else "-",
    ]


def comparison_table(results: list[Comparison], peers: list[str]) -> str:
    names = [OURS, *peers]
    legend = "Each solver: median ms (worst stationarity error / rho, predictors at the end)."
    header = ["case", *names, "against the fastest", "target", "in products X'r", "status"]
    notes = [f"{r.title}: {name}: {why}" for r in results for name, why in r.failures.items()]
    return f"{legend}\n\n" + _table(header, (_comparison_row(r, names) for r in results), notes)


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
    return f"{legend}\n\n" + _table(header, rows, notes)


def scaling_table(figures: list[Figure]) -> str:
    def number(value: float | None) -> str:
        return "-" if value is None else f"{value:.3g}"

    rows = ([f.title, number(f.value), number(f.limit), f.detail] for f in figures)
    return _table(["Gaussian lasso, n = 200", "measured", "at most", "from"], rows)
