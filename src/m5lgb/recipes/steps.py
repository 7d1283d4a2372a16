"""A recipe as named steps, in the order in which they run."""

from collections.abc import Callable, Iterator, Mapping
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, Literal

from pydantic import TypeAdapter, model_serializer, model_validator

from m5lgb.errors import unknown
from m5lgb.models.base import Forecaster, Input, Member
from m5lgb.models.prepare.calendar.effects import CalendarEffects, Effects
from m5lgb.models.prepare.screening.screen import Screen
from m5lgb.settings import Settings, no_such_setting

Step = Forecaster | CalendarEffects | Screen | None
# The settings in which an earlier step's name may stand, as may each of `members`.
_SLOTS = ("base", "guide", "errors_from", "effects", "model")
# The steps that do not forecast go by their names, and need no `kind`.
_NAMED: dict[str, TypeAdapter[Any]] = {
    "screen": TypeAdapter(dict[str, Screen]),
    "calendar": TypeAdapter(dict[str, Effects]),
}
_FORECASTERS = TypeAdapter(dict[str, Member])


class Steps(Forecaster):
    """Each step is a forecaster that may name others, and the last gives the forecast.

        calendar: {harmonics: 3}
        items: {kind: lightgbm, effects: calendar, ...}
        intervals: {kind: negative_binomial, base: items}

    The step called `screen` cleans the history for all others, and `calendar` holds the settings
    of calendar effects. Any other name with no `kind` gathers further steps, as in
    `intervals.items`. A step that is null is left out.
    """

    scope = "series"
    kind: Literal["steps"] = "steps"
    # The steps, each written under its own name. Inside, names are dotted, and a step holds the
    # very steps that it names.
    steps: dict[str, Any]

    @model_validator(mode="before")
    @classmethod
    def _known_names(cls, values: Any) -> Any:
        """Here any name may be a step's, so this stands in for the check of other settings."""
        if not isinstance(values, Mapping):
            return values
        steps = _built(dict(_written_steps({k: v for k, v in values.items() if k != "kind"})))
        if not any(isinstance(step, Forecaster) for step in steps.values()):
            raise ValueError("no step forecasts. Add one, such as items: {kind: naive}.")
        return {"steps": steps}

    @model_serializer
    def _as_written(self) -> dict[str, Any]:
        written: dict[str, Any] = {"kind": self.kind}
        earlier: dict[int, str] = {}
        for name, step in self.steps.items():
            *groups, last = name.split(".")
            place = written
            for group in groups:
                place = place.setdefault(group, {})
            place[last] = step and _unwired(step, earlier)
            earlier[id(step)] = name
        return written

    @property
    def last(self) -> Forecaster:
        return [step for step in self.steps.values() if isinstance(step, Forecaster)][-1]

    @property
    def screen(self) -> Screen | None:
        return self.steps.get("screen")

    def input_models(self) -> dict[str, Input]:
        return {"last": Input(self.last)}

    def name_of(self, step: object) -> str | None:
        return next((name for name, named in self.steps.items() if named is step), None)

    def idle(self) -> dict[str, str]:
        used = {id(step) for step in self.last.within()} | {id(self.steps.get("screen"))}
        unused = (name for name, step in self.steps.items() if step and id(step) not in used)
        return dict.fromkeys(unused, "no later step uses it")

    def replace(self, **changes: object) -> Any:
        """A copy with other steps, which the later ones then use."""
        earlier = {id(step): name for name, step in self.steps.items() if name not in changes}
        return self.parse(self.plain() | {k: _unwired(v, earlier) for k, v in changes.items()})

    if not TYPE_CHECKING:

        def __getattr__(self, name):
            """`recipe.items` and `recipe.intervals.groups` are those steps."""
            steps = {} if name.startswith("_") else vars(self).get("steps", {})
            if name in steps:
                return steps[name]
            inside = (path.partition(".") for path in steps)
            if gathered := {rest: steps[f"{name}.{rest}"] for at, _, rest in inside if at == name}:
                return SimpleNamespace(**gathered)
            return super().__getattr__(name)


def _written_steps(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in values.items():
        if value is None or isinstance(value, Settings):
            yield prefix + name, value
        elif not isinstance(value, Mapping):
            raise no_such_setting(prefix + name)
        elif "kind" in value or prefix + name in _NAMED:
            yield prefix + name, value
        else:
            yield from _written_steps(value, f"{prefix}{name}.")


def _built(written: Mapping[str, Any]) -> dict[str, Step]:
    """Each step after those that it names: Hydra moves the steps that come from other files."""
    steps: dict[str, Step] = {}

    def build(name: str, users: tuple[str, ...] = ()) -> Step:
        if name not in written:
            raise unknown(f"step in {users[-1]}:", name, written)
        if name in users:
            raise ValueError(f"the step {name} depends on itself, through {users[-1]}.")
        if name not in steps:
            adapter = _NAMED.get(name, _FORECASTERS)
            wired = _wired(written[name], lambda used: build(used, (*users, name)))
            steps[name] = None if wired is None else adapter.validate_python({name: wired})[name]
        return steps[name]

    for name in written:
        build(name)
    return steps


def _wired(written: Any, step: Callable[[str], Step]) -> Any:
    """A step's settings, with the steps that they name in place of the names."""
    if isinstance(written, str):
        return step(written)
    if not isinstance(written, Mapping) or written.get("kind") == "steps":
        return written
    slots = {name: _wired(written[name], step) for name in _SLOTS if name in written}
    if isinstance(members := written.get("members"), Mapping):
        slots["members"] = {name: _wired(member, step) for name, member in members.items()}
    return {**written, **slots}


def _unwired(step: object, earlier: Mapping[int, str]) -> Any:
    """The reverse of `_wired`: plain settings that name the earlier steps."""

    def slot(value: object) -> Any:
        return value and (earlier.get(id(value)) or _unwired(value, earlier))

    if not isinstance(step, Settings):
        return step
    fields = vars(step)
    slots = {name: slot(fields[name]) for name in _SLOTS if isinstance(fields.get(name), Settings)}
    if "members" in fields:
        slots["members"] = {name: slot(member) for name, member in fields["members"].items()}
    return step.plain() | slots
