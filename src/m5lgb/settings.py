"""Frozen, validated settings. YAML becomes these at the commands; no raw dict goes further."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from difflib import SequenceMatcher
from typing import Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import PydanticCustomError

from m5lgb.errors import InputError, raise_unchained, unknown
from m5lgb.locations import public

log = logging.getLogger(__name__)
_ALIKE = 0.7  # how nearly two names must match, out of 1, for one to be offered for the other


class Settings(BaseModel):
    """An immutable group of settings that refuses names it does not know."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", coerce_numbers_to_str=True, hide_input_in_errors=True
    )

    @model_validator(mode="before")
    @classmethod
    def _known_names(cls, values: Any) -> Any:
        if not isinstance(values, Mapping):
            return values
        fields = cls.model_fields
        if not values.keys() <= fields.keys():
            raise no_such_setting(str(next(name for name in values if name not in fields)), fields)
        return values

    @classmethod
    def parse(cls, values: object, where: str = "") -> Self:
        """Validate `values`; errors name each setting by its path under `where`."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            problems = (_describe(problem, where, values) for problem in error.errors())
            raise_unchained(InputError("\n".join(problems)))

    def replace(self, **changes: object) -> Self:
        """Return a validated copy with some settings changed."""
        return self.parse(vars(self) | changes)

    def plain(self) -> dict[str, Any]:
        """Return the settings as JSON-ready values, which `parse` reads back."""
        return self.model_dump(mode="json")

    def idle(self) -> dict[str, str]:
        """Return the settings that have no effect, given the others, each with the reason."""
        return {}

    def functions(self) -> list[object]:
        """Return the functions that these settings hold or name."""
        return list(filter(callable, vars(self).values()))

    def within(self) -> Iterator["Settings"]:
        """Yield these settings and all the groups inside them."""
        yield self
        for value in vars(self).values():
            for inner in value.values() if isinstance(value, dict) else [value]:
                yield from inner.within() if isinstance(inner, Settings) else ()


class Kinded(Settings):
    """Settings that choose their class by `kind`, from classes that are already imported.

    A family's base class declares its own `kinds`. Stored runs are opened through this closed
    table, so a name in a file never causes an import.
    """

    kinds: ClassVar[dict[str, Any]]
    # A frozen kind serves stored models alone: no message offers it, and it does not learn.
    is_frozen: ClassVar[bool] = False
    kind: str

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        kind = cls.model_fields["kind"].default
        if not isinstance(kind, str):
            return
        taken, is_users = cls.kinds.get(kind), not cls.__module__.startswith("m5lgb.")
        if taken and taken.__module__.startswith("m5lgb.") and is_users:
            log.warning("%s takes the place of the built-in kind %s.", cls.__name__, kind)
        cls.kinds[kind] = cls

    @classmethod
    def resolve(cls, values: object) -> Any:
        """Return the instance that a mapping describes, by its `kind` or else by the default one.

        Instances pass through.
        """
        if not isinstance(values, Mapping):
            return values
        field = cls.model_fields["kind"]
        kind = values.get("kind", None if field.is_required() else field.default)
        if str(kind) not in cls.kinds:
            offered = (name for name, member in cls.kinds.items() if not member.is_frozen)
            error = unknown("kind", kind, offered)
            raise InputError(f"{error} If it is your own, import it first, or add --import FILE.")
        return cls.kinds[kind].model_validate(values)


def no_such_setting(name: str, known: Iterable[str] = ()) -> PydanticCustomError:
    """Return an error for a validator to raise. `Settings.parse` adds the nearest real path."""
    return PydanticCustomError("no_such_setting", "{name}", {"name": name, "known": list(known)})


def paths(values: object, prefix: str = "") -> Iterator[str]:
    """Yield the dotted name of every setting and group in a tree."""
    for name, value in values.items() if isinstance(values, Mapping) else ():
        yield f"{prefix}{name}"
        yield from paths(value, f"{prefix}{name}.")


def nearest_path(wrong: str, real: Iterable[str]) -> str:
    """Return the real path that was most likely meant, going mostly by how the paths end."""

    def likeness(one: str, other: str) -> float:
        return SequenceMatcher(None, one, other).ratio()

    last = wrong.rpartition(".")[2]
    ends = {path: likeness(last, path.rpartition(".")[2]) for path in real if path != wrong}
    near = [path for path, end in ends.items() if end >= _ALIKE]
    return max(near, key=lambda path: ends[path] + 2 * likeness(wrong, path), default="")


def not_a_setting(wrong: str, real: Iterable[str]) -> str:
    near = nearest_path(wrong, real)
    advice = f"Did you mean {near}?" if near else "Check its spelling, or remove it."
    return f"{wrong} is not a setting. {advice}"


def _unknown(error: Mapping[str, Any], owner: str, written: list[str]) -> str:
    """Return the message for an unknown name. If a group is like no other, its setting is tried."""
    prefix = f"{owner}." if owner else ""
    wrong = prefix + error["ctx"]["name"]
    under = [path for path in written if path.startswith(f"{wrong}.")]
    real = [path for path in written if path not in under]
    real += [prefix + name for name in error["ctx"]["known"]]
    beside = [path for path in real if path.rpartition(".")[0] == owner]
    if under and not nearest_path(wrong, beside):
        wrong = under[-1]
    return not_a_setting(wrong, real)


def _describe(error: Mapping[str, Any], where: str, values: object) -> str:
    name = ".".join(str(part) for part in (where, *error["loc"]) if part != "")
    if error["type"] == "no_such_setting":
        return _unknown(error, name, list(paths(values, f"{where}." if where else "")))
    if error["type"] == "missing" or error["input"] is None:
        return f"{name} is required. Add {name}=..."
    if error["type"] == "value_error":
        return f"{name}: {error['ctx']['error']}" if name else str(error["ctx"]["error"])
    return f"{name}: {error['msg']}; got {public(repr(error['input']))}."
