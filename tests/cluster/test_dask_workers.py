"""On a cluster of two worker processes, which these tests start on the loopback interface."""

import os
import signal
import threading
import time

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose

import sparsepath as sp
from on_dask import assert_as_in_memory, wide
from problems import quiet_path

pytestmark = pytest.mark.unsanitized("other processes")


@pytest.fixture
def client():
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
        dask.config.set(scheduler=client),
    ):
        yield client


def executed(client):
    return client.run(lambda dask_worker: dask_worker.state.executed_count)


def test_paths_from_zarr_and_from_persisted_blocks_are_those_in_memory(client, tmp_path):
    X = wide()[0]
    da.from_array(X, (50, 400)).to_zarr(tmp_path / "X")
    arrays = da.from_zarr(tmp_path / "X"), client.persist(da.from_array(X / 2, (-1, 400)))
    extras = {}, {"sample_weight": np.arange(80) % 3}, {"feature_groups": np.arange(1200) // 3}
    before = executed(client)
    for i, loss in enumerate(["gaussian", "logistic", "cox"]):
        for j, penalty in enumerate(["lasso", "mcp", sp.Power(0.5)]):
            for k, extra in enumerate(extras):
                own, y = (i + j + k) % 2, wide(loss)[1]
                options = {"loss": loss, "penalty": penalty, "max_active": 9, **extra}
                path = quiet_path(arrays[own], y, **options)
                assert_as_in_memory(path, quiet_path(X / 2**own, y, **options))
    assert all(count > before[worker] for worker, count in executed(client).items())

    y, options = wide()[1], {"cv": 3, "max_active": 40}
    result = sp.cross_validate(arrays[0], y, progress=True, **options)
    assert_allclose(result.fold_errors, sp.cross_validate(X, y, **options).fold_errors, rtol=1e-6)
    assert_allclose(result.fit_min.predict(arrays[0]), result.fit_min.predict(X))
    with pytest.raises(ValueError, match=r"X\[70, 900\] is missing"):
        sp.fit_path(da.where(np.outer(np.eye(80)[70], np.eye(1200)[900]), np.nan, arrays[0]), y)


def test_a_worker_that_is_killed_in_a_pass_changes_nothing(client, tmp_path):
    X, y = wide()
    pids = set(client.run(os.getpid).values())

    def die_in_the_second_pass(block, block_id):
        if block_id == (0, 7):
            with (tmp_path / "reads").open("a") as file:
                file.write("x")
            if (tmp_path / "reads").read_text() == "xx":
                os.kill(os.getpid(), signal.SIGKILL)
        return block

    lazy = da.from_array(X, (-1, 100)).map_blocks(die_in_the_second_pass, meta=X[:0, :0])
    assert_as_in_memory(sp.fit_path(lazy, y, max_active=20), sp.fit_path(X, y, max_active=20))
    assert len(set(client.run(os.getpid).values()) & pids) == 1


def test_ctrl_c_cancels_the_work_of_the_cluster(client, tmp_path):
    X, y = wide()

    def slowly(block, block_id):
        (tmp_path / str(block_id[1])).touch()
        time.sleep(0.2)
        return block

    def interrupt():
        while not any(tmp_path.iterdir()):
            time.sleep(0.01)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    lazy = da.from_array(X, (-1, 10)).map_blocks(slowly, meta=X[:0, :0])
    threading.Thread(target=interrupt, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        sp.fit_path(lazy, y)
    while client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)):
        assert len(list(tmp_path.iterdir())) < 60
        time.sleep(0.05)
    assert sp.fit_path(da.from_array(X, 600), y, max_active=3).status == "max_active"
