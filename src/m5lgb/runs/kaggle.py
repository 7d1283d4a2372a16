"""Kaggle's two submission formats."""

import logging
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import polars as pl

from m5lgb.data.arrays import Floats
from m5lgb.data.panel import Panel
from m5lgb.data.storage import atomic
from m5lgb.errors import InputError
from m5lgb.steps.forecast import M5_QUANTILES, Forecast

log = logging.getLogger(__name__)
HORIZON = 28
HALVES = {1913: "validation", 1941: "evaluation"}
DAYS = [f"F{day + 1}" for day in range(HORIZON)]
ACCURACY, UNCERTAINTY = "submission_accuracy.csv", "submission_uncertainty.csv"


def node_ids(panel: Panel) -> pl.Series:
    """Return kaggle's name for every node: two keys, with X for a missing one."""
    nodes, ids = panel.hierarchy.nodes, []
    for number, keys in enumerate(panel.levels, 1):
        parts = [pl.col(key) for key in keys] or [pl.lit("Total")]
        name = pl.concat_str([*parts, pl.lit("X")][:2], separator="_")
        ids.append(nodes[panel.hierarchy.span(number)].with_columns(id=name)["id"])
    return pl.concat(ids)


def write_submissions(panel: Panel, forecasts: Mapping[int, Forecast], folder: Path) -> None:
    """Write the files that the forecasts allow. `forecasts` are by origin; the last is final."""
    if panel.source.layout != "m5":
        return
    if panel.horizon != HORIZON:
        log.info("No Kaggle file is written: it needs horizon=%d.", HORIZON)
        return
    for origin in HALVES.keys() - forecasts.keys():
        log.info("Kaggle's _%s rows are zero: origin %d was not forecast.", HALVES[origin], origin)
    ids, bottom = node_ids(panel), panel.hierarchy.bottom
    means = {origin: forecast.mean[bottom] for origin, forecast in forecasts.items()}
    _write(ids[bottom], means, folder / ACCURACY)
    probabilities = forecasts[max(forecasts)].probabilities
    if set(M5_QUANTILES) <= set(probabilities):
        chosen = [probabilities.index(p) for p in M5_QUANTILES]
        quantiles = {
            origin: np.moveaxis(forecast.quantiles[..., chosen], 2, 0).reshape(-1, HORIZON)
            for origin, forecast in forecasts.items()
            if forecast.quantiles is not None
        }
        _write(_quantile_ids(ids), quantiles, folder / UNCERTAINTY)
    elif probabilities:
        log.info("%s is not written: it needs M5's nine quantiles.", UNCERTAINTY)


def _quantile_ids(ids: pl.Series) -> pl.Series:
    return pl.concat([ids + f"_{probability:.3f}" for probability in M5_QUANTILES])


def _write(ids: pl.Series, values: Mapping[int, Floats], path: Path) -> None:
    with atomic(path) as scratch, scratch.open("wb") as file:
        for origin, half in HALVES.items():
            rows = values[origin] if origin in values else np.zeros((len(ids), HORIZON), np.int8)
            table = pl.DataFrame(rows, DAYS, orient="row").insert_column(0, ids + f"_{half}")
            table.write_csv(file, include_header=not file.tell(), float_precision=5)


def from_submission(table: pl.DataFrame, history: Panel, name: str) -> tuple[Forecast, bool]:
    """Return the half of a submission that follows the history, and whether it holds means."""
    if history.source.layout != "m5" or history.periods not in HALVES:
        raise InputError(
            f"{name} is a Kaggle file, which is scored on M5 from d_1913 or d_1941. "
            "Set data.path= to M5, and data.until=d_1913."
        )
    ids, half = node_ids(history), HALVES[history.periods]
    if not table["id"].str.contains(r"_0\.\d{3}_[a-z]+$").any():
        means = _rows(table, ids[history.hierarchy.bottom] + f"_{half}", name)
        return Forecast(history.hierarchy.aggregate(means)), True
    rows = _rows(table, _quantile_ids(ids) + f"_{half}", name)
    quantiles = np.moveaxis(rows.reshape(len(M5_QUANTILES), -1, HORIZON), 0, 2)
    return Forecast(quantiles[..., M5_QUANTILES.index(0.5)], quantiles, M5_QUANTILES), False


def _rows(table: pl.DataFrame, ids: pl.Series, name: str) -> Floats:
    if len(repeated := table["id"].filter(table["id"].is_duplicated())):
        raise InputError(f"{name} has the id {repeated[0]} more than once. Keep one row for it.")
    rows = ids.to_frame().join(table, on="id", how="left", maintain_order="left")
    values = rows.select(DAYS).to_numpy(order="c")
    if len(bad := np.flatnonzero(~np.isfinite(values).all(axis=1))):
        raise InputError(
            f"{name} lacks a row, or a number, for {len(bad):,} ids such as {ids[int(bad[0])]}. "
            "Give all 28 days of every series, and check data.until=."
        )
    return values
