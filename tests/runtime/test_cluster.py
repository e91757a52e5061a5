"""On real worker processes, bound to loopback."""

import json
import os
import signal
import socket
import threading

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from oracles import factor_data, spiked
from populations import MARKERS, cells, groups_of, small_limits  # noqa: F401

import qspca
from qspca._cli import main
from qspca._covariance import partitioned
from qspca._runtime import cluster
from qspca._table import passes

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")
da = pytest.importorskip("dask.array")

pytestmark = pytest.mark.xdist_group("cluster")


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1, "silence_logs": 50}
    with (
        # By default a worker is retired for good if it is down 15 s after a death, even one in an earlier test.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "10m"}),
        distributed.LocalCluster(n_workers=2, **options) as workers,
        distributed.Client(workers, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def sent(client, monkeypatch):
    """What has been scattered to the workers."""
    items, scatter = [], client.scatter
    monkeypatch.setattr(client, "scatter", lambda data, **options: (items.extend(data), scatter(data, **options))[1])
    return items


def test_a_dask_array_is_reduced_on_the_workers(client, rng):
    X = factor_data(4000, 20) + 1e6
    X[rng.random(X.shape) < 0.02] = np.nan
    caller = os.getpid()

    def only_on_workers(block):
        assert os.getpid() != caller
        return block

    array = da.from_array(X, chunks=(450, 7)).map_blocks(only_on_workers, meta=np.empty((0, 0)))
    expected = qspca.SparsePCA(2, k=5, missing="pairwise").fit(X)
    with qspca.config(scheduler=client):
        model = qspca.SparsePCA(2, k=5, missing="pairwise").fit(array)
        assert_allclose(model.components_, expected.components_, atol=1e-9)
        assert_allclose(model.transform(array), expected.transform(X), atol=1e-7)
        with pytest.raises(qspca.InputError, match="Missing cells"):
            qspca.SparsePCA().fit(array)


@pytest.mark.parametrize("shape", [(300, 10), (20, 100)])
def test_a_dask_array_needs_no_cluster(shape):
    X = factor_data(*shape)
    model = qspca.SparsePCA(k=4).fit(da.from_array(X, chunks=(7, 6)))
    assert_allclose(model.components_, qspca.SparsePCA(k=4).fit(X).components_, atol=1e-10)


def test_column_blocks_run_as_tasks_with_the_data_sent_once(client, sent):
    X = factor_data(30, 1500)
    expected = qspca.SparsePCA(3, k=5).fit(X)
    with qspca.config(scheduler=client):
        model = qspca.SparsePCA(3, k=5).fit(X)
    assert np.array_equal(model.q_, expected.q_)
    assert np.array_equal(model.components_, expected.components_)
    assert len(sent) == 1


def test_draws_run_as_tasks(client, sent):
    X = spiked(60, 30, 4, 3)[0]
    expected = qspca.detect(X, 4, n_draws=39)
    with qspca.config(scheduler=client):
        assert qspca.detect(X, 4, n_draws=39) == expected
    assert [type(item).__name__ for item in sent] == ["Gram", "ShuffledCells"]


def test_the_command_line_takes_an_address(client, tmp_path, capsys):
    X, support = spiked(100, 30, 4, 6)
    np.save(tmp_path / "x.npy", X)
    with distributed.get_task_stream(client) as stream:
        main(["fit", str(tmp_path / "x.npy"), "-k", "4", "--json", "--scheduler", client.scheduler.address])
    assert set(json.loads(capsys.readouterr().out)["components"][0]["loadings"]) == {f"x{j}" for j in support}
    assert any("qspca" in str(task["key"]) for task in stream.data)


@pytest.mark.parametrize("n_killed", [1, 2])
def test_killing_workers_mid_run_changes_nothing(client, monkeypatch, n_killed):
    X = factor_data(30, 6000)
    expected = qspca.q_statistics(X, 5)
    client.wait_for_workers(2, timeout=60)
    victims, submit, calls = list(client.run(os.getpid).values())[:n_killed], client.submit, []

    def submit_then_kill(*arguments, **options):
        calls.append(submit(*arguments, **options))
        if len(calls) == 10:
            for victim in victims:
                os.kill(victim, signal.SIGKILL)
        return calls[-1]

    monkeypatch.setattr(client, "submit", submit_then_kill)
    with qspca.config(scheduler=client):
        assert np.array_equal(qspca.q_statistics(X, 5), expected)
    assert len(calls) > 10


def grouped(n, d):
    """Three groups of eight variables, under a factor that touches every one."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, d)) + 0.5 * rng.standard_normal((n, 1))
    X[:, :24] += np.repeat(rng.standard_normal((n, 3)) * [2.5, 2, 1.5], 8, axis=1)
    return X


@pytest.mark.parametrize(("shape", "kills"), [((4000, 80), False), ((100, 1300), True)], ids=["tall", "wide"])
def test_factors_leave_the_data_on_the_workers_and_outlive_one(client, monkeypatch, sent, shape, kills):
    for module in ("fit", "linked", "reproducibility", "searched", "weak"):  # so that a smaller table is very wide
        monkeypatch.setattr(f"qspca._factors.{module}.WIDEST_THOROUGH", 1200)
    X = grouped(*shape)
    expected, caller = qspca.SparseFactors(3).fit(X), os.getpid()

    def only_on_workers(block):
        assert os.getpid() != caller
        return block

    client.wait_for_workers(2, timeout=60)
    victim, compute, calls = next(iter(client.run(os.getpid).values())), partitioned.Tiles._computed, []

    def compute_and_kill(tiles, parts):
        results = compute(tiles, parts)
        calls.append(parts)
        if kills and len(calls) == 3:
            os.kill(victim, signal.SIGKILL)
        return results

    monkeypatch.setattr("qspca._covariance.layout._CACHED_FEATURES", 0)  # or a narrow table is summed into d x d
    monkeypatch.setattr(partitioned.Tiles, "_computed", compute_and_kill)
    array = da.from_array(X, chunks=(shape[0] // 2, shape[1] // 2)).map_blocks(only_on_workers, meta=np.empty((0, 0)))
    with qspca.config(scheduler=client, memory=int(0.9 * X.nbytes)):
        model = qspca.SparseFactors(3).fit(array)
        scores = model.transform(array)
    assert sorted(each.tolist() for each in model.supports_) == np.arange(24).reshape(3, 8).tolist()
    assert_allclose(model.components_, expected.components_, atol=1e-6)
    assert_allclose(scores, expected.transform(X), atol=1e-5)
    assert len(calls) > 3
    assert not sent


@pytest.mark.usefixtures("small_limits")
@pytest.mark.filterwarnings("ignore::qspca.QspcaWarning")
def test_sparse_counts_take_the_same_passes_on_the_workers_and_outlive_one(client, monkeypatch, rng):
    X = sp.csr_matrix(cells(rng)[0])
    expected = qspca.SparseFactors(counts=True).fit(X)
    client.wait_for_workers(2)
    victim, caller, gather, calls = next(iter(client.run(os.getpid).values())), os.getpid(), passes.gather, []

    def only_on_workers(block):
        assert os.getpid() != caller
        return block

    def kill_during_a_pass(*arguments):
        calls.append(None)
        if len(calls) == 4:
            threading.Timer(0.02, os.kill, (victim, signal.SIGKILL)).start()
        return gather(*arguments)

    monkeypatch.setattr(passes, "gather", kill_during_a_pass)
    array = da.from_array(X, chunks=(1000, -1), asarray=False).map_blocks(only_on_workers, meta=X[:0, :0])
    with qspca.config(scheduler=client):
        model = qspca.SparseFactors(counts=True, progress=True).fit(array)
    assert victim not in client.run(os.getpid).values()
    assert groups_of(model) == MARKERS
    assert_allclose(model.components_, expected.components_, atol=1e-9)


@pytest.mark.parametrize("form", [np.asarray, da.from_array])
def test_a_cluster_left_without_workers_gets_a_message(monkeypatch, form):
    monkeypatch.setattr(cluster, "_SECONDS_WITHOUT_WORKERS", 0.1)
    monkeypatch.setattr(cluster, "_POLL_SECONDS", 0.05)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50, "protocol": "tcp://"}
    with (
        distributed.LocalCluster(n_workers=1, processes=False, **options) as workers,
        distributed.Client(workers, set_as_default=False) as client,
        qspca.config(scheduler=client),
    ):
        wait = cluster._result
        monkeypatch.setattr(cluster, "_result", lambda *arguments: (wait(*arguments), workers.scale(0))[0])
        runs = (qspca.q_statistics(form(factor_data(30, 600)), 5) for _ in range(1000))
        with pytest.raises(qspca.InputError, match="has had no worker"):
            list(runs)  # the worker takes a moment to go


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(qspca.InputError, match=r"No Dask scheduler answered at tcp://127\.0\.0\.1"):
            cluster.connect(f"tcp://127.0.0.1:{ours.getsockname()[1]}")
