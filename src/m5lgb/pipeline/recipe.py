"""A recipe: an ordered mapping from names to steps, whose inputs are names."""

from collections import Counter
from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from importlib.util import find_spec
from itertools import chain, count
from types import SimpleNamespace
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import (
    BeforeValidator,
    PositiveInt,
    SerializeAsAny,
    TypeAdapter,
    model_serializer,
    model_validator,
)

from m5lgb.errors import InputError, unknown
from m5lgb.execution.own_code import OwnCode
from m5lgb.pipeline.graph import Graph, graph_of
from m5lgb.settings import Settings, no_such_setting
from m5lgb.steps.base import Component, Forecaster, Member, Name, Step

_ONLY_STEP = "model"  # the name of a step that is written as the whole recipe
_KIND_BY_NAME = ("screen", "calendar")  # steps of these names need no `kind`
_RESERVED = ("kind", "replay", "screen")  # names that mean something at the top of a recipe
_STEPS = TypeAdapter(dict[str, Member | None])


class ReplaySettings(Settings):
    """How a recipe is run from earlier origins, for the steps that learn from its errors."""

    # The learners are fitted `once`, at or before the earliest of those origins, or at `each`.
    refit: Literal["once", "each"] = "once"
    # Replay a sample of about this many series, in whole items, to save time; null for all.
    series: PositiveInt | None = None


_REPLAY = TypeAdapter(dict[str, ReplaySettings])


