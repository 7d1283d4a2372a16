"""The one data model: every reader yields a `Panel`, and every model receives a cut of one."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from datetime import date, timedelta
from functools import cached_property
from typing import Any, Literal, Protocol, Self, TypeVar, cast

import numpy as np
import polars as pl

from m5lgb.data import storage
from m5lgb.data.arrays import (
    DAY,
    Bools,
    Dates,
    Floats,
    Ints,
    blanked,
    carry_forward,
    chunks,
    first_sale,
    from_first_sale,
    known_mean,
    trailing_mean,
)
from m5lgb.data.factors import Factors
from m5lgb.data.frequency import Frequency
from m5lgb.data.grid import Grid, is_flag
from m5lgb.data.hierarchy import Hierarchy, Level
from m5lgb.data.prices import assumed_prices
from m5lgb.errors import InputError

T = TypeVar("T")
NEVER = 10**9
# Fields that are stored, and enter the fingerprint, only when they are in use.
_OPTIONAL = ("past", "week_ending", "from_days", "reading", "successors", "texts", "stated_until")
_NOT_STORED = ("factors", "complete_levels", "incomplete_columns", "part_of")
_OF_SALES = ("hierarchy", "starts", "mean_demand", "has_gaps")  # cached, and no plan changes them
EVENT_SCHEMA = pl.Schema({"date": pl.Date(), "name": pl.String(), "kind": pl.String()})
LevelChoice = Literal["all", "groups", "items", "upper", "bottom"] | tuple[int, ...]


class AllShards(Protocol):
    """The sales that a shard is part of."""

    def added(
        self, measure: Callable[["Panel"], dict[str, Floats]], last_date: date
    ) -> dict[str, Floats]:
        """Return a measure of each shard's history up to a date, added up."""


@dataclass(frozen=True)
class Source:
    """Where a panel came from, and what its owner calls things. No model looks at this."""

    layout: Literal["m5", "table"] = "table"
    synthetic: bool = False
    date_column: str = "date"
    units_column: str = "units"
    price_column: str = "price"
    notes: tuple[str, ...] = ()  # the data summary: what was assumed or repaired
    from_days: bool = False  # its weeks or months are sums of daily rows
    texts: Mapping[str, Sequence[str]] = field(default_factory=dict)  # by column, baseline first
    stated_until: str = ""  # the last date of the sales table, with any rows of plans
    # How it was read, to read newer data alike and to answer in its terms: the `settings`, each
    # column's role as `columns`, an `example` row with their types, and any `horizon` asked for.
    reading: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)


