"""Rows that repeat a series and date are summed only when something explains them."""

from collections.abc import Sequence

import polars as pl

from m5lgb.reading.questions import Choice
from m5lgb.reading.roles.columns import Assignment, role_of
from m5lgb.reading.sheet import Reading, where

_CHANCE = 1e-4  # below which a day or a series of nothing but pairs is no accident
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
    sale = pl.struct(*cell, *apart, *filter(None, [roles.price]))
    row, sold = pl.struct(sale, roles.units).hash(), pl.col(roles.units) > 0
    rows = table.select(*cell, __sale__=sale.hash(), __row__=row, __sold__=sold.fill_null(False))
    doubled = _doubled(rows, roles) if form.copies != "sum" else rows["__sold__"] & False
    if doubled.any() and form.copies is None:
        problem = (
            f"{where(table.filter(doubled))}: this row, and all those with it, are there twice."
        )
        reading.ask(
            problem, _ONCE, Choice("add them up", {"format.copies": "sum", "format.repeats": "sum"})
        )
    table, rows = reading.without_rows(table, doubled, _COPY), rows.filter(~doubled)
    if not are_lines and form.repeats is None:
        if form.copies == "once":
            copies = ~rows["__row__"].is_first_distinct()
            table, rows = reading.without_rows(table, copies, _COPY), rows.filter(~copies)
        sales = rows.filter("__sold__")
        if (repeats := ~sales["__sale__"].is_first_distinct()).any():
            first = where(table.filter(rows["__sold__"]).filter(repeats))
            are_copies = not sales["__row__"].is_first_distinct().filter(repeats).any()
            is_likely = are_copies and table[roles.units].n_unique() > 2
            reading.ask(
                f"{first}: this row repeats the {' and '.join(cell)} of another, and no receipt or "
                "time of day explains that.",
                *([_ONCE, _SUM] if is_likely else [_SUM, *[_ONCE] * are_copies]),
            )
    # Next week's file, or a request to the model, may lack the column that explains them.
    if (are_lines or apart) and rows.n_unique(cell) < rows.height:
        reading.guessed["repeats"] = "sum"
    return table


def _doubled(rows: pl.DataFrame, roles: Assignment) -> pl.Series:
    """Mark every second row of each day, store's day or series that has nothing but pairs."""
    doubled, row = pl.repeat(False, rows.height, eager=True), pl.col("__row__")
    if rows["__row__"].n_unique() == rows.height:
        return doubled
    rows = rows.with_columns(
        __even__=pl.len().over(row) % 2 == 0,
        __second__=pl.int_range(pl.len()).over(row) % 2 == 1,
        __first__=row.is_first_distinct() & pl.col("__sold__"),
    )
    stores = [key for key in roles.keys if role_of(key) == "store"]
    for group in {(roles.date,), (roles.date, *stores), roles.keys} - {()}:
        paired, first = pl.col("__even__").all().over(group), pl.col("__first__")
        usual = ((first & pl.col("__even__") & ~paired).sum() + 1) / ((first & ~paired).sum() + 2)
        is_proven = paired & (usual ** first.sum().over(group) < _CHANCE)
        # Once some are proven, so are the thinner ones if pairs are rare elsewhere.
        is_copied = is_proven | (paired & is_proven.any() & (usual < 0.05))
        doubled |= rows.select(is_copied & pl.col("__second__")).to_series()
    return doubled
