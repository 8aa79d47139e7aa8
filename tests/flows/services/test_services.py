"""The command with real processes on loopback: deployments, object storage and faults."""

import io
import json
import os
import resource
import select
import signal
import socket
import socketserver
import subprocess
import threading
from contextlib import suppress
from pathlib import Path

import httpx
import pandas as pd
import psutil
import pytest

from fillpoint.flows.services.orchestration import free_port
from tests.support.assortments import mixed_items
from tests.support.chains import day, live_id, refresh, sales_of, saved, steady_sales, stored
from tests.support.commands import BIN, eventually, fillpoint, finished, is_running, read_until, started
from tests.support.outside_data import ROOT


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    return saved(tmp_path_factory.mktemp("small"), sales_of(steady_sales(90), ("A", "B", "C"))) | {
        "target": 0.95
    }


@pytest.fixture(scope="module")
def bucket(stack, small):
    for name in ("sales", "items"):
        stack.s3.put_file(small[name], f"fillpoint/{name}/part.parquet")
    return {"sales": "s3://fillpoint/sales", "items": "s3://fillpoint/items/*.parquet", "target": 0.95}


def published(stack, out):
    run_id = json.loads(stack.s3.cat(f"{out}/latest.json"))["run_id"]
    summary = json.loads(stack.s3.cat(f"{out}/runs/{run_id}/summary.json"))
    return summary, pd.read_parquet(io.BytesIO(stack.s3.cat(f"{out}/runs/{run_id}/policy.parquet")))


def prefect(stack, *words, **options):
    done = subprocess.run(
        [BIN / "prefect", *words],
        env=os.environ | stack.env,
        capture_output=True,
        text=True,
        timeout=200,
        **options,
    )
    assert done.returncode == 0, done.stdout + done.stderr


def ask_prefect(stack, path, **body):
    return (
        httpx.post(f"{stack.env['PREFECT_API_URL']}/{path}", json=body, trust_env=False)
        .raise_for_status()
        .json()
    )


def test_with_no_settings_it_starts_its_own_servers_and_leaves_none(tmp_path, stack, small, bucket):
    keys = {name: value for name, value in stack.env.items() if name.startswith("AWS_")} | {
        "PREFECT_HOME": str(tmp_path)
    }
    with fillpoint("run", keys, **bucket, out="s3://fillpoint/alone", json=True, partitions=3) as process:
        read_until(process, "Searching")
        children = psutil.Process(process.pid).children(recursive=True)
        listening = {
            link.laddr.ip
            for own in (psutil.Process(process.pid), *children)
            for link in own.net_connections()
            if link.status == "LISTEN"
        }
        stdout, stderr = process.communicate()
    assert process.returncode == 0
    assert listening == {"127.0.0.1"}
    assert all(line.endswith(" ...") for line in stderr.splitlines())
    summary, policy = published(stack, "fillpoint/alone")
    assert json.loads(stdout) == summary
    assert stack.keys["secret"] not in stdout
    refresh(**small, out=tmp_path, calibrate=True)
    pd.testing.assert_frame_equal(policy, stored(tmp_path))
    eventually(lambda: not any(map(is_running, children)), 10)


def test_a_served_deployment_runs_from_and_to_seaweedfs(stack, bucket):
    schedule = {"cron": "30 4 29 2 *", "time_zone": "Europe/Amsterdam", "name": "served"}
    with fillpoint("serve", stack.env, **bucket, **schedule, out="s3://fillpoint/served"):
        named = {"name": {"any_": ["served"]}}
        (deployment,) = eventually(lambda: ask_prefect(stack, "deployments/filter", deployments=named))
        assert deployment["schedules"][0]["schedule"]["timezone"] == "Europe/Amsterdam"
        assert "optimal" in str(deployment["parameter_openapi_schema"]["properties"]["method"])
        given = ["--param", "target=0.99", "--param", f"as_of={day(140)}"]
        prefect(
            stack, "deployment", "run", "fillpoint-refresh/served", *given, "--watch", "--watch-interval", "1"
        )
    summary, policy = published(stack, "fillpoint/served")
    assert (summary["target"], len(policy)) == (0.99, 90)
    assert summary["settings"]["scheduler"] == stack.env["FILLPOINT_SCHEDULER"]
    artifacts = ask_prefect(stack, "artifacts/filter")
    assert any(
        "a target of 99%" in artifact["data"] and summary["run_id"] in artifact["data"]
        for artifact in artifacts
    )


