"""One series or sum by day, week or month, with what a planner's edits do to it."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from datetime import date, timedelta
from typing import Any, Literal

import numpy as np
import polars as pl

from m5lgb.data.arrays import Floats, Ints
from m5lgb.data.panel import Panel
from m5lgb.planning.nodes import sales_of
from m5lgb.planning.overrides import Override
from m5lgb.ui.workbench.desk import OpenWeek
from m5lgb.ui.workbench.drafts import Draft, as_typed

By = Literal["day", "week", "month"]
_EVERY: dict[By, str] = {"day": "1d", "week": "1w", "month": "1mo"}
_EARLIER = {"day": 3, "week": 2, "month": 2}  # rows of sales above the forecast


def steps_for(panel: Panel) -> list[By]:
    steps = list(_EVERY)
    return steps[[*map(str, steps)].index(panel.frequency.unit) :]


def grid(opened: OpenWeek, node: int, by: By, draft: Draft) -> dict[str, Any]:
    """Return a node's lines with the saved overrides, and its figures with the draft's too."""
    preview, saved, merged = opened.preview, opened.decisions, opened.merged(draft)
    keys, before = opened.explorer.keys_of(node), preview.saved_means(saved)
    means = preview.means(merged.decisions.overrides) if draft.edits else before
    rows, (part, place) = _rows(preview.panel, keys), opened.explorer.locate(node)
    ahead = {
        name: values[rows].sum(axis=0)
        for name, values in {"model": preview.model, "saved": before, "forecast": means}.items()
    }
    own = [override for override in saved.overrides if override.keys == keys]
    lines = list(_lines(part.panel, sales_of(part.panel, place), ahead, by, own))
    shown = {(line["start"], line["end"]) for line in lines if "model" in line}
    others = [
        one.plain() | {"text": str(one), "over": change.over and change.over.plain()}
        for change in merged.changes
        if (one := change.override).series(preview.panel)[rows].any()
        and not (one.keys == keys and (str(one.start), str(one.end)) in shown)
    ]
    order = None if opened.is_pending else preview.order_change(saved, opened.orders, rows, means)
    dates = part.panel.dates[part.panel.periods :].astype(str).tolist()
    is_moved = not np.allclose(ahead["saved"], ahead["forecast"])
    return {
        "keys": keys,
        "lines": lines,
        "others": others,
        "totals": list(_totals(opened, node, before.sum(axis=1), means.sum(axis=1))),
        "order": order and asdict(order),
        "unsaved": {"x": dates, "y": ahead["forecast"].tolist()} if is_moved else None,
    }


def _rows(panel: Panel, keys: dict[str, str]) -> Ints:
    return np.flatnonzero(Override(keys=keys).series(panel))


def _lines(
    panel: Panel, sales: Floats, ahead: dict[str, Floats], by: By, overrides: Sequence[Override]
) -> Iterator[dict[str, Any]]:
    """Yield the grid's lines. A week that the last sale divides gets two."""
    starts = pl.Series(panel.dates).dt.truncate(_EVERY[by]).to_numpy()
    edges = np.union1d(
        np.flatnonzero(starts[1:] != starts[:-1]) + 1, [0, panel.periods, len(starts)]
    )
    first = max(int(np.searchsorted(edges, panel.periods)) - _EARLIER[by], 0)
    for start, stop in zip(edges[first:-1], edges[first + 1 :], strict=True):
        dates, year = panel.dates[[start, stop - 1]].tolist(), panel.frequency.year
        line: dict[str, Any] = {
            "label": _period(dates[0], dates[1], panel),
            "start": str(dates[0]),
            "end": str(dates[1]),
            "last_year": _sum(sales, start - year, stop - year),
            "sales": _sum(sales, start, stop),
        }
        if start >= panel.periods:
            steps = start - panel.periods, stop - panel.periods
            here = [one for one in overrides if [one.start, one.end] == dates]
            line |= {name: _sum(values, *steps) for name, values in ahead.items()}
            line["changes"] = [as_typed(one).plain() for one in here]
        yield line


def _sum(values: Floats, start: int, stop: int) -> float | None:
    if start < 0 or stop > len(values) or np.isnan(values[start:stop]).all():
        return None
    return round(float(np.nansum(values[start:stop])), 2)


def _period(first: date, last: date, panel: Panel) -> str:
    if panel.frequency.unit == "month":
        return f"{first:%b %Y}"
    if panel.frequency.unit == "week":
        last += timedelta(days=6)
    if first == last:
        return f"{first:%a} {first.day} {first:%b}"
    month = f" {first:%b}" * (first.month != last.month)
    return f"{first.day}{month}\u2013{last.day} {last:%b}"


def _totals(opened: OpenWeek, node: int, before: Floats, after: Floats) -> Iterator[dict[str, Any]]:
    """Yield the totals of the node, and of its item, its store and the like, up to the whole."""
    for link in [{"node": node, "label": "This forecast"}, *opened.explorer.parents(node)[::-1]]:
        if len(keys := opened.explorer.keys_of(link["node"])) > 1 and link["node"] != node:
            continue
        rows = _rows(opened.preview.panel, keys)
        yield {
            "label": link["label"],
            "before": float(before[rows].sum()),
            "after": float(after[rows].sum()),
        }
