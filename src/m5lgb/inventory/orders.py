"""What to order now, as a table.

- `order`, `order_value`, `order_date`, `delivery_date`: for weeks and months, the order is dated on
  the first day after the sales, and the delivery's date names its period.
- `service_level`: the target. For `cheapest`, it is the level that the order amounts to.
- `expected_service`, `expected_fill_rate`: the chance that the cycle loses no sale, and the share
  of its demand that is served.
- `limited_by`: `minimum_order`, `shelf_life`, `max_stock`, `supplier_minimum`, `spend_limit`,
  `horizon`, `unknown_stock` or `buyer`.
- `stockout_date`, `value_at_risk`: with no new order, when the mean forecast would first go
  unserved, and the value of the sales lost until the cycle ends.
- `shortage_before_delivery`, `expected_shortage`: units lost before the order can arrive, and in
  its cycle.
- `expected_demand`: from now to the end of the cycle.
- `stock_at_delivery`: what is expected to be left as the order arrives.
- `safety_stock`: that stock, the order and what else is due, less the cycle's expected demand.
- `days_of_cover`: how long that stock, the order and what else is due would last.
- `order_up_to`: the stock on hand and due, with the order that would just meet the target.
- `excess`: units beyond what the target needs, in stock or in the order.
- `abc_class`: A for the first 80% of the forecast's value, B for the next 15%, and C for the rest.
- `on_hand`, `on_order`, `reserved`, `stock_known`, `pack_size`, `unit_value`, `supplier`: as read.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from m5lgb.data.arrays import DAY, Bools, Dates, Floats, Ints, divide
from m5lgb.data.panel import Panel
from m5lgb.errors import InputError
from m5lgb.inventory.paths import Paths
from m5lgb.inventory.positions import Positions
from m5lgb.inventory.purchase import Outcomes, Purchase, place
from m5lgb.inventory.terms import NO_PACK, Terms
from m5lgb.inventory.trial import Ordering
from m5lgb.steps.forecast import Forecast

BEYOND_HORIZON, BUYER, UNKNOWN_STOCK = "horizon", "buyer", "unknown_stock"  # under `limited_by`
_OF_THE_STOCK = (
    *("safety_stock", "days_of_cover", "expected_service", "expected_fill_rate"),
    *("expected_shortage", "excess"),
    *("order", "order_value", "on_hand", "stock_at_delivery", "stockout_date"),
    *("shortage_before_delivery", "value_at_risk"),
)
_ABC = {"A": 0.8, "B": 0.95}  # shares of the forecast's value; the rest is C
COLUMNS = (
    *("service_level", "order_up_to", "on_hand", "on_order", "pack_size", "order", "order_date"),
    *("delivery_date", "expected_demand", "stock_at_delivery", "safety_stock", "days_of_cover"),
    *("expected_service", "expected_fill_rate", "limited_by", "stockout_date"),
    *("shortage_before_delivery", "expected_shortage", "value_at_risk", "excess", "unit_value"),
    *("order_value", "abc_class", "supplier", "reserved", "stock_known"),
)


def purchase_of(
    history: Panel, forecast: Forecast, settings: Ordering, positions: Positions
) -> Purchase:
    """Return the round of ordering for all of a panel's series, with the stock that they have."""
    terms, weekday = (
        Terms.from_table(positions.given, history, settings),
        history.last_date.weekday(),
    )
    paths = Paths(history, forecast, terms.cover(weekday).clip(max=history.horizon))
    closed = _closed_ahead(history)
    arrival = terms.arrival(terms.wait(weekday), closed).clip(max=history.horizon)
    stock, terms = positions.stock(terms, arrival), terms.in_units(paths.marginals.habits.counted)
    unknown = ~positions.given["stock_known"].fill_null(False).to_numpy() & (
        settings.on_hand is None
    )
    stock = replace(stock, quantity=stock.quantity * ~unknown[:, None], owed=stock.owed * ~unknown)
    fixed = np.where(unknown, 0, np.nan)
    if "typed" in positions.given.columns:
        fixed = np.fmax(fixed, positions.given["typed"].to_numpy())
    # What is not to sell, as an item that has been replaced, needs no order whatever its stock.
    unknown &= paths.marginals.mean.any(axis=1)
    return Purchase(paths, np.arange(len(history)), terms, stock, 0, closed, unknown, fixed)


def _closed_ahead(history: Panel) -> Bools | None:
    """Return the closures that end within the horizon. No order waits for the end of another."""
    if history.closed is None:
        return None
    closed = history.closed.dense(history.periods, history.periods + history.horizon) > 0
    closed &= ~np.logical_and.accumulate(closed[:, ::-1], axis=1)[:, ::-1]
    return closed if closed.any() else None


