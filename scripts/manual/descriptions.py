"""What the code says of itself: the comments beside fields and YAML keys, and docstrings."""

import ast
import inspect
import json
import re
import textwrap
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, NamedTuple, Union, get_args, get_origin

import yaml
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from m5lgb.features.base import Feature
from m5lgb.pipeline.recipe import Recipe
from m5lgb.settings import Settings
from m5lgb.steps.base import Effects, Member

CONF = Path(__file__).parents[2] / "conf"
_TYPE_WORDS = {
    int: "integer",
    float: "number",
    str: "text",
    bool: "boolean",
    Path: "path",
    NoneType: "null",
    Any: "anything",
    Recipe: "[recipe](../recipes.md#steps)",
    Feature: "[feature](features.md)",
}
_STEP_WORDS = {
    get_args(Member)[1]: "[step](settings.md)",
    get_args(Effects)[1]: "[calendar](preparing.md#kind-calendar)",
}
_BOUNDS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


class Entry(NamedTuple):
    default: str
    meaning: str


def yaml_entries(text: str) -> dict[str, Entry]:
    """Each key by its dotted name. A group that is chosen in `defaults` is `defaults.NAME`."""
    lines = text.splitlines()

    def walk(node: yaml.Node, prefix: str) -> Iterator[tuple[str, Entry]]:
        if prefix == "defaults.":
            pairs = [p for one in node.value if one.id == "mapping" for p in one.value]
        else:
            pairs = node.value if node.id == "mapping" else []
        for key, value in pairs:
            row, name = key.start_mark.line, prefix + key.value
            inside = dict(walk(value, f"{name}."))
            default = "" if inside else text[value.start_mark.index : value.end_mark.index]
            yield name, Entry(default, _comment(lines, row, row))
            yield from inside.items()

    return dict(walk(yaml.compose(text), ""))


def conf_entries(name: str) -> dict[str, Entry]:
    return yaml_entries((CONF / f"{name}.yaml").read_text(encoding="utf-8"))


def _comment(lines: list[str], first: int, last: int) -> str:
    """The comment beside these lines, or else the one just above them."""
    for line in lines[first : last + 1]:
        if beside := re.search(r"\S +# (?!type:|noqa)(.*)", line):
            return beside[1]
    above: list[str] = []
    while first > 0 and (line := lines[first - 1].strip()).startswith("#"):
        above, first = [line[2:], *above], first - 1
    return " ".join(above)


@cache
def _field_comments(cls: type) -> dict[str, str]:
    source = textwrap.dedent(inspect.getsource(cls))
    fields = (one for one in ast.parse(source).body[0].body if isinstance(one, ast.AnnAssign))
    lines = source.splitlines()
    return {one.target.id: _comment(lines, one.lineno - 1, one.end_lineno - 1) for one in fields}


def field_meaning(cls: type, name: str) -> str:
    """From the nearest class that describes it, so an inherited field is described once."""
    ours = (base for base in cls.__mro__ if base.__module__.startswith("m5lgb."))
    return next(filter(None, (_field_comments(base).get(name) for base in ours)), "")


def docstring(thing: Any) -> tuple[str, dict[str, str]]:
    """Its own docstring less the `Args:` section, and that section by parameter."""
    text = inspect.cleandoc(thing.__doc__ or "")
    section = re.search(r"\n\nArgs:((?:\n    .*)+)", text)
    if not section:
        return text, {}
    entries = re.findall(r"^    (\w+): (.*(?:\n        .*)*)", section[1], re.M)
    return text.replace(section[0], ""), {name: " ".join(said.split()) for name, said in entries}


def is_group(annotation: Any) -> bool:
    is_class = isinstance(annotation, type) and annotation not in _TYPE_WORDS
    return is_class and issubclass(annotation, Settings)


def groups_in(annotation: Any) -> Iterator[type[Settings]]:
    """The groups of settings that a field's type holds."""
    if is_group(annotation):
        yield annotation
    for inner in get_args(annotation):
        yield from groups_in(inner)


def all_fields(cls: type[Settings], prefix: str = "") -> dict[str, FieldInfo]:
    """By dotted name, with a group's fields in the place of the group."""
    fields = {}
    for name, field in cls.model_fields.items():
        if is_group(field.annotation):
            fields |= all_fields(field.annotation, f"{prefix}{name}.")
        else:
            fields[prefix + name] = field
    return fields


def field_type(field: FieldInfo) -> str:
    return _type(Annotated[field.annotation, None, *field.metadata])


def _type(annotation: Any) -> str:
    origin, inner = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        if named := [_STEP_WORDS[one] for one in _STEP_WORDS if one in inner]:
            return named[0]
        rules = [rule for one in inner[1:] for rule in getattr(one, "metadata", [one])]
        return _type(inner[0]) + _bounds(rules)
    if origin is Literal:
        return ", ".join(f"`{value}`" for value in inner)
    if origin in (Union, UnionType):
        return " or ".join(map(_type, inner))
    if origin in (tuple, dict):
        held = _type(inner[0] if origin is tuple else inner[1])
        held = f"({held})" if re.search(", | or ", held) else held
        return f"{'list' if origin is tuple else 'mapping'} of {held}"
    if is_group(annotation) and annotation.__module__.split(".")[1] in (
        "steps",
        "pipeline",
        "features",
    ):
        return f"[{annotation.__name__}](groups.md#{annotation.__name__.lower()})"
    return _TYPE_WORDS.get(annotation) or annotation.__name__.lower()


def _bounds(rules: list[Any]) -> str:
    limits = ((sign, getattr(rule, key, None)) for rule in rules for key, sign in _BOUNDS.items())
    return " and".join(f" {sign} {limit}" for sign, limit in limits if limit is not None)


def field_default(field: FieldInfo) -> str:
    """As it would be written in YAML. Of a group, only what differs from its own defaults."""
    if field.is_required():
        return "required"
    value = field.default
    if isinstance(value, Settings):
        value = value.model_dump(mode="json", exclude_defaults=True)
    return "`" + json.dumps(to_jsonable_python(value)).replace('"', "") + "`"
