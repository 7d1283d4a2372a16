"""The calendar step, which gives each series its factors."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from m5lgb.data.aggregate import SHARE_OPEN
from m5lgb.data.arrays import Bools, Floats, Ints, chunks
from m5lgb.data.cells import Totals, cell_index
from m5lgb.data.factors import Factors
from m5lgb.data.grid import Grid
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree, digest
from m5lgb.data.survey import Survey
from m5lgb.execution.blas import one_blas_thread
from m5lgb.execution.work import Work
from m5lgb.steps.base import Preparation
from m5lgb.steps.prepare.calendar.effects import CalendarEffects
from m5lgb.steps.prepare.calendar.groups import (
    finest_groups,
    group_coefficients,
    group_factors,
    learn_groups,
)
from m5lgb.steps.prepare.calendar.other_shards import seller_totals
from m5lgb.steps.prepare.calendar.priors import Priors
from m5lgb.steps.prepare.calendar.rules import CalendarRules
from m5lgb.steps.prepare.calendar.seasonal import Seasonal

_GROUP_ROLES = ("state", "store", "category", "department")
_REPLAYED_CELLS = 10_000_000  # up to here, factors are kept for another fold's replay of an origin


class Calendar(Preparation, CalendarEffects):
    """What weekday, day of the month, season, events and known columns each do to sales.

    They are factors, from a regression on the log sales of each group of series. A series takes
    those of its finest group, such as the department in its store.
    """

    traits = Preparation.traits.but(by_shard=True)
    kind: str = "calendar"
    # Find groups for items that come with no levels. It is set for the models that take offsets.
    regroup: bool = False

    def learn(self, history: Panel, survey: Survey | None, work: Work) -> Tree:
        groups = learn_groups(self._grouped(history), survey, self, work)
        state = {"groups": groups, "rules": CalendarRules().plain(), "priors": {}}
        if self.own:
            shared = self._summarize_cells(state, history, survey, work) if survey else None
            estimate = self._estimate(state, history, shared, work)  # which fills in the priors
            history.derived(self._key(state), lambda: estimate)
        return state

    def totals(self, state: Tree, shard: Panel, cells: pl.DataFrame) -> Totals:
        rules = CalendarRules.parse(state.get("rules", {}))
        return seller_totals(shard, cells, rules) if self.own else {}

    def share(self, state: Tree, history: Panel, survey: Survey, work: Work) -> Tree:
        shared = self._summarize_cells(state, history, survey, work)
        total = self.prepare(state, history, shared, work).total  # the sample's stands for all
        if not self.own:
            return shared | {"total": total}
        patterns = self._cached_estimate(state, history, shared, work)[1]
        return shared | {"total": total, "patterns": patterns, "unsampled": None}

    def prepare(
        self,
        state: Tree,
        history: Panel,
        shared: Tree | None,
        work: Work,
        patterns: Sequence[Grid] | None = None,
    ) -> Seasonal:
        """Return the history with its factors.

        A what-if passes its plan's `patterns`, to save time.
        """
        rules = CalendarRules.parse(state["rules"])
        factors = self._cached_estimate(state, history, shared, work, patterns)[0]
        changed = history.changed([self._key(state), shared and shared["factors"]], factors=factors)
        return Seasonal(changed, factors, rules, self.own, (shared or {}).get("total"))

    def coefficients(
        self, state: Tree, history: Panel, survey: Survey | None, work: Work
    ) -> tuple[Panel, pl.DataFrame]:
        """Return the finest groups that the series belong to, and their coefficients."""
        history = self._grouped(history)
        sums, table = group_coefficients(history, survey, self, state["groups"], work)
        rows = finest_groups(survey.sums) if survey else np.unique(finest_groups(history))
        return sums.take(rows), table[rows]

    def _cached_estimate(
        self,
        state: Tree,
        history: Panel,
        shared: Tree | None,
        work: Work,
        patterns: Sequence[Grid] | None = None,
    ) -> tuple[Factors, Floats | None]:
        """Return the factors and the sums' patterns, estimated once for each history."""
        key, copy = self._key(state), state | {"priors": dict(state["priors"])}
        estimate = partial(self._estimate, copy, history, shared, work, patterns)
        if shared is None and history.sales.size <= _REPLAYED_CELLS:
            estimate = partial(work.fits.recall, (key, history.fingerprint), estimate)
        return history.derived(key, estimate)

    def _key(self, state: Tree) -> str:
        return digest(self.plain(), state)

    def _summarize_cells(self, state: Tree, sample: Panel, survey: Survey, work: Work) -> Tree:
        rows = finest_groups(survey.sums)
        factors = group_factors(sample, survey, self, state["groups"], work)[rows]
        groups = np.unique(rows, return_inverse=True)[1]
        shared = {"cells": survey.sums.series, "factors": factors, "groups": groups}
        shared["counts"] = [int(groups.max()) + 1, survey.items, int(survey.sizes.sum())]
        if not self.own:
            return shared
        return shared | self.series_estimator(state).surveyed(survey, sample, factors)

    def _estimate(
        self,
        state: Tree,
        history: Panel,
        shared: Tree | None,
        work: Work,
        patterns: Sequence[Grid] | None = None,
    ) -> tuple[Factors, Floats | None]:
        """Return the series' factors, and with `own` the patterns of the total and the groups."""
        history, rules = self._grouped(history), CalendarRules.parse(state["rules"])
        if shared:
            by_group, rows = shared["factors"], cell_index(shared["cells"], history.series)
        else:
            used, rows = np.unique(finest_groups(history), return_inverse=True)
            by_group = group_factors(history, None, self, state["groups"], work)[used]
        if SHARE_OPEN in history.known:
            by_group = by_group * history.known[SHARE_OPEN].dense()
        quiet = by_group[:, : history.periods] < rules.quiet_factor
        contrary = _contrary(history, quiet, rows, rules)
        factors = Factors(()).times(by_group, np.where(contrary, -1, rows))
        if not self.own:
            return factors, None
        with one_blas_thread():
            effects = self.series_estimator(state)(history, rules, Priors(state["priors"]), shared)
            factors = effects.with_lifts(factors, rows)
            if patterns is None:
                return effects.with_patterns(factors, rows)
        return replace(factors, grids=(*factors.grids, *patterns)), None

    def _grouped(self, history: Panel) -> Panel:
        """Return items that `by_level` gave no hierarchy in groups, as each alone is too sparse."""
        if not self.regroup or len(history.levels) > 1:
            return history
        if (item := history.roles.get("item")) is None or history.series[item].is_null().all():
            return history
        series = history.series.drop("level", strict=False)
        levels = (tuple(filter(None, map(history.find, _GROUP_ROLES))), tuple(series.columns))
        return history.derived("grouped", lambda: replace(history, series=series, levels=levels))


def _contrary(history: Panel, quiet: Bools, groups: Ints, rules: CalendarRules) -> Bools:
    """Return which series sell mainly when their group is quiet, as a Sunday paper does."""
    contrary = np.zeros(len(history), bool)
    for rows in chunks(len(history)) if quiet.any() else ():
        sales = np.fmax(history.sales[rows], 0)
        when_quiet = sales.sum(axis=1, where=quiet[groups[rows]])
        contrary[rows] = when_quiet > rules.contrary_share * sales.sum(axis=1)
    return contrary
