"""One-off bulk orders."""

import numpy as np

from m5lgb.data.arrays import Floats, Ints, chunks, row_quantiles
from m5lgb.data.grid import is_flag
from m5lgb.data.panel import Panel
from m5lgb.features.events import dated_events
from m5lgb.models.screening.closures import periods_years_ago

_HIGH = 0.98  # the quantile of a series' sales that counts as a high but ordinary one
_FEWEST_SALES = 12  # periods with a sale, to know what is ordinary
_FEWEST_UNITS = 20
_FENCE = 6  # times the gap from the median to a high sale, beyond that sale
_ISOLATED = 3  # times the periods on either side; otherwise sales have stepped up
_PRICE_CUT = 0.9


def bulk_orders(history: Panel) -> tuple[Ints, Ints, Floats]:
    """The series and period of each, and what it would have sold without the order.

    It lies far above the series' other sales, and no promotion, event or other year explains it.
    """
    parts = [_spikes(history.sales, rows) for rows in chunks(len(history))]
    series, periods, ordinary = (np.concatenate(own) for own in zip(*parts, strict=True))
    kept = ~(_promoted(history, series, periods) | _repeated(history, series, periods))
    kept &= ~_shared(history, series, periods)
    return series[kept], periods[kept], ordinary[kept]


def _spikes(sales: Floats, rows: slice) -> tuple[Ints, Ints, Floats]:
    candidates = rows.start + np.flatnonzero(np.fmax.reduce(sales[rows], axis=1) >= _FEWEST_UNITS)
    own = sales[candidates]
    sold = np.where(own > 0, own, np.nan)
    count = (own > 0).sum(axis=1, keepdims=True)
    # Never one of the two largest, which may be the bulk orders themselves.
    high = np.minimum(_HIGH, (count - 3) / np.maximum(count - 1, 1)).clip(0.5)
    median, high = row_quantiles(sold, np.hstack([high * 0 + 0.5, high])).T[..., None]
    fence = np.maximum(high + _FENCE * (high - median), np.maximum(2 * high, _FEWEST_UNITS))
    series, periods = np.nonzero((own > fence) & (count >= _FEWEST_SALES))
    padded = np.pad(own, ((0, 0), (1, 1)), constant_values=np.nan)
    beside = np.nan_to_num(np.fmax(padded[series, periods], padded[series, periods + 2]))
    alone = own[series, periods] > _ISOLATED * beside
    return (
        candidates[series[alone]],
        periods[alone],
        np.fmax(beside, median[series, 0]).round()[alone],
    )


def _promoted(history: Panel, series: Ints, periods: Ints) -> np.ndarray:
    promoted = np.zeros(len(series), bool)
    for grid in history.known.values():
        # A flag that all of a store's series share, such as a pay day, sells none of them in bulk.
        if is_flag(grid.values) and len(grid.values) >= history.series[history.keys[-1]].n_unique():
            promoted |= grid.at(series, periods) > 0
    if history.prices is not None and history.planned:
        before = history.prices.at(series, np.maximum(periods - history.frequency.periods(14), 0))
        promoted |= history.prices.at(series, periods) < _PRICE_CUT * before
    return promoted


def _repeated(history: Panel, series: Ints, periods: Ints) -> np.ndarray:
    """Whether the series came near to it at that time of another year, or that event's."""
    most = history.periods // history.frequency.year + 1
    others = [periods_years_ago(history, n)[periods] for n in range(-most, most + 1) if n]
    reach = np.arange(-3, 4) if history.frequency == "daily" else np.arange(-1, 2)
    repeated = np.zeros(len(series), bool)

    def compare(spikes: Ints, then: Ints) -> None:
        around = history.sales[
            series[spikes, None], (then[:, None] + reach).clip(0, history.periods - 1)
        ]
        near = _ISOLATED * around > history.sales[series[spikes], periods[spikes], None]
        repeated[spikes[near.any(axis=1)]] = True

    for then in others:
        compare(np.flatnonzero(then >= 0), then[then >= 0])
    events = dated_events(history)
    pairs = events.join(events, "name").select("period", "period_right").to_numpy()
    for now, then in pairs[np.isin(pairs[:, 0], periods) & (np.abs(np.diff(pairs)[:, 0]) > 3)]:
        if 0 <= then < history.periods:
            spikes = np.flatnonzero(periods == now)
            compare(spikes, np.full(len(spikes), then))
    return repeated


def _shared(history: Panel, series: Ints, periods: Ints) -> np.ndarray:
    """Whether a tenth of all series, and at least three, had a spike at once."""
    return np.asarray(np.bincount(periods, minlength=1)[periods] >= max(3, len(history) / 10))
