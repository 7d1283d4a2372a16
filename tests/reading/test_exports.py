"""What tills, ERPs and spreadsheets write is read right, or refused with advice that works."""

import gzip
import re
import shlex
import zipfile
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import m5lgb
from m5lgb import InputError
from m5lgb.data import limits
from m5lgb.features.events import dated_events
from support import (
    MONDAY,
    UNTRACKED,
    command,
    opened,
    refusal,
    sales_table,
)

NAIVE = ["train", "model=benchmark/naive", "cv.folds=0", "data.path=s.csv", UNTRACKED]
DAYS = [MONDAY + timedelta(n) for n in range(14)]


def written(*lines, name="s.csv"):
    Path(name).write_text("\n".join(lines) + "\n", encoding="utf-8")
    return name


def read(*lines, **settings):
    return m5lgb.read(written(*lines), **settings)


def refused(match, *lines, **settings):
    with pytest.raises(InputError, match=match) as caught:
        read(*lines, **settings)
    return str(caught.value)


def notes(panel):
    return "\n".join(panel.source.notes)


def after_advice(capsys):
    """The panel that results from adding the first setting that the refusal offers."""
    advice = re.search(r"'data\.[^']+'|data\.[\w.]+=\w+", refusal(capsys, *NAIVE))[0]
    command(*NAIVE, *shlex.split(advice), "output=o")
    return opened("o").panel


@pytest.mark.parametrize("form", ["{:02}.2024", "2024{:02}", "2024-{:02}", "KW {} 2024"])
def test_week_numbers_are_not_months(form):
    panel = read("Week;Material;Quantity", *(f"{form.format(n)};A;{n}" for n in range(1, 13)))
    assert (panel.frequency, panel.first_date, panel.periods) == ("weekly", MONDAY, 12)


def test_caption_tells_that_weeks_run_across():
    assert read(",Week,,", "item,202401,202402,202403", "a,1,2,4").frequency == "weekly"


def test_thirteen_periods_are_not_cut_to_twelve_months():
    refused("run to 13", "Period,units", *(f"2023{n:02},1" for n in range(1, 14)))


def test_year_and_week_in_two_columns_are_joined():
    panel = read("Jahr;KW;Menge", "2023;52;1", "2024;1;2", "2024;2;3", columns={"units": "Menge"})
    assert (panel.first_date, panel.sales.tolist()) == (date(2023, 12, 25), [[1, 2, 3]])


@pytest.mark.parametrize("settings", [{"format": {"weeks": "iso"}}, {"format": {"dates": "%G%V"}}])
def test_week_53_that_the_year_lacks_is_refused(settings):
    weeks = [202351, 202352, 202353, 202401]
    refused("'202353' is no ISO week", "week,units", *(f"{w},1" for w in weeks), **settings)


@pytest.mark.parametrize(("header", "first"), [("Period End", 27), ("Period", 0)])
def test_fiscal_periods_become_one_month_each(capsys, header, first):
    weeks = np.cumsum([0, *([4, 5, 4] if first else [4, 4, 5]) * 4])[:12]
    days = [date(2023, 1, 1) + timedelta(first + 7 * int(n)) for n in weeks]
    written(f"{header},units", *(f"{day},{n}" for n, day in enumerate(days, 1)))
    panel = after_advice(capsys)
    assert (panel.first_date, panel.sales.tolist()) == (date(2023, 1, 1), [list(range(1, 13))])


@pytest.mark.parametrize("count", [20, 365])
def test_days_without_a_year_are_refused(count):
    days = (date(2023, 1, 1) + timedelta(n) for n in range(count))
    refused("have no year", "date,units", *(f"{day:%d-%b},1" for day in days))


def test_dates_that_a_spreadsheet_half_converted_are_refused():
    days = [MONDAY + timedelta(n) for n in range(50)]
    cells = (f"{d:%Y-%d-%m} 00:00:00" if d.day <= 12 else f"{d:%d/%m/%Y}" for d in days)
    refused("mixes date cells", "date,units", *(f"{cell},1" for cell in cells))


