"""Joining an export of the latest periods to the history that a run has.

The export speaks for its own dates, and the run for those before them. A series that the export
lacks keeps all that the run has of it. In later periods it has no row, which means what it would
in an export of the whole.

- A correction may therefore hold one item alone. Only a whole history removes a series, or gives a
  renamed item its past.
- A gap before the export is refused, unless it is weekdays that had no sale in the last four weeks.
  After a holiday, export from the run's last day.
- Days that an earlier export left unknown stay so until an export has them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from uuid import uuid4

import numpy as np
import polars as pl

from m5lgb.data.additions import with_unsold_series
from m5lgb.data.arrays import Floats, Ints, carry_forward
from m5lgb.data.grid import Grid
from m5lgb.data.hierarchy import group_index, rows_among
from m5lgb.data.panel import NEVER, Panel
from m5lgb.data.shards import ShardedPanel, concatenated, item_keys, save_shard
from m5lgb.errors import InputError
from m5lgb.reading import store_totals
from m5lgb.reading.grid.completeness import LAST_ROWS, Gap, name_gaps, unknown_cells
from m5lgb.reading.grid.series import UNKNOWN
from m5lgb.reading.settings import TableSettings
from m5lgb.reading.sheet import Reading, plain
from m5lgb.reading.side.calendar import with_events
from m5lgb.reading.store_totals import Only, StoreTotals

Sales = Panel | ShardedPanel
JOINED = "joined"  # marks the record of a reading whose history is partly a run's
_WEEKS_COMPARED = 4  # for how many series usually sell
_AMPLE_SERIES = 4  # of fewer, half may fail to sell by chance


def joined(
    history: Sales,
    export: Sales,
    settings: TableSettings,
    only: Only,
    reading: Reading,
    folder_for: Callable[[int], Path | None] = lambda cells: None,
    keeps_all: bool = False,
) -> Sales:
    """Return the export, preceded by whatever the history has of earlier periods.

    `folder_for` gives a folder for shards, if so many series times periods need them. Shards have
    just the series of `only`, unless the caller `keeps_all` to choose from later.
    """
    old = history.outline
    export = _in_terms_of(export, old)
    new = export.outline
    is_comparable = set(new.keys) == set(old.keys) and new.frequency == old.frequency
    if not is_comparable or (rows_among(new.series, old.series, old.keys) < 0).all():
        return export  # other sales altogether, which the model takes or refuses by itself
    key = old.roles["store"] if old.roles.get("store") in old.keys else None
    before, after = (StoreTotals.summed(sales, key, only) for sales in (history, export))
    if new.first_date <= old.first_date:
        store_totals.compare_overlap(before, after, settings.complete)
        return export
    start = _first_period(old, new)
    adds_periods, is_correction = start + new.periods > old.periods, False
    if start < old.periods and (rows_among(old.series, new.series, old.keys) < 0).any():
        lacking = StoreTotals.summed(history, key, only, but=new)
        after = after.plus(lacking, start)
        has_sold = any((units[start:] > 0).any() for units in lacking.units.values())
        is_correction = has_sold and not adds_periods
        if has_sold:
            reading.note("Series that these sales lack keep the sales that the run has.")
    store_totals.compare_overlap(before, after, settings.complete)
    store_totals.require_no_gap(before, new, start)
    _require_same_choice(old, only)
    gaps = []
    if LAST_ROWS in reading.record and not is_correction:
        origin, last_rows = reading.record[LAST_ROWS]
        gaps = store_totals.incomplete_ends(before, after, start, last_rows, origin)
    if adds_periods and not settings.complete and settings.missing != "unknown":
        _require_usual_series(history, export, start, only)
    join = _Join(history, export, start, settings.missing == "unknown", gaps)
    reading.note(f"Sales before {new.first_date} are the run's, from {old.first_date} on.")
    name_gaps(gaps, old.frequency.dates(old.dates[0], start + new.periods), reading)
    reading.record[JOINED] = True
    listing = _listing(old, new)
    layout = next((one for one in (history, export) if isinstance(one, ShardedPanel)), None)
    if layout and (folder := folder_for(listing.height * (start + new.periods))):
        if not keeps_all:
            listing = listing.filter(store_totals.are_chosen(replace(old, series=listing), only))
        return join.shards(listing, layout, folder / f"joined-{uuid4().hex}")
    return join.panel(listing)


def _in_terms_of(export: Sales, old: Panel) -> Sales:
    """Return the export with the run's spelling of headers. One date shows no frequency."""
    if isinstance(export, ShardedPanel):
        return replace(export, like=_in_terms_of(export.like, old).outline)
    spelling = {plain(name): name for name in old.series.columns}
    names = {name: spelling.get(plain(name), name) for name in export.series.columns}
    export = replace(
        export,
        series=export.series.rename(names),
        levels=tuple(tuple(map(names.__getitem__, level)) for level in export.levels),
        roles={role: names[name] for role, name in export.roles.items()},
    )
    if export.periods > 1 or export.frequency != "daily" or old.source.from_days:
        return export
    first = old.frequency.dates(export.dates[0], 1)[0].item()
    return replace(export, frequency=old.frequency, first_date=first)


