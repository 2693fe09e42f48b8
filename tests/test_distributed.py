"""Φ as a Dask array, on a local cluster of two processes."""

import dask.array as da
import numpy as np
import pytest
from dask.callbacks import Callback
from dask.distributed import Client, LocalCluster, get_task_stream, wait
from scipy import sparse

from onebit_nb import make_problem, recover
from onebit_nb.operators.kinds import Distributed, as_sensing

p = make_problem(400, 600, 3, noise=0.1, flip_rate=0.05, seed=1)
SIZES = ["fetched", "left in place"]


@pytest.fixture
def size(request, monkeypatch):
    if request.param != "fetched":
        monkeypatch.setattr(Distributed, "spare_bytes", p.Phi.nbytes // 2)


@pytest.mark.parametrize("size", SIZES, indirect=True)
@pytest.mark.parametrize("block", [sparse.csr_array, sparse.csc_matrix, sparse.coo_array])
def test_sparse_blocks(size, block):
    Phi = np.round(p.Phi).astype(int)
    op = as_sensing(da.from_array(Phi, (150, 250)).map_blocks(block))
    np.testing.assert_allclose(op.forward(p.x), Phi @ p.x, atol=1e-12)
    np.testing.assert_array_equal(op.adjoint(np.array([p.b, -p.b])), [p.b @ Phi, -p.b @ Phi])
    np.testing.assert_array_equal(op.columns(np.array([599, 3, 250])), Phi.T[[599, 3, 250]])
    np.testing.assert_allclose(op.column_squares, np.mean(Phi**2, axis=0))


@pytest.mark.parametrize("size", SIZES, indirect=True)
def test_masked_entries_are_refused(size):
    Phi = da.from_array(p.Phi, (150, 250))
    with pytest.raises(ValueError, match="masked entries"):
        recover(da.ma.masked_greater(Phi, 4), p.b)
    nothing_masked = as_sensing(da.ma.masked_greater(Phi, 40))
    np.testing.assert_allclose(nothing_masked.adjoint(p.b), p.b @ p.Phi)


def test_a_small_array_takes_one_trip():
    trips = []
    with Callback(start=trips.append):
        result = recover(da.from_array(p.Phi, (150, 250)), p.b, "pge-scad")
    assert len(trips) == 1
    np.testing.assert_allclose(result.x, recover(p.Phi, p.b, "pge-scad").x, atol=1e-8)


class TestCluster:
    @pytest.fixture(scope="class")
    @staticmethod
    def client():
        options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
        with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
            yield client

    @pytest.mark.parametrize(
        ("size", "method"), [("fetched", "pge-scad"), ("left in place", "bayes")], indirect=["size"]
    )
    def test_both_workers_help_and_give_the_same_answer(self, client, size, method):
        Phi = da.from_array(p.Phi, chunks=(100, 600)).persist()
        wait(Phi)
        client.rebalance()
        with get_task_stream(client) as stream:
            result = recover(Phi, p.b, method)
        np.testing.assert_allclose(result.x, recover(p.Phi, p.b, method).x, atol=1e-8)
        assert len({task["worker"] for task in stream.data}) == 2
