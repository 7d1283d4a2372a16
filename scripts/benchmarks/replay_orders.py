"""26 weekly orders, each from a fresh forecast, played against what then sold.

The lead time is 3 weeks. A lost unit costs 1, and a unit left at a week's end 0.2. The model is
trained every 13 weeks, and forecasts every week. All policies start with a 13-week mean on the
shelf and as much under way for the second week; costs count from the first order's arrival.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

import m5lgb
from m5lgb.data.arrays import Floats, Ints, known_mean
from m5lgb.inventory.orders import purchase_of
from m5lgb.inventory.positions import Positions
from m5lgb.inventory.purchase import Purchase, place
from m5lgb.inventory.simulation import Rule, play
from m5lgb.inventory.stock import Stock
from m5lgb.inventory.terms import CHEAPEST
from m5lgb.inventory.trial import Ordering
from m5lgb.pipeline.fitting import fit, predict
from m5lgb.steps.forecast import Forecast

WEEKS, RETRAIN, LEAD_TIME, HOLDING = 26, 13, 3, 0.2
BUDGET = 0.7  # of what the week's orders would cost with no limit
TERMS = Ordering(
    on_hand=0, lead_time=LEAD_TIME, unit_value=1, lost_sale_cost=1, holding_cost=HOLDING * 365 / 7
)
Weeks = list[tuple[m5lgb.Panel, Forecast]]


def m5_store_by_week(path: Path, store: str) -> m5lgb.Panel:
    daily = m5lgb.read(path, only={"store": [store]})
    weeks = daily.periods // 7
    table = daily.series[np.repeat(np.arange(len(daily)), weeks)].with_columns(
        date=np.tile(daily.dates[: 7 * weeks : 7], len(daily)),
        units=daily.sales[:, : 7 * weeks].reshape(-1, 7).sum(axis=1),
        price=daily.prices.dense()[:, : 7 * weeks : 7].ravel(),
    )
    return m5lgb.read(table.drop_nans("price"), country="US")


def forecasts(panel: m5lgb.Panel, recipe: str) -> Weeks:
    weeks, first = [], panel.periods - WEEKS - LEAD_TIME + 1
    for week in range(WEEKS):
        history = panel.cut(first + week)
        if week % RETRAIN == 0:
            fitted = fit(m5lgb.recipe(recipe), history)
        weeks.append((history, predict(fitted, history)))
    return weeks


def recent_mean(history: m5lgb.Panel) -> Floats:
    return known_mean(history.demand()[:, -13:])


class Replay:
    def __init__(self, panel: m5lgb.Panel, weeks: Weeks) -> None:
        self.weeks, empty = weeks, Positions.empty(panel)
        self.purchases = [purchase_of(*week, TERMS, empty) for week in weeks]
        self.demand = np.nan_to_num(panel.sales[:, weeks[0][0].periods :])

    def totals(self, rule: Rule) -> dict[str, float]:
        usual = recent_mean(self.weeks[0][0]).round()
        played = play(self.demand, rule, usual, self.purchases[0].terms)
        lost, stock = (units[:, LEAD_TIME - 1 :].sum() for units in (played.lost, played.stock))
        return {"cost": lost + HOLDING * stock, "lost": lost, "bought": np.nansum(played.ordered)}

    def orders(self, week: int, stock: Stock, target: float, limit: float | None = None) -> Floats:
        purchase: Purchase = self.purchases[week]
        terms = replace(purchase.terms, service_level=np.full(len(purchase.rows), target))
        return place(lambda: [replace(purchase, terms=terms, stock=stock)], limit)["order"]

    def at_service(self, target: float) -> Rule:
        return lambda week, _, stock: self.orders(week, stock, target)

    def at_multiple(self, times: float) -> Rule:
        def order(week: int, _: Ints, stock: Stock) -> Floats:
            level = (times * recent_mean(self.weeks[week][0])).round()
            return np.maximum(level - stock.quantity.sum(axis=1), 0)

        return order

    def ranked(self, week: int, _: Ints, stock: Stock) -> Floats:
        return self.orders(week, stock, CHEAPEST, BUDGET * self.orders(week, stock, CHEAPEST).sum())

    def all_cut(self, week: int, _: Ints, stock: Stock) -> Floats:
        return BUDGET * self.orders(week, stock, CHEAPEST)


def compared(replay: Replay) -> pl.DataFrame:
    grids = {
        "service level": (replay.at_service, np.arange(0.4, 0.96, 0.05)),
        "multiple of the mean": (replay.at_multiple, np.arange(1, 6, 0.1)),
    }
    rows = [{"policy": "cheapest"} | replay.totals(replay.at_service(CHEAPEST))]
    for name, (rule, values) in grids.items():
        tried = ({"best in hindsight": v} | replay.totals(rule(v)) for v in values.round(2))
        rows.append({"policy": name} | min(tried, key=lambda row: row["cost"]))
    rows.append({"policy": "70%, by the ranking"} | replay.totals(replay.ranked))
    rows.append({"policy": "70% of every order"} | replay.totals(replay.all_cut))
    return pl.DataFrame(rows).with_columns(cheapest_over_it=rows[0]["cost"] / pl.col("cost"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="weekly sales, or M5")
    parser.add_argument("--store", help="of M5, to sum to weeks")
    parser.add_argument("--keys", nargs="+")
    parser.add_argument("--known", nargs="+")
    parser.add_argument("--recipe", default="best")
    args = parser.parse_args()
    if args.store:
        panel = m5_store_by_week(args.data, args.store)
    else:
        panel = m5lgb.read(args.data, columns={"keys": args.keys, "known": args.known})
    print(panel, compared(Replay(panel, forecasts(panel, args.recipe))), sep="\n")


if __name__ == "__main__":
    main()
