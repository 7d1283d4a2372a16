"""The interface of everything that forecasts: a learner, or a step that combines others."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.util import find_spec
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal, Protocol

from pydantic import AfterValidator, BeforeValidator, SerializeAsAny

from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.data.window import Window
from m5lgb.engines.work import Work
from m5lgb.errors import InputError
from m5lgb.models.forecast import Forecast
from m5lgb.models.prepare.calendar.effects import Effects
from m5lgb.models.prepare.sums import Sums
from m5lgb.settings import Kinded

Forecasts = Mapping[str, Forecast]
Refit = bool | Literal["once"]


class Forecaster(Kinded):
    """Settings that know how to forecast. What is learned is plain data, never kept on `self`."""

    kinds: ClassVar[dict[str, Any]] = {}
    extra: ClassVar[tuple[str, str] | None] = None  # one that it needs, and the module that it adds
    storable: ClassVar[bool] = True
    # A fit to a few series leaves cores idle, and several can safely run in threads at once.
    light: ClassVar[bool] = False
    # What it must see at once: whole items, as a shard has them, or all series.
    scope: ClassVar[Literal["series", "panel"]] = "panel"

    def __repr__(self) -> str:
        names = ", ".join(vars(self).get("steps") or vars(self).get("members") or ())
        return f"<Recipe {self.kind}{names and ': '}{names}>"

    __str__ = __repr__

    def input_models(self) -> dict[str, "Input"]:
        """The forecasters whose forecasts it is given, by the role that each plays."""
        return {}

    def blind_to_offers(self) -> bool:
        return False

    def obstacle(self) -> str | None:
        """Why it cannot go shard by shard, if it cannot."""
        return f"its {self.kind} model needs all series at once" if self.scope == "panel" else None

    def all_models(self) -> Iterator["Forecaster"]:
        """Itself, and every forecaster that it runs."""
        yield self
        for source in self.input_models().values():
            yield from source.model.all_models()

    def extras(self) -> set[tuple[str, str]]:
        return {model.extra for model in self.all_models() if model.extra}

    def require_extras(self) -> None:
        """Asked first, so that one member's hours are not spent before another fails."""
        for extra, module in self.extras():
            if find_spec(module) is None:
                raise InputError(
                    f'This recipe needs an extra. Install it with: pip install ".[{extra}]"'
                )

    def require_storable(self) -> None:
        if not all(model.storable for model in self.all_models()):
            raise InputError(
                "A scikit-learn model cannot be stored without a pickle. Use it with backtest() "
                "or fit(), or take it out of the recipe."
            )


class Learner(Forecaster):
    """Forecasts from sales alone. A subclass sets `kind` and writes `forecast`.

    With `effects` it is given sales with the calendar divided out, and its forecast is multiplied
    by the calendar's factors.
    """

    # A model of counts takes the sales as they are, and multiplies by `history.factors` itself.
    takes_offsets: ClassVar[bool] = False
    # Its level waits through periods of which nothing is known, so it outlasts an off-season.
    keeps_level: ClassVar[bool] = False
    univariate: ClassVar[bool] = False  # it reads a series' sales, and no price or promotion

    # The calendar effects to divide out of the sales, and to multiply the forecast by: their
    # settings, or the name of the calendar step. Null leaves the sales as they are.
    effects: Effects | None = None

    def blind_to_offers(self) -> bool:
        return self.univariate and self.effects is None

    def learn(self, history: Panel, work: Work) -> Tree:
        """What `forecast` needs besides the history. Simple methods need nothing."""
        return {}

    @abstractmethod
    def forecast(self, state: Tree, history: Panel, work: Work) -> Forecast:
        """The next `history.horizon` periods. The history may be newer than the one learned."""

    def goes_by_items(self, state: Tree) -> bool:
        """Whether an item's forecast is the same without the others, and sums get sums of it."""
        return False

    def lighter(self, share: float) -> "Learner":
        """For a replay: the same, with about this share of the work."""
        return self

    def fitted_members(self, state: Tree) -> dict[str, "Fitted"]:
        """Those that it fitted for itself, by their keys in its state."""
        return {}


@dataclass(frozen=True, eq=False)
class Input:
    model: Forecaster
    sums: Sums | None = None  # it forecasts these in place of the series
    replayed_only: bool = False  # its errors are learned from, and its forecast is not used


class Replay(Protocol):
    """Earlier origins within a step's history, with the forecasts that its inputs made there."""

    def __call__(
        self, roles: Sequence[str], count: int, refit: Refit, most_series: int | None = None
    ) -> tuple[Panel, Iterator[tuple[Window, Forecasts]]]:
        """The panel that is replayed, and its windows from the newest back.

        Learners `refit` at each origin, or "once" at the earliest. Otherwise they forecast with
        what they learned at the step's own origin, and so have seen the outcome.
        `most_series` replays only a sample of whole items.
        """


class Combiner(Forecaster):
    """Makes one forecast of others. It is given their forecasts, and never runs them."""

    coherent: ClassVar[bool] = True  # its means add up

    @property
    def learns_from_groups(self) -> bool:
        """Whether, of sharded sales, it learns from their sums and not from a sample of items."""
        return False

    def learn(self, history: Panel, replay: Replay) -> Tree:
        return {}

    def unused(self, state: Tree) -> set[str]:
        """The inputs that earned no weight. They are not fitted again."""
        return set()

    def keeps_mean_of(self) -> str | None:
        """The input whose means it passes on unchanged, if it only adds quantiles."""
        return None

    def shares(self, state: Tree) -> dict[str, float]:
        """The weight of each input that has one, for `steps.csv`."""
        return {}

    @abstractmethod
    def combine(self, state: Tree, history: Panel, forecasts: Forecasts) -> Forecast:
        """`forecasts` are those of its `input_models`.

        One of sums that the data lacks is left out.
        """


@dataclass(frozen=True, eq=False)
class Fitted:
    """A recipe with what each of its steps learned, by name."""

    forecaster: Forecaster
    state: dict[str, Tree] = field(repr=False)


def _increasing(values: tuple[float, ...]) -> tuple[float, ...]:
    if not all(low < high for low, high in pairwise((0, *values, 1))):
        raise ValueError(f"quantiles must increase and lie between 0 and 1; got {list(values)}")
    return values


# Field types: a forecaster inside another, and the probabilities of quantiles.
Member = Annotated[SerializeAsAny[Forecaster], BeforeValidator(Forecaster.resolve)]
Probabilities = Annotated[tuple[float, ...], AfterValidator(_increasing)]
