"""What the rows of a retailer's table mean, through to the forecast."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from m5lgb import InputError, backtest, fit, read, recipe
from m5lgb.data.weights import scales_and_weights
from m5lgb.reading.grid import reader
from m5lgb.steps.lightgbm.sampling import Sampling
from support import (
    MONDAY,
    UNTRACKED,
    Scored,
    Window,
    bottom,
    cheap,
    command,
    forecast_of,
    run,
    sales_table,
)

TABLE = sales_table()
DATE = pl.col("date")


@pytest.fixture(scope="module")
def trees():
    return recipe("store_tweedie", "model.rounds=30", "model.rows.count=4000")


def rows(*values, columns=("date", "item", "units")):
    dated = [(MONDAY + timedelta(day), *rest) for day, *rest in values]
    return pl.DataFrame(dated, columns, orient="row")


def notes(panel):
    return "\n".join(panel.source.notes)


def test_shuffled_rows_give_an_identical_panel():
    lines = pl.concat(TABLE.with_columns(pl.col("units", "price") * k) for k in (0.1, 0.37, 1.3))
    shuffled = lines.sample(fraction=1, shuffle=True, seed=1)
    assert read(shuffled).fingerprint == read(lines).fingerprint


def test_dates_with_no_row_are_zero_or_on_request_unknown():
    table = rows((0, "a", 1), (1, "a", 2), (4, "a", 3), (2, "b", 5))
    assert read(table).sales.tolist() == [[1, 2, 0, 0, 3], [0, 0, 5, 0, 0]]
    assert "Periods with no row, taken as zero sales (see data.missing=): 4" in notes(read(table))
    unknown = [[1, 2, np.nan, np.nan, 3], [0, 0, 5, np.nan, np.nan]]
    np.testing.assert_array_equal(read(table, missing="unknown").sales, unknown)


def test_rows_of_one_period_are_summed_with_the_price_weighted_by_units():
    columns = ("date", "item", "units", "price")
    panel = read(rows((0, "a", 1, 4.0), (0, "a", 3, 2.0), (1, "a", 1, 3.0), columns=columns))
    assert (panel.sales[0, 0], panel.prices.dense()[0, 0]) == (4, 2.5)


def test_returns_are_netted_and_then_floored():
    panel = read(rows((0, "a", 5), (0, "a", -2), (1, "a", 1), (1, "a", -4)))
    assert panel.sales.tolist() == [[3, 0]]
    assert "negative total, set to zero: 2 rows, -3 units" in notes(panel)


@pytest.mark.parametrize(("header", "on"), [("in_stock", 1), ("out_of_stock", 0)])
def test_empty_and_out_of_stock_rows_leave_the_loss_and_the_averages(header, on):
    days = [(day, "a", None if day == 3 else 8 * (day != 5), on ^ (day == 5)) for day in range(9)]
    panel = read(rows(*days, columns=("date", "item", "units", header)), horizon=1)
    assert np.flatnonzero(np.isnan(panel.sales)).tolist() == [3, 5]
    drawn = Sampling().draw(panel, None, range(1, 2), np.random.default_rng(0))
    assert drawn["target"].to_list() == [1, 2, 4, 6, 7, 8]
    assert bottom({"kind": "recent_mean", "periods": 9}, panel).tolist() == [[8]]


@pytest.mark.slow
def test_known_closures_get_a_zero_forecast():
    closed = (DATE.dt.weekday() == 7) & (pl.col("store") == "north")
    table = TABLE.with_columns(closed=closed, units=pl.col("units") * ~closed)
    sales = read(table, until=MONDAY + timedelta(125), horizon=14)
    forecast = fit(cheap(recipe("best")), sales).predict(sales).drop_nulls("store")
    assert forecast.filter(closed).select(pl.max("mean", "q0.995")).row(0) == (0, 0)
    assert forecast.filter(~closed)["mean"].min() > 3


def test_days_before_the_first_sale_count_for_neither_training_nor_scale():
    panel = read(rows(*((day, "a", [0, 0, 0, 9, 7, 9][day]) for day in range(6))), horizon=1)
    assert scales_and_weights(panel).squared.tolist() == [4]
    drawn = Sampling().draw(panel, None, range(1, 2), np.random.default_rng(0))
    assert drawn["origin"].to_list() == [3, 4]


@pytest.mark.parametrize("name", ["best", "quick", "store_tweedie", "store_quantile"])
def test_short_and_absent_series_get_finite_forecasts(name):
    late = (pl.col("item") == "plum") & (MONDAY + timedelta(119) > DATE)
    result = backtest(cheap(recipe(name)), read(TABLE.filter(~late)), folds=1)
    assert np.isfinite(result.forecasts.select(pl.selectors.float()).to_numpy()).all()
    assert result.wrmsse > 0


def test_new_item_is_forecast_from_its_peers_and_flagged(trees):
    kinds = {"item": ["apple", "pear", "plum", "fig"], "category": ["small", "small", "big", "big"]}
    pl.DataFrame(kinds).write_csv("items.csv")
    sales = read(TABLE, attributes=["items.csv"])
    forecast = fit(trees, sales).predict(sales).filter(store="north")
    fig, plum = (forecast.filter(item=item) for item in ("fig", "plum"))
    np.testing.assert_allclose(fig["mean"], plum["mean"], rtol=1e-6)
    assert fig["no_history"].all()
    assert not plum["no_history"].any()


def test_constant_and_unsold_series_are_left_out_of_scores_and_counted(trees):
    units = pl.col("item").replace_strict({"apple": 0, "pear": 3}, default=pl.col("units"))
    window = Window(read(TABLE.with_columns(units=units)), 112)
    scored = Scored(window, run(trees, window.history))
    assert scored.in_full()["unscored_series"] == 4
    assert np.isfinite(scored.headline()["wrmsse"])


def test_store_with_no_sales_is_forecast_zero(trees):
    panel = read(TABLE.with_columns(pl.col("units") * (pl.col("store") == "north")))
    forecast = bottom(trees, panel)
    assert not forecast[3:].any()
    assert forecast[:3].all()


def test_no_prices_means_no_price_features_and_weights_by_units(trees):
    panel = read(TABLE.drop("price"))
    assert notes(panel).count("weighted by units") == 1
    assert not [name for name in fit(trees, panel).importance()["feature"] if "price" in name]
    units = panel.sales[:, -28:].sum(axis=1)
    np.testing.assert_allclose(
        scales_and_weights(panel).weights[-6:], units / units.sum(), rtol=1e-6
    )


def test_missing_future_is_assumed_said_once_and_written_out(capsys):
    TABLE.write_csv("s.csv")
    command(
        "train", "data.path=s.csv", "model=benchmark/naive", "cv.folds=2", "output=o", UNTRACKED
    )
    assert capsys.readouterr().out.count("the last price is carried forward") == 1
    future = pl.read_csv("o/future.csv")
    assert future.height == 6 * 28
    assert future.filter(item="pear").select("price", "promo").unique().rows() == [(2.5, 0)]


@pytest.mark.parametrize("name", ["store_tweedie", "quick"])
def test_promotion_on_day_ten_moves_day_ten(name):
    TABLE.write_csv("s.csv")
    day = MONDAY + timedelta(140 + 9)
    pl.DataFrame({"date": [day], "item": ["pear"], "promo": [1]}).write_csv("plan.csv")
    command("train", f"+experiment={name}", "data.path=s.csv", "cv.folds=0", "output=a", UNTRACKED)
    command("predict", "run=a", "data.future=plan.csv", "output=b", UNTRACKED)
    lift = forecast_of("a").with_columns(lift=forecast_of("b")["mean"] / pl.col("mean"))
    pear = lift.filter(item="pear").drop_nulls("store")
    assert pear.filter(date=day)["lift"].to_list() == pytest.approx([2, 2], abs=0.35)
    # The week after a promotion may have a dip, so only the other days must stay as they were.
    apart = pear.filter(~DATE.is_between(day, day + timedelta(7)))
    assert apart["lift"].to_list() == pytest.approx([1] * 40, abs=0.02)
    assert pear.filter(day != DATE)["lift"].to_list() == pytest.approx([1] * 54, abs=0.15)
    others = lift.filter(pl.col("item") != "pear", date=day).drop_nulls("store")
    assert others["lift"].to_list() == pytest.approx([1] * 4, abs=0.15)


def test_planned_rows_with_no_units_yet_are_the_future():
    ahead = MONDAY + timedelta(130) <= DATE
    panel = read(TABLE.with_columns(units=pl.when(~ahead).then("units")), horizon=10)
    assert panel.fingerprint == read(TABLE, until="d_130", horizon=10).fingerprint


def test_attribute_that_varies_names_the_column_and_a_series():
    table = TABLE.with_columns(category=(DATE.dt.day() > 9) & (pl.col("item") == "pear"))
    with pytest.raises(InputError, match="'category' varies.*store=north, item=pear"):
        read(table, columns={"attributes": ["category"]})
    assert read(table).series.columns == ["store", "item"]


@pytest.mark.parametrize(
    ("dates", "frequency", "season", "following"),
    [
        (pl.date_range(date(2021, 1, 3), date(2023, 12, 31), "1w", eager=True), "weekly", 52, 7),
        (pl.date_range(date(2018, 1, 31), date(2023, 12, 31), "1mo", eager=True), "monthly", 12, 1),
    ],
)
@pytest.mark.slow
def test_weekly_and_monthly_data_set_the_season_and_horizon(dates, frequency, season, following):
    units = 10 + np.arange(len(dates)) % season
    sales = read(pl.concat(pl.DataFrame({"date": dates, "item": i, "units": units}) for i in "ab"))
    assert (sales.frequency, sales.horizon) == (frequency, {52: 8, 12: 6}[season])
    assert bottom(recipe("benchmark/snaive"), sales)[0, 0] == units[-season]
    for name in ("best", "quick", "dept_tweedie"):
        forecast = fit(cheap(recipe(name)), sales).predict(sales)
        assert forecast["date"][0] == date(2024, 1, following)
        assert forecast["mean"].is_between(3, 150).all()


def test_days_summed_to_weeks_drop_the_incomplete_ones():
    panel = read(rows(*((day, "a", 1) for day in range(3, 25))), frequency="weekly")
    assert (panel.first_date, panel.sales.tolist()) == (MONDAY + timedelta(7), [[7, 7]])


def test_too_little_history_gives_found_needed_and_the_setting():
    with pytest.raises(InputError, match="140 days.*need 168.*cv.folds=4"):
        backtest("benchmark/naive", read(TABLE), folds=5)


@pytest.mark.parametrize("days", [2, 3, 9])
@pytest.mark.parametrize("name", ["best", "store_quantile"])
def test_a_few_days_of_one_series_still_give_a_forecast(name, days):
    sales = read(rows(*((day, "a", 5 + day % 2) for day in range(days))), horizon=3)
    assert fit(cheap(recipe(name)), sales).predict(sales)["mean"].is_between(3, 8).all()


def test_mistyped_year_is_refused_by_its_row():
    typo = TABLE.head(1).with_columns(date=date(2102, 1, 1))
    with pytest.raises(InputError, match="line 841: the date 2102-01-01"):
        read(pl.concat([TABLE, typo]))


def test_input_past_the_size_limit_is_refused(monkeypatch):
    monkeypatch.setattr(reader, "MOST_CELLS", 500)
    with pytest.raises(InputError, match="6 series over 140 days pass the limit of 500"):
        read(TABLE)


@pytest.mark.slow
def test_changing_later_till_lines_leaves_a_fold_the_same():
    """Their prices, and an item's first line, would reveal sales."""
    sparse, later = TABLE.filter(pl.col("units") % 3 > 0), MONDAY + timedelta(112) <= DATE
    changed = sparse.with_columns(pl.col("units", "price") * (1 + later))
    one, other = (backtest(cheap(recipe("best")), read(t), 1).forecasts for t in (sparse, changed))
    assert one.equals(other)