def order_table(
    outline: Panel,
    purchases: Callable[[], Iterable[Purchase]],
    settings: Ordering,
    positions: Positions,
) -> pl.DataFrame:
    """Return a row for each series of `outline`, which the `purchases` hold in turn."""
    outcomes, tables, first = place(purchases, settings.spend_limit), [], 0
    if np.isnan(outcomes["order"]).all():
        _refuse_horizon(purchases(), outline)
    for purchase in purchases():
        span = slice(first, first := first + len(purchase.rows))
        tables.append(_described(purchase, {name: v[span] for name, v in outcomes.items()}))
    given = positions.given.select(
        *("on_hand", "on_order", "reserved", "supplier", "stock_known"),
        pl.col("pack_size").fill_null(pl.lit(settings.pack_size, pl.Float64)),
    )
    table = pl.concat(tables).hstack(given).with_columns(abc_class=_abc_class())
    table = table.with_columns(pl.when(~pl.col("unknown")).then(name) for name in _OF_THE_STOCK)
    table = table.select(name for name in COLUMNS if name not in outline.keys)
    table = table.with_columns(pl.selectors.float().cast(pl.Float64).fill_nan(None).round(4) + 0.0)
    return outline.series.select(outline.keys).hstack(table)


def with_typed(table: pl.DataFrame, typed: Mapping[int, float]) -> pl.DataFrame:
    """Return the orders with those that a buyer has typed, even where none could be decided."""
    set_to = pl.int_range(pl.len()).replace_strict(typed, default=None, return_dtype=pl.Float64)
    is_set, order = set_to.is_not_null(), pl.coalesce(set_to, "order")
    return table.with_columns(
        order=order,
        order_value=pl.when(is_set).then(order * pl.col("unit_value")).otherwise("order_value"),
        limited_by=pl.when(is_set).then(pl.lit(BUYER)).otherwise("limited_by"),
    )


def typed_order_problems(
    table: pl.DataFrame, settings: Ordering, positions: Positions, typed: Mapping[int, float]
) -> dict[int, str]:
    """Return what is wrong with each typed quantity that does not fit, by its row in `table`.

    `typed` holds all that are typed. The other orders make way for them under the spend limit.
    """
    values = {row: order * (table["unit_value"][row] or 0) for row, order in typed.items()}
    money = np.inf if settings.spend_limit is None else settings.spend_limit
    money, problems = money - sum(values.values()), {}
    for row, order in typed.items():
        line, own = table.row(row, named=True), positions.given.row(row, named=True)
        pack = line["pack_size"] or NO_PACK
        least = settings.minimum_order if own["minimum_order"] is None else own["minimum_order"]
        shelf = np.inf if own["max_stock"] is None else own["max_stock"]
        room = shelf - (line["stock_at_delivery"] or 0) + max(own["owed"] - own["on_order"], 0)
        affordable = order + money / line["unit_value"] if values[row] else np.inf
        faults = {
            f"is not whole packs of {pack:.10g}": line["pack_size"] and round(order / pack, 4) % 1,
            f"is under the minimum order of {least:.10g}": order < least,
            f"would put more than the max_stock of {shelf:.10g} on the shelf": order > room,
            "takes the typed orders over the spend limit": order > affordable + NO_PACK,
        }
        if order and (found := [fault for fault, is_so in faults.items() if is_so]):
            nearest = _nearest_allowed(order, pack, least, min(room, affordable))
            problems[row] = (
                f"{order:.10g} {' and '.join(found)}. The nearest that fits is {nearest:.10g}."
            )
    return problems


def _nearest_allowed(order: float, pack: float, least: float, most: float) -> float:
    """Return the nearest whole packs between `least` and `most`, or 0 if there are none."""
    fewest, greatest = max(np.ceil(round(least / pack, 4)), 1), np.floor(round(most / pack, 4))
    return (
        0.0 if greatest < fewest else float(pack * min(max(round(order / pack), fewest), greatest))
    )


def _refuse_horizon(purchases: Iterable[Purchase], outline: Panel) -> None:
    cover = min(int(purchase.cover.min()) for purchase in purchases)
    raise InputError(
        f"An order must cover {cover} {outline.frequency.unit}s, but the run forecasts "
        f"{outline.horizon}. Train with a longer horizon=, or shorten lead_time or review_period."
    )


