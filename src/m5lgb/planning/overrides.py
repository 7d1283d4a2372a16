"""The planner's own changes to a forecast."""

import logging
from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np
import polars as pl
from pydantic import NonNegativeFloat

from m5lgb.data.arrays import Bools, Floats, divide
from m5lgb.data.panel import Panel
from m5lgb.errors import InputError, unknown
from m5lgb.models.distribution import Total, is_counted, variances
from m5lgb.models.forecast import Forecast
from m5lgb.planning.nodes import label
from m5lgb.reading.roles import columns
from m5lgb.reading.settings import Format
from m5lgb.reading.sheet import FILE, Reading, headers, where
from m5lgb.reading.side import scope, spans
from m5lgb.reading.side.cells import refuse_changes, refuse_percentages
from m5lgb.reading.side.table import SideTable, by_meaning, format_of_run, read_side
from m5lgb.reading.values.numbers import parse_numbers
from m5lgb.settings import Settings

log = logging.getLogger(__name__)

_SPELLINGS = {
    "factor": ["multiplier"],
    "quantity": ["qty"],
    "add": ["added", "extra"],
    "note": ["notes", "comment", "comments", "reason", "remark", "remarks"],
}
AMOUNTS = ("factor", "quantity", "add")
_AS_AMOUNT = {
    "factor": "Write 1.2 for 20% more.",
    "quantity": "Write the new total, or put units to add under `add`.",
    "add": "Write the number of units.",
}
_ODD_FACTOR = 5  # from here on, per cent were more likely meant
_ODD_SHARE = 0.25  # of the forecast, under which a quantity was more likely meant to be added
_FARTHEST_STRETCH = 4  # times its mean, beyond which a node's quantiles say nothing of the new one
_USUAL_VARIATION = 0.3  # beyond that of counting, for a node that was forecast to sell nothing


class Override(Settings):
    """A `factor`; or the `quantity`, or the units to `add`, of all its series and periods."""

    keys: dict[str, str] = {}  # any keys or attributes; none for every series
    start: date | None = None
    end: date | None = None
    factor: NonNegativeFloat | None = None
    quantity: NonNegativeFloat | None = None
    add: float | None = None
    note: str = ""

    @property
    def label(self) -> str:
        return label(list(self.keys), self.keys) if self.keys else "all series"

    @property
    def change(self) -> str:
        """In a planner's words."""
        if self.factor is not None:
            return f"{self.factor - 1:+.0%}"
        return f"{self.add:+,g} units" if self.quantity is None else f"{self.quantity:,g} units"

    def __str__(self) -> str:
        note = self.note and f" ({self.note})"
        return f"{self.label}, {self.start} to {self.end}: {self.change}{note}"

    def series(self, history: Panel) -> Bools:
        chosen = np.ones(len(history), bool)
        for name, value in self.keys.items():
            known = name in history.series.columns
            chosen &= (history.series[name] == value).to_numpy() if known else False
        return chosen

    def steps(self, history: Panel) -> range:
        """Of its span, counted from the horizon's first period. It may reach beyond the horizon."""

        def step(day: date) -> int:
            return int(pl.select(history.period_of(pl.lit(day))).item()) - history.periods

        return range(
            step(self.start) if self.start else 0,
            step(self.end) + 1 if self.end else history.horizon,
        )

    def cells(self, history: Panel) -> tuple[Any, Any]:
        """An index into [series, horizon]."""
        inside = np.isin(np.arange(history.horizon), self.steps(history))
        rows, steps = np.ix_(self.series(history), inside)
        return rows, steps


@format_of_run()
def read_overrides(source: SideTable, history: Panel, form: Format) -> list[Override]:
    """A column that is not understood is refused: without it, a row would cover far more."""
    reading = Reading(form).for_side_tables()
    table = read_side(source, "overrides", history, reading)
    table = table.rename(names := by_meaning(table, _SPELLINGS))
    start = spans.start_column(table) or columns.find(table, history.source.date_column)
    start = start or columns.find(table, "date")
    end = spans.end_column(table, start)
    keys = [name for name in history.series.columns if name in table.columns]
    numbers = [name for name in AMOUNTS if name in names.values()]
    if (odd := set(headers(table)) - {*keys, *names.values(), start, end}) or not numbers:
        raise InputError(
            f"{table[FILE][0]} has the columns {sorted(odd) or headers(table)}. Overrides take any "
            f"of {history.series.columns}, then start, end, factor, quantity or add, and note."
        )
    table = scope.with_nulls_for_all(table, history.series, history.keys, keys)
    _refuse_changes(table, {header: name for header, name in names.items() if name in numbers})
    table = _with_span(parse_numbers(table, numbers, reading), start, end, reading)
    return [_override(table[index], keys, history) for index in range(table.height)]


def _refuse_changes(table: pl.DataFrame, names: dict[str, str]) -> None:
    """20% and +40 could be the new amount, or what is to be added."""
    for header, name in names.items():
        if "%" in header:
            raise InputError(f"{table[FILE][0]} has a {name} in per cent. {_AS_AMOUNT[name]}")
        refuse_percentages(table, [name], _AS_AMOUNT[name])
        if name != "add":
            refuse_changes(table, [name], _AS_AMOUNT[name])


