"""Results in plain sentences, for the terminal and the pages alike."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from m5lgb.data.panel import Panel
from m5lgb.evaluation.scores import Scores
from m5lgb.planning import attention
from m5lgb.planning.difference import Difference
from m5lgb.planning.nodes import label
from m5lgb.planning.review import Review
from m5lgb.steps.forecast import Forecast


def units(value: float | None, sign: str = "") -> str:
    """Return a number as whole units, or with one decimal if it is under 10."""
    if value is None:
        return "-"
    return format(value, f"{sign}z,.{0 if abs(value) >= 10 or round(value, 6) % 1 == 0 else 1}f")


def day(value: date | str) -> str:
    when = date.fromisoformat(str(value))
    return f"{when.day} {when:%b}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def forecast_sentence(panel: Panel, forecast: Forecast) -> str:
    total, span = (
        forecast.mean[panel.hierarchy.bottom].sum(),
        counted(panel.horizon, panel.frequency.unit),
    )
    text = f"Forecast: {units(total)} units in the {span} from {panel.dates[panel.periods]}"
    latest = panel.sales[:, -panel.horizon :]
    if (
        panel.periods < panel.horizon
        or np.isnan(latest).mean() > 0.01
        or not (sold := np.nansum(latest))
    ):
        return f"{text}."
    return (
        f"{text}, against {units(float(sold))} sold in the last {span} ({total / sold - 1:+.1%})."
    )


def accuracy_sentences(scores: Scores, unit: str) -> Iterator[str]:
    if scores["wape"] is None:
        return
    naive, top = scores["seasonal_naive"], scores["levels"][0]
    yield (
        f"In backtests, a series' forecast for one {unit} was off by {units(scores['mae'])} units "
        f"on average, or {scores['wape']:.0%} of its sales (seasonal naive: {naive['wape']:.0%})."
    )
    if len(scores["levels"]) > 1 and top["name"] == "total" and top["wape"] is not None:
        yield f"The total for one {unit} was off by {top['wape']:.1%}."


def review_sentences(review: Review) -> Iterator[str]:
    """Yield a review in words, with its advice first."""
    now, then = review["levels"][-1], review["levels"][-1]["backtests"]
    yield review["advice"]
    span = f"{review['periods']} of {counted(review['horizon'], review['unit'])}"
    yield f"Sales are in for {span}, {review['first_date']} to {review['last_date']}."
    if now["wape"] is not None:
        expected = f"; backtests: {then['wape']:.0%}" if then and then["wape"] is not None else ""
        yield (
            f"A series' forecast for one {review['unit']} was off by {units(now['mae'])} units, or "
            f"{now['wape']:.0%} of its sales (seasonal naive: {now['naive_wape']:.0%}{expected}). "
            f"It was {abs(now['bias']):.1%} too {'high' if now['bias'] > 0 else 'low'} in all."
        )
    for band, share in list(now["bands"].items())[:1]:
        yield f"The {float(band):.0%} band held {share:.0%} of the sales."
    yield (
        f"Series worth a look: {review['exceptions']:,}. Chance alone would put about "
        f"{units(review['exceptions_by_chance'])} outside their band."
    )
    if (changes := review.get("overrides")) and changes["helped"] is not None:
        yield (
            f"Your overrides {'helped' if changes['helped'] else 'did not help'}: the error where "
            f"they applied was {units(changes['error_with'])} units, and the model's own "
            f"{units(changes['error_without'])}."
        )


def difference_sentence(difference: Difference) -> str:
    before, after, series = difference["before"], difference["after"], difference["levels"][-1]
    earned, earns = difference.get("revenue") or (0, 0)
    if not difference["movers"] and earned == earns:
        return f"The forecast is the same as that of {difference['against']}."
    money = f" and {_change(earned, earns, 'in revenue')}" if earned or earns else ""
    return (
        f"Against {difference['against']}: {_change(before, after, 'units')}{money}. "
        f"{series['moved']:,} of {series['series']:,} series move by over 1%."
    )


def _change(before: float, after: float, what: str) -> str:
    share = f" ({after / before - 1:+.1%})" if before else ""
    return f"{units(after - before, '+')} {what}{share}"


def order_sentences(orders: pl.DataFrame) -> list[str]:
    ordered = orders.filter(pl.col("order") > 0)
    sentence = f"Order {units(float(ordered['order'].sum()))} units of {ordered.height:,} series"
    is_valued = orders["order_value"].count()
    sentence += f", worth {units(float(ordered['order_value'].sum()))}." if is_valued else "."
    if orders["expected_service"].count():
        served = np.nanmean(orders["expected_service"].to_numpy())
        sentence += (
            f" Until the delivery after this one, {served:.1%} of the series are expected to lose "
            "no sale."
        )
    counts = {
        "run out before an order can arrive": orders["stockout_date"] < orders["delivery_date"],
        "have no order, since their stock is not known": orders["limited_by"] == "unknown_stock",
        "have no known stock, and are taken to have none": (
            ~orders["stock_known"] & orders["on_hand"].is_not_null() & (orders["order"] > 0)
        ),
        "have no order, since it must reach past the forecast": orders["limited_by"] == "horizon",
        "were cut by the spend limit": orders["limited_by"] == "spend_limit",
    }
    return [sentence] + [
        f"Series that {what}: {n:,}." for what, are in counts.items() if (n := are.sum())
    ]


def sample_sentences(simulation: list[dict[str, Any]]) -> list[str]:
    series, played = simulation[0]["series"], simulation[0]["series_played"]
    if played is None or played + 1 >= series:
        return []
    return [f"The simulation plays {played:,} of the {series:,} series, and scales them up."]


def review_in_brief(review: Review) -> Iterator[str]:
    if review["wape"] is not None:
        yield (
            f"From {day(review['first_date'])} to {day(review['last_date'])}, the forecast was "
            f"off by "
            f"{review['wape']:.0%} a series and {review['unit']}; seasonal naive "
            f"would have been off by {review['naive_wape']:.0%}. In all it was "
            f"{abs(review['bias']):.1%} too {'high' if review['bias'] > 0 else 'low'}."
        )
    yield from (line for line in review_sentences(review) if line.startswith("Your overrides"))


def concern(row: dict[str, Any], keys: Sequence[str]) -> str:
    return f"{label(keys, row)}: {concern_detail(row)} ({units(row[attention.STAKE])} at stake)"


def concern_detail(row: dict[str, Any]) -> str:
    if row[attention.KIND] == attention.RUNS_OUT:
        empty, delivery = day(row["stockout_date"]), day(row["delivery_date"])
        return f"runs out on {empty}, and a delivery can come on {delivery}"
    if row[attention.KIND] == attention.SMALL_ORDER:
        return (
            f"the typed order of {units(row['order'])} has a {row['expected_service']:.0%} chance "
            f"of losing no sale, and may lose {units(row['expected_shortage'])} units"
        )
    if row[attention.KIND] == attention.EXCESS:
        stock = units(row["on_hand"] + row["on_order"])
        return f"{stock} in stock or on order, and {units(row['expected_demand'])} needed for now"
    if row.get("new_forecast") is not None:
        return f"{row['reason']}, from {units(row['forecast'])} to {units(row['new_forecast'])}"
    against = "" if row["forecast"] is None else f", forecast {units(row['forecast'])}"
    return f"{row['reason']} (sold {units(row['sold'])}{against})"
