"""Make a new run from finished ones, from their saved forecasts."""

from m5lgb.launch import main_of

main = main_of("blend", __doc__)

if __name__ == "__main__":
    raise SystemExit(main())
