"""Backtest a recipe, fit it on all the data, forecast, and log the run to MLflow."""

from m5lgb.launch import main_of

main = main_of("train", __doc__)

if __name__ == "__main__":
    raise SystemExit(main())
