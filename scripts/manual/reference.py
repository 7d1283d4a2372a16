"""Writes docs/reference/ from the code. Run it after changing a setting, a command or the API."""

import inspect
import re
from collections.abc import Iterable, Iterator
from dataclasses import fields, is_dataclass
from functools import cached_property
from importlib import import_module
from itertools import takewhile
from typing import Any

from blocks import prose, table
from descriptions import (
    CONF,
    Entry,
    all_fields,
    conf_entries,
    docstring,
    field_default,
    field_meaning,
    field_type,
    groups_in,
    yaml_entries,
)

import m5lgb
from m5lgb import extend, launch
from m5lgb.__main__ import COMMANDS
from m5lgb.api.outputs import Result
from m5lgb.api.studies import Study
from m5lgb.commands.tune import Tuning
from m5lgb.features.base import Feature
from m5lgb.inventory.trial import Ordering
from m5lgb.pipeline import catalogue  # noqa: F401
from m5lgb.reading.source import DataSettings
from m5lgb.settings import Settings
from m5lgb.steps.base import Component
from m5lgb.steps.regressor import Regressor

FOLDER = CONF.parent / "docs/reference"
_NOTICE = "<!-- Written by scripts/manual/reference.py. Edit the code's comments, and run that. -->"
_HEADER = ("Setting", "Type", "Default", "Meaning")
_SHARED = {
    "data": "[`data.*`](data.md)",
    "cv": "[`cv.*`](#backtests)",
    "engine": "[`engine.*`](#engines)",
    "tracking": "[`tracking.*`](#tracking)",
}
# The pages of steps: each one's title, and the folders or modules whose steps it has.
_STEP_PAGES = {
    "preparing.md": ("Recipes and preparing steps", ("recipe", "prepare")),
    "trees.md": ("Boosted trees and other regressors", ("lightgbm", "regressor")),
    "statistical.md": (
        "Statistical and pretrained models",
        ("standardized", "statistical", "pretrained"),
    ),
    "combining.md": ("Combining forecasts", ("combine", "agreement")),
    "intervals.md": ("Prediction intervals", ("intervals",)),
    "m5-steps.md": ("Steps of M5's winners", ("m5",)),
    "networks.md": ("Neural networks", ("neural",)),
    "benchmarks.md": ("Benchmarks", ("benchmarks",)),
}
# The pages of rules and formats: each one's title, and the module that documents each section.
_RULE_PAGES = {
    "reading.md": (
        "Reading rules",
        {
            "Files": "reading.sources",
            "Dates, numbers and ids": "reading.values",
            "Columns and rows": "reading.roles",
            "Periods": "reading.grid",
            "Plans, events and other tables": "reading.side",
            "Databases": "databases",
        },
    ),
    "weeks.md": (
        "Planning rules",
        {
            "Overrides": "planning.overrides",
            "An export of the latest days": "reading.joining",
            "Exceptions": "planning.exceptions",
        },
    ),
    "orders.md": (
        "Ordering rules",
        {
            "Columns of the orders": "inventory.orders",
            "Positions": "inventory.positions",
            "The distribution of demand": "inventory.marginals",
            "The simulation": "inventory.performance",
        },
    ),
    "run-folder.md": (
        "The run folder",
        {"Files": "runs.folder", "The plan's journal": "runs.plan.journal"},
    ),
}
# For each `**settings`: the command that describes them, and those that it does not take.
_KEYWORDS = {
    "read": ("data/default", "path"),
    "inspect": ("data/default", "path"),
    "update": ("update", ""),
    "train": ("train", "data horizon cv budget"),
    "tune": ("tune", "data horizon cv budget curves repeats shards sample tune sweep"),
    "blend": ("blend", "data"),
    "compare": ("compare", ""),
    "Model.orders": ("stock", ""),
    "Run.orders": ("stock", "run"),
    "Run.predict": ("predict", "run data"),
    "regressor": (None, "kind"),
}
_CHECKERS = {"read": DataSettings, "inspect": DataSettings, "Model.orders": Ordering}
# Of these classes only some members are public.
_MEMBERS = {
    "Panel": "series levels sales listed prices known closed past periods starts",
    "Column": "name expr unit",
    "Context": "history sales end",
    "Feature": "columns",
    "Expression": "expr unit name",
    "SeriesForecaster": "parameters means",
    "SeriesPreparation": "parameters sales restore",
    "SeriesCombiner": "parameters means",
}


