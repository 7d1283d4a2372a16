import json
from datetime import timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from support import (
    MONDAY,
    UNTRACKED,
    command,
    forecast_of,
    json_of,
    refusal,
)

DAYS, ITEMS, ORIGIN = 154, 150, 140
DAY, ITEM = (pl.col("date") - MONDAY).dt.total_days(), pl.col("item")


def shop(seed=0):
    rng = np.random.default_rng(seed)
    mean = np.geomspace(1, 60, ITEMS)[:, None] * np.where(np.arange(DAYS) % 7 > 4, 1.4, 1)
    return pl.DataFrame(
        {
            "date": [MONDAY + timedelta(day) for day in range(DAYS)] * ITEMS,
            "item": np.repeat([f"i{n:03}" for n in range(ITEMS)], DAYS),
            "units": rng.negative_binomial(15, 15 / (15 + mean)).ravel(),
        }
    )


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("review")
    shop().filter(DAY < ORIGIN).write_csv(folder / "s.csv")
    job = [f"data.path={folder / 's.csv'}", "horizon=14", "cv.folds=2", UNTRACKED]
    command("train", "+experiment=uncertainty_6th", *job, f"output={folder / 'o'}")
    return folder / "o"


def review(run, table):
    table.write_csv("new.csv")
    command("review", f"run={run}", "data.path=new.csv", UNTRACKED)
    return json.loads((run / "review.json").read_text()), pl.read_csv(run / "exceptions.csv")


def changed(table, rows, factor):
    units = pl.when(rows & (DAY >= ORIGIN)).then(pl.col("units") * factor).otherwise("units")
    return table.with_columns(units=units.round().cast(int))


pytestmark = pytest.mark.xdist_group("review")


@pytest.mark.parametrize("days", [1, 7, 14])
def test_sales_as_forecast_raise_only_what_chance_explains(trained, days):
    listed = []
    for seed in (1, 2, 3):
        later = shop(seed).filter(DAY.is_between(ORIGIN, ORIGIN + days - 1))
        result, exceptions = review(trained, pl.concat([shop().filter(DAY < ORIGIN), later]))
        assert (result["periods"], result["retrain"]) == (days, False)
        listed.append(exceptions.height)
    assert sum(listed) <= 0.02 * 3 * ITEMS


def test_figures_match_a_join_of_the_forecast_and_the_sales(trained, capsys):
    sales = shop().filter(DAY < ORIGIN + 5)
    result, _ = review(trained, sales)
    both = forecast_of(trained).join(sales, ["date", "item"])
    error, sold = both["mean"] - both["units"], both["units"].sum()
    assert result["wape"] == pytest.approx(error.abs().sum() / sold)
    assert result["bias"] == pytest.approx(error.sum() / sold)
    inside = both["units"].is_between(both["q0.025"], both["q0.975"]).mean()
    assert result["bands"]["0.95"] == pytest.approx(inside)
    assert result["levels"][-1]["backtests"]["wape"] == pytest.approx(result["wape"], rel=0.15)
    assert "price" not in capsys.readouterr().out.lower()
    assert review(trained, sales.filter(DAY >= ORIGIN, pl.col("units") > 0))[0] == result


def test_level_shifts_are_named_by_what_is_at_stake_and_call_for_retraining(trained):
    table = changed(changed(shop(), ITEM == "i149", 2), ITEM == "i130", 0.3)
    table = changed(table, (ITEM == "i100") & (DAY > ORIGIN + 7), 0)
    launched = table.filter(DAY >= ORIGIN, item="i060").with_columns(item=pl.lit("=new"))
    result, exceptions = review(trained, pl.concat([table, launched]))
    assert exceptions.select("item", "reason").rows()[:2] == [
        ("i149", "sold far above its band"),
        ("i130", "sold far below its band"),
    ]
    reasons = dict(exceptions.select("item", "reason").rows())
    assert (reasons["i100"], reasons["'=new"]) == ("stopped selling", "new")
    assert result["retrain"]
    assert result["advice"].startswith("Retrain")


def test_small_shift_of_every_series_shows_in_their_total(trained):
    assert review(trained, changed(shop(), ITEM.is_not_null(), 1.15))[0]["retrain"]


def test_sales_from_before_the_forecast_are_refused(trained, capsys):
    assert "Give newer sales" in refusal(capsys, "review", f"run={trained}", UNTRACKED)


def test_predict_reviews_the_last_forecast_and_reports_the_models_backtests(trained):
    table = changed(shop(), ITEM == "i149", 3)
    table.filter(DAY < ORIGIN + 7).write_csv("one.csv")
    table.write_csv("two.csv")
    command("predict", f"run={trained}", "data.path=one.csv", "output=runs/one", UNTRACKED)
    Path("runs").rename("moved")
    command("predict", "run=moved/one", "data.path=two.csv", "output=two", UNTRACKED)
    first, second = (json_of(folder, "review.json") for folder in ("moved/one", "two"))
    assert (first["periods"], second["first_date"]) == (7, str(MONDAY + timedelta(ORIGIN + 7)))
    assert pl.read_csv("moved/one/exceptions.csv")["item"][0] == "i149"
    assert "In backtests" in Path("two/report.html").read_text(encoding="utf-8")


def test_forecast_that_the_model_changes_is_an_exception_and_an_override_is_none(trained):
    more = 2 * ((pl.col("item") == "i140") & (DAY < ORIGIN))
    shop().filter(DAY < ORIGIN + 2).with_columns(pl.col("units") * (1 + more)).write_csv("one.csv")
    Path("o.csv").write_text("item,factor\ni141,2\n")
    command(
        "predict", f"run={trained}", "data.path=one.csv", "overrides=o.csv", "output=p", UNTRACKED
    )
    assert pl.read_csv("p/exceptions.csv")["item", "reason"].rows() == [
        ("i140", "forecast much changed")
    ]
