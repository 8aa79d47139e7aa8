"""The commands that answer a question and publish no run."""

from typing import Any

import pandas as pd

from fillpoint.engine.allocation import allocate, compare_methods, efficient_curve, play_plan
from fillpoint.engine.items import Rows, check_names, find_scopes
from fillpoint.engine.models import advise_on
from fillpoint.engine.partitions import Partitions, Pool
from fillpoint.engine.planning import estimate_demand, read_inputs, require_goal
from fillpoint.engine.review import PLAN, TODAY, Point
from fillpoint.flows._stages import announce
from fillpoint.flows.cli.result import Result
from fillpoint.flows.intake import StoredTables
from fillpoint.flows.jobs import check_inputs, place_orders, pool_of, simulate_chain
from fillpoint.flows.report import check_text, curve_page, money, table, with_warnings
from fillpoint.flows.storage import Storage, write_frame
from fillpoint.schemas.settings import (
    AdviseSettings,
    CheckSettings,
    CompareSettings,
    CurveSettings,
    InputSettings,
    OrdersSettings,
    SimulateSettings,
)
from fillpoint.schemas.summary import Outcome, Today

_SHOWN_STORES = 20


def _items_with_demand(pool: Pool, settings: InputSettings) -> tuple[Partitions[Rows], list[str]]:
    announce("read", "Reading the inputs")
    demand = estimate_demand(read_inputs(StoredTables(pool, settings), settings), settings)
    return demand.items, demand.warnings


def _figures(outcome: Outcome) -> list[str]:
    return [
        money(outcome.stock_value),
        f"{outcome.fill_rate:.2%}",
        f"{outcome.fill_rate_volume:.2%}",
        f"{outcome.fill_rate_turnover:.2%}",
    ]


def _partial_today(today: Today | None, series: int) -> list[str]:
    return (
        [f"Only {today.series:,} of {series:,} series have a current_reorder_level."]
        if today and today.series < series
        else []
    )


def compare(settings: CompareSettings) -> Result:
    """Solves by every method, and sets their stock side by side."""
    with pool_of(settings, on_threads=True) as pool:
        require_goal(StoredTables(pool, settings), settings)
        items, warnings = _items_with_demand(pool, settings)
        announce("solve", "Solving by each method")
        methods, today = compare_methods(items, settings)
    records = [method.model_dump() for method in methods]
    rows = [
        [row.method, *_figures(row), f"{row.saving:.1%}", f"{row.share_at_minimum:.0%}", f"{row.seconds:.2f}"]
        for row in methods
    ]
    if today:
        uniform = next(row.stock_value for row in methods if row.method == "uniform")
        saving = 1 - today.stock_value / uniform if today.series == methods[0].series and uniform else None
        records.append(
            {"method": "today", **today.model_dump(exclude={"planned_stock_value"}), "saving": saving}
        )
        rows.append(["today", *_figures(today), "" if saving is None else f"{saving:.1%}", "", ""])
    if settings.out:
        write_frame(
            Storage.of(settings).at(settings.out) / "compare.csv",
            pd.DataFrame(records).set_index("method").reset_index(),
        )
    warnings += _partial_today(today, methods[0].series)
    text = table(
        ["method", "stock", "fill rate", "by volume", "by turnover", "saving", "at floor", "seconds"], rows
    )
    return Result(
        {"methods": records, "warnings": warnings},
        with_warnings([text, "Savings are against uniform: one target for all."], warnings),
    )


def _of_group(items: Rows, group: str) -> Rows:
    return items[items.group == group]


def _with_stock(point: Outcome, factor: float) -> Outcome:
    return point.model_copy(
        update={"stock_value": point.stock_value * factor, "holding_cost": point.holding_cost * factor}
    )


