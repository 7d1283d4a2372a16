"""The baseline: one global recursive Tweedie model in mlforecast, on an unpacked M5 folder.

Writes a table of forecasts, and prints the seconds of each stage as one line of JSON.
Its lags are whole weeks. With lags of a few days, most of the horizon is forecast from forecasts,
and WRMSSE at origin 1885 is a fifth higher.
"""

import argparse
import json
import time
from pathlib import Path

import lightgbm as lgb
import numpy as np
import pandas as pd
from mlforecast import MLForecast
from mlforecast.lag_transforms import ExpandingMean, RollingMean, SeasonalRollingMean

HORIZON = 28
KEYS = ["item_id", "store_id"]
STATIC = ["item_id", "dept_id", "cat_id", "store_id", "state_id"]
EVENTS = ["event_name_1", "event_type_1", "event_name_2", "event_type_2"]
OF_DAYS = [*EVENTS, "snap_CA", "snap_TX", "snap_WI"]


def long_table(folder: Path, origin: int) -> pd.DataFrame:
    """Return a row for each series and day, from its first sale to the end of the horizon."""
    days = origin + HORIZON
    calendar = pd.read_csv(folder / "calendar.csv", parse_dates=["date"]).head(days)
    wide = pd.read_csv(folder / "sales_train_evaluation.csv", engine="pyarrow")
    prices = pd.read_csv(folder / "sell_prices.csv", engine="pyarrow")
    weekly = prices.pivot_table("sell_price", ["item_id", "store_id"], "wm_yr_wk", "first")
    order = pd.MultiIndex.from_frame(wide[["item_id", "store_id"]])
    price = weekly.reindex(order)[calendar["wm_yr_wk"]].to_numpy(np.float32)
    sales = np.zeros(price.shape, np.float32)
    sales[:, :origin] = wide[[f"d_{day + 1}" for day in range(origin)]]
    row, day = np.nonzero(np.maximum.accumulate(sales > 0, axis=1))
    columns = {name: wide[name].astype("category").array[row] for name in ["id", *STATIC]}
    columns |= {"sell_price": price[row, day]}
    columns |= {name: pd.Categorical(calendar[name]).codes[day] for name in OF_DAYS}
    columns |= {"ds": calendar["date"].to_numpy()[day], "y": sales[row, day], "past": day < origin}
    return pd.DataFrame(columns, copy=False)


def recipe() -> MLForecast:
    model = lgb.LGBMRegressor(
        objective="tweedie",
        tweedie_variance_power=1.1,
        n_estimators=150,
        learning_rate=0.075,
        num_leaves=255,
        colsample_bytree=0.8,
        force_row_wise=True,
        verbosity=-1,
    )
    means = [*(RollingMean(days) for days in (7, 14, 28)), SeasonalRollingMean(7, 4)]
    return MLForecast(
        models={"forecast": model},
        freq="D",
        lags=[7 * weeks for weeks in range(1, 9)],
        lag_transforms={1: [ExpandingMean()], 7: means, 14: means, 28: means},
        date_features=["year", "month", "day", "dayofweek"],
        num_threads=-1,
    )


def write_forecast(forecast: pd.DataFrame, folder: Path, path: Path) -> None:
    """Write the forecast, with zero for a series whose history is too short for the features."""
    keys = pd.read_csv(folder / "sales_train_evaluation.csv", usecols=["id", *KEYS])
    table = keys.merge(forecast[["ds"]].drop_duplicates(), how="cross")
    table = table.merge(forecast.astype({"id": str}), how="left").fillna({"forecast": 0})
    path.parent.mkdir(exist_ok=True)
    table.assign(date=table["ds"].dt.date)[[*KEYS, "date", "forecast"]].to_parquet(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("forecast", type=Path)
    parser.add_argument("--origin", type=int, default=1913)
    args = parser.parse_args()

    marks = [time.perf_counter()]
    table = long_table(args.folder, args.origin)
    past = table.pop("past")
    future, table = table.loc[~past, ["id", "ds", "sell_price", *OF_DAYS]], table[past]
    marks.append(time.perf_counter())
    model = recipe()
    features, target = model.preprocess(table, id_col="id", static_features=STATIC, return_X_y=True)
    del table
    marks.append(time.perf_counter())
    model.fit_models(features, target)
    marks.append(time.perf_counter())
    write_forecast(model.predict(HORIZON, X_df=future), args.folder, args.forecast)
    marks.append(time.perf_counter())
    seconds = dict(zip(["load", "features", "fit", "predict"], np.diff(marks), strict=True))
    print(json.dumps({"rows": features.shape[0], "columns": features.shape[1], **seconds}))


if __name__ == "__main__":
    main()
