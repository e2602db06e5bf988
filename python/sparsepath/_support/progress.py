"""The optional progress bar."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from sparsepath._support.extras import import_extra


def make_bar(**options: Any) -> Any:
    """A tqdm bar, or an ImportError that says how to get one."""
    return import_extra("tqdm.auto", "progress=True").tqdm(**options)


@contextmanager
def path_progress(
    enabled: bool, max_active: int, parameter: str = "rho"
) -> Iterator[Callable[[float, float, int], None] | None]:
    """The core's progress callback: a bar of active features, labelled with rho or eta."""
    if not enabled:
        yield None
        return
    total = max_active if max_active > 0 else None
    layout = "{l_bar}{bar}| {n}/{total}" if total else "{desc}: {n}"
    layout += " active [{elapsed}{postfix}]"
    with make_bar(desc="path", total=total, bar_format=layout) as bar:

        def report(rho: float, eta: float, n_active: int) -> None:
            bar.n = min(n_active, total or n_active)
            bar.set_postfix_str(f"{parameter}={eta if parameter == 'eta' else rho:.4g}")

        yield report