def curve(settings: CurveSettings) -> Result:
    """Finds the least stock for each fill rate, and writes its table and chart."""
    has_goal = settings.has_limit or bool(settings.shortage_cost)
    # Without a goal, forecasts are calibrated in the middle of the curve, and floors are the usual ones.
    planning = settings if has_goal else settings.changed(target=0.95)
    with pool_of(settings, on_threads=True) as pool:
        items, warnings = _items_with_demand(pool, planning)
        if settings.group is not None:
            check_names(find_scopes(items, "group"), [settings.group], "--group")
            items = items.map(_of_group, settings.group)
        allocation = allocate(items, planning)
        points = efficient_curve(allocation.problem, settings.points)
        today = allocation.today()
        chosen = allocation.outcome() if has_goal else None
        if settings.suppliers or allocation.is_corrected:
            factor = play_plan(allocation).terms.stock_factor
            points = [_with_stock(point, factor) for point in points]
            chosen = chosen and _with_stock(chosen, factor)
    marked = [
        (name, point, colour)
        for name, point, colour in (("This plan", chosen, PLAN), ("Today", today, TODAY))
        if point
    ]
    out = Storage.of(settings).at(settings.out)
    labelled = [
        *(("curve", point) for point in points),
        *((name.lower(), point) for name, point, _ in marked),
    ]
    write_frame(
        out / "curve.csv",
        pd.DataFrame(
            {"point": name, **point.model_dump(include=set(Outcome.model_fields))} for name, point in labelled
        ),
    )
    marks = [Point(name, point.fill_rate, point.stock_value, colour) for name, point, colour in marked]
    (out / "curve.html").write(curve_page(points, marks, settings.group or "the whole chain").encode())
    warnings += _partial_today(today, points[0].series)
    text = table(
        ["", "stock", "fill rate", "by volume", "by turnover", "cost a year" * bool(points[0].total_cost)],
        [
            [
                name.removeprefix("curve"),
                *_figures(point),
                money(point.total_cost) if point.total_cost else "",
            ]
            for name, point in labelled
        ],
    )
    summary = {
        "points": [point.model_dump() for point in points],
        "plan": chosen and chosen.model_dump(),
        "today": today and today.model_dump(),
        "warnings": warnings,
    }
    return Result(summary, with_warnings([text, f"Chart: {out / 'curve.html'}"], warnings))


def check(settings: CheckSettings) -> Result:
    with pool_of(settings, on_threads=True) as pool:
        report = check_inputs(pool, settings)
    return Result(report, check_text(report))


def simulate(settings: SimulateSettings) -> Result:
    """Simulates the levels, and reports what they deliver."""
    with pool_of(settings) as pool:
        summary = simulate_chain(pool, settings)
    stores: list[dict[str, Any]] = summary["stores"] if 1 < len(summary["stores"]) <= _SHOWN_STORES else []
    rows = [
        [
            row["store"],
            f"{row['series']:,}",
            f"{row['fill_rate']:.2%} ± {row['fill_rate_error']:.2%}",
            money(row["stock_value"]),
            f"{row['order_lines']:,.1f}",
            f"{row['backroom_stock']:,.0f}",
        ]
        for row in (*stores, summary | {"store": "all"})
    ]
    lines = [table(["store", "series", "fill rate", "stock", "order lines a day", "backroom units"], rows)]
    lines += [
        f"{summary['exceptions']:,} series were left out, for want of demand, a level or sound data."
    ] * bool(summary["exceptions"])
    lines += [f"By series, and levels by delivery day: {settings.out}/simulation"] * bool(settings.out)
    return Result(summary, with_warnings(lines, summary["warnings"]))


def orders(settings: OrdersSettings) -> Result:
    """Writes today's order lines, and says what they are worth."""
    done = place_orders(settings)
    lines = [f"Wrote {done['order_lines']:,} order lines for {done['date']} to {settings.to}."]
    if done["usual_value"]:
        lines.append(
            f"They are worth {money(done['order_value'])}. By the plan, a usual order of the series that are "
            f"due is worth {money(done['usual_value'])}."
        )
    if done["expiring_value"]:
        lines.append(
            f"Lots worth {done['expiring_value']:,.0f} will not sell in time; see {done['expiring_file']}."
        )
    if done["suppliers_file"]:
        counts = ", ".join(f"{count:,} {status}" for status, count in done["purchase_orders"].items())
        lines.append(f"The purchase orders are in {done['suppliers_file']}: {counts}.")
    if done["notes"]:
        counts = ", ".join(f"{count:,} {reason}" for reason, count in done["notes"].items())
        lines.append(f"The other series are in {done['notes_file']}: {counts}.")
    return Result(done, with_warnings(lines, done["warnings"]))


def advise(settings: AdviseSettings) -> Result:
    """Says which fill-rate formulas are safe for one item."""
    variance = settings.demand_sd**2 if settings.demand_sd else settings.demand_mean
    advice = advise_on(
        settings.demand_mean, variance, settings.review_days, settings.lead_time_days, settings.target
    )
    rows = [
        [
            row.formula,
            str(row.base_stock),
            f"{row.fill_rate:.2%}",
            *(
                [
                    f"{record.exact:.0f}%",
                    f"{record.too_high:.0f}% by {record.excess:.0f}%",
                    f"{record.too_low:.0f}% by {record.lack:.0f}%" if record.too_low else "never",
                ]
                if (record := row.record)
                else [""] * 3
            ),
        ]
        for row in advice.rows
    ]
    lines = [
        table(["formula", "base stock", "true fill rate", "exact", "too high", "too low"], rows),
        "The last three columns are the paper's record for items like this one. Fill rates are per cycle.",
        advice.verdict,
    ]
    summary = [row._asdict() | {"record": row.record and row.record._asdict()} for row in advice.rows]
    return Result({"formulas": summary, "verdict": advice.verdict}, "\n".join(lines))
