"""The chart of one node, as Plotly's plain traces. The pages and `plot` all draw it."""

from collections.abc import Iterator
from typing import Any

from m5lgb.ui.report.page import Trace

_INK = "#1d2530"
_COLOURS = {"Forecast": "31, 95, 168", "Backtest": "217, 115, 13"}
_EARLIER = "122, 94, 168"
LAYOUT = {"hovermode": "x unified", "yaxis": {"rangemode": "tozero", "title": {"text": "Units"}}}


def series_traces(series: dict[str, Any]) -> list[Trace]:
    """Return the traces of a node's sales and forecasts, with the sales on top."""
    forecasts = [*series["earlier"], *filter(None, [series["forecast"]])]
    names = [forecast["name"] for forecast in forecasts]
    traces = [
        trace
        for index, forecast in enumerate(forecasts)
        for trace in _fan(forecast, names.index(forecast["name"]) == index)
    ]
    if series.get("model"):
        dotted = {"color": f"rgb({_COLOURS['Forecast']})", "dash": "dot", "width": 1.5}
        traces.append(
            _line(series["forecast"]["dates"], series["model"], "Before overrides", dotted)
        )
    if series.get("since"):
        since = _line(series["forecast"]["dates"], series["since"], "Sold since", {"color": _INK})
        traces.append(since | {"mode": "markers"})
    return [
        *traces,
        _line(series["dates"], series["sales"], "Sales", {"color": _INK, "width": 1.3}),
    ]


def _fan(forecast: dict[str, Any], in_legend: bool) -> Iterator[Trace]:
    """Yield a forecast's bands, widest first, and then its mean."""
    name, dates = forecast["name"], forecast["dates"]
    rgb = _COLOURS.get(name, _EARLIER)
    # The bands of two forecasts of the same periods would blur into one.
    for band in forecast["bands"] if name in _COLOURS else ():
        yield {
            "x": [*dates, *dates[::-1]],
            "y": [*band["high"], *band["low"][::-1]],
            "fill": "toself",
            "fillcolor": f"rgba({rgb}, 0.16)",
            "mode": "none",
            "hoverinfo": "skip",
            "showlegend": False,
            "legendgroup": name,
        }
    mean = _line(dates, forecast["mean"], name, {"color": f"rgb({rgb})", "width": 2})
    yield mean | {"showlegend": in_legend, "legendgroup": name}


def _line(dates: list[str], values: list[float | None], name: str, style: Trace) -> Trace:
    return {
        "x": dates,
        "y": values,
        "name": name,
        "mode": "lines" if dates[1:] else "markers",
        "line": style,
    }


def shared(charts: list[list[Trace]]) -> dict[str, Any]:
    """Return many nodes' charts, with the style of each kind of trace stored once."""
    kinds: dict[str, tuple[int, Trace]] = {}

    def packed(trace: Trace) -> list[Any]:
        rest = {name: value for name, value in trace.items() if name != "y"}
        return [kinds.setdefault(repr(rest), (len(kinds), rest))[0], trace["y"]]

    values = [[packed(trace) for trace in traces] for traces in charts]
    return {"kinds": [rest for _, rest in kinds.values()], "charts": values, "layout": LAYOUT}
