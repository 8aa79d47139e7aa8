"""A shelf of goods that expire, played at all the levels of a table at once on the same demand.

Each day: review, receive, serve, and throw away what has had its last selling day. Unmet demand is lost.
"""

import math

import numpy as np

from fillpoint.engine.models.backorders import TABLE_LEVELS
from fillpoint.engine.numerics import (
    COUNT,
    GAMMA,
    Floats,
    Integers,
    Numbers,
    compiled,
    inlined,
    mixed_tail,
    uniform,
)

_CELLS = 192
# Beyond so many deliveries on the shelf, neighbouring ones share a date.
_MOST_BATCHES = 12


@compiled
def draw_evenly(family: int, mean: float, variance: float, seed: int, demand: Floats) -> None:
    """Fills `demand` with evenly spaced quantiles in a random order, which leaves far less to chance."""
    spread, count = math.sqrt(variance), len(demand)
    low = max(np.floor(mean - 4.0 * spread), 0.0)
    width = (mean + 4.0 * spread + 6.0 * variance / mean - low) / _CELLS + 1e-9 * mean
    width = np.ceil(width) if family == COUNT else width
    edge, filled, total = low, 0, 0.0
    while filled < count:
        upto = min(int(count * mixed_tail(family, mean, variance, edge).below + 0.5), count)
        amount = max(edge - (np.floor(0.5 * width) if family == COUNT else 0.5 * width), 0.0)
        for at in range(filled, upto):
            demand[at], total = amount, total + amount
        edge, filled = edge + width, max(upto, filled)
    scale = 1.0 if (family == COUNT and width == 1.0) or total == 0.0 else mean * count / total
    for at in range(count):
        other = int(uniform(seed, at) * (at + 1))
        demand[at], demand[other] = demand[other], demand[at] * scale


@compiled
def with_spread(
    leads: Integers, mean: float, variance: float, usual: float, seed: int, days: int
) -> Integers:
    """Repeats `leads` over so many days, each with a gamma lead time in place of the `usual` one.

    It is rounded up or down at random, which keeps its mean.
    """
    drawn = np.full(days, mean)
    if variance > 0.0:
        draw_evenly(GAMMA, mean, variance, seed + 5, drawn)
    varied = np.empty(days, np.int64)
    for day in range(days):
        lead = leads[day % len(leads)]
        varied[day] = (
            max(math.floor(lead + drawn[day] - usual + uniform(seed + 7, day)), 0) if lead >= 0 else -1
        )
    return varied


@compiled
def with_waits(leads: Integers, mean: float, deviation: float, seed: int, days: int) -> Integers:
    """Repeats `leads` over so many days, each with a wait at the depot of this mean and deviation.

    A depot is out of stock for spells of geometric length, and all orders of a spell leave at its end.
    """
    spell_days = max(0.5 * (deviation**2 / mean + mean + 1.0), 1.0)
    share_out = mean / spell_days
    ends = 1.0 / spell_days
    begins = min(ends * share_out / (1.0 - share_out), 1.0)
    delayed = np.empty(days, np.int64)
    wait = 0
    for day in range(days - 1, -1, -1):
        goes_on = uniform(seed + 3, day) < (1.0 - ends if wait else begins)
        wait = (wait + 1) * goes_on
        lead = leads[day % len(leads)]
        delayed[day] = lead + wait * (lead >= 0)
    return delayed


@inlined
def _take(shelf: Numbers, batch: np.uint64, wanted: Numbers) -> None:
    for lane in range(len(wanted)):
        taken = min(shelf[batch, lane], wanted[lane])
        shelf[batch, lane] -= taken
        wanted[lane] -= taken


