import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress

import numpy as np
import pytest

import rld_opt as rld
from rld_opt.sweeps import workers

VARY = {"history.load.scale": [1, 2], "penalty.shortfall": [100, 200, 400, 800]}


@pytest.fixture
def file(tmp_path):
    lines = [f"2024-01-01T{hour:02}:00Z,{100 + hour * 7 % 11},100" for hour in range(24)]
    (path := tmp_path / "load.csv").write_text("\n".join(["time,actual,forecast", *lines]))
    return path


def model(file, buy=52):
    return rld.Model(
        markets=[rld.Market("day-ahead", lead="1h", buy=buy)],
        history=rld.History(file, name="load", time="time", actual="actual", forecasts="forecast"),
    )


@contextmanager
def started(module, *arguments, **options):
    command = [sys.executable, "-m", module, *map(str, arguments)]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def local_cluster(count, folder):
    """Nothing restarts a worker, so no restart can race with the cluster's end."""
    cluster = pytest.importorskip("distributed").LocalCluster(
        n_workers=0,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=50,
    )
    worker = ["worker", cluster.scheduler_address, "--no-nanny", "--nthreads", 1]
    worker += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with cluster, ExitStack() as processes:
        for _ in range(count):
            processes.enter_context(started("dask", *worker, "--local-directory", folder))
        if count:
            cluster.wait_for_workers(count, timeout=300)
        yield cluster


def test_threads_give_the_serial_result(file):
    with ThreadPoolExecutor(3) as threads:
        assert (
            rld.sweep(model(file), VARY, executor=threads).rows == rld.sweep(model(file), VARY).rows
        )


def test_processes_need_no_file_and_a_point_that_kills_one_fails_alone(file):
    here = os.getpid()

    def fatal(mw):
        if os.getpid() != here and np.max(mw) > 400:
            os._exit(1)
        return 52 * mw + 0.01 * mw**2

    vary, unlink = {"history.load.scale": [2, 1, 0.5]}, lambda *_: file.unlink(missing_ok=True)
    serial = rld.sweep(model(file, fatal), vary)
    killed, *rest = rld.sweep(model(file, fatal), vary, jobs=2, progress=unlink).rows
    assert serial.failed == 0
    assert "gave no answer" in killed["error"]
    assert rest == serial.rows[1:]


def test_a_killed_sweep_leaves_no_process_behind_and_resumes(tmp_path):
    out, scales = tmp_path / "sweep.csv", ",".join(map(str, range(1, 3000)))
    command = ["sweep", "three_markets", "--vary", f"error_scale={scales}", "--jobs", "2"]
    with started("rld_opt", *command, "--out", out, stdout=subprocess.PIPE) as sweep:
        while sweep.poll() is None and not (out.exists() and out.read_text().count("\n") > 3):
            time.sleep(0.02)
        sweep.kill()
        sweep.communicate(timeout=120)  # The pipe stays open for as long as a worker lives.
    stored = [float(line.split(",")[0]) for line in out.read_text().split("\n")[1:4]]
    three_markets, vary = rld.load("three_markets"), {"error_scale": [*stored, 0.5]}
    resumed = rld.sweep(three_markets, vary, out=out)
    assert f"3 points came from {out}." in resumed.notes
    assert resumed.rows == rld.sweep(three_markets, vary).rows


def test_an_interruption_keeps_what_the_workers_had_finished(file, tmp_path):
    def interrupt(done, total):
        if done == 1:
            threads.shutdown(wait=True)
            raise KeyboardInterrupt

    out = tmp_path / "sweep.csv"
    with ThreadPoolExecutor(2) as threads, pytest.raises(KeyboardInterrupt):
        rld.sweep(model(file), VARY, executor=threads, out=out, progress=interrupt)
    assert len(out.read_text().splitlines()) == 1 + 8


def test_points_that_an_executor_loses_fail_and_are_tried_again(file, tmp_path):
    (stopped := ThreadPoolExecutor(1)).shutdown()
    lost = rld.sweep(model(file), VARY, executor=stopped, out=tmp_path / "sweep.csv")
    assert all("gave no answer" in row["error"] for row in lost.rows)
    assert rld.sweep(model(file), VARY, out=tmp_path / "sweep.csv").failed == 0


def test_a_worker_of_another_release_computes_nothing(file, monkeypatch):
    def upgrade(done, total):
        monkeypatch.setattr("rld_opt.sweeps.sweep.__version__", "99")

    with ThreadPoolExecutor(1) as threads:
        result = rld.sweep(model(file), VARY, executor=threads, progress=upgrade)
    assert all("its worker has rld_opt 99" in row["error"] for row in result.rows)


def test_a_dask_cluster_gives_the_serial_result_though_a_worker_is_killed(file, tmp_path):
    here, killed = os.getpid(), tmp_path / "killed"

    def fatal_midway(mw):
        """Only the doubled load asks for 400 MW. The first worker to get that far dies there."""
        if os.getpid() != here and np.max(mw) > 400:
            with suppress(FileExistsError):
                killed.touch(exist_ok=False)
                os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
        return 52 * mw

    text, dates = file.read_text(), {"test_from": "2024-01-01T12:00"}

    def on_cluster(model, **options):
        file.write_text(text)
        options |= {"progress": lambda *_: file.unlink(missing_ok=True)}
        return rld.sweep(model, VARY, scheduler=cluster.scheduler_address, **options).rows

    solves, backtests = (
        rld.sweep(model(file, fatal_midway), VARY),
        rld.sweep(model(file), VARY, **dates),
    )
    assert solves.failed == backtests.failed == 0
    with local_cluster(2, tmp_path) as cluster:
        assert on_cluster(model(file, fatal_midway)) == solves.rows
        assert killed.exists()
        assert on_cluster(model(file), **dates) == backtests.rows


def test_a_scheduler_that_does_not_answer_is_named(file, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.05)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(rld.InputError, match=f'no Dask scheduler answers at "{address}"'):
            rld.sweep(model(file), VARY, scheduler=address)


def test_a_cluster_without_workers_is_not_awaited_for_ever(file, monkeypatch, tmp_path):
    monkeypatch.setattr(workers, "_WORKER_SECONDS", 0.05)
    with local_cluster(0, tmp_path) as cluster, pytest.raises(rld.InputError, match="no worker"):
        rld.sweep(model(file), VARY, scheduler=cluster.scheduler_address)


def test_without_dask_the_message_names_the_extra(file, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(rld.InputError, match=r"rld_opt\[cluster\]"):
        rld.sweep(model(file), VARY, scheduler="never opened")
