"""The screen's constants. A model stores those that it was trained with."""

from m5lgb.settings import Settings


class ScreenRules(Settings):
    # closures.py
    least_units: int = 10  # usually sold, for a period of nothing to be more than chance
    nothing: float = 0.01  # of the usual sales: a test of the till, or a late booking
    erratic: float = 0.1  # the share of its best weekday on which a place sold nothing
    long_closure_days: int = 14
    habit_weeks: int = 3  # in a row, in which a weekday was closed
    # Maundy Thursday to Corpus Christi
    from_easter: tuple[int, ...] = (-3, -2, -1, 0, 1, 26, 39, 49, 50, 60)
    most_occasions: float = 0.75  # of the years or occasions

    # slumps.py
    recovered: float = 0.75  # of the usual sales; a slump lasts until they are back to this
    deep: float = 0.6  # of what other years sold then
    deep_uncompared: float = 0.25  # of the usual, when no other year can tell a slump from a season
    shortest_slump_days: int = 14
    significant: int = 5  # standard errors

    # bulk.py
    high_sale: float = 0.98  # the quantile of a series' sales that is high but ordinary
    fewest_sales: int = 12  # periods with a sale, to know what is ordinary
    smallest_bulk_order: int = 20
    fence: int = 6  # times the gap from the median to a high sale, beyond that sale
    isolated: int = 3  # times the periods on either side; otherwise sales have stepped up
    price_cut: float = 0.9
