"""Planned prices, promotions and closures over the horizon."""

import datetime
from dataclasses import replace
from datetime import timedelta

import numpy as np
import polars as pl

from m5lgb.data.arrays import Floats, carry_forward
from m5lgb.data.grid import Grid
from m5lgb.data.offers import REGULAR_DAYS
from m5lgb.data.panel import Panel
from m5lgb.errors import InputError
from m5lgb.reading.grid import series
from m5lgb.reading.questions import Choice
from m5lgb.reading.roles import columns
from m5lgb.reading.sheet import FILE, Reading, where
from m5lgb.reading.side import scope, spans
from m5lgb.reading.side.plans import PlanColumns, read_plan
from m5lgb.reading.side.scope import ROW
from m5lgb.reading.values.numbers import is_blank

_DAY, _STEP, _OPEN, _CLOSED = "__day__", "__step__", "__open__", "closed"
_SAME_PRICE = 0.005  # the share by which rounding may move one
_WHOLE_PERIOD = 0.7  # of its days, as five in seven are for a shop that shuts at weekends


class PlanElsewhereError(InputError):
    """A plan has no row for these series in this horizon."""


def lies_ahead(table: pl.DataFrame, history: Panel, reading: Reading) -> bool:
    """Return whether a plan has a day after the last sale, within the horizon or beyond."""
    table, plan = read_plan(table, history, reading)
    first = history.dates[history.periods].item()
    days = spans.day_by_day(table, plan.date, reading, (first, first + timedelta(3660)))
    return bool(days.select((history.period_of(pl.col(plan.date)) >= history.periods).any()).item())


def with_offers_ended(history: Panel, table: pl.DataFrame, reading: Reading) -> Panel:
    """Return the history with regular prices ahead for the series that are on a plan's dated offer.

    It is the history itself if there are none, or if the sales have plans of their own.
    """
    last_row = datetime.date.fromisoformat(history.source.stated_until or str(history.last_date))
    if history.period_on(last_row) >= history.periods or not (history.prices and history.planned):
        return history
    table, plan = read_plan(table, history, reading)
    if not (plan.price and plan.end):
        return history
    table, day = table.filter(~is_blank(table[plan.end])), history.last_date
    table = spans.day_by_day(table, plan.date, reading, (day, day)).drop_nulls(plan.price)
    rows, _ = scope.matched(table, history.series, history.keys, plan.labels)
    series, start = rows[ROW].to_numpy(), history.start_of_last(REGULAR_DAYS)
    past = history.prices.take(series).dense(start, history.periods)
    regular, last = np.fmax.reduce(past, axis=1), past[:, -1]
    is_on = np.isclose(last, rows[plan.price].to_numpy(), rtol=_SAME_PRICE) & (last < regular)
    if not is_on.any():
        return history
    ahead = np.full((len(history), history.horizon), np.nan)
    ahead[series[is_on]] = regular[is_on, None]
    return replace(history, prices=_spliced(history.prices, history, ahead))


def future_table(history: Panel) -> pl.DataFrame:
    """Return a row for each series and period of the horizon, with the values now assumed."""
    grids = {history.source.price_column: history.prices, **history.known, _CLOSED: history.closed}
    rows = np.repeat(np.arange(len(history)), history.horizon)
    dates = pl.Series(
        history.source.date_column, np.tile(history.dates[history.periods :], len(history))
    )
    values = (
        pl.Series(name, grid.dense(history.periods).ravel(), nan_to_null=True)
        for name, grid in grids.items()
        if grid is not None
    )
    return history.series.select(history.keys)[rows].with_columns(dates, *values)


def assumptions(history: Panel) -> str:
    """Return in words what is assumed of this data's columns where there is no plan."""
    prices = "the last price is carried forward" + " unless it is a short offer" * history.planned
    assumed = {prices: history.prices, "flags are off": history.known}
    return ", and ".join(text for text, given in assumed.items() if given) or "shops are open"


def with_future(history: Panel, table: pl.DataFrame, reading: Reading) -> Panel:
    """Return the history with the plan's values in place of the assumed ones."""
    table, plan = read_plan(table, history, reading)
    price, closed, known = plan.price, plan.closed, plan.known
    rows = _horizon_rows(_with_open_ends(table, plan, history, reading), plan, history, reading)
    given = {name: _values(rows, name, history) for name in plan.values}
    shut = _share_closed(rows, closed, history) if closed else np.zeros(0)
    listed = _share_listed(rows, plan.date, history, bool((shut > 0).any()), reading)
    gaps = f"Future values not given ({assumptions(history)})"
    reading.count(gaps, sum(np.isnan(values).sum() for values in given.values()))
    changed = {n: _with_plan(history.known[n], history, given[c], listed) for n, c in known.items()}
    history = replace(history, known={**history.known, **changed})
    if closed:
        history = _with_closures(history, shut * listed, reading)
    if price and plan.end and not is_blank(table[plan.end]).all():  # a price ends with its span
        lasting = _held(history, _values(rows.filter(_OPEN), price, history))
        given[price] = np.where(np.isnan(given[price]), lasting, given[price])
    return _with_prices(history, given[price], reading) if price else history


