"""Summaries in a planner's words, for the terminal and for Prefect."""

import re
import shlex
from collections.abc import Mapping, Sequence

from fillpoint.schemas.errors import named
from fillpoint.schemas.summary import (
    BacktestSummary,
    Choice,
    FactorTrial,
    ForecastRecord,
    RunSummary,
    ShelfSaving,
    promised_fill_rate,
)

_CLEAR_LEAD = 0.02
CAUSE_NAMES = {
    "above-forecast": "to demand above the forecast",
    "late-supplier": "to late suppliers",
    "short-depot": "to a short depot",
    "held-down": "to levels held down by a bound, an override or --max-change",
    "not-ordered": "to orders that were not placed",
    "allowance": "within the plan's allowance",
    "unknown": "for an unknown reason",
}


def money(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:,.2f}"


def more_or_less(value: float, reference: float) -> str:
    change = value / reference - 1 if reference else 0.0
    return "no more" if abs(change) < 0.0005 else f"{abs(change):.1%} {'more' if change > 0 else 'less'}"


def table(headers: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Lays out rows of text in aligned columns."""
    widths = [max(map(len, column)) for column in zip(headers, *rows, strict=True)]
    return "\n".join(
        "  ".join(
            cell.rjust(width) if at else cell.ljust(width)
            for at, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in (headers, *rows)
    )


def labelled(lines: Mapping[str, object]) -> list[str]:
    return [f"  {label:<13}{text}" for label, text in lines.items() if text]


def with_warnings(lines: list[str], warnings: Sequence[str]) -> str:
    return "\n".join([*lines, *(f"Warning: {warning}" for warning in warnings)])


def as_markdown(text: str) -> str:
    """A code block that no name inside it can close."""
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
    return f"{fence}text\n{text}\n{fence}"


def goal_of(summary: RunSummary) -> str:
    """Words a run's goal, and the stores over which it holds."""
    scope = summary.settings.get("scope", "chain")
    rollout = summary.rollout
    if summary.budget is not None:
        goal = f"a budget of {money(summary.budget)}"
    elif summary.target is None and not summary.settings.get("scope_targets"):
        goal = "the least cost of holding and shortage"
    else:
        goal = (
            f"a target of {100 * summary.target:g}%"
            if summary.target and not summary.settings.get("scope_targets")
            else "its own target"
        )
    where = f"in each {scope}" if scope != "chain" else "" if rollout else "over the whole chain"
    among = f"over the live stores ({named(rollout.live_stores)})" if rollout else ""
    if rollout and not rollout.live_stores:
        among = "in shadow alone, as no store is live yet"
    return " ".join(filter(None, [goal, where, among]))


def shelf_totals(shelves: list[ShelfSaving]) -> str:
    """Says what Efficient Full Service saves against Full Service, over all stores."""

    def change(name: str) -> str:
        return more_or_less(
            *(sum(getattr(store, f"{rule}_{name}") for store in shelves) for rule in ("efs", "fs"))
        )

    lines = change("order_lines").replace("less", "fewer")
    return (
        f"Efficient Full Service holds {change('stock_value')} stock than Full Service, with {lines} "
        "order lines"
    )


def record_text(record: ForecastRecord) -> str:
    if record.is_hindsight:
        return "Your past rows match the sales too closely to be forecasts, so our error is used."
    theirs, ours = record.accuracy.error, record.our_accuracy.error
    better = "yours" if theirs < ours else "ours"
    return (
        f"In {record.trials:,} past trials your forecasts were off by {theirs:.0%} of demand "
        f"and ours by {ours:.0%}, so {better} did better."
    )


def choice_text(choice: Choice) -> str:
    """Says which forecaster leads a class, and by how much."""
    text = f"{choice.chosen} leads the blend of forecasters with {choice.weights[choice.chosen]:.0%}"
    if choice.learner_weight >= 0.05:
        text += (
            f", and what was learnt across the chain corrects it with a weight of {choice.learner_weight:.0%}"
        )
    if choice.runner_up_cost is None:
        return f"{text}, by default, as no past forecast could be judged"
    if choice.runner_up_cost < _CLEAR_LEAD:
        return text
    return (
        f"{text}; in {choice.trials:,} past forecasts the runner-up, {choice.runner_up}, "
        f"would have cost {choice.runner_up_cost:.0%} more"
    )


def is_worth_telling(choice: Choice) -> bool:
    """Whether the history showed a clear winner among the forecasters."""
    return (choice.runner_up_cost or 0.0) >= _CLEAR_LEAD


def waste_text(summary: RunSummary) -> str | None:
    if not summary.waste_value:
        return None
    text = f"{money(summary.waste_value)} a year, or {summary.waste_rate:.1%} of the units wanted"
    text += f", {more_or_less(summary.waste_value, summary.uniform_waste_value)} than with one target for all"
    is_same = abs(summary.promised_waste_value - summary.waste_value) < 0.01 * summary.waste_value
    return text if is_same else f"{text}; {money(summary.promised_waste_value)} in a replay of your sales"


def depot_text(summary: RunSummary) -> str | None:
    """Says what the depots hold and how long their stores wait, if there are any."""
    if not (depots := summary.depots):
        return None
    text = (
        f"{money(depots.stock_value)} of the stock; they fill {depots.fill_rate:.0%} of orders on the day, "
        f"and stores wait {depots.mean_wait_days:.1f} days on average"
    )
    held = [
        f"{more_or_less(summary.stock_value, stock)} than with depots held at {float(rate):.0%}"
        for rate, stock in depots.stock_value_at.items()
    ]
    return f"{text}. The chain holds {' and '.join(held)}" if held else text


def causes_text(lost: dict[str, float]) -> str:
    return ", ".join(f"{money(value)} {CAUSE_NAMES[cause]}" for cause, value in lost.items())


def trial_text(trial: FactorTrial) -> str:
    return (
        f"The factor for {trial.reason!r} did {'better' if trial.was_better else 'no better'} than the "
        "forecast: in "
        f"{trial.weeks} weeks {trial.sold:,.0f} units sold, where it said {trial.units:,.0f} and the "
        "forecast "
        f"{trial.replaced_units:,.0f}."
    )


def aim_text(summary: RunSummary) -> str | None:
    """Says why the levels aim beside the target on paper, if they do."""
    if (
        not (calibration := summary.calibration)
        or abs(promised_fill_rate(summary) - summary.fill_rate) < 5e-5
    ):
        return None
    steered = [record.miss_factor for record in calibration.records]
    reasons = {
        "large orders make that cheaper than a wider safety margin": calibration.miss_factor != 1,
        "earlier levels have delivered too little": any(factor < 1 for factor in steered),
        "earlier levels have delivered more than was asked": any(factor > 1 for factor in steered),
    }
    because = " and ".join(reason for reason, applies in reasons.items() if applies)
    return f"on paper the levels fill {summary.fill_rate:.2%}, because {because}"


def run_text(summary: RunSummary) -> str:
    """Words a run's summary for a terminal."""
    today = summary.today
    score = summary.score
    changes = summary.changes
    steady = summary.stability
    calibration = summary.calibration
    rollout = summary.rollout
    out = summary.settings["out"]
    commonest = max(summary.choices, key=lambda choice: choice.trials, default=None)
    lines = {
        "Fill rate": f"{promised_fill_rate(summary):.2%} for {goal_of(summary)}",
        "": f"{summary.fill_rate_volume:.2%} by volume, {summary.fill_rate_turnover:.2%} by turnover",
        "Aim": aim_text(summary),
        "Your forecasts": summary.forecasts and record_text(summary.forecasts),
        "Forecast": commonest and f"for {commonest.name} series, {choice_text(commonest)}",
        "Backtested": calibration.verdict if calibration and calibration.trusted else None,
        "Lost sales": summary.lost_sales and summary.lost_sales.verdict,
        "Stock": (
            f"{money(summary.stock_value)}, "
            f"{more_or_less(summary.stock_value, summary.uniform_stock_value)} than with one target for all"
        ),
        "To be held": (held := summary.promised_stock_value)
        and abs(held - summary.stock_value) > 1e-3 * held
        and f"{money(held)} in practice, as levels move from week to week",
        "Waste": waste_text(summary),
        "Depots": depot_text(summary),
        "Cost": summary.total_cost
        and f"{money(summary.total_cost)} a year, of which {money(summary.holding_cost)} is for holding",
        "Price": summary.implied_shortage_cost
        and (summary.total_cost is None or summary.target or summary.budget)
        and f"this goal is the cheapest if a unit short costs {summary.implied_shortage_cost:.3g}",
        "Today": today
        and (
            f"{money(today.stock_value)} at {today.fill_rate:.2%}; "
            f"the plan holds {more_or_less(today.planned_stock_value, today.stock_value)} for those series"
        ),
        "Proof": summary.lower_bound
        and (
            f"no levels within the bounds reach this for over {max(summary.gap, 1e-5):.3%} less holding "
            f"cost. {summary.proof}"
        ).rstrip(". "),
        "Shelves": shelf_totals(summary.shelves) if summary.shelves else None,
        "In shadow": rollout
        and named(rollout.shadow_stores)
        and f"{named(rollout.shadow_stores)}, which keep their current levels",
        "Changes": changes
        and (
            f"{changes.raised:,} raised, {changes.lowered:,} lowered, {changes.added:,} added, "
            f"{changes.removed:,} removed"
        ),
        "Stability": steady
        and (
            f"{steady.changed_share:.0%} of levels changed; "
            f"holding the rest still costs {money(steady.hold_cost)} a year"
        ),
        "Last levels": score
        and (
            f"delivered {score.delivered_fill_rate:.1%} of {score.days} days' "
            f"{'demand' if score.lost_units else 'sales'}, against {score.promised_fill_rate:.1%} promised"
        ),
        "Lost since": score and causes_text(score.lost_by_cause),
        "Pilot": summary.pilot and summary.pilot.verdict,
        "Overrides": summary.overrides
        and " ".join(
            [f"{summary.overrides.in_force:,} in force.", *map(trial_text, summary.overrides.trials[-3:])]
        ),
        "To look at": ", ".join(f"{count:,} {reason}" for reason, count in summary.worklist.items()),
        "Report": f"{out.rstrip('/')}/runs/{summary.run_id}/report.html",
    }
    verb = (
        "Drafted" if summary.is_draft else "Planned, but not published," if summary.held_by else "Published"
    )
    text = with_warnings(
        [f"{verb} reorder levels for {summary.series:,} series, as of {summary.as_of}.", *labelled(lines)],
        summary.warnings,
    )
    if summary.held_by:
        text += "".join(f"\nHeld: {reason}" for reason in summary.held_by)
    if summary.held_by or summary.is_draft:
        command = f"fillpoint approve --out {shlex.quote(out)} --run {summary.run_id}"
        text += f"\nTo publish it{' anyway' * bool(summary.held_by)}: {command}"
    return text


def backtest_text(summary: BacktestSummary) -> str:
    """Words a backtest's summary for a terminal."""
    rows = [
        [
            name,
            f"{row.promised_fill_rate:.2%}",
            f"{row.delivered_fill_rate:.2%}",
            money(row.promised_stock_value or 0),
            money(row.stock_value),
            money(row.cost) if row.cost else "",
        ]
        for name, row in [
            (summary.settings["method"], summary),
            *((f"  selling {speed.name}", speed) for speed in summary.slices["speed"] if speed.demand),
            ("one target for all", summary.uniform),
        ]
    ]
    lines = [
        (
            f"Replayed {summary.refreshes} weekly refreshes of {summary.series:,} series, from "
            f"{summary.from_date} to {summary.to_date}."
        ),
        table(
            ["", "promised", "delivered", "stock promised", "stock held", "cost" * bool(summary.cost)], rows
        ),
        *[
            f"Waste came to {money(summary.waste_value)} a year, where {money(summary.promised_waste_value)} "
            "was promised."
        ]
        * bool(summary.waste_value),
        (
            f"A typical refresh changed {summary.changed_share or 0:.0%} of the levels; "
            f"holding the rest still costs {money(summary.hold_cost)} a year."
        ),
        f"By week, store and group: {summary.settings['out'].rstrip('/')}/backtest.html",
    ]
    left_out = [f"{summary.exceptions:,} series were left out; see exceptions.csv."] * bool(
        summary.exceptions
    )
    return with_warnings(lines, [*summary.warnings, *left_out])
