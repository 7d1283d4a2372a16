"""What the API returns: frames, figures and results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from m5lgb.data.panel import Panel
from m5lgb.planning.nodes import find_node, labels, sales_of
from m5lgb.reading.own_types import with_own_keys
from m5lgb.runs.forecast_table import under_own_names
from m5lgb.steps.forecast import Forecast
from m5lgb.ui.report.fans import fan, listed
from m5lgb.ui.report.page import text
from m5lgb.ui.report.series_chart import LAYOUT, series_traces

_HORIZONS_SHOWN = 4  # of sales before the first forecast


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What a command would print, as `summary` and `table`, and all that it found as `details`."""

    summary: str  # the outcome in words
    table: pl.DataFrame  # the main figures
    details: dict[str, Any]  # every figure, as plain values
    path: Path | None = None  # the page or folder that was written

    def __repr__(self) -> str:
        return f"{self.summary}\n{self.table}"


def series_only(table: pl.DataFrame, panel: Panel) -> pl.DataFrame:
    """Return a forecast table's rows of single series, with just their keys."""
    attributes = [name for name in panel.series.columns if name not in panel.keys]
    return table.filter(pl.col("level") == len(panel.levels)).drop("level", *attributes)


def in_own_terms(table: pl.DataFrame, panel: Panel) -> pl.DataFrame:
    """Return a forecast table that joins to the frame that was read."""
    return under_own_names(with_own_keys(series_only(table, panel), panel), panel.source)


def figure(
    panel: Panel, keys: Mapping[str, object], forecasts: Sequence[tuple[int, Forecast]]
) -> Any:
    """Return a figure of one node's sales, with each forecast drawn from its origin."""
    from plotly.graph_objects import Figure

    node = find_node(panel, keys)
    start = max(forecasts[0][0] - max(_HORIZONS_SHOWN * panel.horizon, 24), 0)
    fans = []
    for origin, own in forecasts:
        name = "Backtest" if origin < panel.periods else "Forecast"
        fans.append(fan(own, node, panel.dates[origin:][: own.mean.shape[1]], name))
    dates = list(map(str, panel.dates[start : panel.periods]))
    series = {"dates": dates, "sales": listed(sales_of(panel, node, start)), "earlier": fans}
    title = text(labels(panel)[node]) + " (synthetic)" * panel.source.synthetic
    layout = LAYOUT | {"title": {"text": title}, "template": "plotly_white"}
    return Figure(series_traces(series | {"forecast": None}), layout)


def scores_in_brief(wrmsse: float | None, wspl: float | None) -> str:
    named = {"WRMSSE": wrmsse, "WSPL": wspl}
    known = [f"{name} {value:.4f}" for name, value in named.items() if value is not None]
    return ", ".join(known) or "no scores"
