"""The prices that are assumed where no plan gives them."""

import numpy as np

from m5lgb.data.arrays import Floats, chunks
from m5lgb.data.frequency import Frequency
from m5lgb.data.grid import Grid

_CUT = 0.95  # of the price before: a smaller fall is no offer
# A shelf price stays within 1% in most periods. A market price wanders, and has no offers.
_STEADY, _HELD = 0.01, 0.5
_LONGEST_OFFER_DAYS = 91  # a price that has been low for longer is the regular one


def assumed_prices(prices: Grid, periods: int, frequency: Frequency) -> Grid:
    """Return exactly `periods` prices. The last one holds, unless it is an offer.

    An offer ends after as long as that series' cuts of the last two years have usually lasted.
    A price that changes in most periods has no offers, and a series' usual price is not one.
    """
    carried, given = prices.carried(periods), len(prices.columns)
    if periods <= given:
        return carried
    longest, columns = frequency.periods(_LONGEST_OFFER_DAYS), prices.columns[-2 * frequency.year :]
    ahead = np.repeat(prices.values[:, columns[-1], None], periods - given, axis=1)
    for rows in chunks(len(ahead)):
        lately = np.fmax.reduce(prices.values[rows][:, np.unique(columns[-longest:])], axis=1)
        for row in rows.start + np.flatnonzero(ahead[rows, 0] < _CUT * lately):
            if end := _end_of_offer(prices.values[row, columns], longest):
                ahead[row, end[0] :] = end[1]
    if not (ahead[:, -1] > prices.values[:, columns[-1]]).any():
        return carried
    added = prices.values.shape[1] + np.arange(periods - given)
    return Grid(np.hstack([prices.values, ahead]), prices.rows, np.append(prices.columns, added))


def _end_of_offer(prices: Floats, longest: int) -> tuple[int, float] | None:
    """Return the periods that the current cut has left, and the price that it was cut from."""
    if np.mean(np.abs(np.diff(prices)) <= _STEADY * prices[1:]) < _HELD * np.mean(prices > 0):
        return None
    lengths, lasting, start, regular = [], 0, None, np.nan
    changes = np.flatnonzero(np.diff(prices, prepend=np.nan) != 0)
    for period, price in zip(changes.tolist(), prices[changes].tolist(), strict=True):
        if start is not None and period - start > longest:
            lasting, start, regular = lasting + 1, None, float(prices[period - 1])
        if price < _CUT * regular:
            start = period if start is None else start
        else:
            lengths += [] if start is None else [period - start]
            start, regular = None, price
    if start is None or len(lengths) <= lasting or (age := len(prices) - start) > 2 * max(lengths):
        return None
    recent = prices[-2 * longest :]
    if np.sum(recent == prices[-1]) > np.sum(recent >= _CUT * regular):
        return None  # the price is back at its usual value, after a rise
    return int(np.median([n for n in lengths if n >= age] or [age])) - age, regular
