"""The pages that change nothing: what needs attention, one node's facts, and the track record."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
import polars as pl
from pydantic import NonNegativeInt

from m5lgb.planning import attention
from m5lgb.planning.nodes import label, series_rows
from m5lgb.planning.review import Review
from m5lgb.runs.folder import EXCEPTIONS, Run
from m5lgb.runs.forecast_table import quantile_columns
from m5lgb.runs.plan.current import State
from m5lgb.runs.reviewing import as_plan_entry
from m5lgb.settings import Settings
from m5lgb.ui import words
from m5lgb.ui.workbench.desk import OpenWeek

_ROWS = 100  # on a page
_KINDS = {
    attention.RUNS_OUT: "Runs out",
    attention.SMALL_ORDER: "Order too small",
    attention.EXCESS: "Too much stock",
    attention.SURPRISE: "Surprise",
}


class Listing(Settings):
    """Which of the concerns are asked for."""

    kind: str = ""
    sort: Literal["stake", "date"] = "stake"
    page: NonNegativeInt = 0


def reviewed_run(run: Run) -> Run | None:
    """Return this run, or the one of the same sales that it came from, if it has a review."""
    step: Run | None = run
    while step and step.manifest["data"]["summary"] == run.manifest["data"]["summary"]:
        if (step.path / "review.json").is_file():
            return step
        step = step.source
    return None


def _concerns(opened: OpenWeek) -> pl.DataFrame:
    outline, reviewed = opened.run.outline, reviewed_run(opened.run)
    exceptions, priced = reviewed.table(EXCEPTIONS) if reviewed else None, bool(outline.prices)
    return attention.concerns(outline.keys, opened.orders, exceptions, priced=priced)


def attention_page(opened: OpenWeek, listing: Listing) -> dict[str, Any]:
    concerns, reviewed = _concerns(opened), reviewed_run(opened.run)
    review = reviewed.document("review.json") if reviewed else None
    sums = concerns.group_by(attention.KIND).agg(count=pl.len(), stake=pl.sum(attention.STAKE))
    by_kind = {name: (count, stake) for name, count, stake in sums.iter_rows()}
    chosen = concerns.filter(pl.col(attention.KIND) == listing.kind) if listing.kind else concerns
    if listing.sort == "date" and "stockout_date" in chosen:
        chosen = chosen.sort("stockout_date", nulls_last=True, maintain_order=True)
    shown, paging = paged(chosen, listing.page, _ROWS)
    in_money = attention.is_in_money(opened.orders, priced=bool(opened.run.outline.prices))
    return paging | {
        "review": list(_last_week(opened.run, review)) if review else [],
        "unchecked": list(_unchecked(opened, is_reviewed=bool(review))),
        "stake": "Money at stake" if in_money else "Units at stake",
        "kinds": [
            {"kind": name, "title": title, "count": by_kind[name][0], "stake": by_kind[name][1]}
            for name, title in _KINDS.items()
            if name in by_kind
        ],
        "rows": [
            link
            | {
                "title": _KINDS[row[attention.KIND]],
                "detail": words.concern_detail(row),
                "stake": row[attention.STAKE],
            }
            for link, row in zip(links(shown, opened), shown.iter_rows(named=True), strict=True)
        ],
    }


def _last_week(run: Run, review: Review) -> Iterator[str]:
    yield from words.review_in_brief(review)
    has_learned = run.trained and str(run.trained.last_date) >= review["last_date"]
    if review["retrain"] and not has_learned:
        yield review["advice"]


def _unchecked(opened: OpenWeek, *, is_reviewed: bool) -> Iterator[str]:
    """Yield what could not be looked for, so that an empty list is not taken for good news."""
    if opened.orders is None:
        yield f"Stock was not checked. {why_no_orders(opened.run)}"
    elif unknown := (~opened.orders["stock_known"]).sum():
        yield (
            f"The stock of {unknown:,} of {opened.orders.height:,} series is not known, so they "
            "were not checked. Give it to m5lgb stock, as positions=."
        )
    if not is_reviewed:
        yield "Surprises show here once m5lgb update has newer sales."


def why_no_orders(run: Run) -> str:
    if len(quantile_columns(run.scan_forecast().head(0).collect())) > 1:
        return "There are no orders yet: m5lgb stock makes them from your positions."
    return "Orders need a forecast with quantiles. Train one, as with +experiment=quick."


def paged(table: pl.DataFrame, page: int, size: int) -> tuple[pl.DataFrame, dict[str, Any]]:
    """Return one page of a table, or its last if it has become shorter, and where that lies."""
    page = min(page, max(table.height - 1, 0) // size)
    return table.slice(page * size, size), {"page": page, "size": size, "count": table.height}


def links(table: pl.DataFrame, opened: OpenWeek) -> Iterator[dict[str, Any]]:
    """Yield a link for each row. A series that began after the forecast has no node."""
    outline = opened.run.outline
    rows = series_rows(table, outline) if table.height else np.zeros(0, int)
    found = opened.explorer.series_links(rows)
    for row, link, keys in zip(rows.tolist(), found, table.iter_rows(named=True), strict=True):
        yield (
            link | {"row": row} if row >= 0 else {"node": None, "label": label(outline.keys, keys)}
        )


def node_page(opened: OpenWeek, node: int) -> dict[str, Any]:
    shown, keys = opened.explorer.node(node), opened.explorer.keys_of(node)
    if set(keys) == set(opened.run.outline.keys):
        for row in _concerns(opened).filter(**keys).iter_rows(named=True):
            detail = words.concern_detail(row)
            shown["facts"].append(f"{detail[0].upper()}{detail[1:]}.")
    judged = (row for review in track_record(opened.state) for row in review["overrides"])
    return shown | {
        "verdicts": [row for row in judged if row["keys"] == keys and row["helped"] is not None],
        "advice": why_no_orders(opened.run) if opened.orders is None else "",
    }


def track_record(state: State) -> list[dict[str, Any]]:
    """Return the reviews of the runs before, and this one's own if it has been reviewed."""
    run, reviews = state.run, state.plan.reviews(state.week)
    latest = run.document("review.json") or {}
    if "forecasts" in latest and latest["first_date"] > str(run.outline.last_date):
        reviews.append(as_plan_entry(latest))
    return reviews