def test_prefect_yaml_deploys_to_a_work_pool(stack, bucket):
    worker = [
        "prefect",
        "worker",
        "start",
        "--pool",
        "fillpoint",
        "--type",
        "process",
        "--install-policy",
        "never",
    ]
    with started(worker, stack.env | {"PREFECT_WORKER_QUERY_SECONDS": "1"}, stdout=subprocess.DEVNULL):
        eventually(lambda: ask_prefect(stack, "work_pools/filter"))
        prefect(stack, "--no-prompt", "deploy", "--all", cwd=ROOT / "deploy")
        prefect(
            stack, "deployment", "run", "fillpoint-backtest/on-demand", "--watch", "--watch-interval", "1"
        )
    assert json.loads(stack.s3.cat("fillpoint/backtest/summary.json"))["delivered_fill_rate"] > 0.95


def test_credentials_can_come_from_a_block(stack, bucket):
    code = (
        "import sys, json; from prefect.blocks.system import Secret; "
        "Secret(value=json.load(sys.stdin)).save('keys')"
    )
    subprocess.run(
        [BIN / "python", "-c", code],
        input=json.dumps(stack.keys),
        text=True,
        env=os.environ | stack.env,
        check=True,
    )
    wrong = stack.env | {"AWS_SECRET_ACCESS_KEY": "wrong"}
    done = finished(
        "run", wrong, **bucket, out="s3://fillpoint/block", credentials_block="keys", verbose=True
    )
    assert done.returncode == 0, done.stderr
    assert stack.keys["secret"] not in done.stdout + done.stderr + str(published(stack, "fillpoint/block")[0])


def test_a_killed_worker_changes_nothing(tmp_path, stack):
    settings = saved(tmp_path, items=mixed_items(60_000)) | {"target": 0.97, "partitions": 12}
    worker = next(
        child for child in stack.process.children(recursive=True) if "spawn_main" in " ".join(child.cmdline())
    )
    with fillpoint("run", stack.env, **settings, out=tmp_path / "killed") as process:
        read_until(process, "Searching")
        busy = sum(worker.cpu_times()[:2])
        while sum(worker.cpu_times()[:2]) < busy + 0.1:
            assert process.poll() is None
        worker.kill()
        assert process.wait() == 0
    refresh(**settings, out=tmp_path / "calm")
    pd.testing.assert_frame_equal(stored(tmp_path / "killed"), stored(tmp_path / "calm"))


def test_a_killed_driver_leaves_a_whole_run_and_the_next_succeeds(tmp_path, stack, small):
    refresh(**small, out=tmp_path)
    for stage in ("Reading", "Estimating", "Searching", "Publishing"):
        with fillpoint("run", stack.env, **small, out=tmp_path) as process:
            read_until(process, stage)
            process.kill()
        assert Path(tmp_path, "runs", live_id(tmp_path), "summary.json").exists()
        assert len(stored(tmp_path)) == 90
    before = live_id(tmp_path)
    assert finished("run", stack.env, **small, out=tmp_path).returncode == 0
    assert live_id(tmp_path) > before


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_no_process_outlives_the_driver(tmp_path, small, ending):
    with fillpoint("run", {"PREFECT_HOME": str(tmp_path / "home")}, **small, out=tmp_path) as process:
        read_until(process, "Estimating")
        children = psutil.Process(process.pid).children(recursive=True)
        (os.killpg if ending == signal.SIGINT else os.kill)(process.pid, ending)
        eventually(lambda: not any(map(is_running, children)), 30)
        _, stderr = process.communicate()
    assert len(children) >= 3
    assert not (tmp_path / "latest.json").exists()
    if ending == signal.SIGINT:
        assert (process.returncode, stderr) == (130, "Stopped.\n")