class Recipe(Component):
    """Named steps, each of which may name earlier ones. The last gives the forecast.

        calendar: {harmonics: 3}
        items: {kind: lightgbm, effects: calendar, ...}
        intervals: {kind: negative_binomial, base: items}

    The step called `screen` cleans the history for all others. A name with no `kind` gathers
    further steps, as in `intervals.items`. A step that is null is left out. One that is written
    inside another is taken out, and named after its place, as in `groups.trees`.
    """

    kind: str = "steps"  # or the kind of its one step, if it is written as that step alone
    steps: dict[str, Any]  # each step by its name
    replay: ReplaySettings = ReplaySettings()  # how it is run from earlier origins

    @model_validator(mode="before")
    @classmethod
    def _known_names(cls, values: Any) -> Any:
        """Take the steps from the other settings. Here any name may be a step's."""
        if not isinstance(values, Mapping):
            return values
        written = {name: value for name, value in values.items() if name != "replay"}
        replay = _REPLAY.validate_python({"replay": values.get("replay") or {}})["replay"]
        if written.get("kind") == "steps":
            del written["kind"]
            return _flattened(_STEPS.validate_python(_by_name(written)), replay)
        return _flattened({"": Component.resolve(written)}, replay)

    @model_validator(mode="after")
    def _can_run(self) -> "Recipe":
        _ = self.graph
        return self

    @model_serializer
    def _as_written(self) -> dict[str, Any]:
        replay = {"replay": self.replay.plain()} if self.replay != ReplaySettings() else {}
        if self.kind != "steps":
            return self.written[_ONLY_STEP].plain() | replay
        tree: dict[str, Any] = {"kind": "steps"}
        for name, step in self.written.items():
            place, rest = tree, name
            while "." in rest and rest.partition(".")[0] not in (*self.steps, "kind", "replay"):
                group, _, rest = rest.partition(".")
                if name == self.last and group in place:
                    place[group] = place.pop(group)  # it must be read back last
                place = place.setdefault(group, {})
            place[rest] = step.plain()
        return tree | replay

    def __repr__(self) -> str:
        names = ", ".join(self.written if self.kind == "steps" else ())
        return f"<Recipe {self.kind}{names and ': '}{names}>"

    __str__ = __repr__

    def flat(self) -> dict[str, Any]:
        """Return plain settings in which no step holds another. A model stores these."""
        steps = {name: step.plain() for name, step in self.steps.items()}
        return {"kind": "steps", **steps, "replay": self.replay.plain()}

    @cached_property
    def written(self) -> dict[str, Step]:
        """The steps as they are written, with those that are named after a place back in it."""
        return _folded(self.steps)

    @cached_property
    def budget_settings(self) -> dict[str, str]:
        """The `budget` and `budget_note` for a run's record, if it was composed with a budget."""
        return {}

    @cached_property
    def run_name(self) -> str:
        """The default name of its runs: what it was composed from, or else its kind."""
        return self.kind

    @cached_property
    def last(self) -> str:
        """The name of the step that gives the forecast."""
        return [name for name, step in self.steps.items() if isinstance(step, Forecaster)][-1]

    @cached_property
    def graph(self) -> Graph:
        return graph_of(self.steps, self.last, self.replay.plain())

    @cached_property
    def used(self) -> dict[str, Step]:
        """The steps that the forecast may need."""
        names = {self.last, "screen"}
        for name, step in reversed(self.steps.items()):
            names |= set(_names_in(step)) if name in names else set()
        return {name: step for name, step in self.steps.items() if name in names}

    @property
    def has_own_code(self) -> bool:
        """Whether a step or a feature is the user's, whose code may change between two runs."""
        return any(OwnCode(step).digest for step in self.used.values())

    def idle(self) -> dict[str, str]:
        return dict.fromkeys(self.steps.keys() - self.used.keys(), "no later step uses it")

    def replace(self, **changes: object) -> Any:
        """Return a copy with other steps, or with other settings if it is one step."""
        return self.parse(self.plain() | changes)

    def extras(self) -> set[tuple[str, str]]:
        return {step.traits.extra for step in self.used.values() if step.traits.extra}

    def require_extras(self) -> None:
        """Refuse a missing extra at once, before the other steps have taken their hours."""
        for extra, module in self.extras():
            if find_spec(module) is None:
                raise InputError(
                    f'This recipe needs an extra. Install it with: pip install ".[{extra}]"'
                )

    def require_storable(self) -> None:
        if not all(step.traits.storable for step in self.used.values()):
            raise InputError(
                "A scikit-learn model cannot be stored without a pickle. Use it with backtest() "
                "or fit(), or take it out of the recipe."
            )

    if not TYPE_CHECKING:

        def __getattr__(self, name):
            """Give a setting's path as attributes: `recipe.items.rounds`, or `recipe.rounds`.

            A step comes with those that it names, so that it can be run by itself.
            """
            if name.startswith("_") or "steps" not in vars(self) or hasattr(Recipe, name):
                return super().__getattr__(name)
            if self.kind != "steps":
                return getattr(self.written[_ONLY_STEP], name)
            paths = {path.partition(".")[::2]: step for path, step in self.written.items()}
            gathered = {
                rest: step.written_out(self.steps)
                for (first, rest), step in paths.items()
                if first == name
            }
            if not gathered:
                return super().__getattr__(name)
            return gathered[""] if "" in gathered else SimpleNamespace(**gathered)


def as_recipe(value: object) -> Any:
    """Return a step as a recipe of that one step. Anything else passes through."""
    if isinstance(value, Step):
        return Recipe.model_construct(**_flattened({"": value}, ReplaySettings()))
    return value


RecipeField = Annotated[SerializeAsAny[Recipe], BeforeValidator(as_recipe)]