def job_class(command: str) -> type[Settings]:
    """The class that checks a command's settings."""
    names = vars(import_module(f"m5lgb.commands.{command}"))
    return next(names[name] for name in names if name.strip("_").lower() == f"{command}job")


def command_entries(command: str) -> dict[str, Entry]:
    """Its YAML, with that of each group that it takes."""
    entries = conf_entries(command)
    for group in _SHARED:
        if choice := entries.get(f"defaults.{group}"):
            inside = conf_entries(f"{group}/{choice.default}")
            entries |= {f"{group}.{name}": entry for name, entry in inside.items()}
    return entries


def _yaml_table(entries: dict[str, Entry], cls: type[Settings], prefix: str = "") -> str:
    types = {name: field_type(one) for name, one in all_fields(cls).items()}
    types.setdefault("quantiles", "list of number")  # the recipe reads it, and checks it
    shown = {
        name.removeprefix("defaults."): entry
        for name, entry in entries.items()
        if entry.default and name.removeprefix("defaults.") not in (_SHARED.keys() - entries)
    }
    types |= {name: "name" for name in shown if f"defaults.{name}" in entries}
    rows = (
        (f"`{prefix}{name}`", types.get(name, ""), f"`{default}`", meaning)
        for name, (default, meaning) in shown.items()
    )
    return table(_HEADER, rows)


def _commands() -> Iterator[str]:
    yield "# Commands"
    yield (
        "Run one as `m5lgb COMMAND name=value ...`. `--help` lists its settings, and "
        "[Configuration](../configuration.md) explains how to write them. `train` and `tune` also "
        "take a whole recipe as `+experiment=NAME`, and [its settings](settings.md) under `model.`."
    )
    yield table(("Command", "Does"), ((f"[`{n}`](#{n})", does) for n, does in COMMANDS.items()))
    for command in COMMANDS:
        entries = conf_entries(command)
        yield f"## {command}"
        yield prose(docstring(import_module(f"m5lgb.{command}"))[0])
        yield _yaml_table(entries, job_class(command))
        if groups := [link for name, link in _SHARED.items() if f"defaults.{name}" in entries]:
            yield f"It also takes {', '.join(groups)}."
    yield from _shared_settings()


def _shared_settings() -> Iterator[str]:
    groups = job_class("train").model_fields

    def of_group(group: str, choice: str) -> str:
        return _yaml_table(conf_entries(f"{group}/{choice}"), groups[group].annotation, f"{group}.")

    everywhere = yaml_entries(launch._COMMON_HELP).items()
    yield from ("## Shared settings", "### Of every command")
    yield table(
        ("Setting", "Default", "Meaning"), ((f"`{n}`", f"`{d}`", m) for n, (d, m) in everywhere)
    )
    yield from ("### Backtests", of_group("cv", "rolling"), "### Engines")
    for path in sorted((CONF / "engine").glob("*.yaml"), reverse=True):
        yield from (f"With `engine={path.stem}`:", of_group("engine", path.stem))
    yield from ("### Tracking", of_group("tracking", "mlflow"))


def _kinds(family: Any) -> dict[str, type[Settings]]:
    """Those that ship, whatever else this process has defined."""
    ours = (pair for pair in family.kinds.items() if pair[1].__module__.startswith("m5lgb."))
    return {kind: cls for kind, cls in sorted(ours) if not cls.is_frozen}


def _field_rows(cls: type[Settings]) -> Iterator[tuple[str, ...]]:
    for name, field in cls.model_fields.items():
        # The text above the steps explains these.
        if name not in ("kind", "history") and not (name == "steps" and issubclass(cls, Component)):
            yield f"`{name}`", field_type(field), field_default(field), field_meaning(cls, name)


def _section(heading: str, cls: type[Settings]) -> Iterator[str]:
    yield from (heading, prose(docstring(cls)[0]), table(_HEADER, _field_rows(cls)))


def _nested(classes: Iterable[type[Settings]]) -> Iterator[type[Settings]]:
    for cls in classes:
        for field in cls.model_fields.values():
            for group in groups_in(field.annotation):
                yield from (group, *_nested([group]))


