"""Seasons, shutdowns, holidays and promotions, each planted in sales whose true mean is known."""

from datetime import date
from pathlib import Path

import holidays
import numpy as np
import polars as pl
import pytest

import m5lgb
from support import UNTRACKED, command, manifest_of, recipe_from, run

ITEMS, HORIZON = 8, 21


@pytest.fixture(scope="module")
def quick():
    return m5lgb.recipe("quick", "model.items.rows.count=6000", "model.items.rounds=30")


class Shop:
    """Two stores of eight items that sell 14 a day, unless a test bends `rate[item, day]`."""

    def __init__(self, last, years=3.3):
        self.days = np.datetime64(last) - np.arange(int(years * 365))[::-1]
        dates = pl.Series(self.days).dt
        self.month, self.day = dates.month().to_numpy(), dates.day().to_numpy()
        self.weekday = dates.weekday().to_numpy()
        self.rate, self.columns = np.full((ITEMS, len(self.days)), 14.0), {}

    def near(self, dates, first, last):
        gaps = (self.days[:, None] - np.array(dates, "datetime64[D]")).astype(int)
        return ((gaps >= first) & (gaps <= last)).any(axis=1)

    def table(self):
        """The horizon's rows hold plans, and no sales."""
        units = np.random.default_rng(3).poisson(self.rate, (2, *self.rate.shape)) * 1.0
        units[..., -HORIZON:] = np.nan
        store, item, day = np.indices(units.shape).reshape(3, -1)
        known = {name: values[item, day] * 1 for name, values in self.columns.items()}
        columns = {"date": self.days[day], "store": store, "item": item, "units": units.ravel()}
        return pl.DataFrame(columns | known).fill_nan(None)

    def forecast(self, model, column="mean", **settings):
        """[item, day of the horizon], averaged over the stores."""
        sales = m5lgb.read(self.table(), horizon=HORIZON, **settings)
        rows = m5lgb.fit(model, sales).predict(sales).drop_nulls(["store", "item"])
        return rows.sort("store", "item", "date")[column].to_numpy().reshape(2, ITEMS, -1).mean(0)


def test_winter_items_come_back_with_their_season(quick):
    shop = Shop("2023-11-21")
    shop.rate[:2] *= np.isin(shop.month, (11, 12, 1))
    forecast = shop.forecast(quick)
    assert forecast[:2, 7:].mean() == pytest.approx(14, rel=0.3)
    assert forecast[2:].mean() == pytest.approx(14, rel=0.1)


def test_shop_that_opens_for_its_season_has_ordinary_quantiles(quick):
    shop = Shop("2023-12-21", 3.05)
    shop.rate *= np.isin(shop.month, (12, 1, 2, 3))
    assert shop.forecast(quick, "q0.975").mean() == pytest.approx(22, rel=0.25)


@pytest.mark.parametrize("share", [0, 0.2])
def test_one_shutdown_does_not_come_back_a_year_later(quick, share):
    shop = Shop("2022-10-20")
    shop.rate *= np.where(shop.near(["2021-10-03"], 0, 60), share, 1)
    assert shop.forecast(quick).mean() == pytest.approx(14, rel=0.08)


def test_item_that_never_sold_little_has_no_quantile_of_zero(quick):
    shop = Shop("2023-06-21", 1.2)
    shop.rate *= np.where(shop.near(["2023-03-20"], 0, 999), 12, 6)
    assert shop.forecast(quick, "q0.005").min() > 60


def test_step_in_the_second_year_is_no_season(quick):
    shop = Shop("2023-06-21", 1.2)
    shop.rate *= np.where(shop.near(["2023-03-20"], 0, 999), 2, 1)
    assert shop.forecast(quick).mean() == pytest.approx(28, rel=0.1)


@pytest.mark.parametrize("years", [1.4, 1.9])
def test_season_that_was_seen_once_is_believed_in_part_and_never_overdone(quick, years):
    shop = Shop("2023-12-21", years)
    shop.rate *= np.where(shop.month == 12, 2, 1)
    assert 21 < shop.forecast(quick).mean() < 29


def test_items_stock_out_of_a_year_ago_is_mostly_not_believed(quick):
    shop = Shop("2023-05-21", 1.7)
    shop.rate[0] *= ~shop.near(["2022-04-28"], 0, 35)
    assert shop.forecast(quick)[0].mean() > 10


