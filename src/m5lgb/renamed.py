"""Every name and path that a released m5lgb used, with what it is now. All go on working."""

import sys
from collections.abc import Callable, Collection, Mapping
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MODULES = {
    "models.adjust": "models.combine.adjust",
    "models.blend": "models.combine.blend",
    "models.by_level": "models.combine.by_level",
    "models.calendar_effects": "models.calendar.effects",
    "models.calendar_terms": "models.calendar.terms",
    "models.clearing": "models.calendar.adjustment",
    "models.pooled_ridge": "models.calendar.pooled_ridge",
    "models.level_regression": "models.statistical.level_regression",
    "models.benchmarks.ssa": "models.statistical.ssa",
    "models.work": "engines.work",
    "runs.engines": "engines.choice",
    "runs.blending": "jobs.blending",
    "runs.comparing": "jobs.comparing",
    "runs.predicting": "jobs.predicting",
    "runs.recording": "jobs.recording",
    "runs.scoring": "jobs.scoring",
    "runs.stocking": "jobs.stocking",
    "runs.training": "jobs.training",
    "runs.tuning": "jobs.tuning",
    "runs.upgrading": "runs.resuming",
    "features.tape": "features.cumulative",
}
# Functions and classes, as `module:name` if they have also left their module.
NAMES = {
    "Agreement": "m5lgb.models.combine.agreement:Agreement",
    "cores": "m5lgb.engines.local:cores",
    "in_flight": "m5lgb.engines.local:in_flight",
    "with_dates": "m5lgb.data.tables.cleaning:with_dates",
    "without_total_rows": "m5lgb.data.tables.totals:without_named",
    "AlreadyDoneError": "m5lgb.runs.writing:AlreadyDoneError",
    "differences": "m5lgb.runs.writing:differences",
    "locked": "m5lgb.runs.writing:locked",
    "new_folder": "m5lgb.runs.writing:new_folder",
    "slug": "m5lgb.runs.writing:slug",
    "writing": "m5lgb.runs.writing:writing",
    "Tape": "CumulativeSums",
    "Track": "Windows",
    "Yardstick": "ScalesAndWeights",
    "yardstick": "scales_and_weights",
}
# Settings, by the kind that has them.
SETTINGS = {"adjust": {"doubt": "tolerance"}}
# Patterns of known columns. This one was meant for M5's states, but hid a user's snap_day too.
PATTERNS = {"snap_*": "snap_[A-Z][A-Z]"}
# Recipes that have been revised, as they were in format 1.
RECIPES = {"best": "format_1/best", "quick": "format_1/quick"}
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
        return ".".join(names)
    depth = max(n for n in range(len(names) + 1) if ".".join(names[:n]) in nest)
    return ".".join([nest[".".join(names[:depth])], *names[depth:]])


def settings(values: Mapping[str, Any], kind: object = None) -> dict[str, Any]:
    """One group of settings under today's names. Where it has both, today's wins."""
    names = SETTINGS.get(str(kind or values.get("kind")), {})
    old = {names[name]: value for name, value in values.items() if name in names}
    return old | {name: value for name, value in values.items() if name not in names}


def with_old_names(module: str) -> Callable[[str], Any]:
    """A `__getattr__` that answers from `module`, by today's names or the old ones."""

    def find(name: str) -> Any:
        home, _, current = NAMES.get(name, name).rpartition(":")
        members = vars(import_module(home or module))
        if current not in members or name.startswith("__"):
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return members[current]

    return find


class _MovedModules(MetaPathFinder, Loader):
    def find_spec(self, fullname: str, *_: object, **__: object) -> ModuleSpec | None:
        package, _dot, name = fullname.partition(".")
        return ModuleSpec(fullname, self) if package == "m5lgb" and name in MODULES else None

    def exec_module(self, module: ModuleType) -> None:
        current = f"m5lgb.{MODULES[module.__name__.removeprefix('m5lgb.')]}"
        import_module(current)  # importing a forecaster's module is what makes its kind known
        vars(module)["__getattr__"] = with_old_names(current)


def keep_old_modules_importable() -> None:
    sys.meta_path.append(_MovedModules())
