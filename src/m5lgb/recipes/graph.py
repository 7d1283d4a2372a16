"""A recipe as a flat list of named steps, each after those that it needs."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal

from m5lgb.data.storage import Tree
from m5lgb.models.base import Fitted, Forecaster, Learner
from m5lgb.models.combine.reconcile import Reconcile
from m5lgb.models.prepare.calendar.step import Calendar
from m5lgb.models.prepare.screening.screen import Screen
from m5lgb.models.prepare.sums import Sums
from m5lgb.recipes.steps import Steps

Action = Screen | Sums | Calendar | Forecaster


@dataclass(frozen=True, eq=False)
class Step:
    name: str  # its state is stored under this
    action: Action
    history: "Step | None"  # the screen or the sums that it works on; None for the sales as read
    calendar: "Step | None" = None
    inputs: dict[str, "Step"] = field(default_factory=dict)

    @property
    def label(self) -> str:
        return self.name or "model"

    @property
    def kind(self) -> str:
        return getattr(self.action, "kind", type(self.action).__name__.lower())

    @property
    def lineage(self) -> list["Step"]:
        """The steps that turn the sales into its history."""
        return [*self.history.lineage, self.history] if self.history else []

    @property
    def sums(self) -> list[Sums]:
        """Those that it forecasts in place of the series, and then any sums of those."""
        return [step.action for step in self.lineage if isinstance(step.action, Sums)]

    @property
    def scope(self) -> Literal["series", "groups", "join"]:
        """Where it runs if there are shards: in each, once on their sums, or between two passes."""
        if self.sums or isinstance(self.action, Sums):
            return "groups"
        return "join" if isinstance(self.action, Reconcile) and "guide" in self.inputs else "series"

    @property
    def used_inputs(self) -> dict[str, "Step"]:
        """Those whose forecasts it combines."""
        sources = self.action.input_models() if isinstance(self.action, Forecaster) else {}
        return {role: step for role, step in self.inputs.items() if not sources[role].replayed_only}

    def needs(self) -> list["Step"]:
        """All that must run for its forecast, in order, and then itself."""
        direct = filter(None, [self.history, self.calendar, *self.used_inputs.values()])
        return list(dict.fromkeys([*(step for one in direct for step in one.needs()), self]))


def steps_of(recipe: Forecaster) -> list[Step]:
    """The last one gives the forecast."""
    return _Builder().forecaster(recipe, "", None, None).needs()


def of_members(combiner: Forecaster, members: Mapping[str, Fitted]) -> Fitted:
    """A step that learns nothing itself, over members that were fitted apart."""
    last = steps_of(combiner)[-1]
    states: dict[str, Tree] = {last.name: {}}
    for role, member in last.inputs.items():
        steps = zip(member.needs(), steps_of(members[role].forecaster), strict=True)
        states |= {new.name: members[role].state.get(old.name, {}) for new, old in steps}
    return Fitted(combiner, states)


def obstacle(recipe: Forecaster) -> str | None:
    """Why a recipe cannot be sharded, with what to do instead."""
    reason = next(filter(None, _obstacles(steps_of(recipe))), None)
    return reason and f"This recipe cannot be sharded: {reason}. +experiment=best and quick can."


def _obstacles(steps: list[Step]) -> Iterator[str | None]:
    for step in (step for step in steps if step.scope != "groups"):
        if isinstance(step.action, Screen) and step.history:
            yield "it screens the sales twice"
        if isinstance(step.action, Forecaster):
            yield step.action.obstacle()


@dataclass(frozen=True)
class _Names:
    """Of the steps that a recipe names, which are shared by all that use them."""

    recipe: Steps
    prefix: str

    def of(self, settings: object) -> str | None:
        return (name := self.recipe.name_of(settings)) and _joined(self.prefix, name)


class _Builder:
    def __init__(self) -> None:
        self._shared: dict[object, Step] = {}
        self._taken: set[str] = set()

    def forecaster(
        self, model: Forecaster, path: str, history: Step | None, names: _Names | None
    ) -> Step:
        """One that its recipe does not name goes by its `path`."""
        name = names and names.of(model)
        if (name, history) in self._shared:
            return self._shared[name, history]
        if isinstance(model, Steps):
            inner = _Names(model, name or path)
            screen = model.screen and self._step(
                _joined(inner.prefix, "screen"), model.screen, history
            )
            step = self.forecaster(model.last, "", screen or history, inner)
        else:
            calendar, inputs = self._calendar(model, name or path, history, names), {}
            for role, source in model.input_models().items():
                sales = self._sums(source.sums, history) if source.sums else history
                inputs[role] = self.forecaster(
                    source.model, _joined(name or path, role), sales, names
                )
            step = self._step(name or path, model, history, calendar, inputs)
        return self._shared.setdefault((name, history), step) if name else step

    def _calendar(
        self, model: Forecaster, path: str, history: Step | None, names: _Names | None
    ) -> Step | None:
        if (effects := getattr(model, "effects", None)) is None:
            return None
        action = Calendar(
            effects=effects, regroup=isinstance(model, Learner) and model.takes_offsets
        )
        name = (names and names.of(effects)) or _joined(path, "effects")
        if (key := (name, history, action.regroup)) not in self._shared:
            self._shared[key] = self._step(name, action, history)
        return self._shared[key]

    def _sums(self, sums: Sums, history: Step | None) -> Step:
        if (sums, history) not in self._shared:
            self._shared[sums, history] = self._step(f"sums of {sums.label}", sums, history)
        return self._shared[sums, history]

    def _step(
        self,
        name: str,
        action: Action,
        history: Step | None,
        calendar: Step | None = None,
        inputs: dict[str, Step] | None = None,
    ) -> Step:
        """A step that runs on several histories is named after the later ones too."""
        while name in self._taken:
            name += f" ({history.label if history else 'sales'})"
        self._taken.add(name)
        return Step(name, action, history, calendar, inputs or {})


def _joined(*names: str) -> str:
    return ".".join(filter(None, names))
