"""Orders for random positions and terms, played against the true demand by a plain shelf."""

from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from support import M5_QUANTILES, Forecast, orders_for, panel_of

SERIES, HISTORY, HORIZON, FUTURES = 600, 364, 28, 1000
BANDS = [0, 0.3, 0.6, 0.75, 0.85, 0.93, 0.98, 1.01]
DAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]


def demand(rng, kind, level, shape):
    customers = rng.poisson(level * rng.gamma(5, 1 / 5, shape))
    if kind == "by weight":
        return rng.gamma(4, level / 4, shape)
    if kind == "lumpy":
        return (customers > 0) * rng.integers(6, 25, shape)
    return customers * (10 if kind == "in tens" else 1)


def sellers(rng):
    levels = {"slow": (0.02, 1), "fast": (3, 60), "in tens": (0.05, 2), "lumpy": (0.1, 0.8)}
    levels["by weight"] = (0.5, 20)
    kinds = rng.choice(list(levels), SERIES)
    return [(kind, np.exp(rng.uniform(*np.log(levels[kind])))) for kind in kinds]


def position(rng, daily, origin):
    def maybe(chance, value):
        return value if rng.random() < chance else None

    def days_of_sales(most):
        return float(np.ceil(daily * rng.uniform(0, most)))

    return {
        "on_hand": days_of_sales(12) * (rng.random() < 0.8),
        "expiry_date": maybe(0.3, origin + timedelta(int(rng.integers(1, 12)))),
        "reserved": maybe(0.15, days_of_sales(5)),
        "on_order": days_of_sales(10) * (rng.random() < 0.5),
        "due": origin + timedelta(int(rng.integers(1, 16))),
        "lead_time": int(rng.integers(1, 11)),
        "review_period": int(rng.integers(1, 8)),
        "order_days": maybe(0.3, " ".join(rng.choice(DAYS, 2))),
        "shelf_life": maybe(0.3, int(rng.integers(2, 15))),
        "service_level": str(rng.choice(["0.5", "0.7", "0.8", "0.9", "0.95", "0.99", "cheapest"])),
        "pack_size": maybe(0.3, int(rng.choice([2, 6, 12]))),
        "max_stock": maybe(0.2, days_of_sales(10)),
    }


def next_order(row, placed):
    day = placed + timedelta(row["review_period"])
    while DAYS[day.weekday()] not in (row["order_days"] or DAYS):
        day += timedelta(1)
    return day


def realised(row, order, futures, origin):
    """The share of futures in which the order's cycle loses nothing, and its fill rate."""
    life, first = timedelta(row["shelf_life"] or 999), origin + timedelta(1)
    arrives = order["delivery_date"]
    ends = next_order(row, order["order_date"]) + timedelta(row["lead_time"])
    last_day = row["expiry_date"] or origin + life
    batches = [
        [first, last_day, row["on_hand"]],
        [row["due"], row["due"] + life - timedelta(1), row["on_order"]],
        [arrives, arrives + life - timedelta(1), order["order"]],
    ]
    batches = sorted(([*dates, np.full(FUTURES, n)] for *dates, n in batches), key=lambda b: b[1])
    owed, lost, wanted = np.full(FUTURES, row["reserved"] or 0.0), np.zeros(FUTURES), 0
    for step in range((ends - first).days):
        day, short = first + timedelta(step), futures[step].astype(float)
        for waiting in (owed, short):
            for left in (left for start, end, left in batches if start <= day <= end):
                sold = np.minimum(left, waiting)
                left -= sold
                waiting -= sold
        if day >= arrives:
            lost += short + owed * (day == arrives)
            wanted += futures[step].mean()
    return (lost < 1e-3).mean(), max(1 - lost.mean() / wanted, 0)


@pytest.mark.parametrize("seed", [0, 1])
def test_stated_service_is_within_three_points_of_the_realised_in_every_band(seed):
    rng = np.random.default_rng(seed)
    laws = sellers(rng)
    history = panel_of([demand(rng, *law, HISTORY) for law in laws], horizon=HORIZON)
    futures = np.array([demand(rng, *law, (HORIZON, FUTURES)) for law in laws], np.float32)
    mean = futures.mean(axis=(1, 2))
    quantiles = np.quantile(futures, M5_QUANTILES, axis=(1, 2), method="inverted_cdf").T
    forecast = Forecast.from_bottom(history.hierarchy, mean[:, None].repeat(HORIZON, 1))
    quantiles = np.r_[quantiles[:1], quantiles][:, None].repeat(HORIZON, 1)
    rows = [position(rng, daily, history.last_date) for daily in mean]
    for row in rows:  # on an empty shelf, the date would be that of the order under way
        row["expiry_date"] = row["expiry_date"] if row["on_hand"] else None
    positions = history.series.hstack(pl.DataFrame(rows, infer_schema_length=None))
    forecast = forecast.with_quantiles(quantiles, M5_QUANTILES)
    orders = orders_for(history, forecast, positions, holding_cost=5)

    played = zip(rows, orders.iter_rows(named=True), futures, strict=True)
    service, fill_rate = np.array([realised(*one, history.last_date) for one in played]).T
    stated = orders["expected_service"].to_numpy()
    for groups in (np.digitize(stated, BANDS), np.array([kind for kind, _ in laws])):
        for group in np.unique(groups):
            within = groups == group
            assert within.sum() > 15
            assert stated[within].mean() == pytest.approx(service[within].mean(), abs=0.03)
    assert orders["expected_fill_rate"].mean() == pytest.approx(fill_rate.mean(), abs=0.02)
    free = orders["limited_by"].is_null().to_numpy()
    assert (stated >= orders["service_level"].to_numpy() - 1e-3)[free].all()
