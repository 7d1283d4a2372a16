"""Overrides keep their meaning from week to week, and each is judged by itself."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from m5lgb.planning.overrides import Override, changed_means
from m5lgb.planning.verdicts import judged_overrides
from support import UNTRACKED, command, forecast_of, json_of, opened, panel_of, refusal, sales_table

SALES, FIRST = sales_table(days=147), date(2024, 5, 5)


def sales_until(weeks, table=SALES):
    table.filter(pl.col("date") <= FIRST + timedelta(weeks=weeks)).write_csv("s.csv")
    return "data.path=s.csv"


def written(text, name="changes.csv"):
    Path(name).write_text(text.replace(" / ", "\n") + "\n")
    return name


def week(number, *words, table=SALES):
    command("update", "run=o", sales_until(number, table), *words, UNTRACKED)
    return f"o-{FIRST + timedelta(weeks=number)}"


def said(capsys):
    return " ".join("".join(capsys.readouterr()).split())


@pytest.fixture
def _model():
    recipe = "model=benchmark/quantile_nb", "horizon=14", "cv.folds=2"
    command("train", *recipe, sales_until(0), "output=o", UNTRACKED)


@pytest.mark.usefixtures("_model")
class TestWeeks:
    def test_standing_file_applies_once_though_rows_are_doubled_edited_or_have_lapsed(self):
        rows = "item,start,factor,note / plum,2024-05-14,2,+fair / pear,,{0},=x / pear,,{0},=x"
        for number, factor in ((1, 1.2), (2, 1.2), (2, 1.3), (3, 1.3)):
            run = week(number, f"more_overrides={written(rows.format(factor))}")
        pears = forecast_of(run).filter(item="pear")
        np.testing.assert_allclose(pears["mean"], 1.3 * pears["model_mean"], rtol=1e-5)

    def test_dated_row_with_a_new_amount_replaces_itself_unless_its_note_differs(self, capsys):
        for row in ("1.2,Fair", "1.5,Fair", "2,Rain"):
            text = f"item,start,factor,note / pear,2024-05-08,{row}"
            week(0, f"more_overrides={written(text)}")
        assert [one.factor for one in opened("o").overrides] == [1.5, 2]
        assert "replaced: 1 (item pear, 2024-05-08 to 2024-05-08: +20% (Fair))" in said(capsys)

    def test_own_overrides_csv_changes_nothing_when_it_is_given_again(self):
        rows = "item,start,end,factor,note,confirmed / pear,2024-05-13,2024-05-30,6,+20% fair,yes"
        run = week(1, f"more_overrides={written(rows + ' / plum,2024-05-14,,2,,')}")
        run = week(2, f"more_overrides={run}/overrides.csv")
        assert [(one.factor, one.note) for one in opened(run).overrides] == [(6, "+20% fair")]
        command("predict", "run=o", f"overrides={run}/overrides.csv", "output=p", UNTRACKED)
        assert opened("p").overrides == opened(run).overrides

    @pytest.mark.parametrize(
        ("text", "advice"),
        [
            ("item,factor / pear,20", "write 1.2"),
            ("item,quantity / pear,9", "`add`"),
            ("item,start,add / pear,2023-05-15,500", "have passed"),
        ],
    )
    def test_likely_slip_is_refused_until_it_is_confirmed(self, text, advice, capsys):
        words = "predict", "run=o", f"overrides={written(text)}", "output=p", UNTRACKED
        assert advice in refusal(capsys, *words)
        written(text.replace(" / ", ",confirmed / ") + ",yes")
        command(*words)
        assert len(opened("p").overrides) == ("2023" not in text)

    def test_last_total_that_was_typed_is_the_total(self):
        for units in (100, 200, 100):
            text = f"item,start,quantity / pear,2024-05-08,{units}"
            week(0, f"more_overrides={written(text)}")
        pears = forecast_of("o").filter(item="pear", level=3, date=date(2024, 5, 8))
        assert pears["mean"].item() == pytest.approx(100)

    def test_renamed_item_is_named_with_its_plan_and_its_override(self, capsys):
        plan = written("date,item,promo / 2024-05-25,pear,1", "offer.csv")
        week(1, f"data.future={plan}", f"overrides={written('item,factor / pear,2')}")
        capsys.readouterr()
        week(2, table=SALES.with_columns(pl.col("item").replace("pear", "nashi")))
        output = said(capsys)
        assert "no longer in the sales: 1 (item pear in offer.csv)" in output
        assert "no longer in the sales: 1 (item pear, 2024-05-13" in output

    def test_finished_successor_needs_no_old_item_and_a_dropped_one_is_named(self, capsys):
        week(1, f"data.successors={written('old,new,date / plum,pear,2024-05-08')}")
        rest = SALES.filter(pl.col("item") != "plum")
        assert len(opened(week(2, table=rest)).panel.successors) == 1
        written("old,new,date / apple,quince,2024-06-01")
        week(3, table=rest)
        assert "Successors that are dropped: 1 (plum to pear)" in said(capsys)

    def test_bad_change_is_no_reason_to_train_and_its_verdict_has_that_weeks_dates(self):
        rows = "start,end,factor,note / 2024-05-01,2024-05-26,3, / 2024-05-07,,1,Only a note"
        week(0, f"overrides={written(rows)}")
        run = week(1)
        review = json_of(run, "review.json")
        [row] = review["overrides"]["rows"]
        assert (row["start"], row["end"], row["helped"]) == ("2024-05-06", "2024-05-12", False)
        assert not review["retrain"]
        assert opened(run).trained.last_date == FIRST

    def test_new_week_does_not_advise_training_that_has_been_done(self):
        tripled = SALES.with_columns(pl.col("units") * (1 + 2 * (pl.col("date") > FIRST)))
        run = week(1, table=tripled)
        assert json_of("o", "review.json")["retrain"]
        assert not json_of(run, "review.json")["retrain"]


def one_by_one(history, means, overrides):
    means = means.copy()
    for one in overrides:
        before = means[cells := one.cells(history)]
        if one.factor is not None:
            means[cells] = before * one.factor
        elif before.size:
            units = (one.quantity or one.add) * before.shape[1] / len(one.steps(history))
            means[cells] = before * (units / before.sum() + (one.add is not None))
    return means


@pytest.mark.parametrize("seed", range(5))
def test_overrides_apply_in_order_and_each_is_judged_by_leaving_it_out(seed):
    rng = np.random.default_rng(seed)
    history = panel_of(rng.poisson(9, (6, 30)), groups=2)
    model, sales = rng.uniform(5, 15, (2, 6, 7))
    overrides = []
    for _ in range(12):
        row = history.series.row(rng.integers(6), named=True)
        start = history.last_date + timedelta(int(rng.integers(1, 7)))
        overrides.append(
            Override(
                keys={name: value for name, value in row.items() if rng.random() < 0.5},
                start=start,
                end=start + timedelta(int(rng.integers(5))),
                **{str(rng.choice(["factor", "quantity", "add"])): rng.uniform(0.5, 3)},
            )
        )
    expected = one_by_one(history, model, overrides)
    np.testing.assert_allclose(changed_means(history, model, overrides), expected)
    for number, row in enumerate(judged_overrides(history, sales, model, overrides)["rows"]):
        others = one_by_one(history, model, overrides[:number] + overrides[number + 1 :])
        cells = overrides[number].cells(history)
        errors = [np.abs(means - sales)[cells].sum() for means in (expected, others)]
        assert [row["error_with"], row["error_without"]] == pytest.approx(errors, abs=1e-3)
