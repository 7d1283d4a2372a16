"""Every name and path that a released m5lgb used, with what it is now. All go on working."""

import logging
from collections.abc import Collection, Mapping
from functools import cache
from typing import Any

log = logging.getLogger(__name__)

KINDS = {"adjust": "reconcile"}
# Settings, by the kind that has them.
SETTINGS = {"reconcile": {"doubt": "tolerance"}}
# Patterns of known columns. This one was meant for M5's states, but hid a user's snap_day too.
PATTERNS = {"snap_*": "snap_[A-Z][A-Z]"}
FORMATS = (2, 1)  # the earlier ones
# Recipes that have been revised, with each format whose version is kept, as format_1/best is.
RECIPES = {
    "best": (1, 2),
    "quick": (1, 2),
    "accuracy_1st": (2,),
    "accuracy_4th": (2,),
    "accuracy_16th": (2,),
    "accuracy_17th": (2,),
    "accuracy_21st": (2,),
    "uncertainty_1st": (2,),
    "uncertainty_2nd": (2,),
    "uncertainty_3rd": (2,),
}
# Recipes were nests of forecasters. Each of these gives the paths in one shape of nest, with the
# steps that they became. A recipe takes the first of which it has every step.
NESTS = (
    {  # best, quick
        "": "intervals.groups",
        "base": "intervals.items",
        "base.base": "reconcile",
        "base.base.base": "items",
        "base.base.guide": "groups",
    },
    {"": "intervals", "base": "reconcile", "base.base": "items", "base.guide": "groups"},  # u. 2nd
    {"": "reconcile", "base": "items", "guide": "groups"},  # accuracy_2nd, accuracy_5th
    {"": "intervals", "base": "items"},  # uncertainty_3rd, uncertainty_5th
    {"": "items"},  # accuracy_1st, accuracy_4th
)
# Steps that have since come between those of a nest, each with the one whose place it took.
INSERTED = {"series": "items"}


@cache
def replaced(old: str, new: str) -> str:
    """Says so, once."""
    if old != new:
        log.info("%s is now %s. The old name goes on working.", old, new)
    return new


def recipe_in(format: int | None, name: str) -> str:
    """A recipe that was the same in two formats is kept under the later one."""
    kept = [one for one in RECIPES.get(name, ()) if format and one >= format]
    return f"format_{kept[0]}/{name}" if kept else name


@cache
def recipe_kept() -> None:
    """Says so, once."""
    log.info(
        "These settings belong to the recipe as version 0.1.0 had it, so that one runs. "
        "docs/recipes.md has today's."
    )


def nesting(steps: Collection[str]) -> Mapping[str, str]:
    return next((nest for nest in NESTS if all(step in steps for step in nest.values())), {})


def model_path(path: str, steps: Collection[str], outermost: Collection[str]) -> str:
    """A dotted path under `model.`, as it is today in a recipe with these steps.

    `outermost` are the settings of the step that once stood for the whole recipe.
    """
    names, nest = path.split("."), nesting(steps)
    if names[-2:-1] not in (["members"], ["features"]):  # those names are the user's own
        for old_names in SETTINGS.values():
            names[-1] = old_names.get(names[-1], names[-1])
    if not nest or names[0] == "kind" or names[0] not in outermost:
        return replaced(path, ".".join(names))
    depth = max(n for n in range(len(names) + 1) if ".".join(names[:n]) in nest)
    return replaced(path, ".".join([nest[".".join(names[:depth])], *names[depth:]]))


def settings(values: Mapping[str, Any], kind: object = None) -> dict[str, Any]:
    """One group of settings under today's names. Where it has both, today's wins."""
    if isinstance(given := values.get("kind"), str) and given in KINDS:
        values = {**values, "kind": replaced(given, KINDS[given])}
    names = SETTINGS.get(str(kind or values.get("kind")), {})
    old = {replaced(name, names[name]): value for name, value in values.items() if name in names}
    return old | {name: value for name, value in values.items() if name not in names}
