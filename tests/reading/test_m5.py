import shutil

import numpy as np
import polars as pl
import pytest

import m5lgb
from m5lgb.reading import m5
from support import demo, write_m5


def test_kaggles_files_give_the_demos_panel():
    assert m5lgb.read(write_m5("m5")).fingerprint == demo(3, 200).fingerprint


def test_organisers_layout_in_a_nested_zip_gives_the_same_panel(tmp_path):
    def as_organisers(_, table):
        return table.drop("id", "d", strict=False).with_columns(pl.col("^event.*$").fill_null("NA"))

    write_m5("inner", change=as_organisers)
    archive = shutil.make_archive("m5", "zip", tmp_path, "inner")
    assert m5lgb.read(archive).fingerprint == demo(3, 200).fingerprint


def test_validation_file_alone_is_read():
    folder = write_m5("m5")
    (folder / "sales_train_evaluation.csv").rename(folder / "sales_train_validation.csv")
    assert m5lgb.read(folder).periods == 200


def test_missing_file_is_named_with_where_to_get_it():
    folder = write_m5("m5")
    (folder / "calendar.csv").unlink()
    with pytest.raises(m5lgb.InputError, match="calendar.csv is missing.*kaggle.com"):
        m5lgb.read(folder)


@pytest.mark.parametrize(
    ("file", "damage", "problem"),
    [
        ("sales", lambda t: t.drop("d_7"), "no gap"),
        ("sales", lambda t: t.drop("dept_id"), "lacks the columns dept_id"),
        ("sales", lambda t: pl.concat([t, t.head(1)]), "repeats an item"),
        ("sales", lambda t: t.with_columns(d_3=-1), "line 2 has negative"),
        ("sales", lambda t: t.with_columns(d_3=pl.lit("x")), "could not parse"),
        ("sales", lambda t: t.with_columns(d_3=None), "empty cell"),
        ("sales", lambda t: t.with_columns(d_3=np.inf), "line 2 has an infinite"),
        ("sell", lambda t: t.with_columns(sell_price=np.inf), "line 2 has an infinite"),
        ("sell", lambda t: t.with_columns(sell_price=np.nan), "line 2 has NaN"),
        ("sales", lambda t: t.head(0), "no rows"),
        ("calendar", lambda t: t.head(100), "100 days"),
        ("calendar", lambda t: t.reverse(), "not the next day"),
        ("calendar", lambda t: t.drop("snap_TX"), "snap_TX"),
        ("sell", lambda t: pl.concat([t, t.head(1)]), "more than one price"),
    ],
)
def test_malformed_file_is_named_with_its_problem(file, damage, problem):
    write_m5("m5", change=lambda name, table: damage(table) if name.startswith(file) else table)
    with pytest.raises(m5lgb.InputError, match=f"{file}.* is malformed.*{problem}.*kaggle.com"):
        m5lgb.read("m5")


def test_prices_that_match_no_series_and_unknown_sales_are_counted():
    def edit(name, table):
        first = pl.when(pl.int_range(pl.len()) == 0)
        if not name.startswith("sales"):
            return table
        return table.with_columns(item_id=first.then(pl.lit("x")).otherwise("item_id"), d_3=np.nan)

    assert not m5lgb.read(write_m5("whole")).source.notes
    panel = m5lgb.read(write_m5("edited", change=edit))
    orphans = np.count_nonzero(~np.isnan(m5lgb.read("whole").prices.values[0]))
    assert panel.source.notes == (
        f"Sales of NaN, taken as unknown: {len(panel)}",
        f"Prices of other items, stores or weeks, ignored: {orphans}",
        "Series with no price, which weigh nothing in scores: 1",
    )


def test_cache_is_keyed_by_content(monkeypatch):
    first = m5lgb.read(write_m5("a", days=90))
    with monkeypatch.context() as patch:
        patch.setattr(m5, "_parse", None)
        assert m5lgb.read(write_m5("copy", days=90)).fingerprint == first.fingerprint
    write_m5("a", days=90, change=lambda n, t: t.with_columns(d_1=9) if "train" in n else t)
    assert (m5lgb.read("a").sales[:, 0] == 9).all()


def test_until_takes_a_label_or_a_date_within_the_sales():
    assert m5lgb.read(until="d_1913").fingerprint == m5lgb.read(until="2016-04-24").fingerprint
    with pytest.raises(m5lgb.InputError, match="outside the sales"):
        m5lgb.read(until="d_1942")


def test_demo_is_seeded_and_has_what_real_sales_have():
    panel = demo()
    assert panel.fingerprint == demo().fingerprint != demo(seed=1).fingerprint
    assert panel.source.synthetic
    assert len(panel.levels) == 12
    assert (panel.listed > 100).any()
    assert ((panel.sales[:, -365:] == 0).mean(axis=1) > 0.5).any()
    assert (np.diff(panel.prices.values) < 0).any()


def test_files_that_a_german_spreadsheet_saved_give_the_same_panel():
    for file in write_m5("m5").iterdir():
        table = pl.read_csv(file, try_parse_dates=True, infer_schema_length=None)
        style = {"separator": ";", "decimal_comma": True, "date_format": "%d.%m.%Y"}
        table.write_csv(file, include_bom=True, line_terminator="\r\n", **style)
    assert m5lgb.read("m5").fingerprint == demo(3, 200).fingerprint
