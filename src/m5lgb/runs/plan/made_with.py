"""The decisions that a run was made with, as its own files show them.

A plan's journal begins with these.
"""

from collections.abc import Iterator
from datetime import date

import polars as pl

from m5lgb.inventory.orders import BUYER
from m5lgb.inventory.positions import Positions
from m5lgb.inventory.record import StockRecord
from m5lgb.inventory.trial import Ordering
from m5lgb.runs import formats
from m5lgb.runs.folder import BATCHES, ORDERS, POSITIONS, TERMS, Run
from m5lgb.runs.plan.decisions import Decisions, SeriesKeys, series_keys


def made_with(run: Run) -> Decisions:
    """Return them. The stock and the settings of orders are the last that any earlier run has."""
    outline = run.without_sales()
    documents = (one.document("stock.json") for one in _back_from(run))
    return Decisions(
        run.last_date,
        overrides=run.overrides,
        promotions=outline["source"].get("reading", {}).get("plans", ()),
        successors=outline.get("successors", ()),
        typed_orders=_typed_orders(run, outline["levels"][-1]),
        stock=next(filter(None, map(_stock, _back_from(run))), None),
        ordering=next((Ordering.parse(made["settings"]) for made in documents if made), None),
    ).on_day(run.last_date)


def _back_from(run: Run | None) -> Iterator[Run]:
    while run:
        yield run
        run = run.source


def _typed_orders(run: Run, keys: list[str]) -> dict[SeriesKeys, float]:
    if (orders := run.table(ORDERS)) is None or "limited_by" not in orders.columns:
        return {}
    typed = orders.filter(pl.col("limited_by") == BUYER)
    rows = map(series_keys, typed.select(keys).iter_rows(named=True))
    return dict(zip(rows, typed["order"], strict=True))


def _stock(run: Run) -> StockRecord | None:
    terms, given, batches = (run.table(name) for name in (TERMS, POSITIONS, BATCHES))
    if terms is not None and given is not None and batches is not None:
        return StockRecord(run.last_date, terms, Positions(given, batches))
    terms = run.table(formats.KEPT_TERMS) if terms is None else terms
    return None if terms is None or _has_earlier_stock(run) else StockRecord(date.min, terms, None)


def _has_earlier_stock(run: Run) -> bool:
    return any(one.table(POSITIONS) is not None for one in _back_from(run))
