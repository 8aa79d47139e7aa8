"""The command with real processes on loopback: deployments, object storage and faults."""

import io
import json
import os
import random
import re
import resource
import shlex
import signal
import socket
import subprocess
import time
from functools import partial
from importlib import import_module
from pathlib import Path

import httpx
import jinja2
import pandas as pd
import psutil
import pytest
import sqlalchemy
import yaml
from deltalake import write_deltalake
from prefect.events.schemas.automations import AutomationCore

from tests.support.assortments import mixed_items
from tests.support.chains import day, items_for, live_id, refresh, sales_of, saved, steady_sales, stored
from tests.support.commands import BIN, ask, eventually, fillpoint, finished, is_running, read_until, started
from tests.support.databases import PASSWORD, postgres
from tests.support.faults import faulty
from tests.support.lakes import EXPECTED, SALES, TABLE, WRONG, units
from tests.support.manual import commands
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


def without_prefect(stack):
    return stack.env | {"PREFECT_API_URL": ""}


def storage_alone(stack):
    return {name: value for name, value in stack.env.items() if name.startswith("AWS_")}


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


def test_a_local_cluster_and_its_dashboard_stay_on_loopback_and_leave_nothing(tmp_path, stack, small, bucket):
    keys = storage_alone(stack) | {"PREFECT_HOME": str(tmp_path)}
    with fillpoint(
        "run", keys, **bucket, out="s3://fillpoint/alone", json=True, partitions=3, dashboard=True
    ) as process:
        address = re.search(r"http://127.0.0.1:\d+", read_until(process, "dashboard"))[0]
        assert httpx.get(f"{address}/status", trust_env=False, timeout=60).status_code == 200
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


@pytest.mark.thorough
def test_the_guide_to_a_weekly_schedule_works_as_written(stack):
    start, load, demo, serve, _, trigger = commands("docs/guides/schedule.md")
    assert shlex.split(start) == stack.command

    def in_a_terminal(line, **options):
        env = {"PATH": f"{BIN}:{os.environ['PATH']}", "PREFECT_HOME": stack.env["PREFECT_HOME"]}
        return started(["/bin/sh", "-c", f"{load} && exec {line}"], env, cwd=stack.folder, **options)

    def run_to_its_end(line):
        with in_a_terminal(line) as process:
            printed = process.communicate(timeout=200)
        assert process.returncode == 0, printed

    run_to_its_end(demo)
    with in_a_terminal(serve, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL):
        named = {"name": {"any_": ["weekly"]}}
        (deployment,) = eventually(lambda: ask_prefect(stack, "deployments/filter", deployments=named))
        assert deployment["schedules"][0]["schedule"]["timezone"] == "Europe/Amsterdam"
        assert "optimal" in str(deployment["parameter_openapi_schema"]["properties"]["method"])
        run_to_its_end(trigger)
    summary, policy = published(stack, "fillpoint/out")
    assert (summary["target"], len(policy)) == (0.99, summary["series"])
    assert summary["settings"]["scheduler"] == stack.env["FILLPOINT_SCHEDULER"]
    artifacts = ask_prefect(stack, "artifacts/filter")
    assert any(
        "a target of 99%" in str(artifact["data"]) and summary["run_id"] in artifact["data"]
        for artifact in artifacts
    )


@pytest.mark.thorough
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
            stack,
            "deployment",
            "run",
            "fillpoint-backtest/on-demand",
            "--param",
            "estimator=window",
            "--watch",
            "--watch-interval",
            "1",
        )
    assert json.loads(stack.s3.cat("fillpoint/backtest/summary.json"))["delivered_fill_rate"] > 0.95


@pytest.mark.thorough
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
    with fillpoint("run", without_prefect(stack), **settings, out=tmp_path / "killed") as process:
        read_until(process, "Searching")
        busy = sum(worker.cpu_times()[:2])
        while sum(worker.cpu_times()[:2]) < busy + 0.1:
            assert process.poll() is None
        worker.kill()
        assert process.wait() == 0
    refresh(**settings, out=tmp_path / "calm")
    pd.testing.assert_frame_equal(stored(tmp_path / "killed"), stored(tmp_path / "calm"))


