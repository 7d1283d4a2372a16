"""Naming each decision that newer sales or tables drop, or leave with nothing to act on."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from m5lgb.data.panel import Panel
from m5lgb.data.succession import item_key
from m5lgb.planning.override_table import identity, merged
from m5lgb.planning.overrides import Override
from m5lgb.reading.sheet import FILE

log = logging.getLogger(__name__)

_NAMED = 5  # in each warning


def name_overrides(
    before: Sequence[Override],
    given: Sequence[Override] | None,
    more: Sequence[Override],
    sales: Panel,
) -> None:
    """Warn of the overrides that new tables drop or replace, or whose series have gone."""
    if tables := [*(given or ()), *more]:
        after = set(map(identity, merged(before, tables, sales)))
        replaced = [one for one in before if not one.undated_in and identity(one) not in after]
        _warn("Overrides that are replaced", replaced, "To have both, give each its own note.")
    if given is not None:
        stay = set(map(identity, [*given, *more]))
        dropped = [one for one in merged(before, given, sales) if identity(one) not in stay]
        _warn("Overrides that are dropped", dropped, "more_overrides= adds to those of a run.")
    _warn(
        "Overrides of series that are no longer in the sales",
        [one for one in (before if given is None else given) if not len(one.rows(sales))],
        "They have no effect. If an id has changed, give them again under the new one.",
    )


def name_plans(plans: Sequence[pl.DataFrame], before: Panel, sales: Panel) -> None:
    """Warn of planned prices, promotions and closures for ids that had sold, and have gone."""
    sold = before.series.filter(before.listed < before.periods)
    gone = [
        f"{name} {value} in {plan[FILE][0]}"
        for plan in plans
        for name in plan.columns
        if name in sold.columns and name in sales.series.columns
        for value in sorted(set(plan[name]) & set(sold[name]) - set(sales.series[name]))
    ]
    advice = "They have no effect. If an id has changed, give the plan again under the new one."
    _warn("Plans for what is no longer in the sales", gone, advice)


def name_successors(before: Sequence[Mapping[str, Any]], sales: Panel) -> None:
    """Warn of the successions that a new table lacks, and of coming ones with no old item."""

    def in_words(row: Mapping[str, Any]) -> str:
        return f"{row['old']} to {row['new']}" + (f" in {row['store']}" if row["store"] else "")

    stay = set(map(in_words, sales.successors))
    dropped = [text for text in map(in_words, before) if text not in stay]
    _warn("Successors that are dropped", dropped, "To keep one, put its row back in their table.")
    if sales.successors and (item := item_key(sales)):
        coming = (row for row in sales.successors if row["date"] > str(sales.last_date))
        _warn(
            "Successors whose old item is no longer in the sales",
            [in_words(row) for row in coming if row["old"] not in sales.series[item]],
            "They have no effect. If an id has changed, correct their table.",
        )


def _warn(what: str, lapsed: Sequence[object], advice: str) -> None:
    if lapsed:
        named = "; ".join(map(str, lapsed[:_NAMED])) + "; ..." * (len(lapsed) > _NAMED)
        log.warning("%s: %d (%s). %s", what, len(lapsed), named, advice)
