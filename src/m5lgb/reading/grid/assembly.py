"""The arrays of a panel, filled from the parts of its table."""

from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from m5lgb.data.arrays import Floats, Ints
from m5lgb.data.grid import Grid
from m5lgb.data.panel import Panel
from m5lgb.reading.grid.rows import Rows
from m5lgb.reading.grid.stated import Pieces, joined
from m5lgb.reading.sheet import Reading


@dataclass(eq=False)
class Assembly:
    listing: pl.DataFrame
    observed: int  # periods with sales
    periods: int  # with the future
    planned: bool = True
    _known: dict[str, Pieces] = field(default_factory=dict)
    _past: dict[str, Pieces] = field(default_factory=dict)
    _closed: Pieces = field(default_factory=list)
    left_out: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        self.sales: Floats = np.zeros((self.listing.height, self.observed), np.float32)
        self.listed: Ints = np.full(self.listing.height, self.observed)
        self.prices: Grid | None = None

    def add(self, rows: Rows, places: Ints, absent_is_unknown: bool, reading: Reading) -> None:
        listing = self.listing[places]
        sales, self.listed[places] = rows.sales(self.observed, absent_is_unknown, reading)
        self.sales[places] = sales
        unseen = (np.isnan(sales).any(axis=1) & ~(sales > 0).any(axis=1)).sum()
        reading.count("Series with unknown periods and no known sale, forecast as zero", unseen)
        self._add_prices(places, *rows.prices(reading))
        known = rows.known(listing, reading)
        self.left_out |= set(rows.roles.known) - known.keys()
        for name, column in known.items():
            self._known.setdefault(name, []).append((places, column))
        for name, column in rows.past(listing).items():
            self._past.setdefault(name, []).append((places, column))
        if (closed := rows.closed(listing)) is not None:
            self._closed.append((places, closed))

    def _add_prices(self, places: Ints, prices: Grid | None, planned: bool) -> None:
        if prices is None:
            return
        if self.prices is None:
            self.prices = Grid.of(np.full((self.listing.height, self.periods), np.nan, np.float32))
        self.prices.values[places] = prices.values
        self.planned &= planned

    def panel(self, outline: Panel) -> Panel:
        """These arrays, with the dates, levels and roles of `outline`."""
        known = self._joined({n: own for n, own in self._known.items() if n not in self.left_out})
        closed = joined(self._closed, self.listing) if self._closed else None
        return replace(
            outline,
            series=self.listing,
            sales=self.sales,
            listed=self.listed,
            prices=self.prices,
            planned=self.planned and self.prices is not None,
            known=known,
            closed=closed and replace(closed, values=(closed.values >= 1).astype(np.float32)),
            past={n: grid.until(self.observed) for n, grid in self._joined(self._past).items()},
        )

    def _joined(self, columns: dict[str, Pieces]) -> dict[str, Grid]:
        return {name: joined(pieces, self.listing) for name, pieces in columns.items()}