def test_events_come_from_a_table_and_a_country():
    pl.DataFrame({"Date": ["14/02/2024"], "Event": ["Fair"]}).write_csv("events.csv")
    events = read(TABLE, events="events.csv", country="DE-BY").events
    assert (date(2024, 2, 14), "Fair", "Event") in events.rows()
    assert (date(2024, 1, 6), "Epiphany", "National") in events.rows()
    with pytest.raises(InputError, match="data.country=XX"):
        read(TABLE, country="XX")


def test_levels_default_from_the_keys_and_can_be_set():
    assert read(TABLE).levels == ((), ("store",), ("item",), ("store", "item"))
    assert read(TABLE.filter(store="north")).levels == ((), ("store", "item"))
    assert read(TABLE, levels=[["item"]]).levels == (("item",), ("store", "item"))


def test_recipe_that_needs_a_key_says_which():
    with pytest.raises(InputError, match="needs the key 'department'"):
        fit("accuracy_5th", read(TABLE))


def test_promotion_seen_only_in_rows_with_a_sale_is_left_out():
    assert "promo" in read(TABLE).known
    panel = read(TABLE.filter(pl.col("units") % 2 == 0))
    assert not panel.known
    assert "promo is left out" in notes(panel)


def test_lone_late_date_is_refused_and_a_long_hole_is_named():
    typo = TABLE.head(1).with_columns(date=date(2024, 12, 5))
    with pytest.raises(InputError, match="line 841: the date 2024-12-05"):
        read(pl.concat([TABLE, typo]))
    holed = read(TABLE.filter(DATE.dt.month() != 3))
    assert "(all, 2024-03-01 to 2024-03-31), taken as unknown" in notes(holed)


