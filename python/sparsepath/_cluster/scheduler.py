"""Run a pass on whichever scheduler Dask is set to, and leave no work behind."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import Any

_LOCAL_WORKERS = 2  # what the memory of one process counts as


def _client() -> Any:
    """The `distributed.Client` that would compute, if any."""
    from dask.base import get_scheduler

    owner = getattr(get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "cancel") else None


def count_workers() -> int:
    client = _client()
    return _LOCAL_WORKERS if client is None else max(1, len(client.nthreads()))


def compute(result: Any, parts: Sequence[Any], tick: Callable[[], object] | None) -> Any:
    """A delayed result. `tick` is called as each of some `parts` of it is done."""
    import dask
    from dask.callbacks import Callback

    if (client := _client()) is None:
        keys = {part.key for part in parts}
        with (
            nullcontext() if tick is None else Callback(posttask=lambda k, *_: k in keys and tick())
        ):
            return result.compute()

    from distributed import as_completed

    # The vectors are part of the graph, so that a worker that dies takes nothing with it.
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 PB"}):
        futures = client.compute([result, *([] if tick is None else map(_done, parts))])
    try:
        for future in as_completed(futures, loop=client.loop):
            value = future.result()
            if future is futures[0]:
                return value
            if tick is not None:
                tick()
    finally:  # after Ctrl-C or an error too
        client.cancel(futures)


def _done(part: Any) -> Any:
    """A future of the part itself would keep it in memory."""
    import dask

    return dask.delayed(id)(part)
