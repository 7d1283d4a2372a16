"""The stock, terms and deliveries that a buyer gave, as a plan keeps them from day to day."""

import logging
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Self

import numpy as np
import polars as pl

from m5lgb.data.hierarchy import rows_among
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.errors import InputError
from m5lgb.inventory.kept_terms import UNSETTLED, with_kept_terms
from m5lgb.inventory.position_columns import TERMS, TYPES
from m5lgb.inventory.position_tables import read_deliveries, read_positions
from m5lgb.inventory.positions import NO_DELIVERIES, Positions
from m5lgb.reading.grid.series import labels
from m5lgb.reading.settings import Format
from m5lgb.reading.sheet import Reading
from m5lgb.reading.side.scope import ROW
from m5lgb.reading.side.table import SideTable

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class StockRecord:
    day: date  # the last day of sales when the stock was given
    terms: pl.DataFrame  # each series' keys, and the terms that any series has
    positions: Positions | None  # of the first rows of `terms`; None where only terms are known
    # The keys, `date`, `quantity` and `listed` of the dated orders under way. None stands for those
    # of the positions.
    under_way: pl.DataFrame | None = None

    def positions_for(self, outline: Panel) -> Positions:
        """Return the positions of a forecast of the same day, whose series may be others."""
        assert self.positions is not None
        keys = self.terms.select(outline.keys).head(self.positions.given.height)
        return self.positions.aligned(keys, outline)

    def orders_under_way(self, outline: Panel) -> pl.DataFrame:
        if self.under_way is not None:
            return self.under_way
        if self.positions is None:
            return _dated(
                NO_DELIVERIES.with_columns(listed=True), outline.series, outline.last_date, outline
            )
        return _dated(self.positions.batches, self.terms, self.day, outline)

    def to_tree(self) -> Tree:
        return vars(self) | {
            "day": str(self.day),
            "positions": self.positions and vars(self.positions),
        }

    @classmethod
    def from_tree(cls, tree: Tree) -> Self:
        positions = tree["positions"] and Positions(**tree["positions"])
        return cls(date.fromisoformat(tree["day"]), tree["terms"], positions, tree["under_way"])


def take_stock(
    outline: Panel,
    form: Format,
    positions: SideTable | None,
    deliveries: SideTable | None,
    earlier: StockRecord | None = None,
    *,
    keep_terms: bool = True,
    for_orders: bool = True,
) -> StockRecord:
    """Return the stock that the tables give, with what still holds of an `earlier` record.

    With no positions, the stock of the same day stands. Where there is none either, every shelf is
    unknown; or, unless the record is `for_orders`, it stays one of its earlier day.
    """
    reading, keys = Reading(form.for_side_tables()), outline.series.select(outline.keys)
    earlier = earlier or StockRecord(date.min, keys.clear(), None)
    today = earlier.positions_for(outline) if earlier.day == outline.last_date else None
    kept = earlier.terms if keep_terms else keys.clear()
    rows, listed = (
        read_positions(positions, outline, reading),
        _listed(deliveries, outline, reading),
    )
    under_way = had = earlier.orders_under_way(outline)
    if listed is not None:
        under_way = _dated(listed.with_columns(listed=True), keys, outline.last_date, outline)
    if positions is None and today is None and not for_orders:
        if not keep_terms:
            earlier = StockRecord(date.min, kept, None)
        _name_dropped(had, under_way, outline)
        return replace(earlier, under_way=under_way)
    if positions is None and today is not None:
        stock = _without_terms(today if listed is None else _relisted(today, listed))
    else:
        stock = Positions.from_rows(rows, outline)
        if listed is None:
            listed = _still_ahead(under_way, outline, reading)
            listed = _beside_on_order(listed, rows, today, outline)
        elif listed.height and stock.given["on_order"].sum():
            reading.note("The deliveries count on top of the positions' on_order.")
        stock = stock.with_deliveries(listed)
    stock = replace(stock, given=with_kept_terms(stock.given, rows, kept, outline, reading))
    for note in reading.summary():
        log.info("%s", note)
    record = _record(stock.with_accounts(outline), kept, under_way, outline)
    if deliveries is not None:
        _name_dropped(had, record.orders_under_way(outline), outline)
    return record


def _name_dropped(before: pl.DataFrame, after: pl.DataFrame, outline: Panel) -> None:
    """Warn of the orders that were still ahead, and that new deliveries leave out."""
    ahead = before.filter(pl.col("date") > outline.last_date)
    if (gone := ahead.join(after, [*outline.keys, "date"], "anti", maintain_order="left")).height:
        rows = zip(labels(gone, outline.keys), gone["quantity"], gone["date"], strict=True)
        named = pl.Series([f"{series} ({units:,g} on {day})" for series, units, day in rows])
        reading = Reading(Format())
        reading.name("Orders under way that are dropped, since deliveries= lacks them", named)
        log.warning("%s", *reading.summary())


