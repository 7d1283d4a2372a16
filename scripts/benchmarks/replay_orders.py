"""26 weekly orders, each from a fresh forecast, played against what then sold.

The lead time is 3 weeks. A lost unit costs 1, and a unit left at a week's end 0.2. The model is
trained every 13 weeks, and forecasts every week. All policies start with a 13-week mean on the
shelf and as much under way for the second week; costs count from the first order's arrival.
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
import polars as pl

import m5lgb
from m5lgb.data.arrays import Floats, known_mean
from m5lgb.inventory.levels import Demand
from m5lgb.inventory.orders import Orders
from m5lgb.inventory.simulation import Policy, Rule, play
from m5lgb.inventory.trial import Ordering
from m5lgb.models.forecast import Forecast

WEEKS, RETRAIN, HOLDING = 26, 13, 0.2
POLICY = Policy(lead_time=3)
CHEAPEST = Ordering(
    lead_time=3,
    service_level="cheapest",
    unit_value=1,
    lost_sale_cost=1,
    holding_cost=HOLDING * 365 / 7,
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
    weeks, first = [], panel.periods - WEEKS - POLICY.lead_time + 1
    for week in range(WEEKS):
        history = panel.cut(first + week)
        if week % RETRAIN == 0:
            fitted = m5lgb.recipe(recipe).fit(history)
        weeks.append((history, fitted.predict(history)))
    return weeks


def recent_mean(history: m5lgb.Panel) -> Floats:
    return known_mean(history.demand()[:, -13:])


def cost(panel: m5lgb.Panel, weeks: Weeks, rule: Rule) -> float:
    def within_the_weeks(week: int, supply: Floats) -> Floats:
        return rule(week, supply) if week < WEEKS else np.zeros(len(panel))

    demand = np.nan_to_num(panel.sales[:, weeks[0][0].periods :])
    outcome = play(demand, within_the_weeks, recent_mean(weeks[0][0]).round(), POLICY)
    return float((outcome.lost + HOLDING * outcome.stock)[:, POLICY.lead_time - 1 :].sum())


def up_to(weeks: Weeks, level: Callable[[m5lgb.Panel, Forecast], Floats]) -> Rule:
    return lambda week, supply: np.maximum(level(*weeks[week]) - supply.sum(axis=0), 0)


def cheapest(weeks: Weeks) -> Rule:
    def order(week: int, supply: Floats) -> Floats:
        history, forecast = weeks[week]
        keys = history.series.select(history.keys)
        positions = keys.with_columns(on_hand=supply[0], on_order=supply[1], due=1)
        return Orders(history, forecast, CHEAPEST, positions).table()["order"].to_numpy()

    return order


def compared(panel: m5lgb.Panel, weeks: Weeks) -> pl.DataFrame:
    def at_service(share: float) -> Rule:
        return up_to(weeks, lambda h, f: Demand(h, f, POLICY).order_up_to(share, 1)[:, 0])

    def at_multiple(times: float) -> Rule:
        return up_to(weeks, lambda h, _: (times * recent_mean(h)).round())

    grids = {
        "service level": (at_service, np.arange(0.4, 0.96, 0.05)),
        "multiple of the mean": (at_multiple, np.arange(1, 6, 0.1)),
    }
    rows = [("cheapest", None, cost(panel, weeks, cheapest(weeks)))]
    for name, (rule, values) in grids.items():
        least, value = min((cost(panel, weeks, rule(v)), v) for v in values.round(2).tolist())
        rows.append((name, value, least))
    table = pl.DataFrame(rows, ["policy", "best in hindsight", "cost"], orient="row")
    return table.with_columns(cheapest_over_it=rows[0][2] / pl.col("cost"))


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
    print(panel, compared(panel, forecasts(panel, args.recipe)), sep="\n")


if __name__ == "__main__":
    main()
