"""A panel with its successors, and with a series for each of them that has yet to sell."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import polars as pl
from pydantic import BeforeValidator, WrapSerializer

from m5lgb.data.additions import with_unsold_series
from m5lgb.data.hierarchy import rows_among
from m5lgb.data.panel import Panel
from m5lgb.data.succession import Succession, item_key, links_of, old_series
from m5lgb.errors import InputError
from m5lgb.locations import Url, is_url, location
from m5lgb.reading.grid.series import UNKNOWN
from m5lgb.reading.sheet import Reading
from m5lgb.reading.side.successor_table import read_successions
from m5lgb.reading.side.table import SideTable, file_and_sheet

log = logging.getLogger(__name__)

# A table's file or URL, `none`, or its checked rows.
Successors = Annotated[
    Path | Url | tuple[Succession, ...] | None,
    BeforeValidator(lambda given: location(given) if is_url(given) else given),
    WrapSerializer(lambda given, usual: str(given) if isinstance(given, Url) else usual(given)),
]
_NONE = Path("none")
_REGULAR_DAYS = 91


def are_given(successors: Successors) -> bool:
    return bool(successors) and successors != _NONE


def with_successors(panel: Panel, given: Successors | SideTable, reading: Reading) -> Panel:
    """Return the panel with its successors, and with a series for each that has yet to sell."""
    return linked(panel, checked_successions(panel, given, reading))


def checked_successions(
    panel: Panel,
    given: Successors | SideTable,
    reading: Reading,
    earlier: Sequence[Mapping[str, Any]] = (),
) -> Sequence[Succession]:
    """Return the rows of a table of successors. A finished `earlier` one needs no old item."""
    if not isinstance(given, pl.DataFrame) and not are_given(given):
        return ()
    if (item := item_key(panel)) is None:
        raise InputError(
            "data.successors needs to know which key is the item. Name it with "
            "+data.roles.item=COLUMN."
        )
    if isinstance(given, SideTable):
        finished = {row["old"] for row in earlier if row["date"] <= str(panel.last_date)}
        given = tuple(read_successions(given, panel, item, reading, finished))
    successions = given or ()
    for keep_old, what in {False: "Items replaced", True: "Items that a new one is like"}.items():
        pairs = [f"{s.old}: {s.new} from {s.date}" for s in successions if s.keep_old == keep_old]
        reading.name(what, pl.Series(pairs, dtype=pl.String))
    unsold = {succession.new for succession in successions} - set(panel.series[item].unique())
    reading.name("Successors that the sales do not have", pl.Series(sorted(unsold)), "added")
    return successions


def remembered(earlier: Sequence[Mapping[str, Any]], newer: Panel) -> list[Succession]:
    """Return the earlier successors, unless the newer sales were read with any, or with `none`."""
    settings = newer.source.reading.get("settings") or {}
    if not earlier or newer.successors or settings.get("successors") is not None:
        return []
    log.info("The run's successors still apply. data.successors=none drops them.")
    return list(map(Succession.parse, earlier))


def kept_setting(setting: object, earlier: Panel) -> object:
    """Return the setting for a run's next reading: its file if that is there, or else its rows."""
    if is_url(setting):
        return setting
    if isinstance(setting, str) and file_and_sheet(Path(setting))[0].expanduser().exists():
        return setting
    return list(earlier.successors) or None


def note_parted(whole: Panel, chosen: Panel, reading: Reading) -> None:
    """Count the successions of which only one series is chosen."""
    if chosen is whole or not whole.successors:
        return
    is_chosen = rows_among(whole.series, chosen.series, whole.keys) >= 0
    parted = sum(is_chosen[link.old] != is_chosen[link.new] for link in links_of(whole))
    reading.count("Successions ignored, since data.only leaves out one of the two series", parted)


def linked(panel: Panel, successions: Sequence[Succession]) -> Panel:
    """Return the panel with these successions, and with the series that they add."""
    if not successions or item_key(panel) is None:
        return panel
    return with_listing(panel, linked_outline(panel, successions))


def linked_outline(panel: Panel, successions: Sequence[Succession]) -> Panel:
    """Return an outline with these successions, whose added series follow the panel's own."""
    panel = replace(panel, successors=tuple(succession.plain() for succession in successions))
    series, item = panel.series, item_key(panel) or ""
    for succession in successions:
        heirs = old_series(panel, series, succession)
        series = _with_heirs(series, heirs.with_columns(pl.lit(succession.new).alias(item)), panel)
    return panel.outline_of(series)


def with_listing(panel: Panel, outline: Panel) -> Panel:
    """Return the panel with the outline's series, attributes and successors."""
    panel = with_unsold_series(panel, outline.series)
    order = rows_among(outline.series, panel.series, panel.keys)
    panel = panel if np.array_equal(order, np.arange(len(panel))) else panel.take(order)
    return _with_first_prices(replace(panel, series=outline.series, successors=outline.successors))


def _with_heirs(series: pl.DataFrame, heirs: pl.DataFrame, panel: Panel) -> pl.DataFrame:
    """Return the series with the successors, whose unknown attributes are the old item's."""
    keys, item = list(panel.keys), item_key(panel)
    if heirs.is_empty():
        return series
    places = rows_among(heirs, series, keys)
    siblings = series.filter(series[item or ""] == heirs[item or ""][0])
    for name in (name for name in series.columns if name not in keys):
        values = siblings[name].filter(siblings[name] != UNKNOWN)
        if len(values) and series.n_unique([item, name]) == series.n_unique([item]):
            heirs = heirs.with_columns(pl.lit(values[0]).alias(name))
        is_unknown = (places >= 0) & (series[name][places] == UNKNOWN).to_numpy()
        if is_unknown.any():
            filled = series[name].clone()
            filled.scatter(places[is_unknown], heirs[name].filter(is_unknown))
            series = series.with_columns(filled)
    return pl.concat([series, heirs.filter(places < 0)])


def _with_first_prices(panel: Panel) -> Panel:
    """Return the panel with the old item's regular price for each successor that has none."""
    if (prices := panel.prices) is None:
        return panel
    is_unpriced = np.isnan(np.fmax.reduce(prices.values, axis=1))[prices.rows]
    rows, added = prices.rows.copy(), dict[int, np.ndarray]()
    for link in (link for link in links_of(panel) if is_unpriced[link.new]):
        start = min(max(link.period, 0), panel.periods - 1)
        lately = prices.columns[max(start - panel.frequency.periods(_REGULAR_DAYS), 0) : start + 1]
        old = added.get(link.old, prices.values[prices.rows[link.old]])
        is_priced = np.arange(len(old)) >= prices.columns[start]
        added[link.new] = np.where(is_priced, np.fmax.reduce(old[lately]), np.float32(np.nan))
    rows[list(added)] = len(prices.values) + np.arange(len(added))
    values = np.vstack([prices.values, *added.values()])
    return replace(panel, prices=replace(prices, values=values, rows=rows).take(slice(None)))
