"""The planner's own changes to a forecast.

- Quantiles move in proportion to their mean. A mean that grows over fourfold gets new quantiles.
- A later file's amount for the same series and dates replaces the earlier one, unless their notes
  differ. So a scheduler can give `more_overrides=` the same file every week.
- Three kinds of row need `confirmed`: a factor of 5 or more, which may be per cent; a `quantity`
  under a quarter of usual sales of 30 units or more, which may be meant for `add`; and a row whose
  dates have all passed, which is then left out.
- The review leaves out each override in turn, with all others in place. Where thousands lie under a
  later `quantity` or `add`, only the largest are left out exactly. A report lists the first 200.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
from pydantic import NonNegativeFloat

from m5lgb.data.arrays import Bools, Floats, Ints, divide
from m5lgb.data.grid import Grid
from m5lgb.data.hierarchy import group_index
from m5lgb.data.panel import Panel
from m5lgb.errors import InputError
from m5lgb.planning.nodes import label
from m5lgb.settings import Settings
from m5lgb.steps.distribution import Total, variances
from m5lgb.steps.forecast import Forecast
from m5lgb.steps.pooling import is_counted

_NO_ROWS = np.zeros(0, np.int64)
AMOUNTS = ("factor", "quantity", "add")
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
    undated_in: str = ""  # the table in which its row had no start, and so began with the horizon

    @property
    def is_note(self) -> bool:
        """Whether it changes no number."""
        return self.factor == 1 or self.add == 0

    @property
    def label(self) -> str:
        return label(list(self.keys), self.keys) if self.keys else "all series"

    @property
    def change(self) -> str:
        """The amount in a planner's words."""
        if self.factor is not None:
            return f"{self.factor - 1:+.0%}"
        return f"{self.add:+,g} units" if self.quantity is None else f"{self.quantity:,g} units"

    def __str__(self) -> str:
        note = self.note and f" ({self.note})"
        return f"{self.label}, {self.start} to {self.end}: {self.change}{note}"

    def rows(self, history: Panel) -> Ints:
        """Return the rows of its series."""
        names = tuple(self.keys)
        groups = history.derived(("rows by", names), lambda: _rows_by(history, names))
        return groups.get(tuple(self.keys.values()), _NO_ROWS)

    def series(self, history: Panel) -> Bools:
        """Return whether it covers each series."""
        chosen = np.zeros(len(history), bool)
        chosen[self.rows(history)] = True
        return chosen

    def steps(self, history: Panel) -> range:
        """Return its periods, counted from the horizon's first. They may lie outside it."""
        first = history.period_on(self.start) - history.periods if self.start else 0
        stop = history.period_on(self.end) - history.periods + 1 if self.end else history.horizon
        return range(first, stop)

    def cells(self, history: Panel) -> tuple[Any, Any]:
        """Return an index into [series, horizon]."""
        steps = self.steps(history)
        inside = np.arange(max(steps.start, 0), min(steps.stop, history.horizon))
        return self.rows(history)[:, None], inside[None]


def _rows_by(history: Panel, names: tuple[str, ...]) -> dict[tuple[str, ...], Ints]:
    if not set(names) <= set(history.series.columns):
        return {}
    if not names:
        return {(): np.arange(len(history))}
    groups = group_index(history.series, names)
    order = np.argsort(groups, kind="stable")
    starts = np.flatnonzero(np.diff(groups[order], prepend=-1))
    values = zip(*(history.series[name].gather(order[starts]) for name in names), strict=True)
    return dict(zip(values, np.split(order, starts[1:]), strict=True))


@dataclass(frozen=True, eq=False)
class Layer:
    """Overrides that share no series and period, and so can be applied at once."""

    numbers: Ints  # their places in the list of all
    cells: Ints  # each a place in the flattened [series, horizon]
    owners: Ints  # for each cell, its override's place in `numbers`
    factors: Floats  # for each override; NaN if it gives units
    units: Floats  # the part of its quantity, or of what it adds, that falls in the horizon
    adds: Bools
    is_open: Floats  # for each cell, 1 or 0

    def sums(self, values: Floats) -> Floats:
        """Return each override's sum of a value for each cell."""
        return np.asarray(np.bincount(self.owners, values, len(self.numbers)), np.float64)

    def applied(self, before: Floats) -> Floats:
        """Return the cells' new means. Units are shared as the forecast is, or else evenly."""
        had = self.sums(before)
        totals = np.maximum(self.units + self.adds * had, 0)
        shares = np.where(had[self.owners] > 0, before, self.is_open)
        scales = np.where(np.isnan(self.factors), divide(totals, self.sums(shares)), self.factors)
        return np.where(np.isnan(self.factors)[self.owners], shares, before) * scales[self.owners]


