"""Runs a case: a folder of inputs, with its flags and its right result in case.json."""

import json
import shlex
from contextlib import chdir
from pathlib import Path

import click

from fillpoint.flows.cli.commands import COMMAND_LINE, flag_values
from fillpoint.schemas.errors import InputError
from tests.support.chains import refresh, stored


def settings_of(flags):
    command = COMMAND_LINE.get_command(click.Context(COMMAND_LINE), "run")
    return flag_values(command.make_context("run", shlex.split(flags)).params)


def _run(flags, out):
    """The summary, and the message of a run that stopped or was held."""
    try:
        summary = refresh(**{"calibrate": True, "out": out} | settings_of(flags))
    except InputError as stop:
        return None, str(stop)
    return summary, " ".join(summary.held_by)


def faults_of_case(folder, out):
    """All that is wrong with the result, as sentences."""
    case = json.loads(Path(folder, "case.json").read_text())
    with chdir(folder):
        summary, stop = _run(case["flags"], out)
        if stop and "may_stop_naming" in case and case["may_stop_naming"] in stop:
            summary, stop = _run(f"{case['flags']} {case['remedy']}", out)
    if stop:
        return [f"it stopped: {stop}"]
    policy, faults = stored(out), []
    ranges = {"reorder_level": case.get("reorder_level", {})} | case.get("policy", {})
    means = {key: (0.85 * mean, 1.15 * mean) for key, mean in case.get("demand_mean", {}).items()}
    for column, bounds in [*ranges.items(), ("demand_mean", means)]:
        for key, (least, most) in bounds.items():
            rows = policy[column][(policy["sku"] == key) | (policy["store"] + "/" + policy["sku"] == key)]
            if not least <= (value := rows.item() if len(rows) else 0) <= most:
                faults.append(f"{column} of {key} is {value:.4g}, outside {least:.4g} to {most:.4g}")
    stated = summary.model_dump(mode="json")
    faults += [
        f"{name} is {stated[name]}" for name, own in case.get("summary", {}).items() if stated[name] != own
    ]
    said = " ".join(summary.warnings) + stored(out, "exceptions").to_csv()
    faults += [f"nothing names {word!r}" for word in case.get("must_name", []) if word not in said]
    return faults + (summary.warnings if Path(folder).name == "clean" else [])
