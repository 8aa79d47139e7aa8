"""How one item is modelled."""

from typing import Literal, Self

from pydantic import model_validator

from fillpoint.schemas.options.contract import Contract
from fillpoint.schemas.tables import check_item_default
from fillpoint.schemas.values import Named, Positive

Distribution = Literal["auto", "gamma", "normal", "poisson", "negative-binomial", "binomial"]
COUNT_DISTRIBUTIONS = ("poisson", "negative-binomial", "binomial")


class ModelOptions(Contract):
    """How one item's service and stock follow from its reorder level."""

    distribution: Distribution = "auto"
    """Demand distribution; auto chooses per series."""
    levels: Literal["auto", "whole", "continuous"] = "auto"
    """Whole or continuous reorder levels; auto is whole for goods sold in whole units."""
    measure: Literal["fill-rate", "cycle-fill-rate", "ready-rate"] = "fill-rate"
    """The service measure that targets and reported fill rates refer to."""
    review_model: Literal["exact", "undershoot"] = "exact"
    """Exact (R,s,nQ), or the undershoot approximation of (R,s,Q)."""
    shortages: Literal["backorder", "lost"] = "backorder"
    """Whether unmet demand waits or is lost."""
    depot_shortages: Literal["wait", "cut"] = "wait"
    """Whether what a depot cannot ship waits for the store's next delivery, or is struck from the order."""
    stock_rule: Literal["trapezoid", "simpson"] = "trapezoid"
    """How stock is averaged over a delivery cycle."""
    holding_rate: Positive = 0.25
    """Yearly holding cost as a share of unit cost, for items without holding_cost."""
    item_defaults: Named[float | str] = {}
    """Values for item columns that are absent or blank, as review_days=1,case_pack=6."""

    @model_validator(mode="after")
    def _refuse_meaningless_models(self) -> Self:
        continuous_demand = self.distribution in ("gamma", "normal") or self.levels == "continuous"
        if self.distribution in COUNT_DISTRIBUTIONS and self.levels == "continuous":
            raise ValueError(
                f"{self.distribution} demand comes in whole units, so levels cannot be continuous; "
                "use --levels whole, or --distribution gamma"
            )
        if self.measure == "cycle-fill-rate" and (continuous_demand or self.review_model == "undershoot"):
            raise ValueError(
                "cycle-fill-rate is defined for demand in whole units under the exact review model; "
                "use --distribution auto with --levels auto, or --measure fill-rate"
            )
        if self.shortages == "lost" and self.measure != "fill-rate":
            raise ValueError("lost sales are modelled for --measure fill-rate only")
        for name, value in self.item_defaults.items():
            check_item_default(name, value)
        return self
