"""A node's chart of sales and forecasts, with its promotions, events and price."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from m5lgb.data.panel import Panel
from m5lgb.features.events import dated_events
from m5lgb.planning.known_columns import known_columns
from m5lgb.planning.nodes import members
from m5lgb.ui.report.fans import listed
from m5lgb.ui.report.page import ORANGE, Trace, text
from m5lgb.ui.report.series_chart import LAYOUT, series_traces

_DAY = 86_400_000  # as Plotly measures dates


def node_chart(panel: Panel, node: int, series: dict[str, Any]) -> dict[str, Any]:
    start = panel.periods - len(series["dates"])
    dates = [*series["dates"], *series["forecast"]["dates"]]
    recent = dates[-min(max(5 * panel.horizon, 36), len(dates))]
    marks = list(_marks(panel, node, start, dates))
    visible = [
        y
        for t in series_traces(series)
        for x, y in zip(t["x"], t["y"], strict=True)
        if x >= recent and y
    ]
    layout = LAYOUT | {
        "xaxis": {
            "range": [recent, dates[-1]],
            "rangeslider": {"thickness": 0.07, "yaxis": {"rangemode": "auto"}},
        },
        "yaxis": {
            "range": [0, 1.12 * max(visible, default=1)],
            "title": {"text": "Units"},
            "fixedrange": False,
        },
        "yaxis2": {"overlaying": "y", "range": [0, 1], "visible": False},
        "yaxis3": {
            "overlaying": "y",
            "side": "right",
            "showgrid": False,
            "tickmode": "auto",
            "rangemode": "tozero",
            "automargin": True,
            "title": {"text": "Price"},
        },
        "barmode": "overlay",
    }
    return {"traces": [*series_traces(series), *marks], "layout": layout}


def _marks(panel: Panel, node: int, start: int, dates: list[str]) -> Iterator[Trace]:
    """Yield the promotions at the chart's foot, the events at its top, and a series' price."""
    in_legend = set()
    for name, driver, values in known_columns(panel, node, start):
        if driver in ("promotion", "holiday") and (top := values.max()) > 0:
            yield {
                "type": "bar",
                "x": [dates[at] for at in np.flatnonzero(values)],
                "y": (0.06 * values[values != 0] / top).round(4).tolist(),
                "width": panel.frequency.days * _DAY,
                "name": driver.capitalize(),
                "legendgroup": driver,
                "showlegend": driver not in in_legend,
                "yaxis": "y2",
                "marker": {
                    "color": ORANGE if driver == "promotion" else "#b5446e",
                    "opacity": 0.6,
                },
                "hovertext": text(name),
                "hoverinfo": "text",
            }
            in_legend.add(driver)
    events = dated_events(panel).with_columns(pl.col("period") - start)
    if (events := events.filter(pl.col("period").is_between(0, len(dates) - 1))).height:
        yield {
            "x": [dates[period] for period in events["period"]],
            "y": [0.97] * events.height,
            "text": list(map(text, events["name"])),
            "name": "Events",
            "mode": "markers",
            "marker": {"symbol": "triangle-down", "color": "#b5446e", "size": 8},
            "yaxis": "y2",
            "hovertemplate": "%{text}<extra></extra>",
        }
    if panel.prices is not None and len(rows := members(panel, node)) == 1:
        prices = panel.prices.take(rows).dense(start)[0]
        style = {"color": "#9aa3ad", "width": 1, "shape": "hv"}
        yield {
            "x": dates,
            "y": listed(prices),
            "name": "Price",
            "yaxis": "y3",
            "mode": "lines",
            "line": style,
        }
