"""mapping.yaml: every choice that a reading made, as settings that make it again."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import yaml

from m5lgb.data.storage import atomic
from m5lgb.errors import InputError
from m5lgb.locations import Url
from m5lgb.reading.questions import Choice
from m5lgb.reading.settings import TableSettings
from m5lgb.reading.sources.places import fetched

Given = TypeVar("Given", bound=TableSettings)
MAPPING = "mapping.yaml"
# The settings that describe a layout. The others name files, or choose among the sales.
LAYOUT = ("columns", "format", "keep", "drop", "missing", "empty", "frequency", "roles", "headers")
_COMMENT = (
    "# How this kind of file is read. Give it as data.mapping=; other settings override it.\n"
)


def mapping_of(record: Mapping[str, Any]) -> dict[str, Any] | None:
    """From a panel's `Source.reading`. Without headers there is none, as for M5 and the demo."""
    if "headers" not in record:
        return None
    settings = record["settings"]
    columns = {
        role: "none" if names is None else names for role, names in record["columns"].items()
    }
    if settings["columns"]["units"] == "none":
        columns["units"] = "none"
    chosen = _changed(settings, TableSettings().plain())
    form = {"totals": "none", **record["format"], **chosen.get("format", {})}
    chosen |= {"columns": columns, "format": form, "headers": record["headers"]}
    return {name: chosen[name] for name in LAYOUT if name in chosen}


def write_mapping(mapping: Mapping[str, Any], folder: Path) -> None:
    text = yaml.safe_dump(mapping, sort_keys=False, allow_unicode=True, default_flow_style=None)
    with atomic(folder / MAPPING) as scratch:
        scratch.write_text(_COMMENT + text, encoding="utf-8")


def under(settings: Mapping[str, Any], path: Path | Url) -> dict[str, Any]:
    """The mapping in that file, overridden by those `settings` that are not at their defaults."""
    return merged(loaded(path), _changed(settings, TableSettings().plain()))


def loaded(path: Path | Url) -> dict[str, Any]:
    if isinstance(path, Url):
        with fetched(path) as copy:
            return loaded(copy)
    try:
        mapping = yaml.safe_load(path.expanduser().read_text(encoding="utf-8"))
    except (OSError, yaml.YAMLError, UnicodeError) as error:
        raise InputError(
            f"{path} cannot be read ({error}). Write it with `m5lgb inspect`."
        ) from None
    if not isinstance(mapping, dict) or not set(mapping) <= set(LAYOUT):
        raise InputError(
            f"{path} may hold only {', '.join(LAYOUT)}. Write it with `m5lgb inspect`."
        )
    return mapping


def merged(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A group such as `columns` is changed name by name."""
    return dict(settings) | {
        name: {**(settings.get(name) or {}), **value} if isinstance(value, dict) else value
        for name, value in changes.items()
    }


def answered(settings: Given, choice: Choice) -> Given:
    """Return the settings with an answer. Lists of values grow, so that it undoes no other."""
    # Not `plain()` as a whole, which hides the password in a URL.
    groups = {"columns": settings.columns.plain(), "format": settings.format.plain()}
    values: dict[str, Any] = vars(settings) | groups
    for name, value in choice.settings.items():
        group, _, inner = name.partition(".")
        if group == "drop" or name == "format.unused":
            value = list(dict.fromkeys([*values[group].get(inner, ()), *value]))
        values = merged(values, {group: {inner: value} if inner else value})
    if "mapping" in choice.settings:
        values |= {"columns": {}, "format": {}, "headers": None}
    return settings.parse(values, "data")


def _changed(settings: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: _changed(value, defaults[name])
        if name in ("columns", "format") and isinstance(value, dict)
        else value
        for name, value in settings.items()
        if value != defaults.get(name)
    }
