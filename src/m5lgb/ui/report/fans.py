"""A node's sales and forecasts as the pages draw them, and the nodes that a report offers."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from m5lgb.data.arrays import Floats, Ints, known_mean
from m5lgb.data.panel import Panel
from m5lgb.data.weights import recent_revenue
from m5lgb.data.window import Window
from m5lgb.planning import outcome
from m5lgb.planning.nodes import labels, members, positions_in, sales_of
from m5lgb.runs import forecast_table
from m5lgb.runs.folder import MODEL_FORECAST, SOLD_SINCE, Run
from m5lgb.steps.forecast import Forecast

_EVERY_NODE = 40_000  # nodes x horizon, up to which a report holds them all: about 5 MB more
_GROUPS, _ITEMS = 200, 25


def top_sellers(panel: Panel, count: int) -> Ints:
    """Return the series with the most revenue over the last horizon's length."""
    return np.argsort(-recent_revenue(panel), kind="stable")[:count]


def fan(forecast: Forecast, node: int, dates: np.ndarray, name: str) -> dict[str, Any]:
    quantiles = np.empty(0) if forecast.quantiles is None else forecast.quantiles[node].T
    ranges = [
        {"low": listed(quantiles[a]), "high": listed(quantiles[b])}
        for a, b in outcome.bands(forecast.probabilities)
    ]
    return {
        "name": name,
        "dates": list(map(str, dates)),
        "mean": listed(forecast.mean[node]),
        "bands": ranges,
    }


def listed(values: Floats) -> list[float | None]:
    return [None if value != value else round(value, 2) for value in values.tolist()]


@dataclass(frozen=True, eq=False)
class Saved:
    """A forecast in this run's folder or in that of a run before it."""

    name: str
    run: Run
    origin: int | None
    places: Ints  # of this run's nodes among that one's

    @property
    def dates(self) -> np.ndarray:
        panel = self.run.panel
        return panel.dates[self.origin or panel.periods :][: panel.horizon]

    @cached_property
    def whole(self) -> Forecast:
        return self.run.forecast(self.origin)

    def node_fan(self, node: int, alone: bool) -> dict[str, Any]:
        """Return a node's forecast as a fan. With `alone`, only that node is read."""
        place = int(self.places[node])
        if not alone:
            return fan(self.whole, place, self.dates, self.name)
        forecast = forecast_table.read(self.run.forecast_path(self.origin), self.run.panel, place)
        return fan(forecast, 0, self.dates, self.name)


@dataclass(frozen=True, eq=False)
class Fans:
    run: Run
    shown: int  # periods of sales
    backtests: int | None = None  # the latest so many
    alone: bool = False  # few nodes will be asked for

    def chart_data(self, node: int) -> dict[str, Any]:
        panel = self.run.panel
        start = max(panel.periods - self.shown, 0)
        return {
            "label": labels(panel)[node],
            "dates": self._dates[start : panel.periods],
            "sales": listed(sales_of(panel, node, start)),
            "forecast": self._final.node_fan(node, self.alone),
            "earlier": [
                earlier.node_fan(node, self.alone)
                for earlier in self.earlier
                if earlier.places[node] >= 0
            ],
            "model": None if self.model_means is None else listed(self.model_means[node]),
            "since": None if self._since is None else listed(self._sold_since(self._since, node)),
        }

    @cached_property
    def earlier(self) -> list[Saved]:
        return list(self._earlier())

    def _earlier(self) -> Iterator[Saved]:
        run = self.run
        # A run in one piece may be a small part of a sharded one, which is too large to open.
        trained, source = (
            other if other and (run.sharded or not other.sharded) else None
            for other in (run.backtested, run.source)
        )
        if trained is not None:
            places = positions_in(run.panel, trained.panel)
            for origin in trained.origins[-(self.backtests or 0) :]:
                yield Saved("Backtest", trained, origin, places)
        if source is not None:
            yield Saved("The forecast before", source, None, positions_in(run.panel, source.panel))

    @cached_property
    def model_means(self) -> Floats | None:
        return (
            self.run.model_forecast().mean if (self.run.path / MODEL_FORECAST).is_file() else None
        )

    @cached_property
    def _final(self) -> Saved:
        return Saved("Forecast", self.run, None, np.arange(self.run.panel.hierarchy.size))

    @cached_property
    def _dates(self) -> list[str]:
        return list(map(str, self.run.panel.dates))

    @cached_property
    def _since(self) -> Floats | None:
        return None if (table := self.run.series_table(SOLD_SINCE)) is None else table.to_numpy()

    def _sold_since(self, since: Floats, node: int) -> Floats:
        sales = since[members(self.run.panel, node)]
        return np.asarray(known_mean(sales, 0, np.nan) * (~np.isnan(sales)).sum(axis=0))


def fan_series(run: Run) -> list[dict[str, Any]]:
    fans = Fans(run, max(4 * run.panel.horizon, 24), backtests=1)
    return [
        {"group": group} | fans.chart_data(n)
        for group, nodes in _offered(run).items()
        for n in nodes.tolist()
    ]


def _offered(run: Run) -> dict[str, Ints]:
    panel, hierarchy, offered = run.panel, run.panel.hierarchy, {}
    everything = hierarchy.size * max(panel.horizon, 14) <= _EVERY_NODE
    room = hierarchy.size if everything else _GROUPS
    for level in hierarchy.numbers if everything else hierarchy.numbers[:-1]:
        if len(nodes := hierarchy.positions([level])) <= room:
            offered[f"L{level} {hierarchy.name(level)}"], room = nodes, room - len(nodes)
    if not everything:
        offered["Top sellers"] = hierarchy.bottom.start + top_sellers(panel, _ITEMS)
    if run.origins and len(panel) > _ITEMS:
        offered["Largest errors in the last backtest"] = hierarchy.bottom.start + _worst(run)
    return offered


def _worst(run: Run) -> Ints:
    panel, origin = run.panel, run.origins[-1]
    missed = np.abs(
        Window(panel, origin).sales() - run.forecast(origin).mean[panel.hierarchy.bottom]
    )
    if panel.prices is not None:
        missed *= panel.prices.dense(origin, origin + panel.horizon)
    return np.argsort(-np.nansum(missed, axis=1), kind="stable")[:_ITEMS]
