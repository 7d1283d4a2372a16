"""Unused columns that move the sales as a price or a promotion would, whatever their headers."""

from collections.abc import Iterator, Sequence
from typing import cast

import polars as pl

from m5lgb.reading.grid.series import series_lots
from m5lgb.reading.questions import Choice, Question
from m5lgb.reading.roles.columns import Assignment
from m5lgb.reading.roles.evidence import HEAD
from m5lgb.reading.settings import Columns
from m5lgb.reading.values.numbers import is_flag, is_numeric, roughly, says_yes

_SAMPLE = 100_000  # rows of whole series
_SEARCHED = 20  # columns
_BEYOND_CHANCE = 6  # standard errors. Neighbouring periods are alike, so 3 would prove little.
_LEAST_LIFT = 0.15  # of the usual sales
_HELD = 0.5  # of the periods, those in which a shelf price is the same as in the one before
_MOST_WEEKS = 53
_FALLS = 0.2  # for each rise, the fewest in a column that comes and goes
_VALUE, _SOLD, _SERIES, _DATE = map(pl.col, ("value", "sold", "series", "date"))


def effect_questions(
    table: pl.DataFrame, names: Sequence[str], roles: Assignment, given: Columns
) -> Iterator[Question]:
    """Yield one for flags that lift the sales, and one for a number that acts as a price.

    Only a table with one row for each series and date is judged: others show no plans.
    """
    wants_price = roles.price is None and given.price is None
    if not names or not (wants_price or given.known is None):
        return
    table = table.filter(series_lots(table, roles.keys) / 2.0**64 <= _SAMPLE / table.height)
    columns = {"series": series_lots(table, roles.keys), "date": table[roles.date]}
    rows = pl.DataFrame(columns | {"sold": table[roles.units].cast(pl.Float64)})
    if rows.n_unique(["series", "date"]) < rows.height:
        return
    flags, prices = [], []
    for column in table.select(names[:_SEARCHED]):
        if is_flag(column):
            if given.known is None and _acts_as_promotion(rows, column):
                flags.append(column.name)
        elif wants_price and is_numeric(column.head(HEAD)) and _acts_as_price(rows, column):
            prices.append(column.name)
    if flags:
        yield Question(
            f"Sales are higher while {' or '.join(flags)} is on, as in a promotion.",
            Choice("use it, as it is known ahead", {"columns.known": [*roles.known, *flags]}),
            Choice("leave it out", {"columns.known": list(roles.known)}),
        )
    if prices:
        yield Question(
            f"Sales fall as {prices[0]} rises, as with a price.",
            *(Choice(f"take {name} for the price", {"columns.price": name}) for name in prices),
            Choice("use no price", {"columns.price": "none"}),
        )


def _acts_as_promotion(rows: pl.DataFrame, column: pl.Series) -> bool:
    """Return whether it is mostly off, lifts the sales, and does not just say that any sold."""
    is_on = says_yes(column.cast(pl.String)).fill_null(False)
    if 2 * is_on.sum() > len(is_on) or not rows["sold"].filter(~is_on).sum():
        return False
    return _effect(rows.with_columns(value=is_on.cast(pl.Float64))) > _LEAST_LIFT


def _acts_as_price(rows: pl.DataFrame, column: pl.Series) -> bool:
    rows = rows.with_columns(value=roughly(column)).filter(_VALUE > 0)
    if rows.select(((_VALUE % 1 == 0) & (_VALUE <= _MOST_WEEKS)).all()).item():
        return False  # it may count the weeks of a month or a year
    held = (_changes(rows) == 0).mean()
    return cast(float, held or 0) > _HELD and _effect(rows.with_columns(_VALUE.log())) < 0


def _changes(rows: pl.DataFrame) -> pl.Series:
    return rows.sort(_SERIES, _DATE).select(_VALUE.diff().over(_SERIES)).to_series()


def _effect(rows: pl.DataFrame) -> float:
    """Return the slope of relative sales on `value`, or 0 if it may be chance.

    Both are measured within a series, weekday and month, so that a calendar's column has none.
    Nor has one that only counts up, as the year does.
    """
    changes = _changes(rows)
    if len(changes.filter(changes < 0)) <= _FALLS * len(changes.filter(changes > 0)):
        return 0.0
    alike = [_SERIES, _DATE.dt.weekday(), _DATE.dt.month()]
    rows = rows.with_columns(_SOLD / _SOLD.mean().over(_SERIES)).filter(_SOLD.is_finite())
    groups = rows.select(pl.struct(one.alias(str(n)) for n, one in enumerate(alike))).n_unique()
    rows = rows.select(one - one.mean().over(alike) for one in (_VALUE, _SOLD))
    spread, product, noise = (
        rows.select(one.sum()).item() for one in (_VALUE**2, _VALUE * _SOLD, _SOLD**2)
    )
    is_clear = product**2 * (rows.height - groups) > _BEYOND_CHANCE**2 * spread * noise
    return float(product / spread) if spread > 1e-9 and is_clear else 0.0