def _first_period(old: Panel, new: Panel) -> int:
    start = old.period_on(new.first_date)
    if old.frequency.dates(old.dates[0], start + 1)[-1] != new.dates[0]:
        raise InputError(
            f"The run's weeks are dated on a {old.first_date:%A}, and these on a "
            f"{new.first_date:%A}. Date them alike, or export the whole history."
        )
    return start


def _require_same_choice(old: Panel, only: Only) -> None:
    chosen = (old.source.reading.get("settings") or {}).get("only") or {}
    if any(name not in only or not set(only[name]) <= set(chosen[name]) for name in chosen):
        raise InputError(
            f"The run holds the history of data.only={chosen} alone. To forecast other series, "
            "export the whole history."
        )


def _require_usual_series(history: Sales, export: Sales, start: int, only: Only) -> None:
    """Refuse new periods with under half as many series as sold in each of the last weeks."""
    old, new = history.outline, export.outline
    first, week = max(start, old.periods), 7 if old.frequency == "daily" else 1
    added = start + new.periods - first
    count = len(new)
    if start < old.periods:
        count = int((_latest(export, added).sales[:, -added:] != 0).any(axis=1).sum())
    latest = _latest(history, _WEEKS_COMPARED * week)
    has_sold = latest.sales[:, -_WEEKS_COMPARED * week :][store_totals.are_chosen(latest, only)] > 0
    weeks_back, weekdays = np.divmod(np.arange(-has_sold.shape[1], 0) + old.periods - first, week)
    usual = min(
        int(has_sold[:, (weeks_back == back) & (weekdays < added)].any(axis=1).sum())
        for back in np.unique(weeks_back[weekdays < added]).tolist() or [0]
    )
    if usual >= _AMPLE_SERIES and count < usual / 2:
        raise InputError(
            f"After {old.last_date}, these sales have {count:,} series, where {usual:,} or more "
            "usually sell. Export all series. If the others sold nothing, add data.complete=true "
            "once."
        )


def _latest(sales: Sales, periods: int) -> Panel:
    """Return a panel that has at least so many of the last periods."""
    return sales if isinstance(sales, Panel) else sales.joined(periods)


def _listing(old: Panel, new: Panel) -> pl.DataFrame:
    """Return the series in the reader's order: those that have sold, by key, and then the rest.

    The run's unsold series are left to the tables that brought them. Newer attributes hold.
    """
    keys, sold = list(old.keys), old.series.filter(old.listed < old.periods)
    both = pl.concat([new.series, sold], how="diagonal").select(old.series.columns)
    stated = (
        pl.col(name).filter(pl.col(name) != UNKNOWN).first().fill_null(UNKNOWN)
        for name in both.columns
        if name not in keys
    )
    listing = both.group_by(keys, maintain_order=True).agg(stated).select(both.columns)
    awaited = new.series.filter(new.listed >= new.periods).join(sold, keys, "anti")
    is_awaited = rows_among(listing, awaited, keys) >= 0
    return pl.concat([listing.filter(~is_awaited).sort(keys), listing.filter(is_awaited)])


