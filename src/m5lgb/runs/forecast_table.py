"""A forecast as one long table, and back."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import polars as pl

from m5lgb.data import copies
from m5lgb.data.hierarchy import rows_among
from m5lgb.data.panel import Panel, Source
from m5lgb.data.storage import atomic
from m5lgb.errors import InputError
from m5lgb.steps.forecast import Forecast


def quantile_name(probability: float) -> str:
    return f"q{probability:.10g}"


def quantile_columns(table: pl.DataFrame) -> dict[float, str]:
    names = (name for name in table.columns if re.fullmatch(r"q0\.\d+", name))
    return dict(sorted((float(name[1:]), name) for name in names))


def to_table(
    history: Panel, forecast: Forecast, before_overrides: Forecast | None = None
) -> pl.DataFrame:
    """Return a row per node and period: `level`, the series' columns, `date`, `mean`, quantiles.

    `before_overrides` is the forecast as the model made it, whose means go beside them.
    """
    hierarchy, nodes = history.hierarchy, history.hierarchy.nodes
    values: dict[str, np.ndarray] = {}
    values["date"] = np.tile(history.dates[history.periods :], hierarchy.size)
    values["mean"] = forecast.mean.ravel()
    if forecast.quantiles is not None:
        for index, probability in enumerate(forecast.probabilities):
            values[quantile_name(probability)] = forecast.quantiles[..., index].ravel()
    if before_overrides is not None:
        values["model_mean"] = before_overrides.mean.ravel()
    if history.new.any():
        new = np.concatenate([np.zeros(hierarchy.bottom.start, bool), history.new])
        values["no_history"] = np.repeat(new, history.horizon)
    return nodes[np.repeat(np.arange(hierarchy.size), history.horizon)].with_columns(**values)


def write(
    history: Panel, forecast: Forecast, path: Path, before_overrides: Forecast | None = None
) -> None:
    _write(to_table(history, forecast, before_overrides), history, path)


def write_levels(
    history: Panel,
    forecast: Forecast,
    numbers: Mapping[int, int],
    path: Path,
    any_new: bool,
    unchanged: Forecast | None = None,
) -> None:
    """Write one of the files of a sharded forecast, which all have the same columns.

    `numbers` are the levels to write, each with its number in the run.
    """
    table = to_table(history, forecast, unchanged).filter(pl.col("level").is_in(list(numbers)))
    if any_new and "no_history" not in table.columns:
        table = table.with_columns(no_history=False)
    _write(table.with_columns(pl.col("level").replace(numbers)), history, path)


def _write(table: pl.DataFrame, history: Panel, path: Path) -> None:
    metadata = {"synthetic": "true"} if history.source.synthetic else None
    with atomic(path) as scratch:
        table.write_parquet(scratch, metadata=metadata)


def files(path: Path) -> list[Path]:
    """Return a forecast's files. A sharded run has a folder of them in the place of one."""
    return sorted(path.glob("[!.]*.parquet")) if path.is_dir() else [path]


def scan(path: Path) -> pl.LazyFrame:
    return pl.scan_parquet(files(path), glob=False, hive_partitioning=False)


@contextmanager
def opened(path: Path) -> Iterator[pl.LazyFrame]:
    """Scan a forecast from one open file, since a plan may replace it between two of Polars' reads.

    A folder of shards is scanned by name, for it may have more files than can be open at once.
    """
    with undamaged(path):
        if path.is_dir():
            yield scan(path)
        else:
            with path.open("rb") as file:
                yield pl.scan_parquet(file)


def read(path: Path, panel: Panel, node: int | None = None) -> Forecast:
    """Return a forecast that was saved for these series, sharded or not, or one `node` of it."""
    copies.fetch_if_missing(path)
    with opened(path) as table:
        rows = table.select("mean", r"^q0\.\d+$")
        if path.is_dir():
            rows = rows.select(pl.all().gather(_in_node_order(table, panel)))
        if node is not None:
            rows = rows.slice(node * panel.horizon, panel.horizon)
        return _from_table(
            rows.collect(), panel.hierarchy.size if node is None else 1, panel.horizon
        )


def with_groups(path: Path, sums: Panel, added: Forecast) -> Forecast:
    """Return a forecast of the cells, with the groups' values from a sharded run's file of them."""
    nodes = sums.hierarchy.positions(sums.choose_levels("groups"))
    with opened(path) as table:
        stored = _from_table(table.collect(), len(nodes), sums.horizon)
    mean = added.mean.copy()
    mean[nodes] = stored.mean
    if stored.quantiles is None:
        return Forecast(mean)
    quantiles = mean[..., None].repeat(len(stored.probabilities), axis=2).astype(np.float32)
    quantiles[nodes] = stored.quantiles
    return Forecast(mean, quantiles, stored.probabilities)


@contextmanager
def undamaged(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, pl.exceptions.PolarsError) as error:
        raise InputError(
            f"{path} is missing or damaged ({error}). Restore it from a copy."
        ) from None


def _from_table(table: pl.DataFrame, nodes: int, horizon: int) -> Forecast:
    mean = table["mean"].to_numpy().reshape(nodes, horizon)
    if not (columns := quantile_columns(table)):
        return Forecast(mean)
    quantiles = table.select(columns.values()).to_numpy(order="c").reshape(nodes, horizon, -1)
    return Forecast(mean, quantiles, tuple(columns))


def _in_node_order(rows: pl.LazyFrame, panel: Panel) -> pl.Series:
    """Return the rows of a sharded forecast's files in the order of the whole panel's nodes."""
    stored = rows.select("level", *panel.series.columns).gather_every(panel.horizon).collect()
    levels = zip(map(panel.hierarchy.span, panel.hierarchy.numbers), panel.levels, strict=True)
    nodes = panel.hierarchy.nodes
    places = np.concatenate(
        [rows_among(nodes[at], stored, ["level", *keys]) for at, keys in levels]
    )
    if (places < 0).any():
        raise ValueError("some series are not in it")
    return pl.Series((places[:, None] * panel.horizon + np.arange(panel.horizon)).ravel())


def under_own_names(table: pl.DataFrame, source: Source) -> pl.DataFrame:
    """Return the table with the date and the units named as in the sales' own file."""
    units = source.units_column
    names = {"date": source.date_column, "mean": units, "model_mean": f"{units}_of_model"}
    names |= {name: f"{units}_{name}" for name in quantile_columns(table).values()}
    return table.rename(
        {o: n for o, n in names.items() if o in table.columns and n not in table.columns}
    )
