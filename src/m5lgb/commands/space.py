"""A study's search space, as it is written and as it must suit its recipe."""

from collections.abc import Callable, Mapping
from typing import Any, Self

import optuna
from pydantic import model_validator

from m5lgb.errors import InputError
from m5lgb.pipeline.recipe import Recipe
from m5lgb.settings import Settings

Build = Callable[[Mapping[str, Any]], Recipe]  # the recipe, with some settings changed


class Dimension(Settings):
    """One searched setting: its `choices`, or a range, which is of integers if both ends are."""

    low: int | float | None = None
    high: int | float | None = None
    log: bool = False
    choices: tuple[bool | int | float | str, ...] = ()

    @model_validator(mode="after")
    def _is_a_range_or_choices(self) -> Self:
        is_range = self.low is not None and self.high is not None and self.low <= self.high
        if not self.choices and (not is_range or (self.log and (self.low or 0) <= 0)):
            raise ValueError("give `choices`, or `low` and a larger `high` (above 0 with `log`).")
        return self

    def suggest(self, trial: optuna.Trial, name: str) -> Any:
        if self.low is None or self.high is None:
            return trial.suggest_categorical(name, self.choices)
        if isinstance(self.low, int) and isinstance(self.high, int):
            return trial.suggest_int(name, self.low, self.high, log=self.log)
        return trial.suggest_float(name, self.low, self.high, log=self.log)


def dotted(space: Mapping[str, Any], prefix: str = "") -> list[tuple[str, Any]]:
    """Return the ranges and choices of a nested search space, each under its dotted name."""
    leaves = []
    for name, value in space.items():
        if isinstance(value, Mapping) and not value.keys() & {"low", "high", "choices"}:
            leaves += dotted(value, f"{prefix}{name}.")
        elif value is not None:
            leaves.append((f"{prefix}{name}", value))
    return leaves


def check_space(space: Mapping[str, Dimension], build: Build) -> None:
    """Refuse a searched setting that does not reach the model, since trials would not differ."""
    for name, dimension in space.items():
        ends = dimension.choices or (dimension.low, dimension.high)
        try:
            models = [build({name: value}) for value in ends]
        except InputError as error:
            raise InputError(f"The sweep's {name} does not suit this recipe. {error}") from None
        if len(set(ends)) > 1 and all(model == models[0] for model in models):
            raise InputError(f"The sweep's {name} has no effect on this recipe. Change sweep=.")


def default_space(model: Mapping[str, Any]) -> str:
    """Return the name of the shipped search space that suits this recipe."""
    return "best" if "groups" in (model.get("intervals") or {}) else "lightgbm"
