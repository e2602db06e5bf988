"""Draw the speed-ups in files that `run.py --json` saved. Needs matplotlib."""

import argparse
import json
from pathlib import Path
from statistics import median

import matplotlib.pyplot as plt

from peers import OURS


def speed_up(comparison: dict) -> float | None:
    """The fastest peer's time over ours."""
    times = {
        name: median(median(run["seconds"]) for run in runs)
        for name, runs in comparison["solvers"].items()
        if name not in comparison["failures"]
    }
    ours = times.pop(OURS, None)
    return min(times.values()) / ours if ours and times else None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path, nargs="+")
    parser.add_argument("--output", type=Path, default=Path("docs/speed.png"))
    options = parser.parse_args()
    rows = [
        (comparison["title"], ratio, comparison["target"])
        for file in options.results
        for comparison in json.loads(file.read_text()).get("comparisons", {}).values()
        if (ratio := speed_up(comparison))
    ]
    titles, ratios, targets = zip(*rows, strict=True)
    figure, ax = plt.subplots(figsize=(8.5, 1 + 0.27 * len(rows)), layout="constrained")
    bars = ax.barh(titles, [ratio - 1 for ratio in ratios], left=1, color="#4878a8")
    ax.bar_label(bars, [f"{ratio:.1f}x" for ratio in ratios], padding=4, fontsize=8)
    ax.plot(targets, titles, "|", color="black", markersize=12, label="target")
    ax.set(xscale="log", xlim=(0.3, 2 * max(ratios)), xlabel="fastest peer's time / sparsepath's")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.tick_params(labelsize=8)
    ax.invert_yaxis()
    ax.legend(loc="upper right")
    figure.savefig(options.output, dpi=100)


if __name__ == "__main__":
    main()
