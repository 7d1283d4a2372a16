"""What a feature is, and what it may look at."""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, TypeVar, cast

import numpy as np
import polars as pl
from numpy.typing import ArrayLike
from pydantic import AfterValidator, BeforeValidator, SerializeAsAny

from m5lgb.data.grid import Grid
from m5lgb.data.panel import Panel
from m5lgb.features.cumulative import CumulativeSums, Windows
from m5lgb.settings import Kinded

# A row is a series, the last period whose sales are seen, and the period to forecast.
SERIES, ORIGIN, TARGET = pl.col("series"), pl.col("origin"), pl.col("target")
Moment = Literal["target", "origin"]
Vocabulary = Mapping[str, list[str]]
T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Column:
    """One input of a model. Those in units of `sales` are divided by the row's scale."""

    name: str  # the column's name in the model, and in its importances
    expr: pl.Expr  # a value for each row; it may name the date, prices and other columns
    # `sales` is divided by the row's scale; `category` is unordered integer codes.
    unit: Literal["number", "sales", "category"] = "number"
    noise: float = 0.0  # the deviation of normal noise that the model adds


@dataclass(frozen=True, eq=False)
class Context:
    """The series that features are built for, with the grids computed from all series."""

    history: Panel  # the sales up to the origin, and what is known ahead
    shared: Mapping[str, Grid]
    vocabulary: Vocabulary
    recursive: bool = False
    _memo: dict[Hashable, Any] = field(default_factory=dict)

    @cached_property
    def sales(self) -> Windows:
        """Past sales as expressions, such as `mean(end, n)` of a window or `value(period)`."""
        room = self.history.horizon if self.recursive else 0
        return Windows(CumulativeSums(self.history.demand(), room), SERIES)

    def windows(self, name: str) -> Windows:
        """Return the running totals of a shared grid."""
        grid = self.shared[name]
        return self.once(
            name, lambda: Windows(CumulativeSums(grid.values), look_up(grid.rows, SERIES))
        )

    def end(self, shift: int = 0, real_sales: bool = False) -> pl.Expr:
        """Return the last period of a window. It is never past the row's origin.

        Args:
            shift: End at least this many periods before the target.
            real_sales: A recursive model's origin runs on into its own forecasts. A feature that
                means nothing on those, such as days since a sale, asks for real sales.
        """
        if real_sales and self.recursive:
            shift = max(shift, self.history.horizon)
        return pl.min_horizontal(ORIGIN, TARGET - shift) if shift > 1 else ORIGIN

    def periods(self, days: tuple[int, ...], least: int = 1) -> list[int]:
        """Return spans of days as distinct numbers of periods: 7 and 28 days are one month."""
        return sorted({max(self.history.frequency.periods(span), least) for span in days})

    def codes(self, name: str, values: pl.Series) -> pl.Series:
        """Return text as the integer codes of training. Text that training never saw is null."""
        words = self.vocabulary.get(name, [])
        return values.cast(pl.Enum(words), strict=False).to_physical().cast(pl.Float32)

    def once(self, key: Hashable, make: Callable[[], T]) -> T:
        if key not in self._memo:
            self._memo[key] = make()
        return cast(T, self._memo[key])


class Feature(Kinded):
    """A family of columns. One that the data cannot supply, such as prices, yields none."""

    kinds: ClassVar[dict[str, Any]] = {}

    @abstractmethod
    def columns(self, context: Context) -> Iterator[Column]:
        """Yield the columns that this feature gives a model.

        Args:
            context: The series at hand, and the ways to look up their past.
        """

    def shared(self, history: Panel) -> dict[str, Grid]:
        """Return the grids that need series from outside a pool. It runs on the whole history."""
        return {}

    def vocabulary(self, history: Panel) -> dict[str, list[str]]:
        return {}

    def withheld(self, history: Panel) -> set[str]:
        """Return the columns that a model should not learn from so short a history."""
        return set()

    def crosses_items(self) -> bool:
        """Return whether a series' columns depend on other items, which a shard may not have."""
        return type(self).shared is not Feature.shared

    def reads_forecasts(self, horizon: int) -> bool:
        """Return whether recursion must rebuild these columns at each step."""
        return self.is_users

    @property
    def is_users(self) -> bool:
        """Whether a user wrote its expressions, so that nothing is known of what they read."""
        return not type(self).__module__.startswith("m5lgb.")

    def under_name(self, name: str) -> "Feature":
        """Return it as it stands under this name in a set of features."""
        return self


FeatureSet = Annotated[
    dict[str, Annotated[SerializeAsAny[Feature] | None, BeforeValidator(Feature.resolve)]],
    AfterValidator(lambda features: {n: f and f.under_name(n) for n, f in features.items()}),
]


def in_use(features: FeatureSet) -> list[Feature]:
    return [feature for feature in features.values() if feature is not None]


def across_items(features: FeatureSet) -> str | None:
    """Return why a model with these features cannot be sharded, if it cannot."""
    names = (name for name, feature in features.items() if feature and feature.crosses_items())
    return next((f"its feature {name} looks across items" for name in names), None)


def look_up(table: ArrayLike | pl.Series, index: pl.Expr) -> pl.Expr:
    series = table if isinstance(table, pl.Series) else pl.Series(np.ravel(table))
    return pl.lit(series).gather(index)


def grid_value(grid: Grid, period: pl.Expr) -> pl.Expr:
    row, column = look_up(grid.rows, SERIES), look_up(grid.columns, period.clip(0))
    return look_up(grid.values, row * grid.values.shape[1] + column)


def moment(at: Moment) -> tuple[pl.Expr, str]:
    """Return the period that `at` names, and the prefix of its columns."""
    return (TARGET, "") if at == "target" else (ORIGIN.clip(0), "origin_")


def words(values: pl.Series) -> list[str]:
    return values.drop_nulls().unique().sort().to_list()
