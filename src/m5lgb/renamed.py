"""Every name and path that a released m5lgb used, with what it is now. All go on working."""

import sys
from collections.abc import Callable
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
    "runs.upgrading": "runs.migrations",
    "features.tape": "features.cumulative",
}
# Functions and classes, as `module:name` if they have also left their module.
NAMES = {
    "Agreement": "m5lgb.models.combine.agreement:Agreement",
    "cores": "m5lgb.engines.local:cores",
    "in_flight": "m5lgb.engines.local:in_flight",
    "Tape": "CumulativeSums",
    "Track": "Windows",
    "Yardstick": "ScalesAndWeights",
    "yardstick": "scales_and_weights",
}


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