def _with_open_ends(
    table: pl.DataFrame, plan: PlanColumns, history: Panel, reading: Reading
) -> pl.DataFrame:
    """Return the table with a mark on those prices among spans that hold from their start on."""
    if not (plan.price and plan.end) or (endless := is_blank(table[plan.end])).all():
        return table
    endless &= table[plan.price].is_not_null()
    meaning: str | None = reading.format.blank_end
    if endless.any() and not meaning:
        flags = [c for n, c in plan.known.items() if history.is_off_by_default(history.known[n])]
        are_offers = table.filter(endless).select(pl.any_horizontal(False, pl.col(flags) > 0).all())
        purposes = {"onward": "hold it from then on", "one_day": "take it for one day"}
        order = list(purposes)[:: -1 if are_offers.item() else 1]
        reading.ask(
            f"{where(table.filter(endless))}: a price has a blank {plan.end}, and others a date.",
            *(Choice(purposes[one], {"format.blank_end": one}) for one in order),
        )
        meaning = order[0]
    return table.with_columns((endless & (meaning == "onward")).alias(_OPEN))


def with_horizon_of(history: Panel, planned: Panel) -> Panel:
    """Return it with the plans that the same series were given on a shorter history."""

    def ahead(grid: Grid, plan: Grid) -> Grid:
        future = plan.dense(planned.periods)
        same = np.array_equal(future, grid.dense(history.periods), equal_nan=True)
        return grid if same else _spliced(grid, history, future)

    return replace(
        history,
        prices=history.prices and planned.prices and ahead(history.prices, planned.prices),
        planned=planned.planned,
        known={name: ahead(grid, planned.known[name]) for name, grid in history.known.items()},
        closed=planned.closed and ahead(history.closed or _never(history), planned.closed),
    )


def _never(history: Panel) -> Grid:
    return Grid.constant(0, len(history), len(history.dates))


def _share_closed(rows: pl.DataFrame, name: str, history: Panel) -> Floats:
    share = _values(rows.with_columns(pl.col(name).sign()), name, history)
    return 1 - share if columns.is_inverted("closed", name) else share


def _share_listed(
    rows: pl.DataFrame, date: str, history: Panel, closes: bool, reading: Reading
) -> Floats:
    """Return how much of each period the rows cover. Summed days may have a daily plan."""
    whole = np.ones((len(history), history.horizon))
    if not history.source.from_days:
        return whole
    unit = history.frequency.unit
    edges = history.frequency.dates(history.dates[history.periods], history.horizon + 1)
    if np.isin(rows[date].to_numpy(), edges).all():
        if closes and rows[date].n_unique() < history.horizon:
            raise InputError(
                f"{where(rows)}: {rows[date][0]} starts a {unit}, so a closure may mean that day "
                f"or all of it. Add a row for another day of the horizon, or for every {unit}."
            )
        reading.note(
            f"Each future row starts a {unit}, and stands for all of it. To plan single days, "
            "add a row for any other day."
        )
        return whole
    counts = rows.group_by(ROW, _STEP).agg(pl.col(date).n_unique())
    whole[counts[ROW].to_numpy(), counts[_STEP].to_numpy()] = counts[date].to_numpy()
    return np.asarray(whole / np.diff(edges).astype(int))


def _with_plan(grid: Grid, history: Panel, planned: Floats, listed: Floats) -> Grid:
    """Days with no row keep the assumed value, unless so few that they are days without trade."""
    listed = np.where(listed > _WHOLE_PERIOD, 1, listed)
    if not history.is_off_by_default(grid):  # a number holds after its plan ends, as a price does
        unplanned = np.diff(grid.dense(history.periods - 1), axis=1) == 0
        planned = np.where(unplanned, carry_forward(planned), planned)
    return _spliced(grid, history, listed * planned + (1 - listed) * grid.dense(history.periods))


def _with_closures(history: Panel, share: Floats, reading: Reading) -> Panel:
    reading.count("Future periods closed only in part, forecast as open", (share % 1 > 0).sum())
    closed = history.closed or _never(history)
    return replace(history, closed=_spliced(closed, history, np.floor(share)))


