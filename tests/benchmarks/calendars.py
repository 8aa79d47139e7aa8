"""Delivery days and closures, against a day-by-day simulation: python -m tests.benchmarks.calendars"""

import itertools

from tests.support.calendars import on_delivery_days, through_a_closure

DAYS = ["Mon Tue Wed Thu Fri", "Mon Wed", "Tue Thu Sat", "Fri Sat", "Thu", "Mon Tue Wed Thu Fri Sat"]
PATTERNS = {"flat": (1,) * 7, "weekend": (0.7, 0.7, 0.8, 0.9, 1.3, 1.8, 0.8)}

if __name__ == "__main__":
    for days, (name, pattern), lead_time in itertools.product(DAYS, PATTERNS.items(), (1, 4)):
        (weekly, held, stated), (daily, less, _), (lost, *_) = (
            on_delivery_days(days, lead_time, pattern, **options)
            for options in ({}, {"level_period": "day"}, {"shortages": "lost"})
        )
        print(
            f"{days:<24} {name:<8} lead time {lead_time}  weekly {weekly:.4f} (stock stated / held "
            f"{stated / held:.3f})  daily {daily:.4f} (stock {less / held:.2f})  lost sales {lost:.4f}",
            flush=True,
        )
    for (first, last), review, period in itertools.product(
        [(31, 58), (35, 48), (33, 36)], (7, 1), ("week", "day")
    ):
        delivered, _ = through_a_closure(first, last, review, level_period=period)
        print(
            f"closed on days {first} to {last}, review every {review}, a level a {period}: {delivered:.4f}",
            flush=True,
        )