def test_stores_that_start_their_weeks_on_other_days_are_weekly():
    rows = (f"{MONDAY + timedelta(7 * n - s)},s{s},{n + 1}" for n in range(6) for s in (0, 1))
    assert read("week,store,units", *rows).sales.tolist() == [[1, 2, 3, 4, 5, 6]] * 2


def test_plans_and_events_fall_in_the_week_that_ends_after_them():
    rows = (f"{date(2024, 1, 6) + timedelta(7 * n)},A,5,{n % 2}" for n in range(12))
    plan = written("date,promo", "2024-04-02,1", name="plan.csv")
    events = written("date,name", "2024-01-07,fair", name="events.csv")
    panel = read("Week Ending,item,units,promo", *rows, horizon=3, future=plan, events=events)
    assert panel.known["promo"].dense(12).tolist() == [[0, 1, 0]]
    assert dated_events(panel)["period"].to_list() == [1]


def test_header_among_the_dates_that_is_none_is_named():
    refused("Xyz 24", "item,Jan 24,Feb 24,Xyz 24,Apr 24,May 24", "a,1,2,7,4,5")


def test_quarters_and_years_among_the_months_are_passed_over():
    panel = read("item,Jan-24,Feb-24,Mar-24,Q1,Apr-24,2024", "a,1,2,3,6,4,10", "b,0,5,1,6,2,8")
    assert panel.sales.tolist() == [[1, 2, 3, 4], [0, 5, 1, 2]]


@pytest.mark.parametrize("total", [[], ["Grand Total,12,12,12"]])
def test_compact_pivot_table_is_refused(total):
    lines = zip(["N", "a", "b", "S", "a", "b"], [3, 1, 2, 9, 4, 5], strict=True)
    rows = (f"{label},{n},{n},{n}" for label, n in lines)
    refused("tabular form", "Row Labels,Jan-24,Feb-24,Mar-24", *rows, *total)


def test_item_that_is_only_named_like_a_total_is_kept():
    panel = m5lgb.read(sales_table(items=("Colgate Total", "pear", "Total Care")))
    assert len(panel) == 6


def test_sum_that_may_be_chance_is_asked_about():
    rows = (f"{d},i{n},{n}" for d in DAYS for n in (1, 2, 3))
    refused("'i3' is always the sum of other series", "date,item,units", *rows)


def test_total_row_does_not_hide_a_flag():
    rows = [f"{day},A,3,{n % 2}" for n, day in enumerate(DAYS)]
    assert list(read("date,item,units,promo", *rows, "Summe,,42,7").known) == ["promo"]


def test_stray_blank_store_is_not_filled_down():
    rows = [f"{day},{store},a,1" for day in DAYS for store in ("north", "south")]
    refused(
        "line 3: the key 'store' is empty",
        "date,store,item,units",
        rows[0],
        f"{MONDAY},,a,1",
        *rows[2:],
    )


@pytest.mark.parametrize(
    ("sold", "planned"),
    [("007", "7"), ("7", "007"), ("AB-1", "ab-1"), ("4260712345678", "4.26071E+12")],
)
def test_damaged_id_in_a_plan_finds_its_one_match(sold, planned):
    rows = (f"{day},{item},3,2" for day in DAYS for item in (sold, "zz"))
    plan = written("date,item,price", f"2024-01-15,{planned},1.5", name="plan.csv")
    panel = read("date,item,units,price", *rows, future=plan)
    assert panel.prices.dense(14, 15).tolist() == [[1.5], [2]]


def test_damaged_id_with_two_matches_is_refused_and_a_new_one_is_named():
    rows = [f"{day},{item},3,2" for day in DAYS for item in ("007", "07")]
    plan = written("date,item,price", "2024-01-15,7,1.5", name="plan.csv")
    refused(
        r"'7' could be any of the sales' \['007', '07'\]",
        "date,item,units,price",
        *rows,
        future=plan,
    )
    written("date,item,price", "2024-01-15,kiwi,1.5", name="plan.csv")
    assert "New series with no sales (kiwi)" in notes(m5lgb.read("s.csv", future=plan))


