"""The known columns of a series or a sum, for its chart."""

from collections.abc import Iterator

import numpy as np

from m5lgb.data.arrays import Floats
from m5lgb.data.panel import Panel
from m5lgb.data.switches import column_drivers
from m5lgb.planning.nodes import members

_SAMPLE = 300  # a sum's best sellers, whose promotions stand for all of its series
_RECENT_DAYS = 91  # a quarter's sales rank and weigh them


def known_columns(history: Panel, node: int, start: int) -> Iterator[tuple[str, str, Floats]]:
    """Yield each column's name, driver and values from `start` on, averaged by recent sales."""
    rows, recent = members(history, node), history.start_of_last(_RECENT_DAYS)
    sold = np.nansum(history.sales[rows, recent:], axis=1) + 1e-6
    top = np.argsort(-sold, kind="stable")[:_SAMPLE]
    shares = sold[top] / sold[top].sum()
    for name, driver in column_drivers(history).items():
        yield name, driver, shares @ np.nan_to_num(history.known[name].take(rows[top]).dense(start))
