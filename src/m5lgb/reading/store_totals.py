"""A run's sales and a newer export, each summed by store and period, and held against each other.

The sums show what the export restates, what it has lost, and whether its end is incomplete.
"""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from m5lgb.data.arrays import Bools, Floats, chunks
from m5lgb.data.hierarchy import rows_among
from m5lgb.data.panel import Panel
from m5lgb.data.shards import ShardedPanel
from m5lgb.errors import InputError
from m5lgb.reading.grid.completeness import Gap, gaps_at_end

log = logging.getLogger(__name__)

Only = Mapping[str, Sequence[str]]
_NAMED = 5  # stores in a message
_ROUNDING = 1e-4  # of a sum, by which single precision may move it
_WEEKS_OF_HABIT = 4  # without a sale on a weekday, after which it is taken for a day of rest


@dataclass(frozen=True, eq=False)
class StoreTotals:
    """Units by store and period: NaN where all of a store's demand is unknown."""

    like: Panel
    key: str | None  # the store's column. With none, all series are one store, named "".
    units: dict[str, Floats]

    @classmethod
    def summed(
        cls, sales: Panel | ShardedPanel, key: str | None, only: Only, but: Panel | None = None
    ) -> Self:
        """Return the totals of the chosen series, without those that `but` has."""
        like = sales if isinstance(sales, Panel) else sales.like
        units, known = dict[str, Floats](), dict[str, Bools]()
        for part in [sales] if isinstance(sales, Panel) else (one.load() for one in sales.shards):
            stores = part.series.select(store=pl.col(key) if key else pl.repeat("", pl.len()))
            is_other = but is None or rows_among(part.series, but.series, but.keys) < 0
            chosen = stores.with_row_index().filter(are_chosen(part, only) & is_other)
            for store, members in chosen.group_by("store").agg("index").sort("store").rows():
                for rows in (np.array(members[span]) for span in chunks(len(members))):
                    sold = part.sales[rows]
                    total = np.asarray(np.nansum(sold, axis=0, dtype=np.float64))
                    units[store] = total + units.get(store, 0)
                    is_known = ~np.isnan(sold[part.listed[rows] < part.periods]).all(axis=0)
                    known[store] = known.get(store, False) | is_known
        return cls(like, key, {s: np.where(known[s], units[s], np.nan) for s in units})

    def plus(self, earlier: Self, start: int) -> Self:
        """Return these totals with `earlier` ones added, whose period `start` is their first."""
        units = dict(self.units)
        for store, own in earlier.units.items():
            if (shared := np.nan_to_num(own[start : start + self.like.periods])).any():
                added = np.pad(shared, (0, self.like.periods - len(shared)))
                had = units.get(store, np.nan)
                units[store] = np.where(added, np.nan_to_num(had) + added, had)
        return replace(self, units=units)

    def name(self, store: str) -> str:
        return f"{self.key} {store}" if self.key else "all series"


def are_chosen(panel: Panel, only: Only) -> Bools:
    """Return which series `data.only` chooses, though the panel may lack some that it names."""
    chosen = np.ones(len(panel), bool)
    for name, values in only.items():
        if column := panel.find(name):
            chosen &= panel.series[column].is_in(values).to_numpy()
    return chosen


def compare_overlap(old: StoreTotals, new: StoreTotals, is_confirmed: bool) -> None:
    """Name the stores whose past has changed. Refuse an export that has lost most of it."""
    earlier, later = (side.like.dates[: side.like.periods] for side in (old, new))
    shared, at_old, at_new = np.intersect1d(earlier, later, return_indices=True)
    restated, lost, had = [], 0.0, 0.0
    for store in sorted(old.units.keys() & new.units.keys()):
        before, after = old.units[store][at_old], np.nan_to_num(new.units[store][at_new])
        lost += float(np.nansum(before[after == 0]))
        had += float(np.nansum(before))
        if (changed := np.abs(after - before) > _ROUNDING * np.maximum(before, 1)).any():
            restated.append(
                f"{old.name(store)}, from {before[changed].sum():,.0f} to "
                f"{after[changed].sum():,.0f} units between {shared[changed][0]} and "
                f"{shared[changed][-1]}"
            )
    if lost > had / 2 and not is_confirmed:
        raise InputError(
            f"These sales begin on {new.like.first_date}, but lack {lost:,.0f} of the {had:,.0f} "
            "units that the run has since then. Export every row of their dates. If those units "
            "were never sold, add data.complete=true once."
        )
    if restated:
        more = f"; and {len(restated) - _NAMED:,} more" * (len(restated) > _NAMED)
        log.warning("These sales restate the past: %s%s.", "; ".join(restated[:_NAMED]), more)


def require_no_gap(old: StoreTotals, new: Panel, start: int) -> None:
    """Refuse periods that neither has, unless they are weekdays on which nothing is ever sold."""
    like, between = old.like, np.arange(old.like.periods, start)
    earlier = between - 7 * np.arange(1, _WEEKS_OF_HABIT + 1)[:, None]
    could_be_rest = like.frequency == "daily" and len(between) < 7 and (earlier >= 0).all()
    if len(between) and not (
        could_be_rest and not any((units[earlier] > 0).any() for units in old.units.values())
    ):
        raise InputError(
            f"The run has sales up to {like.last_date}, and these begin on {new.first_date}, "
            f"which leaves a gap. Export them from {like.last_date} or earlier."
        )


def incomplete_ends(
    old: StoreTotals, new: StoreTotals, start: int, last_rows: Mapping[str, int], origin: int
) -> list[Gap]:
    """Return the last periods that look missing beside the whole history, counted from its start.

    `last_rows` has, for each store, the export's periods up to its last row.
    """
    stores = sorted(old.units.keys() | new.units.keys())
    units = np.zeros((len(stores), start + origin))
    for row, store in zip(units, stores, strict=True):
        before = old.units.get(store, np.zeros(0))[:start]
        row[: len(before)] = np.nan_to_num(before)
        row[start:] = np.nan_to_num(new.units[store][:origin]) if store in new.units else 0
        row[: np.argmax(row > 0)] = row[start + last_rows.get(store, 0) :] = np.nan
    gaps = gaps_at_end(old.key, stores, units, old.like.frequency, origin == new.like.periods)
    if gone := [gap.store[1] for gap in gaps if gap.store and gap.store[1] not in last_rows]:
        raise missing_stores(str(old.key), gone)
    return gaps


def missing_stores(key: str, stores: Sequence[str]) -> InputError:
    return InputError(
        f"These sales have no row of the {key} {', '.join(stores[:_NAMED])}"
        f"{', ...' * (len(stores) > _NAMED)}, which the run forecasts. Export them again. If it "
        "has closed for good, add data.complete=true once."
    )
