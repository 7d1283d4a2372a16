"""Changing every step of a stored recipe, which is a tree of plain settings."""

from collections.abc import Callable, Mapping
from typing import Any

from m5lgb.data.storage import Tree

Change = Callable[[Tree], Tree]
INPUTS = ("base", "guide", "errors_from", "model")  # the settings that hold a forecaster


def each_step(recipe: Tree, change: Change) -> Tree:
    """Return the recipe with every forecaster changed, each after those that it holds."""
    if recipe.get("kind") == "steps":
        return change(_each_named(recipe, change, ("screen", "calendar", "replay")))
    inner = {name: _input(recipe[name], change) for name in INPUTS if name in recipe}
    if isinstance(members := recipe.get("members"), dict):
        inner["members"] = {name: _input(member, change) for name, member in members.items()}
    # A member of by_level has no kind: it holds a forecaster beside its levels.
    return change(recipe | inner) if "kind" in recipe else recipe | inner


def _input(step: Any, change: Change) -> Any:
    """Return a step changed, unless only its name or null stands here."""
    return each_step(step, change) if isinstance(step, dict) else step


def _each_named(steps: Tree, change: Change, others: tuple[str, ...] = ()) -> Tree:
    def changed(step: Any) -> Any:
        gathers = isinstance(step, dict) and "kind" not in step
        return _each_named(step, change) if gathers else _input(step, change)

    return {name: step if name in others else changed(step) for name, step in steps.items()}


def with_calendars(step: Tree, change: Change) -> Tree:
    """Return one step with the settings of its calendar effects changed, if it holds any."""
    name = "calendar" if step["kind"] == "steps" else "effects"
    return step | {name: change(step[name])} if isinstance(step.get(name), dict) else step


def with_features(step: Tree, kind: str, change: Change) -> Tree:
    """Return one step with its features of one kind changed."""
    if step["kind"] == "steps" or not isinstance(step.get("features"), dict):
        return step
    features = dict(step["features"])
    for name, feature in features.items():
        if isinstance(feature, dict) and feature.get("kind") == kind:
            features[name] = change(feature)
    return step | {"features": features}


def filled(settings: Tree, added: Mapping[str, Any]) -> Tree:
    """Return the settings with those of `added` that they lack."""
    return settings | {name: value for name, value in added.items() if name not in settings}


def without(settings: Tree, *names: str) -> Tree:
    """Return the settings less these."""
    return {name: value for name, value in settings.items() if name not in names}