@pytest.mark.thorough
def test_a_killed_driver_leaves_a_whole_run_and_the_next_succeeds(tmp_path, stack, small):
    refresh(**small, out=tmp_path)
    for stage in ("Estimating", "Publishing"):
        with fillpoint("run", without_prefect(stack), **small, out=tmp_path) as process:
            read_until(process, stage)
            process.kill()
        assert Path(tmp_path, "runs", live_id(tmp_path), "summary.json").exists()
        assert len(stored(tmp_path)) == 90
    before = live_id(tmp_path)
    assert finished("run", without_prefect(stack), **small, out=tmp_path).returncode == 0
    assert live_id(tmp_path) > before


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.sampled
def test_no_process_outlives_the_driver(tmp_path, small, ending):
    with fillpoint(
        "run", {"PREFECT_HOME": str(tmp_path / "home")}, **small, out=tmp_path, workers=2
    ) as process:
        read_until(process, "Estimating")
        children = psutil.Process(process.pid).children(recursive=True)
        (os.killpg if ending == signal.SIGINT else os.kill)(process.pid, ending)
        eventually(lambda: not any(map(is_running, children)), 30)
        _, stderr = process.communicate()
    assert len(children) >= 2
    assert not (tmp_path / "latest.json").exists()
    if ending == signal.SIGINT:
        assert (process.returncode, stderr.splitlines()[-1]) == (130, "Stopped.")


@pytest.mark.parametrize(
    ("env", "settings", "cause"),
    [
        ({"AWS_SECRET_ACCESS_KEY": "wrong"}, {}, "access denied"),
        ({}, {"sales": "s3://no-such-bucket/sales"}, "the bucket does not exist"),
        ({}, {"sales": "s3://fillpoint/cut.parquet"}, "cut.parquet is damaged or cut short"),
        ({"AWS_ENDPOINT_URL": "http://127.0.0.1:{}"}, {"retries": 0}, "the storage cannot be reached"),
        ({"FILLPOINT_SCHEDULER": "tcp://127.0.0.1:{}"}, {}, "the Dask scheduler at"),
        ({"PREFECT_API_URL": "http://127.0.0.1:{}/api"}, {}, "the Prefect server at"),
    ],
    ids=["credentials", "bucket", "truncated", "storage", "scheduler", "prefect"],
)
@pytest.mark.sampled
def test_failures_name_their_cause_and_publish_nothing(stack, small, bucket, env, settings, cause):
    stack.s3.pipe("fillpoint/cut.parquet", Path(small["sales"]).read_bytes()[:-100])
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        env = {name: value.format(closed.getsockname()[1]) for name, value in env.items()}
        done = finished("run", without_prefect(stack) | env, **bucket | settings, out="s3://fillpoint/failed")
    assert done.returncode == 2
    assert cause in done.stderr
    assert "Traceback" not in done.stderr
    assert not stack.s3.glob("fillpoint/failed/**/*.*")


def test_the_store_lets_nobody_in_without_keys(stack):
    assert httpx.get(f"{stack.env['AWS_ENDPOINT_URL']}/fillpoint", trust_env=False).status_code == 403


def test_a_full_disk_keeps_the_live_run(tmp_path, stack, small):
    first = refresh(**small, out=tmp_path).run_id
    limit = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, 10**6))}
    done = finished("run", without_prefect(stack), limit, **small, out=tmp_path)
    assert done.returncode == 1
    assert "the disk is full" in done.stderr
    assert [path.name for path in (tmp_path / "runs").iterdir()] == [first] == [live_id(tmp_path)]


@pytest.mark.thorough
def test_two_runs_at_once_on_s3_and_a_held_one(stack, bucket):
    settings = bucket | {"out": "s3://fillpoint/race"}
    with (
        fillpoint("run", without_prefect(stack), **settings, as_of=day(140)) as newer,
        fillpoint("run", without_prefect(stack), **settings, as_of=day(133)) as older,
    ):
        assert newer.wait() == 0
        assert older.wait() in (0, 3)
    stale = finished("run", without_prefect(stack), **settings, as_of=day(160))
    assert stale.returncode == 3
    assert "Sales are stale" in stale.stdout
    summary, policy = published(stack, "fillpoint/race")
    assert summary["as_of"] == str(day(140))
    assert summary["stock_value"] == pytest.approx(policy["stock_value"].sum())
    assert len(stack.s3.ls("fillpoint/race/runs")) == 3
    assert finished("approve", stack.env, out=settings["out"]).returncode == 0
    assert published(stack, "fillpoint/race")[0]["as_of"] == str(day(160))


@pytest.mark.thorough
def test_errors_throttling_and_an_outage_are_sat_out(tmp_path, stack, small, bucket):
    chance, seen = random.Random(0), []

    def fault(method, path):
        if "policy.parquet" in path and not seen:
            seen.append(time.monotonic())
        if seen and time.monotonic() < seen[0] + 4:
            return 500
        return chance.choice([500, 500, 503, "cut", "drop", *[None] * 20])

    settings = bucket | {"out": "s3://fillpoint/flaky", "export": "csv=s3://fillpoint/flaky.csv"}
    with faulty(stack.env["AWS_ENDPOINT_URL"], fault) as endpoint:
        done = finished("run", storage_alone(stack), **settings, s3_endpoint=endpoint)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("Reading sales and items ...") == 1
    assert "does not answer" in done.stderr
    refresh(**small, out=tmp_path, calibrate=True)
    pd.testing.assert_frame_equal(published(stack, "fillpoint/flaky")[1], stored(tmp_path))
    assert stack.s3.cat("fillpoint/flaky.csv").count(b"\n") == 91


