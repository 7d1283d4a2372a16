"""Frozen, validated settings. YAML becomes these at the commands; no raw dict goes further."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from m5lgb.errors import InputError, unknown


class Settings(BaseModel):
    """An immutable group of settings that refuses names it does not know."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    @classmethod
    def parse(cls, values: object, where: str = "") -> Self:
        """Validate `values`; errors name each setting by its path under `where`."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            raise InputError("\n".join(_describe(e, where) for e in error.errors())) from None

    def replace(self, **changes: object) -> Self:
        """A validated copy with some settings changed."""
        return self.parse(vars(self) | changes)

    def plain(self) -> dict[str, Any]:
        """The settings as JSON-ready values, which `parse` reads back."""
        return self.model_dump(mode="json")


class Kinded(Settings):
    """Settings that choose their class by `kind`, from classes that are already imported.

    A family's base class declares its own `kinds`. Stored runs are opened through this closed
    table, so a name in a file never causes an import.
    """

    kinds: ClassVar[dict[str, Any]]
    kind: str

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        kind = cls.model_fields["kind"].default
        if isinstance(kind, str):
            cls.kinds[kind] = cls

    @classmethod
    def resolve(cls, values: object) -> Any:
        """The instance that a mapping with a `kind` describes. Instances pass through."""
        if not isinstance(values, Mapping):
            return values
        if str(values.get("kind")) not in cls.kinds:
            raise unknown("kind", values.get("kind"), cls.kinds)
        return cls.kinds[values["kind"]].model_validate(values)


def _describe(error: Mapping[str, Any], where: str) -> str:
    name = ".".join(str(part) for part in (where, *error["loc"]) if part != "")
    if error["type"] == "extra_forbidden":
        return f"{name} is not a setting. Check its spelling, or remove it."
    if error["type"] == "missing" or error["input"] is None:
        return f"{name} is required. Add {name}=..."
    if error["type"] == "value_error":
        return f"{name}: {error['ctx']['error']}" if name else str(error["ctx"]["error"])
    return f"{name}: {error['msg']}; got {error['input']!r}."
