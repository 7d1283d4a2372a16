"""Forecast from newer data, or other future prices and promotions, with a run's saved models."""

from m5lgb.launch import main_of

main = main_of("predict", __doc__)

if __name__ == "__main__":
    raise SystemExit(main())