def test_id_that_lost_its_zeros_in_one_file_stays_one_series():
    Path("all").mkdir()
    for item, days in (("007", DAYS[:7]), ("7", DAYS[7:])):
        written("date,item,units", *(f"{day},{item},3" for day in days), name=f"all/{item}.csv")
    with pytest.raises(InputError, match="'7' like '007'") as asked:
        m5lgb.read("all")
    assert asked.value.sales.series["item"].to_list() == ["007"]


def test_ids_that_lost_digits_are_refused():
    refused("lost digits", "date,ean,units", *(f"{day},4.26071E+12,3" for day in DAYS))


def test_ids_that_differ_by_an_apostrophe_survive_the_runs_own_plan():
    written("date,item,units,price", *(f"{d},{i},3,{len(i)}" for d in DAYS for i in ("=A", "'=A")))
    command(*NAIVE, "output=o")
    panel = m5lgb.read("s.csv", future="o/future.csv")
    assert panel.prices.dense(14, 15).tolist() == [[3], [2]]


@pytest.mark.parametrize("header", ["Plant", "Magasin"])
def test_column_that_explains_repeated_rows_is_asked_about(capsys, header):
    written(f"date,item,{header},qty", *(f"{d},a,{n}000,{n}" for d in DAYS for n in (1, 2)))
    assert after_advice(capsys).keys == ("item", header)


def test_till_lines_need_no_key_for_their_tickets():
    rows = (f"{day},{n}:00,{n},a,1" for day in DAYS for n in (10, 11))
    assert read("date,time,ticket,item,qty", *rows).sales.tolist() == [[2] * 14]


def test_units_are_not_added_to_revenue(capsys):
    written("Name,Measure,Jan-24,Feb-24,Mar-24", "a,Units,2,2,2", "a,Revenue,50,50,50")
    assert after_advice(capsys).sales.tolist() == [[2, 2, 2]]


def test_goods_issues_are_sales_once_that_is_said(capsys):
    written("Material;Posting Date;Quantity", *(f"A;{day:%d.%m.%Y};2,5-" for day in DAYS))
    assert after_advice(capsys).sales.tolist() == [[2.5] * 14]


def test_shopify_orders_need_only_their_cancellations_dropped(capsys):
    header = "Name,Financial Status,Currency,Total,Created at,Lineitem quantity,Lineitem name"
    rows = []
    for n, day in enumerate([*DAYS, DAYS[3]]):
        at, cancelled = f"{day} 23:30:00 -0500", n == 14
        order = f"#{n},{'voided' if cancelled else 'paid'},USD,25.00"
        rows.append(f"{order},{at},2,Mug,10.00,MUG,{at * cancelled},High St")
        rows.append(f"#{n},,,,{at},1,Cap,5.00,CAP,,")
    written(f"{header},Lineitem price,Lineitem sku,Cancelled at,Location", *rows)
    assert after_advice(capsys).sales.tolist() == [[1] * 14, [2] * 14]


def test_amazon_orders_have_line_totals_for_prices(capsys):
    header = "amazon-order-id purchase-date last-updated-date order-status sku quantity item-price"
    orders = [(day, "Shipped", n % 3 + 1) for n, day in enumerate(DAYS)] + [
        (MONDAY, "Cancelled", 9)
    ]
    rows = (f"1-{d} {d}T18:05:11-08:00 2024-02-01 {s} MUG {n} {n * 2.5}" for d, s, n in orders)
    written(*(line.replace(" ", "\t") for line in (header, *rows)))
    panel = after_advice(capsys)
    assert (panel.sales.sum(), np.unique(panel.prices.values).tolist()) == (27, [2.5])


def test_square_items_need_only_their_keys():
    header = "Date,Time,Category,Item,Qty,SKU,Gross Sales,Net Sales,Event Type,Location,Unit"
    rows = [f"{day},09:00:00,Drinks,Latte,2.0,,$8.00,$8.00,Payment,Main,ea" for day in DAYS]
    rows.append(f"{MONDAY},09:30:00,Drinks,Latte,-1.0,L1,-$4.00,-$4.00,Refund,Main,ea")
    assert read(header, *rows, columns={"keys": ["Item", "Location"]}).sales.sum() == 27


