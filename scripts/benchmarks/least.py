"""The least that each job needs: the libraries' own reading, training, predicting and writing.

Nothing is checked, no feature is built, and the trees see noise. `least.py JOB` does one job in the
current folder, as a process of its own.
"""

import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import polars as pl

HORIZON = 28
_COLUMNS, _MOST_ROWS = 50, 400_000  # of the trees in `quick`, as are their rounds and leaves
_TREES = {"objective": "tweedie", "num_leaves": 31, "num_iterations": 60, "verbosity": -1}
_OUTPUTS = 10  # a mean and nine quantiles
_FORECAST, _MODEL = "least.parquet", "least.txt"


def _noise(rows: int, columns: int) -> np.ndarray:
    return np.random.default_rng(0).random((rows, columns), np.float32)


def read() -> pl.DataFrame:
    return pl.read_parquet("sales.parquet")


def fit() -> None:
    import lightgbm

    units = read()["units"].head(_MOST_ROWS).to_numpy()
    lightgbm.train(_TREES, lightgbm.Dataset(_noise(len(units), _COLUMNS), units)).save_model(_MODEL)


def forecast() -> pl.DataFrame:
    import lightgbm

    rows = read().select("store", "item", "date").tail(len(_series()) * HORIZON)
    mean = lightgbm.Booster(model_file=_MODEL).predict(_noise(rows.height, _COLUMNS))
    return rows.hstack(pl.DataFrame(np.outer(mean, np.arange(1, _OUTPUTS + 1))))


def _series() -> pl.DataFrame:
    return pl.read_parquet("positions.parquet")


def write(table: pl.DataFrame) -> None:
    table.write_parquet(_FORECAST)
    table.write_csv("least.csv", float_precision=3)


def log() -> None:
    import mlflow

    mlflow.set_tracking_uri(f"sqlite:///{Path('least.db').absolute()}")
    with mlflow.start_run():
        mlflow.log_artifact(_FORECAST)


def predict() -> None:
    write(forecast())
    log()


def train() -> None:
    """Fit and forecast twice, for one fold and the final fit."""
    for _ in range(2):
        fit()
        table = forecast()
    write(table)
    log()


def tune() -> None:
    import optuna  # noqa: F401

    for _ in range(2):
        fit()
        forecast()
    log()


def summarize() -> None:
    """Read the sales and a forecast, and write a line for each series."""
    read()
    pl.read_parquet(_FORECAST).group_by("store", "item").mean().write_csv("summary.csv")


def blend() -> None:
    pl.read_parquet(_FORECAST)
    write(pl.read_parquet(_FORECAST))
    log()


def export() -> None:
    pl.read_parquet(_FORECAST).write_parquet("exported.parquet")


def one_series() -> None:
    for file in ("sales.parquet", _FORECAST):
        pl.scan_parquet(file).filter(store="s0", item="i0").collect().write_json()


JOBS: dict[str, Callable[[], object]] = {
    job.__name__: job for job in (read, train, predict, tune, summarize, blend, export, log)
}

if __name__ == "__main__":
    JOBS[sys.argv[1]]()
