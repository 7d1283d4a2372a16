"""What a step is. It prepares sales, learns from them, or combines forecasts.

A step is frozen settings. What it learns is its state, which is plain data and never kept on
`self`. The loop calls `fit` and `run`, and each sort turns those into its own methods.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Protocol, Self

import polars as pl
from pydantic import AfterValidator, BeforeValidator

from m5lgb.data.cells import Totals
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.data.survey import Survey
from m5lgb.data.window import Window
from m5lgb.execution.work import Work
from m5lgb.settings import Kinded, Settings
from m5lgb.steps.forecast import Forecast
from m5lgb.steps.prepare.calendar.seasonal import Seasonal
from m5lgb.steps.prepare.sums import Sums
from m5lgb.steps.prepared import Prepared
from m5lgb.steps.traits import Traits

Forecasts = Mapping[str, Forecast]


class Component(Kinded):
    """What a `kind` can name: a step, or a whole recipe that stands in the place of one."""

    kinds: ClassVar[dict[str, Any]] = {}


class Name(str):
    """The name of a step, in a setting of another."""


def _name_or_step(value: object) -> object:
    value = Name(value) if isinstance(value, str) else Component.resolve(value)
    if not isinstance(value, Name | Component):
        raise ValueError(f"give the name of a step, or its settings with a kind; got {value!r}.")
    return value


def _name_or_calendar(value: object) -> object:
    return _name_or_step({"kind": "calendar", **value} if isinstance(value, Mapping) else value)


def _as_list(value: object) -> object:
    return value if isinstance(value, list | tuple) else [] if value is None else [value]


def _increasing(values: tuple[float, ...]) -> tuple[float, ...]:
    if not all(low < high for low, high in pairwise((0, *values, 1))):
        raise ValueError(f"quantiles must increase and lie between 0 and 1; got {list(values)}")
    return values


# The types of settings that name a step. One may be written in place of its name, and the recipe
# then takes it out and names it.
Member = Annotated[Any, BeforeValidator(_name_or_step)]
Effects = Annotated[Any, BeforeValidator(_name_or_calendar)]
Probabilities = Annotated[tuple[float, ...], AfterValidator(_increasing)]


class Replay(Protocol):
    """Gives a combining step the forecasts that its inputs made from earlier origins."""

    def __call__(
        self, roles: Sequence[str], count: int, *, of_all_series: bool = False
    ) -> tuple[Panel, Iterator[tuple[Window, Forecasts]]]:
        """Return the panel that is replayed, and up to `count` windows from the newest back.

        No learner has seen what it forecasts there. The panel may be a sample of the items,
        unless it is wanted `of_all_series`.
        """


@dataclass(frozen=True, eq=False)
class Given:
    """All that a step gets from the loop. The history is cut at the origin."""

    history: Panel
    work: Work
    calendar: Seasonal | None = None  # from the step that its `effects` names
    forecasts: Forecasts = field(default_factory=dict)  # its inputs', by role
    shared: Tree | None = None  # what a shard is told of all the others
    replay: Replay | None = None

    @property
    def with_factors(self) -> Panel:
        """The history, with its calendar's factors if it has one."""
        return self.calendar.history if self.calendar else self.history


class Step(Component):
    traits: ClassVar[Traits] = Traits()

    # The preparing steps that the sales pass through first, for this step and for its inputs.
    history: Annotated[tuple[Member, ...], BeforeValidator(_as_list)] = ()

    @abstractmethod
    def fit(self, given: Given) -> Tree:
        """Return the step's state."""

    @abstractmethod
    def run(self, state: Tree, given: Given) -> Prepared | Forecast | None:
        """Return the step's output, or None if it does not apply to these sales."""

    def input_steps(self) -> dict[str, "Input"]:
        """Return the steps whose forecasts it is given, by the role that each plays."""
        return {}

    def unused(self, state: Tree) -> set[str]:
        """Return the roles of the inputs that earned no weight. They are not stored."""
        return set()

    def why_not_shardable(self) -> str | None:
        return None if self.traits.by_shard else f"its {self.kind} model needs all series at once"

    def with_steps(self, change: Callable[[str, Any], Any]) -> Self:
        """Return it with each step that it names or holds changed. `change` gets the role too."""

        def changed(role: str, value: Any) -> Any:
            if isinstance(value, Name | Component):
                return change(role, value)
            if isinstance(value, dict):
                return {key: changed(key, inner) for key, inner in value.items()}
            if isinstance(value, Holder):
                return value.model_copy(update={"model": changed(role, value.model)})
            return tuple(changed(role, one) for one in value) if role == "history" else value

        return self.model_copy(update={name: changed(name, value) for name, value in self})

    def written_out(self, steps: Mapping[str, "Step"]) -> Self:
        """Return it with the steps that it names in their places, so that it stands alone."""
        return self.with_steps(
            lambda _, used: (steps[used] if isinstance(used, Name) else used).written_out(steps)
        )

    def within_recipe(self, steps: Mapping[str, "Step"]) -> Self:
        """Return it with whatever it must know of the steps that it names."""
        return self


