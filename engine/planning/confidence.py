"""How sure a replayed fill rate is, and who misses a promise by more than chance explains."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from fillpoint.engine.numerics import Floats
from fillpoint.engine.replenishment import served_share
from fillpoint.schemas.errors import named
from fillpoint.schemas.summary import Replayed, ScopeCalibration

# A miss this small is no news, however sure.
_LEAST_MISS = 0.002


def fill_rate_error(demand: Floats, served: Floats) -> Floats:
    """The standard error, from the scatter between the weeks along the last axis."""
    weeks, total = demand.shape[-1], demand.sum(axis=-1)
    scatter = served - served_share(served.sum(axis=-1), total)[..., None] * demand
    return np.asarray(
        np.sqrt((scatter**2).sum(axis=-1) * weeks / max(weeks - 1, 1)) / np.maximum(total, 1e-300)
    )


def fill_rate_margin(demand: Floats, served: Floats) -> Floats:
    """Gives half the width of the fill rate's 95% confidence interval."""
    return np.asarray(special.stdtrit(max(demand.shape[-1] - 1, 1), 0.975) * fill_rate_error(demand, served))


def missed_promises(kind: str, outcomes: Sequence[ScopeCalibration | Replayed]) -> list[str]:
    """Warns of the stores or groups that miss their promise by more than chance explains."""
    misses = sorted(
        (
            outcome.delivered_fill_rate - outcome.promised_fill_rate,
            f"{outcome.name or '(none)'} gets {outcome.delivered_fill_rate:.1%} for "
            f"{outcome.promised_fill_rate:.1%}",
        )
        for outcome in outcomes
        if outcome.delivered_fill_rate is not None
        and outcome.delivered_fill_rate + max(outcome.margin or 0, _LEAST_MISS) < outcome.promised_fill_rate
    )
    text = f"Replayed on its sales, a {kind} misses its promise by more than chance explains: "
    return [f"{text}{named([miss for _, miss in misses])}."] * bool(misses)