def test_flag_that_runs_against_the_sales_is_refused():
    table = TABLE.with_columns(state_flag=DATE.dt.weekday() < 7, open_flag=True)
    assert not read(table, columns={"closed": "open_flag"}).closed.values.any()
    with pytest.raises(InputError, match="rename it to closed or open"):
        read(table, columns={"closed": "state_flag"})


def test_total_rows_of_a_long_table_are_not_a_series():
    totals = TABLE.group_by("date", "store").agg(pl.sum("units"), item=pl.lit("Total"))
    assert read(pl.concat([TABLE, totals], how="diagonal")).fingerprint == read(TABLE).fingerprint


def test_total_in_the_date_column_is_passed_over():
    footer = pl.DataFrame({"date": ["Total"], "units": [TABLE["units"].sum()]})
    panel = read(pl.concat([TABLE.cast({"date": pl.String}), footer], how="diagonal"))
    assert panel.fingerprint == read(TABLE).fingerprint
    assert "dropped: a total (Total): 1 row" in notes(panel)


def test_text_among_series_across_the_columns_is_named():
    wide = TABLE.filter(store="north").pivot("item", index="date", values="units")
    with pytest.raises(InputError, match="(?s)'remarks' holds text.*layout=series_across"):
        read(wide.with_columns(remarks=pl.lit("checked")))


