"""Service and cost of a policy on a backtest window."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl
from pydantic import NonNegativeFloat, PositiveFloat

from m5lgb.data.arrays import Floats, known_mean
from m5lgb.data.classes import CLASSES, UNSOLD, demand_classes
from m5lgb.data.panel import Panel
from m5lgb.data.window import Window
from m5lgb.inventory.cheapest import LOOK_AHEAD, Delivery, Terms
from m5lgb.inventory.levels import Demand
from m5lgb.inventory.paths import Paths
from m5lgb.inventory.simulation import Policy, Rule, play, simulate
from m5lgb.models.forecast import Forecast
from m5lgb.settings import Settings

_SIMULATED_PATHS = 100


class Costs(Settings):
    """Shares of the unit price; with no prices, of 1."""

    holding_cost: NonNegativeFloat = 0.01  # a year
    lost_sale_cost: NonNegativeFloat = 0.25
    unit_value: PositiveFloat | None = None  # in place of the price; 1 makes the costs a unit's


def unit_values(history: Panel, costs: Costs) -> Floats:
    """[series, horizon]. A series with no price yet is taken to be worth the median."""
    if costs.unit_value or history.prices is None:
        return np.full((len(history), history.horizon), costs.unit_value or 1.0)
    prices = history.prices.dense(history.periods).astype(np.float64)
    known = prices[~np.isnan(prices)]
    return np.nan_to_num(prices, nan=float(np.median(known)) if known.size else 1.0)


def tally(
    window: Window,
    forecast: Forecast,
    policy: Policy,
    costs: Costs,
    targets: Sequence[float | None],
) -> Iterator[pl.DataFrame]:
    """For each target, a row of totals per series. Unknown demand is neither served nor lost.

    A target of None stands for the cheapest orders.
    """
    history, sales = window.history, window.sales()
    demand, counted = Demand(history, forecast, policy), np.s_[:, policy.burn_in :]
    usual = known_mean(history.sales[:, -history.frequency.periods(14) :])
    prices = unit_values(history, costs)
    classes, per_period = demand_classes(history), history.frequency.days / 365
    known = ~np.isnan(sales[:, policy.cycle_ends(history.horizon)])
    for target in targets:
        if target is None:
            outcome = play(np.nan_to_num(sales), _cheapest_rule(demand, costs), usual, policy)
        else:
            outcome = simulate(np.nan_to_num(sales), demand.order_up_to(target), usual, policy)
        units = {"demand": np.nan_to_num(sales), "lost_units": outcome.lost, "stock": outcome.stock}
        units["holding_cost"] = outcome.stock * prices * costs.holding_cost * per_period
        units["lost_sales_cost"] = outcome.lost * prices * costs.lost_sale_cost
        totals = {name: values[counted].sum(axis=1, dtype=float) for name, values in units.items()}
        totals["stock"] /= history.horizon - policy.burn_in
        served = (outcome.cycles_served(policy) & known).sum(axis=1)
        table = pl.DataFrame(
            {"class": classes, "served": served, "cycles": known.sum(axis=1), **totals}
        )
        yield table.with_columns(target=pl.lit(target, pl.Float64), origin=window.origin).filter(
            pl.col("class") != UNSOLD
        )


def _cheapest_rule(demand: Demand, costs: Costs) -> Rule:
    history, policy = demand.history, demand.policy
    ones, length = np.ones(len(history)), policy.cover + LOOK_AHEAD
    holding = costs.holding_cost * history.frequency.days / 365
    lead_time = np.full(len(history), policy.lead_time)
    terms = Terms(lead_time, ones * np.inf, ones * holding, ones * costs.lost_sale_cost, ones * 0)
    paths = Paths(history, demand.forecast, policy.cover, _SIMULATED_PATHS)
    drawn = paths.of(slice(None), history.horizon + length)

    def order(period: int, supply: Floats) -> Floats:
        supply = np.pad(supply, ((0, length - len(supply)), (0, 0)))
        return Delivery.of(
            drawn[period : period + length], supply, terms, policy.review_period
        ).cheapest()

    return order


def summarise(tallies: pl.DataFrame) -> list[dict[str, Any]]:
    """By target, overall and by demand class. Stock and costs are a fold's, on average."""
    folds = tallies["origin"].n_unique()
    both = pl.concat([tallies.with_columns(pl.lit("all").alias("class")), tallies])
    table = both.group_by("class", "target").agg(
        series=pl.len() // folds,
        service=pl.sum("served") / pl.sum("cycles"),
        fill_rate=1 - pl.sum("lost_units") / pl.sum("demand"),
        mean_stock=pl.sum("stock") / folds,
        holding_cost=pl.sum("holding_cost") / folds,
        lost_sales_cost=pl.sum("lost_sales_cost") / folds,
    )
    table = table.with_columns(total_cost=pl.col("holding_cost") + pl.col("lost_sales_cost"))
    order = pl.col("class").cast(pl.Enum(["all", *CLASSES]))
    return table.sort(order, "target", nulls_last=True).fill_nan(None).to_dicts()