@dataclass(frozen=True, eq=False, repr=False)
class Panel:
    """Sales of many series on one regular grid of periods, and what is known ahead of them.

    Grids cover `periods + horizon` periods: the observed ones, then the known future.
    """

    series: pl.DataFrame  # a row per series: keys and attributes, all text
    levels: tuple[Level, ...]  # the last one holds the keys
    first_date: date
    frequency: Frequency
    sales: Floats  # [series, periods], float32; NaN is unknown demand
    listed: Ints  # the period from which each series is on offer
    horizon: int = 0
    prices: Grid | None = None  # `prices.dense()` is [series, periods]; NaN before the first
    planned: bool = True  # prices and listings are set in advance, not seen only with sales
    known: Mapping[str, Grid] = field(default_factory=dict)  # SNAP, promotions...
    closed: Grid | None = None  # 1 where nothing can be sold
    events: pl.DataFrame = field(default_factory=lambda: pl.DataFrame(schema=EVENT_SCHEMA))
    roles: Mapping[str, str] = field(default_factory=dict)  # item, store, department... to column
    source: Source = Source()
    past: Mapping[str, Grid] = field(default_factory=dict)  # footfall... only the observed periods
    week_ending: bool = False  # each date is the last day of its week
    successors: Sequence[Mapping[str, Any]] = ()  # each a plain `Succession`, in chain order
    factors: Factors | None = None  # the calendar's, for a learner that asked for them
    complete_levels: LevelChoice = "all"  # those whose nodes it holds whole: a shard's are items
    incomplete_columns: tuple[str, ...] = ()  # of which a sample of items has only some values
    part_of: AllShards | None = None  # for a shard of a stored run

    def __len__(self) -> int:
        return self.series.height

    def __repr__(self) -> str:
        span = f"{self.periods:,} {self.frequency.unit}s, {self.first_date} to {self.last_date}"
        return f"{len(self):,} series by {', '.join(self.keys)}; {span}"

    @property
    def keys(self) -> Level:
        return self.levels[-1]

    @property
    def periods(self) -> int:
        """The number of observed periods. For a cut this is the origin, counted from 1."""
        return int(self.sales.shape[1])

    @cached_property
    def dates(self) -> Dates:
        return self.frequency.dates(np.datetime64(self.first_date), self.periods + self.horizon)

    @property
    def last_date(self) -> date:
        return date.fromisoformat(str(self.dates[self.periods - 1]))

    @property
    def outline(self) -> Self:
        """The panel itself, so that it answers for its series and dates as sharded sales do."""
        return self

    @cached_property
    def hierarchy(self) -> Hierarchy:
        return Hierarchy.shared(self.series, self.levels)

    @cached_property
    def starts(self) -> Ints:
        """The period of each series' first sale; `periods` if it has none."""
        return np.concatenate([first_sale(self.sales[rows]) for rows in chunks(len(self))])

    @cached_property
    def mean_demand(self) -> Floats:
        return np.concatenate([known_mean(self.demand(rows)) for rows in chunks(len(self))])

    @cached_property
    def has_gaps(self) -> bool:
        return any(np.isnan(self.sales[rows]).any() for rows in chunks(len(self)))

    @property
    def new(self) -> Bools:
        """Which series have no history, and go on offer within the horizon."""
        arriving = (self.listed >= self.periods) & (self.listed < self.periods + self.horizon)
        return np.asarray(arriving & (self.starts == self.periods))

    @property
    def shows_seasons(self) -> bool:
        """Whether the history is long enough to tell a yearly pattern from a one-off."""
        return self.periods >= 1.5 * self.frequency.year

    @cached_property
    def fingerprint(self) -> str:
        """A digest of everything that can affect a forecast."""
        tree = {name: value for name, value in self.to_tree().items() if name != "source"}
        return storage.digest(tree, *self.incomplete_columns)

    def changed(self, cause: object, **changes: Any) -> Self:
        """Return a changed copy, whose fingerprint follows from this one's and the `cause`."""
        copy = replace(self, **changes)
        vars(copy)["fingerprint"] = storage.digest(self.fingerprint, cause)
        return copy

    def with_plans(self, prices: Grid | None, known: Mapping[str, Grid]) -> Self:
        """Return the same sales with other prices, and other values of some known columns."""
        cause = prices and vars(prices), {name: vars(grid) for name, grid in known.items()}
        copy = self.changed(cause, prices=prices, known={**self.known, **known})
        vars(copy).update({name: vars(self)[name] for name in _OF_SALES if name in vars(self)})
        return copy

    def known_as(self, name: str) -> Self:
        """Return a copy with that fingerprint, for work that keeps nothing under it."""
        copy = replace(self)
        vars(copy)["fingerprint"] = name
        return copy

    def period_of(self, days: pl.Expr) -> pl.Expr:
        """Return the period in which each day falls."""
        return self.frequency.period_of(days, self.first_date - timedelta(6 * self.week_ending))

    def period_on(self, day: date) -> int:
        """Return the period in which one day falls."""
        first = self.first_date
        if self.frequency is Frequency.MONTHLY:
            return (day.year - first.year) * 12 + day.month - first.month
        return ((day - first).days + 6 * self.week_ending) // int(self.frequency.days)

    def years_ago(self, years: int) -> Ints:
        """Return for each period the one that many years before, or -1 outside the history."""
        middle = pl.Series(self.dates + int(self.frequency.days // 2) * DAY)
        then = self.frequency.period_of(pl.lit(middle.dt.offset_by(f"{-years}y")), self.first_date)
        periods = pl.select(then).to_series().to_numpy()
        return np.where((periods >= 0) & (periods < self.periods), periods, -1)

    def start_of_last(self, days: int | None) -> int:
        """Return the first period of the latest `days` of history, or 0 for None."""
        return max(self.periods - self.frequency.periods(days), 0) if days else 0

    def derived(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Return something that follows from this panel, such as its sums, computed once."""
        if key not in self._derived:
            self._derived[key] = compute()
        return cast(T, self._derived[key])

    def forget_derived(self) -> None:
        self._derived.clear()

    @cached_property
    def _derived(self) -> dict[Hashable, object]:
        return {}

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_derived"}

    def demand(self, rows: slice | Ints = slice(None), last: int | None = None) -> Floats:
        """Return the sales, with NaN before the first sale, when closed and when unknown.

        `last` gives only so many of the latest periods.
        """
        start = max(self.periods - last, 0) if last else 0
        sales = self.sales[rows, start:]
        demand = sales.astype(np.result_type(sales, np.float32), copy=isinstance(rows, slice))
        if self.closed is not None:
            periods, shut = self._closures(start)
            demand[:, periods] = np.where(shut[self.closed.rows[rows]], np.nan, demand[:, periods])
        return blanked(demand, self.starts[rows] - start)

    def _closures(self, start: int) -> tuple[Ints | slice, Bools]:
        """Return the periods from `start` on with any closure, and who was closed in them."""

        def find() -> tuple[Ints | slice, Bools]:
            assert self.closed is not None
            shut, columns = self.closed.values > 0, self.closed.columns[start : self.periods]
            some = np.flatnonzero(np.count_nonzero(shut, axis=0)[columns])
            periods = some if len(some) < len(columns) / 4 else slice(None)
            return periods, shut[:, columns[periods]]

        return self.derived(("closures", start), find)

    def filled(self, rows: slice | Ints = slice(None)) -> Floats:
        """Return sales with each unknown value replaced by the series' mean of the last quarter."""
        sales = self.sales[rows]
        if not np.isnan(sales).any():
            return sales
        known, window = from_first_sale(sales), self.frequency.periods(91)
        usual = trailing_mean(known, window)
        # Deep in a gap, the quarter would shrink to the last known period alone.
        np.putmask(usual, np.isnan(trailing_mean(known, window // 2 + 1)), np.nan)
        usual = carry_forward(usual)
        return np.where(np.isnan(sales), np.nan_to_num(usual), sales).astype(np.float32)

    def cut(self, origin: int | None = None, horizon: int | None = None, copy: bool = True) -> Self:
        """Return what was known after `origin` periods, for a forecast `horizon` periods ahead.

        Where the future is missing, flags are off, and prices hold or an offer ends.
        The sales are copied, so that the result holds nothing of the later ones.
        """
        origin = self.periods if origin is None else origin
        horizon = horizon or self.horizon or self.frequency.horizon
        if (origin, horizon) == (self.periods, self.horizon):
            return self
        end, earlier = origin + horizon, origin < self.periods
        hidden = earlier and not self.planned
        return replace(
            self,
            sales=self.sales[:, :origin].copy() if earlier and copy else self.sales[:, :origin],
            listed=np.where(self.listed >= (origin if hidden else end), NEVER, self.listed),
            horizon=horizon,
            prices=self.prices
            and self.prices_until(self.prices.until(origin if hidden else end), end),
            known={name: self._extended(grid, end) for name, grid in self.known.items()},
            closed=self.closed and self.closed.padded(end),
            past={name: grid.until(origin) for name, grid in self.past.items()},
        )

    def prices_until(self, prices: Grid, periods: int) -> Grid:
        """Return so many periods of prices. Those that are seen only with sales just hold."""
        if self.planned:
            return assumed_prices(prices, periods, self.frequency)
        return prices.carried(periods)

    def _extended(self, grid: Grid, periods: int) -> Grid:
        return grid.padded(periods) if self.is_off_by_default(grid) else grid.carried(periods)

    def is_off_by_default(self, grid: Grid) -> bool:
        # A flag of days becomes the share of the week or month in which it was on.
        share = self.source.from_days and grid.values.min() >= 0 and grid.values.max() <= 1
        return bool(share or is_flag(grid.values))

    def take(self, rows: Ints | slice) -> Self:
        """Return some of the series."""
        return replace(
            self,
            series=self.series[rows],
            sales=self.sales[rows],
            listed=self.listed[rows],
            prices=self.prices and self.prices.take(rows),
            known={name: grid.take(rows) for name, grid in self.known.items()},
            closed=self.closed and self.closed.take(rows),
            past={name: grid.take(rows) for name, grid in self.past.items()},
            factors=self.factors and self.factors.take(rows),
        )

    def outline_of(self, series: pl.DataFrame) -> Self:
        """Return these series on the panel's dates, with zeros for values, in next to no memory."""
        first = np.zeros(series.height, np.int64)

        def blank(grid: Grid) -> Grid:
            return Grid(np.zeros((1, 1), np.float32), first, np.zeros_like(grid.columns))

        return replace(
            self,
            series=series,
            sales=np.broadcast_to(np.float32(0), (len(first), self.periods)),
            listed=first,
            prices=self.prices and blank(self.prices),
            known={name: blank(grid) for name, grid in self.known.items()},
            closed=self.closed and blank(self.closed),
            past={name: blank(grid) for name, grid in self.past.items()},
        )

    def tail(self, periods: int) -> Self:
        """Return the last `periods` of history, with the same future."""
        dropped = max(self.periods - periods, 0)
        return replace(
            self,
            first_date=date.fromisoformat(str(self.dates[dropped])),
            sales=self.sales[:, dropped:],
            listed=np.where(self.listed < NEVER, np.maximum(self.listed - dropped, 0), NEVER),
            prices=self.prices and self.prices.since(dropped),
            known={name: grid.since(dropped) for name, grid in self.known.items()},
            closed=self.closed and self.closed.since(dropped),
            past={name: grid.since(dropped) for name, grid in self.past.items()},
        )

    def find(self, name: str) -> str | None:
        """Return the column that has this name or plays this role, if any."""
        return name if name in self.series.columns else self.roles.get(name)

    def columns(self, names: Sequence[str], setting: str) -> list[str]:
        """Return the columns with these names or roles, which `setting` cannot do without."""
        for name in names:
            if self.find(name) is None:
                raise InputError(
                    f"{setting} needs the key {name!r}, but the data has only "
                    f"{', '.join(self.series.columns)}. Name its column with "
                    f"+data.roles.{name}=COLUMN, or use +experiment=best, which takes any keys."
                )
        return list(dict.fromkeys(self.find(name) or name for name in names))

    def choose_levels(self, choice: LevelChoice) -> tuple[int, ...]:
        """Return levels' numbers. `groups` sum over items, `items` do not, `upper` are all sums."""
        numbers = tuple(self.hierarchy.numbers)
        if not isinstance(choice, str):
            if not set(choice) <= set(numbers):
                raise InputError(
                    f"Levels {list(choice)} were asked for, but the data has levels 1 to "
                    f"{len(numbers)}. Change `levels` in the model, or use +experiment=best."
                )
            return tuple(sorted(set(choice)))
        item = self.roles.get("item")
        groups = tuple(n for n in numbers[:-1] if item not in self.levels[n - 1])
        items = tuple(n for n in numbers if n not in groups)
        named = {"groups": groups, "items": items, "upper": numbers[:-1], "bottom": numbers[-1:]}
        return named.get(choice, numbers)

    def to_tree(self) -> storage.Tree:
        names = (item.name for item in fields(self) if item.name not in _NOT_STORED)
        tree = {name: getattr(self, name) for name in names} | {
            "first_date": self.first_date.isoformat(),
            "prices": self.prices and vars(self.prices),
            "known": {name: vars(grid) for name, grid in self.known.items()},
            "closed": self.closed and vars(self.closed),
            "past": {name: vars(grid) for name, grid in self.past.items()},
            "source": {k: v for k, v in vars(self.source).items() if k not in _OPTIONAL or v},
        }
        return {name: value for name, value in tree.items() if name not in _OPTIONAL or value}

    @classmethod
    def from_tree(cls, tree: storage.Tree) -> Self:
        typed: storage.Tree = {
            "levels": tuple(tuple(level) for level in tree["levels"]),
            "first_date": date.fromisoformat(tree["first_date"]),
            "frequency": Frequency(tree["frequency"]),
            "prices": tree["prices"] and Grid(**tree["prices"]),
            "known": {name: Grid(**grid) for name, grid in tree["known"].items()},
            "closed": tree["closed"] and Grid(**tree["closed"]),
            "past": {name: Grid(**grid) for name, grid in tree.get("past", {}).items()},
            "source": Source(**tree["source"] | {"notes": tuple(tree["source"]["notes"])}),
        }
        return cls(**tree | typed)