@pytest.mark.parametrize("forms", [("cr\u00e8me", "cre\u0300me"), ("cre\u0300me", "cr\u00e8me")])
def test_plan_finds_its_item_however_the_accent_is_stored(forms):
    plan = rows((140, forms[1], 0.5), columns=("date", "item", "price"))
    panel = read(sales_table(items=[forms[0]], stores=["north"]), future=plan)
    assert panel.series["item"].to_list() == [forms[0]]
    assert panel.prices.dense(139, 141).tolist() == [[1.25, 0.5]]


def test_events_with_no_name_are_counted():
    rows((3, "Fair"), (9, None), columns=("date", "name")).write_csv("events.csv")
    panel = read(TABLE, events="events.csv")
    assert panel.events["name"].to_list() == ["Fair"]
    assert "Events with no name, passed over: 1" in notes(panel)


def test_empty_cells_can_mean_zero():
    table = rows((0, "a", "5"), (1, "a", "-"), (2, "a", None), (3, "a", "2"), (4, "a", None))
    assert read(table, empty="zero").sales.tolist() == [[5, 0, 0, 2]]


def test_until_keeps_only_the_summed_periods_that_end_by_then():
    assert read(TABLE, frequency="monthly", until="2024-03-30").periods == 2
    assert read(TABLE, frequency="monthly", until="2024-03-31").periods == 3


def test_weeks_that_restart_each_year_are_not_taken_for_days():
    dates = [date(year, 1, 1) + timedelta(7 * week) for year in (2022, 2023) for week in range(53)]
    with pytest.raises(InputError, match="about 7 days apart"):
        read(pl.DataFrame({"date": dates, "units": 3}))


def test_sales_in_money_are_not_taken_for_units():
    with pytest.raises(InputError, match="'Sales' may be money"):
        read(TABLE.rename({"units": "Qty shipped"}).with_columns(Sales=9.5))


def test_planned_prices_beyond_those_seen_are_counted():
    def summary(price):
        plan = rows((167, "apple", price), columns=("date", "item", "price"))
        return notes(read(TABLE, future=plan))

    assert "their effect is understated: 2" in summary(0.6)
    assert "understated" not in summary(1.2)
