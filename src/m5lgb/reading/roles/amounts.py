"""What the numbers of a sale mean: their sign, a line's total for a price, a count of stock."""

import re

import polars as pl

from m5lgb.errors import InputError
from m5lgb.reading.grid.series import series_lots
from m5lgb.reading.questions import Choice, Question
from m5lgb.reading.roles import filters, words
from m5lgb.reading.roles.columns import Assignment
from m5lgb.reading.settings import TableSettings
from m5lgb.reading.sheet import Reading, plain, where
from m5lgb.reading.values.numbers import is_flag, is_typed, parse_numbers

_SAMPLE = 20_000  # rows
_MINUS = r"^[^\d]*[-(].*[1-9]|[1-9].*\d-$"  # as in -5, ($5.00) and 5,00-
_RISES = 30  # with no fall among them, which chance does not give
_UNEVEN = 2  # units between one rise and the next: more than a rounded trend has
_CLEARLY = 0.2  # more or fewer distinct prices, once they are divided by the units


def with_sales_positive(table: pl.DataFrame, units: str, reading: Reading) -> pl.DataFrame:
    """Return the table with sales above zero. Stock movements count a sale as negative."""
    if reading.format.sales == "negative":
        table = table.with_columns(pl.col(units) * -1 + 0)
    sold = table[units]
    if reading.settled("mostly returns", lambda: (sold < 0).sum() > max(2 * (sold > 0).sum(), 2)):
        other = "positive" if reading.format.sales == "negative" else "negative"
        raise Question(
            f"Most of {units!r} counts as returns, so hardly a sale is left. Receipts and "
            "transfers can be left out with data.keep.COLUMN=[VALUE].",
            Choice(f"take {other} numbers for sales", {"format.sales": other}),
        )
    return table


def refuse_running_totals(table: pl.DataFrame, roles: Assignment, settings: TableSettings) -> None:
    """Refuse units that rise unevenly and never fall, but for a new month or year."""
    units, date, series = pl.col(roles.units), pl.col(roles.date), roles.keys or pl.lit(0)
    lots = series_lots(table, roles.keys)  # whole series, and those that an excerpt has too
    rows = table.filter(lots <= lots.bottom_k(_SAMPLE).max()).drop_nulls(roles.units).sort(date)
    follows = (date > date.shift()) & (date.dt.month() == date.shift().dt.month())
    rise = pl.when(follows).then(units.diff())
    rises, changes = rows.select(rise=rise.over(series), change=rise.diff().abs().over(series))
    is_uneven = (changes > _UNEVEN).sum() > changes.count() / 4
    is_running = (rises > 0).sum() >= _RISES and (rises >= 0).all() and is_uneven
    if is_running and not filters.counted(settings, roles.units):
        real = filters.choice("", roles.units, counted=[filters.ANY]).typed
        raise InputError(
            f"{roles.units!r} never falls within a month, so it seems to be a running total. "
            f"Export each period's own sales. If these are those, add {real}."
        )


def with_credits_negative(
    table: pl.DataFrame, roles: Assignment, settings: TableSettings, reading: Reading
) -> pl.DataFrame:
    """Return the table with returns below zero, where only their amount of money is."""
    money = (n for n in roles.unused(table) if re.fullmatch(words.AMOUNT, plain(n)))
    name = next(money, roles.price)
    if name is None or filters.counted(settings, name):
        return table
    amount, units = table[name], table[roles.units]
    is_minus = amount < 0 if is_typed(amount) else amount.cast(str).str.contains(_MINUS)
    credits = (is_minus & (units > 0)).fill_null(False)
    if reading.format.sales != "amount":
        # Returns may have their own sign, and a ledger writes all income as negative.
        if (units < 0).any() or not 0 < credits.sum() < table.height / 2:
            return table
        reading.ask(
            f"{where(table.filter(credits))}: {name!r} is negative, and {roles.units!r} is not.",
            Choice("take such rows for returns", {"format.sales": "amount"}),
            filters.choice("count them as sales", name, counted=[filters.ANY]),
        )
    return table.with_columns((-units).zip_with(credits, units))


def with_stock_flag(table: pl.DataFrame, roles: Assignment, reading: Reading) -> pl.DataFrame:
    """Return the table with a count of stock as a flag: none left and none sold is out of stock."""
    name = roles.in_stock
    if name is None or reading.settled("stock is a flag", lambda: is_flag(table[name])):
        return table
    was_there = (pl.col(name) > 0) | (pl.col(roles.units).fill_null(0) > 0)
    return parse_numbers(table, [name], reading).with_columns(was_there.cast(pl.Float64))


def with_unit_prices(table: pl.DataFrame, roles: Assignment, reading: Reading) -> pl.DataFrame:
    """Return the table with the price of one unit, where it has the total of each line."""
    if (name := roles.price) is None:
        return table
    price, units = pl.col(name), pl.col(roles.units)
    meaning = str(reading.format.prices or "") or reading.settled(
        "prices", lambda: _prices(table, name, roles, reading)
    )
    reading.guessed["prices"] = meaning
    if meaning == "unit":
        return table
    reading.note(f"{name} is each line's total, and was divided by {roles.units}.")
    return table.with_columns(pl.when(units != 0).then((price / units).abs().round(6)))


def _prices(table: pl.DataFrame, name: str, roles: Assignment, reading: Reading) -> str:
    """Prices rise in busy periods too. Only line totals give fewer values once divided."""
    price, units = pl.col(name), pl.col(roles.units)
    sold = table.head(_SAMPLE).filter((price > 0) & (units > 0))
    by_series = sold.group_by(roles.keys).agg(
        __line__=price.log().var(),
        __unit__=(price / units).log().var(),
        __more__=(price / units).round(2).n_unique() / price.n_unique() - 1,
    )
    line, unit, more = by_series.drop(roles.keys).mean().row(0)
    if not (line and line >= 1e-6 and unit <= line / 4) or more > _CLEARLY:
        return "unit"
    if more > -_CLEARLY:
        reading.ask(
            f"The column {name!r} rises and falls with {roles.units!r}.",
            Choice("take it for the total of its line", {"format.prices": "line"}),
            Choice("take it for the price of one unit", {"format.prices": "unit"}),
        )
    return "line"
