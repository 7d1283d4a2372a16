"""Training a stored recipe again: each frozen step gives way to the nearest of today's."""

import logging

from m5lgb.data.storage import Tree
from m5lgb.pipeline.catalogue import recipe_from
from m5lgb.pipeline.recipe import Recipe
from m5lgb.runs.formats.recipes import filled, without

log = logging.getLogger(__name__)
_SHUTDOWNS_ONLY = {"kind": "screen", "closures": False, "slumps": True, "bulk_orders": False}


def with_todays_steps(recipe: Recipe) -> Recipe:
    """Return a recipe with no frozen step, and say which were replaced."""
    steps = without(recipe.flat(), "kind", "replay")
    todays = {name: _todays(step, steps) for name, step in steps.items()}
    if any(step.get("lull") for step in steps.values()):
        _announce("the calendar's lull", "the screen's slumps")
        if not any(step["kind"] == "screen" for step in steps.values()):
            todays = {"screen": _SHUTDOWNS_ONLY} | todays
    return recipe_from({"kind": "steps", **todays, "replay": recipe.replay.plain()})


def _todays(step: Tree, steps: Tree) -> Tree:
    match step["kind"]:
        case "frozen_calendar":
            return without(step, "lull") | {"kind": "calendar"}
        case "frozen_lightgbm" | "frozen_quantile_blend":
            return step | {"kind": step["kind"].removeprefix("frozen_")}
        case "frozen_negative_binomial":
            _announce("stockouts: true", "stockouts: seen")
            return step | {"kind": "negative_binomial"}
        case "frozen_second_opinion":
            return _without_second_opinion(step, steps[step["base"]])
    return step


def _without_second_opinion(step: Tree, base: Tree) -> Tree:
    """Return a blend that starts from the same weights: of quantiles, if the base has any."""
    has_quantiles = base.get("quantiles") or base["kind"].endswith("quantile_blend")
    kind = "quantile_blend" if has_quantiles else "ensemble"
    _announce("second_opinion", kind)
    blend = {
        "kind": kind,
        "members": {"base": step["base"], "guide": step["guide"]},
        "weights": {"base": 1 - step["weight"], "guide": step["weight"]},
    }
    return filled(blend, without(step, "base", "guide", "weight"))


def _announce(gone: str, todays: str) -> None:
    log.info("This recipe was stored with %s. It is trained with %s instead.", gone, todays)
