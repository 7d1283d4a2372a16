"""The M5 files, in Kaggle's layout or the organisers', from a folder or a zip."""

import re
import zipfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl

from m5lgb.data.arrays import Bools, Floats, chunks
from m5lgb.data.frequency import Frequency
from m5lgb.data.grid import Grid
from m5lgb.data.panel import NEVER, Panel, Source
from m5lgb.errors import InputError
from m5lgb.reading.cache import cached
from m5lgb.reading.settings import Format
from m5lgb.reading.sheet import Reading
from m5lgb.reading.values.dates import parse_dates

SALES = ("sales_train_evaluation.csv", "sales_train_validation.csv")
TEST = "sales_test_evaluation.csv"  # the organisers' file of the days from d_1942
CALENDAR, PRICES = "calendar.csv", "sell_prices.csv"
ROLES = {
    "item": "item_id",
    "department": "dept_id",
    "category": "cat_id",
    "store": "store_id",
    "state": "state_id",
}
KEYS = ("item_id", "store_id")
LEVELS = (
    (),
    ("state_id",),
    ("store_id",),
    ("cat_id",),
    ("dept_id",),
    ("state_id", "cat_id"),
    ("state_id", "dept_id"),
    ("store_id", "cat_id"),
    ("store_id", "dept_id"),
    ("item_id",),
    ("state_id", "item_id"),
    KEYS,
)
EVENT_COLUMNS = [f"event_{part}_{slot}" for slot in (1, 2) for part in ("name", "type")]
SYNTHETIC = "SYNTHETIC.txt"  # a file beside M5's that marks the sales as made up
_SHEET_ROWS = 2**20
File = Path | zipfile.Path
WHERE = "M5 can be had from kaggle.com/c/m5-forecasting-accuracy/data."


def is_m5(path: Path) -> bool:
    """Whether a folder or zip holds any file that only M5 has."""
    return not _contents(path).keys().isdisjoint([*SALES, PRICES])


def is_synthetic(path: Path) -> bool:
    """Whether a folder or zip says that its sales are made up."""
    return SYNTHETIC in _contents(path) or (path / SYNTHETIC).is_file()


def read_m5(path: Path, test_days: bool = False) -> Panel:
    """The test days are read only to score against, so that no model trains on them unasked."""
    contents = _contents(path)
    names = [next((name for name in SALES if name in contents), SALES[0]), CALENDAR, PRICES]
    for name in names:
        if name not in contents:
            raise InputError(f"{name} is missing from {path}. {WHERE}")
    names += [TEST] * (test_days and TEST in contents and names[0] == SALES[0])
    files = [contents[name] for name in names]
    if TEST in names:  # a zip has one key for both readings, so only the usual one is cached
        return _parse(*files)
    return cached([path / n for n in names] if path.is_dir() else [path], lambda: _parse(*files))


def assemble(sales: pl.DataFrame, calendar: pl.DataFrame, prices: pl.DataFrame) -> Panel:
    """A panel from M5's three tables, already typed."""
    series = sales.select(ROLES.values())
    units = sales.select(_days(sales.columns)).to_numpy(order="c").astype(np.float32, copy=False)
    _check_calendar(calendar, units.shape[1], series["state_id"].unique().sort())
    weekly = _weekly_prices(series, calendar, prices)
    priced = ~np.isnan(weekly.values)
    first_priced = np.searchsorted(weekly.columns, priced.argmax(axis=1))
    christmas = calendar["event_name_1"].eq_missing("Christmas").to_numpy()
    return Panel(
        series=series,
        levels=LEVELS,
        first_date=calendar["date"][0],
        frequency=Frequency.DAILY,
        sales=units,
        listed=np.where(priced.any(axis=1), first_priced, NEVER),
        horizon=calendar.height - units.shape[1],
        prices=weekly,
        known=_snap(series, calendar),
        closed=_everywhere(christmas, series),  # Walmart's one closed day
        events=_events(calendar),
        roles=ROLES,
        source=Source(layout="m5", price_column="sell_price", notes=_notes(units, priced, prices)),
    )


