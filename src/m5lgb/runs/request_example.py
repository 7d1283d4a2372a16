"""A small request that a logged model shows as its input example. Its numbers are made up."""

import numpy as np
import polars as pl

from m5lgb.data.panel import Panel
from m5lgb.reading.grid.series import own_name
from m5lgb.runs.requests import Form

_SERIES = 2
_MOST_UNITS = 5  # in a period; few, since each may be a row
_PRICE = 2.5


def example(form: Form, panel: Panel) -> pl.DataFrame:
    """Return sales and plans for the first few series, of which only the names are real."""
    sample = panel.take(np.arange(min(_SERIES, len(panel)))).tail(2 * panel.horizon)
    table, units, price = _rows(form, sample), form.columns["units"], form.columns["price"]
    if form.counts_rows:
        counts = table[units].fill_null(0).abs().cast(int).to_numpy()
        table = table[np.repeat(np.arange(table.height), counts)].drop(units)
    elif price and form.settings["format"].get("prices") == "line":
        table = table.with_columns(pl.col(price) * pl.col(units).abs().fill_null(1))
    absent = (name for name in form.filters if name not in table.columns)
    return table.with_columns(_passing(form, name) for name in absent)


def _rows(form: Form, sample: Panel) -> pl.DataFrame:
    length, columns = len(sample.dates), form.columns
    sign = -1 if form.settings["format"].get("sales") == "negative" else 1
    sales = sign * np.random.default_rng(0).integers(1, _MOST_UNITS + 1, sample.sales.shape)
    sales = np.pad(sales.astype(float), ((0, 0), (0, sample.horizon)), constant_values=np.nan)
    rows = sample.series[np.repeat(np.arange(len(sample)), length)]
    values = {columns["date"]: np.tile(sample.dates.astype(str), len(sample))}
    labels = [*columns["keys"], *(name for name in columns["attributes"] if name in form.filters)]
    values |= {name: rows[own_name(name)].to_numpy() for name in labels}
    values[columns["units"]] = sales.ravel()
    values |= {name: np.zeros(sales.size) for name in (*columns["known"], *columns["past"])}
    if columns["price"]:
        values[columns["price"]] = np.full(sales.size, _PRICE)
    return pl.DataFrame(values, nan_to_null=True)


def _passing(form: Form, name: str) -> pl.Expr:
    """Return a value that the column's filters let through. No `drop` matches an empty cell."""
    kept = form.settings.get("keep", {}).get(name) or [None]
    return pl.lit(kept[0], pl.String).alias(name)