def _with_prices(history: Panel, prices: Floats, reading: Reading) -> Panel:
    assert history.prices is not None
    prices = np.where(prices > 0, prices, np.nan)
    held, is_planned = _held(history, prices), history.planned or reading.format.planned_prices
    if not is_planned:
        assumed = history.prices.dense(history.periods)
        if is_planned is None and not np.allclose(held, assumed, equal_nan=True):
            reading.ask(
                "The plan has prices, but past ones show only when something sold. Were they set "
                "before each day's trading? If not, a model would see the sales in them.",
                Choice("do without the plan's prices", {"format.planned_prices": False}),
                Choice("say yes, when you run `train`", {"format.planned_prices": True}),
            )
        reading.note("The plan's prices are not used, since past prices were not planned.")
        return history
    seen = history.prices.until(history.periods)
    low, high = (end.reduce(seen.values, axis=1)[seen.rows, None] for end in (np.fmin, np.fmax))
    untried = "Planned prices over 10% beyond their series' range, so their effect is understated"
    reading.count(untried, ((prices < 0.9 * low) | (prices > 1.1 * high)).sum())
    grid = _spliced(history.prices, history, held)
    return replace(history, prices=grid, planned=True)


def _held(history: Panel, prices: Floats) -> Floats:
    """A price holds until the next one, unless the sales data has its own plan for later."""
    assert history.prices is not None
    planned = history.prices.dense(history.periods - 1)
    changes, past = np.diff(planned, axis=1), history.prices.until(history.periods)
    was_seen = planned[:, 1:] <= np.fmax.reduce(past.values, axis=1)[past.rows, None]
    changes[(np.cumsum(changes != 0, axis=1) == 1) & (changes > 0) & was_seen] = 0  # an offer's end
    prices = np.where(np.isnan(prices) & (changes != 0), planned[:, 1:], prices)
    prices = carry_forward(prices)
    return np.where(np.isnan(prices), planned[:, 1:], prices)


def _horizon_rows(
    table: pl.DataFrame, plan: PlanColumns, history: Panel, reading: Reading
) -> pl.DataFrame:
    date, name = plan.date, table[FILE][0]
    step = history.period_of(pl.col(date)) - history.periods
    edges = history.dates[history.periods - 1].item(), history.dates[-1].item() + timedelta(31)
    table = spans.day_by_day(table, date, reading, edges)
    table = table.with_columns(step.alias(_STEP), pl.col(date).alias(_DAY))
    inside = table.filter(pl.col(_STEP).is_between(0, history.horizon - 1))
    rows, strangers = scope.matched(inside, history.series, history.keys, plan.labels)
    if rows.is_empty():
        first, last = history.dates[history.periods], history.dates[-1]
        raise PlanElsewhereError(
            f"{name} has no row for these series from {first} to {last}. Check it."
        )
    reading.count("Future rows outside the horizon, ignored", table.height - inside.height)
    if labels := scope.narrowing(history.series, history.keys, plan.labels):
        reading.name("Future rows of other series", series.labels(strangers, labels), "ignored")
        every = inside.select(pl.any_horizontal(pl.col(labels).is_null()).sum()).item()
        reading.count("Future rows with a blank or All, taken for every value", every)
    return rows


def _values(rows: pl.DataFrame, name: str, history: Panel) -> Floats:
    rows = rows.with_columns(scope.narrowest(name, _DAY))
    rows = rows.drop_nulls(name).sort(ROW, _STEP, name)
    differing = rows.filter(pl.col(name).n_unique().over(ROW, _STEP) > 1)
    if differing.height and history.frequency == "daily":
        raise InputError(f"{where(differing)}: another row gives this day a different {name!r}.")
    cells = rows.group_by(ROW, _STEP).agg(pl.col(name).mean())
    values = np.full((len(history), history.horizon), np.nan, np.float32)
    values[cells[ROW].to_numpy(), cells[_STEP].to_numpy()] = cells[name].to_numpy()
    return values


def _spliced(grid: Grid, history: Panel, future: Floats) -> Grid:
    """Return the grid with the known values of `future` laid over its horizon."""
    assumed = grid.dense(history.periods)
    future = np.where(np.isnan(future), assumed, future).astype(np.float32)
    if np.array_equal(future, assumed, equal_nan=True):
        return grid
    past = grid.until(history.periods)
    columns_ = np.concatenate([past.columns, past.values.shape[1] + np.arange(history.horizon)])
    return Grid(np.hstack([past.values[past.rows], future]), np.arange(len(history)), columns_)
