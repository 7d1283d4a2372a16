"""The step that forecasts a simple baseline's error, with pretrained networks and LightGBM."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveInt

from m5lgb.data.arrays import Floats, Ints, chunks, divide, known_mean
from m5lgb.data.launches import peers_mean
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.execution.local import thread_map
from m5lgb.execution.work import Work
from m5lgb.steps.base import Effects, Given, Learner, Probabilities
from m5lgb.steps.completion import from_series
from m5lgb.steps.distribution import at_probabilities
from m5lgb.steps.forecast import Forecast
from m5lgb.steps.prepare.calendar.seasonal import Seasonal
from m5lgb.steps.prepare.calendar.step import Calendar
from m5lgb.steps.standardized.cases import Cases, drawn_cases, training_origins
from m5lgb.steps.standardized.network import PROBABILITIES, GradientDescent, Network, pretrained
from m5lgb.steps.standardized.rows import Table, TrainingRows
from m5lgb.steps.standardized.tracks import Tracks
from m5lgb.steps.standardized.trees import Trees

_MOST_SERIES = 1500  # that are learned from; more would add little to so few cases
_ROWS_AT_ONCE = 6000  # so that their columns stay in the processor's cache
_ROWS_FOR_A_STEP = 100  # of tuning, so that a short history is not learned by heart
_FEWEST_FOR_TREES = 500  # rows
_MEDIAN = 1 + PROBABILITIES.index(0.5)


class Standardized(Learner):
    """Forecasts a simple baseline's error, in units of that baseline's own spread:

        sales = baseline + spread x error

    The baseline is exponential smoothing of the deseasonalized sales, times the calendar's factors.
    On that scale a steady total and a lumpy spare part look alike. So a small network that was
    pretrained on simulated shops already knows much of the error's mean and quantiles. It is tuned
    on the sales at hand, and LightGBM, which learns from the same rows, then moves its forecast.

    A sum of series gets the sums of their quantiles, which are too wide.
    """

    traits = Learner.traits.but(by_shard=True, thread_safe=True)

    kind: Literal["standardized"] = "standardized"
    effects: Effects | None = Calendar(own=True, working_days=True)
    # The probabilities whose quantiles are forecast, besides the mean; by default the networks'.
    quantiles: Probabilities = PROBABILITIES
    cases: PositiveInt = 5000  # the most pairs of a series and an origin that are learned from
    networks: int = Field(3, ge=1, le=3)  # how many of the pretrained networks are averaged
    tuning: GradientDescent = (
        GradientDescent()
    )  # how the pretrained networks learn from these sales
    trees: Trees | None = Trees()  # null leaves the networks' forecast as it is
    least_mean: NonNegativeFloat = 0.0  # series that sell less get their mean, which saves time
    seed: NonNegativeInt = 0  # fixes the draws of rows, and LightGBM's random choices

    def with_row_fraction(self, share: float) -> "Standardized":
        return self.replace(networks=1, cases=max(int(self.cases * share), 1))

    def is_item_separable(self, state: Tree) -> bool:
        return self.effects is not None  # the calendar then keeps the total of all series

    def fit(self, given: Given) -> Tree:
        return self._learn(given.calendar) if given.calendar else super().fit(given)

    def run(self, state: Tree, given: Given) -> Forecast:
        if given.calendar is None:
            return super().run(state, given)
        return self._forecast(state, given.calendar).when_open(given.history)

    def learn(self, history: Panel, work: Work) -> Tree:
        return self._learn(Seasonal.without_effects(history))

    def forecast(self, state: Tree, history: Panel, work: Work) -> Forecast:
        return self._forecast(state, Seasonal.without_effects(history))

    def _learn(self, calendar: Seasonal) -> Tree:
        networks = pretrained()[: self.networks]
        if not (rows := self._training_rows(calendar)):
            return {"networks": [network.layers for network in networks], "trees": None}
        tuning = self.tuning.replace(steps=min(self.tuning.steps, len(rows) // _ROWS_FOR_A_STEP))

        def tuned(number: int) -> list[Floats]:
            rng = np.random.default_rng([self.seed, number])
            return networks[number].trained(rows, tuning, rng).layers

        def trees() -> Tree | None:
            if self.trees is None or len(rows) < _FEWEST_FOR_TREES:
                return None
            return self.trees.fit(rows, calendar.history, self.seed)

        fits: list[Callable[[], Any]] = [
            trees,
            *(partial(tuned, number) for number in range(len(networks))),
        ]
        of_trees, *layers = thread_map(lambda fit: fit(), fits)
        return {"networks": layers, "trees": of_trees}

    def _training_rows(self, calendar: Seasonal) -> TrainingRows | None:
        history, rng = calendar.history, np.random.default_rng(self.seed)
        by_size = np.argsort(-history.mean_demand, kind="stable")
        by_size = by_size[history.mean_demand[by_size] >= self.least_mean / 2]
        if not len(by_size):
            return None
        series = by_size[:: -(-len(by_size) // _MOST_SERIES)]
        tracks, origins = Tracks.from_calendar(calendar, series), training_origins(history.periods)
        count = min(self.cases, len(series) * len(origins))
        if (cases := drawn_cases(tracks, origins, count, history.horizon, rng)) is None:
            return None

        def rows(span: slice) -> TrainingRows:
            return TrainingRows.from_cases(cases.take(span), tracks.sales.values, True)

        joined = TrainingRows.joined(
            thread_map(rows, chunks(count, _ROWS_AT_ONCE // cases.leads.shape[1]))
        )
        return replace(joined, series=series[joined.series])

    def _forecast(self, state: Tree, calendar: Seasonal) -> Forecast:
        history = calendar.history
        shape = len(history), history.horizon, 1 + len(self.quantiles)
        values = np.full(shape, np.nan, np.float32)
        lately = history.demand(last=history.frequency.year)
        chosen = np.flatnonzero(known_mean(lately) >= self.least_mean)
        calendar.deseasonalized, calendar.total  # noqa: B018  # once, and not in each thread

        def fill(span: slice) -> None:
            values[chosen[span]] = self._values(state, calendar, chosen[span])

        thread_map(fill, chunks(len(chosen), max(_ROWS_AT_ONCE // history.horizon, 1)))
        return _with_new_series_plans(from_series(history, values, self.quantiles), calendar)

    def _values(self, state: Tree, calendar: Seasonal, series: Ints) -> Floats:
        """Return [series, horizon, mean then quantiles], or NaN for a series with no baseline."""
        history = calendar.history
        cases = Cases.at_the_end(Tracks.from_calendar(calendar, series), history.horizon)
        table = Table.from_cases(cases, is_in_sample=False)
        errors = np.mean([Network(own).predict(table.values) for own in state["networks"]], axis=0)
        if self.trees and state["trees"]:
            cells = series.repeat(history.horizon), cases.targets.ravel()
            medians = self.trees.medians(state["trees"], table, history, *cells)
            errors += self.trees.weight * (medians - errors[:, _MEDIAN])[:, None]
        errors = errors.reshape(*cases.leads.shape, -1)
        sales = np.maximum(cases.forecast[..., None] + cases.spread[..., None] * errors, 0)
        quantiles = at_probabilities(np.sort(sales[..., 1:]), PROBABILITIES, self.quantiles)
        values = np.concatenate([sales[..., :1], quantiles], axis=2)
        has_erred = (~np.isnan(cases.sales)).sum(axis=1, keepdims=True) > 1  # so has a real spread
        return np.where((cases.has_baseline & has_erred)[..., None], values, np.nan)


def _with_new_series_plans(forecast: Forecast, calendar: Seasonal) -> Forecast:
    """Return the forecast with each new series' own factors in the place of its peers'."""
    history = calendar.history
    if not history.new.any():
        return forecast
    factors = calendar.factors.product(slice(None), slice(history.periods, None))
    of_peers = peers_mean(history, factors, history.starts < history.periods)
    means = forecast.mean[history.hierarchy.bottom].copy()
    means[history.new] *= divide(factors[history.new], of_peers, 1)
    return forecast.with_bottom(history.hierarchy, means)
