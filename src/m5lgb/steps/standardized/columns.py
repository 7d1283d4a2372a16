"""The columns that the networks and the trees see. None of them has a unit.

Most are rival forecasts, such as last week's mean, less the baseline and over its spread. The
others say how far each rival can be trusted. Small constants keep logarithms finite and near zero.

The shipped weights were trained on exactly these columns, and so were the models that users have
stored. A change needs a new kind of step.
"""

from collections.abc import Iterator

import numpy as np

from m5lgb.data.arrays import Floats, Ints, divide, row_quantiles
from m5lgb.data.frequency import Frequency
from m5lgb.steps.standardized.baseline import RATES, Baseline
from m5lgb.steps.standardized.cases import Cases
from m5lgb.steps.standardized.tracks import Track, mean_of_last, row_means

Columns = Iterator[tuple[str, Floats]]  # each is [cases, 1] or [cases, leads], with NaN if unknown

SHARED = "shared: "  # begins the name of a column that is much alike for all series at one date
# The quantiles of the latest sales, by the number of periods.
_QUANTILES = {
    7: (0.1, 0.5, 0.9),
    28: (0.1, 0.3, 0.5, 0.7, 0.9),
    112: (0, 0.1, 0.3, 0.5, 0.7, 0.9, 1),
}
_LARGE_COUNT = 300  # units a period, beyond which whole numbers are as good as weights
_DAMPING = 0.15  # of the mean, added to both sides, as a change from next to nothing says little


def columns_of(cases: Cases) -> Columns:
    yield from _recent_sales(cases)
    yield from _errors(cases)
    yield from _kind_of_series(cases)
    yield from _total(cases)
    yield from _calendar(cases)
    yield from _without_calendar(cases)
    yield from _same_weekday(cases)
    yield from _earlier_years(cases)
    yield from _noise_in_earlier_years(cases)
    yield from _likeness_of_years(cases)


def _recent_sales(cases: Cases) -> Columns:
    recent, standardized = cases.baseline.sales, cases.baseline.standardized
    for lag in range(1, 8):
        yield f"lag {lag}", standardized(recent[:, -lag, None])
    for periods in (3, 7, 13, 28, 56, 112, 364):
        yield f"mean of {periods}", standardized(mean_of_last(recent, periods))
    for rate, level in zip(RATES, cases.baseline.levels.T, strict=True):
        yield f"smoothed at {rate:.2f}", standardized(level[:, None])
    for periods, probabilities in _QUANTILES.items():
        window = recent[:, -periods:]
        quantiles = standardized(row_quantiles(window, probabilities))
        for probability, quantile in zip(probabilities, quantiles.T, strict=True):
            yield f"q{probability} of {periods}", quantile[:, None]
        yield f"zeros in {periods}", row_means(1 - np.sign(window))


def _errors(cases: Cases) -> Columns:
    """Yield how errors grow with the lead, and how far sales differ from earlier ones."""
    baseline = cases.baseline
    for place in (0, 2, 4):
        for name, errors in (("near", baseline.near_errors), ("far", baseline.far_errors)):
            yield f"{name} error at {RATES[place]:.2f}", _log_ratio(cases, errors[:, [place]])
    yield "latest error", _log_ratio(cases, baseline.latest_error)
    recent = baseline.sales[:, -2 * cases.spans.memory :]
    for lag in (1, 2, 3, 4, 7, 14, 28):
        changes = np.abs(recent[:, lag:] - recent[:, :-lag])
        yield f"change over {lag}", _log_ratio(cases, row_means(changes))


def _kind_of_series(cases: Cases) -> Columns:
    sales, baseline, origins = cases.sales, cases.baseline, cases.origins[:, None]
    has_sold = np.pad(sales > 0, ((0, 0), (1, 0)), constant_values=True)
    since_sale = np.argmax(has_sold[:, ::-1], axis=1, keepdims=True)
    zeros = cases.tracks.sales.count(cases.series, origins - since_sale, origins)
    share_sold = row_means(np.sign(sales))
    yield "silence", np.log1p(zeros)
    yield "sales missed in silence", np.log1p(zeros * share_sold)
    yield "shared: periods known", np.log1p(cases.tracks.sales.count(cases.series, 0, origins)) - 4
    is_unknown = np.isnan(baseline.sales[:, -cases.spans.long :])
    yield "unknown lately", is_unknown.mean(axis=1, keepdims=True)
    yield "level over spread", np.log(baseline.level / baseline.spread + 0.02)
    yield "size of a sale", _log_ratio(cases, divide(row_means(sales), share_sold))
    is_count = row_means(np.ceil(sales) - np.floor(sales)) < 0.02
    count = np.where(is_count, np.minimum(baseline.level, _LARGE_COUNT), _LARGE_COUNT)
    yield "count", np.log(count + 0.02) - 2
    for frequency in Frequency:
        yield frequency.value, np.full(count.shape, frequency is cases.frequency)


