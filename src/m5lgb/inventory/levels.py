"""Order-up-to levels, from the distribution of demand over the periods that an order covers."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import optimize, special, stats
from scipy.interpolate import make_interp_spline

from m5lgb.data.arrays import Floats, chunks, divide, known_mean
from m5lgb.data.panel import Panel
from m5lgb.errors import InputError
from m5lgb.inventory.simulation import Policy, simulate
from m5lgb.models.forecast import Forecast
from m5lgb.models.layers import counts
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

    def order_up_to(self, service: float, orders: int | None = None) -> Floats:
        """[series, orders]: the level for an order placed before each period of the horizon."""
        if self.policy.cover == 1:
            level = np.maximum(self._quantile_at(np.array([service]))[:, :orders, 0], 0)
        else:
            mean, variance = (moment[:, :orders] for moment in self._moments)
            level = self._from_moments(mean, variance, lost_sales_quantile(service, self.policy))
        return np.ceil(np.round(level, 4)) if self._counted else level

    def _quantile_at(self, wanted: Floats, rows: slice = slice(None)) -> Floats:
        """Straight lines between the forecast's quantiles, against normal scores."""
        quantiles, probabilities = self.forecast.quantiles, self.forecast.probabilities
        if quantiles is None or len(probabilities) < 2:
            raise InputError(
                "Stock needs a run with two or more quantiles. Train one with +experiment=best, "
                "+experiment=quick or model=benchmark/quantile_nb."
            )
        line = make_interp_spline(special.ndtri(probabilities), np.eye(len(probabilities)), k=1)
        return np.asarray(
            quantiles[self.history.hierarchy.bottom][rows] @ line(special.ndtri(wanted)).T
        )

    @cached_property
    def _counted(self) -> bool:
        return whole_numbers(self.history.sales[:, -self.history.frequency.year :])

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        scores, weights = np.polynomial.hermite_e.hermegauss(21)
        scores, weights = scores[4:-4], weights[4:-4] / weights[4:-4].sum()
        variances = []
        for rows in chunks(len(self.history)):
            values = np.maximum(self._quantile_at(special.ndtr(scores), rows), 0)
            variances.append(np.maximum(values**2 @ weights - (values @ weights) ** 2, 0))
        variance, shared = np.concatenate(variances), self._correlation()[:, None]
        together = self._covered(np.sqrt(variance)) ** 2
        mean = self._covered(self.forecast.mean[self.history.hierarchy.bottom])
        return mean, (1 - shared) * self._covered(variance) + shared * together

    def _covered(self, values: Floats) -> Floats:
        """Sums over each cover. Past the horizon, its last season repeats."""
        horizon, cover = self.history.horizon, self.policy.cover
        season = min(self.history.frequency.season, horizon)
        extended = np.hstack([values, values[:, horizon - season + np.arange(cover - 1) % season]])
        return np.asarray(
            np.lib.stride_tricks.sliding_window_view(extended, cover, axis=1).sum(axis=2)
        )

    def _correlation(self) -> Floats:
        """Between periods within one cover: half the series' own, half the mean of all."""
        season = 7 if self.history.frequency == "daily" else 1
        length = max(self.history.frequency.periods(182), 24) // season * season
        sales = self.history.tail(length).demand()
        sales = np.pad(sales, ((0, 0), (length - sales.shape[1], 0)), constant_values=np.nan)
        by_phase = sales.reshape(len(sales), -1, season)
        error = (by_phase - known_mean(by_phase, 1)[:, None]).reshape(sales.shape)
        lags, cover = range(1, min(self.policy.cover, length)), self.policy.cover
        products = [known_mean(error[:, lag:] * error[:, :-lag]) for lag in lags]
        covariance = np.average(products, axis=0, weights=[cover - lag for lag in lags])
        own = divide(covariance, known_mean(error**2), np.nan)
        usual = known_mean(own)
        return np.asarray(np.clip((np.where(np.isnan(own), usual, own) + usual) / 2, 0, 1))

    def _from_moments(self, mean: Floats, variance: Floats, probability: float) -> Floats:
        if self._counted:
            size = np.clip(divide(mean**2, variance - mean, 1e6), 0.01, 1e6)
            return counts.quantiles(mean, size, np.zeros(1), [probability])[..., 0]
        shape = np.clip(divide(mean**2, variance, 1e6), 0.01, 1e6)
        return np.asarray(stats.gamma.ppf(probability, shape) * mean / shape)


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
