"""Seasonal adjustment: sales divided by their calendar factors, so that only the level is left."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

from m5lgb.data.aggregate import SHARE_OPEN, at_levels
from m5lgb.data.arrays import Floats, Ints, chunks, divide
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree, digest
from m5lgb.engines.work import Work
from m5lgb.models.calendar.effects import CalendarEffects
from m5lgb.models.calendar.terms import Basis

_BATCH = 256  # series whose effects are estimated together
_LEAST_FACTOR = 0.3  # below this a period tells too little of the level, and counts as unknown
_CONTRARY_SHARE = 0.3  # of a series' sales, made in such periods


def learn_calendar(history: Panel, effects: CalendarEffects | None, work: Work) -> Tree | None:
    """The coefficients for this origin. Members that ask for the same ones share one fit."""
    if effects is None:
        return None
    sums = _without_item_columns(history)
    key = digest("calendar", effects.plain(), sums.fingerprint)
    return work.results.recall(key, lambda: _estimated(sums, effects, work))


def adjust(
    history: Panel, effects: CalendarEffects | None, calendar: Tree | None, work: Work
) -> tuple[Panel, Floats]:
    """Sales divided by their calendar factors, and each series' factors over the horizon.

    Items are too noisy for factors of their own. They take those of their finest group, such as
    the department in their store.
    """
    if effects is None:
        return history, np.ones((len(history), history.horizon), np.float32)
    factors, groups = _factors(history, effects, calendar, work), _finest_groups(history)
    if SHARE_OPEN in history.known:
        factors = factors * history.known[SHARE_OPEN].dense()
    quiet, ahead = factors[:, : history.periods] < _LEAST_FACTOR, factors[groups, history.periods :]
    sales = np.where(quiet, np.float32(np.nan), factors[:, : history.periods])[groups]
    np.divide(history.sales, sales, out=sales)
    # A series that sells mainly when its group is quiet, like a Sunday paper, is left as it is.
    contrary = np.zeros(len(history), bool)
    for rows in chunks(len(history)) if quiet.any() else ():
        own = np.fmax(history.sales[rows], 0)
        when_quiet = own.sum(axis=1, where=quiet[groups[rows]])
        contrary[rows] = when_quiet > _CONTRARY_SHARE * own.sum(axis=1)
    sales[contrary], ahead[contrary] = history.sales[contrary], 1
    return replace(history, sales=sales), ahead


@dataclass(frozen=True, eq=False)
class _Estimate:
    effects: CalendarEffects
    history: Panel

    def __call__(self, threads: int) -> Tree:
        return {"coefficients": self.effects.estimate(_as_if_open(self.history))}


def _estimated(sums: Panel, effects: CalendarEffects, work: Work) -> Tree:
    batches = np.array_split(np.arange(len(sums)), -(-len(sums) // _BATCH))

    def task(index: int) -> _Estimate:
        return _Estimate(effects, sums.take(batches[index]))

    # Each task sets this limit, but it is the whole process's: one that ends must not lift it.
    with threadpool_limits(1, "blas"):
        key = ("coefficients", effects.plain(), sums.fingerprint)
        results = work.map("Calendar effects", key, len(batches), task)
    coefficients = pl.concat([result["coefficients"] for result in results], how="diagonal")
    return {
        "basis": Basis.of(sums).plain(),
        "series": _labels(sums),
        "coefficients": coefficients.fill_null(0),
    }


def _factors(history: Panel, effects: CalendarEffects, stored: Tree | None, work: Work) -> Floats:
    """Of the groups: from the stored coefficients, and from fresh ones where those do not serve.

    They do not serve a new group, nor a backtest from before their own origin, since they have
    seen its outcome. Models of format 1 stored none.
    """
    sums = _sums(history)
    factors = np.full((len(sums), len(sums.dates)), np.nan, np.float32)
    if stored is not None and Basis.parse(stored["basis"]).last_date <= history.last_date:
        _fill(factors, sums, effects, stored)
    if np.isnan(factors[:, 0]).any() and (fresh := learn_calendar(history, effects, work)):
        _fill(factors, sums, effects, fresh)
    return factors


def _fill(factors: Floats, sums: Panel, effects: CalendarEffects, calendar: Tree) -> None:
    """The rows that are still empty, of the series that this calendar knows."""
    places = {label: place for place, label in enumerate(calendar["series"])}
    found = np.array([places.get(label, -1) for label in _labels(sums)])
    rows, basis = (
        np.flatnonzero((found >= 0) & np.isnan(factors[:, 0])),
        Basis.parse(calendar["basis"]),
    )
    for part in chunks(len(rows), _BATCH):
        coefficients = calendar["coefficients"][found[rows[part]]]
        factors[rows[part]] = effects.factors(
            _as_if_open(sums.take(rows[part])), coefficients, basis
        )


def _labels(sums: Panel) -> list[str]:
    return sums.series.select(sums.keys).to_struct().struct.json_encode().to_list()


def _as_if_open(sums: Panel) -> Panel:
    """Sums scaled up to what they would have sold had none of their series been closed."""
    known = dict(sums.known)
    if (share := known.pop(SHARE_OPEN, None)) is None:
        return sums
    return replace(
        sums, sales=divide(sums.sales, share.dense(0, sums.periods), np.nan), known=known
    )


def _sums(history: Panel) -> Panel:
    """The series that get a regression: the groups, or if there are none the series themselves."""
    levels = history.choose_levels("groups")
    return at_levels(history, levels) if levels else history


def _without_item_columns(history: Panel) -> Panel:
    """The groups, less what is set item by item: one item's promotion must not lift the rest."""
    if (sums := _sums(history)) is history:
        return history
    finest = _finest_groups(history)
    finest = finest - finest.min()
    own = [name for name, grid in history.known.items() if not grid.is_alike_within(finest)]
    known = {name: grid for name, grid in sums.known.items() if name not in own}
    return replace(sums, known=known, prices=None)


def _finest_groups(history: Panel) -> Ints:
    """Each series' row among `_sums`."""
    if not (levels := history.choose_levels("groups")):
        return np.arange(len(history))
    sizes = [history.hierarchy.groups(level).max() + 1 for level in levels]
    finest = int(np.argmax(sizes))
    return np.asarray(sum(sizes[:finest]) + history.hierarchy.groups(levels[finest]))
