"""The quickest sensible baseline: each weekday's mean of the last four weeks, in statsforecast."""

import argparse
from pathlib import Path

import pandas as pd
from statsforecast import StatsForecast
from statsforecast.models import SeasonalWindowAverage

HORIZON, WEEK, WEEKS = 28, 7, 4
KEYS = ["item_id", "store_id"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("forecast", type=Path)
    parser.add_argument("--origin", type=int, default=1913)
    args = parser.parse_args()
    dates = pd.read_csv(args.folder / "calendar.csv", parse_dates=["date"])["date"]
    days = {f"d_{day + 1}": dates[day] for day in range(args.origin - WEEK * WEEKS, args.origin)}
    wide = pd.read_csv(args.folder / "sales_train_evaluation.csv", usecols=[*KEYS, *days])
    table = wide[list(days)].reset_index(names="unique_id").melt("unique_id", None, "ds", "y")
    table["ds"] = table["ds"].map(days)
    model = StatsForecast([SeasonalWindowAverage(WEEK, WEEKS, alias="mean")], freq="D")
    forecast = model.forecast(HORIZON, table).join(wide[KEYS], on="unique_id")
    args.forecast.parent.mkdir(exist_ok=True)
    forecast.assign(date=forecast["ds"].dt.date)[[*KEYS, "date", "mean"]].to_parquet(args.forecast)


if __name__ == "__main__":
    main()