def test_an_object_replaced_during_a_run_starts_it_again(stack, small, bucket):
    sales, reads = pd.read_parquet(small["sales"]), []
    stack.s3.pipe("fillpoint/moving.parquet", sales.to_parquet())

    def replace_it(method, path):
        if (
            method == "GET"
            and path.endswith("moving.parquet")
            and reads.append(path) is None
            and len(reads) == 2
        ):
            stack.s3.pipe("fillpoint/moving.parquet", sales[sales["store"] != "C"].to_parquet())

    settings = bucket | {"sales": "s3://fillpoint/moving.parquet", "out": "s3://fillpoint/moved"}
    with faulty(stack.env["AWS_ENDPOINT_URL"], replace_it) as endpoint:
        done = finished("run", storage_alone(stack), **settings, s3_endpoint=endpoint)
    assert "starting again" in done.stderr
    assert published(stack, "fillpoint/moved")[0]["inputs"]["sales"]["rows"] == (sales["store"] != "C").sum()


def test_prefect_gets_logs_artifacts_and_events_and_the_automation_fires(tmp_path, stack, small):
    automation = yaml.safe_load((ROOT / "deploy" / "automation.yaml").read_text())
    AutomationCore(**automation)
    (tmp_path / "own.json").write_text(json.dumps(automation | {"actions": [{"type": "do-nothing"}]}))
    prefect(stack, "automation", "create", "--from-file", tmp_path / "own.json")
    first = finished("run", stack.env, **small, out=tmp_path / "out")
    assert first.returncode == 0
    assert all(line.endswith(" ...") for line in first.stderr.splitlines())
    assert finished("run", stack.env, **small, out=tmp_path / "out", as_of=day(170)).returncode == 3
    assert (
        finished("run", stack.env, **small | {"sales": small["items"]}, out=tmp_path / "out").returncode == 2
    )

    def logged(text):
        return any(text in log["message"] for log in ask_prefect(stack, "logs/filter", sort="TIMESTAMP_DESC"))

    def events(prefix):
        return ask_prefect(stack, "events/filter", filter={"event": {"prefix": [prefix]}})["events"]

    for text in ("Estimating demand", "rows of sales", "Sales are stale", "no column date"):
        eventually(partial(logged, text), 20)
    run_id = live_id(tmp_path / "out")
    eventually(
        lambda: any(own["payload"]["run_id"] == run_id for own in events("fillpoint.run.published")), 30
    )
    eventually(lambda: events("prefect.automation.triggered"), 30)
    artifacts = ask_prefect(stack, "artifacts/filter")
    assert any(own["type"] == "progress" and own["data"] == 100 for own in artifacts)
    assert any(f"{run_id}/report.html)" in str(own["data"]) for own in artifacts)


def outage_from(first_path):
    """Once a request has this in its path, nothing answers any more."""
    seen = []

    def fault(_, path):
        seen.extend([path] * (first_path in path))
        return "drop" if seen or "/events" in path else None

    return fault


@pytest.mark.parametrize(
    "fault",
    [
        lambda _, path: 500 if re.search("artifacts|logs|events|health", path) else None,
        lambda _, path: 500 if re.search("flow_runs|events", path) else None,
        outage_from("artifacts"),
    ],
    ids=["monitoring fails", "the flow run cannot start", "the server goes away"],
)
@pytest.mark.sampled
def test_prefect_never_decides_a_run(tmp_path, stack, small, fault):
    with faulty(stack.env["PREFECT_API_URL"].removesuffix("/api"), fault) as endpoint:
        done = finished(
            "run", stack.env | {"PREFECT_API_URL": f"{endpoint}/api"}, **small, out=tmp_path, calibrate=False
        )
    assert done.returncode == 0, done.stderr
    assert live_id(tmp_path) in done.stdout
    assert "Prefect did not" in done.stderr and "Traceback" not in done.stderr
    assert len(list((tmp_path / "runs").iterdir())) == 1


@pytest.mark.thorough
def test_small_tables_are_sent_to_the_workers_and_other_local_paths_are_refused_at_once(
    tmp_path, stack, small
):
    # Each process has a folder of its own at this path, as if it ran on another machine.
    here, env = "/proc/self/cwd", without_prefect(stack)
    run = partial(finished, "run", env, {"cwd": Path(small["items"]).parent}, target=0.95, calibrate=False)
    tables = {name: f"{here}/{name}.parquet" for name in ("sales", "items")}
    assert run(**tables, out=tmp_path).returncode == 0
    assert len(stored(tmp_path)) == 90
    write_deltalake(Path(small["items"]).with_name("lake"), pd.read_parquet(small["sales"]))
    for flag, settings in (
        ("--out", {"out": f"{here}/out"}),
        ("--sales", {"sales": f"{here}/lake", "out": tmp_path}),
    ):
        refused = run(**tables | settings)
        assert refused.returncode == 2 and "Reading" not in refused.stderr
        assert re.search(f"worker at .* cannot reach.* {flag} {here}.* object storage", refused.stderr)


