"""The command line. Paths and users' names are taken as typed; the rest is Hydra's."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser

from m5lgb.errors import InputError, unknown
from m5lgb.locations import HIDDEN, is_url, location, public

_TEXT = re.compile(
    r"name|output|run|runs|file|cache|benchmark|positions|deliveries|(more_)?overrides|engine\.address"
    r"|tracking\.(uri|experiment)|to|data\.(query|table)"
    r"|data\.(path|mapping|future|attributes|events|country|columns\..+|roles\..+|format\..+)"
    r"|data\.(successors|levels|headers|(only|keep|drop|counted|respelt)\..+)"
)
_LISTS = re.compile(
    r"runs|data\.(attributes|headers|columns\.(keys|known|past|attributes)"
    r"|(only|keep|drop|counted|respelt)\..+"
    r"|format\.(names|unused|broken_lines|texts\..+))"
)
_PATHS = re.compile(
    r"output|run|to|file|cache|positions|deliveries|(more_)?overrides"
    r"|data\.(path|mapping|future|events|successors)"
)
# No existing file can show that a comma in one of these is its own.
_FREE_COMMAS = re.compile(r"output|to|cache|data\.query")
# Typed settings check the names under these, so a new one needs no `+`.
_OPEN = re.compile(r"(model|features|data|sweep|stock)\.[^@]+|tracking\.tags(\.[^@]+)?")
COMMON_OPTIONS = {"if_finished": ("fail", "skip"), "log": ("text", "json")}


@dataclass
class Arguments:
    overrides: list[str] = field(default_factory=list)
    text: dict[str, str] = field(default_factory=dict)  # as typed, which Hydra could not parse
    config_dirs: list[Path] = field(default_factory=list)
    imports: list[str] = field(default_factory=list)  # modules with the user's own parts
    flags: set[str] = field(default_factory=set)
    started: datetime = field(default_factory=datetime.now)  # `${now:}`, for a whole sweep
    in_trial: bool = False  # a study chose some of the overrides


def parse(argv: Sequence[str]) -> Arguments:
    parsed, words = Arguments(), iter(argv)
    for word in words:
        option, _, value = word.partition("=")
        if word in ("-m", "--multirun"):
            parsed.flags.add("multirun")
        elif option in COMMON_OPTIONS:
            if value not in COMMON_OPTIONS[option]:
                raise unknown(option, public(value), COMMON_OPTIONS[option])
            parsed.flags.add(word)
        elif option in ("-c", "--cfg") and (value or next(words, "job")) == "job":
            parsed.flags.add("show")
        elif option in ("-cd", "--config-dir"):
            parsed.config_dirs.append(Path(value or next(words, "")))
        elif option == "--import":
            parsed.imports.append(value or next(words, ""))
        elif word.startswith("-"):
            raise InputError(
                f"m5lgb does not take {public(option)} like this. Its flags are --multirun, "
                "--cfg job, --config-dir DIR, --import FILE and --help."
            )
        else:
            _add_setting(parsed, word)
    return parsed


def _add_setting(parsed: Arguments, word: str) -> None:
    written, _, value = word.partition("=")
    name = written.lstrip("+")
    if re.match(r"~?hydra\b", name):
        raise InputError(
            f"m5lgb takes none of Hydra's own settings, such as {name}. Name the folder with "
            "output=, sweep with --multirun name=a,b, and use more machines with engine=dask."
        )
    if "=" not in word and not word.startswith("~"):
        # The shell may have split it from a URL's password.
        word = HIDDEN if any(map(is_url, parsed.text.values())) else public(word)
        raise InputError(f"Cannot read {word!r}. Settings are name=value; --help lists them.")
    if _TEXT.fullmatch(name):
        parsed.text[name] = value
        return
    # Hydra quotes what it cannot parse, and runs are named after overrides.
    word, value = public(word), public(value)
    if name == "experiment":
        parsed.overrides.append(f"+experiment={value}")
    else:
        parsed.overrides.append(f"++{name}={value}" if _OPEN.fullmatch(name) else word)


def takes_url(name: str) -> bool:
    """Return whether the setting names a place, and so is stored without a URL's secrets."""
    return bool(_PATHS.fullmatch(name)) or name in ("tracking.uri", "data.attributes", "runs")


def for_interpolation(typed: str) -> str:
    """Return the text as OmegaConf is to see it. A `${` in an existing path is no interpolation."""
    return typed.replace("${", r"\${") if _exists(typed) else _unquote(typed)


def alternatives(name: str, typed: str) -> list[str]:
    """Return the values over which `--multirun` sweeps a text setting."""
    if re.fullmatch(r"(choice|range)\(.*\)", typed):
        return list(OverridesParser.create().parse_override(f"x={typed}").sweep_string_iterator())
    pieces: list[str] = []
    for part in re.split(r",(?! )", typed):  # a comma before a space is prose
        pieces.append(f"{pieces.pop()},{part}" if pieces and _is_open(pieces[-1]) else part)
    if _FREE_COMMAS.fullmatch(name) or is_url(typed):
        is_sweep = all(is_url(piece) or _unquote(piece) != piece for piece in pieces)
        return pieces if is_sweep else [typed]
    return _rejoin_paths(pieces) if all(pieces) else [typed]


def _is_open(text: str) -> bool:
    """Return whether a quote or a bracket has yet to close."""
    if text.startswith(("'", '"')):
        return _unquote(text) == text
    return text.count("[") + text.count("{") > text.count("]") + text.count("}")


def text_value(name: str, value: str) -> Any:
    """Return a text setting's value: None, a text, or a list of texts."""
    if value in ("null", ""):
        return None
    if _PATHS.fullmatch(name):
        path = value if is_url(value) or _exists(value) else _unquote(value)
        # Not every shell expands a ~ that follows =.
        return str(Path(path).expanduser()) if path.startswith("~/") else path
    if name == "data.levels":
        return _levels(value)
    if not _LISTS.fullmatch(name):
        return _unquote(value)
    if not (value.startswith("[") and value.endswith("]")):
        return [_unquote(value)]
    pieces = re.findall(r"""\s*('[^']*'|"[^"]*"|[^,]+)""", value[1:-1])
    entries = [_unquote(piece.strip()) for piece in _rejoin_paths(pieces)]
    for url in filter(is_url, entries if takes_url(name) else ()):
        location(url)  # which refuses one that was split at a comma in its password
    return entries


def _levels(value: str) -> Any:
    level = r"""\[(?:'[^']*'|"[^"]*"|[^\[\]])*?\]"""
    if not re.fullmatch(rf"\[\s*({level}\s*,?\s*)*\]", value):
        raise InputError(f"Cannot read data.levels={value}. Write it as [[],[store],[store,item]].")
    return [text_value("data.columns.keys", keys) for keys in re.findall(level, value[1:-1])]


def _rejoin_paths(pieces: list[str]) -> list[str]:
    """Return the list's pieces, joined again where a comma belongs to an existing path."""
    for length in range(len(pieces), 0, -1):
        for comma in (",", ", "):
            if length == 1 or _exists(comma.join(pieces[:length])):
                return [comma.join(pieces[:length]), *_rejoin_paths(pieces[length:])]
    return []


def _exists(text: str) -> bool:
    return os.path.exists(text)  # noqa: PTH110 - Path.exists raises on a text too long for a name


def _unquote(value: str) -> str:
    quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "'\""
    return value[1:-1] if quoted else value
