"""Runs a case: a folder of inputs, with its flags and its right result in case.json."""

import json
import shlex
from contextlib import chdir
from pathlib import Path

import click
import pandas as pd

from fillpoint.flows.cli.commands import COMMAND_LINE, flag_values
from fillpoint.flows.jobs import place_orders
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.settings import OrdersSettings
from tests.support.chains import refresh, stored


def settings_of(flags, name="run"):
    command = COMMAND_LINE.get_command(click.Context(COMMAND_LINE), name)
    return flag_values(command.make_context(name, shlex.split(flags)).params)


def _order(flags, out):
    """The quantity by SKU and the warnings, or the message of a command that stopped."""
    try:
        settings = OrdersSettings.checked(**settings_of(flags, "orders"), out=out, to=f"{out}/orders.parquet")
        warnings = place_orders(settings)["warnings"]
    except InputError as stop:
        return None, str(stop)
    return pd.read_parquet(settings.to).set_index("sku")["order_quantity"], " ".join(warnings)


def _faults_of_orders(case, out):
    """Also gives what the command said."""
    ordered, said = _order(case["order_flags"], out)
    if ordered is None and "may_stop_naming" in case and case["may_stop_naming"] in said:
        ordered, said = _order(f"{case['order_flags']} {case['order_remedy']}", out)
    if ordered is None:
        return [f"orders stopped: {said}"], said
    ranges = case["order_quantity"].items()
    return [
        f"{sku} orders {ordered.get(sku, 0):g}, outside {least} to {most}"
        for sku, (least, most) in ranges
        if not least <= ordered.get(sku, 0) <= most
    ], said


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
    if "order_flags" in case:
        with chdir(folder):
            wrong, warnings = _faults_of_orders(case, out)
        faults, said = faults + wrong, said + warnings
    faults += [f"nothing names {word!r}" for word in case.get("must_name", []) if word not in said]
    return faults + (summary.warnings if Path(folder).name == "clean" else [])
