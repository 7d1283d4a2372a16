"""Cells that are blank because they would repeat one above: merged labels, orders and groups."""

from collections.abc import Sequence

import polars as pl

from m5lgb.reading.questions import Choice
from m5lgb.reading.sheet import FILLED, Reading, headers

_ORDER_COLUMNS = 3  # blank together on an order's later lines, for that to be the layout
_LEAST_BLANK = 0.2  # of the rows; fewer blanks are mistakes, not a layout
FILL = Choice("take the label above", {"format.fill": "labels"})
_LEAVE = Choice("leave them blank", {"format.fill": "none"})


def with_labels_filled(
    table: pl.DataFrame, labels: Sequence[str], reading: Reading, attributes: Sequence[str] = ()
) -> pl.DataFrame:
    """Merged cells and pivot tables name an outer label only where it changes.

    A blank among `attributes` may also be one that nobody knows.
    """
    if (reading.format.fill or ("labels" if reading.has_cells else "none")) != "labels":
        return table
    labels, asked = [name for name in table.columns if name in labels], reading.format.fill
    for at, name in enumerate(labels if asked else labels[:-1]):
        if not table[name].has_nulls() or table[name][0] is None:
            continue
        label, above = pl.col(name), pl.col(name).forward_fill().shift()
        inner = pl.col(labels[at + 1 :] or headers(table))
        blank = label.is_null() & pl.any_horizontal(inner.is_not_null())
        same_block = (pl.col(outer).eq_missing(pl.col(outer).shift()) for outer in labels[:at])
        repeated = pl.all_horizontal(label == above, *same_block)
        blanks, repeats = table.select(blank.sum(), repeats=repeated.sum()).row(0)
        is_layout = not repeats and blanks >= max(
            _LEAST_BLANK * table.height, 2 - reading.dates_across
        )
        if name in attributes and not asked:
            is_layout = is_layout and _is_merged(table, name, at, reading)
        if is_layout or (asked and name not in attributes):
            filled = pl.when(blank).then(above).otherwise(label).alias(name)
            table = _marked(table, blank, "labels", reading).with_columns(filled)
    return table


def _is_merged(table: pl.DataFrame, attribute: str, place: int, reading: Reading) -> bool:
    """A table that repeats the labels before it does not leave this one out to save ink."""
    if FILLED in table.columns:
        return True
    problem = f"The column {attribute!r} is blank under each of its values, as merged cells are."
    reading.ask(problem, *((_LEAVE, FILL) if place else (FILL, _LEAVE)))
    return not place


def with_orders_filled(
    table: pl.DataFrame, date: str, of_lines: Sequence[str], reading: Reading
) -> pl.DataFrame:
    """An order export may give what belongs to the whole order only on its first line.

    The first column numbers the orders, on every line or only on the first. The columns `of_lines`,
    such as the units, never belong to an order.
    """
    order, *others = headers(table)
    sparse = [name for name in others if 0 < table[name].null_count() < table.height]
    if reading.format.fill not in (None, "orders") or order in (date, *of_lines) or not sparse:
        return table
    numbers = table[order].forward_fill()
    later = numbers.eq_missing(numbers.shift())
    of_orders = [n for n in sparse if n not in of_lines and not table[n].filter(later).count()]
    always = [name for name in of_orders if not table[name].filter(~later).has_nulls()]
    numbered_once = date in always and table[order].drop_nulls().is_unique().all()
    if len(always) < (1 if reading.format.fill else _ORDER_COLUMNS - 2 * numbered_once):
        return table
    reading.note(f"Each {order}'s later lines take their blank cells from its first.")
    table = _marked(table.with_columns(numbers), pl.lit(later), "orders", reading)
    return table.with_columns(pl.col(of_orders).first().over(pl.col(order).rle_id()))


def with_groups_filled(
    table: pl.DataFrame, date: str, units: str, reading: Reading
) -> pl.DataFrame:
    """A grouped report names each item in a heading, in a column that its sales leave blank."""
    group = headers(table)[0]
    if reading.format.fill not in (None, "groups") or not table[date].has_nulls():
        return table
    dated, headed = table[date].is_not_null(), table[group].is_not_null()
    heading = headed & table[units].is_null()
    if (dated & headed).any() or not heading[0]:
        return table
    reading.note(f"The report is grouped: each row's {group} is the heading above it.")
    names = pl.when(dated).then(pl.when(heading).then(group).forward_fill()).otherwise(group)
    table = _marked(table.with_columns(names.alias(group)), pl.lit(dated), "groups", reading)
    return reading.without_rows(table, headed, "a heading or total of a group", [group])


def _marked(table: pl.DataFrame, rows: pl.Expr, how: str, reading: Reading) -> pl.DataFrame:
    reading.guessed.setdefault("fill", how)
    earlier = pl.col(FILLED) if FILLED in table.columns else pl.lit(False)
    return table.with_columns((earlier | rows).alias(FILLED))
