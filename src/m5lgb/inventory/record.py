"""The stock and the terms that a buyer gave on one day, as a plan keeps them."""

from dataclasses import dataclass
from datetime import date
from typing import Self

import polars as pl

from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.inventory.positions import Positions


@dataclass(frozen=True, eq=False)
class StockRecord:
    day: date  # the last day of sales when it was given
    terms: pl.DataFrame  # each series' keys, and the terms that any series has
    positions: Positions | None  # row by row with `terms`; None where only terms are known

    def positions_for(self, outline: Panel) -> Positions:
        """Return the positions of a forecast of the same day, whose series may be others."""
        assert self.positions is not None
        return self.positions.aligned(self.terms.select(outline.keys), outline)

    def to_tree(self) -> Tree:
        positions = self.positions and vars(self.positions)
        return {"day": str(self.day), "terms": self.terms, "positions": positions}

    @classmethod
    def from_tree(cls, tree: Tree) -> Self:
        positions = tree["positions"] and Positions(**tree["positions"])
        return cls(date.fromisoformat(tree["day"]), tree["terms"], positions)
