"""The commands: what each is for, its usual flags, and examples."""

from typing import NamedTuple


class Command(NamedTuple):
    task: str
    settings: str
    module: str
    help: str
    usual: str
    """The settings that --help shows."""
    examples: tuple[str, str]
    """Without the words `fillpoint COMMAND`."""


_START = "Get started"
_PLAN = "Plan"
_USE = "Use the levels"
_ASK = "Ask what if"
_OPERATE = "Operate"
_TABLES = "--sales sales.csv --items items.csv"
_INPUTS = "sales items events columns where"
_GOAL = "target budget shortage_cost min_fill_rate scope shortages"
_ITEM = "--demand-mean 0.5 --lead-time-days 3 --target 0.95"

COMMANDS = {
    "demo": Command(
        _START,
        "DemoSettings",
        "planning",
        "Generate a small synthetic chain and plan it.",
        "out",
        ("", "--out trial"),
    ),
    "check": Command(
        _START,
        "CheckSettings",
        "questions",
        "Say how the inputs were read and what looks wrong.",
        f"{_INPUTS} stock sign units date_format decimal item_defaults",
        (_TABLES, "--sales ledger.xlsx --where 'Entry Type=Sale' --sign negative"),
    ),
    "run": Command(
        _PLAN,
        "RunSettings",
        "planning",
        "Find and publish the reorder levels.",
        f"{_INPUTS} {_GOAL} out draft export",
        (f"{_TABLES} --out out --target 0.98", "--config fillpoint.toml --export odoo-18=rules.csv"),
    ),
    "backtest": Command(
        _PLAN,
        "BacktestSettings",
        "planning",
        "Replay weekly refreshes against what then sold.",
        f"sales items events {_GOAL} holidays from_date to_date out",
        (
            f"{_TABLES} --out backtest --target 0.98",
            f"{_TABLES} --out backtest --budget 120000 --from 2026-01-05",
        ),
    ),
    "explain": Command(
        _USE,
        "ExplainSettings",
        "stored",
        "Say why one series has its level, and draw it.",
        "out sku store to run",
        ("--out out --store North --sku 0007", "--out out --store North --sku 0007 --to item.html"),
    ),
    "export": Command(
        _USE,
        "ExportSettings",
        "stored",
        "Write a run for a spreadsheet or an ERP.",
        "out to format run on changed_since locations rules trigger",
        (
            "--out out --to levels.xlsx",
            "--out out --format odoo-18 --locations North=NORTH/Stock --to rules.csv",
        ),
    ),
    "orders": Command(
        _USE,
        "OrdersSettings",
        "questions",
        "Turn stock positions into today's order lines.",
        "items stock open_orders out to strategy on columns where units",
        (
            "--items items.csv --stock stock.csv --out out --to orders.csv",
            "--items items.csv --stock stock.csv --strategy efs --to orders.xlsx",
        ),
    ),
    "project": Command(
        _USE,
        "ProjectSettings",
        "planning",
        "Look weeks ahead from today's stock, and say what to do.",
        "items stock open_orders out to on weeks transfer_cost transfer_days",
        (
            "--items items.csv --stock stock.csv --open-orders open.csv --out out",
            "--items items.csv --stock stock.csv --out out --weeks 8 --transfer-cost 0.1",
        ),
    ),
    "compare": Command(
        _ASK,
        "CompareSettings",
        "questions",
        "Put all methods side by side.",
        "sales items target budget min_fill_rate weights out",
        (f"{_TABLES} --target 0.98", f"{_TABLES} --budget 120000 --out compared"),
    ),
    "curve": Command(
        _ASK,
        "CurveSettings",
        "questions",
        "Show the least stock for each fill rate.",
        "sales items target min_fill_rate group points out",
        (_TABLES, f"{_TABLES} --group Toys --target 0.98"),
    ),
    "simulate": Command(
        _ASK,
        "SimulateSettings",
        "questions",
        "Simulate a policy or a shelf strategy.",
        "sales items out strategy demand safety_stock target weeks seed",
        ("--out out", f"{_TABLES} --strategy efs --safety-stock store --target 0.98"),
    ),
    "advise": Command(
        _ASK,
        "AdviseSettings",
        "questions",
        "Say which (R,S) fill-rate formula is safe for an item.",
        "demand_mean demand_sd lead_time_days review_days target",
        (_ITEM, f"{_ITEM} --demand-sd 0.9 --review-days 1"),
    ),
    "serve": Command(
        _OPERATE,
        "ServeSettings",
        "planning",
        "Register the weekly refresh and run it when due.",
        "sales items events target out export keep_runs cron time_zone name scheduler",
        (
            f"{_TABLES} --out out --target 0.98",
            "--config fillpoint.toml --cron '0 3 * * 1' --time-zone Europe/Amsterdam",
        ),
    ),
    "runs": Command(
        _OPERATE,
        "StoredSettings",
        "stored",
        "List the runs.",
        "out",
        ("--out out", "--out s3://bucket/out --json"),
    ),
    "approve": Command(
        _OPERATE,
        "ApproveSettings",
        "stored",
        "Publish a draft, or a run that a guard held.",
        "out run",
        ("--out out", "--out out --run RUN_ID"),
    ),
    "rollback": Command(
        _OPERATE,
        "RollbackSettings",
        "stored",
        "Make an earlier run the live one.",
        "out run",
        ("--out out", "--out out --run RUN_ID"),
    ),
    "stack": Command(
        _OPERATE,
        "StackSettings",
        "planning",
        "Start Prefect, Dask and an S3 store on this machine.",
        "folder port",
        ("", "--folder stack --port 0"),
    ),
}
