"""What was live when, the exports that follow it, and clean-up."""

import math
import random
import shutil
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pytest

from fillpoint.flows.storage.places import Place
from fillpoint.schemas.errors import JobError
from tests.support.assortments import mixed_items
from tests.support.chains import day, live_id, refresh, saved, stored
from tests.support.commands import answer, ask


@pytest.fixture
def weekly(tmp_path):
    """Publishes a quick run for a given week, whose levels differ from every other week's."""
    out = tmp_path / "out"

    def run(week, scale=1.0, **settings):
        items = mixed_items(6).assign(demand_mean=lambda rows: scale * (rows["demand_mean"] + week / 50))
        return refresh(**saved(tmp_path, items=items), out=out, as_of=day(7 * week), **settings)

    return out, run


def states(out):
    return {run["run_id"]: run["state"] for run in answer("runs", out=out)["runs"]}


def test_rollback_never_moves_forward(weekly):
    out, run = weekly
    first, _, held, last = (run(week, scale).run_id for week, scale in ((1, 1), (2, 1), (3, 9), (4, 1)))
    answer("rollback", out=out, run=held)
    assert first < answer("rollback", out=out)["run_id"] < held
    assert [own["rolled_back"] for own in answer("runs", out=out)["runs"]] == [True, True, False, False]
    assert [own["run_id"] for own in answer("runs", out=out)["history"]][2:4] == [last, held]


def test_a_run_that_was_rolled_back_stays_so_whatever_is_removed(weekly):
    out, run = weekly
    first, second, _ = (run(week).run_id for week in (1, 2, 9))
    answer("rollback", out=out)
    later = run(3).run_id
    shutil.rmtree(out / "runs" / second)
    assert run(4).run_id == live_id(out)
    assert [answer("rollback", out=out)["run_id"] for _ in range(2)] == [later, first]
    assert ask("rollback", out=out).exit_code == 2
    assert live_id(out) == first


@pytest.mark.parametrize("loses_journal", [False, True])
@pytest.mark.parametrize("content", [None, "", "[1]", '{"run_id": 3}'])
def test_without_a_sound_pointer_runs_lists_and_the_guard_stays_on(weekly, content, loses_journal):
    out, run = weekly
    first = run(1).run_id
    (out / "latest.json").unlink() if content is None else (out / "latest.json").write_text(content)
    if loses_journal:
        shutil.rmtree(out / "journal")
    assert states(out) == {first: "live"}
    assert f"approve --out {out} --run {first}" in ask("runs", out=out).stdout
    assert "Stock jumps" in run(2, scale=9).held_by[0]
    assert live_id(out) == first
    run(3)
    assert answer("rollback", out=out)["run_id"] == first


def test_a_damaged_live_run_is_listed_and_can_be_left(weekly):
    out, run = weekly
    first, second = run(1).run_id, run(2).run_id
    (out / "runs" / second / "summary.json").write_text("{")
    assert states(out)[second] == "damaged"
    assert run(3, scale=9).held_by
    assert answer("rollback", out=out)["run_id"] == first


def test_an_export_that_cannot_be_written_fails_and_says_what_is_live(tmp_path, weekly):
    out, run = weekly
    first = run(1, export=f"sap={tmp_path}/erp/dt=1/sap.csv,parquet={tmp_path}/policy.parquet").run_id
    shutil.rmtree(tmp_path / "erp")
    (tmp_path / "erp").write_text("in the way")
    with pytest.raises(JobError, match="is live, but the export") as failure:
        run(2)
    assert first != live_id(out) in str(failure.value)
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "policy.parquet"), stored(out))
    failed = ask("rollback", out=out)
    assert (failed.exit_code, live_id(out)) == (1, first)
    assert f"The run {first} is live" in failed.stderr
    run(3, export="none")
    assert [warning for warning in answer("runs", out=out)["warnings"] if "weeks ago" not in warning] == []


