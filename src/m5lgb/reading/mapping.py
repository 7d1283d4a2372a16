"""mapping.yaml: what was decided about a kind of file, as settings that decide it again."""

from collections.abc import Iterable, Mapping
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
LAYOUT = (
    "columns",
    "format",
    "keep",
    "drop",
    "counted",
    "respelt",
    "missing",
    "empty",
    "frequency",
    "timezone",
    "roles",
    "headers",
)
AFRESH: dict[str, Any] = {"columns": {}, "format": {}, "headers": None}
# Lists to which an answer adds its values, so that it undoes no earlier one.
_GROWING = (
    "drop.",
    "counted.",
    "respelt.",
    "format.unused",
    "format.broken_lines",
)
_COMMENT = (
    "# How this kind of file is read. Give it as data.mapping=; other settings override it.\n"
)


def mapping_of(record: Mapping[str, Any]) -> dict[str, Any] | None:
    """Return the mapping of a panel's `Source.reading`. M5 and the demo have none."""
    if "headers" not in record:
        return None
    chosen = _changed(record["settings"], TableSettings().plain())
    columns = {
        role: "none" if names is None else names for role, names in record["columns"].items()
    }
    if record["settings"]["columns"]["units"] == "none":
        columns["units"] = "none"
    form = record["format"] | chosen.get("format", {})
    return chosen | {"columns": columns, "format": form, "headers": record["headers"]}


def write_mapping(settings: Mapping[str, Any], folder: Path) -> None:
    mapping = {name: settings[name] for name in LAYOUT if name in settings}
    text = yaml.safe_dump(mapping, sort_keys=False, allow_unicode=True, default_flow_style=None)
    with atomic(folder / MAPPING) as scratch:
        scratch.write_text(_COMMENT + text, encoding="utf-8")


def under(settings: Mapping[str, Any], path: Path | Url) -> dict[str, Any]:
    """Return the mapping in that file, overridden by those `settings` that are not defaults."""
    return merged(loaded(path), _changed(settings, TableSettings().plain()))


def loaded(path: Path | Url) -> dict[str, Any]:
    if isinstance(path, Url):
        with fetched(path) as copy:
            return loaded(copy)
    advice = "Write it with `m5lgb inspect`."
    try:
        mapping = yaml.safe_load(path.expanduser().read_text(encoding="utf-8"))
    except (OSError, yaml.YAMLError, UnicodeError) as error:
        raise InputError(f"{path} cannot be read ({error}). {advice}") from None
    if not isinstance(mapping, dict) or not set(mapping) <= set(LAYOUT):
        raise InputError(f"{path} may hold only {', '.join(LAYOUT)}. {advice}")
    return mapping


def merged(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings with changes. A group such as `columns` is changed name by name."""
    return dict(settings) | {
        name: {**(settings.get(name) or {}), **value} if isinstance(value, dict) else value
        for name, value in changes.items()
    }


def in_full(settings: TableSettings, choices: Iterable[Choice]) -> Choice:
    """Return the choices as one, whose lists begin with the values that the settings have."""
    before, values, purposes = settings.plain(), dict[str, Any](), []
    for choice in choices:
        purposes.append(choice.purpose)
        if "mapping" in choice.settings:  # the layout is found afresh, and the filters stay
            before |= AFRESH
            values = _dotted({n: v for n, v in changes(settings).items() if n in LAYOUT} | AFRESH)
        for name, value in choice.settings.items():
            if name.startswith(_GROWING):
                group, _, inner = name.partition(".")
                earlier = values.get(name, before[group].get(inner) or ())
                value = list(dict.fromkeys([*earlier, *value]))
            values[name] = value
    return Choice(", and ".join(purposes), values)


def _dotted(settings: Mapping[str, Any]) -> dict[str, Any]:
    groups = {name: group for name, group in settings.items() if isinstance(group, dict)}
    inner = {f"{name}.{key}": group[key] for name, group in groups.items() for key in group}
    return inner | {name: value for name, value in settings.items() if value and name not in groups}


def answered(settings: Given, choices: Iterable[Choice]) -> Given:
    answers, values = in_full(settings, choices), settings.plain()
    values |= AFRESH if "mapping" in answers.settings else {}
    return settings.parse(merged(values, answers.nested), "data")


def changes(settings: TableSettings) -> dict[str, Any]:
    """Return those settings that are not at their defaults."""
    return _changed(settings.plain(), type(settings)().plain())


def _changed(settings: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: _changed(value, defaults[name])
        if name in ("columns", "format") and isinstance(value, dict)
        else value
        for name, value in settings.items()
        if value != defaults.get(name)
    }
