"""A study's search space, as it is written and as it must suit its recipe."""

import json
from collections.abc import Callable, Mapping
from typing import Any, Self

from optuna import distributions
from pydantic import JsonValue, field_validator, model_validator
from pydantic_core import to_jsonable_python

from m5lgb.errors import InputError
from m5lgb.pipeline.recipe import Recipe
from m5lgb.settings import Settings

Build = Callable[[Mapping[str, Any]], Recipe]  # the recipe, with some settings changed


class Dimension(Settings):
    """One searched setting: its `choices`, or a range, which is of integers if both ends are."""

    low: int | float | None = None
    high: int | float | None = None
    log: bool = False
    choices: tuple[JsonValue, ...] = ()  # any values: null switches a feature off

    @field_validator("choices", mode="before")
    @classmethod
    def _as_plain_values(cls, choices: object) -> object:
        return to_jsonable_python(choices)

    @model_validator(mode="after")
    def _is_a_range_or_choices(self) -> Self:
        is_range = self.low is not None and self.high is not None and self.low <= self.high
        if not self.choices and (not is_range or (self.log and (self.low or 0) <= 0)):
            raise ValueError("give `choices`, or `low` and a larger `high` (above 0 with `log`).")
        return self

    @property
    def by_label(self) -> dict[Any, JsonValue]:
        """The choices, each under the value that Optuna stores for it."""
        return {_label(choice): choice for choice in self.choices}

    @property
    def distribution(self) -> distributions.BaseDistribution:
        if self.low is None or self.high is None:
            return distributions.CategoricalDistribution(list(map(_label, self.choices)))
        if isinstance(self.low, int) and isinstance(self.high, int):
            return distributions.IntDistribution(self.low, self.high, self.log)
        return distributions.FloatDistribution(self.low, self.high, self.log)

    def holds(self, value: Any) -> bool:
        """Return whether a trial could draw this value or label."""
        if self.low is None or self.high is None:
            return value in self.by_label
        if not isinstance(value, int | float) or not self.low <= value <= self.high:
            return False
        return value == int(value) or isinstance(self.low + self.high, float)


Space = Mapping[str, Dimension]  # by the setting's dotted name


def _label(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, list | dict) else value


def settings_of(space: Space, params: Mapping[str, Any]) -> dict[str, Any]:
    """Return a trial's values as settings, with lists and mappings in place of their labels."""
    return {name: space[name].by_label.get(value, value) for name, value in params.items()}


def values_in(recipe: Recipe, space: Space, build: Build) -> dict[str, Any]:
    """Return the recipe's own value or label for each searched setting for which it has one."""
    values, plain = {}, recipe.plain()
    for name, dimension in space.items():
        value: Any = plain if name.startswith("features.") else {"model": plain}
        for part in name.split("."):
            value = value.get(part) if isinstance(value, dict) else None
        if value is not None:
            values[name] = _label(value)
        for label, choice in dimension.by_label.items():
            if _without_nulls(build({name: choice}).plain()) == _without_nulls(plain):
                values[name] = label
    return values


def _without_nulls(tree: Any) -> Any:
    """Return settings in which a feature that is switched off is the same as an absent one."""
    if not isinstance(tree, dict):
        return tree
    return {name: _without_nulls(value) for name, value in tree.items() if value is not None}


def dotted(space: Mapping[str, Any], prefix: str = "") -> list[tuple[str, Any]]:
    """Return the ranges and choices of a nested search space, each under its dotted name."""
    leaves = []
    for name, value in space.items():
        if isinstance(value, Mapping) and not value.keys() & {"low", "high", "choices"}:
            leaves += dotted(value, f"{prefix}{name}.")
        elif value is not None:
            leaves.append((f"{prefix}{name}", value))
    return leaves


def check_space(space: Space, build: Build) -> list[Recipe]:
    """Return the recipe at each choice and end of a range. Refuse a setting with no effect."""
    recipes = []
    for name, dimension in space.items():
        ends = dimension.choices or (dimension.low, dimension.high)
        try:
            models = [build({name: value}) for value in ends]
        except InputError as error:
            raise InputError(f"The sweep's {name} does not suit this recipe. {error}") from None
        if any(end != ends[0] for end in ends) and all(model == models[0] for model in models):
            raise InputError(f"The sweep's {name} has no effect on this recipe. Change sweep=.")
        recipes += models
    return recipes


def default_space(model: Mapping[str, Any]) -> str:
    """Return the name of the shipped search space that suits this recipe."""
    return "best" if "groups" in (model.get("intervals") or {}) else "lightgbm"