def test_old_runs_go_but_never_one_that_is_needed(weekly):
    out, run = weekly
    _, held, _, before = (run(week, scale).run_id for week, scale in ((1, 1), (2, 9), (3, 1), (4, 1)))
    (out / "runs" / "20240101-running").mkdir()
    live = run(5, keep_runs=1).run_id
    assert states(out) == {live: "live", before: "replaced", held: "held", "20240101-running": "unfinished"}


def test_stored_runs_add_no_requests_to_a_refresh(weekly, monkeypatch):
    (out, run), asked, ask_once = weekly, [], Place.ask
    run(1), run(2)
    monkeypatch.setattr(Place, "ask", lambda place, request: asked.append(place) or ask_once(place, request))
    run(3, keep_runs=5000)
    few = len(asked)
    for number in range(2000):
        (out / "runs" / f"2020{number:04}-x").mkdir()
        (out / "journal" / f"000000_published_2020{number:04}-x.json").touch()
    run(4, keep_runs=5000)
    assert len(asked) == 2 * few


def test_publication_needs_no_locks_or_conditions(tmp_path):
    """As on Google's and Azure's stores, which get plain whole writes."""
    out = f"memory://{tmp_path.name}"
    settings = saved(tmp_path, items=mixed_items(6))
    ids = [refresh(**settings, out=out, as_of=day(number), keep_runs=1).run_id for number in range(3)]
    assert answer("rollback", out=out)["run_id"] == ids[1]
    assert states(out) == {ids[2]: "replaced", ids[1]: "live"}


@pytest.mark.parametrize(
    ("seed", "is_old"), [(0, False), pytest.param(1, False, marks=pytest.mark.thorough), (2, True)]
)
def test_random_operations_and_kills_leave_one_whole_policy_and_a_true_history(
    tmp_path, weekly, monkeypatch, seed, is_old
):
    out, run = weekly
    chance = random.Random(seed)
    export = tmp_path / "levels.parquet"
    if is_old:
        shutil.copytree(Path(__file__).parents[1] / "format-1" / "out", out)
    run(110, export=f"parquet={export}", guards=False)
    history = [own["run_id"] for own in answer("runs", out=out)["history"]]
    line, left = list(history), [math.inf]

    def mortal(act):
        def acting(place):
            left[0] -= 1
            if left[0] < 0:
                raise SystemExit(137)
            return act(place)

        return acting

    for name in ("writing", "remove"):
        monkeypatch.setattr(Place, name, mortal(getattr(Place, name)))
    for week in range(111, 151):
        action = chance.choice(["run", "run", "tidy", "hold", "approve", "rollback", "rollback"])
        left[0] = chance.choice([math.inf, chance.randrange(6 if action in ("approve", "rollback") else 24)])
        status = None
        with suppress(SystemExit):
            if action in ("approve", "rollback"):
                status = ask(action, out=out).exit_code
            else:
                status = 3 * bool(
                    run(week, 9 if action == "hold" else 1, keep_runs=2 if action == "tidy" else None).held_by
                )
        left[0] = math.inf
        assert len(stored(out)) == 6
        listed, live = answer("runs", out=out), live_id(out)
        assert [own["run_id"] for own in listed["runs"] if own["state"] == "live"] == [live]
        pd.testing.assert_frame_equal(
            pd.read_parquet(export).sort_values(["store", "sku"], ignore_index=True), stored(out)
        )
        assert status not in (0, 2, 3) or (status == 0) == (live != history[-1])
        if live != history[-1] and action == "rollback":
            assert live == [own for own in line[:-1] if (out / "runs" / own / "summary.json").exists()][-1]
            del line[line.index(live) + 1 :]
        elif live != history[-1]:
            assert live not in history
            line.append(live)
        history += [live] * (live != history[-1])
        assert [own["run_id"] for own in listed["history"]] == history
    assert len(history) > 8
