"""The simulator on a frame, in this process."""

import numpy as np
import pandas as pd

from fillpoint.engine._items import split_evenly
from fillpoint.engine.items import Rows, Scopes, screen
from fillpoint.engine.partitions import ThreadPool
from fillpoint.engine.simulation.simulator import (
    levels_by_delivery,
    simulate_partition,
    store_multipliers,
    tabulate,
)
from fillpoint.schemas.settings import SimulateSettings


def simulate(items, partitions=2, **options):
    """The table of series, and the levels by delivery day."""
    settings = SimulateSettings.checked(**options)
    stores = Scopes("store", sorted(set(items["store"])))
    with ThreadPool() as pool:
        parts = split_evenly(pool, Rows(screen(items, settings)[0]), min(partitions, len(items)))
        simulated = parts.map(simulate_partition, None, settings, settings)
        multipliers = np.zeros(len(stores.names))
        if settings.safety_stock == "store":
            multipliers = store_multipliers(simulated, stores, settings.target)
        tables = simulated.map(tabulate, stores, multipliers)
        return pd.concat(tables.fetch()), pd.concat(simulated.collect(levels_by_delivery, beside=[tables]))
