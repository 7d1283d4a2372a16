"""Order-up-to levels, from the distribution of demand over the periods that an order covers."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import optimize, special

from m5lgb.data.arrays import Floats, Ints
from m5lgb.data.panel import Panel
from m5lgb.errors import InputError
from m5lgb.inventory.simulation import Policy, simulate
from m5lgb.models.distribution import Total, correlation, interpolation, recent_periods, variances
from m5lgb.models.forecast import Forecast
from m5lgb.models.layers.base import whole_numbers


@dataclass(frozen=True, eq=False)
class Demand:
    """A quantile forecast of the series, read as demand over a policy's cover.

    One period's demand is the forecast's own quantile. For several, means and variances are
    added, with the correlation that the series' history shows, and a negative binomial (for
    fractional sales, a gamma) is given those moments. Adding quantiles would overstock.
    """

    history: Panel
    forecast: Forecast
    policy: Policy

    def __post_init__(self) -> None:
        series_quantiles(self.history, self.forecast)

    def order_up_to(self, service: float, orders: int | None = None) -> Floats:
        """[series, orders]: the level for an order placed before each period of the horizon."""
        if self.policy.cover == 1:
            line = interpolation(self.forecast.probabilities, special.ndtri([service]))
            level = np.maximum(series_quantiles(self.history, self.forecast) @ line, 0)[
                :, :orders, 0
            ]
        else:
            mean, variance = (self._covers(moment)[:, :orders] for moment in self._moments)
            total = Total.over(mean, variance, self._correlation[:, None], self._counted)
            level = total.quantiles([lost_sales_quantile(service, self.policy)])[..., 0]
        return np.asarray(np.ceil(np.round(level, 4)) if self._counted else level)

    @cached_property
    def _counted(self) -> bool:
        return is_counted(self.history)

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        variance = variances(
            series_quantiles(self.history, self.forecast), self.forecast.probabilities
        )
        return self.forecast.mean[self.history.hierarchy.bottom], variance

    @cached_property
    def _correlation(self) -> Floats:
        return series_correlation(self.history, self.policy.cover)

    def _covers(self, values: Floats) -> Floats:
        """[series, orders, the periods that each covers]."""
        steps = repeating(self.history, self.history.horizon + self.policy.cover - 1)
        return sliding_window_view(values[:, steps], self.policy.cover, axis=1)


def series_quantiles(history: Panel, forecast: Forecast) -> Floats:
    if forecast.quantiles is None or len(forecast.probabilities) < 2:
        raise InputError(
            "Stock needs a run with two or more quantiles. Train one with +experiment=best, "
            "+experiment=quick or model=benchmark/quantile_nb."
        )
    return forecast.quantiles[history.hierarchy.bottom]


def series_correlation(history: Panel, span: int) -> Floats:
    recent = history.tail(recent_periods(history.frequency))
    return correlation(recent.demand(), history.frequency, span)


def is_counted(history: Panel) -> bool:
    return whole_numbers(history.sales[:, -history.frequency.year :])


def repeating(history: Panel, periods: int) -> Ints:
    """Steps of the horizon for so many periods ahead. Past its end, its last season repeats."""
    steps, season = np.arange(periods), min(history.frequency.season, history.horizon)
    again = history.horizon - season + (steps - history.horizon) % season
    return np.where(steps < history.horizon, steps, again)


@cache
def lost_sales_quantile(service: float, policy: Policy) -> float:
    """The quantile of demand over the cover at which `service` of the cycles are served in full.

    Lost demand takes nothing off the shelf, so with orders under way the plain quantile serves
    more than its share. For steady demand the excess depends only on the policy, and is found
    here by simulation.
    """
    if policy.lead_time == 1:
        return service
    demand = np.random.default_rng(0).normal(100, 15, (300, 40 * policy.cover))

    def excess(score: float) -> float:
        level = np.full(demand.shape, 100 * policy.cover + 15 * score * np.sqrt(policy.cover))
        outcome = simulate(demand, level, np.full(len(demand), 100.0), policy)
        return float(outcome.cycles_served(policy).mean()) - service

    if excess(-5) > 0 or excess(5) < 0:
        return service
    return float(special.ndtr(optimize.brentq(excess, -5, 5, xtol=1e-3)))