def _page_of(cls: type) -> str:
    """Return the page of the innermost folder or module that has one."""
    pages = {part: page for page, (_, parts) in _STEP_PAGES.items() for part in parts}
    return next(filter(None, map(pages.get, reversed(cls.__module__.split(".")))))


def _settings() -> Iterator[str]:
    yield "# Settings"
    yield (
        "These pages have the settings of the data and of recipes. Each command's own settings "
        "are under [Commands](commands.md)."
    )
    yield (
        "A step chooses its method by `kind`, and is changed by its name, as in "
        "`model.items.rounds=200`. A setting that takes a step also takes the name of an earlier "
        "one. The defaults are the code's; [a recipe](../recipes.md) sets many of its own. The "
        "steps called `screen` and `calendar` need no `kind`. Every step also takes `history`: the "
        "[preparing steps](../python.md#preparing-and-combining-steps) that its sales pass through."
    )
    yield from ("## Data", "- [Data](data.md)", "## Steps")
    kinds = _kinds(Component)
    yield "\n".join(
        f"- [{title}]({page}): "
        + ", ".join(f"`{kind}`" for kind, cls in kinds.items() if _page_of(cls) == page)
        for page, (title, _) in _STEP_PAGES.items()
    )
    yield from ("## Parts of steps", "- [Features](features.md)\n- [Groups of settings](groups.md)")


def _data() -> Iterator[str]:
    yield "# Data"
    yield (
        "A column is given by its header, or by its position from 1. Under `columns` and "
        "`format`, null leaves it to be detected. [Your own data](../your-data.md) has examples."
    )
    yield _yaml_table(conf_entries("data/default"), DataSettings, "data.")


def _steps(page: str) -> Iterator[str]:
    yield f"# {_STEP_PAGES[page][0]}"
    for kind, cls in _kinds(Component).items():
        if _page_of(cls) == page:
            yield from _section(f"## `kind: {kind}`", cls)


def _features() -> Iterator[str]:
    yield "# Features"
    yield (
        "A feature set gives each feature a name and a `kind`. Spans in days are rounded to "
        "whole periods for weekly and monthly sales."
    )
    for kind, cls in _kinds(Feature).items():
        yield from _section(f"## `kind: {kind}`", cls)


def _groups() -> Iterator[str]:
    yield "# Groups of settings"
    yield "Several steps share these. `model.items.rows.count`, for one, is `count` in Sampling."
    groups = {*_nested([*_kinds(Component).values(), *_kinds(Feature).values()])}
    for group in sorted(groups, key=lambda cls: cls.__name__):
        yield from _section(f"## {group.__name__}", group)


def _rules(title: str, sections: dict[str, str]) -> Iterator[str]:
    """Yield the modules' docstrings, without their summary lines."""
    yield f"# {title}"
    for heading, module in sections.items():
        text, _ = docstring(import_module(f"m5lgb.{module}"))
        yield from (f"## {heading}", prose(text.partition("\n\n")[2]))


def _winners() -> Iterator[str]:
    """Yield the comment at the top of each winner's recipe."""
    yield "# The winners' recipes"
    yield "[M5 and its winners](../m5.md#the-winners) has their scores, and what holds for all."
    for track in ("accuracy", "uncertainty"):
        paths = (CONF / "experiment").glob(f"{track}_*.yaml")
        for path in sorted(paths, key=lambda path: int(re.sub(r"\D", "", path.stem))):
            lines = path.read_text(encoding="utf-8").splitlines()[1:]  # after Hydra's @package
            comment = takewhile(lambda line: line.startswith("#"), lines)
            yield from (f"## {path.stem}", prose("\n".join(line[2:] for line in comment)))