@compiled
def play_levels(
    levels: Numbers, lot: float, life: int, leads: Integers, demand: Floats, freshest: Floats
) -> Floats:
    """Plays the shelf, and gives four rows with a column for each level.

    They hold the units served a day, the mean stock, the units thrown away a day, and the share of reviews
    that find a position of whole packs.

    `leads` repeats, and has the lead time of each day's order or -1. The run goes round the demand, and the
    days on which the shelf first fills are played twice, and counted once.
    """
    orders = int(np.count_nonzero(leads >= 0))
    gap = len(leads) if orders == 1 else 1
    span = gap * math.ceil(life / gap / _MOST_BATCHES)  # the days whose deliveries make one batch
    ring = (life + span - 1) // span + 2
    longest = leads.max() + 1
    shelf = np.zeros((ring, TABLE_LEVELS), np.float32)
    coming = np.zeros((longest, TABLE_LEVELS), np.float32)
    position = np.zeros(TABLE_LEVELS, np.float32)
    wanted = np.zeros(TABLE_LEVELS, np.float32)
    sums = np.zeros((4, TABLE_LEVELS), np.float32)
    on_hand = np.zeros(TABLE_LEVELS, np.float32)
    opening = np.zeros(TABLE_LEVELS, np.float32)
    packs = np.float32(lot)
    # The warm-up must leave each weekday's demand beside that weekday's order.
    turn = len(leads) if orders == 1 else 7
    warm_up = turn * math.ceil(min(4 * (life + longest), len(demand) // 2) / turn)
    first = leads.max() + np.argmax(leads >= 0) if orders == 1 else 0  # the day of the first delivery
    oldest = newest = live = 0
    next_batch = first
    next_expiry = first + (span - gap) // 2 + life - 1
    phase = 0
    slot = 0
    at = len(demand) - warm_up
    for day in range(warm_up + len(demand)):
        if leads[phase] >= 0:
            due = np.uint64(slot + leads[phase] - longest * (slot + leads[phase] >= longest))
            for lane in range(len(wanted)):
                ordered = packs * np.ceil(
                    max(levels[lane] - position[lane], np.float32(0)) / packs - np.float32(1e-4)
                )
                in_packs = position[lane] / packs
                sums[3, lane] += abs(in_packs - np.floor(in_packs + np.float32(0.5))) < np.float32(1e-3)
                coming[due, lane] += ordered
                position[lane] += ordered
        if day == next_batch:
            newest = oldest + live - ring * (oldest + live >= ring)
            live += 1
            next_batch += span
        arriving, batch = np.uint64(slot), np.uint64(newest)
        for lane in range(len(wanted)):
            shelf[batch, lane] += coming[arriving, lane]
            opening[lane] = on_hand[lane] + coming[arriving, lane]
            coming[arriving, lane] = 0.0
        today = np.float32(demand[at])
        for amount, start, step in ((freshest[at], newest, -1), (demand[at] - freshest[at], oldest, 1)):
            if amount > 0.0:
                index = start
                for lane in range(len(wanted)):
                    wanted[lane] = amount
                for _ in range(live):
                    _take(shelf, np.uint64(index), wanted)
                    index = index + step - ring * (index + step == ring) + ring * (index + step < 0)
        is_counted = np.float32(day >= warm_up)
        for lane in range(len(wanted)):
            sold = min(opening[lane], today)
            on_hand[lane] = opening[lane] - sold
            position[lane] -= sold
            sums[0, lane] += sold * is_counted
            sums[1, lane] += (opening[lane] - np.float32(0.5) * sold) * is_counted
        if day == next_expiry:
            batch = np.uint64(oldest)
            for lane in range(len(wanted)):
                on_hand[lane] = max(on_hand[lane] - shelf[batch, lane], np.float32(0))
                position[lane] -= shelf[batch, lane]
                sums[2, lane] += shelf[batch, lane] * is_counted
                shelf[batch, lane] = 0.0
            oldest = (oldest + 1) * (oldest + 1 < ring)
            live -= 1
            next_expiry += span
        phase = (phase + 1) * (phase + 1 < len(leads))
        slot = (slot + 1) * (slot + 1 < longest)
        at = (at + 1) * (at + 1 < len(demand))
    sums[3] *= len(leads) / orders * len(demand) / (warm_up + len(demand))
    return sums.astype(np.float64) / len(demand)
