"""Overrides, what-ifs, drivers and totals."""

import json
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy import stats

from m5lgb import InputError, read
from m5lgb.planning.override_table import read_overrides
from m5lgb.planning.overrides import Override, overridden
from m5lgb.planning.totals import Totals
from support import (
    M5_QUANTILES,
    UNTRACKED,
    Forecast,
    Format,
    command,
    forecast_of,
    json_of,
    panel_of,
    refusal,
    sales_table,
)


@pytest.fixture
def trained():
    sales_table(days=147).write_csv("s.csv")
    job = ["data.path=s.csv", "data.until=2024-05-19", "horizon=14", "cv.folds=1", UNTRACKED]
    command("train", "model=benchmark/quantile_nb", *job, "output=o")


def override(text, output="p"):
    Path("changes.csv").write_text(text)
    return ["predict", "run=o", "overrides=changes.csv", f"output={output}", UNTRACKED]


def test_overrides_keep_sums_and_quantiles_coherent_and_orders_and_review_follow(trained):
    rows = "north,,2024-05-20,2024-05-22,3,,fair\nsouth,plum,2024-05-23,2024-05-24,,90,\n"
    command(*override("Store,Item,From,To,Factor,Quantity,Note\n" + rows))
    plan, model = forecast_of("p"), forecast_of("o")
    assert plan["model_mean"].equals(model["mean"])
    fair = (plan["store"] == "north").fill_null(False) & (plan["date"] <= date(2024, 5, 22))
    for column in ("mean", "q0.975"):
        np.testing.assert_allclose(plan.filter(fair)[column], 3 * model.filter(fair)[column], 1e-6)
    days = pl.col("date").is_between(date(2024, 5, 23), date(2024, 5, 24))
    assert plan.filter(days, store="south", item="plum")["mean"].sum() == pytest.approx(90)
    np.testing.assert_allclose(*plan.group_by("level").agg(pl.sum("mean"))["mean"][:2])
    late = pl.col("date") > date(2024, 5, 24)
    assert plan.filter(late).drop("model_mean").equals(model.filter(late))

    for run in "op":
        command("stock", f"run={run}", "on_hand=0", UNTRACKED)
    before, after = (pl.read_csv(f"{run}/orders.csv").filter(store="north") for run in "op")
    assert after["order"].sum() == pytest.approx(3 * before["order"].sum(), abs=3)
    command("review", "run=p", "data.path=s.csv", UNTRACKED)
    judged = json_of("p", "review.json")["overrides"]
    assert (judged["helped"], judged["rows"][0]["note"]) == (False, "fair")


def test_overrides_that_still_lie_ahead_are_kept_by_the_next_prediction(trained):
    command(*override("item,start,end,quantity\npear,2024-05-24,2024-05-29,600\n"))
    command("predict", "run=p", "data.path=s.csv", "output=next", UNTRACKED)
    rest = forecast_of("next").filter(pl.col("date") <= date(2024, 5, 29), level=3, item="pear")
    assert rest["mean"].sum() == pytest.approx(300)
    command("predict", "run=p", "data.path=s.csv", "overrides=none", "output=bare", UNTRACKED)
    assert "model_mean" not in forecast_of("bare").columns


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("item,factor\npeer,2\n", "Did you mean 'pear'"),
        ("region,factor\nwest,2\n", "['region']"),
        ("item,factor,quantity\npear,2,5\n", "either a factor or a quantity"),
        ("item,factor\npear,-1\n", "line 2"),
        ("item,factor\npear,20%\n", "per cent"),
        ("start,end,factor\n2024-05-25,2024-05-21,2\n", "no span"),
    ],
)
def test_override_that_could_be_misread_is_refused(trained, capsys, text, said):
    assert said in refusal(capsys, *override(text))
    assert not Path("p").exists()


