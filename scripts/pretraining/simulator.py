"""Simulated shops, which are all that the network is pretrained on.

Each shop draws its own mix of what moves sales: levels, seasons, events, offers, launches,
stock-outs and noise. The ranges are wide on purpose, so that a real shop resembles some of them.
"""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

import numpy as np
import polars as pl

from m5lgb.data.arrays import Floats, faded_sums
from m5lgb.data.frequency import Frequency
from m5lgb.data.grid import Grid
from m5lgb.data.panel import EVENT_SCHEMA, Panel

DAILY, WEEKLY, MONTHLY = Frequency
YEARS = {DAILY: (0.15, 5), WEEKLY: (0.4, 6), MONTHLY: (1, 20)}  # the least and most of history
HORIZONS = {DAILY: (14, 28, 28, 56, 120), WEEKLY: (8, 8, 13, 13, 40), MONTHLY: (6, 6, 12, 12, 18)}


def simulate(seed: int) -> Panel:
    """Return a shop's sales. Its last two horizons are meant to be held out."""
    rng = np.random.default_rng(seed)
    frequency = list(Frequency)[seed % 3]
    horizon = int(rng.choice(HORIZONS[frequency]))
    least, most = YEARS[frequency]
    years = least * (most / least) ** rng.beta(1.8, 1.2)
    periods = round(years * 365.25 / frequency.days) + 2 * horizon
    first = date(2000, 1, 1) + timedelta(int(rng.integers(3000)))
    first = first.replace(day=1) if frequency is MONTHLY else first
    stores = int(rng.choice([1, 1, 2, 4, 8]))
    items = max(round(np.exp(rng.uniform(1.3, 4.6)) / stores), 1)
    return Shop(rng, frequency, first, periods, stores, items).panel(horizon)


