"""Training a stored recipe again: each frozen step gives way to the nearest of today's."""

import logging
from typing import Any

from m5lgb.data.storage import Tree
from m5lgb.runs.formats.recipes import each_step, filled, with_calendars, without

log = logging.getLogger(__name__)
_SHUTDOWNS_ONLY = {"closures": False, "slumps": True, "bulk_orders": False}


def with_todays_steps(recipe: Tree) -> Tree:
    """Return a recipe of today's format with no frozen step, and say which were replaced."""
    recipe = each_step(recipe, _todays)
    if _holds(recipe, "frozen_calendar") or _holds(recipe, "frozen_second_opinion"):
        recipe = _todays({"kind": "steps", "forecast": recipe})  # only steps can have a screen
    return recipe


def _todays(step: Tree) -> Tree:
    step = with_calendars(step, lambda one: one if one.get("lull") else _without_lull(one))
    if step["kind"] == "frozen_lightgbm":
        return step | {"kind": "lightgbm"}
    if step["kind"] == "frozen_negative_binomial":
        _announce("stockouts: true", "stockouts: seen")
        return step | {"kind": "negative_binomial"}
    if step["kind"] != "steps":
        return step
    step = each_step(step, lambda inner: _without_second_opinion(inner, step))
    if not _holds(step, "frozen_calendar"):
        return step
    _announce("the calendar's lull", "the screen's slumps")
    step = each_step(step, lambda inner: with_calendars(inner, _without_lull))
    return step if step.get("screen") else step | {"screen": _SHUTDOWNS_ONLY}


def _without_second_opinion(step: Tree, steps: Tree) -> Tree:
    """Return a blend that starts from the same weights: of quantiles, if the base has any."""
    if step["kind"] != "frozen_second_opinion":
        return step
    kind = "quantile_blend" if _has_quantiles(step["base"], steps) else "ensemble"
    _announce("second_opinion", kind)
    blend = {
        "kind": kind,
        "members": {"base": step["base"], "guide": step["guide"]},
        "weights": {"base": 1 - step["weight"], "guide": step["weight"]},
    }
    return filled(blend, without(step, "base", "guide", "weight"))


def _has_quantiles(step: Any, steps: Tree) -> bool:
    if isinstance(step, str):
        name, step = step, steps
        for part in name.split("."):
            step = step[part]
    return bool(step.get("quantiles")) or step["kind"] == "quantile_blend"


def _holds(settings: Any, kind: str) -> bool:
    return isinstance(settings, dict) and (
        settings.get("kind") == kind or any(_holds(inner, kind) for inner in settings.values())
    )


def _without_lull(effects: Tree) -> Tree:
    return without(effects, "lull") | {"kind": "calendar"}


def _announce(gone: str, todays: str) -> None:
    log.info("This recipe was stored with %s. It is trained with %s instead.", gone, todays)
