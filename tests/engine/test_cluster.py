"""Runs on a real Dask scheduler and workers on loopback, and Ctrl-C."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from types import SimpleNamespace

import distributed
import pytest
from books import every_line, population_book, put, save_folder

import xlpim
from xlpim.cli import main
from xlpim.mortality.models import MODELS
from xlpim.problems import ClusterError

HOST = "127.0.0.1"


@contextlib.contextmanager
def running(*arguments):
    process = subprocess.Popen([sys.executable, *map(str, arguments)], stderr=subprocess.DEVNULL)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Workers have no nanny, so one that is killed stays lost."""
    folder = tmp_path_factory.mktemp("cluster")
    options = "--host", HOST, "--dashboard-address", f"{HOST}:0", "--no-dashboard"
    options += "--scheduler-file", folder / "scheduler.json"
    with contextlib.ExitStack() as stack:
        stack.enter_context(running("-m", "distributed.cli.dask_scheduler", "--port", 0, *options))
        command = "-m", "distributed.cli.dask_worker", "--no-nanny", "--local-directory", folder

        def add_worker(threads=1):
            count = len(client.nthreads())
            process = stack.enter_context(running(*command, "--nthreads", threads, *options))
            client.wait_for_workers(count + 1, timeout=60)
            return process

        client = distributed.Client(scheduler_file=folder / "scheduler.json", set_as_default=False)
        stack.enter_context(client)
        add_worker(2)
        yield SimpleNamespace(
            address=client.scheduler.address, add_worker=add_worker, client=client
        )


@pytest.mark.parametrize("model", MODELS)
def test_a_cluster_gives_identical_figures(cluster, model):
    sheets = population_book(model)
    if model == "cbd":
        sheets["Populations"] = [
            ["population", "model", "death_rates", "new_information"],
            ["people", model, "scenario", "both"],
        ]
    given = {"trend_scenarios": 600, "run_off": "expected" if model == "apc" else "none"}
    remote = xlpim.run(sheets, given, scheduler=cluster.address)
    assert remote.to_dict() == xlpim.run(sheets, given).to_dict()


@pytest.mark.skipif(sys.platform == "win32", reason="it has no SIGSTOP")
def test_a_worker_lost_with_work_in_hand_changes_nothing(cluster):
    worker, held, given = cluster.add_worker(2), [], {"scenarios": 100_000, "trend_scenarios": 6000}
    [address] = [a for a, pid in cluster.client.run(os.getpid).items() if pid == worker.pid]

    def strike(stage, share):
        """Freeze it until the scheduler has given it a task, and then kill it."""
        if share > 0.05 and not held:
            worker.send_signal(signal.SIGSTOP)
            held.append(stage)
            threading.Thread(target=kill).start()

    def kill():
        deadline = time.monotonic() + 30
        while not (tasks := cluster.client.processing()[address]) and time.monotonic() < deadline:
            time.sleep(0.02)
        held.extend(tasks)
        worker.kill()

    remote = xlpim.run(every_line(), given, scheduler=cluster.address, progress=strike)
    assert (held[0], len(held) > 1, address in cluster.client.nthreads()) == (
        "Refitting",
        True,
        False,
    )
    assert remote.to_dict() == xlpim.run(every_line(), given).to_dict()


def test_an_interrupt_leaves_the_cluster_with_nothing_to_do(cluster):
    def interrupt(stage, share):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        xlpim.run(every_line(), scheduler=cluster.address, progress=interrupt)
    deadline = time.monotonic() + 20
    while cluster.client.who_has() and time.monotonic() < deadline:
        time.sleep(0.1)
    assert not cluster.client.who_has()


def test_other_versions_on_a_worker_are_refused(cluster, monkeypatch):
    monkeypatch.setattr("xlpim.engine.workers.__version__", "0.0")
    with pytest.raises(ClusterError, match=r"this computer \{'xlpim': '0.0'"):
        xlpim.run(population_book(), scheduler=cluster.address)


def test_no_scheduler_no_workers_and_no_dask_each_get_a_message(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("xlpim.engine.workers._PATIENCE", 1.0)
    source = save_folder(population_book(), tmp_path / "input")

    def refusal(address):
        assert (
            main(["run", str(source), "--out", str(tmp_path / "out"), "--scheduler", address]) == 1
        )
        assert not (tmp_path / "out").exists()
        return capsys.readouterr().err

    with socket.socket() as silent:
        silent.bind((HOST, 0))
        address = f"tcp://{HOST}:{silent.getsockname()[1]}"
        assert "No Dask scheduler answers" in refusal(address)
        with distributed.LocalCluster(
            n_workers=0, host=HOST, dashboard_address=f"{HOST}:0"
        ) as idle:
            assert "no workers" in refusal(idle.scheduler_address)
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert "pip install '.[cluster]'" in refusal(address)


@pytest.mark.skipif(sys.platform == "win32", reason="it cannot send Ctrl-C to one process")
def test_ctrl_c_stops_a_long_run_and_keeps_earlier_results(tmp_path):
    sheets = put(population_book("renshaw_haberman"), "Assumptions", "B7", 1_000_000)
    sheets["Assumptions"][5][1] = 1_000_000
    (tmp_path / "results.json").write_text("earlier")
    script = (
        "import signal, sys; from xlpim import cli; from xlpim.engine import run\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "run._Stages.__call__ = lambda *_: lambda _: print(flush=True)\n"
        "sys.exit(cli.main(sys.argv[1:]))"
    )
    arguments = "run", save_folder(sheets, tmp_path / "input"), "--out", tmp_path
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script, *arguments], **pipes) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGINT)
        printed, errors = process.communicate(timeout=60)
    assert (process.returncode, errors) == (130, "Stopped.\n")
    assert printed.count("\n") < 100  # of a thousand chunks
    assert {path.name for path in tmp_path.iterdir()} == {"input", "results.json"}
    assert (tmp_path / "results.json").read_text() == "earlier"
