"""The service and cost of the orders on a backtest window.

The shelf opens with one period's mean sales of the last two weeks, and as much again is under way
for each further period of lead time. The first `lead_time + 2` periods are not counted. The default
policy and costs are those of Spiliotis and others, "Product sales probabilistic forecasting: an
empirical evaluation using the M5 competition data".
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from m5lgb.data.arrays import Bools, Floats, Ints, divide, known_mean
from m5lgb.data.classes import CLASSES, UNSOLD, demand_classes
from m5lgb.data.window import Window
from m5lgb.inventory.orders import purchase_of
from m5lgb.inventory.positions import Positions
from m5lgb.inventory.purchase import Purchase, place
from m5lgb.inventory.simulation import Played, play
from m5lgb.inventory.stock import Stock
from m5lgb.inventory.terms import CHEAPEST, NO_PACK, Terms, target_of
from m5lgb.inventory.trial import Ordering
from m5lgb.steps.forecast import Forecast

_BURN_IN = 2  # periods after the first delivery in which the opening stock still shows
# Every simulated order needs its own paths, so of many series a sample is played. It has about so
# many periods of paths for each fold and target, but no fewer series than this.
_PERIODS_PLAYED, _FEWEST_SERIES = 40_000, 400
_COSTS = ("holding_cost", "lost_sales_cost", "waste_cost")


def tally(
    window: Window,
    forecast: Forecast,
    settings: Ordering,
    positions: Positions,
    targets: Sequence[float | str],
    share: float = 1.0,
) -> pl.DataFrame | None:
    """Return totals by target and series, or None if the window holds no whole delivery cycle.

    A series with a service level of its own keeps it. The window has this `share` of all series.
    Unknown demand is neither served nor lost.
    """
    history = window.history
    # The played shelves are known, nobody types their orders, and goods come on closed days too.
    real = purchase_of(history, forecast, settings, positions)
    everything = Purchase(real.paths, real.rows, real.terms, real.stock)
    classes = demand_classes(history)
    judged = np.flatnonzero((classes != UNSOLD) & _holds_a_cycle(everything))
    if not len(judged):
        return None
    sample = _sample(everything, judged, share)
    rows, copies = np.tile(sample, len(targets)), np.arange(len(targets)).repeat(len(sample))
    target = np.array(list(map(target_of, targets)))[copies]
    terms = _with_share_of_minimums(everything, sample).take(rows)
    terms = replace(
        terms,
        service_level=positions.given["service_level"][rows]
        .fill_null(pl.Series(target))
        .to_numpy(),
        account=terms.account * len(targets) + copies,
    )
    totals = _totals(replace(everything, rows=rows, terms=terms), window)
    return pl.DataFrame({"class": classes[rows], "target": target, **totals}).with_columns(
        pl.col("target").replace(CHEAPEST, None),
        weight=len(judged) / len(sample),
        origin=window.origin,
    )


def _holds_a_cycle(purchase: Purchase) -> Bools:
    """Return whether a whole delivery cycle follows the burn-in."""
    terms, order = purchase.terms, purchase.wait.copy()
    for _ in range(1 + _BURN_IN):
        order += terms.cycle(purchase.weekday + order) * (order <= purchase.wait + _BURN_IN)
    end = order + terms.lead_time - 1 + terms.cycle(purchase.weekday + order)
    return np.asarray(end <= purchase.paths.history.horizon)


def _sample(purchase: Purchase, rows: Ints, share: float) -> Ints:
    """Return a sample of the series, spread evenly from the most valuable to the least."""
    orders = purchase.paths.history.horizon / purchase.cycle
    periods = (purchase.followed(purchase.terms.has_supplier_minimum) * orders)[rows].mean()
    count = int(np.ceil(max(_PERIODS_PLAYED / periods, _FEWEST_SERIES) * share))
    if count >= len(rows):
        return rows
    value = purchase.paths.marginals.mean.sum(axis=1) * purchase.terms.unit_value
    ranked = rows[np.argsort(-value[rows], kind="stable")]
    return np.sort(ranked[((np.arange(count) + 0.5) * len(rows) / count).astype(int)])


def _with_share_of_minimums(purchase: Purchase, sample: Ints) -> Terms:
    """Return the terms with each supplier's minimum cut to the share that the sample sells."""
    terms, demand = purchase.terms, purchase.paths.marginals.mean.sum(axis=1)
    whole = np.bincount(terms.account, demand)
    sampled = np.bincount(terms.account[sample], demand[sample], len(whole))
    share = divide(sampled, whole, 1)[terms.account]
    return replace(
        terms,
        supplier_minimum=terms.supplier_minimum * share,
        supplier_minimum_value=terms.supplier_minimum_value * share,
    )


