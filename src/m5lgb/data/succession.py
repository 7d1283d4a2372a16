"""Which item follows which, and the pairs of series that this makes."""

import datetime
from collections.abc import Iterable
from dataclasses import dataclass
from graphlib import TopologicalSorter

import polars as pl
from pydantic import Field

from m5lgb.data.hierarchy import rows_among
from m5lgb.data.panel import Panel
from m5lgb.settings import Settings


class Succession(Settings):
    """A row of the table of successors."""

    old: str
    new: str
    date: datetime.date
    factor: float = Field(1.0, gt=0, allow_inf_nan=False)  # units of the new for one of the old
    keep_old: bool = False
    store: str | None = None  # None is every store that has no row of its own for the old item


@dataclass(frozen=True)
class Link:
    """A succession between two series, by their rows."""

    old: int
    new: int
    period: int  # the new one's first, which may lie outside the panel's dates
    factor: float
    keep_old: bool


def successions_of(panel: Panel) -> tuple[Succession, ...]:
    return tuple(map(Succession.parse, panel.successors))


def item_key(panel: Panel) -> str | None:
    item = panel.keys[0] if len(panel.keys) == 1 else panel.roles.get("item")
    return item if item in panel.keys else None


def in_chain_order(successions: Iterable[Succession]) -> list[Succession]:
    """Return each after those that lead to its old item. A circle raises `CycleError`."""
    successions, sorter = list(successions), TopologicalSorter[str]()
    for succession in successions:
        sorter.add(succession.new, succession.old)
    places = {item: place for place, item in enumerate(sorter.static_order())}
    return sorted(successions, key=lambda succession: places[succession.old])


def old_series(panel: Panel, series: pl.DataFrame, succession: Succession) -> pl.DataFrame:
    """Return those of `series` that one of the panel's successions starts from."""
    olds = series.filter(series[item_key(panel) or ""] == succession.old)
    if (store := panel.roles.get("store")) is None:
        return olds if succession.store is None else olds.clear()
    if succession.store is not None:
        return olds.filter(olds[store] == succession.store)
    exceptions = [
        row["store"]
        for row in panel.successors
        if row["store"] and row["old"] == succession.old
        if row["new"] == succession.new or not (row["keep_old"] or succession.keep_old)
    ]
    return olds.filter(~olds[store].is_in(exceptions))


def links_of(panel: Panel) -> list[Link]:
    """Return the links in chain order, where the panel has both of their series."""
    return panel.derived("links", lambda: _links(panel))


def _links(panel: Panel) -> list[Link]:
    if not panel.successors or (item := item_key(panel)) is None:
        return []
    named = {row[end] for row in panel.successors for end in ("old", "new")}
    is_named = panel.series[item].is_in(named)
    series, rows, links = panel.series.filter(is_named), is_named.arg_true().to_list(), []
    present = set(series[item])  # a shard has few of the items
    for succession in (Succession.parse(row) for row in panel.successors if row["old"] in present):
        olds = old_series(panel, series, succession)
        news = olds.with_columns(pl.lit(succession.new).alias(item))
        period = panel.period_on(succession.date)
        pairs = zip(*(rows_among(end, series, panel.keys) for end in (olds, news)), strict=True)
        links += [
            Link(rows[old], rows[new], period, succession.factor, succession.keep_old)
            for old, new in pairs
            if new >= 0
        ]
    return links
