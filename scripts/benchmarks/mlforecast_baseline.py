"""The speed baseline: one global recursive Tweedie model in mlforecast, on an unpacked M5 folder.

Writes a table of forecasts, and prints the seconds of each stage as one line of JSON.
Its 38 features are those of features/baseline.yaml.
"""

import argparse
import json
import time
from pathlib import Path

import lightgbm as lgb
import numpy as np
import pandas as pd
from mlforecast import MLForecast
from mlforecast.lag_transforms import RollingMean, RollingStd

HORIZON = 28
KEYS = ["item_id", "store_id"]
STATIC = ["item_id", "dept_id", "cat_id", "store_id", "state_id"]
KNOWN = ["sell_price", "snap", "event_name_1", "event_type_1"]


def long_table(folder: Path, origin: int, first: int) -> pd.DataFrame:
    """One row per series and priced day, from `first` to the end of the horizon."""
    days = origin + HORIZON
    calendar = pd.read_csv(folder / "calendar.csv", parse_dates=["date"]).head(days)
    wide = pd.read_csv(folder / "sales_train_evaluation.csv", engine="pyarrow")
    prices = pd.read_csv(folder / "sell_prices.csv", engine="pyarrow")
    weekly = prices.pivot_table("sell_price", ["item_id", "store_id"], "wm_yr_wk", "first")
    order = pd.MultiIndex.from_frame(wide[["item_id", "store_id"]])
    price = weekly.reindex(order)[calendar["wm_yr_wk"]].to_numpy(np.float32)
    sales = np.zeros(price.shape, np.float32)
    sales[:, :origin] = wide[[f"d_{day + 1}" for day in range(origin)]]
    listed = np.maximum.accumulate(~np.isnan(price), axis=1)
    listed[:, :first] = False
    row, day = np.nonzero(listed & listed[:, [origin - 1]])
    snap = calendar[[f"snap_{state}" for state in wide["state_id"]]].to_numpy(np.int8).T
    columns = {name: wide[name].astype("category").array[row] for name in ["id", *STATIC]}
    columns |= {name: calendar[name].fillna("").astype("category").array[day] for name in KNOWN[2:]}
    columns |= {"ds": calendar["date"].to_numpy()[day], "y": sales[row, day]}
    columns |= {"sell_price": price[row, day], "snap": snap[row, day], "past": day < origin}
    return pd.DataFrame(columns, copy=False)


def recipe_from(rounds: int) -> MLForecast:
    model = lgb.LGBMRegressor(
        objective="tweedie",
        tweedie_variance_power=1.1,
        n_estimators=rounds,
        num_leaves=255,
        verbosity=-1,
    )
    transforms = {lag: [RollingMean(days) for days in (7, 14, 28, 56)] for lag in (1, 7, 28)}
    transforms[1] += [RollingStd(7), RollingStd(28)]
    return MLForecast(
        models={"forecast": model},
        freq="D",
        lags=[1, 2, 3, 4, 5, 6, 7, 14, 21, 28],
        lag_transforms=transforms,
        date_features=["dayofweek", "day", "week", "month", "year"],
        num_threads=-1,
    )


def write_forecast(forecast: pd.DataFrame, folder: Path, path: Path) -> None:
    """A series that has had no price gets zero."""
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
    parser.add_argument("--rounds", type=int, default=150)
    parser.add_argument("--days", type=int, help="of history; by default all")
    args = parser.parse_args()

    marks = [time.perf_counter()]
    table = long_table(args.folder, args.origin, args.origin - (args.days or args.origin))
    past = table.pop("past")
    future, table = table.loc[~past, ["id", "ds", *KNOWN]], table[past]
    marks.append(time.perf_counter())
    model = recipe_from(args.rounds)
    features, target = model.preprocess(
        table, id_col="id", static_features=STATIC, dropna=False, return_X_y=True
    )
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
