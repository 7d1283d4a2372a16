"""What is on the shelves and under way, and each series' own terms."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from m5lgb.data.arrays import Ints
from m5lgb.data.hierarchy import group_index, rows_among
from m5lgb.data.panel import Panel
from m5lgb.errors import InputError
from m5lgb.inventory import position_checks, position_columns
from m5lgb.inventory.position_columns import DATES, DUE_HEADERS, STOCK, SUPPLIER_MINIMUMS, TERMS
from m5lgb.inventory.stock import Stock
from m5lgb.inventory.terms import Terms
from m5lgb.reading.grid import series
from m5lgb.reading.roles import columns
from m5lgb.reading.settings import Format
from m5lgb.reading.sheet import FILE, ORIGIN, Reading, headers, where
from m5lgb.reading.side import cells, scope
from m5lgb.reading.side.keys import with_wildcards
from m5lgb.reading.side.scope import ROW
from m5lgb.reading.side.table import SideTable, by_meaning, format_of_run, read_side
from m5lgb.reading.values.numbers import parse_numbers

_TYPES = pl.Schema(dict.fromkeys((*STOCK, *DATES, *TERMS), pl.Float64) | {"supplier": pl.String})


@dataclass(frozen=True, eq=False)
class Positions:
    """`given` has a row for each series: its terms, null where it has none, and its stock's totals.

    `batches` has the `row` of a series, a `quantity`, when it is `due` and its `expiry_date`, both
    in periods ahead. An order with no date has no `due`.
    """

    given: pl.DataFrame
    batches: pl.DataFrame

    @classmethod
    def read(
        cls,
        panel: Panel,
        reading: Reading,
        positions: SideTable | None = None,
        deliveries: SideTable | None = None,
        kept_terms: pl.DataFrame | None = None,
    ) -> Self:
        """What was found goes into the summary of `reading`."""
        rows = _position_rows(positions, panel, reading)
        batches = _batches(rows)
        if deliveries is not None:
            batches = pl.concat([batches, _deliveries(deliveries, panel, reading)], how="diagonal")
            if rows["on_order"].sum():
                reading.note("The deliveries count on top of the positions' on_order.")
        return cls(
            _with_accounts(
                _with_terms(_by_series(rows, batches, panel), kept_terms, panel, reading), panel
            ),
            batches,
        )

    @classmethod
    def empty(cls, panel: Panel) -> Self:
        return cls.read(panel, Reading(Format()))

    def terms(self, panel: Panel) -> pl.DataFrame:
        """Those that any series has, beside the keys: what a later week keeps."""
        given = (column for column in self.given.select(TERMS) if column.count())
        return panel.series.select(panel.keys).with_columns(given)

    def take(self, rows: Ints) -> Self:
        places = pl.DataFrame({"row": rows}).cast(pl.Int64).with_row_index("place")
        batches = self.batches.join(places, "row", maintain_order="left")
        renumbered = batches.with_columns(row=pl.col("place").cast(pl.Int64)).drop("place")
        return type(self)(self.given[rows], renumbered)

    def aligned(self, keys: pl.DataFrame, panel: Panel) -> Self:
        """Return those of a panel's series. `keys` name these, and any other's stock is unknown."""
        if keys.equals(panel.series.select(panel.keys)):
            return self
        rows = rows_among(panel.series, keys, panel.keys)
        rows = np.where(rows < 0, self.given.height + np.arange(len(panel)), rows)
        given = pl.concat([self.given, self.empty(panel).given], how="diagonal_relaxed")
        taken = type(self)(given, self.batches).take(rows)
        return type(self)(_with_accounts(taken.given, panel), taken.batches)

    def terms_for(self, wanted: pl.DataFrame, keys: pl.DataFrame) -> Self:
        """With no stock, for the `wanted` series. `keys` name the series of these positions."""
        rows = wanted.join(keys.with_row_index(ROW), keys.columns, "left", maintain_order="left")
        given = self.given.select(pl.all().gather(rows[ROW])).with_columns(owed=0.0)
        return type(self)(given, self.batches.clear())

    def stock(self, terms: Terms, arrival: Ints) -> Stock:
        """An order with no date comes in equal parts before a new one could, at `arrival`."""
        row, undated = self.batches["row"].to_numpy(), pl.col("due").is_null()
        parts = pl.when(undated).then(pl.Series(np.maximum(arrival[row], 1))).otherwise(1)
        arrives = pl.col("due").fill_null(0) + pl.col("instalment")
        table = (
            self.batches.with_columns(
                pl.col("quantity") / parts,
                instalment=pl.int_ranges(parts),
                life=terms.shelf_life[row],
            )
            .explode("instalment")
            .select(
                "row",
                "quantity",
                arrives=arrives.cast(pl.Int64),
                expires=pl.col("expiry_date").fill_null(arrives + pl.col("life")),
                place=pl.int_range(pl.len()).over("row"),
            )
        )
        row, quantity, due, expires, place = (column.to_numpy() for column in table)
        shape = self.given.height, place.max(initial=0) + 1
        stock = Stock(
            np.zeros(shape), np.zeros(shape, int), np.zeros(shape), self.given["owed"].to_numpy()
        )
        stock.quantity[row, place], stock.arrives[row, place] = quantity, due
        stock.expires[row, place] = expires
        return stock


@format_of_run()
def _position_rows(source: SideTable | None, panel: Panel, reading: Reading) -> pl.DataFrame:
    """Return every column of `_TYPES`, for each row of the table and series that it names."""
    empty = pl.Schema({ROW: pl.Int64(), **_TYPES}).to_frame()
    if source is None:
        reading.note("No positions= file: the orders assume empty shelves.")
        return empty
    table = read_side(source, "positions", panel, reading)
    keys = [key for key in panel.keys if key in table.columns]
    names = position_columns.meanings(table, keys)
    has_stock = bool(set(names.values()) & {*STOCK, "expiry_date"})
    labels = [name for name in panel.series.columns if name in table.columns and name not in names]
    if not names or not labels or (len(keys) < len(panel.keys) and has_stock):
        raise InputError(
            f"{table[FILE][0]} has the columns {headers(table)}. It needs {list(panel.keys)} and "
            f"any of {[*STOCK, *TERMS]}. A table without stock may be by item or by store."
        )
    position_checks.refuse_unused(table, labels, names, panel, reading)
    table = position_columns.parsed(table.select(*ORIGIN, *labels, *names), names, panel, reading)
    if has_stock:
        labels, dates = keys, [name for name in DATES if name in names.values()]
        table = _one_series_a_row(table, dates, panel, reading)
    else:
        table = scope.with_nulls_for_all(table, panel.series, panel.keys, labels)
    _require_batches(table, labels, list(names.values()))
    rows = _with_rows(table, labels, panel, reading, "Position")
    terms = [name for name in names.values() if name in TERMS]
    rows = rows.with_columns(map(scope.narrowest, terms))
    _require_one_value(rows, terms)
    rows = rows.select(ROW, *(pl.col(name).cast(_TYPES[name]) for name in names.values()))
    return pl.concat([empty, rows], how="diagonal")


def _one_series_a_row(
    table: pl.DataFrame, dates: list[str], panel: Panel, reading: Reading
) -> pl.DataFrame:
    """Return the rows of single series. A quantity for many must be the sum of their own."""
    keys = list(panel.keys)
    table = with_wildcards(scope.filled_down(table, keys, dates, reading), keys, panel.series)
    amounts = [name for name in (*STOCK, "quantity") if name in table.columns]
    counted = pl.any_horizontal(False, *(pl.col(name).fill_null(0) != 0 for name in amounts))
    is_broad = pl.any_horizontal(pl.col(keys).is_null()) & counted
    if (broad := table.filter(is_broad)).is_empty():
        return table
    covered, named = (
        scope.matched(rows, panel.series, keys, keys)[0] for rows in (broad, table.drop_nulls(keys))
    )
    both = covered.join(named.group_by(ROW).agg(pl.sum(*amounts)), ROW, "left", suffix="_own")
    agree = (pl.col(n).is_close(pl.col(f"{n}_own").sum().over(ORIGIN)) for n in amounts)
    if (odd := both.filter(pl.any_horizontal(~is_sum for is_sum in agree)).sort(ORIGIN)).height:
        raise InputError(
            f"{where(odd)} names no single series, and is not the sum of other rows. If it is a "
            f"total, remove it. If not, write its {' and '.join(keys)}."
        )
    reading.count("Rows that are the sum of others, ignored", broad.height)
    return table.filter(~is_broad)


def _require_batches(table: pl.DataFrame, keys: list[str], names: list[str]) -> None:
    """Rows of one series must be its batches, and must not say anything twice or in two ways."""
    if not table.select(keys).is_duplicated().any():
        return
    undated = table.filter(pl.col("expiry_date").is_null()) if "expiry_date" in names else table
    for rows, same in ((undated, keys), (table, [*keys, *names])):
        if (repeated := rows.filter(rows.select(same).is_duplicated())).height:
            raise InputError(
                f"{where(repeated)} has the same keys as another row. Keep one, or give each batch "
                "its expiry_date. Several orders under way go in a table of their own, as "
                "deliveries=."
            )
    for name in (name for name in names if name in STOCK[1:]):
        same = [*keys, name, *(["due"] if name == "on_order" and "due" in names else [])]
        if (bad := table.filter(pl.col(name) > 0, pl.struct(same).is_duplicated())).height:
            raise InputError(
                f"{where(bad)}: the same {name} stands beside several batches, and may be meant "
                "once or for each. Give the series' total on one of its rows."
            )


def _require_one_value(rows: pl.DataFrame, terms: list[str]) -> None:
    for name in terms:
        if (bad := rows.filter(pl.col(name).drop_nulls().n_unique().over(ROW) > 1)).height:
            raise InputError(f"{where(bad)}: one series has two values of {name}. Keep one.")


def _with_rows(
    table: pl.DataFrame, keys: list[str], panel: Panel, reading: Reading, what: str
) -> pl.DataFrame:
    rows, strangers = scope.matched(table, panel.series, panel.keys, keys)
    if 0 < strangers.height == table.height:
        raise InputError(
            f"No row of {table[FILE][0]} matches a series of the run. Check its {keys}."
        )
    reading.name(f"{what} rows of other series", series.labels(strangers, keys), "ignored")
    return rows


def _batches(rows: pl.DataFrame) -> pl.DataFrame:
    """An expiry date is of the row's stock on hand, or if there is none, of its order."""
    row, expiry = pl.col(ROW).alias("row"), pl.col("expiry_date")
    on_hand = rows.select(row, quantity="on_hand", due=0.0, expiry_date=expiry)
    of_order = pl.when(pl.col("on_hand").fill_null(0) <= 0, pl.col("due").fill_null(0) < expiry)
    on_order = rows.select(row, quantity="on_order", due="due", expiry_date=of_order.then(expiry))
    return pl.concat([on_hand, on_order]).filter(pl.col("quantity") > 0)