def _total(cases: Cases) -> Columns:
    """Yield the course of all series together, which is less noisy than each one's."""
    origins, back = np.unique(cases.origins, return_inverse=True)
    sales = cases.tracks.total.before(0 * origins, origins, cases.spans.context)
    total, own = Baseline.from_sales(sales, cases.frequency), cases.baseline
    for periods in (1, 3, 7, 28, 112):
        mean = mean_of_last(total.sales, periods)
        yield f"shared: total's mean of {periods}", total.standardized(mean)[back]
    cycle = np.take_along_axis(total.cycle[back], cases.leads % cases.frequency.season, axis=1)
    yield "shared: total's cycle", own.standardized(own.level * cycle)
    yield "shared: total's noise", np.log(total.noise)[back] + 2
    yield "shared: noise over the total's", np.log(own.noise / total.noise[back])
    growth = divide(total.far_errors.min(axis=1), total.near_errors.min(axis=1), 1)
    yield "shared: total's growth of errors", np.log(growth + 0.01)[back, None]
    changes = (np.diff(one[:, -2 * cases.spans.memory :]) for one in (own.sales, sales[back]))
    yield "shared: correlation with the total", _correlation(*changes)


def _calendar(cases: Cases) -> Columns:
    """Yield what the calendar claims, and the forecasts that do without a part of that."""
    factors, lifts, series = cases.tracks.factors, cases.tracks.lifts, cases.series
    origins, year, level = cases.origins[:, None], cases.frequency.year, cases.baseline.level
    lately = factors.mean(series, origins - cases.spans.long, origins)
    week = cases.frequency.periods(7)
    season = factors.mean(series, cases.targets + 1 - week, cases.targets + 1)
    last_year = factors.before(series, cases.origins, year)
    variation = row_means(np.abs(last_year - row_means(last_year)))
    yield "lead", np.log1p(cases.leads) - 1.5
    yield "years ahead", np.minimum(cases.leads / year, 1.5) * 3
    yield "shared: years of history", np.log(origins / year).clip(-3, 2)
    yield "shared: factor", np.log(cases.factor + 0.02)
    yield "shared: factor lately", np.log(lately + 0.02)
    yield "shared: last factor", np.log(last_year[:, -1:] + 0.02)
    yield "shared: factors' variation", _log_ratio(cases, variation * level)
    yield "without the season", _rival(cases, level * cases.factor * divide(lately, season, 1))
    yield "without the day", _rival(cases, level * season)
    yield "plain mean", _rival(cases, mean_of_last(cases.sales, cases.spans.long))
    yield "lift", np.log(cases.lift)
    yield "lift before", np.log(lifts.at(series, cases.targets - 1))
    yield "lift lately", np.log(lifts.mean(series, origins - cases.spans.short, origins))


def _without_calendar(cases: Cases) -> Columns:
    """Yield the baseline of the plain sales, for when the calendar is at fault."""
    sales = cases.sales / cases.latest(cases.tracks.lifts)
    plain, own = Baseline.from_sales(sales, cases.frequency), cases.baseline
    factors = plain.factors(cases.leads)
    yield "plain baseline", _rival(cases, plain.level * factors)
    yield "plain slow smoothing", _rival(cases, plain.levels[:, [1]] * factors)
    yield "plain quick smoothing", _rival(cases, plain.levels[:, [4]] * factors)
    ratio = divide(plain.spread * own.level, own.spread * plain.level, 1)
    yield "plain spread", np.log(ratio + 0.02)
    yield "plain belief in the cycle", plain.belief
    yield "belief in the cycle", own.belief
    yield "cycle", own.standardized(own.level * own.factors(cases.leads))


def _same_weekday(cases: Cases) -> Columns:
    """Yield the latest sales on the target's weekday, or at its place in four weeks or months."""
    cycle, recent = 7 if cases.frequency is Frequency.DAILY else 4, cases.baseline.sales

    def same_day(values: Floats, cycles: int) -> Floats:
        by_day = values[:, -cycle * cycles :].reshape(len(values), cycles, cycle)
        return np.take_along_axis(row_means(by_day)[:, 0], cases.leads % cycle, axis=1)

    for cycles in (1, 4, 12):
        gap = same_day(recent, cycles) - mean_of_last(recent, cycle * cycles)
        yield f"same weekday of {cycles}", gap / cases.baseline.spread
        yield f"plain same weekday of {cycles}", _rival(cases, same_day(cases.sales, cycles))
    yield "zeros on same weekday", same_day(1 - np.sign(cases.sales), 4)