def _keyword_rows(name: str, named: Iterable[str]) -> Iterator[tuple[str, ...]]:
    """What a function's `**settings` takes, from the class that checks them."""
    command, others = _KEYWORDS[name]
    left_out = {*others.split(), *named, "headers"}  # only a mapping file has `headers`
    if command is None:
        yield from (row for row in _field_rows(Regressor) if row[0].strip("`") not in left_out)
        return
    checker = _CHECKERS.get(name) or job_class(command)
    entries, checked = command_entries(command), all_fields(checker)
    if name == "tune":
        checked |= all_fields(Tuning)
        entries |= {key.removeprefix("tune."): entry for key, entry in entries.items()}
    for key, field in checked.items():
        if key.partition(".")[0] not in left_out:
            meaning = entries.get(key, Entry("", "")).meaning
            yield f"`{key}`", field_type(field), field_default(field), meaning


def _unqualified(value: Any) -> str:
    text = value if isinstance(value, str) else inspect.formatannotation(value)
    return re.sub(r"\b(?:[a-z_]\w*\.)+(?=\w)", "", text)


def _parameters(name: str, function: Any) -> Iterator[str]:
    signature = inspect.signature(function)
    given = [one for one in signature.parameters.values() if one.name != "self"]
    bare = inspect.Signature([one.replace(annotation=one.empty) for one in given])
    gives = signature.return_annotation
    arrow = "" if gives in (None, signature.empty) else f" -> {_unqualified(gives)}"
    text, meanings = docstring(function)
    yield f"```text\n{name}{bare}{arrow}\n```"
    yield prose(text)
    rows = ((f"`{p.name}`", f"`{_unqualified(p.annotation)}`", meanings.get(p.name)) for p in given)
    yield table(("Parameter", "Type", "Meaning"), rows)
    if "settings" in signature.parameters:
        yield "`**settings` takes:"
        yield table(("Keyword", *_HEADER[1:]), _keyword_rows(name, signature.parameters))


def _class(cls: type) -> Iterator[str]:
    name = cls.__name__
    stored = [field.name for field in fields(cls)] if is_dataclass(cls) else []
    public = [one for one in dict.fromkeys([*stored, *vars(cls)]) if not one.startswith("_")]
    members = {one: vars(cls).get(one) for one in _MEMBERS.get(name, "").split() or public}
    methods = {one: member for one, member in members.items() if inspect.isfunction(member)}

    def meaning(attribute: str) -> str:
        if isinstance(members[attribute], property | cached_property):
            return docstring(members[attribute])[0]
        return field_meaning(cls, attribute)

    text, parameters = docstring(cls)
    yield from _parameters(name, cls) if parameters else [prose(text)]
    attributes = (one for one in members if one not in methods)
    yield table(("Attribute", "Meaning"), ((f"`{one}`", meaning(one)) for one in attributes))
    for method, function in methods.items():
        yield f"#### {name}.{method}"
        yield from _parameters(f"{name}.{method}", function)


def _documented(things: Iterable[Any]) -> Iterator[str]:
    for thing in things:
        yield f"### {thing.__name__}"
        yield from _class(thing) if inspect.isclass(thing) else _parameters(thing.__name__, thing)


def _api() -> Iterator[str]:
    public = [getattr(m5lgb, name) for name in m5lgb.__all__]
    yield "# Python functions"
    yield (
        "These are the public names; [The Python API](../python.md) shows them at work. A keyword "
        'with a dot is given as a mapping: `tracking.enabled` is `tracking={"enabled": False}`. '
        "Types and defaults of keywords are written as in YAML, so null is `None`."
    )
    yield "## Functions of m5lgb"
    yield from _documented(filter(inspect.isfunction, public))
    yield "## Classes of m5lgb"
    yield from _documented([*filter(inspect.isclass, public), Result, Study])
    yield "## m5lgb.extend"
    yield from _documented(getattr(extend, name) for name in extend.__all__)


def pages() -> dict[str, str]:
    """Each page's text, by its file's name."""
    blocks = {
        "commands.md": _commands(),
        "api.md": _api(),
        "settings.md": _settings(),
        "data.md": _data(),
        **{page: _steps(page) for page in _STEP_PAGES},
        "features.md": _features(),
        "groups.md": _groups(),
        **{page: _rules(*parts) for page, parts in _RULE_PAGES.items()},
        "winners.md": _winners(),
    }
    return {
        name: "\n\n".join([_NOTICE, *filter(None, page)]).replace(f"]({name}#", "](#") + "\n"
        for name, page in blocks.items()
    }


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for name, text in pages().items():
        (FOLDER / name).write_text(text, encoding="utf-8")