@format_of_run()
def _deliveries(source: SideTable, panel: Panel, reading: Reading) -> pl.DataFrame:
    """Orders under way, as batches."""
    table = read_side(source, "deliveries", panel, reading)
    names = by_meaning(
        table, {"due": ["date", *DUE_HEADERS], "quantity": ["on_order", "order", "units", "qty"]}
    )
    if units := "quantity" not in names.values() and columns.find(table, panel.source.units_column):
        names[units] = "quantity"
    if len(names) < 2 or not set(panel.keys) <= set(table.columns):
        raise InputError(
            f"{table[FILE][0]} has the columns {headers(table)}. Orders under way need "
            f"{list(panel.keys)}, a date and a quantity."
        )
    table, quantity = table.rename(names), pl.col("quantity")
    cells.refuse_percentages(table, ["quantity"], "Write the number of units.")
    table = parse_numbers(table, ["quantity"], reading)
    table = _one_series_a_row(table, ["due"], panel, reading)
    reading.count("Deliveries with no quantity, ignored", table["quantity"].null_count())
    table = table.filter(quantity != 0)
    table = table.with_columns(due=position_columns.periods_until_due(table, panel, reading))
    if (bad := table.filter((quantity < 0) | pl.col("due").is_null())).height:
        raise InputError(
            f"{where(bad)}: an order needs a date and a positive quantity. Correct it."
        )
    table = _with_rows(table, list(panel.keys), panel, reading, "Delivery")
    return table.select(pl.col(ROW).alias("row"), "quantity", pl.col("due").cast(pl.Float64))


