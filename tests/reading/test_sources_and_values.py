"""Kinds of files and frames, and the ways in which dates and numbers are written."""

import subprocess
import sys
import uuid
from datetime import date, timedelta

import pandas as pd
import polars as pl
import pytest
import xlsxwriter

import m5lgb
from m5lgb import InputError
from m5lgb.reading.sheet import LINE, Reading, headers
from m5lgb.reading.sources import files
from m5lgb.reading.values.dates import parse_dates
from m5lgb.reading.values.numbers import is_numeric, parse_numbers
from support import Format, Question

DAYS = [date(2025, 5, 5) + timedelta(n) for n in range(14)]
MONDAYS = [DAYS[0] + timedelta(weeks=n) for n in range(14)]
MONTHS = [date(2024 + n // 12, n % 12 + 1, 1) for n in range(14)]
UNITS = list(range(1, 15))


def seconds(day):
    return (day - date(1970, 1, 1)).days * 86_400 + 40_000


def dates_of(values, reading=None):
    return parse_dates(pl.Series("when", values), reading or Reading(Format())).to_list()


def numbers_of(values, name, reading=None, **options):
    table = files.located(pl.DataFrame({name: values}), "a table")
    return parse_numbers(table, [name], reading or Reading(Format()), **options)[name].to_list()


def written(folder, text, name="sales.csv", encoding="utf-8"):
    (folder / name).write_text(text, encoding)
    return folder / name


def table_of(path, reading=None):
    [table] = files.read_tables(path, reading or Reading(Format()))
    return table


def cells_of(path, reading=None):
    table = table_of(path, reading)
    return table.select(headers(table)).rows()


def as_proposed(data):
    with pytest.raises(Question) as asked:
        m5lgb.read(data)
    [(name, value)] = asked.value.choices[0].settings.items()
    return m5lgb.read(data, format={name.removeprefix("format."): value})


def answers(read):
    """What each choice of the question leads to."""
    with pytest.raises(Question) as asked:
        read(Reading(Format()))
    given = (
        {k.removeprefix("format."): v for k, v in c.settings.items()} for c in asked.value.choices
    )
    return [read(Reading(Format(**settings))) for settings in given]


@pytest.mark.parametrize(
    ("header", "days", "write"),
    [
        ("date", DAYS, lambda day: f"{day:%a %b %d} 09:30:00 CEST {day.year}"),
        ("date", DAYS, lambda day: f"{day:%a %b} {day.day:2} 09:30:00 {day.year} +0200"),
        ("date", DAYS, lambda day: f"{day:%B %d, %Y} at 9:30 PM"),
        ("created_at", DAYS, seconds),
        ("ts", DAYS, lambda day: seconds(day) * 1000 + 7),
        ("week", MONDAYS, lambda day: f"{day:%d.%m.%Y} - {day + timedelta(6):%d.%m.%Y}"),
        ("week", MONDAYS, lambda day: f"{day:%b %d} to {day + timedelta(6):%b %d, %Y}"),
        ("period", MONTHS, lambda day: f"{day:%YM%m}"),
        ("Calendar year/month", MONTHS, lambda day: f"{day:%m.%Y}"),
    ],
)
def test_a_file_is_read_however_its_dates_are_written(tmp_path, header, days, write):
    rows = "".join(f"{write(day)};tea;{units}\n" for day, units in zip(days, UNITS, strict=True))
    panel = m5lgb.read(written(tmp_path, f"{header};item;units\n{rows}"))
    assert (panel.first_date, panel.last_date) == (days[0], days[-1])
    assert panel.sales.tolist() == [UNITS]


@pytest.mark.parametrize(
    ("text", "day"),
    [
        ("Dec 30 - Jan 5, 2025", date(2024, 12, 30)),
        ("5 \u2013 11 May 2025", DAYS[0]),
        ("May 5 - 11, 2025", DAYS[0]),
        ("2025-05-05/2025-05-11", DAYS[0]),
        ("2025-01-01 - 2025-12-31", None),
        ("45782", DAYS[0]),
        ("20250505", DAYS[0]),
        ("20250505093000", DAYS[0]),
        ("1905050930", None),
        ("4006381333931", None),
    ],
)
def test_ranges_and_long_numbers_are_told_apart(text, day):
    assert dates_of([text]) == [day]


def test_coded_dates_do_not_displace_a_plain_one():
    sales = {"Datum": DAYS, "timestamp": [seconds(day) for day in MONDAYS], "units": UNITS}
    assert m5lgb.read(pl.DataFrame(sales)).last_date == DAYS[-1]


def test_ids_are_not_taken_for_unix_times():
    with pytest.raises(InputError, match="date"):
        m5lgb.read(pl.DataFrame({"receipt": [seconds(day) for day in DAYS], "units": UNITS}))


@pytest.mark.parametrize(
    ("first", "count", "shift"),
    [
        (date(2025, 11, 24), 10, 0),
        (date(2020, 11, 30), 10, 4),
        (date(2022, 11, 28), 10, 6),
        (date(2024, 12, 16), 70, 0),
    ],
)
def test_calendar_years_beside_iso_weeks_give_weeks_in_a_row(first, count, shift):
    days = [first + timedelta(7 * n + shift) for n in range(count)]
    sales = {"year": [d.year for d in days], "week": [d.isocalendar().week for d in days]}
    frame = pl.DataFrame(sales | {"units": range(1, count + 1)})
    panel = as_proposed(frame)
    assert panel.first_date == first
    assert panel.sales.tolist() == [list(range(1, count + 1))]


def excel_weeks(first, count):
    """Return Sundays' years and week numbers, as WEEKNUM gives them."""
    days = [first + timedelta(weeks=n) for n in range(count)]
    numbers = [int(f"{day:%U}") + (date(day.year, 1, 1).weekday() != 6) for day in days]
    return pl.DataFrame({"year": [d.year for d in days], "week": numbers, "units": 5})


def test_week_numbers_that_could_lie_a_week_apart_are_asked_about():
    sales = excel_weeks(date(2021, 1, 3), 50)
    with pytest.raises(Question, match="(?s)2021-12-20 or 2021-12-12.*weeks=sunday"):
        m5lgb.read(sales)
    assert m5lgb.read(sales, format={"weeks": "sunday"}).last_date == date(2021, 12, 12)
    assert m5lgb.read(sales, format={"weeks": "iso"}).last_date == date(2021, 12, 20)


def test_weeks_across_the_columns_may_start_on_sunday(tmp_path):
    path = written(tmp_path, ",Week,,\nitem,202102,202103,202104\ntea,1,2,4\n")
    assert m5lgb.read(path, format={"weeks": "sunday"}).first_date == date(2021, 1, 3)


def test_week_numbers_that_lie_a_day_apart_are_taken_for_iso_and_said_to_be():
    panel = m5lgb.read(excel_weeks(date(2024, 1, 7), 20))
    assert any(f"Monday {panel.last_date}" in note for note in panel.source.notes)


def test_the_year_of_a_stranded_week_can_be_chosen():
    weeks = ["2025-W51", "2025-W52", "2025-W01", "2026-W02"]
    assert answers(lambda r: dates_of(weeks, r)[2]) == [
        date(2025, 12, 29),
        date(2024, 12, 30),
        date(2024, 12, 29),
    ]


def test_a_season_that_ends_in_week_one_stays():
    weeks = ["2024-W52", "2025-W01", "2025-W52", "2026-W01"]
    assert dates_of(weeks, Reading(Format()))[1] == date(2024, 12, 30)


def test_each_answer_gives_its_dates_and_numbers():
    assert answers(lambda r: dates_of(["02/03/2025"], r)) == [
        [date(2025, 3, 2)],
        [date(2025, 2, 3)],
    ]
    assert answers(lambda r: numbers_of(["1,250"], "units", r)) == [[1250], [1.25]]
    weeks = [f"2025-{n:02}" for n in range(1, 14)]
    assert answers(lambda r: dates_of(weeks, r)[-1]) == [date(2025, 3, 24)]


def test_each_answer_gives_its_encoding(tmp_path):
    path = written(tmp_path, "item,units\nМолоко,3\n", encoding="cp1251")  # noqa: RUF001
    assert [("Молоко", "3")] in answers(lambda reading: cells_of(path, reading))


def test_guesses_are_recorded_and_give_the_same_result(tmp_path):
    path = written(tmp_path, "date\tunits\tprice\n05/13/2025\t1.200\t2,5\n05/06/2025\t3\t2\n")

    def read(reading):
        table = parse_numbers(table_of(path, reading), ["units", "price"], reading)
        return table.with_columns(parse_dates(table["date"], reading)).rows()

    rows = read(reading := Reading(Format()))
    assert rows[0][:3] == (date(2025, 5, 13), 1200, 2.5)
    assert reading.guessed == {"separator": "tab", "decimal": "comma", "dates": "month_first"}
    assert read(Reading(Format(**reading.guessed))) == rows


def test_guesses_that_disagree_or_do_not_matter_are_not_recorded():
    reading = Reading(Format())
    dates_of(["2025-05-06"], reading)
    for value in ("2,5", "2.5", "3,5"):
        numbers_of([value], "price", reading)
    assert reading.guessed == {}


@pytest.mark.parametrize(
    "text",
    ["7,50 Kč", "R7.50", "Rs. 7.50", "RM 7.50", "Fr. 7.50", "NZD 7.50", "7.5 HUF", "S/ 7.50"],
)
def test_a_price_may_have_any_currency(text):
    assert numbers_of([text, "Free", "9,-"], "price") == [7.5, 0, 9]
    assert numbers_of([text], "each", money=["each"]) == [7.5]


@pytest.mark.parametrize(
    ("name", "text"), [("sales", "7 Kč"), ("units", "Free"), ("price", "7k"), ("price", "1.5 Mio")]
)
def test_other_words_beside_a_number_are_refused(name, text):
    with pytest.raises(InputError, match="not a number"):
        numbers_of([text], name)


def test_a_quantity_may_have_one_unit_of_measure():
    assert numbers_of(["24 PC", "1 ea", "3pcs", "-2 PC", "5"], "qty") == [24, 1, 3, -2, 5]
    assert numbers_of(["1,5 KG", "0", None], "qty") == [1.5, 0, None]
    for other in ("24 PC", "24"):
        with pytest.raises(InputError, match="mixes units"):
            numbers_of([other, "2 CS"], "qty")


def test_ids_do_not_look_like_amounts():
    assert not is_numeric(pl.Series(["R12", "RM7", "6 PK"]))


def test_an_xml_spreadsheet_is_refused_with_the_way_to_save_it(tmp_path):
    text = '<?xml version="1.0"?><Workbook xmlns:ss="urn:x"><Table><Row/></Table></Workbook>'
    with pytest.raises(InputError, match="save it as xlsx"):
        table_of(written(tmp_path, text, "a.xls"))


def test_html_keeps_cells_in_their_columns(tmp_path):
    page = (
        '<html><meta charset="windows-1250"><table><tr><td>Report</table><table>'
        "<tr><th>store<th>item<th>units<tr><td rowspan=2>Plzeň<td><b>green</b>&nbsp;tea<td>3"
        "<tr><td>007<td>4</table>"
    )
    path = written(tmp_path, page, "a.xls", "cp1250")
    assert cells_of(path) == [("Plzeň", "green tea", "3"), ("Plzeň", "007", "4")]


def test_a_field_may_span_lines_but_not_swallow_rows(tmp_path):
    text = 'date,units,to\n2025-05-05,3,"Shop\n4 High St, Floor 2, Leeds"\n'
    assert cells_of(written(tmp_path, text))[0][2] == "Shop\n4 High St, Floor 2, Leeds"
    with pytest.raises(InputError, match="never closed"):
        table_of(written(tmp_path, 'date,units,to\n2025-05-05,3,"A\n2025-05-06,4,B"\n'))


@pytest.mark.skipif(sys.platform != "linux", reason="the cap and the peak are Linux's")
@pytest.mark.parametrize("corner", ["XFD1048576", "Z1048576"])
def test_a_stray_cell_costs_no_memory(tmp_path, corner):
    with xlsxwriter.Workbook(path := tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_column("B3", ["date", *map(str, DAYS)])
        sheet.write_column("C3", ["units", *UNITS])
        sheet.write(corner, " ")
    script = (
        "import resource, sys; resource.setrlimit(resource.RLIMIT_DATA, (2**32, 2**32))\n"
        "import m5lgb; print(int(m5lgb.read(sys.argv[1]).sales.sum()))\n"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    total, peak = subprocess.check_output([sys.executable, "-c", script, path]).split()[-2:]
    assert int(total) == sum(UNITS)
    assert int(peak) < 700_000  # kB
    assert table_of(path)[LINE].to_list() == list(range(4, 18))


def test_side_tables_get_errors_and_percentages_as_they_are_shown(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row("B2", ["item", "stock", "cut", "rate", "label"])
        sheet.write("B3", "tea")
        sheet.write_formula("C3", "=1/0", None, "#DIV/0!")
        sheet.write("D3", 0.2, book.add_format({"num_format": 9}))
        sheet.write_formula("E3", "=1/8", book.add_format({"num_format": "0.0%"}), 0.125)
        sheet.write("F3", 5, book.add_format({"num_format": '0"%"'}))
    side, sales = Reading(Format(), is_side=True), Reading(Format())
    assert cells_of(path, side) == [("tea", "#DIV/0!", "20%", "12.5%", "5")]
    assert cells_of(path, sales) == [("tea", None, "0.2", "0.125", "5")]
    assert any("Error cells" in note and "line 3" in note for note in sales.summary())


def test_parquet_files_need_no_extension(tmp_path):
    for name in ("tea", "jam", "_metadata"):
        pl.DataFrame({"date": DAYS, "item": name, "units": UNITS}).write_parquet(tmp_path / name)
    assert sorted(m5lgb.read(tmp_path).series["item"]) == ["jam", "tea"]


@pytest.mark.parametrize("kind", ["polars", "pandas", "category", "bytes"])
def test_uuids_are_keys(kind):
    ids = [uuid.UUID(int=1), uuid.UUID(int=2**127 + 5)]
    stores = [store.bytes if kind == "bytes" else store for store in ids for _ in DAYS]
    sales = {"date": DAYS * 2, "store": stores, "units": UNITS * 2}
    frame = pl.DataFrame(sales) if kind in ("polars", "bytes") else pd.DataFrame(sales)
    panel = m5lgb.read(frame.astype({"store": kind}) if kind == "category" else frame)
    assert panel.series["store"].to_list() == list(map(str, ids))


@pytest.mark.parametrize(("code", "days"), [("D", DAYS), ("W", MONDAYS), ("M", MONTHS)])
def test_periods_stand_for_their_first_day(code, days):
    periods = pd.period_range(days[0], periods=14, freq=code)
    across = pd.DataFrame([UNITS], pd.Index(["tea"], name="item"), periods)
    long = pd.DataFrame({"date": periods, "units": UNITS})
    for frame in (long, pd.DataFrame({"units": UNITS}, periods), across):
        panel = m5lgb.read(frame)
        assert (panel.first_date, panel.sales.tolist()) == (days[0], [UNITS])


def test_mixed_types_are_read_as_text_and_no_column_vanishes():
    sales = {
        "date": [*DAYS, *map(str, DAYS)],
        "item": [7, 7.0] * 7 + ["jam"] * 14,
        "units": [*UNITS, *map(str, UNITS)],
        "tags": [["a", 1]] * 28,
        "wait": [timedelta(2)] * 28,
    }
    panel = m5lgb.read(pd.DataFrame(sales))
    assert panel.series["item"].to_list() == ["7", "jam"]
    assert panel.sales.tolist() == [UNITS, UNITS]
    assert any("tags" in note and "wait" in note for note in panel.source.notes)
