"""Rows that repeat a series and date are summed only when something explains them."""

from collections.abc import Mapping, Sequence

import polars as pl

from m5lgb.reading.cells.parts import Parts
from m5lgb.reading.questions import Choice
from m5lgb.reading.roles.columns import Assignment, role_of
from m5lgb.reading.roles.evidence import Kind, Profile
from m5lgb.reading.sheet import ORIGIN, SALE, Reading, where

_CHANCE = 1e-4  # below which a day or a series of nothing but pairs is no accident
_RARE = 0.05  # of the rows, those that have a twin
_THROUGHOUT = 0.9  # of their receipts' lines, if a join made the repeats: it spares none
_SUM = Choice("add them up", {"format.repeats": "sum"})
_ONCE = Choice("count each once", {"format.copies": "once"})
_COPY = "there twice"
_ROW, _SOLD, _IS_COPY = map(pl.col, ("__row__", "__sold__", "__copy__"))


def with_sales_marked(table: pl.DataFrame, roles: Assignment, apart: Sequence[str]) -> pl.DataFrame:
    """Return the table with SALE, if rows repeat. The columns `apart` make two rows two sales."""
    cell = [roles.date, *roles.keys]
    if table.select(cell).hash_rows().n_unique() == table.height:
        return table.drop(SALE, strict=False)
    sale = table.select(*cell, *apart, *filter(None, [roles.price])).hash_rows()
    return table.with_columns(sale.alias(SALE))


def without_copies(
    parts: Parts, roles: Assignment, apart: Sequence[str], are_lines: bool, reading: Reading
) -> Parts:
    """Return the marked rows less their copies. All parts are judged together.

    If the rows `are_lines` of a till, two may be alike by chance, but not all those of a day.
    """
    form, height = reading.format, parts.height
    if not any(SALE in part.columns for part in parts.held):
        return parts

    def first(which: pl.Expr, *more: pl.Expr) -> pl.DataFrame:  # of each part that has any
        rows = parts.gathered(lambda p: _sales(p, roles).filter(which).select(*ORIGIN, *more)[:1])
        return rows.sort(ORIGIN)

    def without(which: pl.Expr) -> Parts:
        def rest(table: pl.DataFrame, own: Reading) -> pl.DataFrame:
            rows = _sales(table.lazy(), roles).select(which).collect().to_series()
            return own.without_rows(table, rows, _COPY)

        return parts.changed(rest, reading)

    if form.copies != "sum" and (copies := _doubled(parts, roles)) is not None:
        if form.copies is None:
            problem = f"{where(first(copies))}: whole days or series are there twice."
            reading.ask(
                problem, _ONCE, Choice(_SUM.purpose, {"format.copies": "sum", **_SUM.settings})
            )
        return without(copies)
    is_repeat = _SOLD & ~(pl.col(SALE) * _SOLD).is_first_distinct()
    if are_lines or form.repeats or (repeats := first(is_repeat, _IS_COPY.all())).is_empty():
        if are_lines or apart:  # a request to the model may lack the column that explains them
            reading.guessed["repeats"] = "sum"
        return parts
    if form.copies == "once" and (parts := without(_IS_COPY)).height < height:
        return parts
    once = [_ONCE] * repeats[:, -1].all()
    is_varied = parts.distinct([roles.units])[roles.units].n_unique() > 2
    reading.ask(
        f"{where(repeats)}: this row repeats the {' and '.join([roles.date, *roles.keys])} of "
        "another, and no receipt or time of day explains that.",
        *([*once, _SUM] if is_varied else [_SUM, *once]),
    )
    return parts


