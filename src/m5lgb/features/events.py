"""Holidays and other events: which falls in a period, and how far away the nearest is."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Literal

import numpy as np
import polars as pl
from pydantic import PositiveInt

from m5lgb.data.arrays import chunks
from m5lgb.data.panel import Panel
from m5lgb.features.base import TARGET, Column, Context, Feature, Moment, look_up, moment, words


def dated_events(history: Panel) -> pl.DataFrame:
    """Return the events with their `period`, which may lie outside the data, and `slot` in it."""

    def dated() -> pl.DataFrame:
        events = history.events.with_columns(period=history.period_of(pl.col("date")))
        return events.with_columns(slot=pl.int_range(1, pl.len() + 1).over("period"))

    return history.derived("dated events", dated).clone()  # threads may not share a frame


def _match(
    context: Context, events: pl.DataFrame, direction: Literal["nearest", "forward"] | None = None
) -> pl.DataFrame:
    """Return each period's event, or with a `direction` the closest event that way."""
    periods = pl.DataFrame({"now": np.arange(len(context.history.dates))})
    events = events.unique("period", keep="first", maintain_order=True).sort("period")
    if direction is None:
        return periods.join(
            events, left_on="now", right_on="period", how="left", maintain_order="left"
        )
    return periods.join_asof(events, left_on="now", right_on="period", strategy=direction)


class EventFeature(Feature):
    def vocabulary(self, history: Panel) -> dict[str, list[str]]:
        return {
            f"event_{attribute}": words(history.events[attribute]) for attribute in ("name", "kind")
        }

    def _events(self, context: Context) -> pl.DataFrame:
        return context.once("events", lambda: dated_events(context.history))

    def _category(self, context: Context, name: str, values: pl.Series, at: pl.Expr) -> Column:
        codes = context.codes(f"event_{values.name}", values)
        return Column(name, look_up((codes + 1).fill_null(0), at), "category")


class Events(EventFeature):
    """The name and kind of a period's events, by slot. `by_kind` gives a column to each kind."""

    kind: Literal["events"] = "events"
    # What to tell of an event: its name, its kind, or both.
    parts: tuple[Literal["name", "kind"], ...] = ("name",)
    slots: tuple[PositiveInt, ...] = (1,)  # which of a period's events get columns: 1 is the first
    by_kind: bool = False  # a column for each kind of event, in place of each slot
    # Whose events are read: the period forecast, the origin, or both.
    at: tuple[Moment, ...] = ("target",)

    def columns(self, context: Context) -> Iterator[Column]:
        if not context.vocabulary["event_name"]:
            return
        groups: Sequence[object] = context.vocabulary["event_kind"] if self.by_kind else self.slots
        for group in groups:
            chosen = pl.col("kind" if self.by_kind else "slot") == group
            matched = _match(context, self._events(context).filter(chosen))
            for (period, prefix), attribute in product(map(moment, self.at), self.parts):
                yield self._category(
                    context, f"{prefix}event_{attribute}_{group}", matched[attribute], period
                )


class EventDistance(EventFeature):
    """The nearest event within `days`, and the signed periods from it.

    `major` keeps that many events, those that moved total sales most, so that a minor one
    cannot hide a holiday beside it.
    """

    kind: Literal["event_distance"] = "event_distance"
    days: PositiveInt = 7  # an event that is further away is ignored
    # Use only this many events, those of most effect; null for all.
    major: PositiveInt | None = None

    def vocabulary(self, history: Panel) -> dict[str, list[str]]:
        chosen = {self._name: _largest_events(history)[: self.major]} if self.major else {}
        return super().vocabulary(history) | chosen

    def columns(self, context: Context) -> Iterator[Column]:
        if not context.vocabulary["event_name"]:
            return
        events = self._events(context)
        if self.major:
            events = events.filter(pl.col("name").is_in(context.vocabulary[self._name]))
        offset = pl.col("now") - pl.col("period")
        near = pl.when(offset.abs() <= context.history.frequency.periods(self.days))
        table = _match(context, events, "nearest").select(near.then("name"), near.then(offset))
        yield self._category(context, self._name, table["name"], TARGET)
        yield Column(f"{self._name}_offset", look_up(table["now"], TARGET))

    @property
    def _name(self) -> str:
        return f"nearest_of_{self.major}_events" if self.major else "nearest_event"


def _largest_events(history: Panel) -> list[str]:
    """Return the events' names, by how far sales on and just before each were from the usual."""
    total = np.sum([np.nansum(history.sales[r], axis=0) for r in chunks(len(history))], axis=0)
    step = 7 if history.frequency == "daily" else 1
    usual = pl.mean_horizontal(pl.col("total").shift(step * k) for k in (-4, -1, 1, 4))
    gap = (pl.col("total") / usual - 1).fill_nan(None)
    table = pl.DataFrame({"total": total}).select(
        period=pl.int_range(pl.len()), on=gap, before=gap.shift()
    )
    size = pl.col("on").median().abs() + pl.col("before").median().abs()
    sizes = dated_events(history).join(table, "period").group_by("name").agg(size=size)
    return sizes.drop_nulls().sort("size", "name", descending=True)["name"].to_list()


class Countdown(EventFeature):
    """A column per event, by slot: `days` on its eve, falling to 1 that many days before it."""

    kind: Literal["countdown"] = "countdown"
    days: PositiveInt = 30  # how long before an event its count starts
    # The events to count down to: a list for each slot of a period.
    names: tuple[tuple[str, ...], ...]

    def columns(self, context: Context) -> Iterator[Column]:
        window = context.history.frequency.periods(self.days)
        ahead = pl.col("period") - pl.col("now")
        count = pl.when(ahead.is_between(1, window)).then(window + 1 - ahead).otherwise(0)
        for slot, names in enumerate(self.names, 1):
            for name in names:
                events = self._events(context).filter(name=name, slot=slot)
                values = _match(context, events, "forward").select(count).to_series()
                yield Column(f"countdown_{slot}_{name}", look_up(values, TARGET))
