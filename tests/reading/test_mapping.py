"""`inspect`, and reading next week's file as this week's was read."""

import io
import shlex
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import yaml

import m5lgb
from support import UNTRACKED, Run, command, main, refusal, sales_table

SALES = sales_table(days=70)
PAID = SALES.filter(pl.col("item") != "plum")["units"].sum()
TRAIN = ["train", "model=benchmark/snaive", "horizon=7", "cv.folds=0", UNTRACKED]


class Keyboard(io.StringIO):
    def isatty(self):
        return True


def write_unclear(path, broken="2024-03-10,north,apple,many"):
    """Sales with voided lines, and a broken one at the end."""
    status = pl.when(pl.col("item") == "plum").then(pl.lit("Void")).otherwise(pl.lit("Paid"))
    table = SALES.select("date", "store", "item", "units", status=status)
    Path(path).write_text(f"{table.write_csv()}{broken},Paid\n")


def pasted(message):
    program, *words = shlex.split(message.splitlines()[-1])
    assert program == "m5lgb"
    return words


def test_inspect_shows_the_reading_and_its_mapping_repeats_it(capsys):
    totals = SALES.group_by("date").agg(pl.sum("units"), item=pl.lit("Total"))
    pl.concat([SALES, totals], how="diagonal").write_csv("sales.csv", date_format="%d/%m/%Y")
    command("inspect", "data.path=sales.csv", "output=seen")
    said = capsys.readouterr().out
    assert all(words in said for words in ("2024-01-01", "dropped: a total", "Total units"))
    ledger = pl.read_csv("seen/ledger.csv").select("reason", "rows", "units")
    sold = SALES["units"].sum()
    assert ledger.rows() == [("kept", 420, sold), ("dropped: a total", 70, sold)]
    mapped = m5lgb.read("sales.csv", mapping="seen/mapping.yaml")
    assert mapped.fingerprint == m5lgb.read("sales.csv").fingerprint

    # These dates alone could be read either way.
    SALES.filter(pl.col("date").dt.day() < 12).write_csv("few.csv", date_format="%d/%m/%Y")
    assert str(m5lgb.read("few.csv", mapping="seen/mapping.yaml").last_date) == "2024-03-10"


def test_inspect_writes_its_proposal_and_ends_with_the_command_that_accepts_it(capsys):
    write_unclear("my sales.csv")
    assert main(["inspect", "data.path=my sales.csv", "output=seen"]) == 2
    said = capsys.readouterr().err
    assert all(
        words in said for words in ("Proposed reading: 4 series", "Void", "line 422", "apple")
    )
    assert "This is a proposal" in Path("seen/inspect.html").read_text()
    words = pasted(said)
    assert words[:2] == ["train", "+experiment=best"]
    command("train", *words[2:], "model=benchmark/snaive", UNTRACKED, "output=run")
    assert np.nansum(Run(Path("run")).panel.sales) == PAID


def test_train_off_a_terminal_ends_with_a_command_that_works_as_pasted(capsys):
    write_unclear("sales.csv")
    said = refusal(capsys, *TRAIN, "data.path=sales.csv", "output=run")
    assert not Path("run").exists()
    command(*pasted(said))
    assert np.nansum(Run(Path("run")).panel.sales) == PAID


@pytest.mark.parametrize("typed", ["77\ny\n", "1\ny\n"])
@pytest.mark.parametrize("words", [["inspect"], TRAIN], ids=lambda words: words[0])
def test_command_asks_in_a_terminal_and_keeps_the_answers(words, typed, monkeypatch):
    write_unclear("sales.csv")
    monkeypatch.setattr("sys.stdin", Keyboard(typed))
    command(*words, "data.path=sales.csv", "output=seen")
    assert yaml.safe_load(Path("seen/mapping.yaml").read_text())["drop"] == {"status": ["Void"]}
    assert len(m5lgb.read("sales.csv", mapping="seen/mapping.yaml")) == 4


def test_summary_says_why_each_unused_column_does_not_matter():
    table = SALES.select("date", "store", "item", "units", chain=pl.lit("ours"))
    panel = m5lgb.read(table.with_columns(display=pl.col("date").dt.day() % 3 / 2))
    assert panel.source.notes[0].endswith("known: display; not used: chain (the same in every row)")


def test_enter_alone_accepts_nothing(monkeypatch, capsys):
    write_unclear("sales.csv")
    monkeypatch.setattr("sys.stdin", Keyboard("\n"))
    assert pasted(refusal(capsys, *TRAIN, "data.path=sales.csv"))[0] == "train"


def test_error_in_python_carries_the_proposal():
    write_unclear("sales.csv")
    with pytest.raises(m5lgb.InputError) as error:
        m5lgb.read("sales.csv", missing="unknown")
    assert error.value.proposal["missing"] == "unknown"
    assert np.nansum(m5lgb.read("sales.csv", **error.value.proposal).sales) == PAID