class Holder(Settings):
    """A group of settings that names a step beside others, as a member of `by_level` does."""

    model: Member  # the step that forecasts


class Preparation(Step):
    """Changes the history that later steps see. A subclass sets `kind` and writes `prepare`.

    The other methods serve shards, and only a step that needs to know of all shards has them.
    """

    def fit(self, given: Given) -> Tree:
        return self.learn(given.history, None, given.work)

    def run(self, state: Tree, given: Given) -> Prepared | None:
        return self.prepare(state, given.history, given.shared, given.work)

    def learn(self, history: Panel, survey: Survey | None, work: Work) -> Tree:
        """Return what `prepare` needs besides the history. With a `survey`, that is a sample."""
        return {}

    @abstractmethod
    def prepare(
        self, state: Tree, history: Panel, shared: Tree | None, work: Work
    ) -> Prepared | None:
        """Return the history as later steps should see it."""

    def totals(self, state: Tree, shard: Panel, cells: pl.DataFrame) -> Totals:
        """Return what one shard adds to the survey. The state is empty until it is learned."""
        return {}

    def share(self, state: Tree, history: Panel, survey: Survey, work: Work) -> Tree | None:
        """Return what every shard is told, from the survey and a sample of items."""
        return None

    def survey_after(self, state: Tree, survey: Survey, shared: Tree | None) -> Survey | None:
        """Return the survey of the prepared sales, or None if that takes another pass."""
        return None


class Forecaster(Step):
    """A step that gives a forecast."""

    def __repr__(self) -> str:
        return f"<Step {self.kind}>"

    __str__ = __repr__


class Learner(Forecaster):
    """Forecasts from sales alone. A subclass sets `kind` and writes `forecast`.

    With `effects` it is given deseasonalized sales, and its forecast is multiplied by the
    calendar's factors.
    """

    # The calendar effects to divide out of the sales, and to multiply the forecast by: their
    # settings, or the name of the calendar step. Null leaves the sales as they are.
    effects: Effects | None = None

    def fit(self, given: Given) -> Tree:
        calendar = None if self.traits.takes_offsets else given.calendar
        return self.learn(calendar.deseasonalized if calendar else given.with_factors, given.work)

    def run(self, state: Tree, given: Given) -> Forecast:
        if (calendar := given.calendar) is None or self.traits.takes_offsets:
            forecast = self.forecast(state, given.with_factors, given.work)
        else:
            level = self.forecast(state, calendar.deseasonalized, given.work)
            forecast = calendar.reseasonalized(level, self.traits.keeps_level)
        return forecast.when_open(given.history)

    def learn(self, history: Panel, work: Work) -> Tree:
        """Return what `forecast` needs besides the history. Simple methods need nothing."""
        return {}

    @abstractmethod
    def forecast(self, state: Tree, history: Panel, work: Work) -> Forecast:
        """Return the next `history.horizon` periods. The history may be newer than the fit's."""

    def is_item_separable(self, state: Tree) -> bool:
        """Return whether an item's forecast is the same without the others, and sums add it up."""
        return False

    def with_row_fraction(self, share: float) -> "Learner":
        """Return the same learner with about this share of the work, for a replay."""
        return self


@dataclass(frozen=True, eq=False)
class Input:
    name: str
    sums: Sums | None = None  # it forecasts these in place of the series
    replayed_only: bool = False  # its errors are learned from, and its forecast is not used


class Combiner(Forecaster):
    """Makes one forecast of others. A subclass writes `input_steps` and `combine`."""

    def fit(self, given: Given) -> Tree:
        assert given.replay is not None
        return self.learn(given.history, given.replay)

    def run(self, state: Tree, given: Given) -> Forecast:
        forecast = self.combine(state, given.with_factors, given.forecasts)
        return forecast.when_open(given.history) if self.traits.coherent else forecast

    @property
    def learns_from_groups(self) -> bool:
        """Whether, of sharded sales, it learns from their sums and not from a sample of items."""
        return False

    def learn(self, history: Panel, replay: Replay) -> Tree:
        """Return what `combine` needs besides the forecasts, such as weights from the replay."""
        return {}

    @abstractmethod
    def combine(self, state: Tree, history: Panel, forecasts: Forecasts) -> Forecast:
        """Return one forecast of its inputs'. One of sums that the data lacks is left out."""

    def keeps_mean_of(self) -> str | None:
        """Return the input whose means it passes on unchanged, if it only adds quantiles."""
        return None

    def shares(self, state: Tree) -> dict[str, float]:
        """Return the weight of each input that has one, for `steps.csv`."""
        return {}
