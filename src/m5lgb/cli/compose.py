"""Composes a command's settings with Hydra, and turns them into plain values."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from importlib.resources import files
from itertools import product
from operator import getitem
from pathlib import Path
from typing import Any

import polars as pl
import yaml
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.config_store import ConfigStore
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import ConfigCompositionException, HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from m5lgb.cli import edits, hydra_scope
from m5lgb.cli.arguments import Arguments, alternatives, for_interpolation, parse, text_value
from m5lgb.cli.budget import budget_note
from m5lgb.cli.choices import choices
from m5lgb.cli.effect import require_effect
from m5lgb.cli.interpolation import resolved
from m5lgb.data.storage import digest
from m5lgb.errors import InputError, unknown
from m5lgb.features.base import Feature
from m5lgb.features.expressions import Expression
from m5lgb.pipeline.catalogue import recipe_from
from m5lgb.pipeline.recipe import Recipe
from m5lgb.runs import studies
from m5lgb.settings import Settings, not_a_setting, paths
from m5lgb.steps.base import Component
from m5lgb.steps.lightgbm.objectives import objective

_NAME_ROOM = 100  # characters for the changes in a run's name, about a line of a table


def compose(command: str, arguments: Arguments) -> dict[str, Any]:
    """Return the command's settings, with every interpolation resolved."""
    # `features` is a sibling of `conf` in a clone, and lies inside it once installed.
    beside = Path(str(files("m5lgb.conf.features"))).parent
    roots = [*filter(Path.is_dir, [beside]), *arguments.config_dirs]
    search = ",".join(_quoted(f"file://{root.absolute()}") for root in roots)
    try:
        with hydra_scope.own_hydra(arguments.started):
            overrides = [_for_hydra(one) for one in arguments.overrides]
            overrides.append(f"hydra.searchpath=[{search}]")
            config = _unresolved(command, [one for one in overrides if not edits.is_edit(one)])
            pointers = str(config.get("model"))
            changed = edits.apply(config, list(filter(edits.is_edit, overrides)))
            for name, typed in arguments.text.items():
                _put(config, name, for_interpolation(typed))
            values = resolved(config)
            if command == "train" and (note := budget_note(config, values)):
                values["budget_note"] = note
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        if "://" in arguments.text.get(name := str(getattr(error, "full_key", "")), ""):
            raise InputError(  # OmegaConf's message could quote a piece of a password
                f"{name} has a ${{...}} that cannot be resolved. Check that its variable is set, "
                "and write a $ in a password as %24."
            ) from None
        raise InputError(_brief(error)) from None
    for name, typed in arguments.text.items():
        _put(values, name, text_value(name, _get(values, name) if "${" in typed else typed))
    if "model" in values and arguments.in_trial:
        recipe_from(values["model"])
    elif "model" in values:
        require_effect(arguments.overrides, changed, pointers + str(config["model"]), values)
    # These exist only for the model to point at.
    values.pop("features", None)
    values.pop("quantiles", None)
    if isinstance(values.get("budget"), dict):
        values["budget"] = values["budget"]["name"]
    return values


def _unresolved(command: str, overrides: list[str]) -> dict[str, Any]:
    try:
        return hydra_scope.load(command, overrides)
    except ConfigCompositionException as error:
        if not (wrong := re.match(r"Could not override '([^'@]+)'\.\s+To append", str(error))):
            raise
        # The last override is the search path.
        real = [*paths(hydra_scope.load(command, overrides[-1:])), "experiment"]
        raise InputError(f"{not_a_setting(wrong[1], real)} --help lists them.") from None


def recipe(*overrides: str) -> Recipe:
    """Return the forecaster that `train` would build from these overrides."""
    values = compose("train", parse(overrides))
    for name in (re.split(r"[.=@/]", one.lstrip("+~"))[0] for one in overrides):
        if name in values and name not in ("model", "budget"):
            raise InputError(
                f"{name} is no part of a recipe, so it has no effect here. "
                "Give the data's settings and the horizon to read(), and the folds to backtest()."
            )
    composed = recipe_from(values["model"])
    if values.get("budget_note"):
        vars(composed)["budget_settings"] = {n: values[n] for n in ("budget", "budget_note")}
    return composed


def benchmark(name: str, quantiles: Sequence[float]) -> Recipe:
    """Return a built-in benchmark, with these quantiles if there are any."""
    if name not in (built_in := choices("model/benchmark")):
        raise unknown("benchmark or run folder", name, built_in)
    return recipe(f"model=benchmark/{name}", *[f"quantiles={list(quantiles)}"] * bool(quantiles))


def _parts(name: str) -> list[str]:
    """Return the parts of a setting's path. The last may be a user's column name, with dots."""
    return name.split(".", 3 if name.startswith("data.format.") else 2)


def _get(values: dict[str, Any], name: str) -> str:
    value: Any = reduce(getitem, _parts(name), values)
    return "null" if value is None else str(value)