def _notes(units: Floats, priced: Bools, prices: pl.DataFrame) -> tuple[str, ...]:
    """The published files give none; a subset or an edited copy may."""
    counts = {
        "Sales of NaN, taken as unknown": sum(np.isnan(units[r]).sum() for r in chunks(len(units))),
        "Prices of other items, stores or weeks, ignored": prices.height - priced.sum(),
        "Series with no price, which weigh nothing in scores": (~priced.any(axis=1)).sum(),
    }
    return tuple(f"{what}: {count:,}" for what, count in counts.items() if count)


def _contents(path: Path) -> dict[str, File]:
    """Return the files of a folder or zip by their names."""
    if not zipfile.is_zipfile(path):
        return {file.name: file for file in path.glob("*.csv")}
    root = zipfile.Path(path)
    return {(root / member).name: root / member for member in root.root.namelist()}


def _parse(sales_file: File, dates: File, price_file: File, test: File | None = None) -> Panel:
    calendar = _table(dates, ["date", "wm_yr_wk"], EVENT_COLUMNS)
    calendar = calendar.with_columns(parse_dates(calendar["date"], Reading(Format())))
    _refuse(CALENDAR, calendar["date"].is_null(), "has no date")
    prices = _table(price_file, [*KEYS, "wm_yr_wk", "sell_price"])
    sales = _table(sales_file, list(ROLES.values()))
    if test is not None:
        sales = _with_test_days(sales, _table(test, list(KEYS)))
    days = _days(sales.columns)
    if not days or days != [f"d_{day + 1}" for day in range(len(days))]:
        raise _malformed(sales_file.name, "its days must run d_1, d_2... with no gap")
    _refuse(sales_file.name, sales.select(KEYS).is_duplicated(), "repeats an item and store")
    lowest = sales.select(pl.min_horizontal(days)).to_series()
    _refuse(sales_file.name, lowest < 0, "has negative sales")
    _refuse(PRICES, prices["sell_price"] < 0, "has a negative price")
    _refuse(PRICES, prices["sell_price"].is_nan(), "has NaN for a price")
    return assemble(sales, calendar, prices)


def _with_test_days(sales: pl.DataFrame, test: pl.DataFrame) -> pl.DataFrame:
    days = [day for day in _days(test.columns) if day not in sales.columns]
    joined = sales.join(test.select(*KEYS, *days), KEYS, "left", maintain_order="left")
    if joined.height != sales.height or any(joined[day].has_nulls() for day in days):
        raise _malformed(TEST, "it needs one row for each item and store of the sales")
    return joined


def _table(file: File, filled: Sequence[str], more: Sequence[str] = ()) -> pl.DataFrame:
    """One file, typed. `filled` columns must be there with no empty cell; `more` may have some."""
    name = file.name
    try:
        content = file.read_bytes()
        first = content[: content.find(b"\n") + 1 or None]
        separator = max(",;\t", key=lambda mark: first.count(mark.encode()))
        header = pl.read_csv(first, separator=separator, infer_schema=False).columns
        if missing := [column for column in [*filled, *more] if column not in header]:
            raise _malformed(name, f"its first line lacks the columns {', '.join(missing)}")
        text = pl.Categorical() if name == PRICES else pl.String()  # millions of repeated ids
        schema = {column: _type(column) or text for column in header}
        commas = separator != "," and b"," in content[:100_000]  # as a spreadsheet may save them
        table = pl.read_csv(content, separator=separator, schema=schema, decimal_comma=commas)
    except (pl.exceptions.PolarsError, zipfile.BadZipFile) as error:
        raise _malformed(name, str(error).splitlines()[0]) from None
    complete = [*filled, *_days(header), *(c for c in header if c.startswith("snap_"))]
    del content
    if table[filled[0]].has_nulls():
        table = table.filter(pl.any_horizontal(pl.col(filled).is_not_null()))
    if table.is_empty():
        raise _malformed(name, "it has no rows")
    empty = table.select(pl.any_horizontal(pl.col(complete).is_null())).to_series()
    _refuse(name, empty, "has an empty cell, or is cut short")
    infinite = pl.any_horizontal(pl.lit(False), pl.col(pl.Float32).is_infinite())
    _refuse(name, table.select(infinite).to_series(), "has an infinite number")
    if table.height == _SHEET_ROWS - 1:
        raise _malformed(name, "it ends at a spreadsheet's last row, so the rest was cut off")
    return table


