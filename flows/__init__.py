"""The Prefect flows `refresh`, `orders`, `project` and `backtest`. All else here is private."""

import os
from typing import Any

# Prefect reads these when it is imported.
os.environ.setdefault("DO_NOT_TRACK", "1")
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
# Prefect gives up at one HTTP 500, but tries a server that has gone for a minute at every request.
os.environ.setdefault("PREFECT_CLIENT_RETRY_EXTRA_CODES", "500")
os.environ.setdefault("PREFECT_CLIENT_MAX_RETRIES", "2")

__all__ = ["backtest", "orders", "project", "refresh"]


def __getattr__(name: str) -> Any:
    """Imports a flow on first use. Workers and `fillpoint --help` need no Prefect."""
    if name not in __all__:
        raise AttributeError(name)
    from fillpoint.flows import _flows

    return getattr(_flows, name)
