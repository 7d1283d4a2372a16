"""A known panel, written in each layout, language and number style, is read back as it was."""

import csv
from datetime import date
from itertools import product

import numpy as np
import polars as pl
import pytest
from babel.dates import format_date
from babel.numbers import format_decimal

import m5lgb
from support import MONDAY, bottom

STORES, ITEMS = ["North", "South"], ["apple", "leek", "pear"]
MONTHS = [date(2023 + n // 12, n % 12 + 1, 1) for n in range(15)]
# The last two words are in no list: only arithmetic can tell that they are totals.
TOTALS = {"en_US": "Total", "de_DE": "Ergebnis", "fr_FR": "Total général", "es_ES": "Total"}
TOTALS |= {
    "nl_NL": "Totaal",
    "pl_PL": "Razem",
    "ru_RU": "Итог",
    "cs_CZ": "Součet",
    "tr_TR": "Yekûn",
}


def lines(sales, word):
    """Labels and sales, with a subtotal under each store and a grand total if there is a `word`."""
    for store, own in zip(STORES, sales, strict=True):
        yield from (([store, item], values) for item, values in zip(ITEMS, own, strict=True))
        if word:
            yield [store, word], own.sum(axis=0)
    if word:
        yield [word, ""], sales.sum(axis=(0, 1))


def long(rows, named):
    yield ["Month", "Store", "Item", "Units"]
    for (at, month), (labels, cells) in product(enumerate(MONTHS), rows):
        yield [named(month, "d MMMM y"), *labels, cells[at]]


def year_and_month(rows, named):
    yield ["Year", "Month", "Store", "Item", "Units"]
    for (labels, cells), (at, month) in product(rows, enumerate(MONTHS)):
        yield [month.year, named(month, "LLLL"), *labels, cells[at]]


def dates_across(rows, named):
    yield ["Store", "Item", *(named(month, "MMM yy") for month in MONTHS)]
    yield from ([*labels, *cells] for labels, cells in rows)


def pivot(rows, named):
    yield ["", "", *(month.year if month.month == 1 else "" for month in MONTHS)]
    yield ["Store", "Item", *(named(month, "LLL") for month in MONTHS)]
    for (store, item), cells in rows:
        yield [store * (item in ("apple", "")), item, *cells]


def row_for_each_year(rows, named):
    yield ["Store", "Item", "Year", *(named(month, "LLL") for month in MONTHS[:12])]
    for labels, cells in rows:
        yield [*labels, 2023, *cells[:12]]
        yield [*labels, 2024, *cells[12:], *[""] * 9]


@pytest.mark.parametrize("totals", [False, True])
@pytest.mark.parametrize("layout", [long, year_and_month, dates_across, pivot, row_for_each_year])
@pytest.mark.parametrize("locale", TOTALS)
def test_panel_is_read_back(locale, layout, totals):
    rng = np.random.default_rng([*locale.encode(), *layout.__name__.encode()])
    sales = rng.integers(1, 9000, (2, 3, len(MONTHS))) / 4
    rows = [
        (labels, [format_decimal(value, "#,##0.00", locale=locale) for value in values])
        for labels, values in lines(sales, TOTALS[locale] * totals)
    ]
    with open("s.csv", "w", encoding="utf-8", newline="") as file:  # noqa: PTH123
        writer = csv.writer(file, delimiter=rng.choice([",", ";", "\t"]))
        writer.writerows(layout(rows, lambda day, form: format_date(day, form, locale=locale)))
    # A word for a total that the reader does not know is asked about.
    panel = m5lgb.read("s.csv", format={"totals": "sums"} if locale in ("cs_CZ", "tr_TR") else {})
    assert panel.series.rows() == list(product(STORES, ITEMS))
    assert (panel.frequency, panel.first_date) == ("monthly", MONTHS[0])
    np.testing.assert_array_equal(panel.sales, sales.reshape(6, -1))


def till_lines(rng, days, rate):
    """Pure noise, with columns that are rung up with the sale and so give it away."""
    item, day = np.nonzero(np.ones((24, days)))
    counts = rng.poisson(rate, len(item))
    bulk, void = rng.random((2, counts.sum())) < [[0.05], [0.01]]
    weeks = rng.random((24, days // 7 + 1)) < 0.4
    columns = {
        "date": np.datetime64(MONDAY) + day.repeat(counts),
        "item": item.repeat(counts),
        "units": np.where(bulk, 30, rng.integers(1, 4, len(bulk))) * ~void,
        "price": np.where(bulk, 8.0, 10.0),
        "promo_on_line": bulk * 1,
        "promo_week": weeks[item, day // 7].repeat(counts) * 1,
    }
    return pl.DataFrame(columns), rate * (0.05 * 30 + 0.95 * 2) * 0.99


@pytest.mark.parametrize("rate", [0.3, 2.5])
@pytest.mark.parametrize(
    ("frequency", "days"), [("daily", 240), ("weekly", 700), ("monthly", 1461)]
)
def test_no_column_of_till_lines_lets_a_backtest_beat_the_true_mean(frequency, days, rate):
    table, daily_mean = till_lines(np.random.default_rng([days, int(rate)]), days, rate)
    table.write_csv("s.csv")
    panel = m5lgb.read("s.csv", frequency=frequency, horizon=12, format={"repeats": "sum"})
    trees = m5lgb.recipe("store_tweedie", "model.rounds=40", "model.rows.count=5000")
    history = panel.cut(panel.periods - 12)
    forecast = bottom(trees, history)
    lengths = np.diff(panel.dates[history.periods : panel.periods + 1]) / np.timedelta64(1, "D")
    truth = panel.sales[:, -12:]
    assert ((forecast - truth) ** 2).mean() > 0.97 * ((daily_mean * lengths - truth) ** 2).mean()