def _by_series(rows: pl.DataFrame, batches: pl.DataFrame, panel: Panel) -> pl.DataFrame:
    on_hand = pl.col("on_hand")
    given = rows.group_by(ROW).agg(
        pl.col(TERMS).drop_nulls().first(),
        pl.sum("on_hand", "reserved"),
        shelved=on_hand.clip(0).sum(),
        stock_known=on_hand.count() > 0,
    )
    every = pl.select(pl.int_range(len(panel)).alias(ROW))
    given = every.join(given, ROW, "left", maintain_order="left").with_columns(
        pl.col("on_hand", "reserved", "shelved").fill_null(0),
        pl.col("stock_known").fill_null(False),
    )
    supplied = pl.Series(
        np.bincount(batches["row"], batches["quantity"], len(panel)), dtype=pl.Float64
    )
    return given.with_columns(
        on_order=supplied - pl.col("shelved"), owed=pl.col("reserved") + pl.col("shelved") - on_hand
    ).drop(ROW, "shelved")


def _with_terms(
    given: pl.DataFrame, kept: pl.DataFrame | None, panel: Panel, reading: Reading
) -> pl.DataFrame:
    """An earlier week's terms stand where this week's positions have no such column."""
    names = [n for n in TERMS if kept is not None and n in kept.columns and not given[n].count()]
    if kept is None or not names:
        return given
    reading.note(f"Terms kept from before: {', '.join(names)} (keep_terms=false drops them).")
    by_series = panel.series.select(panel.keys).join(
        kept, panel.keys, "left", maintain_order="left"
    )
    return given.with_columns(by_series.select(names))


def _with_accounts(given: pl.DataFrame, panel: Panel) -> pl.DataFrame:
    """An account is one store's with one supplier. A minimum on any of its rows holds for all."""
    if name := next((n for n in panel.series.columns if n.lower() == "supplier"), None):
        given = given.with_columns(
            pl.col("supplier").fill_null(panel.series[name].replace(series.UNKNOWN, None))
        )
    places = [key for key in panel.keys if key != panel.roles.get("item")]
    account = pl.struct(pl.Series("place", group_index(panel.series, places)), "supplier")
    given = given.with_columns(account=account.rank("dense"))
    for name in SUPPLIER_MINIMUMS:
        faults = {
            f"has a {name} but no supplier": (pl.col(name) > 0) & pl.col("supplier").is_null(),
            f"has another {name} than other items of its store and supplier": (
                pl.col(name).drop_nulls().n_unique().over("account") > 1
            ),
        }
        for fault, where_so in faults.items():
            if (bad := panel.series.filter(given.select(where_so).to_series())).height:
                label = series.labels(bad, panel.keys)[0]
                raise InputError(f"In the positions, {label} {fault}. Correct it.")
    return given.with_columns(pl.col(SUPPLIER_MINIMUMS).max().over("account"))