def layers_of(history: Panel, overrides: Sequence[Override]) -> list[Layer]:
    """Return the overrides in layers which, applied in turn, give what they give one by one."""
    horizon, rows = history.horizon, [one.rows(history) for one in overrides]
    spans = np.array([(span.start, span.stop) for span in (o.steps(history) for o in overrides)])
    first, stop = spans.reshape(-1, 2).clip(0, horizon).T.astype(np.int64)
    widths = np.maximum(stop - first, 0)
    sizes = widths * np.array(list(map(len, rows)), np.int64)
    if not sizes.any():
        return []
    owners, ends = np.repeat(np.arange(len(sizes)), sizes), np.cumsum(sizes)
    series = np.repeat(np.concatenate(rows), np.repeat(widths, list(map(len, rows))))
    steps = first[owners] + (np.arange(ends[-1]) - (ends - sizes)[owners]) % widths[owners]
    cells = series * horizon + steps
    depths, below = np.zeros(len(sizes), np.int64), np.zeros(len(history) * horizon, np.int32)
    for number in np.unique(owners[np.bincount(cells)[cells] > 1]).tolist():
        own = cells[ends[number] - sizes[number] : ends[number]]
        depths[number] = below[own].max()
        below[own] = depths[number] + 1
    factors, quantities, adds = np.array(
        [(o.factor, o.quantity, o.add) for o in overrides], float
    ).T
    units = np.nan_to_num(np.fmax(quantities, adds)) * divide(widths, spans[:, 1] - spans[:, 0])
    closed = history.closed or Grid.constant(0, len(history), len(history.dates))
    is_open = 1.0 * (closed.at(series, history.periods + steps) == 0)
    order = np.argsort(depths[owners], kind="stable")
    layers = []
    for at in np.split(order, np.flatnonzero(np.diff(depths[owners][order])) + 1):
        own, places = np.unique(owners[at], return_inverse=True)
        amounts = factors[own], units[own], ~np.isnan(adds[own])
        layers.append(Layer(own, cells[at], places, *amounts, is_open[at]))
    return layers


def overridden(history: Panel, forecast: Forecast, overrides: Sequence[Override]) -> Forecast:
    """Return the forecast with the overrides applied in turn. Sums and quantiles follow."""
    series = forecast.mean[history.hierarchy.bottom]
    return with_means(history, forecast, changed_means(history, series, overrides))


def changed_means(history: Panel, series: Floats, overrides: Sequence[Override]) -> Floats:
    """Return the means of [series, horizon] with the overrides applied in order."""
    means = series.flatten()
    for layer in layers_of(history, overrides):
        means[layer.cells] = after = layer.applied(means[layer.cells])
        if (is_lost := (layer.units > 0) & (layer.sums(after) == 0)).any():
            lost = overrides[layer.numbers[is_lost.argmax()]]
            raise InputError(f"{lost.label} is closed from {lost.start} on. Remove its override.")
    return means.reshape(series.shape)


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


def _afresh(history: Panel, forecast: Forecast, cells: Bools, mean: Floats) -> Floats:
    """Return quantiles around a far larger mean, with the old one's variation if it had any."""
    old, counted = forecast.mean[cells], is_counted(history)
    excess = np.full(len(old), _USUAL_VARIATION**2)
    if forecast.quantiles is not None and len(forecast.probabilities) > 1:
        spread = variances(forecast.quantiles[cells], forecast.probabilities) - old * counted
        excess = np.where(old >= 1, divide(spread, old**2).clip(0.01, 0.5), excess)
    return Total(mean, mean * counted + excess * mean**2, counted).quantiles(forecast.probabilities)