def _totals(purchase: Purchase, window: Window) -> dict[str, Floats]:
    history, terms, sales = window.history, purchase.terms, window.sales()[purchase.rows]
    demand, stated = np.nan_to_num(sales), np.zeros(sales.shape)

    def rule(period: int, rows: Ints, stock: Stock) -> Floats:
        now = Purchase(purchase.paths, purchase.rows[rows], terms.take(rows), stock, period)
        outcomes = place(lambda: [now], spend_limit=None)
        stated[rows, period] = outcomes.get("service", np.nan)
        return np.nan_to_num(outcomes["order"])

    usual = known_mean(history.sales[purchase.rows, -history.frequency.periods(14) :])
    played = play(demand, rule, usual, terms, purchase.weekday)
    counted = np.arange(history.horizon) > (purchase.arrival + _BURN_IN)[:, None]
    units = {"demand": demand, "lost": played.lost, "stock": played.stock, "wasted": played.wasted}
    total = {name: (values * counted).sum(axis=1, dtype=float) for name, values in units.items()}
    judged, served = _cycles(purchase, played, counted, ~np.isnan(sales))
    return {
        "cycles": judged.sum(axis=1),
        "served": (judged & served).sum(axis=1),
        "stated": np.nansum(stated * judged, axis=1),
        "demand": total["demand"],
        "lost_units": total["lost"],
        "stock": total["stock"] / counted.sum(axis=1),
        "holding_cost": total["stock"] * terms.holding_cost * terms.unit_value,
        "lost_sales_cost": total["lost"] * terms.lost_sale_cost * terms.unit_value,
        "waste_cost": total["wasted"] * terms.waste_cost * terms.unit_value,
    }


def _cycles(
    purchase: Purchase, played: Played, counted: Bools, known: Bools
) -> tuple[Bools, Bools]:
    """Return for each order's period whether its cycle is judged, and whether it lost no sale."""
    terms, periods = purchase.terms, np.arange(counted.shape[1])
    first = periods + terms.lead_time[:, None] - 1
    last = (
        first + np.stack([terms.cycle(purchase.weekday + t) for t in periods.tolist()], axis=1) - 1
    )

    def at(values: Any, period: Ints) -> Any:
        return np.take_along_axis(values, period.clip(max=periods[-1]), axis=1)

    judged = (
        ~np.isnan(played.ordered) & (last <= periods[-1]) & at(counted, first) & at(known, last)
    )
    short = played.lost > NO_PACK
    so_far = short.cumsum(axis=1)
    return judged, at(so_far, last) == at(so_far - short, first)


def summarise(tallies: pl.DataFrame) -> list[dict[str, Any]]:
    """Return the results by target, overall and by demand class. Costs are a fold's average."""

    def total(name: str) -> pl.Expr:
        return (pl.col(name) * pl.col("weight")).sum() / folds

    folds = tallies["origin"].n_unique()
    both = pl.concat([tallies.with_columns(pl.lit("all").alias("class")), tallies])
    table = both.group_by("class", "target").agg(
        series=(pl.sum("weight") / folds).round().cast(pl.Int64),
        series_played=pl.len() // folds,
        stated_service=total("stated") / total("cycles"),
        service=total("served") / total("cycles"),
        fill_rate=1 - total("lost_units") / total("demand"),
        mean_stock=total("stock"),
        **{name: total(name) for name in _COSTS},
    )
    table = table.with_columns(total_cost=pl.sum_horizontal(_COSTS))
    order = pl.col("class").cast(pl.Enum(["all", *CLASSES]))
    return table.sort(order, "target", nulls_last=True).fill_nan(None).to_dicts()