def without_joined(
    table: pl.DataFrame, roles: Assignment, unused: Mapping[str, Profile], reading: Reading
) -> pl.DataFrame:
    """Return the rows less those that a join repeated, as it does for a receipt paid in two ways.

    They have the receipt, series, date, units and price of another, and differ in a further column.
    """
    if SALE not in table or reading.format.joined == "sum" or not (receipt := _receipt(unused)):
        return table
    own = {name: profile for name, profile in unused.items() if name != receipt}
    lines = [name for name, p in own.items() if p.kind is Kind.RECEIPT and not p.is_receipt]
    # A row's own number says nothing, since it may have been added after the join.
    others = [name for name, p in own.items() if name not in lines and p.kind is not Kind.SERIAL]
    alike = [roles.date, *roles.keys, receipt, *lines, roles.units, *filter(None, [roles.price])]
    sale = table.select(alike).hash_rows()
    if not others or not (twins := sale.is_duplicated() & table[receipt].is_not_null()).any():
        return table
    rows, sales = table.filter(twins), sale.filter(twins)
    differ = rows.select(pl.col(others).ne_missing(pl.col(others).first().over(pl.lit(sales))))
    if not (added := [column.name for column in differ if column.any()]):
        return table
    repeats = twins.clone().scatter(twins.arg_true(), differ.max_horizontal())
    if reading.format.joined is None:
        on_those = table[receipt].is_in(table[receipt].filter(repeats).implode())
        is_join = twins.filter(on_those).to_numpy().mean() >= _THROUGHOUT
        once = Choice(_ONCE.purpose, {"format.joined": "once"})
        summed = Choice(_SUM.purpose, {"format.joined": "sum"})
        reading.ask(
            f"{where(table.filter(repeats))}: this line repeats another of the same {receipt}, but "
            f"for its {' and '.join(added)}. A join may have doubled it.",
            *((once, summed) if is_join else (summed, once)),
        )
        if not is_join:
            return table
    return reading.without_rows(table, repeats, "repeated by a join")


def _receipt(unused: Mapping[str, Profile]) -> str | None:
    """Return the receipts' column. A shift has far fewer numbers, and a payment a few more."""
    counts = {name: p.values for name, p in unused.items() if p.is_receipt and p.values > 1}
    fine = (name for name in counts if 2 * counts[name] >= max(counts.values()))
    return min(fine, key=counts.__getitem__, default=None)


def _sales(part: pl.LazyFrame, roles: Assignment) -> pl.LazyFrame:
    """Return the rows with what tells their copies. A part with no SALE has no repeats."""
    if SALE not in part.collect_schema():
        part = part.with_columns(pl.row_index(SALE).hash())
    units = pl.col(roles.units)
    part = part.with_columns(__row__=pl.col(SALE) ^ units.hash(), __sold__=units.fill_null(0) > 0)
    return part.with_columns(__copy__=~_ROW.is_first_distinct())


def _doubled(parts: Parts, roles: Assignment) -> pl.Expr | None:
    """Return which rows come second, in any days, stores' days or series of nothing but pairs."""
    stores = [key for key in roles.keys if role_of(key) == "store"]
    groups = filter(None, dict.fromkeys([(roles.date,), (roles.date, *stores), roles.keys]))
    ids = [pl.struct(group).hash() for group in groups]

    def counted(part: pl.LazyFrame) -> pl.LazyFrame:
        odd, sold = pl.len().over(_ROW) % 2 == 1, _SOLD & ~_IS_COPY
        flags = {"odd": odd, "sold": sold, "both": odd & sold}
        rows = _sales(part, roles).select(*(id.alias(str(n)) for n, id in enumerate(ids)), **flags)
        rows = rows.collect().lazy()
        sums = (rows.group_by(id=str(n), by=pl.lit(n)).agg(pl.sum(*flags)) for n in range(len(ids)))
        return pl.concat(sums)

    counts = parts.gathered(counted).group_by("by", "id").sum()
    for n, id in enumerate(ids):
        own = counts.filter(by=n)
        odd, others = own.filter(pl.col("odd") > 0).select("both", "sold").sum().row(0)
        usual = (others - odd + 1) / (others + 2)
        is_proven = usual ** pl.col("sold") < _CHANCE
        # Once some are proven, so are the thinner ones if pairs are rare elsewhere.
        if len(copied := own.filter(odd=0).filter(is_proven.any() if usual < _RARE else is_proven)):
            return id.is_in(copied["id"].implode()) & (_ROW.cum_count().over(_ROW) % 2 == 0)
    return None
