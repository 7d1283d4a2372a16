"""What is on the shelves and under way, and each series' own terms.

- A table of terms alone may leave out a key, to give an item the same terms in every store. A
  quantity is always of one series.
- A series' rows are added up if each has its own expiry date, bin, shelf or batch. Other repeated
  rows are refused, since they may be doubles. Stock with no expiry date counts as fresh.
- A header may give its unit, as in `Lead time (weeks)`. An unused column of numbers is refused if
  it may matter, such as `In transit`: rename it or remove it.
- An order under way with no date arrives in equal parts before the new order does. One that is up
  to four weeks overdue is taken to arrive next, and a later one is refused.
- The plan keeps an order under way until its date. If new positions have an `on_order` that may or
  may not include it, the command stops until you give `deliveries=` or `deliveries=none`.
- A new series takes each kept term from the item that it follows, or else from its item in other
  stores, where those agree. A supplier's sheet shows values only where the positions have a
  `unit_value`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from m5lgb.data.arrays import Ints
from m5lgb.data.hierarchy import group_index, rows_among
from m5lgb.data.panel import Panel
from m5lgb.errors import InputError
from m5lgb.inventory.position_columns import SUPPLIER_MINIMUMS, TERMS, TYPES
from m5lgb.inventory.position_tables import UNCOUNTED, read_deliveries, read_positions
from m5lgb.inventory.stock import Stock
from m5lgb.inventory.terms import Terms
from m5lgb.reading.grid import series
from m5lgb.reading.settings import Format
from m5lgb.reading.sheet import Reading
from m5lgb.reading.side.scope import ROW
from m5lgb.reading.side.table import SideTable

NO_DELIVERIES = pl.DataFrame(schema={"row": pl.Int64, "quantity": pl.Float64, "due": pl.Float64})


@dataclass(frozen=True, eq=False)
class Positions:
    """`given` has a row for each series: its terms, null where it has none, and its stock's totals.

    `batches` has the `row` of a series, a `quantity`, when it is `due` and its `expiry_date`, both
    in periods ahead. An order with no date has no `due`. A batch is `listed` if it is one of the
    deliveries, and no part of the positions table.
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
    ) -> Self:
        """Read both tables, and note what was found in the summary of `reading`."""
        own = cls.from_rows(read_positions(positions, panel, reading), panel)
        listed = (
            NO_DELIVERIES if deliveries is None else read_deliveries(deliveries, panel, reading)
        )
        return own.with_deliveries(listed).with_accounts(panel)

    @classmethod
    def from_rows(cls, rows: pl.DataFrame, panel: Panel) -> Self:
        """Return what `read_positions` gave, added up by series. It has no accounts yet."""
        empty = pl.Schema({ROW: pl.Int64(), UNCOUNTED: pl.Boolean(), **TYPES}).to_frame()
        rows = pl.concat([empty, rows], how="diagonal")
        batches = _batches(rows)
        return cls(_by_series(rows, batches, panel), batches)

    @classmethod
    def empty(cls, panel: Panel) -> Self:
        return cls.read(panel, Reading(Format()))

    def with_deliveries(self, deliveries: pl.DataFrame) -> Self:
        """Return these with other deliveries in place of those that they list."""
        is_listed = self.batches["listed"].fill_null(False)
        before, after = (
            _units(rows, self.given.height) for rows in (self.batches.filter(is_listed), deliveries)
        )
        batches = [self.batches.filter(~is_listed), deliveries.with_columns(listed=True)]
        given = self.given.with_columns((pl.col("on_order") - before + after).round(6))
        return type(self)(given, pl.concat(batches, how="diagonal"))

    def with_typed(self, typed: Mapping[int, float]) -> Self:
        """Return these with the orders that a buyer has typed, by row."""
        orders = np.full(self.given.height, np.nan)
        orders[list(typed)] = list(typed.values())
        return replace(self, given=self.given.with_columns(typed=orders))

    def with_accounts(self, panel: Panel) -> Self:
        """Return these with a supplier's minimum on all the series of its account."""
        given = with_suppliers(self.given, panel)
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
        minimums = pl.col(SUPPLIER_MINIMUMS).max().over("account")
        return replace(self, given=given.with_columns(minimums))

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
        return type(self)(given, self.batches).take(rows).with_accounts(panel)

    def terms_for(self, wanted: pl.DataFrame, keys: pl.DataFrame) -> Self:
        """Return the `wanted` series' terms, with no stock. `keys` name these positions' series."""
        rows = wanted.join(keys.with_row_index(ROW), keys.columns, "left", maintain_order="left")
        given = self.given.select(pl.all().gather(rows[ROW])).with_columns(owed=0.0)
        return type(self)(given, self.batches.clear())

    def stock(self, terms: Terms, arrival: Ints) -> Stock:
        """Return the batches as arrays. An undated order comes in equal parts before `arrival`."""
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


def _batches(rows: pl.DataFrame) -> pl.DataFrame:
    """Return the batches. An expiry date is of the row's stock on hand, or else of its order."""
    row, expiry = pl.col(ROW).alias("row"), pl.col("expiry_date")
    on_hand = rows.select(row, quantity="on_hand", due=0.0, expiry_date=expiry)
    of_order = pl.when(pl.col("on_hand").fill_null(0) <= 0, pl.col("due").fill_null(0) < expiry)
    on_order = rows.select(row, quantity="on_order", due="due", expiry_date=of_order.then(expiry))
    return pl.concat([on_hand, on_order]).filter(pl.col("quantity") > 0).with_columns(listed=False)


def _units(batches: pl.DataFrame, count: int) -> pl.Series:
    return pl.Series(np.bincount(batches["row"], batches["quantity"], count), dtype=pl.Float64)


def _by_series(rows: pl.DataFrame, batches: pl.DataFrame, panel: Panel) -> pl.DataFrame:
    on_hand = pl.col("on_hand")
    given = rows.group_by(ROW).agg(
        pl.col(TERMS).drop_nulls().first(),
        pl.sum("on_hand", "reserved"),
        shelved=on_hand.clip(0).sum(),
        stock_known=(on_hand.count() > 0) & ~pl.col(UNCOUNTED).any(),
    )
    every = pl.select(pl.int_range(len(panel)).alias(ROW))
    given = every.join(given, ROW, "left", maintain_order="left").with_columns(
        pl.col("on_hand", "reserved", "shelved").fill_null(0),
        pl.col("stock_known").fill_null(False),
    )
    supplied = _units(batches, len(panel))
    return given.with_columns(
        on_order=supplied - pl.col("shelved"), owed=pl.col("reserved") + pl.col("shelved") - on_hand
    ).drop(ROW, "shelved")


def with_suppliers(given: pl.DataFrame, panel: Panel) -> pl.DataFrame:
    """Add any suppliers that the sales name, and each `account`: one store's with one supplier."""
    if name := next((n for n in panel.series.columns if n.lower() == "supplier"), None):
        given = given.with_columns(
            pl.col("supplier").fill_null(panel.series[name].replace(series.UNKNOWN, None))
        )
    places = [key for key in panel.keys if key != panel.roles.get("item")]
    account = pl.struct(pl.Series("place", group_index(panel.series, places)), "supplier")
    return given.with_columns(account=account.rank("dense"))