def test_discontinued_item_needs_no_stock():
    shop = Shop("2023-06-21", 1.2)
    shop.rate[0] *= ~shop.near(["2023-03-20"], 0, 999)
    assert shop.forecast("quick", "q0.975")[0].mean() < 0.5


@pytest.mark.parametrize("opens", [True, False])
def test_change_of_opening_days_is_followed(quick, opens):
    shop = Shop("2023-06-21", 2)
    shop.rate *= (shop.weekday != 1) | (shop.near(["2023-03-01"], 0, 999) == opens)
    mondays = shop.forecast(quick)[:, shop.weekday[-HORIZON:] == 1]
    assert mondays.mean() == pytest.approx(14 * opens, abs=2)


def test_shop_that_shuts_on_a_date_is_forecast_to_shut_again(quick):
    shop = Shop("2023-08-21")
    shop.rate *= (shop.month != 8) | (shop.day != 15)
    assert shop.forecast(quick)[:, 13:16].mean(axis=0) == pytest.approx([14, 0, 14], abs=1.5)


def test_shop_that_shuts_on_good_friday_needs_no_event_for_it(quick):
    shop = Shop("2023-04-20", 2.5)
    shop.rate *= ~shop.near(["2021-04-02", "2022-04-15"], 0, 0)
    assert shop.forecast(quick)[:, 6:9].mean(axis=0) == pytest.approx([14, 0, 14], abs=2)


def test_items_own_moving_holiday_has_its_run_up(quick):
    shop, feasts = Shop("2024-02-12", 4.3), ["2020-01-25", "2021-02-12", "2022-02-01"]
    feasts += ["2023-01-22", "2024-02-10"]
    shop.rate[:2] *= np.where(shop.near(feasts, -10, -1), 4, 1)
    pl.DataFrame({"date": feasts, "name": "New Year"}).write_csv("events.csv")
    rush = shop.forecast(quick, events="events.csv")[:, 8:18]
    assert rush[:2].mean() == pytest.approx(56, rel=0.25)
    assert rush[2:].mean() == pytest.approx(14, rel=0.12)


def test_country_brings_retails_own_days(quick):
    shop = Shop("2024-03-20", 4.2)
    sundays = ["2020-03-22", "2021-03-14", "2022-03-27", "2023-03-19", "2024-03-10"]
    shop.rate *= np.where(shop.near(sundays, -1, -1), 3, 1)  # the eve of Mothering Sunday
    assert shop.forecast(quick, country="GB")[:, 9].mean() == pytest.approx(42, rel=0.25)


@pytest.mark.parametrize(
    ("country", "name", "day"),
    [
        ("US", "Black Friday", date(2023, 11, 24)),
        ("US", "Mother's Day", date(2023, 5, 14)),
        ("MX", "Mother's Day", date(2023, 5, 10)),
        ("GR", "Easter Sunday", date(2023, 4, 16)),
        ("TR", "Ramadan", date(2023, 4, 2)),
    ],
)
def test_retail_days_fall_where_the_country_has_them(country, name, day):
    events = m5lgb.read(Shop("2023-06-21", 0.2).table(), country=country).events
    assert day in events.filter(name=name)["date"]


