"""The whole week: review the last forecast, forecast, train again if that is due, and order."""

from m5lgb.launch import main_of

main = main_of("update", __doc__)

if __name__ == "__main__":
    raise SystemExit(main())
