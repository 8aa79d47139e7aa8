"""Plain averages, a trend and the same days of earlier years, all from one series' running sums.

Each array of sums starts with a zero: `sold`; `live`, the exposure without absences; and `listed`, with them.
"""

import math

from fillpoint.engine.forecast.smoothing import stretch
from fillpoint.engine.numerics import Floats, Integers, Record, compiled

YEARS = 2
# What is kept of the horizon, some years ago.
AGO_SOLD, AGO_DAYS, AGO_LIVE_DAYS, AGO_RATE, AGO_VARIANCE, AGO_USUAL, AGO_SILENCE, AGO_GAP = range(8)
AGO_FIELDS = 8
# And of each period then, by group: its sales, and what the forecast, the year's mean and chance made of it.
POOLED_FIELDS, POOLED_SCALE = 4, 1e5
_SHORT_HALF_LIFE, _QUARTER_HALF_LIFE = 7.0, 91.0
_TREND_DEVIATIONS = 5.0


@compiled
def _average(
    sold: Floats, worth: Floats, start: int, stride: int, decay: float
) -> tuple[float, float, float]:
    """The rate, its variance a day from the totals of `stride` periods, and the days that it rests on."""
    weight, total, days, squares, count, overlap = 1.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for high in range(len(sold) - 1, start, -stride):
        low = max(high - stride, start)
        amount, span = sold[high] - sold[low], worth[high] - worth[low]
        if span > 1e-9:
            total, days, count = total + weight * amount, days + weight * span, count + weight
            squares, overlap = squares + weight * amount**2 / span, overlap + weight**2
            weight *= decay
            if weight < 1e-3:
                break
    if days == 0.0:
        return 0.0, 0.0, 1.0
    freedom = count - overlap / count
    return (
        total / days,
        max(squares - total**2 / days, 0.0) / freedom if freedom > 0.5 else squares,
        days * count / overlap,
    )


@compiled
def _line(sold: Floats, live: Floats, low: int, high: int, stride: int) -> tuple[float, float, float]:
    """Least squares through the rates: the rate at `high`, its rise a period, and the rise in standard
    errors.
    """
    w = x = y = xx = xy = yy = count = 0.0
    for end in range(high, low + stride - 1, -stride):
        span = live[end] - live[end - stride]
        if span > 1e-9:
            rate, at = (sold[end] - sold[end - stride]) / span, end - 0.5 * stride - high
            w, x, y, count = w + span, x + span * at, y + span * rate, count + 1.0
            xx, xy, yy = xx + span * at * at, xy + span * at * rate, yy + span * rate * rate
    if count < 6.0:
        return 0.0, 0.0, 0.0
    xx, xy, yy = xx - x * x / w, xy - x * y / w, yy - y * y / w
    slope = xy / xx
    return (y - slope * x) / w, slope, slope * math.sqrt(xx * (count - 2.0) / max(yy - slope * xy, 1e-9 * w))


@compiled
def remember(
    sold: Floats, live: Floats, listed: Floats, start: int, period_days: float, horizon: float, out: Record
) -> None:
    end, stride = len(sold) - 1, 7 if period_days == 1.0 else 1
    pace, year = stride * period_days / stretch(out["gap"]), round(364.0 / period_days)
    out["short_rate"] = _average(sold, live, start, stride, 0.5 ** (pace / _SHORT_HALF_LIFE))[0]
    rate, variance, days = _average(sold, live, start, stride, 0.5 ** (pace / _QUARTER_HALF_LIFE))
    out["quarter_rate"], out["quarter_variance"] = rate, variance * (1.0 + horizon / days)
    # A series that sells rarely was on offer for a while before its first sale.
    earlier = max(start - int(out["gap"] / period_days) + 1, 0)
    rate, variance, days = _average(sold, listed, earlier, stride, 1.0)
    out["all_rate"], out["all_variance"] = rate, variance * (1.0 + horizon / days)
    low = max(end - year, start)
    out["year_rate"] = (sold[end] - sold[low]) / max(live[end] - live[low], 1.0)
    if (end - low) * period_days >= 168.0:
        out["trend_rate"], slope, deviations = _line(sold, live, low, end, stride)
        out["slope"], middle = slope / period_days, end - (end - low) // 2
        # A step or a season's flank is no trend: both halves must lean the same way.
        if (
            abs(deviations) > _TREND_DEVIATIONS
            and min(
                _line(sold, live, low, middle, stride)[2] / deviations,
                _line(sold, live, middle, end, stride)[2] / deviations,
            )
            > 0.15
        ):
            out["trend_trust"] = 1.0 - (_TREND_DEVIATIONS / deviations) ** 4


@compiled
def look_back(
    sold: Floats,
    live: Floats,
    listed: Floats,
    start: int,
    period_days: float,
    days: float,
    past: Floats,
    ago: Floats,
    pooled: Integers,
) -> None:
    """Whole weeks back, so that a peak keeps its weekday. `days` are those that the level must cover."""
    end, year = len(sold) - 1, round(364.0 / period_days)
    for back in range(YEARS):
        origin = end - (back + 1) * year
        if origin <= start or (origin - start) * period_days < 28.0:
            continue
        last = min(origin + max(round(days / period_days), 1), origin + year)
        before, after = origin, origin
        while sold[before - 1] == sold[origin] and before > start:
            before -= 1
        while after < end and sold[after + 1] == sold[origin]:
            after += 1
        own, rate = ago[back], past[origin, 0] * (live[origin] > live[max(origin - 7, start)])
        own[AGO_SOLD], own[AGO_DAYS] = sold[last] - sold[origin], listed[last] - listed[origin]
        own[AGO_LIVE_DAYS], own[AGO_RATE], own[AGO_VARIANCE] = (
            live[last] - live[origin],
            rate,
            past[origin, 1],
        )
        own[AGO_USUAL] = (sold[origin + year] - sold[origin]) / max(
            listed[origin + year] - listed[origin], 1.0
        )
        own[AGO_SILENCE], own[AGO_GAP] = (origin - before) * period_days, (after - before) * period_days
        if rate > 0.0:
            usual = (sold[origin + year] - sold[origin]) / max(live[origin + year] - live[origin], 1.0)
            for offset in range(min(pooled.shape[2], year)):
                worth = POOLED_SCALE * (live[origin + offset + 1] - live[origin + offset])
                pooled[back, 0, offset] += round(
                    POOLED_SCALE * (sold[origin + offset + 1] - sold[origin + offset])
                )
                pooled[back, 1, offset] += round(worth * rate)
                pooled[back, 2, offset] += round(worth * usual)
                pooled[back, 3, offset] += round(worth * past[origin, 1])
