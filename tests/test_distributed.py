"""Φ as a Dask array, on a local cluster of two processes."""

import dask.array as da
import numpy as np
import pytest
from dask.distributed import Client, LocalCluster, get_task_stream, wait

from onebit_nb import make_problem, recover


@pytest.fixture(scope="module")
def client():
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.parametrize("method", ["pge-scad", "bayes"])
def test_products_run_on_the_workers_and_give_the_same_answer(client, method):
    p = make_problem(400, 600, 3, noise=0.1, flip_rate=0.05, seed=1)
    Phi = da.from_array(p.Phi, chunks=(100, 600)).persist()
    wait(Phi)
    client.rebalance()
    with get_task_stream(client) as stream:
        result = recover(Phi, p.b, method)
    np.testing.assert_allclose(result.x, recover(p.Phi, p.b, method).x, atol=1e-8)
    assert len({task["worker"] for task in stream.data}) == 2
