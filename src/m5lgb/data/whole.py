"""What a shard, or a sample of items, knows of the chain that it is part of."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Self

from m5lgb.data.arrays import Floats, Ints
from m5lgb.data.cells import cell_index
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree


@dataclass(frozen=True, eq=False)
class Whole:
    sums: Panel  # of every cell; see `cells.py`
    exposure: Floats  # [cells, periods]: the mean sales of the series that had begun to sell
    distinct: dict[str, int]  # the number of values in each key and attribute
    item_columns: list[str]  # the known ones that differ between the items of a cell
    fingerprint: str
    found: dict[str, Tree] = field(default_factory=dict)

    def cells_of(self, part: Panel) -> Ints:
        return cell_index(self.sums.series, part.series)

    def once(self, key: str, compute: Callable[[], Tree]) -> Tree:
        """Something that follows from the sums. What the command finds, it hands to its workers."""
        if key not in self.found:
            self.found[key] = compute()
        return self.found[key]

    def to_tree(self) -> Tree:
        return vars(self) | {"sums": self.sums.to_tree()}

    @classmethod
    def from_tree(cls, tree: Tree) -> Self:
        typed: Tree = {"sums": Panel.from_tree(tree["sums"])}
        return cls(**tree | typed)


def summable(history: Panel) -> Panel:
    """The panel whose groups are the chain's: this one, unless it is only a part."""
    return history.whole.sums if history.whole else history
