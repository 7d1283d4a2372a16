"""What the reader asks when it has a hint and no proof, with the settings that answer it."""

import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from m5lgb.errors import InputError


@dataclass(frozen=True)
class Choice:
    purpose: str  # completes "To ..."
    settings: Mapping[str, Any]  # by their dotted names under `data.`

    @property
    def words(self) -> list[str]:
        """Return the settings as a command's arguments."""
        return [f"data.{name}={_written(value)}" for name, value in self.settings.items()]

    @property
    def typed(self) -> str:
        return shlex.join(self.words)

    @property
    def nested(self) -> dict[str, Any]:
        """Return the settings in their groups, as `m5lgb.read` takes them."""
        groups: dict[str, Any] = {}
        for name, value in self.settings.items():
            group, _, inner = name.partition(".")
            groups[group] = {**groups.get(group, {}), inner: value} if inner else value
        return groups


class Question(InputError):
    """An open point. Its first choice is the proposed one; with none, the file must change."""

    def __init__(self, problem: str, *choices: Choice) -> None:
        super().__init__(problem, *choices)
        self.problem, self.choices = problem, choices

    def __str__(self) -> str:
        advice = (f"To {choice.purpose}, add {choice.typed}." for choice in self.choices)
        return " ".join([self.problem, *advice])


def _written(value: object) -> str:
    if isinstance(value, list | tuple):
        return f"[{','.join(map(_listed, value))}]"
    if value is None:
        return "null"
    return str(value).lower() if isinstance(value, bool) else _literal(value)


def _listed(value: object) -> str:
    text, mark = _literal(value), "'" if '"' in str(value) else '"'
    is_plain = text and text == text.strip() and not set(text) & set(",'\"")
    return text if is_plain else f"{mark}{text}{mark}"


def _literal(value: object) -> str:
    """Return the text with no interpolation, which a cell could use to read the environment."""
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", str(value))