def test_headerless_file_takes_names():
    written(*(f"{day:%Y%m%d};7;3" for day in DAYS))
    command(
        *NAIVE,
        "data.format.names=[date,Größe,units]",
        "data.columns.keys=[Größe]",
        "data.levels=[[],[Größe]]",
        "output=o",
    )
    assert opened("o").panel.series.rows(named=True) == [{"Größe": "7"}]


def test_plan_with_an_end_date_lasts_until_then():
    rows = (f"{day},a,3,2,{n % 2}" for n, day in enumerate(DAYS))
    plan = written("From,To,promo,price", "2024-01-10,2024-01-16,1,1.5", name="plan.csv")
    panel = read("date,item,units,price,promo", *rows, horizon=3, future=plan)
    assert panel.known["promo"].dense(14).tolist() == [[1, 1, 0]]
    assert panel.prices.dense(14).tolist() == [[1.5, 1.5, 2]]


def test_each_column_has_its_own_number_style():
    panel = read("date,article,Quantity,unit_price", *(f'{d},a,3.0,"0,90 €"' for d in DAYS))
    assert (panel.sales[0, 0], panel.prices.values[0, 0]) == (3, pytest.approx(0.9))


def test_skipping_is_neither_offered_nor_done_for_most_of_the_rows():
    lines = ["date,units", *(f"{day},{'many' if n else 1}" for n, day in enumerate(DAYS))]
    assert "skip_broken" not in refused("not a number", *lines)
    refused("not a number", *lines, format={"skip_broken": True})


def test_code_pages_are_offered_with_a_sample():
    Path("s.csv").write_bytes("date,item,units\n2024-01-01,Молоко,1\n".encode("cp1251"))
    with pytest.raises(InputError, match=r"\(Молоко\) \(proposed\): data.format.encoding=cp1251"):
        m5lgb.read("s.csv")


def test_ods_is_read():
    def row(*cells):
        cell = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
        return f"<table:table-row>{''.join(map(cell.format, cells))}</table:table-row>"

    rows = row("date", "units") + "".join(row(day, 3) for day in DAYS)
    with zipfile.ZipFile("s.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        sheet = f'<table:table table:name="Sales">{rows}</table:table>'
        book.writestr("content.xml", f"<office:document-content>{sheet}</office:document-content>")
    assert m5lgb.read("s.ods").sales.sum() == 42


def test_limits_are_refused_at_once(monkeypatch):
    table = sales_table()
    with pytest.raises(InputError, match="horizon=100000 is beyond the limit"):
        m5lgb.read(table, horizon=100_000)
    with pytest.raises(InputError, match="may have 64"):
        m5lgb.read(table, levels=[["store"]] * 65)
    pl.DataFrame({"item": ["pear", *"abcdef"], "category": "c"}).write_csv("list.csv")
    monkeypatch.setattr(limits, "MOST_SERIES", 10)
    with pytest.raises(InputError, match="18 series pass the limit"):
        m5lgb.read(table, attributes=["list.csv"])
    Path("s.csv.gz").write_bytes(gzip.compress(table.write_csv().encode()))
    monkeypatch.setattr(limits, "memory", lambda: 5000)
    for source in (table, "s.csv.gz"):
        with pytest.raises(InputError, match="GiB of memory"):
            m5lgb.read(source)


def test_running_out_of_memory_gets_a_message(capsys, monkeypatch):
    sales_table().write_csv("s.csv")
    monkeypatch.setattr("m5lgb.commands.train.train", lambda *_: np.empty(2**59))
    assert "not enough memory" in refusal(capsys, *NAIVE)


def test_holidays_keep_one_name_and_subdivisions_are_pointed_out():
    table = sales_table().with_columns(pl.col("date").dt.offset_by("8y"))
    assert not m5lgb.read(table, country="AE").events["name"].str.contains("estimated").any()
    assert "Easter Monday" in notes(m5lgb.read(table, country="GB"))
    assert date(2032, 8, 8) in m5lgb.read(table, country="de-augsburg").events["date"]


def test_users_own_snap_column_is_used():
    panel = m5lgb.read(sales_table().rename({"promo": "snap_day"}))
    model = m5lgb.fit(m5lgb.recipe("store_tweedie", "model.rounds=2"), panel)
    assert "known_snap_day" in model.importance()["feature"]
