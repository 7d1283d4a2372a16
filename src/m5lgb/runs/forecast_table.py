"""A forecast as one long table, and back."""

import re
from pathlib import Path

import numpy as np
import polars as pl

from m5lgb.data.panel import Panel
from m5lgb.data.storage import atomic
from m5lgb.errors import InputError
from m5lgb.models.forecast import Forecast


def quantile_name(probability: float) -> str:
    return f"q{probability:.10g}"


def quantile_columns(table: pl.DataFrame) -> dict[float, str]:
    names = (name for name in table.columns if re.fullmatch(r"q0\.\d+", name))
    return dict(sorted((float(name[1:]), name) for name in names))


def to_table(history: Panel, forecast: Forecast) -> pl.DataFrame:
    """A row per node and period: `level`, the series' columns, `date`, `mean` and quantiles."""
    hierarchy, nodes = history.hierarchy, history.hierarchy.nodes
    values: dict[str, np.ndarray] = {}
    values["date"] = np.tile(history.dates[history.periods :], hierarchy.size)
    values["mean"] = forecast.mean.ravel()
    if forecast.quantiles is not None:
        for index, probability in enumerate(forecast.probabilities):
            values[quantile_name(probability)] = forecast.quantiles[..., index].ravel()
    if history.new.any():
        new = np.concatenate([np.zeros(hierarchy.bottom.start, bool), history.new])
        values["no_history"] = np.repeat(new, history.horizon)
    return nodes[np.repeat(np.arange(hierarchy.size), history.horizon)].with_columns(**values)


def write(history: Panel, forecast: Forecast, path: Path) -> None:
    metadata = {"synthetic": "true"} if history.source.synthetic else None
    with atomic(path) as scratch:
        to_table(history, forecast).write_parquet(scratch, metadata=metadata)


def read(path: Path, panel: Panel) -> Forecast:
    """A forecast that `write` saved for this panel, or for any cut of it."""
    try:
        scan = pl.scan_parquet(path, glob=False)
        table = scan.select("mean", r"^q0\.\d+$").collect()
        shape = (panel.hierarchy.size, panel.horizon)
        forecast = Forecast(table["mean"].to_numpy().reshape(shape))
    except (OSError, ValueError, pl.exceptions.PolarsError) as error:
        raise InputError(
            f"{path} is missing or damaged ({error}). Restore it from a copy."
        ) from None
    if not (columns := quantile_columns(table)):
        return forecast
    quantiles = table.select(columns.values()).to_numpy(order="c").reshape(*shape, -1)
    return Forecast(forecast.mean, quantiles, tuple(columns))
