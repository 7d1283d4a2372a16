"""Days summed into weeks or months, when some of the days are unknown."""

import numpy as np

from m5lgb.data.arrays import Bools, Floats, Ints, divide
from m5lgb.reading.grid.cells import Cells


def scaled_totals(
    cells: Cells, days: Cells, units: Floats, trading_days: Ints, absent_is_unknown: bool
) -> tuple[Floats, Bools]:
    """Each cell's units, and whether some were estimated. `units` is NaN in unknown rows.

    An unknown day counts as the mean of the period's known ones. A period is unknown if over
    half of its days are. Dates on which no series has a row are no trading days.
    """
    by_day = days.total(units)
    periods = Cells(cells.flat[days.starts], cells.count, cells.trading)
    trading = trading_days[cells.occupied % len(trading_days)]
    known = periods.total(~np.isnan(by_day) * 1.0)
    if not absent_is_unknown:
        known = trading - periods.total(np.isnan(by_day) * 1.0)
    total = periods.total(np.nan_to_num(by_day)) * divide(trading, known)
    usable = 2 * known >= trading
    return np.where(usable, total, np.nan), usable & (known < trading)
