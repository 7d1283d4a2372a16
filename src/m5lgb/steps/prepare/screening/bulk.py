"""One-off bulk orders."""

import numpy as np

from m5lgb.data.arrays import Bools, Floats, Ints, chunks, row_quantiles
from m5lgb.data.grid import is_flag
from m5lgb.data.panel import Panel
from m5lgb.features.events import dated_events
from m5lgb.steps.prepare.screening.rules import ScreenRules


def bulk_orders(history: Panel, rules: ScreenRules) -> tuple[Ints, Ints, Floats, Ints]:
    """Return the series and period of each bulk order, and the ordinary sales that replace it.

    A bulk order lies far above the series' other sales, and no promotion, event or other year
    explains it. Last comes the number of spikes in each period, explained or not, for `crowded`.
    """
    parts = [_spikes(history.sales, rows, rules) for rows in chunks(len(history))]
    series, periods, ordinary = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    kept = ~(
        _promoted(history, series, periods, rules) | _repeated(history, series, periods, rules)
    )
    spikes = np.bincount(periods, minlength=history.periods)
    return series[kept], periods[kept], ordinary[kept], spikes


def _spikes(sales: Floats, rows: slice, rules: ScreenRules) -> tuple[Ints, Ints, Floats]:
    candidates = rows.start + np.flatnonzero(
        np.fmax.reduce(sales[rows], axis=1) >= rules.smallest_bulk_order
    )
    candidate_sales = sales[candidates]
    sold = np.where(candidate_sales > 0, candidate_sales, np.nan)
    count = (candidate_sales > 0).sum(axis=1, keepdims=True)
    # Never one of the two largest, which may be the bulk orders themselves.
    high = np.minimum(rules.high_sale, (count - 3) / np.maximum(count - 1, 1)).clip(0.5)
    median, high = row_quantiles(sold, np.hstack([high * 0 + 0.5, high])).T[..., None]
    fence = np.maximum(
        high + rules.fence * (high - median), np.maximum(2 * high, rules.smallest_bulk_order)
    )
    series, periods = np.nonzero((candidate_sales > fence) & (count >= rules.fewest_sales))
    padded = np.pad(candidate_sales, ((0, 0), (1, 1)), constant_values=np.nan)
    beside = np.nan_to_num(np.fmax(padded[series, periods], padded[series, periods + 2]))
    alone = candidate_sales[series, periods] > rules.isolated * beside
    return (
        candidates[series[alone]],
        periods[alone],
        np.fmax(beside, median[series, 0]).round()[alone],
    )


def _promoted(history: Panel, series: Ints, periods: Ints, rules: ScreenRules) -> np.ndarray:
    promoted = np.zeros(len(series), bool)
    for grid in history.known.values():
        # A flag that all of a store's series share, such as a pay day, sells none of them in bulk.
        if is_flag(grid.values) and len(grid.values) >= history.series[history.keys[-1]].n_unique():
            promoted |= grid.at(series, periods) > 0
    if history.prices is not None and history.planned:
        before = history.prices.at(series, np.maximum(periods - history.frequency.periods(14), 0))
        promoted |= history.prices.at(series, periods) < rules.price_cut * before
    return promoted


def _repeated(history: Panel, series: Ints, periods: Ints, rules: ScreenRules) -> np.ndarray:
    """Return which spikes the series came near to at that date or event in another year."""
    most = history.periods // history.frequency.year + 1
    others = [history.years_ago(n)[periods] for n in range(-most, most + 1) if n]
    reach = np.arange(-3, 4) if history.frequency == "daily" else np.arange(-1, 2)
    repeated = np.zeros(len(series), bool)

    def compare(spikes: Ints, then: Ints) -> None:
        around = history.sales[
            series[spikes, None], (then[:, None] + reach).clip(0, history.periods - 1)
        ]
        near = rules.isolated * around > history.sales[series[spikes], periods[spikes], None]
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


def crowded(spikes: Ints, series: int) -> Bools:
    """Return the periods in which a tenth of all series, and at least three, had a spike."""
    return np.asarray(spikes >= max(3, series / 10))
