"""Draw the speed-ups in files that `run.py --json` saved. Needs matplotlib."""

import argparse
import json
from pathlib import Path

import matplotlib.pyplot as plt

from compare import Comparison, Measurement
from report import ratio_text


def read(file: Path) -> list[Comparison]:
    comparisons = []
    for saved in json.loads(file.read_text()).get("comparisons", {}).values():
        solvers = {
            name: [Measurement(**run) for run in runs] for name, runs in saved["solvers"].items()
        }
        comparisons.append(Comparison(**saved | {"solvers": solvers}))
    return comparisons


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path, nargs="+")
    parser.add_argument("--output", type=Path, default=Path("docs/speed.png"))
    options = parser.parse_args()
    rows = [
        (comparison.title, ratio, comparison.target)
        for file in options.results
        for comparison in read(file)
        if (ratio := comparison.speed_up())
    ]
    titles, ratios, targets = zip(*rows, strict=True)
    figure, ax = plt.subplots(figsize=(8.5, 1 + 0.22 * len(rows)), layout="constrained")
    bars = ax.barh(titles, [ratio - 1 for ratio in ratios], left=1, color="#4878a8")
    ax.bar_label(bars, list(map(ratio_text, ratios)), padding=4, fontsize=8)
    ax.plot(targets, titles, "|", color="black", markersize=12, label="target")
    limits = 0.35 * min(1, *ratios), 3 * max(ratios)
    ax.set(xscale="log", xlim=limits, xlabel="fastest peer's time / sparsepath's")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.tick_params(labelsize=8)
    ax.invert_yaxis()
    ax.legend(loc="upper right")
    figure.savefig(options.output, dpi=100)


if __name__ == "__main__":
    main()