def _put(values: dict[str, Any], name: str, value: Any) -> None:
    *parents, last = _parts(name)
    for parent in parents:
        values[parent] = values = values.get(parent) or {}
        if not isinstance(values, dict):
            raise InputError(
                f"{parent} is a group of settings. Set them one by one, as in {name}=."
            )
    values[last] = value


def with_values(arguments: Arguments, values: Mapping[str, Any]) -> Arguments:
    """Return the same command with more overrides, as a study's trial runs it."""
    # A feature that the recipe lacks is first added, so that a trial may also leave it out.
    added = [f"{name}={{}}" for name, value in values.items() if value is None]
    extra = [f"++{one}" for one in [*added, *as_overrides(values)]]
    return replace(arguments, overrides=[*arguments.overrides, *extra], in_trial=True)


def sweep(arguments: Arguments) -> list[Arguments]:
    """Return the arguments of every combination that `--multirun` asks for."""
    try:
        parsed = OverridesParser.create().parse_overrides(arguments.overrides)
        [combinations] = BasicSweeper.split_arguments(parsed, None)
        texts = [alternatives(name, typed) for name, typed in arguments.text.items()]
    except HydraException as error:
        raise InputError(_brief(error)) from None
    chosen = [dict(zip(arguments.text, values, strict=True)) for values in product(*texts)]
    return [
        replace(arguments, overrides=list(overrides), text=text)
        for overrides, text in product(combinations, chosen)
    ]


def run_name(overrides: Sequence[str]) -> str:
    """Return a run's default name: its recipe, and then whatever was changed in it."""
    pairs = [override.lstrip("+").partition("=")[::2] for override in overrides]
    recipe = [recipe_name(value) for name, value in pairs if name in ("experiment", "model")]
    changed = [
        re.sub(r"\b(model|members|params)\.", "", name) + f"={value}" * (name[0] != "~")
        for name, value in pairs
        if re.match(r"~?(model\.|features|budget|horizon|quantiles|seed)", name)
    ]
    shown = [one for n, one in enumerate(changed, 1) if len(" ".join(changed[:n])) <= _NAME_ROOM]
    if more := len(changed) - len(shown):  # the digest tells apart runs that differ only in those
        shown.append(f"+{more} more #{digest(changed)[:4]}")
    return " ".join([*(recipe or ["lightgbm"]), *shown])


def recipe_name(value: str) -> str:
    """Return a recipe's name. A study's or a run's own file goes by its folder."""
    file = Path(value)
    if file.name in (studies.BEST, "config.yaml") and file.parent.name:
        return f"{'tuned' if file.name == studies.BEST else 'repeat of'} {file.parent.name}"
    return file.stem


def _for_hydra(override: str) -> str:
    """Return the override for Hydra. A YAML file in `+experiment=` or `sweep=` is stored first."""
    written, _, value = override.partition("=")
    group = written.lstrip("+")
    if group not in ("experiment", "sweep") or not value.endswith((".yaml", ".yml")):
        return override
    if not Path(value).is_file():
        raise InputError(f"{group}={value} does not exist. Give a YAML file, or a built-in name.")
    package = "_global_" if group == "experiment" else group
    tuned = studies.read_best(Path(value))
    config = OmegaConf.create(tuned) if tuned else OmegaConf.load(value)
    ConfigStore.instance().store("from_file", config, group, package)
    return f"{written}=from_file"


def as_overrides(values: Mapping[str, Any]) -> list[str]:
    """Return overrides. A step or a feature replaces what was there; a mapping is merged."""
    values = {
        n: Expression.parse({"expr": v}, n) if isinstance(v, pl.Expr) else v
        for n, v in values.items()
    }
    cleared = [f"{name}=null" for name, value in values.items() if isinstance(value, Component)]
    # Null would be refused for a feature that is not there yet.
    cleared += [f"{name}=false" for name, value in values.items() if isinstance(value, Feature)]
    return cleared + [f"{name}={_literal(value)}" for name, value in values.items()]


def _literal(value: Any) -> str:
    if isinstance(value, Settings):
        value = value.plain()
    if callable(value):
        value = objective(value).__name__
    if isinstance(value, Mapping):
        return f"{{{','.join(f'{name}:{_literal(entry)}' for name, entry in value.items())}}}"
    if isinstance(value, list | tuple | range):
        return f"[{','.join(map(_literal, value))}]"
    return _quoted(value) if isinstance(value, str) else "null" if value is None else str(value)


def _quoted(text: str) -> str:
    return "'" + text.replace("'", "\\'") + "'"


def _brief(error: Exception) -> str:
    text = str(error).partition("Config search path")[0].partition("\nSee https")[0]
    text = re.sub(r"\n\t", " ", text.strip()).replace("\n\n", "\n") or str(error.__cause__)
    return "\n".join(text.splitlines()[:4]) + "\n--help lists the settings."