def _with_span(
    table: pl.DataFrame, start: str | None, end: str | None, reading: Reading
) -> pl.DataFrame:
    """A row with one date covers that period, and one with none the horizon."""
    texts = table.with_columns(
        pl.col(name).cast(pl.String).alias(role) if name else pl.lit(None, pl.String).alias(role)
        for role, name in (("start", start), ("end", end))
    )
    return spans.with_spans(texts, "start", "end", reading)


def _override(row: pl.DataFrame, keys: Sequence[str], history: Panel) -> Override:
    values = {
        name: value for name, value in row.row(0, named=True).items() if value not in (None, "")
    }
    amounts = [values[name] for name in AMOUNTS if name in values]
    if len(amounts) != 1 or (amounts[0] < 0 and "add" not in values):
        raise InputError(
            f"{where(row)}: give either a factor or a quantity, of 0 or more, or units to add."
        )
    if (factor := values.get("factor", 0)) >= _ODD_FACTOR:
        log.warning(
            "%s: a factor of %g forecasts %g times as much. For %g%% more, write %g.",
            *(where(row), factor, factor, factor, 1 + factor / 100),
        )
    chosen = {key: values[key] for key in keys if key in values}
    for key, value in chosen.items():
        if value not in history.series[key]:
            raise InputError(f"{where(row)}: {unknown(key, value, history.series[key].unique())}")
    given = {n: values[n] for n in ("start", "end", *AMOUNTS) if n in values}
    # Dates are fixed now, so that next week's horizon does not stretch the change.
    span = {"start": history.dates[history.periods].item(), "end": history.dates[-1].item()}
    override = Override(keys=chosen, note=str(values.get("note", "")), **span | given)
    if not override.series(history).any():
        raise InputError(f"{where(row)}: no series is {override.label}. Correct it.")
    return override


def override_table(overrides: Sequence[Override], history: Panel) -> pl.DataFrame:
    """As `read_overrides` takes it."""
    keys = [name for name in history.series.columns if any(name in one.keys for one in overrides)]
    every = {
        key: None if (history.series[key].str.to_lowercase() == "all").any() else "All"
        for key in keys
    }
    rows = [every | one.keys | one.model_dump(exclude={"keys"}) for one in overrides]
    types = dict.fromkeys(keys, pl.String) | {"start": pl.Date, "end": pl.Date}
    return pl.DataFrame(rows, types | dict.fromkeys(AMOUNTS, pl.Float64) | {"note": pl.String})


def overridden(history: Panel, forecast: Forecast, overrides: Sequence[Override]) -> Forecast:
    """Each in turn changes the series. Their sums, and every node's quantiles, follow."""
    series = forecast.mean[history.hierarchy.bottom]
    return with_means(history, forecast, changed_means(history, series, overrides))


def changed_means(history: Panel, series: Floats, overrides: Sequence[Override]) -> Floats:
    series = series.copy()
    for override in overrides:
        _apply(override, history, series)
    return series


def with_means(history: Panel, forecast: Forecast, series: Floats) -> Forecast:
    hierarchy = history.hierarchy
    change = hierarchy.aggregate(series - forecast.mean[hierarchy.bottom])
    mean = np.where(hierarchy.aggregate(series) > 0, np.maximum(forecast.mean + change, 0), 0)
    if forecast.quantiles is None:
        return Forecast(mean)
    quantiles = forecast.quantiles * np.where(change, divide(mean, forecast.mean), 1)[..., None]
    if (far := mean > _FARTHEST_STRETCH * forecast.mean).any():
        quantiles[far] = _afresh(history, forecast, far, mean[far])
    return Forecast(mean).with_quantiles(quantiles, forecast.probabilities)


def _apply(override: Override, history: Panel, series: Floats) -> None:
    cells = override.cells(history)
    if not (before := series[cells]).size:
        log.info("The override of %s lies outside this forecast.", override.label)
    elif override.factor is not None:
        series[cells] = before * override.factor
    else:
        inside = before.shape[1] / len(override.steps(history))
        total = inside * (override.quantity or override.add or 0)
        if override.add is not None:
            total = max(total + before.sum(), 0)
        elif 0 < total < _ODD_SHARE * before.sum():
            log.warning(
                "%s replaces a forecast of %.0f. To add to it, use the column `add`.",
                override,
                before.sum(),
            )
        series[cells] = total * _shares(override, history, before, total)


def _shares(override: Override, history: Panel, before: Floats, total: float) -> Floats:
    """As the forecast has them, or else alike wherever it is open."""
    shares = before
    if not before.any():
        closed = (
            0
            if history.closed is None
            else history.closed.dense(history.periods)[override.cells(history)]
        )
        shares = np.ones(before.shape) * (closed == 0)
    if total and not shares.any():
        raise InputError(
            f"{override.label} is closed from {override.start} on. Remove its override."
        )
    return divide(shares, shares.sum())


def _afresh(history: Panel, forecast: Forecast, cells: Bools, mean: Floats) -> Floats:
    """Quantiles around a far larger mean, with the old one's variation as far as it had any."""
    old, counted = forecast.mean[cells], is_counted(history)
    excess = np.full(len(old), _USUAL_VARIATION**2)
    if forecast.quantiles is not None and len(forecast.probabilities) > 1:
        spread = variances(forecast.quantiles[cells], forecast.probabilities) - old * counted
        excess = np.where(old >= 1, divide(spread, old**2).clip(0.01, 0.5), excess)
    return Total(mean, mean * counted + excess * mean**2, counted).quantiles(forecast.probabilities)
