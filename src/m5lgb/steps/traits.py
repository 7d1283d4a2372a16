"""What a kind of step can do and what it needs, as one record."""

from dataclasses import dataclass, replace
from typing import Any, Self


@dataclass(frozen=True)
class Traits:
    """A class of step declares these as `traits = Parent.traits.but(...)`."""

    # It can work on a shard of whole items. Otherwise it needs all series at once.
    by_shard: bool = False
    # Several of its fits can run in threads at once, and one to a few series leaves cores idle.
    thread_safe: bool = False
    # Its state is plain data, so a model that has it can be saved.
    storable: bool = True
    # The extra that it needs, and the module which that installs.
    extra: tuple[str, str] | None = None
    # A learner of counts takes the sales as they are, and multiplies by `history.factors` itself.
    takes_offsets: bool = False
    # A learner's level waits through unknown periods, so it outlasts an off-season.
    keeps_level: bool = False
    # A learner reads a series' sales alone, and no price or promotion.
    univariate: bool = False
    # A combining step's means add up.
    coherent: bool = True
    # What a combining step learns from a sample of the items holds for all of them.
    learns_from_sample: bool = True

    def but(self, **changes: Any) -> Self:
        return replace(self, **changes)
