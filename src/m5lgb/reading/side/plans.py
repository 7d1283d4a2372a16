"""The columns of a plan: which series, which dates and which values."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from m5lgb.data.panel import Panel
from m5lgb.data.texts import folded
from m5lgb.errors import InputError, unknown
from m5lgb.reading.roles import columns, totals
from m5lgb.reading.roles.covariates import NOTHING
from m5lgb.reading.sheet import FILE, Reading, headers, where
from m5lgb.reading.side import cells, keys, scope, spans, unused
from m5lgb.reading.side.spelling import ask_about_slips, respelt
from m5lgb.reading.values import date_parts
from m5lgb.reading.values.numbers import parse_numbers, parse_shares


@dataclass(frozen=True)
class PlanColumns:
    labels: list[str]  # keys and attributes
    date: str
    end: str | None
    price: str | None
    closed: str | None
    known: dict[str, str]  # the table's column for each of the sales'

    @property
    def values(self) -> list[str]:
        return [name for name in (self.price, self.closed, *self.known.values()) if name]


def read_plan(
    table: pl.DataFrame, history: Panel, reading: Reading
) -> tuple[pl.DataFrame, PlanColumns]:
    """Return the plan with its values as numbers and null for every series, and its columns."""
    table = respelt(keys.named(table, history.keys, history.series), history.keys, reading)
    reading.plans.append(table)
    if not (spans.start_column(table) or columns.date_column(table, None)):
        table = date_parts.with_joined_date(table, reading)
    date = columns.find(table, history.source.date_column) or spans.start_column(table)
    if not (date := date or columns.date_column(table, None)):
        raise InputError(f"{table[FILE][0]} needs the column {history.source.date_column!r}.")
    labels = [name for name in history.series.columns if name in table.columns]
    table, known = _known_columns(_without_totals(table, date, labels, history, reading), history)
    price = columns.find(table, history.source.price_column)
    price = (price or columns.by_header(table, "price")) if history.prices else None
    closed = columns.by_header(table, "closed")
    plan = PlanColumns(labels, date, spans.end_column(table, date), price, closed, known)
    if not plan.values:
        raise InputError(
            f"{table[FILE][0]} has the columns {headers(table)}, and none is a price, a closure or "
            f"a known column of the sales {list(history.known)}. See future.csv in a run folder."
        )
    table = scope.with_nulls_for_all(table, history.series, history.keys, labels)
    ask_about_slips(table, history.keys, history.series, reading)
    advice = (
        f"A plan takes {history.series.columns}, a date, an `end`, and the sales' price and known "
        "columns. If one is among these, give it that name and write its ids as the sales do."
    )
    unused.ask_about(table, [*plan.values, *labels, plan.end or date], date, advice, reading)
    reading.note(f"Future values: {', '.join(plan.values)}")
    return _with_numbers(table, plan, history, reading), plan


def _without_totals(
    table: pl.DataFrame, date: str, labels: list[str], history: Panel, reading: Reading
) -> pl.DataFrame:
    """Return the plan less its undated rows of totals. A dated one may be meant for all series."""
    is_total = keys.is_total(labels, history.series)
    is_sum = cells.holds(date, totals.NAME) | (is_total & pl.col(date).is_null())
    rest = table.filter(~is_sum)
    reading.count("Future rows of totals, ignored", table.height - rest.height)
    cells.refuse(rest, is_total, "it is a total. Remove it, or write All for every series.")
    return rest if rest.height else table


def _known_columns(table: pl.DataFrame, history: Panel) -> tuple[pl.DataFrame, dict[str, str]]:
    """Return it with flags such as `kind=value` made from `kind`, and its known columns."""
    known = {name: header for name in history.known if (header := columns.find(table, name))}
    flags = [name.partition("=") for name in history.known if name not in known and "=" in name]
    for source in dict.fromkeys(source for source, _, _ in flags):
        if header := columns.find(table, source):
            texts = [text for name, _, text in flags if name == source]
            seen = [text for text in (*texts, *history.source.texts.get(source, ())) if text]
            is_seen = folded(header).is_in([text.lower() for text in seen])
            if (bad := table.filter(~is_seen & ~folded(header).str.contains(NOTHING))).height:
                error = unknown(source, bad[header][0], set(seen))
                raise InputError(f"{where(bad)}: {error} Only what the sales show can be planned.")
            on = {f"{source}={text}": folded(header) == text.lower() for text in texts}
            table, known = table.with_columns(**on).drop(header), known | {n: n for n in on}
    return table, known


def _with_numbers(
    table: pl.DataFrame, plan: PlanColumns, history: Panel, reading: Reading
) -> pl.DataFrame:
    """Return its values as numbers. 20% is 0.2 beside shares, and 20 beside per cent."""
    past = {header: history.known[name].values for name, header in plan.known.items()}
    flags = [header for header, values in past.items() if np.isin(values, (0, 1)).all()]
    shares = [header for header, values in past.items() if not (np.abs(values) > 1).any()]
    prices = [plan.price] if plan.price else []
    cells.refuse_percentages(table, flags, "The sales have 1 or 0 there, so write that.")
    cells.refuse_percentages(table, prices, "Write the new price.")
    cells.refuse_changes(table, prices, "Write the new price.")
    table = parse_numbers(table, [name for name in plan.values if name not in shares], reading)
    table = parse_shares(table, shares, reading) if shares else table
    for name in (name for name in flags if (table[name].abs() > 1).any()):
        raise InputError(f"{table[FILE][0]} has a {name} above 1. Write 1 or 0, as the sales do.")
    return table