def _described(purchase: Purchase, outcomes: Outcomes) -> pl.DataFrame:
    terms, history, order = purchase.terms, purchase.paths.history, outcomes["order"]
    expected = purchase.paths.expected(2 * history.horizon).cumsum(axis=1, dtype=float)
    expected = np.pad(expected, ((0, 0), (1, 0)))
    arrival, cover = (n.clip(max=history.horizon) for n in (purchase.arrival, purchase.cover))
    before, covered = (expected[purchase.rows, periods] for periods in (arrival, cover))
    due_in_cycle = purchase.stock.due_before(cover) - purchase.stock.due_before(arrival + 1)
    ready = outcomes["stock"] + order + due_in_cycle - outcomes["owed"]
    assert purchase.fixed is not None
    is_decided = np.isnan(purchase.fixed)
    need = np.where(terms.cheapest & is_decided, order, _whole(outcomes["need"], purchase))
    columns = {
        "service_level": np.where(
            terms.cheapest, np.where(is_decided, outcomes["service"], np.nan), terms.service_level
        ),
        "order_up_to": purchase.stock.due_before(purchase.cover) + need,
        "order": order,
        "order_date": _order_dates(purchase),
        "delivery_date": _dates(history, purchase.arrival),
        "expected_demand": np.where(np.isnan(order), np.nan, covered),
        "stock_at_delivery": outcomes["stock"],
        "safety_stock": ready - (covered - before),
        "days_of_cover": _periods_of_cover(ready, expected, arrival) * history.frequency.days,
        "expected_service": outcomes["service"],
        "expected_fill_rate": outcomes["fill_rate"],
        "limited_by": _limited_by(purchase, outcomes),
        "stockout_date": _stockout_dates(purchase),
        "shortage_before_delivery": outcomes["lost_before"],
        "expected_shortage": outcomes["shortage"],
        "value_at_risk": outcomes["at_risk"] * terms.unit_value,
        "excess": np.maximum(order - _whole(outcomes["need"], purchase), 0),
        "unit_value": terms.unit_value,
        "order_value": order * terms.unit_value,
        "unknown": purchase.unknown,
        "forecast_value": expected[:, history.horizon] * terms.unit_value,
    }
    return pl.DataFrame(columns)


def _whole(units: Floats, purchase: Purchase) -> Floats:
    return np.where(purchase.paths.marginals.habits.counted, np.ceil(units), units)


def _dates(history: Panel, steps: Ints) -> Dates:
    """Return the dates of periods ahead, counted from 0, and at most a century away."""
    periods = history.periods + steps.clip(max=100 * history.frequency.year)
    return np.asarray(history.frequency.dates(history.dates[0], periods.max() + 1)[periods])


def _order_dates(purchase: Purchase) -> Dates:
    """Return each order's date: a day's after closing, a week's or month's as the next begins."""
    history = purchase.paths.history
    if history.frequency == "daily":
        return _dates(history, purchase.wait - 1)
    return _dates(history, purchase.wait) - 6 * history.week_ending * DAY


def _limited_by(purchase: Purchase, outcomes: Outcomes) -> pl.Series:
    """Return the last of the limits that changed an order, or that keeps it from its target."""
    alone, filled = outcomes["alone"], outcomes["supplier_minimum"]
    limits = {
        BEYOND_HORIZON: np.isnan(alone),
        UNKNOWN_STOCK: np.asarray(purchase.unknown),
        "spend_limit": np.abs(outcomes["spend_limit"] - filled) > NO_PACK / 2,
        "supplier_minimum": np.abs(filled - alone) > NO_PACK / 2,
        "max_stock": outcomes["need"] > outcomes["room"],
        "shelf_life": purchase.terms.shelf_life < purchase.cycle,
        "minimum_order": (alone > 0) & (outcomes["need"] < purchase.terms.minimum_order),
    }
    return pl.Series(np.select(list(limits.values()), list(limits), "")).replace("", None)


def _stockout_dates(purchase: Purchase) -> Dates:
    """Return when the forecast's mean would first go unserved with no new order, or NaT."""
    history, stock = purchase.paths.history, purchase.stock
    demand = purchase.paths.expected(history.horizon).T[..., None].astype(np.float32)
    short = stock.settled(history.horizon).play(demand)[1][..., 0].cumsum(axis=0) > 100 * NO_PACK
    short[0] |= stock.settled(0).owed > 0
    return np.where(
        short.any(axis=0), _dates(history, short.argmax(axis=0)), np.datetime64("NaT", "D")
    )


def _periods_of_cover(stock: Floats, expected: Floats, arrival: Ints) -> Floats:
    """Return how long the stock lasts at the forecast, or NaN if nothing is to sell."""
    horizon = expected.shape[1] // 2
    ahead = np.take_along_axis(expected, arrival[:, None] + np.arange(horizon + 1), axis=1)
    ahead -= ahead[:, :1].copy()
    within = divide(stock[:, None] - ahead[:, :-1], np.diff(ahead), np.inf).clip(0, 1)
    periods = (within * (stock[:, None] > ahead[:, :-1])).sum(axis=1)
    return np.where(stock < ahead[:, -1], periods, divide(stock * horizon, ahead[:, -1], np.nan))


def _abc_class() -> pl.Expr:
    value = pl.col("forecast_value")
    # The share of the series that are worth more, so that equals get one class.
    greater = value.sort(descending=True).cum_sum().shift(fill_value=0)
    ahead = greater.gather(value.rank("min", descending=True) - 1) / value.sum()
    return pl.coalesce(
        *(pl.when(ahead < most).then(pl.lit(c)) for c, most in _ABC.items()), pl.lit("C")
    )
