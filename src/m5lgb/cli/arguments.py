"""The command line. Paths and users' names are taken as typed; the rest is Hydra's."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from m5lgb.errors import InputError, unknown
from m5lgb.locations import is_url

_TEXT = re.compile(
    r"name|output|run|runs|file|cache|benchmark|positions|deliveries|(more_)?overrides|engine\.address"
    r"|tracking\.(uri|experiment)|to|data\.(query|table)"
    r"|data\.(path|mapping|future|attributes|events|country|columns\..+|roles\..+|format\..+)"
    r"|data\.(successors|levels|(only|keep|drop)\..+)"
)
_LISTS = re.compile(
    r"runs|data\.(attributes|columns\.(keys|known|past|attributes)|(only|keep|drop)\..+"
    r"|format\.(names|unused))"
)
_PATHS = re.compile(
    r"output|run|to|file|cache|positions|deliveries|(more_)?overrides"
    r"|data\.(path|mapping|future|events|successors)"
)
# Typed settings check the names under these, so a new one needs no `+`.
_OPEN = re.compile(r"(model|features|data|sweep|stock)\.[^@]+")
OF_EVERY_COMMAND = {"if_finished": ("fail", "skip"), "log": ("text", "json")}


@dataclass
class Arguments:
    overrides: list[str] = field(default_factory=list)
    text: dict[str, Any] = field(default_factory=dict)  # dotted name to value, bypassing Hydra
    config_dirs: list[Path] = field(default_factory=list)
    imports: list[str] = field(default_factory=list)  # modules with the user's own parts
    flags: set[str] = field(default_factory=set)
    in_trial: bool = False  # a study chose some of the overrides


def parse(argv: Sequence[str]) -> Arguments:
    parsed, words = Arguments(), iter(argv)
    flags = {"-m": "multirun", "--multirun": "multirun"}
    for word in words:
        option, _, value = word.partition("=")
        if word in flags:
            parsed.flags.add(flags[word])
        elif option in OF_EVERY_COMMAND:
            if value not in OF_EVERY_COMMAND[option]:
                raise unknown(option, value, OF_EVERY_COMMAND[option])
            parsed.flags.add(word)
        elif option in ("-c", "--cfg"):
            parsed.flags.add("show")
        elif option in ("-cd", "--config-dir"):
            parsed.config_dirs.append(Path(value or next(words, "")))
        elif option == "--import":
            parsed.imports.append(value or next(words, ""))
        elif word.startswith("-") or not ("=" in word or word.startswith("~") or word == "job"):
            raise InputError(f"Cannot read {word!r}. Settings are name=value; --help lists them.")
        elif word != "job":  # Hydra spells it `--cfg job`
            _add_setting(parsed, word)
    return parsed


def _add_setting(parsed: Arguments, word: str) -> None:
    written, _, value = word.partition("=")
    name = written.lstrip("+")
    if _TEXT.fullmatch(name):
        parsed.text[name] = _text_value(name, value)
    elif name == "experiment":
        parsed.overrides.append(f"+experiment={value}")
    else:
        parsed.overrides.append(f"++{name}={value}" if _OPEN.fullmatch(name) else word)


def _text_value(name: str, value: str) -> Any:
    if value in ("null", ""):
        return None
    if _PATHS.fullmatch(name):
        path = value if is_url(value) or Path(value).exists() else _unquote(value)
        # Not every shell expands a ~ that follows =.
        return str(Path(path).expanduser()) if path.startswith("~/") else path
    if name == "data.query":
        return value
    if name == "data.levels":
        return _levels(value)
    if not _LISTS.fullmatch(name):
        return _unquote(value)
    if not (value.startswith("[") and value.endswith("]")):
        return [_unquote(value)]
    pieces = re.findall(r"""\s*('[^']*'|"[^"]*"|[^,]+)""", value[1:-1])
    return [_unquote(piece.strip()) for piece in _rejoin_paths(pieces)]


def _levels(value: str) -> Any:
    level = r"""\[(?:'[^']*'|"[^"]*"|[^\[\]])*?\]"""
    if not re.fullmatch(rf"\[\s*({level}\s*,?\s*)*\]", value):
        raise InputError(f"Cannot read data.levels={value}. Write it as [[],[store],[store,item]].")
    return [_text_value("data.columns.keys", keys) for keys in re.findall(level, value[1:-1])]


def _rejoin_paths(pieces: list[str]) -> list[str]:
    """A comma that belongs to an existing path does not split the list."""
    for length in range(len(pieces), 0, -1):
        for comma in (",", ", "):
            if length == 1 or Path(comma.join(pieces[:length])[:250]).exists():
                return [comma.join(pieces[:length]), *_rejoin_paths(pieces[length:])]
    return []


def _unquote(value: str) -> str:
    quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "'\""
    return value[1:-1] if quoted else value
