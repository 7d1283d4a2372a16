"""What the series' own effects are shrunk towards, which is learned from many series at once."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class Priors:
    """Priors by name. They are stored, so a series' effects do not depend on the other series.

    One that is not stored is estimated from the series at hand, when it is first asked for.
    """

    stored: dict[str, Any]
    prefix: str = ""

    def under(self, name: str) -> Self:
        return replace(self, prefix=f"{self.prefix}{name}: ")

    def lacks(self, name: str) -> bool:
        return not any(key.startswith(self.under(name).prefix) for key in self.stored)

    def get(self, name: str, estimate: Callable[[], T]) -> T:
        if self.prefix + name not in self.stored:
            self.stored[self.prefix + name] = estimate()
        return self.stored[self.prefix + name]  # type: ignore[no-any-return]
