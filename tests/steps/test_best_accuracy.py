"""`best` as it ships, on planted sales, held against the means that they were drawn from.

The errors leave out the chance of counting, so a perfect model scores zero.
"""

from dataclasses import dataclass, field

import numpy as np
import polars as pl
import pytest
from scipy import stats

import m5lgb

pytestmark = pytest.mark.slow

HORIZON, STORES = 28, 2
WEEK = np.array([0.8, 0.75, 0.85, 0.95, 1.2, 1.55, 0.9])


@dataclass
class Shop:
    """`mean` is [store, item, day]. The last days are the horizon, whose rows hold only plans."""

    days: np.ndarray
    mean: np.ndarray
    known: dict = field(default_factory=dict)
    country: str | None = None

    @classmethod
    def plain(cls, rng, last, years, rates):
        """Items that sell at these rates through an ordinary week, in stores of unlike size."""
        days = np.datetime64(last) - np.arange(int(365 * years) + HORIZON)[::-1]
        level = np.outer([1.25, 0.75], rates) * rng.lognormal(0, 0.1, (STORES, len(rates)))
        return cls(days, level[..., None] * WEEK[pl.Series(days).dt.weekday().to_numpy() - 1])

    def sales(self, rng):
        units = rng.poisson(self.mean).astype(float)
        units[..., -HORIZON:] = np.nan
        store, item, day = np.indices(units.shape).reshape(3, -1)
        table = {"date": self.days[day], "store": store, "item": item, "units": units.ravel()}
        table |= {name: values[item, day] for name, values in self.known.items()}
        return m5lgb.read(pl.DataFrame(table).fill_nan(None), horizon=HORIZON, country=self.country)


def seasons(rng):
    """In spring, summer's items climb while winter's fall."""
    shop = Shop.plain(rng, "2024-04-28", 3.1, np.geomspace(8, 40, 6))
    summer = np.cos(2 * np.pi * (pl.Series(shop.days).dt.ordinal_day().to_numpy() - 196) / 365)
    shop.mean *= np.exp(np.outer([0.7, -0.5] * 3, summer))
    return shop


def promotions(rng):
    """Each item has its own lift, and a week on offer in the plan."""
    shop = Shop.plain(rng, "2024-06-30", 1.5, np.geomspace(8, 40, 8))
    weeks = rng.random((8, len(shop.days) // 7 + 1)) < 0.12
    weeks[:, -4:] = np.tile(np.eye(4, dtype=bool), (2, 1))
    on = weeks.repeat(7, axis=1)[:, -len(shop.days) :]
    shop.known["promo"] = on.astype(int)
    shop.mean *= np.where(on, rng.uniform(1.5, 3.5, (8, 1)), 1)
    return shop


def slow_sellers(rng):
    """From a unit a fortnight to one a day."""
    return Shop.plain(rng, "2024-06-30", 1.2, np.geomspace(0.07, 1, 20))


def shifts(rng):
    """Everything grows, and five weeks ago one item in four rose by half and one lost a third."""
    shop = Shop.plain(rng, "2024-06-30", 1.2, np.geomspace(8, 40, 8))
    shop.mean *= 1.0012 ** np.arange(len(shop.days))
    shop.mean[..., -HORIZON - 35 :] *= np.array([1.5, 1, 2 / 3, 1] * 2)[:, None]
    return shop


def christmas(rng):
    """The stores shut on the day, after four days of rush. No column says so."""
    shop = Shop.plain(rng, "2024-01-07", 3.1, np.geomspace(8, 40, 6))
    dates = pl.Series(shop.days).dt
    day = np.where(dates.month().to_numpy() == 12, dates.day().to_numpy(), 0)
    shop.mean *= np.select([day == 25, (day >= 21) & (day <= 24)], [0, 1.8], 1)
    shop.country = "GB"
    return shop


# About a quarter above the worst of seeds 0 to 2, and for coverage about 0.02 above it.
BOUNDS = {
    seasons: {"series": 0.065, "total": 0.025, "pinball": 0.08, "coverage": 0.03},
    promotions: {"series": 0.055, "total": 0.04, "pinball": 0.105, "coverage": 0.04},
    slow_sellers: {"series": 0.29, "total": 0.08, "pinball": 0.03, "coverage": 0.02},
    shifts: {"series": 0.095, "total": 0.06, "pinball": 0.18, "coverage": 0.085},
    christmas: {"series": 0.053, "total": 0.042, "pinball": 0.09, "coverage": 0.02},
}


def errors(recipe, situation, seed=0):
    """How far a recipe's forecast is from the truth.

    `series` and `total` are the daily absolute errors, as shares of the true units. `pinball` is
    the share by which the series' quantiles lose more than the true ones. `coverage` is the most
    by which any quantile misses its probability.
    """
    rng = np.random.default_rng(seed)
    shop = situation(rng)
    sales, truth = shop.sales(rng), shop.mean[..., -HORIZON:]
    rows = m5lgb.fit(recipe, sales).predict(sales, own_names=True).sort("store", "item", "date")
    mean = rows["units"].to_numpy().reshape(truth.shape)
    names = [name for name in rows.columns if "q0." in name]
    probabilities = np.array([float(name.rpartition("q")[2]) for name in names])
    quantiles, law = rows.select(names).to_numpy(), stats.poisson(truth.reshape(-1, 1))

    def pinball(guess):
        """Its expected value under the true law."""
        expected = law.mean()
        over = guess * law.cdf(guess) - expected * law.cdf(guess - 1)
        return (over + probabilities * (expected - guess)).sum()

    # A quantile of counts is right if its probability lies between P(less) and P(no more).
    below, up_to = law.cdf(np.ceil(quantiles) - 1).mean(axis=0), law.cdf(quantiles).mean(axis=0)
    return {
        "series": np.abs(mean - truth).sum() / truth.sum(),
        "total": np.abs((mean - truth).sum(axis=(0, 1))).sum() / truth.sum(),
        "pinball": pinball(quantiles) / pinball(law.ppf(probabilities)) - 1,
        "coverage": np.maximum(below - probabilities, probabilities - up_to).max(initial=0),
    }


@pytest.mark.parametrize("situation", BOUNDS)
def test_best_stays_near_the_truth(situation):
    found = errors("best", situation)
    for name, bound in BOUNDS[situation].items():
        assert found[name] <= bound, found


@pytest.mark.parametrize("situation", BOUNDS)
def test_naive_forecast_breaks_every_bound(situation):
    found = errors("benchmark/quantile_naive", situation)
    for name, bound in BOUNDS[situation].items():
        assert found[name] > bound, found
