"""Rows that repeat a series and date are summed only when something explains them."""

from collections.abc import Sequence

import polars as pl

from m5lgb.reading.questions import Choice
from m5lgb.reading.roles.columns import Assignment, role_of
from m5lgb.reading.sheet import Reading, where

_CHANCE = 1e-4  # below which a day or a series of nothing but pairs is no accident
_RARE = 0.05  # of the rows, those that have a twin
_SUM = Choice("add them up", {"format.repeats": "sum"})
_ONCE = Choice("count each once", {"format.copies": "once"})
_COPY = "there twice"


def without_copies(
    table: pl.DataFrame, roles: Assignment, apart: Sequence[str], are_lines: bool, reading: Reading
) -> pl.DataFrame:
    """Return the rows less their copies. The columns `apart` make two rows two sales.

    If the rows `are_lines` of a till, two may be alike by chance, but not all those of a day.
    """
    cell, form = [roles.date, *roles.keys], reading.format
    if table.select(cell).hash_rows().n_unique() == table.height:
        return table
    sale = table.select(*cell, *apart, *filter(None, [roles.price])).hash_rows()
    row, sold = sale ^ table[roles.units].hash(), (table[roles.units] > 0).fill_null(False)
    if form.copies != "sum" and len(copies := _doubled(table, roles, row, sold)):
        if form.copies is None:
            problem = f"{where(table[copies[:1]])}: whole days or series are there twice."
            reading.ask(
                problem, _ONCE, Choice(_SUM.purpose, {"format.copies": "sum", **_SUM.settings})
            )
        return reading.without_rows(table, (sold & False).scatter(copies, True), _COPY)
    if (
        are_lines
        or form.repeats
        or not (repeats := sold & ~(sale * sold).is_first_distinct()).any()
    ):
        if are_lines or apart:  # a request to the model may lack the column that explains them
            reading.guessed["repeats"] = "sum"
        return table
    are_copies = ~row.is_first_distinct()
    if form.copies == "once" and are_copies.any():
        return reading.without_rows(table, are_copies, _COPY)
    once = [_ONCE] * are_copies.filter(repeats).all()
    reading.ask(
        f"{where(table.filter(repeats))}: this row repeats the {' and '.join(cell)} of another, "
        "and no receipt or time of day explains that.",
        *([*once, _SUM] if table[roles.units].n_unique() > 2 else [_SUM, *once]),
    )
    return table


def _doubled(table: pl.DataFrame, roles: Assignment, row: pl.Series, sold: pl.Series) -> pl.Series:
    """Return where the second rows are, in days, stores' days or series of nothing but pairs."""
    sold = sold & row.is_first_distinct()
    rows = pl.DataFrame({"row": row, "sold": sold}).with_row_index()
    rows = rows.with_columns(odd=pl.len().over("row") % 2 == 1)
    stores = [key for key in roles.keys if role_of(key) == "store"]
    for group in filter(None, dict.fromkeys([(roles.date,), (roles.date, *stores), roles.keys])):
        rows = rows.with_columns(group=table.select(group).hash_rows())
        paired = ~rows["group"].is_in(rows["group"].filter(rows["odd"]).unique().implode())
        odd, others = int((rows["odd"] & sold).sum()), int((sold & ~paired).sum())
        usual, pairs = (others - odd + 1) / (others + 2), rows.filter(paired)
        is_proven = usual ** pl.col("sold").sum().over("group") < _CHANCE
        # Once some are proven, so are the thinner ones if pairs are rare elsewhere.
        is_copied = is_proven.any() if usual < _RARE else is_proven
        if len(
            copies := pairs.filter(is_copied & (pl.col("row").cum_count().over("row") % 2 == 0))
        ):
            return copies["index"]
    return rows["index"].clear()
