"""What people have decided, as one value, and as the entries of a journal."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Any

import polars as pl
from pydantic_core import to_json

from m5lgb.data.storage import digest
from m5lgb.inventory.record import StockRecord
from m5lgb.inventory.trial import Ordering
from m5lgb.planning.overrides import AMOUNTS, Override
from m5lgb.runs.plan.journal import Entry, Transaction, encoded

SeriesKeys = tuple[tuple[str, str], ...]  # a series' keys with their values, sorted by name
_KINDS = ("override", "promotion", "successors", "order", "stock", "ordering")


@dataclass(frozen=True, eq=False)
class Decisions:
    """All that holds for the forecast from one day."""

    day: date  # the last day of sales
    overrides: Sequence[Override] = ()  # in the order in which they apply
    promotions: Sequence[pl.DataFrame] = ()  # tables of planned prices, offers and closures
    successors: Sequence[Mapping[str, Any]] = ()
    typed_orders: Mapping[SeriesKeys, float] = field(default_factory=dict)  # for this day alone
    stock: StockRecord | None = None  # the last that was given, perhaps on an earlier day
    ordering: Ordering | None = None  # the settings of the last orders

    @property
    def has_stock(self) -> bool:
        """Whether the stock is of this very day, so that orders can be made from it."""
        return self.stock is not None and self.stock.day == self.day

    @cached_property
    def digests(self) -> dict[str, str]:
        """A digest of all that the plan's `forecast` depends on here, and one for its `orders`."""
        forecast = digest(to_json(list(self.overrides)).decode())
        stock = self.stock.to_tree() if self.stock and self.has_stock else None
        ordering = self.ordering.plain() if self.ordering and stock else None
        orders = digest(forecast, sorted(self.typed_orders.items()), stock, ordering)
        return {"forecast": forecast, "orders": orders}

    def on_day(self, day: date) -> "Decisions":
        """Return those that pass on to a forecast from that day."""
        overrides = [one for one in self.overrides if (one.end or date.max) > day]
        typed = self.typed_orders if day == self.day else {}
        return replace(self, day=day, overrides=overrides, typed_orders=typed)


def series_keys(values: Mapping[str, str]) -> SeriesKeys:
    return tuple(sorted(values.items()))


def current_entries(
    journal: Transaction, week: int, day: date, *, with_overrides: bool = True
) -> list[Entry]:
    """Return the entries of the decisions that hold in a week whose sales end on `day`."""
    kinds = (kind for kind in _KINDS if with_overrides or kind != "override")
    return [entry for kind in kinds for entry in journal.current(kind, week, day)]


def decisions_in(entries: Iterable[Entry], day: date) -> Decisions:
    values: dict[str, list[Any]] = {kind: [] for kind in _KINDS}
    for entry in entries:
        values[entry.kind].append(entry.value)

    def ranked(kind: str) -> Iterator[Any]:
        return (one["item"] for one in sorted(values[kind], key=lambda one: one["rank"]))

    typed = (one for one in values["order"] if one["day"] == str(day))
    return Decisions(
        day,
        overrides=list(map(Override.parse, ranked("override"))),
        promotions=list(ranked("promotion")),
        successors=next(iter(values["successors"]), ()),
        typed_orders={series_keys(one["keys"]): one["order"] for one in typed},
        stock=next(map(StockRecord.from_tree, values["stock"]), None),
        ordering=next(map(Ordering.parse, values["ordering"]), None),
    ).on_day(day)


def changes(before: Iterable[Entry], after: Decisions) -> Iterator[tuple[Entry, Entry | None]]:
    """Yield the entries that turn the current ones into `after`, each with the one it replaces."""
    earlier = {(entry.kind, entry.key): entry for entry in before}
    for entry in list(_entries(after, earlier)):
        old = earlier.pop((entry.kind, entry.key), None)
        compared = (lambda value: value) if entry.kind == "override" else encoded  # they are many
        if old is None or compared(old.value) != compared(entry.value):
            yield entry, old
    yield from ((replace(old, value=None), old) for old in earlier.values())


def _entries(decisions: Decisions, earlier: Mapping[tuple[str, str], Entry]) -> Iterator[Entry]:
    overrides = (
        Entry("override", _subject(one), one.plain(), one.end or date.max)
        for one in decisions.overrides
    )
    promotions = (Entry("promotion", digest(table), table) for table in decisions.promotions)
    yield from _in_order(overrides, earlier)
    yield from _in_order(promotions, earlier)
    day = decisions.day
    for keys, order in decisions.typed_orders.items():
        value = {"day": str(day), "keys": dict(keys), "order": float(order)}
        yield Entry("order", json.dumps([str(day), keys]), value, day)
    if decisions.successors:
        yield Entry("successors", "", list(decisions.successors))
    if decisions.stock:
        yield Entry("stock", "", decisions.stock.to_tree())
    if decisions.ordering:
        yield Entry("ordering", "", decisions.ordering.plain())


def _subject(override: Override) -> str:
    """Return what an override is about. A new amount or note for it replaces the old."""
    amount = next(name for name in AMOUNTS if getattr(override, name) is not None)
    return json.dumps(
        [sorted(override.keys.items()), str(override.start), str(override.end), amount]
    )


def _in_order(
    entries: Iterable[Entry], earlier: Mapping[tuple[str, str], Entry]
) -> Iterator[Entry]:
    """Give each entry a rank in its list. It keeps its rank unless it has moved, or is new."""
    seen, last = Counter[str](), 0
    for entry in entries:
        seen[entry.key] += 1
        key = f"{entry.key} {seen[entry.key]}"
        old = earlier.get((entry.kind, key))
        last = max(old.value["rank"] if old else 0, last + 1)
        yield Entry(entry.kind, key, {"rank": last, "item": entry.value}, entry.until)
