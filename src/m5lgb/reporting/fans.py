"""The series that a report offers, each with its recent sales and forecasts."""

from typing import Any

import numpy as np

from m5lgb.data.arrays import Floats, Ints
from m5lgb.data.panel import Panel
from m5lgb.data.weights import revenue
from m5lgb.data.window import Window
from m5lgb.models.forecast import Forecast
from m5lgb.runs.folder import Run

_GROUPS, _ITEMS = 200, 25
_BANDS = (0.025, 0.25)  # lower ends: the central 95% and 50%


def _label(panel: Panel, node: int) -> str:
    row = panel.hierarchy.nodes.row(node, named=True)
    return " / ".join(row[key] for key in panel.levels[row["level"] - 1]) or "Total"


def top_sellers(panel: Panel, count: int) -> Ints:
    """Series by their revenue over the last horizon's length."""
    recent = revenue(panel, max(panel.periods - panel.horizon, 0), panel.periods)
    return np.argsort(-recent, kind="stable")[:count]


def bands(forecast: Forecast) -> list[tuple[int, int]]:
    """The positions of each band's quantiles; the outermost pair if it has no usual one."""
    position = {round(p, 9): index for index, p in enumerate(forecast.probabilities)}
    usual = [(position[p], position[1 - p]) for p in _BANDS if {p, 1 - p} <= position.keys()]
    return usual or ([(0, len(position) - 1)] if len(position) > 1 else [])


def fan_series(run: Run, final: Forecast) -> list[dict[str, Any]]:
    panel, origin = run.panel, run.origins[-1] if run.origins else None
    backtest = None if origin is None else run.forecast(origin)
    shown = panel.tail(max(4 * panel.horizon, 24))
    dates = [str(day) for day in shown.dates]
    return [
        {
            "group": group,
            "label": _label(panel, node),
            "dates": dates[: shown.periods],
            "sales": _listed(_sales(shown, node)),
            "forecast": _fan(final, node, dates[shown.periods :]),
            "backtest": backtest and _fan(backtest, node, dates[: shown.periods][-panel.horizon :]),
        }
        for group, nodes in _offered(panel, origin, backtest).items()
        for node in nodes.tolist()
    ]


def _offered(panel: Panel, origin: int | None, backtest: Forecast | None) -> dict[str, Ints]:
    hierarchy, offered, room = panel.hierarchy, {}, _GROUPS
    for level in hierarchy.numbers[:-1]:
        if len(nodes := hierarchy.positions([level])) <= room:
            offered[f"L{level} {hierarchy.name(level)}"], room = nodes, room - len(nodes)
    offered["Top sellers"] = hierarchy.bottom.start + top_sellers(panel, _ITEMS)
    if origin is not None and backtest is not None:
        missed = np.abs(Window(panel, origin).sales() - backtest.mean[hierarchy.bottom])
        if panel.prices is not None:
            missed *= panel.prices.dense(origin, origin + panel.horizon)
        worst = np.argsort(-np.nansum(missed, axis=1), kind="stable")[:_ITEMS]
        offered["Largest errors in the last backtest"] = hierarchy.bottom.start + worst
    return offered


def _sales(panel: Panel, node: int) -> Floats:
    members = panel.sales[panel.hierarchy.matrix[[node]].indices]
    return np.where(np.isnan(members).all(axis=0), np.nan, np.nansum(members, axis=0))


def _fan(forecast: Forecast, node: int, dates: list[str]) -> dict[str, Any]:
    quantiles = np.empty(0) if forecast.quantiles is None else forecast.quantiles[node].T
    ranges = [
        {"low": _listed(quantiles[a]), "high": _listed(quantiles[b])} for a, b in bands(forecast)
    ]
    return {"dates": dates, "mean": _listed(forecast.mean[node]), "bands": ranges}


def _listed(values: Floats) -> list[float | None]:
    return [None if np.isnan(value) else round(value, 2) for value in values.tolist()]