def _type(column: str) -> pl.DataType | None:
    if re.fullmatch(r"d_\d+|snap_.+|sell_price", column):
        return pl.Float32()
    return pl.Int32() if column == "wm_yr_wk" else None


def _days(columns: Sequence[str]) -> list[str]:
    return [column for column in columns if re.fullmatch(r"d_\d+", column)]


def _malformed(name: str, problem: str) -> InputError:
    return InputError(f"{name} is malformed: {problem}. Use the file as published. {WHERE}")


def _refuse(name: str, bad: pl.Series, problem: str) -> None:
    if bad.any():
        raise _malformed(name, f"line {bad.arg_true()[0] + 2} {problem}")


def _check_calendar(calendar: pl.DataFrame, days: int, states: pl.Series) -> None:
    _refuse(CALENDAR, calendar["date"].diff().dt.total_days() != 1, "is not the next day")
    _refuse(CALENDAR, calendar["wm_yr_wk"].diff() < 0, "goes back a week")
    if calendar.height < days:
        raise _malformed(CALENDAR, f"it has {calendar.height} days, and the sales have {days}")
    if missing := [f"snap_{state}" for state in states if f"snap_{state}" not in calendar]:
        raise _malformed(CALENDAR, f"it lacks the columns {', '.join(missing)}")


def _weekly_prices(series: pl.DataFrame, calendar: pl.DataFrame, prices: pl.DataFrame) -> Grid:
    weeks, columns = np.unique(calendar["wm_yr_wk"].to_numpy(), return_inverse=True)
    rows = series.select(pl.col(KEYS).cast(prices.schema["item_id"])).with_row_index("row")
    positions = pl.DataFrame({"wm_yr_wk": weeks}).with_row_index("column")
    values, count = np.full((series.height, len(weeks)), np.nan, np.float32), 0
    for part in prices.iter_slices(8_000_000):
        cells = part.join(rows, on=KEYS).join(positions, on="wm_yr_wk")
        values[cells["row"].to_numpy(), cells["column"].to_numpy()] = cells["sell_price"].to_numpy()
        count += cells.height
    if not count:
        raise _malformed(PRICES, "none of its items, stores and weeks is in the other files")
    if np.count_nonzero(~np.isnan(values)) < count:
        raise _malformed(PRICES, "it gives some item, store and week more than one price")
    return Grid(values, np.arange(series.height), columns)


def _everywhere(values: Floats, series: pl.DataFrame) -> Grid:
    return Grid.from_values(values[None, :], np.zeros(series.height, np.int64))


def _snap(series: pl.DataFrame, calendar: pl.DataFrame) -> dict[str, Grid]:
    """`snap` is the series' own state. Several winners also used every state's flag."""
    flags = calendar.select("^snap_.+$")
    own = series["state_id"].replace_strict({c[5:]: i for i, c in enumerate(flags.columns)})
    every = {column.name: _everywhere(column.to_numpy(), series) for column in flags}
    return {"snap": Grid.from_values(flags.to_numpy().T, own.to_numpy().astype(np.int64)), **every}


def _events(calendar: pl.DataFrame) -> pl.DataFrame:
    slots = (
        calendar.select("date", name=f"event_name_{slot}", kind=f"event_type_{slot}")
        for slot in (1, 2)
    )
    # The organisers' file spells an empty cell "NA".
    named = pl.concat(slots).filter(~pl.col("name").is_in(["", "NA"]))
    return named.sort("date", maintain_order=True)
