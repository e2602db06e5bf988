"""Which stepper takes how much of a path, from `path.stats`. Prints Markdown."""

import warnings
from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np

import sparsepath as sp
from cases import MAX_ACTIVE
from designs import simulate
from paper import ETAS, LOSSES
from studies import print_header, print_row

SEEDS = 3
LARGE = {"n": 1_000, "p": 5_000, "effects": 50, "size": 0.3}
# A name, the loss, what differs from the paper's design, and the options of `fit_path`.
WHOLE_PATHS = [
    ("lasso", "gaussian", {}, {}),
    ("lasso", "logistic", {}, {}),
    ("lasso, effects of 0.4", "poisson", {"size": 0.4}, {}),
    ("lasso, 1,000 x 5,000", "gaussian", LARGE, {}),
    ("lasso, 1,000 x 5,000", "logistic", LARGE, {}),
    ("lasso, groups of 5", "gaussian", {}, {"feature_groups": np.arange(10_000) // 5}),
    ("`ElasticNet(1.5)`", "gaussian", {}, {"penalty": sp.ElasticNet(1.5)}),
    ("MCP", "gaussian", {}, {"penalty": "mcp"}),
    ("MCP", "logistic", {}, {"penalty": "mcp"}),
    ("`Power(1.5)`, 200 x 50", "gaussian", {"p": 50}, {"penalty": sp.Power(1.5)}),
]


def paper_cases() -> Iterator[tuple[str, str, dict, dict]]:
    for loss, eta in product(LOSSES, ETAS):
        yield (
            f"paper, eta = {eta:g}",
            loss,
            {},
            {"penalty": sp.Power(eta), "max_active": MAX_ACTIVE},
        )


def is_straight(loss: str, options: dict) -> bool:
    """Then `stats["steps"]` counts steps in closed form, and otherwise Dormand-Prince's."""
    linear = options.get("penalty", "lasso") in ("lasso", "mcp", "scad", sp.Power(1))
    return loss == "gaussian" and linear and "feature_groups" not in options


def main() -> None:
    warnings.simplefilter("ignore", sp.PathWarning)  # separation is routine on these designs
    ways = "closed form", "hops", "blocks (their events)", "Dormand-Prince"
    print_header("path", "loss", "events", *ways, "its share")
    for name, loss, design, options in [*paper_cases(), *WHOLE_PATHS]:
        total: Counter[str] = Counter()
        for data in map(partial(simulate, loss, **design), range(SEEDS)):
            path = sp.fit_path(*data, loss=loss, **options)
            total.update(path.stats, events=len(path.events))
        closed = total["steps"] if is_straight(loss, options) else 0
        integrated = total["steps"] - closed
        blocks = f"{total['blocks']} ({total['block_events']:,})" if total["blocks"] else "0"
        counts = [f"{count:,}" for count in (total["events"], closed, total["hops"])]
        share = integrated / (total["steps"] + total["hops"] + total["blocks"])
        print_row([name, loss, *counts, blocks, f"{integrated:,}", f"{share:.1%}"])


if __name__ == "__main__":
    main()
