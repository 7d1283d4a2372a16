"""What the groups' regressions put down to holidays, offers and other known columns."""

import re
from collections.abc import Iterator, Mapping

import numpy as np
import polars as pl

from m5lgb.data.arrays import Floats, chunks
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.data.survey import Survey
from m5lgb.data.switches import is_mostly_off
from m5lgb.execution.work import Work
from m5lgb.steps.prepare.calendar.step import Calendar
from m5lgb.steps.prepare.calendar.terms import Basis, common_terms, own_terms, working_day_terms

_EVENT = re.compile(r"((weekend x )?event|day [+-]\d of|run-up to|week after): ")
_NAMES = ("holiday", "other", "promotion")  # the price counts with the promotions here


def named_effects(
    calendar: Calendar,
    state: Tree,
    history: Panel,
    survey: Survey | None,
    drivers: Mapping[str, str],
    work: Work,
) -> dict[str, Floats]:
    """Return each driver's log effect over the last year and the horizon, by finest group."""
    sums, coefficients = calendar.coefficients(state, history, survey, work)
    start = history.start_of_last(365)
    logs = {name: np.zeros((len(sums), len(sums.dates) - start), np.float32) for name in _NAMES}
    for span in chunks(len(sums), 2048):
        for driver, values in _effects(sums.take(span), coefficients[span], drivers, start):
            logs[driver][span] += values
    return logs


def _effects(
    sums: Panel, coefficients: pl.DataFrame, drivers: Mapping[str, str], start: int
) -> Iterator[tuple[str, Floats]]:
    basis = Basis.from_history(sums)
    terms = [*common_terms(sums, basis, harmonics=0, yearly=False), *working_day_terms(sums, basis)]
    events = [term for term in terms if _EVENT.match(term.name) and term.name in coefficients]
    if events:
        weights = np.array([coefficients[term.name].to_numpy() for term in events]).T
        yield "holiday", weights @ np.array([term.values[start:] for term in events], float)
    for term in own_terms(sums, weekends=True):
        if term.name in coefficients:
            column = re.sub(r"^known: | x (weekend|lag \d)$", "", term.name)
            values = coefficients[term.name].to_numpy()[:, None] * term.values[:, start:]
            if column in sums.known and not is_mostly_off(sums.known[column]):
                # A temperature has no "off", so it counts against its mean.
                values -= values[:, : -sums.horizon].mean(axis=1, keepdims=True)
            yield drivers.get(column, "promotion"), values
