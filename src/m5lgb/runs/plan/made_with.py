"""The decisions that a run was made with, as its own files show them.

A plan's journal begins with these.
"""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date

import polars as pl

from m5lgb.inventory.orders import BUYER
from m5lgb.inventory.positions import Positions
from m5lgb.inventory.record import StockRecord
from m5lgb.inventory.trial import Ordering
from m5lgb.runs import formats
from m5lgb.runs.folder import BATCHES, ORDERS, POSITIONS, TERMS, Run
from m5lgb.runs.plan.decisions import Decisions, SeriesKeys, series_keys


def made_with(chain: Sequence[Run]) -> list[tuple[Run, Decisions]]:
    """Return each run of a chain with its decisions.

    The stock and the settings of orders are the last that it or any earlier run has.
    """
    weeks: list[tuple[Run, Decisions]] = []
    for run in chain:
        weeks.append((run, _decisions(run, weeks[-1][1] if weeks else None)))
    return weeks


def _decisions(run: Run, before: Decisions | None) -> Decisions:
    """Return a run's decisions. Those of the run `before` it spare the walk to all earlier ones."""
    records = [_stock(run), before.stock] if before else map(_stock, _back_from(run))
    orderings = [_ordering(run), before.ordering] if before else map(_ordering, _back_from(run))
    outline = run.without_sales()
    return Decisions(
        run.last_date,
        overrides=run.overrides,
        promotions=outline["source"].get("reading", {}).get("plans", ()),
        successors=outline.get("successors", ()),
        typed_orders=_typed_orders(run, outline["levels"][-1]),
        stock=_last_stock(records),
        ordering=next(filter(None, orderings), None),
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
    return None if terms is None else StockRecord(date.min, terms, None)


def _last_stock(newest_first: Iterable[StockRecord | None]) -> StockRecord | None:
    """Return the newest record that has positions, or else the newest that has only terms."""
    terms_only = None
    for record in filter(None, newest_first):
        if record.positions is not None:
            return record
        terms_only = terms_only or record
    return terms_only


def _ordering(run: Run) -> Ordering | None:
    made = run.document("stock.json")
    return Ordering.parse(made["settings"]) if made else None
