"""What the reader asks when it has a hint and no proof, with the settings that answer it."""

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
    def typed(self) -> str:
        """As it is typed in a shell."""
        words = (f"data.{name}={_written(value)}" for name, value in self.settings.items())
        return " ".join(map(shlex.quote, words))


class Question(InputError):
    """A refusal that a setting answers. `inspect` offers the choices in a terminal."""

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
    return str(value).lower() if isinstance(value, bool) else str(value)


def _listed(value: object) -> str:
    text, mark = str(value), "'" if '"' in str(value) else '"'
    return f"{mark}{text}{mark}" if set(text) & set(",'\"") else text
