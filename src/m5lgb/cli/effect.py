"""Refusing an override that would change nothing, so that no run is named after one."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from m5lgb.errors import InputError
from m5lgb.pipeline.catalogue import recipe_from
from m5lgb.pipeline.recipe import Recipe
from m5lgb.settings import Settings, paths
from m5lgb.steps.intervals.base import Layer
from m5lgb.steps.lightgbm.model import LightGBM

log = logging.getLogger(__name__)


def require_effect(
    overrides: Sequence[str], changed: Sequence[str], written: str, values: Mapping[str, Any]
) -> None:
    """Refuse any override that the recipe would ignore.

    `changed` are the paths set under `model.`, and `written` is the model before it is resolved.
    """
    _warn_of_lost_quantiles(recipe := recipe_from(values["model"]))
    groups = dict(_groups(recipe, "model"))
    for name, _, value in (one.lstrip("+~").partition("=") for one in overrides):
        root = name.partition(".")[0]
        # A recipe reads these only by pointing at them. Any recipe may be called fast.
        if (
            root in ("features", "quantiles", "budget")
            and "${" + root not in written
            and value != "fast"
        ):
            raise InputError(f"{name} has no effect on this recipe. {_advice(root, groups)}")
    idle = {
        f"{at}.{name}": why for at, group in groups.items() for name, why in group.idle().items()
    }
    swept = {path.rpartition(".")[2] for path in paths(values.get("sweep"))}
    for path in changed:
        for name, reason in idle.items():
            if f"{path}.".startswith(f"{name}.") and reason.partition("=")[0] not in swept:
                raise InputError(
                    f"{path} has no effect, since {reason}. Change that, or remove it."
                )


def _warn_of_lost_quantiles(recipe: Recipe) -> None:
    """Warn if the last step cuts off the quantiles, as one does that was added and never named."""
    with_quantiles = {name for name, step in recipe.steps.items() if isinstance(step, Layer)}
    if with_quantiles and not with_quantiles & recipe.used.keys():
        log.warning(
            "The forecast comes from the last step, %s, so %s and its quantiles do not run. To put "
            "a step before others, name it in one of them, as in model.reconcile.base=%s.",
            *(recipe.last, max(with_quantiles), recipe.last),
        )


def _advice(root: str, groups: Mapping[str, Settings]) -> str:
    trees = [path for path, group in groups.items() if isinstance(group, LightGBM)]
    if root == "features" and trees:
        return f"Its models have features of their own, such as {trees[0]}.features."
    having = [path for path, group in groups.items() if vars(group).get("quantiles")]
    if root == "quantiles":
        return f"Set {having[-1]}.quantiles." if having else "It has none; +experiment=best does."
    return "It has only one budget. Remove it." if root == "budget" else "It uses none. Remove it."


def _groups(value: object, path: str) -> Iterator[tuple[str, Settings]]:
    """Yield every group of settings, under the path by which it is written."""
    if isinstance(value, Recipe) and value.kind != "steps":
        [value] = value.written.values()
    if isinstance(value, Settings):
        yield path, value
        value = value.written if isinstance(value, Recipe) else vars(value)
    for name, inner in value.items() if isinstance(value, dict) else ():
        yield from _groups(inner, f"{path}.{name}")
