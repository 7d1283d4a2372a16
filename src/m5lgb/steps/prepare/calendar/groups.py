"""The groups' calendar regressions: which series get one, their coefficients and their factors."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from m5lgb.data.aggregate import SHARE_OPEN, at_levels
from m5lgb.data.arrays import Floats, Ints, chunks, divide
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree, digest
from m5lgb.data.survey import Survey
from m5lgb.execution.work import Work
from m5lgb.steps.prepare.calendar.effects import CalendarEffects
from m5lgb.steps.prepare.calendar.terms import Basis

_BATCH = 256  # series whose effects are estimated together


def learn_groups(
    history: Panel, survey: Survey | None, effects: CalendarEffects, work: Work
) -> Tree:
    """Return the groups' coefficients at this origin. Steps that ask for the same share one fit."""
    sums, effects = _without_item_columns(history, survey), effects.replace(own=False)
    key = digest("calendar", effects.plain(), sums.fingerprint)
    return work.fits.recall(key, lambda: _estimated(sums, effects, work))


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
        "basis": Basis.from_history(sums).plain(),
        "series": _labels(sums),
        "coefficients": coefficients.fill_null(0),
    }


def group_factors(
    history: Panel, survey: Survey | None, effects: CalendarEffects, stored: Tree, work: Work
) -> Floats:
    """Return the groups' factors, from the stored coefficients or else from fresh ones.

    Stored ones do not serve a new group, nor sales that end before their own origin, since they
    have seen what came next.
    """
    sums = _sums(history, survey)
    factors = np.full((len(sums), len(sums.dates)), np.nan, np.float32)
    if Basis.parse(stored["basis"]).last_date <= history.last_date:
        _fill(factors, sums, effects, stored)
    if np.isnan(factors[:, 0]).any():
        _fill(factors, sums, effects, learn_groups(history, survey, effects, work))
    return factors


def group_coefficients(
    history: Panel, survey: Survey | None, effects: CalendarEffects, stored: Tree, work: Work
) -> tuple[Panel, pl.DataFrame]:
    """Return the groups, and for each the coefficients from which `group_factors` works."""
    sums = _sums(history, survey)
    labels = _labels(sums)
    serves = Basis.parse(stored["basis"]).last_date <= history.last_date
    calendars = [stored] if serves else []
    if not calendars or not set(labels) <= set(calendars[0]["series"]):
        calendars.insert(0, learn_groups(history, survey, effects, work))
    known = (label for calendar in calendars for label in calendar["series"])
    places = {label: place for place, label in enumerate(known)}  # the stored ones win
    table = pl.concat([calendar["coefficients"] for calendar in calendars], how="diagonal")
    return sums, table.fill_null(0)[[places[label] for label in labels]]


def _fill(factors: Floats, sums: Panel, effects: CalendarEffects, calendar: Tree) -> None:
    """Fill the rows of `factors` that are still empty, for the groups that this calendar knows."""
    places = {label: place for place, label in enumerate(calendar["series"])}
    stored_rows = np.array([places.get(label, -1) for label in _labels(sums)])
    rows = np.flatnonzero((stored_rows >= 0) & np.isnan(factors[:, 0]))
    basis = Basis.parse(calendar["basis"])
    for batch in (rows[span] for span in chunks(len(rows), _BATCH)):
        coefficients = calendar["coefficients"][stored_rows[batch]]
        factors[batch] = effects.factors(_as_if_open(sums.take(batch)), coefficients, basis)


def _labels(sums: Panel) -> list[str]:
    return sums.series.select(sums.keys).to_struct().struct.json_encode().to_list()


def _as_if_open(sums: Panel) -> Panel:
    """Return the sums scaled up to what they would have sold had no series been closed."""
    known = dict(sums.known)
    if (share := known.pop(SHARE_OPEN, None)) is None:
        return sums
    return replace(
        sums, sales=divide(sums.sales, share.dense(0, sums.periods), np.nan), known=known
    )


def _sums(history: Panel, survey: Survey | None) -> Panel:
    """Return the series that get a regression: the groups, or without any the series themselves."""
    levels = history.choose_levels("groups")
    if survey:
        return at_levels(survey.sums, levels, survey.sizes)
    return at_levels(history, levels) if levels else history


def _without_item_columns(history: Panel, survey: Survey | None) -> Panel:
    """Return the groups without columns set by item: an item's promotion must not lift the rest."""
    if (sums := _sums(history, survey)) is history:
        return history
    by_item = survey.item_columns if survey else _item_columns(history)
    known = {name: grid for name, grid in sums.known.items() if name not in by_item}
    return replace(sums, known=known, prices=None)


def _item_columns(history: Panel) -> list[str]:
    """Return the known columns that differ between the series of a finest group."""
    finest = np.unique(finest_groups(history), return_inverse=True)[1]
    return [name for name, grid in history.known.items() if not grid.is_alike_within(finest)]


def finest_groups(history: Panel) -> Ints:
    """Return the row of each series' finest group, among the groups of all levels."""
    if not (levels := history.choose_levels("groups")):
        return np.arange(len(history))
    sizes = [history.hierarchy.groups(level).max() + 1 for level in levels]
    finest = int(np.argmax(sizes))
    return np.asarray(sum(sizes[:finest]) + history.hierarchy.groups(levels[finest]))
