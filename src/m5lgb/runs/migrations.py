"""Carrying on with a run or study that began before some of today's settings existed.

A new setting's default behaves as the code did without it. A built-in recipe may well choose
another value, but work that is under way must finish as it began.
"""

from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

from m5lgb.models.catalogue import forecaster
from m5lgb.settings import Settings

T = TypeVar("T")


def changes(old: Any, new: Any, where: str = "") -> Iterator[tuple[str, Any, Any]]:
    """The dotted name and both values of each setting in which two trees differ."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from changes(old.get(key), new.get(key), f"{where}.{key}" if where else key)
    elif old != new:
        yield where, old, new


def upgraded(identity: Mapping[str, Any]) -> dict[str, Any]:
    """A stored identity, with the newer settings of its model spelt out at their defaults."""
    model = {"model": forecaster(identity["model"]).plain()} if "model" in identity else {}
    return {**identity, **model}


def without_newer(settings: T, stored: object) -> T:
    """`settings`, with the default for each one that its `stored` form has no name for."""
    if not isinstance(stored, Mapping):
        return settings
    result: Any = settings
    if isinstance(settings, dict):  # members and features, whose names are the user's
        result = {name: without_newer(part, stored.get(name)) for name, part in settings.items()}
    elif isinstance(settings, Settings) and vars(settings).get("kind") == stored.get("kind"):
        older = vars(settings).keys() & stored.keys()
        result = settings.parse({n: without_newer(vars(settings)[n], stored[n]) for n in older})
    return result  # type: ignore[no-any-return]