def test_promotion_and_the_dip_after_it_are_the_items_own(quick):
    shop = Shop("2023-06-25", 2.014)
    weeks = np.random.default_rng(2).random((ITEMS, len(shop.days) // 7)) < 0.1
    weeks[:, -6:], weeks[0, -3] = False, True
    shop.columns["promo"] = on = weeks.repeat(7, axis=1)
    shop.rate *= np.where(on, 2.5, np.where(np.roll(on, 7, axis=1), 0.6, 1))
    by_week = shop.forecast(quick).reshape(ITEMS, 3, 7).mean(axis=2)
    assert by_week[0] == pytest.approx([35, 8.4, 14], rel=0.2)
    assert by_week[1:].mean() == pytest.approx(14, rel=0.07)


CALENDAR = {"kind": "recent_mean", "effects": {"own": True, "working_days": True}}


def test_weekend_that_turns_quiet_each_summer_is_foreseen():
    shop = Shop("2023-06-21")
    is_busy = (shop.weekday > 5) != np.isin(shop.month, (6, 7, 8))
    shop.rate *= np.where(is_busy, 1.5, 0.6)
    forecast = shop.forecast(recipe_from(CALENDAR)).mean(axis=0)
    assert forecast == pytest.approx(shop.rate[0, -HORIZON:], rel=0.25)


def test_event_that_replaces_the_weekday_is_not_lifted_again_on_a_saturday():
    shop = Shop("2020-07-12", 6.3)
    is_event = (shop.month == 7) & (shop.day == 4)
    shop.rate *= np.where(is_event, 3, np.where(shop.weekday > 5, 2, 0.6))
    forecast = shop.forecast(recipe_from(CALENDAR), country="US")
    assert forecast[:, is_event[-HORIZON:]].mean() == pytest.approx(42, rel=0.25)


def test_weekend_days_that_a_country_works_sell_as_working_days():
    shop, china = Shop("2023-10-15"), holidays.country_holidays("CN")
    shop.rate *= np.where([china.is_working_day(day) for day in shop.days.tolist()], 1, 0.3)
    forecast = shop.forecast(recipe_from(CALENDAR), country="CN").mean(axis=0)
    assert forecast[-9:-7] == pytest.approx(14, rel=0.25)  # 7 and 8 October
    assert forecast[-14:-9].mean() == pytest.approx(4.2, rel=0.3)


def test_lift_that_comes_days_after_its_promotion_falls_on_that_day():
    shop = Shop("2023-06-21", 2)
    sent = np.random.default_rng(4).random(len(shop.days)) < 0.05
    sent[-30:], sent[-15] = False, True
    shop.columns["leaflet"] = np.tile(sent, (ITEMS, 1))
    shop.rate *= 1 + np.roll(sent, 3)
    forecast = shop.forecast(recipe_from(CALENDAR), columns={"known": ["leaflet"]}).mean(axis=0)
    assert forecast == pytest.approx(shop.rate[0, -HORIZON:], rel=0.2)


def test_known_number_moves_items_in_opposite_directions(quick):
    shop = Shop("2023-06-21", 2)
    warmth = np.random.default_rng(5).uniform(-1, 1, len(shop.days))
    shop.columns["temperature"] = np.tile(15 + 10 * warmth, (ITEMS, 1))
    slopes = np.resize([0.5, -0.5], ITEMS)
    shop.rate *= np.exp(np.outer(slopes, warmth))
    forecast = shop.forecast(quick, columns={"known": ["temperature"]})
    found = np.polyfit(warmth[-HORIZON:], np.log(forecast).T, 1)[0]
    assert found == pytest.approx(slopes, abs=0.1)


def test_column_known_only_for_the_past_informs_the_next_days():
    shop = Shop("2023-06-21", 2)
    visits = np.random.default_rng(4).choice([50, 150], (ITEMS, len(shop.days)))
    visits[:, -HORIZON - 1] = [50, 150] * (ITEMS // 2)
    shop.columns["visits"], shop.rate = visits, np.roll(visits, 1, axis=1) / 5
    sales = m5lgb.read(shop.table(), horizon=1, columns={"past": ["visits"]})
    assert sales.cut(100).past["visits"].values.shape[1] == 100
    model = m5lgb.recipe("quick", "features.past.days=[1]").items
    tomorrow = run(model, sales).mean[sales.hierarchy.bottom, 0]
    assert tomorrow == pytest.approx([10, 30] * ITEMS, rel=0.2)


def test_summary_names_what_was_passed_over(capsys):
    shop = Shop("2023-06-21", 1.2)
    shop.rate[3, -HORIZON - 4] = 900
    shop.rate[5] *= ~shop.near(["2023-03-20"], 0, 999)
    shop.rate *= ~shop.near(["2022-09-05"], 0, 20)
    shop.table().write_csv("sales.csv")
    small = ["model.items.rows.count=6000", "cv.folds=0", f"horizon={HORIZON}", UNTRACKED]
    command("train", "+experiment=quick", "data.path=sales.csv", "output=o", *small)
    found = pl.read_csv("o/screened.csv")
    assert found.filter(finding="closed").rows() == [
        ("closed", "every store", "2022-09-05", "2022-09-25")
    ]
    for finding, item in (("bulk order", 3), ("stopped", 5)):
        expected = {f"store {store}, item {item}" for store in (0, 1)}
        assert set(found.filter(finding=finding)["where"]) == expected
    notes = manifest_of("o")["screened"]
    assert len(notes) == 3
    assert "item 3 on 2023-05-28" in capsys.readouterr().out
    assert "item 3 on 2023-05-28" in Path("o/report.html").read_text()
    forecast = pl.read_parquet("o/forecast.parquet").filter(item="3", store="0")
    assert forecast["mean"].mean() == pytest.approx(14, rel=0.15)