def overrides(text):
    Path("changes.csv").write_text(text.replace(" / ", "\n"))
    sales = sales_table(days=28, items=("bun", "tart"), stores=("east", "west"))
    return read_overrides(Path("changes.csv"), read(sales), Format())


def test_overrides_take_ids_dashes_and_all_as_other_tables_do():
    rows = overrides("store,start,end,factor / east,-,-,2 / East,-,-,3 / All,-,-,2")
    assert [row.keys for row in rows] == [{"store": "east"}, {"store": "east"}, {}]
    with pytest.raises(InputError, match="Write the new total"):
        overrides("item,quantity / bun,+12")
    assert overrides("item,quantity / bun,412")[0].quantity == 412


def test_blank_override_key_under_a_name_is_refused_until_it_says_all():
    with pytest.raises(InputError, match="or 'east' as above. Write All"):
        overrides("store,item,factor / east,bun,2 / ,tart,3")
    assert overrides("store,item,factor / east,bun,2 / All,tart,3")[1].keys == {"item": "tart"}


def test_bad_cell_in_a_side_table_is_to_be_corrected_and_not_skipped():
    with pytest.raises(InputError, match=r"line 3.*Correct it\.$"):
        overrides("store,item,factor / east,bun,2 / east,tart,lots")


def test_slow_seller_raised_far_gets_quantiles_around_its_new_mean():
    history = panel_of(np.random.default_rng(0).poisson(0.2, (1, 100)))
    quantiles = np.tile(stats.poisson(0.2).ppf(M5_QUANTILES), (2, 7, 1))
    forecast = Forecast(np.full((2, 7), 0.2)).with_quantiles(quantiles, M5_QUANTILES)
    raised = overridden(history, forecast, [Override(quantity=350)]).quantiles[1, 0]
    assert raised[4] == pytest.approx(50, abs=3)
    assert 10 < raised[0] < raised[-1] < 120


def test_what_if_gives_its_difference_and_compare_takes_it(trained, capsys):
    Path("shut.csv").write_text("date,store,closed\n2024-05-21,north,1\n")
    command("predict", "run=o", "data.future=shut.csv", "output=w", UNTRACKED)
    lost = forecast_of("o").filter(level=2, store="north", date=date(2024, 5, 21))["mean"].item()
    assert "store north, item plum" in capsys.readouterr().out
    assert pl.read_csv("w/difference.csv")["change"][0] == pytest.approx(-lost, abs=1e-3)
    command("compare", "runs=[o,w]", "output=c", UNTRACKED)
    [plan] = json.loads(Path("c/compare.json").read_text())["plans"].values()
    assert plan["after"] - plan["before"] == pytest.approx(-lost)
    assert plan["levels"][-1]["moved"] == 3


def test_workbook_has_series_sums_and_weekly_totals_with_bands_of_their_own(trained):
    sheets = pl.read_excel("o/forecast.xlsx", sheet_id=0)
    assert list(sheets) == ["series", "sums", "series by week", "sums by week"]
    days, weeks = (
        sheets[n].filter(store="north", item="plum") for n in ("series", "series by week")
    )
    assert weeks["units"][0] == pytest.approx(days["units"][:7].sum(), abs=0.01)
    assert weeks["units"][0] < weeks["units_q0.975"][0] < 0.8 * days["units_q0.975"][:7].sum()


def test_band_of_a_total_holds_its_share():
    law = stats.nbinom(8, 8 / 28)
    sales = law.rvs((2000, 207), random_state=0)
    quantiles = np.tile(law.ppf(M5_QUANTILES), (2001, 7, 1))
    forecast = Forecast(np.full((2001, 7), 20.0)).with_quantiles(quantiles, M5_QUANTILES)
    total = Totals(panel_of(sales[:, :200]), forecast).over(np.ones(7, bool))
    low, high = total.quantiles([0.025, 0.975])[1:].T
    sold = sales[:, 200:].sum(axis=1)
    assert 0.95 <= ((low <= sold) & (sold <= high)).mean() <= 0.985