def _earlier_years(cases: Cases) -> Columns:
    """Yield the forecasts that repeat an earlier year's change from the origin to the target."""
    tracks, baseline, spans = cases.tracks, cases.baseline, cases.spans
    level, plain_level = (mean_of_last(one, spans.long) for one in (baseline.sales, cases.sales))
    for years, windows in {1: (1, spans.short, 2 * spans.long), 2: (1, spans.short)}.items():
        for periods in windows:
            change = _change(cases, tracks.deseasonalized, years, periods)
            change /= baseline.factors(cases.leads).clip(0.1) if periods == 1 else 1
            yield f"{years} years ago over {periods}", (change - 1) * level / baseline.spread
        plain = plain_level * _change(cases, tracks.sales, years, 1)
        yield f"plain {years} years ago", _rival(cases, plain)
        for periods in (1, spans.short):
            total = baseline.level * _change(cases, tracks.total, years, periods)
            yield f"shared: total {years} years ago over {periods}", baseline.standardized(total)
    then = _around_target(cases, tracks.deseasonalized, 1, spans.short)
    yield "level a year ago", baseline.standardized(then)
    yield "shared: has a year ago", ~np.isnan(then)
    yield (
        "shared: has two years ago",
        ~np.isnan(_around_target(cases, tracks.sales, 2, spans.short)),
    )


def _noise_in_earlier_years(cases: Cases) -> Columns:
    """Yield how noisy the target's season was, against the origin's season and against now."""
    changes, long = cases.tracks.changes, cases.spans.long
    floor = 0.2 * cases.baseline.spread  # so that a quiet spell gives no wild ratio
    for years in (1, 2):
        noise = _around_target(cases, changes, years, long) + floor
        before = _before_origin(cases, changes, years, 2 * long) + floor
        yield f"change of noise {years} years ago", np.log(noise / before)
        yield f"noise {years} years ago", _log_ratio(cases, noise)


def _likeness_of_years(cases: Cases) -> Columns:
    """Yield the growth since last year, and how well last year foretold this one."""
    tracks, year, spread = cases.tracks, cases.frequency.year, cases.baseline.spread
    periods = min(cases.spans.context, 2 * year)
    for name, track in (("", tracks.deseasonalized), ("plain ", tracks.sales)):
        now, then = (track.before(cases.series, cases.origins - n, periods) for n in (0, year))
        yield f"{name}growth", row_means(now - then) / spread
        yield f"{name}growth lately", mean_of_last(now - then, cases.spans.long) / spread
        yield f"{name}correlation of years", _correlation(now, then)
        yield f"{name}correlation of years' changes", _correlation(np.diff(now), np.diff(then))


def _change(cases: Cases, track: Track, years: int, periods: int) -> Floats:
    """Return the ratio by which a track moved from the origin to the target, so many years ago."""
    damping = _DAMPING * track.mean(_rows(cases, track), 0, cases.origins[:, None])
    before = _before_origin(cases, track, years, cases.spans.long)
    return divide(_around_target(cases, track, years, periods) + damping, before + damping, np.nan)


def _around_target(cases: Cases, track: Track, years: int, periods: int) -> Floats:
    """Return the mean around the target's date in an earlier year, as far as it is known."""
    start = cases.targets - _periods_back(cases, years) - periods // 2
    stop = np.minimum(start + periods, cases.origins[:, None])
    return track.mean(_rows(cases, track), start, stop)


def _before_origin(cases: Cases, track: Track, years: int, periods: int) -> Floats:
    """Return the mean up to the origin's date in an earlier year."""
    stop = cases.origins[:, None] - _periods_back(cases, years)
    return track.mean(_rows(cases, track), stop - periods, stop)


def _periods_back(cases: Cases, years: int) -> Ints:
    """Return so many years, and more for a target that is itself over a year ahead."""
    return (cases.leads // cases.frequency.year + years) * cases.frequency.year


def _rows(cases: Cases, track: Track) -> Ints:
    return 0 * cases.series if track is cases.tracks.total else cases.series


def _rival(cases: Cases, without_lift: Floats) -> Floats:
    """Return another forecast of the sales, standardized."""
    return cases.standardized(without_lift * cases.lift)


def _log_ratio(cases: Cases, values: Floats) -> Floats:
    return np.log(values / cases.baseline.spread + 0.02)


def _correlation(first: Floats, second: Floats) -> Floats:
    """Return each row's correlation where both are known, shrunk towards 0 where those are few."""
    first, second = first + 0 * second, second + 0 * first
    first, second = first - row_means(first), second - row_means(second)
    count = np.count_nonzero(~np.isnan(first), axis=1, keepdims=True)
    size = np.sqrt(row_means(first**2)) * np.sqrt(row_means(second**2))
    return divide(row_means(first * second), size) * count / (count + 5)
