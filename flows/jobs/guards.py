"""The checks that hold a run back from publication. Each finding is a sentence."""

import datetime

from fillpoint.engine.sales import Calendar, date_of
from fillpoint.engine.tables import Inputs
from fillpoint.schemas.settings import RunSettings
from fillpoint.schemas.summary import RunSummary


def stale_sales(
    inputs: Inputs, calendar: Calendar, settings: RunSettings, live: RunSummary | None, now: datetime.datetime
) -> list[str]:
    assert inputs.as_of is not None
    periods = inputs.chain.trading.periods
    last = int(inputs.sales_days[inputs.sales_days < inputs.as_of][-1])
    silent = calendar.edges[:-1] > last
    # A few slow series can go without a sale for weeks; that is no sign of a broken feed.
    is_unlikely = (
        calendar.is_shut[:, silent].any()
        or calendar.usual[:, silent].sum() > 16
        or not calendar.selling.any()
    )
    if calendar.edges[-1] - periods.end_of(last) > settings.max_stale_days and is_unlikely:
        return [
            f"Sales are stale: the last is of {date_of(last)}, and this run is as of {date_of(inputs.as_of)}."
        ]
    is_undated = not (settings.as_of or settings.time_zone)
    time_limit = datetime.timedelta(periods.days + settings.max_stale_days)
    if is_undated and live and live.as_of == date_of(inputs.as_of) and now - live.started_at > time_limit:
        return [
            "Sales are stale: "
            f"they still end on {date_of(last)}, as in the run of {live.started_at:%Y-%m-%d}."
        ]
    return []


def stock_jump(before: float, now: float, settings: RunSettings) -> list[str]:
    if before > 0 and max(now / before, before / max(now, 1e-300)) > 1 + settings.max_stock_change:
        return [
            f"Stock jumps from {before:,.0f} to {now:,.0f} ({now / before - 1:+.0%}) for the series of the "
            "live run."
        ]
    return []
