"""The calendar's constants. A model stores those that it was trained with."""

from m5lgb.settings import Settings


class CalendarRules(Settings):
    """The numbers that the calendar step works by, under the file that uses each."""

    # step.py
    contrary_share: float = 0.3  # of a series' sales, made when its group is quiet

    # off_season.py
    quiet_factor: float = 0.3  # a period under it tells too little of the level, and is unknown
    off_season_days: int = 56  # most of which lie under that factor
    still_alive: float = 0.3  # of its yearly level, sold out of season by a series that comes back

    # series_effects.py
    ample_mean: int = 3  # units a period, from which one series can add to what its item shows
    # The belief in a season that was seen once, which each scale and pool adds to. In one item it
    # may well have been a stock-out or a launch.
    untested_sum: float = 0.5
    untested_item: float = 0.2

    # lifts.py
    lift_level_rate: float = 0.1
    lift_offset: float = 0.01  # of the mean, added with half a unit so that a zero has a logarithm
    lift_outlier: float = 3.0  # deviations, beyond which a period loses weight
    # Of a coefficient: over all, between items, and between stores.
    lift_deviations: tuple[float, ...] = (1.0, 0.1, 0.1)
    largest_lift: int = 50
    price_term: str = "cuts from the origin"  # which keep their lift until the price changes again

    # patterns.py
    # From coarse to fine: the days in a cell of the year, and in the window that gives the level.
    yearly_scales: tuple[tuple[int, int], ...] = ((28, 364), (7, 91), (1, 28))
    year_fading: float = 0.8  # the relevance of an occasion, for each one that lies between
    week_half_lives: tuple[int, ...] = (26, 3)  # a lasting weekly shape, then a recent change in it
    # Sought besides the week and the year: weeks in weekly sales, as with a standing order, and the
    # month in daily ones.
    cycles: tuple[str, ...] = ("2 weeks", "3 weeks", "4 weeks", "month")
    cycles_half_life: float = 12  # in cycles or months
    before_event: int = 28  # days; the outer week at each end gives the level
    after_event: int = 14
    same_date: int = 2  # an event that moves by no more days is part of the year's pattern

    # repetition.py
    least_pattern: float = 0.02  # not zero, so that a finer pattern can overrule a coarser one
    ample_units: int = 20  # expected in a cell, at which chance matters no more than other noise
    significant: int = 3  # a squared t statistic: under it, a cell does not stand out
    prior_degrees: int = 2  # the weight of a series' usual noise against that seen in one cell
    slope_spread: float = 0.25  # how far a series' slope may well lie from the common one
    prior_units: int = 3  # sold and expected in every cell, so that a stray sale makes no peak
    steady: float = 0.12  # a usual relative error; more means stock-outs, which mimic events