@dataclass(frozen=True, eq=False)
class _Join:
    history: Sales
    export: Sales
    start: int  # the export's first period, counted from the history's
    absent_is_unknown: bool
    gaps: Sequence[Gap]

    def panel(self, listing: pl.DataFrame) -> Panel:
        """Return these series over the periods of both."""
        old, new = _with_series(self.history, listing), _with_series(self.export, listing)
        listed = np.minimum(new.listed + self.start, NEVER)
        listed = np.where(old.listed < old.periods, np.minimum(old.listed, listed), listed)
        is_closed = old.closed is not None and old.closed.dense(0, old.periods).any()
        panel = replace(
            new,
            series=listing,
            levels=old.levels,
            roles=old.roles,
            first_date=old.first_date,
            week_ending=old.week_ending,
            sales=self._sales(old, new, listed),
            listed=listed,
            prices=old.prices and self._prices(old, new),
            planned=old.planned,
            known=self._columns(old, new, "known"),
            past=self._columns(old, new, "past"),
            closed=self._grid(old.closed, new.closed, old, new, True)
            if is_closed or new.closed
            else None,
        )
        return with_events(panel, old.events) if new.events.height else panel

    def shards(self, listing: pl.DataFrame, layout: ShardedPanel, folder: Path) -> ShardedPanel:
        """Return shards that have the items of the `layout`'s, made one at a time."""
        homes = _homes(listing, layout)
        places, digests = [np.flatnonzero(homes == home) for home in np.unique(homes)], []
        for number, rows in enumerate(places):
            shard = self.panel(listing[rows])
            digests.append(save_shard(shard, folder / str(number)))
        like, order, sizes = (
            shard.take(np.arange(1)),
            np.concatenate(places),
            list(map(len, places)),
        )
        return ShardedPanel(folder, like, listing[order], sizes, digests, layout.flags, order)

    def _sales(self, old: Panel, new: Panel, listed: Ints) -> Floats:
        kept = min(self.start, old.periods)
        sales = np.zeros((len(old), self.start + new.periods), np.float32)
        sales[:, :kept], sales[:, self.start :] = old.sales[:, :kept], new.sales
        periods = np.arange(kept, sales.shape[1])
        unknown = unknown_cells(self.gaps, old.series, sales.shape[1])[:, kept:]
        if self.absent_is_unknown:
            unknown |= periods < new.listed[:, None] + self.start
        sales[:, kept:][unknown & (periods >= listed[:, None])] = np.nan
        rows, stop = self._lacking(old, new)
        sales[rows, kept:stop] = old.sales[rows, kept:stop]
        return sales

    def _lacking(self, old: Panel, new: Panel) -> tuple[Ints, int]:
        """Return the series that sold in the shared periods and that the export lacks.

        The number is the end of those periods.
        """
        stop = min(old.periods, self.start + new.periods)
        has_sold = (old.sales[:, self.start : stop] > 0).any(axis=1)
        return np.flatnonzero(has_sold & (new.listed >= new.periods)), stop

    def _in_turn(self, earlier: Grid | None, later: Floats, old: Panel, new: Panel) -> Floats:
        """Return the run's values, NaN where it has none, and then the export's."""
        values = np.hstack([np.full((len(old), self.start), np.nan, np.float32), later])
        if earlier is not None:
            kept, (rows, stop) = min(self.start, old.periods), self._lacking(old, new)
            values[:, :kept] = earlier.dense(0, kept)
            if len(rows):
                values[rows, kept:stop] = earlier.dense(kept, stop)[rows]
        return values

    def _prices(self, old: Panel, new: Panel) -> Grid:
        """Return the prices, each of which holds until the next."""
        later = new.prices.dense() if new.prices else np.full((len(new), len(new.dates)), np.nan)
        return Grid.from_values(carry_forward(self._in_turn(old.prices, later, old, new)))

    def _columns(self, old: Panel, new: Panel, kind: str) -> dict[str, Grid]:
        """Return the run's columns. A text that one side never has is a flag that is off there."""
        earlier, later = getattr(old, kind), getattr(new, kind)
        if lacking := [name for name in earlier if name not in later and "=" not in name]:
            raise InputError(
                f"These sales do not show {lacking[0]!r} as the run's did, with a value on days "
                "without a sale too. Export that column, or more of the history."
            )
        names = [*earlier, *(name for name in later if name not in earlier and "=" in name)]
        flags = self.history.flags if isinstance(self.history, ShardedPanel) else None

        def is_flag(name: str) -> bool:
            if flags is not None and kind == "known":
                return "=" in name or name in flags
            return "=" in name or old.is_off_by_default(earlier[name])

        length = new.periods if kind == "past" else len(new.dates)
        return {
            name: self._grid(earlier.get(name), later.get(name), old, new, is_flag(name)).until(
                self.start + length
            )
            for name in names
        }

    def _grid(
        self, earlier: Grid | None, later: Grid | None, old: Panel, new: Panel, is_flag: bool
    ) -> Grid:
        """Return one column. Until a series' first row, a flag is off and any other value holds."""
        after = later.dense() if later else np.zeros((len(new), len(new.dates)), np.float32)
        if not is_flag:
            first = np.where(new.listed < new.periods, new.listed, NEVER)
            after[(after == 0) & (np.arange(after.shape[1]) < first[:, None])] = np.nan
        values = self._in_turn(earlier, after, old, new)
        values = np.nan_to_num(values if is_flag else carry_forward(values))
        if later and len(later.values) == len(new):
            return Grid.from_values(values)
        seen: dict[bytes, int] = {}  # rows that are shared, as a state's days are, stay so
        firsts = [seen.setdefault(row.tobytes(), number) for number, row in enumerate(values)]
        return Grid.from_values(values, np.array(firsts)).take(slice(None))


