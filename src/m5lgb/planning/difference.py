"""How one plan differs from another for the same periods."""

from typing import Any

import numpy as np
import polars as pl

from m5lgb.data.arrays import Floats, divide
from m5lgb.data.panel import Panel
from m5lgb.errors import InputError
from m5lgb.planning.nodes import labels, positions_in
from m5lgb.steps.forecast import Forecast

Difference = dict[str, Any]
Revenues = tuple[Floats | None, Floats | None]  # of each node, before and after; None if unpriced

_MOVERS = 15
_NOTICEABLE = 0.01  # of a node's total


def difference_table(
    history: Panel, forecast: Forecast, earlier: Panel, before: Forecast, revenues: Revenues
) -> pl.DataFrame:
    """Return every node's units and any revenue under both plans. One that is new had none."""
    if not np.array_equal(history.dates[history.periods :], earlier.dates[earlier.periods :]):
        raise InputError(
            f"One forecast starts after {history.last_date} and the other after "
            f"{earlier.last_date}, or their horizons differ. Give two of the same periods."
        )
    then, now = _aligned(history, earlier, before.mean).sum(axis=1), forecast.mean.sum(axis=1)
    share = pl.Series(divide(now - then, then, np.nan), nan_to_null=True)
    values = {"before": then, "after": now, "change": now - then, "change_share": share}
    if revenues[0] is not None and revenues[1] is not None:
        then, now = _aligned(history, earlier, revenues[0][:, None])[:, 0], revenues[1]
        values |= {"revenue_before": then, "revenue_after": now, "revenue_change": now - then}
    return history.hierarchy.nodes.hstack(
        [pl.Series(_free(history, n), v) for n, v in values.items()]
    )


def difference(
    history: Panel, forecast: Forecast, earlier: Panel, before: Forecast, revenues: Revenues
) -> Difference:
    """Return the change in all, by period, by level, and for the nodes that move most."""
    hierarchy = history.hierarchy
    table = difference_table(history, forecast, earlier, before, revenues)
    then, now, change, _, *money = table[:, hierarchy.nodes.width :].to_numpy().T
    means_before = _aligned(history, earlier, before.mean)
    moved = np.abs(change) > _NOTICEABLE * then + 1e-6

    def movers(span: slice) -> list[dict[str, Any]]:
        nodes = span.start + np.argsort(-np.abs(change[span]), kind="stable")[:_MOVERS]
        return [
            {"series": labels(history)[n], "before": then[n], "after": now[n], "change": change[n]}
            | ({"revenue_change": money[2][n]} if money else {})
            for n in nodes.tolist()
            if abs(change[n]) > 1e-6
        ]

    return {
        "before": float(then[hierarchy.bottom].sum()),
        "after": float(now[hierarchy.bottom].sum()),
        "revenue": [float(side[hierarchy.bottom].sum()) for side in money[:2]],  # before, after
        "dates": [str(day) for day in history.dates[history.periods :]],
        "by_period": {
            "before": means_before[hierarchy.bottom].sum(axis=0).tolist(),
            "after": forecast.mean[hierarchy.bottom].sum(axis=0).tolist(),
        },
        "levels": [
            {
                "level": level,
                "name": hierarchy.name(level),
                "series": span.stop - span.start,
                "moved": int(moved[span].sum()),
                "up": float(np.maximum(change[span], 0).sum()),
                "down": float(np.minimum(change[span], 0).sum()),
            }
            for level, span in zip(
                hierarchy.numbers, map(hierarchy.span, hierarchy.numbers), strict=True
            )
        ],
        "movers": movers(hierarchy.bottom),
    }


def _aligned(history: Panel, earlier: Panel, before: Floats) -> Floats:
    places = positions_in(history, earlier)
    if (places[history.hierarchy.bottom] < 0).all():
        raise InputError("The two forecasts have no series in common. Give runs of the same data.")
    return np.asarray(before[places] * (places >= 0)[:, None])


def _free(history: Panel, name: str) -> str:
    return f"{name}_" if name in history.series.columns else name
