"""Checks that the columns mean what their headers say."""

import re
from collections.abc import Sequence

import polars as pl

from m5lgb.reading.questions import Choice, Question
from m5lgb.reading.roles import columns, filters
from m5lgb.reading.roles.columns import Assignment
from m5lgb.reading.sheet import Reading, plain

_UNITS = r"(?i)\b(units?|qty|quantity|volume|pieces|menge|absatz|quantité|cantidad|unidades)\b"
_MONEY = (
    r"(?i)\b(revenue|value|amount|turnover|net sales|gross sales|margin|profit|cost|price|umsatz"
    r"|importe|montant|stock|inventory|forecast|budget)\b|^sales$|\p{Sc}"
)
_PRODUCT = "product|item|sku|arti[ck]|produ[ik]t|material|description|^(name|title)$"
# What tells till lines apart without making them other series.
_OF_A_SALE = (
    "time|hour|date|ticket|receipt|order|invoice|transaction|^line(no|nr|id|number)?$|customer"
    "|cashier|till|register|price|amount|total|revenue|value|sales$|cost|tax|discount|status"
    "|pay|tender|document|movement"
)
_SAMPLE = 20_000
_REPEATS = 0.1  # of the rows; fewer are corrections, and hide no key
_MOST_MEASURES = 12


def check_measures(table: pl.DataFrame, roles: Assignment, labels: Sequence[str]) -> None:
    """Units and money in one column, with another that says which is which.

    Words in names prove nothing, so the two must also come in pairs, for one series and date.
    """
    for name in labels:
        if table.schema[name] != pl.String or columns.role_of(name):
            continue
        if table[name].head(2000).n_unique() > _MOST_MEASURES:
            continue
        values = table[name].drop_nulls().unique().sort()
        counts = values.str.contains(_UNITS)
        units, others = values.filter(counts), values.filter(~counts & values.str.contains(_MONEY))
        if not (len(units) and len(others) and 2 * (len(units) + len(others)) > len(values)):
            continue
        cell = [roles.date, *(key for key in roles.keys if key != name)]
        one, other = (table.filter(pl.col(name) == v[0]).select(cell) for v in (units, others))
        if one.join(other, cell, "semi", nulls_equal=True).height > one.height / 2:
            raise Question(
                f"By the column {name!r}, some rows are {units[0]} and others {others[0]}, which "
                "cannot be added.",
                filters.choice(f"keep only {units[0]}", "keep", name, [units[0]]),
                filters.choice("count all rows", "drop", name, []),
            )


def check_keys(
    table: pl.DataFrame, roles: Assignment, unused: Sequence[str], reading: Reading
) -> None:
    """Rows that repeat a series and date may be till lines, or may hide a key."""
    cell, sample = [roles.date, *roles.keys], table.head(_SAMPLE)
    items = [key for key in roles.keys if columns.role_of(key) == "item"]
    _refuse_line_numbers(sample, roles, items, unused)
    names = [name for name in unused if not re.search(_OF_A_SALE, plain(name))]
    if not names or (cells := sample.n_unique(cell)) > (1 - _REPEATS) * sample.height:
        return
    for name in (name for name in names if columns.is_label(sample, name, roles.date)):
        if (apart := sample.n_unique([*cell, name])) == cells:
            continue
        problem = f"Rows repeat their {' and '.join(cell)}, and differ in {name!r}."
        each = Choice(f"forecast each {name}", {"columns.keys": [*roles.keys, name]})
        summed = Choice("sum over it", {"columns.keys": roles.keys})
        explains = apart == sample.height and table.n_unique([*cell, name]) == len(table)
        if explains and plain(name).endswith("type") and (table[roles.units] < 0).any():
            continue  # sales and returns
        if explains or (not items and re.search(_PRODUCT, plain(name))):
            raise Question(problem, each, summed)
        if not items:
            reading.ask(problem, summed, each)


def _refuse_line_numbers(
    table: pl.DataFrame, roles: Assignment, items: Sequence[str], unused: Sequence[str]
) -> None:
    """A header such as `Item #` may count an order's lines. Then each number has many names."""
    names = [name for name in unused if columns.role_of(name) == "item"]
    for item in (item for item in items if names and table[item].str.contains(r"^\d\d?$").all()):
        firsts = table.filter(pl.col(item) == "1")
        if (table[item].mode() == "1").any() and firsts[names[0]].n_unique() > 2:
            others = [key for key in roles.keys if key != item]
            raise Question(
                f"The column {item!r} may number the lines of an order, since its 1 stands for "
                f"several values of {names[0]!r}.",
                Choice(f"forecast each {names[0]}", {"columns.keys": [*others, names[0]]}),
                Choice(f"forecast each {item}", {"columns.keys": roles.keys}),
            )


def with_sales_positive(table: pl.DataFrame, units: str, reading: Reading) -> pl.DataFrame:
    """Stock movements count a sale as negative."""
    if reading.format.sales == "negative":
        table = table.with_columns(pl.col(units) * -1 + 0)
    if (table[units] < 0).sum() > max(2 * (table[units] > 0).sum(), 2):
        other = "positive" if reading.format.sales == "negative" else "negative"
        raise Question(
            f"Most of {units!r} counts as returns, so hardly a sale is left. Receipts and "
            "transfers can be left out with data.keep.COLUMN=[VALUE].",
            Choice(f"take {other} numbers for sales", {"format.sales": other}),
        )
    return table


def with_unit_prices(table: pl.DataFrame, roles: Assignment, reading: Reading) -> pl.DataFrame:
    """A price that moves in step with the quantity is the line's total."""
    if roles.price is None:
        return table
    meaning = str(reading.format.prices or "") or reading.settled(
        "prices", lambda: _prices(table, roles, reading)
    )
    reading.guessed["prices"] = meaning
    if meaning == "unit":
        return table
    price, units = pl.col(roles.price), pl.col(roles.units)
    reading.note(f"{roles.price} is each line's total, and was divided by {roles.units}.")
    return table.with_columns(pl.when(units != 0).then((price / units).abs().round(6)))


def _prices(table: pl.DataFrame, roles: Assignment, reading: Reading) -> str:
    """Prices rise in busy periods too. Only line totals give fewer values once divided."""
    price, units = pl.col(roles.price or ""), pl.col(roles.units)
    sold = table.head(_SAMPLE).filter((price > 0) & (units > 0))
    by_series = sold.group_by(roles.keys).agg(
        __line__=price.log().var(),
        __unit__=(price / units).log().var(),
        __more__=(price / units).round(2).n_unique() / price.n_unique(),
    )
    line, unit, more = by_series.drop(roles.keys).mean().row(0)
    if not (line and line >= 1e-6 and unit <= line / 4):
        return "unit"
    choices = [
        Choice("take it for the total of its line", {"format.prices": "line"}),
        Choice("take it for the price of one unit", {"format.prices": "unit"}),
    ]
    if more > 0.8:
        problem = f"The column {roles.price!r} rises and falls with {roles.units!r}."
        reading.ask(problem, *(choices[::-1] if more > 1.2 else choices))
    return "unit" if more > 1.2 else "line"