def _with_series(sales: Sales, listing: pl.DataFrame) -> Panel:
    """Return just these series, in this order. Those that the sales lack are yet to sell."""
    keys = sales.outline.keys
    if isinstance(sales, ShardedPanel):
        wanted = rows_among(sales.outline.series, listing, keys) >= 0
        wanted[0] |= not wanted.any()  # one is needed for the dates and the columns
        sales = concatenated(
            shard.load().take(np.flatnonzero(wanted[span]))
            for shard, span in zip(sales.shards, sales.spans, strict=True)
            if wanted[span].any()
        )
    sales = with_unsold_series(sales, listing)
    return sales.take(rows_among(listing, sales.series, keys))


def _homes(listing: pl.DataFrame, layout: ShardedPanel) -> Ints:
    """Return each series' shard: its item's. A new item joins one that has its department."""
    like, item = layout.outline, item_keys(layout.like)
    shards = like.series.with_columns(
        pl.Series("\0shard", np.repeat(np.arange(len(layout.sizes)), layout.sizes))
    )
    homes, turns = np.full(listing.height, -1), group_index(listing, item)
    for names in (item, list(filter(None, map(like.find, ("category", "department"))))):
        if names:
            firsts = shards.unique(names, keep="first", maintain_order=True)
            rows = rows_among(listing, firsts, names)
            homes = np.where((homes < 0) & (rows >= 0), firsts["\0shard"].to_numpy()[rows], homes)
    homes = np.where(homes < 0, turns % len(layout.sizes), homes)
    return np.asarray(homes[np.unique(turns, return_index=True)[1]][turns])  # an item stays whole