def terms_of(stock: Positions, outline: Panel) -> pl.DataFrame:
    """Return the series' keys, and the terms that any of them has."""
    terms = (own for own in stock.given if own.name in (*TERMS, UNSETTLED) and own.count())
    return outline.series.select(outline.keys).with_columns(terms)


def _record(
    stock: Positions, terms: pl.DataFrame, under_way: pl.DataFrame, outline: Panel
) -> StockRecord:
    """Return today's record. It keeps the `terms` and orders of series that the sales now lack."""

    def with_absent(now: pl.DataFrame, before: pl.DataFrame) -> pl.DataFrame:
        absent = before.filter(rows_among(before, outline.series, outline.keys) < 0)
        return pl.concat([now, absent], how="diagonal") if absent.height else now

    day = outline.last_date
    dated = _dated(stock.batches, outline.series, day, outline)
    ahead = with_absent(dated, under_way.filter(pl.col("date") > day))
    return StockRecord(day, with_absent(terms_of(stock, outline), terms), stock, ahead)


def _listed(source: SideTable | None, outline: Panel, reading: Reading) -> pl.DataFrame | None:
    if isinstance(source, Path) and str(source) == "none":
        return NO_DELIVERIES
    return None if source is None else read_deliveries(source, outline, reading)


def _without_terms(stock: Positions) -> Positions:
    blanks = (pl.lit(None, TYPES[name]).alias(name) for name in TERMS)
    return replace(stock, given=stock.given.with_columns(blanks))


def _relisted(today: Positions, deliveries: pl.DataFrame) -> Positions:
    if today.batches["listed"].has_nulls() and today.given["on_order"].sum():
        raise InputError(
            "The plan does not say which of its orders under way these deliveries replace. "
            "Give positions= again with them."
        )
    return today.with_deliveries(deliveries)


def _dated(batches: pl.DataFrame, series: pl.DataFrame, day: date, outline: Panel) -> pl.DataFrame:
    """Return the orders among batches that were given on `day`, by their keys and dates."""
    batches = batches.with_columns(pl.col("listed").fill_null(False))
    batches = batches.filter(pl.col("listed") | (pl.col("due") > 0))
    steps = batches["due"].cast(pl.Int64).to_numpy() + 1
    dates = outline.frequency.dates(np.datetime64(day), steps.max(initial=0) + 1)[steps]
    keys = series.select(outline.keys)[batches["row"]]
    return keys.with_columns(pl.Series("date", dates), *batches.select("quantity", "listed"))


def _still_ahead(under_way: pl.DataFrame, outline: Panel, reading: Reading) -> pl.DataFrame:
    """Return them as batches. One that has fallen due is taken to be in the stock on hand."""
    due = (outline.period_of(pl.col("date")) - outline.periods).cast(pl.Float64)
    rows = pl.Series("row", rows_among(under_way, outline.series, outline.keys), pl.Int64)
    batches = (
        under_way.select("quantity", "listed", due=due)
        .with_columns(rows)
        .filter(pl.col("row") >= 0)
    )
    reading.count(
        "Earlier orders that have fallen due, taken to have come", (batches["due"] < 0).sum()
    )
    ahead = batches.filter(pl.col("due") >= 0)
    reading.count("Earlier orders still ahead (deliveries=none drops them)", ahead.height)
    return ahead


def _beside_on_order(
    ahead: pl.DataFrame, rows: pl.DataFrame, today: Positions | None, outline: Panel
) -> pl.DataFrame:
    """Return the earlier orders that the positions' own `on_order` does not hold.

    It replaces an earlier `on_order`. Of a delivery, it must give the very quantity and date.
    """
    same = NO_DELIVERIES.columns
    if "on_order" not in rows.columns:
        return ahead.select(same)
    is_replaced = ~pl.col("listed") & pl.col("row").is_in(rows[ROW].implode())
    # An order that is repeated stands for one delivery only.
    nth = pl.int_range(pl.len()).over(same).alias("nth")
    ahead = ahead.filter(~is_replaced).with_columns(nth)
    if "due" in rows.columns:
        orders = rows.select(row=ROW, quantity="on_order", due="due").with_columns(nth)
        ahead = ahead.join(orders, [*same, "nth"], "anti", maintain_order="left")
    stated = rows.drop_nulls("on_order")[ROW].to_numpy()
    if today is not None:  # where it is as it was, it stands beside the deliveries as it did
        before = today.with_deliveries(NO_DELIVERIES).given["on_order"]
        now = Positions.from_rows(rows, outline).given["on_order"]
        stated = stated[(now != before).to_numpy()[stated]]
    if len(doubted := np.intersect1d(ahead["row"], stated)):
        first = labels(outline.series[doubted], outline.keys)[0]
        raise InputError(
            f"The plan has a delivery still ahead for {first}, and the positions' on_order may "
            f"include it or not. Series like this: {len(doubted):,}. "
            "If on_order is all that is under way, add deliveries=none. If not, give the others "
            "as deliveries=."
        )
    return ahead.select(same)