def test_mapping_skips_the_broken_line_that_was_seen_and_no_other(capsys):
    write_unclear("sales.csv")
    refusal(capsys, "inspect", "data.path=sales.csv", "output=seen")
    accepted = Path("seen/mapping.yaml").read_text()
    assert "totals" not in yaml.safe_load(accepted)["format"]
    write_unclear("sales.csv", broken="2024-03-10,north,apple,lots")
    again = ["inspect", "data.path=sales.csv", "data.mapping=seen/mapping.yaml", "output=seen"]
    assert "line 422" in refusal(capsys, *again)
    assert Path("seen/mapping.yaml").read_text() == accepted


def test_page_leaves_a_gap_where_demand_is_unknown(capsys):
    gap = pl.col("date").is_between(date(2024, 1, 11), date(2024, 1, 30))
    SALES.with_columns(units=pl.when(~gap).then("units")).write_csv("sales.csv")
    command("inspect", "data.path=sales.csv", "output=seen")
    assert "?" * 20 in capsys.readouterr().out
    page = Path("seen/inspect.html").read_text()
    assert "In 20 of the 70 days" in page
    assert ", ".join(["null"] * 20) in page


@pytest.mark.parametrize("job", ["predict", "update"])
def test_run_asks_about_what_its_mapping_does_not_cover(job, capsys):
    sold = SALES.rename({"units": "sold"})
    sold.filter(pl.col("date") < date(2024, 3, 4)).write_csv("sales.csv")
    command(*TRAIN, "data.path=sales.csv", "data.columns.units=sold", "output=run")
    week = [job, "run=run", "data.path=new.csv", UNTRACKED]

    def accepted(table, words, output):
        table.write_csv("new.csv")
        said = refusal(capsys, *week, f"output={output}")
        assert words in said
        command(*pasted(said))
        assert "Ledger" in capsys.readouterr().out
        assert "Ledger" in Path(output, "run.log").read_text()
        return np.nansum(Run(Path(output)).panel.sales)

    total = SALES["units"].sum()
    odd = sold.with_columns(pl.lit("x").alias("it's, ${oc.env:HOME}"), quantity=999)
    assert accepted(odd, "'quantity'", "more") == total
    assert accepted(SALES, "layout has changed", "afresh") == total


ORDERS = SALES.select("date", "store", "item", "units", status=pl.lit("Paid"))
LAST_WEEK = ORDERS.filter(pl.col("date") >= date(2024, 3, 4))
TOTALS = ORDERS.group_by("date", "item", "status").agg(pl.sum("units"), store=pl.lit("Total"))
NEXT_WEEKS = {
    "Cancelled": [ORDERS, LAST_WEEK.with_columns(status=pl.lit("Cancelled"))],
    "'Total'": [ORDERS, TOTALS],
    "twice": [ORDERS, LAST_WEEK],
    "'APPLE' like 'apple'": [ORDERS.with_columns(pl.col("item").replace("apple", "APPLE"))],
}


@pytest.mark.parametrize("news", NEXT_WEEKS)
def test_update_asks_about_new_rows_and_its_proposal_gives_the_true_sales(news, capsys):
    voided = ORDERS.head(3).with_columns(status=pl.lit("Void"))
    first = pl.concat([ORDERS.join(LAST_WEEK, "date", "anti"), voided])
    first.write_csv("sales.csv")
    command(*TRAIN, "data.path=sales.csv", "data.drop.status=[Void]", "output=run")
    pl.concat([*NEXT_WEEKS[news], voided], how="diagonal").write_csv("sales.csv")
    said = refusal(capsys, "update", "run=run", "output=next", UNTRACKED)
    assert news in said
    command(*pasted(said))
    panel, true = Run(Path("next")).panel, m5lgb.read(ORDERS)
    assert panel.series.equals(true.series)
    assert np.array_equal(panel.sales, true.sales)
    command("update", "run=next", UNTRACKED)  # the run keeps the answer


def test_update_asks_in_a_terminal_and_goes_on(monkeypatch):
    ORDERS.join(LAST_WEEK, "date", "anti").write_csv("sales.csv")
    command(*TRAIN, "data.path=sales.csv", "output=run")
    pl.concat(NEXT_WEEKS["Cancelled"]).write_csv("sales.csv")
    monkeypatch.setattr("sys.stdin", Keyboard("y\n"))
    command("update", "run=run", "output=next", UNTRACKED)
    assert Run(Path("next")).panel.sales.sum() == ORDERS["units"].sum()


@pytest.mark.parametrize("text", ["[", "path: other.csv", "- 1"])
def test_file_that_is_no_mapping_is_refused(text):
    Path("mapping.yaml").write_text(text)
    with pytest.raises(m5lgb.InputError, match="m5lgb inspect"):
        m5lgb.read(SALES, mapping="mapping.yaml")
