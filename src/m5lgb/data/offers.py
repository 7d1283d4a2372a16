"""What is on offer when: promotion flags, and cuts against the regular price."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from m5lgb.data.aggregate import SHARE_OPEN
from m5lgb.data.arrays import Floats, Ints, carry_forward, chunks, divide
from m5lgb.data.grid import Grid, is_flag
from m5lgb.data.hierarchy import group_index
from m5lgb.data.panel import Panel

REGULAR_DAYS = 91  # the regular price is the highest in so many
_FEWEST_SWITCHES = 3  # a column that came on less often might only name a date
_REAL_CUT = 0.1
_FEWEST_VALUES = 10  # of a number on a scale
_ROWS_SEEN = 256  # to count them


def promotions(history: Panel) -> dict[str, Grid]:
    """Return the known columns that are off by default, and have come on several times."""

    def repeats(past: Floats) -> bool:
        switches = ((past[:, 1:] > 0) & (past[:, :-1] <= 0)).sum(axis=1)
        return is_flag(past) and switches.max(initial=0) >= _FEWEST_SWITCHES

    return _known_such_that(history, repeats)


def measures(history: Panel) -> dict[str, Grid]:
    """Return the known columns that are numbers on a scale, such as the temperature."""

    def is_scale(past: Floats) -> bool:
        return not is_flag(past) and len(np.unique(past[:_ROWS_SEEN])) >= _FEWEST_VALUES

    return {n: g for n, g in _known_such_that(history, is_scale).items() if n != SHARE_OPEN}


def _known_such_that(history: Panel, test: Callable[[Floats], bool]) -> dict[str, Grid]:
    """Return the known columns whose past passes a test. Each is judged only once."""

    def passes(grid: Grid) -> bool:
        past = grid.values[:, : grid.columns[history.periods - 1] + 1]
        return test(np.nan_to_num(past) if np.isnan(past).any() else past)

    known = history.known.items()
    return history.derived(test.__name__, lambda: {n: grid for n, grid in known if passes(grid)})


def price_cuts(history: Panel, lasting: bool = False) -> Grid | None:
    """Return log(regular price / price), if prices are planned.

    A low price becomes the regular one in time, unless cuts are `lasting`: they then end only when
    the price changes.
    """
    if (prices := history.prices) is None or not history.planned:
        return None
    # A stored column may stand for several periods, as M5's weekly prices do.
    stride = np.median(np.bincount(prices.columns[: history.periods] - prices.columns[0]))
    width = max(round(history.frequency.periods(REGULAR_DAYS) / stride), 1)
    cuts = np.empty(prices.values.shape, np.result_type(prices.values, np.float32))
    for rows in chunks(len(cuts)):
        cuts[rows] = _cuts(np.nan_to_num(prices.values[rows]), width, lasting)
    return replace(prices, values=cuts)


def cuts_from_origin(history: Panel) -> Grid | None:
    """Return the lasting cuts, with those ahead against the regular price at the origin.

    So no plan moves the regular price that it is measured against.
    """
    if (prices := history.prices) is None or (cuts := price_cuts(history, lasting=True)) is None:
        return None
    last = prices.columns[history.periods - 1]
    current, ahead = prices.values[:, last, None], prices.values[:, last + 1 :]
    is_priced = (current > 0) & (ahead > 0)
    fall = np.log(np.divide(current, ahead, out=np.ones_like(ahead), where=is_priced))
    depth = np.maximum(cuts.values[:, last, None] + fall, 0)
    np.copyto(cuts.values[:, last + 1 :], depth, where=is_priced)
    return cuts


def _cuts(prices: Floats, width: int, lasting: bool) -> Floats:
    regular = maximum_filter1d(prices, width, axis=1, origin=(width - 1) // 2, mode="nearest")
    if lasting:  # against the regular price of the day on which the price was set
        regular = carry_forward(np.where(np.diff(prices, prepend=-1) != 0, regular, np.nan))
    return np.log(divide(regular, prices, 1))


def shelves(history: Panel) -> Ints:
    """Return a number for each series, which those of one category and store share."""
    columns = filter(None, map(history.find, ("level", "store", "category")))
    return group_index(history.series, list(columns))


def share_sold_on_offer(history: Panel, groups: Ints) -> float:
    """Return the share of last year's units sold on offers that differ within these groups."""
    cuts = price_cuts(history)
    grids = [g for g in promotions(history).values() if not g.is_alike_within(groups)]
    grids += [replace(cuts, values=cuts.values - _REAL_CUT)] if cuts else []
    start, on_offer = max(history.periods - history.frequency.year, 0), 0.0
    for rows in chunks(len(history)) if grids else ():
        on = np.any([grid.take(rows).dense(start, history.periods) > 0 for grid in grids], axis=0)
        on_offer += float(np.nansum(history.sales[rows, start:], where=on))
    return float(divide(on_offer, np.nansum(history.sales[:, start:])))
