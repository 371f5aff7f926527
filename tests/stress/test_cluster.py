"""The command, with real schedulers and worker processes on loopback."""

import asyncio
import json
import os
import shlex
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, closing
from http.client import HTTPConnection
from itertools import product
from pathlib import Path

import psutil
import pytest
from distributed import Client, LocalCluster, Security, rpc

import gridsteer
from gridsteer.errors import GridsteerError
from gridsteer.stress import stress_test
from gridsteer.stress.cluster import connect, outcomes
from gridsteer.stress.study import Study
from support.variability import write_nine_bus

RUNS = 30
PATIENCE_S = 300
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    return write_nine_bus(tmp_path_factory.mktemp("scenario"))


@pytest.fixture(scope="module")
def expected_runs(scenario, tmp_path_factory):
    out = tmp_path_factory.mktemp("alone")
    stress_test(scenario, RUNS, policies=["straight"], workers=0, out=out)
    return (out / "runs.csv").read_text()


@pytest.fixture
def start():
    with ExitStack() as stack:

        def python(*arguments, **options):
            process = subprocess.Popen([sys.executable, "-m", *map(str, arguments)], **options)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        yield python


def stress(scenario, out, *more):
    options = "--runs", RUNS, "--policies", "straight", "--out", out
    return "gridsteer", "stress", scenario, *options, *more


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def saved(out):
    path = out / "runs.jsonl"
    return path.read_bytes().count(b"\n") if path.exists() else 0


def test_a_killed_worker_loses_no_run(scenario, expected_runs, tmp_path, start):
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, **loopback) as cluster, Client(cluster) as client:
        address, workers = cluster.scheduler_address, {}
        for name in ("one", "two"):
            (tmp_path / name).mkdir()
            workers[name] = start(
                *("distributed.cli.dask_worker", address, "--name", name, "--nthreads", 1),
                *("--no-nanny", "--no-dashboard", "--host", "127.0.0.1"),
                *("--dashboard-address", "127.0.0.1:0"),
                cwd=tmp_path / name,
            )
        client.wait_for_workers(2, timeout=PATIENCE_S)
        out = tmp_path / "out"
        command = start(*stress(scenario, out, "--scheduler", address), **PIPES)

        def busy_worker():
            names = {at: worker.name for at, worker in cluster.scheduler.workers.items()}
            busy = (at for at, keys in client.processing().items() if "run_packed" in str(keys))
            assert command.poll() is None, command.stderr.read()
            return names.get(next(busy, None))

        workers[wait_until(busy_worker)].kill()
        assert saved(out) < RUNS
        _, errors = command.communicate(timeout=PATIENCE_S)
        assert command.returncode == 0, errors
        assert len(client.nthreads()) == 1
    assert (out / "runs.csv").read_text() == expected_runs


@pytest.mark.skipif(sys.platform == "win32", reason="sends Ctrl-C to a process group")
def test_ctrl_c_leaves_no_process_and_says_how_to_resume(scenario, expected_runs, tmp_path, start):
    out = tmp_path / "out"
    command = start(*stress(scenario, out, "--workers", 1), start_new_session=True, **PIPES)
    wait_until(lambda: saved(out) or command.poll() is not None)
    command.send_signal(signal.SIGSTOP)  # or it might finish while it is being looked at
    family = [psutil.Process(command.pid), *psutil.Process(command.pid).children(recursive=True)]
    sockets = [socket for member in family for socket in member.net_connections()]
    os.killpg(command.pid, signal.SIGINT)
    command.send_signal(signal.SIGCONT)
    _, errors = command.communicate(timeout=PATIENCE_S)
    assert {socket.laddr.ip for socket in sockets} == {"127.0.0.1"}
    assert "Traceback" not in errors
    assert command.returncode == 1
    assert json.loads((out / "summary.json").read_text())["complete"] is False
    wait_until(lambda: all(is_gone(member) for member in family))

    before = (out / "runs.jsonl").read_bytes()
    resumed = start(*shlex.split(errors.splitlines()[-1]), **PIPES)
    assert "gridsteer run" in resumed.communicate(timeout=PATIENCE_S)[0]
    assert (out / "runs.jsonl").read_bytes().startswith(before)
    assert saved(out) == RUNS
    assert (out / "runs.csv").read_text() == expected_runs