@dataclass
class Shop:
    """Draws one shop. Effects are logarithms, as [series or 1, periods]. Times are in years."""

    rng: np.random.Generator
    frequency: Frequency
    first: date
    periods: int
    stores: int
    items: int

    def __post_init__(self) -> None:
        self.count, self.step = self.stores * self.items, self.frequency.days / 365.25
        self.store, self.item = np.divmod(np.arange(self.count), self.items)
        self.time = np.arange(self.periods) * self.step
        self.dates = self.frequency.dates(np.datetime64(self.first), self.periods)
        # From the steady sales of a whole region, to the erratic ones of a market stall.
        self.unrest = self.between(0.12, 1.7)

    def panel(self, horizon: int) -> Panel:
        events, around_events = self.events()
        offers, known, prices = self.offers()
        logs = self.levels() + self.seasons() + self.shocks() + around_events + offers
        weather, temperature = self.weather()
        logs += self.cycles() + weather
        logs = np.clip(logs - logs.mean(axis=1, keepdims=True), -8, 4)
        age = self.time - self.launches()
        mean = self.sizes() * np.exp(logs) * self.life_cycle(age) * self.availability()
        sales = self.sold(mean * self.in_season() * self.opening_days())
        series = pl.DataFrame({"store": self.store, "item": self.item}).cast(pl.String)
        levels = ((), ("store",), ("item",), ("store", "item"))
        return Panel(
            series=series if self.stores > 1 else series.select("item"),
            levels=levels if self.stores > 1 else levels[::2],
            first_date=self.first,
            frequency=self.frequency,
            sales=np.where(age < 0, 0, sales).astype(np.float32),
            listed=(age < 0).sum(axis=1),
            horizon=horizon,
            prices=prices,
            known=known | temperature,
            events=events,
            roles={"item": "item"} | ({"store": "store"} if self.stores > 1 else {}),
        )

    def chance(self, probability: float) -> bool:
        return bool(self.rng.random() < probability)

    def between(self, low: float, high: float, rows: int | None = None) -> Floats:
        """Return a number, or a column of them, that is uniform on the logarithmic scale."""
        return np.exp(self.rng.uniform(np.log(low), np.log(high), rows and (rows, 1)))

    def normal(self, *shape: int) -> Floats:
        return self.rng.standard_normal(shape)

    def wandering(self, rows: int, life: float) -> Floats:
        """Return paths of about unit variance, with heavy tails, that forget in about `life`."""
        kept = np.exp(-self.step / life)
        steps = self.rng.standard_t(5, (rows, self.periods)) * 0.77 * np.sqrt(1 - kept**2)
        steps[:, 0] = self.normal(rows)
        return faded_sums(steps, kept)

    def spells(self, rows: int, yearly: float, length: float) -> Floats:
        """Return 1 during spells that start so often a year, and last about so long."""
        starts = self.rng.random((rows, self.periods)) < min(yearly * self.step, 0.3)
        now = np.arange(self.periods)
        ends = (
            now + np.ceil(self.rng.lognormal(0, 0.8, starts.shape) * length / self.step)
        ) * starts
        return (np.maximum.accumulate(ends, axis=1) > now) * 1.0

    def at_every_scale(self, draw, shared: float, own: float) -> Floats:
        """Return the sum of an effect that all share, the stores', the items' and the series'."""
        total = shared * draw(1) * self.rng.normal(1, self.rng.uniform(0.05, 0.5), (self.count, 1))
        if self.stores == 1:
            return total + own * draw(self.count)
        by_store, by_item, by_series = own * np.sqrt(self.rng.dirichlet([0.7, 1.2, 1.2]))
        total += by_store * draw(self.stores)[self.store] + by_item * draw(self.items)[self.item]
        return total + by_series * draw(self.count)

    def levels(self) -> Floats:
        """Return levels that swing, drift, grow and step."""

        def level(rows: int) -> Floats:
            swing, drift, bend, growth, jump = self.rng.random(5) ** [1, 1.3, 1.7, 1.5, 1.7]
            path = 1.2 * swing * self.wandering(rows, self.between(0.015, 0.3))
            path += 1.8 * drift * self.wandering(rows, self.between(0.25, 6))
            slope = 1.1 * bend * self.wandering(rows, self.between(0.4, 5))
            path += np.cumsum(slope + growth * self.normal(rows, 1), axis=1) * self.step
            jumps = self.rng.random(path.shape) < self.step * self.between(0.03, 1)
            path += 3 * jump * np.cumsum(jumps * self.normal(*path.shape), axis=1)
            return path * self.between(0.45, 2.2, rows)

        shared, own = self.between(0.02, 0.28), self.between(0.04, 0.5)
        if self.chance(0.06):  # staples, which hardly move at all
            shared, own = shared / 10, own / 10
        inflation = self.rng.normal(0.02, 0.04) * self.time
        return self.at_every_scale(level, self.unrest * shared, self.unrest * own) + inflation

    def seasons(self) -> Floats:
        """Return yearly waves and peaks, which come a little early or late and vary in size."""
        fickle = self.between(0.03, 0.5)

        def season(rows: int) -> Floats:
            time = self.time + 0.03 * fickle * self.wandering(1, 0.7)
            shape = np.zeros((rows, self.periods))
            for harmonic in range(1, 6):
                phase = self.rng.uniform(0, 2 * np.pi, (rows, 1))
                size = self.normal(rows, 1) / harmonic ** self.rng.uniform(0.6, 2.2)
                shape += size * np.sin(2 * np.pi * harmonic * time + phase)
            for _ in range(self.rng.integers(6)):
                away = (self.time - self.rng.random() + 0.5) % 1 - 0.5
                widths = np.maximum(self.between(0.001, 0.05, 2), 0.3 * self.step)
                width = np.where(away < 0, *widths)
                shape += 1.8 * self.normal(rows, 1) * np.exp(-0.5 * (away / width) ** 2)
            return shape * np.exp(fickle * self.wandering(rows, self.between(0.7, 8)))

        return self.at_every_scale(season, self.between(0.015, 0.35), self.between(0.008, 0.3))

    def shocks(self) -> Floats:
        """Return what passes quickly, such as the weather, and the odd shutdown or rush."""
        life = self.step * self.between(0.1, 2)
        sizes = self.unrest * self.between(0.008, 0.16), self.unrest * self.between(0.01, 0.25)
        logs = self.at_every_scale(lambda rows: self.wandering(rows, life), *sizes)
        if self.chance(0.25):
            crisis = self.spells(1, self.between(0.1, 1.5), self.between(0.003, 0.1))
            logs += crisis * self.rng.normal(-0.4, 0.7) * self.between(0.5, 1.5, self.count)
        return logs

    def cycles(self) -> Floats:
        """Return weekdays, pay days and standing orders."""
        now, logs = np.arange(self.periods), np.zeros((self.count, self.periods))
        if self.frequency is DAILY:

            def week(rows: int) -> Floats:
                return self.normal(rows, 7)[:, now % 7]

            logs += self.at_every_scale(week, self.between(0.04, 0.5), self.between(0.01, 0.25))
            logs += week(1) * self.between(0.005, 0.12) * self.wandering(1, self.between(0.2, 3))
            if self.chance(0.2):
                summer = np.tanh(3 * np.sin(2 * np.pi * (self.time + self.rng.random())))
                logs += week(1) * summer * self.between(0.05, 0.5)
        if self.frequency is not MONTHLY and self.chance(0.35):
            day = (self.dates - self.dates.astype("datetime64[M]")).astype(int)
            paid = np.exp(-((day - self.rng.integers(28)) % 31) / self.between(2, 10))
            logs += paid * self.between(0.05, 0.7) * self.between(0.3, 1.5, self.count)
        if self.frequency is not DAILY and self.chance(0.12):
            every = self.rng.integers(2, 5)
            due = (now + self.rng.integers(every, size=(self.count, 1))) % every == 0
            logs += due * self.between(0.2, 3) * (self.rng.random((self.count, 1)) < 0.4)
        return logs

    def events(self) -> tuple[pl.DataFrame, Floats]:
        """Return the events that the shop tells of, and the effects of all that it has."""
        logs, told, rows = np.zeros((self.count, self.periods)), self.chance(0.45), []
        years, strength = np.arange(int(self.time[-1]) + 2), self.between(0.05, 0.9)
        edges = np.append(self.dates, self.dates[-1] + int(self.frequency.days))
        edges = (edges - edges[0]).astype(int)
        for number in range(self.rng.integers(9)):
            moves = self.rng.choice([0, 3, 3, 17])
            days = (years + self.rng.random()) * 365.25 + self.rng.uniform(
                -1, 1, len(years)
            ) * moves
            days = days.astype(int)
            away = np.arange(edges[-1])[:, None] - days
            run_up = np.exp(np.minimum(away, 0) / self.between(0.3, 8)) * (away < 0)
            by_day = (self.normal(1) * (away == 0) + self.rng.normal(0.4, 0.5) * run_up).sum(axis=1)
            effect = np.add.reduceat(by_day, edges[:-1]) / np.diff(edges)
            logs += effect * strength * self.rng.normal(1, 0.6, (self.items, 1))[self.item]
            rows += [(self.first + timedelta(int(day)), f"event {number}", "feast") for day in days]
        return pl.DataFrame(rows if told else [], EVENT_SCHEMA, orient="row").sort("date"), logs

    def offers(self) -> tuple[Floats, dict[str, Grid], Grid | None]:
        """Return the offers' effects, and any flag or price by which they are known ahead."""
        if not self.chance(0.5):
            return np.zeros((1, 1)), {}, None
        length = max(self.between(0.005, 0.04), 0.5 * self.step)
        rows, whose = (1, 0 * self.item) if self.chance(0.2) else (self.items, self.item)
        on = self.spells(rows, self.between(0.03, 0.35) / length, length)[whose]
        depth = on * np.exp(0.45 * self.wandering(rows, 2 * length))[whose]
        logs = depth * self.between(0.1, 1.4) * self.between(0.5, 1.7, self.count)
        logs *= np.exp(self.between(0.1, 0.5) * self.wandering(self.count, length))
        logs -= self.rng.uniform(0, 0.25) * np.roll(logs, 1, axis=1) * (1 - on)
        known = {"promotion": Grid.from_values(on)} if self.chance(0.55) else {}
        prices = np.exp(-0.2 * depth) * self.between(1, 8, self.items)[self.item]
        return logs, known, Grid.from_values(prices.round(2)) if self.chance(0.45) else None

    def weather(self) -> tuple[Floats, dict[str, Grid]]:
        """Return the effect of a number that is known ahead, and the number."""
        if not self.chance(0.1):
            return np.zeros((1, 1)), {}
        warmth = self.wandering(1, self.step * self.between(0.2, 5))
        warmth += self.rng.uniform(0, 2) * np.sin(2 * np.pi * self.time)
        slopes = self.between(0.01, 0.2) * self.rng.normal(0.5, 1, (self.items, 1))[self.item]
        return slopes * warmth, {"temperature": Grid.from_values(12 + 4 * warmth, 0 * self.item)}

    def sizes(self) -> Floats:
        """Return each series' usual units. Steady shops are large ones."""
        usual = self.between(0.1, 150) * self.frequency.days**0.5 * max(1, 0.7 / self.unrest) ** 3.5
        return usual * np.exp(self.rng.uniform(0.3, 1.6) * self.normal(self.count, 1))

    def launches(self) -> Floats:
        late = self.rng.random((self.items, 1)) < self.turnover
        late[0] = False
        return (late * self.rng.uniform(0, self.time[-1], (self.items, 1)))[self.item]

    @cached_property
    def turnover(self) -> float:
        """The share of items that are launched or dropped within the history."""
        return self.rng.random() ** 1.5 * min(self.unrest, 0.9) * self.chance(0.75)

    def life_cycle(self, age: Floats) -> Floats:
        """Return multipliers for launches that ramp up or decay, and for ends, slow or abrupt."""
        novelty = self.rng.normal(self.rng.uniform(-0.4, 0.8), 0.7, (self.count, 1))
        fading = np.exp(-np.maximum(age, 0) / self.between(0.02, 0.6))
        ends = self.rng.uniform(3 * self.step, 1.2 * self.time[-1], (self.items, 1))[self.item]
        dropped = (self.rng.random((self.items, 1)) < 0.6 * self.turnover)[self.item]
        since = np.maximum(age - ends, 0) * dropped / self.between(0.002, 0.3, self.count)
        return np.exp(novelty * fading * (age[:, :1] < 0) - since)

    def availability(self) -> Floats:
        """Return 0 while a series is out of stock or off the list."""
        stocked = np.ones((self.count, self.periods))
        for yearly, length in ((0.3, 6), (0.004, 0.04)), ((0.1, 1.5), (0.04, 0.4)):
            if self.chance(0.55 * min(1, 2 * self.unrest)):
                rows = self.item if self.chance(0.4) else np.arange(self.count)
                out = self.spells(self.count, self.between(*yearly), self.between(*length))[rows]
                stocked *= 1 - out * (self.rng.random((self.count, 1)) < 0.7)
        return stocked

    def in_season(self) -> Floats:
        """Return multipliers for items that sell little or nothing for a part of each year."""
        if not self.chance(0.2):
            return np.ones((1, 1))
        start = self.rng.random((self.items, 1)) + self.between(0.001, 0.04) * self.wandering(
            self.items, 1
        )
        out = (self.time - start) % 1 > self.rng.uniform(0.1, 0.7, (self.items, 1))
        seasonal = self.rng.random((self.items, 1)) < self.rng.uniform(0.1, 0.7)
        return np.where(out & seasonal, self.rng.choice([0, 0, 0.03, 0.15]), 1)[self.item]

    def opening_days(self) -> Floats:
        if self.frequency is not DAILY or not self.chance(0.25):
            return np.ones(1)
        return np.arange(self.periods) % 7 >= self.rng.integers(1, 3)

    def sold(self, mean: Floats) -> Floats:
        """Return sales around a mean: counts, lumpy orders or weights, with spikes and gaps."""
        noise = self.unrest * self.between(0.03, 0.7) * self.between(0.6, 1.6, self.count)
        unsteady = self.between(0.03, 0.4) * self.wandering(self.count, self.between(0.1, 2))
        if self.chance(0.25):  # a season in which sales are harder to foresee
            wave = np.sin(2 * np.pi * (self.time + self.rng.random())) - self.rng.uniform(0, 0.8)
            unsteady += self.rng.uniform(0, 0.7) * np.tanh(wave * self.between(1, 20))
        shape = 1 / (noise * np.exp(unsteady)).clip(1e-3, 3) ** 2
        rate = mean * self.rng.gamma(shape, 1 / shape)
        if self.chance(0.15):  # customers who stocked up buy less next time
            rate -= self.rng.uniform(0.1, 0.6) * np.roll(rate - mean, 1, axis=1)
        if self.chance(0.3):
            spikes = self.rng.random(mean.shape) < self.between(0.002, 0.04)
            rate *= 1 + spikes * self.unrest * self.rng.lognormal(0.5, 0.8, mean.shape)
        lumpy = self.chance(0.4 * min(1, 2 * self.unrest))
        order = self.between(1, self.between(1.5, 60), self.count) if lumpy else 1
        sales = self.rng.poisson(np.clip(rate / order, 0, 1e8)) * 1.0
        if lumpy:
            regular = self.between(0.6, 8)
            sales += (self.rng.gamma(sales * regular + 1e-12, (order - 1) / regular)).round()
        if self.chance(0.15):
            sales *= self.between(0.1, 1) * np.exp(
                0.2 * self.normal(*sales.shape) / np.sqrt(sales + 1)
            )
        if self.chance(0.15):
            sales[self.spells(self.count, self.between(0.1, 2), self.between(0.01, 0.1)) > 0] = (
                np.nan
            )
        return sales
