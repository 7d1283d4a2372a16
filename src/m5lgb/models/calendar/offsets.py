"""Calendar factors for models of counts, which multiply their mean by them."""

from dataclasses import replace

import numpy as np

from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.engines.work import Work
from m5lgb.models.calendar.adjustment import learn_calendar, series_factors
from m5lgb.models.calendar.effects import CalendarEffects
from m5lgb.models.calendar.factors import Factors

_GROUP_ROLES = ("state", "store", "category", "department")


def learn_offsets(history: Panel, effects: CalendarEffects | None, work: Work) -> Tree | None:
    return learn_calendar(_grouped(history), effects, work)


def offsets(
    history: Panel, effects: CalendarEffects | None, calendar: Tree | None, work: Work
) -> Factors:
    if effects is None:
        ones = np.ones((1, len(history.dates)), np.float32)
        return Factors(()).times(ones, np.zeros(len(history), np.int64))
    return series_factors(_grouped(history), effects, calendar, work)


def _grouped(history: Panel) -> Panel:
    """`by_level` gives its members no hierarchy, but items are too sparse for a regression each."""
    item = history.roles.get("item")
    if len(history.levels) > 1 or item is None or history.series[item].is_null().all():
        return history
    series = history.series.drop("level", strict=False)
    levels = (tuple(filter(None, map(history.find, _GROUP_ROLES))), tuple(series.columns))
    return history.derived("grouped", lambda: replace(history, series=series, levels=levels))
