"""Seasonal adjustment: sales divided by their calendar factors, so that only the level is left."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from m5lgb.data.aggregate import SHARE_OPEN, at_levels
from m5lgb.data.arrays import Floats, Ints, chunks, divide
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree, digest
from m5lgb.data.whole import summable
from m5lgb.engines.blas import one_blas_thread
from m5lgb.engines.local import side_by_side
from m5lgb.engines.work import Work
from m5lgb.models.calendar.effects import CalendarEffects
from m5lgb.models.calendar.factors import Factors
from m5lgb.models.calendar.off_season import LEAST_FACTOR, with_off_seasons
from m5lgb.models.calendar.own import patterns_of_sums, with_own_effects
from m5lgb.models.calendar.terms import Basis

_BATCH = 256  # series whose effects are estimated together
_CONTRARY_SHARE = 0.3  # of a series' sales, made when its group is quiet


def learn_calendar(history: Panel, effects: CalendarEffects | None, work: Work) -> Tree | None:
    """The coefficients for this origin. Members that ask for the same ones share one fit."""
    if effects is None:
        return None
    sums, effects = _without_item_columns(history), effects.replace(own=False)
    key = digest("calendar", effects.plain(), sums.fingerprint)
    return work.fits.recall(key, lambda: _estimated(sums, effects, work))


def adjust(
    history: Panel, effects: CalendarEffects | None, calendar: Tree | None, work: Work
) -> tuple[Panel, Floats]:
    """Sales divided by their calendar factors, and each series' factors over the horizon.

    A series takes the factors of its finest group, such as the department in its store, and with
    `effects.own` as much of its own as its sales support.
    """
    if effects is None:
        return history, np.ones((len(history), history.horizon), np.float32)
    factors = series_factors(history, effects, calendar, work)
    sales = np.empty_like(history.sales)

    def fill(rows: slice) -> None:
        past = factors.of(rows, slice(history.periods))
        quiet = with_off_seasons(past, history.frequency) if effects.own else past < LEAST_FACTOR
        past[quiet] = np.nan
        np.divide(history.sales[rows], past, out=sales[rows])

    side_by_side(fill, chunks(len(history), 128))
    adjusted = replace(history, sales=sales, lifts=factors.lifts)
    return adjusted, factors.of(slice(None), slice(history.periods, None))


def calendar_change(
    history: Panel, effects: CalendarEffects, calendar: Tree | None, work: Work
) -> Floats:
    """Each series' factors over the horizon against those of the last month, apart from offers."""
    factors = series_factors(history, effects, calendar, work).without_lifts()
    month = slice(max(history.periods - history.frequency.periods(28), 0), history.periods)
    lately = factors.of(slice(None), month).mean(axis=1, keepdims=True)
    return divide(factors.of(slice(None), slice(history.periods, None)), lately, 1)


def series_factors(
    history: Panel, effects: CalendarEffects, calendar: Tree | None, work: Work
) -> Factors:
    """Computed once for a history, since several members share them."""
    key = digest("factors", effects.plain(), calendar)
    return history.derived(key, lambda: _series_factors(history, effects, calendar, work))


def _series_factors(
    history: Panel, effects: CalendarEffects, calendar: Tree | None, work: Work
) -> Factors:
    found, groups = _of_groups(history, effects, calendar, work)
    shared = found["factors"]
    if SHARE_OPEN in history.known:
        shared = shared * history.known[SHARE_OPEN].dense()
    quiet = shared[:, : history.periods] < LEAST_FACTOR
    # A series that sells mainly when its group is quiet, like a Sunday paper, takes none of them.
    contrary = np.zeros(len(history), bool)
    for rows in chunks(len(history)) if quiet.any() else ():
        own = np.fmax(history.sales[rows], 0)
        when_quiet = own.sum(axis=1, where=quiet[groups[rows]])
        contrary[rows] = when_quiet > _CONTRARY_SHARE * own.sum(axis=1)
    factors = Factors(()).times(shared, np.where(contrary, -1, groups))
    if not effects.own:
        return factors
    with one_blas_thread():
        return with_own_effects(history, factors, groups, found.get("patterns"))


def _of_groups(
    history: Panel, effects: CalendarEffects, calendar: Tree | None, work: Work
) -> tuple[Tree, Ints]:
    """The groups' `factors`, and each series' row. A shard takes its chain's, with `patterns`."""
    if (whole := history.whole) is None:
        return {"factors": _factors(history, effects, calendar, work)}, _finest_groups(history)

    def of_cells() -> Tree:
        groups = _finest_groups(whole.sums)
        found = {"factors": _factors(history, effects, calendar, work)[groups]}
        if effects.own:
            with one_blas_thread():
                found["patterns"] = patterns_of_sums(whole, found["factors"], groups)
        return found

    return whole.once(digest(effects.plain(), calendar), of_cells), whole.cells_of(history)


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
    return at_levels(summable(history), levels) if levels else history


def _without_item_columns(history: Panel) -> Panel:
    """The groups, less what is set item by item: one item's promotion must not lift the rest."""
    if (sums := _sums(history)) is history:
        return history
    if history.whole:
        own = history.whole.item_columns
    else:
        finest = np.unique(_finest_groups(history), return_inverse=True)[1]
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