def test_storage_that_fails_for_a_while_is_retried(stack, bucket):
    port, store = free_port(), ("127.0.0.1", int(stack.env["AWS_ENDPOINT_URL"].rpartition(":")[2]))

    class Forward(socketserver.BaseRequestHandler):
        def handle(self):
            with socket.create_connection(store) as far, suppress(OSError):
                other = {far: self.request, self.request: far}
                while (ready := select.select(list(other), [], [], 20)[0]) and (data := ready[0].recv(65536)):
                    other[ready[0]].sendall(data)

    with fillpoint(
        "run", stack.env, **bucket, out="s3://fillpoint/late", s3_endpoint=f"http://127.0.0.1:{port}"
    ) as process:
        read_until(process, "does not answer")
        server = socketserver.ThreadingTCPServer(("127.0.0.1", port), Forward)
        server.daemon_threads = True
        with server:
            threading.Thread(target=server.serve_forever, daemon=True).start()
            status = process.wait()
            server.shutdown()
    assert status == 0
    assert published(stack, "fillpoint/late")[0]["series"] == 90


@pytest.mark.parametrize(
    ("env", "settings", "cause"),
    [
        ({"AWS_SECRET_ACCESS_KEY": "wrong"}, {}, "access denied"),
        ({}, {"sales": "s3://no-such-bucket/sales"}, "the bucket does not exist"),
        ({}, {"sales": "s3://fillpoint/cut.parquet"}, "cut.parquet is damaged or cut short"),
        ({"AWS_ENDPOINT_URL": "http://127.0.0.1:{}"}, {"retries": 1}, "the storage cannot be reached"),
        ({"FILLPOINT_SCHEDULER": "tcp://127.0.0.1:{}"}, {}, "the Dask scheduler at"),
        ({"PREFECT_API_URL": "http://127.0.0.1:{}/api"}, {}, "the Prefect server at"),
    ],
    ids=["credentials", "bucket", "truncated", "storage", "scheduler", "prefect"],
)
def test_failures_name_their_cause_and_publish_nothing(stack, small, bucket, env, settings, cause):
    stack.s3.pipe("fillpoint/cut.parquet", Path(small["sales"]).read_bytes()[:-100])
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        env = {name: value.format(closed.getsockname()[1]) for name, value in env.items()}
        done = finished("run", stack.env | env, **bucket | settings, out="s3://fillpoint/failed")
    assert done.returncode == 2
    assert cause in done.stderr
    assert "Traceback" not in done.stderr
    assert not stack.s3.glob("fillpoint/failed/**/*.*")


def test_the_store_lets_nobody_in_without_keys(stack):
    assert httpx.get(f"{stack.env['AWS_ENDPOINT_URL']}/fillpoint", trust_env=False).status_code == 403


def test_a_full_disk_keeps_the_live_run(tmp_path, stack, small):
    first = refresh(**small, out=tmp_path).run_id
    limit = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, 10**6))}
    done = finished("run", stack.env, limit, **small, out=tmp_path)
    assert done.returncode == 1
    assert "the disk is full" in done.stderr
    assert [path.name for path in (tmp_path / "runs").iterdir()] == [first] == [live_id(tmp_path)]


def test_two_runs_at_once_on_s3_and_a_held_one(stack, bucket):
    settings = bucket | {"out": "s3://fillpoint/race"}
    with (
        fillpoint("run", stack.env, **settings, as_of=day(140)) as newer,
        fillpoint("run", stack.env, **settings, as_of=day(133)) as older,
    ):
        assert newer.wait() == 0
        assert older.wait() in (0, 3)
    stale = finished("run", stack.env, **settings, as_of=day(160))
    assert stale.returncode == 3
    assert "Sales are stale" in stale.stdout
    summary, policy = published(stack, "fillpoint/race")
    assert summary["as_of"] == str(day(140))
    assert summary["stock_value"] == pytest.approx(policy["stock_value"].sum())
    assert len(stack.s3.ls("fillpoint/race/runs")) == 3
    assert finished("approve", stack.env, out=settings["out"]).returncode == 0
    assert published(stack, "fillpoint/race")[0]["as_of"] == str(day(160))
