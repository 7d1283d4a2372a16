"""Hydra: from a command's overrides to plain values."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from importlib.resources import files
from pathlib import Path
from typing import Any

import yaml
from hydra import compose as hydra_compose
from hydra import initialize_config_module
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.config_store import ConfigStore
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import ConfigCompositionException, HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.basecontainer import BaseContainer
from omegaconf.errors import OmegaConfBaseException

from m5lgb.cli import edits
from m5lgb.cli.arguments import Arguments, parse
from m5lgb.cli.effect import require_effect
from m5lgb.errors import InputError
from m5lgb.models.base import Forecaster
from m5lgb.recipes.catalogue import forecaster
from m5lgb.runs import studies
from m5lgb.settings import Settings, not_a_setting, paths

_BUDGETS = ("fast", "published")


def _by_budget(*values: Any, _root_: DictConfig) -> Any:
    """`${budget:150,3000}` is 150 at budget=fast and 3000 at budget=published."""
    return values[_BUDGETS.index(_root_.budget.name)]


def _inclusive_range(first: int, last: int, step: int = 1) -> list[int]:
    """`${range:7,28,7}` is [7, 14, 21, 28]."""
    return list(range(first, last + 1, step))


@contextmanager
def _resolvers() -> Iterator[None]:
    """OmegaConf's are the whole process's, so ours are there only meanwhile."""
    ours = {"budget": _by_budget, "range": _inclusive_range}
    theirs = {name: BaseContainer._resolvers.get(name) for name in ours}
    for name, resolver in ours.items():
        OmegaConf.register_new_resolver(name, resolver, replace=True)  # type: ignore[arg-type]
    try:
        yield
    finally:
        for name in ours:
            OmegaConf.clear_resolver(name)
        BaseContainer._resolvers.update({name: one for name, one in theirs.items() if one})


@_resolvers()
def compose(command: str, arguments: Arguments) -> dict[str, Any]:
    """Return the command's settings, with every interpolation resolved."""
    # `features` is a sibling of `conf` in a clone, and lies inside it in a wheel.
    roots = [Path(str(files("m5lgb.conf.features"))).parent, *arguments.config_dirs]
    search = ",".join(_quoted(f"file://{root.absolute()}") for root in roots)
    try:
        with initialize_config_module("m5lgb.conf", version_base="1.3"):
            overrides = [_for_hydra(one) for one in arguments.overrides]
            overrides.append(f"hydra.searchpath=[{search}]")
            config = _unresolved(command, [one for one in overrides if not edits.is_edit(one)])
        pointers = str(config.get("model"))
        changed = edits.apply(config, list(filter(edits.is_edit, overrides)))
        values: Any = OmegaConf.to_container(OmegaConf.create(config), resolve=True)
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        raise InputError(_brief(error)) from None
    if "model" in values and arguments.in_trial:
        forecaster(values["model"])
    elif "model" in values:
        require_effect(arguments.overrides, changed, pointers + str(config["model"]), values)
    # These exist only for the model to point at.
    values.pop("features", None)
    values.pop("quantiles", None)
    if isinstance(values.get("budget"), dict):
        values["budget"] = values["budget"]["name"]
    for name, value in arguments.text.items():
        _put(values, name, value)
    return dict(values)


def _unresolved(command: str, overrides: list[str]) -> dict[str, Any]:
    try:
        config: Any = OmegaConf.to_container(hydra_compose(command, overrides))
    except ConfigCompositionException as error:
        if not (wrong := re.match(r"Could not override '([^'@]+)'\.\s+To append", str(error))):
            raise
        # The last override is the search path.
        real = [
            *paths(OmegaConf.to_container(hydra_compose(command, overrides[-1:]))),
            "experiment",
        ]
        raise InputError(f"{not_a_setting(wrong[1], real)} --help lists them.") from None
    return dict(config)


def recipe(*overrides: str) -> Forecaster:
    """The forecaster that `train` would build from these overrides."""
    values = compose("train", parse(overrides))
    for name in (re.split(r"[.=@/]", one.lstrip("+~"))[0] for one in overrides):
        if name in values and name not in ("model", "budget"):
            raise InputError(
                f"{name} is no part of a recipe, so it has no effect here. "
                "Give the data's settings and the horizon to read(), and the folds to backtest()."
            )
    return forecaster(values["model"])


def _put(values: dict[str, Any], name: str, value: Any) -> None:
    *parents, last = name.split(".", 2)  # a user's column name may hold dots
    for parent in parents:
        values[parent] = values = values.get(parent) or {}
        if not isinstance(values, dict):
            raise InputError(
                f"{parent} is a group of settings. Set them one by one, as in {name}=."
            )
    values[last] = value


def with_values(arguments: Arguments, values: Mapping[str, Any]) -> Arguments:
    """The same command with more overrides."""
    extra = [f"++{one}" for one in as_overrides(values)]
    return replace(arguments, overrides=[*arguments.overrides, *extra], in_trial=True)


def sweep(arguments: Arguments) -> list[Arguments]:
    """Every combination that `--multirun` asks for."""
    try:
        parsed = OverridesParser.create().parse_overrides(arguments.overrides)
        [combinations] = BasicSweeper.split_arguments(parsed, None)
    except HydraException as error:
        raise InputError(_brief(error)) from None
    return [replace(arguments, overrides=list(overrides)) for overrides in combinations]


def run_name(overrides: Sequence[str]) -> str:
    """The recipe, then whatever was changed in it: what tells runs apart at a glance."""
    pairs = [override.lstrip("+").partition("=")[::2] for override in overrides]
    recipe = [Path(value).stem for name, value in pairs if name in ("experiment", "model")]
    changed = [
        f"{name.rpartition('.')[2]}={value}"
        for name, value in pairs
        if re.match(r"~?(model\.|features|budget|horizon|quantiles|seed)", name)
    ]
    return " ".join([*(recipe or ["lightgbm"]), *changed])


def _for_hydra(override: str) -> str:
    """`+experiment=` and `sweep=` also take a YAML file, which may build on a recipe."""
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
    """A forecaster takes the whole place of the one that was there, where a mapping is merged."""
    cleared = [f"{name}=null" for name, value in values.items() if isinstance(value, Forecaster)]
    return cleared + [f"{name}={_literal(value)}" for name, value in values.items()]


def _literal(value: Any) -> str:
    if isinstance(value, Settings):
        value = value.plain()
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
