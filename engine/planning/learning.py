"""What a refresh learns from the past, and when the next one may take that over."""

import json

import numpy as np
from pydantic import BaseModel

from fillpoint.engine.forecasting import Weighting
from fillpoint.engine.planning.calibration import calibrate, is_due
from fillpoint.engine.planning.track_record import with_track_records
from fillpoint.engine.sales import Chain, date_of, series_count
from fillpoint.engine.stockouts import PastLevels
from fillpoint.engine.tables import Inputs
from fillpoint.schemas.options import SHAPING_OPTIONS, InputOptions
from fillpoint.schemas.summary import Calibration
from fillpoint.schemas.version import VERSION

# The chain has changed if its series, their horizon or their past sales have by this share.
_MOST_DRIFT = 0.05
_COMPARED_DAYS = 91


class Learnt(BaseModel):
    """The forecasters' weights, the trees and the calibration, with the circumstances of their making."""

    as_of: int
    weighting: Weighting
    calibration: Calibration | None
    goal: str
    """The options that shape the levels."""
    setting: str
    """The release, the tables, the items' columns and the live stores."""
    sizes: list[float]
    live_stores: list[str] | None


def _sizes(chain: Chain, as_of: int) -> list[float]:
    """Gives the number of series, their mean horizon, and the sales of the quarter before a date."""
    end = max(as_of - chain.trading.first_day, 0)
    sold = chain.trading.counts[1, :, max(end - _COMPARED_DAYS, 0) : end].sum()
    return [series_count(chain), chain.horizons.mean, float(sold)]


def _still_holds(earlier: Learnt, chain: Chain, as_of: int, setting: str) -> bool:
    """Tells whether the earlier refresh's learning is recent, tested, and of a chain much like this."""
    was_tested = earlier.calibration is None or earlier.calibration.weeks > 0
    return (
        was_tested
        and earlier.setting == setting
        and not is_due(chain, earlier.as_of, as_of)
        and np.allclose(_sizes(chain, earlier.as_of), earlier.sizes, rtol=_MOST_DRIFT)
    )


def learn(
    inputs: Inputs,
    options: InputOptions,
    live_stores: list[str] | None,
    earlier: Learnt | None,
    past: PastLevels | None,
) -> Learnt:
    """Cross-validates and calibrates, unless what the `earlier` refresh learnt still holds.

    Either way, the calibration gets the track record of the `past` levels.
    """
    chain, as_of = inputs.chain, inputs.as_of or 0
    goal = options.model_dump_json(include=SHAPING_OPTIONS)
    setting = json.dumps([VERSION, sorted(inputs.read), sorted(inputs.columns), live_stores])
    earlier = earlier if earlier and earlier.goal == goal else None
    if earlier and _still_holds(earlier, chain, as_of, setting):
        learnt = earlier
    else:
        (weighting,), (calibration,) = calibrate(chain, [as_of], options, live_stores or None)
        learnt = Learnt(
            as_of=as_of,
            weighting=weighting,
            calibration=calibration and calibration.model_copy(update={"as_of": date_of(as_of)}),
            goal=goal,
            setting=setting,
            sizes=_sizes(chain, as_of),
            live_stores=live_stores,
        )
    if not earlier or as_of < earlier.as_of:
        return learnt
    calibration = with_track_records(
        learnt.calibration, earlier.calibration, chain, past, as_of, options, earlier.live_stores
    )
    return learnt.model_copy(update={"calibration": calibration})