def test_postgres_keeps_its_password_and_runs_no_name(tmp_path, stack):
    with postgres() as url:
        engine = sqlalchemy.create_engine(url.replace("postgresql", "postgresql+psycopg", 1))
        SALES.to_sql("raw", engine, index=False)
        with engine.begin() as connection:
            connection.exec_driver_sql('create view "Sales; x" as select * from raw')
        assert units(tmp_path, f"{url}#public.Sales; x") == EXPECTED
        assert "no table or view" in ask("check", sales=f"{url}#raw; drop table raw").stderr
        refused = ask("check", sales=url.replace(PASSWORD, f"{PASSWORD}2") + "#raw").stderr
        assert "authentication failed" in refused
        settings = saved(tmp_path, items=items_for(SALES)) | {
            "out": tmp_path / "out",
            "target": 0.9,
            "calibrate": False,
        }
        done = finished("run", stack.env, sales=f"{url}#raw", verbose=True, **settings)
        assert done.returncode == 0, done.stderr
    runs = httpx.post(f"{stack.env['PREFECT_API_URL']}/flow_runs/filter", trust_env=False).text
    written = [path.read_bytes().decode("latin-1") for path in (tmp_path / "out").rglob("*.*")]
    stored_call = import_module("fillpoint.flows").refresh.serialize_parameters({"sales": f"{url}#raw"})
    assert PASSWORD not in "".join([refused, done.stdout, done.stderr, runs, *written, str(stored_call)])


def test_delta_from_s3(tmp_path, stack):
    write_deltalake(tmp_path / "sales", WRONG)
    write_deltalake(tmp_path / "sales", TABLE, mode="overwrite")
    stack.s3.put(str(tmp_path / "sales"), "fillpoint/lake", recursive=True)
    done = finished("check", stack.env, sales="s3://fillpoint/lake", json=True)
    assert sum(file["counted_units"] for file in json.loads(done.stdout)["sales"]["files"]) == sum(
        EXPECTED.values()
    )


def test_each_alert_fires_and_says_what_is_live_and_orders_are_guarded(tmp_path, stack, small):
    alerts = yaml.safe_load((ROOT / "deploy" / "alerts.yaml").read_text())["automations"]
    for alert in alerts:
        AutomationCore(**alert)
        ask_prefect(stack, "automations/", **alert | {"actions": [{"type": "do-nothing"}]})
    out, stock = tmp_path / "out", tmp_path / "stock.csv"
    refresh(**small | {"target": 0.9}, out=out, as_of=day(133))
    stored(out)[["store", "sku"]].assign(on_hand=9).to_csv(stock, index=False)
    daily = {"items": small["items"], "stock": str(stock), "out": str(out)}
    program = f"""
from fillpoint import flows
flows.refresh(**{small | {"out": str(out), "calibrate": False}}, draft=True)
flows.refresh(**{small | {"out": str(out), "calibrate": False, "target": 0.999}}, max_change=0.01)
assert flows.project(**{daily}, on="{day(140)}", weeks=2)["series"] == 90
assert flows.orders(**{daily}, on="{day(140)}", to="{tmp_path}/orders.csv")["order_lines"]
flows.orders(**{daily}, on="{day(200)}", to="{tmp_path}/orders.csv", return_state=True)
flows.refresh(**{small | {"out": str(out), "sales": small["items"]}}, return_state=True)
"""
    with started(["python", "-c", program], stack.env | {"FILLPOINT_SCHEDULER": ""}) as process:
        assert process.communicate(timeout=200) and process.returncode == 0
    assert (tmp_path / "orders.held.csv").exists() and not (tmp_path / "orders.csv").exists()

    def events(prefix):
        return ask_prefect(stack, "events/filter", filter={"event": {"prefix": [prefix]}})["events"]

    for alert in alerts:
        (name, *_), body = alert["trigger"]["expect"], alert["actions"][0]["body"]
        if alert["trigger"]["posture"] == "Reactive" and name.startswith("fillpoint"):
            event = eventually(
                lambda name=name: [own for own in events(name) if own["payload"]["out"] == str(out)], 30
            )[0]
            assert event["payload"]["live_run_id"] in jinja2.Template(
                body, undefined=jinja2.StrictUndefined
            ).render(event=event)
            eventually(lambda alert=alert: alert["name"] in str(events("prefect.automation.triggered")), 30)