def test_a_worker_that_joins_late_with_another_version_makes_no_run(scenario, tmp_path, start):
    (tmp_path / "gridsteer-9.9.dist-info").mkdir()
    (tmp_path / "gridsteer-9.9.dist-info/METADATA").write_text("Name: gridsteer\nVersion: 9.9\n")
    study = Study.of(gridsteer.load_scenario(scenario), RUNS, ["straight"], None)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **loopback) as cluster,
        Client(cluster) as client,
    ):
        records = outcomes(client, study, study.trials(), lambda _: None)
        next(records)
        first = list(client.nthreads())
        start(
            *("distributed.cli.dask_worker", cluster.scheduler_address, "--nthreads", 1),
            *("--no-nanny", "--no-dashboard", "--host", "127.0.0.1"),
            *("--dashboard-address", "127.0.0.1:0"),
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": str(tmp_path)},
        )
        client.wait_for_workers(2, timeout=PATIENCE_S)
        client.retire_workers(first)
        with pytest.raises(GridsteerError, match=r"a worker has gridsteer 9\.9, not"):
            list(records)


def hold(state):
    return {"gen": state.generators.gen, "p_mw": state.generators.p_mw}


@pytest.mark.parametrize(
    "options",
    [
        {"policies": ["straight"], "sweep": {"load.scale": [0.9]}},
        {"controller": hold, "policies": []},
    ],
)
def test_the_worst_run_of_a_scenario_in_memory_is_repeated_by_what_is_printed(scenario, options):
    loaded = gridsteer.load_scenario(scenario, {"time.steps": 2})
    result = stress_test(loaded, 1, workers=0, **options)
    assert "SCENARIO" not in str(result)
    again = eval(result.worst_command, {"gridsteer": gridsteer, "scenario": loaded, "hold": hold})
    assert again.summary.cost == result.runs.cost[0]


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_no_port_of_the_local_cluster_serves_whoever_lacks_its_key():
    ours = psutil.Process()
    before = {each.laddr for each in ours.net_connections()}, set(ours.children(recursive=True))
    with connect(1, None) as client:
        assert client.submit(abs, -1).result() == 1
        family = {ours, *ours.children(recursive=True)} - before[1]
        sockets = [each for member in family for each in member.net_connections()]
        ports = {each.laddr for each in sockets if each.status == "LISTEN"} - before[0]
        assert {each.ip for each in ports} == {"127.0.0.1"}
        (worker,) = client.scheduler_info()["workers"].values()
        dask = {client.scheduler.address, *client.nthreads(), worker["nanny"]}
        another_key = Security.temporary().get_connection_args("client")
        for address in dask:
            assert asyncio.run(answers(address, client.security.get_connection_args("client")))
            assert not asyncio.run(answers(address, another_key))
            assert not asyncio.run(answers(address.replace("tls", "tcp"), {}))
        others = {each.port for each in ports} - {int(each.rpartition(":")[2]) for each in dask}
        for port, route in product(others, ("/", "/health", "/metrics", "/api/v1", "/status")):
            with closing(HTTPConnection("127.0.0.1", port)) as web:
                web.request("GET", route)
                assert web.getresponse().status == 404
        scratch = Path(worker["local_directory"]).parents[1]
        assert sys.platform == "win32" or scratch.stat().st_mode & 0o077 == 0


async def answers(address, keys):
    try:
        async with rpc(address, connection_args=keys, timeout=PATIENCE_S) as peer:
            return bool(await peer.identity())
    except OSError:
        return False