def _by_name(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the written steps under their dotted names, each of which may be given once."""
    steps: dict[str, Any] = {}
    for name, step in _named(values):
        if name in steps:
            raise ValueError(f"the step {name} is written twice. Remove or rename one.")
        steps[name] = step
    return steps


def _named(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in values.items():
        if value is None or isinstance(value, Settings):
            yield prefix + name, value
        elif not isinstance(value, Mapping):
            raise no_such_setting(prefix + name)
        elif "kind" in value or prefix + name in _KIND_BY_NAME:
            yield prefix + name, {"kind": name, **value}
        else:
            yield from _named(value, f"{prefix}{name}.")


def _flattened(written: Mapping[str, Any], replay: ReplaySettings) -> dict[str, Any]:
    """Return a recipe's fields, with each step after those that it names."""
    flattening = _Flattening(written, replay)
    for name in written:
        flattening.named(name, ())
    steps = flattening.steps
    if not any(isinstance(step, Forecaster) for step in steps.values()):
        raise ValueError("no step forecasts. Add one, such as items: {kind: naive}.")
    if "" in steps:
        steps[_ONLY_STEP + " 2" * (_ONLY_STEP in steps)] = steps.pop("")
    kind = steps[_ONLY_STEP].kind if list(_folded(steps)) == [_ONLY_STEP] else "steps"
    return {"kind": kind, "steps": steps, "replay": flattening.replay}


class _Flattening:
    """Steps as they are taken out of one another, named, and put after those that they name."""

    def __init__(self, written: Mapping[str, Any], replay: ReplaySettings) -> None:
        self.steps: dict[str, Step] = {}
        self.replay, self._written = replay, written
        self._done: dict[str, Name | None] = {}
        self._taken = {*_RESERVED, *(name for name, step in written.items() if step is not None)}

    def named(self, name: str, users: tuple[str, ...]) -> Name | None:
        """Add a written step, and return the name that now stands for it."""
        if name not in self._written:
            raise unknown(f"step in {users[-1] or _ONLY_STEP}:", name, self._written)
        if name in users:
            raise ValueError(f"the step {name} depends on itself, through {users[-1]}.")
        if name not in self._done:
            step = self._written[name]
            self._done[name] = None if step is None else self._add(name, step, (*users, name))
        return self._done[name]

    def _add(self, name: str, step: Step | Recipe, users: tuple[str, ...]) -> Name:
        if isinstance(step, Recipe):
            return self._add_recipe(name, step)

        def name_of(role: str, value: Any) -> Name | None:
            if isinstance(value, Name):
                return self.named(value, users)
            return self._add(self._new_name(_joined(name, role)), value, users)

        flat = step.with_steps(name_of)
        flat = flat.model_copy(update={"history": tuple(filter(None, flat.history))})
        # A step that is null may have stood in a place that needs one, or carried a weight.
        self.steps[name] = flat.replace() if len(_names_in(flat)) < len(_names_in(step)) else flat
        return Name(name)

    def _new_name(self, wanted: str) -> Name:
        """Return the name, with a number if it is taken, as by the first step of a `history`."""
        numbered = (f"{wanted} {number}" for number in count(2))
        name = next(one for one in chain([wanted], numbered) if one not in self._taken)
        self._taken.add(name)
        return Name(name)

    def _add_recipe(self, name: str, recipe: Recipe) -> Name:
        """Add a whole recipe's steps under a prefix. Its screen stays its own."""
        itself = recipe.last if recipe.kind != "steps" else None
        names = {
            inner: Name(name) if inner == itself else self._new_name(_joined(name, inner))
            for inner in recipe.used
        }
        for inner, step in recipe.used.items():
            if inner == recipe.last and "screen" in recipe.steps:
                step = step.replace(history=("screen", *step.history))
            self.steps[names[inner]] = step.with_steps(lambda _, used: names[used])
        self.replay = recipe.replay if self.replay == ReplaySettings() else self.replay
        return names[recipe.last]


def _names_in(step: Step) -> list[Any]:
    """Return the steps that a step names or holds."""
    found: list[Any] = []
    step.with_steps(lambda _, value: found.append(value))
    return found


def _folded(steps: Mapping[str, Step]) -> dict[str, Step]:
    """Return the steps with each one that is named after its only place put back there."""
    uses = Counter(name for step in steps.values() for name in _names_in(step))
    inside: set[str] = set()

    def in_place(owner: str, role: str, name: str) -> Any:
        if name != _joined(owner, role) or uses[name] > 1:
            return name
        inside.add(name)
        return steps[name].with_steps(partial(in_place, name))

    if _ONLY_STEP in steps:
        alone = steps[_ONLY_STEP].with_steps(partial(in_place, ""))
        if len(inside) == len(steps) - 1:
            return {_ONLY_STEP: alone}
        inside.clear()
    folded = {name: step.with_steps(partial(in_place, name)) for name, step in steps.items()}
    return {name: step for name, step in folded.items() if name not in inside}


def _joined(*names: str) -> str:
    return ".".join(filter(None, names))
